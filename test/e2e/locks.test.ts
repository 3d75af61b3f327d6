import { expect, it } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { binary } from '../../tools/control-plane/binaries.js';
import { run } from '../../tools/control-plane/cluster.js';
import { folderWith, rolegate } from '../support/cli.js';
import { pathWith } from '../support/manual.js';
import * as o from '../support/objects.js';
import {
  can,
  create,
  eventually,
  gains,
  hub,
  kubeconfigWith,
  loses,
  one,
  patch,
  reaches,
  read,
  remove,
  two,
  unique,
} from './fleet.js';
import { becomes, ceasesToHold, cli, holds, send, useOrganization } from './organization.js';
import { deleteWebhooks, editRules, forThisTest, refusalOf, without } from './restrictions.js';

const org = useOrganization();
const byName = (name, ...usernames) => org.binding(name, { teamRefs: [], usernames });
const lock = (...args) => cli(org.admin, 'lock', '--reason', 'Left the company', ...args);
const receiptOf = async (answer) => {
  const { status, stdout, stderr } = await answer;
  return { status, stderr, ...JSON.parse(stdout) };
};

it('a lock takes bindings, requests and approvals, its receipt says what is left, and unlocking brings back only the bindings', async () => {
  const { name } = org.requester;
  const [mine, theirs] = [await org.active(), await org.ask({}, org.colleague)];
  await org.decide(theirs, 'approve', org.requester);
  await becomes(theirs, 'Active', 'Granted');
  await org.grant(byName('named', name.toUpperCase(), 'lee'), org.binding('group', { namespaces: ['kube-public'] }));
  const handMade = o.rbacBinding(unique("it's-"), 'view', [`User ${name}`, 'User bystander'], { namespace: 'default' });
  await forThisTest(two, handMade);

  const receipt = await receiptOf(lock(name, '--wait', '-o', 'json'));
  const throughGroups = [{ group: 'idp-blue', name: 'greenhouse:group', namespace: 'kube-public' }];
  expect(receipt).toMatchObject({
    status: 1,
    complete: false,
    bindings: [{ name: 'named', clusters: ['one', 'two'] }],
    requests: expect.arrayContaining([
      expect.objectContaining({ name: mine.metadata.name, reason: 'Locked', isOwn: true }),
      expect.objectContaining({ name: theirs.metadata.name, reason: 'ApprovalLost', isOwn: false }),
    ]),
    clusters: [
      { name: 'one', state: 'clean', handMade: [], throughGroups },
      { name: 'two', state: 'clean', handMade: [{ name: handMade.metadata.name }], throughGroups },
    ],
    advice: [expect.stringContaining('RBAC cannot deny'), expect.stringMatching(/credentials.*rotate/)],
  });
  await Promise.all([
    ceasesToHold(org.requester),
    ceasesToHold(org.colleague),
    loses(two, `user:${name.toUpperCase()}`),
  ]);
  expect(await can(one, 'user:lee')).toBe(true);
  await eventually(async () =>
    expect((await reaches(byName('named'), 'RBACReconciled')).message).toContain(
      `locked, and left out: ${name.toUpperCase()}`,
    ),
  );
  await expect(org.ask()).rejects.toThrow('is locked out');

  const shell = (command) =>
    run('sh', ['-c', `${pathWith({ kubectl: binary('kubectl') })}\n${command}`], {
      env: { KUBECONFIG: kubeconfigWith() },
    });
  const [{ command, patchCommand }] = receipt.clusters[1].handMade;
  expect(await shell(patchCommand)).toMatchObject({ status: 0 });
  expect((await read(two, handMade)).subjects).toMatchObject([{ name: 'bystander' }]);
  expect(await lock(name, '--wait')).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/holds already[\s\S]*No binding names the person on the 2 clusters/),
  });
  expect(await shell(command)).toMatchObject({ status: 0 });

  expect(await cli(org.admin, 'unlock', name.toUpperCase())).toMatchObject({ status: 0 });
  await gains(one, `user:${name.toUpperCase()}`);
  expect([await holds(org.requester), await holds(org.colleague)]).toEqual([false, false]);
  expect((await read(hub, theirs)).status).toMatchObject({ phase: 'Ended', lockedApprovals: [{ name }] });
});

it("a locked administrator writes nothing, deletes no lock and owns nothing, but can still revoke; the hub's own are exempt", async () => {
  const owner = await org.user('owner', 'support-group:crew');
  await create(hub, org.team('crew', 'idp-crew', o.SUPPORT_GROUP), org.team('owned', 'idp-owned', o.ownedBy('crew')));
  const annotate = () => patch(owner, org.team('owned'), { metadata: { annotations: { note: unique('n') } } });
  await eventually(annotate);
  await org.grant(byName('b', 'lee'));
  const accounts = ['rolegate', 'rolegate-controllers'].map((name) => `system:serviceaccount:rolegate-system:${name}`);
  const everyone = org.lock('everyone', ['administrator', 'owner', 'admin', ...accounts]);
  await expect(send(org.colleague, everyone)).rejects.toThrow('forbidden');
  await send(org.admin, everyone);

  await eventually(async () => expect(await refusalOf(org.team('new'), org.admin.client)).toContain('is locked out'));
  await expect(remove(org.admin, everyone)).rejects.toThrow('is locked out');
  await expect(patch(org.admin, everyone, { spec: { usernames: ['owner'] } })).rejects.toThrow('is locked out');
  await eventually(() => expect(remove(owner, org.team('owned'))).rejects.toThrow('locked by an AccessLock'));
  await remove(org.admin, byName('b'));
  await loses(one, 'user:lee');
  await org.grant(byName('by-the-hub', 'max'));
  await remove(hub, everyone);
  await eventually(annotate);
});

it('with the webhook configurations deleted, a locked name gets into no binding and no request, in any spelling', async () => {
  const { name } = org.requester;
  await patch(hub, org.policy('p'), { spec: { approvals: 0, usernamePrefix: { hub: '', member: 'oidc:' } } });
  const { spec, metadata } = await org.requester.client.tryCreate(TYPES.AccessRequest, org.request('r'));
  await create(hub, org.lock('requester', [name]));
  await deleteWebhooks(org);
  await org.grant(byName('b', `OIDC:${name}`, 'lee'));
  expect(await becomes(await send(org.requester, org.request(metadata.name, spec)), 'Ended')).toMatchObject({
    reason: 'Locked',
  });
  const access = await Promise.all([`OIDC:${name}`, `oidc:${name}`, 'lee'].map((user) => can(one, `user:${user}`)));
  expect(access).toEqual([false, false, true]);

  await eventually(async () => expect((await read(hub, org.lock('requester'))).status.spellings).toHaveLength(1));
  await remove(hub, org.policy('p'));
  await org.grant(byName('later', `oidc:${name}`, 'max'));
  await gains(one, 'user:max');
  expect([await can(one, `user:OIDC:${name}`), await can(one, `user:oidc:${name}`)]).toEqual([false, false]);
});

it('while locks cannot be read, groups are added and usernames are not, and a lock runs out by itself', async () => {
  const undo = await editRules(hub, 'rolegate-controllers', without('accesslocks'));
  await org.restart('--log-level=info');
  const binding = org.binding('b', { usernames: ['kim'] });
  await create(hub, binding);
  await reaches(binding, 'LocksUnreadable');
  await gains(one, 'idp-blue');
  expect(await can(one, 'user:kim')).toBe(false);
  const { lock: made } = await receiptOf(lock('kim', '--for', '5s', '-o', 'json'));
  await undo();
  await gains(one, 'user:kim');
  expect(Date.now()).toBeGreaterThanOrEqual(Date.parse(made.until));
});

it('lock is not complete without the prefix of a known name, and neither it nor requests trusts an empty namespace', async () => {
  await org.grant(byName('b', 'oidc:sam'));
  expect(await receiptOf(lock('sam', '--wait', '-o', 'json'))).toMatchObject({
    status: 1,
    complete: false,
    stderr: expect.stringContaining('a lock on "sam" does not hold for oidc:sam'),
  });
  expect(await receiptOf(lock('sam', 'oidc:sam', '--wait', '-o', 'json'))).toMatchObject({ status: 0, complete: true });

  const namespace = unique('empty-');
  await create(hub, { apiVersion: 'v1', kind: 'Namespace', metadata: { name: namespace } });
  const KUBECONFIG = `${folderWith({ config: hub.kubeconfig({ namespace }) })}/config`;
  const there = (...args) => rolegate(args, { env: { KUBECONFIG } });
  const stderr = expect.stringContaining('name your organization with -n');
  expect(await there('lock', 'oidc:sam', '--reason=Left')).toMatchObject({ status: 2, stderr });
  expect(await hub.client.list(TYPES.AccessLock, { namespace })).toEqual([]);
  expect(await there('lock', 'oidc:sam', '--reason=Left', '-n', namespace, '--wait')).toMatchObject({
    status: 1,
    stderr,
  });
  expect(await there('requests', '--since=1d', '-o', 'csv')).toMatchObject({ status: 0, stderr });
});

it('lock refuses the caller, warns of a typo, and is not complete while a Cluster was not seen or not changed', async () => {
  await org.grant(byName('b', 'oidc:kimberly', 'lee'));
  expect(await lock('Administrator')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('cannot lock yourself'),
  });
  expect(await hub.client.list(TYPES.AccessLock, { namespace: org.name })).toEqual([]);
  expect(await lock('kimberley', '--wait')).toMatchObject({
    stdout: expect.stringContaining('check the spelling'),
    stderr: expect.stringContaining('did you mean oidc:kimberly?'),
  });
  expect(await cli(org.admin, 'unlock', 'kimberly')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('did you mean kimberley?'),
  });

  const throughContexts = (...contexts) =>
    receiptOf(
      rolegate(
        [
          'lock',
          'lee',
          '--reason',
          'Left',
          '-n',
          org.name,
          '--wait',
          '-o',
          'json',
          ...contexts.flatMap((one) => ['--member-context', one]),
        ],
        { env: { KUBECONFIG: kubeconfigWith() } },
      ),
    );
  expect(await throughContexts('one', 'two')).toMatchObject({ status: 0, complete: true });
  expect(await throughContexts('one', 'two=one')).toMatchObject({
    status: 1,
    clusters: [{ state: 'clean' }, { state: 'not-reached', cause: expect.stringContaining('another cluster') }],
  });

  await org.kill();
  org.proxies.two.set('refuse');
  expect(await receiptOf(lock('oidc:kimberly', '--timeout', '1s', '-o', 'json'))).toMatchObject({
    status: 1,
    clusters: [{ state: 'pending', pending: [{ name: 'greenhouse:b' }] }, { state: 'not-reached' }],
  });
  const { stderr } = await cli(org.admin, 'who-can', 'list', 'pods');
  expect(stderr).toContain('an AccessLock or a Guardrail has not been applied');
});
