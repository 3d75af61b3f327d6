import jsonPatch from 'fast-json-patch';
import * as z from 'zod';
import {
  type Change,
  type Enforcement,
  type Findings,
  mutate,
  readsForMutation,
  readsForWarnings,
  type Verdict,
  validate,
  warningLines,
} from '../domain/admission/admit.js';
import type { Caller, Permission, Read } from '../domain/admission/rule.js';
import { resourceName } from '../domain/kubernetes/resource-types.js';
import type { State } from '../domain/kubernetes/state.js';
import { describeFault } from '../domain/values/fault.js';
import { dig, isObject } from '../domain/values/json.js';
import { readerOf } from '../domain/values/shape.js';
import { clip, messageOf, plural, quote } from '../domain/values/text.js';
import type { Hub } from '../kube/hub.js';
import { badRequest, expectKind, readBody } from './http.js';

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

export interface AdmissionOptions {
  state: State;
  /** Without a hub there is nobody to ask about permissions, and the escalation guards are off. */
  hub: Pick<Hub, 'readLive' | 'permits' | 'keepsTeamRefs'> | undefined;
  enforcement: Enforcement;
  now(): number;
}

export function nameOf({ name, object, oldObject }: AdmissionRequest): string {
  const found = name || dig(object ?? oldObject, 'metadata', 'name');
  return typeof found === 'string' ? clip(found, 253) : '';
}

function callerOf({ userInfo }: AdmissionRequest): Caller {
  return { name: userInfo?.username ?? '', groups: userInfo?.groups ?? [] };
}

/** Answers at once unless the hub has to be asked. If it cannot be, the cache has to do. */
function afterReading(
  reads: Read[],
  { hub, state: cached }: AdmissionOptions,
  answer: (state: State) => AdmissionAnswer | Promise<AdmissionAnswer>,
): AdmissionAnswer | Promise<AdmissionAnswer> {
  if (!hub || reads.length === 0) return answer(cached);
  return hub
    .readLive(reads)
    .catch(() => cached)
    .then(answer);
}

export function answerMutation(
  change: Change,
  request: AdmissionRequest,
  options: AdmissionOptions,
): AdmissionAnswer | Promise<AdmissionAnswer> {
  const lacksTeamRefs = options.hub !== undefined && options.hub.keepsTeamRefs !== true;
  return afterReading(readsForMutation(change, options.state), options, (state) => {
    const { object, warnings } = mutate(change, {
      caller: callerOf(request),
      now: options.now(),
      state,
      lacksTeamRefs,
    });
    const patch = patchBetween(change.object, object);
    return patch.length > 0
      ? { result: 'patched', patch, warnings: warningLines(warnings) }
      : { result: 'allowed', warnings: warningLines(warnings) };
  });
}

export function answerValidation(
  change: Change,
  request: AdmissionRequest,
  options: AdmissionOptions,
): AdmissionAnswer | Promise<AdmissionAnswer> {
  const reads = options.hub ? readsForWarnings(change) : [];
  return afterReading(reads, options, (state) => judge(change, request, state, options));
}

function judge(
  change: Change,
  request: AdmissionRequest,
  state: State,
  options: AdmissionOptions,
): AdmissionAnswer | Promise<AdmissionAnswer> {
  const { enforcement, now } = options;
  const verdict = validate(change, { state, enforcement, now: now(), caller: callerOf(request) });
  const { faults, softened, gates } = verdict;
  const warnings = warningLines(verdict.warnings);
  if (faults.kept.length > 0) {
    const rules = [...new Set(faults.kept.map(({ rule }) => rule))];
    return { result: 'denied', status: invalidStatus(request, nameOf(request), faults), warnings, rules };
  }
  const allowed: AdmissionAnswer = { result: softened > 0 ? 'would_deny' : 'allowed', warnings };
  if (gates.length === 0) return allowed;
  return settleGates(gates, request, options).then((refusal) => (refusal ? { ...refusal, warnings } : allowed));
}

async function settleGates(
  gates: Verdict['gates'],
  { userInfo = {} }: AdmissionRequest,
  { hub, state }: AdmissionOptions,
): Promise<AdmissionAnswer | undefined> {
  // Gates that need the same objects share one reading.
  const readings = new Map<string, Promise<State>>();
  const settle = async ({
    reads,
    objection,
    unless,
    confirms,
  }: Verdict['gates'][number]): Promise<string | undefined> => {
    if (!hub) return unless ? undefined : objection(state);
    try {
      // The permission first: it is one small request, and it spares an administrator the live list.
      if (unless && (await hub.permits(userInfo, unless))) return undefined;
      const key = JSON.stringify(reads ?? []);
      if (reads && !readings.has(key)) readings.set(key, hub.readLive(reads));
      const reason = objection((await readings.get(key)) ?? state);
      if (!reason || !unless) return reason;
      return `${reason} needs ${describePermission(unless)}, which ${quote(userInfo.username ?? '')} lacks; ask someone who has it`;
    } catch (error) {
      const question = unless
        ? `whether you have ${describePermission(unless)}`
        : `that ${confirms ?? 'nothing depends on this object'}`;
      return `cannot confirm ${question} (${messageOf(error)}); try again`;
    }
  };
  const messages = await Promise.all(gates.map(settle));
  const rules = gates.filter((_gate, index) => messages[index] !== undefined).map(({ rule }) => rule);
  if (rules.length === 0) return undefined;
  return {
    result: 'forbidden',
    rules,
    status: { code: 403, reason: 'Forbidden', message: messages.filter(Boolean).join('; ') },
  };
}

function describePermission({ verb, type, subresource, namespace, name }: Permission): string {
  const place = namespace && type.namespaced ? ` in namespace ${quote(namespace)}` : '';
  return `the permission "${verb}" on ${resourceName(type)}${subresource ? `/${subresource}` : ''}${name ? ` ${quote(name)}` : ''}${place}`;
}
