import { type ClusterCredentials, chooseCredentials } from '../../credentials/credentials.js';
import { EntryCredentials } from '../../credentials/entries.js';
import {
  AccountTokens,
  type ClusterSecret,
  readClusterSecret,
  SECRET_TYPES,
  SecretCredentials,
} from '../../credentials/secrets.js';
import { INVENTORY_ENTRY } from '../../domain/greenhouse/cluster.js';
import type { Claim } from '../../domain/inventory/claims.js';
import { type KubeObject, qualifiedName, splitQualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { failure, type Outcome } from '../../domain/kubernetes/status.js';
import { REVOKE_FINALIZER } from '../../domain/rbac/managed.js';
import { quote } from '../../domain/values/text.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import { type Context, setFinalizer } from '../context.js';
import { Inventories } from './inventories.js';

/** The credentials of every Cluster, by `organization/cluster`, from watches on Secrets and inventories. */
export class WatchedCredentials {
  readonly inventories: Inventories;
  /** One for each of our types, so that no other Secret leaves the API server. */
  readonly #secrets: WatchCache<ClusterSecret>[];
  readonly #bySecret: SecretCredentials;
  readonly #byEntry: EntryCredentials;

  constructor(private readonly context: Context) {
    const { hub, signal, mayWrite, now } = context;
    this.#secrets = SECRET_TYPES.map((type) =>
      hub.watch(TYPES.Secret, { signal, selectors: { fieldSelector: `type=${type}` }, trim: readClusterSecret }),
    );
    // The client has connections of its own, so that a token never waits behind status writes.
    const tokens = new AccountTokens(hub.newClient({ signal, mayWrite }), context);
    this.#bySecret = new SecretCredentials(tokens, { now, latest: (key) => this.#secretOf(key) });
    this.inventories = new Inventories(context);
    this.#byEntry = new EntryCredentials({ ...context, hubAddress: hub.endpoint.address });
  }

  async whenSynced(): Promise<void> {
    await Promise.all([...this.#secrets.map((cache) => cache.whenSynced()), this.inventories.whenTried()]);
  }

  keys(): string[] {
    const secrets = this.#secrets.flatMap((cache) => [...cache.list()]);
    return [...secrets.map(({ metadata }) => qualifiedName(metadata)), ...this.inventories.keys()];
  }

  onChange(listener: (key: string) => void): void {
    const { hub, signal } = this.context;
    for (const cache of this.#secrets)
      cache.onChange((before, after) => listener(qualifiedName((after ?? before)?.metadata ?? {})), signal);
    this.inventories.claimChanges.add(listener);
    this.inventories.healthChanges.add(() => {
      for (const { metadata } of hub.cache(TYPES.Cluster).list())
        if (metadata.annotations?.[INVENTORY_ENTRY] !== undefined) listener(qualifiedName(metadata));
    });
  }

  get(key: string): ClusterCredentials | undefined {
    return this.#choose(key).credentials;
  }

  claimOf(key: string): Claim | undefined {
    return this.#choose(key).claim;
  }

  /** Whether the inventory that the Cluster names can be read, and nothing says how to reach the Cluster. */
  isOrphan(key: string): boolean {
    const reference = this.#referenceOf(key);
    return reference !== undefined && this.inventories.watchOf(reference)?.isReadable === true && !this.get(key);
  }

  /** The Cluster's `Ready` condition while it has no credentials, or they are being deleted. */
  describeMissing(key: string): Outcome {
    const reference = this.#referenceOf(key);
    if (reference === undefined) {
      const secret = `Secret ${splitQualifiedName(key)[1]} of type ${SECRET_TYPES.join(' or ')}`;
      return failure('SecretNotFound', `${secret} is missing, or it or the Cluster is being deleted`);
    }
    const cause = this.inventories.watchOf(reference)
      ? 'is missing or being deleted, or the fleet configuration does not give it to this Cluster'
      : 'is in no inventory of the fleet configuration';
    return failure('InventoryEntryNotFound', `The entry ${quote(reference, 400)} ${cause}`);
  }

  /** Adds or removes the finalizer that keeps the credentials while they may be needed to revoke. */
  async hold(key: string, uid: string, isHeld: boolean): Promise<void> {
    const claim = this.inventories.claimsOn(key).find(({ entry }) => entry.metadata.uid === uid);
    if (claim) await this.inventories.hold(claim, isHeld);
    else if (this.#secretOf(key)?.metadata.uid === uid) await this.holdSecret(key, isHeld);
  }

  /** Adds our finalizer to the Secret of a Cluster's name, or removes it. */
  async holdSecret(key: string, isHeld: boolean): Promise<void> {
    const cache = this.#cacheOf(key);
    if (cache) await setFinalizer(this.context, cache, this.#secretOf(key), REVOKE_FINALIZER, isHeld);
  }

  #choose(key: string): ReturnType<typeof chooseCredentials> {
    const secret = this.#secretOf(key);
    return chooseCredentials({
      cluster: this.#cluster(key),
      secret: secret && this.#bySecret.of(secret),
      claims: this.inventories.claimsOn(key),
      credentialsOf: this.#byEntry.of,
      whyUnreadable: (reference) => {
        const watch = this.inventories.watchOf(reference);
        if (!watch || watch.isReadable) return undefined;
        return `Its inventory cannot be read: ${watch.failure ?? 'it has not answered'}`;
      },
    });
  }

  #cacheOf(key: string): WatchCache<ClusterSecret> | undefined {
    return this.#secrets.find((cache) => cache.get(...splitQualifiedName(key)));
  }

  #secretOf(key: string): ClusterSecret | undefined {
    return this.#cacheOf(key)?.get(...splitQualifiedName(key));
  }

  #cluster(key: string): KubeObject | undefined {
    return this.context.hub.cache(TYPES.Cluster).get(...splitQualifiedName(key));
  }

  #referenceOf(key: string): string | undefined {
    return this.#cluster(key)?.metadata.annotations?.[INVENTORY_ENTRY];
  }
}
