import { OPENCHOREO, typesOfGroup } from '../domain/kubernetes/resource-types.js';
import type { State } from '../domain/kubernetes/state.js';
import { indexOfState, PolicyIndex } from '../domain/openchoreo/policy-index.js';
import type { Hub } from '../kube/hub.js';

export interface PolicySource {
  index: PolicyIndex;
  /** Why nothing may be allowed from the index right now, if there is a reason. */
  distrust(): string | undefined;
}

export function policyOfState(state: State): PolicySource {
  return { index: indexOfState(state), distrust: () => undefined };
}

export function policyOnHub(hub: Hub, maxStaleness: number): PolicySource {
  const index = new PolicyIndex();
  for (const type of typesOfGroup(OPENCHOREO)) {
    const cache = hub.cacheOf(type);
    for (const object of cache?.list() ?? []) index.set(object);
    cache?.onChange((before, after) => {
      if (after) index.set(after);
      else if (before) index.delete(before);
    });
  }
  return { index, distrust: () => hub.distrust(OPENCHOREO, maxStaleness) };
}
