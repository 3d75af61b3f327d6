import type { FastifyInstance, FastifyReply } from 'fastify';
import * as z from 'zod';
import type { Change } from '../domain/admission/admit.js';
import { CURRENT_VERSION, convertBinding, LEGACY_VERSION } from '../domain/greenhouse/binding-mutation.js';
import { admittedKind } from '../domain/kinds.js';
import { isObject, type JsonObject } from '../domain/values/json.js';
import { LIMITS } from '../domain/values/limits.js';
import { readerOf } from '../domain/values/shape.js';
import { clip, quote } from '../domain/values/text.js';
import type { Telemetry } from '../telemetry/metrics.js';
import {
  type AdmissionAnswer,
  type AdmissionOptions,
  type AdmissionRequest,
  answerMutation,
  answerValidation,
  finishReview,
  nameOf,
  readAdmissionRequest,
} from './admission.js';
import type { Callers } from './callers.js';
import { expectKind, parseJsonBody, readBody } from './http.js';

/** How long a stage may hold the event loop before it leaves the rest for the next turn. */
const SLICE = 10;

/**
 * Handles the requests of one turn of the event loop step by step: all are decided, then all are sent, then all are
 * logged. Each step's code then stays in the processor's caches, which gives about a third more throughput under
 * load. A lone request waits for nothing but the end of its own turn.
 */
export class Stages {
  readonly #queues: (() => void)[][];
  #isScheduled = false;

  constructor(count: number) {
    this.#queues = Array.from({ length: count }, () => []);
  }

  /** The task must not throw. */
  add(stage: number, task: () => void): void {
    this.#queues[stage]?.push(task);
    this.#schedule();
  }

  #schedule(): void {
    if (!this.#isScheduled) setImmediate(() => this.#run());
    this.#isScheduled = true;
  }

  #run(): void {
    for (const queue of this.#queues) {
      const pauseAt = performance.now() + SLICE;
      let done = 0;
      while (done < queue.length && (done === 0 || performance.now() < pauseAt)) queue[done++]?.();
      queue.splice(0, done);
    }
    this.#isScheduled = false;
    if (this.#queues.some((queue) => queue.length > 0)) this.#schedule();
  }
}

type Route = 'mutate' | 'validate';
type Handler = (change: Change, request: AdmissionRequest) => AdmissionAnswer | Promise<AdmissionAnswer>;

const [DECIDE, SEND, RECORD] = [0, 1, 2];
const UNTOUCHED: AdmissionAnswer = { result: 'allowed' };
const FAILED: AdmissionAnswer = {
  result: 'error',
  status: {
    code: 500,
    reason: 'InternalError',
    message: 'Rolegate failed while checking this object; its log has the cause',
  },
};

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

export function addAdmissionRoutes(
  app: FastifyInstance,
  options: AdmissionOptions & Telemetry,
  callers: Callers,
): void {
  const { log, metrics } = options;
  const stages = new Stages(3);

  /** Keeps only text and the log entry, so that the parsed review is garbage before the next one is read. */
  const conclude = (
    route: Route,
    reply: FastifyReply,
    started: number,
    kind: string,
    body: string,
    entry: ReturnType<typeof logEntry>,
  ): void => {
    stages.add(SEND, () => reply.type('application/json; charset=utf-8').send(body));
    stages.add(RECORD, () => {
      metrics.admissions.inc({ route, kind, operation: entry.operation, result: entry.result });
      metrics.duration.observe({ route }, (performance.now() - started) / 1000);
      log.info(entry, 'admission');
    });
  };

  const decide = (route: Route, handle: Handler, bytes: unknown, reply: FastifyReply, started: number): void => {
    const request = readAdmissionRequest(parseJsonBody(bytes));
    const { operation, object, oldObject: old } = request;
    const kind = admittedKind(request.kind);
    const finish = (answer: AdmissionAnswer): void =>
      conclude(
        route,
        reply,
        started,
        kind?.type.kind ?? 'other',
        JSON.stringify(finishReview(request, answer)),
        logEntry(route, request, answer),
      );
    const fail = (error: unknown): void => {
      log.error({ route, uid: clip(request.uid, 253), err: error }, 'a rule threw');
      finish(FAILED);
    };
    try {
      const isChange = operation === 'CREATE' || operation === 'UPDATE' || operation === 'DELETE';
      const answer = kind && isChange ? handle({ kind, operation, object, old }, request) : UNTOUCHED;
      if (answer instanceof Promise) answer.then(finish).catch(fail);
      else finish(answer);
    } catch (error) {
      fail(error);
    }
  };

  const add = (route: Route, handle: Handler): void => {
    app.post(
      `/${route}`,
      { bodyLimit: LIMITS.admissionBytes, onRequest: callers.admissionHooks },
      ({ body }, reply) => {
        const started = performance.now();
        stages.add(DECIDE, () => {
          try {
            decide(route, handle, body, reply, started);
          } catch (error) {
            reply.send(error);
          }
        });
      },
    );
  };

  add('mutate', (change, request) => answerMutation(change, request, options));
  add('validate', (change, request) => answerValidation(change, request, options));
}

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
