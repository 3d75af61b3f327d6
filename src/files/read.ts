import { spawnSync } from 'node:child_process';
import { closeSync, existsSync, fstatSync, openSync, readdirSync, readSync, realpathSync, statSync } from 'node:fs';
import { basename, join, normalize, resolve } from 'node:path';
import { InputError } from '../domain/values/fault.js';
import { describeCount, describeSize, LIMITS } from '../domain/values/limits.js';
import type { Progress } from '../domain/values/progress.js';
import { clip } from '../domain/values/text.js';

const PIECE = 64 * 1024;
const [NEWLINE, COMMA, BRACKET, BRACE] = Buffer.from('\n,[{');

export function pastLimit(path: string, limit: string): InputError {
  return new InputError(
    `with ${path}, the files are past the limit of ${limit}; give fewer at a time, or leave some out with --exclude`,
  );
}

/** Reads the files of one state, and refuses the first that is too much before anything is parsed. */
class ReadBudget {
  #bytes = 0;
  #lines = 0;
  #separators = 0;

  readFile(onDisk: string, path: string): Buffer {
    const descriptor = openSync(onDisk, 'r');
    try {
      // A pipe or a device has no size, and may have no end.
      const { size } = fstatSync(descriptor);
      this.#demandRoom(size, path);
      const pieces: Buffer[] = [];
      for (let wanted = size || PIECE; ; wanted = size ? 1024 : PIECE) {
        const piece = Buffer.allocUnsafe(wanted);
        const length = readSync(descriptor, piece);
        if (length === 0) return pieces.length === 1 && pieces[0] ? pieces[0] : Buffer.concat(pieces);
        pieces.push(this.take(length === wanted ? piece : Buffer.from(piece.subarray(0, length)), path));
      }
    } finally {
      closeSync(descriptor);
    }
  }

  async readStream(stream: AsyncIterable<Buffer>, path: string): Promise<Buffer> {
    const pieces: Buffer[] = [];
    for await (const piece of stream) pieces.push(this.take(piece, path));
    return Buffer.concat(pieces);
  }

  take(bytes: Buffer, path: string): Buffer {
    this.#demandRoom(bytes.length, path);
    this.#bytes += bytes.length;
    for (let index = 0; index < bytes.length; index++) {
      const byte = bytes[index];
      if (byte === NEWLINE) this.#lines++;
      else if (byte === COMMA || byte === BRACKET || byte === BRACE) this.#separators++;
    }
    if (Math.max(this.#lines, this.#separators) <= LIMITS.fileLines) return bytes;
    const counted = this.#lines > LIMITS.fileLines ? 'lines' : 'commas and brackets';
    throw pastLimit(path, `${describeCount(LIMITS.fileLines)} ${counted}`);
  }

  #demandRoom(bytes: number, path: string): void {
    if (this.#bytes + bytes > LIMITS.fileBytes) throw pastLimit(path, describeSize(LIMITS.fileBytes));
  }
}

const FILE_NAMES = ['kustomization.yaml', 'kustomization.yml', 'Kustomization'];
const RENDERERS = [
  ['kubectl', 'kustomize'],
  ['kustomize', 'build'],
] as const;

export function isKustomizationFile(path: string): boolean {
  return FILE_NAMES.includes(basename(path));
}

export function kustomizationIn(folder: string): string | undefined {
  return FILE_NAMES.find((name) => existsSync(join(folder, name)));
}

/** What `kubectl apply -k` would send, and the name of the file that asks for it. */
function renderKustomization(folder: string, shownAs: string): { name: string; bytes: Buffer } {
  const name = kustomizationIn(folder);
  if (!name) throw new InputError(`-k needs a folder with a kustomization.yaml, and ${shownAs} is none`);
  for (const [program, command] of RENDERERS) {
    const { error, status, stdout, stderr } = spawnSync(program, [command, resolve(folder)], { maxBuffer: 2 ** 29 });
    if ((error as NodeJS.ErrnoException | undefined)?.code === 'ENOENT') continue;
    if (status === 0) return { name, bytes: stdout };
    const said = error?.message ?? stderr.toString().replace(/^#.*/gm, '').replace(/\s+/g, ' ').trim();
    throw new InputError(`${program} ${command} cannot render ${shownAs}: ${clip(said, 1000)}`);
  }
  throw new InputError('-k needs kubectl or kustomize on the PATH');
}

/** What a command was told to read. */
export interface Sources {
  paths: readonly string[];
  /** Folders to render with kustomize. */
  kustomize?: readonly string[] | undefined;
  exclude?: readonly string[] | undefined;
  /** The names of further files to read from folders, besides manifests. */
  alsoNamed?: RegExp;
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
export const STDIN_TWICE = 'standard input can be read only once; give - once';

function isManifestName(name: string): boolean {
  return /\.(ya?ml|json)$/i.test(name) || isKustomizationFile(name);
}

/** These folders, and the `..data` of a mounted ConfigMap, have no manifests of their own, and are skipped silently. */
function isAlwaysSkipped(name: string): boolean {
  return name === '.git' || name === 'node_modules' || name.startsWith('..');
}

const CAUSES: Record<string, string> = {
  ENOENT: 'no such file or folder',
  EACCES: 'permission denied',
  ELOOP: 'its symbolic links form a circle',
};

export function describeFailure(error: unknown): string {
  const { code = '', message } = error as NodeJS.ErrnoException;
  return CAUSES[code] ?? message;
}

/** As in .gitignore, a pattern without a slash matches a name at any depth. */
export async function matcherOf(globs: readonly string[]): Promise<(path: string) => boolean> {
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
  { paths, kustomize = [], exclude = [], alsoNamed, progress }: Sources,
  locate: (path: string) => string | undefined = (path) => path,
): Promise<Listing> {
  const listing: Listing = { files: [], excluded: [], progress };
  const budget = new ReadBudget();
  const isExcluded = await matcherOf(exclude);
  const seen = new Set<string>();

  const visit = (path: string, onDisk: string, within: string | undefined, name = ''): void => {
    const isNamed = within === undefined;
    const mayBeManifest = isNamed || isManifestName(name) || (alsoNamed?.test(name) ?? false);
    if (isExcluded(normalize(path)) || (within && isExcluded(within))) return void listing.excluded.push(path);
    let isFolder = false;
    try {
      const stats = statSync(onDisk);
      isFolder = stats.isDirectory();
      if (!isFolder && !isNamed && !(mayBeManifest && stats.isFile())) return;
      if (isFolder && name.startsWith('.')) return void listing.excluded.push(path);
      // A pipe, as from <(command), has no real path.
      const identity = stats.isFIFO() ? onDisk : realpathSync.native(onDisk);
      if (seen.has(identity)) return;
      seen.add(identity);
      if (!isFolder) return void listing.files.push({ path, bytes: budget.readFile(onDisk, path), within });
      for (const entry of readdirSync(onDisk).sort())
        if (!isAlwaysSkipped(entry)) visit(join(path, entry), join(onDisk, entry), join(within ?? '', entry), entry);
    } catch (error) {
      if (error instanceof InputError) throw error;
      const failure = describeFailure(error);
      if (isNamed) throw new InputError(`cannot read ${path}: ${failure}`);
      if (mayBeManifest || isFolder) listing.files.push({ path, bytes: Buffer.alloc(0), within, failure });
    }
  };

  for (const path of paths) {
    const onDisk = locate(path);
    if (path !== '-') {
      if (onDisk !== undefined) visit(path, onDisk, undefined);
    } else if (process.stdin.readableEnded) throw new InputError(STDIN_TWICE);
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

/** One file, or standard input for `-`, within the same limits as manifests. */
export async function readNamedFile(path: string): Promise<SourceFile> {
  if (path !== '-' && statSync(path, { throwIfNoEntry: false })?.isDirectory())
    throw new InputError(`cannot read ${path}: it is a folder; give a file`);
  const [file] = (await readFiles({ paths: [path] })).files;
  if (!file) throw new InputError(`cannot read ${path}`);
  return file;
}
