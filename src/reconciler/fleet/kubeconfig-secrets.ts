import type { KubeObject } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { dig } from '../../domain/values/json.js';
import { trimMetadata } from '../../kube/trim.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { Context } from '../context.js';

export const KUBECONFIG_SECRET_TYPE = 'greenhouse.sap/kubeconfig';

export interface KubeconfigSecret extends KubeObject {
  kubeconfig: string;
}

/** Only Secrets of our type ever leave the API server. */
export function watchKubeconfigs({ hub, signal }: Context): WatchCache<KubeconfigSecret> {
  return hub.watch<KubeconfigSecret>(TYPES.Secret, {
    signal,
    selectors: { fieldSelector: `type=${KUBECONFIG_SECRET_TYPE}` },
    trim(raw) {
      const encoded = dig(raw, 'data', 'greenhousekubeconfig') || dig(raw, 'data', 'kubeconfig') || '';
      return { metadata: trimMetadata(raw.metadata), kubeconfig: Buffer.from(String(encoded), 'base64').toString() };
    },
  });
}
