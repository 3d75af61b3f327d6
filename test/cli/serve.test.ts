import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { Agent, request } from 'node:https';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { describe, expect, it } from 'vitest';
import { DAY } from '../../src/domain/values/time.js';
import { createAuthority, issueCertificate } from '../../src/server/certificates/x509.js';
import { eventually, freePort, scratchFolder } from '../../tools/control-plane/processes.js';
import { Rolegate } from '../../tools/control-plane/rolegate.js';
import { intermediateAuthorities } from '../support/authorities.js';
import { folderWith, httpsPost, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';

const review = o.review(o.binding('b'));
const validity = { now: Date.now(), lifetime: DAY };

async function serve(args: string[] = [], env = {}) {
  const [folder, port] = [scratchFolder(), await freePort()];
  const server = await Rolegate.start(['serve', '--port', `${port}`, '--cert-dir', folder, ...args], scratchFolder(), {
    env,
  });
  const ca = readFileSync(join(folder, 'ca.crt'));
  return {
    server,
    folder,
    port,
    ca,
    post: (path, body, options = {}) => httpsPost(port, path, body, { ca, ...options }),
  };
}

it('makes certificates, answers, and outlasts the connections of the API server', async () => {
  const { post, server } = await serve(['--from', 'manifests/examples'], {
    ROLEGATE_PORT: 'tcp://127.0.0.1:443',
    ROLEGATE_RECONCILE: 'false',
  });
  const { body, headers } = await post('/validate?timeout=10s', review, {
    agent: new Agent({ keepAlive: true }),
    servername: 'localhost',
  });
  expect([body.response.allowed, headers['keep-alive']]).toEqual([true, 'timeout=120']);
  expect(await server.metric('rolegate_admission_decisions_total', 'kind="TeamRoleBinding"', 'result="allowed"')).toBe(
    1,
  );
  expect(await server.stop('SIGTERM')).toBe(0);
  expect(server.log).toContain('"msg":"admission"');
});

it('a name in the log steers no terminal and no CI runner, and parses to itself', async () => {
  const { post, server } = await serve();
  const name = 'a\u009b2J\u202e##[error]';
  await post('/validate', o.review(o.binding(name)));
  await server.stop('SIGTERM');
  const line = server.log.split('\n').find((line) => line.includes('"msg":"admission"'));
  expect([JSON.parse(line).name, /[^ -~]|##/.test(line)]).toEqual([name, false]);
});

it('refuses a body past each limit from its headers alone, and stays up', async () => {
  const { post, port, ca } = await serve();
  for (const [path, limit] of [
    ['/mutate', 7],
    ['/validate', 7],
    ['/convert', 64],
    ['/authorize', 1],
    ['/api/v1/authz/evaluates', 1],
  ]) {
    const headers = { 'content-type': 'application/json', 'content-length': limit * 2 ** 20 + 1 };
    const outgoing = request({ host: '127.0.0.1', port, path, ca, method: 'POST', headers, agent: false }).on(
      'error',
      () => {},
    );
    outgoing.flushHeaders();
    const [response] = await once(outgoing, 'response');
    expect(JSON.parse(Buffer.concat(await response.toArray()))).toEqual({
      code: 413,
      message: expect.stringContaining(`${limit} MiB`),
    });
    outgoing.destroy();
  }
  for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
    const agent = new Agent({ keepAlive: true });
    expect((await post('/authorize', ' '.repeat(30 * 2 ** 20), { agent, headers })).status).toBe(413);
  }
  expect((await post('/validate', JSON.stringify(review).padEnd(7 * 2 ** 20))).body.response.allowed).toBe(true);
});

it('a client that closes after one request can send all of a refused body, and then reads the refusal', async () => {
  const { port, ca } = await serve();
  const body = Buffer.alloc(65 * 2 ** 20, ' ');
  const length = `content-length: ${body.length}\r\n\r\n`;
  for (const [path, type, framing, end, status] of [
    ['/convert', 'application/json', length, '', 413],
    ['/validate', 'application/json', `transfer-encoding: chunked\r\n\r\n4100000\r\n`, '\r\n0\r\n\r\n', 413],
    ['/convert', 'text/plain', length, '', 415],
    ['/nowhere', 'text/plain', length, '', 404],
  ]) {
    const socket = connect({ host: '127.0.0.1', port, ca, allowHalfOpen: true });
    socket.write(
      `POST ${path} HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\ncontent-type: ${type}\r\n${framing}`,
    );
    socket.write(body);
    await once(socket.end(end), 'finish');
    expect(Buffer.concat(await socket.toArray()).toString(), path).toContain(`{"code":${status},`);
  }
});

it('a client that asks first is told to send only a body that will be read', async () => {
  const { port, ca } = await serve();
  const body = JSON.stringify(review);
  for (const [length, expected] of [
    [body.length, [100, 200]],
    [8 * 2 ** 20, [413]],
  ]) {
    const headers = { 'content-type': 'application/json', 'content-length': length, expect: '100-continue' };
    const outgoing = request({ host: '127.0.0.1', port, path: '/validate', ca, method: 'POST', headers, agent: false });
    const statuses = [];
    outgoing.on('continue', () => statuses.push(100) && outgoing.end(body));
    const [response] = await once(outgoing, 'response');
    await response.toArray();
    expect([...statuses, response.statusCode]).toEqual(expected);
  }
});

it('reloads its certificate, and keeps the last good pair through a half-written one', async () => {
  const { post, folder, server } = await serve();
  const authority = await createAuthority(validity);
  const pair = await issueCertificate(authority, ['127.0.0.1'], validity);
  writeFileSync(join(folder, 'tls.crt'), pair.cert);
  await eventually(() => expect(server.log).toContain('keeping the last good certificate'));
  expect((await post('/validate', review)).status).toBe(200);
  writeFileSync(join(folder, 'tls.key'), pair.key);
  expect((await eventually(() => post('/validate', review, { ca: authority.cert }))).status).toBe(200);
});

it('on SIGTERM turns unready, keeps answering with Connection: close, and exits with 0', async () => {
  const { post, server } = await serve([], { ROLEGATE_DRAIN: '3s' });
  const agent = new Agent({ keepAlive: true });
  await post('/validate', review, { agent });
  const exited = server.stop('SIGTERM');
  await eventually(async () => expect((await server.health('/readyz')).status).toBe(503));
  expect(await post('/validate', review, { agent })).toMatchObject({ status: 200, headers: { connection: 'close' } });
  expect(await exited).toBe(0);
});

describe('client certificates', async () => {
  const authority = await createAuthority(validity);
  const client = await issueCertificate(authority, [], validity);
  const stranger = await issueCertificate(await createAuthority(validity), [], validity);
  const clientCa = join(folderWith({ 'ca.crt': authority.cert }), 'ca.crt');
  const access = { apiVersion: 'authorization.k8s.io/v1', kind: 'SubjectAccessReview', spec: {} };

  it('only one under --client-ca opens the routes, also on a resumed session', async () => {
    const { post } = await serve(['--client-ca', clientCa, '--require-client-cert']);
    for (const [path, body] of [
      ['/authorize', access],
      ['/api/v1/authz/evaluates', []],
      ['/validate', review],
    ]) {
      const agent = new Agent();
      const statuses = [];
      for (const identity of [client, client, stranger, {}, {}])
        statuses.push((await post(path, body, { ...identity, agent })).status);
      expect(statuses).toEqual([200, 200, 401, 401, 401]);
    }
  });

  it('are never needed for conversion, where an API server cannot send one', async () => {
    const { post } = await serve(['--client-ca', clientCa, '--require-client-cert']);
    const request = { uid: 'u', desiredAPIVersion: 'greenhouse.sap/v1alpha2', objects: [o.legacyBinding('b')] };
    const { body } = await post('/convert', {
      apiVersion: 'apiextensions.k8s.io/v1',
      kind: 'ConversionReview',
      request,
    });
    expect(body.response.result.status).toBe('Success');
  });

  it('may be under an intermediate CA, which does not open the routes to the rest of its root', async () => {
    const [intermediate, sibling] = await intermediateAuthorities(2);
    const { post } = await serve([
      '--client-ca',
      join(folderWith({ 'ca.crt': intermediate.cert }), 'ca.crt'),
      '--require-client-cert',
    ]);
    const statuses = [];
    for (const issuer of [intermediate, sibling]) {
      const { cert, key } = await issueCertificate(issuer, [], validity);
      statuses.push((await post('/authorize', access, { cert: cert + issuer.cert, key })).status);
    }
    expect(statuses).toEqual([200, 401]);
  });

  it('are needed for the authorizers as soon as the server listens beyond loopback, even from loopback', async () => {
    const { post } = await serve(['--host', '0.0.0.0', '--client-ca', clientCa]);
    const answers = [
      await post('/authorize', access),
      await post('/authorize', access, client),
      await post('/validate', review),
    ];
    expect(answers.map(({ status }) => status)).toEqual([401, 200, 200]);
  });
});

it.each([
  [['serve', '--port', 'https'], '--port'],
  [['serve', '--drain', '5'], '--drain'],
  [['serve', '--reconcile'], 'needs a hub'],
  [['serve', '--from', 'a', '--in-cluster'], 'cannot be used with'],
  [['serve', '--from', 'nowhere'], 'cannot read nowhere'],
  [['serve', '--kubeconfig', 'nowhere'], 'cannot read the kubeconfig'],
  [['serve', '--client-ca', 'package.json'], 'not a PEM certificate'],
  [['serve', '--jwks-url', 'https://127.0.0.1:1'], '--jwt-issuer'],
  [['serve', '--cert-dir', folderWith({ 'tls.crt': 'half' })], 'tls.key'],
  [['reconcile'], 'needs a hub'],
  [['reconcile', '--controllers', 'teams'], 'Choose among'],
  [['reconcile', '--systems', 'greenhouse', '--controllers', 'project'], 'needs gardener'],
])('%j fails at start, in one line', async (args, cause) => {
  const { status, stderr } = await rolegate(args);
  expect([status, stderr.trimEnd().split('\n')]).toEqual([2, [expect.stringContaining(cause)]]);
});
