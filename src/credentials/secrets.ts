import { parse } from 'yaml';
import * as z from 'zod';
import { trimMetadata } from '../domain/admission/our-keys.js';
import {
  describeRevision,
  KUBECONFIG_SECRET,
  mayBeTeamAccount,
  OIDC_SECRET,
  REVISION_ANNOTATION,
  SERVER_ANNOTATION,
  TEAM_ACCOUNT_REFUSAL,
  TOKEN_AUDIENCE,
} from '../domain/greenhouse/cluster.js';
import { KUBECONFIG_FIELDS } from '../domain/inventory/field-names.js';
import { type KubeObject, type NamedMetadata, qualifiedName, secretText } from '../domain/kubernetes/object.js';
import { failure, type Outcome } from '../domain/kubernetes/status.js';
import { memoized } from '../domain/values/collections.js';
import { parseConfig } from '../domain/values/config.js';
import { InputError } from '../domain/values/fault.js';
import type { JsonObject } from '../domain/values/json.js';
import { clip, messageOf, printable, quote } from '../domain/values/text.js';
import { hasStatus, ignoreStatus, NotPermitted } from '../kube/api-error.js';
import { type BuiltInApis, builtInApis } from '../kube/built-in.js';
import type { KubeClient } from '../kube/client.js';
import { bearer, type Issued, inlineIdentity } from '../kube/kubeconfig/identity.js';
import type { Endpoint } from '../kube/transport.js';
import { checkAddressFields, checkUserFields } from './check-fields.js';
import { type ClusterCredentials, lifecycleOf, memberEndpoint, routeOrRefusal } from './credentials.js';

const LARGEST_KUBECONFIG = 256 * 1024;
const IF_REFUSED =
  "they have expired or were revoked, or the server is another cluster or a gateway with tokens of its own, so correct the kubeconfig in the Cluster's Secret";

const text = z
  .string()
  .trim()
  .nullish()
  .transform((value) => value || undefined);
const ignored = z.unknown().optional();

/** The only fields that a tenant's kubeconfig may have in a cluster and in a user. */
const ALLOWED = {
  cluster: z.object({
    server: text,
    'certificate-authority-data': text,
    'tls-server-name': text,
    'insecure-skip-tls-verify': z.boolean().catch(false),
    'disable-compression': z.boolean().catch(false),
    extensions: ignored,
  }),
  user: z.object({
    token: text,
    'client-certificate-data': text,
    'client-key-data': text,
    username: text,
    password: text,
    extensions: ignored,
  }),
};
/** An error may name these refused fields. The name of any other could be a credential in the wrong place. */
const KNOWN_REFUSED = [
  'exec',
  'auth-provider',
  'tokenFile',
  'token-file',
  'client-certificate',
  'client-key',
  'certificate-authority',
  'proxy-url',
  'as',
];

const fields = z.record(z.string(), z.unknown()).optional().catch(undefined);
const entries = z
  .array(z.object({ name: ignored, cluster: fields, user: fields, context: fields }).catch({}))
  .catch([]);
const outlineSchema = z.object({ 'current-context': ignored, clusters: entries, users: entries, contexts: entries });

/**
 * Reads a kubeconfig that a tenant wrote. Only inline credentials pass: anything else would run a program or read a
 * file with Rolegate's own rights. No error quotes the text, which holds the credentials.
 */
export function vetKubeconfig(kubeconfig: string): Endpoint {
  const config = outlineSchema.safeParse(parseYaml(kubeconfig)).data;
  for (const section of ['cluster', 'user'] as const)
    for (const entry of config?.[`${section}s`] ?? []) refuseOtherFields(entry[section] ?? {}, section);
  const named = (section: 'cluster' | 'user' | 'context', name: unknown): JsonObject | undefined => {
    const all = config?.[`${section}s`] ?? [];
    return (!name && all.length === 1 ? all[0] : all.find((entry) => entry.name === name))?.[section];
  };
  const context = named('context', config?.['current-context']);
  const cluster = context && named('cluster', context.cluster);
  if (!cluster) throw new InputError('its current-context leads to no cluster');
  const refuse = ({ field }: { field: string }): never => {
    throw new InputError(`${field} is not a string`);
  };
  const { extensions: _, ...address } = parseConfig(ALLOWED.cluster, cluster, refuse);
  const user = parseConfig(ALLOWED.user, named('user', context.user) ?? {}, refuse);
  checkAddressFields(address, KUBECONFIG_FIELDS);
  checkUserFields(user, KUBECONFIG_FIELDS);
  return memberEndpoint(address, inlineIdentity(user), IF_REFUSED);
}

function parseYaml(kubeconfig: string): unknown {
  if (kubeconfig.length > LARGEST_KUBECONFIG) throw new InputError('it is larger than 256 KiB');
  try {
    return parse(kubeconfig, { logLevel: 'error', uniqueKeys: false, merge: true });
  } catch {
    throw new InputError('it is not valid YAML');
  }
}

function refuseOtherFields(body: JsonObject, section: keyof typeof ALLOWED): void {
  for (const [key, value] of Object.entries(body)) {
    if (Object.hasOwn(ALLOWED[section].shape, key) || value === null || value === '') continue;
    const what = KNOWN_REFUSED.includes(key) ? quote(key) : 'an unknown field';
    throw new InputError(`a ${section} has ${what}; only inline credentials are allowed (token, or the *-data fields)`);
  }
}

const RENEW_EVERY = 600_000;
/** A token outlasts `--revoke-timeout` by this, for the time until a deletion is noticed and for clocks that differ. */
const MARGIN = 300_000;
const SHORTEST_USE = 60_000;

/** Requests tokens of the hub's ServiceAccount that has the name and the namespace of a Cluster's Secret. */
export class AccountTokens {
  readonly #core: BuiltInApis['core'];

  constructor(
    hub: KubeClient,
    private readonly options: { revokeTimeout: number; now(): number; isReadOnly?: boolean },
  ) {
    this.#core = builtInApis(hub).core;
  }

  /**
   * A token is renewed while it would still last through a whole revocation. If the organization's namespace is
   * deleted, the account goes with it, and the token in memory is the last one.
   */
  async issue({ namespace = '', name, uid = '' }: NamedMetadata): Promise<Issued> {
    const { revokeTimeout, now, isReadOnly } = this.options;
    const reserve = revokeTimeout + MARGIN;
    const spec = { audiences: [TOKEN_AUDIENCE], expirationSeconds: Math.ceil((reserve + RENEW_EVERY) / 1000) };
    const request = () => this.#core.createNamespacedServiceAccountToken({ namespace, name, body: { spec } });
    const { status } = await request()
      .catch(async (error: unknown) => {
        if (!hasStatus(error, 404) || isReadOnly) throw error;
        // The Secret owns the account, so the account stays for as long as a finalizer holds the Secret.
        const ownerReferences = [{ apiVersion: 'v1', kind: 'Secret', name, uid }];
        const body = { metadata: { name, namespace, ownerReferences }, automountServiceAccountToken: false };
        await this.#core.createNamespacedServiceAccount({ namespace, body }).catch(ignoreStatus(409));
        return request();
      })
      .catch((error: unknown) => {
        const prefix = `the hub gives no token of ServiceAccount ${namespace}/${name}: `;
        if (!(error instanceof NotPermitted)) throw new Error(prefix + messageOf(error));
        const advice = isReadOnly
          ? 'you may not request it'
          : 'Rolegate may not request it; set the chart value hubIdentity.enabled';
        throw new NotPermitted(403, prefix + advice);
      });
    if (!status?.token) throw new Error("the hub's answer has no token");
    // The hub may have shortened the lifetime.
    const expiresAt = Number(status.expirationTimestamp);
    const renewAt = Math.max(expiresAt - reserve, now() + SHORTEST_USE);
    return { identity: { authorization: bearer(status.token) }, expiresAt, renewAt };
  }
}

export const SECRET_TYPES = [KUBECONFIG_SECRET, OIDC_SECRET];
/** How long a token from Greenhouse's kubeconfig is used before the Secret is looked at again. */
const BORROWED_FOR = 60_000;

export interface ClusterSecret extends KubeObject {
  kubeconfig: string;
  /** The address and CA of a member that accepts the tokens of the hub's ServiceAccounts. */
  oidc: { server: string; ca: string } | undefined;
}

/** Reads the credentials in Clusters' Secrets. */
export class SecretCredentials {
  readonly of = memoized((secret: ClusterSecret) => this.#build(secret));

  /** `latest` is the Secret of an `organization/cluster` as it is now. */
  constructor(
    private readonly tokens: AccountTokens,
    private readonly context: { now(): number; latest(key: string): ClusterSecret | undefined },
  ) {}

  #build(secret: ClusterSecret): ClusterCredentials {
    const { kubeconfig, oidc, metadata } = secret;
    const revision = metadata.annotations?.[REVISION_ANNOTATION];
    const usesIdentity = oidc !== undefined && !(kubeconfig && mayBeTeamAccount(metadata.name));
    const refuse = (cause: string): Outcome =>
      failure(
        'KubeconfigRefused',
        `${usesIdentity ? '' : 'The kubeconfig in '}Secret ${metadata.name} is refused: ${cause}`,
      );
    return {
      ...lifecycleOf(secret),
      ...(usesIdentity
        ? routeOrRefusal(oidc, () => this.#asHub(secret, oidc), refuse)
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

  /** Where Rolegate may not request a token, it uses the one that Greenhouse keeps fresh in the Secret's kubeconfig. */
  async #borrow(key: string, { server }: Endpoint, error: unknown): Promise<Issued> {
    const kubeconfig = error instanceof NotPermitted && this.context.latest(key)?.kubeconfig;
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
    oidc: server ? { server, ca: secretText(raw, 'ca.crt').trim() } : undefined,
  };
}

function withKubeconfig(kubeconfig: string): Endpoint {
  if (kubeconfig !== '') return vetKubeconfig(kubeconfig);
  throw new InputError(
    `it has neither the key greenhousekubeconfig nor kubeconfig, and is no Secret of type ${OIDC_SECRET} with the annotation ${SERVER_ANNOTATION}`,
  );
}
