import jsonPatch from 'fast-json-patch';
import type { FastifyInstance, FastifyReply } from 'fastify';
import * as z from 'zod';
import {
  type Change,
  type Enforcement,
  type Findings,
  mutate,
  readsForMutation,
  readsForValidation,
  validate,
  warningLines,
} from '../domain/admission/admit.js';
import type { AdmittedKind, Caller, Gate, Permission, Read } from '../domain/admission/rule.js';
import { admittedKind } from '../domain/kinds.js';
import { ROLEGATE_NAMESPACE } from '../domain/kubernetes/names.js';
import { resourceName } from '../domain/kubernetes/resource-types.js';
import type { State } from '../domain/kubernetes/state.js';
import { serviceAccountUsername } from '../domain/rbac/subject.js';
import { describeFault } from '../domain/values/fault.js';
import { dig, isObject } from '../domain/values/json.js';
import { LIMITS } from '../domain/values/limits.js';
import { clip, messageOf, plural, quote } from '../domain/values/text.js';
import type { Hub } from '../kube/hub.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { andThen, type Decided, inBatch, type MaybeLater } from './batch.js';
import type { Callers } from './callers.js';
import { expectKind, omittable, parseJsonBody, parseRequest, stringList, text } from './http.js';

const API_VERSION = 'admission.k8s.io/v1';
const OPERATIONS = ['CREATE', 'UPDATE', 'DELETE', 'CONNECT'] as const;

const reviewSchema = z.object({
  apiVersion: z.string(),
  kind: z.string(),
  request: z.object({
    uid: z.string().min(1, 'must not be empty'),
    kind: z.object({ group: text, version: z.string(), kind: z.string() }),
    operation: z.string().pipe(z.enum(OPERATIONS, `must be one of ${OPERATIONS.join(', ')}`)),
    name: text,
    namespace: text,
    userInfo: omittable(
      z.object({ username: text, uid: text, groups: omittable(stringList), extra: omittable(z.unknown()) }),
    ),
    object: omittable(z.unknown()),
    oldObject: omittable(z.unknown()),
    dryRun: omittable(z.boolean()),
  }),
});
const compiledSchema = z.compile(reviewSchema, { strict: true });

type AdmissionRequest = z.infer<typeof reviewSchema>['request'];

function readAdmissionRequest(body: unknown): AdmissionRequest {
  const review = parseRequest(compiledSchema, body);
  expectKind(review, 'AdmissionReview', [API_VERSION]);
  return review.request;
}

function nameOf({ name, object, oldObject }: AdmissionRequest): string {
  const found = name || dig(object ?? oldObject, 'metadata', 'name');
  return typeof found === 'string' ? clip(found, 253) : '';
}

function callerOf({ userInfo }: AdmissionRequest, { hub }: AdmissionOptions): Caller {
  const { username: name = '', groups = [] } = userInfo ?? {};
  const isRolegate = name.startsWith(
    serviceAccountUsername({ namespace: hub?.ownNamespace ?? ROLEGATE_NAMESPACE, name: '' }),
  );
  return { name, groups, isRolegate };
}

/** What `/mutate` or `/validate` has decided about one request. */
interface AdmissionAnswer {
  result: 'allowed' | 'patched' | 'would_deny' | 'denied' | 'forbidden' | 'error';
  /** Present exactly when the request is refused. */
  status?: { code: number; reason: string; message: string; details?: unknown };
  warnings?: string[];
  patch?: jsonPatch.Operation[];
  /** The rules that refused, for the log. */
  rules?: string[];
}

/** The AdmissionReview that carries an answer back to the API server. */
function responseReview({ uid }: AdmissionRequest, answer: AdmissionAnswer): unknown {
  const { status, warnings } = answer;
  const patch = answer.patch && Buffer.from(JSON.stringify(answer.patch)).toString('base64');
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
  hub: Pick<Hub, 'readLive' | 'permits' | 'keepsTeamRefs' | 'ownNamespace'> | undefined;
  enforcement: Enforcement;
  now(): number;
}

/** The state with these objects read from the hub, or the cached one if that fails. */
function readLive(reads: Read[], { hub, state }: AdmissionOptions): MaybeLater<State> {
  return hub && reads.length > 0 ? hub.readLive(reads).catch(() => state) : state;
}

export function answerMutation(
  change: Change,
  request: AdmissionRequest,
  options: AdmissionOptions,
): MaybeLater<AdmissionAnswer> {
  const lacksTeamRefs = options.hub !== undefined && options.hub.keepsTeamRefs !== true;
  return andThen(readLive(readsForMutation(change, options.state), options), (state): AdmissionAnswer => {
    const mutation = mutate(change, { caller: callerOf(request, options), now: options.now(), state, lacksTeamRefs });
    const warnings = warningLines(mutation.warnings);
    const [sent, mutated] = [change.object, mutation.object];
    const patch = isObject(sent) && isObject(mutated) ? jsonPatch.compare(sent, mutated) : [];
    return patch.length > 0 ? { result: 'patched', patch, warnings } : { result: 'allowed', warnings };
  });
}

function answerValidation(
  change: Change,
  request: AdmissionRequest,
  options: AdmissionOptions,
): MaybeLater<AdmissionAnswer> {
  const { enforcement, now } = options;
  return andThen(readLive(readsForValidation(change, options.state), options), (state): MaybeLater<AdmissionAnswer> => {
    const verdict = validate(change, { state, enforcement, now: now(), caller: callerOf(request, options) });
    const { faults, softened, gates } = verdict;
    const warnings = warningLines(verdict.warnings);
    if (faults.kept.length > 0) {
      const rules = [...new Set(faults.kept.map(({ rule }) => rule))];
      return { result: 'denied', status: invalidStatus(request, faults), warnings, rules };
    }
    const allowed: AdmissionAnswer = { result: softened > 0 ? 'would_deny' : 'allowed', warnings };
    if (gates.length === 0) return allowed;

    return objectionsOf(gates, request, options).then((objections) => {
      const rules = gates.filter((_gate, index) => objections[index] !== undefined).map(({ rule }) => rule);
      if (rules.length === 0) return allowed;
      const message = objections.filter(Boolean).join('; ');
      return { result: 'forbidden', status: { code: 403, reason: 'Forbidden', message }, warnings, rules };
    });
  });
}

/** kubectl shows only the causes of an `Invalid` status, and other clients only the message, so each has every fault. */
function invalidStatus(request: AdmissionRequest, { kept, omitted }: Findings): AdmissionAnswer['status'] {
  const { group, kind } = request.kind;
  const name = nameOf(request);
  const causes = kept.map(({ field, message }) => ({ reason: 'FieldValueInvalid', field, message }));
  const last = causes.at(-1);
  if (last && omitted > 0) last.message += ` (and ${plural(omitted, 'more fault')})`;
  return {
    code: 422,
    reason: 'Invalid',
    message: `${kind} ${JSON.stringify(name)} is invalid: ${causes.map(describeFault).join('; ')}`,
    details: { group, kind, name, causes },
  };
}

/** For each gate, why it refuses the request, or `undefined`. A gate that the hub cannot answer refuses. */
function objectionsOf(
  gates: Gate[],
  { userInfo = {} }: AdmissionRequest,
  { hub, state }: AdmissionOptions,
): Promise<(string | undefined)[]> {
  // Gates that need the same objects share one reading.
  const readings = new Map<string, Promise<State>>();
  const ask = async ({ reads, objection, unless, exempts, confirms }: Gate): Promise<string | undefined> => {
    if (!hub) return unless ? undefined : objection(state);
    try {
      // The permission is asked first: that is one small request, and for an administrator it saves a live list.
      const permission = unless ?? exempts;
      if (permission && (await hub.permits(userInfo, permission))) return undefined;
      const key = JSON.stringify(reads ?? []);
      if (reads && !readings.has(key)) readings.set(key, hub.readLive(reads));
      const reason = objection((await readings.get(key)) ?? state);
      if (!reason || !unless) return reason;
      return `${reason} needs ${describePermission(unless)}, which ${quote(userInfo.username ?? '')} lacks; ask someone who has it`;
    } catch (error) {
      if (exempts) return objection(state);
      const question = unless
        ? `whether you have ${describePermission(unless)}`
        : `that ${confirms ?? 'nothing depends on this object'}`;
      return `cannot confirm ${question} (${messageOf(error)}); try again`;
    }
  };
  return Promise.all(gates.map(ask));
}

function describePermission({ verb, type, subresource, namespace, name }: Permission): string {
  const place = namespace && type.namespaced ? ` in namespace ${quote(namespace)}` : '';
  return `the permission "${verb}" on ${resourceName(type)}${subresource ? `/${subresource}` : ''}${name ? ` ${quote(name)}` : ''}${place}`;
}

const ANSWERS = { mutate: answerMutation, validate: answerValidation };
type Route = keyof typeof ANSWERS;

export function addAdmissionRoutes(
  app: FastifyInstance,
  options: AdmissionOptions & Telemetry,
  callers: Callers,
): void {
  const routeOptions = { bodyLimit: LIMITS.admissionBytes, onRequest: callers.admissionHooks };
  for (const route of ['mutate', 'validate'] as const) {
    app.post(`/${route}`, routeOptions, ({ body }, reply) => {
      const started = performance.now();
      inBatch({
        decide: () => review({ route, body, reply, started }, options),
        fail: (error) => void reply.send(error),
      });
    });
  }
}

interface Call {
  route: Route;
  body: unknown;
  reply: FastifyReply;
  started: number;
}

function review({ route, body, reply, started }: Call, options: AdmissionOptions & Telemetry): MaybeLater<Decided> {
  const { log, metrics } = options;
  const request = readAdmissionRequest(parseJsonBody(body));
  const admitted = admittedKind(request.kind);
  return andThen(decide(route, admitted, request, options), (answer): Decided => {
    const response = JSON.stringify(responseReview(request, answer));
    const entry = logEntry(route, request, answer);
    const kind = admitted?.type.kind ?? 'other';
    return {
      send: () => void reply.type('application/json; charset=utf-8').send(response),
      record() {
        metrics.admissions.inc({ route, kind, operation: entry.operation, result: entry.result });
        metrics.duration.observe({ route }, (performance.now() - started) / 1000);
        log.info(entry, 'admission');
      },
    };
  });
}

/** A kind without rules is allowed as it is. A rule that throws refuses the request. */
function decide(
  route: Route,
  kind: AdmittedKind | undefined,
  request: AdmissionRequest,
  options: AdmissionOptions & Telemetry,
): MaybeLater<AdmissionAnswer> {
  const { operation, object, oldObject: old } = request;
  if (!kind || operation === 'CONNECT') return { result: 'allowed' };
  const refuse = (error: unknown): AdmissionAnswer => {
    options.log.error({ route, uid: clip(request.uid, 253), err: error }, 'a rule threw');
    const message = 'Rolegate failed while checking this object; its log has the cause';
    return { result: 'error', status: { code: 500, reason: 'InternalError', message } };
  };
  try {
    const answer = ANSWERS[route]({ kind, operation, object, old }, request, options);
    return answer instanceof Promise ? answer.catch(refuse) : answer;
  } catch (error) {
    return refuse(error);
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
