import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { TYPES } from '../src/domain/kubernetes/resource-types.js';
import { kubeconfigSecret } from '../tools/control-plane/install.js';
import { Child } from '../tools/control-plane/processes.js';
import type { Rolegate } from '../tools/control-plane/rolegate.js';
import { FaultProxy } from '../tools/fault-proxy.js';
import {
  baseline,
  peakMegabytes,
  processorMilliseconds,
  type Row,
  range,
  SAME,
  type Section,
  type Settings,
  timed,
} from './measure.js';
import { cluster } from './objects.js';
import { type Member, type Testbed, until, withTestbed } from './testbed.js';

const MINUTE = 60_000;

/** What the member has served to ServiceAccounts outside kube-system, by its own count. */
async function requestsTo({ cluster: member }: Member): Promise<number> {
  const page = await member.kubectl(['get', '--raw', '/metrics']);
  return Number(
    /^apiserver_flowcontrol_dispatched_requests_total\{flow_schema="service-accounts".* (\S+)$/m.exec(page)?.[1],
  );
}

/** How often the member has been asked for a list of its RoleBindings, which is one of the kinds that Rolegate caches. */
async function listsOf({ cluster: member }: Member): Promise<number> {
  const page = await member.kubectl(['get', '--raw', '/metrics']);
  const series = page.matchAll(/^apiserver_request_total\{.*resource="rolebindings".*verb="LIST".* (\S+)$/gm);
  return [...series].reduce((sum, [, value]) => sum + Number(value), 0);
}

/** Resets the connections of `count` members at once, and follows the lists that come of it. */
async function afterReset(member: Member, count: number): Promise<{ time: number; peak: number; lists: number }> {
  const before = await listsOf(member);
  const start = performance.now();
  let [lists, at, peak] = [0, start, 0];
  member.proxy.reset();
  await until(async () => {
    await sleep(1000);
    const [now, when] = [(await listsOf(member)) - before, performance.now()];
    [peak, lists, at] = [Math.max(peak, (1000 * (now - lists)) / (when - at)), now, when];
    return lists >= count;
  });
  // Any list that is repeated would come at about this time.
  await sleep(at - start);
  return { time: at - start, peak, lists: (await listsOf(member)) - before };
}

/** Each of many organizations has one Cluster, and all of those are the same API server. */
async function reconcilerOf(testbed: Testbed, member: Member, count: number): Promise<Rolegate> {
  const organizations = range(count).map((index) => `${member.cluster.address.name}-${index}`);
  const kubeconfig = member.cluster.kubeconfig({ token: member.token, port: member.proxy.port });
  const reconciler = await testbed.reconcile([`--organizations=${organizations}`]);
  for (const namespace of organizations) {
    await testbed.hub.client.create(TYPES.Namespace, { metadata: { name: namespace } });
    await testbed.hub.client.create(TYPES.Secret, kubeconfigSecret(namespace, 'member', kubeconfig));
    await testbed.create([{ ...cluster('member', ''), metadata: { name: 'member', namespace } }]);
  }
  await until(async () => (await reconciler.metric('rolegate_cluster_reachable')) === count, 500);
  return reconciler;
}

async function startInformers({ fleet }: Testbed, member: Member, port: number, count: number): Promise<Child> {
  const kubeconfig = join(fleet.folder, 'informers.kubeconfig');
  writeFileSync(kubeconfig, member.cluster.kubeconfig({ port }));
  const command = [baseline('informers'), `--kubeconfig=${kubeconfig}`, `--members=${count}`];
  const informers = new Child(command, join(fleet.folder, 'informers.log'));
  const namespaces = (await member.cluster.client.list(TYPES.Namespace)).length;
  await informers.until(() => assert.match(informers.log, new RegExp(`synced ${count * namespaces} `)), 5 * MINUTE);
  return informers;
}

/** What it costs to do nothing for many members, what a reset costs, and how soon one that falls silent is noticed. */
export function atRest({ smoke }: Settings): Promise<Section> {
  // Members are listed every 15 minutes, give or take a quarter, so this window has one such list of each.
  const [count, settling, window] = smoke ? [3, 0, 1000] : [200, 7.5 * MINUTE, 15 * MINUTE];
  const flagsOf = (index: number): Record<string, string> => (index === 1 ? { 'disable-http2-serving': 'true' } : {});
  baseline('informers');
  return withTestbed({ members: 2, flagsOf }, async (testbed) => {
    const [direct, plain] = testbed.members;
    assert.ok(direct && plain);
    await testbed.serve();
    const peerProxy = await FaultProxy.start([direct.cluster.address.port]);
    const ours = await reconcilerOf(testbed, direct, count);
    const overHttp1 = await reconcilerOf(testbed, plain, count);
    const informers = await startInformers(testbed, direct, peerProxy.port, count);
    const idle = await testbed.reconcile(['--organizations=none']);
    await sleep(settling);

    const read = async (): Promise<number[]> => [
      ...[ours, overHttp1, informers, idle].map(({ process }) => processorMilliseconds(process.pid)),
      ...(await Promise.all([direct, plain].map(requestsTo))),
    ];
    const before = await read();
    await sleep(window);
    const spent = (await read()).map((value, index) => value - (before[index] ?? 0));
    const [ourTime, http1Time, peerTime, idleTime] = spent.slice(0, 4).map((time) => (100 * time) / window);
    const [ourRequests, http1Requests] = spent.slice(4).map((requests) => (requests * MINUTE) / window / count);
    const [ourSockets, http1Sockets, peerSockets] = [direct.proxy, plain.proxy, peerProxy].map(
      ({ connections }) => connections / count,
    );
    const [ourMemory, peerMemory] = [ours, informers].map(({ process }) => peakMegabytes(process.pid));
    assert.deepEqual([ourSockets, peerSockets], [1, 1]);
    await informers.stop();
    peerProxy.close();
    const reset = await afterReset(direct, count);

    const noticing = ({ proxy }: Member, reconciler: Rolegate): Promise<number> => {
      proxy.set(smoke ? 'refuse' : 'hang');
      return timed(() => until(async () => (await reconciler.metric('rolegate_cluster_reachable')) === 0, 100));
    };
    const [ourNotice, http1Notice] = await Promise.all([noticing(direct, ours), noticing(plain, overHttp1)]);

    const row = (name: string, unit: string, value = Number.NaN, atMost?: number): Row => ({
      name,
      unit,
      measured: [value],
      ...(atMost !== undefined && { target: { atMost } }),
    });
    const beside = (measured: Row, name: string, value = Number.NaN): Row => ({
      ...measured,
      against: { name, values: [value] },
    });
    const [HTTP1, PEER, TIME] = ['itself over HTTP/1.1', 'client-go', `Processor time, ${count} members`];
    const [SOCKETS, RESET] = ['Sockets for each member', `After a reset of ${count} connections`];
    const rows = [
      beside(row(SOCKETS, '', ourSockets, 1.5), PEER, peerSockets),
      row(`${SOCKETS}, over HTTP/1.1`, '', http1Sockets),
      row('Requests a minute for each member', '', ourRequests, 4),
      row('Requests a minute for each member, over HTTP/1.1', '', http1Requests),
      beside(row(TIME, '% of a core', ourTime, 0.1), HTTP1, http1Time),
      beside(row(TIME, '% of a core', ourTime), PEER, peerTime),
      row('Processor time, no members', '% of a core', idleTime),
      beside(row('Peak memory', ' MB', ourMemory), PEER, peerMemory),
      row(`${RESET}, lists for each member`, '', reset.lists / count, SAME),
      row(`${RESET}, most members listed in one second`, '', reset.peak, 25),
      row(`${RESET}, until all are listed`, ' ms', reset.time, 30_000),
      beside(row('Until all members are reported, once they fall silent', ' ms', ourNotice), HTTP1, http1Notice),
    ];
    return { rows };
  });
}
