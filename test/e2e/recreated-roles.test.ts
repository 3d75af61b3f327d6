import { expect, it, onTestFinished } from 'vitest';
import * as o from '../support/objects.js';
import {
  atRest,
  can,
  create,
  gains,
  gone,
  hub,
  managedOn,
  one,
  rbac,
  reaches,
  read,
  remove,
  unique,
  useTenant,
} from './fleet.js';

const t = useTenant();
const SECRET_READ = { ...o.POD_READ, resources: ['secrets'] };
const role = (name, fields = {}, metadata = {}) => rbac('ClusterRole', name, fields, metadata);

/** The write of Kubernetes' aggregation controller, as it arrives after the role was deleted. */
const recreate = (cluster, name, rules) =>
  cluster.apply([role(name, { rules })], '--server-side', '--field-manager=clusterrole-aggregation-controller');

it('a role that Kubernetes brings back is removed, on a member and on the hub, also when Rolegate was down', async () => {
  const cases = () =>
    [undefined, [SECRET_READ]].flatMap((rules) => [
      [one, `greenhouse:${unique('role')}`, rules],
      [one, `greenhouse:${t.name}:${unique('role')}`, rules],
      [hub, `gardener.cloud:extension:project:${unique('p')}:pods`, rules],
    ]);
  const [whileUp, whileDown] = [cases(), cases()];
  for (const each of whileUp) await recreate(...each);
  for (const [cluster, name] of whileUp) await gone(cluster, role(name));
  await t.kill();
  for (const each of whileDown) await recreate(...each);
  await t.restart();
  for (const [cluster, name] of whileDown) await gone(cluster, role(name));
});

it('it blocks no binding and lends it no rule, even where two organizations want its name', async () => {
  const them = await t.addNeighbour();
  await t.kill();
  await recreate(one, 'greenhouse:pod-read', [SECRET_READ]);
  await create(hub, them.teamRole('pod-read', { rules: [{ ...o.POD_READ, resources: ['nodes'] }] }));
  await create(hub, t.binding('b'), them.binding('b'));
  await t.restart();
  await Promise.all([t, them].map(({ binding }) => reaches(binding('b'), 'RBACReconciled')));
  await Promise.all([gains(one, 'idp-blue', 'list pods'), gains(one, 'their-blue', 'list nodes')]);
  const others = [
    ['idp-blue', 'list nodes'],
    ['idp-blue', 'list secrets'],
    ['their-blue', 'list pods'],
    ['their-blue', 'list secrets'],
  ];
  expect(await Promise.all(others.map((question) => can(one, ...question)))).toEqual([false, false, false, false]);
});

it("a role stays if someone set any field of it, or if its name is not this organization's", async () => {
  const theirs = [
    role(`greenhouse:${unique('role')}`, { rules: [SECRET_READ] }),
    role(`greenhouse:${unique('role')}`, {}, { labels: { team: 'platform' } }),
    role(`greenhouse:${unique('role')}`, {}, { annotations: { note: 'reserved' } }),
    role(`greenhouse:${unique('role')}`, {
      aggregationRule: { clusterRoleSelectors: [{ matchLabels: { no: 'role' } }] },
    }),
    role(`greenhouse:elsewhere:${unique('role')}`),
    role(unique('role')),
  ];
  const before = await create(one, ...theirs);
  onTestFinished(() => remove(one, ...theirs));
  await t.restart();
  await t.grant(t.binding('b'));
  await atRest();
  expect(await Promise.all(theirs.map((object) => read(one, object)))).toEqual(before);
});

it('an aggregated role and its parts can be bound and unbound together, again and again', async () => {
  await create(hub, o.organization(t.name));
  const bindings = ['cluster-developer', 'application-developer', 'cluster-viewer'].map((name) =>
    t.binding(name, { teamRoleRef: name }),
  );
  for (let round = 0; round < 8; round++) {
    await t.grant(...bindings);
    await gains(one, 'idp-blue', 'patch deployments');
    await remove(hub, ...bindings);
    for (const binding of bindings) await gone(hub, binding);
    await gone(one, role('greenhouse:cluster-developer'));
  }
  expect(await managedOn(one, t.name)).toEqual([]);
  await remove(hub, o.organization(t.name));
});
