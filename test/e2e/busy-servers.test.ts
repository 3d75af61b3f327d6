import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { KubeClient } from '../../src/kube/client.js';
import { ControlPlane } from '../../tools/control-plane/control-plane.js';
import { kubeconfigSecret } from '../../tools/control-plane/install.js';
import { FaultProxy } from '../../tools/fault-proxy.js';
import * as o from '../support/objects.js';
import {
  allows,
  can,
  create,
  eventually,
  gains,
  gone,
  hub,
  loses,
  managedOn,
  notReadyIn,
  one,
  patch,
  rbac,
  reaches,
  remove,
  replaceSecret,
  two,
  unique,
  useTenant,
} from './fleet.js';
import { onEvery, startGateway, throttleEvery } from './gateway.js';
import { usePolicies } from './member-policies.js';

const t = useTenant();
const policies = usePolicies();

describe('a member with 1,500 namespaces', () => {
  const NAMESPACES = Array.from({ length: 1500 }, (_, index) => `shop-${index}`);
  const everywhere = () => t.binding('b', { namespaces: ['shop-*'], clusterSelector: { clusterName: 'large' } });
  const holdsIn = (subject, namespace) => allows(large, subject, { verb: 'list', resource: 'pods', namespace });
  const onboard = (port) =>
    create(hub, kubeconfigSecret(t.name, 'large', large.kubeconfig({ port }))).then(() =>
      create(hub, t.cluster('large', {})),
    );
  let plane, large;
  beforeAll(async () => {
    plane = await ControlPlane.start();
    // The highest chance that an API server takes, and twenty times OpenShift's.
    const options = { controllers: false, audit: false, extraFlags: { 'goaway-chance': 0.02 } };
    large = (await plane.addCluster('large', options)).cluster;
    await create(large, ...NAMESPACES.map((name) => o.namespace(name)));
  });
  afterAll(() => plane.stop());

  it('stays ready through GOAWAY, gets every grant and loses it again, and then has one connection', async () => {
    const proxy = await FaultProxy.start([large.address.port]);
    onTestFinished(() => proxy.close());
    await onboard(proxy.port);
    await create(hub, everywhere());
    await reaches(everywhere(), 'RBACReconciled', 120_000);
    expect([(await managedOn(large, t.name)).length, await holdsIn('idp-blue', 'shop-1499')]).toEqual([1501, true]);
    await remove(hub, everywhere());
    await gone(hub, everywhere(), 120_000);
    expect([await managedOn(large, t.name), await holdsIn('idp-blue', 'shop-1499')]).toEqual([[], false]);

    expect(proxy.accepted).toBeGreaterThan(10);
    expect([notReadyIn(t), await t.reconciler.metric('rolegate_reconcile_errors_total')]).toEqual([[], 0]);
    await eventually(() => expect(proxy.connections).toBe(1), 60_000);
    await hub.kubectl(['delete', 'cluster', 'large', '-n', t.name]);
  });

  it.each([
    ['a 429', () => throttleEvery(10, isPage)],
    ['a 503', () => onEvery(10, isPage, ({ refuse }) => refuse(503))],
  ])('is listed although every tenth page gets %s, and only that page is repeated', async (_name, fault) => {
    const gateway = await startGateway(large);
    gateway.intercept = fault();
    await onboard(gateway.port);
    await t.grant(t.binding('b', { namespaces: ['shop-149*'], clusterSelector: { clusterName: 'large' } }));
    await eventually(async () => expect(await holdsIn('idp-blue', 'shop-1499')).toBe(true));
    const pages = gateway.requests.filter(isPage).map(({ path }) => path);
    expect([pages.length, new Set(pages).size, pages[9] === pages[10], notReadyIn(t)]).toEqual([17, 16, true, []]);
  });

  const isPage = ({ path }) => path.startsWith('/api/v1/namespaces?limit=100');
});

it('a write that gets a 429 is sent again, and no status shows it', async () => {
  const gateway = await startGateway(one);
  gateway.intercept = throttleEvery(2, ({ method }) => method !== 'GET');
  await replaceSecret(t.secret('one', one, gateway.port));
  await eventually(() => expect(t.proxies.one.connections).toBe(0), 60_000);
  await t.grant(t.binding('b'));
  await gains(one, 'idp-blue');
  await remove(hub, t.binding('b'));
  await Promise.all([loses(one, 'idp-blue'), gone(hub, t.binding('b'))]);
  expect([gateway.requests.filter(({ method }) => method !== 'GET').length > 4, notReadyIn(t)]).toEqual([true, []]);
});

/** Fills a priority level of Rolegate's account with writes that hang, so that the member queues whatever else it sends. */
async function occupy(member) {
  const name = unique('slow');
  const flow = (kind, spec) => ({ apiVersion: 'flowcontrol.apiserver.k8s.io/v1', kind, metadata: { name }, spec });
  const limitResponse = { type: 'Queue', queuing: { queues: 1, handSize: 1, queueLengthLimit: 500 } };
  const limited = { nominalConcurrencyShares: 1, borrowingLimitPercent: 0, limitResponse };
  const rule = {
    subjects: [{ kind: 'ServiceAccount', serviceAccount: { namespace: 'rolegate-system', name: 'rolegate-member' } }],
    resourceRules: [{ verbs: ['*'], apiGroups: ['*'], resources: ['*'], namespaces: ['*'], clusterScope: true }],
    nonResourceRules: [{ verbs: ['*'], nonResourceURLs: ['*'] }],
  };
  const objects = [
    flow('PriorityLevelConfiguration', { type: 'Limited', limited }),
    flow('FlowSchema', { matchingPrecedence: 100, priorityLevelConfiguration: { name }, rules: [rule] }),
  ];
  await member.apply(objects);
  onTestFinished(() => member.kubectl(['delete', 'flowschema,prioritylevelconfiguration', name]));
  const webhook = await policies.hang(member, "request.?name.orValue('') == 'occupant'");
  const gauge = async (metric) =>
    Number(
      new RegExp(`^apiserver_flowcontrol_${metric}\\{.*priority_level="${name}"\\} (\\d+)`, 'm').exec(
        await member.kubectl(['get', '--raw', '/metrics']),
      )?.[1],
    );
  const seats = await eventually(async () => {
    expect(await gauge('current_limit_seats')).toBeGreaterThan(0);
    return gauge('current_limit_seats');
  });
  const client = new KubeClient(member.endpoint({ token: member.token }), { timeout: 60_000 });
  onTestFinished(() => client.close());
  return {
    queued: () => gauge('current_inqueue_requests'),
    async start() {
      for (let seat = 0; seat < seats; seat++)
        client.tryCreate(TYPES.ClusterRole, { metadata: { name: 'occupant' } }).catch(() => {});
      await eventually(() => expect(webhook.held).toHaveLength(seats));
    },
    release: webhook.release,
  };
}

it('a member that keeps every request in its queue for 15 s is busy and not dead, in either version of HTTP', async () => {
  const gateway = await startGateway(two);
  await replaceSecret(t.secret('two', two, gateway.port));
  await t.grant(t.binding('b'));
  const levels = await Promise.all([one, two].map(occupy));
  await t.reconciler.stop('SIGTERM');
  await patch(hub, t.binding('b'), { spec: { teamRefs: ['red'] } });
  await Promise.all(levels.map((level) => level.start()));
  await t.restart();
  for (const level of levels) await eventually(async () => expect(await level.queued()).toBeGreaterThan(3));
  // Past its limit of 15 s, the member answers what is in the queue with 429.
  await sleep(16_000);
  expect([await can(one, 'idp-blue'), await can(two, 'idp-blue')]).toEqual([true, true]);
  for (const level of levels) level.release();
  await reaches(t.binding('b'), 'RBACReconciled', 90_000);
  await Promise.all([one, two].flatMap((member) => [loses(member, 'idp-blue'), gains(member, 'idp-red')]));
  expect(notReadyIn(t)).toEqual([]);
});

it('on a line of 4 Mbit/s, a page of 6.5 MB arrives and access is taken away', async () => {
  await t.grant(t.binding('b'));
  const annotations = { padding: 'x'.repeat(250_000) };
  const large = Array.from({ length: 26 }, () => rbac('ClusterRole', unique('a-large'), {}, { annotations }));
  await create(one, ...large);
  try {
    await t.reconciler.stop('SIGTERM');
    await remove(hub, t.binding('b'));
    t.proxies.one.bandwidth = 500_000;
    await t.restart();
    await gone(hub, t.binding('b'), 120_000);
    await loses(one, 'idp-blue');
    expect([t.proxies.one.accepted, notReadyIn(t)]).toEqual([2, []]);
  } finally {
    t.proxies.one.bandwidth = Number.POSITIVE_INFINITY;
    await remove(one, ...large);
  }
});
