import { once } from 'node:events';
import { createServer } from 'node:http';
import { request } from 'node:https';
import { afterEach, beforeEach, expect, it, onTestFinished, vi } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { KubeClient } from '../../src/kube/client.js';
import { backoff, childScope } from '../../src/kube/timing.js';
import { WatchCache } from '../../src/kube/watch-cache.js';
import { trimToLabels } from '../../src/kube/watch-store.js';
import { FaultProxy } from '../../tools/fault-proxy.js';
import * as o from '../support/objects.js';
import { create, eventually, one, patch, remove, unique } from './fleet.js';

vi.mock('../../src/kube/timing.js', { spy: true });

let namespace, scope, proxy, cache, requests, intercept, gateway, isClosing;
const account = (name) => ({ apiVersion: 'v1', kind: 'ServiceAccount', metadata: { name, namespace } });
const holds = (...names) =>
  eventually(() => expect([...cache.list()].map(({ metadata }) => metadata.name).sort()).toEqual(names));
const listedAt = () => requests.filter(({ url }) => url.includes('limit=100')).map(({ at }) => at);
const lists = () => listedAt().length;
/** An event has come through, so the watch is past its headers and its failures are forgotten. */
async function isWatching() {
  await eventually(() => expect(requests.at(-1).url).toContain('watch='), 20_000, 5);
  const { metadata } = await patch(one, account('old'), { metadata: { labels: { seen: unique('v') } } });
  await eventually(() => expect(cache.resourceVersion).toBe(metadata.resourceVersion), 20_000, 5);
}

/** The cache reaches the real API server through a TCP proxy and an HTTP one, which can each go wrong. */
beforeEach(async () => {
  [namespace, scope, requests, intercept, isClosing] = [unique('ns'), childScope(), [], undefined, false];
  await create(one, o.namespace(namespace));
  await create(one, account('old'));
  gateway = createServer((incoming, response) => {
    requests.push({ url: incoming.url, at: performance.now() });
    if (intercept?.(incoming.url, response)) return;
    const upstream = request(
      { host: '127.0.0.1', port: one.address.port, path: incoming.url, headers: incoming.headers, ca: one.address.ca },
      (answer) => {
        response
          .writeHead(answer.statusCode, { ...answer.headers, ...(isClosing && { connection: 'close' }) })
          .flushHeaders();
        answer.on('error', () => {}).pipe(response);
      },
    );
    upstream.on('error', () => response.destroy()).end();
    response.on('close', () => response.writableFinished || upstream.destroy());
  });
  await once(gateway.listen(0, '127.0.0.1'), 'listening');
  proxy = await FaultProxy.start([gateway.address().port]);
  const client = new KubeClient(
    { ...one.endpoint(), server: `http://127.0.0.1:${proxy.port}` },
    { signal: scope.signal },
  );
  // The API server sends a bookmark about 2 s before a watch ends, and none in a watch that is barely longer.
  cache = new WatchCache(client, TYPES.ServiceAccount, {
    namespace,
    trim: trimToLabels,
    timeout: 8000,
    signal: scope.signal,
  });
  await holds('old');
  await isWatching();
});
afterEach(() => {
  scope.abort();
  proxy.close();
  gateway.close();
});

async function changeUnseen() {
  proxy.silence();
  await remove(one, account('old'));
  await create(one, account('new'));
}

it('a silent connection is noticed, and loses no change', async () => {
  await changeUnseen();
  await holds('new');
});

it('a server that is known to be back is listed without waiting out the backoff', async () => {
  const HOUR = 3_600_000;
  backoff.mockImplementation((failures) => (failures > 1 ? HOUR : 0));
  onTestFinished(() => backoff.mockReset());
  await changeUnseen();
  proxy.set('refuse');
  await eventually(() => expect(cache.failure).toBeDefined());
  proxy.set('none');
  void cache.relistNow();
  await holds('new');
  await eventually(() => expect(cache.failure).toBeUndefined());
});

it('a reset is followed by a list, and is no failure', async () => {
  await changeUnseen();
  proxy.reset();
  await holds('new');
  expect([lists(), cache.failure]).toEqual([2, undefined]);
});

it('so is a watch that a proxy ends early, however cleanly', async () => {
  intercept = (url, response) => url.includes('watch=') && lists() === 2 && response.end();
  await cache.relist();
  await eventually(() => expect([lists(), cache.isCurrent, cache.failure]).toEqual([3, true, undefined]));
});

it('watches that follow each other on one connection need no list', async () => {
  await eventually(() => expect(requests.filter(({ url }) => url.includes('watch=')).length).toBeGreaterThan(1));
  await create(one, account('other'));
  await holds('old', 'other');
  expect(lists()).toBe(1);
});

it('behind a proxy that closes each connection, the copy stays in use and the lists get rarer', async () => {
  isClosing = true;
  await cache.relist();
  await eventually(() => expect(listedAt()).toHaveLength(4), 60_000);
  expect([cache.isCurrent, cache.failure, listedAt()[3] - listedAt()[2] > 5000]).toEqual([true, undefined, true]);
});

it('a page that is cut in mid-answer is asked for again at half the size', async () => {
  intercept = (url, response) => url.endsWith('limit=100') && (response.write('{', () => response.destroy()) || true);
  await changeUnseen();
  await cache.relist();
  await holds('new');
  expect(requests.filter(({ url }) => url.endsWith('limit=50'))).toHaveLength(1);
});

const gone = { kind: 'Status', code: 410, reason: 'Expired', message: 'too old resource version' };
it.each([
  ['as a status', (response) => response.writeHead(410).end(JSON.stringify(gone))],
  ['in the stream', (response) => response.end(`${JSON.stringify({ type: 'ERROR', object: gone })}\n`)],
])('a 410 %s leads to a list, and is no failure', async (_name, answer) => {
  await changeUnseen();
  intercept = (url, response) => url.includes('watch=') && lists() === 2 && answer(response);
  proxy.reset();
  await eventually(() => expect([lists(), cache.isCurrent, cache.failure]).toEqual([3, true, undefined]));
  await holds('new');
});

it('a 429 is followed by the pause that it asks for', async () => {
  const refusedAt = requests.length;
  intercept = (_url, response) =>
    requests.length === refusedAt + 1 && response.writeHead(429, { 'retry-after': '2' }).end('{}');
  await changeUnseen();
  proxy.reset();
  await holds('new');
  expect(requests[refusedAt + 1].at - requests[refusedAt].at).toBeGreaterThan(1990);
});

it('lists in pages, and moves on with bookmarks', async () => {
  await create(one, ...Array.from({ length: 450 }, (_, index) => account(`a${index}`)));
  await cache.relist();
  expect([[...cache.list()].length, requests.filter(({ url }) => url.includes('continue=')).length]).toEqual([451, 4]);
  const version = Number(cache.resourceVersion);
  await create(one, { ...account('elsewhere'), metadata: { name: unique('a'), namespace: 'default' } });
  await eventually(() => expect(Number(cache.resourceVersion)).toBeGreaterThan(version), 90_000);
});

it('100 reconnects lose no change and leak no socket', async () => {
  const sockets = () => process.getActiveResourcesInfo().filter((resource) => resource === 'TCPSocketWrap').length;
  const before = sockets();
  for (let round = 0; round < 100; round++) {
    proxy.reset();
    await create(one, account(`a${round}`));
    await eventually(() => expect(cache.get(namespace, `a${round}`)).toBeDefined(), 20_000, 5);
    await isWatching();
  }
  expect(proxy.accepted).toBeGreaterThan(100);
  // The check of the revision may hold a second connection, which is four more sockets in this process.
  await eventually(() => expect([proxy.connections <= 2, sockets() <= before + 6]).toEqual([true, true]));
});
