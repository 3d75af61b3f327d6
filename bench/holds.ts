export const LONGEST_HOLD = 50;
/** The event loop's delay is sampled by a timer, whose period is no delay. */
const SAMPLING_PERIOD = 10;
/** Connections are opened, the caches fill, and no code is compiled yet. */
const START = 10_000;
/** V8's threads mark the heap for about this long before a full collection is counted. */
const MARKING = 2000;

interface Sample {
  at: number;
  hold: number;
  fullCollections: number;
}

/** The longest hold of a server's event loop between one scrape of its metrics and the next. */
export class Holds {
  readonly #start = performance.now();
  readonly #samples: Sample[] = [];

  add(page: string): void {
    const lag = Number(/^nodejs_eventloop_lag_max_seconds (.*)/m.exec(page)?.[1]);
    if (Number.isNaN(lag)) throw new Error('the metrics have no event loop delay');
    this.#samples.push({
      at: performance.now() - this.#start,
      hold: lag * 1000 - SAMPLING_PERIOD,
      fullCollections: Number(/^nodejs_gc_duration_seconds_count\{kind="major"\} (.*)/m.exec(page)?.[1] ?? 0),
    });
  }

  get longest(): number {
    return Math.max(...this.#samples.map(({ hold }) => hold));
  }

  /** When the holds came, as the cells of a table. */
  profile(): string[][] {
    const collections = this.#samples.filter(
      ({ fullCollections }, index) => fullCollections > (this.#samples[index - 1]?.fullCollections ?? fullCollections),
    );
    const phases = ['The first 10 s', 'The 2 s before a full garbage collection ends', 'All other times'];
    const phaseOf = ({ at }: Sample): number =>
      at < START ? 0 : collections.some((end) => end.at >= at && end.at - at < MARKING) ? 1 : 2;
    return [
      ['When', 'Samples', `Over ${LONGEST_HOLD} ms`, 'Longest'],
      ...phases.map((name, phase) => {
        const holds = this.#samples.filter((sample) => phaseOf(sample) === phase).map(({ hold }) => hold);
        const over = holds.filter((hold) => hold > LONGEST_HOLD).length;
        return [name, holds.length.toLocaleString('en'), String(over), `${Math.round(Math.max(0, ...holds))} ms`];
      }),
    ];
  }
}
