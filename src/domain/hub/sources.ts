import { projectOwner, projectRbac, storedProjectClaim } from '../gardener/project-rbac.js';
import { memberGroup } from '../greenhouse/labels.js';
import { organizationClaim } from '../greenhouse/organization.js';
import { adminGroupOf, organizationOwner, organizationRbac } from '../greenhouse/organization-rbac.js';
import { accountName, teamOwner, teamRbac, tokenRoleName } from '../greenhouse/team-rbac.js';
import type { KubeObject } from '../kubernetes/object.js';
import { type ResourceType, TYPES } from '../kubernetes/resource-types.js';
import type { HubRbac } from '../rbac/hub-rbac.js';
import type { Managed, ManagedKind } from '../rbac/managed.js';
import type { Owner } from '../rbac/mark.js';
import type { NamespaceClaim } from '../rbac/namespace-claim.js';
import type { JsonObject } from '../values/json.js';
import { defaultNames, isDefaultKind } from './default-objects.js';

export interface HubSettings {
  requireOrganizationGroup?: boolean;
  accessRequests?: boolean;
}

/** A kind whose objects put RBAC on the hub itself. */
export interface HubSource {
  type: ResourceType;
  writes: ManagedKind[];
  ownerOf(source: KubeObject): Owner;
  sourceOf(owner: Owner): [namespace: string, name: string];
  namespaceOf(source: KubeObject): string;
  rbac(source: KubeObject, namespace: KubeObject | undefined, settings: HubSettings): HubRbac;
  /** Whether an object has a name that such a source gives. A copy of ours under another name is its author's. */
  mayHaveMade(owner: Owner, object: Managed): boolean;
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
    mayHaveMade: ({ organization }, { kind, metadata: { namespace, name } }) =>
      namespace === organization &&
      (isDefaultKind(kind)
        ? defaultNames(kind, organization)
        : [memberGroup(organization), adminGroupOf(organization)]
      ).includes(name),
    claimOf: organizationClaim,
  },
  team: {
    type: TYPES.Team,
    writes: ['Namespace', 'ServiceAccount', 'Role', 'RoleBinding'],
    ownerOf: ({ metadata }) => teamOwner(metadata.namespace ?? '', metadata.name),
    sourceOf: ({ organization, name }) => [organization, name],
    namespaceOf: ({ metadata }) => metadata.namespace ?? '',
    rbac: (team, _namespace, { requireOrganizationGroup }) => teamRbac(team, requireOrganizationGroup),
    mayHaveMade: (team, { kind, metadata: { namespace, name } }) =>
      namespace === team.organization && name === (kind === 'ServiceAccount' ? accountName : tokenRoleName)(team.name),
  },
  project: {
    type: TYPES.Project,
    writes: ['Namespace', 'ClusterRole', 'ClusterRoleBinding', 'RoleBinding'],
    ownerOf: ({ metadata }) => projectOwner(metadata.name),
    sourceOf: ({ name }) => ['', name],
    namespaceOf: (source) => storedProjectClaim(source).namespace,
    rbac: projectRbac,
    mayHaveMade: (_project, { kind, metadata }) =>
      kind !== 'ServiceAccount' && metadata.name.startsWith('gardener.cloud:'),
    claimOf: storedProjectClaim,
    statusFields: (ready) => ({ phase: ready ? 'Ready' : 'Failed' }),
  },
} satisfies Record<string, HubSource>;
