import { CONTEXT_TYPES, stateOf } from '../domain/check/apply.js';
import { type Admitted, admitChangeSet } from '../domain/check/change-set.js';
import { withDefaultObjects } from '../domain/check/default-objects.js';
import type { KubeObject } from '../domain/kubernetes/object.js';
import { OUR_TYPES, type ResourceType } from '../domain/kubernetes/resource-types.js';
import type { State } from '../domain/kubernetes/state.js';
import { InputError } from '../domain/values/fault.js';
import { type Collection, collectManifests, withLostFiles } from '../files/collect.js';
import type { Manifest } from '../files/manifests.js';
import { kustomizationIn, type Listing, readFiles, type Sources } from '../files/read.js';
import { demandClarity, loadManifests, loadObjects, storedObjects, type Warn } from '../files/state.js';
import type { HubEndpoint } from '../kube/kubeconfig/hub-endpoint.js';
import { endProgress, showProgress, warn } from './terminal.js';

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
    import('../kube/kubeconfig/hub-endpoint.js'),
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

export interface ChangeFlags extends SourceFlags {
  old?: string[];
  oldRev?: string;
  oldHub?: boolean;
  prune?: boolean;
}

export interface AdmittedFiles extends Admitted<Manifest> {
  inventory: Collection;
  /** Absent unless the old state is made of files. */
  oldInventory: Collection | undefined;
  /** Where each object of the old files was written. */
  oldManifests: ReadonlyMap<KubeObject, Manifest>;
  /** What the hub and `--from` hold, with their status. */
  context: KubeObject[] | undefined;
}

export function sourcesOf(paths: string[], { kustomize, exclude }: ChangeFlags): Sources {
  if (paths.length === 0 && !kustomize) throw new InputError('name manifest files or folders, or give -k FOLDER');
  return { paths, kustomize, exclude, progress: showProgress };
}

async function readOldFiles(sources: Sources, { old, oldRev }: ChangeFlags): Promise<Listing | undefined> {
  if (oldRev) return (await import('../files/git.js')).readFilesAt(oldRev, sources);
  if (!old) return undefined;
  const kustomize = sources.kustomize ? old.filter(kustomizationIn) : [];
  return readFiles({ ...sources, paths: old.filter((path) => !kustomize.includes(path)), kustomize });
}

/** Says of an error in the old files that it is there, since their paths may be those of the new ones. */
export function demandClarityOfOld(old: Collection, { oldRev }: ChangeFlags, warn: Warn): void {
  try {
    demandClarity(old, warn);
  } catch (error) {
    throw oldRev && error instanceof InputError ? new InputError(`${oldRev}:${error.message}`) : error;
  }
}

/**
 * Admits manifests against their old state. A hub is used only when a flag asks for one, and is then the old state
 * unless another is given. With `contextIsOld`, so is what `--from` names.
 */
export async function admitFiles(
  sources: Sources,
  listing: Listing,
  flags: ChangeFlags,
  { prunesByDefault, contextIsOld }: { prunesByDefault: boolean; contextIsOld: boolean },
): Promise<AdmittedFiles> {
  const hub = flags.oldHub || namesHub(flags) ? await readHub(flags, OUR_TYPES, warn) : undefined;
  const namespace = flags.defaultNamespace ?? flags.namespace ?? hub?.namespace ?? 'default';
  const fromFiles =
    flags.from && (await loadObjects({ ...sources, paths: flags.from, kustomize: undefined }, namespace, warn));
  const context = hub || fromFiles ? [...(hub?.objects ?? []), ...(fromFiles ?? [])] : undefined;

  const oldFiles = await readOldFiles(sources, flags);
  if (flags.prune && !oldFiles)
    throw new InputError('--prune needs --old or --old-rev, which say what there is to delete');
  const oldInventory = oldFiles && collectManifests(oldFiles, namespace);
  const oldManifests = storedObjects(oldInventory?.manifests ?? []);
  const current = collectManifests(listing, namespace);
  const inventory = oldInventory ? withLostFiles(current, oldInventory, { samePaths: !flags.old }) : current;
  // What stood in a file that cannot be read is not known to be gone.
  const isWhole = inventory.faults.every(({ severity }) => severity !== 'error');

  const admitted = admitChangeSet({
    incoming: inventory.manifests,
    old: oldFiles ? [...oldManifests.keys()] : ((contextIsOld ? context : hub?.objects) ?? []),
    prune: oldFiles !== undefined && isWhole && (flags.prune ?? prunesByDefault),
    context,
    now: flags.at ?? Date.now(),
    reserved: flags.reservedNamespaces,
    progress: showProgress,
  });
  return { ...admitted, inventory, oldInventory, oldManifests, context };
}
