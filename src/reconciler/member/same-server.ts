import type { Comparison } from '../../domain/fleet/observation.js';
import { sleep } from '../../kube/timing.js';

/** A consistent read of `kube-system`: that object's version, and the revision of the whole store. */
export interface StoreSample {
  object: string;
  revision: bigint;
}

export interface Store {
  sample(): Promise<StoreSample>;
}

const INTERVAL = 250;
/** An API server renews its own Lease every 10 s, so even an idle store moves well within this. */
const LONGEST = 30_000;

/**
 * Tells two addresses of one API server from two clones, without a write. A read of one that is sent between two reads
 * of the other must show a revision between theirs. Clones can stand at the same revision, so the answer is `same` only
 * once both have been seen to move together. It throws if the store never moves.
 */
export async function compareStores(first: Store, second: Store, signal: AbortSignal): Promise<Comparison> {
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
