import { expect, it } from 'vitest';
import { compareStores } from '../../src/controllers/cluster/controller.js';

/** A store whose revision grows by `pace` with each read. */
function store({ revision, pace, object = '7' }) {
  let current = BigInt(revision);
  return {
    async sample() {
      current += BigInt(pace);
      return { object, revision: current };
    },
  };
}
const compare = (first, second) => compareStores(first, second, new AbortController().signal);

it('two addresses of one store are the same', async () => {
  const only = store({ revision: 100, pace: 1 });
  expect(await compare(only, only)).toBe('same');
});

it.each([
  ['is behind', { revision: 50, pace: 1 }],
  ['is ahead', { revision: 500, pace: 1 }],
  ['stands still where the other one passes', { revision: 101, pace: 0 }],
  ['was filled by a copy of the objects', { revision: 100, pace: 2, object: '8' }],
])('a clone that %s is another server', async (_name, clone) => {
  expect(await compare(store({ revision: 100, pace: 1 }), store(clone))).toBe('other');
});

it('there is no verdict on two stores that stand still at one revision', async () => {
  const [first, second] = [0, 1].map(() => store({ revision: 100, pace: 0 }));
  await expect(compareStores(first, second, AbortSignal.timeout(1000))).rejects.toThrow('does not move');
});
