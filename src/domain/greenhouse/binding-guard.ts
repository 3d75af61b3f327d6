import { needsCreate } from '../admission/create-guard.js';
import { EXPIRES_AT, expiryOf } from '../admission/expiry.js';
import { NAMESPACE_SELECTOR } from '../admission/our-keys.js';
import type { GuardRule } from '../admission/rule.js';
import { isPattern } from '../kubernetes/namespace-pattern.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { selectsNoMoreThan } from '../kubernetes/selector-text.js';
import { equivalent } from '../values/json.js';
import type { Binding } from './binding.js';
import { scopeOf } from './binding-namespaces.js';

/** Whoever may update a binding chooses its subjects, but not where or how long it applies. */
export const reachGuard: GuardRule<Binding> = {
  id: 'guard-binding-reach',
  onUpdate(binding, old) {
    const changes: string[] = [];
    if (binding.clusterName !== old.clusterName || !equivalent(binding.labelSelector, old.labelSelector)) {
      changes.push('changing the cluster selector');
    }
    const namespaces = new Set(old.namespaces);
    if (binding.namespaces.some((name) => !namespaces.has(name))) changes.push('adding a namespace');
    else if (widensSelector(binding, old)) changes.push(`widening or removing ${NAMESPACE_SELECTOR}`);
    if (binding.createNamespaces && !old.createNamespaces) changes.push('switching on createNamespaces');
    if (endOf(binding) > endOf(old)) changes.push(`extending or removing the expiry (${EXPIRES_AT})`);
    return changes.length > 0 ? needsCreate(TYPES.TeamRoleBinding, old, changes.join(' and ')) : undefined;
  },
};

const hasSelector = ({ metadata }: Binding): boolean => metadata?.annotations?.[NAMESPACE_SELECTOR] !== undefined;

function widensSelector(binding: Binding, old: Binding): boolean {
  // Most bindings have no pattern, and reading two scopes costs a fifth of their validation.
  if (!binding.namespaces.some(isPattern)) return false;
  // Moving the selector to another key counts as removing it, even if that key is read as a misspelling.
  if (hasSelector(old) && !hasSelector(binding)) return true;
  const [now, before] = [scopeOf(binding), scopeOf(old)];
  if (now.patterns.length === 0) return false;
  return before.patterns.length === 0 || !selectsNoMoreThan(now.selector, before.selector);
}

function endOf({ metadata }: Binding): number {
  const expiry = expiryOf(metadata);
  return Number.isNaN(expiry) ? Number.NEGATIVE_INFINITY : expiry;
}
