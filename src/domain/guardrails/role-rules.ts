import { LRUCache } from 'lru-cache';
import { inspectBinding } from '../greenhouse/binding-rules.js';
import { clusterRoleFor, memberOwner, rbacName } from '../greenhouse/cluster-role.js';
import { inspectTeamRole, type TeamRole } from '../greenhouse/team-role.js';
import { isBeingDeleted, type KubeObject } from '../kubernetes/object.js';
import { type Stored, TYPES } from '../kubernetes/resource-types.js';
import { findBy, type Index, listOf, type State } from '../kubernetes/state.js';
import { effectiveRules, selects } from '../rbac/aggregation.js';
import { defaultRoles } from '../rbac/default-roles.js';
import { type Live, type Managed, ownerKey } from '../rbac/managed.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { getOrInsert, MultiMap, memoized } from '../values/collections.js';

// The effective rules of a TeamRole, with aggregation and clusterRoleRef carried out, as Guardrails judge them.

/** Whether other ClusterRoles on a member decide what the TeamRole allows. */
export function takesFromOthers({ spec }: TeamRole): boolean {
  return spec?.aggregationRule !== undefined || spec?.clusterRoleRef !== undefined;
}

let defaults: Map<string, Managed> | undefined;

function defaultClusterRoles(): Map<string, Managed> {
  defaults ??= new Map(
    defaultRoles().flatMap((role) => (role.kind === 'ClusterRole' ? [[role.metadata.name, role]] : [])),
  );
  return defaults;
}

/** Whether a member may give the TeamRole any rules at all, of which neither the hub nor Kubernetes says anything. */
export function hasUnknownRules({ spec }: TeamRole): boolean {
  const reference = spec?.clusterRoleRef;
  return reference === undefined ? spec?.aggregationRule !== undefined : !defaultClusterRoles().has(reference);
}

const NO_RULES: PolicyRule[] = [];
let count = 0;
const numberOf = memoized((_role: TeamRole) => count++);
/** Judging a list of rules is remembered by that list's identity, so the same roles must give the very same list. */
const aggregated = new LRUCache<string, PolicyRule[]>({ max: 1000 });

/** The rules of a TeamRole on a cluster that has Kubernetes' own ClusterRoles, and those of the TeamRoles `others`. */
export function rulesBeside(role: TeamRole, others: readonly TeamRole[] = []): PolicyRule[] {
  if (!takesFromOthers(role)) return role.spec?.rules ?? NO_RULES;
  return getOrInsert<string, PolicyRule[]>(aggregated, String([role, ...others].map(numberOf)), () => {
    const reference = role.spec?.clusterRoleRef;
    const bound = reference === undefined ? clusterRoleFor(role) : defaultClusterRoles().get(reference);
    return bound ? effectiveRules(bound, [...defaultClusterRoles().values(), ...others.map(clusterRoleFor)]) : NO_RULES;
  });
}

const WITH_LABELS: Index<Stored<'TeamRole'>> = ({ metadata, spec }) => spec?.labels && metadata.namespace;

/** The valid TeamRoles of the same organization that have a ClusterRole of their own, which `role` might collect. */
export function collectableBy(role: TeamRole, state: State): TeamRole[] {
  if (!takesFromOthers(role)) return [];
  const { namespace = '' } = role.metadata ?? {};
  // Kubernetes' own roles select by labels that only `spec.labels` can give. A TeamRole may select by any.
  const candidates = role.spec?.aggregationRule
    ? [...listOf(state, TYPES.TeamRole, namespace)]
    : findBy(state, TYPES.TeamRole, WITH_LABELS, namespace);
  return candidates.flatMap((stored) => {
    const { object, fault } = inspectTeamRole(stored);
    const isWritten = !fault && !isBeingDeleted(stored) && object.spec?.clusterRoleRef === undefined;
    return isWritten ? object : [];
  });
}

/** The names of the organization's TeamRoles that might collect this one. */
export function collectorsOf(role: TeamRole, state: State): string[] {
  const roles = [...listOf(state, TYPES.TeamRole, role.metadata?.namespace)].map(
    (stored) => inspectTeamRole(stored).object,
  );
  const { labels } = clusterRoleFor(role).metadata;
  const isCollected =
    role.spec?.labels !== undefined ||
    roles.some(({ spec }) => spec?.aggregationRule && selects(spec.aggregationRule, labels));
  return isCollected ? roles.filter(takesFromOthers).map(({ metadata }) => metadata?.name ?? '') : [];
}

const BY_ROLE: Index = (stored) => `${stored.metadata.namespace}/${inspectBinding(stored).object.role}`;

export function bindingsOfRole(state: State, organization: string, role: string): KubeObject[] {
  return findBy(state, TYPES.TeamRoleBinding, BY_ROLE, `${organization}/${role}`);
}

/** The ClusterRoles that one member really has. A role that is being written is among them in both its versions. */
export class MemberRoles {
  readonly #byName = new MultiMap<string, Live>();
  readonly #rules = new Map<string, PolicyRule[]>();
  readonly #rulesOfAggregated = memoized((role: TeamRole) => effectiveRules(clusterRoleFor(role), this.all));

  constructor(readonly all: readonly Live[]) {
    for (const role of all) this.#byName.add(role.metadata.name, role);
  }

  /** What a ClusterRole allows now, and what it will once the cluster has aggregated it. */
  rulesOf(name: string): PolicyRule[] {
    return getOrInsert(this.#rules, name, () =>
      [...this.#byName.get(name)].flatMap((role) => [
        ...(role.rules ?? []),
        ...(role.aggregationRule ? effectiveRules(role, this.all) : []),
      ]),
    );
  }

  /** What someone who is bound to the TeamRole would get here. */
  rulesFor(role: TeamRole): PolicyRule[] {
    const { clusterRoleRef, aggregationRule } = role.spec ?? {};
    if (clusterRoleRef !== undefined) return this.rulesOf(clusterRoleRef);
    return aggregationRule ? this.#rulesOfAggregated(role) : rulesBeside(role);
  }

  /** Whether the ClusterRole of this TeamRole has been written here. */
  has({ metadata: { namespace = '', name = '' } = {} }: TeamRole): boolean {
    const owner = ownerKey(memberOwner(namespace));
    return [rbacName(name), rbacName(name, namespace)].some((written) =>
      [...this.#byName.get(written)].some((role) => role.owner === owner),
    );
  }

  /** The same member, once this role has been written. */
  with(role: Managed): MemberRoles {
    return new MemberRoles([...this.all.filter(({ metadata }) => metadata.name !== role.metadata.name), role]);
  }
}
