import { describe, expect, it } from 'vitest';
import { memberManifests } from '../../src/domain/greenhouse/onboarding.js';
import { kubeconfigOf } from '../../tools/control-plane/cluster.js';
import { kubeconfigSecret } from '../../tools/control-plane/install.js';
import { rolegate } from '../support/cli.js';
import { asManifest, backUp, lose, restore } from './backup.js';
import {
  atRest,
  can,
  create,
  eventsIn,
  eventually,
  expectUnseen,
  gains,
  gone,
  hub,
  loses,
  memberWritesDuring,
  one,
  patch,
  reaches,
  read,
  remove,
  replaceSecret,
  two,
  useTenant,
  writesDuring,
} from './fleet.js';
import { startProxy } from './gateway.js';
import { useInventory } from './inventory.js';

const t = useTenant();
const inventory = useInventory(t);
const { argo } = inventory;
const MARK = 'rolegate.dev/inventory-entry';
const relabel = (entry, labels) => patch(hub, entry, { metadata: { labels } });
const told = (reason, text) =>
  eventually(async () => expect((await eventsIn('rolegate-system', reason)).join('\n')).toContain(text));

describe.each(['runs', 'is down'])('while Rolegate %s', (state) => {
  async function change(action) {
    if (state !== 'runs') await t.reconciler.stop('SIGTERM');
    await action();
    if (state !== 'runs') await inventory.restart();
  }

  it('an entry is added, relabelled and removed', async () => {
    await inventory.start();
    const entry = argo('cluster-1', one, { name: 'Prod_EU' });
    await change(() => create(hub, entry, t.binding('b')));
    await gains(one, 'idp-blue');
    const { metadata } = await reaches(t.cluster('prod-eu'), 'Connected');
    expect(metadata.labels).toEqual({ environment: 'production' });
    expect(await hub.kubectl(['get', 'secrets', '-n', t.name, '-o', 'name'])).toBe('');

    await change(() => relabel(entry, { environment: 'test' }));
    await loses(one, 'idp-blue');
    await change(() => relabel(entry, { environment: 'production' }));
    await gains(one, 'idp-blue');
    await atRest();
    expect(await writesDuring(() => inventory.restart().then(atRest))).toEqual([]);

    await change(() => remove(hub, entry));
    await Promise.all([loses(one, 'idp-blue'), gone(hub, entry), gone(hub, t.cluster('prod-eu'))]);
    expect(await t.reports()).toEqual([]);
  });

  it('Argo CD removes a cluster by taking its label off the Secret', async () => {
    await inventory.start();
    const entry = argo('prod', one);
    await create(hub, entry, t.binding('b'));
    await gains(one, 'idp-blue');
    await change(() => relabel(entry, { 'argocd.argoproj.io/secret-type': null }));
    await Promise.all([loses(one, 'idp-blue'), gone(hub, t.cluster('prod'))]);
    await eventually(async () => {
      const { finalizers, annotations } = (await read(hub, entry)).metadata;
      expect([finalizers, annotations]).toEqual([undefined, undefined]);
    });
    expect(await t.reports()).toEqual([]);
  });

  it('an entry is pointed at another server', async () => {
    await inventory.start();
    await create(hub, argo('prod', one), t.binding('b'));
    await gains(one, 'idp-blue');
    await change(() => replaceSecret(argo('prod', two)));
    await gains(two, 'idp-blue');
    if (state === 'runs') return loses(one, 'idp-blue');
    expect(await t.leftBehind()).toContain('former API server');
    await t.removeByHand(one);
  });

  it("an entry is renamed, moves to another organization's selector, and leaves every selector", async () => {
    const them = await t.addNeighbour();
    await inventory.start(
      [t, them].map(({ name }) => ({ organization: name, selector: { matchLabels: { tenant: name } } })),
    );
    const entry = argo('entry', two, { labels: { tenant: t.name } });
    await create(
      hub,
      entry,
      t.binding('b', { clusterSelector: { clusterName: 'entry' } }),
      them.teamRole('pod-read'),
      them.binding('b'),
    );
    await gains(two, 'idp-blue');
    await change(() => replaceSecret(argo('entry', two, { name: 'renamed' })));
    await Promise.all([
      loses(two, 'idp-blue'),
      gone(hub, t.cluster('entry'), 60_000),
      reaches(t.cluster('renamed'), 'Connected', 60_000),
    ]);

    await create(hub, t.binding('other', { teamRefs: ['red'] }));
    await gains(two, 'idp-red');
    await change(() => relabel(entry, { tenant: them.name }));
    await Promise.all([loses(two, 'idp-red'), gains(two, 'their-blue'), gone(hub, t.cluster('renamed'))]);
    await change(() => relabel(entry, { tenant: null }));
    await Promise.all([loses(two, 'their-blue'), gone(hub, them.cluster('renamed'))]);
    await eventually(async () => expect((await read(hub, entry)).metadata.finalizers).toBeUndefined());
    expect(await t.reports()).toEqual([]);
  });
});

it('an entry is read as Argo CD reads it, with keys in any case and a server without a scheme', async () => {
  await inventory.start();
  const config = JSON.stringify({ BearerToken: one.token, tlsclientconfig: { CAData: btoa(one.address.ca) } });
  await create(hub, argo('prod', one, { config, server: `127.0.0.1:${one.address.port}//` }), t.binding('b'));
  await gains(one, 'idp-blue');
});

it("a Cluster's own Secret in the inventory's namespace is no entry that has left", async () => {
  await create(hub, t.secret('own', one));
  await create(hub, t.cluster('own'), t.binding('b'));
  await gains(one, 'idp-blue');
  await atRest();
  expect(await writesDuring(() => inventory.start([{ namespace: t.name }]).then(atRest))).toEqual([]);
});

it('the entry of a dead cluster is let go after the timeout, with a report', async () => {
  await inventory.start();
  await create(hub, argo('prod', one), t.binding('b'));
  await gains(one, 'idp-blue');
  t.proxies.one.set('refuse');
  await remove(hub, argo('prod', one));
  expect(await t.leftBehind()).toContain('ClusterRoleBinding greenhouse:b');
  await Promise.all([gone(hub, argo('prod', one)), gone(hub, t.cluster('prod'))]);
  await t.removeByHand(one);
});

it('a hand-made Cluster of that name is left alone until it is handed over, which opens no gap', async () => {
  await create(
    hub,
    t.secret('prod', one),
    t.cluster('prod', { environment: 'production', mine: 'yes' }),
    t.binding('b'),
  );
  await gains(one, 'idp-blue');
  await create(hub, argo('prod', one));
  await inventory.start();
  await told('InventoryEntryIgnored', `Cluster ${t.name}/prod is made by hand`);
  expect((await read(hub, t.cluster('prod'))).metadata.labels).toHaveProperty('mine');

  const writes = await memberWritesDuring(async () => {
    await patch(hub, t.cluster('prod'), {
      metadata: { annotations: { [MARK]: `argocd/${inventory.namespace}/prod` } },
    });
    await eventually(async () => expect((await read(hub, t.secret('prod', one))).metadata.finalizers).toBeUndefined());
    await remove(hub, t.secret('prod', one));
    await atRest();
  });
  expect([writes, (await read(hub, t.cluster('prod'))).metadata.labels]).toEqual([[], { environment: 'production' }]);
});

it("a mark on a Cluster gets nobody another organization's entry, and an edit of its labels is undone", async () => {
  const them = await t.addNeighbour();
  await inventory.start();
  await create(hub, argo('prod', two), them.teamRole('pod-read'), them.binding('b'));
  await create(hub, them.cluster('prod', undefined, { annotations: { [MARK]: `argocd/${inventory.namespace}/prod` } }));
  await Promise.all([reaches(them.cluster('prod'), 'InventoryEntryNotFound'), reaches(t.cluster('prod'), 'Connected')]);
  expect((await hub.tryKubectl(['label', 'cluster', 'prod', 'tier=gold', '-n', t.name])).stderr).toContain(
    'label the entry',
  );
  await atRest();
  expect([await can(two, 'their-blue'), (await read(hub, t.cluster('prod'))).metadata.labels]).toEqual([
    false,
    { environment: 'production' },
  ]);
});

it('a broken entry stops no other and says why, and an entry that breaks takes nothing away', async () => {
  await inventory.start();
  const broken = [
    [argo('json', two, { config: `{"bearerToken": "${two.token}"` }), 'its config is not valid JSON'],
    [argo('address', two, { server: 'http://member.invalid' }), 'not an https:// URL'],
    [
      argo('proxy', two, { config: { bearerToken: two.token, proxyUrl: 'ftp://me:proxy-password@127.0.0.1' } }),
      'the proxy must be',
    ],
    [argo('in-cluster', two, { server: 'https://kubernetes.default.svc', config: {} }), 'never lends its token'],
  ];
  await create(hub, argo('prod', one), ...broken.map(([entry]) => entry), t.binding('b'));
  await gains(one, 'idp-blue');
  for (const [{ metadata }, cause] of broken)
    expect((await reaches(t.cluster(metadata.name), 'InventoryEntryRefused')).message).toContain(cause);
  await create(hub, argo('second', two, { name: 'PROD' }));
  await told('InventoryEntryIgnored', `${inventory.namespace}/second is not used`);

  await replaceSecret(argo('prod', one, { config: 'rubbish' }));
  await reaches(t.cluster('prod'), 'InventoryEntryRefused');
  await atRest();
  expect([await can(one, 'idp-blue'), await can(two, 'idp-blue'), await can(hub, 'idp-blue')]).toEqual([
    true,
    false,
    false,
  ]);
  await expectUnseen(t, [one.token, two.token, 'proxy-password']);
});

it("Argo CD's own cluster is reached with the token in its entry", async () => {
  await inventory.start();
  const [_namespace, ...permissions] = memberManifests({ auth: 'token' });
  await hub.apply(permissions);
  const bearerToken = (await hub.kubectl(['create', 'token', 'rolegate-member', '-n', 'rolegate-system'])).trim();
  const config = { bearerToken };
  await create(hub, argo('in-cluster', one, { server: 'https://kubernetes.default.svc', config }), t.binding('b'));
  await gains(hub, 'idp-blue');
  await remove(hub, t.binding('b'));
  await loses(hub, 'idp-blue');
});

it('a restored Cluster waits for its entry, and one whose entry never comes goes after the grace', async () => {
  await inventory.start([{}], { args: ['--restore-grace=1h'] });
  const entries = [argo('prod', one), argo('lost', two)];
  await create(hub, ...entries, t.binding('b'));
  await Promise.all([gains(one, 'idp-blue'), gains(two, 'idp-blue')]);
  await atRest();
  await t.reconciler.stop('SIGTERM');
  const clusters = (await backUp(hub, t.name)).filter(({ kind }) => kind === 'Cluster');
  await lose(hub, [...clusters, ...entries]);
  await inventory.restart();
  const writes = await memberWritesDuring(async () => {
    for (const cluster of clusters) await restore(hub, cluster);
    await reaches(t.cluster('prod'), 'InventoryEntryNotFound');
    await create(hub, asManifest(entries[0]));
    await reaches(t.cluster('prod'), 'Connected');
    await atRest();
  });
  expect([writes, await read(hub, t.cluster('lost'))]).toEqual([[], expect.anything()]);
  await inventory.start([{}], { args: ['--restore-grace=0s'] });
  await gone(hub, t.cluster('lost'));
  expect(await t.leftBehind()).toContain(`Cluster ${t.name}/lost`);
  await t.removeByHand(two);
});

it("members are reached through an entry's proxyUrl, and through HTTPS_PROXY", async () => {
  const [own, common] = [await startProxy(one), await startProxy(two)];
  await inventory.start([{}], { env: { HTTPS_PROXY: common.url, NO_PROXY: '', no_proxy: '' } });
  const caData = btoa(one.address.ca);
  const config = { bearerToken: one.token, proxyUrl: own.url, tlsClientConfig: { caData, serverName: 'localhost' } };
  const cluster = {
    server: 'https://two.invalid',
    'certificate-authority-data': caData,
    'tls-server-name': 'localhost',
  };
  await create(hub, argo('prod', one, { server: 'https://one.invalid', config }), t.binding('b'));
  await create(hub, kubeconfigSecret(t.name, 'two', kubeconfigOf(cluster, { token: two.token })), t.cluster('two'));
  await Promise.all([gains(one, 'idp-blue'), gains(two, 'idp-blue')]);
  expect([...own.asked, ...common.asked]).toEqual(['one.invalid:443', 'two.invalid:443']);
  await hub.kubectl(['delete', 'cluster', 'two', '-n', t.name]);
  await loses(two, 'idp-blue');
});

it('--members reads through the inventory and never through a leftover Secret, and says if it lacks the configuration', async () => {
  await inventory.start();
  await create(hub, argo('prod', one));
  await reaches(t.cluster('prod'), 'Connected');
  // It leads to another server, and the controllers do not use it.
  await create(hub, t.secret('prod', two));
  const args = ['risks', '--members', '--cluster', `${t.name}/prod`, '--kubeconfig', hub.kubeconfigFile, '-o', 'json'];
  const members = async (...more) => JSON.parse((await rolegate([...args, ...more])).stdout).members;
  expect(await members('--fleet-config', inventory.file)).toMatchObject({ read: [`${t.name}/prod`], gaps: [] });
  expect((await members()).gaps).toMatchObject([{ read: 'not', cause: expect.stringContaining('--fleet-config') }]);
});
