import type { ClusterState } from './life.js';
import { isPresent, type Observation } from './observation.js';

/**
 * What the hub asks for.
 *
 *   serve     the Cluster and its credentials both stand
 *   await     one of the two is missing, was not seen to go, and may still come from a backup
 *   withdraw  the Cluster stands, and its credentials are gone or going
 *   leave     the Cluster is gone or going
 */
export type Intent = 'serve' | 'await' | 'withdraw' | 'leave';

export function intentOf({ lastPair }: ClusterState, seen: Observation): Intent {
  const { cluster, access } = seen;
  if (isPresent(cluster) && isPresent(access)) return 'serve';
  const isDeleting = Boolean(cluster?.isDeleting || access?.isDeleting);
  const sawAccessGo = cluster && lastPair?.cluster === cluster.uid && lastPair.access !== undefined;
  const sawClusterGo = !cluster && lastPair && (!access || lastPair.access === access.uid);
  if (!isDeleting && !sawAccessGo && !sawClusterGo && seen.now < graceEnd(seen)) return 'await';
  return isPresent(cluster) ? 'withdraw' : 'leave';
}

/** It follows from creation times alone, which neither a restart nor a restored annotation can change. */
export function graceEnd({ cluster, access, restoreGrace, namedSince }: Observation): number {
  const times = [cluster?.createdAt, access?.createdAt, cluster ? undefined : namedSince()];
  return Math.max(...times.map((time) => time ?? Number.NEGATIVE_INFINITY)) + restoreGrace;
}
