import { ARGO_CD_SECRETS, discoverProfiles, entryOf } from '../../credentials/entries.js';
import { type Claim, claimsOf, inventoriesAt, sourceOf, sourceOfEntry } from '../../domain/inventory/claims.js';
import { type Entry, HELD_FOR } from '../../domain/inventory/entry.js';
import { ARGO_CD, type Inventory } from '../../domain/inventory/fleet-config.js';
import { hasFinalizer, isBeingDeleted } from '../../domain/kubernetes/object.js';
import { type ResourceType, TYPES } from '../../domain/kubernetes/resource-types.js';
import { REVOKE_FINALIZER } from '../../domain/rbac/managed.js';
import { MultiMap } from '../../domain/values/collections.js';
import { messageOf } from '../../domain/values/text.js';
import { hasStatus } from '../../kube/api-error.js';
import type { ReadOptions } from '../../kube/client.js';
import { childScope, sleep } from '../../kube/timing.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import { Listeners } from '../../kube/watch-store.js';
import { type Context, patchOnHub } from '../context.js';

const DISCOVER_EVERY = 2000;

/** The entries of one kind in one namespace. Selectors are applied later, so that an entry is seen to leave one. */
class InventoryWatch {
  /** The newest cache that has been complete. While it fails, it keeps what it had. */
  cache: WatchCache<Entry> | undefined;
  #latest: { cache: WatchCache<Entry>; scope: AbortController } | undefined;
  #discoveryFailure: string | undefined;

  constructor(
    private readonly context: Context,
    private readonly inventory: Inventory,
    /** Called with the name of an entry that has come, changed or gone. */
    private readonly onEntry: (name: string) => void,
    private readonly healthChanges: Listeners,
  ) {
    if (inventory.kind === ARGO_CD) this.#watch(TYPES.Secret, ARGO_CD_SECRETS);
    else void this.#followVersions();
  }

  get failure(): string | undefined {
    return this.#discoveryFailure ?? this.#latest?.cache.failure?.message;
  }

  /** Whether the cache is complete and up to date. Only then does a missing entry mean that it was removed. */
  get isReadable(): boolean {
    return this.cache !== undefined && this.cache === this.#latest?.cache && this.failure === undefined;
  }

  #watch(type: ResourceType, selectors?: ReadOptions['selectors']): void {
    const { hub, signal } = this.context;
    this.#latest?.scope.abort();
    const scope = childScope(signal);
    const cache: WatchCache<Entry> = hub.watch<Entry>(type, {
      namespace: this.inventory.namespace,
      selectors,
      signal: scope.signal,
      trim: (raw) => entryOf(raw, this.inventory),
      onHealth: () => {
        if (cache.synced && this.cache !== cache) this.#adopt(cache, scope.signal);
        this.healthChanges.emit();
      },
    });
    this.#latest = { cache, scope };
  }

  #adopt(cache: WatchCache<Entry>, until: AbortSignal): void {
    const entries = [...(this.cache?.list() ?? []), ...cache.list()];
    this.cache = cache;
    cache.onChange((before, after) => this.onEntry((after ?? before)?.metadata.name ?? ''), until);
    for (const { metadata } of entries) this.onEntry(metadata.name);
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
    let failure: string | undefined;
    try {
      const type = await discoverProfiles(hub.live);
      if (type.version !== this.#latest?.cache.type.version) this.#watch(type);
    } catch (error) {
      failure = messageOf(error);
    }
    if (failure === this.#discoveryFailure) return;
    this.#discoveryFailure = failure;
    if (failure) log.warn({ namespace: this.inventory.namespace, cause: failure }, 'cannot read an inventory');
    this.healthChanges.emit();
  }
}

/** After this, the other Clusters start without an inventory that has not answered. */
const LONGEST_START = 5000;

/** The entries of every configured inventory, by the Clusters that they stand for. */
export class Inventories {
  /** The claims on the Cluster with this key have changed. */
  readonly claimChanges = new Listeners<[key: string]>();
  readonly entryChanges = new Listeners<[reference: string]>();
  /** An inventory has become readable, or fails for a new cause. */
  readonly healthChanges = new Listeners();
  /** By `kind/namespace`. */
  readonly #watches = new Map<string, InventoryWatch>();
  readonly #byReference = new Map<string, Claim[]>();
  readonly #byKey = new MultiMap<string, Claim>();

  constructor(private readonly context: Context) {
    const { fleet, metrics, signal } = context;
    for (const inventory of fleet.inventories) {
      const source = sourceOf(inventory);
      const onEntry = (name: string): void => this.#index(`${source}/${name}`);
      if (!this.#watches.has(source))
        this.#watches.set(source, new InventoryWatch(context, inventory, onEntry, this.healthChanges));
    }
    metrics.inventoryReadable.sample((set) => {
      for (const [inventory, watch] of this.#watches) set({ inventory }, Number(watch.isReadable));
    }, signal);
  }

  /** Resolves once each inventory was read or has failed. */
  async whenTried(): Promise<void> {
    const isTried = (): boolean => [...this.#watches.values()].every((watch) => watch.cache ?? watch.failure);
    const tried = new Promise<void>((resolve) => this.healthChanges.add(() => isTried() && resolve()));
    if (!isTried()) await Promise.race([tried, sleep(LONGEST_START)]);
  }

  keys(): Iterable<string> {
    return this.#byKey.keys();
  }

  references(): Iterable<string> {
    return this.#byReference.keys();
  }

  claimsOn(key: string): Claim[] {
    return [...this.#byKey.get(key)];
  }

  /** The watch that an entry of this `kind/namespace/name` would be in, if that inventory is configured. */
  watchOf(reference: string): InventoryWatch | undefined {
    return this.#watches.get(sourceOfEntry(reference));
  }

  /** Records on an entry that a Cluster needs it, or no longer does. The finalizer stays while any Cluster does. */
  hold({ reference, key }: Claim, isHeld: boolean): Promise<void> {
    const entry = this.#entry(reference);
    if (isHeld && (!entry || isBeingDeleted(entry))) return Promise.resolve();
    const others = this.#heldKeys(reference).filter((other) => other !== key);
    return this.#record(reference, isHeld ? [...others, key] : others);
  }

  /** Removes our finalizer from an entry that no Cluster needs. */
  async releaseIfUnused(reference: string): Promise<void> {
    if (this.#heldKeys(reference).length === 0) await this.#record(reference, []);
  }

  #heldKeys(reference: string): string[] {
    return (this.#byReference.get(reference) ?? []).flatMap(({ key, isHeld }) => (isHeld ? [key] : []));
  }

  async #record(reference: string, keys: string[]): Promise<void> {
    const [entry, cache] = [this.#entry(reference), this.watchOf(reference)?.cache];
    if (!entry || !cache) return;
    const annotation = keys.sort().join() || undefined;
    const needsFinalizer = keys.length > 0 && (hasFinalizer(entry, REVOKE_FINALIZER) || !isBeingDeleted(entry));
    const { annotations, finalizers = [] } = entry.metadata;
    if (annotation === annotations?.[HELD_FOR] && needsFinalizer === hasFinalizer(entry, REVOKE_FINALIZER)) return;
    const others = finalizers.filter((finalizer) => finalizer !== REVOKE_FINALIZER);
    await patchOnHub(this.context, cache, entry, {
      metadata: {
        annotations: { [HELD_FOR]: annotation ?? null },
        finalizers: needsFinalizer ? [...others, REVOKE_FINALIZER] : others,
      },
    });
  }

  #entry(reference: string): Entry | undefined {
    const [, namespace = '', name = ''] = reference.split('/');
    return this.watchOf(reference)?.cache?.get(namespace, name);
  }

  #index(reference: string): void {
    const before = this.#byReference.get(reference) ?? [];
    const entry = this.#entry(reference);
    const after = entry ? claimsOf(entry, inventoriesAt(sourceOfEntry(reference), this.context.fleet)) : [];
    for (const claim of before) this.#byKey.delete(claim.key, claim);
    for (const claim of after) this.#byKey.add(claim.key, claim);
    if (entry) this.#byReference.set(reference, after);
    else this.#byReference.delete(reference);
    for (const key of new Set([...before, ...after].map((claim) => claim.key))) this.claimChanges.emit(key);
    this.entryChanges.emit(reference);
  }
}
