import type { KubeObject } from '../../domain/kubernetes/object.js';
import { type ResourceType, resourceName, TYPES } from '../../domain/kubernetes/resource-types.js';
import { dig, equivalent, isObject, type JsonObject } from '../../domain/values/json.js';
import { messageOf } from '../../domain/values/text.js';
import { isStaleWrite } from '../../kube/api-error.js';
import type { Hub } from '../../kube/hub.js';
import { trimToLabels } from '../../kube/watch-store.js';
import { WorkQueue } from '../../kube/work-queue.js';
import { certificateOf, type KeyPair } from './key-pair.js';
import { type CertificateData, nextCertificates, overlapOf, type RotationPolicy } from './rotation.js';

/** An object through which the API server learns whom to trust. */
export interface BundleTarget {
  type: ResourceType;
  name: string;
  /** The patch that sets the bundle, or `undefined` if the object has it. */
  patch(object: KubeObject, caBundle: string): JsonObject | undefined;
}

function patchWebhooks(object: KubeObject, caBundle: string): JsonObject | undefined {
  const listed = dig(object, 'webhooks');
  const webhooks = Array.isArray(listed) ? listed.filter(isObject) : [];
  if (webhooks.every((webhook) => dig(webhook, 'clientConfig', 'caBundle') === caBundle)) return undefined;
  return {
    webhooks: webhooks.map((webhook) => ({
      ...webhook,
      clientConfig: { ...(webhook.clientConfig as object), caBundle },
    })),
  };
}

/** Another installation's CRD may have a conversion webhook of its own, which our bundle would break. */
function patchConversion(hosts: string[]): BundleTarget['patch'] {
  return (object, caBundle) => {
    const clientConfig = dig(object.spec, 'conversion', 'webhook', 'clientConfig');
    const [url, service] = [dig(clientConfig, 'url'), dig(clientConfig, 'service')];
    const host =
      typeof url === 'string' ? new URL(url).hostname : `${dig(service, 'name')}.${dig(service, 'namespace')}.svc`;
    if (!hosts.includes(host) || dig(clientConfig, 'caBundle') === caBundle) return undefined;
    return { spec: { conversion: { webhook: { clientConfig: { caBundle } } } } };
  };
}

export function bundleTargets(configuration: string, hosts: string[], withConversion: boolean): BundleTarget[] {
  const conversion = {
    type: TYPES.CustomResourceDefinition,
    name: resourceName(TYPES.TeamRoleBinding),
    patch: patchConversion(hosts),
  };
  return [
    { type: TYPES.MutatingWebhookConfiguration, name: configuration, patch: patchWebhooks },
    { type: TYPES.ValidatingWebhookConfiguration, name: configuration, patch: patchWebhooks },
    ...(withConversion ? [conversion] : []),
  ];
}

export interface KeeperOptions extends RotationPolicy {
  secret: string;
  /** The name of both webhook configurations. */
  configuration: string;
  use(pair: KeyPair): void;
}

const FORMAT_ANNOTATION = 'rolegate.dev/format';
const FORMAT = '1';
const KEYS = ['ca.crt', 'ca.key', 'next-ca.key', 'tls.crt', 'tls.key'] as const;
const LONGEST_CHECK = 60_000;

const encode = (text: string): string => Buffer.from(text).toString('base64');

function dataOf(secret: KubeObject | undefined): CertificateData {
  const entries = KEYS.map((key) => [key, Buffer.from(String(dig(secret, 'data', key) ?? ''), 'base64').toString()]);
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
  /** The last content seen, which mends a deleted Secret without a change of CA. */
  #remembered: CertificateData | undefined;
  #published: { bundle: string; since: number } | undefined;
  readonly #targets: BundleTarget[];

  constructor(
    private readonly hub: Hub,
    private readonly options: KeeperOptions,
  ) {
    const { log, signal, systems } = hub.options;
    this.#targets = bundleTargets(options.configuration, options.hosts, systems.includes('greenhouse'));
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
    const { live, endpoint, options } = this.hub;
    // Targets before the Secret: a bundle read later is at least as new as any that they hold.
    const targets = await Promise.all(
      this.#targets.map(async (target) => ({ target, object: await live.get(target.type, target.name) })),
    );
    const secret = await live.get(TYPES.Secret, this.options.secret, { namespace: endpoint.namespace });
    const stored = dataOf(secret);
    const format = secret?.metadata.annotations?.[FORMAT_ANNOTATION];
    const isOurs = format === FORMAT || (format === undefined && stored['tls.crt'] === '');
    const data = isOurs ? await this.#renew(secret, stored) : stored;
    if (!isOurs && (format === undefined || !certificateOf(pairOf(stored)))) {
      throw new Error(
        `Secret ${this.options.secret} holds a certificate that this release did not make; delete it or name another`,
      );
    }

    try {
      for (const { target, object } of targets) {
        const patch = object && target.patch(object, encode(data['ca.crt']));
        if (!object || !patch) continue;
        this.#published = undefined;
        await live.patch(target.type, object, patch, { fieldManager: 'rolegate' });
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

  async #renew(secret: KubeObject | undefined, stored: CertificateData): Promise<CertificateData> {
    const { live, endpoint, options } = this.hub;
    const basis = (stored['ca.key'] === '' && this.#remembered) || stored;
    const publishedFor = this.#published?.bundle === basis['ca.crt'] ? performance.now() - this.#published.since : 0;
    const next = await nextCertificates(basis, this.options, { now: Date.now(), publishedFor });
    if (!equivalent(next, stored)) {
      const content = {
        metadata: {
          name: this.options.secret,
          namespace: endpoint.namespace,
          annotations: { [FORMAT_ANNOTATION]: FORMAT },
        },
        data: Object.fromEntries(KEYS.map((key) => [key, encode(next[key])])),
      };
      const fresh = { ...content, type: 'kubernetes.io/tls' };
      await (secret ? live.patch(TYPES.Secret, secret, content) : live.create(TYPES.Secret, fresh));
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
