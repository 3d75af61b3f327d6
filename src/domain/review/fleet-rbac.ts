import { z } from 'zod';
import { expiryOf } from '../admission/expiry.js';
import { CENTRAL_ROLES } from '../gardener/central-roles.js';
import { projectRbac, storedProjectClaim } from '../gardener/project-rbac.js';
import { scopeOf } from '../greenhouse/binding-namespaces.js';
import { placements } from '../greenhouse/member-rbac.js';
import { organizationClaim } from '../greenhouse/organization.js';
import { organizationRbac } from '../greenhouse/organization-rbac.js';
import { teamRbac } from '../greenhouse/team-rbac.js';
import { DEFAULT_KINDS, defaultNames, isDefaultKind } from '../hub/default-objects.js';
import { isPattern } from '../kubernetes/namespace-pattern.js';
import { isBeingDeleted, type KubeObject, qualifiedName } from '../kubernetes/object.js';
import { type ResourceType, TYPES } from '../kubernetes/resource-types.js';
import { describeTerms } from '../kubernetes/selector-text.js';
import { listOf, type State } from '../kubernetes/state.js';
import type { HubRbac } from '../rbac/hub-rbac.js';
import { describeObject, type Managed } from '../rbac/managed.js';
import { markedOwner } from '../rbac/mark.js';
import { claimedNamespace } from '../rbac/namespace-claim.js';
import { aggregationRuleSchema, policyRuleSchema } from '../rbac/policy-rule.js';
import { ignoreFaults, readerOf } from '../values/shape.js';

/** No Cluster can have this name, since theirs are qualified by the organization. */
export const HUB = 'hub';

export interface Placed {
  object: Managed;
  /** What it was made for: `TeamRoleBinding acme/blue-pod-read`. */
  source: string;
  expiresAt?: number | undefined;
  /** For a RoleBinding whose namespace is a pattern. */
  namespaceSelector?: string | undefined;
}

/** What Rolegate puts on one cluster. */
export interface ClusterRbac {
  objects: Map<string, Placed>;
  /** ClusterRoles that are there anyway, which ours may be bound to or aggregate. */
  otherRoles: readonly Managed[];
}

/** The desired state of the whole fleet, by `organization/cluster` and for the hub. */
export function fleetRbac(state: State, now: number): Map<string, ClusterRbac> {
  const fleet = new Map<string, ClusterRbac>();
  const put = (cluster: string, placed: Placed): void => {
    const rbac = fleet.get(cluster) ?? { objects: new Map(), otherRoles: cluster === HUB ? hubRoles(state) : [] };
    fleet.set(cluster, rbac);
    rbac.objects.set(describeObject(placed.object), placed);
  };

  for (const { grant, cluster, clusterRole, bindings, namespaces } of placements(state, now)) {
    const { organization, name, binding } = grant;
    const place = qualifiedName(cluster.metadata);
    const source = `TeamRoleBinding ${organization}/${name}`;
    put(place, { object: clusterRole, source: `TeamRole ${organization}/${binding.role}` });
    for (const object of namespaces) put(place, { object, source });
    const selector = describeTerms(scopeOf(binding).selector) || undefined;
    for (const { object } of bindings) {
      const namespaceSelector = isPattern(object.metadata.namespace ?? '') ? selector : undefined;
      put(place, { object, source, expiresAt: expiryOf(binding.metadata), namespaceSelector });
    }
  }

  const namespace = (name: string): KubeObject | undefined => state.of(TYPES.Namespace)?.get('', name);
  const onHub = (type: ResourceType, rbacOf: (source: KubeObject) => HubRbac): void => {
    for (const stored of listOf(state, type)) {
      if (isBeingDeleted(stored)) continue;
      const source = `${type.kind} ${qualifiedName(stored.metadata)}`;
      const rbac = rbacOf(stored);
      if (rbac.namespace && !namespace(rbac.namespace.metadata.name)) put(HUB, { object: rbac.namespace, source });
      for (const { object, shrinkOnly } of rbac.wanted)
        if (!shrinkOnly && !isDefaultKind(object.kind)) put(HUB, { object, source });
    }
  };
  onHub(TYPES.Organization, (stored) => organizationRbac(stored, claimedNamespace(organizationClaim(stored), state)));
  onHub(TYPES.Team, (stored) => teamRbac(stored));
  onHub(TYPES.Project, (stored) => projectRbac(stored, claimedNamespace(storedProjectClaim(stored), state)));
  // These are taken from the state, since whether they come, change or stay depends on who made them.
  for (const kind of DEFAULT_KINDS) {
    for (const {
      metadata: { namespace = '', name, ...marks },
      spec,
    } of listOf(state, TYPES[kind])) {
      if (!defaultNames(kind, namespace).includes(name) || markedOwner({ name, ...marks }) === undefined) continue;
      put(HUB, { object: { kind, metadata: { namespace, name }, spec }, source: `Organization ${namespace}` });
    }
  }
  return fleet;
}

const readRole = readerOf(
  z.object({ rules: z.array(policyRuleSchema).optional(), aggregationRule: aggregationRuleSchema.optional() }),
);

function hubRoles(state: State): Managed[] {
  const known = [...listOf(state, TYPES.ClusterRole)].filter(({ metadata }) => markedOwner(metadata) === undefined);
  return [
    ...CENTRAL_ROLES,
    ...known.map(
      (role): Managed => ({ ...readRole(role, ignoreFaults), kind: 'ClusterRole', metadata: role.metadata }),
    ),
  ];
}
