import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { ListTurns, listNowAndThen } from '../../src/kube/timing.js';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const MINUTE = 60_000;

/** When each of these servers gets its turn, by their urgency. */
async function turnsOf(urgencies) {
  const [turns, start] = [new ListTurns(), performance.now()];
  const times = urgencies.map((urgency) => turns.wait(() => urgency).then(() => performance.now() - start));
  await vi.advanceTimersByTimeAsync(MINUTE);
  return Promise.all(times);
}

it('a server that is alone lists at once', async () => {
  expect(await turnsOf([1])).toEqual([0]);
});

it.each([
  [200, 14],
  [1000, 67],
])('%i servers that are reset together all list within 16 s, and at most %i in a second', async (count, most) => {
  const times = await turnsOf(Array(count).fill(1));
  expect(Math.max(...times)).toBeLessThan(16_000);
  expect(Math.max(...times.map((from) => times.filter((time) => time >= from && time < from + 1000).length))).toBe(
    most,
  );
});

it('one that has work goes before those at rest, and those before one that keeps failing', async () => {
  expect(await turnsOf([1, 0, 1, 2])).toEqual([0, 300, 200, 100]);
});

it.each([
  [4, 15],
  [120, 120],
])('lists of %i pages come about every %i minutes, and not together', async (pages, minutes) => {
  const [scope, firsts] = [new AbortController(), new Set()];
  let lists = 0;
  for (let server = 0; server < 50; server++) {
    const list = async () => ++lists <= 50 && firsts.add(Math.round(performance.now() / 1000));
    void listNowAndThen(list, { watchTimeout: 30_000, signal: scope.signal, pages: () => pages });
  }
  await vi.advanceTimersByTimeAsync(0.75 * minutes * MINUTE - 1000);
  expect(lists).toBe(0);
  await vi.advanceTimersByTimeAsync(0.5 * minutes * MINUTE + 2000);
  expect([lists, firsts.size > 25]).toEqual([50, true]);
  scope.abort();
  await vi.advanceTimersByTimeAsync(2 * minutes * MINUTE);
  expect(lists).toBe(50);
});
