import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { describeObject } from '../../src/domain/rbac/managed.js';
import { subjectKey } from '../../src/domain/rbac/subject.js';
import { stateOf } from '../../src/domain/review/apply.js';
import { fleetRbac } from '../../src/domain/review/fleet-rbac.js';
import { canonical } from '../../src/domain/values/json.js';
import * as o from '../support/objects.js';
import {
  atRest,
  can,
  create,
  eventually,
  gains,
  gone,
  hub,
  loses,
  managedOn,
  one,
  patch,
  rbac,
  reaches,
  read,
  remove,
  startReconciler,
  two,
  useTenant,
  writesDuring,
} from './fleet.js';

const t = useTenant();

const summaryOf = (objects) =>
  Object.fromEntries(
    objects.map((object) => [
      describeObject(object),
      canonical([object.metadata.labels, object.rules, object.roleRef, (object.subjects ?? []).map(subjectKey).sort()]),
    ]),
  );

/** Each member holds exactly what the pure planner makes of the hub. */
function converged() {
  return eventually(
    async () => {
      const stored = JSON.parse(
        await hub.kubectl(['get', 'teams,teamroles,teamrolebindings,clusters', '-n', t.name, '-o', 'json']),
      ).items;
      expect(stored.filter(({ metadata }) => metadata.deletionTimestamp)).toEqual([]);
      const desired = fleetRbac(stateOf(stored), Date.now());
      let count = 0;
      for (const member of [one, two]) {
        const objects = [...(desired.get(`${t.name}/${member.address.name}`)?.objects.values() ?? [])].map(
          ({ object }) => object,
        );
        expect(summaryOf(await managedOn(member, t.name))).toEqual(summaryOf(objects));
        count += objects.length;
      }
      return count;
    },
    60_000,
    500,
  );
}

it('killed in the middle of a change, and edited while down, it converges with no leftovers', async () => {
  const bindings = Array.from({ length: 60 }, (_, index) =>
    t.binding(`b${index}`, { namespaces: ['default', 'kube-public'] }),
  );
  t.proxies.two.delay = 300;
  await create(hub, ...bindings);
  await eventually(async () => expect((await managedOn(two, t.name)).length).toBeGreaterThan(1), 20_000, 10);
  await t.kill();
  expect((await managedOn(two, t.name)).length).toBeLessThan(121);
  t.proxies.two.delay = 0;

  await remove(hub, ...bindings.slice(0, 30));
  // Without its finalizer a binding vanishes, and only the marks on the cluster tell of it.
  await Promise.all(
    bindings.slice(0, 10).map((binding) => patch(hub, binding, { metadata: { finalizers: null } }).catch(() => {})),
  );
  await Promise.all(
    bindings.slice(30).map((binding) => patch(hub, binding, { spec: { teamRefs: ['red'], namespaces: ['default'] } })),
  );
  await remove(hub, t.cluster('one'));
  await t.restart();
  expect(await converged()).toBe(31);
  expect([await can(two, 'idp-blue'), await can(two, 'idp-red'), await can(one, 'idp-red')]).toEqual([
    false,
    true,
    false,
  ]);
});

it('of two replicas only one writes, when the leader is killed and when it is frozen past its lease', async () => {
  const leads = (replica) => eventually(async () => expect(await replica.metric('rolegate_leader')).toBe(1));
  const writes = (replica) => replica.metric('rolegate_writes_total');
  const second = await startReconciler();
  await create(hub, t.binding('b'));
  await reaches(t.binding('b'), 'RBACReconciled');
  expect([await writes(second), await second.metric('rolegate_leader')]).toEqual([0, 0]);

  await t.kill();
  await leads(second);
  await patch(hub, t.binding('b'), { spec: { teamRefs: ['red'] } });
  await loses(one, 'idp-blue');

  const third = await startReconciler();
  await atRest();
  const before = await writes(second);
  second.process.kill('SIGSTOP');
  await leads(third);
  // To the frozen replica's caches, this will look like drift that it must repair.
  await remove(hub, t.binding('b'));
  await gone(hub, t.binding('b'));
  await atRest();
  expect(await writesDuring(() => second.process.kill('SIGCONT') && sleep(3000))).toEqual([]);
  expect([await writes(second), await second.metric('rolegate_leader'), await can(one, 'idp-red')]).toEqual([
    before,
    0,
    false,
  ]);

  await third.stop('SIGTERM');
  expect(
    (await hub.client.get(TYPES.Lease, 'rolegate', { namespace: 'rolegate-system' })).spec.leaseTransitions,
  ).toBeGreaterThan(1);
  await leads(second);
  await second.stop('SIGTERM');
  expect(
    (await hub.client.get(TYPES.Lease, 'rolegate', { namespace: 'rolegate-system' })).spec.holderIdentity,
  ).toBeUndefined();
});

it('drift behind a silent connection is repaired', async () => {
  await create(hub, t.binding('b'));
  await reaches(t.binding('b'), 'RBACReconciled');
  t.proxies.one.silence();
  await patch(one, rbac('ClusterRoleBinding', 'greenhouse:b'), { subjects: [o.member('intruder')] });
  await gains(one, 'idp-blue');
});

it('a seeded random run of edits and faults ends with each cluster equal to the desired state', async () => {
  const pick = fc.constantFrom;
  const names = ['a', 'b', 'c', 'd', 'e', 'f'];
  const [name, member] = [pick(...names), pick(one, two)];
  const selector = pick({ clusterName: 'one' }, { clusterName: 'two' }, { labelSelector: o.PRODUCTION });
  const subjects = fc.record({
    teamRefs: fc.subarray(['blue', 'red']),
    usernames: fc.subarray(['x', 'y']),
    clusterSelector: selector,
  });
  const namespaces = fc.subarray(['default', 'kube-public']);
  const role = pick('pod-read', 'other');
  const step = (arbitraries, action) => fc.tuple(...arbitraries).map((values) => () => action(...values));
  const createBinding = step([name, subjects, namespaces, role], (name, spec, namespaces, teamRoleRef) =>
    create(hub, t.binding(name, { ...spec, namespaces, teamRoleRef })),
  );
  const steps = fc.oneof(
    { weight: 5, arbitrary: createBinding },
    {
      weight: 3,
      arbitrary: step([name, subjects], (name, spec) =>
        patch(hub, t.binding(name), {
          spec: { ...spec, clusterSelector: { clusterName: null, labelSelector: null, ...spec.clusterSelector } },
        }),
      ),
    },
    step([name, namespaces], (name, namespaces) => patch(hub, t.binding(name), { spec: { namespaces } })),
    step([name], (name) => remove(hub, t.binding(name))),
    step([pick('blue', 'red'), pick('g1', 'g2', '')], (team, group) => hub.apply([t.team(team, group)])),
    step([pick('red')], (team) => remove(hub, t.team(team))),
    step([role, pick(['get'], ['list'])], (role, verbs) =>
      hub.apply([t.teamRole(role, { rules: [{ ...o.POD_READ, verbs }] })]),
    ),
    step([member, pick('production', 'test')], ({ address }, environment) =>
      hub.apply([t.cluster(address.name, { environment })]),
    ),
    step([pick('two')], (cluster) => remove(hub, t.cluster(cluster))),
    step([member, name], (member, name) =>
      patch(member, rbac('ClusterRoleBinding', `greenhouse:${name}`), {
        metadata: { labels: null },
        subjects: [o.member('intruder')],
      }),
    ),
    step([member, role], (member, role) => remove(member, rbac('ClusterRole', `greenhouse:${role}`))),
    {
      weight: 2,
      arbitrary: step([member, pick('none', 'none', 'none', 'refuse', 'hang')], ({ address }, fault) =>
        t.proxies[address.name].set(fault),
      ),
    },
    step([member], ({ address }) => t.proxies[address.name].reset()),
  );
  // Long enough that a Cluster which is deleted during a fault is still cleaned.
  const restart = () => t.restart('--revoke-timeout=5m');
  await restart();
  // Which steps are refused depends on timing, and what they leave may be nothing. So each round starts full.
  const refill = async () => {
    await hub.apply([
      ...['blue', 'red'].map((team) => t.team(team)),
      ...['one', 'two'].map((cluster) => t.cluster(cluster)),
      t.teamRole('other'),
    ]);
    for (const name of names) if (!(await read(hub, t.binding(name)))) await create(hub, t.binding(name));
    expect(await converged()).toBeGreaterThan(names.length);
  };
  for (const [index, action] of fc.sample(steps, 240).entries()) {
    if (index % 80 === 0) await refill();
    // A step may be refused, or name something that is not there. That is part of the run.
    await Promise.resolve(action()).catch((error) => expect(error.status ?? 404).toBeOneOf([404, 409, 422]));
    await sleep(30);
    if (index === 100) await t.kill().then(restart);
    if (index % 80 !== 79) continue;
    for (const proxy of Object.values(t.proxies)) proxy.set('none');
    await converged();
  }
}, 300_000);
