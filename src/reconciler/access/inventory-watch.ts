import { argoCd } from '../../domain/inventory/argo-cd.js';
import { clusterProfile } from '../../domain/inventory/cluster-profile.js';
import type { Entry, InventoryFormat } from '../../domain/inventory/entry.js';
import { ARGO_CD, type Inventory } from '../../domain/inventory/fleet-config.js';
import type { KubeObject } from '../../domain/kubernetes/object.js';
import { type ResourceType, TYPES } from '../../domain/kubernetes/resource-types.js';
import { messageOf } from '../../domain/values/text.js';
import { hasStatus } from '../../kube/api-error.js';
import type { ReadOptions } from '../../kube/client.js';
import { discoverGroup } from '../../kube/group-discovery.js';
import { childScope } from '../../kube/scope.js';
import { sleep } from '../../kube/timing.js';
import { trimMetadata } from '../../kube/trim.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { Context } from '../context.js';

export const PROFILES = { group: 'multicluster.x-k8s.io', plural: 'clusterprofiles' };
/** Not by Argo CD's label, since an entry that has lost it is still needed. Helm's large Secrets are never entries. */
export const ARGO_CD_SECRETS = { fieldSelector: 'type!=helm.sh/release.v1' };
const DISCOVER_EVERY = 2000;

export const formatOf = (kind: Inventory['kind']): InventoryFormat => (kind === ARGO_CD ? argoCd : clusterProfile);

export function entryOf(raw: KubeObject, format: InventoryFormat): Entry | undefined {
  const entry = format.read(raw);
  return entry && { metadata: trimMetadata(raw.metadata), ...entry };
}

export interface InventoryHooks {
  onEntry(name: string): void;
  /** `failure` has changed. */
  onHealth(): void;
}

/** The entries of one kind in one namespace. Selectors are applied later, so that an entry is seen to leave one. */
export class InventoryWatch {
  readonly format: InventoryFormat;
  /** The newest cache that has been complete. While it fails, it keeps what it had. */
  cache: WatchCache<Entry> | undefined;
  #latest: { cache: WatchCache<Entry>; scope: AbortController } | undefined;
  #discoveryFailure: string | undefined;
  readonly #namespace: string;

  constructor(
    private readonly context: Context,
    { kind, namespace }: Inventory,
    private readonly hooks: InventoryHooks,
  ) {
    this.#namespace = namespace;
    this.format = formatOf(kind);
    if (kind === ARGO_CD) this.#watch(TYPES.Secret, ARGO_CD_SECRETS);
    else void this.#followVersions();
  }

  get failure(): string | undefined {
    return this.#discoveryFailure ?? this.#latest?.cache.failure?.message;
  }

  /** Only then does a missing entry mean that it was removed. */
  get isReadable(): boolean {
    return this.cache !== undefined && this.cache === this.#latest?.cache && this.failure === undefined;
  }

  #watch(type: ResourceType, selectors?: ReadOptions['selectors']): void {
    const { hub, signal } = this.context;
    this.#latest?.scope.abort();
    const scope = childScope(signal);
    const cache: WatchCache<Entry> = hub.watch<Entry>(type, {
      namespace: this.#namespace,
      selectors,
      signal: scope.signal,
      trim: (raw) => entryOf(raw, this.format),
      onHealth: () => {
        if (cache.synced && this.cache !== cache) this.#adopt(cache, scope.signal);
        this.hooks.onHealth();
      },
    });
    this.#latest = { cache, scope };
  }

  #adopt(cache: WatchCache<Entry>, until: AbortSignal): void {
    const entries = [...(this.cache?.list() ?? []), ...cache.list()];
    this.cache = cache;
    cache.onChange((before, after) => this.hooks.onEntry((after ?? before)?.metadata.name ?? ''), until);
    for (const { metadata } of entries) this.hooks.onEntry(metadata.name);
  }

  /** The CRD may be installed later, or stop serving the version in use. */
  async #followVersions(): Promise<void> {
    const { signal } = this.context;
    while (!signal.aborted) {
      if (!this.#latest || hasStatus(this.#latest.cache.failure, 404)) await this.#discover();
      await sleep(DISCOVER_EVERY, signal);
    }
  }

  async #discover(): Promise<void> {
    const { hub, log } = this.context;
    const missing = `the CRD ${PROFILES.plural}.${PROFILES.group} is not installed`;
    const found = await discoverGroup(hub.live, PROFILES.group).then(
      (types) => types.get(PROFILES.plural) ?? missing,
      (error: unknown) => (hasStatus(error, 404) ? missing : messageOf(error)),
    );
    if (typeof found !== 'string' && found.version !== this.#latest?.cache.type.version) this.#watch(found);
    const failure = typeof found === 'string' ? found : undefined;
    if (failure === this.#discoveryFailure) return;
    this.#discoveryFailure = failure;
    if (failure) log.warn({ namespace: this.#namespace, cause: failure }, 'cannot read an inventory');
    this.hooks.onHealth();
  }
}
