import type { FastifyInstance } from 'fastify';
import * as z from 'zod';
import { type AccessRequest, decideOwnership, type OwnershipDecision } from '../domain/greenhouse/ownership.js';
import { LIMITS } from '../domain/values/limits.js';
import { readerOf } from '../domain/values/shape.js';
import { clip, messageOf } from '../domain/values/text.js';
import type { Telemetry } from '../telemetry/metrics.js';
import type { Callers } from './callers.js';
import { expectKind, readBody } from './http-error.js';
import { parseJsonBody } from './json-body.js';
import type { OwnershipLookup } from './ownership-lookup.js';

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
