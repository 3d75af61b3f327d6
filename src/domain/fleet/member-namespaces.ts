import type { Binding } from '../greenhouse/binding.js';
import { type NamespaceScope, scopeOf, selectsNamespace } from '../greenhouse/binding-namespaces.js';
import type { Reserved } from '../kubernetes/namespace-pattern.js';
import type { KubeObject } from '../kubernetes/object.js';

export interface MemberNamespaces {
  get(name: string): KubeObject | undefined;
  list(): Iterable<KubeObject>;
  reserved: Reserved;
}

/** The namespaces of a member that a binding applies in. One that it names counts even while it is missing. */
export function namespacesOn(member: MemberNamespaces, scope: NamespaceScope, among?: readonly string[]): string[] {
  const isMatched = (namespace: KubeObject | undefined): boolean =>
    namespace !== undefined && selectsNamespace(scope, namespace, member.reserved);
  if (among) return among.filter((name) => scope.names.has(name) || isMatched(member.get(name)));
  const matched = scope.patterns.length > 0 ? [...member.list()].filter(isMatched) : [];
  return [...new Set([...scope.names, ...matched.map(({ metadata }) => metadata.name)])];
}

/** Whether a binding applies in this namespace of a member, or with `undefined`, on the whole of it. */
export function appliesIn(member: MemberNamespaces, binding: Binding, namespace: string | undefined): boolean {
  if (namespace === undefined) return binding.namespaces.length === 0;
  return namespacesOn(member, scopeOf(binding), [namespace]).length > 0;
}
