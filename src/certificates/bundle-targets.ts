import type { KubeObject } from '../domain/kubernetes/object.js';
import { type ResourceType, resourceName, TYPES } from '../domain/kubernetes/resource-types.js';
import { dig, isObject, type JsonObject } from '../domain/values/json.js';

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
