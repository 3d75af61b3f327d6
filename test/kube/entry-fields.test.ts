import { once } from 'node:events';
import { createServer } from 'node:https';
import { expect, it, onTestFinished } from 'vitest';
import { EntryCredentials, entryOf } from '../../src/credentials/entries.js';
import { secretData } from '../../src/domain/kubernetes/object.js';
import { DAY } from '../../src/domain/values/time.js';
import { connectOverHttp } from '../../src/kube/transport.js';
import { createAuthority, issueCertificate } from '../../src/server/certificates/x509.js';
import { freePort } from '../../tools/control-plane/processes.js';

const validity = { now: Date.now(), lifetime: DAY };
const authority = await createAuthority(validity);
const pair = await issueCertificate(authority, ['127.0.0.1'], validity);
const [caData, certData, keyData] = [authority.cert, pair.cert, pair.key].map((pem) => btoa(pem));
const bearerToken = 'very-secret';

function credentialsOf(config, server = 'https://127.0.0.1:1') {
  const inventory = { kind: 'argocd', namespace: 'argocd', organization: 'acme' };
  const metadata = { name: 'prod', namespace: 'argocd', labels: { 'argocd.argoproj.io/secret-type': 'cluster' } };
  const entry = entryOf({ metadata, data: secretData({ server, config: JSON.stringify(config) }) }, inventory);
  const context = { fleet: { providers: [] }, hubAddress: {}, signal: new AbortController().signal };
  return new EntryCredentials(context).of({ entry, inventory, isListed: true });
}
const withToken = (tlsClientConfig) => ({ bearerToken, tlsClientConfig });

it.each([
  ['tlsClientConfig.caData holds no certificate', withToken({ caData: bearerToken })],
  ['tlsClientConfig.caData holds no certificate', withToken({ caData: caData.slice(0, 200) })],
  ['tlsClientConfig.caData holds no certificate', withToken({ caData: keyData })],
  ['tlsClientConfig.caData is plain PEM', withToken({ caData: authority.cert })],
  ['tlsClientConfig.caData is encoded in base64 twice', withToken({ caData: btoa(caData) })],
  ['tlsClientConfig.certData is plain PEM', { tlsClientConfig: { certData: pair.cert, keyData } }],
  ['tlsClientConfig.keyData holds no unencrypted private key', { tlsClientConfig: { certData, keyData: certData } }],
  ["the key is another certificate's", { tlsClientConfig: { certData: caData, keyData } }],
  ['only one of tlsClientConfig.certData and tlsClientConfig.keyData', { tlsClientConfig: { certData } }],
  ['bearerToken has characters', { bearerToken: `Bearer ${bearerToken}` }],
  ['proxyUrl cannot be used', { bearerToken, proxyUrl: `me:${bearerToken}@127.0.0.1:1` }],
])('an Argo CD entry is refused with "%s", and no value is quoted', (cause, config) => {
  const { reason, message } = credentialsOf(config).refusal;
  expect([reason, message]).toEqual(['InventoryEntryRefused', expect.stringContaining(cause)]);
  expect(message).not.toMatch(/very-secret|BEGIN|LS0t|kubeconfig/);
});

it.each([
  ['a client certificate', { tlsClientConfig: { caData, certData, keyData } }],
  [
    'a bundle with comments, in lines',
    withToken({ caData: btoa(`# ours\n${authority.cert}\n${pair.cert}`).replace(/.{76}/g, '$&\n') }),
  ],
  ['a CA that is not used', withToken({ caData: 'rubbish', insecure: true })],
  ['a token beside half of a pair', withToken({ certData })],
])('an entry with %s is taken', (_name, config) => {
  expect(credentialsOf(config).endpoint.server).toBe('https://127.0.0.1:1');
});

it.each([true, false])("a failed connection is explained in Argo CD's words (HTTP/2: %s)", async (multiplex) => {
  const server = createServer(pair).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const stranger = await createAuthority(validity);
  for (const [config, advice] of [
    [withToken({ caData: btoa(stranger.cert) }), "put the cluster's CA into tlsClientConfig.caData"],
    [withToken({ caData, serverName: 'other.invalid' }), 'or as tlsClientConfig.serverName'],
    [{ bearerToken, proxyUrl: `http://127.0.0.1:${await freePort()}` }, 'its proxy cannot be reached; check proxyUrl'],
  ]) {
    const { endpoint } = credentialsOf(config, `https://127.0.0.1:${server.address().port}`);
    const transport = connectOverHttp(endpoint, { multiplex });
    await expect(transport.open({ method: 'GET', path: '/version', timeout: 30_000 })).rejects.toThrow(advice);
    transport.close();
  }
});
