import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ResumingSearch } from '../../src/domain/values/collections.js';

it('finds a name exactly when one passes, whatever came and went before', () => {
  const names = fc.shuffledSubarray([...'abcdef']);
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.constantFrom('x', 'y'), names, names)), (searches) => {
      const search = new ResumingSearch();
      for (const [key, present, chosen] of searches) {
        const passing = present.filter((name) => chosen.includes(name));
        const found = search.find(key, present, (name) => (passing.includes(name) ? name : undefined));
        expect(found).toBeOneOf(passing.length > 0 ? passing : [undefined]);
      }
    }),
  );
});

it.each([
  ['first to last', (names) => names],
  ['last to first', (names) => names.toReversed()],
])('takes a few tests for each of 1,000 names that fail from %s', (_order, inOrder) => {
  const names = Array.from({ length: 1000 }, (_, index) => `binding-${index}`);
  const passing = new Set(names);
  const search = new ResumingSearch();
  let tests = 0;
  const test = (name) => {
    tests++;
    return passing.has(name) || undefined;
  };
  for (const name of inOrder(names)) {
    passing.delete(name);
    expect(search.find('role', names, test)).toBe(passing.size > 0 || undefined);
  }
  expect(tests).toBeLessThanOrEqual(3000);
});
