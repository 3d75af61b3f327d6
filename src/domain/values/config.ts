import type * as z from 'zod';
import { InputError, keyField } from './fault.js';
import { isAbsent, isObject, own } from './json.js';
import { definitionOf, TYPE_NAMES } from './shape.js';

interface ConfigFault {
  field: string;
  /** It quotes no value. */
  message: string;
  /** zod's name for the type that the field must have. */
  expected: string;
  /** The wrong value, which may be a credential. */
  found: unknown;
}

function refuseAsInput({ field, message }: ConfigFault): never {
  throw new InputError(`${field || 'it'} ${message}`);
}

/** Parses configuration or credentials, and throws at the first fault by calling `refuse`. Unknown fields are dropped. */
export function parseConfig<S extends z.ZodType>(schema: S, value: unknown, refuse = refuseAsInput): z.infer<S> {
  // Without `abortEarly`, a Secret that is one long list of wrong entries would fill the memory with their faults.
  const options = { reportInput: true, abortEarly: true };
  const result = schema.safeParse(withoutNulls(schema, value), options);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const [expected, found] = [issue?.code === 'invalid_type' ? issue.expected : '', issue?.input];
  const words = TYPE_NAMES[expected] ?? 'another value';
  const message = isAbsent(found) ? `is missing; give ${words}` : `must be ${words}`;
  return refuse({ field: fieldAt(schema, issue?.path ?? []), message, expected, found });
}

/** As in Go, a field that is `null` is absent, and a list entry that is `null` is empty. */
function withoutNulls(schema: z.core.$ZodType | undefined, value: unknown): unknown {
  const definition = schema && definitionOf(schema);
  if (definition?.type === 'array' && Array.isArray(value)) {
    const empty = definitionOf(definition.element).type === 'string' ? '' : {};
    return value.map((entry) => withoutNulls(definition.element, entry ?? empty));
  }
  if ((definition?.type !== 'object' && definition?.type !== 'record') || !isObject(value)) return value;
  const present = Object.entries(value).filter(([, child]) => child !== null);
  return Object.fromEntries(present.map(([key, child]) => [key, withoutNulls(childOf(schema, key), child)]));
}

function childOf(schema: z.core.$ZodType | undefined, key: string): z.core.$ZodType | undefined {
  const definition = schema && definitionOf(schema);
  if (definition?.type === 'object') return own(definition.shape, key);
  if (definition?.type === 'record') return definition.valueType;
  return definition?.type === 'array' ? definition.element : undefined;
}

/** A path as Kubernetes prints it, with indexes and the keys of maps in brackets. */
function fieldAt(schema: z.core.$ZodType | undefined, path: PropertyKey[], field = ''): string {
  if (!schema || path.length === 0) return field;
  const key = String(path[0]);
  const next = definitionOf(schema).type === 'object' ? `${field}${field && '.'}${key}` : keyField(field, key);
  return fieldAt(childOf(schema, key), path.slice(1), next);
}
