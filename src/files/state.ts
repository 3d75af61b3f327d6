import { basename } from 'node:path';
import { checkContent } from '../domain/admission/rule.js';
import {
  asStored,
  identityOf,
  inStoredVersion,
  isOfInterest,
  mutatedOnCreate,
  stateOf,
  withDefaultObjects,
} from '../domain/check/apply.js';
import { isOurs, manifestFaults, usageBy } from '../domain/check/manifest-faults.js';
import { admittedKind } from '../domain/kinds.js';
import type { Reserved } from '../domain/kubernetes/names.js';
import { type KubeObject, qualifiedName } from '../domain/kubernetes/object.js';
import type { State } from '../domain/kubernetes/state.js';
import type { Warning } from '../domain/review/warnings.js';
import { describeFault, type Fault, InputError } from '../domain/values/fault.js';
import { equivalent } from '../domain/values/json.js';
import { kustomizationsAmong } from './kustomizations.js';
import {
  type FileFault,
  fileFault,
  type Manifest,
  NOT_FOR_KUBECTL,
  OPAQUE,
  placeOf,
  type Scan,
  scanFiles,
} from './manifests.js';
import { type Listing, readFiles, type SourceFile, type Sources } from './read.js';

/** What a set of files holds for Rolegate. */
export interface Collection {
  /** Our objects, and the other objects that rules look up. */
  manifests: Manifest[];
  faults: FileFault[];
  /** The files that have, or name, our objects or something that those use. */
  read: Scan[];
  skipped: Scan[];
  excluded: string[];
  /** Patches of our kinds. They are parts of objects, so they are not among the manifests. */
  patches: Manifest[];
}

const KUSTOMIZATION = 'kustomization';
const UNRENDERED = 'this folder is a kustomization, but its files are read as they stand; give it with -k to render it';

export function collectManifests(listing: Listing, defaultNamespace: string): Collection {
  const scans = scanFiles(listing, defaultNamespace);
  const { unrendered, isPatch } = kustomizationsAmong(scans);
  const warnings = unrendered.map(({ file }) => fileFault('warning', KUSTOMIZATION, file.path, 1, UNRENDERED));
  const whole = scans.filter((scan) => !isPatch(scan));
  const oursIn = (some: Scan[]): Manifest[] =>
    some.flatMap(({ manifests }) => manifests.filter(({ type }) => isOurs(type)));

  const ours = new Set(oursIn(whole));
  const isUsed = usageBy([...ours]);
  const counts = (manifest: Manifest): boolean => ours.has(manifest) || isUsed(manifest);
  // Someone else's object is only there to be looked up, so a fault in it is none of our business.
  const isSound = ({ type, object }: Manifest): boolean =>
    isOfInterest(type) && manifestFaults(type, object).length === 0;
  const read = new Set(whole.filter((scan) => scan.isOurs || scan.manifests.some(counts)));

  return {
    manifests: whole
      .flatMap(({ manifests }) => manifests)
      .filter((manifest) => counts(manifest) || isSound(manifest))
      .map((manifest) => (warnings.length > 0 ? { ...manifest, standsAlone: true } : manifest)),
    faults: [...warnings, ...whole.flatMap(({ faults }) => faults), ...(read.size > 0 ? [] : namedAndBroken(whole))],
    read: [...read],
    skipped: scans.filter((scan) => !read.has(scan)),
    excluded: listing.excluded,
    patches: oursIn(scans.filter(isPatch)),
  };
}

/** The syntax errors of files that the user named. They count when no file has our kinds, as these probably should. */
function namedAndBroken(scans: Scan[]): FileFault[] {
  return scans.flatMap(({ file, broken, faults }) =>
    broken && !broken.isTemplate && file.within === undefined && faults.length === 0 ? broken : [],
  );
}

/**
 * Makes an error of each file that cannot be read now and held our kinds before. Left out, its objects would look
 * deleted, and whatever replaced them would go unseen.
 */
export function withLostFiles(current: Collection, old: Collection, { samePaths }: { samePaths: boolean }): Collection {
  const scans = [...current.read, ...current.skipped];
  const isOneFile = scans.length === 1 && old.read.length + old.skipped.length === 1;
  const slotOf = ({ path, within }: SourceFile): string =>
    samePaths ? path : isOneFile ? '' : (within ?? basename(path));
  const heldOurs = new Set(old.read.filter((scan) => scan.isOurs).map(({ file }) => slotOf(file)));

  const lost = new Set(
    scans
      .filter(({ file }) => heldOurs.has(slotOf(file)))
      .flatMap(({ faults, broken }) =>
        faults.length === 0 ? (broken ?? []) : faults.filter(({ rule }) => rule === OPAQUE),
      ),
  );
  const errors = [...lost].map(({ rule, file, line, message }) =>
    fileFault('error', rule, file, line, `${message}; the old state has Rolegate's kinds in this file`),
  );
  return { ...current, faults: [...current.faults.filter((fault) => !lost.has(fault)), ...errors] };
}

type Warn = (warning: Warning) => void;

/** The objects as a hub would hold them, faults and all. */
export function storedObjects(manifests: readonly Manifest[]): Map<KubeObject, Manifest> {
  const kept = manifests.filter(({ type }) => isOfInterest(type));
  return new Map(kept.map((manifest) => [asStored(manifest.type, manifest.object), manifest]));
}

export function describeFileFault({ file, line, message }: FileFault): string {
  return `${file}:${line}: ${message}`;
}

/** What may be missing from the files that were read. It throws if they leave it open which objects there are. */
export function fileWarnings({ faults, manifests, patches, read }: Collection, sources?: Sources): Warning[] {
  const error = faults.find(({ severity }) => severity === 'error');
  if (error) throw new InputError(describeFileFault(error));
  const repeats = repeatsAmong(manifests);
  const [patch] = patches;
  const sign = patch ? `${placeOf(patch, '')} is a patch, and not a whole ${patch.type.kind}` : repeats[0];
  const kustomization = faults.findLast(({ rule }) => rule === KUSTOMIZATION);
  if (kustomization && sign) throw new InputError(`${describeFileFault(kustomization)} (${sign})`);
  const warning = (cause: Warning['cause'], message: string): Warning => ({ cause, message });
  return [
    ...faults.map((fault) =>
      warning(fault.rule === NOT_FOR_KUBECTL ? 'note' : 'unread-input', describeFileFault(fault)),
    ),
    ...repeats.map((repeat) => warning('unread-input', `${repeat}; the later one counts`)),
    ...(sources && read.length === 0 ? [warning('no-objects', describeEmptiness(sources))] : []),
  ];
}

function repeatsAmong(manifests: readonly Manifest[]): string[] {
  const seen = new Map<string, Manifest>();
  return manifests
    .filter(({ type }) => isOurs(type))
    .flatMap((manifest) => {
      const object = inStoredVersion(manifest.type, manifest.object);
      const earlier = seen.get(identityOf(object));
      seen.set(identityOf(object), manifest);
      // Under a kustomization, even equal texts may become different objects.
      if (!earlier || (!manifest.standsAlone && equivalent(earlier.object, manifest.object))) return [];
      const places = `${placeOf(earlier, '')} and ${placeOf(manifest, '')}`;
      return `${object.kind} ${qualifiedName(object.metadata)} is defined twice, at ${places}`;
    });
}

/** Warns of a manifest's faults. A misspelt field or bad metadata throws, since it could drop a scope or an expiry. */
function reportFaults(manifest: Manifest, warn: Warn): void {
  const { type, object } = manifest;
  const describe = (fault: Pick<Fault, 'field' | 'message'>): string =>
    `${placeOf(manifest, fault.field)}: ${describeFault(fault)}`;
  for (const fault of manifestFaults(type, object)) {
    if (fault.severity === 'fatal') throw new InputError(describe(fault));
    warn({ cause: 'note', message: describe(fault) });
  }
  const kind = admittedKind(type);
  if (kind)
    checkContent(kind, mutatedOnCreate(type, object), (_rule, field, message) =>
      warn({ cause: 'note', message: describe({ field, message }) }),
    );
}

export function describeEmptiness({ paths, kustomize = [] }: Sources): string {
  return `there is no object of Rolegate's kinds in ${[...paths, ...kustomize].join(', ')}`;
}

/** The objects in the sources. An invalid one is kept with a warning, since a hub may have such objects too. */
export async function readManifests(
  sources: Sources,
  defaultNamespace: string,
  warn: Warn,
): Promise<Map<KubeObject, Manifest>> {
  const collection = collectManifests(await readFiles(sources), defaultNamespace);
  for (const warning of fileWarnings(collection, sources)) warn(warning);
  for (const manifest of collection.manifests) reportFaults(manifest, warn);
  return storedObjects(collection.manifests);
}

export async function loadState(
  sources: Sources,
  defaultNamespace: string,
  warn: Warn,
  reserved?: Reserved,
): Promise<State> {
  return withDefaultObjects(stateOf((await readManifests(sources, defaultNamespace, warn)).keys(), true, reserved));
}
