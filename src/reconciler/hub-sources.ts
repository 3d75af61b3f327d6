import {
  isProjectNamespace,
  namespaceLabels,
  projectNamespace,
  projectOwner,
  projectRbac,
} from '../domain/gardener/project-rbac.js';
import { ORGANIZATION_LABEL } from '../domain/greenhouse/labels.js';
import { organizationOwner, organizationRbac, ownsNamespace } from '../domain/greenhouse/organization-rbac.js';
import { teamOwner, teamRbac } from '../domain/greenhouse/team-rbac.js';
import type { JsonObject } from '../domain/json.js';
import type { KubeObject } from '../domain/object.js';
import type { HubRbac } from '../domain/rbac/hub-rbac.js';
import type { ManagedKind } from '../domain/rbac/managed.js';
import type { Owner } from '../domain/rbac/mark.js';
import { type ResourceType, TYPES } from '../domain/resource-types.js';

/** A kind whose objects put RBAC on the hub itself. */
export interface HubSource {
  type: ResourceType;
  writes: ManagedKind[];
  ownerOf(source: KubeObject): Owner;
  sourceOf(owner: Owner): [namespace: string, name: string];
  namespaceOf(source: KubeObject): string;
  rbac(source: KubeObject, namespace: KubeObject | undefined): HubRbac;
  /** The metadata patch that lets go of the namespace. A source that has one is held by a finalizer. */
  release?(source: KubeObject, namespace: KubeObject): JsonObject | undefined;
  statusFields?(source: KubeObject, ready: boolean): JsonObject;
}

/** Greenhouse and Gardener make a source the owner of its namespace, which the garbage collector would then delete. */
function otherOwners(namespace: KubeObject, source: KubeObject): KubeObject['metadata']['ownerReferences'] {
  return namespace.metadata.ownerReferences?.filter(({ uid }) => uid !== source.metadata.uid);
}

export const HUB_SOURCES = {
  organization: {
    type: TYPES.Organization,
    writes: ['Namespace', 'Role', 'RoleBinding', 'TeamRole'],
    ownerOf: ({ metadata }) => organizationOwner(metadata.name),
    sourceOf: ({ organization }) => ['', organization],
    namespaceOf: ({ metadata }) => metadata.name,
    rbac: organizationRbac,
    release(source, namespace) {
      if (!ownsNamespace(source, namespace)) return undefined;
      const isLabelled = namespace.metadata.labels?.[ORGANIZATION_LABEL] === source.metadata.name;
      return {
        labels: isLabelled ? { [ORGANIZATION_LABEL]: null } : undefined,
        ownerReferences: otherOwners(namespace, source),
      };
    },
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
    namespaceOf: projectNamespace,
    rbac: projectRbac,
    release(source, namespace) {
      const { metadata } = source;
      if (!isProjectNamespace(metadata.name, namespace)) return undefined;
      const labels = Object.fromEntries(Object.keys(namespaceLabels(metadata.name)).map((key) => [key, null]));
      return { labels, ownerReferences: otherOwners(namespace, source) };
    },
    statusFields: ({ metadata }, ready) => ({
      phase: ready ? 'Ready' : 'Failed',
      observedGeneration: metadata.generation,
    }),
  },
} satisfies Record<string, HubSource>;
