import type { MemberNamespaces } from '../../domain/fleet/member-namespaces.js';
import { RBAC_PREFIX, sourceName } from '../../domain/greenhouse/member-rbac.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import type { Live } from '../../domain/rbac/managed.js';
import { dig } from '../../domain/values/json.js';
import { clip, printable } from '../../domain/values/text.js';
import { isUnreachable } from '../../kube/api-error.js';
import { KubeClient } from '../../kube/client.js';
import { sleep, untilNextBeat } from '../../kube/timing.js';
import { type Endpoint, Transport } from '../../kube/transport.js';
import { WatchCache } from '../../kube/watch-cache.js';
import type { Context } from '../context.js';
import { ManagedObjects } from '../managed-objects.js';
import type { Store, StoreSample } from './same-server.js';

export interface ConnectionHooks {
  /** `isUp`, `failure`, `identity` or `version` changed. */
  onHealth(): void;
  onChange(object: Live): void;
}

/** Every cluster has it, and nobody can delete it. */
const IDENTIFYING_NAMESPACE = 'kube-system';

const PROBE_TIMEOUT = 5000;
/** A ping does not show that the credentials are still accepted, so every so many probes one is a request. */
const PROBES_FOR_A_REQUEST = 12;
/** A short watch only serves to notice a silent connection, which pings do for less. */
const LONG_WATCH_FACTOR = 10;

/** One API server of the fleet: its own connections, its watches, and whether it answers. */
export class MemberConnection implements Store {
  readonly server: string;
  readonly objects: ManagedObjects;
  readonly namespaces: MemberNamespaces;
  /** A client apart from that of `objects`, for what must not wait behind writes that hang. */
  readonly spareWriter: KubeClient;
  version: string | undefined;
  /** How often it has come up. */
  rises = 0;
  #wasUp = false;
  #probeFailure: Error | undefined;
  #announced = '';
  /** A client of its own, so that a probe does not wait behind writes that hang. */
  readonly #prober: KubeClient;
  readonly #transport: Transport;
  readonly #hooks: ConnectionHooks;

  constructor(
    { hub, metrics, mayWrite, signal }: Context,
    endpoint: Endpoint,
    organization: string,
    hooks: ConnectionHooks,
  ) {
    const timeout = hub.options.watchTimeout;
    const transport = new Transport(endpoint, { multiplex: true });
    const watchLength = (): number => (transport.isMultiplexed ? timeout * LONG_WATCH_FACTOR : timeout);
    const client = new KubeClient(endpoint, { signal, mayWrite, transport });
    this.#transport = transport;
    this.server = endpoint.server;
    this.spareWriter = new KubeClient(endpoint, { signal, mayWrite, transport });
    this.#prober = new KubeClient(endpoint, { signal, timeout: PROBE_TIMEOUT, transport });
    this.#hooks = hooks;
    this.objects = new ManagedObjects({
      target: 'member',
      kinds: ['Namespace', 'ClusterRole', 'ClusterRoleBinding', 'RoleBinding'],
      writer: client,
      metrics,
      watch: (type, options) =>
        new WatchCache(client, type, { ...options, timeout: watchLength, signal, onHealth: () => this.#announce() }),
      // No label selector: we must also see others' objects under our names, and ours without their labels.
      keeps: (kind, name) => !kind.endsWith('Binding') || name.startsWith(RBAC_PREFIX),
      // Of the cluster's own roles it only matters what they collect, and what collects them.
      keepsRules: (name) => name.startsWith(RBAC_PREFIX),
      unitOf: ({ kind, metadata }) => (kind.endsWith('Binding') ? sourceName(metadata.name, organization) : undefined),
      onChange: (object) => {
        if (object.metadata.name === IDENTIFYING_NAMESPACE) this.#announce();
        hooks.onChange(object);
      },
    });
    this.namespaces = {
      get: (name) => this.objects.get('Namespace', '', name),
      list: () => this.objects.caches.get('Namespace')?.list() ?? [],
      // That is only where a kubeconfig without a namespace puts the Lease.
      own: hub.endpoint.namespace === 'default' ? undefined : hub.endpoint.namespace,
    };
    void this.#probe(timeout / 6, signal);
  }

  get failure(): Error | undefined {
    if (this.#probeFailure) return this.#probeFailure;
    for (const { failure } of this.objects.caches.values()) if (failure) return failure;
    return undefined;
  }

  get isSynced(): boolean {
    for (const { synced } of this.objects.caches.values()) if (!synced) return false;
    return true;
  }

  get isUp(): boolean {
    return this.isSynced && !this.failure;
  }

  /** Equal for two addresses of one cluster. Unknown until the caches are complete. */
  get identity(): string | undefined {
    return this.isSynced
      ? (this.objects.get('Namespace', '', IDENTIFYING_NAMESPACE)?.metadata.uid ?? this.server)
      : undefined;
  }

  async sample(): Promise<StoreSample> {
    const selectors = { fieldSelector: `metadata.name=${IDENTIFYING_NAMESPACE}` };
    for await (const { items, resourceVersion } of this.#prober.pages(TYPES.Namespace, {
      selectors,
      metadataOnly: true,
    }))
      return {
        object: `${items[0]?.metadata.uid}/${items[0]?.metadata.resourceVersion}`,
        revision: BigInt(resourceVersion),
      };
    throw new Error('the list has no page');
  }

  async #probe(interval: number, signal: AbortSignal): Promise<void> {
    // Members start at different counts, so that their requests do not all come at once.
    for (let count = Math.floor(Math.random() * PROBES_FOR_A_REQUEST); !signal.aborted; count++) {
      try {
        const isRequestDue = this.#probeFailure !== undefined || count % PROBES_FOR_A_REQUEST === 0;
        if (isRequestDue || !(await this.#transport.ping(PROBE_TIMEOUT))) await this.#askVersion();
      } catch (error) {
        // A cluster that only refuses to tell its version can still be reconciled.
        this.#probeFailure = isUnreachable(error) ? (error as Error) : undefined;
        this.version ??= this.#probeFailure ? undefined : '';
      }
      if (!signal.aborted) this.#announce();
      await sleep(this.#probeFailure ? Math.min(interval, 1000) : untilNextBeat(interval), signal);
    }
  }

  async #askVersion(): Promise<void> {
    const version = dig(await this.#prober.request({ method: 'GET', path: '/version' }), 'gitVersion');
    // Watches may have been silent all through the outage, so the cluster counts as back once they have listed.
    if (this.#probeFailure) await Promise.all([...this.objects.caches.values()].map((cache) => cache.relistNow()));
    this.version = printable(clip(String(version), 100));
    this.#probeFailure = undefined;
  }

  #announce(): void {
    const health = JSON.stringify([this.isUp, this.failure?.message, this.identity, this.version]);
    if (health === this.#announced) return;
    this.#announced = health;
    if (this.isUp && !this.#wasUp) this.rises++;
    this.#wasUp = this.isUp;
    this.#hooks.onHealth();
  }
}
