import { OWNED_BY } from '../domain/greenhouse/labels.js';
import type { ObjectRef } from '../domain/greenhouse/ownership.js';
import type { KubeObject } from '../domain/kubernetes/object.js';
import { GREENHOUSE, TYPES } from '../domain/kubernetes/resource-types.js';
import type { State } from '../domain/kubernetes/state.js';
import { GroupDiscovery } from '../kube/group-discovery.js';
import { distrustOf, type Hub } from '../kube/hub.js';
import { trimToLabels } from '../kube/trim.js';

/** Finds an object for the ownership webhook. It throws when it cannot tell, and then nothing is allowed. */
export type OwnershipLookup = (ref: ObjectRef) => Promise<KubeObject | undefined>;

/** Questions about objects that do not exist must not become a flood of reads. */
const MOST_LIVE_READS = 64;

export function lookupInState(state: State): OwnershipLookup {
  return async (ref) => state.of(ref)?.get(ref.namespace, ref.name);
}

export function lookupOnHub(hub: Hub, maxStaleness: number): OwnershipLookup {
  if (!hub.options.systems.includes('greenhouse'))
    return () => Promise.reject(new Error(`${GREENHOUSE} is switched off`));
  const discovery = new GroupDiscovery(hub, GREENHOUSE);
  const accounts = hub.watch(TYPES.ServiceAccount, {
    trim: trimToLabels,
    metadataOnly: true,
    selectors: { labelSelector: OWNED_BY },
  });
  let liveReads = 0;

  return async ({ group, plural, namespace, name }) => {
    const distrust = hub.distrust(GREENHOUSE, maxStaleness);
    if (distrust) throw new Error(distrust);
    const cache = group === GREENHOUSE ? await discovery.cacheOf(plural) : accounts;
    if (!cache?.type.namespaced) return undefined;
    const cached = distrustOf(cache, maxStaleness) ? undefined : cache.get(namespace, name);
    if (cached) return cached;
    // The object may have been created a moment ago.
    if (liveReads >= MOST_LIVE_READS) throw new Error('too many live reads are under way');
    liveReads++;
    return hub.live.get(cache.type, name, { namespace, metadataOnly: true }).finally(() => liveReads--);
  };
}
