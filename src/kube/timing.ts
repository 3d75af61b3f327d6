import { setTimeout as delay } from 'node:timers/promises';

/** Resolves after the time, or as soon as the signal fires. */
export async function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  await delay(milliseconds, undefined, { signal }).catch(() => {});
}

/** Doubles with each failure. The jitter keeps clients that failed together from returning together. */
export function backoff(failures: number, first: number, longest: number): number {
  return Math.min(first * 2 ** (failures - 1), longest) * (0.5 + Math.random() / 2);
}

/** Few enough that a turn of the event loop stays short, even if each task opens a TLS connection. */
const TASKS_PER_TURN = 16;
const waiting = new Set<() => void>();

/**
 * Runs a task in a later turn of the event loop. All background work of the process shares this one budget, so no
 * burst of it, over however many clusters, can keep an admission request waiting.
 */
export function inTurn(task: () => void): void {
  if (waiting.size === 0) setImmediate(runTurn);
  waiting.add(task);
}

function runTurn(): void {
  const tasks: (() => void)[] = [];
  for (const task of waiting) {
    waiting.delete(task);
    if (tasks.push(task) === TASKS_PER_TURN) break;
  }
  if (waiting.size > 0) setImmediate(runTurn);
  for (const task of tasks) task();
}
