import { asLabelValue } from '../kubernetes/names.js';
import type { KubeObject, Labels } from '../kubernetes/object.js';
import { bindingTo, type Live, type Managed, namespaceObject, type Wanted } from '../rbac/managed.js';
import { CLUSTER_ANNOTATION, markOf, ORGANIZATION_MARK, type Owner } from '../rbac/mark.js';
import type { AggregationRule } from '../rbac/policy-rule.js';
import type { Subject } from '../rbac/subject.js';
import { type NamespaceScope, scopeOf } from './binding-namespaces.js';
import { type Grant, grantsOn } from './grant.js';
import { BINDING_LABEL, ROLE_LABEL } from './labels.js';
import type { TeamRole } from './team-role.js';

export const RBAC_PREFIX = 'greenhouse:';

export function memberOwner(organization: string): Owner {
  return { controller: 'teamrolebinding', organization, name: '' };
}

/** With `organization`, the name for a member on which another organization has the plain one. */
export function rbacName(source: string, organization?: string): string {
  return organization === undefined ? RBAC_PREFIX + source : `${RBAC_PREFIX}${organization}:${source}`;
}

/** The TeamRole or TeamRoleBinding that an RBAC name stands for. No such object has a colon in its name. */
export function sourceName(name: string, organization: string): string | undefined {
  const prefix = [rbacName('', organization), RBAC_PREFIX].find((start) => name.startsWith(start));
  return prefix && name.slice(prefix.length);
}

/** The organization, if it could have a ClusterRole of this name on a member. */
export function ownerOfMemberRole(name: string, organization: string): Owner | undefined {
  const source = sourceName(name, organization);
  return source && !source.includes(':') ? memberOwner(organization) : undefined;
}

export interface RbacNames {
  role(role: string): string;
  binding(binding: string, role: string, namespace: string | undefined): string;
}

const PLAIN_NAMES: RbacNames = { role: (role) => rbacName(role), binding: (binding) => rbacName(binding) };

export interface MemberRbac {
  clusterRole: Managed;
  bindings: Wanted[];
  namespaces: Managed[];
  subjects: Subject[];
  shrinkOnly: boolean;
}

/** The namespaces in which to put the RoleBindings of a binding that is not cluster-wide. */
export type NamespaceChoice = (scope: NamespaceScope) => Iterable<string>;

/** Without a member to look at, each pattern stands in for the namespaces that it will match. */
const AS_WRITTEN: NamespaceChoice = ({ names, patterns }) => [...names, ...patterns];

const markFor = (organization: string, role: string): Labels => ({
  [ROLE_LABEL]: asLabelValue(role),
  ...markOf(memberOwner(organization)),
});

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

/** Collects the organization's roles and the cluster's own, and none of another organization on the same member. */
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

/** What one grant puts on one cluster, if anything. */
export function memberRbac(
  grant: Grant,
  cluster: KubeObject,
  names = PLAIN_NAMES,
  choose = AS_WRITTEN,
): MemberRbac | undefined {
  if (!grant.role || !grantsOn(grant, cluster)) return undefined;
  const { organization, binding, subjects, shrinkOnly } = grant;
  const clusterRole = clusterRoleOf(
    { organization, cluster: cluster.metadata.name, name: binding.role },
    grant.role,
    names,
  );
  const { annotations } = clusterRole.metadata;
  const labels = { [BINDING_LABEL]: asLabelValue(grant.name), ...markFor(organization, binding.role) };
  const scope = scopeOf(binding);
  // The scope follows from the list as written: one that is invalid or matches nothing is still not cluster-wide.
  const places = binding.namespaces.length > 0 ? [...choose(scope)] : [undefined];
  const toCreate = binding.createNamespaces && !shrinkOnly ? scope.names : [];
  return {
    clusterRole,
    subjects,
    shrinkOnly,
    bindings: places.map((namespace) => ({
      object: bindingTo(
        clusterRole,
        { name: names.binding(grant.name, binding.role, namespace), namespace, labels, annotations },
        subjects,
      ),
      needs: clusterRole,
      shrinkOnly,
    })),
    namespaces: [...toCreate].map((name) => namespaceObject(name, {})),
  };
}

/** Whether Greenhouse's own controller made this object, for the role or binding of its name. */
export function madeByGreenhouse({ kind, metadata, owner }: Live): boolean {
  const label = metadata.labels?.[kind === 'ClusterRole' ? ROLE_LABEL : BINDING_LABEL];
  return owner === undefined && label !== undefined && rbacName(label) === metadata.name;
}
