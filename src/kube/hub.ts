import type { Permission, Read } from '../domain/admission/rule.js';
import { normalize } from '../domain/kinds.js';
import type { Reserved } from '../domain/kubernetes/names.js';
import type { KubeObject } from '../domain/kubernetes/object.js';
import {
  OPENCHOREO,
  REQUEST_TYPES,
  RESTRICTING_TYPES,
  type ResourceKey,
  type ResourceType,
  ROLEGATE,
  resourceName,
  type Stored,
  SYSTEMS,
  type SystemName,
  TYPES,
  typesOfGroup,
} from '../domain/kubernetes/resource-types.js';
import { MemoryState, type Objects, type State } from '../domain/kubernetes/state.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { hasStatus } from './api-error.js';
import type { BuiltInApis } from './built-in.js';
import { type ClientOptions, KubeClient, type ReadOptions } from './client.js';
import { InstalledSchemas } from './installed-schemas.js';
import type { HubEndpoint } from './kubeconfig/hub-endpoint.js';
import { listNowAndThen } from './timing.js';
import { type Connect, connectOverHttp } from './transport.js';
import { WatchCache } from './watch-cache.js';
import type { Trim } from './watch-store.js';

export interface HubOptions extends Telemetry {
  systems: readonly SystemName[];
  accessRequests: boolean;
  reservedNamespaces: Reserved;
  watchTimeout: number;
  signal: AbortSignal;
  /** Opens the connections to the hub and to members. Absent for HTTP. */
  connect?: Connect | undefined;
}

interface UserInfo {
  username?: string | undefined;
  uid?: string | undefined;
  groups?: string[] | undefined;
  extra?: unknown;
}

/** Well inside the 10 s that the API server gives a webhook. */
const LIVE_TIMEOUT = 4000;

/** The cluster that holds the custom resources: a watch cache of our kinds, and live reads where it may lag. */
export class Hub implements State {
  readonly endpoint: HubEndpoint;
  readonly options: HubOptions;
  /** Where Rolegate runs. Absent for `default`, which is only what a kubeconfig without a namespace falls back to. */
  readonly ownNamespace: string | undefined;
  readonly reserved: Reserved;
  /** For watches. Requests that someone is waiting for have `live`, so that they never queue behind a list. */
  readonly client: KubeClient;
  readonly live: KubeClient;
  /** The generated API classes, on `live`. They load while the first lists are on their way. */
  readonly apis: Promise<BuiltInApis>;
  readonly schemas: InstalledSchemas;
  /** Awaited before a cache takes any list but its first, since such a list could come from a hub that was replaced. */
  beforeTakingList: (() => Promise<void>) | undefined;
  /** The first attempt to read the schema of TeamRoleBindings has succeeded or failed. */
  #hasTriedSchema = false;
  readonly #caches = new Map<string, WatchCache>();

  constructor(endpoint: HubEndpoint, options: HubOptions) {
    const { signal, systems, accessRequests, metrics } = options;
    this.endpoint = endpoint;
    this.options = options;
    this.ownNamespace = endpoint.namespace === 'default' ? undefined : endpoint.namespace;
    // The hub may be a member too, so no pattern may match Rolegate's own namespace.
    this.reserved = [...options.reservedNamespaces, ...(this.ownNamespace ? [this.ownNamespace] : [])];
    this.client = this.newClient({ signal });
    this.live = this.newClient({ signal, timeout: LIVE_TIMEOUT });
    this.apis = import('./built-in.js').then(({ builtInApis }) => builtInApis(this.live));
    const types = [
      ...systems.flatMap((system) => typesOfGroup(SYSTEMS[system])),
      ...(accessRequests ? REQUEST_TYPES : []),
      ...(systems.includes('greenhouse') ? RESTRICTING_TYPES : []),
    ];
    for (const type of types) {
      const mayBeMissing = RESTRICTING_TYPES.includes(type);
      this.#caches.set(resourceName(type), this.watch(type, { trim: (raw) => normalize(type, raw), mayBeMissing }));
    }
    this.schemas = new InstalledSchemas(this.client, {
      types: [...this.#caches.values()]
        .map(({ type }) => type)
        .filter(({ group }) => group !== OPENCHOREO && group !== ROLEGATE),
      interval: options.watchTimeout / 6,
      isInstalled: (type) => this.cache(type).synced && !this.cache(type).failure,
      signal,
      onUpdate: () => {
        for (const note of this.#schemaNotes()) options.log.warn(note);
      },
    });
    // An install without the CRDs of Guardrails and locks is healthy, so it has no figures for them that would alert.
    const measured = (): [string, WatchCache][] =>
      [...this.#caches].filter(([, cache]) => !isOptionalAndMissing(cache));
    metrics.cacheAge.sample((set) => {
      for (const [resource, cache] of measured()) set({ resource }, cache.age / 1000);
    });
    metrics.cacheReady.sample((set) => {
      for (const [resource, cache] of measured()) set({ resource }, Number(cache.synced && !cache.failure));
    });
  }

  get connect(): Connect {
    return this.options.connect ?? connectOverHttp;
  }

  /** A client with connections of its own, so that its requests wait behind no other client's. */
  newClient(options: ClientOptions): KubeClient {
    return new KubeClient(this.endpoint, { ...options, transport: this.connect(this.endpoint) });
  }

  /** Starts a watch on the hub that logs its failures and recoveries. */
  watch<T extends KubeObject>(
    type: ResourceType,
    options: ReadOptions & { trim: Trim<T>; onHealth?(): void; mayBeMissing?: boolean },
  ): WatchCache<T> {
    const { log, watchTimeout } = this.options;
    const signal = options.signal ?? this.options.signal;
    const resource = resourceName(type);
    const cache: WatchCache<T> = new WatchCache(this.client, type, {
      ...options,
      timeout: watchTimeout,
      signal,
      vouch: async () => {
        // Live reads must come from the same server as the list.
        this.live.transport.reconnect();
        await this.beforeTakingList?.();
      },
      onHealth() {
        if (cache.failure) log.warn({ resource, cause: describeFailure(cache) }, 'cannot watch the hub');
        else log.info({ resource }, 'watching the hub');
        options.onHealth?.();
      },
    });
    void listNowAndThen(() => cache.refresh(), { watchTimeout, signal });
    return cache;
  }

  cacheOf<Kind extends string>(type: ResourceKey<Kind>): WatchCache<Stored<Kind>> | undefined {
    return this.#caches.get(resourceName(type)) as WatchCache<Stored<Kind>> | undefined;
  }

  /** The cache of a kind whose system is known to be on. */
  cache<Kind extends string>(type: ResourceType<Kind>): WatchCache<Stored<Kind>> {
    const cache = this.cacheOf(type);
    if (!cache) throw new Error(`${resourceName(type)} is switched off`);
    return cache;
  }

  of<Kind extends string>(type: ResourceKey<Kind>): Objects<Stored<Kind>> | undefined {
    const cache = this.cacheOf(type);
    return cache?.synced && !isOptionalAndMissing(cache) ? cache : undefined;
  }

  /** Why a kind's cache may lack objects. A kind that is switched off, or whose CRD is missing, has none to lack. */
  whyUnreadable(type: ResourceType): string | undefined {
    const cache = this.cacheOf(type);
    if (!cache || cache.isCurrent || (!cache.synced && cache.isMissing) || isOptionalAndMissing(cache))
      return undefined;
    return describeFailure(cache);
  }

  /**
   * Ready once every cache is complete. Three causes are named but not waited for. A missing CRD would take the other
   * systems down with it. The conversion webhook is Rolegate itself, and works only once some replica is ready. And the
   * RBAC of an earlier release may not permit reading the kinds of Rolegate's own group.
   */
  readiness(): { ready: boolean; notes: string[] } {
    const behind = [...this.#caches.values()].filter((cache) => !cache.synced);
    const isExcused = ({ type, failure }: WatchCache): boolean =>
      hasStatus(failure, 404, ...(type.group === ROLEGATE ? [403] : [])) ||
      // The API server's Status has no field for this cause.
      /conversion webhook/.test(failure?.message ?? '');
    const bindings = this.cacheOf(TYPES.TeamRoleBinding);
    this.#hasTriedSchema ||=
      !bindings || this.keepsTeamRefs !== undefined || Boolean(this.schemas.failure ?? bindings.failure);
    const notes = [...behind.map(describeFailure), ...this.#schemaNotes()];
    if (!this.#hasTriedSchema) notes.push('the schema of TeamRoleBindings has not been read yet');
    return { ready: behind.every(isExcused) && this.#hasTriedSchema, notes };
  }

  /** Greenhouse's CRD before v0.11 prunes the field. `undefined` while that is not known. */
  get keepsTeamRefs(): boolean | undefined {
    return this.schemas.keeps(TYPES.TeamRoleBinding, 'spec', 'teamRefs');
  }

  #schemaNotes(): string[] {
    const { failure } = this.schemas;
    const consequence = 'so spec.teamRef is left where it is';
    if (this.keepsTeamRefs === false)
      return [`the CRD ${resourceName(TYPES.TeamRoleBinding)} has no spec.teamRefs, ${consequence}; upgrade the CRD`];
    const isUnknown = failure && this.keepsTeamRefs === undefined && this.cacheOf(TYPES.TeamRoleBinding);
    return isUnknown ? [`cannot read the hub's OpenAPI (${failure}), ${consequence}`] : [];
  }

  /** Why nothing may be allowed from the caches of a group, if there is a reason. */
  distrust(group: string, maxStaleness: number): string | undefined {
    for (const type of typesOfGroup(group)) {
      const cache = this.cacheOf(type);
      const reason = cache ? distrustOf(cache, maxStaleness) : `${group} is switched off`;
      if (reason) return reason;
    }
    return undefined;
  }

  /** The cached state, with the given lists read afresh. */
  async readLive(reads: Read[]): Promise<State> {
    const state = new MemoryState(this);
    const lists = reads.map(async ({ type, namespace, name }) => {
      const selectors =
        name === undefined ? undefined : { fieldSelector: `metadata.name=${name.replace(/[\\,=]/g, '\\$&')}` };
      const isOff = REQUEST_TYPES.includes(type) && !this.options.accessRequests;
      const objects = isOff ? [] : await this.live.listIfInstalled(type, { namespace, selectors });
      const kind = state.edit(type);
      for (const object of objects) kind.set(normalize(type, object));
    });
    await Promise.all(lists);
    return state;
  }

  /** Asks the hub's authorizer whether a user has a permission. */
  async permits(
    { username, uid, groups, extra }: UserInfo,
    { verb, type, subresource, namespace, name }: Permission,
  ): Promise<boolean> {
    const { group, version, plural: resource } = type;
    const resourceAttributes = { verb, group, version, resource, subresource, namespace, name };
    // The API server made `extra`, and checks it again.
    const spec = { user: username, uid, groups, extra: extra as Record<string, string[]>, resourceAttributes };
    const { status } = await (await this.apis).authorization.createSubjectAccessReview({ body: { spec } });
    return status?.allowed === true;
  }
}

/** Without the CRD of Guardrails or locks there are none, whatever a cache has left from the time when it was there. */
function isOptionalAndMissing(cache: WatchCache): boolean {
  return cache.isMissing && RESTRICTING_TYPES.includes(cache.type);
}

function describeFailure({ type, failure }: Pick<WatchCache, 'type' | 'failure'>): string {
  if (hasStatus(failure, 404)) return `the CRD ${resourceName(type)} (${type.version}) is not installed`;
  return `${resourceName(type)}: ${failure?.message ?? 'the cache is not complete yet'}`;
}

/** Why nothing may be allowed from a cache, if there is a reason. */
export function distrustOf(cache: WatchCache, maxStaleness: number): string | undefined {
  if (!cache.complete) return describeFailure(cache);
  return cache.age > maxStaleness
    ? `the hub has been out of reach for over ${maxStaleness / 1000}s, so the cache is stale`
    : undefined;
}
