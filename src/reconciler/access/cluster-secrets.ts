import { failure, type Outcome } from '../../domain/kubernetes/condition.js';
import { qualifiedName, splitQualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { REVOKE_FINALIZER } from '../../domain/rbac/mark.js';
import { KubeClient } from '../../kube/client.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { Context } from '../context.js';
import { setFinalizer } from '../hub-writes.js';
import type { ClusterCredentials, CredentialSource } from './access.js';
import { AccountTokens } from './account-tokens.js';
import { type ClusterSecret, readClusterSecret, SECRET_TYPES, SecretRoutes } from './secret-routes.js';

/** Reaches a Cluster through the Secret of its name. Only Secrets of our types leave the API server. */
export class ClusterSecrets implements CredentialSource {
  readonly #caches: WatchCache<ClusterSecret>[];
  readonly #read = new WeakMap<ClusterSecret, ClusterCredentials>();
  readonly #routes: SecretRoutes;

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
    const tokens = new AccountTokens(new KubeClient(hub.endpoint, { signal, mayWrite }), context);
    this.#routes = new SecretRoutes(tokens, { now: context.now, latest: (key) => this.#find(key)?.secret });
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

  has(key: string): boolean {
    return this.#find(key) !== undefined;
  }

  get(key: string): ClusterCredentials | undefined {
    const { secret } = this.#find(key) ?? {};
    if (!secret) return undefined;
    const access = this.#read.get(secret) ?? this.#routes.accessOf(secret);
    this.#read.set(secret, access);
    return access;
  }

  describeMissing(key: string): Outcome {
    const [, name] = splitQualifiedName(key);
    return failure(
      'SecretNotFound',
      `Secret ${name} of type ${SECRET_TYPES.join(' or ')} is missing, or it or the Cluster is being deleted`,
    );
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
