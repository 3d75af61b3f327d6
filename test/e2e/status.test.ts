import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { expect, it, onTestFinished } from 'vitest';
import { rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';
import { becomes, useDesk } from './desk.js';
import { can, eventually, gone, hub, loses, one, patch, reaches, read, remove, startServer, two } from './fleet.js';

const desk = useDesk();
const onOne = { clusterSelector: { clusterName: 'one' } };

it('a pending revocation lasts through a restart, in the status and in the metric', async () => {
  const binding = desk.binding('b', { ...onOne, teamRefs: ['blue', 'red'] });
  const isPending = () =>
    eventually(async () => {
      const { status, message } = await reaches(binding, 'ClusterConnectionFailed');
      expect(message).toContain('Revocation is not complete on one');
      expect(status.pendingRevocations).toEqual([{ clusterName: 'one', reason: 'RevocationFailed' }]);
      expect(await desk.reconciler.metric('rolegate_failed_revocations')).toBe(1);
    });
  await desk.grant(binding);
  desk.proxies.one.set('refuse');
  await patch(hub, binding, { spec: { teamRefs: ['blue'] } });
  await isPending();
  await desk.restart();
  // The new process has written a status of its own once that describes this edit.
  await patch(hub, binding, { spec: { usernames: ['kim'] } });
  await isPending();
  expect(await can(one, 'idp-red')).toBe(true);
  desk.proxies.one.set('none');
  expect((await reaches(binding, 'RBACReconciled')).status.pendingRevocations).toBeUndefined();
  expect(await can(one, 'idp-red')).toBe(false);
});

it('a review shows the access of an ended request whose binding was removed by force', async () => {
  const request = await desk.active({ clusters: ['two'] });
  desk.proxies.two.set('refuse');
  await desk.decide(request, 'end', desk.requester);
  await becomes(request, 'Ended', 'RevocationPending');
  const binding = desk.binding((await desk.grants())[0].metadata.name);
  await eventually(async () => expect((await read(hub, binding)).metadata.deletionTimestamp).toBeDefined());
  await patch(hub, binding, { metadata: { finalizers: [] } });
  await reaches(desk.cluster('two'), 'ClusterConnectionFailed');
  const ask = (...args) => rolegate([...args, '--cluster', `${desk.name}/two`, '--kubeconfig', hub.kubeconfigFile]);
  expect((await ask('who-can', 'list', 'pods')).stdout).toMatch(/requester.*revocation pending/);
  expect((await ask('risks', '--fail-on', 'critical')).status).toBe(2);
  desk.proxies.two.set('none');
  await becomes(request, 'Ended', 'Revoked');
});

it('a request whose server was given up on says that its access may have been left', async () => {
  await remove(hub, desk.cluster('two'));
  await gone(hub, desk.cluster('two'));
  const request = await desk.active();
  desk.proxies.one.set('refuse');
  await desk.decide(request, 'end', desk.requester);
  await becomes(request, 'Ended', 'RevocationPending');
  await patch(hub, desk.secret('one', two), { data: desk.secret('one', two).data });
  const { revokedAt, conditions } = await becomes(request, 'Ended', 'AccessLeftBehind');
  expect([revokedAt, conditions[0].message]).toEqual([undefined, expect.stringContaining('former API server of one')]);
  await desk.removeByHand(one);

  // A later request was never on that server.
  const later = await desk.active();
  await desk.decide(later, 'end', desk.requester);
  await becomes(later, 'Ended', 'Revoked');
});

it('while the webhook is down, nothing that has lost its access stays ready', async () => {
  const [deleted, expiring] = [
    desk.binding('deleted', onOne),
    desk.binding('expiring', { ...onOne, teamRefs: ['red'] }),
  ];
  await desk.grant(deleted, expiring);
  await patch(hub, expiring, { metadata: o.expiresAt(Date.now() + 4000) });
  await desk.server.stop('SIGTERM');
  try {
    await remove(hub, deleted, desk.cluster('two'));
    await Promise.all([loses(one, 'idp-blue'), loses(one, 'idp-red')]);
    for (const object of [deleted, desk.cluster('two')])
      expect((await reaches(object, 'Deleting')).message).toContain('its finalizer cannot be removed');
    expect((await reaches(expiring, 'Expired')).status.clusters).toEqual([]);
  } finally {
    desk.server = await startServer();
  }
  await Promise.all([gone(hub, deleted), gone(hub, desk.cluster('two'))]);
});

it("a deleted binding that someone else's finalizer holds is not ready", async () => {
  const binding = desk.binding('b', onOne, { finalizers: ['example.com/hold'] });
  await desk.grant(binding);
  await remove(hub, binding);
  expect((await reaches(binding, 'Deleting')).status.clusters).toEqual([]);
  await patch(hub, binding, { metadata: { finalizers: [] } });
});

it('the changes of phase that a killed process could not deliver are sent by the next, in order', async () => {
  const receiver = { status: 503, delivered: [] };
  const server = createServer(async (incoming, response) => {
    const { id } = await json(incoming);
    if (receiver.status === 200) receiver.delivered.push(id);
    response.writeHead(receiver.status).end();
  }).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const flag = `--notify-url=http://127.0.0.1:${server.address().port}`;
  await desk.restart(flag);
  const request = await desk.ask();
  await becomes(request, 'Pending');
  await desk.decide(request, 'deny');
  await becomes(request, 'Denied');
  await desk.kill();

  receiver.status = 200;
  await desk.restart(flag);
  await eventually(async () => expect((await read(hub, request)).status.unannounced).toBeUndefined());
  expect(receiver.delivered).toEqual(['Pending', 'Denied'].map((phase) => `${request.metadata.uid}/${phase}`));
  await eventually(() => expect(desk.reconciler.log).toMatch(/"phase":"Denied".*"msg":"access request"/));
});
