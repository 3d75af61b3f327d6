import { setTimeout as sleep } from 'node:timers/promises';
import { typeOfObject } from '../src/domain/check/apply.js';
import type { KubeObject } from '../src/domain/kubernetes/object.js';
import { TYPES } from '../src/domain/kubernetes/resource-types.js';
import type { Managed } from '../src/domain/rbac/managed.js';
import { childScope } from '../src/kube/timing.js';
import { WatchCache } from '../src/kube/watch-cache.js';
import { Cluster } from '../tools/control-plane/cluster.js';
import { type FleetAddress, reconcileArgs, serveArgs, startFleet } from '../tools/control-plane/fleet.js';
import { kubeconfigSecret } from '../tools/control-plane/install.js';
import { Rolegate, type StartOptions } from '../tools/control-plane/rolegate.js';
import { FaultProxy } from '../tools/fault-proxy.js';
import { range } from './measure.js';
import { cluster as clusterObject, ORGANIZATION } from './objects.js';

export interface Member {
  cluster: Cluster;
  token: string;
  proxy: FaultProxy;
  /** Our ClusterRoleBindings, watched directly and not through the proxy. */
  bindings: WatchCache<Managed>;
}

export interface Testbed {
  fleet: FleetAddress;
  hub: Cluster;
  members: Member[];
  create(objects: KubeObject[]): Promise<unknown>;
  patch(object: KubeObject, changes: Record<string, unknown>): Promise<unknown>;
  onboard(member: Member, name: string, ring: string): Promise<unknown>;
  serve(args?: string[], options?: StartOptions): Promise<Rolegate>;
  reconcile(args?: string[], options?: StartOptions): Promise<Rolegate>;
  /** How many ClusterRoleBindings on all members pass the test. */
  count(test?: (binding: Managed) => boolean): number;
}

export async function until(
  condition: () => boolean | Promise<boolean>,
  interval = 2,
  timeout = 900_000,
): Promise<void> {
  const deadline = Date.now() + timeout;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`timed out: ${condition}`);
    await sleep(interval);
  }
}

interface Layout {
  members: number;
  /** For the API server of a member. */
  flagsOf?(member: number): Record<string, string>;
}

/** A real hub and real members, each member behind a proxy. Everything stops when `action` ends. */
export async function withTestbed<T>(
  { members: memberCount, flagsOf }: Layout,
  action: (testbed: Testbed) => Promise<T>,
): Promise<T> {
  const { plane, fleet } = await startFleet(
    range(memberCount).map((index) => `member-${index}`),
    { audit: false, flagsOf },
  );
  const scope = childScope();
  const hub = new Cluster(fleet.hub);
  const servers: Rolegate[] = [];
  const members = await Promise.all(
    fleet.members.map(async ({ address, token }): Promise<Member> => {
      const cluster = new Cluster(address);
      const bindings = new WatchCache<Managed>(cluster.client, TYPES.ClusterRoleBinding, {
        selectors: { labelSelector: 'rolegate.dev/organization' },
        trim: (raw) => raw as Managed,
        timeout: 300_000,
        signal: scope.signal,
      });
      return { cluster, token, bindings, proxy: await FaultProxy.start([address.port]) };
    }),
  );
  const create = (objects: KubeObject[]): Promise<unknown> =>
    Promise.all(objects.map((object) => hub.client.create(typeOfObject(object), object)));
  const start = async (args: string[], options?: StartOptions): Promise<Rolegate> => {
    const server = await Rolegate.start(args, fleet.folder, options);
    servers.push(server);
    return server;
  };
  try {
    await create([{ apiVersion: 'v1', kind: 'Namespace', metadata: { name: ORGANIZATION } }]);
    return await action({
      fleet,
      hub,
      members,
      create,
      patch: (object, changes) => hub.client.patch(typeOfObject(object), object, changes),
      async onboard({ cluster, token, proxy }, name, ring) {
        await hub.client.create(
          TYPES.Secret,
          kubeconfigSecret(ORGANIZATION, name, cluster.kubeconfig({ token, port: proxy.port })),
        );
        return create([clusterObject(name, ring)]);
      },
      serve: (args, options) => start(serveArgs(fleet, args), options),
      reconcile: (args, options) => start(reconcileArgs(fleet, args), options),
      count: (test = () => true) =>
        members.reduce((sum, { bindings }) => sum + [...bindings.list()].filter(test).length, 0),
    });
  } finally {
    scope.abort();
    for (const { proxy } of members) proxy.close();
    await Promise.all(servers.map((server) => server.stop()));
    await plane.stop();
  }
}
