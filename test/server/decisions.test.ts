import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { afterAll, describe, expect, it } from 'vitest';
import { stateOf } from '../../src/domain/check/apply.js';
import { tokenVerifier } from '../../src/server/callers.js';
import { policyOfState } from '../../src/server/decision-routes.js';
import { eventually } from '../../tools/control-plane/processes.js';
import { testApp } from '../support/app.js';
import { folderWith } from '../support/cli.js';
import * as o from '../support/objects.js';

const EVALUATES = '/api/v1/authz/evaluates';
const expression = 'resource.environment == "acme/dev"';
const state = stateOf([
  o.clusterAuthzRole('observer', ['logs:view', 'project:view']),
  o.clusterAuthzRole('auditor', ['clusterauthzrolebinding:view']),
  o.clusterAuthzBinding('dev', { scope: { namespace: 'acme' }, conditions: [{ actions: ['logs:view'], expression }] }),
  o.clusterAuthzBinding(
    'auditors',
    { roleRef: { kind: 'ClusterAuthzRole', name: 'auditor' } },
    { entitlement: { claim: 'groups', value: 'audit' } },
  ),
  o.authzBinding(
    'blocked',
    { scope: { project: 'shop' } },
    { effect: 'deny', entitlement: { claim: 'email', value: 'blocked@example.com' } },
  ),
]);
const own = {
  resource: { type: 'project', hierarchy: { namespace: 'acme', project: 'shop' } },
  action: 'project:view',
};
const about = (...groups) => ({
  ...own,
  subject_context: { type: 'user', entitlement_claim: 'groups', entitlement_values: groups },
});

describe('evaluates', () => {
  const { post, lines, metrics } = testApp({ state });

  it('answers in order, and logs and counts each decision with its reason', async () => {
    expect((await post(EVALUATES, [about('dev'), about('guests')])).json()).toEqual([
      { decision: true, context: { reason: 'allowed by ClusterAuthzRoleBinding dev' } },
      { decision: false, context: { reason: 'no binding allows it' } },
    ]);
    expect(lines.map((line) => JSON.parse(line).reason)).toEqual([
      'allowed by ClusterAuthzRoleBinding dev',
      'no binding allows it',
    ]);
    expect(await metrics.registry.metrics()).toContain('{authorizer="openchoreo",result="denied"} 1');
  });

  it.each([
    [{}, 'the body: must be a list'],
    [[about('dev'), { ...about('dev'), action: undefined }], '[1].action'],
    [[{ ...about('dev'), action: '*' }], '[0].action'],
    [[{ ...about('dev'), resource: undefined }], '[0].resource'],
    [[{ ...about('dev'), resource: { hierarchy: { project: 5 } } }], '[0].resource.hierarchy.project'],
    [[about('dev', 5)], '[0].subject_context.entitlement_values[1]'],
    [
      [{ ...about('dev'), context: { resource: { environment: 'x'.repeat(513) } } }],
      '[0].context.resource.environment',
    ],
    [[own], '[0].subject_context'],
  ])('%# is a 400 that names the field', async (body, field) => {
    const response = await post(EVALUATES, body);
    expect([response.statusCode, response.json().message]).toEqual([400, expect.stringContaining(field)]);
  });

  it('takes 1,000 decisions and no more', async () => {
    expect((await post(EVALUATES, Array(1000).fill(about('dev')))).json()).toHaveLength(1000);
    expect((await post(EVALUATES, Array(1001).fill(about('dev')))).json()).toEqual({
      code: 413,
      message: expect.stringContaining('1,000'),
    });
  });

  it('allows nothing from an index that cannot be trusted', async () => {
    const stale = testApp({ policy: { ...policyOfState(state), distrust: () => 'stale' } });
    expect((await stale.post(EVALUATES, [about('dev')])).json()).toEqual([
      { decision: false, context: { reason: expect.stringContaining('stale') } },
    ]);
  });
});

async function keyOf(kid) {
  const { publicKey, privateKey } = await generateKeyPair('ES256');
  return { kid, privateKey, jwk: { ...(await exportJWK(publicKey)), kid } };
}
const [first, second, impostor] = await Promise.all(['first', 'second', 'first'].map(keyOf));
const trusted = { jwtIssuer: 'https://issuer.test', jwtAudience: 'rolegate' };
const claimsOf = (claims) => ({
  iss: trusted.jwtIssuer,
  aud: 'rolegate',
  exp: Math.floor(Date.now() / 1000) + 600,
  sub: 'one',
  groups: ['dev'],
  ...claims,
});
const sign = (claims = {}, { kid, privateKey } = first, alg = 'ES256') =>
  new SignJWT(claimsOf(claims)).setProtectedHeader({ alg, kid }).sign(privateKey);

let published = [first];
const jwks = createServer((_request, response) =>
  published ? response.end(JSON.stringify({ keys: published.map(({ jwk }) => jwk) })) : response.destroy(),
);
await once(jwks.listen(0, '127.0.0.1'), 'listening');
afterAll(() => jwks.close());

function offLoopback(source: object = { jwksUrl: `http://127.0.0.1:${jwks.address().port}/keys` }) {
  published = [first];
  const { app, post, lines } = testApp({
    state,
    loopback: false,
    verifyToken: tokenVerifier({ ...trusted, ...source }),
  });
  const bearer = async (token) => ({ authorization: `Bearer ${await token}` });
  return {
    post,
    lines,
    ask: async (token, body = [own]) => post(EVALUATES, body, await bearer(token)),
    profile: async (token, query = '') =>
      app.inject({ url: `/api/v1/authz/profile${query}`, headers: await bearer(token) }),
  };
}

describe('off loopback', () => {
  it('neither authorizer is open, while admission is', async () => {
    const { post } = offLoopback();
    expect((await post(EVALUATES, [about('dev')])).statusCode).toBe(401);
    expect((await post('/authorize', {}, { authorization: `Bearer ${await sign()}` })).statusCode).toBe(401);
    expect((await post('/validate', o.review(o.team('t')))).statusCode).toBe(200);
  });

  it('a token is the subject, with all of its claims, and stays out of the log', async () => {
    const { ask, lines } = offLoopback();
    const token = await sign();
    expect((await ask(token)).json()[0].decision).toBe(true);
    expect((await ask(sign({ email: 'blocked@example.com' }))).json()[0].decision).toBe(false);
    expect((await ask(sign({ email: [7, 'blocked@example.com'] }))).json()[0].decision).toBe(false);
    expect(lines.join()).not.toContain(token.split('.')[2]);
  });

  it.each([
    ['issuer', () => sign({ iss: 'https://other.test' })],
    ['audience', () => sign({ aud: 'other' })],
    ['key', () => sign({}, impostor)],
    ['expiry', () => sign({ exp: 1 })],
    ['lack of an expiry', () => sign({ exp: undefined })],
    [
      'algorithm: HMAC with the public key',
      () => sign({}, { kid: 'first', privateKey: Buffer.from(JSON.stringify(first.jwk)) }, 'HS256'),
    ],
    ['algorithm: none', () => new UnsecuredJWT(claimsOf({})).encode()],
    ['form', () => 'abc'],
  ])('a token is refused for its %s', async (_name, token) => {
    expect((await offLoopback().ask(token())).statusCode).toBe(401);
  });

  it('any audience, and keys over http://, take an explicit opt-in', async () => {
    const jwksUrl = `http://127.0.0.1:${jwks.address().port}/keys`;
    const lenient = offLoopback({ jwksUrl, jwtAudience: undefined, jwtAnyAudience: true });
    const statuses = [{ aud: undefined }, { aud: 'other' }, { iss: 'other' }].map(
      async (claims) => (await lenient.ask(sign(claims))).statusCode,
    );
    expect(await Promise.all(statuses)).toEqual([200, 200, 401]);
    expect(() => tokenVerifier({ ...trusted, jwksUrl, jwtAudience: undefined })).toThrow('--jwt-any-audience');
    expect(() => tokenVerifier({ ...trusted, jwksUrl, jwtAnyAudience: true })).toThrow('one of --jwt-audience');
    // Keys are fetched for the first token, so nothing is sent to this name.
    const inCluster = { ...trusted, jwksUrl: 'http://idp.invalid/keys' };
    expect(() => tokenVerifier(inCluster)).toThrow('--jwks-allow-http');
    expect(tokenVerifier({ ...inCluster, jwksAllowHttp: true })).toBeTypeOf('function');
  });

  it('a rotated key is picked up, and the withdrawn one dropped', async () => {
    const { ask } = offLoopback();
    expect((await ask(sign({}, second))).statusCode).toBe(401);
    published = [second];
    await eventually(async () => expect((await ask(sign({}, second))).statusCode).toBe(200));
    expect((await ask(sign())).statusCode).toBe(401);
  });

  it('with the JWKS down, known keys still work and a cold start answers 503', async () => {
    const [warm, cold] = [offLoopback(), offLoopback()];
    await warm.ask(sign());
    published = undefined;
    expect([(await warm.ask(sign())).statusCode, (await cold.ask(sign())).statusCode]).toEqual([200, 503]);
    published = [first];
    expect((await cold.ask(sign())).statusCode).toBe(200);
  });

  it('keys can come from a file', async () => {
    const jwksFile = join(folderWith({ 'keys.json': JSON.stringify({ keys: [second.jwk] }) }), 'keys.json');
    expect((await offLoopback({ jwksFile }).ask(sign({}, second))).statusCode).toBe(200);
  });

  it('asking about someone else needs clusterauthzrolebinding:view', async () => {
    const { ask } = offLoopback();
    expect((await ask(sign(), [own, about('audit')])).statusCode).toBe(403);
    expect((await ask(sign({ groups: ['audit'] }), [about('dev')])).json()[0].decision).toBe(true);
  });

  it('asking about a part of oneself does not slip past a deny', async () => {
    const { ask } = offLoopback();
    expect((await ask(sign(), [about('dev')])).json()[0].decision).toBe(true);
    expect((await ask(sign({ email: 'blocked@example.com' }), [about('dev')])).json()[0].decision).toBe(false);
  });

  it('the profile lists paths and constraints', async () => {
    const { profile } = offLoopback();
    const token = sign({ email: 'blocked@example.com' });
    const denied = [{ path: 'ns/acme/project/shop' }];
    expect((await profile(token, '?namespace=acme&project=')).json()).toEqual({
      user: expect.objectContaining({ entitlement_claim: 'groups', entitlement_values: ['dev'] }),
      evaluatedAt: '2026-01-01T00:00:00.000Z',
      capabilities: {
        'logs:view': { allowed: [{ path: 'ns/acme', constraints: { expressions: [expression] } }], denied },
        'project:view': { allowed: [{ path: 'ns/acme' }], denied },
      },
    });
    expect((await profile(token, '?namespace=other')).json().capabilities).toEqual({});
    expect((await profile(token, '?project=shop')).json()).toEqual({
      code: 400,
      message: expect.stringMatching(/^project:/),
    });
  });
});
