import { CONTEXT_TYPES, stateOf, withDefaultObjects } from '../domain/check/apply.js';
import { type Admitted, admitChangeSet } from '../domain/check/change-set.js';
import type { KubeObject } from '../domain/kubernetes/object.js';
import { OUR_TYPES, type ResourceType } from '../domain/kubernetes/resource-types.js';
import type { State } from '../domain/kubernetes/state.js';
import type { Warning } from '../domain/review/warnings.js';
import { InputError } from '../domain/values/fault.js';
import { formatTime } from '../domain/values/time.js';
import type { Manifest } from '../files/manifests.js';
import { kustomizationIn, type Listing, readFiles, type Sources } from '../files/read.js';
import { type Collection, collectManifests, readManifests, storedObjects, withLostFiles } from '../files/state.js';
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

const namesHub = ({ kubeconfig, context, inCluster }: SourceFlags): boolean =>
  Boolean(kubeconfig ?? context ?? inCluster);

/** The warnings of one command. Each goes to standard error as it comes, and is kept for the answer and its gate. */
export class WarningLog {
  readonly all: Warning[] = [];

  readonly add = (warning: Warning): void => {
    this.all.push(warning);
    warn(warning.message);
  };
}

export const LACKS_GUARDRAILS = "you may not read the hub's Guardrails";

export interface HubNeeds {
  /** The kinds to read, if not all of ours. */
  types?: readonly ResourceType[];
  /** The command is about the namespace of `-n`, and must see all objects of these kinds there. */
  isWholeNeeded?: boolean;
}

async function readHub(
  flags: SourceFlags,
  warnings: WarningLog,
  { types: required = OUR_TYPES, isWholeNeeded }: HubNeeds = {},
): Promise<{ objects: KubeObject[]; namespace: string; endpoint: HubEndpoint; lacksGuardrails: boolean }> {
  const [{ loadHubEndpoint }, { readSnapshot }] = await Promise.all([
    import('../kube/kubeconfig/hub-endpoint.js'),
    import('../kube/snapshot.js'),
  ]);
  const endpoint = await loadHubEndpoint({ ...flags, interactive: true });
  const namespace = flags.defaultNamespace ?? flags.namespace ?? endpoint.namespace;
  const snapshot = await readSnapshot(endpoint, {
    required,
    optional: required === OUR_TYPES ? CONTEXT_TYPES : [],
    namespace,
    isWholeNeeded,
    warn: (message) => warnings.add({ cause: 'unread-input', message }),
    progress: showProgress,
  });
  // A credential plugin for a member may want the terminal next.
  endProgress();
  return { ...snapshot, namespace, endpoint };
}

/** Rolegate keeps no history, so an earlier `--at` does not show the access that there was then. */
export function notePastClock({ at }: SourceFlags, warnings: WarningLog): void {
  if (at === undefined || at >= Date.now()) return;
  const message = `--at is in the past: today's objects are judged by the clock of ${formatTime(at)}, which does not show who had access then`;
  warnings.add({ cause: 'note', message });
}

export interface Source {
  state: State;
  /** Absent for files. */
  hub?: HubEndpoint;
  /** The caller may not read the hub's Guardrails. */
  lacksGuardrails?: boolean;
  /** Where each object was written. Absent for a hub. */
  manifests?: ReadonlyMap<KubeObject, Manifest>;
}

/** What a question is about: files if `--from` or `-k` names any, else the hub that kubectl would use. */
export async function readSource(flags: SourceFlags, warnings: WarningLog, needs: HubNeeds = {}): Promise<Source> {
  const { from, kustomize, exclude, reservedNamespaces } = flags;
  notePastClock(flags, warnings);
  if (!from && !kustomize) {
    const { objects, endpoint, lacksGuardrails } = await readHub(flags, warnings, needs);
    return { state: stateOf(objects, true, reservedNamespaces), hub: endpoint, lacksGuardrails };
  }
  if (namesHub(flags)) throw new InputError(`give either ${from ? '--from' : '-k'} or a hub, not both`);
  const sources = { paths: from ?? [], kustomize, exclude, progress: showProgress };
  const manifests = await readManifests(sources, flags.defaultNamespace ?? flags.namespace ?? 'default', warnings.add);
  return { state: withDefaultObjects(stateOf(manifests.keys(), true, reservedNamespaces)), manifests };
}

export interface ChangeFlags extends SourceFlags {
  old?: string[];
  oldRev?: string;
  oldHub?: boolean;
  prune?: boolean;
}

export interface AdmittedFiles extends Admitted<Manifest> {
  collection: Collection;
  /** Absent unless the old state is made of files. */
  oldCollection: Collection | undefined;
  /** Where each object of the old files was written. */
  oldManifests: ReadonlyMap<KubeObject, Manifest>;
  /** What the hub holds, or without one what `--from` holds. These objects have their status. */
  stored: KubeObject[];
  /** Absent unless a hub was read. */
  hub: HubEndpoint | undefined;
  isLive: boolean;
  /** The caller may not read the hub's Guardrails. */
  lacksGuardrails: boolean;
  /** About the hub and `--from`. */
  warnings: WarningLog;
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
  const warnings = new WarningLog();
  const hub = flags.oldHub || namesHub(flags) ? await readHub(flags, warnings) : undefined;
  const namespace = flags.defaultNamespace ?? flags.namespace ?? hub?.namespace ?? 'default';
  const from = flags.from && { ...sources, paths: flags.from, kustomize: undefined };
  const fromFiles = from && [...(await readManifests(from, namespace, warnings.add)).keys()];
  const context = hub || fromFiles ? [...(hub?.objects ?? []), ...(fromFiles ?? [])] : undefined;

  const oldFiles = await readOldFiles(sources, flags);
  if (flags.prune && !oldFiles)
    throw new InputError('--prune needs --old or --old-rev, which say what there is to delete');
  const oldCollection = oldFiles && collectManifests(oldFiles, namespace);
  const oldManifests = storedObjects(oldCollection?.manifests ?? []);
  const current = collectManifests(listing, namespace);
  const collection = oldCollection ? withLostFiles(current, oldCollection, { samePaths: !flags.old }) : current;
  // What was in a file that cannot be read is not known to be gone.
  const isWhole = collection.faults.every(({ severity }) => severity !== 'error');

  const admitted = admitChangeSet({
    incoming: collection.manifests,
    old: oldFiles ? [...oldManifests.keys()] : ((contextIsOld ? context : hub?.objects) ?? []),
    prune: oldFiles !== undefined && isWhole && (flags.prune ?? prunesByDefault),
    context,
    isLive: hub !== undefined,
    now: flags.at ?? Date.now(),
    reserved: flags.reservedNamespaces,
    progress: showProgress,
  });
  const stored = hub?.objects ?? fromFiles ?? [];
  return {
    ...admitted,
    collection,
    oldCollection,
    oldManifests,
    stored,
    hub: hub?.endpoint,
    isLive: hub !== undefined,
    lacksGuardrails: hub?.lacksGuardrails ?? false,
    warnings,
  };
}
