import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import * as o from '../support/objects.js';
import {
  can,
  create,
  eventually,
  gains,
  gone,
  hub,
  loses,
  patch,
  QUICK,
  rbac,
  reaches,
  read,
  remove,
  startServer,
  unique,
} from './fleet.js';

let server;
beforeAll(async () => {
  server = await startServer('--reconcile', ...QUICK);
});
afterAll(() => server.stop('SIGTERM'));

const labelsOf = async (namespace) => Object.keys((await read(hub, o.namespace(namespace))).metadata.labels).sort();
const NAME_LABEL = 'kubernetes.io/metadata.name';

describe('an Organization', () => {
  it('gets its namespace, six roles and its RBAC, and on deletion leaves the namespace', async () => {
    const name = unique('org');
    const organization = o.organization(name, { mappedOrgAdminIdPGroup: 'idp-admins' });
    const { teamRole, binding } = o.objectsIn(name);
    const roles = async () =>
      (await hub.client.list(TYPES.TeamRole, { namespace: name })).map(({ metadata }) => metadata.name);
    await create(hub, organization);
    await reaches(organization, 'Reconciled');
    expect(await roles()).toEqual([
      'application-developer',
      'cluster-admin',
      'cluster-developer',
      'cluster-viewer',
      'namespace-creator',
      'node-maintainer',
    ]);
    await gains(hub, `organization:${name}`, `list teamrolebindings -n ${name}`);
    for (const admins of ['idp-admins', `role:${name}:admin`]) await gains(hub, admins, `create secrets -n ${name}`);
    for (const question of ['create teams', 'get secrets'])
      expect(await can(hub, `organization:${name}`, `${question} -n ${name}`)).toBe(false);

    const { spec } = await read(hub, teamRole('node-maintainer'));
    await patch(hub, teamRole('node-maintainer'), { spec: { labels: { a: 'b' }, rules: [o.POD_READ] } });
    await eventually(async () => expect((await read(hub, teamRole('node-maintainer'))).spec).toEqual(spec));

    await create(hub, binding('b', { teamRoleRef: 'cluster-viewer' }));
    await reaches(binding('b'), 'TeamNotFound');
    await remove(hub, organization);
    await gone(hub, organization);
    await loses(hub, 'idp-admins', `create secrets -n ${name}`);
    expect([await labelsOf(name), await roles()]).toEqual([
      [NAME_LABEL, 'rolegate.dev/released-by-organization'],
      ['cluster-viewer'],
    ]);
  });

  it('takes an existing namespace only when it is handed over', async () => {
    const name = unique('org');
    await create(hub, o.namespace(name));
    const [{ metadata }] = await create(hub, o.organization(name));
    await reaches(o.organization(name), 'NamespaceNotOwned');
    expect(await can(hub, `role:${name}:admin`, `get secrets -n ${name}`)).toBe(false);
    await patch(hub, o.namespace(name), {
      metadata: {
        ownerReferences: [{ apiVersion: 'greenhouse.sap/v1alpha1', kind: 'Organization', name, uid: metadata.uid }],
      },
    });
    await gains(hub, `role:${name}:admin`, `get secrets -n ${name}`);
    await remove(hub, o.organization(name));
    await gone(hub, o.organization(name));
    expect((await read(hub, o.namespace(name))).metadata).not.toHaveProperty('ownerReferences');
  });
});

describe('a support group', () => {
  const name = unique('org');
  const { team } = o.objectsIn(name);
  const account = (team) => ({
    apiVersion: 'v1',
    kind: 'ServiceAccount',
    metadata: { name: `${team}-sa`, namespace: name },
  });
  const token = (team) => `create serviceaccounts/${team}-sa --subresource=token -n ${name}`;
  beforeAll(() => create(hub, o.namespace(name)));

  it.each([
    ['label', (object) => patch(hub, object, { metadata: { labels: null } })],
    ['team', (object) => remove(hub, object)],
  ])('has a ServiceAccount and its tokens until the %s goes', async (which, end) => {
    await create(hub, team(which, 'g', o.SUPPORT_GROUP));
    await gains(hub, `support-group:${which}`, token(which));
    expect((await read(hub, account(which))).metadata.labels).toMatchObject(o.ownedBy(which).labels);
    await end(team(which));
    await Promise.all([loses(hub, `support-group:${which}`, token(which)), gone(hub, account(which))]);
  });

  it("gets no tokens of someone else's ServiceAccount of that name", async () => {
    await create(hub, account('taken'));
    await create(hub, team('taken', 'g', o.SUPPORT_GROUP));
    await reaches(team('taken'), 'RBACReconcileFailed');
    expect(await can(hub, 'support-group:taken', token('taken'))).toBe(false);
  });
});

describe('a Project', () => {
  it('grants each role what it stands for, and on deletion leaves the namespace', async () => {
    const name = unique('p');
    const roles = ['owner', 'admin', 'viewer', 'uam', 'serviceaccountmanager'];
    const project = o.project(
      name,
      roles.map((role) => o.member(role, role)),
    );
    await create(hub, project);
    expect((await reaches(project, 'Reconciled')).status).toMatchObject({ phase: 'Ready', observedGeneration: 1 });
    await gains(hub, 'user:admin', `get secrets -n garden-${name}`);
    const holders = async (question) =>
      (await Promise.all(roles.map(async (role) => ((await can(hub, `user:${role}`, question)) ? [role] : [])))).flat();
    expect(await holders(`get secrets -n garden-${name}`)).toEqual(['owner', 'admin']);
    expect(await holders(`get configmaps -n garden-${name}`)).toEqual(['owner', 'admin', 'viewer']);
    expect(await holders(`create serviceaccounts -n garden-${name}`)).toEqual(['owner', 'serviceaccountmanager']);
    expect(await holders(`manage-members projects/${name}`)).toEqual(['owner', 'uam']);
    expect(await holders(`delete projects/${name}`)).toEqual(['owner', 'admin']);
    expect(await holders(`get namespaces/garden-${name}`)).toEqual(['owner', 'admin', 'viewer']);
    expect(await holders('get projects/another')).toEqual([]);

    await remove(hub, project);
    await gone(hub, project);
    await loses(hub, 'user:owner', `get secrets -n garden-${name}`);
    expect(
      await hub.kubectl([
        'get',
        'clusterroles,clusterrolebindings,rolebindings',
        '-A',
        '-o',
        'name',
        '-l',
        `rolegate.dev/owner=${name}`,
      ]),
    ).toBe('');
    expect(await labelsOf(`garden-${name}`)).toEqual([NAME_LABEL, 'rolegate.dev/released-by-project']);
  });

  it("dev and dev1 share an extension role, which grants what it aggregates, and touch none of each other's objects", async () => {
    const labels = { 'rbac.gardener.cloud/aggregate-to-extension-role': 'pods' };
    const [dev, dev1] = ['dev', 'dev1'].map((name) =>
      o.project(name, [o.member('boss', 'owner'), o.member(name, 'viewer', ['extension:pods'])]),
    );
    await create(hub, rbac('ClusterRole', 'pod-extension', { rules: [o.POD_READ] }, { labels }), dev, dev1);
    await Promise.all([
      gains(hub, 'user:dev', 'list pods -n garden-dev'),
      gains(hub, 'user:dev1', 'list pods -n garden-dev1'),
    ]);
    expect(await can(hub, 'user:dev', 'list pods -n garden-dev1')).toBe(false);
    const objectsOfDev1 = () =>
      hub.kubectl([
        'get',
        'clusterroles,clusterrolebindings,rolebindings',
        '-A',
        '-o',
        'json',
        '-l',
        'rolegate.dev/owner=dev1',
      ]);
    const before = await objectsOfDev1();

    await patch(hub, dev, { spec: { members: [o.member('boss', 'owner')] } });
    await Promise.all([
      loses(hub, 'user:dev', 'list pods -n garden-dev'),
      gone(hub, rbac('ClusterRole', 'gardener.cloud:extension:project:dev:pods')),
    ]);
    await remove(hub, dev);
    await gone(hub, dev);
    expect(await objectsOfDev1()).toBe(before);
    await remove(hub, dev1);
    await gone(hub, dev1);
  });

  it("grants nothing in a namespace that is not its own, such as another project's", async () => {
    const [first, second] = [unique('p'), unique('p')];
    await create(hub, o.project(first, [o.member('first', 'owner')]));
    await reaches(o.project(first, []), 'Reconciled');
    const intruder = o.project(second, [o.member('second', 'owner')], { namespace: `garden-${first}` });
    await create(hub, intruder);
    expect((await reaches(intruder, 'NamespaceNotOwned')).status.phase).toBe('Failed');
    expect(await can(hub, 'user:second', `get secrets -n garden-${first}`)).toBe(false);
    await remove(hub, intruder);
    await gone(hub, intruder);
    expect(await labelsOf(`garden-${first}`)).toContain('project.gardener.cloud/name');
    await hub.kubectl(['delete', 'project', first]);
  });
});
