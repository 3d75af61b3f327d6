import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { kubeconfigOf } from '../../tools/control-plane/cluster.js';
import { kubeconfigSecret } from '../../tools/control-plane/install.js';
import { scratchFolder } from '../../tools/control-plane/processes.js';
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
  reaches,
  read,
  remove,
  replaceSecret,
  startReconciler,
  two,
  useTenant,
  writesDuring,
} from './fleet.js';

const t = useTenant();
const onOne = () => t.binding('b', { clusterSelector: { clusterName: 'one' } });

it('a Cluster shows its version', async () => {
  expect((await read(hub, t.cluster('one'))).status.kubernetesVersion).toBe(
    JSON.parse(await one.kubectl(['get', '--raw', '/version'])).gitVersion,
  );
});

describe('guarantee 8', () => {
  it('a binding is held until every cluster is clean', async () => {
    await create(hub, t.binding('b'));
    await reaches(t.binding('b'), 'RBACReconciled');
    t.proxies.two.set('refuse');
    await remove(hub, t.binding('b'));
    await loses(one, 'idp-blue');
    expect((await reaches(t.binding('b'), 'ClusterConnectionFailed')).metadata.finalizers).toEqual([
      'greenhouse.sap/cleanup',
    ]);
    t.proxies.two.set('none');
    await gone(hub, t.binding('b'));
    expect(await managedOn(two, t.name)).toEqual([]);
  });

  it('a dead Cluster is let go after the timeout, with an Event and a metric that say what was left', async () => {
    await create(hub, t.binding('b'));
    await reaches(t.binding('b'), 'RBACReconciled');
    t.proxies.two.set('refuse');
    await remove(hub, t.cluster('two'), t.secret('two', two), t.binding('b'));
    await sleep(1500);
    expect((await read(hub, t.secret('two', two))).metadata.finalizers).toEqual(['rolegate.dev/revoke']);
    for (const object of [t.cluster('two'), t.secret('two', two), t.binding('b')]) await gone(hub, object);
    expect(await t.leftBehind()).toContain('ClusterRoleBinding greenhouse:b');
    expect(await t.reconciler.metric('rolegate_abandoned_clusters_total')).toBe(1);
    await t.removeByHand(two);
  });

  it('a Secret that points at another API server gets the old one cleaned', async () => {
    await remove(hub, t.cluster('two'));
    await create(hub, onOne());
    await gains(one, 'idp-blue');
    await replaceSecret(t.secret('one', two));
    await Promise.all([loses(one, 'idp-blue'), gains(two, 'idp-blue')]);
  });

  it('a Secret that was pointed elsewhere while Rolegate was down is reported', async () => {
    await remove(hub, t.cluster('two'));
    await create(hub, onOne());
    await gains(one, 'idp-blue');
    await atRest();
    await t.reconciler.stop('SIGTERM');
    await replaceSecret(t.secret('one', two));
    await t.restart();
    expect(await t.leftBehind()).toContain('former API server');
    await t.removeByHand(one);
  });

  it('another address of the same API server opens no gap', async () => {
    await create(hub, onOne());
    await reaches(onOne(), 'RBACReconciled');
    const writes = await writesDuring(async () => {
      await replaceSecret(t.secret('one', one, one.address.port));
      await eventually(() => expect(t.proxies.one.connections).toBe(0));
      await atRest();
    });
    expect(writes).toEqual([]);
  });
});

it('guarantee 9: a kubeconfig is vetted, a changed one takes effect, and no credential is shown', async () => {
  const marker = join(scratchFolder(), 'ran');
  const exec = { apiVersion: 'client.authentication.k8s.io/v1', command: 'touch', args: [marker] };
  await create(hub, onOne());
  await replaceSecret(
    kubeconfigSecret(
      t.name,
      'one',
      kubeconfigOf({ server: `https://127.0.0.1:${one.address.port}` }, { exec, token: one.token }),
    ),
  );
  expect((await reaches(t.cluster('one'), 'KubeconfigRefused')).message).toContain('exec');
  await replaceSecret(kubeconfigSecret(t.name, 'one', one.kubeconfig({ token: 'a-wrong-token' })));
  await reaches(t.cluster('one'), 'ClusterConnectionFailed');
  const shown = await hub.kubectl(['get', 'clusters,teamrolebindings,events', '-n', t.name, '-o', 'json']);

  const { data } = t.secret('one', one);
  await patch(hub, t.secret('one', one), { data: { greenhousekubeconfig: data.kubeconfig } });
  await reaches(t.cluster('one'), 'Connected');
  await gains(one, 'idp-blue');
  expect(existsSync(marker)).toBe(false);
  for (const token of [one.token, 'a-wrong-token']) expect(shown + t.reconciler.log).not.toContain(token);
});

it('of two Clusters on one API server the newer is not ready, and undoes nothing', async () => {
  await create(hub, onOne());
  await reaches(onOne(), 'RBACReconciled');
  const twin = t.cluster('a-twin', {});
  const writes = await writesDuring(async () => {
    await create(hub, twin, t.secret('a-twin', one, one.address.port));
    expect((await reaches(twin, 'DuplicateCluster')).message).toContain('Cluster one');
    // Also when it is the only one of the two that can connect after a restart.
    t.proxies.one.set('refuse');
    await t.restart();
    await reaches(t.cluster('one'), 'ClusterConnectionFailed');
    await atRest();
    await reaches(twin, 'DuplicateCluster');
    await remove(hub, twin);
    await gone(hub, twin);
  });
  expect([writes.filter((write) => write.startsWith('one ')), await can(one, 'idp-blue')]).toEqual([[], true]);
});

it('--organizations takes only its own, under a Lease of its own', async () => {
  await t.restart('--organizations=elsewhere');
  await create(hub, t.binding('b'));
  expect(await writesDuring(() => sleep(2000))).toEqual([]);
  const shard = await startReconciler(`--organizations=${t.name}`, '--controllers=teamrolebinding');
  await gains(one, 'idp-blue');
  expect([await t.reconciler.metric('rolegate_leader'), await shard.metric('rolegate_leader')]).toEqual([1, 1]);
  await shard.stop('SIGTERM');
});
