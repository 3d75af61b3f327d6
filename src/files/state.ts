import { basename, dirname, resolve } from 'node:path';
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
import { MultiMap } from '../domain/values/collections.js';
import { describeFault, type Fault, InputError } from '../domain/values/fault.js';
import { dig, equivalent, isObject } from '../domain/values/json.js';
import { describeCount, LIMITS } from '../domain/values/limits.js';
import { NO_PROGRESS } from '../domain/values/progress.js';
import {
  type FileFault,
  fileFault,
  type Manifest,
  NOT_FOR_KUBECTL,
  OPAQUE,
  placeOf,
  type Scan,
  scanFile,
} from './manifests.js';
import { isKustomizationFile, type Listing, pastLimit, readFiles, type SourceFile, type Sources } from './read.js';

/** A kustomization.yaml that was found among plain files, and so is not rendered. */
interface Kustomization {
  file: SourceFile;
  folder: string;
  /** Absolute paths of the files and folders that it takes in. */
  resources: string[];
  patches: string[];
  /** It only lists its resources, so they come out as they went in. */
  isPlain: boolean;
}

const PLAIN_KEYS = ['apiVersion', 'kind', 'metadata', 'resources'];

/** `value` is `undefined` for a file that cannot be read. */
function kustomizationOf(file: SourceFile, value: unknown): Kustomization {
  const folder = resolve(dirname(file.path));
  const pathsIn = (...keys: string[]): string[] =>
    keys
      .flatMap((key) => dig(value, key))
      .map((entry) => dig(entry, 'path') ?? entry)
      .flatMap((entry) => (typeof entry === 'string' ? resolve(folder, entry) : []));
  return {
    file,
    folder,
    resources: pathsIn('resources', 'bases', 'components'),
    patches: pathsIn('patches', 'patchesStrategicMerge'),
    isPlain: isObject(value) && Object.keys(value).every((key) => PLAIN_KEYS.includes(key)),
  };
}

/**
 * The kustomizations that, if they were rendered, might give other objects of our kinds than the files do. `ours` has
 * the absolute paths of the files with our kinds, and `read` those of all files.
 */
function kustomizationsThatMatter(
  all: readonly Kustomization[],
  ours: ReadonlySet<string>,
  read: ReadonlySet<string>,
): Kustomization[] {
  const users = new MultiMap<string, Kustomization>();
  for (const one of all) for (const path of [...one.resources, ...one.patches]) users.add(path, one);
  const byFolder = new Map(all.map((one) => [one.folder, one]));

  const involved = new Set<Kustomization>();
  const omitting = new Set<Kustomization>();
  for (const path of ours) {
    for (const user of users.get(path)) involved.add(user);
    const neighbour = byFolder.get(dirname(path));
    if (neighbour && !users.get(path).has(neighbour)) omitting.add(neighbour);
  }
  for (const one of involved) for (const user of users.get(one.folder)) involved.add(user);

  return all.filter((one) => {
    const reachesOut = one.resources.some((path) => !read.has(path) && !byFolder.has(path));
    const wasGiven = dirname(one.file.within ?? '') === '.';
    return omitting.has(one) || (involved.has(one) && (!one.isPlain || reachesOut)) || (wasGiven && reachesOut);
  });
}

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

function scanAll({ files, progress = NO_PROGRESS }: Listing, defaultNamespace: string): Scan[] {
  const total = files.reduce((sum, { bytes }) => sum + bytes.length, 0);
  let [done, objects] = [0, 0];
  return files.map((file) => {
    const { length } = file.bytes;
    const onProgress = (fraction: number): void => progress('Reading the files', done + fraction * length, total);
    const scan = scanFile(file, defaultNamespace, onProgress);
    done += length;
    objects += scan.manifests.length + scan.faults.length;
    if (objects > LIMITS.objectsInFiles) throw pastLimit(file.path, `${describeCount(LIMITS.objectsInFiles)} objects`);
    return scan;
  });
}

export function collectManifests(listing: Listing, defaultNamespace: string): Collection {
  const scans = scanAll(listing, defaultNamespace);
  const { warnings, patchFiles } = kustomizationsAmong(scans);
  const isPatch = ({ file }: Scan): boolean => patchFiles.has(resolve(file.path));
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

function kustomizationsAmong(scans: Scan[]): { warnings: FileFault[]; patchFiles: Set<string> } {
  const plain = scans.filter(({ file }) => !file.rendered);
  const pathsOf = (some: Scan[]): Set<string> => new Set(some.map(({ file }) => resolve(file.path)));
  const all = plain.flatMap(({ file, head }) => (isKustomizationFile(file.path) ? kustomizationOf(file, head) : []));
  const mattering = kustomizationsThatMatter(all, pathsOf(plain.filter((scan) => scan.isOurs)), pathsOf(plain));
  const resources = new Set(all.flatMap((one) => one.resources));
  const message = 'this folder is a kustomization, but its files are read as they stand; give it with -k to render it';
  return {
    warnings: mattering.map(({ file }) => fileFault('warning', KUSTOMIZATION, file.path, 1, message)),
    patchFiles: new Set(all.flatMap(({ patches }) => patches).filter((path) => !resources.has(path))),
  };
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
