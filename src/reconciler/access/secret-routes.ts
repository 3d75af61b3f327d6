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
import { type KubeObject, qualifiedName } from '../../domain/kubernetes/object.js';
import { secretText } from '../../domain/kubernetes/secret.js';
import { InputError } from '../../domain/values/input-error.js';
import { clip, printable } from '../../domain/values/text.js';
import { hasStatus } from '../../kube/api-error.js';
import { memberEndpoint } from '../../kube/member/endpoint.js';
import type { Issued } from '../../kube/member/renewed-credentials.js';
import { vetKubeconfig } from '../../kube/member/tenant-kubeconfig.js';
import type { Endpoint } from '../../kube/transport.js';
import { trimMetadata } from '../../kube/trim.js';
import { type ClusterCredentials, lifecycleOf, routeOrRefusal } from './access.js';
import type { AccountTokens } from './account-tokens.js';

export const SECRET_TYPES = [KUBECONFIG_SECRET, OIDC_SECRET];
/** How long a token from Greenhouse's kubeconfig is used before the Secret is looked at again. */
const BORROWED_FOR = 60_000;

export interface ClusterSecret extends KubeObject {
  kubeconfig: string;
  /** For a member that trusts the hub's own identity. */
  trusting: { server: string; ca: string } | undefined;
}

/** Turns a Cluster's Secret into a way to reach its member. */
export class SecretRoutes {
  /** `latest` is the Secret of an `organization/cluster` as it is now. */
  constructor(
    private readonly tokens: AccountTokens,
    private readonly context: { now(): number; latest(key: string): ClusterSecret | undefined },
  ) {}

  accessOf(secret: ClusterSecret): ClusterCredentials {
    const { kubeconfig, trusting, metadata } = secret;
    const revision = metadata.annotations?.[REVISION_ANNOTATION];
    const usesIdentity = trusting !== undefined && !(kubeconfig && mayBeTeamAccount(metadata.name));
    const refuse = (cause: string): Outcome =>
      failure(
        'KubeconfigRefused',
        `${usesIdentity ? '' : 'The kubeconfig in '}Secret ${metadata.name} is refused: ${cause}`,
      );
    return {
      ...lifecycleOf(secret),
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
        this.tokens.issue(metadata).catch((error: unknown) => this.#borrow(qualifiedName(metadata), endpoint, error)),
      `the member must trust the hub's ServiceAccount issuer for the audience ${TOKEN_AUDIENCE}, and be able to fetch its keys`,
    );
    return endpoint;
  }

  /** Beside Greenhouse, which keeps a fresh token in the Secret, Rolegate needs no permission to request its own. */
  async #borrow(key: string, { server }: Endpoint, error: unknown): Promise<Issued> {
    const kubeconfig = hasStatus(error, 403) && this.context.latest(key)?.kubeconfig;
    const theirs = kubeconfig ? vetKubeconfig(kubeconfig) : undefined;
    if (theirs?.server !== server) throw error;
    const { authorization, tls } = await theirs.credentials();
    const identity = { authorization, cert: tls.cert?.toString(), key: tls.key?.toString() };
    return { identity, expiresAt: Number.POSITIVE_INFINITY, renewAt: this.context.now() + BORROWED_FOR };
  }
}

export function readClusterSecret(raw: KubeObject & { type?: string }): ClusterSecret {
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
