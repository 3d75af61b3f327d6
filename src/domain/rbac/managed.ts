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
}

export interface Wanted {
  object: Managed;
  /** What the object grants access to. Until that is ours and up to date, the object may only lose subjects. */
  needs?: Managed | undefined;
  /** The source is invalid: what exists may stay or lose subjects, and nothing is added. */
  shrinkOnly?: boolean | undefined;
  /** Someone else's object of this name will do as well. */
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
  {
    namespace = role.metadata.namespace,
    needs,
    shrinkOnly,
  }: { namespace?: string; needs?: Managed; shrinkOnly?: boolean } = {},
): Wanted[] {
  const binding = bindingTo(role, { ...role.metadata, namespace }, subjects);
  return [
    { object: role, needs, shrinkOnly },
    { object: binding, needs: role, shrinkOnly },
  ];
}

export function namespaceObject(name: string, labels: Labels): Managed {
  return { kind: 'Namespace', metadata: { name, labels } };
}
