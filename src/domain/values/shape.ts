import type * as z from 'zod';
import { keyField, type Report } from './fault.js';
import { isAbsent, isObject, type JsonObject, own } from './json.js';
import { quote } from './text.js';

/**
 * Reads any JSON value as a schema's type, and reports where it is not.
 *
 * zod's own parser gives a value or a list of issues. Admission needs both, since an object with one wrong type must
 * still meet every other rule, and it must not keep a million issues in memory for a 3 MiB list of wrong entries.
 * So a field of the wrong type reads as absent, and a wrong list entry as a blank one: dropping it would shift the
 * indexes, and could turn a list of namespaces into "the whole cluster". Unknown fields stay. The input is never
 * changed, and is returned itself when it needs no repair.
 */
export type Reader<T> = (value: unknown, report: Report) => T;

type Path = (string | number | { key: string })[];

interface Shape {
  expected: string;
  accepts(value: unknown): boolean;
  blank: unknown;
  repair?(value: unknown, path: Path, report: Report): unknown;
}

export type SchemaDefinition = z.core.$ZodTypes['_zod']['def'];

export function definitionOf(schema: z.core.$ZodType): SchemaDefinition {
  const definition = (schema as z.core.$ZodTypes)._zod.def;
  return definition.type === 'optional' ? definitionOf(definition.innerType) : definition;
}

export function readerOf<S extends z.ZodType>(schema: S): Reader<z.infer<S>> {
  const shape = compile(schema);
  // The shape is compiled from the schema, so what it returns has the schema's type.
  return (value, report) => readRequired(shape, value, [], report) as z.infer<S>;
}

export const ignoreFaults: Report = () => {};

function compile(schema: z.core.$ZodType): Shape {
  const definition = definitionOf(schema);
  switch (definition.type) {
    case 'string':
      return { expected: 'a string', accepts: (value) => typeof value === 'string', blank: '' };
    case 'boolean':
      return { expected: 'true or false', accepts: (value) => typeof value === 'boolean', blank: false };
    case 'number':
      return { expected: 'a whole number', accepts: Number.isInteger, blank: 0 };
    case 'unknown':
      return { expected: 'a value', accepts: () => true, blank: undefined };
    case 'array':
      return listShape(compile(definition.element));
    case 'record':
      return mapShape(compile(definition.valueType));
    case 'object':
      return objectShape(definition.shape);
    default:
      throw new Error(`a schema of type ${definition.type} has no reader`);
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
  return { expected: 'a list', accepts: Array.isArray, blank: [], repair };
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
  return { expected: 'a map', accepts: isObject, blank: {}, repair };
}

function objectShape(schemas: z.core.$ZodShape): Shape {
  const fields = Object.entries(schemas).map(([key, schema]) => ({
    key,
    shape: compile(schema),
    required: schema._zod.def.type !== 'optional',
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
  return { expected: 'an object', accepts: isObject, blank: repair({}, [], ignoreFaults), repair };
}

function withField(copy: JsonObject, key: string, value: unknown): JsonObject {
  if (value === undefined) delete copy[key];
  else copy[key] = value;
  return copy;
}

function readRequired(shape: Shape, value: unknown, path: Path, report: Report): unknown {
  if (isAbsent(value)) report(fieldOf(path), `is missing; give ${shape.expected}`);
  return read(shape, value, path, report) ?? shape.blank;
}

function read(shape: Shape, value: unknown, path: Path, report: Report): unknown {
  if (isAbsent(value)) return undefined;
  if (shape.accepts(value)) return shape.repair ? shape.repair(value, path, report) : value;
  const needsQuotes = shape.blank === '' && typeof value !== 'object';
  const advice = needsQuotes ? '; put the value in quotes' : '';
  report(fieldOf(path), `must be ${shape.expected}, not ${describe(value)}${advice}`, value);
  return undefined;
}

function describe(value: unknown): string {
  if (Array.isArray(value)) return 'a list';
  if (isObject(value)) return 'an object';
  return typeof value === 'string' ? `the string ${quote(value, 40)}` : `the ${typeof value} ${String(value)}`;
}

function fieldOf(path: Path): string {
  let field = '';
  for (const step of path) {
    if (typeof step === 'string') field = field === '' ? step : `${field}.${step}`;
    else field = typeof step === 'number' ? `${field}[${step}]` : keyField(field, step.key);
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
