import { createHash } from 'node:crypto';
import { failure, type Outcome } from '../../domain/kubernetes/condition.js';
import { type KubeObject, qualifiedName, splitQualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { REVOKE_FINALIZER } from '../../domain/rbac/mark.js';
import { InputError } from '../../domain/values/input-error.js';
import { dig } from '../../domain/values/json.js';
import { vetKubeconfig } from '../../kube/member-endpoint.js';
import { trimMetadata } from '../../kube/trim.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { Context } from '../context.js';
import { setFinalizer } from '../hub-writes.js';
import { type Access, type AccessSource, asStored } from './access.js';

/** Greenhouse keeps a short-lived kubeconfig in a Secret of the second type, and renews it. */
const SECRET_TYPES = ['greenhouse.sap/kubeconfig', 'greenhouse.sap/oidc'];

interface KubeconfigSecret extends KubeObject {
  kubeconfig: string;
}

/** Reaches a Cluster through the kubeconfig in the Secret of its name. Only Secrets of our types leave the API server. */
export class KubeconfigSecrets implements AccessSource {
  readonly #caches: WatchCache<KubeconfigSecret>[];
  readonly #read = new WeakMap<KubeconfigSecret, Access>();

  constructor(private readonly context: Context) {
    const { hub, signal } = context;
    this.#caches = SECRET_TYPES.map((type) =>
      hub.watch<KubeconfigSecret>(TYPES.Secret, { signal, selectors: { fieldSelector: `type=${type}` }, trim }),
    );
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

  get(key: string): Access | undefined {
    const { secret } = this.#find(key) ?? {};
    if (!secret) return undefined;
    const access = this.#read.get(secret) ?? { ...asStored(secret), ...routeOf(secret) };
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

  #find(key: string): { cache: WatchCache<KubeconfigSecret>; secret: KubeconfigSecret } | undefined {
    for (const cache of this.#caches) {
      const secret = cache.get(...splitQualifiedName(key));
      if (secret) return { cache, secret };
    }
    return undefined;
  }
}

function trim(raw: KubeObject): KubeconfigSecret {
  const encoded = dig(raw, 'data', 'greenhousekubeconfig') || dig(raw, 'data', 'kubeconfig') || '';
  return { metadata: trimMetadata(raw.metadata), kubeconfig: Buffer.from(String(encoded), 'base64').toString() };
}

function routeOf({ kubeconfig, metadata }: KubeconfigSecret): Pick<Access, 'route' | 'endpoint' | 'refusal'> {
  try {
    if (kubeconfig === '') throw new InputError('it has neither the key greenhousekubeconfig nor kubeconfig');
    const endpoint = vetKubeconfig(kubeconfig);
    return { endpoint, route: { id: createHash('sha256').update(kubeconfig).digest('hex'), address: endpoint.server } };
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    const message = `The kubeconfig in Secret ${metadata.name} is refused: ${error.message}`;
    return { route: undefined, refusal: failure('KubeconfigRefused', message) };
  }
}
