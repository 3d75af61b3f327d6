import { inspectTeam } from '../greenhouse/team.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { effectiveRules } from '../rbac/evaluation.js';
import type { Managed } from '../rbac/managed.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { MultiMap } from '../values/multi-map.js';
import type { ClusterRbac } from './fleet-rbac.js';
import type { Place } from './places.js';

/** One binding on one cluster, with the rules that it gives once aggregation is done. */
export interface Holding extends Place {
  subjects: Subject[];
  role: Managed | undefined;
  roleName: string;
  rules: PolicyRule[];
  source: string;
  expiresAt: number | undefined;
}

export function holdingsOn(rbac: ClusterRbac | undefined): Holding[] {
  const placed = [...(rbac?.objects.values() ?? [])];
  const ours = placed.flatMap(({ object }) => (object.kind === 'ClusterRole' ? [object] : []));
  const clusterRoles = new Map([...(rbac?.otherRoles ?? []), ...ours].map((role) => [role.metadata.name, role]));
  const all = [...clusterRoles.values()];
  const rulesOf = new Map<Managed, PolicyRule[]>();
  return placed.flatMap(
    ({ object: { roleRef, subjects = [], metadata }, source, expiresAt, namespaceSelector }): Holding[] => {
      if (!roleRef) return [];
      const role =
        roleRef.kind === 'Role'
          ? rbac?.objects.get(`Role ${metadata.namespace}/${roleRef.name}`)?.object
          : clusterRoles.get(roleRef.name);
      const rules = role ? (rulesOf.get(role) ?? effectiveRules(role, all)) : [];
      if (role) rulesOf.set(role, rules);
      return [
        {
          subjects,
          namespace: metadata.namespace,
          namespaceSelector,
          role,
          roleName: roleRef.name,
          rules,
          source,
          expiresAt,
        },
      ];
    },
  );
}

/** Names the Teams behind a group, which is what people know it by. */
export function teamFinder(...states: State[]): (cluster: string, subject: Subject) => string[] {
  const teams = new MultiMap<string, string>();
  for (const team of states.flatMap((state) => [...listOf(state, TYPES.Team)])) {
    teams.add(`${team.metadata.namespace} Group ${inspectTeam(team).object.spec?.mappedIdPGroup}`, team.metadata.name);
  }
  return (cluster, subject) => [...teams.get(`${cluster.split('/')[0]} ${subjectKey(subject)}`)].sort();
}

export function describeSubject(subject: Subject, teams: string[]): string {
  return teams.length > 0 ? `${subjectKey(subject)} (team ${teams.join(', ')})` : subjectKey(subject);
}
