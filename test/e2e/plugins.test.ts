import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { typeOf } from '../../src/domain/kubernetes/resource-types.js';
import { kubeconfigOf } from '../../tools/control-plane/cluster.js';
import { kubeconfigSecret } from '../../tools/control-plane/install.js';
import { scratchFolder } from '../../tools/control-plane/processes.js';
import { restore } from './backup.js';
import {
  atRest,
  can,
  create,
  eventually,
  expectUnseen,
  gains,
  gone,
  hub,
  loses,
  one,
  patch,
  reaches,
  read,
  remove,
  two,
  unique,
  useTenant,
} from './fleet.js';
import { permit, profileCrd, useInventory } from './inventory.js';

const t = useTenant();
const inventory = useInventory(t);
const apiVersion = 'client.authentication.k8s.io/v1';
let folder, command;

beforeEach(() => {
  folder = scratchFolder();
  command = join(folder, 'argocd-k8s-auth');
  writeFileSync(
    command,
    `#!/bin/sh\nexec "${process.execPath}" "${resolve('test/support/credential-plugin.mjs')}" "${folder}" "$@"\n`,
    { mode: 0o755 },
  );
});
function instruct(name, orders) {
  writeFileSync(join(folder, 'draft'), JSON.stringify(orders));
  renameSync(join(folder, 'draft'), join(folder, name));
}
function runsOf(name) {
  const file = join(folder, `${name}.runs`);
  return existsSync(file)
    ? readFileSync(file, 'utf8')
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line))
    : [];
}
function isAlive(pid) {
  try {
    return !/ Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}
const withPlugin = (name, member, exec = {}) =>
  inventory.argo(name, member, { config: { execProviderConfig: { apiVersion, command, args: [name], ...exec } } });

/** A token of Rolegate's account on the member, which the member stops accepting once `end` is called. */
async function mortalToken(member) {
  const anchor = {
    apiVersion: 'v1',
    kind: 'Secret',
    metadata: { name: unique('anchor'), namespace: 'rolegate-system' },
  };
  await create(member, anchor);
  const bound = ['--bound-object-kind=Secret', `--bound-object-name=${anchor.metadata.name}`];
  const token = (
    await member.kubectl(['create', 'token', 'rolegate-member', '-n', 'rolegate-system', ...bound])
  ).trim();
  return { token, end: () => remove(member, anchor) };
}

describe("Argo CD's plugins", () => {
  it('a token is kept until it expires or is refused, and awsAuthConfig runs argocd-k8s-auth', async () => {
    const env = { PATH: `${folder}:${process.env.PATH}` };
    await inventory.start([{ allowedCommands: [command, 'argocd-k8s-auth'], allowedEnv: ['REGION'] }], { env });
    const [short, long] = [await mortalToken(one), await mortalToken(two)];
    instruct('short', { token: short.token, lifetime: 3000 });
    instruct('long', { token: long.token, lifetime: 3_600_000 });
    await create(
      hub,
      withPlugin('short', one, { args: ['$(id); echo', 'short'], env: { REGION: 'eu' } }),
      inventory.argo('long', two, { config: { awsAuthConfig: { roleArn: 'long', clusterName: 'eks' } } }),
      t.binding('b'),
    );
    await Promise.all([gains(one, 'idp-blue'), gains(two, 'idp-blue')]);
    await eventually(() => expect(runsOf('short').length).toBeGreaterThan(2));
    expect(runsOf('short')[0]).toEqual({ args: ['$(id); echo', 'short'], region: 'eu', spec: { interactive: false } });
    expect(runsOf('long')).toMatchObject([{ args: ['aws', '--cluster-name', 'eks', '--role-arn', 'long'] }]);

    instruct('short', { token: one.token, lifetime: 3000 });
    instruct('long', { token: two.token, lifetime: 3_600_000 });
    await Promise.all([short.end(), long.end()]);
    await eventually(() => expect(runsOf('long')).toHaveLength(2), 60_000);
    await remove(hub, t.binding('b'));
    await Promise.all([loses(one, 'idp-blue'), loses(two, 'idp-blue')]);
    await expectUnseen(t, [short.token, long.token, one.token, two.token]);
  });

  it('one that hangs, crashes or prints rubbish delays no other cluster, and is tried again', async () => {
    await inventory.start([{ allowedCommands: [command] }]);
    const causes = {
      hang: 'did not answer in time',
      crash: 'failed with status 3',
      rubbish: 'printed no usable ExecCredential',
      flood: 'printed more than 1 MiB',
    };
    for (const fault of Object.keys(causes)) instruct(fault, { fault, token: two.token });
    const hanging = Array.from({ length: 9 }, (_, index) => withPlugin(`hang-${index}`, two, { args: ['hang'] }));
    await create(hub, ...hanging, ...Object.keys(causes).map((fault) => withPlugin(fault, two)), t.binding('b'));
    await eventually(() => expect(runsOf('hang')).toHaveLength(10));
    instruct('good', { token: one.token });
    await create(hub, withPlugin('good', one));
    await gains(one, 'idp-blue');
    expect((await read(hub, t.cluster('hang'))).status).toEqual({ observedGeneration: -1 });

    for (const [fault, cause] of Object.entries(causes))
      expect((await reaches(t.cluster(fault), 'ClusterConnectionFailed', 60_000)).message).toContain(cause);
    await eventually(() => expect(isAlive(runsOf('hang')[0].helper)).toBe(false));
    await expectUnseen(t, [two.token]);
    instruct('crash', { token: two.token });
    await reaches(t.cluster('crash'), 'Connected', 60_000);
    await gains(two, 'idp-blue');
  });

  it('no more than twelve run at once, and those that hung leave room for the others', async () => {
    await inventory.start([{ allowedCommands: [command] }]);
    instruct('hang', { fault: 'hang' });
    instruct('good', { token: one.token });
    const running = () => runsOf('hang').filter(({ helper }) => isAlive(helper)).length;
    let most = 0;
    const counting = setInterval(() => {
      most = Math.max(most, running());
    }, 50);
    onTestFinished(() => clearInterval(counting));
    await create(
      hub,
      ...Array.from({ length: 16 }, (_, index) => withPlugin(`hang-${index}`, two, { args: ['hang'] })),
    );
    // Twelve have run into their limit. Four of them run again, beside the four that had to wait.
    await eventually(() => expect([runsOf('hang').length, running()]).toEqual([20, 8]), 60_000);
    await create(hub, withPlugin('good', one), t.binding('b', { clusterSelector: { clusterName: 'good' } }));
    await gains(one, 'idp-blue');
    expect(most).toBe(12);
  });

  it("a command or a variable that the operator did not list never runs, nor does a tenant's kubeconfig", async () => {
    await inventory.start([{ allowedCommands: [command] }]);
    for (const name of ['command', 'variable', 'tenant']) instruct(name, { token: one.token });
    const kubeconfig = kubeconfigOf(
      { server: `https://127.0.0.1:${one.address.port}` },
      { exec: { apiVersion, command, args: ['tenant'] } },
    );
    await create(
      hub,
      withPlugin('command', one, { command: `${folder}/./argocd-k8s-auth` }),
      withPlugin('variable', one, { env: { REGION: 'eu' } }),
      kubeconfigSecret(t.name, 'tenant', kubeconfig),
      t.cluster('tenant'),
    );
    expect((await reaches(t.cluster('command'), 'InventoryEntryRefused')).message).toContain('allowedCommands');
    expect((await reaches(t.cluster('variable'), 'InventoryEntryRefused')).message).toContain('allowedEnv');
    await reaches(t.cluster('tenant'), 'KubeconfigRefused');
    expect(['command', 'variable', 'tenant'].flatMap(runsOf)).toEqual([]);
  });
});

describe('ClusterProfiles', () => {
  /** Each member accepts only its own token, and the profile tells the plugin which one to give. */
  const start = () => {
    for (const member of [one, two]) instruct(member.address.name, { token: member.token });
    const execConfig = { apiVersion, command, provideClusterInfo: true };
    const providers = [{ name: 'test', execConfig }];
    return inventory.start([{ kind: 'clusterprofile' }], { providers, args: ['--restore-grace=0s'] });
  };
  const profile = (name, member, options = {}) =>
    inventory.profile(name, member, {
      extensions: [{ name: 'client.authentication.k8s.io/exec', extension: { clusterName: member.address.name } }],
      ...options,
    });
  const readable = (value) =>
    eventually(async () => expect(await t.reconciler.metric('rolegate_inventory_readable')).toBe(value), 60_000);

  it.each(['accessProviders', 'credentialProviders'])(
    'one with %s is added, pointed elsewhere and removed',
    async (field) => {
      await start();
      const { status, ...bare } = profile('prod', one, { field });
      await create(hub, bare, t.binding('b'));
      expect((await reaches(t.cluster('prod'), 'InventoryEntryRefused')).message).toContain(
        'status.accessProviders is empty',
      );
      const setStatus = (status) =>
        hub.client.patch(typeOf(bare.apiVersion, bare.kind), bare, { status }, { subresource: 'status' });
      await setStatus(status);
      await gains(one, 'idp-blue');
      expect(runsOf('one')).toMatchObject([
        { spec: { cluster: { server: `https://127.0.0.1:${one.address.port}`, config: { clusterName: 'one' } } } },
      ]);
      await setStatus(profile('prod', two, { field }).status);
      await Promise.all([loses(one, 'idp-blue'), gains(two, 'idp-blue')]);

      await t.reconciler.stop('SIGTERM');
      await remove(hub, bare);
      await inventory.restart();
      await Promise.all([loses(two, 'idp-blue'), gone(hub, bare), gone(hub, t.cluster('prod'))]);
    },
  );

  it('an inventory that turns unreadable removes nothing, also across a restart', async () => {
    await start();
    await restore(hub, profile('prod', one));
    await create(
      hub,
      t.binding('b'),
      t.binding('red', { teamRefs: ['red'] }),
      t.binding('user', { teamRefs: [], usernames: ['kim'] }),
    );
    await Promise.all([gains(one, 'idp-blue'), gains(one, 'idp-red'), gains(one, 'user:kim')]);
    await permit('argocd');
    await readable(0);
    await remove(hub, t.binding('red'));
    await loses(one, 'idp-red');

    await inventory.restart();
    expect((await reaches(t.cluster('prod'), 'InventoryUnreadable')).message).toContain('forbidden');
    await remove(hub, t.binding('user'));
    await eventually(async () =>
      expect((await reaches(t.binding('user'), 'ClusterConnectionFailed')).message).toContain(
        'Revocation is not complete',
      ),
    );
    await permit('argocd', 'clusterprofile');
    await Promise.all([readable(1), gone(hub, t.binding('user'), 60_000)]);
    await loses(one, 'user:kim');
    expect([await can(one, 'idp-blue'), await t.reports()]).toEqual([true, []]);
  });

  it('whichever version is served is followed', async () => {
    await start();
    await restore(hub, profile('prod', one));
    await create(hub, t.binding('b'));
    await gains(one, 'idp-blue');
    await hub.apply([profileCrd('v1beta1')]);
    await eventually(() =>
      patch(hub, profile('prod', one, { version: 'v1beta1' }), { metadata: { labels: { environment: 'test' } } }),
    );
    await eventually(async () => expect(await can(one, 'idp-blue')).toBe(false), 60_000);
    await atRest();
    expect(runsOf('one')).toHaveLength(1);
    await hub.apply([profileCrd()]);
    await eventually(async () => expect(await read(hub, profile('prod', one))).toBeDefined());
  });
});
