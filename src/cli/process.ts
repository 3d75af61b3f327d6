import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import type { AddressInfo, Server } from 'node:net';
import { unknownFields } from '../domain/check/manifest-faults.js';
import {
  type FleetConfig,
  fleetConfigSchema,
  NO_FLEET_CONFIG,
  readFleetConfig,
} from '../domain/inventory/fleet-config.js';
import { SYSTEMS, type SystemName } from '../domain/kubernetes/resource-types.js';
import { CONTROLLERS, type ControllerName } from '../domain/rbac/managed.js';
import { describeFault, fieldSegments, InputError } from '../domain/values/fault.js';
import { messageOf } from '../domain/values/text.js';
import { readDocuments } from '../files/documents.js';
import { decode } from '../files/encoding.js';
import { SyntaxFault } from '../files/yaml.js';
import type { Hub } from '../kube/hub.js';
import { childScope } from '../kube/timing.js';
import { createHealthServer, type Readiness } from '../server/health.js';
import { createLogger, type Logger, Metrics } from '../telemetry/telemetry.js';
import type { ProcessFlags } from './server-flags.js';

/** Reads `--fleet-config`. Any fault ends the start: a selector that was skipped would give clusters to the wrong tenant. */
export function loadFleetConfig(file: string): FleetConfig {
  const documents = readDocuments(decode(readBytes(file), file).text, file).filter(({ value }) => value !== null);
  const [document, second] = documents;
  if (second) throw new SyntaxFault(file, second.lineOf([]), 'a fleet configuration is one YAML document');
  const refuse = (field: string, message: string): never => {
    throw new SyntaxFault(file, document?.lineOf(fieldSegments(field)) ?? 1, describeFault({ field, message }));
  };
  const value = document?.value ?? {};
  for (const { field, message } of unknownFields(fleetConfigSchema, value)) refuse(field, message);
  return readFleetConfig(value, refuse);
}

function readBytes(file: string): Buffer {
  try {
    return readFileSync(file);
  } catch (error) {
    throw new InputError(`cannot read the fleet configuration ${file}: ${messageOf(error)}`);
  }
}

const systemOf = (controller: ControllerName): SystemName => (controller === 'project' ? 'gardener' : 'greenhouse');

export function systemsOf({ systems }: ProcessFlags): SystemName[] {
  return systems ?? (Object.keys(SYSTEMS) as SystemName[]);
}

export function controllersOf(flags: ProcessFlags): ControllerName[] {
  const isOn = (controller: ControllerName): boolean => systemsOf(flags).includes(systemOf(controller));
  const stranded = flags.controllers?.find((controller) => !isOn(controller));
  if (stranded) throw new InputError(`the ${stranded} controller needs ${systemOf(stranded)} in --systems`);
  // Projects belong to no organization, so a deployment for some organizations takes them only when told to.
  return (
    flags.controllers ??
    CONTROLLERS.filter((controller) => isOn(controller) && (controller !== 'project' || !flags.organizations))
  );
}

/** No message quotes the URL, which is a credential. */
function notifyUrlOf({ notifyUrl }: ProcessFlags): URL | undefined {
  if (notifyUrl === undefined) return undefined;
  const url = URL.parse(notifyUrl);
  if (url?.protocol === 'https:' || url?.protocol === 'http:') return url;
  throw new InputError('--notify-url must be an https:// or http:// URL');
}

/** What `serve` and `reconcile` share: logs, metrics, the health port, the hub, and stopping on a signal. */
export class ServerProcess {
  readonly log: Logger;
  readonly metrics: Metrics;
  /** Fires on SIGTERM or SIGINT. */
  readonly stopping: AbortSignal;
  readonly whenStopping: Promise<void>;
  /** For what must keep working through the drain, such as the caches. It lasts until the process exits. */
  readonly lifetime = childScope().signal;
  readonly #checks: (() => Readiness)[] = [];
  readonly #flags: ProcessFlags;
  readonly #fleet: FleetConfig;
  readonly #notifyUrl: URL | undefined;

  constructor(flags: ProcessFlags, eventLoopSampling?: number) {
    this.metrics = new Metrics(eventLoopSampling);
    this.#flags = flags;
    this.#fleet = flags.fleetConfig === undefined ? NO_FLEET_CONFIG : loadFleetConfig(flags.fleetConfig);
    this.#notifyUrl = notifyUrlOf(flags);
    this.log = createLogger(flags.logLevel);
    if (flags.fleetConfig !== undefined && this.#fleet.inventories.length === 0)
      this.log.warn({ file: flags.fleetConfig }, 'the fleet configuration lists no inventory');
    const stop = childScope();
    this.stopping = stop.signal;
    this.whenStopping = new Promise((resolve) => stop.signal.addEventListener('abort', () => resolve()));
    for (const signal of ['SIGTERM', 'SIGINT']) {
      process.on(signal, () => {
        if (!stop.signal.aborted) this.log.info({ signal }, 'stopping');
        stop.abort();
      });
    }
    this.require(() => (stop.signal.aborted ? 'stopping' : undefined));
  }

  /** Makes `/readyz` fail for as long as `obstacle` names one. */
  require(obstacle: () => string | undefined): void {
    this.#checks.push(() => {
      const note = obstacle();
      return { ready: note === undefined, notes: note === undefined ? [] : [note] };
    });
  }

  /** Connects to the hub if the flags name one. A server never falls back on the kubeconfig that kubectl would use. */
  async connect(systems: SystemName[]): Promise<Hub | undefined> {
    const { kubeconfig, inCluster, watchTimeout } = this.#flags;
    if (!kubeconfig && !inCluster) return undefined;
    const [{ Hub }, { loadHubEndpoint }] = await Promise.all([
      import('../kube/hub.js'),
      import('../kube/kubeconfig/hub-endpoint.js'),
    ]);
    const hub = new Hub(await loadHubEndpoint(this.#flags), {
      log: this.log,
      metrics: this.metrics,
      systems,
      accessRequests: this.#flags.accessRequests === 'on' && systems.includes('greenhouse'),
      reservedNamespaces: this.#flags.reservedNamespaces ?? [],
      watchTimeout,
      signal: this.lifetime,
    });
    // Loading the API classes holds the event loop, so it must be over before a webhook is served or the Lease is taken.
    await hub.apis;
    this.#checks.push(() => hub.readiness());
    return hub;
  }

  serveHealth(): Promise<number> {
    const server = createHealthServer(this.metrics.registry, () => {
      const results = this.#checks.map((check) => check());
      return { ready: results.every(({ ready }) => ready), notes: results.flatMap(({ notes }) => notes) };
    });
    return listen(server, this.#flags.host, this.#flags.healthPort);
  }

  /**
   * Loads the controllers, which holds the event loop and so comes before listening. The result runs them, and resolves
   * after the stop signal, once the Lease is released.
   */
  async loadControllers(hub: Hub): Promise<() => Promise<void>> {
    const { runReconciler } = await import('../controllers/start.js');
    return () =>
      runReconciler(hub, {
        ...this.#flags,
        controllers: controllersOf(this.#flags),
        requireOrganizationGroup: this.#flags.requireOrganizationGroup ?? false,
        fleet: this.#fleet,
        notifyUrl: this.#notifyUrl,
        signal: this.stopping,
      });
  }

  /** The logger writes out its buffer on exit. */
  exit(): never {
    this.log.info('stopped');
    process.exit(0);
  }
}

/** Resolves with the port, which the system chooses for 0. */
export async function listen(server: Server, host: string, port: number): Promise<number> {
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    throw new InputError(`cannot listen on ${host}:${port}: ${(error as NodeJS.ErrnoException).code}`);
  }
  return (server.address() as AddressInfo).port;
}

/** Milliseconds between samples of the event loop's delay. The default of 10 would be most of `reconcile`'s cost at rest. */
const EVENT_LOOP_SAMPLING = 200;

export async function reconcile(flags: ProcessFlags): Promise<void> {
  const host = new ServerProcess(flags, EVENT_LOOP_SAMPLING);
  const hub = await host.connect([...new Set(controllersOf(flags).map(systemOf))]);
  if (!hub) throw new InputError('reconcile needs a hub: give --kubeconfig FILE or --in-cluster');
  host.log.info({ host: flags.host, healthPort: await host.serveHealth() }, 'listening');
  await (await host.loadControllers(hub))();
  host.exit();
}
