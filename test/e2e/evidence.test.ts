import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { ControlPlane } from '../../tools/control-plane/control-plane.js';
import { installOnMember, kubeconfigSecret } from '../../tools/control-plane/install.js';
import { freePort } from '../../tools/control-plane/processes.js';
import { FaultProxy } from '../../tools/fault-proxy.js';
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
  memberWritesDuring,
  one,
  patch,
  rbac,
  reaches,
  read,
  remove,
  replaceSecret,
  two,
  useTenant,
} from './fleet.js';

// Which clusters hold a binding, and what shows that one is clean.
const t = useTenant();
const on = (clusterName, name = 'b') => t.binding(name, { clusterSelector: { clusterName } });

describe('after a move from Greenhouse', () => {
  /** A binding with Greenhouse's finalizer and status, and its objects on `two`, which is known as Cluster `moved`. */
  async function inherit() {
    await remove(hub, t.cluster('two'));
    await gone(hub, t.cluster('two'));
    await t.reconciler.stop('SIGTERM');
    const labels = { 'greenhouse.sap/role': 'pod-read' };
    await two.apply([
      rbac('ClusterRole', 'greenhouse:pod-read', { rules: [o.POD_READ] }, { labels }),
      rbac(
        'ClusterRoleBinding',
        'greenhouse:b',
        {
          roleRef: { apiGroup: 'rbac.authorization.k8s.io', kind: 'ClusterRole', name: 'greenhouse:pod-read' },
          subjects: [o.member('idp-blue', undefined, undefined, 'Group')],
        },
        { labels: { ...labels, 'greenhouse.sap/rolebinding': 'b' } },
      ),
    ]);
    const binding = on('moved');
    binding.metadata.finalizers = ['greenhouse.sap/cleanup'];
    await create(hub, t.cluster('moved'), binding);
    const condition = {
      type: 'RBACReady',
      status: 'True',
      reason: 'RBACReconciled',
      lastTransitionTime: '2026-01-01T00:00:00Z',
    };
    const status = { clusters: [{ clusterName: 'moved', condition }] };
    await hub.client.patch(TYPES.TeamRoleBinding, binding, { status }, { subresource: 'status' });
  }
  const oidcSecret = () => {
    const { data, ...secret } = t.secret('moved', two);
    return { ...secret, type: 'greenhouse.sap/oidc', data: { greenhousekubeconfig: data.kubeconfig } };
  };

  it('a Secret of the type greenhouse.sap/oidc is used', async () => {
    await inherit();
    await create(hub, oidcSecret());
    await t.restart();
    await reaches(on('moved'), 'RBACReconciled');
    await remove(hub, on('moved'));
    await gone(hub, on('moved'));
    await loses(two, 'idp-blue');
  });

  it('a cluster that the inherited status names holds the binding until it has been seen', async () => {
    await inherit();
    await t.restart();
    await remove(hub, on('moved'));
    await eventually(async () =>
      expect((await reaches(on('moved'), 'ClusterConnectionFailed')).message).toContain(
        'Revocation is not complete on moved',
      ),
    );
    expect(await can(two, 'idp-blue')).toBe(true);
    await create(hub, oidcSecret());
    await gone(hub, on('moved'));
    await loses(two, 'idp-blue');
  });

  it('and it is reported if it is deleted unseen', async () => {
    await inherit();
    await t.restart();
    await reaches(on('moved'), 'ClusterConnectionFailed');
    await remove(hub, on('moved'), t.cluster('moved'));
    expect(await t.leftBehind()).toContain('no credentials led to it');
    await gone(hub, on('moved'));
    await two.kubectl(['delete', 'clusterroles,clusterrolebindings', '-l', 'greenhouse.sap/role=pod-read']);
  });
});

it.each(['a wrong address', 'a wrong token', 'no Secret'])(
  'a Cluster that has never connected, with %s, holds nothing',
  async (fault) => {
    const access = fault === 'a wrong address' ? { port: await freePort() } : { token: 'wrong' };
    if (fault !== 'no Secret') await create(hub, kubeconfigSecret(t.name, 'never', two.kubeconfig(access)));
    await t.restart('--revoke-timeout=1h');
    await create(hub, t.cluster('never'), t.binding('b'));
    await reaches(t.binding('b'), 'ClusterConnectionFailed');
    await gains(one, 'idp-blue');
    for (const object of [t.binding('b'), t.cluster('never')]) {
      await remove(hub, object);
      await gone(hub, object);
    }
    expect([await can(one, 'idp-blue'), await t.reports()]).toEqual([false, []]);
  },
);

it('a typo in the address or the token takes nothing away, while removals still get through', async () => {
  await t.restart('--revoke-timeout=1h');
  await t.grant(on('one'), t.binding('other', { teamRefs: ['red'] }));
  await replaceSecret(t.secret('one', one, await freePort()));
  await reaches(t.cluster('one'), 'ClusterConnectionFailed');
  await remove(hub, t.binding('other'));
  await loses(one, 'idp-red');
  await atRest();
  const writes = await memberWritesDuring(async () => {
    await replaceSecret(kubeconfigSecret(t.name, 'one', one.kubeconfig({ token: 'wrong', port: t.proxies.one.port })));
    await atRest();
    await replaceSecret(t.secret('one', one));
    await reaches(on('one'), 'RBACReconciled');
    await atRest();
  });
  expect([writes, await can(one, 'idp-blue'), await t.reports()]).toEqual([[], true, []]);
});

describe('a Cluster that is deleted beside a twin', () => {
  let twinProxy;
  afterAll(() => twinProxy.close());
  async function addTwin() {
    twinProxy ??= await FaultProxy.start([one.address.port]);
    twinProxy.set('none');
    await t.grant(t.binding('b'));
    await create(hub, t.cluster('twin'), t.secret('twin', one, twinProxy.port));
    await reaches(t.cluster('twin'), 'DuplicateCluster');
  }

  it('hands over to it with no gap', async () => {
    await addTwin();
    const writes = await memberWritesDuring(async () => {
      await remove(hub, t.cluster('one'));
      await gone(hub, t.cluster('one'), 60_000);
      await reaches(t.binding('b'), 'RBACReconciled');
    });
    expect(writes.filter((write) => !write.startsWith('one patch'))).toEqual([]);
    expect(await can(one, 'idp-blue')).toBe(true);
  });

  it('cleans the server itself if the twin is unreachable', async () => {
    await addTwin();
    twinProxy.set('refuse');
    await reaches(t.cluster('twin'), 'ClusterConnectionFailed');
    await remove(hub, t.cluster('one'));
    await gone(hub, t.cluster('one'));
    await loses(one, 'idp-blue');
  });
});

describe('a clone, which has the same kube-system', () => {
  let plane, original, token;
  const copies = [];
  const secretOf = (name, cluster) => kubeconfigSecret(t.name, name, cluster.kubeconfig({ token }));
  /** Grants on the original, and clones it with that grant. */
  async function grantAndClone() {
    await create(hub, secretOf('first', original), t.cluster('first'));
    await t.grant(t.binding('b'));
    const copy = await plane.clone();
    copies.push(copy);
    const { cluster } = await copy.addCluster('original', { controllers: false });
    const uids = [original, cluster].map(
      async (server) => (await read(server, o.namespace('kube-system'))).metadata.uid,
    );
    expect(new Set(await Promise.all(uids)).size).toBe(1);
    await gains(cluster, 'idp-blue');
    return cluster;
  }
  beforeAll(async () => {
    plane = await ControlPlane.start();
    original = (await plane.addCluster('original')).cluster;
    token = await installOnMember(original);
  });
  afterAll(() => Promise.all([plane, ...copies].map((each) => each.stop())));

  it('is another server: the original is cleaned when the Secret is pointed at the clone', async () => {
    const clone = await grantAndClone();
    await replaceSecret(secretOf('first', clone));
    await eventually(async () => expect(await can(original, 'idp-blue')).toBe(false), 60_000);
    expect([await can(clone, 'idp-blue'), await t.reports()]).toEqual([true, []]);
    await remove(hub, t.binding('b'));
    await loses(clone, 'idp-blue');
  });

  it('is a Cluster of its own beside the original, and is not trusted to clean that', async () => {
    const clone = await grantAndClone();
    await create(hub, secretOf('second', clone), t.cluster('second'));
    await reaches(t.cluster('second'), 'Connected', 60_000);
    await remove(hub, t.cluster('first'));
    await gone(hub, t.cluster('first'), 60_000);
    await loses(original, 'idp-blue');
    await patch(hub, t.binding('b'), { spec: { teamRefs: ['red'] } });
    await Promise.all([loses(clone, 'idp-blue'), gains(clone, 'idp-red')]);
  });
});
