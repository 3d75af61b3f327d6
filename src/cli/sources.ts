import type { KubeObject } from '../domain/kubernetes/object.js';
import { OUR_TYPES, type ResourceType } from '../domain/kubernetes/resource-types.js';
import type { State } from '../domain/kubernetes/state.js';
import { CONTEXT_TYPES, stateOf } from '../domain/review/apply.js';
import { withDefaultObjects } from '../domain/review/default-objects.js';
import { InputError } from '../domain/values/input-error.js';
import type { HubEndpoint } from '../kube/hub-endpoint.js';
import type { Manifest } from '../manifest/manifests.js';
import { loadManifests, type Warn } from '../manifest/state.js';
import { endProgress, showProgress } from './progress.js';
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
  reservedNamespaces?: string[];
}

export const namesHub = ({ kubeconfig, context, inCluster }: SourceFlags): boolean =>
  Boolean(kubeconfig ?? context ?? inCluster);

export async function readHub(
  flags: SourceFlags,
  required: readonly ResourceType[],
  onGap: Warn,
): Promise<{ objects: KubeObject[]; namespace: string; endpoint: HubEndpoint }> {
  const [{ loadHubEndpoint }, { readSnapshot }] = await Promise.all([
    import('../kube/hub-endpoint.js'),
    import('../kube/snapshot.js'),
  ]);
  const endpoint = await loadHubEndpoint({ ...flags, interactive: true });
  const namespace = flags.defaultNamespace ?? flags.namespace ?? endpoint.namespace;
  const optional = required === OUR_TYPES ? CONTEXT_TYPES : [];
  const objects = await readSnapshot(endpoint, { required, optional, namespace, warn: onGap, progress: showProgress });
  // A credential plugin for a member may want the terminal next.
  endProgress();
  return { objects, namespace, endpoint };
}

interface StateRequest {
  types?: readonly ResourceType[];
  /** Hears of what is odd about the files. */
  onDoubt?: Warn;
  /** Hears of what may not be read on the hub. */
  onGap?: Warn;
}

export interface Source {
  state: State;
  /** Absent for files. */
  hub?: HubEndpoint;
  /** Where each object was written. Absent for a hub. */
  manifests?: ReadonlyMap<KubeObject, Manifest>;
}

/** What a question is about: files if `--from` or `-k` names any, else the hub that kubectl would use. */
export async function readSource(
  flags: SourceFlags,
  { types = OUR_TYPES, onDoubt = warn, onGap = onDoubt }: StateRequest = {},
): Promise<Source> {
  const { from, kustomize, exclude, reservedNamespaces } = flags;
  if (!from && !kustomize) {
    const { objects, endpoint } = await readHub(flags, types, onGap);
    return { state: stateOf(objects, true, reservedNamespaces), hub: endpoint };
  }
  if (namesHub(flags)) throw new InputError(`give either ${from ? '--from' : '-k'} or a hub, not both`);
  const namespace = flags.defaultNamespace ?? flags.namespace ?? 'default';
  const manifests = await loadManifests(
    { paths: from ?? [], kustomize, exclude, progress: showProgress },
    namespace,
    onDoubt,
  );
  return { state: withDefaultObjects(stateOf(manifests.keys(), true, reservedNamespaces)), manifests };
}
