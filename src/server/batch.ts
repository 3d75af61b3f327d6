// Requests that arrive together are all decided, then all answered, then all logged, which keeps each step's code in
// the processor's caches. A lone request hardly waits.

/** A value, or the promise of one. Most requests need nothing from the hub, and promises would slow them by a twentieth. */
export type MaybeLater<T> = T | Promise<T>;

/** Goes on at once with a value that is there, and otherwise when it has come. */
export function andThen<T, U>(value: MaybeLater<T>, next: (value: T) => MaybeLater<U>): MaybeLater<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** What is left to do for a request that has been decided. */
export interface Decided {
  send(): void;
  record(): void;
}

interface Task {
  decide(): MaybeLater<Decided>;
  fail(error: unknown): void;
}

/** How long waiting requests may hold one turn of the event loop, in milliseconds, so that probes are still answered. */
const SLICE = 10;
const waiting: Task[] = [];

/** Starts a task at the end of this turn of the event loop. */
export function inBatch(task: Task): void {
  if (waiting.push(task) === 1) setImmediate(runBatch);
}

function finish(batch: Decided[]): void {
  for (const { send } of batch) send();
  for (const { record } of batch) record();
}

function runBatch(): void {
  const pauseAt = performance.now() + SLICE;
  const batch: Decided[] = [];
  for (let task = waiting.shift(); task; task = performance.now() < pauseAt ? waiting.shift() : undefined) {
    try {
      const decided = task.decide();
      if (decided instanceof Promise) decided.then((late) => finish([late]), task.fail);
      else batch.push(decided);
    } catch (error) {
      task.fail(error);
    }
  }
  if (waiting.length > 0) setImmediate(runBatch);
  finish(batch);
}
