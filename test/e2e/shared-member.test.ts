import { describe, expect, it, onTestFinished } from 'vitest';
import * as o from '../support/objects.js';
import {
  atRest,
  can,
  create,
  gains,
  gone,
  hub,
  loses,
  managedOn,
  memberWritesDuring,
  one,
  rbac,
  reaches,
  remove,
  unique,
  useTenant,
} from './fleet.js';

const t = useTenant();
const NODE_READ = { rules: [{ ...o.POD_READ, resources: ['nodes'] }] };
const namesOf = async ({ name }) => (await managedOn(one, name)).map(({ metadata }) => metadata.name).sort();
const answers = () =>
  Promise.all(
    ['idp-blue', 'their-blue'].flatMap((group) =>
      ['list pods', 'list nodes'].map((question) => can(one, group, question)),
    ),
  );

describe('two organizations on one member', () => {
  it("an aggregate collects the cluster's own roles, and none of the other's", async () => {
    const them = await t.addNeighbour();
    const organizations = [t, them].map(({ name }) => o.organization(name));
    await create(hub, ...organizations);
    await t.grant(
      t.binding('developers', { teamRoleRef: 'cluster-developer' }),
      them.binding('viewers', { teamRoleRef: 'cluster-viewer', namespaces: ['default'] }),
    );
    await gains(one, 'their-blue', 'get secrets -n default');
    const labels = { 'greenhouse.sap/aggregate-to-developer': 'true' };
    const part = rbac('ClusterRole', unique('part'), NODE_READ, { labels });
    onTestFinished(() => remove(one, part));
    await create(one, part);
    await gains(one, 'idp-blue', 'list nodes');
    expect(await can(one, 'idp-blue', 'get secrets -n kube-system')).toBe(false);
    await remove(hub, ...organizations);
    for (const organization of organizations) await gone(hub, organization);
  });

  it('with a role and a binding of the same name, each has its own rules, and outlives the other', async () => {
    const them = await t.addNeighbour();
    await t.grant(t.binding('b'));
    await create(hub, them.teamRole('pod-read', NODE_READ));
    await t.grant(them.binding('b'));
    await gains(one, 'their-blue', 'list nodes');
    expect(await answers()).toEqual([true, false, false, true]);
    expect([await namesOf(t), await namesOf(them)]).toEqual([
      ['greenhouse:b', 'greenhouse:pod-read'],
      [`greenhouse:${them.name}:b`, `greenhouse:${them.name}:pod-read`],
    ]);

    await remove(hub, t.binding('b'));
    await gone(hub, t.binding('b'));
    await loses(one, 'idp-blue');
    expect(await memberWritesDuring(() => t.restart().then(atRest))).toEqual([]);
    expect(await answers()).toEqual([false, false, false, true]);
  });

  it("where both had Greenhouse's one ClusterRole, the later one's new objects come before its old one goes", async () => {
    const them = await t.addNeighbour();
    const labels = { 'greenhouse.sap/role': 'pod-read' };
    const greenhouses = (name, group) =>
      rbac(
        'ClusterRoleBinding',
        `greenhouse:${name}`,
        {
          roleRef: { apiGroup: 'rbac.authorization.k8s.io', kind: 'ClusterRole', name: 'greenhouse:pod-read' },
          subjects: [o.member(group, undefined, undefined, 'Group')],
        },
        { labels: { ...labels, 'greenhouse.sap/rolebinding': name } },
      );
    const role = rbac('ClusterRole', 'greenhouse:pod-read', { rules: [o.POD_READ] }, { labels });
    await create(one, role, greenhouses('ours', 'idp-blue'), greenhouses('theirs', 'their-blue'));
    await t.grant(t.binding('ours'));
    await create(hub, them.teamRole('pod-read'));
    const writes = await memberWritesDuring(async () => {
      await t.grant(them.binding('theirs'));
      await atRest();
    });
    expect(writes.filter((write) => !write.startsWith('one patch'))).toEqual([
      `one create clusterroles greenhouse:${them.name}:pod-read`,
      `one create clusterrolebindings greenhouse:${them.name}:theirs`,
      'one delete clusterrolebindings greenhouse:theirs',
    ]);
    expect(await answers()).toEqual([true, false, true, false]);
    await reaches(t.binding('ours'), 'RBACReconciled');
  });
});
