import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import type { V1Secret } from '@kubernetes/client-node';
import { secretData, secretText } from '../../domain/kubernetes/object.js';
import { type ResourceType, resourceName, TYPES } from '../../domain/kubernetes/resource-types.js';
import { equivalent } from '../../domain/values/json.js';
import { messageOf } from '../../domain/values/text.js';
import { ignoreStatus, isStaleWrite } from '../../kube/api-error.js';
import type { BuiltInApis } from '../../kube/built-in.js';
import type { Hub } from '../../kube/hub.js';
import { trimToLabels } from '../../kube/watch-store.js';
import { WorkQueue } from '../../kube/work-queue.js';
import { certificateOf, endOf, type KeyPair, splitBundle } from './key-pair.js';
import { BACKDATING, createAuthority, issueCertificate } from './x509.js';

/** The keys of the certificate Secret. This is a released format. */
export interface CertificateData {
  /** Every CA that clients should trust. */
  'ca.crt': string;
  /** The key of the CA that signs. */
  'ca.key': string;
  /** The key of the CA that will sign, once clients have had time to learn of it. Empty outside a rotation. */
  'next-ca.key': string;
  'tls.crt': string;
  'tls.key': string;
}

export interface RotationPolicy {
  hosts: string[];
  caLifetime: number;
  certLifetime: number;
}

const LONGEST_OVERLAP = 86_400_000;

/** How long a new CA is published before it signs. */
export function overlapOf({ caLifetime }: RotationPolicy): number {
  return Math.min(caLifetime / 10, LONGEST_OVERLAP);
}

function isInLastThird(cert: string, now: number): boolean {
  const start = Date.parse(new X509Certificate(cert).validFrom) + BACKDATING;
  return now >= start + ((endOf(cert) - start) * 2) / 3;
}

/**
 * The Secret's next content. A CA is replaced in three steps, so that no client ever meets a certificate that it
 * cannot verify: the new CA joins the bundle, it starts to sign once the bundle has been out for the overlap, and the
 * old one leaves the bundle when it expires. Whatever is missing, damaged or expired is made anew.
 *
 * `publishedFor` is how long every client has had the stored bundle.
 */
export async function nextCertificates(
  stored: CertificateData,
  policy: RotationPolicy,
  { now, publishedFor }: { now: number; publishedFor: number },
): Promise<CertificateData> {
  const bundle = splitBundle(stored['ca.crt']).filter((cert) => endOf(cert) > now);
  const withKey = (key: string): KeyPair | undefined => bundle.map((cert) => ({ cert, key })).find(certificateOf);
  const create = async (): Promise<KeyPair> => {
    const authority = await createAuthority({ now, lifetime: policy.caLifetime });
    bundle.push(authority.cert);
    return authority;
  };

  let signer = withKey(stored['ca.key']);
  let next = withKey(stored['next-ca.key']);
  if (next && (!signer || publishedFor >= overlapOf(policy))) [signer, next] = [next, undefined];
  signer ??= await create();
  if (!next && isInLastThird(signer.cert, now)) next = await create();

  let serving = { cert: stored['tls.crt'], key: stored['tls.key'] };
  if (!isFit(serving, signer, policy.hosts, now)) {
    serving = await issueCertificate(signer, policy.hosts, { now, lifetime: policy.certLifetime });
  }
  return {
    'ca.crt': bundle.join(''),
    'ca.key': signer.key,
    'next-ca.key': next?.key ?? '',
    'tls.crt': serving.cert,
    'tls.key': serving.key,
  };
}

function isFit(serving: KeyPair, signer: KeyPair, hosts: string[], now: number): boolean {
  const certificate = certificateOf(serving);
  if (!certificate?.verify(new X509Certificate(signer.cert).publicKey) || isInLastThird(serving.cert, now))
    return false;
  return hosts.every((host) => (isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host)));
}

/** An object from which the API server learns which CAs to trust when it calls Rolegate. */
interface BundleTarget {
  type: ResourceType;
  name: string;
  /** `bundles` has the value of each `caBundle` field that is Rolegate's to write, by its JSON Pointer. */
  read(apis: BuiltInApis): Promise<{ resourceVersion?: string; bundles: [pointer: string, value?: string][] }>;
  patch(apis: BuiltInApis, request: { name: string; body: object[]; fieldManager: string }): Promise<unknown>;
}

function webhookTarget(kind: `${'Mutating' | 'Validating'}WebhookConfiguration`, name: string): BundleTarget {
  return {
    type: TYPES[kind],
    name,
    async read({ admission }) {
      const { metadata, webhooks = [] } = await admission[`read${kind}`]({ name });
      return {
        resourceVersion: metadata?.resourceVersion,
        bundles: webhooks.map(({ clientConfig }, index) => [
          `/webhooks/${index}/clientConfig/caBundle`,
          clientConfig.caBundle,
        ]),
      };
    },
    patch: ({ admission }, request) => admission[`patch${kind}`](request),
  };
}

/** Another installation's CRD may have a conversion webhook of its own, which our bundle would break. */
function conversionTarget(name: string, hosts: string[]): BundleTarget {
  return {
    type: TYPES.CustomResourceDefinition,
    name,
    async read({ extensions }) {
      const { metadata, spec } = await extensions.readCustomResourceDefinition({ name });
      const { url, service, caBundle } = spec.conversion?.webhook?.clientConfig ?? {};
      const host = url ? new URL(url).hostname : `${service?.name}.${service?.namespace}.svc`;
      return {
        resourceVersion: metadata?.resourceVersion,
        bundles: hosts.includes(host) ? [['/spec/conversion/webhook/clientConfig/caBundle', caBundle]] : [],
      };
    },
    patch: ({ extensions }, request) => extensions.patchCustomResourceDefinition(request),
  };
}

interface KeeperOptions extends RotationPolicy {
  secret: string;
  /** The name of both webhook configurations. */
  configuration: string;
  use(pair: KeyPair): void;
}

const FORMAT_ANNOTATION = 'rolegate.dev/format';
const FORMAT = '1';
const KEYS = ['ca.crt', 'ca.key', 'next-ca.key', 'tls.crt', 'tls.key'] as const;
const LONGEST_CHECK = 60_000;

function dataOf(secret: V1Secret | undefined): CertificateData {
  const entries = KEYS.map((key) => [key, secretText(secret, key)]);
  return Object.fromEntries(entries) as Record<(typeof KEYS)[number], string>;
}

/**
 * Keeps Rolegate's CA and serving pair in a Secret, and the CA bundle in the objects that point at Rolegate.
 * Every replica does this, with no leader: each write names the version that it read, so the first one wins and the
 * others take its result. It needs none of our webhooks, and so works while they are down.
 */
export class SecretKeeper {
  /** Why there is no certificate in use yet. */
  problem: string | undefined = 'no certificate yet';
  #serving: string | undefined;
  /** The Secret's last content, from which a deleted Secret is made again without a change of CA. */
  #remembered: CertificateData | undefined;
  /** The bundle that every target has, and since when. */
  #published: { bundle: string; since: number } | undefined;
  readonly #targets: BundleTarget[];

  constructor(
    private readonly hub: Hub,
    private readonly options: KeeperOptions,
  ) {
    const { log, signal, systems } = hub.options;
    this.#targets = [
      webhookTarget('MutatingWebhookConfiguration', options.configuration),
      webhookTarget('ValidatingWebhookConfiguration', options.configuration),
      ...(systems.includes('greenhouse') ? [conversionTarget(resourceName(TYPES.TeamRoleBinding), options.hosts)] : []),
    ];
    const interval = Math.min(overlapOf(options) / 3, options.certLifetime / 10, LONGEST_CHECK);
    const queue: WorkQueue = new WorkQueue({
      concurrency: 1,
      signal,
      handle: (key) => this.#sync().then(() => queue.addAfter(key, interval)),
      onError: (_key, error) => {
        if (isStaleWrite(error)) return;
        if (this.problem) this.problem = `no certificate yet: ${messageOf(error)}`;
        log.warn({ secret: options.secret, cause: messageOf(error) }, 'cannot keep the certificates; trying again');
      },
    });
    for (const { type, name } of [{ type: TYPES.Secret, name: options.secret }, ...this.#targets]) {
      const selectors = { fieldSelector: `metadata.name=${name}` };
      const cache = hub.watch(type, {
        namespace: hub.endpoint.namespace,
        selectors,
        metadataOnly: true,
        trim: trimToLabels,
      });
      cache.onChange(() => queue.add('certificates'));
    }
    queue.add('certificates');
  }

  async #sync(): Promise<void> {
    const { endpoint, options } = this.hub;
    const apis = await this.hub.apis;
    // The targets are read before the Secret, so that the Secret's bundle is at least as new as any that they hold.
    const targets = await Promise.all(
      this.#targets.map(async (target) => ({ target, ...(await target.read(apis).catch(ignoreStatus(404))) })),
    );
    const secret = await apis.core
      .readNamespacedSecret({ namespace: endpoint.namespace, name: this.options.secret })
      .catch(ignoreStatus(404));
    const stored = dataOf(secret);
    const format = secret?.metadata?.annotations?.[FORMAT_ANNOTATION];
    const isOurs = format === FORMAT || (format === undefined && stored['tls.crt'] === '');
    const data = isOurs ? await this.#renew(secret, stored) : stored;
    if (!isOurs && (format === undefined || !certificateOf(pairOf(stored)))) {
      throw new Error(
        `Secret ${this.options.secret} holds a certificate that this release did not make; delete it or name another`,
      );
    }

    try {
      const value = Buffer.from(data['ca.crt']).toString('base64');
      for (const { target, resourceVersion, bundles = [] } of targets) {
        if (bundles.every(([, bundle]) => bundle === value)) continue;
        this.#published = undefined;
        const body = [
          { op: 'replace', path: '/metadata/resourceVersion', value: resourceVersion },
          ...bundles.map(([path]) => ({ op: 'add', path, value })),
        ];
        await target.patch(apis, { name: target.name, body, fieldManager: 'rolegate' });
        options.log.info({ kind: target.type.kind, name: target.name }, 'CA bundle written');
      }
      if (this.#published?.bundle !== data['ca.crt'])
        this.#published = { bundle: data['ca.crt'], since: performance.now() };
      this.problem = undefined;
    } finally {
      // A target that cannot be written must not keep a renewed certificate from being served.
      if (data['tls.crt'] !== this.#serving) this.options.use(pairOf(data));
      this.#serving = data['tls.crt'];
    }
  }

  async #renew(secret: V1Secret | undefined, stored: CertificateData): Promise<CertificateData> {
    const { apis, endpoint, options } = this.hub;
    const basis = (stored['ca.key'] === '' && this.#remembered) || stored;
    const publishedFor = this.#published?.bundle === basis['ca.crt'] ? performance.now() - this.#published.since : 0;
    const next = await nextCertificates(basis, this.options, { now: Date.now(), publishedFor });
    if (!equivalent(next, stored)) {
      const { core } = await apis;
      const address = { namespace: endpoint.namespace, name: this.options.secret };
      const annotations = { [FORMAT_ANNOTATION]: FORMAT };
      const metadata = { ...address, annotations, resourceVersion: secret?.metadata?.resourceVersion };
      const body = { metadata, data: secretData({ ...next }) };
      await (secret
        ? core.patchNamespacedSecret({ ...address, body })
        : core.createNamespacedSecret({ ...address, body: { ...body, type: 'kubernetes.io/tls' } }));
      options.log.info(
        { secret: this.options.secret, changed: KEYS.filter((key) => next[key] !== stored[key]) },
        'certificates written',
      );
    }
    this.#remembered = next;
    return next;
  }
}

function pairOf(data: CertificateData): KeyPair {
  return { cert: data['tls.crt'], key: data['tls.key'] };
}
