import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { InputError } from '../domain/values/fault.js';
import { messageOf } from '../domain/values/text.js';
import { kustomizationIn, type Listing, readFiles, type Sources } from './read.js';

const [LINK, SUBMODULE] = ['120000', '160000'];

function git(folder: string, args: string[], { input = '', env = {} } = {}): string {
  try {
    return execFileSync('git', ['-C', folder, ...args], {
      input,
      env: { ...process.env, GIT_LFS_SKIP_SMUDGE: '1', ...env },
      maxBuffer: 2 ** 29,
      stdio: 'pipe',
      encoding: 'utf8',
    });
  } catch (error) {
    const said = String((error as { stderr?: string }).stderr ?? '').trim();
    throw new InputError(`git cannot read the old revision: ${(said || messageOf(error)).split('\n')[0]}`);
  }
}

function isInside(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way.split(sep)[0] !== '..' && !isAbsolute(way);
}

/** The top of the repository that a path is in, and the way from there to the path. */
function placeInRepository(path: string): { top: string; way: string } {
  const isFolder = fs.statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
  const folder = isFolder ? path : dirname(path);
  const top = fs.realpathSync(git(folder, ['rev-parse', '--show-toplevel']).replace(/\n$/, ''));
  // Links inside the repository have a history too, so they stay unresolved where the path allows it.
  const inside = isInside(top, resolve(path))
    ? resolve(path)
    : join(fs.realpathSync(folder), isFolder ? '' : basename(path));
  return { top, way: relative(top, inside) };
}

/**
 * Writes a revision into `copy`, through git's filters, and leaves the repository's own index alone.
 * With `only`, just those paths are written, unless a link may lead out of them.
 */
function checkOut(top: string, revision: string, copy: string, only?: string[]): void {
  const entries = git(top, ['ls-tree', '-r', '-z', '--end-of-options', revision])
    .split('\0')
    .filter(Boolean)
    .map((line) => {
      const [mode, , id = ''] = line.split(/[ \t]/, 3);
      return { line, mode, id, path: line.slice(line.indexOf('\t') + 1) };
    });
  const isRelated = (path: string, way: string): boolean =>
    way === '' || `${path}/`.startsWith(`${way}/`) || way.startsWith(`${path}/`);
  const asked = only ? entries.filter(({ path }) => only.some((way) => isRelated(path, way))) : entries;
  const wanted = asked.some(({ mode }) => mode === LINK) ? entries : asked;

  fs.mkdirSync(copy, { recursive: true });
  const env = { GIT_INDEX_FILE: `${copy}.rolegate-index` };
  git(top, ['update-index', '-z', '--index-info'], { env, input: wanted.map(({ line }) => `${line}\0`).join('') });
  git(top, ['-c', 'core.symlinks=true', 'checkout-index', '--all', `--prefix=${copy}/`], { env });

  for (const { mode, id, path } of wanted) {
    if (mode === SUBMODULE && fs.existsSync(join(top, path, '.git'))) checkOut(join(top, path), id, join(copy, path));
    if (mode !== LINK) continue;
    // What a link names outside the repository has no history, and is read as it is now.
    const target = resolve(top, dirname(path), fs.readlinkSync(join(copy, path)));
    fs.unlinkSync(join(copy, path));
    fs.symlinkSync(isInside(top, target) ? join(copy, relative(top, target)) : target, join(copy, path));
  }
}

/** The sources as they were at a revision, read as the work tree is. A path that did not exist then has no files. */
export async function readFilesAt(revision: string, sources: Sources): Promise<Listing> {
  const { paths, kustomize = [] } = sources;
  if (paths.includes('-')) throw new InputError('standard input has no history; use --old PATH instead of --old-rev');
  const places = new Map([...paths, ...kustomize].map((path) => [path, placeInRepository(path)]));
  const tops = [...new Set([...places.values()].map(({ top }) => top))];
  const scratch = fs.mkdtempSync(join(tmpdir(), 'rolegate-'));
  const copyOf = (top: string): string => join(scratch, String(tops.indexOf(top)));
  try {
    for (const top of tops) {
      const ways = [...places.values()].filter((place) => place.top === top).map(({ way }) => way.replaceAll(sep, '/'));
      checkOut(top, revision, copyOf(top), kustomize.length > 0 ? undefined : ways);
    }
    const locate = (path: string): string | undefined => {
      const place = places.get(path);
      const onDisk = place && join(copyOf(place.top), place.way);
      return onDisk && fs.existsSync(onDisk) ? onDisk : undefined;
    };
    // A folder that became a kustomization since was applied as plain files.
    const wasPlain = (folder: string): boolean => !kustomizationIn(locate(folder) ?? scratch);
    const then = {
      ...sources,
      paths: [...paths, ...kustomize.filter(wasPlain)],
      kustomize: kustomize.filter((folder) => !wasPlain(folder)),
    };
    return await readFiles(then, locate);
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true });
  }
}
