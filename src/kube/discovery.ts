import type { V1APIGroup, V1APIResourceList } from '@kubernetes/client-node';
import type { ResourceType } from '../domain/kubernetes/resource-types.js';
import type { KnownResource } from '../domain/rbac/resource-names.js';
import { messageOf } from '../domain/values/text.js';
import { hasStatus } from './api-error.js';
import type { KubeClient } from './client.js';
import type { Hub } from './hub.js';
import { childScope, sleep } from './timing.js';
import type { WatchCache } from './watch-cache.js';
import { trimToLabels } from './watch-store.js';

const REFRESH_EVERY = 30_000;
/** Questions about a kind that does not exist must not become a flood of discovery requests. */
const REFRESH_AT_MOST_EVERY = 500;

/** The kinds of an API group by their plurals, each in the most preferred version that serves it. */
export async function discoverGroup(client: KubeClient, group: string): Promise<Map<string, ResourceType>> {
  const get = <T>(path: string): Promise<T> => client.request<T>({ method: 'GET', path });
  const types = new Map<string, ResourceType>();
  for (const { version } of (await get<Partial<V1APIGroup>>(`/apis/${group}`)).versions ?? []) {
    const { resources = [] } = await get<Partial<V1APIResourceList>>(`/apis/${group}/${version}`);
    for (const { name: plural, kind, namespaced } of resources)
      if (!plural.includes('/') && !types.has(plural)) types.set(plural, { group, version, kind, plural, namespaced });
  }
  return types;
}

/** The part of an aggregated discovery document that is read. */
interface DiscoveryList {
  items?: {
    metadata?: { name?: string };
    versions?: { resources?: { resource?: string; scope?: string; shortNames?: string[] }[] }[];
  }[];
}

const AGGREGATED = ['v2', 'v2beta1']
  .map((version) => `application/json;g=apidiscovery.k8s.io;v=${version};as=APIGroupDiscoveryList`)
  .join();

/** The resources of every API group but the core one, in one request. A server from before Kubernetes 1.27 lists none. */
export async function discoverResources(client: KubeClient): Promise<KnownResource[]> {
  const accept = `${AGGREGATED},application/json`;
  const { items = [] } = await client.request<DiscoveryList>({ method: 'GET', path: '/apis', accept });
  return items.flatMap(({ metadata: { name: group = '' } = {}, versions = [] }) =>
    versions
      .flatMap(({ resources = [] }) => resources)
      .map(({ resource: plural = '', scope, shortNames }) => ({
        group,
        plural,
        short: shortNames?.[0],
        namespaced: scope !== 'Cluster',
      })),
  );
}

/** A metadata-only cache of each namespaced kind in an API group, including kinds that are installed later. */
export class GroupDiscovery {
  readonly #kinds = new Map<string, { cache: WatchCache; scope: AbortController }>();
  #refreshing: Promise<void> | undefined;
  #refreshedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly hub: Hub,
    private readonly group: string,
  ) {
    void this.#run();
  }

  async cacheOf(plural: string): Promise<WatchCache | undefined> {
    const find = (): WatchCache | undefined =>
      this.hub.cacheOf({ group: this.group, plural }) ?? this.#kinds.get(plural)?.cache;
    if (!find()) await this.#refresh();
    return find();
  }

  async #run(): Promise<void> {
    const { signal } = this.hub.options;
    while (!signal.aborted) {
      await this.#refresh();
      await sleep(REFRESH_EVERY, signal);
    }
  }

  #refresh(): Promise<void> {
    this.#refreshing ??= sleep(Math.max(0, this.#refreshedAt + REFRESH_AT_MOST_EVERY - performance.now()))
      .then(async () => this.#follow(await this.#discover()))
      .catch((error: unknown) => {
        if (!hasStatus(error, 404))
          this.hub.options.log.warn({ group: this.group, cause: messageOf(error) }, 'discovery failed');
      })
      .finally(() => {
        this.#refreshedAt = performance.now();
        this.#refreshing = undefined;
      });
    return this.#refreshing;
  }

  async #discover(): Promise<Map<string, ResourceType>> {
    const types = await discoverGroup(this.hub.live, this.group);
    return new Map([...types].filter(([, type]) => type.namespaced && !this.hub.cacheOf(type)));
  }

  #follow(types: Map<string, ResourceType>): void {
    for (const [plural, { cache, scope }] of this.#kinds) {
      if (types.get(plural)?.version === cache.type.version) continue;
      scope.abort();
      this.#kinds.delete(plural);
    }
    for (const [plural, type] of types) {
      if (this.#kinds.has(plural)) continue;
      const scope = childScope(this.hub.options.signal);
      const cache = this.hub.watch(type, { trim: trimToLabels, metadataOnly: true, signal: scope.signal });
      this.#kinds.set(plural, { cache, scope });
    }
  }
}
