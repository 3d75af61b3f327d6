import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import * as o from '../support/objects.js';
import {
  atRest,
  can,
  create,
  eventually,
  gains,
  gone,
  hub,
  loses,
  managedOn,
  one,
  patch,
  rbac,
  reaches,
  read,
  remove,
  startServer,
  two,
  unique,
  useTenant,
  writesDuring,
} from './fleet.js';

const t = useTenant();
const { grant } = t;
const clusterRole = rbac('ClusterRole', 'greenhouse:pod-read');
const clusterBinding = (name = 'b') => rbac('ClusterRoleBinding', `greenhouse:${name}`);
const roleRef = (name) => ({ apiGroup: 'rbac.authorization.k8s.io', kind: 'ClusterRole', name });
const group = (name) => o.member(name, undefined, undefined, 'Group');

describe('guarantee 1: access goes', () => {
  it('when a team, a user or a namespace leaves the binding, and when the binding is deleted', async () => {
    const [left, kept] = [unique('ns'), unique('ns')];
    const binding = t.binding('b', {
      teamRefs: ['blue', 'red'],
      usernames: ['bot'],
      namespaces: [left, kept],
      createNamespaces: true,
    });
    const [{ status }] = await grant(binding);
    expect(status.clusters).toMatchObject(
      ['one', 'two'].map((clusterName) => ({ clusterName, condition: { status: 'True', observedGeneration: 1 } })),
    );
    for (const subject of ['idp-blue', 'idp-red', 'user:bot']) await gains(two, subject, `list pods -n ${left}`);
    expect(await can(two, 'idp-blue', 'list pods -n default')).toBe(false);

    await patch(hub, binding, { spec: { teamRefs: ['blue'], usernames: null, namespaces: [kept] } });
    for (const subject of ['idp-red', 'user:bot']) await loses(two, subject, `list pods -n ${kept}`);
    await loses(two, 'idp-blue', `list pods -n ${left}`);
    expect(await can(two, 'idp-blue', `list pods -n ${kept}`)).toBe(true);

    await remove(hub, binding);
    await gone(hub, binding);
    expect([await managedOn(one, t.name), await managedOn(two, t.name)]).toEqual([[], []]);
    expect(await read(one, o.namespace(left))).toMatchObject({ status: { phase: 'Active' } });
  });

  it('when the last Team is deleted, usernames included, and follows a Team to its new group', async () => {
    const binding = t.binding('b', { teamRefs: ['blue', 'red'], usernames: ['bot'] });
    await grant(binding);
    await patch(hub, t.team('blue'), { spec: { mappedIdPGroup: 'idp-navy' } });
    await remove(hub, t.team('red'));
    await Promise.all([loses(one, 'idp-blue'), loses(one, 'idp-red'), gains(one, 'idp-navy')]);
    await eventually(async () => expect((await reaches(binding, 'RBACReconciled')).message).toContain('red'));
    await remove(hub, t.team('blue'));
    await reaches(binding, 'TeamNotFound');
    await Promise.all([loses(one, 'idp-navy'), loses(two, 'user:bot')]);
  });

  it('when the role loses a rule, and when it is deleted', async () => {
    const role = t.teamRole('pod-read');
    await patch(hub, role, { metadata: { finalizers: ['example.com/hold'] } });
    await remove(hub, role);
    await create(hub, t.binding('b'));
    await reaches(t.binding('b'), 'TeamRoleNotFound');
    await patch(hub, role, { metadata: { finalizers: null } });
    await create(hub, role);
    await gains(one, 'idp-blue');
    await patch(hub, role, { spec: { rules: [{ ...o.POD_READ, verbs: ['get'] }] } });
    await loses(one, 'idp-blue');

    // Admission holds a role that is in use, so this takes a hub without our webhook.
    const webhooks = {
      apiVersion: 'admissionregistration.k8s.io/v1',
      kind: 'ValidatingWebhookConfiguration',
      metadata: { name: 'rolegate' },
    };
    const shipped = (await read(hub, webhooks)).webhooks;
    await patch(hub, webhooks, { webhooks: null });
    await eventually(() => remove(hub, role)).finally(() => patch(hub, webhooks, { webhooks: shipped }));
    await loses(one, 'idp-blue', 'get pods');
  });

  it('when the binding expires, with no event but the timer, and across a restart', async () => {
    await grant(
      t.binding('b', {}, o.expiresAt(Date.now() + 4000)),
      t.binding('later', { teamRefs: ['red'] }, o.expiresAt(Date.now() + 12_000)),
    );
    await reaches(t.binding('b'), 'Expired');
    await loses(one, 'idp-blue');
    await t.restart();
    await reaches(t.binding('later'), 'Expired');
    await loses(two, 'idp-red');
  });

  it('when a Cluster is deleted, or its Secret', async () => {
    await grant(t.binding('b'));
    await remove(hub, t.cluster('one'), t.secret('two', two));
    await Promise.all([gone(hub, t.cluster('one')), gone(hub, t.secret('two', two))]);
    expect([await managedOn(one, t.name), await managedOn(two, t.name)]).toEqual([[], []]);
    await reaches(t.cluster('two'), 'SecretNotFound');
    expect(await t.reconciler.metric('rolegate_abandoned_clusters_total')).toBe(0);
  });

  it('when a Cluster is relabelled while it is unreachable, once it is back', async () => {
    await grant(t.binding('b'));
    t.proxies.two.set('refuse');
    await patch(hub, t.cluster('two'), { metadata: { labels: { environment: 'retired' } } });
    const { status } = await reaches(t.binding('b'), 'ClusterConnectionFailed');
    expect(status.clusters.map(({ condition }) => condition.reason)).toEqual([
      'RBACReconciled',
      'ClusterConnectionFailed',
    ]);
    await eventually(async () =>
      expect(await t.reconciler.metric('rolegate_cluster_reachable', `"${t.name}"`)).toBe(1),
    );
    expect(await can(two, 'idp-blue')).toBe(true);
    t.proxies.two.set('none');
    await loses(two, 'idp-blue');
    expect((await reaches(t.binding('b'), 'RBACReconciled')).status.clusters).toHaveLength(1);
    await eventually(async () => {
      const events = await hub.client.list(TYPES.Event, {
        namespace: t.name,
        selectors: { fieldSelector: 'involvedObject.name=b' },
      });
      expect(events.map(({ type, reason }) => `${type} ${reason}`).sort()).toEqual([
        'Normal RBACReconciled',
        'Warning ClusterConnectionFailed',
      ]);
    });
  });

  it("when the organization's namespace is deleted, Secrets and all, and the deletion finishes", async () => {
    await grant(t.binding('b'));
    await remove(hub, o.namespace(t.name));
    await gone(hub, o.namespace(t.name), 90_000);
    expect([await can(one, 'idp-blue'), await can(two, 'idp-blue')]).toEqual([false, false]);
  });
});

it.each([
  ['wide', 'narrow'],
  ['narrow', 'wide'],
])('guarantee 2: a shared role outlasts the %s binding and goes with the %s', async (first, second) => {
  const bindings = {
    wide: t.binding('wide'),
    narrow: t.binding('narrow', { teamRefs: ['red'], namespaces: ['default'] }),
  };
  await grant(bindings.wide, bindings.narrow);
  const { uid } = (await read(one, clusterRole)).metadata;
  await remove(hub, bindings[first]);
  await gone(hub, bindings[first]);
  await loses(one, first === 'wide' ? 'idp-blue' : 'idp-red');
  expect([
    await can(one, first === 'wide' ? 'idp-red' : 'idp-blue'),
    (await read(one, clusterRole)).metadata.uid,
  ]).toEqual([true, uid]);
  await remove(hub, bindings[second]);
  await gone(hub, bindings[second]);
  expect(await read(one, clusterRole)).toBeUndefined();
});

describe('guarantee 3', () => {
  it('an edited, stripped or deleted object is restored', async () => {
    await grant(t.binding('b'));
    const shape = async () =>
      (await managedOn(one, t.name)).map(({ metadata, rules, subjects, roleRef }) => ({
        labels: metadata.labels,
        rules,
        subjects,
        roleRef,
      }));
    const original = await shape();
    const repairs = await t.reconciler.metric('rolegate_drift_repairs_total');
    for (const tamper of [
      () =>
        patch(one, clusterBinding(), { metadata: { labels: null, annotations: null }, subjects: [group('intruders')] }),
      () =>
        patch(one, clusterRole, {
          metadata: { labels: null, managedFields: [{}] },
          rules: [{ ...o.POD_READ, verbs: ['*'] }],
        }),
      () => remove(one, clusterRole, clusterBinding()),
    ]) {
      await tamper();
      await eventually(async () => expect(await shape()).toEqual(original));
    }
    expect(await t.reconciler.metric('rolegate_drift_repairs_total')).toBeGreaterThanOrEqual(repairs + 3);

    await t.kill();
    const { metadata, subjects } = await read(one, clusterBinding());
    await remove(one, clusterBinding());
    await create(
      one,
      rbac(
        'ClusterRoleBinding',
        'greenhouse:b',
        { roleRef: roleRef('cluster-admin'), subjects },
        { labels: metadata.labels },
      ),
    );
    await patch(one, clusterRole, { metadata: { labels: null } });
    await t.restart();
    await eventually(async () => expect(await shape()).toEqual(original));
  });

  it('a RoleBinding follows its namespace as that comes, goes and comes again, and delays no other', async () => {
    const late = o.namespace(unique('ns'));
    const binding = t.binding('b', {
      namespaces: [late.metadata.name, 'default'],
      clusterSelector: { clusterName: 'one' },
    });
    await create(hub, binding);
    for (let round = 0; round < 2; round++) {
      expect((await reaches(binding, 'RBACReconcileFailed')).message).toContain(late.metadata.name);
      expect(await can(one, 'idp-blue', 'list pods -n default')).toBe(true);
      await gone(one, late, 60_000);
      await create(one, late);
      await gains(one, 'idp-blue', `list pods -n ${late.metadata.name}`);
      await reaches(binding, 'RBACReconciled');
      await remove(one, late);
    }
  });
});

it.each(['hang', 'refuse'])('guarantee 4: a cluster that is set to %s delays no other', async (fault) => {
  const many = Array.from({ length: 40 }, (_, index) => t.binding(`b${index}`, { teamRefs: ['red'] }));
  const only = t.binding('only', { clusterSelector: { clusterName: 'one' } });
  t.proxies.two.set(fault);
  await create(hub, ...many, only);
  await eventually(async () => expect(await managedOn(one, t.name)).toHaveLength(42));
  await Promise.all([gains(one, 'idp-red'), gains(one, 'idp-blue')]);
  await remove(hub, only, ...many);
  await Promise.all([loses(one, 'idp-red'), loses(one, 'idp-blue'), gone(hub, only)]);
  // Guarantee 8: these wait for the other cluster.
  await reaches(many[0], 'ClusterConnectionFailed');
});

describe('guarantee 5', () => {
  it('there is no write at rest, or after a restart with nothing changed', async () => {
    const project = o.project(unique('p'), [o.member('one', 'owner', ['extension:x'])]);
    await create(
      hub,
      o.organization(t.name),
      project,
      t.team('support', 'g', o.SUPPORT_GROUP),
      t.binding('idle', { teamRoleRef: 'missing' }),
    );
    await grant(
      t.binding('b'),
      t.binding('aggregated', { teamRoleRef: 'cluster-developer' }),
      t.binding('part', { teamRoleRef: 'cluster-viewer' }),
    );
    await atRest();
    const writes = await writesDuring(async () => {
      await t.restart();
      await eventually(async () =>
        expect(await t.reconciler.metric('rolegate_cluster_reachable', `"${t.name}"`)).toBe(2),
      );
      await sleep(7000);
    });
    expect(writes).toEqual([]);
    await remove(hub, project, o.organization(t.name));
  });

  it('a selector that matches nothing is not ready, and its status is written once', async () => {
    await atRest();
    const binding = t.binding('b', { clusterSelector: { labelSelector: { matchLabels: { no: 'where' } } } });
    const writes = await writesDuring(() =>
      create(hub, binding)
        .then(() => reaches(binding, 'EmptyClusterList'))
        .then(atRest),
    );
    expect(writes.filter((write) => write.includes('teamrolebindings'))).toEqual([
      'hub patch teamrolebindings b',
      'hub patch teamrolebindings b status',
    ]);
  });

  it('status is written once on a CRD that prunes observedGeneration, as upstream does', async () => {
    const crd = {
      apiVersion: 'apiextensions.k8s.io/v1',
      kind: 'CustomResourceDefinition',
      metadata: { name: 'teamrolebindings.greenhouse.sap' },
    };
    const { versions } = (await read(hub, crd)).spec;
    await patch(hub, crd, {
      spec: {
        versions: JSON.parse(
          JSON.stringify(versions, (key, value) => (key === 'observedGeneration' ? undefined : value)),
        ),
      },
    });
    try {
      await sleep(1000);
      await create(hub, t.binding('b'));
      await gains(two, 'idp-blue');
      await atRest();
      expect((await read(hub, t.binding('b'))).status.clusters[0].condition).not.toHaveProperty('observedGeneration');
      expect(await writesDuring(() => t.restart().then(() => sleep(4000)))).toEqual([]);
    } finally {
      await patch(hub, crd, { spec: { versions } });
    }
  });
});

describe('guarantee 6', () => {
  it("adopts Greenhouse's objects in place, and prunes what it left for the same binding", async () => {
    const labels = { 'greenhouse.sap/rolebinding': 'b' };
    const theirs = (namespace) =>
      rbac(
        'RoleBinding',
        'greenhouse:b',
        { roleRef: roleRef('greenhouse:pod-read'), subjects: [group('idp-blue')] },
        { namespace, labels },
      );
    const role = rbac(
      'ClusterRole',
      'greenhouse:pod-read',
      { rules: [o.POD_READ] },
      { labels: { 'greenhouse.sap/role': 'pod-read' } },
    );
    const [before] = await create(one, theirs('default'), theirs('kube-public'), role);
    const writes = await writesDuring(() => grant(t.binding('b', { namespaces: ['default'] })));
    expect(writes.filter((write) => write.startsWith('one ')).sort()).toEqual([
      'one delete rolebindings greenhouse:b',
      'one patch clusterroles greenhouse:pod-read',
      'one patch rolebindings greenhouse:b',
    ]);
    expect((await read(one, theirs('default'))).metadata).toMatchObject({
      uid: before.metadata.uid,
      labels: { 'rolegate.dev/organization': t.name },
    });
  });

  it("leaves anyone else's objects alone, and binds nobody to their role", async () => {
    const foreign = [
      [
        one,
        rbac('ClusterRole', 'greenhouse:pod-read', { rules: [{ apiGroups: ['*'], resources: ['*'], verbs: ['*'] }] }),
      ],
      [two, rbac('ClusterRoleBinding', 'greenhouse:b', { roleRef: roleRef('view'), subjects: [group('others')] })],
    ];
    const before = await Promise.all(foreign.map(async (pair) => (await create(...pair))[0]));
    await create(hub, t.binding('b'));
    const { status } = await reaches(t.binding('b'), 'RBACReconcileFailed');
    expect(status.clusters.map(({ condition }) => condition.message)).toEqual(
      Array(2).fill(expect.stringContaining('belongs to someone else')),
    );
    expect([await can(one, 'idp-blue'), await can(two, 'idp-blue')]).toEqual([false, false]);
    expect(await Promise.all(foreign.map((pair) => read(...pair)))).toEqual(before);
    await Promise.all(foreign.map((pair) => remove(...pair)));
    await reaches(t.binding('b'), 'RBACReconciled');
  });

  it('prunes nothing while a hub cache is incomplete', async () => {
    await grant(t.binding('b'));
    const role = rbac('ClusterRole', 'rolegate-controllers');
    const { rules } = await read(hub, role);
    const withoutTeams = rules.map((rule) =>
      rule.resources[0] === '*'
        ? { ...rule, resources: ['teamroles', 'teamrolebindings', 'clusters', 'organizations'] }
        : rule,
    );
    await t.kill();
    await patch(hub, role, { rules: withoutTeams });
    const restarted = t.restart();
    const writes = await writesDuring(() => sleep(10_000)).finally(() => patch(hub, role, { rules }));
    await restarted;
    expect([writes, await can(one, 'idp-blue')]).toEqual([[], true]);
    expect(t.reconciler.log).toMatch(/cannot list resource \\"teams[\s\S]*"leading"/);
  });
});

it('guarantee 7: an invalid binding says so, gains nothing, still loses, and stops no other', async () => {
  const binding = t.binding('b', { teamRefs: ['blue', 'red'], clusterSelector: { clusterName: 'one' } });
  await grant(binding);
  await t.server.stop();
  t.server = await startServer('--enforcement=warn');
  await patch(hub, binding, {
    spec: { teamRefs: ['blue'], usernames: ['newcomer'], clusterSelector: { labelSelector: o.PRODUCTION } },
  });
  expect((await reaches(binding, 'RBACReconcileFailed')).message).toContain('spec.clusterSelector');
  await grant(t.binding('other', { teamRefs: [], usernames: ['bystander'] }));
  await loses(one, 'idp-red');
  expect([await can(one, 'idp-blue'), await can(one, 'user:newcomer'), await can(two, 'idp-blue')]).toEqual([
    true,
    false,
    false,
  ]);
  await patch(hub, binding, { metadata: o.expiresAt('next week') });
  await loses(one, 'idp-blue');
  await reaches(binding, 'Expired');
  await t.server.stop();
  t.server = await startServer();
});

it('an aggregated role grants what it aggregates, and no write of ours blanks its rules', async () => {
  await create(hub, o.organization(t.name));
  await grant(
    t.binding('developer', { teamRoleRef: 'cluster-developer' }),
    t.binding('part', { teamRoleRef: 'application-developer', teamRefs: [] }),
  );
  await gains(one, 'idp-blue', 'patch deployments');
  expect(await can(one, 'idp-blue', 'get secrets')).toBe(false);

  const aggregated = rbac('ClusterRole', 'greenhouse:cluster-developer');
  const { metadata } = await patch(one, aggregated, { metadata: { labels: { stray: 'label' } } });
  const versions = [];
  const { batches } = await one.client.watch(TYPES.ClusterRole, metadata.resourceVersion, 2, {});
  for await (const lines of batches) versions.push(...lines.map((line) => JSON.parse(line).object));
  const ours = versions.filter((version) => version.metadata.name === aggregated.metadata.name);
  expect(ours.map((version) => [version.metadata.labels.stray, version.rules.length])).toEqual([[undefined, 2]]);

  await remove(hub, t.binding('part'));
  await loses(one, 'idp-blue', 'patch deployments');
  await remove(hub, o.organization(t.name));
});

it('a role that becomes aggregated, with nothing to aggregate, loses its old rules', async () => {
  await grant(t.binding('b'));
  await patch(hub, t.teamRole('pod-read'), {
    spec: { rules: null, aggregationRule: { clusterRoleSelectors: [{ matchLabels: { no: 'role' } }] } },
  });
  await loses(one, 'idp-blue');
});
