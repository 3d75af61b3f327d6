import { ROLEGATE, TYPES, typesOfGroup } from '../../domain/kubernetes/resource-types.js';
import { requestNamedBy } from '../../domain/requests/grant-name.js';
import { unfinishedIn } from '../../domain/requests/open-requests.js';
import { OPEN_PHASES } from '../../domain/requests/phase.js';
import { statusOf } from '../../domain/requests/request.js';
import { sleep } from '../../kube/timing.js';
import type { BindingController } from '../bindings/binding-controller.js';
import type { Context } from '../context.js';
import type { Fleet } from '../fleet/fleet.js';
import { announcerFor } from './announcer.js';
import { startPolicyStatus } from './policy-status.js';
import { RequestController } from './request-controller.js';
import { Retention } from './retention.js';

export interface RequestCaches {
  /** They have been read afresh. It stays pending for as long as one cannot be. */
  listed: Promise<unknown>;
  /** That, or one has failed. Until then a request's binding could be taken for one without a request. */
  tried: Promise<unknown>;
}

const FAILURE_POLL = 50;

/** Absent if access on request is switched off. */
export function refreshRequestCaches({ hub, signal }: Context): RequestCaches | undefined {
  const caches = typesOfGroup(ROLEGATE).flatMap((type) => hub.cacheOf(type) ?? []);
  if (caches.length === 0) return undefined;
  let isListed = false;
  const listed = Promise.all(caches.map((cache) => cache.relist())).then(() => {
    isListed = true;
  });
  const untilFailure = async (): Promise<void> => {
    while (!isListed && !signal.aborted && !caches.some(({ failure }) => failure)) await sleep(FAILURE_POLL, signal);
  };
  return { listed, tried: Promise.race([listed, untilFailure()]) };
}

/** Call once the caches are complete. */
export async function startRequests(context: Context, fleet: Fleet, bindings: BindingController): Promise<void> {
  const { hub, metrics, signal, requests: settings } = context;
  if (signal.aborted) return;
  // They may have been judged while the requests could not be read.
  for (const binding of hub.cache(TYPES.TeamRoleBinding).list())
    if (requestNamedBy(binding.metadata.name) !== undefined) bindings.redispatch(binding);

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
