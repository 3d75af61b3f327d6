import { REQUEST_TYPES, TYPES } from '../../domain/kubernetes/resource-types.js';
import { unfinishedIn } from '../../domain/requests/open-requests.js';
import { OPEN_PHASES } from '../../domain/requests/phase.js';
import { statusOf } from '../../domain/requests/request.js';
import type { BindingController } from '../bindings/binding-controller.js';
import type { Context } from '../context.js';
import type { ClusterController } from '../fleet/fleet.js';
import { announcerFor } from './announcer.js';
import { startPolicyStatus } from './policy-status.js';
import { RequestController } from './request-controller.js';
import { Retention } from './retention.js';

/** Resolves once the kinds have been read afresh, however long that takes. Absent if access on request is switched off. */
export function relistRequestCaches({ hub }: Context): Promise<unknown> | undefined {
  const caches = REQUEST_TYPES.flatMap((type) => hub.cacheOf(type) ?? []);
  return caches.length > 0 ? Promise.all(caches.map((cache) => cache.relistNow())) : undefined;
}

/** Call once the caches are complete. */
export async function startRequests(
  context: Context,
  fleet: ClusterController,
  bindings: BindingController,
): Promise<void> {
  const { hub, metrics, signal, requests: settings } = context;
  if (signal.aborted) return;

  metrics.openRequests.sample((set) => {
    const organizations = new Set(
      [...hub.cache(TYPES.AccessPolicy).list()].map(({ metadata }) => metadata.namespace ?? ''),
    );
    for (const organization of [...organizations].filter(context.handles)) {
      const phases = unfinishedIn(organization, hub).map((request) => statusOf(request).phase);
      for (const phase of OPEN_PHASES) set({ organization, phase }, phases.filter((found) => found === phase).length);
    }
  }, signal);
  startPolicyStatus(context);
  await new RequestController(context, {
    fleet,
    retention: new Retention(context, settings.retention),
    announce: announcerFor(context, settings.notifyUrl),
    redispatch: (binding) => bindings.redispatch(binding),
  }).start();
}
