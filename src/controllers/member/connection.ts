import { type MemberNamespaces, ownerOfMemberRole } from '../../domain/grants/member-rbac.js';
import { sourceName } from '../../domain/greenhouse/cluster-role.js';
import { RBAC_PREFIX } from '../../domain/greenhouse/labels.js';
import type { KubeObject } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import type { Live } from '../../domain/rbac/managed.js';
import { clip, printable } from '../../domain/values/text.js';
import { isUnreachable } from '../../kube/api-error.js';
import { KubeClient, LONGEST_QUEUEING } from '../../kube/client.js';
import { listNowAndThen, sleep, untilNextBeat } from '../../kube/timing.js';
import type { Endpoint } from '../../kube/transport.js';
import { WatchCache } from '../../kube/watch-cache.js';
import type { Context } from '../context.js';
import { ManagedObjects, trimLive } from '../managed-objects.js';

/** A consistent read of `kube-system`: that object's version, and the revision of the whole store. */
export interface StoreSample {
  object: string;
  revision: bigint;
}

export interface ConnectionHooks {
  /** `isUp`, `failure`, `identity` or `version` changed. */
  onHealth(): void;
  onChange(object: Live): void;
  /** Whether something waits for the caches to be listed. */
  hasWork(): boolean;
}

/** Every cluster has it, and nobody can delete it. */
const IDENTIFYING_NAMESPACE = 'kube-system';

/** With the other clients' requests, this stays within the 100 streams that an HTTP/2 connection is sure to have. */
const SPARE_REQUESTS = 16;
/** The caches of one member lose their watches together. For this long they share one turn to list again. */
const TURN_LASTS = 1000;

/** One member's API server as the controllers see it: its clients, its watch caches, and whether it answers. */
export class MemberApi {
  readonly server: string;
  readonly objects: ManagedObjects;
  readonly namespaces: MemberNamespaces;
  /** A client apart from those of `objects`, for what must not wait behind writes that hang. */
  readonly spareWriter: KubeClient;
  /** How often the server has come up or been listed after a broken watch. It may be another one each time. */
  recoveries = 0;
  #wasUp = false;
  /** A watch has broken, and `recoveries` has not counted that yet. */
  #wasBroken = false;
  /** The probe's last failure. It holds until every cache is listed again, as watches may have been silent. */
  #outage: Error | undefined;
  /** Whether the latest probe got an answer. */
  #wasAnswering = true;
  #announced = '';
  #turn: { granted: Promise<void>; until: number } | undefined;
  /** Set while the caches keep everyone's RBAC. It has those that have yet to be listed in that way. */
  #allRbac: Set<WatchCache<Live>> | undefined;
  #roles: WatchCache<Live> | undefined;
  /** The latest list of all bindings, which has not begun while there are `#visitors`. */
  #lastVisit = Promise.resolve();
  readonly #visitors: ((binding: KubeObject) => void)[] = [];
  readonly #caches: WatchCache<Live>[];
  readonly #reader: KubeClient;
  readonly #probe: Probe;

  constructor(
    private readonly context: Context,
    endpoint: Endpoint,
    organization: string,
    private readonly hooks: ConnectionHooks,
  ) {
    const { hub, metrics, mayWrite, signal } = context;
    const { watchTimeout } = hub.options;
    const transport = hub.connect(endpoint, { multiplex: true });
    // Each client has its own limit on requests in flight, so that those which hang hold up none of another sort.
    const client = (concurrency?: number): KubeClient =>
      new KubeClient(endpoint, { signal, mayWrite, transport, concurrency });
    this.server = endpoint.server;
    this.spareWriter = client(SPARE_REQUESTS);
    this.#reader = client();
    this.#probe = new Probe(this.#reader, () => this.#onProbe());
    this.objects = new ManagedObjects({
      target: 'member',
      kinds: ['Namespace', 'ClusterRole', 'ClusterRoleBinding', 'RoleBinding'],
      writer: client(),
      deleter: client(),
      metrics,
      watch: (type, options) =>
        new WatchCache(this.#reader, type, {
          ...options,
          timeout: watchTimeout,
          signal,
          onHealth: () => this.#announce(),
          waitForTurn: () => this.#waitForTurn(),
          vouch: type === TYPES.Namespace ? undefined : () => this.#awaitIdentity(),
        }),
      // No label selector: we must also see others' objects under our names, and ours without their labels.
      keepsAll: () => this.#allRbac !== undefined,
      keeps: (kind, name) => this.#allRbac !== undefined || !kind.endsWith('Binding') || name.startsWith(RBAC_PREFIX),
      // Of the cluster's own roles it only matters what they collect, and what collects them.
      keepsRules: (name) => name.startsWith(RBAC_PREFIX),
      ownerOfAggregatedRole: (name) => ownerOfMemberRole(name, organization),
      unitOf: ({ kind, metadata }) => (kind.endsWith('Binding') ? sourceName(metadata.name, organization) : undefined),
      onChange: (object) => {
        if (object.metadata.name === IDENTIFYING_NAMESPACE) this.#announce();
        hooks.onChange(object);
      },
    });
    this.#caches = [...this.objects.caches.values()];
    this.namespaces = {
      get: (name) => this.objects.get('Namespace', '', name),
      list: () => this.objects.caches.get('Namespace')?.list() ?? [],
      reserved: hub.reserved,
    };
    for (const cache of this.#caches) cache.onList(() => this.#onList(), signal);
    void this.#probe.run(watchTimeout / 6, signal);
    const pages = (): number => this.#caches.reduce((sum, cache) => sum + cache.pages, 0);
    void listNowAndThen(() => this.#refresh(), { watchTimeout, signal, pages });
  }

  get version(): string | undefined {
    return this.#probe.version;
  }

  get failure(): Error | undefined {
    return this.#outage ?? this.#caches.find(({ failure }) => failure)?.failure;
  }

  /** False while the caches may have missed something, or may be those of another server. */
  get isCurrent(): boolean {
    return this.#caches.every(({ isCurrent }) => isCurrent);
  }

  get isSynced(): boolean {
    return this.#caches.every(({ synced }) => synced);
  }

  get isUp(): boolean {
    return this.isSynced && !this.failure;
  }

  /** The UID of kube-system, which is equal for two addresses of one cluster. Unknown until the caches are complete. */
  get identity(): string | undefined {
    return this.isSynced
      ? (this.objects.get('Namespace', '', IDENTIFYING_NAMESPACE)?.metadata.uid ?? this.server)
      : undefined;
  }

  /** Whether the caches have been listed since `keepAllRbac` began. */
  get hasAllRbac(): boolean {
    return this.#allRbac?.size === 0;
  }

  /** Has the caches keep everyone's roles and bindings, or no longer. Nothing is added until they have them. */
  keepAllRbac(isWanted: boolean): void {
    const caches = this.#caches.filter(({ type }) => type !== TYPES.Namespace);
    const unlisted = new Set(caches);
    this.#allRbac = isWanted ? unlisted : undefined;
    for (const cache of caches) {
      if (!isWanted) void cache.refresh();
      // A first list that has not come yet is read in the new way.
      else void (cache.hasReadNothing ? cache.whenSynced() : cache.relist()).then(() => unlisted.delete(cache));
    }
  }

  /** A watch of the member's Roles. No grant depends on it, so its failure is not the member's. */
  watchRoles(signal: AbortSignal, onHealth: () => void): WatchCache<Live> {
    this.#roles = new WatchCache(this.#reader, TYPES.Role, {
      trim: (raw, previous) => trimLive('Role', raw, previous),
      timeout: this.context.hub.options.watchTimeout,
      signal,
      onHealth,
      waitForTurn: () => this.#waitForTurn(),
    });
    return this.#roles;
  }

  /** Lists everyone's bindings. The callers that come while one list runs share the next, so many cost no more than two. */
  visitBindings(visit: (binding: KubeObject) => void): Promise<void> {
    this.#visitors.push(visit);
    if (this.#visitors.length > 1) return this.#lastVisit;
    const listAll = async (): Promise<void> => {
      const visitors = this.#visitors.splice(0);
      for (const type of [TYPES.ClusterRoleBinding, TYPES.RoleBinding])
        for await (const { items } of this.#reader.pages(type))
          for (const item of items) for (const one of visitors) one({ ...item, kind: type.kind });
    };
    this.#lastVisit = this.#lastVisit.then(listAll, listAll);
    return this.#lastVisit;
  }

  async sample(): Promise<StoreSample> {
    const selectors = { fieldSelector: `metadata.name=${IDENTIFYING_NAMESPACE}` };
    const pages = this.#reader.pages(TYPES.Namespace, { selectors, metadataOnly: true });
    for await (const { items, resourceVersion } of pages) {
      const metadata = items[0]?.metadata;
      return { object: `${metadata?.uid}/${metadata?.resourceVersion}`, revision: BigInt(resourceVersion) };
    }
    throw new Error('the list has no page');
  }

  /** Has the caches listed now that were going to be listed soon, and counts them as not current until then. */
  relistWhereDue(): void {
    for (const cache of this.#caches) if (cache.isListDue) void cache.relist();
  }

  /** Lists again on a new connection, since an old one may lead to a server that the address has left. */
  async #refresh(): Promise<void> {
    await this.#waitForTurn();
    this.#reader.transport.reconnect();
    await Promise.all([...this.#caches, this.#roles].map((cache) => cache?.refresh()));
  }

  #waitForTurn(): Promise<void> {
    this.#wasBroken ||= !this.isCurrent;
    if (this.#turn && performance.now() < this.#turn.until) return this.#turn.granted;
    const urgency = (): number => {
      const isFailing = this.#outage ? !this.#wasAnswering : this.failure !== undefined;
      return isFailing ? 0 : 1 + Number(this.hooks.hasWork());
    };
    const granted = this.context.listTurns.wait(urgency).then(() => {
      turn.until = performance.now() + TURN_LASTS;
    });
    const turn = { granted, until: Number.POSITIVE_INFINITY };
    this.#turn = turn;
    return granted;
  }

  /** Waits for the list of namespaces. It says which cluster this is, so no RBAC of another cluster is acted on. */
  async #awaitIdentity(): Promise<void> {
    const namespaces = this.objects.caches.get('Namespace');
    await namespaces?.whenSettled();
    if (namespaces?.failure && !namespaces.isCurrent) throw namespaces.failure;
  }

  #onProbe(): void {
    const { failure } = this.#probe;
    if (!failure && !this.#wasAnswering) for (const cache of this.#caches) void cache.relistNow();
    this.#wasAnswering = !failure;
    this.#outage = failure ?? this.#outage;
    this.#announce();
  }

  #onList(): void {
    if (this.isCurrent && this.#wasBroken) [this.recoveries, this.#wasBroken] = [this.recoveries + 1, false];
    if (this.#wasAnswering && this.isCurrent) this.#outage = undefined;
    this.#announce();
  }

  #announce(): void {
    if (this.context.signal.aborted) return;
    const health = JSON.stringify([this.isUp, this.failure?.message, this.identity, this.version]);
    if (health === this.#announced) return;
    this.#announced = health;
    if (this.isUp && !this.#wasUp) this.recoveries++;
    this.#wasUp = this.isUp;
    this.hooks.onHealth();
  }
}

const PING_TIMEOUT = 5000;

/** A ping does not show that the credentials are still accepted, so every so many probes one is a request. */
const PROBES_FOR_A_REQUEST = 12;

/** Finds out whether a member answers. A request may wait in a busy server's queue, while pings show that it is alive. */
class Probe {
  /** Why the member does not answer. */
  failure: Error | undefined;
  /** Empty for a member that refuses to tell. */
  version: string | undefined;
  #isAsking = false;

  constructor(
    private readonly client: KubeClient,
    /** Called after each request for the version, and after each ping that fails. */
    private readonly onResult: () => void,
  ) {}

  async run(interval: number, signal: AbortSignal): Promise<void> {
    // Members start at different counts, so that their requests do not all come at once.
    for (let count = Math.floor(Math.random() * PROBES_FOR_A_REQUEST); !signal.aborted; count++) {
      const isRequestDue = this.failure !== undefined || count % PROBES_FOR_A_REQUEST === 0;
      try {
        const isAlive = await this.client.transport.ping(PING_TIMEOUT);
        if (!isAlive || isRequestDue) await Promise.race([this.#askVersion(), sleep(PING_TIMEOUT, signal)]);
      } catch (error) {
        this.#fail(error);
      }
      await sleep(this.failure ? Math.min(interval, 1000) : untilNextBeat(interval), signal);
    }
  }

  /** Over HTTP/1.1 there are no pings. A request that is slow there is sent again on a new connection, and waited for. */
  async #askVersion(): Promise<void> {
    if (this.#isAsking) return;
    this.#isAsking = true;
    const patience = { timeoutIfReused: PING_TIMEOUT, timeout: LONGEST_QUEUEING + PING_TIMEOUT };
    const call = { method: 'GET', path: '/version', ...(!this.client.transport.isMultiplexed && patience) };
    try {
      const { gitVersion } = await this.client.request<{ gitVersion?: unknown }>(call);
      this.version = printable(clip(String(gitVersion), 100));
      this.failure = undefined;
      this.onResult();
    } catch (error) {
      this.#fail(error);
    }
    this.#isAsking = false;
  }

  #fail(error: unknown): void {
    // A cluster that only refuses to tell its version can still be reconciled.
    this.failure = isUnreachable(error) ? (error as Error) : undefined;
    this.version ??= this.failure ? undefined : '';
    this.onResult();
  }
}
