import { misspeltExpiry } from '../admission/our-keys.js';
import { failure, nextCondition, type Outcome } from '../kubernetes/condition.js';
import type { KubeObject } from '../kubernetes/object.js';
import { changedStatus, type StatusUpdate } from '../kubernetes/status.js';
import type { JsonObject } from '../values/json.js';
import { ignoreFaults, readerOf } from '../values/shape.js';
import { compareText, listNames } from '../values/text.js';
import { bindingStatusSchema } from './binding-schema.js';
import type { Grant } from './grant.js';

export const RECONCILED: Outcome = { ok: true, reason: 'RBACReconciled', message: 'Applied' };
export const CONNECTION_FAILED = 'ClusterConnectionFailed';
export const RECONCILE_FAILED = 'RBACReconcileFailed';

export interface ClusterResult {
  cluster: string;
  /** False for a cluster that only has to be cleaned. */
  isTarget: boolean;
  outcome: Outcome;
}

const readStatus = readerOf(bindingStatusSchema);

/** The clusters on which, by the stored status, the binding may have objects. */
export function recordedClusters(stored: KubeObject): string[] {
  return readStatus(stored.status, ignoreFaults).clusters?.map(({ clusterName }) => clusterName) ?? [];
}

/** The status to write, or `undefined` if the stored one says the same. */
export function nextBindingStatus(
  stored: KubeObject,
  grant: Grant,
  results: ClusterResult[],
  { now, keeps }: Pick<StatusUpdate, 'now' | 'keeps'>,
): JsonObject | undefined {
  const status = readStatus(stored.status, ignoreFaults);
  const at = { generation: stored.metadata.generation, now };
  const listed = results
    .filter(({ isTarget, outcome }) => isTarget || !outcome.ok)
    .sort((left, right) => compareText(left.cluster, right.cluster));

  const before = new Map(status.clusters?.map(({ clusterName, condition }) => [clusterName, condition]));
  const clusters = listed.map(({ cluster, outcome }) => ({
    clusterName: cluster,
    condition: nextCondition(before.get(cluster), 'RBACReady', outcome, at),
  }));
  const outcome = overallOutcome(grant, listed);
  const changed = changedStatus(stored, { types: ['RBACReady', 'Ready'], outcome, now, keeps });

  const sameClusters =
    clusters.length === before.size && clusters.every((entry) => entry.condition === before.get(entry.clusterName));
  return sameClusters && Object.keys(changed).length === 0 ? undefined : { ...changed, clusters };
}

function overallOutcome({ obstacle, missingTeams, role, binding }: Grant, results: ClusterResult[]): Outcome {
  if (obstacle) return obstacle;
  const failed = results.filter(({ outcome }) => !outcome.ok);
  if (role && !results.some(({ isTarget }) => isTarget))
    return failure('EmptyClusterList', 'No Cluster matches the selector');
  const teams = missingTeams.length > 0 ? `. These Teams do not exist: ${listNames(missingTeams, 50)}` : '';
  const [first] = failed;
  const slip = misspeltExpiry(binding.metadata);
  const forEver = slip ? `. It never expires: Rolegate ignores ${slip}` : '';
  if (!first) return { ...RECONCILED, message: `Applied on every selected Cluster${teams}${forEver}` };
  const names = listNames(failed.map(({ cluster }) => cluster));
  const other = failed.find(({ outcome }) => outcome.reason !== CONNECTION_FAILED);
  if (!other) return failure(CONNECTION_FAILED, `Cannot reach ${names}${teams}`);
  return failure(RECONCILE_FAILED, `Failed on ${names}. On ${other.cluster}: ${other.outcome.message}${teams}`);
}
