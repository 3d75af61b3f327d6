import type { KubeObject } from '../domain/kubernetes/object.js';
import { OUR_TYPES } from '../domain/kubernetes/resource-types.js';
import { type Admitted, admitChangeSet } from '../domain/review/change-set.js';
import { InputError } from '../domain/values/input-error.js';
import { type Listing, readFiles, type Sources } from '../manifest/files.js';
import { type Collection, collectManifests, withLostFiles } from '../manifest/inventory.js';
import { kustomizationIn } from '../manifest/kustomize.js';
import type { Manifest } from '../manifest/manifests.js';
import { demandClarity, loadObjects, storedObjects, type Warn } from '../manifest/state.js';
import { showProgress } from './progress.js';
import { namesHub, readHub, type SourceFlags } from './sources.js';
import { warn } from './terminal.js';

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
  if (oldRev) return (await import('../manifest/git.js')).readFilesAt(oldRev, sources);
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
