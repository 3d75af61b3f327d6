import { setImmediate as nextTurn } from 'node:timers/promises';
import { vi } from 'vitest';

const START = Date.parse('2027-01-15T08:00:00Z');

/** Replaces the global timers and clocks. Vitest's fake timers search all timers for each one, which is too slow here. */
export class Clock {
  /** Milliseconds since the start. */
  now = 0;
  /** By the millisecond in which they fire. */
  readonly #timers = new Map();

  install() {
    const clock = this;
    const setTimeout = (run, delay = 0) => {
      const timer = { run, at: this.now + Math.max(1, Math.ceil(delay)), unref: () => timer };
      this.#timers.set(timer.at, (this.#timers.get(timer.at) ?? new Set()).add(timer));
      return timer;
    };
    vi.stubGlobal('setTimeout', setTimeout);
    vi.stubGlobal('setImmediate', setTimeout);
    vi.stubGlobal('clearTimeout', (timer) => this.#timers.get(timer?.at)?.delete(timer));
    vi.stubGlobal('performance', { now: () => this.now });
    vi.stubGlobal(
      'Date',
      class extends Date {
        static now = () => START + clock.now;
        constructor(time = START + clock.now) {
          super(time);
        }
      },
    );
  }

  async advance(milliseconds) {
    await nextTurn();
    for (const end = this.now + milliseconds; this.now < end; ) {
      const due = this.#timers.get(++this.now);
      if (!due) continue;
      for (const { run } of due) run();
      this.#timers.delete(this.now);
      // Lets every promise settle that the timers have set going.
      if (due.size > 0) await nextTurn();
    }
  }
}
