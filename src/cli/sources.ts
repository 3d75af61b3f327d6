import { InputError } from '../domain/input-error.js';
import type { KubeObject } from '../domain/object.js';
import { OUR_TYPES, type ResourceType } from '../domain/resource-types.js';
import { CONTEXT_TYPES, stateOf } from '../domain/review/apply.js';
import { type Admitted, admitChangeSet } from '../domain/review/change-set.js';
import type { State } from '../domain/state.js';
import { readFiles, type SourceFile } from '../manifest/files.js';
import { type Manifest, parseManifests } from '../manifest/manifests.js';
import { loadObjects, loadState, storedObjects } from '../manifest/state.js';
import { warn } from './terminal.js';

export interface SourceFlags {
  from?: string[];
  kubeconfig?: string;
  context?: string;
  inCluster?: boolean;
  namespace?: string;
  defaultNamespace?: string;
  at?: number;
}

export interface ChangeFlags extends SourceFlags {
  old?: string[];
  oldRev?: string;
  oldHub?: boolean;
  prune?: boolean;
}

const namesHub = ({ kubeconfig, context, inCluster }: SourceFlags): boolean =>
  Boolean(kubeconfig ?? context ?? inCluster);

async function readHub(
  flags: SourceFlags,
  required: readonly ResourceType[],
  onGap: (message: string) => void,
): Promise<{ objects: KubeObject[]; namespace: string }> {
  const [{ loadHubEndpoint }, { readSnapshot }] = await Promise.all([
    import('../kube/hub-endpoint.js'),
    import('../kube/snapshot.js'),
  ]);
  const endpoint = await loadHubEndpoint(flags);
  const namespace = flags.defaultNamespace ?? flags.namespace ?? endpoint.namespace;
  const optional = required === OUR_TYPES ? CONTEXT_TYPES : [];
  return { objects: await readSnapshot(endpoint, { required, optional, namespace, warn: onGap }), namespace };
}

/** The state that a question is about: files if `--from` names any, else the hub that kubectl would use. */
export async function readState(
  flags: SourceFlags,
  types = OUR_TYPES,
  onGap: (message: string) => void = warn,
): Promise<State> {
  if (flags.from && namesHub(flags)) throw new InputError('give either --from or a hub, not both');
  if (!flags.from) return stateOf((await readHub(flags, types, onGap)).objects);
  return loadState(flags.from, flags.defaultNamespace ?? flags.namespace ?? 'default', warn);
}

/**
 * Admits manifests against their old state. A hub is used only when a flag asks for one, and is then the old state
 * unless another is given. With `contextIsOld`, so is what `--from` names.
 */
export async function admitFiles(
  paths: string[],
  files: SourceFile[],
  flags: ChangeFlags,
  { prunesByDefault, contextIsOld }: { prunesByDefault: boolean; contextIsOld: boolean },
): Promise<Admitted<Manifest>> {
  const hub = flags.oldHub || namesHub(flags) ? await readHub(flags, OUR_TYPES, warn) : undefined;
  const namespace = flags.defaultNamespace ?? flags.namespace ?? hub?.namespace ?? 'default';
  const fromFiles = flags.from && (await loadObjects(flags.from, namespace, warn));
  const context = hub || fromFiles ? [...(hub?.objects ?? []), ...(fromFiles ?? [])] : undefined;
  const oldFiles = flags.oldRev
    ? (await import('../manifest/git.js')).readFilesAt(flags.oldRev, paths)
    : flags.old && (await readFiles(flags.old));
  if (flags.prune && !oldFiles)
    throw new InputError('--prune needs --old or --old-rev, which say what there is to delete');
  const old = oldFiles
    ? storedObjects(parseManifests(oldFiles, namespace))
    : ((contextIsOld ? context : hub?.objects) ?? []);
  const prune = oldFiles !== undefined && (flags.prune ?? prunesByDefault);
  return admitChangeSet({
    incoming: parseManifests(files, namespace),
    old,
    prune,
    context,
    now: flags.at ?? Date.now(),
  });
}
