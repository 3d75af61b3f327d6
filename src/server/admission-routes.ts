import type { FastifyInstance } from 'fastify';
import * as z from 'zod';
import type { AdmittedKind } from '../domain/admission/rule.js';
import { CURRENT_VERSION, convertBinding, LEGACY_VERSION } from '../domain/greenhouse/binding-mutation.js';
import { admittedKind } from '../domain/kinds.js';
import { isObject, type JsonObject } from '../domain/values/json.js';
import { LIMITS } from '../domain/values/limits.js';
import { clip, quote } from '../domain/values/text.js';
import type { Telemetry } from '../telemetry/metrics.js';
import {
  type AdmissionAnswer,
  type AdmissionOptions,
  type AdmissionRequest,
  answerMutation,
  answerValidation,
  nameOf,
  readAdmissionRequest,
  responseReview,
} from './admission.js';
import type { Callers } from './callers.js';
import { expectKind, omittable, parseJsonBody, parseRequest } from './http.js';

const ANSWERS = { mutate: answerMutation, validate: answerValidation };
type Route = keyof typeof ANSWERS;

/** How long waiting requests may hold one turn of the event loop, in milliseconds, so that probes are still answered. */
const SLICE = 10;
let sliceEnd: number | undefined;

/**
 * Resolves at the end of a turn of the event loop. The requests that arrived together are so read, decided and
 * answered in batches, which keeps the code of each step in the processor's caches. A lone request hardly waits.
 */
function nextBatch(): Promise<void> {
  return new Promise(function wait(resolve) {
    setImmediate(() => {
      const now = performance.now();
      if (sliceEnd === undefined) setImmediate(() => (sliceEnd = undefined));
      sliceEnd ??= now + SLICE;
      if (now < sliceEnd) resolve();
      else wait(resolve);
    });
  });
}

export function addAdmissionRoutes(
  app: FastifyInstance,
  options: AdmissionOptions & Telemetry,
  callers: Callers,
): void {
  const { log, metrics } = options;
  const routeOptions = { bodyLimit: LIMITS.admissionBytes, onRequest: callers.admissionHooks };

  for (const route of ['mutate', 'validate'] as const) {
    app.post(`/${route}`, routeOptions, async ({ body }, reply) => {
      const started = performance.now();
      await nextBatch();
      const { response, kind, entry } = await review(route, body, options);
      await nextBatch();
      reply.type('application/json; charset=utf-8').send(response);
      metrics.admissions.inc({ route, kind, operation: entry.operation, result: entry.result });
      metrics.duration.observe({ route }, (performance.now() - started) / 1000);
      log.info(entry, 'admission');
    });
  }
}

/** Nothing in the result refers to the parsed body, so that can be freed before the next one is parsed. */
async function review(route: Route, body: unknown, options: AdmissionOptions & Telemetry) {
  const request = readAdmissionRequest(parseJsonBody(body));
  const kind = admittedKind(request.kind);
  const answer = await decide(route, kind, request, options);
  const response = JSON.stringify(responseReview(request, answer));
  return { response, kind: kind?.type.kind ?? 'other', entry: logEntry(route, request, answer) };
}

/** A kind without rules is allowed as it is. A rule that throws refuses the request. */
async function decide(
  route: Route,
  kind: AdmittedKind | undefined,
  request: AdmissionRequest,
  options: AdmissionOptions & Telemetry,
): Promise<AdmissionAnswer> {
  const { operation, object, oldObject: old } = request;
  if (!kind || operation === 'CONNECT') return { result: 'allowed' };
  try {
    return await ANSWERS[route]({ kind, operation, object, old }, request, options);
  } catch (error) {
    options.log.error({ route, uid: clip(request.uid, 253), err: error }, 'a rule threw');
    const message = 'Rolegate failed while checking this object; its log has the cause';
    return { result: 'error', status: { code: 500, reason: 'InternalError', message } };
  }
}

function logEntry(route: Route, request: AdmissionRequest, { result, rules, status }: AdmissionAnswer) {
  return {
    route,
    uid: clip(request.uid, 253),
    kind: clip(request.kind.kind, 253),
    operation: request.operation,
    namespace: clip(request.namespace ?? '', 253),
    name: nameOf(request),
    user: clip(request.userInfo?.username ?? '', 253),
    result,
    ...(request.dryRun && { dryRun: true }),
    ...(status && { rules, reason: clip(status.message, 1000) }),
  };
}

const CONVERSION_VERSION = 'apiextensions.k8s.io/v1';
const BINDING_VERSIONS: unknown[] = [LEGACY_VERSION, CURRENT_VERSION];

const conversionSchema = z.object({
  apiVersion: z.string(),
  kind: z.string(),
  request: z.object({ uid: z.string(), desiredAPIVersion: z.string(), objects: omittable(z.array(z.unknown())) }),
});

/** Open to every caller: an API server has no way to send a certificate here, and the answer only restates the request. */
export function addConversionRoute(app: FastifyInstance, { log, metrics, hub }: AdmissionOptions & Telemetry): void {
  app.post('/convert', { bodyLimit: LIMITS.conversionBytes }, ({ body }) => {
    const stopTimer = metrics.duration.startTimer({ route: 'convert' });
    const review = parseRequest(conversionSchema, parseJsonBody(body));
    expectKind(review, 'ConversionReview', [CONVERSION_VERSION]);
    const { uid, desiredAPIVersion, objects = [] } = review.request;
    const { convertedObjects, message } = convertAll(objects, desiredAPIVersion, hub?.keepsTeamRefs === false);
    const status = convertedObjects ? 'Success' : 'Failure';
    stopTimer();
    metrics.conversions.inc({ result: status.toLowerCase() });
    if (message) log.warn({ reason: message }, 'conversion failed');
    return { ...review, request: undefined, response: { uid, result: { status, message }, convertedObjects } };
  });
}

/** Gives either all of the objects in the desired version, or a message that says why it cannot. */
function convertAll(
  objects: unknown[],
  version: string,
  lacksTeamRefs: boolean,
): { convertedObjects?: JsonObject[]; message?: string } {
  const choices = BINDING_VERSIONS.join(' or ');
  if (!BINDING_VERSIONS.includes(version)) return { message: `cannot convert to ${quote(version)}; use ${choices}` };
  const convertedObjects: JsonObject[] = [];
  for (const [index, object] of objects.entries()) {
    if (!isObject(object) || object.kind !== 'TeamRoleBinding' || !BINDING_VERSIONS.includes(object.apiVersion))
      return { message: `request.objects[${index}] is not a TeamRoleBinding of ${choices}` };
    convertedObjects.push(convertBinding(object, version, { lacksTeamRefs }));
  }
  return { convertedObjects };
}
