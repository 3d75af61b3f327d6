import { randomBytes } from 'node:crypto';
import { Agent } from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  AuthorizationV1Api,
  CoreV1Api,
  CustomObjectsApi,
  createConfiguration,
  KubeConfig,
  ServerConfiguration,
} from '@kubernetes/client-node';
import { afterAll, afterEach, beforeEach, expect, inject, onTestFailed } from 'vitest';
import { parse, stringify } from 'yaml';
import { TYPES, typeOf } from '../../src/domain/kubernetes/resource-types.js';
import { Cluster } from '../../tools/control-plane/cluster.js';
import { reconcileArgs, serveArgs } from '../../tools/control-plane/fleet.js';
import { kubeconfigSecret } from '../../tools/control-plane/install.js';
import { eventually, scratchFolder } from '../../tools/control-plane/processes.js';
import { Rolegate } from '../../tools/control-plane/rolegate.js';
import { WORKER_ID } from '../../tools/control-plane/workers.js';
import { FaultProxy } from '../../tools/fault-proxy.js';
import { kubeconfigFile } from '../support/cli.js';
import * as o from '../support/objects.js';

export { eventually };
export const fleet = inject('fleets')[WORKER_ID - 1];
export const hub = new Cluster(fleet.hub);
export const [one, two] = fleet.members.map(({ address, token }) => Object.assign(new Cluster(address), { token }));
export const QUICK = ['--watch-timeout=6s', '--lease-duration=5s', '--revoke-timeout=5s'];
export const unique = (prefix: string) => `${prefix}${randomBytes(3).toString('hex')}`;

export const startServer = (...args: string[]) => Rolegate.start(serveArgs(fleet, args), scratchFolder());
const startReconcilerWith = (options, args: string[]) =>
  Rolegate.start(reconcileArgs(fleet, [...QUICK, ...args]), scratchFolder(), options);
export const startReconciler = (...args: string[]) => startReconcilerWith({}, args);

const typeOfObject = ({ apiVersion, kind }) => typeOf(apiVersion, kind);

const readers = new WeakMap();

/**
 * The tests read a cluster through @kubernetes/client-node, with its own kubeconfig loader and HTTP, so that a fault in
 * Rolegate's client cannot hide itself. `cluster` is a `Cluster` or a `User`.
 */
function readerOf(cluster) {
  if (readers.has(cluster)) return readers.get(cluster);
  const config = new KubeConfig();
  if (cluster instanceof Cluster) config.loadFromString(cluster.kubeconfig());
  else config.loadFromFile(cluster.kubeconfigFile);
  let agent: Agent;
  // The library opens a connection for each request, and tests ask again and again while they wait.
  const keepAlive = {
    async pre(request) {
      agent ??= new Agent({ ...request.getAgent().options, keepAlive: true, timeout: 2000 });
      request.setAgent(agent);
      return request;
    },
    post: async (response) => response,
  };
  const configuration = createConfiguration({
    baseServer: new ServerConfiguration(config.getCurrentCluster().server, {}),
    authMethods: { default: config },
    promiseMiddleware: [keepAlive],
  });
  readers.set(cluster, {
    core: new CoreV1Api(configuration),
    authorization: new AuthorizationV1Api(configuration),
    // It takes the kinds of any named API group, and gives plain JSON.
    groups: new CustomObjectsApi(configuration),
  });
  return readers.get(cluster);
}

/** The stored object as plain JSON, or `undefined`. */
export async function read(cluster, object) {
  const { core, groups } = readerOf(cluster);
  const type = typeOfObject(object);
  const [api, kind] = type.group
    ? [groups, type.namespaced ? 'CustomObject' : 'ClusterCustomObject']
    : [core, type.kind];
  const method = `${type.group ? 'get' : 'read'}${type.namespaced ? 'Namespaced' : ''}${kind}`;
  try {
    return JSON.parse(JSON.stringify(await api[method]({ ...type, ...object.metadata })));
  } catch (error) {
    if (error.code !== 404) throw error;
    return undefined;
  }
}
export const create = (cluster, ...objects) =>
  Promise.all(objects.map((object) => cluster.client.create(typeOfObject(object), object)));
export const patch = (cluster, object, changes) => cluster.client.patch(typeOfObject(object), object, changes);
export const remove = (cluster, ...objects) =>
  Promise.all(objects.map((object) => cluster.client.delete(typeOfObject(object), object)));
export const replaceSecret = (secret) => patch(hub, secret, { data: secret.data });
export const gone = (cluster, object, timeout?) =>
  eventually(async () => expect(await read(cluster, object)).toBeUndefined(), timeout);
export const rbac = (kind, name, fields = {}, metadata = {}) => ({
  apiVersion: 'rbac.authorization.k8s.io/v1',
  kind,
  metadata: { name, ...metadata },
  ...fields,
});

/** What the real authorizer says. A subject is a group, or `user:<name>`. */
export async function can(cluster, subject: string, question = 'list pods') {
  // Most tests ask this, again and again while they wait, and starting kubectl would be most of the cost.
  if (question === 'list pods')
    return allows(cluster, subject, { verb: 'list', resource: 'pods', namespace: 'default' }, ['system:authenticated']);
  const identity = subject.startsWith('user:')
    ? ['--as', subject.slice(5)]
    : ['--as', 'someone', '--as-group', subject];
  const { stdout, stderr } = await cluster.tryKubectl(['auth', 'can-i', ...question.split(' '), ...identity]);
  expect(stdout, stderr).toMatch(/^(yes|no)/);
  return stdout.startsWith('yes');
}
/** The same without kubectl, for many questions. */
export async function allows(cluster, subject: string, resourceAttributes, groups = []) {
  const identity = subject.startsWith('user:')
    ? { user: subject.slice(5), groups }
    : { user: 'someone', groups: [subject, ...groups] };
  const body = { spec: { ...identity, resourceAttributes } };
  return (await readerOf(cluster).authorization.createSubjectAccessReview({ body })).status.allowed;
}
export const gains = (...args) =>
  eventually(async () => expect(await can(...args), `${args.slice(1)} is allowed`).toBe(true));
export const loses = (...args) =>
  eventually(async () => expect(await can(...args), `${args.slice(1)} is allowed`).toBe(false));

/** Waits until `Ready` has this reason for the current generation, and returns the object. */
export const reaches = (object, reason: string, timeout = 30_000) =>
  eventually(async () => {
    const stored = await read(hub, object);
    const ready = (stored.status?.statusConditions ?? stored.status)?.conditions?.find(({ type }) => type === 'Ready');
    const status = ['RBACReconciled', 'Reconciled', 'Connected'].includes(reason) ? 'True' : 'False';
    expect(ready, ready?.message).toMatchObject({ reason, status, observedGeneration: stored.metadata.generation });
    return { ...stored, message: ready.message };
  }, timeout);

const writeCounts = () => [hub, one, two].map((cluster) => cluster.auditedWrites().length);

/** The writes that the API servers saw from Rolegate while `action` ran. */
export async function writesDuring(action) {
  const before = writeCounts();
  await action();
  return [hub, one, two].flatMap((cluster, index) =>
    cluster
      .auditedWrites()
      .slice(before[index])
      .map(({ verb, objectRef: { resource, name, subresource } }) =>
        [cluster.address.name, verb, resource, name, subresource].filter(Boolean).join(' '),
      ),
  );
}

/** The messages of the Events with this reason. */
export const eventsIn = async (namespace, reason) =>
  (await readerOf(hub).core.listNamespacedEvent({ namespace, fieldSelector: `reason=${reason}` })).items.map(
    ({ message }) => message,
  );

/** The same, on the members alone. */
export const memberWritesDuring = async (action) =>
  (await writesDuring(action)).filter((write) => !write.startsWith('hub '));

/** Fails if a log, a status or an Event shows one of these credentials. */
export async function expectUnseen({ name, reconciler }, credentials: string[]) {
  const lists = [
    ['clusters,teamrolebindings,events', '-n', name],
    ['events', '-n', 'rolegate-system'],
  ];
  const shown = reconciler.log + (await Promise.all(lists.map((args) => hub.kubectl(['get', ...args, '-o', 'json']))));
  expect(credentials.filter((credential) => shown.includes(credential))).toEqual([]);
}

/** What a reconciler has logged as not ready in an organization. Unlike a look at the status, this misses no moment. */
export const notReadyIn = ({ name, reconciler }) =>
  reconciler.log
    .split('\n')
    .filter((line) => line.includes('"msg":"not ready"') && line.includes(name))
    .map((line) => JSON.parse(line).detail);

/** A hub's kubeconfig for the controllers that leads through a proxy or a gateway, as a flag. */
export function hubThrough({ port }, part = 'controllers') {
  const config = hub.kubeconfig({ token: fleet.tokens[part], port, namespace: 'rolegate-system' });
  return `--kubeconfig=${kubeconfigFile(config)}`;
}

/** One kubeconfig, as an administrator has it: the hub is its current context, beside both members and `others`. */
export function kubeconfigWith(others = {}) {
  const all = Object.entries({ hub: hub.kubeconfig(), one: one.kubeconfig(), two: two.kubeconfig(), ...others });
  const section = (key) => all.map(([name, config]) => ({ ...parse(config)[key][0], name }));
  const contexts = all.map(([name]) => ({ name, context: { cluster: name, user: name } }));
  return kubeconfigFile(
    stringify({ 'current-context': 'hub', clusters: section('clusters'), users: section('users'), contexts }),
  );
}

export const atRest = () => eventually(async () => expect(await writesDuring(() => sleep(1500))).toEqual([]), 30_000);

export const managedOn = async (member, organization) => {
  const { groups } = readerOf(member);
  const labelSelector = `rolegate.dev/organization=${organization}`;
  const lists = ['ClusterRole', 'ClusterRoleBinding', 'RoleBinding'].map(async (kind) =>
    (await groups.listClusterCustomObject({ ...TYPES[kind], labelSelector })).items.map((object) => ({
      ...object,
      kind,
    })),
  );
  return (await Promise.all(lists)).flat();
};

/**
 * Gives each test an organization of its own, with Teams blue and red, the TeamRole pod-read, and both members onboarded
 * as production Clusters behind proxies. Afterwards everything of it must leave the members.
 */
export function useTenant() {
  const tenant = {
    server: undefined,
    reconciler: undefined,
    secret: (name, member, port = tenant.proxies[member.address.name].port) =>
      kubeconfigSecret(tenant.name, name, member.kubeconfig({ token: member.token, port })),
    restart: (...args) => tenant.restartWith({}, ...args),
    async restartWith(env, ...args) {
      await tenant.reconciler?.stop('SIGTERM');
      tenant.reconciler = await startReconcilerWith({ env }, args);
      tenant.isDefault = args.length + Object.keys(env).length === 0;
    },
    async serveWith(...args) {
      await tenant.server.stop('SIGTERM');
      tenant.server = await startServer(...args);
    },
    /** For a reconciler that cannot read some kind, and so does not get ready. */
    async restartUnready(...args) {
      await tenant.reconciler.stop('SIGTERM');
      [tenant.reconciler, tenant.isDefault] = [await startReconcilerWith({ ready: false }, args), false];
    },
    /** Creates bindings, and waits until they are applied. */
    async grant(...bindings) {
      await create(hub, ...bindings);
      return Promise.all(bindings.map((binding) => reaches(binding, 'RBACReconciled')));
    },
    reports: async () =>
      (await eventsIn('rolegate-system', 'AccessLeftBehind')).filter((message) => message.includes(tenant.name)),
    /** Waits for the one report of access that was left behind. */
    leftBehind: () =>
      eventually(async () => {
        const reports = await tenant.reports();
        expect(reports).toHaveLength(1);
        return reports[0];
      }, 40_000),
    removeByHand: (member) =>
      member.kubectl(['delete', 'clusterroles,clusterrolebindings', '-l', `rolegate.dev/organization=${tenant.name}`]),
    /** A second organization with the same Teams, which has `one` as a member too. */
    async addNeighbour() {
      const name = unique('org');
      const neighbour = { name, ...o.objectsIn(name) };
      tenant.neighbours.push(name);
      const kubeconfig = one.kubeconfig({ token: one.token, port: tenant.proxies.one.port });
      await create(hub, o.namespace(name, { 'greenhouse.sap/organization': name }));
      await create(hub, ...['blue', 'red'].map((team) => neighbour.team(team, `their-${team}`)));
      await create(hub, kubeconfigSecret(name, 'one', kubeconfig), neighbour.cluster('one'));
      return neighbour;
    },
    async kill() {
      await tenant.reconciler.stop('SIGKILL');
      tenant.isDefault = false;
    },
  };
  beforeEach(async () => {
    // Two processes, so that a test can stop the controllers and still edit bindings.
    tenant.server ??= await startServer();
    if (!tenant.isDefault) await tenant.restart();
    onTestFailed(() => console.log(tenant.reconciler.log.split('\n').slice(-25).join('\n')));
    const name = unique('org');
    const proxies = {
      one: await FaultProxy.start([one.address.port]),
      two: await FaultProxy.start([two.address.port]),
    };
    Object.assign(tenant, { name, proxies, neighbours: [] }, o.objectsIn(name));
    await create(hub, o.namespace(name, { 'greenhouse.sap/organization': name }));
    await create(
      hub,
      tenant.team('blue'),
      tenant.team('red'),
      tenant.teamRole('pod-read'),
      tenant.secret('one', one),
      tenant.secret('two', two),
    );
    await create(hub, tenant.cluster('one'), tenant.cluster('two'));
    await Promise.all(['one', 'two'].map((cluster) => reaches(tenant.cluster(cluster), 'Connected')));
  });
  afterEach(async () => {
    for (const proxy of Object.values(tenant.proxies)) proxy.set('none');
    // Recovering from a fault can take longer than the tests' short --revoke-timeout, so a new process cleans up.
    if (!tenant.isDefault || Object.values(tenant.proxies).some(({ hasFailed }) => hasFailed)) await tenant.restart();
    const names = [tenant.name, ...tenant.neighbours];
    for (const name of names)
      await hub.kubectl(['delete', 'teamrolebindings,clusters', '--all', '-n', name, '--timeout=60s']);
    for (const proxy of Object.values(tenant.proxies)) proxy.close();
    const leftovers = [];
    for (const member of [one, two]) {
      const objects = (await Promise.all(names.map((name) => managedOn(member, name)))).flat();
      leftovers.push(...objects);
      // Later tests use the same groups, and would fail for this one's fault.
      await remove(member, ...objects.map(({ kind, metadata }) => rbac(kind, metadata.name, {}, metadata)));
    }
    expect(leftovers).toEqual([]);
  });
  afterAll(() => tenant.reconciler?.stop('SIGTERM'));
  return tenant;
}
