import type { ClusterResult } from '../../domain/greenhouse/binding-status.js';
import { splitQualifiedName } from '../../domain/kubernetes/object.js';
import type { Context } from '../context.js';

/** Counts, for each Cluster, the bindings whose withdrawn access could not be removed there. */
export class UnrevokedAccess {
  readonly #clustersOf = new Map<string, Set<string>>();

  constructor({ metrics, signal }: Context) {
    metrics.failedRevocations.sample((set) => {
      const counts = new Map<string, number>();
      for (const clusters of this.#clustersOf.values())
        for (const cluster of clusters) counts.set(cluster, (counts.get(cluster) ?? 0) + 1);
      for (const [key, count] of counts) {
        const [organization, cluster] = splitQualifiedName(key);
        set({ organization, cluster }, count);
      }
    }, signal);
  }

  /** Until every cluster has answered, an earlier failure stands. */
  note(organization: string, binding: string, results: ClusterResult[], isComplete: boolean): void {
    const key = `${organization}/${binding}`;
    const failing = results
      .filter(({ outcome }) => outcome.isUnrevoked)
      .map(({ cluster }) => `${organization}/${cluster}`);
    const clusters = isComplete ? failing : [...failing, ...(this.#clustersOf.get(key) ?? [])];
    if (clusters.length > 0) this.#clustersOf.set(key, new Set(clusters));
    else this.#clustersOf.delete(key);
  }
}
