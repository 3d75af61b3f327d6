import { EXPIRES_AT, expiryOf } from '../admission/our-keys.js';
import type { Inspected } from '../admission/rule.js';
import { type Binding, placesOf, selectsCluster } from '../greenhouse/binding.js';
import { inspectBinding } from '../greenhouse/binding-rules.js';
import { RECONCILE_FAILED } from '../greenhouse/binding-status.js';
import { inspectTeamRole, type TeamRole } from '../greenhouse/team-role.js';
import type { MemberRoles } from '../guardrails/role-rules.js';
import { bindingsOfRole, collectableBy, rulesBeside, takesFromOthers } from '../guardrails/role-rules.js';
import { isViolatedThroughout } from '../guardrails/violation.js';
import { isBeingDeleted, type KubeObject, withMetadata } from '../kubernetes/object.js';
import { REQUEST_TYPES } from '../kubernetes/resource-types.js';
import { findUnlessDeleted, type State } from '../kubernetes/state.js';
import { failure, type Outcome } from '../kubernetes/status.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { group, type Subject, uniqueSubjects, user } from '../rbac/subject.js';
import { isCertainlyUnbacked, requestNamedBy, whyUnbacked } from '../requests/bindings.js';
import { memoized } from '../values/collections.js';
import { describeFault } from '../values/fault.js';
import { isBlank, listNames, quote } from '../values/text.js';
import {
  guardrailsAllow,
  nobodyIsLocked,
  type Restriction,
  type Restrictions,
  type SubjectLimits,
} from './restrictions.js';

// The one answer to what a TeamRoleBinding grants. The controllers write from it, and every review reads from it.

interface GrantBase {
  organization: string;
  name: string;
  binding: Binding;
  /** The groups of its Teams, and those of its users who are not locked. */
  subjects: Subject[];
  missingTeams: string[];
}

/** What one TeamRoleBinding gives on one Cluster at one moment. */
export type Grant = GrantBase &
  SubjectLimits &
  (
    | { state: 'active'; role: TeamRole; cause?: undefined }
    /** It keeps no more than it already has on the member, and gains nothing. */
    | { state: 'frozen'; role: TeamRole; cause: Outcome }
    /** With `lacksSources`, nothing is against it but that its TeamRole or its Teams are missing. */
    | { state: 'denied'; role?: undefined; cause: Outcome; lacksSources: boolean }
  );

/** Why a check does not let a grant be active. The reason and the message go into the binding's status. */
interface Objection {
  state: 'frozen' | 'denied';
  cause: Outcome;
}

interface CheckInput extends GrantBase {
  stored: KubeObject;
  role: Inspected<TeamRole> | undefined;
  hub: State;
  now: number;
}

type Answer = Objection | SubjectLimits;

/** `member` has the ClusterRoles that are really there, where those are known. */
type ClusterCheck = (cluster: KubeObject, member: MemberRoles | undefined) => Answer | undefined;

/** A check whose answer differs between Clusters returns a function, which is then asked about each of them. */
type Check = (input: CheckInput) => Answer | ClusterCheck | undefined;

export const DELETING = 'Deleting';
export const REQUEST_UNREADABLE = 'RequestUnreadable';
const MISSING_SOURCE = ['TeamRoleNotFound', 'TeamNotFound'];

const deny = (reason: string, message: string): Objection => ({ state: 'denied', cause: failure(reason, message) });
const freeze = (reason: string, message: string): Objection => ({ state: 'frozen', cause: failure(reason, message) });

const isNotDeleted: Check = ({ stored }) =>
  isBeingDeleted(stored) ? deny(DELETING, 'The binding is being deleted') : undefined;

/** A mistake in an edit takes nothing away by itself. */
const isValid = ({ stored }: CheckInput): Objection | undefined => {
  const { fault } = inspectBinding(stored);
  return fault && freeze(RECONCILE_FAILED, `The binding is invalid and gains nothing: ${describeFault(fault)}`);
};

/**
 * A binding that stands for an AccessRequest is compared with that request each time, so a copy that was restored,
 * forged or edited never grants anything. While the request cannot be read, the binding is frozen until it expires.
 */
const requestIsActive: Check = ({ stored, name, hub, now }) => {
  // A review asks what an AccessPolicy would grant as if it were a binding, and a policy's name refers to no request.
  const request = stored.kind === 'AccessPolicy' ? undefined : requestNamedBy(name);
  if (request === undefined) return undefined;
  const [unreadable] = REQUEST_TYPES.flatMap((type) => hub.whyUnreadable?.(type) ?? []);
  if (unreadable === undefined) {
    const gap = whyUnbacked(stored, request, hub, now);
    return gap === undefined ? undefined : deny('RequestNotActive', gap);
  }
  return isCertainlyUnbacked(stored, request, hub, now)
    ? deny('RequestNotActive', `AccessRequest ${request} is not active`)
    : freeze(
        REQUEST_UNREADABLE,
        `Its request cannot be checked, so it keeps what it has and gains nothing: ${unreadable}`,
      );
};

const hasNotExpired: Check = ({ stored, now }) => {
  const expiry = expiryOf(stored.metadata);
  if (Number.isNaN(expiry)) return deny('Expired', `${EXPIRES_AT} is unreadable, which counts as passed`);
  return expiry <= now ? deny('Expired', `The binding expired at ${new Date(expiry).toISOString()}`) : undefined;
};

const missingRole = ({ role }: Binding): Objection =>
  deny('TeamRoleNotFound', `TeamRole ${quote(role, 253)} does not exist`);

const roleIsUsable: Check = (input) => {
  const { binding, role } = input;
  const blankRoleObjection = isBlank(binding.role) && isValid(input);
  if (!role) return blankRoleObjection ? { ...blankRoleObjection, state: 'denied' } : missingRole(binding);
  const { fault } = role;
  return (
    fault &&
    deny(
      RECONCILE_FAILED,
      `TeamRole ${quote(binding.role, 253)} is invalid and grants nothing: ${describeFault(fault)}`,
    )
  );
};

const someTeamExists: Check = ({ binding, missingTeams }) =>
  missingTeams.length > 0 && missingTeams.length === binding.teamRefs.length
    ? deny('TeamNotFound', `No named Team exists: ${listNames(missingTeams, 50)}`)
    : undefined;

const clusterIsSelected: Check =
  ({ binding }) =>
  (cluster) => {
    if (isBeingDeleted(cluster)) return deny(DELETING, 'The Cluster is being removed');
    return selectsCluster(binding, cluster)
      ? undefined
      : deny('NotSelected', 'The binding no longer selects the Cluster');
  };

const keepsGuardrails: Check = (input) => guardrailsAllow(input, () => placementTest(input.hub, input.now));

/** Everything that a grant must pass. The first denial decides, and without one, the first check that freezes it. */
const CHECKS: readonly Check[] = [
  isNotDeleted,
  isValid,
  requestIsActive,
  hasNotExpired,
  roleIsUsable,
  someTeamExists,
  clusterIsSelected,
  nobodyIsLocked,
  keepsGuardrails,
];

/**
 * What a binding grants on a Cluster. Without a Cluster, the result has passed only the checks that are the same
 * everywhere, which is what the binding's `Ready` condition reports.
 */
export function grantOn(stored: KubeObject, cluster: KubeObject | undefined, hub: State, now: number): Grant {
  return grantsOf(stored, hub, now)(cluster);
}

export interface Grants {
  (cluster?: KubeObject, member?: MemberRoles): Grant;
  /** False if no Guardrail can have anything against the grant, on any Cluster. */
  mayBeRestricted: boolean;
}

/** `grantOn` for many Clusters. Those that no check tells apart get the very same object. */
export function grantsOf(stored: KubeObject, hub: State, now: number): Grants {
  const input = resolveReferences(stored, hub, now);
  const answers: Answer[] = [];
  const clusterChecks = new Map<Check, ClusterCheck>();
  for (const check of CHECKS) {
    const answer = check(input);
    if (typeof answer === 'function') clusterChecks.set(check, answer);
    else if (answer) answers.push(answer);
  }
  const everywhere = decide(input, answers);
  const checks = [...clusterChecks.values()];
  const grants = (cluster?: KubeObject, member?: MemberRoles): Grant => {
    const local = checks.map((check) => cluster && check(cluster, member)).filter((answer) => answer !== undefined);
    return local.length === 0 ? everywhere : decide(input, [...answers, ...local]);
  };
  grants.mayBeRestricted = clusterChecks.has(keepsGuardrails);
  return grants;
}

function decide(input: CheckInput, answers: Answer[]): Grant {
  const objections = answers.filter((answer) => 'state' in answer);
  const limits = answers.filter((answer): answer is SubjectLimits => !('state' in answer));
  const grant = decideForAll(input, objections);
  if (limits.length === 0) return grant;
  const locked = new Set(limits.flatMap((limit) => limit.locked ?? []));
  const restricting = grant.state === 'denied' ? [] : limits.flatMap(({ restrictionsIn }) => restrictionsIn ?? []);
  const restrictionsIn: Restrictions = (namespace, at) =>
    restricting.flatMap((restrictions) => restrictions(namespace, at)).filter(({ subject }) => !locked.has(subject));
  return {
    ...grant,
    subjects: grant.subjects.filter((subject) => !locked.has(subject)),
    ...(locked.size > 0 && { locked: [...locked] }),
    ...(restricting.length > 0 && { restrictionsIn }),
  };
}

/** The restrictions of a grant in all the places that its binding lists. */
export function restrictionsOf({ binding, restrictionsIn }: Grant, at?: number): Restriction[] {
  return restrictionsIn ? placesOf(binding).flatMap(({ namespace }) => restrictionsIn(namespace, at)) : [];
}

/** The subjects that a grant has in a namespace or a pattern, or without one on the whole cluster. */
export function subjectsIn({ subjects, restrictionsIn }: Grant, namespace: string | undefined): Subject[] {
  const revoked = restrictionsIn?.(namespace).flatMap(({ subject, effect }) => (effect === 'revoke' ? subject : []));
  const gone = new Set(revoked);
  return gone.size > 0 ? subjects.filter((subject) => !gone.has(subject)) : subjects;
}

/** Whether one of these restrictions meets every subject of the grant, wherever it applies. */
export function isEveryHolder({ binding, subjects, restrictionsIn }: Grant, effects: Restriction['effect'][]): boolean {
  return (
    restrictionsIn !== undefined &&
    placesOf(binding).every(({ namespace }) => {
      const met = restrictionsIn(namespace).flatMap(({ subject, effect, violation }) =>
        effects.includes(effect) && (!violation || isViolatedThroughout(violation)) ? subject : [],
      );
      const all = new Set(met);
      return all.size > 0 && subjects.every((subject) => all.has(subject));
    })
  );
}

/**
 * Makes a test of whether some binding puts a TeamRole on a Cluster, where other roles can then collect it. A binding
 * from which a Guardrail has taken every subject puts nothing there.
 */
function placementTest(hub: State, now: number): (role: TeamRole, cluster: KubeObject) => boolean {
  const testsOf = memoized((role: TeamRole) =>
    bindingsOfRole(hub, role.metadata?.namespace ?? '', role.metadata?.name ?? '').map((stored) => {
      // The grant of a role that collects others would ask this test again, perhaps in a circle.
      if (takesFromOthers(role)) return (cluster: KubeObject) => selectsCluster(inspectBinding(stored).object, cluster);
      const grants = grantsOf(stored, hub, now);
      return (cluster: KubeObject) => {
        const grant = grants(cluster);
        return grant.state !== 'denied' && !isEveryHolder(grant, ['revoke']);
      };
    }),
  );
  return (role, cluster) => testsOf(role).some((puts) => puts(cluster));
}

/** Makes a function that gives the rules which the hub declares for a TeamRole on each Cluster. */
export function declaredRules(role: TeamRole, hub: State, now: number): (cluster: KubeObject) => PolicyRule[] {
  const [parts, isPlacedOn] = [collectableBy(role, hub), placementTest(hub, now)];
  return (cluster) =>
    rulesBeside(
      role,
      parts.filter((part) => isPlacedOn(part, cluster)),
    );
}

function decideForAll(input: CheckInput, objections: Objection[]): Grant {
  const { organization, name, binding, subjects, missingTeams, role } = input;
  const denials = objections.filter(({ state }) => state === 'denied');
  if (!role || denials.length > 0) {
    const lacksSources = denials.every(({ cause }) => MISSING_SOURCE.includes(cause.reason));
    const { cause } = denials[0] ?? missingRole(binding);
    return { organization, name, binding, subjects, missingTeams, state: 'denied', cause, lacksSources };
  }
  const active: Grant = { organization, name, binding, subjects, missingTeams, state: 'active', role: role.object };
  return objections[0] ? { ...active, state: 'frozen', cause: objections[0].cause } : active;
}

/**
 * A Cluster as if it were not being deleted. Whether its members are cleaned or handed over to a duplicate is for its
 * state machine to say, so the member controllers take nothing away for the deletion alone.
 */
export function ignoringDeletion(cluster: KubeObject): KubeObject {
  return withMetadata(cluster, { deletionTimestamp: undefined });
}

/** The grant, frozen for a cause that only its caller knows. One that is not active stays as it is. */
export function frozen(grant: Grant, message: string): Grant {
  return grant.state === 'active' ? { ...grant, state: 'frozen', cause: failure(RECONCILE_FAILED, message) } : grant;
}

function resolveReferences(stored: KubeObject, hub: State, now: number): CheckInput {
  const { namespace: organization = '', name } = stored.metadata;
  const binding = inspectBinding(stored).object;
  const missingTeams: string[] = [];
  const subjects: Subject[] = [];
  for (const teamName of binding.teamRefs) {
    const team = findUnlessDeleted(hub, 'Team', organization, teamName);
    if (team) subjects.push(group(team.spec?.mappedIdPGroup ?? ''));
    else missingTeams.push(teamName);
  }
  for (const username of binding.usernames) subjects.push(user(username));
  const named = subjects.filter((subject) => !isBlank(subject.name));
  const storedRole = findUnlessDeleted(hub, 'TeamRole', organization, binding.role);
  const role = storedRole && inspectTeamRole(storedRole);
  return { organization, name, binding, subjects: uniqueSubjects(named), missingTeams, stored, role, hub, now };
}
