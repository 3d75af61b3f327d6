import { misspeltKey, NAMESPACE_SELECTOR } from '../admission/our-keys.js';
import { isDnsLabel } from '../kubernetes/names.js';
import { isValidPattern, patternReaches, type Reserved } from '../kubernetes/namespace-pattern.js';
import { isBeingDeleted, type KubeObject } from '../kubernetes/object.js';
import { parseSelector, type Term, termsHold } from '../kubernetes/selector-text.js';
import type { Binding } from './binding.js';

/** The namespaces of a binding that is not cluster-wide. Invalid entries are left out. */
export interface NamespaceScope {
  names: ReadonlySet<string>;
  /** Empty if the selector is unreadable or its key is misspelt: it was meant to narrow them, so they match nothing. */
  patterns: readonly string[];
  /** What the patterns' namespaces must also satisfy. It does not apply to `names`. */
  selector: readonly Term[];
}

const scopes = new WeakMap<Binding, NamespaceScope>();

export function scopeOf(binding: Binding): NamespaceScope {
  const scope = scopes.get(binding) ?? readScope(binding);
  scopes.set(binding, scope);
  return scope;
}

function readScope({ namespaces, metadata }: Binding): NamespaceScope {
  const names = new Set(namespaces.filter(isDnsLabel));
  const patterns = [...new Set(namespaces.filter(isValidPattern))];
  if (patterns.length === 0) return { names, patterns, selector: [] };
  const text = metadata?.annotations?.[NAMESPACE_SELECTOR];
  const selector = text === undefined ? [] : parseSelector(text);
  const isUnknown = !Array.isArray(selector) || misspeltKey(metadata, NAMESPACE_SELECTOR) !== undefined;
  return isUnknown ? { names, patterns: [], selector: [] } : { names, patterns, selector };
}

export function patternsReach({ patterns }: NamespaceScope, name: string, reserved: Reserved): boolean {
  return patterns.some((pattern) => patternReaches(pattern, name, reserved));
}

/** Whether the patterns and the selector choose this namespace of a member. */
export function selectsNamespace(scope: NamespaceScope, namespace: KubeObject, reserved: Reserved): boolean {
  const { name, labels } = namespace.metadata;
  return !isBeingDeleted(namespace) && patternsReach(scope, name, reserved) && termsHold(scope.selector, labels);
}
