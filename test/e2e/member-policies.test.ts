import { describe, expect, it, onTestFinished } from 'vitest';
import { FaultProxy } from '../../tools/fault-proxy.js';
import * as o from '../support/objects.js';
import { INJECTED_LABEL } from './converged.js';
import {
  atRest,
  can,
  create,
  eventsIn,
  eventually,
  gains,
  gone,
  hub,
  loses,
  one,
  patch,
  rbac,
  reaches,
  read,
  remove,
  two,
  unique,
  useTenant,
} from './fleet.js';
import { addsSubject, usePolicies } from './member-policies.js';

const t = useTenant();
const policies = usePolicies();
const clusterRole = (name = 'pod-read') => rbac('ClusterRole', `greenhouse:${name}`);
const failedRevocations = () =>
  t.reconciler.metric('rolegate_failed_revocations', `organization="${t.name}"`, 'cluster="one"');
const collects = (matchLabels) => ({ aggregationRule: { clusterRoleSelectors: [{ matchLabels }] } });
const SECRET_READ = { ...o.POD_READ, resources: ['secrets'] };

describe('what shrinks access does not wait for what widens it', () => {
  it('when the member refuses a new subject', async () => {
    await t.grant(t.binding('b', { teamRefs: ['blue', 'red'] }));
    const lift = await policies.refuse(one, addsSubject('contractor'));
    await patch(hub, t.binding('b'), { spec: { teamRefs: ['red'], usernames: ['contractor'] } });
    await loses(one, 'idp-blue');
    expect((await reaches(t.binding('b'), 'RBACReconcileFailed')).message).toContain('not here');
    expect([await can(one, 'idp-red'), await can(one, 'user:contractor'), await failedRevocations()]).toEqual([
      true,
      false,
      0,
    ]);
    await lift();
    await reaches(t.binding('b'), 'RBACReconciled', 90_000);
  });

  it('when the member refuses a new rule', async () => {
    await t.grant(t.binding('b'));
    await policies.refuse(one, "object != null && object.?rules.orValue([]).exists(r, 'secrets' in r.resources)");
    await patch(hub, t.teamRole('pod-read'), {
      spec: { rules: [{ ...o.POD_READ, resources: ['pods', 'secrets'], verbs: ['get'] }] },
    });
    await loses(one, 'idp-blue', 'list pods');
    expect([await can(one, 'idp-blue', 'get pods'), await can(one, 'idp-blue', 'get secrets')]).toEqual([true, false]);
  });

  it("when the member's webhook hangs on more new subjects than there are requests in flight", async () => {
    const names = Array.from({ length: 40 }, (_, index) => `b${index}`);
    await t.grant(...names.map((name) => t.binding(name, { teamRefs: ['red'] })), t.binding('last'));
    const webhook = await FaultProxy.start([one.address.port]);
    webhook.set('refuse');
    await policies.ask(one, webhook, addsSubject('contractor'));
    webhook.set('hang');
    try {
      await Promise.all(names.map((name) => patch(hub, t.binding(name), { spec: { usernames: ['contractor'] } })));
      // With fewer than all 32 in flight, a latecomer would look like one that had taken another's place.
      await eventually(() => expect(webhook.connections).toBeGreaterThanOrEqual(32));
      const asked = webhook.accepted;
      await patch(hub, t.binding('last'), { spec: { teamRefs: [], usernames: ['contractor'] } });
      await loses(one, 'idp-blue');
      // No request has given up and made room for another.
      expect(webhook.accepted).toBe(asked);
    } finally {
      webhook.close();
    }
  });
});

describe('a failed revocation outranks every other reason', () => {
  it('for an expired binding on a member that refuses every write', async () => {
    await t.grant(t.binding('b'));
    const lift = await policies.refuse(one, "request.operation != 'CREATE'");
    await patch(hub, t.binding('b'), { metadata: o.expiresAt(Date.now() + 2000) });
    const { message } = await reaches(t.binding('b'), 'RevocationFailed');
    expect(message).toMatch(/^Revocation is not complete on one\. .*not here.*expired/i);
    await loses(two, 'idp-blue');
    expect([await can(one, 'idp-blue'), await failedRevocations()]).toEqual([true, 1]);
    await eventually(async () => expect(await eventsIn(t.name, 'RevocationFailed')).toHaveLength(1));

    await lift();
    await reaches(t.binding('b'), 'Expired', 90_000);
    expect([await can(one, 'idp-blue'), await failedRevocations()]).toEqual([false, 0]);
  });

  it('for a deleted Team on a member that refuses deletes alone, where the access goes all the same', async () => {
    await t.grant(t.binding('b'));
    await policies.refuse(one, "request.operation == 'DELETE'");
    await remove(hub, t.team('blue'));
    await reaches(t.binding('b'), 'RevocationFailed');
    await loses(one, 'idp-blue');
  });

  it('for a deleted Team on a member that does not answer', async () => {
    await t.grant(t.binding('b'));
    t.proxies.one.set('refuse');
    await remove(hub, t.team('blue'));
    await eventually(async () =>
      expect((await reaches(t.binding('b'), 'ClusterConnectionFailed')).message).toMatch(
        /^Revocation is not complete on one/,
      ),
    );
    expect(await failedRevocations()).toBe(1);
  });
});

describe('an aggregated role with nothing to collect is blanked', () => {
  it('when rules are edited or restored into it', async () => {
    await create(hub, t.teamRole('all', collects({ no: 'role' })));
    await t.grant(t.binding('b', { teamRoleRef: 'all' }));
    const { rules } = await patch(one, clusterRole('all'), { rules: [SECRET_READ] });
    expect(rules).toHaveLength(1);
    await loses(one, 'idp-blue', 'list secrets');

    await t.kill();
    await patch(one, clusterRole('all'), { rules: [SECRET_READ] });
    await gains(one, 'idp-blue', 'list secrets');
    await t.restart();
    await loses(one, 'idp-blue', 'list secrets');
    await atRest();
  });

  it('when the last part goes, also where two such roles collect each other', async () => {
    const labels = { part: t.name };
    const part = rbac('ClusterRole', unique('part'), { rules: [SECRET_READ] }, { labels });
    await create(one, part);
    await create(hub, ...['left', 'right'].map((name) => t.teamRole(name, { ...collects(labels), labels })));
    await t.grant(...['left', 'right'].map((name) => t.binding(name, { teamRoleRef: name })));
    await gains(one, 'idp-blue', 'list secrets');
    await remove(one, part);
    await loses(one, 'idp-blue', 'list secrets');
    await atRest();
    expect(await can(one, 'idp-blue', 'list secrets')).toBe(false);
  });
});

describe('a label that the cluster puts back', () => {
  it('is tolerated for as long as no role collects by it, and other labels are still removed', async () => {
    await policies.injectLabel(one, INJECTED_LABEL);
    await t.grant(t.binding('b'));
    await gains(one, 'idp-blue');
    await patch(one, clusterRole(), { metadata: { labels: { stray: 'label' } } });
    await eventually(async () => expect((await read(one, clusterRole())).metadata.labels).not.toHaveProperty('stray'));
    await atRest();

    const collector = rbac('ClusterRole', unique('collector'), collects({ [INJECTED_LABEL]: '42' }));
    const holder = rbac('ClusterRoleBinding', collector.metadata.name, {
      roleRef: { apiGroup: 'rbac.authorization.k8s.io', kind: 'ClusterRole', name: collector.metadata.name },
      subjects: [o.member('stranger')],
    });
    onTestFinished(() => remove(one, holder));
    await create(one, collector, holder);
    expect((await reaches(t.binding('b'), 'RBACReconcileFailed')).message).toContain(collector.metadata.name);
    await Promise.all([loses(one, 'idp-blue'), loses(one, 'user:stranger')]);
    await atRest();

    await remove(one, collector);
    await reaches(t.binding('b'), 'RBACReconciled');
    await gains(one, 'idp-blue');
  });

  it('is tolerated on the hub too', async () => {
    await policies.injectLabel(hub, INJECTED_LABEL);
    const project = o.project(unique('p'), [o.member('boss', 'owner')]);
    await create(hub, project);
    await reaches(project, 'Reconciled');
    await gains(hub, 'user:boss', `delete projects/${project.metadata.name}`);
    await atRest();
    await remove(hub, project);
    await gone(hub, project);
  });
});
