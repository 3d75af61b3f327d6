import type { FastifyInstance } from 'fastify';
import * as z from 'zod';
import { OWNED_BY } from '../domain/greenhouse/labels.js';
import {
  type AccessRequest,
  decideOwnership,
  type ObjectRef,
  type OwnershipDecision,
} from '../domain/greenhouse/ownership.js';
import type { KubeObject } from '../domain/kubernetes/object.js';
import { GREENHOUSE, TYPES } from '../domain/kubernetes/resource-types.js';
import type { State } from '../domain/kubernetes/state.js';
import { LIMITS } from '../domain/values/limits.js';
import { readerOf } from '../domain/values/shape.js';
import { clip, messageOf } from '../domain/values/text.js';
import { GroupDiscovery } from '../kube/discovery.js';
import { distrustOf, type Hub } from '../kube/hub.js';
import { trimToLabels } from '../kube/watch-store.js';
import type { Telemetry } from '../telemetry/metrics.js';
import type { Callers } from './callers.js';
import { expectKind, parseJsonBody, readBody } from './http.js';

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

export interface OwnershipOptions {
  lookup: OwnershipLookup;
  requireOrganizationGroup: boolean;
}

const [V1, V1BETA1] = ['authorization.k8s.io/v1', 'authorization.k8s.io/v1beta1'];
const text = z.string().optional();
const names = z.array(z.string()).optional();

const readReview = readerOf(
  z.object({
    apiVersion: z.string(),
    kind: z.string(),
    spec: z.object({
      user: text,
      groups: names,
      group: names,
      resourceAttributes: z
        .object({ verb: text, group: text, resource: text, subresource: text, namespace: text, name: text })
        .optional(),
    }),
  }),
);

async function decide(
  request: AccessRequest,
  options: OwnershipOptions,
): Promise<OwnershipDecision & { evaluationError?: string }> {
  try {
    const decision = decideOwnership(request, options);
    let step = decision.next();
    while (!step.done) step = decision.next(await options.lookup(step.value));
    return step.value;
  } catch (error) {
    return {
      allowed: false,
      reason: `ownership cannot be checked: ${messageOf(error)}`,
      evaluationError: messageOf(error),
    };
  }
}

export function addOwnershipRoute(app: FastifyInstance, options: OwnershipOptions & Telemetry, callers: Callers): void {
  const { log, metrics } = options;
  app.post(
    '/authorize',
    { bodyLimit: LIMITS.authorizationBytes, onRequest: callers.needCertificate },
    async ({ body }) => {
      const stopTimer = metrics.duration.startTimer({ route: 'authorize' });
      const review = readBody(readReview, parseJsonBody(body));
      expectKind(review, 'SubjectAccessReview', [V1, V1BETA1]);
      const { apiVersion, kind, spec } = review;
      const { user = '', resourceAttributes: resource } = spec;
      const status = await decide(
        { user, groups: (apiVersion === V1 ? spec.groups : spec.group) ?? [], resource },
        options,
      );

      const result = status.allowed ? 'allowed' : status.evaluationError ? 'error' : 'no_opinion';
      stopTimer();
      metrics.authorizations.inc({ authorizer: 'ownership', result });
      const [verb, plural, namespace, name] = [
        resource?.verb,
        resource?.resource,
        resource?.namespace,
        resource?.name,
      ].map((part) => part && clip(part, 253));
      log.info(
        {
          route: 'authorize',
          user: clip(user, 253),
          verb,
          resource: plural,
          namespace,
          name,
          result,
          reason: status.reason,
        },
        'authorization',
      );
      return { apiVersion, kind, status };
    },
  );
}
