import type { Life } from './life.js';
import { type Observation, stands } from './observation.js';

/**
 * What the hub asks for.
 *
 *   serve     the Cluster and its credentials both stand
 *   await     one of the two is missing, was not seen to go, and may still come from a backup
 *   withdraw  the Cluster stands, and its credentials are gone or going
 *   leave     the Cluster is gone or going
 */
export type Aim = 'serve' | 'await' | 'withdraw' | 'leave';

export function aimOf({ lastPair }: Life, seen: Observation): Aim {
  const { cluster, access } = seen;
  if (stands(cluster) && stands(access)) return 'serve';
  const isDeleting = Boolean(cluster?.isDeleting || access?.isDeleting);
  const sawAccessGo = cluster && lastPair?.cluster === cluster.uid && lastPair.access !== undefined;
  const sawClusterGo = !cluster && lastPair && (!access || lastPair.access === access.uid);
  if (!isDeleting && !sawAccessGo && !sawClusterGo && seen.now < graceEnd(seen)) return 'await';
  return stands(cluster) ? 'withdraw' : 'leave';
}

/** It follows from creation times alone, which neither a restart nor a restored annotation can change. */
export function graceEnd({ cluster, access, restoreGrace, namedSince }: Observation): number {
  const times = [cluster?.createdAt, access?.createdAt, cluster ? undefined : namedSince()];
  return Math.max(...times.map((time) => time ?? Number.NEGATIVE_INFINITY)) + restoreGrace;
}
