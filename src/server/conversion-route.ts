import type { FastifyInstance } from 'fastify';
import * as z from 'zod';
import { CURRENT_VERSION, convertBinding, LEGACY_VERSION } from '../domain/greenhouse/binding-mutation.js';
import { isObject, type JsonObject } from '../domain/values/json.js';
import { LIMITS } from '../domain/values/limits.js';
import { quote } from '../domain/values/text.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import type { AdmissionOptions } from './admission-routes.js';
import { expectKind, omittable, parseJsonBody, parseRequest } from './http.js';

const API_VERSION = 'apiextensions.k8s.io/v1';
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
    expectKind(review, 'ConversionReview', [API_VERSION]);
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
