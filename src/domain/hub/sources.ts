import { projectOwner, projectRbac, storedProjectClaim } from '../gardener/project-rbac.js';
import { organizationClaim } from '../greenhouse/organization.js';
import { organizationOwner, organizationRbac } from '../greenhouse/organization-rbac.js';
import { teamOwner, teamRbac } from '../greenhouse/team-rbac.js';
import type { KubeObject } from '../kubernetes/object.js';
import { type ResourceType, TYPES } from '../kubernetes/resource-types.js';
import type { HubRbac } from '../rbac/hub-rbac.js';
import type { ManagedKind } from '../rbac/managed.js';
import type { Owner } from '../rbac/mark.js';
import type { NamespaceClaim } from '../rbac/namespace-claim.js';
import type { JsonObject } from '../values/json.js';

/** A kind whose objects put RBAC on the hub itself. */
export interface HubSource {
  type: ResourceType;
  writes: ManagedKind[];
  ownerOf(source: KubeObject): Owner;
  sourceOf(owner: Owner): [namespace: string, name: string];
  namespaceOf(source: KubeObject): string;
  rbac(source: KubeObject, namespace: KubeObject | undefined): HubRbac;
  /** For a source that has a namespace of its own. Such a source is held by a finalizer. */
  claimOf?(source: KubeObject): NamespaceClaim;
  statusFields?(ready: boolean): JsonObject;
}

export const HUB_SOURCES = {
  organization: {
    type: TYPES.Organization,
    writes: ['Namespace', 'Role', 'RoleBinding', 'TeamRole', 'Team'],
    ownerOf: ({ metadata }) => organizationOwner(metadata.name),
    sourceOf: ({ organization }) => ['', organization],
    namespaceOf: ({ metadata }) => metadata.name,
    rbac: organizationRbac,
    claimOf: organizationClaim,
  },
  team: {
    type: TYPES.Team,
    writes: ['Namespace', 'ServiceAccount', 'Role', 'RoleBinding'],
    ownerOf: ({ metadata }) => teamOwner(metadata.namespace ?? '', metadata.name),
    sourceOf: ({ organization, name }) => [organization, name],
    namespaceOf: ({ metadata }) => metadata.namespace ?? '',
    rbac: teamRbac,
  },
  project: {
    type: TYPES.Project,
    writes: ['Namespace', 'ClusterRole', 'ClusterRoleBinding', 'RoleBinding'],
    ownerOf: ({ metadata }) => projectOwner(metadata.name),
    sourceOf: ({ name }) => ['', name],
    namespaceOf: (source) => storedProjectClaim(source).namespace,
    rbac: projectRbac,
    claimOf: storedProjectClaim,
    statusFields: (ready) => ({ phase: ready ? 'Ready' : 'Failed' }),
  },
} satisfies Record<string, HubSource>;
