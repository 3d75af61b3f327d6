import { expect, it } from 'vitest';
import { vetKubeconfig } from '../../src/credentials/secrets.js';
import { kubeconfigOf } from '../../tools/control-plane/cluster.js';

const server = 'https://127.0.0.1:1/prefix/';
const SECRET = 'very-secret';

it('takes inline credentials', () => {
  const endpoint = vetKubeconfig(kubeconfigOf({ server, 'tls-server-name': 'api' }, { token: SECRET, exec: null }));
  expect(endpoint.server).toBe('https://127.0.0.1:1/prefix');
  expect(endpoint.credentials()).toEqual({
    authorization: `Bearer ${SECRET}`,
    tls: { rejectUnauthorized: true, servername: 'api' },
  });
});

it.each([
  ...['exec', 'auth-provider', 'tokenFile', 'client-certificate', 'client-key', 'as'].map((key) => [
    key,
    kubeconfigOf({ server }, { token: SECRET, [key]: SECRET }),
  ]),
  ...['certificate-authority', 'proxy-url'].map((key) => [key, kubeconfigOf({ server, [key]: SECRET }, {})]),
  [
    'exec',
    `${kubeconfigOf({ server }, {}).replace('users:\n', 'users:\n  - {name: unused, user: {exec: {command: x}}}\n')}`,
  ],
  [
    'exec',
    `base: &base {exec: {command: x}}\n${kubeconfigOf({ server }, {}).replace('user: {}', 'user: {<<: *base}')}`,
  ],
  ['unknown field', kubeconfigOf({ server }, { [SECRET]: 1 })],
  ['https://', kubeconfigOf({ server: 'http://cluster.invalid' }, { token: SECRET })],
  ['https://', kubeconfigOf({ server: `https://user:${SECRET}@127.0.0.1:1` }, {})],
  ['no header', kubeconfigOf({ server }, { token: `${SECRET}\r\nHost: x` })],
  ['client-key-data holds no', kubeconfigOf({ server }, { 'client-key-data': btoa(SECRET) })],
  ['certificate-authority-data holds no', kubeconfigOf({ server, 'certificate-authority-data': SECRET }, {})],
  ['not valid YAML', `token: ${SECRET}\n  broken: [`],
  ['no cluster', SECRET],
])('refuses with %s, and does not quote the text', (cause, text) => {
  expect(() => vetKubeconfig(text)).toThrow(cause);
  expect(() => vetKubeconfig(text)).not.toThrow(SECRET);
});
