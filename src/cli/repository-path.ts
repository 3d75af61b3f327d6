import { existsSync } from 'node:fs';
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';

let top: string | undefined;

function repositoryAround(folder: string): string | undefined {
  if (existsSync(join(folder, '.git'))) return folder;
  return dirname(folder) === folder ? undefined : repositoryAround(dirname(folder));
}

/**
 * A file's path as GitHub looks it up: from the top of the repository that the command runs in, or without one from the
 * working directory. A file outside of that keeps the path that it was given by.
 */
export function repositoryPath(file: string): string {
  top ??= repositoryAround(process.cwd()) ?? process.cwd();
  const way = relative(top, resolve(file)) || '.';
  const isOutside = way.split(sep)[0] === '..' || isAbsolute(way);
  return (isOutside ? file : way).replaceAll(sep, '/');
}
