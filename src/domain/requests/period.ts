import { parseTime } from '../values/time.js';
import { clustersOf } from './bindings.js';
import { describeOutlasting } from './outlasting.js';
import { createdAt, isFinal } from './phase.js';
import { type StoredRequest, specOf, statusOf } from './request.js';

// The requests of a period, as an auditor gets them.

/** The requests that were open, or may have given access, at some time in the period. The oldest comes first. */
export function requestsIn(
  requests: Iterable<StoredRequest>,
  { since = 0, until = Number.POSITIVE_INFINITY }: { since?: number | undefined; until?: number | undefined },
): StoredRequest[] {
  const isOver = (request: StoredRequest): boolean => {
    const { phase, startedAt, endedAt, revokedAt } = statusOf(request);
    return isFinal(phase) && parseTime((startedAt === undefined ? endedAt : revokedAt) ?? '') < since;
  };
  return [...requests]
    .filter((request) => askedAt(request) <= until && !isOver(request))
    .sort((left, right) => askedAt(left) - askedAt(right));
}

/** A restored request is younger than its stamp. */
const askedAt = (request: StoredRequest): number =>
  parseTime(specOf(request).requester?.time ?? '') || createdAt(request);

/** The keys are the columns of the CSV. */
export function requestRow(request: StoredRequest) {
  const [spec, status] = [specOf(request), statusOf(request)];
  const { outlastingBindings } = status;
  return {
    organization: request.metadata.namespace,
    name: request.metadata.name,
    requester: spec.requester?.name,
    approvers: status.approvals?.map(({ name }) => name).join(', '),
    reason: spec.reason,
    policy: spec.policy,
    role: spec.terms?.teamRoleRef,
    clusters: clustersOf(request).join(', '),
    namespaces: spec.namespaces?.join(', '),
    duration: spec.duration,
    phase: status.phase,
    asked_at: spec.requester?.time ?? request.metadata.creationTimestamp,
    started_at: status.startedAt,
    granted_at: status.grantedAt,
    ended_at: status.endedAt,
    ended_by: status.endedBy,
    revoked_at: status.revokedAt,
    extends: spec.extends,
    outlasting: outlastingBindings && describeOutlasting(outlastingBindings, spec.terms?.username ?? ''),
  } satisfies Record<string, string | undefined>;
}

export type RequestRow = ReturnType<typeof requestRow>;
