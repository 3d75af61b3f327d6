import { basename, resolve } from 'node:path';
import { isOfInterest } from '../domain/review/apply.js';
import { manifestFaults } from '../domain/review/manifest-faults.js';
import { isOurs, usageBy } from '../domain/review/our-kinds.js';
import { describeCount, LIMITS } from '../domain/values/limits.js';
import { NO_PROGRESS } from '../domain/values/progress.js';
import type { Listing, SourceFile } from './files.js';
import { kustomizationOf, kustomizationsThatMatter } from './kustomizations.js';
import { isKustomizationFile } from './kustomize.js';
import type { Manifest } from './manifests.js';
import { pastLimit } from './read-budget.js';
import { type FileFault, OPAQUE, type Scan, scanFile } from './scan.js';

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

export const KUSTOMIZATION = 'kustomization';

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

/** Where there is nothing else to go on, a file that the user named was probably meant to be read. */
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
  return {
    warnings: mattering.map(({ file }) => ({
      severity: 'warning',
      rule: KUSTOMIZATION,
      file: file.path,
      line: 1,
      message: 'this folder is a kustomization, but its files are read as they stand; give it with -k to render it',
    })),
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
  const errors = [...lost].map(
    ({ rule, file, line, message }): FileFault => ({
      severity: 'error',
      rule,
      file,
      line,
      message: `${message}; the old state has Rolegate's kinds in this file`,
    }),
  );
  return { ...current, faults: [...current.faults.filter((fault) => !lost.has(fault)), ...errors] };
}
