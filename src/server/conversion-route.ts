import type { FastifyInstance } from 'fastify';
import * as z from 'zod';
import { CURRENT_VERSION, convertBinding, LEGACY_VERSION } from '../domain/greenhouse/binding-conversion.js';
import { isObject, type JsonObject } from '../domain/values/json.js';
import { LIMITS } from '../domain/values/limits.js';
import { readerOf } from '../domain/values/shape.js';
import { quote } from '../domain/values/text.js';
import type { Telemetry } from '../telemetry/metrics.js';
import type { AdmissionOptions } from './admission.js';
import { expectKind, readBody } from './http-error.js';
import { parseJsonBody } from './json-body.js';

const API_VERSION = 'apiextensions.k8s.io/v1';
const VERSIONS: unknown[] = [LEGACY_VERSION, CURRENT_VERSION];

const readReview = readerOf(
  z.object({
    apiVersion: z.string(),
    kind: z.string(),
    request: z.object({ uid: z.string(), desiredAPIVersion: z.string(), objects: z.array(z.unknown()).optional() }),
  }),
);

interface ConversionReview {
  apiVersion: string;
  kind: string;
  response: { uid: string; result: { status: string; message?: string }; convertedObjects?: JsonObject[] };
}

function answerConversion(body: unknown, lacksTeamRefs: boolean): ConversionReview {
  const review = readBody(readReview, body);
  expectKind(review, 'ConversionReview', [API_VERSION]);
  const { uid, desiredAPIVersion, objects = [] } = review.request;
  const envelope = { apiVersion: API_VERSION, kind: review.kind };
  const fail = (message: string): ConversionReview => ({
    ...envelope,
    response: { uid, result: { status: 'Failure', message } },
  });

  if (!VERSIONS.includes(desiredAPIVersion))
    return fail(`cannot convert to ${quote(desiredAPIVersion)}; use ${VERSIONS.join(' or ')}`);
  const convertedObjects: JsonObject[] = [];
  for (const [index, object] of objects.entries()) {
    if (!isObject(object) || object.kind !== 'TeamRoleBinding' || !VERSIONS.includes(object.apiVersion)) {
      return fail(`request.objects[${index}] is not a TeamRoleBinding of ${VERSIONS.join(' or ')}`);
    }
    convertedObjects.push(convertBinding(object, desiredAPIVersion, { lacksTeamRefs }));
  }
  return { ...envelope, response: { uid, result: { status: 'Success' }, convertedObjects } };
}

/** Open to every caller: an API server has no way to send a certificate here, and the answer only restates the request. */
export function addConversionRoute(
  app: FastifyInstance,
  { log, metrics, hub }: Telemetry & Pick<AdmissionOptions, 'hub'>,
): void {
  app.post('/convert', { bodyLimit: LIMITS.conversionBytes }, ({ body }) => {
    const stopTimer = metrics.duration.startTimer({ route: 'convert' });
    const review = answerConversion(parseJsonBody(body), hub?.keepsTeamRefs === false);
    const { status, message } = review.response.result;
    stopTimer();
    metrics.conversions.inc({ result: status.toLowerCase() });
    if (message) log.warn({ reason: message }, 'conversion failed');
    return review;
  });
}
