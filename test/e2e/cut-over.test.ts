import { describe, expect, it, onTestFinished } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { kubeconfigSecret } from '../../tools/control-plane/install.js';
import { freePort, scratchFolder } from '../../tools/control-plane/processes.js';
import { Rolegate } from '../../tools/control-plane/rolegate.js';
import { FaultProxy } from '../../tools/fault-proxy.js';
import { httpsPost } from '../support/cli.js';
import * as o from '../support/objects.js';
import {
  atRest,
  can,
  create,
  eventually,
  fleet,
  gains,
  gone,
  hub,
  hubThrough,
  loses,
  managedOn,
  memberWritesDuring,
  notReadyIn,
  one,
  patch,
  reaches,
  read,
  remove,
  replaceSecret,
  two,
} from './fleet.js';
import { startGateway } from './gateway.js';
import { becomes, ceasesToHold, holds, useOrganization } from './organization.js';
import { etcd, restoreSnapshot } from './snapshot.js';

const t = useOrganization();
/** Moves the revision of one etcd well past that of another. */
const overtake = async (moving, other) => moving.advanceTo((await other.advance()) + 500);
const onOne = (name, spec = {}) => t.binding(name, { clusterSelector: { clusterName: 'one' }, ...spec });
const revisionOf = async (cluster) => Number(await cluster.client.revision(TYPES.Namespace, {}));

/** Once the test is over, the address leads to the original again, which the tenant's clean-up looks at. */
async function withOriginalBack(test) {
  try {
    await test();
  } finally {
    t.proxies.one.cutOver(one.address.port);
  }
}

/** Makes sure that a restored server stands where the test says. One that is ahead got there after its start. */
async function place(position, snapshot, restored, original) {
  if (position === 'ahead of') await overtake(snapshot.etcd, etcd);
  expect((await revisionOf(restored)) > (await revisionOf(original))).toBe(position === 'ahead of');
}

describe.each(['behind', 'ahead of'])('a cut-over to a snapshot whose revision is %s the original', (position) => {
  it('of a member takes away again what was revoked, and grants again what was granted', async () => {
    await t.grant(onOne('deleted'));
    const request = await t.active();
    const snapshot = await restoreSnapshot();
    const restored = await snapshot.start(one);
    await overtake(etcd, snapshot.etcd);
    await remove(hub, onOne('deleted'));
    await t.decide(request, 'end', t.requester);
    await t.grant(onOne('later', { teamRefs: [], usernames: ['kim'] }));
    await Promise.all([gone(hub, onOne('deleted')), becomes(request, 'Ended', 'Revoked')]);
    await place(position, snapshot, restored, one);
    expect([await can(restored, 'idp-blue'), await holds(t.requester, restored)]).toEqual([true, true]);

    const earlier = notReadyIn(t);
    await withOriginalBack(async () => {
      t.proxies.one.cutOver(restored.address.port);
      await Promise.all([
        loses(restored, 'idp-blue'),
        ceasesToHold(t.requester, restored),
        gains(restored, 'user:kim'),
      ]);
      expect([notReadyIn(t), await t.reports()]).toEqual([earlier, []]);
    });
  });

  it('of the hub makes the controllers and the authorizer follow that hub', async () => {
    const address = await FaultProxy.start([hub.address.port]);
    const port = await freePort();
    const args = ['serve', hubThrough(address, 'webhook'), `--port=${port}`, `--cert-dir=${fleet.folder}`];
    const server = await Rolegate.start(args, scratchFolder());
    onTestFinished(() => Promise.all([server.stop(), address.close()]));
    const mayEdit = async () => {
      const resourceAttributes = { group: 'greenhouse.sap', resource: 'teamrolebindings', verb: 'patch' };
      const spec = {
        groups: ['support-group:blue'],
        resourceAttributes: { ...resourceAttributes, namespace: t.name, name: 'b' },
      };
      const review = { apiVersion: 'authorization.k8s.io/v1', kind: 'SubjectAccessReview', spec };
      return (await httpsPost(port, '/authorize', review, { ca: fleet.hub.ca })).body.status.allowed;
    };
    await t.restart(hubThrough(address));
    await patch(hub, t.team('blue'), { metadata: o.SUPPORT_GROUP });
    await t.grant(t.binding('b', {}, o.ownedBy('blue')), t.binding('other', { teamRefs: ['red'] }));
    await eventually(async () => expect(await mayEdit()).toBe(true));

    const snapshot = await restoreSnapshot();
    const restored = await snapshot.start(hub);
    await remove(restored, t.team('blue'));
    await overtake(etcd, snapshot.etcd);
    // The watches of Teams get past the revision at which the restored hub deleted one.
    await create(hub, t.team('later'));
    await reaches(t.team('later'), 'Reconciled');
    await place(position, snapshot, restored, hub);

    address.cutOver(restored.address.port);
    await Promise.all([loses(one, 'idp-blue'), loses(two, 'idp-blue')]);
    await eventually(async () => expect(await mayEdit()).toBe(false));
    expect(await can(one, 'idp-red')).toBe(true);
    // It began a new term, and so mixed nothing of the two hubs.
    expect(t.reconciler.log.match(/"msg":"leading"/g)).toHaveLength(2);
  });
});

it('a reset of the connections to the same hub keeps the term, and writes nothing', async () => {
  const address = await FaultProxy.start([hub.address.port]);
  onTestFinished(() => address.close());
  await t.restart(hubThrough(address), '--lease-duration=30s');
  await t.grant(t.binding('b'));
  await t.active();
  await atRest();
  expect(await memberWritesDuring(() => Promise.resolve(address.reset()).then(atRest))).toEqual([]);
  await patch(hub, t.binding('b'), { spec: { teamRefs: [], usernames: ['kim'] } });
  await Promise.all([loses(one, 'idp-blue'), gains(one, 'user:kim')]);
  expect([t.reconciler.log.match(/"msg":"leading"/g).length, await holds(t.requester)]).toEqual([1, true]);
});

describe('a cut-over that breaks nothing', () => {
  /** Returns a server that still has the grant which the original has lost since, and whose revision is behind. */
  async function outdatedServer() {
    await t.grant(onOne('b'));
    const snapshot = await restoreSnapshot();
    const restored = await snapshot.start(one);
    await overtake(etcd, snapshot.etcd);
    await remove(hub, onOne('b'));
    await gone(hub, onOne('b'));
    expect(await can(restored, 'idp-blue')).toBe(true);
    return restored;
  }
  const comesToLose = (restored) =>
    eventually(async () => expect(await can(restored, 'idp-blue')).toBe(false), 90_000, 500);

  it('is found by the list that comes now and then, on a new connection', async () => {
    await t.restart('--watch-timeout=1s');
    const restored = await outdatedServer();
    await withOriginalBack(async () => {
      t.proxies.one.targets = [restored.address.port];
      await comesToLose(restored);
    });
  });

  it('is found behind a gateway by the revision, long before that list', async () => {
    const gateway = await startGateway(one);
    await replaceSecret(t.secret('one', one, gateway.port));
    await t.restart('--watch-timeout=5s');
    const restored = await outdatedServer();
    try {
      gateway.target = restored.address.port;
      await eventually(async () => expect(await can(restored, 'idp-blue')).toBe(false), 40_000, 500);
    } finally {
      gateway.target = one.address.port;
    }
  });
});

describe('an address that leads to another cluster after one reset', () => {
  const recorded = async () => (await read(hub, t.cluster('one'))).metadata.annotations['rolegate.dev/api-server-id'];

  it('is recorded before anything is granted there, and the former one is reported', async () => {
    const snapshot = await restoreSnapshot();
    const empty = await snapshot.start(one, { name: 'empty' });
    // A server that is ahead would answer 410. One that is behind lets the watches resume.
    await overtake(etcd, snapshot.etcd);
    // The other cluster takes these credentials too.
    await replaceSecret(kubeconfigSecret(t.name, 'one', one.kubeconfig({ port: t.proxies.one.port })));
    await t.restart();
    await t.grant(onOne('b'));
    await place('behind', snapshot, empty, one);
    const identity = (await read(empty, o.namespace('kube-system'))).metadata.uid;
    t.proxies.one.cutOver(empty.address.port);
    await eventually(async () => expect(await managedOn(empty, t.name)).not.toEqual([]), 20_000, 5);
    expect(await recorded()).toBe(identity);
    await gains(empty, 'idp-blue');
    expect(await t.leftBehind()).toContain('former API server');
    await hub.kubectl(['delete', 'cluster', 'one', '-n', t.name]);
    await loses(empty, 'idp-blue');
    await t.removeByHand(one);
  });

  it("takes nothing away there that is another Cluster's", async () => {
    await t.grant(onOne('b'));
    const twin = await (await restoreSnapshot()).start(one, { name: 'twin' });
    await create(hub, kubeconfigSecret(t.name, 'elder', twin.kubeconfig()), t.cluster('elder', {}));
    await t.grant(t.binding('theirs', { teamRefs: ['red'], clusterSelector: { clusterName: 'elder' } }));
    // Of two Clusters on one server, the older goes on.
    await hub.kubectl(['delete', 'cluster', 'one', '-n', t.name]);
    await replaceSecret(kubeconfigSecret(t.name, 'one', one.kubeconfig({ port: t.proxies.one.port })));
    await create(hub, t.cluster('one'));
    await gains(one, 'idp-blue');
    const before = await managedOn(twin, t.name);

    t.proxies.one.cutOver(twin.address.port);
    await reaches(t.cluster('one'), 'DuplicateCluster', 60_000);
    expect([await managedOn(twin, t.name), await can(twin, 'idp-blue')]).toEqual([before, false]);
    await hub.kubectl(['delete', 'clusters', 'one', 'elder', '-n', t.name]);
    await t.removeByHand(one);
  });
});
