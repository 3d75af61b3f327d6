import type { Circumstances, ClusterRbac } from '../access/fleet-rbac.js';
import { inspectTeam } from '../greenhouse/team.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { effectiveRules } from '../rbac/effective-rules.js';
import type { Managed } from '../rbac/managed.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { MultiMap } from '../values/multi-map.js';
import type { Origin } from './entry.js';
import type { Place } from './places.js';

/** One binding on one cluster, with the rules that it gives once aggregation is done. */
export interface Holding extends Place, Circumstances {
  subjects: Subject[];
  role: Managed | undefined;
  roleName: string;
  rules: PolicyRule[];
  origin: Origin;
  /** It was seen on the member, and is not only what the hub declares. */
  isLive?: boolean;
}

export function clusterRolesOn({ objects, otherRoles }: ClusterRbac): Map<string, Managed> {
  const ours = [...objects.values()].flatMap(({ object }) => (object.kind === 'ClusterRole' ? [object] : []));
  return new Map([...otherRoles, ...ours].map((role) => [role.metadata.name, role]));
}

export function holdingsOn(rbac: ClusterRbac): Holding[] {
  const clusterRoles = clusterRolesOn(rbac);
  const all = [...clusterRoles.values()];
  const rulesOf = new Map<Managed, PolicyRule[]>();
  return [...rbac.objects.values()].flatMap((placed): Holding[] => {
    const { roleRef, subjects = [], metadata } = placed.object;
    if (!roleRef) return [];
    const { namespace } = metadata;
    const role =
      roleRef.kind === 'Role'
        ? rbac.objects.get(`Role ${namespace}/${roleRef.name}`)?.object
        : clusterRoles.get(roleRef.name);
    const rules = role ? (rulesOf.get(role) ?? effectiveRules(role, all)) : [];
    if (role) rulesOf.set(role, rules);
    // Spelt out, because a spread costs more than all the rest where there are 100,000 of these.
    const { source, expiresAt, namespaceSelector, accepted, pending, isRoleUnknown } = placed;
    const roleName = roleRef.name;
    return [
      {
        source,
        expiresAt,
        namespaceSelector,
        accepted,
        pending,
        isRoleUnknown,
        subjects,
        namespace,
        role,
        roleName,
        rules,
        origin: 'managed',
      },
    ];
  });
}

/** By `subjectKey`. */
export function holdingsBySubject<T extends Holding>(holdings: T[]): MultiMap<string, T> {
  const bySubject = new MultiMap<string, T>();
  for (const holding of holdings) for (const subject of holding.subjects) bySubject.add(subjectKey(subject), holding);
  return bySubject;
}

/** Names the Teams behind a group, which is what people know it by. */
export function teamFinder(...states: State[]): (cluster: string, subject: Subject) => string[] {
  const teams = new MultiMap<string, string>();
  for (const team of states.flatMap((state) => [...listOf(state, TYPES.Team)])) {
    teams.add(`${team.metadata.namespace} Group ${inspectTeam(team).object.spec?.mappedIdPGroup}`, team.metadata.name);
  }
  return (cluster, subject) => [...teams.get(`${cluster.split('/')[0]} ${subjectKey(subject)}`)].sort();
}
