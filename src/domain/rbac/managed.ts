import { type KubeObject, type Labels, qualifiedName } from '../kubernetes/object.js';
import { RBAC } from '../kubernetes/resource-types.js';
import type { AggregationRule, PolicyRule } from './policy-rule.js';
import type { Subject } from './subject.js';

export type ManagedKind =
  'ClusterRole' | 'ClusterRoleBinding' | 'Role' | 'RoleBinding' | 'ServiceAccount' | 'TeamRole' | 'Team' | 'Namespace';

/** An object that Rolegate writes, with only the fields that it manages. */
export interface Managed extends KubeObject {
  kind: ManagedKind;
  rules?: PolicyRule[] | undefined;
  aggregationRule?: AggregationRule | undefined;
  roleRef?: { apiGroup: string; kind: string; name: string } | undefined;
  subjects?: Subject[] | undefined;
}

/** An object as a watch shows it. */
export interface Live extends Managed {
  /** The key of the owner that it was made for, if Rolegate made it. */
  owner?: string | undefined;
  /** Kubernetes made this ClusterRole again after it was deleted. It has no marks, so `owner` comes from its name. */
  isRecreated?: boolean | undefined;
  /** Known even where `rules` is not kept, as for an aggregated role. */
  hasRules?: boolean | undefined;
}

/** What one cluster holds. */
export interface LiveObjects {
  get(kind: ManagedKind, namespace: string, name: string): Live | undefined;
  aggregation?: {
    hasSomethingToCollect(role: Live): boolean;
    collectorsBeyond(role: Live, labels: Labels | undefined): string[];
  };
  /** Whether we removed this label and saw the cluster put it back. */
  putsBack?(role: Live, labelKey: string): boolean;
}

export interface Wanted {
  object: Managed;
  /** What the object grants access to. Until that is ours and up to date, the object may only lose subjects. */
  needs?: Managed | undefined;
  /** What the object names. It may be missing, but if it is someone else's, the object must not exist. */
  refersTo?: Managed | undefined;
  /** What exists may stay or lose access, and nothing is added. */
  shrinkOnly?: boolean | undefined;
  /** An object of this name that has none of our marks will do as well. */
  yields?: boolean | undefined;
}

export function describeObject({ kind, metadata }: Pick<Managed, 'kind' | 'metadata'>): string {
  return `${kind} ${qualifiedName(metadata)}`;
}

/** A RoleBinding, or without a namespace a ClusterRoleBinding. */
export function bindingTo(
  role: { kind: string; metadata: { name: string } },
  metadata: Managed['metadata'],
  subjects: Subject[],
): Managed {
  const roleRef = { apiGroup: RBAC, kind: role.kind, name: role.metadata.name };
  return { kind: metadata.namespace === undefined ? 'ClusterRoleBinding' : 'RoleBinding', metadata, roleRef, subjects };
}

/** A role, and a binding of the same name to it. */
export function roleWithBinding(
  role: Managed,
  subjects: Subject[],
  { namespace = role.metadata.namespace }: { namespace?: string } = {},
): Wanted[] {
  return [{ object: role }, { object: bindingTo(role, { ...role.metadata, namespace }, subjects), needs: role }];
}

export function namespaceObject(name: string, labels: Labels): Managed {
  return { kind: 'Namespace', metadata: { name, labels } };
}
