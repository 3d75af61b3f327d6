import * as z from 'zod';
import { keysAreSpeltRight } from '../admission/our-keys.js';
import {
  type AdmittedKind,
  type Caller,
  type ContentRule,
  type Gate,
  type ImmutabilityRule,
  inspectorOf,
  type Occasion,
  type Permission,
} from '../admission/rule.js';
import { DNS_LABEL_HINT, isDnsLabel, isObjectName } from '../kubernetes/names.js';
import { type DeepReadonly, objectSchema, type Parsed } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { STANDARD_STATUS } from '../kubernetes/status.js';
import type { Report } from '../values/fault.js';
import { equivalent } from '../values/json.js';
import { LIMITS } from '../values/limits.js';
import { readerOf } from '../values/shape.js';
import { isBlank, quote } from '../values/text.js';
import { checkDuration, formatTime, MINUTE, parseTime } from '../values/time.js';

/** A stamp says who created a request or a decision, and when. The mutating webhook writes it. */
export const stampSchema = z.object({
  name: z.string().optional().describe('The user name on the hub.'),
  groups: z.array(z.string()).optional().describe('The groups that the user had then.'),
  time: z.string().optional().describe('When the user sent this object.'),
});

type Stamp = z.infer<typeof stampSchema>;

/** How far a stamp may be from its object's creation: the longest API request. The chart's policy has the same. */
const STAMP_TOLERANCE = MINUTE;

export function stampOf({ name, groups }: Caller, now: number): Stamp {
  return { name, groups: [...groups], time: formatTime(now) };
}

export function callerIn(stamp: DeepReadonly<Stamp> | undefined): Caller {
  return { name: stamp?.name ?? '', groups: stamp?.groups ?? [] };
}

/** False for an object that was created long after its stamp, as from a backup. */
export function isFresh(stamp: DeepReadonly<Stamp> | undefined, createdAt: number): boolean {
  return Math.abs(createdAt - parseTime(stamp?.time ?? '')) <= STAMP_TOLERANCE;
}

/** A name by which to compare people. Identity providers differ on case, and one person must not count twice. */
export function personOf({ name }: Caller): string {
  return name.toLowerCase();
}

/** The caller, if the stamp is theirs and of this moment. */
export function stampedCaller(stamp: DeepReadonly<Stamp> | undefined, { caller, now }: Occasion): Caller | undefined {
  const isTheirs = caller?.name && equivalent(callerIn(stamp), { name: caller.name, groups: caller.groups });
  return isTheirs && isFresh(stamp, now) ? caller : undefined;
}

/**
 * Refuses a new object whose stamp is not the caller's own and recent. An old stamp, as in a restore, grants nothing
 * but is a record, so it is allowed to those who may write the status of requests.
 */
export function stampGate(
  stamp: Stamp | undefined,
  field: string,
  namespace: string | undefined,
  occasion: Occasion,
): Gate | undefined {
  if (!occasion.caller || stampedCaller(stamp, occasion)) return undefined;
  if (!stamp) return { objection: () => `${field} was not filled in; Rolegate's mutating webhook must be installed` };
  if (parseTime(stamp.time ?? '') < occasion.now - STAMP_TOLERANCE) {
    const unless: Permission = { verb: 'patch', type: TYPES.AccessRequest, subresource: 'status', namespace };
    return { objection: () => `restoring an object with an old ${field}`, unless };
  }
  const who = quote(occasion.caller.name);
  return {
    objection: () => `${field} must be the caller, ${who}, with the groups and the time of this call; leave it out`,
  };
}

export function specIsFixed(id: string, advice: string): ImmutabilityRule<{ spec?: unknown }> {
  return {
    id,
    check({ spec }, old, report) {
      if (!equivalent(spec, old.spec)) report('spec', `this is a record and never changes; ${advice}`);
    },
  };
}

const text = z.string().optional();

const termsSchema = z.object({
  policyUID: text.describe('The UID of the policy. A later policy of the same name does not cover this request.'),
  teamRoleRef: text.describe('The TeamRole that is asked for.'),
  username: text.describe("The requester's name on the members."),
});

const schema = objectSchema(
  'Asks for the role of an AccessPolicy for a limited time. It never changes, and stays as the record.',
  z
    .object({
      policy: text.describe('The AccessPolicy, in the same namespace.'),
      clusters: z.array(z.string()).optional().describe('The Clusters on which the role is needed.'),
      namespaces: z.array(z.string()).optional().describe('The namespaces. With none, it is the whole cluster.'),
      duration: text.describe('For how long, from the last approval, such as 30m.'),
      reason: text.describe('Why the access is needed. Everyone in the organization can read it.'),
      extends: text.describe('An active request for the same access, which ends once this one has taken over.'),
      requester: stampSchema.optional().describe('Who asks. Rolegate fills it in.'),
      terms: termsSchema.optional().describe('What the policy offered at that moment. Rolegate fills it in.'),
    })
    .describe('What is asked for, and why.'),
);

const statusSchema = z
  .object({
    ...STANDARD_STATUS,
    phase: text.describe('Pending, Active, Denied, Ended or Expired. The last three are final.'),
    reason: text.describe('The cause of the phase, as one word for programs.'),
    message: text.describe('The cause of the phase, for people.'),
    approvals: z
      .array(z.object({ name: text.describe('Who approved.'), time: text.describe('When they did.') }))
      .optional()
      .describe('The approvals that counted.'),
    lockedApprovals: z
      .array(z.object({ name: text.describe('Who approved.'), decision: text.describe('The UID of their decision.') }))
      .optional()
      .describe('The approvals that an AccessLock has ended. They do not count again when it is removed.'),
    startedAt: text.describe('When the clock started, at the last approval.'),
    heldSince: text.describe('For an extension: when the first of the requests that it extends started.'),
    expiresAt: text.describe('When the time runs out: for the access, or before that for a decision.'),
    grantedAt: text.describe('When the access was first seen in place on a Cluster.'),
    endedAt: text.describe('When the phase became final.'),
    endedBy: text.describe('Who denied or ended the request.'),
    revokedAt: text.describe('When the access was seen to be gone from every Cluster.'),
    outlastingBindings: z
      .array(
        z.object({
          cluster: text.describe('The Cluster.'),
          kind: text.describe('RoleBinding or ClusterRoleBinding.'),
          namespace: text.describe('The namespace of a RoleBinding.'),
          name: text.describe('Its name.'),
          role: text.describe('The name of its role.'),
          group: text.describe("The requester's group, if the binding names only that."),
        }),
      )
      .optional()
      .describe(
        'The bindings that were made during the request, and that still named the requester when it had ended.',
      ),
    unannounced: z
      .array(
        z.object({
          phase: text.describe('The new phase.'),
          reason: text.describe('Its reason.'),
          message: text.describe('Its message.'),
        }),
      )
      .optional()
      .describe('The changes of phase that have yet to be logged and sent to the receiver of notifications.'),
  })
  .describe('How the request stands. Ready means that the access is in place.');

export type AccessRequest = z.infer<typeof schema>;
export type RequestStatus = z.infer<typeof statusSchema>;
export type Terms = z.infer<typeof termsSchema>;

/** The length of the longest generated name. The names of a request's bindings start with its name, and add to it. */
const LONGEST_NAME = 63;

export function checkLength(value: string | undefined, field: string, report: Report): void {
  if ((value?.length ?? 0) > LIMITS.reasonLength) report(field, `keep it within ${LIMITS.reasonLength} characters`);
}

const isComplete: ContentRule<AccessRequest> = {
  id: 'request-fields',
  check({ metadata, spec: { policy = '', duration = '', reason, extends: extended } = {} }, report) {
    if ((metadata?.name?.length ?? 0) > LONGEST_NAME)
      report('metadata.name', `keep the name within ${LONGEST_NAME} characters`);
    if (!isObjectName(policy)) report('spec.policy', 'name an AccessPolicy in the same namespace');
    if (extended !== undefined && (!isObjectName(extended) || extended === metadata?.name))
      report('spec.extends', 'name another AccessRequest in the same namespace, or remove the field');
    checkDuration(duration, 'spec.duration', report);
    if (isBlank(reason)) report('spec.reason', 'say why you need the access');
    checkLength(reason, 'spec.reason', report);
  },
};

const placesAreNamed: ContentRule<AccessRequest> = {
  id: 'request-places',
  check({ spec: { clusters = [], namespaces = [] } = {} }, report) {
    if (clusters.length === 0 || clusters.length > LIMITS.clustersPerRequest)
      report('spec.clusters', `list from 1 to ${LIMITS.clustersPerRequest} Clusters`);
    if (namespaces.length > LIMITS.namespacesPerRequest)
      report('spec.namespaces', `list at most ${LIMITS.namespacesPerRequest} namespaces`);
    clusters.forEach((name, index) => {
      if (!isObjectName(name)) report(`spec.clusters[${index}]`, `${quote(name)} is not the name of a Cluster`, name);
    });
    namespaces.forEach((name, index) => {
      if (isDnsLabel(name)) return;
      report(`spec.namespaces[${index}]`, `${quote(name)} is not a namespace name; ${DNS_LABEL_HINT}`, name);
    });
  },
};

/** What can be said of a request without looking at anything else. */
export const bareRequestKind: AdmittedKind<AccessRequest> = {
  type: TYPES.AccessRequest,
  schema,
  read: readerOf(schema),
  status: statusSchema,
  content: [isComplete, placesAreNamed, keysAreSpeltRight],
  ifInvalid: () => 'an invalid request ends at once',
};

export const inspectRequest = inspectorOf(bareRequestKind);

export type StoredRequest = Parsed<AccessRequest, RequestStatus>;

export const specOf = ({ spec }: StoredRequest): NonNullable<StoredRequest['spec']> => spec ?? {};
export const statusOf = ({ status }: StoredRequest): NonNullable<StoredRequest['status']> => status ?? {};
