import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { markOf } from '../../src/domain/rbac/managed.js';
import * as o from '../support/objects.js';
import {
  atRest,
  can,
  create,
  eventually,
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

// Ways to more access on the hub that RBAC alone leaves open.
let server;
const restart = async (...args) => {
  await server?.stop('SIGTERM');
  server = await startServer('--reconcile', ...QUICK, ...args);
};
beforeAll(() => restart());
afterAll(() => server.stop('SIGTERM'));

async function tenant() {
  const name = unique('org');
  await create(hub, o.namespace(name, { 'greenhouse.sap/organization': name }));
  return { name, ...o.objectsIn(name) };
}

it("under --require-organization-group, another organization's team of the same name gets no token", async () => {
  const { name, team } = await tenant();
  const mint = (...groups) =>
    hub.tryKubectl([
      'create',
      'token',
      'blue-sa',
      '-n',
      name,
      '--as=someone',
      ...groups.map((group) => `--as-group=${group}`),
    ]);
  const stranger = () => mint('support-group:blue', 'organization:elsewhere');
  await create(hub, team('blue', 'idp-blue', o.SUPPORT_GROUP));
  await eventually(async () => expect(await stranger()).toMatchObject({ status: 0 }));

  await restart('--require-organization-group');
  await eventually(async () =>
    expect((await stranger()).stderr).toContain(`only together with the group organization:${name}`),
  );
  expect(await mint('support-group:blue', `organization:${name}`)).toMatchObject({ status: 0 });
  expect(await mint('support-group:blue', 'system:masters')).toMatchObject({ status: 0 });
  await restart();
});

it('a token Secret in a Project needs the right to request that token', async () => {
  const name = unique('p');
  const namespace = `garden-${name}`;
  const bot = { kind: 'ServiceAccount', namespace, name: 'bot', role: 'uam' };
  const project = o.project(name, [o.member('boss', 'owner'), o.member('deputy', 'admin'), bot]);
  await create(hub, project);
  await gains(hub, 'user:deputy', `create secrets -n ${namespace}`);
  await gains(hub, 'user:boss', `create serviceaccounts --subresource=token -n ${namespace}`);
  for (const account of ['bot', 'harmless']) await hub.kubectl(['create', 'serviceaccount', account, '-n', namespace]);
  const secret = (account, type = 'kubernetes.io/service-account-token') => ({
    apiVersion: 'v1',
    kind: 'Secret',
    type,
    metadata: {
      name: type === 'Opaque' ? 'plain' : 'token',
      namespace,
      annotations: { 'kubernetes.io/service-account.name': account },
    },
  });
  const apply = (user, object) => hub.tryKubectl(['apply', '-f', '-', `--as=${user}`], JSON.stringify(object));
  const refused = { status: 1, stderr: expect.stringContaining('ServiceAccount "bot" needs the permission "create"') };

  expect(await apply('deputy', secret('bot'))).toMatchObject(refused);
  expect(await apply('deputy', secret('bot', 'Opaque'))).toMatchObject({ status: 0 });
  expect(await apply('boss', secret('harmless'))).toMatchObject({ status: 0 });
  await eventually(async () => expect((await read(hub, secret('harmless'))).data?.token).toBeDefined());
  expect(await apply('deputy', secret('bot'))).toMatchObject(refused);
  await remove(hub, project);
  await gone(hub, project);
});

describe('marks that a user can write prove nothing', () => {
  /** Writes our labels under our field manager, as the owner of the object can. */
  const forge = (object, controller, name = '') => {
    const organization = object.metadata.namespace;
    const labels = markOf({ controller, organization, name });
    const fieldManager = `rolegate/${controller}/${organization}/${name}`;
    return hub.client.patch(TYPES[object.kind], object, { metadata: { labels } }, { fieldManager });
  };

  it("a narrow TeamRole or a Team with a default's name is neither changed nor pruned", async () => {
    const { name, teamRole, team } = await tenant();
    const objects = [
      teamRole('cluster-viewer'),
      teamRole('bystander'),
      team(`${name}-admin`, 'idp-few'),
      team('other'),
    ];
    const organization = o.organization(name, { mappedOrgAdminIdPGroup: 'idp-admins' });
    const specs = () => Promise.all(objects.map(async (object) => (await read(hub, object))?.spec));
    await create(hub, ...objects);
    await create(hub, organization);
    expect((await reaches(organization, 'RBACReconcileFailed')).message).toContain('cluster-viewer belongs to someone');
    for (const object of objects) await forge(object, 'organization');
    for (const event of [() => {}, restart, () => remove(hub, organization).then(() => gone(hub, organization))]) {
      await event();
      await atRest();
      expect(await specs()).toEqual(objects.map(({ spec }) => spec));
    }
  });

  it("a ServiceAccount with a Team's name is not handed to that Team, and not pruned", async () => {
    const { name, team } = await tenant();
    const account = { apiVersion: 'v1', kind: 'ServiceAccount', metadata: { name: 'blue-sa', namespace: name } };
    await create(hub, account);
    await forge(account, 'team', 'blue');
    await create(hub, team('blue', 'idp-blue', o.SUPPORT_GROUP));
    await reaches(team('blue'), 'RBACReconcileFailed');
    expect(await can(hub, 'support-group:blue', `create serviceaccounts/blue-sa --subresource=token -n ${name}`)).toBe(
      false,
    );
    await remove(hub, team('blue'));
    await atRest();
    expect(await read(hub, account)).toBeDefined();
  });

  it('the real defaults are still restored after their labels are stripped', async () => {
    const { name, teamRole } = await tenant();
    await create(hub, o.organization(name));
    await reaches(o.organization(name), 'Reconciled');
    const { spec } = await read(hub, teamRole('node-maintainer'));
    await restart();
    await patch(hub, teamRole('node-maintainer'), { metadata: { labels: null }, spec: { rules: [o.POD_READ] } });
    await eventually(async () => expect((await read(hub, teamRole('node-maintainer'))).spec).toEqual(spec));
    await hub.kubectl(['delete', 'organization', name]);
  });
});
