import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { TYPES } from '../src/domain/kubernetes/resource-types.js';
import { askOnce } from './load.js';
import { median, type Row, SAME, type Section, type Settings } from './measure.js';
import { binding, cluster, fleetObjects, ORGANIZATION, role, team } from './objects.js';
import { type Testbed, until, withTestbed } from './testbed.js';

const STEPS_PER_CLUSTER = 50;

/** Every name is new, so whatever is kept by name and never let go will show. */
async function churn(testbed: Testbed, step: number): Promise<void> {
  const { hub, fleet, members } = testbed;
  const objectsOf = (number: number) => ({
    team: team(`churn-${number}`),
    role: role(`churn-${number}`),
    binding: binding(`churn-${number}`, `churn-${number}`, `churn-${number}`, `ring-${number % 2}`),
  });
  const [fresh, old] = [objectsOf(step), objectsOf(step - 10)];
  await testbed.create(Object.values(fresh));
  await testbed.patch(fresh.binding, { spec: { usernames: [`user-${step}`] } });
  if (step >= 10) {
    await hub.client.delete(TYPES.TeamRoleBinding, old.binding);
    await Promise.all([hub.client.delete(TYPES.Team, old.team), hub.client.delete(TYPES.TeamRole, old.role)]);
  }
  const resourceAttributes = {
    group: 'greenhouse.sap',
    resource: 'teams',
    namespace: ORGANIZATION,
    name: `asked-${step}`,
    verb: 'get',
  };
  const review = {
    apiVersion: 'authorization.k8s.io/v1',
    kind: 'SubjectAccessReview',
    spec: { groups: [`support-group:${step}`], resourceAttributes },
  };
  await askOnce({ port: fleet.port, ca: fleet.hub.ca }, '/authorize', JSON.stringify(review));

  const [steady, replaced] = members;
  assert.ok(steady && replaced);
  if (step % 20 === 0) steady.proxy.reset();
  if (step % STEPS_PER_CLUSTER !== 0) return;
  const previous = cluster(`cluster-${step - STEPS_PER_CLUSTER}`, '');
  if (step > 0)
    await Promise.all([hub.client.delete(TYPES.Cluster, previous), hub.client.delete(TYPES.Secret, previous)]);
  await testbed.onboard(replaced, `cluster-${step}`, 'ring-1');
}

export function soak({ smoke }: Settings): Promise<Section> {
  const duration = smoke ? 15_000 : 600_000;
  return withTestbed({ members: 2 }, async (testbed) => {
    const server = await testbed.serve(['--reconcile']);
    await testbed.create(fleetObjects(100));
    for (const member of testbed.members.slice(0, 1)) await testbed.onboard(member, 'steady', 'ring-0');

    const samples: { at: number; heap: number; files: number; series: number }[] = [];
    const start = performance.now();
    let steps = 0;
    for (; performance.now() < start + duration; steps++) {
      await Promise.all([churn(testbed, steps), sleep(100)]);
      const page = (await server.health('/metrics')).text;
      samples.push({
        at: (performance.now() - start) / duration,
        heap: Number(/^nodejs_heap_size_used_bytes (.*)/m.exec(page)?.[1]) / 2 ** 20,
        files: readdirSync(`/proc/${server.process.pid}/fd`).length,
        series: page.split('\n').filter((line) => /^\w/.test(line)).length,
      });
    }
    // Half of the standing bindings select one of the two rings, and so do the last ten of the churn.
    await until(() => testbed.count() === 50 + Math.min(steps, 10), 100, 60_000);

    const fifth = (which: number, key: 'heap' | 'files' | 'series'): number[] =>
      samples.filter(({ at }) => Math.ceil(at * 5) === which).map((sample) => sample[key]);
    // The heap is a sawtooth, and its low points are what is really kept.
    const level = (which: number, key: 'heap' | 'files' | 'series'): number[] => [
      key === 'heap' ? Math.min(...fifth(which, key)) : median(fifth(which, key)),
    ];
    const measures = [
      ['Heap', ' MB', 'heap'],
      ['Open sockets and files', '', 'files'],
      ['Metric series', '', 'series'],
    ] as const;
    const rows = measures.map(
      ([name, unit, key]): Row => ({
        name: `${name}, last fifth`,
        unit,
        measured: level(5, key),
        against: { name: 'second fifth', values: level(2, key) },
        target: { atMost: SAME },
        isDetail: key !== 'heap',
      }),
    );
    return {
      rows: [...rows, { name: 'Bindings created, edited and deleted', unit: '', measured: [steps], isDetail: true }],
    };
  });
}
