import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createSecureServer } from 'node:http2';
import { expect, it, onTestFinished } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { ConnectionError } from '../../src/kube/api-error.js';
import { KubeClient } from '../../src/kube/client.js';
import { connectOverHttp } from '../../src/kube/transport.js';
import { FaultProxy } from '../../tools/fault-proxy.js';
import { eventually, fleet, one, rbac, read, unique } from './fleet.js';

function connectTo(port, options = {}) {
  const endpoint = one.endpoint({ token: one.token, port });
  const transport = connectOverHttp(endpoint, { multiplex: true });
  onTestFinished(() => transport.close());
  return { transport, client: new KubeClient(endpoint, { transport, ...options }) };
}
async function throughProxy(options = {}) {
  const proxy = await FaultProxy.start([one.address.port]);
  onTestFinished(() => proxy.close());
  return { proxy, ...connectTo(proxy.port, options) };
}
const version = (client) => client.request({ method: 'GET', path: '/version' });
async function openWatch(client) {
  const { batches } = await client.watch(TYPES.Namespace, '', 300, {});
  return {
    outcome: (async () => {
      for await (const _lines of batches);
    })().catch((error) => error),
  };
}

it('watches and requests share one connection, which a ping vouches for', async () => {
  const { proxy, transport, client } = await throughProxy();
  await Promise.all([...Array(4)].map(() => openWatch(client)));
  await Promise.all([...Array(40)].map(() => client.list(TYPES.ClusterRole)));
  expect(proxy.accepted).toBe(1);
  expect([await transport.ping(5000), await transport.ping(5000)]).toEqual([false, true]);
});

it('a silent connection fails its ping and its watches, and the next request takes a new one', async () => {
  const { proxy, transport, client } = await throughProxy();
  const { outcome } = await openWatch(client);
  proxy.silence();
  await expect(transport.ping(200)).rejects.toThrow('no answer from');
  expect(await outcome).toBeInstanceOf(ConnectionError);
  await version(client);
  await eventually(() => expect([proxy.accepted, proxy.connections]).toEqual([2, 1]));
});

it('a request that gets no answer in time makes the next one take a new connection, though pings work', async () => {
  const { proxy, client } = await throughProxy();
  const endless = { method: 'GET', path: '/api/v1/namespaces?watch=true', timeout: 200 };
  await expect(client.request(endless)).rejects.toThrow('no answer from');
  await version(client);
  expect(proxy.accepted).toBe(2);
});

it('a connection that is cut does not pass for the end of a watch', async () => {
  const { proxy, client } = await throughProxy();
  const { outcome } = await openWatch(client);
  proxy.set('refuse');
  expect(await outcome).toBeInstanceOf(ConnectionError);
  await expect(version(client)).rejects.toThrow('cannot reach');
});

it('a refused token is known as that, though the server closes the connection with its answer', async () => {
  const endpoint = one.endpoint({ token: 'revoked' });
  const client = new KubeClient(endpoint, { transport: connectOverHttp(endpoint, { multiplex: true }) });
  onTestFinished(() => client.close());
  for (const _round of Array(20)) await expect(version(client)).rejects.toMatchObject({ status: 401 });
});

it('no write leaves a replica that has stopped leading', async () => {
  const { client } = await throughProxy({ mayWrite: () => false });
  const role = rbac('ClusterRole', unique('never'));
  await expect(client.create(TYPES.ClusterRole, role)).rejects.toThrow('no longer leads');
  expect(await read(one, role)).toBeUndefined();
});

it('the pings of a proxy that speaks HTTP/2 count for nothing, and it gets HTTP/1.1', async () => {
  const [cert, key] = ['tls.crt', 'tls.key'].map((file) => readFileSync(`${fleet.folder}/${file}`));
  const server = createSecureServer({ cert, key, allowHTTP1: true }, ({ httpVersion }, response) =>
    response.end(JSON.stringify({ httpVersion })),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const { transport, client } = connectTo(server.address().port);
  expect(await version(client)).toEqual({ httpVersion: '1.1' });
  expect([await transport.ping(5000), await transport.ping(5000), transport.isMultiplexed]).toEqual([
    false,
    false,
    false,
  ]);
});
