import { selectorMatches } from '../kubernetes/label-selector.js';
import { canonical } from '../values/json.js';
import type { Managed } from './managed.js';
import type { PolicyRule } from './policy-rule.js';

/** A role's rules once the cluster has aggregated them, through any number of levels. */
export function effectiveRules(role: Managed, clusterRoles: readonly Managed[]): PolicyRule[] {
  if (!role.aggregationRule) return role.rules ?? [];
  const reached = new Set([role]);
  const rules = new Map<string, PolicyRule>();
  for (const { aggregationRule, rules: own = [] } of reached) {
    if (!aggregationRule) for (const rule of own) rules.set(canonical(rule), rule);
    for (const selector of aggregationRule?.clusterRoleSelectors ?? []) {
      for (const candidate of clusterRoles)
        if (selectorMatches(selector, candidate.metadata.labels)) reached.add(candidate);
    }
  }
  return [...rules.values()];
}
