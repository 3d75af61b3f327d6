import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { expect, it, onTestFinished } from 'vitest';
import { rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';
import { can, eventually, gone, hub, loses, one, patch, reaches, read, remove, startServer, two } from './fleet.js';
import { becomes, useOrganization } from './organization.js';

const org = useOrganization();
const onOne = { clusterSelector: { clusterName: 'one' } };

it('a pending revocation lasts through a restart, in the status and in the metric', async () => {
  const binding = org.binding('b', { ...onOne, teamRefs: ['blue', 'red'] });
  const isPending = () =>
    eventually(async () => {
      const { status, message } = await reaches(binding, 'ClusterConnectionFailed');
      expect(message).toContain('Revocation is not complete on one');
      expect(status.pendingRevocations).toEqual([{ clusterName: 'one', reason: 'RevocationFailed' }]);
      expect(await org.reconciler.metric('rolegate_failed_revocations')).toBe(1);
    });
  await org.grant(binding);
  org.proxies.one.set('refuse');
  await patch(hub, binding, { spec: { teamRefs: ['blue'] } });
  await isPending();
  await org.restart();
  // The new process has written a status of its own once that describes this edit.
  await patch(hub, binding, { spec: { usernames: ['kim'] } });
  await isPending();
  expect(await can(one, 'idp-red')).toBe(true);
  org.proxies.one.set('none');
  expect((await reaches(binding, 'RBACReconciled')).status.pendingRevocations).toBeUndefined();
  expect(await can(one, 'idp-red')).toBe(false);
});

it('a review shows the access of an ended request whose binding was removed by force', async () => {
  const request = await org.active({ clusters: ['two'] });
  org.proxies.two.set('refuse');
  await org.decide(request, 'end', org.requester);
  await becomes(request, 'Ended', 'RevocationPending');
  const binding = org.binding((await org.grants())[0].metadata.name);
  await eventually(async () => expect((await read(hub, binding)).metadata.deletionTimestamp).toBeDefined());
  await patch(hub, binding, { metadata: { finalizers: [] } });
  await reaches(org.cluster('two'), 'ClusterConnectionFailed');
  const ask = (...args) => rolegate([...args, '--cluster', `${org.name}/two`, '--kubeconfig', hub.kubeconfigFile]);
  expect((await ask('who-can', 'list', 'pods')).stdout).toMatch(/requester.*revocation pending/);
  expect((await ask('risks', '--fail-on', 'critical')).status).toBe(2);
  org.proxies.two.set('none');
  await becomes(request, 'Ended', 'Revoked');
});

it('a request whose server was given up on says that its access may have been left', async () => {
  await remove(hub, org.cluster('two'));
  await gone(hub, org.cluster('two'));
  const request = await org.active();
  org.proxies.one.set('refuse');
  await org.decide(request, 'end', org.requester);
  await becomes(request, 'Ended', 'RevocationPending');
  await patch(hub, org.secret('one', two), { data: org.secret('one', two).data });
  const { revokedAt, conditions } = await becomes(request, 'Ended', 'AccessLeftBehind');
  expect([revokedAt, conditions[0].message]).toEqual([undefined, expect.stringContaining('former API server of one')]);
  await org.removeByHand(one);

  // A later request was never on that server.
  const later = await org.active();
  await org.decide(later, 'end', org.requester);
  await becomes(later, 'Ended', 'Revoked');
});

it('while the webhook is down, nothing that has lost its access stays ready', async () => {
  const [deleted, expiring] = [org.binding('deleted', onOne), org.binding('expiring', { ...onOne, teamRefs: ['red'] })];
  await org.grant(deleted, expiring);
  await patch(hub, expiring, { metadata: o.expiresAt(Date.now() + 4000) });
  await org.server.stop('SIGTERM');
  try {
    await remove(hub, deleted, org.cluster('two'));
    await Promise.all([loses(one, 'idp-blue'), loses(one, 'idp-red')]);
    for (const object of [deleted, org.cluster('two')])
      expect((await reaches(object, 'Deleting')).message).toContain('its finalizer cannot be removed');
    expect((await reaches(expiring, 'Expired')).status.clusters).toEqual([]);
  } finally {
    org.server = await startServer();
  }
  await Promise.all([gone(hub, deleted), gone(hub, org.cluster('two'))]);
});

it("a deleted binding that someone else's finalizer holds is not ready", async () => {
  const binding = org.binding('b', onOne, { finalizers: ['example.com/hold'] });
  await org.grant(binding);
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
  await org.restart(flag);
  const request = await org.ask();
  await becomes(request, 'Pending');
  await org.decide(request, 'deny');
  await becomes(request, 'Denied');
  await org.kill();

  receiver.status = 200;
  await org.restart(flag);
  await eventually(async () => expect((await read(hub, request)).status.unannounced).toBeUndefined());
  expect(receiver.delivered).toEqual(['Pending', 'Denied'].map((phase) => `${request.metadata.uid}/${phase}`));
  await eventually(() => expect(org.reconciler.log).toMatch(/"phase":"Denied".*"msg":"access request"/));
});
