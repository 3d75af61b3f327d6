import { EXPIRES_AT, expiryOf } from '../admission/our-keys.js';
import type { Inspected } from '../admission/rule.js';
import { type Binding, selectsCluster } from '../greenhouse/binding.js';
import { inspectBinding } from '../greenhouse/binding-rules.js';
import { RECONCILE_FAILED } from '../greenhouse/binding-status.js';
import { inspectTeamRole, type TeamRole } from '../greenhouse/team-role.js';
import { isBeingDeleted, type KubeObject, withMetadata } from '../kubernetes/object.js';
import { REQUEST_TYPES } from '../kubernetes/resource-types.js';
import { findUnlessDeleted, type State } from '../kubernetes/state.js';
import { failure, type Outcome } from '../kubernetes/status.js';
import { group, type Subject, uniqueSubjects, user } from '../rbac/subject.js';
import { isCertainlyUnbacked, requestNamedBy, whyUnbacked } from '../requests/bindings.js';
import { describeFault } from '../values/fault.js';
import { isBlank, listNames, quote } from '../values/text.js';

// The one answer to what a TeamRoleBinding grants. The controllers write from it, and every review reads from it.

interface GrantBase {
  organization: string;
  name: string;
  binding: Binding;
  /** The groups of its Teams, and its users. */
  subjects: Subject[];
  missingTeams: string[];
}

/** What one TeamRoleBinding gives on one Cluster at one moment. */
export type Grant = GrantBase &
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

type ClusterCheck = (cluster: KubeObject) => Objection | undefined;

/** A check whose answer differs between Clusters returns a function, which is then asked about each of them. */
type Check = (input: CheckInput) => Objection | ClusterCheck | undefined;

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

/** Everything that a grant must pass. The first denial decides, and without one, the first check that freezes it. */
const CHECKS: readonly Check[] = [
  isNotDeleted,
  isValid,
  requestIsActive,
  hasNotExpired,
  roleIsUsable,
  someTeamExists,
  clusterIsSelected,
];

/**
 * What a binding grants on a Cluster. Without a Cluster, the result has passed only the checks that are the same
 * everywhere, which is what the binding's `Ready` condition reports.
 */
export function grantOn(stored: KubeObject, cluster: KubeObject | undefined, hub: State, now: number): Grant {
  return grantsOf(stored, hub, now)(cluster);
}

/** `grantOn` for many Clusters. Those that no check tells apart get the very same object. */
export function grantsOf(stored: KubeObject, hub: State, now: number): (cluster?: KubeObject) => Grant {
  const input = resolveReferences(stored, hub, now);
  const objections: Objection[] = [];
  const clusterChecks: ClusterCheck[] = [];
  for (const check of CHECKS) {
    const answer = check(input);
    if (typeof answer === 'function') clusterChecks.push(answer);
    else if (answer) objections.push(answer);
  }
  const everywhere = decide(input, objections);
  return (cluster) => {
    const local = clusterChecks.map((check) => cluster && check(cluster)).filter((answer) => answer !== undefined);
    return local.length === 0 ? everywhere : decide(input, [...objections, ...local]);
  };
}

function decide(input: CheckInput, objections: Objection[]): Grant {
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
