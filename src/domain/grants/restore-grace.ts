import { inspectBinding } from '../greenhouse/binding-rules.js';
import { sourceName } from '../greenhouse/cluster-role.js';
import { inspectTeamRole } from '../greenhouse/team-role.js';
import { isBeingDeleted, type KubeObject, unlessDeleted } from '../kubernetes/object.js';
import { type Stored, TYPES } from '../kubernetes/resource-types.js';
import type { State } from '../kubernetes/state.js';
import { CLUSTER_ANNOTATION, type Live } from '../rbac/managed.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { requestNamedBy } from '../requests/bindings.js';
import { isLocked } from '../requests/locked.js';
import { grantOn, ignoringDeletion, subjectsIn } from './grant.js';
import { appliesIn, isBoundTo, type MemberNamespaces, teamRoleOf } from './member-rbac.js';

// While a hub is restored from a backup, its objects arrive one by one. For the restore grace, a member therefore keeps
// access whose source is missing, unless that source was seen to be deleted.

const ANY = '*';
const groupOf = (team: KubeObject): string => (team as Stored<'Team'>).spec?.mappedIdPGroup ?? '';

/** What was seen to be deleted, or edited out of a binding or Team, and so is not awaited from a backup. */
export class DeletionLog {
  readonly #seenAt = new Map<string, number>();

  /** An entry is kept for `lifetime`, which is the restore grace, since no grace that it could concern lasts longer. */
  constructor(private readonly lifetime: number) {}

  /** Takes note of a change to a Team, TeamRole, TeamRoleBinding or Cluster, and says whether it withdrew anything. */
  note(before: KubeObject | undefined, after: KubeObject | undefined, hub: State, now: number): boolean {
    const object = before ?? after;
    if (!object) return false;
    const { kind, metadata } = object;
    const { namespace = '', name } = metadata;
    const present = unlessDeleted(after);
    const keys = present ? [] : [`${kind}/${namespace}/${name}`];
    if (present) this.#seenAt.delete(`${kind}/${namespace}/${name}`);

    if (kind === 'Team' && (!present || groupOf(present) !== groupOf(object)))
      keys.push(`group/${namespace}/${ANY}/${groupOf(object)}`);
    if (kind === 'TeamRoleBinding' && present) {
      const staying = new Set(inspectBinding(present).object.teamRefs);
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
 * The subjects that an RBAC binding on a member keeps during the restore grace. `undefined` if none of its sources is
 * awaited, or if a source that is there takes the whole of it away.
 */
export function subjectsInGrace(object: Live, view: RestoreView, now: number): Subject[] | undefined {
  const { organization, cluster: clusterName, hub, deletions } = view;
  const find = (kind: SourceKind, name: string): KubeObject | undefined => hub.of(TYPES[kind])?.get(organization, name);
  const isAwaited = (kind: SourceKind, name: string): boolean =>
    !find(kind, name) && !deletions.hasObject(kind, organization, name);
  const [name, roleName] = [sourceName(object.metadata.name, organization), teamRoleOf(object, organization)];
  if (name === undefined || roleName === undefined || isBeingDeleted(object)) return undefined;
  // A restored request grants nothing, so there is nothing to wait for.
  if (requestNamedBy(name) !== undefined) return undefined;

  const role = find('TeamRole', roleName);
  if (role ? isBeingDeleted(role) || inspectTeamRole(role).fault : !isAwaited('TeamRole', roleName)) return undefined;
  if (role && !isBoundTo(object, organization, roleName, inspectTeamRole(role).object)) return undefined;

  const { subjects = [] } = object;
  const isWithdrawn = (subject: Subject): boolean =>
    subject.kind === 'Group'
      ? deletions.hasGroup(organization, name, subject.name ?? '')
      : isLocked(subject.name ?? '', organization, hub, now);
  const stored = find('TeamRoleBinding', name);
  if (!stored) return isAwaited('TeamRoleBinding', name) ? subjects.filter((entry) => !isWithdrawn(entry)) : undefined;

  const cluster = find('Cluster', clusterName);
  const writer = object.metadata.annotations?.[CLUSTER_ANNOTATION] ?? clusterName;
  const awaitsCluster = isAwaited('Cluster', clusterName) || isAwaited('Cluster', writer);
  if (!awaitsCluster && !cluster) return undefined;
  const grant = grantOn(stored, cluster && !awaitsCluster ? ignoringDeletion(cluster) : undefined, hub, now);
  const { binding, missingTeams } = grant;
  if (grant.state === 'denied' && !grant.lacksSources) return undefined;
  if (binding.role !== roleName || !appliesIn(view.namespaces, binding, object.metadata.namespace)) return undefined;

  const awaitsTeam = missingTeams.some((team) => isAwaited('Team', team));
  const hasLostEveryTeam = !awaitsTeam && missingTeams.length > 0 && missingTeams.length === binding.teamRefs.length;
  if (hasLostEveryTeam || !(awaitsTeam || awaitsCluster || !role)) return undefined;

  const [named, explained] = [grant.subjects, subjectsIn(grant, object.metadata.namespace)].map(
    (all) => new Set(all.map(subjectKey)),
  );
  const mayBeAwaited = (subject: Subject): boolean =>
    awaitsTeam && subject.kind === 'Group' && !isWithdrawn(subject) && !named?.has(subjectKey(subject));
  return subjects.filter((subject) => explained?.has(subjectKey(subject)) || mayBeAwaited(subject));
}
