import jsonPatch from 'fast-json-patch';
import * as z from 'zod';
import type { Findings } from '../domain/admission/findings.js';
import { describeFault } from '../domain/values/fault.js';
import { isObject } from '../domain/values/json.js';
import { readerOf } from '../domain/values/shape.js';
import { plural } from '../domain/values/text.js';
import { badRequest, expectKind, readBody } from './http-error.js';

const API_VERSION = 'admission.k8s.io/v1';
const OPERATIONS = ['CREATE', 'UPDATE', 'DELETE', 'CONNECT'];

const reviewSchema = z.object({
  apiVersion: z.string(),
  kind: z.string(),
  request: z.object({
    uid: z.string(),
    kind: z.object({ group: z.string().optional(), version: z.string(), kind: z.string() }),
    operation: z.string(),
    name: z.string().optional(),
    namespace: z.string().optional(),
    userInfo: z
      .object({
        username: z.string().optional(),
        uid: z.string().optional(),
        groups: z.array(z.string()).optional(),
        extra: z.unknown().optional(),
      })
      .optional(),
    object: z.unknown().optional(),
    oldObject: z.unknown().optional(),
    dryRun: z.boolean().optional(),
  }),
});
const readReview = readerOf(reviewSchema);

export type AdmissionRequest = z.infer<typeof reviewSchema>['request'];

export interface Status {
  code: number;
  reason: string;
  message: string;
  details?: unknown;
}

/** What a handler decides. `finishReview` turns it into the wire format. */
export interface AdmissionAnswer {
  result: 'allowed' | 'patched' | 'would_deny' | 'denied' | 'forbidden' | 'error';
  /** Present exactly when the request is refused. */
  status?: Status;
  warnings?: string[];
  patch?: jsonPatch.Operation[];
  /** The rules that refused, for the log. */
  rules?: string[];
}

export function readAdmissionRequest(body: unknown): AdmissionRequest {
  const review = readBody(readReview, body);
  expectKind(review, 'AdmissionReview', [API_VERSION]);
  if (review.request.uid === '') badRequest('request.uid', 'must not be empty');
  if (!OPERATIONS.includes(review.request.operation))
    badRequest('request.operation', `must be one of ${OPERATIONS.join(', ')}`);
  return review.request;
}

/** kubectl shows only the causes of an `Invalid` status, and other clients only the message, so each has it all. */
export function invalidStatus({ kind }: AdmissionRequest, name: string, { kept, omitted }: Findings): Status {
  const causes = kept.map(({ field, message }) => ({ reason: 'FieldValueInvalid', field, message }));
  const rest = omitted > 0 ? ` (and ${plural(omitted, 'more fault')})` : '';
  const last = causes.at(-1);
  if (last) last.message += rest;
  return {
    code: 422,
    reason: 'Invalid',
    message: `${kind.kind} ${JSON.stringify(name)} is invalid: ${causes.map(describeFault).join('; ')}`,
    details: { group: kind.group, kind: kind.kind, name, causes },
  };
}

export function patchBetween(object: unknown, mutated: unknown): jsonPatch.Operation[] {
  return isObject(object) && isObject(mutated) ? jsonPatch.compare(object, mutated) : [];
}

export function finishReview(
  { uid }: AdmissionRequest,
  { status, warnings, patch: operations }: AdmissionAnswer,
): unknown {
  const patch = operations && Buffer.from(JSON.stringify(operations)).toString('base64');
  return {
    apiVersion: API_VERSION,
    kind: 'AdmissionReview',
    response: {
      uid,
      allowed: status === undefined,
      status: status && { status: 'Failure', ...status },
      patchType: patch && 'JSONPatch',
      patch,
      warnings: warnings?.length ? warnings : undefined,
    },
  };
}
