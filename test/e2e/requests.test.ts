import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { kubeconfigFile, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';
import { becomes, ceasesToHold, cli, comesToHold, holds, send, useDesk } from './desk.js';
import {
  atRest,
  create,
  eventually,
  gone,
  hub,
  one,
  patch,
  rbac,
  reaches,
  read,
  remove,
  two,
  unique,
} from './fleet.js';
import { usePolicies } from './member-policies.js';

const desk = useDesk();
const policies = usePolicies();
const onOne = { teamRefs: ['red'], namespaces: ['kube-public'], clusterSelector: { clusterName: 'one' } };
const editPolicy = (spec) => patch(desk.admin, desk.policy('p'), { spec });

describe('the policy', () => {
  it('lets only the requester in, only where asked, and only after the approval', async () => {
    const { requester, colleague, approver } = desk;
    const getPods = async (user, context, namespace) =>
      (await user.tryKubectl(['get', 'pods', '--context', context, '-n', namespace])).stderr;
    await reaches(desk.policy('p'), 'Reconciled');
    const request = await desk.ask({ namespaces: ['default'] });
    await becomes(request, 'Pending', 'AwaitingApproval');
    expect(await getPods(requester, 'one', 'default')).toContain('Forbidden');
    await desk.decide(request, 'approve');
    await becomes(request, 'Active', 'Granted');
    await eventually(async () => expect(await getPods(requester, 'one', 'default')).toContain('No resources found'));
    for (const others of [
      [colleague, 'one', 'default'],
      [approver, 'one', 'default'],
      [requester, 'two', 'default'],
      [requester, 'one', 'kube-public'],
    ])
      expect(await getPods(...others)).toContain('Forbidden');
    expect((await requester.tryKubectl(['get', 'areq'])).stdout).toMatch(
      new RegExp(`REQUESTER.*PHASE.*\\n${request.metadata.name} +${requester.name} .*Active`),
    );
    await atRest();
  });

  it('refuses what is outside it, and says what could be asked for', async () => {
    await patch(hub, desk.cluster('two'), { metadata: { labels: { environment: 'development' } } });
    for (const [spec, cause] of [
      [{ clusters: ['two'] }, 'does not cover Cluster two'],
      [{ clusters: ['one', 'three'] }, 'there is no such Cluster'],
      [{ duration: '5h' }, 'allows at most 4h'],
      [{ policy: 'q' }, 'does not exist'],
    ])
      await expect(desk.ask(spec)).rejects.toThrow(
        `${cause}. You may ask for p (pod-read on one, for up to 4h, with 1 approval from Team red)`,
      );
    await expect(desk.ask({}, desk.approver)).rejects.toThrow('No policy in this organization is open to you');
    await expect(send(desk.requester, desk.policy('mine', { approvals: 0 }))).rejects.toThrow('cannot create resource');
  });

  it('ends the access when it stops covering it, and undoing that brings nothing back', async () => {
    await create(hub, desk.teamRole('other'));
    const label = (environment) => patch(hub, desk.cluster('one'), { metadata: { labels: { environment } } });
    const group = (mappedIdPGroup) => patch(hub, desk.team('blue'), { spec: { mappedIdPGroup } });
    const requests = [];
    for (const [narrow, undo] of [
      [() => editPolicy({ maxDuration: '5m' }), () => editPolicy({ maxDuration: '4h' })],
      [() => editPolicy({ approvals: 2 }), () => editPolicy({ approvals: 1 })],
      [() => editPolicy({ teamRoleRef: 'other' }), () => editPolicy({ teamRoleRef: 'pod-read' })],
      [() => editPolicy({ namespaces: ['default'] }), () => editPolicy({ namespaces: null })],
      [() => label('retired'), () => label('production')],
      [() => group('others'), () => group('idp-blue')],
      [() => remove(desk.admin, desk.policy('p')), () => send(desk.admin, desk.policy('p'))],
    ]) {
      requests.push(await desk.active());
      await comesToHold(desk.requester);
      await narrow();
      await ceasesToHold(desk.requester);
      await undo();
    }
    for (const request of requests) await becomes(request, 'Ended', 'Revoked');
    expect(await holds(desk.requester)).toBe(false);
  });

  it("has patterns that reach neither Rolegate's own namespace nor one that the operator reserves", async () => {
    const [home, reserved, open] = ['home', 'system', 'shop'].map((suffix) => `${desk.name}-${suffix}`);
    await Promise.all([hub, one].map((cluster) => create(cluster, o.namespace(home))));
    await create(one, o.namespace(reserved), o.namespace(open));
    await editPolicy({ approvals: 0, namespaces: [`${desk.name}-*`] });
    // The webhook runs elsewhere and reserves nothing, so it is the controllers that end these.
    const config = kubeconfigFile(hub.kubeconfig({ namespace: home }));
    const flags = [`--kubeconfig=${config}`, '--reserved-namespaces=*-system'];
    await desk.restart(...flags);
    await desk.grant(
      desk.binding('b', { ...onOne, teamRefs: [], usernames: ['colleague'], namespaces: [`${desk.name}-*`] }),
    );
    for (const name of [home, reserved]) await becomes(await desk.ask({ namespaces: [name] }), 'Ended', 'NeverGranted');
    await desk.ask({ namespaces: [open] });
    for (const user of [desk.requester, desk.colleague]) {
      await comesToHold(user, one, open);
      expect([await holds(user, one, home), await holds(user, one, reserved)]).toEqual([false, false]);
    }

    await desk.serveWith(...flags);
    try {
      for (const name of [home, reserved])
        await expect(desk.ask({ namespaces: [name] })).rejects.toThrow(`does not cover namespace ${name}`);
      await editPolicy({ namespaces: [home] });
      await desk.ask({ namespaces: [home] });
      await comesToHold(desk.requester, one, home);
    } finally {
      await desk.serveWith();
    }
  });

  it('counts as a binding does for its TeamRole and for the labels of Clusters', async () => {
    await expect(remove(desk.admin, desk.teamRole('pod-read'))).rejects.toThrow('first delete these AccessPolicies: p');
    const labeller = await desk.user('labeller');
    const metadata = { namespace: desk.name };
    const rules = [{ apiGroups: ['greenhouse.sap'], resources: ['clusters'], verbs: ['patch'] }];
    const roleRef = { apiGroup: 'rbac.authorization.k8s.io', kind: 'Role', name: 'labeller' };
    await create(
      hub,
      rbac('Role', 'labeller', { rules }, metadata),
      rbac('RoleBinding', 'labeller', { roleRef, subjects: [{ kind: 'User', name: 'labeller' }] }, metadata),
    );
    const label = (user, environment) => patch(user, desk.cluster('two'), { metadata: { labels: { environment } } });
    await label(hub, 'development');
    await eventually(() => label(labeller, 'staging'));
    await expect(label(labeller, 'production')).rejects.toThrow('AccessPolicy');
  });

  it("maps the hub's user name to the members'", async () => {
    await editPolicy({ approvals: 0, usernamePrefix: { hub: 'hub:', member: 'member:' } });
    const user = await desk.user('hub:someone', 'idp-blue');
    await desk.ask({}, user);
    await comesToHold({ name: 'member:someone' });
    expect(await holds(user)).toBe(false);
  });
});

describe('approval', () => {
  it('takes distinct approvers, and never the requester', async () => {
    await editPolicy({ approvals: 2 });
    const request = await desk.ask();
    const approve = (user) => desk.decide(request, 'approve', user);
    await expect(approve(desk.requester)).rejects.toThrow('you cannot approve your own request');
    for (const user of [desk.colleague, desk.admin])
      await expect(approve(user)).rejects.toThrow('only members of Team red');
    // Sent together, several may pass admission.
    await Promise.any([1, 2, 3].map(() => approve(desk.approver)));
    await atRest();
    expect((await becomes(request, 'Pending')).approvals).toMatchObject([{ name: 'approver' }]);
    await expect(approve(await desk.user('Approver', 'idp-red'))).rejects.toThrow('one person is one approval');
    expect(await holds(desk.requester)).toBe(false);
    await approve(await desk.user('second', 'idp-red'));
    await comesToHold(desk.requester);
  });

  it('is open to nobody when the approvers are an empty list or a missing Team', async () => {
    await expect(editPolicy({ approverTeams: [] })).rejects.toThrow('nobody could give them');
    await expect(editPolicy({ approvals: null })).rejects.toThrow('say how many people must approve');
    const request = await desk.ask();
    await remove(hub, desk.team('red'));
    await expect(desk.decide(request, 'approve')).rejects.toThrow('is in none');
    await reaches(desk.policy('p'), 'TeamNotFound');
    await becomes(request, 'Pending');
    await remove(hub, desk.team('blue'));
    await expect(desk.ask()).rejects.toThrow('is in none');
  });
});

it("the clock starts at the last approval, by the API server's time, and the access goes when it runs out", async () => {
  const request = await desk.ask({ duration: '12s' });
  const waiting = await becomes(request, 'Pending');
  expect(Date.parse(waiting.expiresAt) - Date.parse(request.metadata.creationTimestamp)).toBe(86_400_000);
  await sleep(1100);
  const { creationTimestamp } = (await desk.decide(request, 'approve')).metadata;
  const status = await becomes(request, 'Expired', 'Revoked');
  expect([status.startedAt, Date.parse(status.expiresAt)]).toEqual([
    creationTimestamp,
    Date.parse(creationTimestamp) + 12_000,
  ]);
  expect(status).toMatchObject({ reason: 'TimeIsUp', grantedAt: expect.any(String), endedAt: status.expiresAt });
  await ceasesToHold(desk.requester);
  await eventually(async () => expect(await desk.grants()).toEqual([]));
});

describe("a request that expires is revoked, and says so, while the member's webhook hangs on", () => {
  const isFor = (name) => `request.?name.orValue('').contains('${name}')`;
  async function expires(request, webhook) {
    await becomes(request, 'Expired', 'Revoked');
    expect([await holds(desk.requester), webhook.held.length > 0]).toEqual([false, true]);
  }

  it('more grants than there are requests in flight', async () => {
    const webhook = await policies.hang(one, `request.operation == 'CREATE' && ${isFor(':stuck')}`);
    const request = await desk.active({ duration: '12s' });
    await create(hub, ...Array.from({ length: 100 }, (_, index) => desk.binding(`stuck${index}`, onOne)));
    await expires(request, webhook);
    // Its binding goes too, and no write has had to give up for that.
    await eventually(async () => expect((await desk.grants()).length).toBe(100));
    expect(webhook.held).toHaveLength(32);
  });

  it.each([
    ['deleting its ClusterRole', ':pod-read'],
    ['deleting its binding', '.grant-'],
  ])('%s', async (_name, name) => {
    const webhook = await policies.hang(one, `request.operation == 'DELETE' && ${isFor(name)}`);
    await expires(await desk.active({ duration: '8s' }), webhook);
    expect(await desk.grants()).toHaveLength(1);
  });
});

describe('a request that ends is not called revoked', () => {
  it('while the webhook hangs on all that would take its access away', async () => {
    const request = await desk.active();
    const webhook = await policies.hang(one, "request.?name.orValue('').contains('.grant-')");
    await desk.decide(request, 'end', desk.requester);
    const { endedAt } = await becomes(request, 'Ended', 'RevocationPending');
    await sleep(Date.parse(endedAt) + 8000 - Date.now());
    await becomes(request, 'Ended', 'RevocationPending');
    expect(await holds(desk.requester)).toBe(true);
    await webhook.end();
    await Promise.all([becomes(request, 'Ended', 'Revoked'), ceasesToHold(desk.requester)]);
  });
});

describe('the end', () => {
  it('is for the requester, an approver or an administrator, and is final', async () => {
    for (const [user, verdict, phase] of [
      [desk.requester, 'end', 'Ended'],
      [desk.approver, 'end', 'Ended'],
      [desk.admin, 'end', 'Ended'],
      [desk.approver, 'deny', 'Denied'],
    ]) {
      const request = await desk.active();
      await expect(desk.decide(request, verdict, desk.colleague)).rejects.toMatchObject({ status: 403 });
      const decision = await desk.decide(request, verdict, user);
      expect((await becomes(request, phase, 'Revoked')).endedBy).toBe(user.name);
      await expect(desk.decide(request, 'approve')).rejects.toThrow('which is final');
      await expect(remove(desk.admin, decision)).rejects.toThrow('cannot delete resource');
      await remove(hub, decision);
      await expect(
        hub.client.patch(
          TYPES.AccessRequest,
          await read(hub, request),
          { status: { phase: 'Active' } },
          { subresource: 'status' },
        ),
      ).rejects.toMatchObject({ status: 422 });
    }
    await desk.kill();
    await desk.restart();
    await atRest();
    expect([await holds(desk.requester), await desk.grants()]).toEqual([false, []]);
  });

  it('stands while Rolegate is down, and neither a later approval nor the expiry overwrites it', async () => {
    const [withdrawn, denied] = [await desk.ask({ duration: '15s' }), await desk.ask()];
    await becomes(denied, 'Pending');
    await desk.kill();
    const approval = await desk.decide(withdrawn, 'approve');
    const decision = await desk.decide(withdrawn, 'end', desk.requester);
    await Promise.allSettled([
      desk.decide(denied, 'deny'),
      desk.decide(denied, 'approve', await desk.user('b', 'idp-red')),
    ]);
    await expect(remove(hub, decision)).rejects.toThrow('deleting it would undo it');
    await sleep(Date.parse(approval.metadata.creationTimestamp) + 15_100 - Date.now());
    await desk.restart();
    await becomes(withdrawn, 'Ended', 'NeverGranted');
    await becomes(denied, 'Denied', 'NeverGranted');
    expect(await holds(desk.requester)).toBe(false);
  });

  it('comes with deleting the request, also while Rolegate is down, and its name passes nothing on', async () => {
    const request = await desk.active();
    await expect(remove(desk.requester, request)).rejects.toThrow('cannot delete resource');
    await desk.kill();
    await remove(desk.admin, request);
    const again = await send(desk.requester, desk.request(request.metadata.name));
    await desk.restart();
    await becomes(again, 'Pending');
    await ceasesToHold(desk.requester);
    await eventually(async () => expect(await desk.grants()).toEqual([]));
  });
});

describe('the grant', () => {
  it('is a binding that who-can and report see, that is repaired, and that nobody can edit', async () => {
    const { requester, admin } = desk;
    const request = await desk.active({ clusters: ['one', 'two'] });
    const ask = async (...args) => (await rolegate([...args, '--kubeconfig', hub.kubeconfigFile])).stdout;
    const { holders, eligible } = JSON.parse(
      await ask('who-can', 'list', 'pods', '--cluster', `${desk.name}/one`, '-o', 'json'),
    );
    expect([holders, eligible]).toMatchObject([
      [{ subject: { kind: 'User', name: requester.name }, via: expect.stringContaining(request.metadata.name) }],
      [{ subject: { kind: 'Group', name: 'idp-blue' } }],
    ]);
    expect(await ask('report', '--out', '-')).toContain(
      `Asked for by ${requester.name} under AccessPolicy p: Incident 4711`,
    );

    const [{ metadata }] = await desk.grants();
    const grant = desk.binding(metadata.name);
    await expect(patch(requester, grant, { spec: { teamRefs: ['blue'] } })).rejects.toThrow('cannot patch resource');
    for (const changes of [
      { spec: { teamRefs: ['blue'] } },
      { metadata: o.expiresAt('2999-01-01T00:00:00Z') },
      { metadata: { annotations: null } },
      { metadata: o.ownedBy('blue') },
    ])
      await expect(patch(admin, grant, changes)).rejects.toThrow('cannot be edited');

    await desk.removeByHand(two);
    await comesToHold(requester, two);
    const forged = desk.binding(`${request.metadata.name}.grant-0123456789abcdef`, { usernames: ['colleague'] });
    await send(admin, forged);
    await gone(hub, forged);
    expect([await holds(desk.colleague), await holds(requester)]).toEqual([false, true]);
  });

  it('is not called gone while a Cluster cannot be reached, which delays no other', async () => {
    const request = await desk.active({ clusters: ['one', 'two'] });
    desk.proxies.two.set('refuse');
    await desk.decide(request, 'end', desk.requester);
    await ceasesToHold(desk.requester);
    await eventually(async () => {
      const { revokedAt, conditions } = await becomes(request, 'Ended', 'RevocationPending');
      expect([revokedAt, conditions[0].message]).toEqual([undefined, expect.stringContaining('still be there on two')]);
    });
    expect((await cli(desk.requester, 'requests')).stdout).toContain('Ended, not known to be gone');
    desk.proxies.two.set('none');
    await becomes(request, 'Ended', 'Revoked');
    await ceasesToHold(desk.requester, two);
  });
});

describe('the record', () => {
  it('has who asked, why, who approved and the times, until its retention is over', async () => {
    const [ended, open] = [await desk.active(), await desk.ask()];
    await desk.decide(ended, 'end', desk.requester);
    const status = await becomes(ended, 'Ended', 'Revoked');
    const times = ['startedAt', 'grantedAt', 'endedAt', 'revokedAt'].map((field) => Date.parse(status[field]));
    expect(times.filter(Number.isFinite).toSorted()).toEqual(times);
    expect(await read(desk.colleague, ended)).toMatchObject({
      spec: { requester: { name: desk.requester.name }, reason: 'Incident 4711' },
      status: { approvals: [{ name: 'approver' }], endedBy: desk.requester.name },
    });
    await desk.restart('--request-retention=1s');
    await gone(hub, ended);
    await eventually(async () =>
      expect(await hub.client.list(TYPES.AccessDecision, { namespace: desk.name })).toEqual([]),
    );
    await becomes(open, 'Pending');
  });

  it('has at most ten open requests of one user, even if they are sent together', async () => {
    await Promise.allSettled(Array.from({ length: 14 }, () => desk.ask()));
    await atRest();
    const all = await hub.client.list(TYPES.AccessRequest, { namespace: desk.name });
    const open = all.filter(({ status }) => status.phase === 'Pending');
    expect(open).toHaveLength(10);
    await expect(desk.ask()).rejects.toThrow('you have 10 open requests');
    await desk.ask({}, desk.colleague);
    await desk.decide(open[0], 'end', desk.requester);
    await eventually(() => send(desk.requester, desk.request(unique('r'))));
  });
});
