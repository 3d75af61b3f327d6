import { expiryOf } from '../admission/our-keys.js';
import { selectsCluster } from '../greenhouse/binding.js';
import { inspectBinding } from '../greenhouse/binding-rules.js';
import { inspectTeamRole } from '../greenhouse/team-role.js';
import { isBeingDeleted, type KubeObject, unlessDeleted } from '../kubernetes/object.js';
import type { Stored } from '../kubernetes/resource-types.js';
import { TYPES } from '../kubernetes/resource-types.js';
import type { State } from '../kubernetes/state.js';
import { CLUSTER_ANNOTATION, type Live } from '../rbac/managed.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { requestNamedBy } from '../requests/bindings.js';
import { grantOn } from './grant.js';
import { appliesIn, type MemberNamespaces, sourceName } from './member-rbac.js';

const ANY = '*';
const groupOf = (team: KubeObject): string => (team as Stored<'Team'>).spec?.mappedIdPGroup ?? '';

/** What was seen to be taken away on the hub. It tells a deletion from an object that a restore has yet to bring. */
export class DeletionLog {
  readonly #seenAt = new Map<string, number>();

  /** `lifetime` is the restore grace: no grace that was running at a withdrawal lasts longer. */
  constructor(private readonly lifetime: number) {}

  /** Takes note of a change to a Team, TeamRole, TeamRoleBinding or Cluster, and says whether it withdrew anything. */
  note(before: KubeObject | undefined, after: KubeObject | undefined, hub: State, now: number): boolean {
    const object = before ?? after;
    if (!object) return false;
    const { kind, metadata } = object;
    const { namespace = '', name } = metadata;
    const standing = unlessDeleted(after);
    const keys = standing ? [] : [`${kind}/${namespace}/${name}`];
    if (standing) this.#seenAt.delete(`${kind}/${namespace}/${name}`);

    if (kind === 'Team' && (!standing || groupOf(standing) !== groupOf(object)))
      keys.push(`group/${namespace}/${ANY}/${groupOf(object)}`);
    if (kind === 'TeamRoleBinding' && standing) {
      const staying = new Set(inspectBinding(standing).object.teamRefs);
      for (const teamName of inspectBinding(object).object.teamRefs.filter((team) => !staying.has(team))) {
        const team = hub.of(TYPES.Team)?.get(namespace, teamName);
        // The group of a missing Team is unknown, so it could be any that no other Team explains.
        keys.push(team ? `group/${namespace}/${name}/${groupOf(team)}` : `groups/${namespace}/${name}`);
      }
    }
    for (const key of keys) this.#add(key, now);
    return keys.length > 0;
  }

  hasObject(kind: string, organization: string, name: string): boolean {
    return this.#seenAt.has(`${kind}/${organization}/${name}`);
  }

  hasGroup(organization: string, binding: string, group: string): boolean {
    return (
      this.#seenAt.has(`groups/${organization}/${binding}`) ||
      [ANY, binding].some((scope) => this.#seenAt.has(`group/${organization}/${scope}/${group}`))
    );
  }

  #add(key: string, now: number): void {
    this.#seenAt.delete(key);
    for (const [earlier, at] of this.#seenAt) {
      if (at >= now - this.lifetime) break;
      this.#seenAt.delete(earlier);
    }
    this.#seenAt.set(key, now);
  }
}

type SourceKind = 'Team' | 'TeamRole' | 'TeamRoleBinding' | 'Cluster';

export interface RestoreView {
  organization: string;
  cluster: string;
  hub: State;
  deletions: DeletionLog;
  namespaces: MemberNamespaces;
}

/**
 * The subjects that a binding on a member keeps while a restore may be under way. `undefined` if none of its sources
 * is awaited, or if one that is there takes the whole of it away.
 */
export function subjectsInGrace(object: Live, view: RestoreView, now: number): Subject[] | undefined {
  const { organization, cluster: clusterName, hub, deletions } = view;
  const find = (kind: SourceKind, name: string): KubeObject | undefined => hub.of(TYPES[kind])?.get(organization, name);
  const isAwaited = (kind: SourceKind, name: string): boolean =>
    !find(kind, name) && !deletions.hasObject(kind, organization, name);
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
    subject.kind === 'Group' && deletions.hasGroup(organization, name, subject.name ?? '');
  const stored = find('TeamRoleBinding', name);
  if (!stored) return isAwaited('TeamRoleBinding', name) ? subjects.filter((entry) => !isWithdrawn(entry)) : undefined;

  const { binding, subjects: wanted, missingTeams } = grantOn(stored, undefined, hub, now);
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
