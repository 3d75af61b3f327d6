import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import * as o from '../support/objects.js';
import { converged } from './converged.js';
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
  remove,
  startReconciler,
  two,
  useTenant,
  writesDuring,
} from './fleet.js';

const t = useTenant();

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
  expect(await converged(t.name)).toBe(31);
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
