import { dirname, resolve } from 'node:path';
import { dig, isObject } from '../domain/values/json.js';
import { MultiMap } from '../domain/values/multi-map.js';
import type { SourceFile } from './files.js';

/** A kustomization.yaml that was found among files which are read as they stand. */
export interface Kustomization {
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
export function kustomizationOf(file: SourceFile, value: unknown): Kustomization {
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
 * The kustomizations whose output may differ from the files of ours as they stand.
 * `ours` has the absolute paths of those files, and `read` those of all files.
 */
export function kustomizationsThatMatter(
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
