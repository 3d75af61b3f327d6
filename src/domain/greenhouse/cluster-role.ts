import { asLabelValue } from '../kubernetes/generated-names.js';
import type { Labels } from '../kubernetes/object.js';
import { CLUSTER_ANNOTATION, type Managed, markOf, ORGANIZATION_MARK, type Owner } from '../rbac/managed.js';
import type { AggregationRule } from '../rbac/policy-rule.js';
import { memoized } from '../values/collections.js';
import { RBAC_PREFIX, ROLE_LABEL } from './labels.js';
import type { TeamRole } from './team-role.js';

// The ClusterRole that stands for a TeamRole on a member, and the names that Rolegate's objects have there.

export function memberOwner(organization: string): Owner {
  return { controller: 'teamrolebinding', organization, name: '' };
}

/**
 * The name of a TeamRole's or binding's object on a member. With `organization`, it is the longer name that is used
 * where another organization has the plain one.
 */
export function rbacName(source: string, organization?: string): string {
  return organization === undefined ? RBAC_PREFIX + source : `${RBAC_PREFIX}${organization}:${source}`;
}

/** The TeamRole or TeamRoleBinding that an RBAC name stands for. No such object has a colon in its name. */
export function sourceName(name: string, organization: string): string | undefined {
  const prefix = [rbacName('', organization), RBAC_PREFIX].find((start) => name.startsWith(start));
  return prefix && name.slice(prefix.length);
}

export interface RbacNames {
  role(role: string): string;
  /** `role` is absent for a TeamRole that has no ClusterRole of ours. */
  binding(binding: string, role: string | undefined, namespace: string | undefined): string;
}

export const PLAIN_NAMES: RbacNames = { role: (role) => rbacName(role), binding: (binding) => rbacName(binding) };

export const markFor = (organization: string, role: string): Labels => ({
  [ROLE_LABEL]: asLabelValue(role),
  ...markOf(memberOwner(organization)),
});

/** The ClusterRole that is written for a TeamRole without a clusterRoleRef. */
export function clusterRoleOf(
  { organization, cluster, name }: { organization: string; cluster: string; name: string },
  { spec: { rules, aggregationRule, labels } = {} }: TeamRole,
  names: RbacNames,
): Managed {
  return {
    kind: 'ClusterRole',
    metadata: {
      name: names.role(name),
      labels: { ...labels, ...markFor(organization, name) },
      annotations: { [CLUSTER_ANNOTATION]: cluster },
    },
    ...(aggregationRule ? { aggregationRule: confinedTo(organization, aggregationRule) } : { rules }),
  };
}

/** Narrows an aggregation rule so that it collects no role of another organization on the same member. */
function confinedTo(organization: string, { clusterRoleSelectors = [] }: AggregationRule): AggregationRule {
  const origins = [
    { key: ORGANIZATION_MARK, operator: 'In', values: [organization] },
    { key: ORGANIZATION_MARK, operator: 'DoesNotExist' },
  ];
  return {
    clusterRoleSelectors: clusterRoleSelectors.flatMap((selector) =>
      origins.map((origin) => ({ ...selector, matchExpressions: [...(selector.matchExpressions ?? []), origin] })),
    ),
  };
}

/** `clusterRoleOf` under its plain name, for questions that are about no particular member. */
export const clusterRoleFor = memoized((role: TeamRole): Managed => {
  const { namespace: organization = '', name = '' } = role.metadata ?? {};
  return clusterRoleOf({ organization, cluster: '', name }, role, PLAIN_NAMES);
});
