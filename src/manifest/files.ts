import { readdirSync, realpathSync, statSync } from 'node:fs';
import { join, normalize } from 'node:path';
import { InputError } from '../domain/values/input-error.js';
import type { Progress } from '../domain/values/progress.js';
import { isKustomizationFile, renderKustomization } from './kustomize.js';
import { ReadBudget } from './read-budget.js';

/** What a command was told to read. */
export interface Sources {
  paths: readonly string[];
  /** Folders to render with kustomize. */
  kustomize?: readonly string[] | undefined;
  exclude?: readonly string[] | undefined;
  progress?: Progress | undefined;
}

export interface SourceFile {
  path: string;
  bytes: Uint8Array;
  /** Its path below the folder that was given. Absent for a file that the user named. */
  within?: string | undefined;
  /** The bytes are kustomize's output, so their lines are in no file. */
  rendered?: boolean;
  /** Why a file that was found in a folder could not be opened. */
  failure?: string;
}

export interface Listing {
  files: SourceFile[];
  /** The files and folders that matched `exclude`, and the hidden folders. */
  excluded: string[];
  progress?: Progress | undefined;
}

export const STDIN = '<stdin>';

function isManifestName(name: string): boolean {
  return /\.(ya?ml|json)$/i.test(name) || isKustomizationFile(name);
}

/** These, and the `..data` of a mounted ConfigMap, hold no manifests of their own and are not worth a mention. */
function isMachinery(name: string): boolean {
  return name === '.git' || name === 'node_modules' || name.startsWith('..');
}

const CAUSES: Record<string, string> = {
  ENOENT: 'no such file or folder',
  EACCES: 'permission denied',
  ELOOP: 'its symbolic links form a circle',
};

/** As in .gitignore, a pattern without a slash matches a name at any depth. */
async function matcherOf(globs: readonly string[]): Promise<(path: string) => boolean> {
  if (globs.length === 0) return () => false;
  if (globs.includes('')) throw new InputError('--exclude needs a pattern, such as "charts/**"');
  const { default: picomatch } = await import('picomatch');
  const patterns = globs.map((glob) => normalize(glob).replace(/(?<=.)\/$/, ''));
  return picomatch(
    patterns.flatMap((glob) => (glob.includes('/') ? glob : `**/${glob}`)).flatMap((glob) => [glob, `${glob}/**`]),
    { dot: true, nonegate: true },
  );
}

/**
 * The files of the sources, with folders searched to any depth, in a stable order and each once.
 * `locate` says where a given path is on disk, or that it is nowhere, when another tree is read under the same names.
 */
export async function readFiles(
  { paths, kustomize = [], exclude = [], progress }: Sources,
  locate: (path: string) => string | undefined = (path) => path,
): Promise<Listing> {
  const listing: Listing = { files: [], excluded: [], progress };
  const budget = new ReadBudget();
  const isExcluded = await matcherOf(exclude);
  const seen = new Set<string>();

  const visit = (path: string, onDisk: string, within: string | undefined, name = ''): void => {
    const isNamed = within === undefined;
    const mayBeManifest = isNamed || isManifestName(name);
    if (isExcluded(normalize(path)) || (within && isExcluded(within))) return void listing.excluded.push(path);
    let isFolder = false;
    try {
      const stats = statSync(onDisk);
      isFolder = stats.isDirectory();
      if (!isFolder && !isNamed && !(mayBeManifest && stats.isFile())) return;
      if (isFolder && name.startsWith('.')) return void listing.excluded.push(path);
      // A pipe, as from <(command), has no real path.
      const identity = stats.isFIFO() ? onDisk : realpathSync(onDisk);
      if (seen.has(identity)) return;
      seen.add(identity);
      if (!isFolder) return void listing.files.push({ path, bytes: budget.readFile(onDisk, path), within });
      for (const entry of readdirSync(onDisk).sort())
        if (!isMachinery(entry)) visit(join(path, entry), join(onDisk, entry), join(within ?? '', entry), entry);
    } catch (error) {
      if (error instanceof InputError) throw error;
      const { code = '', message } = error as NodeJS.ErrnoException;
      const failure = CAUSES[code] ?? message;
      if (isNamed) throw new InputError(`cannot read ${path}: ${failure}`);
      if (mayBeManifest || isFolder) listing.files.push({ path, bytes: Buffer.alloc(0), within, failure });
    }
  };

  for (const path of paths) {
    const onDisk = locate(path);
    if (path !== '-') {
      if (onDisk !== undefined) visit(path, onDisk, undefined);
    } else if (process.stdin.readableEnded) throw new InputError('standard input can be read only once; give - once');
    else listing.files.push({ path: STDIN, bytes: await budget.readStream(process.stdin, STDIN) });
  }
  for (const folder of kustomize) {
    const onDisk = locate(folder);
    if (onDisk === undefined) continue;
    const { name, bytes } = renderKustomization(onDisk, folder);
    listing.files.push({ path: join(folder, name), bytes: budget.take(bytes, folder), rendered: true });
  }
  return listing;
}
