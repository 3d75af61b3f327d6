import { inspectBinding } from '../greenhouse/binding-rules.js';
import { hasFailedRevocation, type StoredBinding } from '../greenhouse/binding-status.js';
import { isBeingDeleted, type KubeObject } from '../kubernetes/object.js';
import { failure, type Outcome, readyCondition, withCondition } from '../kubernetes/status.js';
import { clip, listNames } from '../values/text.js';
import { formatTime } from '../values/time.js';
import { clustersOf, grantName } from './bindings.js';
import { describeOutlasting, type OutlastingBinding } from './outlasting.js';
import { isFinal, type Judgement } from './phase.js';
import { type RequestStatus, type StoredRequest, specOf, statusOf } from './request.js';

/** What is known of a request's access on its Clusters. */
export interface Evidence {
  /** The request's TeamRoleBindings on the hub. */
  bindings: StoredBinding[];
  /** Why one of them could not be created. */
  refusal?: string | undefined;
  /** For a Cluster whose binding is gone. `deleted` means that there is no Cluster left to ask. */
  stateOn(cluster: string): 'clean' | 'unknown' | 'deleted';
  /** The Cluster is seen to give nobody anything for the request, though objects of it may have yet to go. */
  grantsNothingOn?(cluster: string): boolean;
  /** Access that was granted on the Cluster up to this time may be on a server that Rolegate has given up on. */
  leftBehindAt?(cluster: string): number | undefined;
  /** For a Cluster from which the access is gone. Absent until its bindings have been searched. */
  outlastingOn(cluster: string): OutlastingBinding[] | undefined;
}

const REVOKED = 'Revoked';
const NEVER_GRANTED = 'NeverGranted';
const CLUSTER_GONE = 'ClusterGone';
const LEFT_BEHIND = 'AccessLeftBehind';

/** The record is complete: nothing more will happen to the request, or be learnt about it. */
export function isSettled(request: StoredRequest): boolean {
  const reason = readyCondition(request)?.reason ?? '';
  return isFinal(statusOf(request).phase) && [REVOKED, NEVER_GRANTED, CLUSTER_GONE, LEFT_BEHIND].includes(reason);
}

const clusterOf = (binding: KubeObject): string => inspectBinding(binding).object.clusterName ?? '';
const isInPlace = (binding: KubeObject): boolean =>
  !isBeingDeleted(binding) && readyCondition(binding)?.status === 'True';

function grantOutcome(request: StoredRequest, { bindings, refusal }: Evidence): Outcome {
  const clusters = clustersOf(request);
  const served = new Set(bindings.filter(isInPlace).map(clusterOf));
  const waiting = clusters.filter((cluster) => !served.has(cluster));
  if (waiting.length === 0)
    return { ok: true, reason: 'Granted', message: `The access is in place on ${listNames(clusters)}` };
  const lead = `The access is not in place on ${listNames(waiting)}`;
  if (refusal) return failure('GrantRefused', `${lead}: ${refusal}`);
  const trouble = bindings.map(readyCondition).find((ready) => ready?.status === 'False');
  return trouble ? failure(trouble.reason ?? '', `${lead}: ${trouble.message}`) : failure('Granting', `${lead} yet`);
}

/** An earlier request of the same name may have left bindings too. */
function ownBindings(request: StoredRequest, { bindings }: Evidence): StoredBinding[] {
  return bindings.filter((binding) => binding.metadata.name === grantName(request, clusterOf(binding)));
}

/** The Clusters of an ended request on which its access is in this state. */
export function clustersWhere(
  request: StoredRequest,
  wanted: ReturnType<Evidence['stateOn']>,
  evidence: Evidence,
): string[] {
  const bound = new Set(ownBindings(request, evidence).map(clusterOf));
  const stateOn = (cluster: string): string =>
    evidence.grantsNothingOn?.(cluster) ? 'clean' : bound.has(cluster) ? 'unknown' : evidence.stateOn(cluster);
  return clustersOf(request).filter((cluster) => stateOn(cluster) === wanted);
}

/** What the status has stays for a Cluster that this process has not searched. */
function outlastingBindings(request: StoredRequest, { outlastingOn }: Evidence): OutlastingBinding[] {
  const recorded = statusOf(request).outlastingBindings ?? [];
  return clustersOf(request).flatMap(
    (name) => outlastingOn(name) ?? recorded.filter(({ cluster }) => cluster === name),
  );
}

function revocationOutcome(request: StoredRequest, startedAt: number, evidence: Evidence): Outcome {
  const { bindings, leftBehindAt, outlastingOn } = evidence;
  const where = (wanted: ReturnType<Evidence['stateOn']>): string[] => clustersWhere(request, wanted, evidence);
  if (where('unknown').length > 0) {
    const cause = bindings.filter(hasFailedRevocation).map(readyCondition)[0]?.message;
    const lead = `The access may still be there on ${listNames(where('unknown'))}`;
    return failure('RevocationPending', cause ? `${lead}. ${cause}` : lead);
  }
  const unsearched = where('clean').filter((cluster) => !outlastingOn(cluster));
  if (unsearched.length > 0)
    return failure(
      'RevocationPending',
      `The bindings on ${listNames(unsearched)} have yet to be searched for the requester`,
    );
  const left = clustersOf(request).filter((cluster) => (leftBehindAt?.(cluster) ?? 0) >= startedAt);
  if (left.length > 0)
    return failure(
      LEFT_BEHIND,
      `The access may have been left on a former API server of ${listNames(left)}; an AccessLeftBehind Event says what to remove`,
    );
  const gone = outlastingBindings(request, evidence).length > 0 ? "The request's own access" : 'The access';
  if (where('deleted').length === 0) return failure(REVOKED, `${gone} is gone from every Cluster`);
  const advice = 'if it could not be cleaned, an AccessLeftBehind Event said so';
  return failure(CLUSTER_GONE, `Cluster ${listNames(where('deleted'))} was deleted; ${advice}`);
}

function readiness(
  request: StoredRequest,
  { phase, reason, message, startedAt }: Judgement,
  evidence: Evidence,
): Outcome {
  if (phase === 'Pending') return failure(reason, message);
  if (phase === 'Active') return grantOutcome(request, evidence);
  if (startedAt !== undefined) return revocationOutcome(request, startedAt, evidence);
  return failure(NEVER_GRANTED, reason === 'Restored' ? 'This copy has granted nothing' : 'Nothing was granted');
}

/** The status that a request should have. */
export function recordFor(request: StoredRequest, judgement: Judgement, all: Evidence, now: number): RequestStatus {
  const { conditions = [], grantedAt, revokedAt } = statusOf(request);
  const { phase, reason, message, approvals, lockedApprovals, startedAt, expiresAt, endedAt, endedBy } = judgement;
  const { generation } = request.metadata;
  const bindings = ownBindings(request, all);
  const outcome = readiness(request, judgement, { ...all, bindings });
  const outlasting = outlastingBindings(request, all);
  // This comes first, since a long message is cut short.
  const warning = outlasting[0] ? `${describeOutlasting(outlasting, specOf(request).terms?.username ?? '')}. ` : '';
  const time = (at: number | undefined): string | undefined => (at === undefined ? undefined : formatTime(at));
  const hasBeenGranted = bindings.some((binding) => readyCondition(binding)?.status === 'True');
  return {
    phase,
    reason,
    message,
    approvals: approvals.map(({ name, at }) => ({ name, time: formatTime(at) })),
    lockedApprovals: lockedApprovals?.length ? lockedApprovals : undefined,
    startedAt: time(startedAt),
    heldSince: time(judgement.heldSince),
    expiresAt: time(expiresAt),
    grantedAt: grantedAt ?? time(hasBeenGranted ? now : undefined),
    endedAt: time(endedAt),
    endedBy,
    revokedAt: revokedAt ?? time(outcome.reason === REVOKED ? now : undefined),
    outlastingBindings: outlasting[0] && outlasting,
    observedGeneration: generation,
    conditions: withCondition(
      [...conditions],
      'Ready',
      { ...outcome, message: clip(warning + outcome.message, 2000) },
      { generation, now },
    ),
  };
}
