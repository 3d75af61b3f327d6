import { asLabelValue, isDnsLabel } from '../kubernetes/names.js';
import type { KubeObject } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { bindingTo, type Live, type Managed, namespaceObject, type Wanted } from '../rbac/managed.js';
import { CLUSTER_ANNOTATION, markOf, type Owner } from '../rbac/mark.js';
import { type Grant, grantsOn, resolveGrant, selectedClusters } from './grant.js';
import { BINDING_LABEL, ROLE_LABEL } from './labels.js';

export const RBAC_PREFIX = 'greenhouse:';

export function memberOwner(organization: string): Owner {
  return { controller: 'teamrolebinding', organization, name: '' };
}

/** The TeamRole or TeamRoleBinding that an RBAC name stands for. */
export function sourceName(rbacName: string): string | undefined {
  return rbacName.startsWith(RBAC_PREFIX) ? rbacName.slice(RBAC_PREFIX.length) : undefined;
}

export interface MemberRbac {
  clusterRole: Managed;
  bindings: Wanted[];
  namespaces: Managed[];
}

/** What one grant puts on one cluster, if anything. */
export function memberRbac(grant: Grant, cluster: KubeObject): MemberRbac | undefined {
  if (!grant.role || !grantsOn(grant, cluster)) return undefined;
  const { binding, subjects, shrinkOnly } = grant;
  const { rules, aggregationRule, labels: roleLabels } = grant.role.spec ?? {};
  const annotations = { [CLUSTER_ANNOTATION]: cluster.metadata.name };
  const mark = { [ROLE_LABEL]: asLabelValue(binding.role), ...markOf(memberOwner(grant.organization)) };
  const clusterRole: Managed = {
    kind: 'ClusterRole',
    metadata: { name: RBAC_PREFIX + binding.role, labels: { ...roleLabels, ...mark }, annotations },
    ...(aggregationRule ? { aggregationRule } : { rules }),
  };
  const labels = { [BINDING_LABEL]: asLabelValue(grant.name), ...mark };
  const namespaces = [...new Set(binding.namespaces)].filter(isDnsLabel);
  // The scope follows from the list as written: one whose entries are all invalid is still not cluster-wide.
  const places = binding.namespaces.length > 0 ? namespaces : [undefined];
  return {
    clusterRole,
    bindings: places.map((namespace) => ({
      object: bindingTo(clusterRole, { name: RBAC_PREFIX + grant.name, namespace, labels, annotations }, subjects),
      needs: clusterRole,
      shrinkOnly,
    })),
    namespaces: binding.createNamespaces && !shrinkOnly ? namespaces.map((name) => namespaceObject(name, {})) : [],
  };
}

/** Whether Greenhouse's own controller made this object, for the role or binding of its name. */
export function madeByGreenhouse({ kind, metadata, owner }: Live): boolean {
  const label = metadata.labels?.[kind === 'ClusterRole' ? ROLE_LABEL : BINDING_LABEL];
  return owner === undefined && label !== undefined && label === sourceName(metadata.name);
}

export interface Placement extends MemberRbac {
  grant: Grant;
  cluster: KubeObject;
}

/** Every grant on every cluster. An invalid binding is left out: what it keeps depends on what it had. */
export function* placements(state: State, now: number): Iterable<Placement> {
  for (const stored of listOf(state, TYPES.TeamRoleBinding)) {
    const grant = resolveGrant(stored, state, now);
    for (const cluster of grant.shrinkOnly ? [] : selectedClusters(stored, state)) {
      const rbac = memberRbac(grant, cluster);
      if (rbac) yield { ...rbac, grant, cluster };
    }
  }
}
