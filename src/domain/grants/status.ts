import { EXPIRES_AT, expiryOf, misspeltKey, NAMESPACE_SELECTOR } from '../admission/our-keys.js';
import { type ClusterState, type Connection, connectionsOf, isGranting, pendingCleanups } from '../cluster/state.js';
import { type Binding, scopeOf } from '../greenhouse/binding.js';
import { inspectBinding, selectedClusters } from '../greenhouse/binding-rules.js';
import type { ClusterRecord, RevocationReason, StoredBinding } from '../greenhouse/binding-status.js';
import {
  CONNECTION_FAILED,
  NOT_APPLIED,
  RECONCILE_FAILED,
  RESTORE_GRACE,
  REVOCATION_FAILED,
  REVOCATION_PREFIXES,
  SOURCES_CONDITION,
} from '../greenhouse/binding-status.js';
import { GUARDRAIL_VIOLATED } from '../guardrails/violation.js';
import { shortHash } from '../kubernetes/generated-names.js';
import { isPattern } from '../kubernetes/names.js';
import type { KubeObject } from '../kubernetes/object.js';
import { findUnlessDeleted, type State } from '../kubernetes/state.js';
import type { Outcome } from '../kubernetes/status.js';
import { changedStatus, failure, nextCondition, readyCondition, withCondition } from '../kubernetes/status.js';
import { subjectKey } from '../rbac/subject.js';
import { equivalent, type JsonObject } from '../values/json.js';
import { compareText, listNames } from '../values/text.js';
import { formatTime } from '../values/time.js';
import { DELETING, type Grant, grantOn, grantsOf, REQUEST_UNREADABLE, restrictionsOf } from './grant.js';

// What the binding controller writes into a TeamRoleBinding's status.

export const RECONCILED: Outcome = { ok: true, reason: 'RBACReconciled', message: 'Applied' };

/** How the work on one binding ended on one API server. */
export interface ClusterOutcome extends Outcome {
  /** Access that the hub has withdrawn is still there. Absent if the server has not been read. */
  isUnrevoked?: boolean | undefined;
  /** Access whose source is missing from the hub is kept until then, since a restore may be under way. */
  graceUntil?: number | undefined;
  /** It fails only because a Guardrail or a lock keeps some of its access back, which no retry mends. */
  isHeldBack?: boolean | undefined;
}

export interface ClusterResult {
  cluster: string;
  /** False for a Cluster that only has to be cleaned. */
  isTarget: boolean;
  /** False if nothing of the binding can be there. */
  mayHold: boolean;
  outcome: ClusterOutcome;
}

/** What the hub says about one binding and one Cluster. */
export interface BindingFacts {
  cluster: string;
  /** The binding's grant on the Cluster is not denied. */
  isTarget: boolean;
  /** Absent unless the binding's stored status says that it may have objects there. */
  record: Pick<ClusterRecord, 'pendingRevocation'> | undefined;
}

/** `clean` means that the binding has nothing on the Cluster, and should have nothing. */
export type BindingResult = ClusterResult | 'pending' | 'clean';

/**
 * Joins a binding's outcomes on all the connections of one Cluster. `obstacle` is why the Cluster grants nothing, and
 * `outcomeOn` is `undefined` while a connection has no result. Having no connection is no evidence of being clean.
 */
export function bindingResult(
  state: ClusterState,
  { cluster, isTarget, record }: BindingFacts,
  obstacle: Outcome | undefined,
  outcomeOn: (connection: Connection) => ClusterOutcome | undefined,
): BindingResult {
  const { phase, ending } = state;
  // The status came after the Cluster was released, as from a backup, and the Cluster has yet to step again.
  if (record && phase === 'Released' && ending === 'none') return 'pending';
  const mayHold =
    pendingCleanups(state).length > 0 || (record !== undefined && phase !== 'Released' && ending !== 'clean');
  const result = (outcome: ClusterOutcome | undefined): BindingResult => {
    if (!outcome) return 'pending';
    // A revocation that is on record as pending stays so until the server has been read, also after a restart.
    const isStillPending = outcome.isUnrevoked === undefined && !outcome.ok && mayHold && record?.pendingRevocation;
    return { cluster, isTarget, mayHold, outcome: isStillPending ? { ...outcome, isUnrevoked: true } : outcome };
  };
  const outcomes = connectionsOf(state).map(outcomeOn);
  const unrevoked = outcomes.find((outcome) => outcome?.isUnrevoked);
  // New credentials do not end a revocation that was pending on the former server.
  if (isTarget && isGranting(state)) return result((record?.pendingRevocation && unrevoked) || outcomes[0]);
  const cause = phase === 'Unreachable' ? outcomes[0] : obstacle;
  if (isTarget) return result(unrevoked ?? cause);
  if (outcomes.includes(undefined)) return 'pending';
  if (unrevoked) return result(unrevoked);
  const unfinished = outcomes.find((outcome) => !outcome?.ok || outcome.graceUntil !== undefined);
  if (unfinished?.ok) return result(unfinished);
  const hasSeenAll = outcomes.length > 0 && state.unaccounted.length === 0;
  if (!mayHold || (hasSeenAll && !unfinished)) return 'clean';
  const shown = unfinished ?? cause ?? failure(CONNECTION_FAILED, 'A former API server has not been seen');
  return result({ ...shown, isUnrevoked: unfinished?.isUnrevoked ?? true });
}

/**
 * A hash of the versions of everything on the hub that decides what a binding gives, apart from its Clusters and the
 * time. While the status has another hash, the members may still hold what an earlier version gave.
 */
function hashSources(stored: KubeObject, hub: State): string {
  const binding = inspectBinding(stored).object;
  const versionOf = (object: KubeObject | undefined): unknown => [object?.metadata.uid, object?.metadata.generation];
  const find = (kind: 'Team' | 'TeamRole', name: string): unknown =>
    versionOf(findUnlessDeleted(hub, kind, stored.metadata.namespace, name));
  // An annotation changes no generation.
  const { patterns, selector } = scopeOf(binding);
  const annotated = [patterns, selector, String(expiryOf(stored.metadata))];
  const teams = binding.teamRefs.map((team) => find('Team', team));
  return shortHash(JSON.stringify([versionOf(stored), annotated, find('TeamRole', binding.role), teams]), 16);
}

/**
 * `hashSources`, and then a hash each of the users that are locked and of the subjects that are revoked, if there are
 * any. They stand apart because few people may read locks and Guardrails, and the others must still be able to compare.
 */
export function sourceHashes(stored: KubeObject, hub: State, now: number): string[] {
  const grants = grantsOf(stored, hub, now);
  const revoked = (grants.mayBeRestricted ? selectedClusters(stored, hub) : []).flatMap((cluster) =>
    restrictionsOf(grants(cluster)).flatMap(({ effect, subject, violation }) =>
      effect === 'revoke' ? `${cluster.metadata.name} ${violation?.namespace} ${subjectKey(subject)}` : [],
    ),
  );
  const takenOut = [grants().locked?.map(subjectKey) ?? [], revoked].filter(({ length }) => length > 0);
  return [hashSources(stored, hub), ...takenOut.map((names) => shortHash(JSON.stringify(names.sort()), 16))];
}

export function describeGrace(until: number): string {
  return `until ${formatTime(until)}, in case a restore is under way (--restore-grace)`;
}

export interface BindingStatusOptions {
  hub: State;
  now: number;
  /** Whether the installed CRD keeps a field of the status. */
  keeps(field: string): boolean;
  /** Why the binding's finalizer cannot be added or removed. */
  obstacle?: Outcome | undefined;
}

/** The merge patch of the status, or `undefined` if the stored status says the same. */
export function nextBindingStatus(
  stored: StoredBinding,
  unsorted: ClusterResult[],
  { hub, now, keeps, obstacle }: BindingStatusOptions,
): JsonObject | undefined {
  const results = [...unsorted].sort((left, right) => compareText(left.cluster, right.cluster));
  const at = { generation: stored.metadata.generation, now };
  // The schema may not have been read yet, but a CRD that has kept one of the two fields keeps both.
  const keepsOurFields = keeps('observedSources') || stored.status?.observedSources !== undefined;
  const before = new Map(stored.status?.clusters?.map(({ clusterName, condition }) => [clusterName, condition]));
  const clusters = results.map((result) => ({
    clusterName: result.cluster,
    condition: nextCondition(before.get(result.cluster), 'RBACReady', entryOutcome(result, keepsOurFields), at),
  }));

  const grant = grantOn(stored, undefined, hub, now);
  // A binding that keeps its access while its request cannot be read keeps its status too.
  const isInPlace = results.length > 0 && results.every(({ isTarget, outcome }) => isTarget && outcome.ok);
  if (grant.cause?.reason === REQUEST_UNREADABLE && isInPlace && readyCondition(stored)?.status === 'True')
    return undefined;
  const ready = withGrace(readyOutcome(grant, results, obstacle), results);
  const changed = changedStatus(stored, { types: ['RBACReady', 'Ready'], outcome: ready, now, keeps });

  const pending = results.flatMap((result) => {
    const reason = revocationReason(result);
    return reason ? { clusterName: result.cluster, reason } : [];
  });
  if (keepsOurFields && !equivalent(pending, stored.status?.pendingRevocations))
    changed.pendingRevocations = pending.length > 0 ? pending : null;

  const hash = sourceHashes(stored, hub, now).join('.');
  const { statusConditions }: NonNullable<StoredBinding['status']> = { ...stored.status, ...changed };
  const conditions = [...(statusConditions?.conditions ?? [])];
  const withHash = keepsOurFields
    ? conditions.filter(({ type }) => type !== SOURCES_CONDITION)
    : withCondition(conditions, SOURCES_CONDITION, { ok: true, reason: 'Observed', message: hash }, at);
  if (!equivalent(withHash, conditions)) changed.statusConditions = { conditions: withHash };
  if (keepsOurFields && hash !== stored.status?.observedSources) changed.observedSources = hash;

  const sameClusters =
    clusters.length === before.size && clusters.every((entry) => entry.condition === before.get(entry.clusterName));
  return sameClusters && Object.keys(changed).length === 0 ? undefined : { ...changed, clusters };
}

export function recordsOnlySources({ status }: StoredBinding, { observedSources, ...rest }: JsonObject): boolean {
  return observedSources !== undefined && Object.keys(rest).length === 1 && equivalent(rest.clusters, status?.clusters);
}

function revocationReason({ outcome }: ClusterResult): RevocationReason | undefined {
  if (outcome.isUnrevoked) return REVOCATION_FAILED;
  return outcome.graceUntil === undefined ? undefined : RESTORE_GRACE;
}

function entryOutcome(result: ClusterResult, keepsRevocations: boolean): Outcome {
  const { outcome, isTarget, mayHold } = result;
  const shown =
    outcome.ok && outcome.graceUntil !== undefined && !isTarget
      ? failure(RESTORE_GRACE, `Its access stays ${describeGrace(outcome.graceUntil)}`)
      : outcome;
  const pending = revocationReason(result);
  if (pending) return keepsRevocations ? shown : { ...shown, message: REVOCATION_PREFIXES[pending] + shown.message };
  return shown.ok || mayHold ? shown : { ...shown, message: NOT_APPLIED + shown.message };
}

function withGrace(outcome: Outcome, results: ClusterResult[]): Outcome {
  const kept = results.filter((result) => result.outcome.graceUntil !== undefined);
  if (kept.length === 0) return outcome;
  const until = kept.reduce((latest, result) => Math.max(latest, result.outcome.graceUntil ?? 0), 0);
  return {
    ...outcome,
    message: `${outcome.message}. The access that it had on ${namesOf(kept)} stays ${describeGrace(until)}`,
  };
}

const namesOf = (results: ClusterResult[]): string => listNames(results.map(({ cluster }) => cluster));

function readyOutcome(
  { state, cause, missingTeams, binding, locked }: Grant,
  results: ClusterResult[],
  other: Outcome | undefined,
): Outcome {
  // A deleted binding must name the Clusters that hold it up, so that cause comes last.
  const obstacle = (cause?.reason === DELETING ? undefined : cause) ?? other;
  const isConnected = ({ outcome }: ClusterResult): boolean => outcome.reason !== CONNECTION_FAILED;

  // Access that should be gone and is not outranks every other reason, since those say that nothing is granted.
  const unrevoked = results.filter(({ outcome }) => outcome.isUnrevoked);
  const worst = unrevoked.find(isConnected) ?? unrevoked[0];
  if (worst)
    return failure(
      isConnected(worst) ? REVOCATION_FAILED : CONNECTION_FAILED,
      `Revocation is not complete on ${namesOf(unrevoked)}. On ${worst.cluster}: ${worst.outcome.message}${obstacle ? `. ${obstacle.message}` : ''}`,
    );
  if (obstacle) return obstacle;
  if (state !== 'denied' && !results.some(({ isTarget }) => isTarget))
    return failure('EmptyClusterList', 'No Cluster matches the selector');

  const teams = missingTeams.length > 0 ? `. These Teams do not exist: ${listNames(missingTeams, 50)}` : '';
  const failed = results.filter(({ outcome }) => !outcome.ok);
  const [heldBack] = failed.every(({ outcome }) => outcome.isHeldBack) ? failed : [];
  if (heldBack)
    return failure(
      heldBack.outcome.reason,
      `Held back on ${namesOf(failed)}. On ${heldBack.cluster}: ${heldBack.outcome.message}${teams}`,
    );
  const refused = failed.find((result) => isConnected(result) && !result.outcome.isHeldBack);
  if (refused)
    return failure(
      RECONCILE_FAILED,
      `Failed on ${namesOf(failed)}. On ${refused.cluster}: ${refused.outcome.message}${teams}`,
    );
  if (failed.length > 0) return failure(CONNECTION_FAILED, `Cannot reach ${namesOf(failed)}${teams}`);
  const violating = results.filter(({ outcome }) => outcome.reason === GUARDRAIL_VIOLATED);
  const notes = [
    teams,
    locked && `. These users are locked, and left out: ${listNames(locked.map(({ name = '' }) => name))}`,
    violating[0] &&
      `. It violates a Guardrail on ${namesOf(violating)}. On ${violating[0].cluster}: ${violating[0].outcome.message}`,
    describeTypos(binding),
  ];
  return cause ?? { ...RECONCILED, message: `Applied on every selected Cluster${notes.filter(Boolean).join('')}` };
}

function describeTypos({ metadata, namespaces }: Binding): string {
  const expiry = misspeltKey(metadata, EXPIRES_AT);
  const selector = namespaces.some(isPattern) && misspeltKey(metadata, NAMESPACE_SELECTOR);
  return (
    (expiry ? `. It never expires: Rolegate ignores ${expiry}` : '') +
    (selector ? `. Its patterns match nothing until ${selector} is corrected` : '')
  );
}
