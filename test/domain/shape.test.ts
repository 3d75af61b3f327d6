import { expect, it } from 'vitest';
import * as z from 'zod';
import { readerOf } from '../../src/domain/values/shape.js';

it.each([
  ['a check', z.string().min(1)],
  ['a check on a list', z.array(z.string()).max(3)],
  ['a check on a number', z.number().positive()],
  ['a format', z.email()],
  ['a format of numbers', z.int32()],
  ['a refinement', z.object({}).refine(() => false)],
  [
    'a refinement of an optional value',
    z
      .string()
      .optional()
      .refine(() => false),
  ],
  ['a rewrite', z.string().trim()],
  ['a transform', z.string().transform(Number)],
  ['a coercion', z.coerce.string()],
  ['a default', z.string().default('x')],
  ['a fallback', z.string().catch('x')],
  ['a message of its own', z.string('give a name')],
  ['a union', z.union([z.string(), z.number()])],
  ['an enum', z.enum(['a'])],
  ['a literal', z.literal('a')],
  ['null', z.string().nullable()],
  ['a closed object', z.strictObject({})],
  ['a type for unknown fields', z.object({}).catchall(z.string())],
  ['a check on keys', z.record(z.string().min(2), z.string())],
  ['keys that are numbers', z.record(z.number(), z.string())],
])('no reader is made of a schema with %s', (_name, schema) => {
  const nested = z.object({ spec: z.object({ entries: z.array(schema).optional() }) });
  expect(() => readerOf(schema)).toThrow('cannot honour');
  expect(() => readerOf(nested)).toThrow(/cannot honour .* at spec\.entries\[\]/);
});

function read(schema: z.ZodType, value: unknown) {
  const faults: string[] = [];
  return [readerOf(schema)(value, (field, message) => faults.push(`${field}: ${message}`)), faults];
}

it('gives a value of the right type together with every fault', () => {
  const schema = z.object({
    name: z.string().describe('Descriptions demand nothing.'),
    count: z.number().optional(),
    names: z.array(z.string()).optional(),
    flags: z.record(z.string(), z.boolean()).optional(),
  });
  expect(read(schema, { count: 1.5, names: ['a', 2], flags: { on: true, off: 'no' }, other: 1 })).toEqual([
    { name: '', names: ['a', ''], flags: { on: true }, other: 1 },
    [
      'name: is missing; give a string',
      'count: must be a whole number, not the number 1.5',
      'names[1]: must be a string, not the number 2; put the value in quotes',
      'flags[off]: must be true or false, not the string "no"',
    ],
  ]);
});

it('lets a whole value be missing if its schema is optional', () => {
  expect(read(z.object({}).optional(), null)).toEqual([undefined, []]);
});
