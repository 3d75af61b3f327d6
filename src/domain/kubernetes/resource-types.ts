import { memoized } from '../values/collections.js';
import type { KubeObject } from './object.js';

/**
 * The TypeScript type of each kind's objects, so that `state.of(TYPES.Team)` gives Teams. `domain/kinds.ts` adds
 * Rolegate's own kinds. A kind without an entry has plain `KubeObject`s.
 */
export interface StoredKinds {
  Secret: KubeObject & { type?: string; data?: Record<string, string> };
}

/** An object of one kind as a cache or a state holds it, after `normalize` has read it. */
export type Stored<Kind extends string> = Kind extends keyof StoredKinds ? StoredKinds[Kind] : KubeObject;

export interface ResourceType<Kind extends string = string> {
  group: string;
  version: string;
  kind: Kind;
  plural: string;
  namespaced: boolean;
}

export const GREENHOUSE = 'greenhouse.sap';
export const GARDENER = 'core.gardener.cloud';
export const OPENCHOREO = 'openchoreo.dev';
export const ROLEGATE = 'rolegate.dev';
export const RBAC = 'rbac.authorization.k8s.io';
export const ADMISSION = 'admissionregistration.k8s.io';
export const AUTHENTICATION = 'authentication.k8s.io';

/** The usual lower-case plural, as Kubernetes guesses it where there is no discovery. */
function pluralOf(kind: string): string {
  const singular = kind.toLowerCase();
  if (/(s|x|z|ch|sh)$/.test(singular)) return `${singular}es`;
  return /[^aeiou]y$/.test(singular) ? `${singular.slice(0, -1)}ies` : `${singular}s`;
}

function type<Kind extends string>(
  group: string,
  version: string,
  kind: Kind,
  scope: 'Namespaced' | 'Cluster',
): ResourceType<Kind> {
  return { group, version, kind, plural: pluralOf(kind), namespaced: scope === 'Namespaced' };
}

/** Every kind that Rolegate reads or writes, in the version that it uses. */
export const TYPES = {
  TeamRoleBinding: type(GREENHOUSE, 'v1alpha2', 'TeamRoleBinding', 'Namespaced'),
  TeamRole: type(GREENHOUSE, 'v1alpha1', 'TeamRole', 'Namespaced'),
  Team: type(GREENHOUSE, 'v1alpha1', 'Team', 'Namespaced'),
  Cluster: type(GREENHOUSE, 'v1alpha1', 'Cluster', 'Namespaced'),
  Organization: type(GREENHOUSE, 'v1alpha1', 'Organization', 'Cluster'),
  Project: type(GARDENER, 'v1beta1', 'Project', 'Cluster'),
  ClusterAuthzRole: type(OPENCHOREO, 'v1alpha1', 'ClusterAuthzRole', 'Cluster'),
  AuthzRole: type(OPENCHOREO, 'v1alpha1', 'AuthzRole', 'Namespaced'),
  ClusterAuthzRoleBinding: type(OPENCHOREO, 'v1alpha1', 'ClusterAuthzRoleBinding', 'Cluster'),
  AuthzRoleBinding: type(OPENCHOREO, 'v1alpha1', 'AuthzRoleBinding', 'Namespaced'),
  AccessPolicy: type(ROLEGATE, 'v1alpha1', 'AccessPolicy', 'Namespaced'),
  AccessRequest: type(ROLEGATE, 'v1alpha1', 'AccessRequest', 'Namespaced'),
  AccessDecision: type(ROLEGATE, 'v1alpha1', 'AccessDecision', 'Namespaced'),
  Guardrail: type(ROLEGATE, 'v1alpha1', 'Guardrail', 'Cluster'),
  AccessLock: type(ROLEGATE, 'v1alpha1', 'AccessLock', 'Namespaced'),
  ClusterRole: type(RBAC, 'v1', 'ClusterRole', 'Cluster'),
  ClusterRoleBinding: type(RBAC, 'v1', 'ClusterRoleBinding', 'Cluster'),
  Role: type(RBAC, 'v1', 'Role', 'Namespaced'),
  RoleBinding: type(RBAC, 'v1', 'RoleBinding', 'Namespaced'),
  Namespace: type('', 'v1', 'Namespace', 'Cluster'),
  ServiceAccount: type('', 'v1', 'ServiceAccount', 'Namespaced'),
  Secret: type('', 'v1', 'Secret', 'Namespaced'),
  Event: type('', 'v1', 'Event', 'Namespaced'),
  Lease: type('coordination.k8s.io', 'v1', 'Lease', 'Namespaced'),
  SubjectAccessReview: type('authorization.k8s.io', 'v1', 'SubjectAccessReview', 'Cluster'),
  CustomResourceDefinition: type('apiextensions.k8s.io', 'v1', 'CustomResourceDefinition', 'Cluster'),
  ValidatingAdmissionPolicyBinding: type(ADMISSION, 'v1', 'ValidatingAdmissionPolicyBinding', 'Cluster'),
  MutatingWebhookConfiguration: type(ADMISSION, 'v1', 'MutatingWebhookConfiguration', 'Cluster'),
  ValidatingWebhookConfiguration: type(ADMISSION, 'v1', 'ValidatingWebhookConfiguration', 'Cluster'),
} as const;

/** The API groups of the three systems whose resources Rolegate handles. Each can be switched off. */
export const SYSTEMS = { greenhouse: GREENHOUSE, gardener: GARDENER, openchoreo: OPENCHOREO } as const;
export type SystemName = keyof typeof SYSTEMS;

const BY_GROUP = new Map<string, ResourceType[]>();
for (const known of Object.values(TYPES)) BY_GROUP.set(known.group, [...(BY_GROUP.get(known.group) ?? []), known]);

export function typesOfGroup(group: string): readonly ResourceType[] {
  return BY_GROUP.get(group) ?? [];
}

/** The groups of the three systems, and Rolegate's own. */
export const OUR_GROUPS: readonly string[] = [...Object.values(SYSTEMS), ROLEGATE];
export const OUR_TYPES: readonly ResourceType[] = OUR_GROUPS.flatMap(typesOfGroup);
export const REQUEST_TYPES: readonly ResourceType[] = [TYPES.AccessPolicy, TYPES.AccessRequest, TYPES.AccessDecision];
/** These kinds only ever take access away. Few people may read them, and an earlier install lacks their CRDs. */
export const RESTRICTING_TYPES: readonly ResourceType[] = [TYPES.Guardrail, TYPES.AccessLock];

/** The kinds that decide what is held and may be asked for on an organization's Clusters. Its members read them all. */
export const ORGANIZATION_TYPES: readonly ResourceType[] = [
  ...typesOfGroup(GREENHOUSE).filter(({ namespaced }) => namespaced),
  ...REQUEST_TYPES,
];

/** Names a resource in any of its versions. */
export type ResourceKey<Kind extends string = string> = Pick<ResourceType, 'group' | 'plural'> & { kind?: Kind };

export function apiVersionOf({ group, version }: Pick<ResourceType, 'group' | 'version'>): string {
  return group === '' ? version : `${group}/${version}`;
}

/** The type of an object. For a kind that is not in `TYPES`, the plural and the scope are the usual ones. */
export function typeOf(apiVersion: string, kind: string): ResourceType {
  const slash = apiVersion.indexOf('/');
  const [group, version] = [apiVersion.slice(0, Math.max(slash, 0)), apiVersion.slice(slash + 1)];
  const known = typesOfGroup(group).find((candidate) => candidate.kind === kind);
  return known ? { ...known, version } : type(group, version, kind, 'Namespaced');
}

/** `teams.greenhouse.sap`: the same for every version. */
export const resourceName = memoized(({ group, plural }: Pick<ResourceType, 'group' | 'plural'>): string =>
  group === '' ? plural : `${plural}.${group}`,
);
