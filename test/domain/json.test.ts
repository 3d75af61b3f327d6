import fc from 'fast-check';
import { expect, it } from 'vitest';
import { canonical, equivalent } from '../../src/domain/values/json.js';

it('two values are equivalent exactly when their canonical texts are equal', () => {
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 2 },
      fc.constantFrom(undefined, null, 0, '0', '', false, [], {}),
      fc.array(tie('value'), { maxLength: 2 }),
      fc.dictionary(fc.constantFrom('a', 'toString'), tie('value'), { maxKeys: 2 }),
    ),
  }));
  const values = fc.sample(value, { seed: 16, numRuns: 400 }).map((inner) => ({ inner }));
  const wrong = values.flatMap((left) =>
    values.filter((right) => equivalent(left, structuredClone(right)) !== (canonical(left) === canonical(right))),
  );
  expect(wrong).toEqual([]);
});
