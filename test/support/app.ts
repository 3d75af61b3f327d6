import { pino } from 'pino';
import { stateOf } from '../../src/domain/check/apply.js';
import { createApp } from '../../src/server/app.js';
import { policyOfState } from '../../src/server/decision-routes.js';
import { locksInState, lookupInState } from '../../src/server/ownership-route.js';
import { Metrics } from '../../src/telemetry/telemetry.js';

export const NOW = Date.parse('2026-01-01T00:00:00Z');

/** The real routes, without a socket. */
export function testApp({ state = stateOf([]), ...overrides } = {}) {
  const lines = [];
  const metrics = new Metrics();
  const app = createApp({
    log: pino({}, { write: (line) => lines.push(line) }),
    metrics,
    state,
    hub: undefined,
    now: () => NOW,
    enforcement: 'deny',
    lookup: lookupInState(state),
    isLocked: locksInState(state),
    policy: policyOfState(state),
    requireOrganizationGroup: false,
    loopback: true,
    requireClientCert: false,
    verifyToken: undefined,
    ...overrides,
  });
  const post = (url: string, body: unknown, headers = {}) =>
    app.inject({
      method: 'POST',
      url,
      headers: { 'content-type': 'application/json', ...headers },
      payload: typeof body === 'string' ? body : JSON.stringify(body),
    });
  const admit = async (route: string, review: unknown) => (await post(route, review)).json().response;
  return { app, post, admit, lines, metrics };
}
