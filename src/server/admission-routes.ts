import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Change } from '../domain/admission/admit.js';
import { admittedKind } from '../domain/admission/kinds.js';
import { LIMITS } from '../domain/limits.js';
import { clip } from '../domain/text.js';
import type { Telemetry } from '../telemetry/metrics.js';
import { type AdmissionOptions, answerMutation, answerValidation, nameOf } from './admission.js';
import { type AdmissionRequest, type Answer, finishReview, readAdmissionRequest } from './admission-review.js';
import type { Callers } from './callers.js';
import { answerConversion } from './conversion.js';

type Route = 'mutate' | 'validate';
type Handler = (change: Change, request: AdmissionRequest) => Answer | Promise<Answer>;

const UNTOUCHED: Answer = { result: 'allowed' };

export function addAdmissionRoutes(
  app: FastifyInstance,
  options: AdmissionOptions & Telemetry,
  callers: Callers,
): void {
  const { log, metrics } = options;

  const route = (name: Route, handle: Handler): void => {
    const onError = (error: unknown, { uid }: AdmissionRequest): Answer => {
      log.error({ route: name, uid: clip(uid, 253), err: error }, 'a rule threw');
      const message = 'Rolegate failed while checking this object; its log has the cause';
      return { result: 'error', status: { code: 500, reason: 'InternalError', message } };
    };
    const handler = (http: FastifyRequest, reply: FastifyReply): void => {
      const started = performance.now();
      const request = readAdmissionRequest(http.body);
      const { operation, object, oldObject: old } = request;
      const kind = admittedKind(request.kind);
      const finish = (answer: Answer): void => {
        reply.send(finishReview(request, answer));
        const seconds = (performance.now() - started) / 1000;
        const { result, rules, status } = answer;
        metrics.admissions.inc({ route: name, kind: kind?.type.kind ?? 'other', operation, result });
        metrics.duration.observe({ route: name }, seconds);
        log.info(
          {
            route: name,
            uid: clip(request.uid, 253),
            kind: clip(request.kind.kind, 253),
            operation,
            namespace: clip(request.namespace ?? '', 253),
            name: nameOf(request),
            user: clip(request.userInfo?.username ?? '', 253),
            dryRun: request.dryRun || undefined,
            result,
            rules,
            reason: status && clip(status.message, 1000),
            micros: Math.round(seconds * 1e6),
          },
          'admission',
        );
      };
      let answer: Answer | Promise<Answer>;
      try {
        const isChange = operation === 'CREATE' || operation === 'UPDATE' || operation === 'DELETE';
        answer = kind && isChange ? handle({ kind, operation, object, old }, request) : UNTOUCHED;
      } catch (error) {
        answer = onError(error, request);
      }
      if (answer instanceof Promise) answer.then(finish, (error: unknown) => finish(onError(error, request)));
      else finish(answer);
    };
    app.post(`/${name}`, { bodyLimit: LIMITS.admissionBytes, onRequest: callers.admissionHooks }, handler);
  };

  route('mutate', answerMutation);
  route('validate', (change, request) => answerValidation(change, request, options));

  app.post('/convert', { bodyLimit: LIMITS.conversionBytes, onRequest: callers.admissionHooks }, ({ body }) => {
    const stopTimer = metrics.duration.startTimer({ route: 'convert' });
    const review = answerConversion(body);
    const { status, message } = review.response.result;
    stopTimer();
    metrics.conversions.inc({ result: status.toLowerCase() });
    if (message) log.warn({ reason: message }, 'conversion failed');
    return review;
  });
}
