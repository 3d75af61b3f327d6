import { describe, expect, it, onTestFinished } from 'vitest';
import { ControlPlane } from '../../tools/control-plane/control-plane.js';
import { installOnHub, kubeconfigSecret } from '../../tools/control-plane/install.js';
import { freePort, scratchFolder } from '../../tools/control-plane/processes.js';
import { Rolegate } from '../../tools/control-plane/rolegate.js';
import { FaultProxy } from '../../tools/fault-proxy.js';
import * as o from '../support/objects.js';
import { asManifest, backUp, lose, restore } from './backup.js';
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
  memberWritesDuring,
  one,
  patch,
  QUICK,
  reaches,
  read,
  remove,
  two,
  unique,
  useTenant,
} from './fleet.js';

const t = useTenant();
const LONG_GRACE = '--restore-grace=1h';
const ofKinds = (objects, ...kinds) => kinds.flatMap((kind) => objects.filter((object) => object.kind === kind));
const bring = (objects) => Promise.all(objects.map((object) => restore(hub, object)));
const holders = async () => {
  const subjects = ['idp-blue', 'idp-red', 'user:kim'];
  const allowed = await Promise.all(subjects.map((subject) => can(one, subject)));
  return subjects.filter((_, index) => allowed[index]);
};

/** Grants, and then loses the hub's objects while Rolegate is down. Returns the backup. */
async function disaster(...args) {
  await t.grant(
    t.binding('teams', { teamRefs: ['blue', 'red'] }),
    t.binding('user', { teamRefs: [], usernames: ['kim'], namespaces: ['default'] }),
  );
  await atRest();
  await t.kill();
  const backup = await backUp(hub, t.name);
  await lose(hub, backup);
  await t.restart(...args);
  return backup;
}

it.each([
  ['a backup', ['Secret', 'Cluster', 'TeamRoleBinding', 'TeamRole', 'Team']],
  ['a backup', ['TeamRoleBinding', 'Secret', 'Team', 'TeamRole', 'Cluster']],
  ['git', ['Cluster', 'Secret', 'Team', 'TeamRoleBinding', 'TeamRole']],
])('a restore from %s in the order %j writes nothing to a member', async (source, order) => {
  const backup = await disaster(LONG_GRACE);
  const writes = await memberWritesDuring(async () => {
    for (const objects of order.map((kind) => ofKinds(backup, kind))) {
      await bring(source === 'git' ? objects.map(asManifest) : objects);
      await atRest();
    }
    await reaches(t.binding('teams'), 'RBACReconciled');
  });
  expect([writes, await holders(), await t.reports()]).toEqual([[], ['idp-blue', 'idp-red', 'user:kim'], []]);
  await remove(hub, t.binding('teams'));
  await Promise.all([loses(one, 'idp-blue'), loses(two, 'idp-red')]);
});

describe('during the grace', () => {
  it('the Cluster says what it keeps, and a restart neither extends nor ends that', async () => {
    const backup = await disaster(LONG_GRACE);
    const created = await bring(ofKinds(backup, 'Secret', 'Cluster'));
    const newest = Math.max(
      ...created
        .filter(({ metadata }) => metadata.name === 'one')
        .map(({ metadata }) => Date.parse(metadata.creationTimestamp)),
    );
    const until = `stays until ${new Date(newest + 3_600_000).toISOString().replace('.000', '')}`;
    const saysSo = () =>
      eventually(async () => expect((await reaches(t.cluster('one'), 'Connected')).message).toContain(until));
    await saysSo();
    await eventually(async () =>
      expect((await eventsIn('rolegate-system', 'RestoreGrace')).join()).toContain(`Cluster ${t.name}/`),
    );
    expect(await memberWritesDuring(() => t.restart(LONG_GRACE).then(atRest))).toEqual([]);
    await saysSo();

    // A process that counted from its own start would wait as long again.
    await t.restart(`--restore-grace=${Math.ceil((Date.now() - newest) / 1000) + 5}s`);
    await eventually(async () => expect(await holders()).toEqual([]));
    await eventually(async () => expect((await reaches(t.cluster('one'), 'Connected')).message).not.toContain('stays'));
  });

  it('an edit, an expiry and a deletion act at once', async () => {
    const backup = await disaster(LONG_GRACE);
    await bring(ofKinds(backup, 'Secret', 'Cluster', 'TeamRoleBinding', 'Team'));
    expect((await reaches(t.binding('teams'), 'TeamRoleNotFound')).message).toContain('in case a restore is under way');
    await patch(hub, t.binding('teams'), { spec: { teamRefs: ['red'] } });
    await eventually(async () => expect(await holders()).toEqual(['idp-red', 'user:kim']));
    await patch(hub, t.binding('user'), { metadata: o.expiresAt(Date.now() + 2000) });
    await eventually(async () => expect(await holders()).toEqual(['idp-red']));
    await remove(hub, t.team('red'));
    await eventually(async () => expect(await holders()).toEqual([]));
  });

  it('a Cluster that is deleted is cleaned at once', async () => {
    await bring(ofKinds(await disaster(LONG_GRACE), 'Secret', 'Cluster'));
    await atRest();
    await remove(hub, t.cluster('one'));
    await gone(hub, t.cluster('one'));
    expect([await holders(), await can(two, 'idp-blue')]).toEqual([[], true]);
  });
});

it('a hub that is replaced under a running process is not taken for one on which all was deleted', async () => {
  const [plane, port, name] = [await ControlPlane.start(), await freePort(), unique('org')];
  const first = (await plane.addCluster('replaced', { controllers: false })).cluster;
  const { both: token } = await installOnHub(first, port, plane.ca);
  await create(first, o.namespace(name));
  const spare = await plane.clone();
  const second = (await spare.addCluster('replaced', { controllers: false })).cluster;
  const address = await FaultProxy.start([first.address.port]);
  const kubeconfig = plane.write(
    'rolegate.kubeconfig',
    first.kubeconfig({ token, port: address.port, namespace: 'rolegate-system' }),
  );
  const args = ['serve', '--reconcile', `--kubeconfig=${kubeconfig}`, `--port=${port}`, `--cert-dir=${plane.folder}`];
  const rolegate = await Rolegate.start([...args, ...QUICK, LONG_GRACE], scratchFolder());
  onTestFinished(() => Promise.all([rolegate.stop(), plane.stop(), spare.stop(), address.close()]));

  const { team, teamRole, cluster, binding } = o.objectsIn(name);
  const secret = kubeconfigSecret(name, 'one', one.kubeconfig({ token: one.token }));
  await create(first, team('blue'), teamRole('pod-read'), cluster('one'), secret, binding('b'));
  await gains(one, 'idp-blue');
  const isReady = (on) => on.kubectl(['wait', '--for=condition=Ready', 'trb/b', '-n', name, '--timeout=60s']);
  await isReady(first);
  const backup = await backUp(first, name);

  const writes = await memberWritesDuring(async () => {
    address.cutOver(second.address.port);
    const lease = {
      apiVersion: 'coordination.k8s.io/v1',
      kind: 'Lease',
      metadata: { name: 'rolegate', namespace: 'rolegate-system' },
    };
    await eventually(async () => expect(await read(second, lease)).toBeDefined(), 60_000);
    for (const kind of ['Secret', 'Cluster', 'TeamRoleBinding', 'TeamRole', 'Team']) {
      for (const object of ofKinds(backup, kind)) await restore(second, asManifest(object));
      await atRest();
    }
    await isReady(second);
  });
  expect([writes, await can(one, 'idp-blue')]).toEqual([[], true]);
  await second.kubectl(['delete', 'trb/b', '-n', name, '--timeout=60s']);
  await loses(one, 'idp-blue');
});
