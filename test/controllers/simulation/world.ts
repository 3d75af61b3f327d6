import { pino } from 'pino';
import { vi } from 'vitest';
import { startControllers } from '../../../src/controllers/start.js';
import { stateOf } from '../../../src/domain/check/apply.js';
import { NO_FLEET_CONFIG } from '../../../src/domain/inventory/fleet-config.js';
import { secretData } from '../../../src/domain/kubernetes/object.js';
import { ApiError } from '../../../src/kube/api-error.js';
import { Hub } from '../../../src/kube/hub.js';
import { childScope } from '../../../src/kube/timing.js';
import { Metrics } from '../../../src/telemetry/telemetry.js';
import * as o from '../../support/objects.js';
import { SimulatedServer } from './api-server.js';
import { Clock } from './clock.js';
import { dice } from './dice.js';
import { Address, SimulatedTransport } from './network.js';

export const SETTINGS = { revokeTimeout: 60_000, restoreGrace: 120_000 };
export const MEMBER_NAMESPACES = ['kube-system', 'shop-a', 'shop-b', 'other'];
export const REFUSED_USER = 'mallory';
/** Of one way between Rolegate and a server, in milliseconds. */
export const LONGEST_DELAY = 30;
const SOURCE_KINDS = ['TeamRole', 'Team', 'TeamRoleBinding', 'Cluster', 'Secret', 'AccessLock', 'Guardrail'];
const log = pino({ level: process.env.SIMULATION_LOG ?? 'silent', base: null });

/** The token `wrong` is refused by every server, and `exec` makes a kubeconfig that Rolegate refuses. */
export function secretOf(name, address, token) {
  const user = token === 'exec' ? { exec: { command: 'plugin' } } : { token: `${name}.${token}` };
  const kubeconfig = JSON.stringify({
    'current-context': 'only',
    contexts: [{ name: 'only', context: { cluster: 'only', user: 'only' } }],
    clusters: [{ name: 'only', cluster: { server: `https://${address}` } }],
    users: [{ name: 'only', user }],
  });
  const metadata = { name, namespace: 'acme', labels: { address, token } };
  return { kind: 'Secret', metadata, type: 'greenhouse.sap/kubeconfig', data: secretData({ kubeconfig }) };
}

/** What the hub's OpenAPI says about the status of every kind: that it keeps all fields, or only Greenhouse's. */
function openApi(prunesOurFields) {
  const status = prunesOurFields
    ? { properties: { statusConditions: {}, clusters: {} } }
    : { 'x-kubernetes-preserve-unknown-fields': true };
  const schemas = [...SOURCE_KINDS, 'Organization'].map((kind) => [
    kind,
    { 'x-kubernetes-group-version-kind': [{ kind }], properties: { status } },
  ]);
  const paths = ['v1alpha1', 'v1alpha2'].map((version) => [
    `apis/greenhouse.sap/${version}`,
    { serverRelativeURL: '/schemas' },
  ]);
  return {
    '/openapi/v3': { paths: Object.fromEntries(paths) },
    '/schemas': { components: { schemas: Object.fromEntries(schemas) } },
  };
}

/** Runs `play` in a new world. The clock and every random number in it follow from the seed. */
export async function inWorld(seed: number, play) {
  const [random, { stackTraceLimit }] = [Math.random, Error];
  const clock = new Clock();
  clock.install();
  // A member that is down makes thousands of errors, and their stacks would take most of the time.
  [Math.random, Error.stackTraceLimit] = [dice(~seed).next, 0];
  const world = new World(seed, clock);
  try {
    return await play(world);
  } finally {
    world.stop();
    await world.pass(100);
    [Math.random, Error.stackTraceLimit] = [random, stackTraceLimit];
    vi.unstubAllGlobals();
  }
}

/** A hub, members behind addresses, and one process that runs the product's own controllers against them. */
class World {
  hub;
  servers = [];
  readonly addresses = new Map<string, Address>();
  /** The objects of a backup that a restore has yet to bring. */
  arriving = [];
  /** Hears of each write to the hub or to a member. */
  onWrite = (_server, _before, _after, _user) => {};
  losesAnswers = false;
  /** Those of the running process. */
  metrics;
  #process: AbortController | undefined;
  #serial = 0;
  readonly #weather;

  constructor(
    seed: number,
    private readonly clock: Clock,
  ) {
    const { pick, chance } = dice(seed + 0.5e9);
    this.#weather = {
      delay: () => pick([1, 1, 2, 5, LONGEST_DELAY]),
      losesAnswer: () => this.losesAnswers && chance(0.03),
    };
    this.addresses.set('hub', Object.assign(new Address(undefined), { documents: openApi(seed % 4 === 1) }));
    this.replaceHub();
    for (const name of ['s1', 's2']) this.addServer(this.newMember(name));
  }

  get isRunning() {
    return this.#process !== undefined;
  }

  /** Starts a process, and kills the one before it. */
  start(options = {}) {
    this.stop();
    this.#process = childScope();
    const { signal } = this.#process;
    const connect = (endpoint) =>
      new SimulatedTransport(this.addresses.get(new URL(endpoint.server).host), endpoint, this.#weather);
    const endpoint = {
      server: 'https://hub',
      namespace: 'rolegate-system',
      address: {},
      credentials: () => ({ authorization: 'Bearer rolegate' }),
    };
    const settings = { systems: ['greenhouse'], accessRequests: false, reservedNamespaces: [], watchTimeout: 30_000 };
    this.metrics = new Metrics();
    const hub = new Hub(endpoint, { ...settings, log, metrics: this.metrics, signal, connect });
    const term = { signal, mayWrite: () => !signal.aborted };
    void startControllers(hub, term, {
      ...SETTINGS,
      controllers: ['teamrolebinding', 'cluster'],
      fleet: NO_FLEET_CONFIG,
      ...options,
    });
  }

  stop() {
    this.#process?.abort();
    this.#process = undefined;
  }

  /** Other clients write to every server, so each revision moves at a pace of its own. */
  async pass(milliseconds) {
    for (let left = milliseconds; left > 0; left -= 1000) {
      await this.clock.advance(Math.min(left, 1000));
      for (const server of left >= 1000 ? this.servers : []) server.revision += Math.ceil(Math.random() * 1000);
    }
  }

  replaceHub() {
    this.hub = this.#newServer('hub', ['acme', 'rolegate-system']);
    this.addresses.get('hub').change({ server: this.hub });
  }

  newMember(name) {
    return this.#newServer(name, MEMBER_NAMESPACES);
  }

  /** A server `refuses` nothing, all writes, or those that add one certain subject. */
  addServer(server) {
    const hasRefusedUser = (object) => object?.subjects?.some(({ name }) => name === REFUSED_USER);
    server.refuses = 'nothing';
    server.identity = server.get('Namespace', '', 'kube-system').metadata.uid;
    server.onWrite = (...write) => this.onWrite(server, ...write);
    server.admit = (before, after) => {
      if (
        server.refuses === 'writes' ||
        (server.refuses === 'subject' && hasRefusedUser(after) && !hasRefusedUser(before))
      )
        throw new ApiError(403, 'a policy refuses this');
    };
    this.servers = [...this.servers.filter(({ name }) => name !== server.name), server];
    if (!this.addresses.has(server.name)) this.addresses.set(server.name, new Address(server));
    return server;
  }

  get(kind, name) {
    return this.hub.get(kind, kind === 'Guardrail' ? '' : 'acme', name);
  }

  /** Lets the process read all of the hub but these kinds. */
  forbid(...kinds) {
    this.hub.forbidden = new Set(kinds);
    this.addresses.get('hub').reset();
  }

  sources() {
    return SOURCE_KINDS.flatMap((kind) => this.hub.list(kind));
  }

  /** What a command that reads the hub would see. */
  state() {
    return stateOf(this.sources().filter(({ kind }) => kind !== 'Secret'));
  }

  /** What the hub's owner means it to hold. During a restore, that includes what has yet to arrive. */
  intended(kind, name) {
    const object =
      this.get(kind, name) ?? this.arriving.find((entry) => entry.kind === kind && entry.metadata.name === name);
    return object?.metadata.deletionTimestamp ? undefined : object;
  }

  /** The address and the token in a Cluster's Secret. */
  routeOf(cluster) {
    const { address, token } = this.intended('Secret', cluster)?.metadata.labels ?? {};
    const { server, fault } = this.addresses.get(address) ?? {};
    return { server, works: fault === 'none' && ['first', 'second'].includes(token) };
  }

  #newServer(name, namespaces) {
    const server = new SimulatedServer(name, () => String(++this.#serial).padStart(8, '0'));
    for (const namespace of namespaces) server.create(o.namespace(namespace));
    server.onWrite = (...write) => this.onWrite(server, ...write);
    return server;
  }
}
