import type * as z from 'zod';
import { isObject, type JsonObject, own } from './json.js';
import { definitionOf } from './shape.js';

/** Go folds case by Unicode's simple rules, under which the long s and the Kelvin sign are letters of ASCII too. */
const fold = (key: string): string =>
  key.replace(/[a-z\u017f]/g, (letter) => letter.toUpperCase()).replaceAll('\u212a', 'K');

/**
 * Gives a JSON value the keys of a schema, as Go's encoding/json would fill a struct. A key matches a field whatever
 * its case. Of two keys for one field the later wins, and two objects are merged. The keys of a map stay as they are.
 */
export function withGoKeys(schema: z.core.$ZodType, value: unknown, earlier?: unknown): unknown {
  const definition = definitionOf(schema);
  // A null leaves a text or a switch as it was, and takes anything else away.
  if (value === null) return ['string', 'boolean'].includes(definition.type) ? earlier : undefined;
  if (!isObject(value)) return value;
  const merged: JsonObject = isObject(earlier) ? { ...earlier } : {};
  if (definition.type === 'record') return { ...merged, ...value };
  if (definition.type !== 'object') return value;
  const fields = new Map(Object.entries(definition.shape).map((field) => [fold(field[0]), field]));
  for (const [key, given] of Object.entries(value)) {
    const [name, field] = fields.get(fold(key)) ?? [];
    if (name && field) merged[name] = withGoKeys(field, given, own(merged, name));
  }
  return merged;
}
