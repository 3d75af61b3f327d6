import type { State } from '../kubernetes/state.js';
import { storedPolicyBindings } from '../openchoreo/policy-binding.js';
import { indexOfState, type PolicyIndex } from '../openchoreo/policy-index.js';
import { MultiMap } from '../values/multi-map.js';
import { compareText } from '../values/text.js';

export interface PolicyChange {
  /** `groups=dev` */
  entitlement: string;
  change: 'gains' | 'loses' | 'is denied' | 'is no longer denied';
  /** The scope, and any conditions. */
  where: string;
  actions: string[];
}

/** How the OpenChoreo profile of each entitlement changes. */
export function policyChanges(before: State, after: State, now: number): PolicyChange[] {
  const bindings = [...storedPolicyBindings(before), ...storedPolicyBindings(after)];
  const entitlements = new Map(bindings.map(({ claim, value }) => [`${claim}=${value}`, { [claim]: value }]));
  const [was, is] = [indexOfState(before), indexOfState(after)];

  return [...entitlements]
    .sort(([left], [right]) => compareText(left, right))
    .flatMap(([entitlement, claims]) => {
      const entries = (index: PolicyIndex, list: 'allowed' | 'denied'): MultiMap<string, string> => {
        const actions = new MultiMap<string, string>();
        for (const [action, capability] of Object.entries(index.profile(claims, {}, now))) {
          for (const { path, constraints } of capability[list]) {
            actions.add(constraints ? `${path} when ${constraints.expressions.join(' || ')}` : path, action);
          }
        }
        return actions;
      };
      const onlyIn = (
        these: MultiMap<string, string>,
        others: MultiMap<string, string>,
        change: PolicyChange['change'],
      ): PolicyChange[] =>
        [...these.keys()].flatMap((where) => {
          const actions = [...these.get(where)].filter(
            (action) => !others.get(where).has(action) && !others.get('*').has(action),
          );
          return actions.length > 0 ? [{ entitlement, change, where, actions }] : [];
        });
      const [allowed, allows, denied, denies] = [
        entries(was, 'allowed'),
        entries(is, 'allowed'),
        entries(was, 'denied'),
        entries(is, 'denied'),
      ];
      return [
        ...onlyIn(allows, allowed, 'gains'),
        ...onlyIn(allowed, allows, 'loses'),
        ...onlyIn(denies, denied, 'is denied'),
        ...onlyIn(denied, denies, 'is no longer denied'),
      ];
    });
}
