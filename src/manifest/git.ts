import { execFileSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { InputError } from '../domain/input-error.js';
import { messageOf } from '../domain/text.js';
import { isManifestName, isSkippedName, type SourceFile } from './files.js';

function git(folder: string, args: string[], input?: string): Buffer {
  try {
    return execFileSync('git', ['--literal-pathspecs', '-C', folder, ...args], {
      input,
      maxBuffer: 2 ** 30,
      stdio: 'pipe',
    });
  } catch (error) {
    const said = String((error as { stderr?: Buffer }).stderr ?? '').trim();
    throw new InputError(`git cannot read the old revision: ${(said || messageOf(error)).split('\n')[0]}`);
  }
}

/** The same paths as they were at a revision. A path that did not exist then has no files. */
export function readFilesAt(revision: string, paths: readonly string[]): SourceFile[] {
  if (paths.includes('-')) throw new InputError('standard input has no history; use --old PATH instead of --old-rev');
  const files = paths.flatMap((path) => {
    const isFolder = statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
    const folder = isFolder ? path : dirname(path);
    const listing = git(folder, ['ls-tree', '-r', '-z', '--end-of-options', revision, isFolder ? '.' : basename(path)]);
    const blobs = [...listing.toString().matchAll(/(?:^|\0)100\d+ blob (\w+)\t([^\0]+)/g)]
      .map(([, id = '', name = '']) => ({ id, name }))
      .filter(({ name }) => !isFolder || (isManifestName(name) && !name.split('/').some(isSkippedName)));
    const contents = git(folder, ['cat-file', '--batch'], blobs.map(({ id }) => `${id}\n`).join(''));
    let offset = 0;
    return blobs.map(({ name }): SourceFile => {
      const start = contents.indexOf('\n', offset) + 1;
      const size = Number(contents.toString('utf8', offset, start).split(' ')[2]);
      offset = start + size + 1;
      return {
        path: `${revision}:${join(folder, name)}`,
        bytes: contents.subarray(start, start + size),
        named: !isFolder,
      };
    });
  });
  return [...new Map(files.map((file) => [file.path, file])).values()];
}
