import type { FastifyInstance } from 'fastify';
import * as z from 'zod';
import { OPENCHOREO, typesOfGroup } from '../domain/kubernetes/resource-types.js';
import type { State } from '../domain/kubernetes/state.js';
import {
  type Claims,
  type Decision,
  type DecisionRequest,
  indexOfState,
  PolicyIndex,
} from '../domain/openchoreo/policy-index.js';
import { ATTRIBUTES, isAction, nestingFaults, pathOf } from '../domain/openchoreo/schema.js';
import { own } from '../domain/values/json.js';
import { LIMITS } from '../domain/values/limits.js';
import { clip, isBlank } from '../domain/values/text.js';
import type { Hub } from '../kube/hub.js';
import { forEachPaced } from '../kube/timing.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import type { Callers } from './callers.js';
import { badRequest, HttpError, omittable, parseJsonBody, parseRequest, stringList, text } from './http.js';

const hierarchySchema = z.object({ namespace: text, project: text, component: text, resource: text });
const attributesSchema = z.object({ environment: text, componentType: text, resourceType: text, workflow: text });
const batchSchema = z.array(
  z.object({
    subject_context: omittable(z.object({ type: text, entitlement_claim: z.string(), entitlement_values: stringList })),
    resource: z.object({ type: text, id: text, hierarchy: omittable(hierarchySchema) }),
    action: z.string(),
    context: omittable(z.object({ resource: omittable(attributesSchema) })),
  }),
);

/** A request without `subject_context` is about the claims of the bearer token. */
function readDecisionRequests(body: unknown, tokenClaims: Claims | undefined): DecisionRequest[] {
  if (Array.isArray(body) && body.length > LIMITS.decisionsPerBatch) {
    throw new HttpError(413, `the batch has ${body.length} requests, past the limit of 1,000`);
  }
  return parseRequest(batchSchema, body).map(({ subject_context: subject, resource, action, context }, index) => {
    if (!isAction(action)) badRequest(`[${index}].action`, 'must be one action, such as "component:view"');
    if (subject && isBlank(subject.entitlement_claim))
      badRequest(`[${index}].subject_context.entitlement_claim`, 'must not be blank');
    const attributes = context?.resource;
    for (const name of ATTRIBUTES) {
      if ((attributes?.[name]?.length ?? 0) <= LIMITS.attributeLength) continue;
      badRequest(`[${index}].context.resource.${name}`, `is past the limit of ${LIMITS.attributeLength} characters`);
    }
    const claims = subject ? { [subject.entitlement_claim]: subject.entitlement_values } : tokenClaims;
    if (!claims) badRequest(`[${index}].subject_context`, 'is missing; give it, or send a bearer token');
    return { claims, action, hierarchy: resource.hierarchy, attributes };
  });
}

interface PolicySource {
  index: PolicyIndex;
  /** Why the index cannot be relied on right now, as when the hub is out of reach. Nothing is allowed then. */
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

export interface DecisionOptions {
  policy: PolicySource;
  now(): number;
}

const VIEW_OTHERS = 'clusterauthzrolebinding:view';

const valuesOf = (claims: Claims, name: string): string[] => [own(claims, name) ?? []].flat();

function isWithin(asked: Claims, held: Claims): boolean {
  return Object.keys(asked).every((name) => {
    const values = new Set(valuesOf(held, name));
    return valuesOf(asked, name).every((value) => values.has(value));
  });
}

/** A subject for the log. It has one claim, which tells subjects apart and gives away little of a token. */
function describeSubject(claims: Claims): string {
  const name = own(claims, 'sub') === undefined ? (Object.keys(claims)[0] ?? '') : 'sub';
  return clip(`${name}=${valuesOf(claims, name).slice(0, 20).join()}`, 253);
}

export function addDecisionRoutes(
  app: FastifyInstance,
  { policy, now, log, metrics }: DecisionOptions & Telemetry,
  callers: Callers,
): void {
  const options = { bodyLimit: LIMITS.authorizationBytes, onRequest: callers.needCertificateOrToken };

  const decide = (request: DecisionRequest): Decision & { result: string } => {
    const distrust = policy.distrust();
    if (distrust) return { allowed: false, reason: `nothing is allowed for now: ${distrust}`, result: 'error' };
    const decision = policy.index.decide(request, now());
    return { ...decision, result: decision.allowed ? 'allowed' : 'denied' };
  };

  app.post('/api/v1/authz/evaluates', options, async (http) => {
    const stopTimer = metrics.duration.startTimer({ route: 'evaluates' });
    const { claims = {}, trusted } = callers.of(http);
    const requests = readDecisionRequests(parseJsonBody(http.body), callers.of(http).claims);
    const namedSubjects = trusted ? [] : requests.filter((request) => request.claims !== claims);
    const aboutSelf = new Set(namedSubjects.filter((request) => isWithin(request.claims, claims)));
    const asksAboutOthers = aboutSelf.size < namedSubjects.length;
    if (asksAboutOthers && !decide({ claims, action: VIEW_OTHERS }).allowed) {
      throw new HttpError(
        403,
        `asking about another subject needs the action ${VIEW_OTHERS}; or leave subject_context out`,
      );
    }
    const answers: unknown[] = [];
    await forEachPaced(requests, (request) => {
      const asked = decide(request);
      // A caller who asks about only some of their claims is still denied by a deny on any of the others.
      const { allowed, reason, result } =
        aboutSelf.has(request) && asked.allowed ? decide({ ...request, claims }) : asked;
      answers.push({ decision: allowed, context: { reason } });
      metrics.authorizations.inc({ authorizer: 'openchoreo', result });
      const subject = describeSubject(request.claims);
      const action = clip(request.action, 253);
      const path = clip(pathOf(request.hierarchy ?? {}), 1000);
      log.info({ route: 'evaluates', subject, action, path, result, reason }, 'authorization');
    });
    stopTimer();
    return answers;
  });

  app.get('/api/v1/authz/profile', options, (http) => {
    const { claims } = callers.of(http);
    if (!claims) throw new HttpError(401, 'a profile is that of a token: send a bearer token');
    const scope = parseRequest(hierarchySchema, http.query);
    for (const { level, message } of nestingFaults(scope)) badRequest(level, message);
    const distrust = policy.distrust();
    if (distrust) throw new HttpError(503, `no profile can be given for now: ${distrust}`);
    const stopTimer = metrics.duration.startTimer({ route: 'profile' });
    const at = now();
    const capabilities = policy.index.profile(claims, scope, at);
    stopTimer();
    log.info({ route: 'profile', subject: describeSubject(claims), path: clip(pathOf(scope), 1000) }, 'profile');
    const claim = own(claims, 'groups') === undefined ? 'sub' : 'groups';
    const user = { type: 'user', entitlement_claim: claim, entitlement_values: valuesOf(claims, claim), claims };
    return { user, evaluatedAt: new Date(at).toISOString(), capabilities };
  });
}
