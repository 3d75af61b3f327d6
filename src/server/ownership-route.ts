import type { FastifyInstance } from 'fastify';
import * as z from 'zod';
import { OWNED_BY } from '../domain/admission/rule.js';
import {
  decideOwnership,
  type ObjectRef,
  type OwnershipDecision,
  type OwnershipRequest,
  type OwnershipSettings,
} from '../domain/greenhouse/ownership.js';
import type { KubeObject } from '../domain/kubernetes/object.js';
import { GREENHOUSE, TYPES } from '../domain/kubernetes/resource-types.js';
import type { State } from '../domain/kubernetes/state.js';
import { hasLocks, isLocked } from '../domain/requests/locked.js';
import { LIMITS } from '../domain/values/limits.js';
import { clip, messageOf } from '../domain/values/text.js';
import { GroupDiscovery } from '../kube/discovery.js';
import { distrustOf, type Hub } from '../kube/hub.js';
import { trimToLabels } from '../kube/watch-store.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import type { Callers } from './callers.js';
import { expectKind, omittable, parseJsonBody, parseRequest, stringList, text } from './http.js';

/** Finds an object for the ownership webhook. It throws when it cannot tell, and then nothing is allowed. */
type OwnershipLookup = (ref: ObjectRef) => Promise<KubeObject | undefined>;

/** An object that is not in the cache is read live. This keeps questions about missing ones from flooding the hub. */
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

export function locksInState(state: State): OwnershipSettings['isLocked'] {
  return (user, organization) => isLocked(user, organization, state, Date.now());
}

export function locksOnHub(hub: Hub, maxStaleness: number): OwnershipSettings['isLocked'] {
  return (user, organization) => {
    // Policies say how a locked name is spelt.
    for (const type of hasLocks(organization, hub) ? [TYPES.AccessLock, TYPES.AccessPolicy] : [TYPES.AccessLock]) {
      const cache = hub.cacheOf(type);
      const distrust = cache && !cache.isMissing && distrustOf(cache, maxStaleness);
      if (distrust) throw new Error(distrust);
    }
    return isLocked(user, organization, hub, Date.now());
  };
}

export interface OwnershipOptions extends OwnershipSettings {
  lookup: OwnershipLookup;
}

const [V1, V1BETA1] = ['authorization.k8s.io/v1', 'authorization.k8s.io/v1beta1'];
const reviewSchema = z.object({
  apiVersion: z.string(),
  kind: z.string(),
  spec: z.object({
    user: text,
    groups: omittable(stringList),
    // This is how v1beta1 spells `groups`.
    group: omittable(stringList),
    resourceAttributes: omittable(
      z.object({ verb: text, group: text, resource: text, subresource: text, namespace: text, name: text }),
    ),
  }),
});

async function decide(
  request: OwnershipRequest,
  options: OwnershipOptions,
): Promise<OwnershipDecision & { evaluationError?: string }> {
  try {
    const decision = decideOwnership(request, options);
    let step = decision.next();
    while (!step.done) step = decision.next(await options.lookup(step.value));
    return step.value;
  } catch (error) {
    const evaluationError = messageOf(error);
    return { allowed: false, reason: `ownership cannot be checked: ${evaluationError}`, evaluationError };
  }
}

export function addOwnershipRoute(app: FastifyInstance, options: OwnershipOptions & Telemetry, callers: Callers): void {
  const { log, metrics } = options;
  const routeOptions = { bodyLimit: LIMITS.authorizationBytes, onRequest: callers.needCertificate };
  app.post('/authorize', routeOptions, async ({ body }) => {
    const stopTimer = metrics.duration.startTimer({ route: 'authorize' });
    const review = parseRequest(reviewSchema, parseJsonBody(body));
    expectKind(review, 'SubjectAccessReview', [V1, V1BETA1]);
    const { apiVersion, kind, spec } = review;
    const { user = '', resourceAttributes: resource } = spec;
    const groups = (apiVersion === V1 ? spec.groups : spec.group) ?? [];
    const status = await decide({ user, groups, resource }, options);

    const result = status.allowed ? 'allowed' : status.evaluationError ? 'error' : 'no_opinion';
    stopTimer();
    metrics.authorizations.inc({ authorizer: 'ownership', result });
    log.info({ route: 'authorize', ...loggedFields(user, resource), result, reason: status.reason }, 'authorization');
    return { apiVersion, kind, status };
  });
}

function loggedFields(user: string, { verb, resource, namespace, name }: OwnershipRequest['resource'] = {}): object {
  const fields = Object.entries({ user, verb, resource, namespace, name });
  return Object.fromEntries(fields.map(([key, value]) => [key, value && clip(value, 253)]));
}
