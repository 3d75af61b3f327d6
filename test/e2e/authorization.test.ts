import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { freePort, scratchFolder } from '../../tools/control-plane/processes.js';
import { Rolegate } from '../../tools/control-plane/rolegate.js';
import { FaultProxy } from '../../tools/fault-proxy.js';
import { folderWith, httpsPost, kubeconfigFile, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';
import {
  create,
  eventually,
  fleet,
  gains,
  gone,
  hub,
  patch,
  QUICK,
  reaches,
  read,
  remove,
  startServer,
  unique,
} from './fleet.js';

const name = unique('org');
const { team, teamRole, cluster, binding, authzBinding } = o.objectsIn(name);
const as =
  (...identity) =>
  (...args) =>
    hub.tryKubectl([...identity, '-n', name, ...args]);
const inGroup = (group) => as('--as=someone', `--as-group=${group}`);
const [blue, red, admin] = ['support-group:blue', 'support-group:red', `role:${name}:admin`].map(inGroup);
const merge = (kind, object, changes) => ['patch', kind, object, '--type=merge', '-p', JSON.stringify(changes)];
const ok = { status: 0 };
const refusedWith = (text) => ({ status: 1, stderr: expect.stringMatching(new RegExp(`Forbidden[\\s\\S]*${text}`)) });
const ownedByBlue = o.ownedBy('blue');

let server;
beforeAll(async () => {
  // Beyond loopback, /authorize answers the API server only for its client certificate.
  server = await startServer('--reconcile', '--host=0.0.0.0', ...QUICK);
  await create(hub, o.organization(name));
  await reaches(o.organization(name), 'Reconciled');
  await create(
    hub,
    team('blue', 'idp-blue', o.SUPPORT_GROUP),
    team('red', 'idp-red', o.SUPPORT_GROUP),
    teamRole('pod-read'),
  );
});
afterAll(async () => {
  await hub.kubectl(['delete', 'teamrolebindings,clusters', '--all', '-n', name]);
  await hub.kubectl(['delete', 'organization', name]);
  await server.stop('SIGTERM');
});

describe('ownership', () => {
  it('the owning team gets, edits and deletes an object at once; another team cannot', async () => {
    await create(hub, cluster('first', ownedByBlue.labels));
    for (const args of [
      ['get', 'cluster', 'first'],
      ['annotate', 'cluster', 'first', 'a=b'],
      ['delete', 'cluster', 'first', '--wait=false'],
    ]) {
      expect(await red(...args)).toMatchObject(refusedWith('support-group does not match resource owner'));
      expect(await blue(...args)).toMatchObject(ok);
    }
    await gone(hub, cluster('first'));
  });

  it('nobody gains create or list, not even through apply', async () => {
    const manifest = join(folderWith({ 'c.yaml': [cluster('new', ownedByBlue.labels)] }), 'c.yaml');
    for (const args of [
      ['get', 'clusters'],
      ['create', '-f', manifest],
      ['apply', '--server-side', '-f', manifest],
    ]) {
      expect(await blue(...args, ...(args[0] === 'get' ? [] : ['--validate=false']))).toMatchObject({
        status: 1,
        stderr: expect.stringContaining('forbidden'),
      });
    }
  });

  it("the team's ServiceAccount can, with a token that a member requested", async () => {
    await create(hub, cluster('second', ownedByBlue.labels), cluster('theirs', o.ownedBy('red').labels));
    await gains(hub, 'support-group:blue', `create serviceaccounts/blue-sa --subresource=token -n ${name}`);
    const automation = as(`--token=${(await blue('create', 'token', 'blue-sa')).stdout.trim()}`);
    expect(await automation('annotate', 'cluster', 'second', 'a=b')).toMatchObject(ok);
    expect(await automation('get', 'cluster', 'theirs')).toMatchObject(refusedWith('does not match'));
  });

  it('relabelling takes access away', async () => {
    await create(hub, cluster('third', ownedByBlue.labels));
    expect(await blue('get', 'cluster', 'third')).toMatchObject(ok);
    await patch(hub, cluster('third'), { metadata: o.ownedBy('red') });
    await eventually(async () =>
      expect(await blue('get', 'cluster', 'third')).toMatchObject(refusedWith('does not match')),
    );
    expect(await red('get', 'cluster', 'third')).toMatchObject(ok);
  });

  it('a kind whose CRD is installed later works without a restart', async () => {
    const versions = [{ name: 'v1', served: true, storage: true, schema: { openAPIV3Schema: { type: 'object' } } }];
    const spec = {
      group: 'greenhouse.sap',
      scope: 'Namespaced',
      names: { kind: 'Index', plural: 'indices' },
      versions,
    };
    await hub.apply([
      {
        apiVersion: 'apiextensions.k8s.io/v1',
        kind: 'CustomResourceDefinition',
        metadata: { name: 'indices.greenhouse.sap' },
        spec,
      },
    ]);
    await eventually(() =>
      hub.apply([
        { apiVersion: 'greenhouse.sap/v1', kind: 'Index', metadata: { name: 'i', namespace: name, ...ownedByBlue } },
      ]),
    );
    expect(await blue('get', 'indices', 'i')).toMatchObject(ok);
    expect(await red('get', 'indices', 'i')).toMatchObject(refusedWith('does not match'));
  });
});

describe('the escalation guards', () => {
  beforeAll(() =>
    create(
      hub,
      binding(
        'owned',
        { clusterSelector: { clusterName: 'mine' }, namespaces: ['a'] },
        { ...ownedByBlue, ...o.expiresAt('2990-01-01T00:00:00Z') },
      ),
      binding('production'),
      cluster('mine', ownedByBlue.labels),
      teamRole('mine', undefined, ownedByBlue),
      team('mine', 'g', ownedByBlue),
    ),
  );

  it('an owner adds a username, and sets a label that moves no binding', async () => {
    expect(await blue(...merge('trb', 'owned', { spec: { usernames: ['bot'] } }))).toMatchObject(ok);
    expect(await blue('label', 'cluster', 'mine', 'floor=2')).toMatchObject(ok);
  });

  it.each([
    [
      'point it at more clusters',
      'teamrolebindings',
      'owned',
      { spec: { clusterSelector: { clusterName: null, labelSelector: o.PRODUCTION } } },
    ],
    ['add a namespace', 'teamrolebindings', 'owned', { spec: { namespaces: ['a', 'kube-system'] } }],
    ['extend its expiry', 'teamrolebindings', 'owned', { metadata: o.expiresAt('2999-01-01T00:00:00Z') }],
    ['relabel a Cluster into another binding', 'clusters', 'mine', { metadata: { labels: o.PRODUCTION.matchLabels } }],
    ['widen a TeamRole', 'teamroles', 'mine', { spec: { rules: [{ ...o.POD_READ, verbs: ['*'] }] } }],
    ['map a Team to another group', 'teams', 'mine', { spec: { mappedIdPGroup: 'everyone' } }],
    ['hand an object to another team', 'teams', 'mine', { metadata: o.ownedBy('red') }],
  ])('an owner cannot %s, and an organization admin can', async (_name, kind, object, changes) => {
    expect(await blue(...merge(kind, object, changes))).toMatchObject(
      refusedWith(`"create" on ${kind}.greenhouse.sap`),
    );
    expect(await admin(...merge(kind, object, changes))).toMatchObject(ok);
  });

  it('a Project admin cannot become owner or add a Group, and the owner can', async () => {
    const [boss, deputy] = [o.member('boss', 'owner'), o.member('deputy', 'admin')];
    const project = o.project(unique('p'), [boss, deputy]);
    const set = (user, ...members) =>
      as(`--as=${user}`)(...merge('project', project.metadata.name, { spec: { members } }));
    await create(hub, project);
    await reaches(project, 'Reconciled');
    expect(
      await set('deputy', boss, deputy, { kind: 'ServiceAccount', namespace: 'ci', name: 'bot', role: 'admin' }),
    ).toMatchObject(ok);
    const changes = [
      [boss, deputy, o.member('friends', 'viewer', undefined, 'Group')],
      [o.member('boss', 'admin'), o.member('deputy', 'owner')],
    ];
    for (const members of changes)
      expect(await set('deputy', ...members)).toMatchObject(refusedWith('"manage-members" on projects'));
    for (const members of changes) expect(await set('boss', ...members)).toMatchObject(ok);
    await hub.kubectl(['delete', 'project', project.metadata.name]);
  });

  it('do not block the garbage collector', async () => {
    const [{ metadata }] = await create(hub, {
      apiVersion: 'v1',
      kind: 'ConfigMap',
      metadata: { name: 'parent', namespace: name },
    });
    const ownerReferences = [
      { apiVersion: 'v1', kind: 'ConfigMap', name: 'parent', uid: metadata.uid, blockOwnerDeletion: true },
    ];
    const child = binding('child', { clusterSelector: { clusterName: 'none' } }, { ...ownedByBlue, ownerReferences });
    await create(hub, child);
    await hub.kubectl(['delete', 'configmap', 'parent', '-n', name]);
    await gone(hub, child, 90_000);
    // Here the collector must update the object, as itself and not as an administrator.
    await create(hub, team('orphaned', 'g', { ...ownedByBlue, finalizers: ['example.com/hold'] }));
    const collector = as('--as=system:serviceaccount:kube-system:generic-garbage-collector');
    expect(await collector(...merge('team', 'orphaned', { metadata: { finalizers: null } }))).toMatchObject(ok);
  });
});

describe('OpenChoreo decisions from the hub', () => {
  const role = o.clusterAuthzRole(unique('role'), ['logs:view']);
  const mapping = { roleRef: { kind: 'ClusterAuthzRole', name: role.metadata.name } };
  const identity = Object.fromEntries(
    Object.entries({ ca: 'ca.crt', cert: 'client.crt', key: 'client.key' }).map(([key, file]) => [
      key,
      readFileSync(join(fleet.folder, file)),
    ]),
  );
  const question = [
    {
      subject_context: { entitlement_claim: 'groups', entitlement_values: ['dev'] },
      resource: { hierarchy: { namespace: name } },
      action: 'logs:view',
    },
  ];
  const decides = (decision, port = fleet.port) =>
    eventually(async () =>
      expect((await httpsPost(port, '/api/v1/authz/evaluates', question, identity)).body).toMatchObject([{ decision }]),
    );

  it('follow the watch, and can-i agrees', async () => {
    const deny = authzBinding('deny', mapping, { effect: 'deny' });
    const canI = async () =>
      (await rolegate(['can-i', 'logs:view', '--claim=groups=dev', '-n', name, '--kubeconfig', hub.kubeconfigFile]))
        .status;
    await create(hub, role, authzBinding('allow', mapping));
    await decides(true);
    await create(hub, deny);
    await decides(false);
    expect(await canI()).toBe(1);
    await remove(hub, deny);
    await decides(true);
    expect(await canI()).toBe(0);
  });

  it('an edit of a role that lifts a deny draws a warning, and a role that a finalizer holds allows nothing', async () => {
    const held = o.clusterAuthzRole(unique('held'), ['logs:view', 'metrics:view']);
    held.metadata.finalizers = ['example.com/hold'];
    const ofHeld = { roleRef: { kind: 'ClusterAuthzRole', name: held.metadata.name } };
    const deny = authzBinding('deny-held', ofHeld, { effect: 'deny' });
    const setActions = (...actions) =>
      hub.tryKubectl(merge('clusterauthzrole', held.metadata.name, { spec: { actions } }));
    await create(hub, held, deny);
    await decides(false);
    expect((await setActions('metrics:view')).stderr).toMatch(/Warning: .*deny/);
    await decides(true);
    expect(await setActions('logs:view', 'metrics:view')).toMatchObject({ status: 0, stderr: '' });
    await remove(hub, deny, authzBinding('allow'));
    await create(hub, authzBinding('allow-held', ofHeld));
    await decides(true);
    await remove(hub, held);
    await decides(false);
    await patch(hub, held, { metadata: { finalizers: null } });
    await create(hub, authzBinding('allow', mapping));
  });

  it('nothing is allowed before the caches are complete, or from a stale one', async () => {
    const [proxy, port] = [await FaultProxy.start([hub.address.port]), await freePort()];
    const kubeconfig = kubeconfigFile(hub.kubeconfig({ token: fleet.tokens.webhook, port: proxy.port }));
    await create(hub, cluster('stale', ownedByBlue.labels));
    const resourceAttributes = {
      group: 'greenhouse.sap',
      resource: 'clusters',
      namespace: name,
      name: 'stale',
      verb: 'get',
    };
    const access = {
      apiVersion: 'authorization.k8s.io/v1',
      kind: 'SubjectAccessReview',
      spec: { groups: ['support-group:blue'], resourceAttributes },
    };
    const both = async (allowed) => {
      await decides(allowed, port);
      await eventually(async () =>
        expect((await httpsPost(port, '/authorize', access, identity)).body.status.allowed).toBe(allowed),
      );
    };
    expect(await read(hub, role)).toBeDefined();
    proxy.set('refuse');
    const replica = await Rolegate.start(
      ['serve', '--kubeconfig', kubeconfig, `--port=${port}`, '--cert-dir', fleet.folder, '--max-staleness=3s'],
      scratchFolder(),
      { ready: false },
    );
    expect((await replica.health('/readyz')).status).toBe(503);
    for (const [fault, allowed] of [
      ['refuse', false],
      ['none', true],
      ['hang', false],
      ['none', true],
    ]) {
      proxy.set(fault);
      await both(allowed);
    }
    await replica.stop();
    proxy.close();
  });
});
