import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { KubeObject } from '../src/domain/kubernetes/object.js';
import { TYPES } from '../src/domain/kubernetes/resource-types.js';
import { kubeconfigSecret } from '../tools/control-plane/install.js';
import { Child } from '../tools/control-plane/processes.js';
import { MAIN, type Rolegate } from '../tools/control-plane/rolegate.js';
import { FaultProxy } from '../tools/fault-proxy.js';
import {
  baseline,
  detail,
  earlierRelease,
  peakMegabytes,
  processorMilliseconds,
  type Row,
  range,
  SAME,
  type Section,
  type Settings,
  timed,
} from './measure.js';
import { cluster, placedIn } from './objects.js';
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
async function reconcilerOf(testbed: Testbed, member: Member, count: number, program = MAIN): Promise<Rolegate> {
  const organizations = range(count).map((index) => `${member.cluster.address.name}-${index}`);
  const kubeconfig = member.cluster.kubeconfig({ token: member.token, port: member.proxy.port });
  const reconciler = await testbed.reconcile([`--organizations=${organizations}`], { program });
  for (const namespace of organizations) {
    await testbed.hub.client.create(TYPES.Namespace, { metadata: { name: namespace } });
    await testbed.hub.client.create(TYPES.Secret, kubeconfigSecret(namespace, 'member', kubeconfig));
    await testbed.create([placedIn(namespace, cluster('member', member.cluster.address.name))]);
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

/** Has Rolegate read all RBAC of the Clusters that are this member. */
function guardrailOn({ cluster: { address } }: Member): KubeObject {
  const clusterSelector = { labelSelector: { matchLabels: { ring: address.name } } };
  return {
    apiVersion: 'rolegate.dev/v1alpha1',
    kind: 'Guardrail',
    metadata: { name: 'no-admins' },
    spec: { enforcement: 'Audit', clusterSelector, forbid: { risks: ['admin'] } },
  };
}

/** How fast each of some counters grows, for each millisecond of one window. */
async function ratesOf<Name extends string>(
  counters: Record<Name, () => number | Promise<number>>,
  window: number,
): Promise<Record<Name, number>> {
  const entries = Object.entries<() => number | Promise<number>>(counters).map(async ([name, read]) => {
    const before = await read();
    await sleep(window);
    return [name, ((await read()) - before) / window];
  });
  return Object.fromEntries(await Promise.all(entries));
}

const row = (name: string, unit: string, value: number, atMost?: number): Row => ({
  name,
  unit,
  measured: [value],
  ...(atMost !== undefined && { target: { atMost } }),
});
const beside = (measured: Row, name: string, value: number): Row => ({
  ...measured,
  against: { name, values: [value] },
});

/** What it costs to do nothing for many members, what a reset costs, and how soon one that falls silent is noticed. */
export function atRest({ smoke }: Settings): Promise<Section> {
  // Members are listed every 15 minutes, give or take a quarter, so this window has one such list of each.
  const [count, settling, window] = smoke ? [3, 0, 1000] : [200, 7.5 * MINUTE, 15 * MINUTE];
  const flagsOf = (index: number): Record<string, string> => (index === 1 ? { 'disable-http2-serving': 'true' } : {});
  const release = earlierRelease('a56c796', { smoke });
  baseline('informers');
  // The API servers count the requests, so each contender has one of its own.
  return withTestbed({ members: 4, flagsOf }, async (testbed) => {
    const [direct, plain, guarded, spare] = testbed.members;
    assert.ok(direct && plain && guarded && spare);
    await testbed.serve();
    await testbed.create([guardrailOn(guarded)]);
    const peerProxy = await FaultProxy.start([direct.cluster.address.port]);
    const ours = await reconcilerOf(testbed, direct, count);
    const earlier = await reconcilerOf(testbed, spare, count, release.program);
    const overHttp1 = await reconcilerOf(testbed, plain, count);
    const underGuardrail = await reconcilerOf(testbed, guarded, count);
    const informers = await startInformers(testbed, direct, peerProxy.port, count);
    await sleep(settling);

    const percent = (child: Child) => (): number => 100 * processorMilliseconds(child.process.pid);
    const requests = (member: Member) => async (): Promise<number> => ((await requestsTo(member)) * MINUTE) / count;
    const rates = await ratesOf(
      {
        time: percent(ours),
        earlierTime: percent(earlier),
        http1Time: percent(overHttp1),
        guardedTime: percent(underGuardrail),
        peerTime: percent(informers),
        requests: requests(direct),
        http1Requests: requests(plain),
        guardedRequests: requests(guarded),
      },
      window,
    );
    const sockets = ({ connections }: FaultProxy): number => connections / count;
    const memory = (child: Child): number => peakMegabytes(child.process.pid);
    assert.deepEqual([direct.proxy, guarded.proxy, peerProxy].map(sockets), [1, 1, 1]);
    const [HTTP1, PEER, TIME] = ['over HTTP/1.1', 'client-go', 'Processor time'];
    const [SOCKETS, REQUESTS, SHARE] = ['Sockets', 'Requests a minute', '%'];
    const rows = [
      beside(row(SOCKETS, '', sockets(direct.proxy), 1), PEER, sockets(peerProxy)),
      detail(row(`${SOCKETS}, under a Guardrail`, '', sockets(guarded.proxy), 1)),
      row(`${SOCKETS}, ${HTTP1}`, '', sockets(plain.proxy)),
      row(REQUESTS, '', rates.requests, 4),
      row(`${REQUESTS}, under a Guardrail`, '', rates.guardedRequests, 4),
      row(`${REQUESTS}, ${HTTP1}`, '', rates.http1Requests),
      beside(row(TIME, SHARE, rates.time, 1), release.name, rates.earlierTime),
      beside(row(TIME, SHARE, rates.time), PEER, rates.peerTime),
      row(`${TIME}, under a Guardrail`, SHARE, rates.guardedTime),
      row(`${TIME}, ${HTTP1}`, SHARE, rates.http1Time),
      beside(row('Peak memory', ' MB', memory(ours)), PEER, memory(informers)),
      row('Peak memory under a Guardrail', ' MB', memory(underGuardrail)),
    ];
    await Promise.all([informers, earlier, underGuardrail].map((child) => child.stop()));
    peerProxy.close();

    const reset = await afterReset(direct, count);
    const noticing = ({ proxy }: Member, reconciler: Rolegate): Promise<number> => {
      proxy.set(smoke ? 'refuse' : 'hang');
      return timed(() => until(async () => (await reconciler.metric('rolegate_cluster_reachable')) === 0, 100));
    };
    const [ourNotice, http1Notice] = await Promise.all([noticing(direct, ours), noticing(plain, overHttp1)]);
    const RESET = `After a reset of ${count} connections`;
    rows.push(
      detail(row(`${RESET}, lists for each member`, '', reset.lists / count, SAME)),
      detail(row(`${RESET}, most members listed in one second`, '', reset.peak, 25)),
      detail(row(`${RESET}, until all are listed`, ' ms', reset.time, 30_000)),
      detail(
        beside(row('Until all members are reported, once they fall silent', ' ms', ourNotice), HTTP1, http1Notice),
      ),
    );
    return { rows };
  });
}
