import { z } from 'zod';
import { expiryOf } from '../admission/expiry.js';
import { CENTRAL_ROLES } from '../gardener/central-roles.js';
import { projectRbac, storedProjectClaim } from '../gardener/project-rbac.js';
import { isAppliedOver } from '../greenhouse/admin-team.js';
import { placements } from '../greenhouse/member-rbac.js';
import { organizationClaim } from '../greenhouse/organization.js';
import { organizationRbac } from '../greenhouse/organization-rbac.js';
import { teamRbac } from '../greenhouse/team-rbac.js';
import { isBeingDeleted, type KubeObject, qualifiedName } from '../kubernetes/object.js';
import { type ResourceType, TYPES } from '../kubernetes/resource-types.js';
import { listOf, type MemoryState, type State } from '../kubernetes/state.js';
import type { HubRbac } from '../rbac/hub-rbac.js';
import { describeObject, type Managed } from '../rbac/managed.js';
import { markedOwner } from '../rbac/mark.js';
import { claimedNamespace } from '../rbac/namespace-claim.js';
import { aggregationRuleSchema, policyRuleSchema } from '../rbac/policy-rule.js';
import { equivalent } from '../values/json.js';
import { ignoreFaults, readerOf } from '../values/shape.js';

/** No Cluster can have this name, since theirs are qualified by the organization. */
export const HUB = 'hub';

export interface Placed {
  object: Managed;
  /** What it was made for: `TeamRoleBinding acme/blue-pod-read`. */
  source: string;
  expiresAt?: number | undefined;
}

/** What Rolegate puts on one cluster. */
export interface ClusterRbac {
  objects: Map<string, Placed>;
  /** ClusterRoles that are there anyway, which ours may be bound to or aggregate. */
  otherRoles: readonly Managed[];
}

const rbacOfOrganization = (stored: KubeObject, state: State): HubRbac =>
  organizationRbac(stored, claimedNamespace(organizationClaim(stored), state));

/** Adds the TeamRoles and the admin Team that the organization controller would. */
export function withDefaultObjects(state: MemoryState): MemoryState {
  for (const organization of listOf(state, TYPES.Organization)) {
    if (isBeingDeleted(organization)) continue;
    for (const { object } of rbacOfOrganization(organization, state).wanted) {
      if (object.kind !== 'TeamRole' && object.kind !== 'Team') continue;
      const objects = state.edit(TYPES[object.kind]);
      const { metadata } = objects.get(organization.metadata.name, object.metadata.name) ?? {};
      const followsOrganization =
        object.kind === 'Team' && metadata && markedOwner(metadata) && !isAppliedOver(metadata);
      if (!metadata || followsOrganization) objects.set(object);
    }
  }
  return state;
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
    for (const { object } of bindings) put(place, { object, source, expiresAt: expiryOf(binding.metadata) });
  }

  const namespace = (name: string): KubeObject | undefined => state.of(TYPES.Namespace)?.get('', name);
  const onHub = (type: ResourceType, rbacOf: (source: KubeObject) => HubRbac): void => {
    for (const stored of listOf(state, type)) {
      if (isBeingDeleted(stored)) continue;
      const source = `${type.kind} ${qualifiedName(stored.metadata)}`;
      const rbac = rbacOf(stored);
      if (rbac.namespace && !namespace(rbac.namespace.metadata.name)) put(HUB, { object: rbac.namespace, source });
      for (const { object, shrinkOnly, yields } of rbac.wanted) {
        const { namespace: home = '', name } = object.metadata;
        const standing = yields ? state.of(TYPES[object.kind])?.get(home, name) : undefined;
        if (!shrinkOnly && (!standing || equivalent(standing, object))) put(HUB, { object, source });
      }
    }
  };
  onHub(TYPES.Organization, (stored) => rbacOfOrganization(stored, state));
  onHub(TYPES.Team, teamRbac);
  onHub(TYPES.Project, (stored) => projectRbac(stored, claimedNamespace(storedProjectClaim(stored), state)));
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
