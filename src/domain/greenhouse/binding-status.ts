import { EXPIRES_AT, misspeltKey, NAMESPACE_SELECTOR } from '../admission/our-keys.js';
import { isPattern } from '../kubernetes/namespace-pattern.js';
import { isBeingDeleted, type KubeObject } from '../kubernetes/object.js';
import {
  type Condition,
  changedStatus,
  failure,
  nextCondition,
  type Outcome,
  readyCondition,
  type StatusUpdate,
} from '../kubernetes/status.js';
import type { JsonObject } from '../values/json.js';
import { ignoreFaults, readerOf } from '../values/shape.js';
import { compareText, listNames } from '../values/text.js';
import { formatTime } from '../values/time.js';
import { bindingStatusSchema } from './binding.js';
import type { Grant } from './grant.js';

export const RECONCILED: Outcome = { ok: true, reason: 'RBACReconciled', message: 'Applied' };
export const CONNECTION_FAILED = 'ClusterConnectionFailed';
export const RECONCILE_FAILED = 'RBACReconcileFailed';
export const REVOCATION_FAILED = 'RevocationFailed';

/** Starts a cluster's message if nothing of the binding can be there. Upstream's CRD would prune a field for that. */
const NOT_APPLIED = 'Not applied: ';

const UNREVOKED = 'Revocation is not complete on';
const SPARED = 'The access that it had on';

export interface ClusterOutcome extends Outcome {
  /** Access that the hub has withdrawn is still there, or may be. Absent where the cluster has not been seen. */
  isUnrevoked?: boolean | undefined;
  /** Access whose source is missing is kept until then, since a restore may be under way. */
  sparedUntil?: number | undefined;
}

export interface ClusterResult {
  cluster: string;
  /** False for a cluster that only has to be cleaned. */
  isTarget: boolean;
  /** False if nothing of the binding can be there. */
  mayHold: boolean;
  outcome: ClusterOutcome;
}

const readStatus = readerOf(bindingStatusSchema);
const recorded = new WeakMap<KubeObject, string[]>();

function recordedEntries(stored: KubeObject): NonNullable<ReturnType<typeof readStatus>['clusters']> {
  const { clusters = [] } = readStatus(stored.status, ignoreFaults);
  return clusters.filter(({ condition }) => !condition?.message?.startsWith(NOT_APPLIED));
}

/** The clusters on which, by the stored status, the binding may have objects. Greenhouse's status counts too. */
export function recordedClusters(stored: KubeObject): string[] {
  const clusters = recorded.get(stored) ?? recordedEntries(stored).map(({ clusterName }) => clusterName);
  recorded.set(stored, clusters);
  return clusters;
}

/** A cluster on which a binding may have objects, and what the stored status says of it. */
export interface RecordedCluster {
  cluster: string;
  /** Why the binding is not as it should be there. */
  trouble: string | undefined;
  isUnreachable: boolean;
  /** Some of its access has been withdrawn, and is still there. */
  isUnrevoked: boolean;
}

export function describeRecordedClusters(stored: KubeObject): RecordedCluster[] {
  const summary = readyCondition(stored)?.message ?? '';
  // A long list of names is cut short, and may then mean any cluster.
  const names = (list: string | undefined, cluster: string): boolean =>
    list !== undefined && (list.endsWith(' more') || list.split(', ').includes(cluster));
  const unrevoked = new RegExp(`^${UNREVOKED} (.*?)\\. On `).exec(summary)?.[1];
  const spared = new RegExp(`${SPARED} (.*?) stays `).exec(summary)?.[1];
  return recordedEntries(stored).map(({ clusterName: cluster, condition }) => {
    const trouble = condition?.status === 'False' ? (condition.message ?? condition.reason) : undefined;
    const isSpared = names(spared, cluster);
    return {
      cluster,
      trouble: trouble ?? (isSpared ? 'it is kept in case a restore is under way' : undefined),
      isUnreachable: condition?.reason === CONNECTION_FAILED,
      isUnrevoked: isSpared || (trouble !== undefined && names(unrevoked, cluster)),
    };
  });
}

export function isAboutRevocation(ready: Condition | undefined): boolean {
  return ready?.message?.startsWith(UNREVOKED) ?? false;
}

export function describeSparing(until: number): string {
  return `until ${formatTime(until)}, in case a restore is under way (--restore-grace)`;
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
  const listed = [...results].sort((left, right) => compareText(left.cluster, right.cluster));

  const before = new Map(status.clusters?.map(({ clusterName, condition }) => [clusterName, condition]));
  const clusters = listed.map((result) => ({
    clusterName: result.cluster,
    condition: nextCondition(before.get(result.cluster), 'RBACReady', entryOutcome(result), at),
  }));
  const outcome = revocationOutcome(grant, listed) ?? withSparing(grantOutcome(stored, grant, listed), listed);
  const changed = changedStatus(stored, { types: ['RBACReady', 'Ready'], outcome, now, keeps });

  const sameClusters =
    clusters.length === before.size && clusters.every((entry) => entry.condition === before.get(entry.clusterName));
  return sameClusters && Object.keys(changed).length === 0 ? undefined : { ...changed, clusters };
}

function entryOutcome({ outcome, isTarget, mayHold }: ClusterResult): Outcome {
  if (outcome.ok && outcome.sparedUntil !== undefined && !isTarget)
    return failure('RestoreGrace', `Its access stays ${describeSparing(outcome.sparedUntil)}`);
  return outcome.ok || mayHold || outcome.isUnrevoked
    ? outcome
    : { ...outcome, message: NOT_APPLIED + outcome.message };
}

/** Access that should be gone and is not outranks every other reason, since those say that nothing is granted. */
function revocationOutcome({ obstacle }: Grant, results: ClusterResult[]): Outcome | undefined {
  const unrevoked = results.filter(({ outcome }) => outcome.isUnrevoked);
  const worst = unrevoked.find(({ outcome }) => outcome.reason !== CONNECTION_FAILED) ?? unrevoked[0];
  if (!worst) return undefined;
  const names = listNames(unrevoked.map(({ cluster }) => cluster));
  return failure(
    worst.outcome.reason === CONNECTION_FAILED ? CONNECTION_FAILED : REVOCATION_FAILED,
    `${UNREVOKED} ${names}. On ${worst.cluster}: ${worst.outcome.message}${obstacle ? `. ${obstacle.message}` : ''}`,
  );
}

function withSparing(outcome: Outcome, results: ClusterResult[]): Outcome {
  const sparing = results.filter((result) => result.outcome.sparedUntil !== undefined);
  if (sparing.length === 0) return outcome;
  const until = sparing.reduce((latest, result) => Math.max(latest, result.outcome.sparedUntil ?? 0), 0);
  const names = listNames(sparing.map(({ cluster }) => cluster));
  return {
    ...outcome,
    message: `${outcome.message}. ${SPARED} ${names} stays ${describeSparing(until)}`,
  };
}

function grantOutcome(stored: KubeObject, grant: Grant, results: ClusterResult[]): Outcome {
  const { obstacle, missingTeams, role, binding } = grant;
  // A deleted binding must name the clusters that hold it.
  if (obstacle && !isBeingDeleted(stored)) return obstacle;
  const failed = results.filter(({ outcome }) => !outcome.ok);
  if (role && !results.some(({ isTarget }) => isTarget))
    return failure('EmptyClusterList', 'No Cluster matches the selector');
  const teams = missingTeams.length > 0 ? `. These Teams do not exist: ${listNames(missingTeams, 50)}` : '';
  const [first] = failed;
  const slip = misspeltKey(binding.metadata, EXPIRES_AT);
  const forEver = slip ? `. It never expires: Rolegate ignores ${slip}` : '';
  const selectorSlip = binding.namespaces.some(isPattern) && misspeltKey(binding.metadata, NAMESPACE_SELECTOR);
  const nowhere = selectorSlip ? `. Its patterns match nothing until ${selectorSlip} is corrected` : '';
  if (!first) return { ...RECONCILED, message: `Applied on every selected Cluster${teams}${forEver}${nowhere}` };
  const names = listNames(failed.map(({ cluster }) => cluster));
  const other = failed.find(({ outcome }) => outcome.reason !== CONNECTION_FAILED);
  if (!other) return failure(CONNECTION_FAILED, `Cannot reach ${names}${teams}`);
  return failure(RECONCILE_FAILED, `Failed on ${names}. On ${other.cluster}: ${other.outcome.message}${teams}`);
}
