import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { TYPES } from '../src/domain/kubernetes/resource-types.js';
import { childScope } from '../src/kube/timing.js';
import { WatchCache } from '../src/kube/watch-cache.js';
import { trimToLabels } from '../src/kube/watch-store.js';
import type { Rolegate } from '../tools/control-plane/rolegate.js';
import { detail, type Row, range, SAME, type Section, type Settings, timed } from './measure.js';
import { binding, role, team } from './objects.js';
import { type Member, until, withTestbed } from './testbed.js';

interface Round {
  time: number;
  processorTime: number;
  writes: number;
}

/** Returns a function that creates namespaces on the member, and waits for their RoleBindings. */
function namespaceMaker({ cluster: { client } }: Member, signal: AbortSignal): (count: number) => Promise<void> {
  const options = { trim: trimToLabels, metadataOnly: true, timeout: 300_000, signal };
  const bindings = new WatchCache(client, TYPES.RoleBinding, options);
  let made = 0;
  return async (count) => {
    const names = range(count).map(() => `shop-${made++}`);
    await Promise.all(names.map((name) => client.create(TYPES.Namespace, { metadata: { name } })));
    for (const name of names)
      if (!bindings.get(name, 'greenhouse:shops'))
        await until(() => Boolean(bindings.get(name, 'greenhouse:shops')), 1);
  };
}

async function round(server: Rolegate, make: (count: number) => Promise<void>, count: number): Promise<Round> {
  const totals = (): Promise<[number, number]> =>
    Promise.all([server.metric('process_cpu_seconds_total'), server.metric('rolegate_writes_total')]);
  await sleep(500);
  const before = await totals();
  const time = await timed(async () => {
    for (const _index of range(count)) await make(1);
  });
  await sleep(200);
  const after = await totals();
  return {
    time: time / count,
    processorTime: ((after[0] - before[0]) * 1000) / count,
    writes: (after[1] - before[1]) / count,
  };
}

export function namespaces({ smoke }: Settings): Promise<Section> {
  const [sizes, rounds, perRound] = smoke ? [[2, 20], 1, 2] : [[50, 5000], 9, 40];
  return withTestbed({ members: 2 }, async ({ members, create, onboard, serve }) => {
    const server = await serve(['--reconcile']);
    const scope = childScope();
    const shops = binding('shops', 'role', 'team', 'all');
    await create([
      team('team'),
      role('role'),
      { ...shops, spec: { ...(shops.spec as object), namespaces: ['shop-*'] } },
    ]);
    const makers = members.map((member) => namespaceMaker(member, scope.signal));
    for (const [index, member] of members.entries()) {
      await onboard(member, `member-${index}`, 'all');
      await makers[index]?.(sizes[index] ?? 0);
    }
    const [small, large] = [[], []] as [Round[], Round[]];
    for (const _round of range(rounds))
      for (const [index, make] of makers.entries())
        (index === 0 ? small : large).push(await round(server, make, perRound));
    scope.abort();
    assert.ok(large.every(({ writes }) => writes >= 1));

    const [few, many] = sizes.map((size) => `${size.toLocaleString('en')} namespaces`);
    const compared = (name: string, figure: keyof Round): Row => ({
      name: `${name}, ${many}`,
      unit: ' ms',
      measured: large.map((each) => each[figure]),
      against: { name: `${few}`, values: small.map((each) => each[figure]) },
      target: { atMost: SAME },
    });
    const writes = large.map((each) => each.writes);
    return {
      rows: [
        compared('From a new namespace to its RoleBinding', 'time'),
        detail(compared("Rolegate's processor time for it", 'processorTime')),
        { name: 'Writes for it', unit: '', measured: writes, target: { atMost: 1 }, isDetail: true },
      ],
    };
  });
}
