import { expect, it, onTestFinished } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { KubeClient } from '../../src/kube/client.js';
import { childScope } from '../../src/kube/timing.js';
import { SimulatedServer } from '../controllers/simulation/api-server.js';
import { Address, SimulatedTransport } from '../controllers/simulation/network.js';
import * as o from '../support/objects.js';
import { eventually, hub, rbac, startServer, unique } from './fleet.js';

// The contract between the simulated API server of the seeded histories and the real one. Each script runs against
// both through the product's client, and everything that the controllers look at must come out the same.

/** Versions, UIDs and times differ by nature, so each is replaced by the order in which it first appears. */
function comparable(transcript) {
  const seen = [];
  const numbered = (value) => value && (seen.includes(value) ? seen.indexOf(value) + 1 : seen.push(value));
  const reduce = (entry) => {
    if (Array.isArray(entry)) return entry.map(reduce);
    if (!entry?.metadata) return entry;
    const { metadata, spec, status, subjects, rules } = entry;
    const { name, generation, labels, annotations, finalizers, deletionTimestamp, uid, resourceVersion } = metadata;
    const versions = [numbered(uid && `uid ${uid}`), numbered(resourceVersion)];
    return {
      name,
      generation,
      labels,
      annotations,
      finalizers,
      isDeleting: Boolean(deletionTimestamp),
      versions,
      spec,
      status,
      subjects,
      rules,
    };
  };
  return reduce(transcript);
}

const refusal = (promise) =>
  promise.then(
    () => 'accepted',
    ({ status, objectName }) => ({ status, objectName }),
  );
const finalizers = (...names) => ({ metadata: { finalizers: names.map((name) => `example.com/${name}`) } });
const roleRef = (name) => ({ apiGroup: 'rbac.authorization.k8s.io', kind: 'ClusterRole', name });

const SCRIPTS = {
  async 'generations, the status subresource, and patches that change nothing'(client, { team }) {
    const status = { conditions: [{ type: 'Ready', status: 'True' }] };
    const log = [await client.create(TYPES.Team, { ...team('blue'), status })];
    for (const [patch, subresource] of [
      [{ metadata: { labels: { a: 'b' }, annotations: { c: 'd' } } }],
      [{ spec: { mappedIdPGroup: 'other' } }],
      [{ spec: { mappedIdPGroup: 'other' } }],
      [{ status }],
      [{ status, spec: { mappedIdPGroup: 'ignored' } }, 'status'],
      [{ metadata: { labels: { a: null }, annotations: { c: null } } }],
    ])
      log.push(await client.patch(TYPES.Team, log.at(-1), patch, { subresource }));
    return log;
  },

  async 'conflicts, and objects that are missing'(client, { team }) {
    const first = await client.create(TYPES.Team, team('blue'));
    await client.patch(TYPES.Team, first, { spec: { description: 'new' } });
    const log = [
      await refusal(client.create(TYPES.Team, team('blue'))),
      await refusal(client.patch(TYPES.Team, first, { spec: {} })),
    ];
    log.push(await refusal(client.delete(TYPES.Team, first, { onlyIfUnchanged: true })));
    await client.delete(TYPES.Team, first);
    log.push(await client.get(TYPES.Team, 'blue', first.metadata), await refusal(client.delete(TYPES.Team, first)));
    log.push(
      await refusal(client.patch(TYPES.Team, first, { spec: {} })),
      first,
      await client.create(TYPES.Team, team('blue')),
    );
    log.push((await refusal(client.delete(TYPES.Team, first))).status);
    return log;
  },

  async 'finalizers, as a watch shows them'(client, { team }, watch) {
    const events = await watch(TYPES.Team);
    const held = await client.patch(TYPES.Team, await client.create(TYPES.Team, team('blue')), finalizers('a'));
    const deleting = await client.delete(TYPES.Team, held);
    const log = [
      deleting,
      await client.delete(TYPES.Team, held),
      await refusal(client.patch(TYPES.Team, deleting, finalizers('a', 'b'))),
    ];
    log.push(
      await client.patch(TYPES.Team, deleting, finalizers()),
      await client.get(TYPES.Team, 'blue', held.metadata),
    );
    await client.delete(TYPES.Team, await client.create(TYPES.Team, team('red')));
    return [await events(6), log];
  },

  async 'RBAC bindings'(client, { namespace }) {
    const binding = (where) =>
      rbac('RoleBinding', 'b', { roleRef: roleRef('view'), subjects: [o.member('kim')] }, { namespace: where });
    const made = await client.create(TYPES.RoleBinding, binding(namespace), { fieldManager: 'rolegate/a/b/c' });
    return [
      made,
      made.metadata.managedFields.map(({ manager }) => manager),
      await refusal(client.patch(TYPES.RoleBinding, made, { roleRef: roleRef('edit') })),
      await client.patch(TYPES.RoleBinding, made, { subjects: [] }),
      await refusal(client.create(TYPES.RoleBinding, binding('missing'))),
    ];
  },

  async 'lists in pages, field selectors, and a watch from an earlier version'(client, { namespace }, watch) {
    const selectors = { fieldSelector: 'type=example.com/wanted' };
    const from = await client.revision(TYPES.Secret, { namespace });
    for (let index = 104; index > 0; index--)
      await client.create(TYPES.Secret, {
        metadata: { namespace, name: `s${index}` },
        type: index % 50 ? 'example.com/wanted' : 'Opaque',
      });
    const log = [await (await watch(TYPES.Secret, from, selectors))(102)];
    for await (const { items } of client.pages(TYPES.Secret, { namespace, selectors })) log.push(items);
    return log;
  },
};

async function run(script, client, namespace) {
  const scope = childScope();
  onTestFinished(() => scope.abort());
  const watch = async (type, from, selectors) => {
    const version = from ?? (await client.revision(type, { namespace }));
    const { batches } = await client.watch(type, version, 60, { namespace, selectors, signal: scope.signal });
    return async (count) => {
      const events = [];
      for await (const lines of batches) {
        for (const { type: change, object } of lines.map((line) => JSON.parse(line)))
          if (change !== 'BOOKMARK') events.push([change, object]);
        if (events.length >= count) return events;
      }
    };
  };
  await client.create(TYPES.Namespace, o.namespace(namespace));
  return comparable(await script(client, { namespace, ...o.objectsIn(namespace) }, watch));
}

it('the simulated API server answers as the real one does', async () => {
  const webhook = await startServer();
  onTestFinished(() => webhook.stop('SIGTERM'));
  await eventually(() => hub.client.tryCreate(TYPES.Team, o.objectsIn('default').team('probe')));
  for (const [name, script] of Object.entries(SCRIPTS)) {
    const endpoint = { server: 'https://simulated', credentials: () => ({}) };
    const transport = new SimulatedTransport(new Address(new SimulatedServer('simulated', () => unique(''))), endpoint);
    const namespace = unique('contract');
    const real = await run(script, hub.client, namespace);
    await hub.kubectl(['delete', 'teams', '--all', '-n', namespace]);
    expect.soft(await run(script, new KubeClient(endpoint, { transport }), namespace), name).toEqual(real);
  }
});
