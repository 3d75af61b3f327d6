import type { Comparison } from '../../domain/cluster/state.js';
import { messageOf } from '../../domain/values/text.js';
import { sleep } from '../../kube/timing.js';
import type { Context } from '../context.js';
import type { MemberApi } from '../member/connection.js';
import { compareStores } from '../member/connection.js';

interface ComparisonRun {
  /** How often the two had come up. After an outage, either address may lead elsewhere. */
  rises: number;
  verdict: Comparison | undefined;
  waiting: Set<() => void>;
}

const RETRY_AFTER = 1000;

/** Runs and remembers the comparisons of connections that show one identity. */
export class Comparisons {
  readonly #pairs = new WeakMap<MemberApi, WeakMap<MemberApi, ComparisonRun>>();

  constructor(private readonly context: Context) {}

  /** `same` allows a hand-over, so it counts only while it is fresh. `other` allows none, and stays. */
  resultOf(first: MemberApi, second: MemberApi): Comparison | undefined {
    const { verdict, rises } = this.#pairs.get(first)?.get(second) ?? {};
    return verdict === 'other' || rises === first.rises + second.rises ? verdict : undefined;
  }

  request(first: MemberApi, second: MemberApi, onEnd: () => void): void {
    const rises = first.rises + second.rises;
    const known = this.#pairs.get(first)?.get(second);
    if (known?.rises === rises) return void known.waiting.add(onEnd);
    const comparison: ComparisonRun = { rises, verdict: undefined, waiting: new Set([onEnd]) };
    for (const [left, right] of [
      [first, second],
      [second, first],
    ] as const)
      this.#pairs.set(left, (this.#pairs.get(left) ?? new WeakMap<MemberApi, ComparisonRun>()).set(right, comparison));
    void this.#run(first, second, comparison);
  }

  async #run(first: MemberApi, second: MemberApi, comparison: ComparisonRun): Promise<void> {
    const { signal, log } = this.context;
    const servers = [first.server, second.server];
    try {
      comparison.verdict = await compareStores(first, second, signal);
      log.info({ servers, verdict: comparison.verdict }, 'compared two addresses with one identity');
    } catch (error) {
      log.debug({ servers, cause: messageOf(error) }, 'cannot compare two addresses; trying again');
      await sleep(RETRY_AFTER, signal);
      comparison.rises = -1;
    }
    for (const onEnd of comparison.waiting) onEnd();
  }
}
