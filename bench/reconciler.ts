import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { TYPES } from '../src/domain/kubernetes/resource-types.js';
import { group } from '../src/domain/rbac/subject.js';
import { dig } from '../src/domain/values/json.js';
import { KubeClient } from '../src/kube/client.js';
import type { Rolegate } from '../tools/control-plane/rolegate.js';
import { detail, processorMilliseconds, type Row, range, type Section, type Settings, timed } from './measure.js';
import { binding, role, team } from './objects.js';
import { type Member, type Testbed, until, withTestbed } from './testbed.js';

const ONE_WAY = 20;
/** Long enough for status writes and their echoes to pass. */
const SETTLE = 1500;

/** Requests for RBAC that the members have served, by their own count. Watches are not requests for an object. */
async function requests({ members }: Testbed, verbs = /./): Promise<number> {
  const pages = await Promise.all(members.map(({ cluster }) => cluster.kubectl(['get', '--raw', '/metrics'])));
  return pages
    .flatMap((page) => page.split('\n'))
    .filter(
      (line) =>
        line.startsWith('apiserver_request_total{') &&
        line.includes('group="rbac.authorization.k8s.io"') &&
        !line.includes('verb="WATCH"'),
    )
    .filter((line) => verbs.test(/verb="(\w+)"/.exec(line)?.[1] ?? ''))
    .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}

async function isIdle(server: Rolegate, clusters: number): Promise<boolean> {
  return (
    (await server.metric('rolegate_cluster_reachable')) === clusters &&
    (await server.metric('rolegate_queue_depth')) === 0
  );
}

/** The floor writes objects of its own: Rolegate would put ours back. */
async function floorOf({ members, count }: Testbed, size: number): Promise<(name: string) => Promise<number>> {
  const writers = members.map(
    ({ cluster, token, proxy }) => new KubeClient(cluster.endpoint({ token, port: proxy.port })),
  );
  const objects = range(size).map((index) => ({
    metadata: { name: `floor-${index}`, labels: { 'rolegate.dev/organization': 'floor' } },
    roleRef: { apiGroup: 'rbac.authorization.k8s.io', kind: 'ClusterRole', name: 'greenhouse:role' },
  }));
  await Promise.all(
    writers.flatMap((writer) => objects.map((object) => writer.create(TYPES.ClusterRoleBinding, object))),
  );
  return (name) =>
    timed(async () => {
      const sent = writers.flatMap((writer) =>
        objects.map((object) => writer.patch(TYPES.ClusterRoleBinding, object, { subjects: [group(name)] })),
      );
      await Promise.all([...sent, until(() => count(({ subjects }) => subjects?.[0]?.name === name) === sent.length)]);
    });
}

async function revocation({ hub, create }: Testbed, healthy: Member, name: string): Promise<number> {
  const review = {
    metadata: {},
    spec: { groups: [`idp-${name}`], resourceAttributes: { verb: 'get', resource: 'pods' } },
  };
  const isAllowed = async (): Promise<boolean> =>
    dig(await healthy.cluster.client.create(TYPES.SubjectAccessReview, review), 'status', 'allowed') === true;
  const object = binding(name, 'role', name, 'all');
  await create([team(name), object]);
  await until(isAllowed, 20);
  await sleep(500);
  return timed(() =>
    Promise.all([hub.client.delete(TYPES.TeamRoleBinding, object), until(async () => !(await isAllowed()))]),
  );
}

export function reconciler({ smoke }: Settings): Promise<Section> {
  const [size, rounds] = smoke ? [5, 1] : [100, 21];
  return withTestbed({ members: smoke ? 2 : 3 }, async (testbed) => {
    const { members, create, count, serve, reconcile } = testbed;
    const objects = size * members.length;
    await serve();
    let server: Rolegate | undefined;
    await create([
      team('team'),
      role('role'),
      ...range(size).map((index) => binding(`binding-${index}`, 'role', 'team', 'all')),
    ]);
    for (const [index, member] of members.entries()) {
      member.proxy.delay = ONE_WAY;
      await testbed.onboard(member, `member-${index}`, 'all');
    }
    const restart = async (isDone: () => boolean | Promise<boolean>): Promise<number> => {
      await server?.stop('SIGTERM');
      return timed(async () => {
        server = await reconcile();
        await until(isDone, 20);
      });
    };

    const beforeStart = await requests(testbed);
    const coldStart = await restart(() => count() === objects);
    const startRequests = (await requests(testbed)) - beforeStart;
    const floor = await floorOf(testbed, size);
    const [edits, floors, editRequests, editWork] = [[], [], [], []] as [number[], number[], number[], number[]];
    // The statuses follow a change by a second, and their writes would slow whichever contender came next.
    const settle = async (): Promise<void> => {
      await sleep(SETTLE);
      await until(() => server !== undefined && isIdle(server, members.length), 100);
      await sleep(SETTLE / 3);
    };
    await settle();
    for (const round of range(rounds)) {
      await sleep(SETTLE);
      floors.push(await floor(`floor-${round}`));
      const before = await requests(testbed);
      const name = `edited-${round}`;
      await sleep(SETTLE);
      const workBefore = processorMilliseconds(server?.process.pid);
      edits.push(
        await timed(() =>
          Promise.all([
            testbed.patch(team('team'), { spec: { mappedIdPGroup: name } }),
            until(() => count(({ subjects }) => subjects?.[0]?.name === name) === objects),
          ]),
        ),
      );
      editWork.push((processorMilliseconds(server?.process.pid) - workBefore) / objects);
      await settle();
      editRequests.push(((await requests(testbed)) - before) / objects);
    }

    const WRITES = /POST|PUT|PATCH|DELETE/;
    const beforeRestart = await requests(testbed, WRITES);
    const idleRestart = await restart(() => server !== undefined && isIdle(server, members.length));
    assert.ok(server);
    await sleep(SETTLE);
    const restartWrites =
      (await requests(testbed, WRITES)) -
      beforeRestart +
      (await server.metric('rolegate_writes_total', 'target="hub"'));

    const [healthy, hanging] = members;
    assert.ok(healthy && hanging);
    const [calm, troubled] = [[], []] as [number[], number[]];
    for (const round of range(rounds)) calm.push(await revocation(testbed, healthy, `calm-${round}`));
    hanging.proxy.set('hang');
    for (const round of range(rounds)) troubled.push(await revocation(testbed, healthy, `troubled-${round}`));

    const rows: Row[] = [
      {
        name: `Team edit, ${objects} objects`,
        unit: ' ms',
        measured: edits,
        against: { name: 'direct writes', values: floors },
        target: { atMost: 1.3 },
      },
      { name: 'Processor time for each object', unit: ' ms', measured: editWork },
    ];
    const details: Row[] = [
      { name: 'Team edit, requests for each changed object', unit: '', measured: editRequests },
      { name: 'Cold start, from launch to the last grant', unit: ' ms', measured: [coldStart] },
      {
        name: 'Cold start, requests for each object, lists included',
        unit: '',
        measured: [startRequests / (objects + members.length)],
      },
      { name: 'Restart with nothing to do, from launch to idle', unit: ' ms', measured: [idleRestart] },
      { name: 'Restart with nothing to do, writes', unit: '', measured: [restartWrites], target: { atMost: 0 } },
      {
        name: 'From deleting a binding to lost access, while another cluster hangs',
        unit: ' ms',
        measured: troubled,
        against: { name: 'none hangs', values: calm },
      },
    ];
    return { rows: [...rows, ...details.map(detail)] };
  });
}
