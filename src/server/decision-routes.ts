import type { FastifyInstance } from 'fastify';
import { pathOf } from '../domain/openchoreo/hierarchy.js';
import type { Claims, Decision, DecisionRequest } from '../domain/openchoreo/policy-index.js';
import { own } from '../domain/values/json.js';
import { LIMITS } from '../domain/values/limits.js';
import { clip } from '../domain/values/text.js';
import { forEachPaced } from '../kube/timing.js';
import type { Telemetry } from '../telemetry/metrics.js';
import type { Callers } from './callers.js';
import { readDecisionRequests, readProfileScope } from './decision-requests.js';
import { HttpError } from './http-error.js';
import { parseJsonBody } from './json-body.js';
import type { PolicySource } from './policy-source.js';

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

/** Enough to tell subjects apart, and no more of a token than that. */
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
      // A part of one's own claims must not slip past a deny on another part.
      const { allowed, reason, result } =
        aboutSelf.has(request) && asked.allowed ? decide({ ...request, claims }) : asked;
      answers.push({ decision: allowed, context: { reason } });
      metrics.authorizations.inc({ authorizer: 'openchoreo', result });
      const place = clip(pathOf(request.hierarchy ?? {}), 1000);
      log.info(
        {
          route: 'evaluates',
          subject: describeSubject(request.claims),
          action: clip(request.action, 253),
          path: place,
          result,
          reason,
        },
        'authorization',
      );
    });
    stopTimer();
    return answers;
  });

  app.get('/api/v1/authz/profile', options, (http) => {
    const { claims } = callers.of(http);
    if (!claims) throw new HttpError(401, 'a profile is that of a token: send a bearer token');
    const scope = readProfileScope(http.query);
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
