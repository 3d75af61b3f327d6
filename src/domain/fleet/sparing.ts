import { expiryOf } from '../admission/expiry.js';
import { selectsCluster } from '../greenhouse/binding.js';
import { resolveGrant } from '../greenhouse/grant.js';
import { sourceName } from '../greenhouse/member-rbac.js';
import { inspectTeamRole } from '../greenhouse/team-role.js';
import { isBeingDeleted, type KubeObject } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import type { State } from '../kubernetes/state.js';
import type { Live } from '../rbac/managed.js';
import { CLUSTER_ANNOTATION } from '../rbac/mark.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { requestNamedBy } from '../requests/grant-name.js';
import { appliesIn, type MemberNamespaces } from './member-namespaces.js';
import type { DeletionLog } from './withdrawals.js';

type SourceKind = 'Team' | 'TeamRole' | 'TeamRoleBinding' | 'Cluster';

export interface RestoreView {
  organization: string;
  cluster: string;
  hub: State;
  withdrawals: DeletionLog;
  namespaces: MemberNamespaces;
}

/**
 * The subjects that a binding on a member keeps while a restore may be under way. `undefined` if none of its sources
 * is awaited, or if one that is there takes the whole of it away.
 */
export function sparedSubjects(object: Live, view: RestoreView, now: number): Subject[] | undefined {
  const { organization, cluster: clusterName, hub, withdrawals } = view;
  const find = (kind: SourceKind, name: string): KubeObject | undefined => hub.of(TYPES[kind])?.get(organization, name);
  const isAwaited = (kind: SourceKind, name: string): boolean =>
    !find(kind, name) && !withdrawals.hasObject(kind, organization, name);
  const [name, roleName] = [object.metadata.name, object.roleRef?.name ?? ''].map((rbacName) =>
    sourceName(rbacName, organization),
  );
  if (name === undefined || roleName === undefined || isBeingDeleted(object)) return undefined;
  // A restored request grants nothing, so there is nothing to wait for.
  if (requestNamedBy(name) !== undefined) return undefined;

  const role = find('TeamRole', roleName);
  if (role ? isBeingDeleted(role) || inspectTeamRole(role).fault : !isAwaited('TeamRole', roleName)) return undefined;

  const { subjects = [] } = object;
  const isWithdrawn = (subject: Subject): boolean =>
    subject.kind === 'Group' && withdrawals.hasGroup(organization, name, subject.name ?? '');
  const stored = find('TeamRoleBinding', name);
  if (!stored) return isAwaited('TeamRoleBinding', name) ? subjects.filter((entry) => !isWithdrawn(entry)) : undefined;

  const { binding, subjects: wanted, missingTeams } = resolveGrant(stored, hub, now);
  const isItsPlace = appliesIn(view.namespaces, binding, object.metadata.namespace);
  const isInForce = !isBeingDeleted(stored) && now < expiryOf(stored.metadata);
  if (!isInForce || !isItsPlace || binding.role !== roleName) return undefined;

  const cluster = find('Cluster', clusterName);
  const writer = object.metadata.annotations?.[CLUSTER_ANNOTATION] ?? clusterName;
  const awaitsCluster = isAwaited('Cluster', clusterName) || isAwaited('Cluster', writer);
  if (!awaitsCluster && !(cluster && selectsCluster(binding, cluster))) return undefined;

  const awaitsTeam = missingTeams.some((team) => isAwaited('Team', team));
  const hasLostEveryTeam = !awaitsTeam && missingTeams.length > 0 && missingTeams.length === binding.teamRefs.length;
  if (hasLostEveryTeam || !(awaitsTeam || awaitsCluster || !role)) return undefined;

  const explained = new Set(wanted.map(subjectKey));
  const mayBeAwaited = (subject: Subject): boolean => awaitsTeam && subject.kind === 'Group' && !isWithdrawn(subject);
  return subjects.filter((subject) => explained.has(subjectKey(subject)) || mayBeAwaited(subject));
}
