import type { Comparison } from '../../domain/cluster/state.js';
import { messageOf } from '../../domain/values/text.js';
import { sleep } from '../../kube/timing.js';
import type { Context } from '../context.js';
import type { MemberApi } from '../member/connection.js';

interface ComparisonRun {
  /**
   * The sum of both connections' `recoveries` when the comparison began. After an outage, either may lead elsewhere.
   */
  recoveries: number;
  result: Comparison | undefined;
  waiting: Set<() => void>;
}

const RETRY_AFTER = 1000;

/** Finds out whether two connections with one kube-system UID lead to the same server, and remembers the answer. */
export class Comparisons {
  readonly #pairs = new WeakMap<MemberApi, WeakMap<MemberApi, ComparisonRun>>();

  constructor(private readonly context: Context) {}

  /** `same` lets one connection take over from the other, so it counts only until either has had an outage. */
  resultOf(first: MemberApi, second: MemberApi): Comparison | undefined {
    const { result, recoveries } = this.#pairs.get(first)?.get(second) ?? {};
    return result === 'other' || recoveries === first.recoveries + second.recoveries ? result : undefined;
  }

  request(first: MemberApi, second: MemberApi, onEnd: () => void): void {
    const recoveries = first.recoveries + second.recoveries;
    const known = this.#pairs.get(first)?.get(second);
    if (known?.recoveries === recoveries) return void known.waiting.add(onEnd);
    const comparison: ComparisonRun = { recoveries, result: undefined, waiting: new Set([onEnd]) };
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
      comparison.result = await compareStores(first, second, signal);
      log.info({ servers, verdict: comparison.result }, 'compared two addresses with one identity');
    } catch (error) {
      log.debug({ servers, cause: messageOf(error) }, 'cannot compare two addresses; trying again');
      await sleep(RETRY_AFTER, signal);
      comparison.recoveries = -1;
    }
    for (const onEnd of comparison.waiting) onEnd();
  }
}

const INTERVAL = 250;
/** An API server renews its own Lease every 10 s, so even an idle store moves well within this. */
const LONGEST = 30_000;

/**
 * Tells two addresses of one API server from two clones, without a write. A read of one that is sent between two reads
 * of the other must show a revision between theirs. Clones can stand at the same revision, so the answer is `same` only
 * once both have been seen to move together. It throws if the store never moves.
 */
export async function compareStores(
  first: Pick<MemberApi, 'sample'>,
  second: Pick<MemberApi, 'sample'>,
  signal: AbortSignal,
): Promise<Comparison> {
  const deadline = performance.now() + LONGEST;
  const revisions = new Set<bigint>();
  while (performance.now() < deadline && !signal.aborted) {
    const before = await first.sample();
    const between = await second.sample();
    const after = await first.sample();
    const isInOrder = before.revision <= between.revision && between.revision <= after.revision;
    if (!isInOrder || (before.object === after.object && before.object !== between.object)) return 'other';
    if (revisions.add(before.revision).size > 2) return 'same';
    await sleep(INTERVAL, signal);
  }
  throw new Error('the revision of its store does not move');
}
