import { type ClusterCredentials, type CredentialSource, chooseCredentials } from '../../credentials/credentials.js';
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
import type { Context } from '../context.js';
import { setFinalizer } from '../hub-writes.js';
import { Inventories } from './inventories.js';

/** Watches the Secrets that have Clusters' credentials. Secrets of other types never leave the API server. */
class ClusterSecrets {
  readonly #caches: WatchCache<ClusterSecret>[];
  readonly #credentials: SecretCredentials;

  constructor(private readonly context: Context) {
    const { hub, signal, mayWrite } = context;
    this.#caches = SECRET_TYPES.map((type) =>
      hub.watch<ClusterSecret>(TYPES.Secret, {
        signal,
        selectors: { fieldSelector: `type=${type}` },
        trim: readClusterSecret,
      }),
    );
    // A pool of its own, so that a token never waits behind status writes.
    const tokens = new AccountTokens(hub.newClient({ signal, mayWrite }), context);
    this.#credentials = new SecretCredentials(tokens, { now: context.now, latest: (key) => this.#find(key)?.secret });
  }

  async whenSynced(): Promise<void> {
    await Promise.all(this.#caches.map((cache) => cache.whenSynced()));
  }

  keys(): string[] {
    return this.#caches.flatMap((cache) => [...cache.list()].map(({ metadata }) => qualifiedName(metadata)));
  }

  onChange(listener: (key: string) => void): void {
    for (const cache of this.#caches)
      cache.onChange(
        (before, after) => listener(qualifiedName((after ?? before)?.metadata ?? {})),
        this.context.signal,
      );
  }

  get(key: string): ClusterCredentials | undefined {
    const found = this.#find(key);
    return found && this.#credentials.of(found.secret);
  }

  async hold(key: string, uid: string, isHeld: boolean): Promise<void> {
    const found = this.#find(key);
    if (found?.secret.metadata.uid === uid)
      await setFinalizer(this.context, found.cache, found.secret, REVOKE_FINALIZER, isHeld);
  }

  #find(key: string): { cache: WatchCache<ClusterSecret>; secret: ClusterSecret } | undefined {
    for (const cache of this.#caches) {
      const secret = cache.get(...splitQualifiedName(key));
      if (secret) return { cache, secret };
    }
    return undefined;
  }
}

/** The credentials of every Cluster, from watches on the Secrets and on the inventories. */
export class WatchedCredentials implements CredentialSource {
  readonly secrets: ClusterSecrets;
  readonly inventories: Inventories;
  readonly #credentials: EntryCredentials;

  constructor(private readonly context: Context) {
    this.secrets = new ClusterSecrets(context);
    this.inventories = new Inventories(context);
    this.#credentials = new EntryCredentials({ ...context, hubAddress: context.hub.endpoint.address });
  }

  async whenSynced(): Promise<void> {
    await Promise.all([this.secrets.whenSynced(), this.inventories.whenTried()]);
  }

  keys(): string[] {
    return [...this.secrets.keys(), ...this.inventories.keys()];
  }

  onChange(listener: (key: string) => void): void {
    this.secrets.onChange(listener);
    this.inventories.onKey(listener);
    this.inventories.onHealth(() => {
      for (const { metadata } of this.context.hub.cache(TYPES.Cluster).list())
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

  async hold(key: string, uid: string, isHeld: boolean): Promise<void> {
    const claim = this.inventories.claimsOn(key).find(({ entry }) => entry.metadata.uid === uid);
    await (claim ? this.inventories.hold(claim, isHeld) : this.secrets.hold(key, uid, isHeld));
  }

  #choose(key: string): ReturnType<typeof chooseCredentials> {
    return chooseCredentials({
      cluster: this.#cluster(key),
      secret: this.secrets.get(key),
      claims: this.inventories.claimsOn(key),
      credentialsOf: this.#credentials.of,
      whyUnreadable: (reference) => {
        const watch = this.inventories.watchOf(reference);
        if (!watch || watch.isReadable) return undefined;
        return `Its inventory cannot be read: ${watch.failure ?? 'it has not answered'}`;
      },
    });
  }

  #cluster(key: string): KubeObject | undefined {
    return this.context.hub.cache(TYPES.Cluster).get(...splitQualifiedName(key));
  }

  #referenceOf(key: string): string | undefined {
    return this.#cluster(key)?.metadata.annotations?.[INVENTORY_ENTRY];
  }
}
