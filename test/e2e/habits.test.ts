import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { ControlPlane } from '../../tools/control-plane/control-plane.js';
import { installOnHub, installOnMember, kubeconfigSecret } from '../../tools/control-plane/install.js';
import { freePort, scratchFolder } from '../../tools/control-plane/processes.js';
import { Rolegate } from '../../tools/control-plane/rolegate.js';
import * as o from '../support/objects.js';
import { can, create, eventually, gains, gone, loses, patch, QUICK, rbac, read, remove } from './fleet.js';

// What people do with kubectl. These tests remove webhooks and change CRDs, so their hub is their own.
// It is its own member too.
let hub, server, start;
const send = (verb, object, ...args) => hub.tryKubectl([verb, '-f', '-', ...args], JSON.stringify(object));
const sent = async (...args) => {
  const result = await send(...args);
  expect(result.status, result.stderr).toBe(0);
  return result;
};
const isReady = (object) => sent('wait', object, '--for=condition=Ready', '--timeout=60s');
const reasonOf = async (object) => (await read(hub, object)).status?.conditions?.[0].reason;
const grant = (name, rules) =>
  create(
    hub,
    rbac('ClusterRole', name, { rules }),
    rbac('ClusterRoleBinding', name, {
      roleRef: { apiGroup: 'rbac.authorization.k8s.io', kind: 'ClusterRole', name },
      subjects: [o.member(name)],
    }),
  );
const MAY_CREATE = {
  apiGroups: ['core.gardener.cloud', 'greenhouse.sap'],
  resources: ['projects', 'organizations'],
  verbs: ['create'],
};

const acme = o.organization('acme', { mappedOrgAdminIdPGroup: 'idp-admins' });
const binding = o.binding('admins', { teamRefs: ['acme-admin'] });
const everyKind = [acme, o.team('blue'), o.teamRole('pod-read'), o.cluster('self'), binding, o.project('ready', [])];

beforeAll(async () => {
  const [plane, port] = [await ControlPlane.start(), await freePort()];
  hub = (await plane.addCluster('habits')).cluster;
  const { both: token } = await installOnHub(hub, port, plane.ca);
  const kubeconfig = plane.write('rolegate.kubeconfig', hub.kubeconfig({ token, namespace: 'rolegate-system' }));
  const args = [
    'serve',
    '--reconcile',
    `--kubeconfig=${kubeconfig}`,
    `--port=${port}`,
    `--cert-dir=${plane.folder}`,
    ...QUICK,
  ];
  start = async () => {
    await server?.stop('SIGTERM');
    server = await Rolegate.start(args, scratchFolder());
  };
  await start();
  await grant('creator', [MAY_CREATE]);
  await grant('patcher', [MAY_CREATE, { apiGroups: [''], resources: ['namespaces'], verbs: ['patch'] }]);
  await sent('apply', acme);
  await isReady(acme);
  await create(hub, kubeconfigSecret('acme', 'self', hub.kubeconfig({ token: await installOnMember(hub) })));
  await hub.apply(everyKind);
});
afterAll(() => server.stop('SIGTERM'));

it('kubectl wait works on every kind with a status, after apply and after replace', async () => {
  for (const verb of ['apply', 'replace']) {
    for (const object of everyKind) {
      await sent(verb, object);
      await isReady(object);
      const { status, metadata } = await read(hub, object);
      expect(status.observedGeneration, object.kind).toBe(metadata.generation);
    }
  }
  await isReady(o.legacyBinding('admins'));
});

describe("an Organization's admin Team", () => {
  it('grants through a binding, and follows the admin group', async () => {
    await gains(hub, 'idp-admins');
    await patch(hub, acme, { spec: { mappedOrgAdminIdPGroup: 'idp-others' } });
    await loses(hub, 'idp-admins');
    await gains(hub, 'idp-others');
  });

  it.each([[[]], [['--server-side', '--force-conflicts']]])(
    'gives way to a manifest that is applied with %j',
    async (args) => {
      const organization = o.organization(`own${args.length}`, { mappedOrgAdminIdPGroup: 'idp-admins' });
      const team = o.objectsIn(organization.metadata.name).team(`own${args.length}-admin`, 'idp-own');
      await sent('apply', organization);
      await isReady(organization);
      await sent('apply', team, ...args);
      await patch(hub, organization, { spec: { mappedOrgAdminIdPGroup: 'idp-others' } });
      await isReady(organization);
      await sent('delete', organization);
      expect((await read(hub, team)).spec.mappedIdPGroup).toBe('idp-own');
    },
  );
});

it('a Namespace that comes with its Organization draws a warning that names the label', async () => {
  const organization = o.organization('with-namespace');
  const { stderr } = await sent('apply', {
    apiVersion: 'v1',
    kind: 'List',
    items: [o.namespace('with-namespace'), organization],
  });
  await hub.kubectl(['label', 'namespace', 'with-namespace', /labelled (\S+)/.exec(stderr)[1]]);
  await isReady(organization);
});

describe("a Project's owner", () => {
  it('is its creator, who can read it and replace it with the same file', async () => {
    const project = o.project('shop.eu', []);
    await sent('create', project, '--as=creator');
    await gains(hub, 'user:creator', 'get projects.core.gardener.cloud/shop.eu');
    await sent('replace', project, '--as=creator');
    await isReady(project);
    expect((await read(hub, project)).spec.owner.name).toBe('creator');
  });

  it('changes with spec.owner, for those who may manage members, and cannot be removed', async () => {
    const project = o.project('handover', [o.member('a', 'admin', ['owner']), o.member('b', 'admin')], {
      owner: o.member('a'),
    });
    const manages = (user) => [hub, `user:${user}`, 'manage-members projects.core.gardener.cloud/handover'];
    const handOver = (user) =>
      send('patch', project, '--type=merge', '-p', '{"spec": {"owner": {"name": "b"}}}', `--as=${user}`);
    await sent('apply', project);
    await isReady(project);
    await sent('replace', project);
    expect((await handOver('b')).stderr).toContain('manage-members');
    expect((await handOver('a')).status).toBe(0);
    await gains(...manages('b'));
    await loses(...manages('a'));
    expect((await send('replace', o.project('handover', []))).stderr).toContain('cannot lose its owner');
  });
});

const SUCCESSIONS = [
  ['Project', (name) => o.project(name, [o.member('heir', 'owner')]), (name) => `garden-${name}`, 'user:heir'],
  ['Organization', (name) => o.organization(name, { mappedOrgAdminIdPGroup: 'heirs' }), (name) => name, 'heirs'],
];

async function expectGuardedSuccession(name, make, namespaceOf, heir, refuser) {
  const readsSecrets = [hub, heir, `get secrets -n ${namespaceOf(name)}`];
  await sent('create', make(name), '--as=creator');
  await isReady(make(name));
  await sent('delete', make(name));
  expect((await send('create', make(name), '--as=creator')).stderr).toMatch(
    new RegExp(`${refuser}.*"patch" on namespaces`),
  );
  await loses(...readsSecrets);
  await sent('create', make(name), '--as=patcher');
  await gains(...readsSecrets);
  await sent('replace', make(name), '--force');
  await isReady(make(name));
}

it.each(SUCCESSIONS)('a successor of a %s takes its namespace back, if its creator may patch that', (_kind, ...rest) =>
  expectGuardedSuccession('again', ...rest, 'denied'),
);

describe('on CRDs of another installation', () => {
  async function pruneFrom(type, prune) {
    const crd = await hub.client.get(TYPES.CustomResourceDefinition, `${type.plural}.${type.group}`);
    const versions = structuredClone(crd.spec.versions);
    for (const { schema } of versions) prune(schema.openAPIV3Schema.properties);
    const setVersions = (to) =>
      hub.client.patch(
        TYPES.CustomResourceDefinition,
        { metadata: { name: crd.metadata.name } },
        { spec: { versions: to } },
      );
    await setVersions(versions);
    return () => setVersions(crd.spec.versions);
  }

  it('nothing is written at rest where the standard status is pruned, and it comes once the CRD has it', async () => {
    const kinds = ['TeamRoleBinding', 'TeamRole', 'Team', 'Cluster', 'Organization'];
    const restores = await Promise.all(
      kinds.map((kind) =>
        pruneFrom(TYPES[kind], ({ status }) => {
          delete status['x-kubernetes-preserve-unknown-fields'];
          delete status.properties.conditions;
          delete status.properties.observedGeneration;
          delete status.default;
        }),
      ),
    );
    const late = o.binding('late');
    await eventually(async () =>
      expect(await hub.kubectl(['explain', 'organizations.status'])).not.toMatch(/^ {2}conditions/m),
    );
    await start();
    await create(hub, late);
    await sent('wait', late, '--for=jsonpath={.status.statusConditions.conditions[0].status}=True', '--timeout=60s');
    await eventually(async () => {
      const before = hub.auditedWrites().length;
      await start();
      await eventually(async () => expect(await server.metric('rolegate_cluster_reachable')).toBe(1));
      await sleep(2000);
      expect(hub.auditedWrites().slice(before)).toEqual([]);
    }, 60_000);
    expect((await read(hub, late)).status.conditions).toBeUndefined();
    for (const restore of restores) await restore();
    await isReady(late);
  });

  it('a TeamRole whose clusterRoleRef the CRD drops grants nothing, and says why', async () => {
    const restore = await pruneFrom(TYPES.TeamRole, ({ spec }) => delete spec.properties.clusterRoleRef);
    const role = o.teamRole('dropped', { clusterRoleRef: 'cluster-admin' });
    const bound = o.binding('dropped', { teamRoleRef: 'dropped', teamRefs: [], usernames: ['hopeful'] });
    await eventually(async () =>
      expect((await sent('apply', role, '--validate=false', '--dry-run=server')).stderr).toContain('upgrade the CRD'),
    );
    await sent('apply', role, '--validate=false');
    await create(hub, bound);
    for (const object of [role, bound]) await isReady(object);
    expect((await read(hub, role)).status.conditions[0].message).toMatch(/grants nothing.*CRD is too old/);
    expect(await can(hub, 'user:hopeful')).toBe(false);
    await sent('delete', bound);
    await restore();
  });

  it('teamRef is not moved into a teamRefs that the CRD lacks', async () => {
    await remove(hub, binding, o.binding('late'));
    await gone(hub, o.binding('late'));
    const restore = await pruneFrom(TYPES.TeamRoleBinding, ({ spec }) => delete spec.properties.teamRefs);
    await eventually(async () =>
      expect(await server.health('/readyz')).toEqual({
        status: 200,
        text: expect.stringContaining('has no spec.teamRefs'),
      }),
    );
    const old = o.binding('old', { teamRefs: undefined, teamRef: 'blue' });
    await create(hub, old, o.legacyBinding('older'));
    await sent('label', old, 'reviewed=yes');
    for (const name of ['old', 'older']) expect((await read(hub, o.binding(name))).spec.teamRef).toBe('blue');
    await gains(hub, 'idp-blue');
    await eventually(() => expect(server.log).toContain('has no spec.teamRefs'));
    await restore();
  });
});

describe('a successor', () => {
  it.each(SUCCESSIONS)('of a %s is asked the same while the webhooks are removed', async (_kind, ...rest) => {
    await hub.kubectl([
      'delete',
      'mutatingwebhookconfiguration,validatingwebhookconfiguration',
      'rolegate',
      '--ignore-not-found',
    ]);
    await expectGuardedSuccession('recovered', ...rest, 'ValidatingAdmissionPolicy');
  });

  it('cannot get there by changing its namespace afterwards', async () => {
    const project = o.project('sly', [o.member('creator', 'owner')]);
    await sent('create', project);
    await isReady(project);
    await sent('delete', project);
    await sent('create', { ...project, spec: { ...project.spec, namespace: 'garden-elsewhere' } }, '--as=creator');
    await isReady(project);
    for (const namespace of ['garden-sly', null])
      expect(
        (await send('patch', project, '--type=merge', '-p', JSON.stringify({ spec: { namespace } }), '--as=creator'))
          .stderr,
      ).toContain('"patch" on namespaces');
  });

  it('gets nothing if nothing was there to ask', async () => {
    const project = o.project('recovered', [o.member('creator', 'owner')]);
    await sent('delete', project);
    await hub.kubectl(['delete', 'validatingadmissionpolicybindings', '--all']);
    await eventually(() => sent('create', project, '--as=creator'));
    await eventually(async () => expect(await reasonOf(project)).toBe('NamespaceNotOwned'));
    expect(await can(hub, 'user:creator', 'get secrets -n garden-recovered')).toBe(false);
  });
});
