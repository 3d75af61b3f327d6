import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { kubeconfigFile, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';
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
import { becomes, ceasesToHold, cli, comesToHold, holds, send, useOrganization } from './organization.js';

const org = useOrganization();
const policies = usePolicies();
const onOne = { teamRefs: ['red'], namespaces: ['kube-public'], clusterSelector: { clusterName: 'one' } };
const editPolicy = (spec) => patch(org.admin, org.policy('p'), { spec });

describe('the policy', () => {
  it('lets only the requester in, only where asked, and only after the approval', async () => {
    const { requester, colleague, approver } = org;
    const getPods = async (user, context, namespace) =>
      (await user.tryKubectl(['get', 'pods', '--context', context, '-n', namespace])).stderr;
    await reaches(org.policy('p'), 'Reconciled');
    const request = await org.ask({ namespaces: ['default'] });
    await becomes(request, 'Pending', 'AwaitingApproval');
    expect(await getPods(requester, 'one', 'default')).toContain('Forbidden');
    await org.decide(request, 'approve');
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
    await patch(hub, org.cluster('two'), { metadata: { labels: { environment: 'development' } } });
    for (const [spec, cause] of [
      [{ clusters: ['two'] }, 'does not cover Cluster two'],
      [{ clusters: ['one', 'three'] }, 'there is no such Cluster'],
      [{ duration: '5h' }, 'allows at most 4h'],
      [{ policy: 'q' }, 'does not exist'],
    ])
      await expect(org.ask(spec)).rejects.toThrow(
        `${cause}. You may ask for p (pod-read on one, for up to 4h, with 1 approval from Team red)`,
      );
    await expect(org.ask({}, org.approver)).rejects.toThrow('No policy in this organization is open to you');
    await expect(send(org.requester, org.policy('mine', { approvals: 0 }))).rejects.toThrow('cannot create resource');
  });

  it('ends the access when it stops covering it, and undoing that brings nothing back', async () => {
    await create(hub, org.teamRole('other'));
    const label = (environment) => patch(hub, org.cluster('one'), { metadata: { labels: { environment } } });
    const group = (mappedIdPGroup) => patch(hub, org.team('blue'), { spec: { mappedIdPGroup } });
    const requests = [];
    for (const [narrow, undo] of [
      [() => editPolicy({ maxDuration: '5m' }), () => editPolicy({ maxDuration: '4h' })],
      [() => editPolicy({ approvals: 2 }), () => editPolicy({ approvals: 1 })],
      [() => editPolicy({ teamRoleRef: 'other' }), () => editPolicy({ teamRoleRef: 'pod-read' })],
      [() => editPolicy({ namespaces: ['default'] }), () => editPolicy({ namespaces: null })],
      [() => label('retired'), () => label('production')],
      [() => group('others'), () => group('idp-blue')],
      [() => remove(org.admin, org.policy('p')), () => send(org.admin, org.policy('p'))],
    ]) {
      requests.push(await org.active());
      await comesToHold(org.requester);
      await narrow();
      await ceasesToHold(org.requester);
      await undo();
    }
    for (const request of requests) await becomes(request, 'Ended', 'Revoked');
    expect(await holds(org.requester)).toBe(false);
  });

  it("has patterns that reach neither Rolegate's own namespace nor one that the operator reserves", async () => {
    const [home, reserved, open] = ['home', 'system', 'shop'].map((suffix) => `${org.name}-${suffix}`);
    await Promise.all([hub, one].map((cluster) => create(cluster, o.namespace(home))));
    await create(one, o.namespace(reserved), o.namespace(open));
    await editPolicy({ approvals: 0, namespaces: [`${org.name}-*`] });
    // The webhook runs elsewhere and reserves nothing, so it is the controllers that end these.
    const config = kubeconfigFile(hub.kubeconfig({ namespace: home }));
    const flags = [`--kubeconfig=${config}`, '--reserved-namespaces=*-system'];
    await org.restart(...flags);
    await org.grant(
      org.binding('b', { ...onOne, teamRefs: [], usernames: ['colleague'], namespaces: [`${org.name}-*`] }),
    );
    for (const name of [home, reserved]) await becomes(await org.ask({ namespaces: [name] }), 'Ended', 'NeverGranted');
    await org.ask({ namespaces: [open] });
    for (const user of [org.requester, org.colleague]) {
      await comesToHold(user, one, open);
      expect([await holds(user, one, home), await holds(user, one, reserved)]).toEqual([false, false]);
    }

    await org.serveWith(...flags);
    try {
      for (const name of [home, reserved])
        await expect(org.ask({ namespaces: [name] })).rejects.toThrow(`does not cover namespace ${name}`);
      await editPolicy({ namespaces: [home] });
      await org.ask({ namespaces: [home] });
      await comesToHold(org.requester, one, home);
    } finally {
      await org.serveWith();
    }
  });

  it('counts as a binding does for its TeamRole and for the labels of Clusters', async () => {
    await expect(remove(org.admin, org.teamRole('pod-read'))).rejects.toThrow('first delete these AccessPolicies: p');
    const labeller = await org.user('labeller');
    const metadata = { namespace: org.name };
    const rules = [{ apiGroups: ['greenhouse.sap'], resources: ['clusters'], verbs: ['patch'] }];
    const roleRef = { apiGroup: 'rbac.authorization.k8s.io', kind: 'Role', name: 'labeller' };
    await create(
      hub,
      rbac('Role', 'labeller', { rules }, metadata),
      rbac('RoleBinding', 'labeller', { roleRef, subjects: [{ kind: 'User', name: 'labeller' }] }, metadata),
    );
    const label = (user, environment) => patch(user, org.cluster('two'), { metadata: { labels: { environment } } });
    await label(hub, 'development');
    await eventually(() => label(labeller, 'staging'));
    await expect(label(labeller, 'production')).rejects.toThrow('AccessPolicy');
  });

  it("maps the hub's user name to the members'", async () => {
    await editPolicy({ approvals: 0, usernamePrefix: { hub: 'hub:', member: 'member:' } });
    const user = await org.user('hub:someone', 'idp-blue');
    await org.ask({}, user);
    await comesToHold({ name: 'member:someone' });
    expect(await holds(user)).toBe(false);
  });
});

describe('approval', () => {
  it('takes distinct approvers, and never the requester', async () => {
    await editPolicy({ approvals: 2 });
    const request = await org.ask();
    const approve = (user) => org.decide(request, 'approve', user);
    await expect(approve(org.requester)).rejects.toThrow('you cannot approve your own request');
    for (const user of [org.colleague, org.admin])
      await expect(approve(user)).rejects.toThrow('only members of Team red');
    // Sent together, several may pass admission.
    await Promise.any([1, 2, 3].map(() => approve(org.approver)));
    await atRest();
    expect((await becomes(request, 'Pending')).approvals).toMatchObject([{ name: 'approver' }]);
    await expect(approve(await org.user('Approver', 'idp-red'))).rejects.toThrow('one person is one approval');
    expect(await holds(org.requester)).toBe(false);
    await approve(await org.user('second', 'idp-red'));
    await comesToHold(org.requester);
  });

  it('is open to nobody when the approvers are an empty list or a missing Team', async () => {
    await expect(editPolicy({ approverTeams: [] })).rejects.toThrow('nobody could give them');
    await expect(editPolicy({ approvals: null })).rejects.toThrow('say how many people must approve');
    const request = await org.ask();
    await remove(hub, org.team('red'));
    await expect(org.decide(request, 'approve')).rejects.toThrow('is in none');
    await reaches(org.policy('p'), 'TeamNotFound');
    await becomes(request, 'Pending');
    await remove(hub, org.team('blue'));
    await expect(org.ask()).rejects.toThrow('is in none');
  });
});

it("the clock starts at the last approval, by the API server's time, and the access goes when it runs out", async () => {
  const request = await org.ask({ duration: '12s' });
  const waiting = await becomes(request, 'Pending');
  expect(Date.parse(waiting.expiresAt) - Date.parse(request.metadata.creationTimestamp)).toBe(86_400_000);
  await sleep(1100);
  const { creationTimestamp } = (await org.decide(request, 'approve')).metadata;
  const status = await becomes(request, 'Expired', 'Revoked');
  expect([status.startedAt, Date.parse(status.expiresAt)]).toEqual([
    creationTimestamp,
    Date.parse(creationTimestamp) + 12_000,
  ]);
  expect(status).toMatchObject({ reason: 'TimeIsUp', grantedAt: expect.any(String), endedAt: status.expiresAt });
  await ceasesToHold(org.requester);
  await eventually(async () => expect(await org.grants()).toEqual([]));
});

describe("a request that expires is revoked, and says so, while the member's webhook hangs on", () => {
  const isFor = (name) => `request.?name.orValue('').contains('${name}')`;
  async function expires(request, webhook) {
    await becomes(request, 'Expired', 'Revoked');
    expect([await holds(org.requester), webhook.held.length > 0]).toEqual([false, true]);
  }

  it('more grants than there are requests in flight', async () => {
    const webhook = await policies.hang(one, `request.operation == 'CREATE' && ${isFor(':stuck')}`);
    const request = await org.active({ duration: '12s' });
    await create(hub, ...Array.from({ length: 100 }, (_, index) => org.binding(`stuck${index}`, onOne)));
    await expires(request, webhook);
    // Its binding goes too, and no write has had to give up for that.
    await eventually(async () => expect((await org.grants()).length).toBe(100));
    expect(webhook.held).toHaveLength(32);
  });

  it.each([
    ['deleting its ClusterRole', ':pod-read'],
    ['deleting its binding', '.grant-'],
  ])('%s', async (_name, name) => {
    const webhook = await policies.hang(one, `request.operation == 'DELETE' && ${isFor(name)}`);
    await expires(await org.active({ duration: '8s' }), webhook);
    expect(await org.grants()).toHaveLength(1);
  });
});

describe('a request that ends is not called revoked', () => {
  it('while the webhook hangs on all that would take its access away', async () => {
    const request = await org.active();
    const webhook = await policies.hang(one, "request.?name.orValue('').contains('.grant-')");
    await org.decide(request, 'end', org.requester);
    const { endedAt } = await becomes(request, 'Ended', 'RevocationPending');
    await sleep(Date.parse(endedAt) + 8000 - Date.now());
    await becomes(request, 'Ended', 'RevocationPending');
    expect(await holds(org.requester)).toBe(true);
    await webhook.end();
    await Promise.all([becomes(request, 'Ended', 'Revoked'), ceasesToHold(org.requester)]);
  });
});

describe('the end', () => {
  it('is for the requester, an approver or an administrator, and is final', async () => {
    for (const [user, verdict, phase] of [
      [org.requester, 'end', 'Ended'],
      [org.approver, 'end', 'Ended'],
      [org.admin, 'end', 'Ended'],
      [org.approver, 'deny', 'Denied'],
    ]) {
      const request = await org.active();
      await expect(org.decide(request, verdict, org.colleague)).rejects.toMatchObject({ status: 403 });
      const decision = await org.decide(request, verdict, user);
      expect((await becomes(request, phase, 'Revoked')).endedBy).toBe(user.name);
      await expect(org.decide(request, 'approve')).rejects.toThrow('which is final');
      await expect(remove(org.admin, decision)).rejects.toThrow('cannot delete resource');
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
    await org.kill();
    await org.restart();
    await atRest();
    expect([await holds(org.requester), await org.grants()]).toEqual([false, []]);
  });

  it('stands while Rolegate is down, and neither a later approval nor the expiry overwrites it', async () => {
    const [withdrawn, denied] = [await org.ask({ duration: '15s' }), await org.ask()];
    await becomes(denied, 'Pending');
    await org.kill();
    const approval = await org.decide(withdrawn, 'approve');
    const decision = await org.decide(withdrawn, 'end', org.requester);
    await Promise.allSettled([
      org.decide(denied, 'deny'),
      org.decide(denied, 'approve', await org.user('b', 'idp-red')),
    ]);
    await expect(remove(hub, decision)).rejects.toThrow('deleting it would undo it');
    await sleep(Date.parse(approval.metadata.creationTimestamp) + 15_100 - Date.now());
    await org.restart();
    await becomes(withdrawn, 'Ended', 'NeverGranted');
    await becomes(denied, 'Denied', 'NeverGranted');
    expect(await holds(org.requester)).toBe(false);
  });

  it('comes with deleting the request, also while Rolegate is down, and its name passes nothing on', async () => {
    const request = await org.active();
    await expect(remove(org.requester, request)).rejects.toThrow('cannot delete resource');
    await org.kill();
    await remove(org.admin, request);
    const again = await send(org.requester, org.request(request.metadata.name));
    await org.restart();
    await becomes(again, 'Pending');
    await ceasesToHold(org.requester);
    await eventually(async () => expect(await org.grants()).toEqual([]));
  });
});

describe('the grant', () => {
  it('is a binding that who-can and report see, that is repaired, and that nobody can edit', async () => {
    const { requester, admin } = org;
    const request = await org.active({ clusters: ['one', 'two'] });
    const ask = async (...args) => (await rolegate([...args, '--kubeconfig', hub.kubeconfigFile])).stdout;
    const { holders, eligible } = JSON.parse(
      await ask('who-can', 'list', 'pods', '--cluster', `${org.name}/one`, '-o', 'json'),
    );
    expect([holders, eligible]).toMatchObject([
      [{ subject: { kind: 'User', name: requester.name }, via: expect.stringContaining(request.metadata.name) }],
      [{ subject: { kind: 'Group', name: 'idp-blue' } }],
    ]);
    expect(await ask('report', '--out', '-')).toContain(
      `Asked for by ${requester.name} under AccessPolicy p: Incident 4711`,
    );

    const [{ metadata }] = await org.grants();
    const grant = org.binding(metadata.name);
    await expect(patch(requester, grant, { spec: { teamRefs: ['blue'] } })).rejects.toThrow('cannot patch resource');
    for (const changes of [
      { spec: { teamRefs: ['blue'] } },
      { metadata: o.expiresAt('2999-01-01T00:00:00Z') },
      { metadata: { annotations: null } },
      { metadata: o.ownedBy('blue') },
    ])
      await expect(patch(admin, grant, changes)).rejects.toThrow('cannot be edited');

    await org.removeByHand(two);
    await comesToHold(requester, two);
    const forged = org.binding(`${request.metadata.name}.grant-0123456789abcdef`, { usernames: ['colleague'] });
    await send(admin, forged);
    await gone(hub, forged);
    expect([await holds(org.colleague), await holds(requester)]).toEqual([false, true]);
  });

  it('is not called gone while a Cluster cannot be reached, which delays no other', async () => {
    const request = await org.active({ clusters: ['one', 'two'] });
    org.proxies.two.set('refuse');
    await org.decide(request, 'end', org.requester);
    await ceasesToHold(org.requester);
    await eventually(async () => {
      const { revokedAt, conditions } = await becomes(request, 'Ended', 'RevocationPending');
      expect([revokedAt, conditions[0].message]).toEqual([undefined, expect.stringContaining('still be there on two')]);
    });
    expect((await cli(org.requester, 'requests')).stdout).toContain('Ended, not known to be gone');
    org.proxies.two.set('none');
    await becomes(request, 'Ended', 'Revoked');
    await ceasesToHold(org.requester, two);
  });
});

describe('the record', () => {
  it('has who asked, why, who approved and the times, until its retention is over', async () => {
    const [ended, open] = [await org.active(), await org.ask()];
    await org.decide(ended, 'end', org.requester);
    const status = await becomes(ended, 'Ended', 'Revoked');
    const times = ['startedAt', 'grantedAt', 'endedAt', 'revokedAt'].map((field) => Date.parse(status[field]));
    expect(times.filter(Number.isFinite).toSorted()).toEqual(times);
    expect(await read(org.colleague, ended)).toMatchObject({
      spec: { requester: { name: org.requester.name }, reason: 'Incident 4711' },
      status: { approvals: [{ name: 'approver' }], endedBy: org.requester.name },
    });
    await org.restart('--request-retention=1s');
    await gone(hub, ended);
    await eventually(async () =>
      expect(await hub.client.list(TYPES.AccessDecision, { namespace: org.name })).toEqual([]),
    );
    await becomes(open, 'Pending');
  });

  it('has at most ten open requests of one user, even if they are sent together', async () => {
    await Promise.allSettled(Array.from({ length: 14 }, () => org.ask()));
    await atRest();
    const all = await hub.client.list(TYPES.AccessRequest, { namespace: org.name });
    const open = all.filter(({ status }) => status.phase === 'Pending');
    expect(open).toHaveLength(10);
    await expect(org.ask()).rejects.toThrow('you have 10 open requests');
    await org.ask({}, org.colleague);
    await org.decide(open[0], 'end', org.requester);
    await eventually(() => send(org.requester, org.request(unique('r'))));
  });
});
