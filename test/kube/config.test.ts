import { expect, it } from 'vitest';
import * as z from 'zod';
import { parseConfig } from '../../src/domain/values/config.js';

const schema = z.object({
  name: z.string(),
  args: z.array(z.string()).optional(),
  env: z.record(z.string(), z.string()).optional(),
  extension: z.unknown().optional(),
});

it('reads null as Go does, and leaves it in a value that is only passed on', () => {
  const given = { name: 'a', args: [null, 'b'], env: { A: null }, extension: { a: null } };
  expect(parseConfig(schema, given)).toEqual({ name: 'a', args: ['', 'b'], env: {}, extension: { a: null } });
});

it.each([
  ['s3cret', 'it must be an object'],
  [{ name: null }, 'name is missing; give a string'],
  [{ name: 'a', args: 's3cret' }, 'args must be a list'],
  [{ name: 'a', args: ['b', ['s3cret']] }, 'args[1] must be a string'],
  [{ name: 'a', env: { 'a.b': 1 } }, 'env[a.b] must be a string'],
])('refuses %j without quoting it', (value, message) => {
  expect(() => parseConfig(schema, value)).toThrow(expect.objectContaining({ message }));
});

it('stops at the first wrong entry of a list', () => {
  let checked = 0;
  const counted = z.array(z.preprocess((entry) => ++checked && entry, z.string()));
  expect(() => parseConfig(counted, Array(1000).fill(1))).toThrow('[0] must be a string');
  expect(checked).toBe(1);
});
