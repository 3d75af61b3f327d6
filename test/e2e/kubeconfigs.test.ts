import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, readFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { connect, createServer as createTcpServer } from 'node:net';
import { delimiter, join } from 'node:path';
import { text as readAll } from 'node:stream/consumers';
import { exportJWK, SignJWT } from 'jose';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { vetKubeconfig } from '../../src/credentials/secrets.js';
import { DAY } from '../../src/domain/values/time.js';
import { KubeClient } from '../../src/kube/client.js';
import { createAuthority, issueCertificate } from '../../src/server/certificates/x509.js';
import { binary } from '../../tools/control-plane/binaries.js';
import { kubeconfigOf, run } from '../../tools/control-plane/cluster.js';
import { ControlPlane } from '../../tools/control-plane/control-plane.js';
import { Child, eventually, freePort } from '../../tools/control-plane/processes.js';
import { intermediateAuthorities } from '../support/authorities.js';
import { folderWith, kubeconfigFile } from '../support/cli.js';

// Each of client-go's fields, tried with kubectl and with Rolegate. The API server says who each of them is.

const validity = { now: Date.now(), lifetime: DAY };
const [intermediate] = await intermediateAuthorities(1);
const client = await issueCertificate(intermediate, [], validity);
const stranger = await createAuthority(validity);
const plane = await ControlPlane.start();
const serving = { cert: readFileSync(plane.path('tls.crt')), key: readFileSync(plane.path('tls.key')) };
const servers = [];
const listen = async (server) => {
  servers.push(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
};

const keys = generateKeyPairSync('rsa', { modulusLength: 2048 });
const idToken = (sub, end) =>
  new SignJWT({ sub, iss: issuer, aud: 'kubectl' })
    .setProtectedHeader({ alg: 'RS256' })
    .setExpirationTime(end)
    .sign(keys.privateKey);
const issuer = `https://127.0.0.1:${await listen(
  createHttpsServer(serving, async (request, response) => {
    const form = new URLSearchParams(await readAll(request));
    const answers = {
      '/.well-known/openid-configuration': { issuer, jwks_uri: `${issuer}/keys`, token_endpoint: `${issuer}/token` },
      '/keys': { keys: [await exportJWK(keys.publicKey)] },
      '/token': form.get('refresh_token') === 'first-refresh' &&
        form.get('client_id') === 'kubectl' && {
          access_token: 'a',
          id_token: await idToken('renewed', '1h'),
          refresh_token: 'second-refresh',
        },
    };
    response
      .writeHead(answers[request.url] ? 200 : 400, { 'content-type': 'application/json' })
      .end(JSON.stringify(answers[request.url] || {}));
  }),
)}`;

const underIntermediate = await issueCertificate(intermediate, ['api.invalid'], validity);
const { cluster: hub } = await plane.addCluster('kubeconfigs', {
  controllers: false,
  extraFlags: {
    'client-ca-file': plane.write('clients.crt', intermediate.cert),
    'tls-sni-cert-key': `${plane.write('sni.crt', underIntermediate.cert)},${plane.write('sni.key', underIntermediate.key)}`,
    'oidc-issuer-url': issuer,
    'oidc-client-id': 'kubectl',
    'oidc-ca-file': plane.path('ca.crt'),
    'oidc-username-prefix': '-',
  },
});
const { port, adminToken: token } = hub.address;

// Each proxy leads to our API server whatever is asked of it, so only a client that uses it finds hub.invalid.
const tunnel = (socket, greeting) => {
  const upstream = connect(port, '127.0.0.1', () => socket.write(greeting));
  for (const [from, to] of [
    [socket, upstream],
    [upstream, socket],
  ])
    from.on('error', () => to.destroy()).pipe(to);
};
const onConnect = ({ headers }, socket) =>
  headers['proxy-authorization'] === `Basic ${btoa('me:pass')}`
    ? tunnel(socket, 'HTTP/1.1 200 OK\r\n\r\n')
    : socket.end('HTTP/1.1 407 No\r\n\r\n');
const httpProxy = `http://me:pass@127.0.0.1:${await listen(createHttpServer().on('connect', onConnect))}`;
const httpsProxy = `https://me:pass@127.0.0.1:${await listen(createHttpsServer(serving).on('connect', onConnect))}`;
const socksProxy = `socks5://127.0.0.1:${await listen(
  createTcpServer((socket) =>
    socket.once('data', () =>
      socket.once('data', () => tunnel(socket, Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]))).write(Buffer.from([5, 0])),
    ),
  ),
)}`;

const plainPort = await freePort();
beforeAll(async () => {
  const proxy = new Child(
    [binary('kubectl'), 'proxy', `--kubeconfig=${hub.kubeconfigFile}`, `--port=${plainPort}`],
    plane.path('proxy.log'),
  );
  await proxy.until(() => fetch(`http://127.0.0.1:${plainPort}/version`));
  // The API server reads the issuer's keys some seconds after its start.
  const asUser = new KubeClient(hub.endpoint({ token: await idToken('kim', '1h') }));
  await eventually(() => asUser.request({ method: 'GET', path: '/api' }), 60_000);
  asUser.close();
});
afterAll(() => {
  for (const server of servers) server.close();
});

const server = `https://127.0.0.1:${port}`;
const trusting = { server, 'certificate-authority-data': btoa(plane.ca) };
const behindProxy = { ...trusting, server: 'https://hub.invalid', 'tls-server-name': 'localhost' };
const config = (user = { token }, cluster = trusting) => kubeconfigOf(cluster, user);
const V1 = 'client.authentication.k8s.io/v1';
const exec = (status, fields = {}) => ({
  exec: {
    apiVersion: V1,
    interactiveMode: 'Never',
    command: './plugin.mjs',
    args: [JSON.stringify(status)],
    ...fields,
  },
});
const oidc = (settings) => ({
  'auth-provider': {
    name: 'oidc',
    config: {
      'idp-issuer-url': issuer,
      'client-id': 'kubectl',
      'idp-certificate-authority-data': btoa(plane.ca),
      ...settings,
    },
  },
});
const expired = await idToken('kim', '-1h');

const FILES = {
  'ca.crt': plane.ca,
  'client.crt': client.cert,
  'client.key': client.key,
  token: `${token}\n`,
  empty: '',
  'plugin.mjs': `#!${process.execPath}
import { writeFileSync } from 'node:fs';
const info = JSON.parse(process.env.KUBERNETES_EXEC_INFO);
writeFileSync(new URL('seen.json', import.meta.url), JSON.stringify({ info, variable: process.env.GIVEN }));
console.log(JSON.stringify({ apiVersion: info.apiVersion, kind: 'ExecCredential', status: JSON.parse(process.argv[2]) }));`,
};

const IMPORTS = `
import { KubeClient } from './dist/kube/client.js';
import { loadHubEndpoint } from './dist/kube/kubeconfig/hub-endpoint.js';`;
const ASK = `
const client = new KubeClient(await loadHubEndpoint({ context: process.argv[1] }));
const body = { apiVersion: 'authentication.k8s.io/v1', kind: 'SelfSubjectReview' };
console.log(JSON.stringify(await client.request({ method: 'POST', path: '/apis/authentication.k8s.io/v1/selfsubjectreviews', body })));
client.close();`;

const CLIENTS = {
  kubectl: (context, env) =>
    run(
      binary('kubectl'),
      ['auth', 'whoami', '-o', 'json', `--context=${context}`, `--cache-dir=${plane.path('cache')}`],
      { env },
    ),
  rolegate: (context, env) => run(process.execPath, ['--input-type=module', '-e', IMPORTS + ASK, context], { env }),
};

/** Each client gets a folder of its own, since it may write to the kubeconfig. */
async function whoAmI(name, text, { list = ['config'], files = {}, context = '', env = () => ({}) } = {}) {
  const folder = folderWith({ ...FILES, config: text, ...files });
  chmodSync(join(folder, 'plugin.mjs'), 0o755);
  const KUBECONFIG = list.map((file) => file && join(folder, file)).join(delimiter);
  const noProxy = { HTTPS_PROXY: '', https_proxy: '', NO_PROXY: '', no_proxy: '' };
  const { status, stdout, stderr } = await CLIENTS[name](context, { ...noProxy, KUBECONFIG, ...env(folder) });
  return { user: status === 0 ? JSON.parse(stdout).status.userInfo : undefined, stderr, folder };
}

const other = config({ token, as: 'other' }).replaceAll('default', 'other');

it.each([
  ['token', 'admin', config()],
  ['tokenFile, relative to the kubeconfig', 'admin', config({ tokenFile: 'token' })],
  ['tokenFile over token', 'admin', config({ token: 'stale', tokenFile: 'token' })],
  ['token where tokenFile is missing', 'admin', config({ token, tokenFile: 'missing' })],
  [
    'client-certificate and client-key',
    'rolegate',
    config({ 'client-certificate': 'client.crt', 'client-key': 'client.key' }),
  ],
  [
    'client-certificate-data and client-key-data',
    'rolegate',
    config({ 'client-certificate-data': btoa(client.cert), 'client-key-data': btoa(client.key) }),
  ],
  ['as', 'kim', config({ token, as: 'kim' })],
  [
    'as-uid, as-groups and as-user-extra',
    'jürgen',
    config({
      token,
      as: 'jürgen',
      'as-uid': '7',
      'as-groups': ['a, b', 'c'],
      'as-user-extra': { 'example.com/why': ['d', 'e'] },
    }),
  ],
  ['exec with a token', 'admin', config(exec({ token }))],
  [
    'exec with a certificate',
    'rolegate',
    config(exec({ clientCertificateData: client.cert, clientKeyData: client.key })),
  ],
  [
    'exec in v1beta1, with no interactiveMode',
    'admin',
    config(exec({ token }, { apiVersion: `${V1}beta1`, interactiveMode: undefined })),
  ],
  [
    'exec on the PATH',
    'admin',
    config(exec({ token }, { command: 'plugin.mjs' })),
    { env: (folder) => ({ PATH: folder }) },
  ],
  ['exec and as', 'kim', config({ ...exec({ token }), as: 'kim' })],
  ['token over exec', 'admin', config({ token, ...exec({}, { command: 'not-installed' }) })],
  ['auth-provider oidc', 'kim', config(oidc({ 'id-token': await idToken('kim', '1h') }))],
  ['certificate-authority', 'admin', config({ token }, { server, 'certificate-authority': 'ca.crt' })],
  [
    'an intermediate as the CA',
    'admin',
    config(
      { token },
      { server, 'tls-server-name': 'api.invalid', 'certificate-authority-data': btoa(intermediate.cert) },
    ),
  ],
  [
    "the machine's CAs",
    'admin',
    config({ token }, { server }),
    { env: (folder) => ({ SSL_CERT_FILE: join(folder, 'ca.crt') }) },
  ],
  ['insecure-skip-tls-verify', 'admin', config({ token }, { server, 'insecure-skip-tls-verify': true })],
  [
    'tls-server-name as an address',
    'admin',
    config({ token }, { ...trusting, server: `https://localhost:${port}/`, 'tls-server-name': '127.0.0.1' }),
  ],
  [
    'disable-compression, extensions and unknown fields',
    'admin',
    `preferences: {colors: true}\n${config({ token, extra: 1 }, { ...trusting, 'disable-compression': true, extensions: [{ name: 'a', extension: { b: 1 } }] })}`,
  ],
  ['proxy-url with http', 'admin', config({ token }, { ...behindProxy, 'proxy-url': httpProxy })],
  ['proxy-url with https', 'admin', config({ token }, { ...behindProxy, 'proxy-url': httpsProxy })],
  ['proxy-url with socks5', 'admin', config({ token }, { ...behindProxy, 'proxy-url': socksProxy })],
  ['HTTPS_PROXY', 'admin', config({ token }, behindProxy), { env: () => ({ HTTPS_PROXY: httpProxy }) }],
  [
    'a server with no scheme, which gets no credentials',
    'admin',
    config({ token: 'stale' }, { server: `127.0.0.1:${plainPort}` }),
  ],
  ['empty, missing and blank entries in KUBECONFIG', 'admin', config(), { list: ['empty', 'missing', '', 'config'] }],
  ['the first of two files', 'other', config(), { list: ['first', 'config'], files: { first: other } }],
  [
    'the first of two users of one name',
    'kim',
    config(),
    {
      list: ['sub/first', 'config'],
      files: { 'sub/first': 'users: [{name: default, user: {tokenFile: ../token, as: kim}}]' },
    },
  ],
  ['--context', 'other', config(), { list: ['config', 'second'], files: { second: other }, context: 'other' }],
  [
    'unused entries that are incomplete',
    'admin',
    config(),
    {
      list: ['config', 'second'],
      files: { second: 'clusters: [{name: a, cluster: {}}]\nusers: [{name: b}]\ncontexts: null' },
    },
  ],
  ['a repeated key', 'admin', `current-context: gone\n${config()}`],
  ['UTF-16', 'admin', Buffer.from(`\uFEFF${config().replaceAll('\n', '\r\n')}`, 'utf16le')],
])('%s', async (_field, username, text, options) => {
  const [kubectl, rolegate] = await Promise.all(Object.keys(CLIENTS).map((name) => whoAmI(name, text, options)));
  expect(kubectl.user?.username, kubectl.stderr).toBe(username);
  expect(rolegate.user, rolegate.stderr).toEqual(kubectl.user);
});

const PROXIES = Object.entries({ http: httpProxy, https: httpsProxy, socks5: socksProxy });

it.each(PROXIES)('every new connection through a proxy with %s gets its answer', async (_scheme, proxy) => {
  const KUBECONFIG = kubeconfigFile(config({ token }, { ...behindProxy, 'proxy-url': proxy }));
  const script = `${IMPORTS} for (let round = 0; round < 40; round++) { ${ASK} }`;
  const { stdout, stderr } = await run(process.execPath, ['--input-type=module', '-e', script, ''], {
    env: { KUBECONFIG },
  });
  expect(stdout.match(/"username":"admin"/g), stderr).toHaveLength(40);
});

it.each(PROXIES)(
  "through a proxy with %s, the certificate must be for the server's address",
  async (_scheme, proxy) => {
    const text = config({ token }, { ...trusting, server: 'https://127.0.0.2', 'proxy-url': proxy });
    const [kubectl, rolegate] = await Promise.all(Object.keys(CLIENTS).map((name) => whoAmI(name, text)));
    expect([kubectl.user, rolegate.user]).toEqual([undefined, undefined]);
    expect(rolegate.stderr).toContain('is for other names');
  },
);

it('a plugin is told what kubectl tells it', async () => {
  const extensions = [{ name: 'client.authentication.k8s.io/exec', extension: { audience: 'hub' } }];
  const text = config(exec({ token }, { provideClusterInfo: true, env: [{ name: 'GIVEN', value: 'here' }] }), {
    server,
    'certificate-authority': 'ca.crt',
    'tls-server-name': 'localhost',
    extensions,
  });
  const [kubectl, rolegate] = await Promise.all(
    Object.keys(CLIENTS).map(async (name) =>
      JSON.parse(readFileSync(join((await whoAmI(name, text)).folder, 'seen.json'))),
    ),
  );
  expect(kubectl).toMatchObject({ variable: 'here', info: { spec: { cluster: { config: { audience: 'hub' } } } } });
  expect(rolegate).toEqual(kubectl);
});

it.each(Object.keys(CLIENTS))('%s renews an id-token, and keeps the new refresh token', async (name) => {
  const { user, stderr, folder } = await whoAmI(
    name,
    config(oidc({ 'id-token': expired, 'refresh-token': 'first-refresh' })),
  );
  expect(user?.username, stderr).toBe('renewed');
  expect(readFileSync(join(folder, 'config'), 'utf8')).toContain('refresh-token: second-refresh');
});

it.each([
  ['a wrong token', config({ token: 'very-secret' }), 'have expired, were revoked'],
  [
    'username and password, which this server does not take',
    config({ username: 'a', password: 'very-secret' }),
    'system:anonymous',
  ],
  [
    'another CA',
    config({ token }, { server, 'certificate-authority-data': btoa(stranger.cert) }),
    "not signed by the kubeconfig's CA",
  ],
  ['another name', config({ token }, { ...trusting, 'tls-server-name': 'other.invalid' }), 'is for other names'],
  ['as-groups without as', config({ token, 'as-groups': ['a'] }), 'need a user'],
  ['a certificate without its key', config({ 'client-certificate': 'client.crt' }), 'needs client-key'],
  [
    'a missing plugin',
    config(exec({}, { command: 'not-installed', installHint: 'Ask the platform team.' })),
    'is not installed. Ask the platform team.',
  ],
  ['a plugin that fails', config(exec({}, { args: ['{'] })), 'failed with status 1'],
  ['a plugin that gives no token', config(exec({ secret: 'very-secret' })), 'it needs a token'],
  ['a plugin that needs a terminal', config(exec({ token }, { interactiveMode: 'Always' })), 'needs a terminal'],
  ['a refused refresh token', config(oidc({ 'id-token': expired, 'refresh-token': 'very-secret' })), 'sign in again'],
  ['broken YAML', 'users: [{user: {token: very-secret}} very-secret', 'line 1 is not valid YAML'],
  ['an unknown context', config().replace('current-context: default', 'current-context: gone'), 'it has: default'],
])('%s fails in both, and Rolegate says why', async (_name, text, cause) => {
  const [kubectl, rolegate] = await Promise.all(Object.keys(CLIENTS).map((name) => whoAmI(name, text)));
  expect([kubectl.user, rolegate.user]).toEqual([undefined, undefined]);
  expect(rolegate.stderr).toContain(cause);
  expect(rolegate.stderr).not.toContain('very-secret');
});

it.each([
  [{ 'access-token': token }],
  [
    {
      'access-token': 'stale',
      expiry: '2020-01-01T00:00:00Z',
      'cmd-path': 'echo',
      'cmd-args': `'{"a": {"b": "${token}"}}'`,
      'token-key': '{.a.b}',
    },
  ],
])('%#: the auth-providers gcp and azure, which kubectl has dropped, still work', async (settings) => {
  for (const name of ['gcp', 'azure']) {
    const { user, stderr } = await whoAmI('rolegate', config({ 'auth-provider': { name, config: settings } }));
    expect(user?.username, stderr).toBe('admin');
  }
});

it("the output of an auth-provider's command is not quoted", async () => {
  const settings = { 'cmd-path': 'echo', 'cmd-args': 'very-secret' };
  const { stderr } = await whoAmI('rolegate', config({ 'auth-provider': { name: 'gcp', config: settings } }));
  expect(stderr).toContain('failed, or printed no JSON');
  expect(stderr).not.toContain('very-secret');
});

describe("a member's kubeconfig", () => {
  const version = async (cluster) => {
    const member = new KubeClient(vetKubeconfig(config({ token }, { server, ...cluster })));
    return member.request({ method: 'GET', path: '/version' }).finally(() => member.close());
  };

  it('may have an intermediate as its CA, but not just any', async () => {
    const [sibling] = await intermediateAuthorities(1);
    const under = ({ cert }) => version({ 'tls-server-name': 'api.invalid', 'certificate-authority-data': btoa(cert) });
    expect(await under(intermediate)).toHaveProperty('gitVersion');
    await expect(under(sibling)).rejects.toThrow("put the cluster's CA into certificate-authority-data");
  });
});
