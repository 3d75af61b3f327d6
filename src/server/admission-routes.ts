import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Change } from '../domain/admission/admit.js';
import { admittedKind } from '../domain/kinds.js';
import { LIMITS } from '../domain/values/limits.js';
import { clip } from '../domain/values/text.js';
import type { Telemetry } from '../telemetry/metrics.js';
import { type AdmissionOptions, answerMutation, answerValidation, nameOf } from './admission.js';
import { type AdmissionAnswer, type AdmissionRequest, finishReview, readAdmissionRequest } from './admission-review.js';
import type { Callers } from './callers.js';
import { parseJsonBody } from './json-body.js';
import { Stages } from './stages.js';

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
