import type * as z from 'zod';
import { getOrInsert } from './collections.js';
import { keyField, type Report } from './fault.js';
import { isAbsent, isObject, type JsonObject, own } from './json.js';
import { quote } from './text.js';

/**
 * Reads any JSON value as a schema's type, and reports where it is not.
 *
 * zod's own parser gives either a value or a list of issues. Admission needs both, since an object with one wrong type
 * must still meet every other rule. So a field of the wrong type reads as absent, and a wrong list entry as a blank
 * one: dropping it would shift the indexes, and could turn a list of namespaces into "the whole cluster". Unknown
 * fields stay. The input is never changed, and is returned itself when it needs no repair.
 */
export type Reader<T> = (value: unknown, report: Report) => T;

type Path = (PropertyKey | { key: string })[];

interface Shape {
  type: string;
  accepts(value: unknown): boolean;
  blank: unknown;
  repair?(value: unknown, path: Path, report: Report): unknown;
}

type Definition = z.core.$ZodTypes['_zod']['def'];

/** What zod knows of a schema, looking through `.optional()`. */
export function definitionOf(schema: z.core.$ZodType): Definition {
  const definition = (schema as z.core.$ZodTypes)._zod.def;
  return definition.type === 'optional' ? definitionOf(definition.innerType) : definition;
}

/**
 * The reader checks types and nothing else, and takes `z.number()` to be a whole number. It throws at once for a
 * schema that asks for more, such as `.min()`, a default or a union, so that no demand is silently ignored.
 */
export function readerOf<S extends z.ZodType>(schema: S): Reader<z.infer<S>> {
  const shape = shapeOf(schema, '');
  const readRoot = isOptional(schema) ? read : readRequired;
  // The shape is compiled from the schema, so what it returns has the schema's type.
  return (value, report) => readRoot(shape, value, [], report) as z.infer<S>;
}

export const ignoreFaults: Report = () => {};

const isOptional = (schema: z.core.$ZodType): boolean => schema._zod.def.type === 'optional';

/** The parts of a zod definition that `compile` carries out. Any other part that is set is refused. */
const SUPPORTED_PARTS = ['type', 'innerType', 'element', 'keyType', 'valueType', 'shape'];

/** Most schemas share parts, such as their metadata, and every command compiles all of them as it starts. */
const shapes = new WeakMap<z.core.$ZodType, Shape>();

function shapeOf(schema: z.core.$ZodType, field: string): Shape {
  return getOrInsert(shapes, schema, () => compile(schema, field));
}

function compile(schema: z.core.$ZodType, field: string): Shape {
  const definition = (schema as z.core.$ZodTypes)._zod.def;
  const refuse = (what: string): never => {
    throw new Error(`readerOf cannot honour ${what} at ${field || 'the top'}; use a rule, or zod's own parser`);
  };
  for (const [part, value] of Object.entries(definition)) {
    const isSet = Array.isArray(value) ? value.length > 0 : value !== undefined;
    if (isSet && !SUPPORTED_PARTS.includes(part)) refuse(`"${part}" of the type ${definition.type}`);
  }
  switch (definition.type) {
    case 'optional':
      return shapeOf(definition.innerType, field);
    case 'string':
      return { type: 'string', accepts: (value) => typeof value === 'string', blank: '' };
    case 'boolean':
      return { type: 'boolean', accepts: (value) => typeof value === 'boolean', blank: false };
    case 'number':
      return { type: 'number', accepts: Number.isInteger, blank: 0 };
    case 'unknown':
      return { type: 'unknown', accepts: () => true, blank: undefined };
    case 'array':
      return listShape(shapeOf(definition.element, `${field}[]`));
    case 'record':
      if (shapeOf(definition.keyType, `${field}[]`).type !== 'string') refuse('keys that are not strings');
      return mapShape(shapeOf(definition.valueType, `${field}[]`));
    case 'object':
      return objectShape(definition.shape, field);
    default:
      return refuse(`the type ${definition.type}`);
  }
}

function listShape(entry: Shape): Shape {
  const repair = (list: unknown[], path: Path, report: Report): unknown[] => {
    let result = list;
    for (let index = 0; index < list.length; index++) {
      path.push(index);
      const value = read(entry, list[index], path, report) ?? entry.blank;
      path.pop();
      if (value === list[index]) continue;
      if (result === list) result = list.slice();
      result[index] = value;
    }
    return result;
  };
  return { type: 'array', accepts: Array.isArray, blank: [], repair };
}

function mapShape(entry: Shape): Shape {
  const repair = (map: JsonObject, path: Path, report: Report): JsonObject => {
    let result = map;
    for (const key in map) {
      path.push({ key });
      const value = read(entry, map[key], path, report);
      path.pop();
      if (value !== map[key]) result = withField(result === map ? { ...map } : result, key, value);
    }
    return result;
  };
  return { type: 'record', accepts: isObject, blank: {}, repair };
}

function objectShape(schemas: z.core.$ZodShape, field: string): Shape {
  const fields = Object.entries(schemas).map(([key, schema]) => ({
    key,
    shape: shapeOf(schema, `${field}${field && '.'}${key}`),
    required: !isOptional(schema),
  }));
  const repair = (object: JsonObject, path: Path, report: Report): JsonObject => {
    let result = object;
    for (const { key, shape, required } of fields) {
      const given = object[key];
      if (given === undefined && !required) continue;
      path.push(key);
      const value = required ? readRequired(shape, given, path, report) : read(shape, given, path, report);
      path.pop();
      if (value !== given) result = withField(result === object ? { ...object } : result, key, value);
    }
    return result;
  };
  return { type: 'object', accepts: isObject, blank: repair({}, [], ignoreFaults), repair };
}

function withField(copy: JsonObject, key: string, value: unknown): JsonObject {
  if (value === undefined) delete copy[key];
  else copy[key] = value;
  return copy;
}

function readRequired(shape: Shape, value: unknown, path: Path, report: Report): unknown {
  if (isAbsent(value)) report(fieldOf(path), wrongTypeMessage(shape.type, value));
  return read(shape, value, path, report) ?? shape.blank;
}

function read(shape: Shape, value: unknown, path: Path, report: Report): unknown {
  if (isAbsent(value)) return undefined;
  if (shape.accepts(value)) return shape.repair ? shape.repair(value, path, report) : value;
  report(fieldOf(path), wrongTypeMessage(shape.type, value), value);
  return undefined;
}

export const TYPE_NAMES: Record<string, string> = {
  string: 'a string',
  boolean: 'true or false',
  number: 'a whole number',
  array: 'a list',
  record: 'a map',
  object: 'an object',
};

/** Says what is wrong with a value that is missing, or is not of `type`. That is one of zod's names for types. */
export function wrongTypeMessage(type: string, value: unknown, { isSecret = false } = {}): string {
  const expected = TYPE_NAMES[type] ?? 'a value';
  if (isAbsent(value)) return `is missing; give ${expected}`;
  const advice = type === 'string' && typeof value !== 'object' ? '; put the value in quotes' : '';
  return `must be ${expected}, not ${describe(value, isSecret)}${advice}`;
}

function describe(value: unknown, isSecret: boolean): string {
  if (Array.isArray(value)) return 'a list';
  if (isObject(value)) return 'an object';
  if (isSecret) return `a ${typeof value}`;
  return typeof value === 'string' ? `the string ${quote(value, 40)}` : `the ${typeof value} ${String(value)}`;
}

/** A path as Kubernetes prints it: `spec.members[0].role`. */
export function fieldOf(path: Path): string {
  let field = '';
  for (const step of path) {
    if (typeof step === 'object') field = keyField(field, step.key);
    else field += typeof step === 'number' ? `[${step}]` : `${field && '.'}${String(step)}`;
  }
  return field;
}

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
