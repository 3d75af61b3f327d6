import { dirname, resolve } from 'node:path';
import { MultiMap } from '../domain/values/collections.js';
import { dig, isObject } from '../domain/values/json.js';
import type { Scan } from './manifests.js';
import { isKustomizationFile, type SourceFile } from './read.js';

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
 * The kustomizations that, if they were rendered, might give other objects of the sought kinds than the files do.
 * `sought` has the absolute paths of the files with those kinds, and `read` those of all files.
 */
function kustomizationsThatMatter(
  all: readonly Kustomization[],
  sought: ReadonlySet<string>,
  read: ReadonlySet<string>,
): Kustomizations['unrendered'] {
  const users = new MultiMap<string, Kustomization>();
  for (const one of all) for (const path of [...one.resources, ...one.patches]) users.add(path, one);
  const byFolder = new Map(all.map((one) => [one.folder, one]));

  const involved = new Set<Kustomization>();
  const omitting = new Set<Kustomization>();
  for (const path of sought) {
    for (const user of users.get(path)) involved.add(user);
    const neighbour = byFolder.get(dirname(path));
    if (neighbour && !users.get(path).has(neighbour)) omitting.add(neighbour);
  }
  for (const one of involved) for (const user of users.get(one.folder)) involved.add(user);

  return all.flatMap((one) => {
    const reachesOut = one.resources.some((path) => !read.has(path) && !byFolder.has(path));
    const wasGiven = dirname(one.file.within ?? '') === '.';
    const matters =
      omitting.has(one) || (involved.has(one) && (!one.isPlain || reachesOut)) || (wasGiven && reachesOut);
    return matters ? { file: one.file, reachesOut } : [];
  });
}

interface Kustomizations {
  /** Those that might change the sought objects. With `reachesOut`, one takes in files that were not read. */
  unrendered: { file: SourceFile; reachesOut: boolean }[];
  /** Whether a kustomization uses this file only as a patch. */
  isPatch(scan: Scan): boolean;
}

export function kustomizationsAmong(scans: Scan[]): Kustomizations {
  const plain = scans.filter(({ file }) => !file.rendered);
  const pathsOf = (some: Scan[]): Set<string> => new Set(some.map(({ file }) => resolve(file.path)));
  const all = plain.flatMap(({ file, head }) => (isKustomizationFile(file.path) ? kustomizationOf(file, head) : []));
  const resources = new Set(all.flatMap((one) => one.resources));
  const patchFiles = new Set(all.flatMap(({ patches }) => patches).filter((path) => !resources.has(path)));
  return {
    unrendered: kustomizationsThatMatter(all, pathsOf(plain.filter((scan) => scan.isOurs)), pathsOf(plain)),
    isPatch: ({ file }) => patchFiles.has(resolve(file.path)),
  };
}
