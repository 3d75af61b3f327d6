import { EXPIRES_AT, expiryOf } from '../admission/our-keys.js';
import { isBeingDeleted, type KubeObject } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { findUnlessDeleted, listOf, type State } from '../kubernetes/state.js';
import { failure, type Outcome } from '../kubernetes/status.js';
import { group, type Subject, uniqueSubjects, user } from '../rbac/subject.js';
import { describeFault } from '../values/fault.js';
import { isBlank, listNames, quote } from '../values/text.js';
import { type Binding, selectsCluster } from './binding.js';
import { inspectBinding } from './binding-rules.js';
import { inspectTeamRole, type TeamRole } from './team-role.js';

/** What one TeamRoleBinding means at one moment, on whichever clusters it selects. */
export interface Grant {
  organization: string;
  name: string;
  binding: Binding;
  /** Absent when nothing is granted. */
  role: TeamRole | undefined;
  subjects: Subject[];
  missingTeams: string[];
  /** The binding is invalid: it keeps no more than it has. */
  shrinkOnly: boolean;
  /** Why the binding is not ready, whatever its clusters say. */
  obstacle: Outcome | undefined;
}

export function resolveGrant(stored: KubeObject, state: State, now: number): Grant {
  const { namespace: organization = '', name } = stored.metadata;
  const { object: binding, fault } = inspectBinding(stored);

  const missingTeams: string[] = [];
  const subjects: Subject[] = [];
  for (const teamName of binding.teamRefs) {
    const team = findUnlessDeleted(state, 'Team', organization, teamName);
    if (team) subjects.push(group(team.spec?.mappedIdPGroup ?? ''));
    else missingTeams.push(teamName);
  }
  for (const username of binding.usernames) subjects.push(user(username));

  const storedRole = findUnlessDeleted(state, 'TeamRole', organization, binding.role);
  const role = storedRole && inspectTeamRole(storedRole);
  const expiry = expiryOf(stored.metadata);
  const invalid =
    fault && failure('RBACReconcileFailed', `The binding is invalid and gains nothing: ${describeFault(fault)}`);

  let denial: Outcome | undefined;
  if (Number.isNaN(expiry)) denial = failure('Expired', `${EXPIRES_AT} is unreadable, which counts as passed`);
  else if (expiry <= now) denial = failure('Expired', `The binding expired at ${new Date(expiry).toISOString()}`);
  else if (!role) {
    denial =
      (isBlank(binding.role) && invalid) ||
      failure('TeamRoleNotFound', `TeamRole ${quote(binding.role, 253)} does not exist`);
  } else if (role.fault) {
    denial = failure(
      'RBACReconcileFailed',
      `TeamRole ${quote(binding.role, 253)} is invalid and grants nothing: ${describeFault(role.fault)}`,
    );
  } else if (missingTeams.length > 0 && missingTeams.length === binding.teamRefs.length) {
    denial = failure('TeamNotFound', `No named Team exists: ${listNames(missingTeams, 50)}`);
  }

  return {
    organization,
    name,
    binding,
    role: denial || isBeingDeleted(stored) ? undefined : role?.object,
    subjects: uniqueSubjects(subjects.filter((subject) => !isBlank(subject.name))),
    missingTeams,
    shrinkOnly: fault !== undefined,
    obstacle: denial ?? invalid,
  };
}

/** The Clusters that a binding selects, whether or not it grants anything there. */
export function selectedClusters(stored: KubeObject, state: State): KubeObject[] {
  const binding = inspectBinding(stored).object;
  const { namespace = '' } = stored.metadata;
  if (binding.labelSelector) {
    return [...listOf(state, TYPES.Cluster, namespace)].filter((cluster) => selectsCluster(binding, cluster));
  }
  const named = state.of(TYPES.Cluster)?.get(namespace, binding.clusterName ?? '');
  return named ? [named] : [];
}

export function grantsOn(grant: Grant, cluster: KubeObject): boolean {
  return grant.role !== undefined && !isBeingDeleted(cluster) && selectsCluster(grant.binding, cluster);
}
