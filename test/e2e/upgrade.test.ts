import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { secretData } from '../../src/domain/kubernetes/object.js';
import { readyCondition } from '../../src/domain/kubernetes/status.js';
import { ControlPlane } from '../../tools/control-plane/control-plane.js';
import { applyValues, installOnHub, installOnMember, parseObjects } from '../../tools/control-plane/install.js';
import { freePort, scratchFolder } from '../../tools/control-plane/processes.js';
import { Rolegate } from '../../tools/control-plane/rolegate.js';
import { FaultProxy } from '../../tools/fault-proxy.js';
import * as o from '../support/objects.js';
import { restore } from './backup.js';
import { allows, create, eventually, gains, gone, loses, managedOn, patch, QUICK, read, remove } from './fleet.js';

const textOf = (release, name) => readFileSync(`test/fixtures/release-${release}/${name}.yaml`, 'utf8');
const written = (name) => parseObjects(textOf(1, name));
const [initech, umbrella] = ['initech', 'umbrella'].map(o.objectsIn);
const inventories = [{ kind: 'argocd', namespace: 'argocd', organization: 'initech' }];
const [certificates] = written('certificates');
let plane, hub, member, edge, start, rolegate;

/** Stores objects again under their own field managers. Only what names a server or a UID is brought up to date. */
async function replay(cluster, objects, replacements = new Map()) {
  for (const recorded of objects) {
    const text = JSON.stringify(recorded).replace(
      /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/g,
      (uid) => replacements.get(uid) ?? uid,
    );
    const { metadata, ...object } = JSON.parse(text);
    const { uid, resourceVersion, creationTimestamp, managedFields, ...kept } = metadata;
    const managers = managedFields.map(({ manager }) => manager);
    const manager = managers.find((name) => name.startsWith('rolegate/')) ?? managers[0];
    replacements.set(uid, (await restore(cluster, { ...object, metadata: kept }, manager)).metadata.uid);
  }
}

/** Stores what the second release wrote as if it had done so a moment ago, on this member. */
async function storeSecondRelease(token, identity) {
  const TIME = /\d{4}-\d\d-\d\dT[\d:]{8}Z/g;
  const recorded = textOf(2, 'hub');
  const [, server] = /api-server-id: (\S+)/.exec(recorded);
  const age = Math.floor((Date.now() - Date.parse(/startedAt: "(.*)"/.exec(recorded)[1])) / 1000) * 1000 - 60_000;
  const later = (time) => new Date(Date.parse(time) + age).toISOString().replace('.000', '');
  const credentials = {
    edge: { kubeconfig: member.kubeconfig({ token, port: edge.port }) },
    'cluster-prod': {
      server: `https://127.0.0.1:${member.address.port}`,
      config: JSON.stringify({ bearerToken: token, tlsClientConfig: { caData: btoa(plane.ca) } }),
    },
  };
  for (const [name, cluster] of Object.entries({ hub, member })) {
    for (const object of parseObjects(textOf(2, name).replace(TIME, later).replaceAll(server, identity))) {
      if (object.kind === 'Secret') Object.assign(object.data, secretData(credentials[object.metadata.name]));
      await plane.store(cluster, object);
    }
  }
}

const GRANTED = [
  ['member', 'idp-blue', { verb: 'list', resource: 'pods' }],
  ['member', 'user:ci-bot', { verb: 'list', resource: 'pods' }],
  ['member', 'idp-red', { verb: 'patch', group: 'apps', resource: 'deployments', namespace: 'shop' }],
  ['member', 'idp-red', { verb: 'patch', resource: 'nodes' }],
  ['member', 'idp-green', { verb: 'get', resource: 'secrets' }],
  ['hub', 'idp-admins', { verb: 'create', resource: 'secrets', namespace: 'acme' }],
  [
    'hub',
    'support-group:blue',
    { verb: 'create', resource: 'serviceaccounts', subresource: 'token', name: 'blue-sa', namespace: 'acme' },
  ],
  ['hub', 'user:project-owner', { verb: 'get', resource: 'secrets', namespace: 'garden-dev' }],
  ['hub', 'user:project-viewer', { verb: 'get', resource: 'configmaps', namespace: 'garden-dev' }],
  ['member', 'idp-amber', { verb: 'list', resource: 'services', namespace: 'store-1' }],
  ['member', 'user:requester', { verb: 'list', resource: 'services' }],
  ['member', 'idp-grey', { verb: 'list', resource: 'endpoints' }],
  ['hub', 'idp-initech-admins', { verb: 'create', resource: 'secrets', namespace: 'initech' }],
];
async function missingAccess() {
  const answers = await Promise.all(GRANTED.map(([where, ...question]) => allows({ hub, member }[where], ...question)));
  return GRANTED.filter((_, index) => !answers[index]);
}
const writes = () => [hub, member].flatMap((cluster) => cluster.auditedWrites());
const atRest = () =>
  eventually(async () => {
    const before = writes().length;
    await sleep(2000);
    expect(writes().slice(before)).toEqual([]);
  }, 60_000);

beforeAll(async () => {
  plane = await ControlPlane.start();
  [hub, member] = (await Promise.all(['upgraded', 'member'].map((name) => plane.addCluster(name)))).map(
    ({ cluster }) => cluster,
  );
  const [port, ca] = [await freePort(), atob(certificates.data['ca.crt'])];
  const { both: token } = await installOnHub(hub, port, ca);
  await hub.kubectl(['delete', 'mutatingwebhookconfiguration,validatingwebhookconfiguration', 'rolegate']);

  const objects = written('hub');
  const memberToken = await installOnMember(member);
  const kubeconfig = btoa(member.kubeconfig({ token: memberToken }));
  for (const { kind, data } of objects) if (kind === 'Secret') data.kubeconfig = kubeconfig;
  const server = objects.find(({ kind }) => kind === 'Cluster').metadata.annotations['rolegate.dev/api-server-id'];
  const identity = (await read(member, o.namespace('kube-system'))).metadata.uid;
  await replay(hub, [...objects, certificates], new Map([[server, identity]]));
  await replay(member, written('member'));
  edge = await FaultProxy.start([member.address.port]);
  edge.set('refuse');
  await storeSecondRelease(memberToken, identity);
  await installOnHub(hub, port, ca);
  await applyValues(hub, { fleet: { inventories } });
  await eventually(async () => expect(await missingAccess()).toEqual([]));

  const config = plane.write('rolegate.kubeconfig', hub.kubeconfig({ token, namespace: 'rolegate-system' }));
  const serving = [`--port=${port}`, '--cert-secret=rolegate-certificates', '--cert-hosts=127.0.0.1'];
  const fleetConfig = `--fleet-config=${plane.write('fleet.json', JSON.stringify({ inventories }))}`;
  start = async () => {
    await rolegate?.stop('SIGTERM');
    // The objects were created a moment ago, but stand for old ones, which no grace protects.
    const args = ['serve', '--reconcile', `--kubeconfig=${config}`, '--restore-grace=0s', ...serving, ...QUICK];
    rolegate = await Rolegate.start([...args, fleetConfig], scratchFolder());
  };
});
afterAll(() => Promise.all([rolegate?.stop(), plane.stop(), edge?.close()]));

it('nobody loses access for a moment, nothing is deleted, and the certificates stay', async () => {
  const gaps = [];
  let isDone = false;
  const watching = (async () => {
    while (!isDone) gaps.push(...(await missingAccess()));
  })();
  try {
    await start();
    const areReady = (...which) =>
      eventually(() => hub.kubectl(['wait', '--for=condition=Ready', ...which, '--timeout=60s']));
    await areReady('organizations,projects', '--all');
    const namespaced = 'teams,teamroles,clusters,teamrolebindings,accesspolicies,accessrequests';
    await areReady(namespaced, '-A', '--field-selector=metadata.namespace!=umbrella');
    await atRest();
  } finally {
    isDone = true;
    await watching;
  }
  expect(gaps).toEqual([]);
  expect(writes().filter(({ verb }) => verb === 'delete')).toEqual([]);
  expect((await read(hub, certificates)).data).toEqual(certificates.data);
  await expect(create(hub, o.binding('bad', { namespaces: ['Bad'] }))).rejects.toMatchObject({ status: 422 });
  expect((await read(hub, o.legacyBinding('nodes'))).spec).toMatchObject({
    roleRef: 'node-maintainer',
    teamRef: 'red',
  });

  const before = writes().length;
  await start().then(atRest);
  expect(writes().slice(before)).toEqual([]);
});

it("the rules that an aggregate had collected from another organization's role go", async () => {
  const aggregate = written('member').find(({ metadata }) => metadata.name === 'greenhouse:cluster-developer');
  expect(aggregate.rules.flatMap(({ resources }) => resources)).toContain('*');
  await loses(member, 'idp-red', 'get secrets -n shop');
});

it("the defaults are still the Organization's", async () => {
  const role = o.teamRole('namespace-creator');
  const { spec } = await read(hub, role);
  await patch(hub, role, { spec: role.spec });
  await eventually(async () => expect((await read(hub, role)).spec).toEqual(spec));
});

it('revocations that were pending stay so, and are completed when the member answers', async () => {
  const formerHolders = ['user:leaver', 'idp-white'];
  expect(readyCondition(await read(hub, umbrella.binding('deleted'))).message).toMatch(/^Revocation is not complete/);
  for (const subject of formerHolders) await gains(member, subject, 'list endpoints');
  edge.set('none');
  for (const subject of formerHolders) await loses(member, subject, 'list endpoints');
  await gone(hub, umbrella.binding('deleted'));
  expect(await missingAccess()).toEqual([]);
});

it("an active request ends, a pattern follows the labels, and an inventory's Cluster leaves with its entry", async () => {
  await create(hub, initech.decision('end-incident', 'incident', 'end'));
  await loses(member, 'user:requester', 'list services');
  await eventually(async () =>
    expect(readyCondition(await read(hub, initech.request('incident'))).reason).toBe('Revoked'),
  );
  await patch(member, o.namespace('store-2'), { metadata: { labels: { team: 'amber' } } });
  await gains(member, 'idp-amber', 'list services -n store-2');
  await hub.kubectl(['delete', 'secret', 'cluster-prod', '-n', 'argocd', '--timeout=60s']);
  await gone(hub, initech.cluster('prod-eu'));
  expect(await managedOn(member, 'initech')).toEqual([]);
});

it('every kind of revocation works on the old objects', async () => {
  await patch(hub, o.binding('readers'), { spec: { usernames: [] } });
  await loses(member, 'user:ci-bot');
  await patch(hub, o.binding('developers'), { metadata: o.expiresAt(Date.now() + 2000) });
  await loses(member, 'idp-red', 'patch deployments -n shop');
  const sources = [
    o.binding('nodes'),
    o.team('blue'),
    o.objectsIn('globex').cluster('prod-1'),
    o.project('dev', []),
    o.organization('acme'),
    o.organization('initech'),
    umbrella.binding('narrowed'),
  ];
  await remove(hub, ...sources);
  for (const source of sources) await gone(hub, source);
  await eventually(async () => expect(await missingAccess()).toEqual(GRANTED));
  await remove(hub, o.cluster('prod-1'));
  await gone(hub, o.cluster('prod-1'));
  expect([...(await managedOn(member, 'acme')), ...(await managedOn(member, 'globex'))]).toEqual([]);
});
