import { setMaxListeners } from 'node:events';

/** Resolves after the time, or as soon as the signal fires. */
export function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const timer = setTimeout(wake, milliseconds);
    if (signal?.aborted) wake();
    else signal?.addEventListener('abort', wake);
  });
}

/** The time until the next multiple of `interval`. Timers that fire together wake the process once, which is cheaper. */
export function untilNextBeat(interval: number): number {
  // A timer may fire a little early, and must not be set for the same moment again.
  const earliest = 10;
  return interval - ((performance.now() + earliest) % interval) + earliest;
}

/** Doubles with each failure. The jitter keeps clients that failed together from returning together. */
export function backoff(failures: number, first: number, longest: number): number {
  return Math.min(first * 2 ** (failures - 1), longest) * (0.5 + Math.random() / 2);
}

/** How long one kind of work may hold the event loop, in milliseconds. */
const SLICE = 5;

/** For a long loop: call the result at each step, and await what it gives once the slice is used up. */
export function pacer(): () => Promise<void> | undefined {
  let pauseAt = performance.now() + SLICE;
  const pause = async (): Promise<void> => {
    await new Promise((resolve) => setImmediate(resolve));
    pauseAt = performance.now() + SLICE;
  };
  return () => (performance.now() < pauseAt ? undefined : pause());
}

/** Visits a collection of any size without holding the event loop. */
export async function forEachPaced<T>(items: Iterable<T>, visit: (item: T) => void): Promise<void> {
  const pace = pacer();
  for (const item of items) {
    visit(item);
    const pause = pace();
    if (pause) await pause;
  }
}

const waiting = new Set<() => void>();
let isScheduled = false;

/**
 * Runs a task when there is time. All background work of the process shares this one slice in each turn of the event
 * loop, so no burst of it, over however many clusters, can hold up the renewal of the Lease, a probe or an
 * admission request.
 */
export function inTurn(task: () => void): void {
  waiting.add(task);
  if (!isScheduled) setImmediate(runTurn);
  isScheduled = true;
}

async function runTurn(): Promise<void> {
  const pauseAt = performance.now() + SLICE;
  for (const task of waiting) {
    waiting.delete(task);
    task();
    // Most of a task's work is in the promises that it settles, and that must count against the slice.
    await new Promise((resolve) => process.nextTick(resolve));
    if (performance.now() >= pauseAt) break;
  }
  isScheduled = waiting.size > 0;
  if (isScheduled) setImmediate(runTurn);
}

/** An AbortController that is also aborted when its parent is. */
export function childScope(parent?: AbortSignal): AbortController {
  const scope = new AbortController();
  // Every watch, queue and cluster listens here, which is no leak.
  setMaxListeners(0, scope.signal);
  const abort = (): void => scope.abort();
  if (parent?.aborted) abort();
  parent?.addEventListener('abort', abort, { once: true });
  scope.signal.addEventListener('abort', () => parent?.removeEventListener('abort', abort), { once: true });
  return scope;
}
