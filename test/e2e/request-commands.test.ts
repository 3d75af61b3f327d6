import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, it, onTestFinished } from 'vitest';
import { create, eventually, expectUnseen, hub, patch } from './fleet.js';
import { becomes, ceasesToHold, cli, comesToHold, useOrganization } from './organization.js';

const org = useOrganization();
const ASK = ['request', 'p', '--cluster', 'one', '--for', '30m', '--reason'];
const listFor = async (user, ...args) => JSON.parse((await cli(user, 'requests', '-o', 'json', ...args)).stdout);

it('the commands go from a request through its approval to its end', async () => {
  const { requester, approver } = org;
  expect((await cli(requester, 'requests')).stdout).toMatch(
    /no open requests[\s\S]*\np +pod-read +one, two +4h +1 approval/,
  );
  const asking = cli(requester, ...ASK, 'Incident\n\u001b[2JRole  nothing', '--wait');
  const [name] = await eventually(async () => {
    const { waitingForYou } = await listFor(approver);
    expect(waitingForYou).toHaveLength(1);
    return waitingForYou;
  });
  expect((await listFor(requester)).waitingForYou).toEqual([]);
  expect(await cli(requester, 'approve', name)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('your own request'),
  });

  const { status, stdout } = await cli(approver, 'approve', name);
  expect([status, stdout.includes('\u001b'), stdout.match(/^Role/gm)]).toEqual([0, false, ['Role']]);
  expect(stdout).toMatch(/Allows +get, list on pods\nClusters +one\nNamespaces +all[^\n]*\nDuration +30m/);
  expect(await asking).toMatchObject({ status: 0, stdout: expect.stringContaining('The access is in place on one') });
  await comesToHold(requester);

  expect(await cli(requester, 'end', name, '--wait')).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('gone from every Cluster'),
  });
  await ceasesToHold(requester);
  expect([(await listFor(requester)).requests, (await listFor(requester, '--all')).requests]).toMatchObject([
    [],
    [{ name, phase: 'Ended', endedBy: requester.name }],
  ]);
});

it("a request can be for a member's own ClusterRole", async () => {
  await create(hub, org.teamRole('view', { clusterRoleRef: 'view' }), org.policy('look', { teamRoleRef: 'view' }));
  const request = await eventually(() => org.ask({ policy: 'look' }));
  const { stdout } = await cli(org.approver, 'approve', request.metadata.name);
  expect(stdout).toMatch(/Allows +whatever ClusterRole view allows on each cluster/);
  await comesToHold(org.requester);
  await cli(org.requester, 'end', request.metadata.name);
  await ceasesToHold(org.requester);
});

it('the commands fail with the cause when a request is refused, denied, late or misdirected', async () => {
  const { requester, approver } = org;
  const fails = async (status, text, running) => {
    const result = await running;
    expect([result.status, result.stdout + result.stderr]).toEqual([status, expect.stringContaining(text)]);
  };
  await fails(1, 'You may ask for p', cli(requester, ...ASK, 'why', '--cluster', 'oen'));
  await fails(1, 'name that with -n', cli(requester, ...ASK, 'why', '-n', 'default'));
  await fails(2, 'there is no AccessRequest', cli(approver, 'deny', 'typo'));
  const denied = cli(requester, ...ASK, 'why', '--wait');
  await eventually(async () => {
    const [name] = (await listFor(approver)).waitingForYou;
    expect((await cli(approver, 'deny', name ?? 'none', '--comment', 'Not today')).status).toBe(0);
  });
  await fails(1, 'Not today', denied);
  await fails(1, 'Gave up waiting', cli(requester, ...ASK, 'why', '--timeout', '1s'));
});

it('notifications come once for each phase and in order, are retried, delay nothing, and are kept out of the log', async () => {
  const received = [];
  let isDown = true;
  const receiver = createServer(async (request, response) => {
    const body = JSON.parse(Buffer.concat(await request.toArray()).toString());
    if (!isDown && body.request.organization === org.name) received.push(body);
    response.writeHead(isDown ? 503 : 200).end(`no service at ${request.url}`);
  }).listen(0, '127.0.0.1');
  onTestFinished(() => receiver.close());
  await once(receiver, 'listening');
  await org.restartWith({ ROLEGATE_NOTIFY_URL: `http://127.0.0.1:${receiver.address().port}/hooks/s3cret` });

  const request = await org.ask({ reason: '<!channel> @all' });
  await becomes(request, 'Pending');
  await org.decide(request, 'approve');
  await comesToHold(org.requester);
  const metric = (...args) => org.reconciler.metric(...args);
  expect(await metric('rolegate_access_requests', `"${org.name}"`, 'phase="Active"')).toBe(1);
  await org.decide(request, 'end', org.requester);
  await becomes(request, 'Ended', 'Revoked');
  await eventually(async () => expect(await metric('rolegate_notifications_total', '"failed"')).toBeGreaterThan(0));

  isDown = false;
  await eventually(() => expect(received.map(({ phase }) => phase)).toEqual(['Pending', 'Active', 'Ended']), 90_000);
  expect(received[0].text).toContain(`rolegate approve ${request.metadata.name}`);
  expect(received[0].text).not.toMatch(/<!channel>|@all/);
  expect(await metric('rolegate_access_request_changes_total', 'phase="Ended"')).toBe(1);
  await expectUnseen(org, ['s3cret']);
});

it('a notification that the receiver refuses is dropped at once, and one whose answer is lost keeps its id', async () => {
  const received = [];
  const answers = [400, 403, 404, 410, 'lost', 429, 200];
  const receiver = createServer(async (request, response) => {
    const body = JSON.parse(Buffer.concat(await request.toArray()).toString());
    const answer = body.request.organization === org.name ? answers[received.push(body.id) - 1] : 200;
    if (answer === 'lost') response.destroy();
    else response.writeHead(answer ?? 200).end();
  }).listen(0, '127.0.0.1');
  onTestFinished(() => receiver.close());
  await once(receiver, 'listening');
  await patch(hub, org.policy('p'), { spec: { approvals: 0 } });
  await org.restartWith({ ROLEGATE_NOTIFY_URL: `http://127.0.0.1:${receiver.address().port}/` });
  const dropped = 'rolegate_notifications_total{result="dropped"}';
  await eventually(async () => expect((await org.reconciler.health('/metrics')).text).toContain(`${dropped} 0`));

  const ids = [];
  while (ids.length < 5) {
    ids.push(`${(await org.ask()).metadata.uid}/Active`);
    await eventually(() => expect(received).toContain(ids.at(-1)));
  }
  await eventually(() => expect(received).toEqual([...ids, ids[4], ids[4]]));
  await comesToHold(org.requester);
  expect(await org.reconciler.metric('rolegate_notifications_total', '"dropped"')).toBe(4);
});
