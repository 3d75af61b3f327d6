import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Agent, request } from 'node:https';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { describe, expect, it } from 'vitest';
import { DAY } from '../../src/domain/values/time.js';
import { createAuthority, issueCertificate } from '../../src/server/certificates/x509.js';
import { freePort, scratchFolder } from '../../tools/control-plane/processes.js';
import { Rolegate } from '../../tools/control-plane/rolegate.js';
import { folderWith } from '../support/cli.js';
import * as o from '../support/objects.js';

const validity = { now: Date.now(), lifetime: DAY };
const authority = await createAuthority(validity);
const certificate = await issueCertificate(authority, [], validity);
const { publicKey, privateKey } = await generateKeyPair('ES256');
const token = await new SignJWT({ groups: ['dev'], iss: 'idp', aud: 'rolegate' })
  .setProtectedHeader({ alg: 'ES256' })
  .setExpirationTime('1h')
  .sign(privateKey);
const files = folderWith({
  'ca.crt': authority.cert,
  'keys.json': JSON.stringify({ keys: [await exportJWK(publicKey)] }),
});

const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const teamRefs = many(1500, (index) => `team-${index}`);
const decision = {
  subject_context: { entitlement_claim: 'groups', entitlement_values: ['dev'] },
  resource: { hierarchy: { namespace: 'acme' } },
  action: 'logs:view',
};

// Each but the ownership review has a large answer too, which is what makes Node pause its parser.
const EVALUATES = '/api/v1/authz/evaluates';
const BODIES = {
  '/mutate': o.review(o.binding('b', { teamRefs: ['', ...teamRefs] })),
  '/validate': o.review(o.binding('b', { namespaces: many(100, (index) => `${'N'.repeat(400)}${index}`) })),
  '/convert': {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'ConversionReview',
    request: { uid: 'u', desiredAPIVersion: 'greenhouse.sap/v1alpha2', objects: many(400, () => o.legacyBinding('b')) },
  },
  '/authorize': { apiVersion: 'authorization.k8s.io/v1', kind: 'SubjectAccessReview', spec: { groups: teamRefs } },
  [EVALUATES]: many(1000, () => decision),
};
const bodyFor = (path) => JSON.stringify(BODIES[path]).padEnd(290_000);

const STRICT = [`--client-ca=${files}/ca.crt`, '--require-client-cert'];
const TOKENS = [...STRICT, `--jwks-file=${files}/keys.json`, '--jwt-issuer=idp', '--jwt-audience=rolegate'];

describe.each([
  ['no check', [], {}, {}, Object.keys(BODIES)],
  ['a client certificate', STRICT, certificate, {}, Object.keys(BODIES)],
  [
    'a bearer token',
    TOKENS,
    {},
    { authorization: `Bearer ${token}` },
    [EVALUATES, '/convert', '/validate', '/authorize'],
  ],
])('with %s', (_name, args, identity, credentials, paths) => {
  const headers = { 'content-type': 'application/json', ...credentials };
  /** A token opens only the decision API, and a refusal must keep the connection too. */
  const statusOf = (path) => (credentials.authorization && ['/validate', '/authorize'].includes(path) ? 401 : 200);

  async function serve() {
    const [folder, port] = [scratchFolder(), await freePort()];
    const server = await Rolegate.start(
      ['serve', `--port=${port}`, `--cert-dir=${folder}`, '--log-level=error', ...args],
      folder,
    );
    return { server, peer: { host: '127.0.0.1', port, ca: readFileSync(join(folder, 'ca.crt')), ...identity } };
  }

  it('300 large requests on one kept-alive connection lose none', async () => {
    const { server, peer } = await serve();
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    const sockets = new Set();
    for (const path of paths) {
      const body = bodyFor(path);
      for (let sent = 0; sent < 300 / paths.length; sent++) {
        const outgoing = request({ ...peer, path, method: 'POST', headers, agent }).end(body);
        const [response] = await once(outgoing, 'response');
        sockets.add(response.socket);
        await response.toArray();
        expect(response.statusCode, path).toBe(statusOf(path));
      }
    }
    expect(sockets.size).toBe(1);
    await server.stop();
  });

  /** Sends all requests at once, and gives the status lines of the answers. */
  async function pipeline(peer, path, body, count) {
    const lines = Object.entries({ host: 'localhost', 'content-length': body.length, ...headers }).map(
      ([name, value]) => `${name}: ${value}\r\n`,
    );
    const message = (extra = '') => `POST ${path} HTTP/1.1\r\n${lines.join('')}${extra}\r\n${body}`;
    const socket = connect(peer);
    socket.write(message().repeat(count - 1) + message('connection: close\r\n'));
    return Buffer.concat(await socket.toArray())
      .toString()
      .match(/HTTP\/1\.1 \d+/g);
  }

  // On a kept-alive connection it takes a busy machine for a request to overtake the last answer. This forces it.
  it('nor do requests that arrive before the last answer has left, be they large or many', async () => {
    const { server, peer } = await serve();
    const small = JSON.stringify(o.review(o.binding('b', { teamRef: 'red' })));
    for (const [path, body, count] of [...paths.map((path) => [path, bodyFor(path), 20]), ['/validate', small, 2000]])
      expect(await pipeline(peer, path, body, count), path).toEqual(many(count, () => `HTTP/1.1 ${statusOf(path)}`));
    await server.stop();
  });
});
