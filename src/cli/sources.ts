import type { KubeObject } from '../domain/kubernetes/object.js';
import { OUR_TYPES, type ResourceType } from '../domain/kubernetes/resource-types.js';
import type { State } from '../domain/kubernetes/state.js';
import { CONTEXT_TYPES, stateOf } from '../domain/review/apply.js';
import { InputError } from '../domain/values/input-error.js';
import { loadState, type Warn } from '../manifest/state.js';
import { warn } from './terminal.js';

export interface SourceFlags {
  from?: string[];
  kustomize?: string[];
  exclude?: string[];
  kubeconfig?: string;
  context?: string;
  inCluster?: boolean;
  namespace?: string;
  defaultNamespace?: string;
  at?: number;
}

export const namesHub = ({ kubeconfig, context, inCluster }: SourceFlags): boolean =>
  Boolean(kubeconfig ?? context ?? inCluster);

export async function readHub(
  flags: SourceFlags,
  required: readonly ResourceType[],
  onGap: Warn,
): Promise<{ objects: KubeObject[]; namespace: string }> {
  const [{ loadHubEndpoint }, { readSnapshot }] = await Promise.all([
    import('../kube/hub-endpoint.js'),
    import('../kube/snapshot.js'),
  ]);
  const endpoint = await loadHubEndpoint({ ...flags, interactive: true });
  const namespace = flags.defaultNamespace ?? flags.namespace ?? endpoint.namespace;
  const optional = required === OUR_TYPES ? CONTEXT_TYPES : [];
  return { objects: await readSnapshot(endpoint, { required, optional, namespace, warn: onGap }), namespace };
}

interface StateRequest {
  types?: readonly ResourceType[];
  /** Hears of what is odd about the files. */
  onDoubt?: Warn;
  /** Hears of what may not be read on the hub. */
  onGap?: Warn;
}

/** The state that a question is about: files if `--from` or `-k` names any, else the hub that kubectl would use. */
export async function readState(
  flags: SourceFlags,
  { types = OUR_TYPES, onDoubt = warn, onGap = onDoubt }: StateRequest = {},
): Promise<State> {
  const { from, kustomize, exclude } = flags;
  if (!from && !kustomize) return stateOf((await readHub(flags, types, onGap)).objects);
  if (namesHub(flags)) throw new InputError(`give either ${from ? '--from' : '-k'} or a hub, not both`);
  const namespace = flags.defaultNamespace ?? flags.namespace ?? 'default';
  return loadState({ paths: from ?? [], kustomize, exclude }, namespace, onDoubt);
}
