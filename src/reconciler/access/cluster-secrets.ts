import {
  describeRevision,
  KUBECONFIG_SECRET,
  mayBeTeamAccount,
  OIDC_SECRET,
  REVISION_ANNOTATION,
  SERVER_ANNOTATION,
  TEAM_ACCOUNT_REFUSAL,
  TOKEN_AUDIENCE,
} from '../../domain/greenhouse/cluster-secret.js';
import { failure, type Outcome } from '../../domain/kubernetes/condition.js';
import { type KubeObject, qualifiedName, splitQualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { secretText } from '../../domain/kubernetes/secret.js';
import { REVOKE_FINALIZER } from '../../domain/rbac/mark.js';
import { InputError } from '../../domain/values/input-error.js';
import { clip, printable } from '../../domain/values/text.js';
import { hasStatus } from '../../kube/api-error.js';
import { KubeClient } from '../../kube/client.js';
import { memberEndpoint } from '../../kube/member/endpoint.js';
import type { Issued } from '../../kube/member/renewed-credentials.js';
import { vetKubeconfig } from '../../kube/member/tenant-kubeconfig.js';
import type { Endpoint } from '../../kube/transport.js';
import { trimMetadata } from '../../kube/trim.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { Context } from '../context.js';
import { setFinalizer } from '../hub-writes.js';
import { type Access, type AccessSource, asStored, routeOrRefusal } from './access.js';
import { AccountTokens } from './account-tokens.js';

const SECRET_TYPES = [KUBECONFIG_SECRET, OIDC_SECRET];
/** How long a token from Greenhouse's kubeconfig is used before the Secret is looked at again. */
const BORROWED_FOR = 60_000;

interface ClusterSecret extends KubeObject {
  kubeconfig: string;
  /** For a member that trusts the hub's own identity. */
  trusting: { server: string; ca: string } | undefined;
}

/** Reaches a Cluster through the Secret of its name. Only Secrets of our types leave the API server. */
export class ClusterSecrets implements AccessSource {
  readonly #caches: WatchCache<ClusterSecret>[];
  readonly #read = new WeakMap<ClusterSecret, Access>();
  readonly #tokens: AccountTokens;

  constructor(private readonly context: Context) {
    const { hub, signal, mayWrite } = context;
    this.#caches = SECRET_TYPES.map((type) =>
      hub.watch<ClusterSecret>(TYPES.Secret, { signal, selectors: { fieldSelector: `type=${type}` }, trim }),
    );
    // A pool of its own, so that a token never waits behind status writes.
    this.#tokens = new AccountTokens(new KubeClient(hub.endpoint, { signal, mayWrite }), context);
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

  get(key: string): Access | undefined {
    const { secret } = this.#find(key) ?? {};
    if (!secret) return undefined;
    const access = this.#read.get(secret) ?? this.#accessOf(secret);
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

  #accessOf(secret: ClusterSecret): Access {
    const { kubeconfig, trusting, metadata } = secret;
    const revision = metadata.annotations?.[REVISION_ANNOTATION];
    const usesIdentity = trusting !== undefined && !(kubeconfig && mayBeTeamAccount(metadata.name));
    const refuse = (cause: string): Outcome =>
      failure(
        'KubeconfigRefused',
        `${usesIdentity ? '' : 'The kubeconfig in '}Secret ${metadata.name} is refused: ${cause}`,
      );
    return {
      ...asStored(secret),
      ...(usesIdentity
        ? routeOrRefusal(trusting, () => this.#asHub(secret, trusting), refuse)
        : routeOrRefusal(kubeconfig, () => withKubeconfig(kubeconfig), refuse)),
      note: revision && describeRevision(printable(clip(revision, 40))),
    };
  }

  #asHub({ metadata }: ClusterSecret, { server, ca }: { server: string; ca: string }): Endpoint {
    if (mayBeTeamAccount(metadata.name)) throw new InputError(TEAM_ACCOUNT_REFUSAL);
    const pem = ca.includes('-----BEGIN') ? ca : Buffer.from(ca, 'base64').toString();
    if (ca !== '' && !pem.includes('-----BEGIN CERTIFICATE-----'))
      throw new InputError('its ca.crt is no certificate in PEM, plain or in base64');
    const endpoint: Endpoint = memberEndpoint(
      { server, 'certificate-authority-data': Buffer.from(pem).toString('base64') },
      () =>
        this.#tokens.issue(metadata).catch((error: unknown) => this.#borrow(qualifiedName(metadata), endpoint, error)),
      `the member must trust the hub's ServiceAccount issuer for the audience ${TOKEN_AUDIENCE}, and be able to fetch its keys`,
    );
    return endpoint;
  }

  /** Beside Greenhouse, which keeps a fresh token in the Secret, Rolegate needs no permission to request its own. */
  async #borrow(key: string, { server }: Endpoint, error: unknown): Promise<Issued> {
    const kubeconfig = hasStatus(error, 403) && this.#find(key)?.secret.kubeconfig;
    const theirs = kubeconfig ? vetKubeconfig(kubeconfig) : undefined;
    if (theirs?.server !== server) throw error;
    const { authorization, tls } = await theirs.credentials();
    const identity = { authorization, cert: tls.cert?.toString(), key: tls.key?.toString() };
    return { identity, expiresAt: Number.POSITIVE_INFINITY, renewAt: this.context.now() + BORROWED_FOR };
  }
}

function trim(raw: KubeObject & { type?: string }): ClusterSecret {
  const server = raw.type === OIDC_SECRET ? raw.metadata.annotations?.[SERVER_ANNOTATION] : undefined;
  return {
    metadata: trimMetadata(raw.metadata),
    kubeconfig: secretText(raw, 'greenhousekubeconfig') || secretText(raw, 'kubeconfig'),
    trusting: server ? { server, ca: secretText(raw, 'ca.crt').trim() } : undefined,
  };
}

function withKubeconfig(kubeconfig: string): Endpoint {
  if (kubeconfig !== '') return vetKubeconfig(kubeconfig);
  throw new InputError(
    `it has neither the key greenhousekubeconfig nor kubeconfig, and is no Secret of type ${OIDC_SECRET} with the annotation ${SERVER_ANNOTATION}`,
  );
}
