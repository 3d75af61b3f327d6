import { sleep } from './timing.js';

/** The time between two regular lists, in watch timeouts. That makes 15 minutes by default. */
const LIST_EVERY = 30;
/** The least time between two lists for each page, in watch timeouts, so that they cost about one request a minute. */
const FOR_EACH_PAGE = 2;

/**
 * Calls `list` now and then until the signal fires, since a server can be replaced while nothing breaks. The jitter
 * keeps caches that started together from listing together. `pages` is the size of the last lists.
 */
export async function listNowAndThen(
  list: () => Promise<unknown>,
  { watchTimeout, signal, pages = () => 0 }: { watchTimeout: number; signal: AbortSignal; pages?: () => number },
): Promise<void> {
  for (;;) {
    const interval = (): number => watchTimeout * Math.max(LIST_EVERY, FOR_EACH_PAGE * pages());
    const [since, jitter] = [performance.now(), 0.75 + Math.random() / 2];
    // The size is not known before the first list, and may grow meanwhile.
    const left = (): number => since + interval() * jitter - performance.now();
    while (left() > 0 && !signal.aborted) await sleep(Math.min(left(), watchTimeout * LIST_EVERY), signal);
    if (signal.aborted) return;
    await list();
  }
}

/** The pause between the turns of two servers. It is shorter where the last one would otherwise wait over `LONGEST_WAIT`. */
const PAUSE = 100;
const LONGEST_WAIT = 15_000;

/** Lets servers be listed one after the other, so that a reset of all connections does not set off all lists at once. */
export class ListTurns {
  readonly #waiting = new Map<() => void, () => number>();
  #isServing = false;

  /** Each point of `urgency` counts as having waited `LONGEST_WAIT` already, so even the least urgent gets its turn. */
  wait(urgency: () => number): Promise<void> {
    const since = performance.now();
    return new Promise((resolve) => {
      this.#waiting.set(resolve, () => since - urgency() * LONGEST_WAIT);
      if (!this.#isServing) void this.#serve();
    });
  }

  async #serve(): Promise<void> {
    this.#isServing = true;
    let mostWaiting = 0;
    while (this.#waiting.size > 0) {
      mostWaiting = Math.max(mostWaiting, this.#waiting.size);
      const ranked = [...this.#waiting].map(([start, rank]) => ({ start, rank: rank() }));
      const { start } = ranked.reduce((first, other) => (other.rank < first.rank ? other : first));
      this.#waiting.delete(start);
      start();
      await sleep(Math.min(PAUSE, LONGEST_WAIT / mostWaiting));
    }
    this.#isServing = false;
  }
}
