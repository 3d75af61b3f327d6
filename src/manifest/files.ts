import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { InputError } from '../domain/input-error.js';

export interface SourceFile {
  path: string;
  bytes: Uint8Array;
  /** The user named this file. Others were found in a folder, and may well be no manifests at all. */
  named: boolean;
}

export const STDIN = '<stdin>';

export function isManifestName(name: string): boolean {
  return /\.(ya?ml|json)$/i.test(name);
}

/** `.git`, and the `..data` of a mounted ConfigMap, hold no manifests of their own. */
export function isSkippedName(name: string): boolean {
  return name.startsWith('.') || name === 'node_modules';
}

const CAUSES: Record<string, string> = { ENOENT: 'no such file or folder', EACCES: 'permission denied' };

/** The files at these paths, with folders searched to any depth, in a stable order and each once. */
export async function readFiles(paths: readonly string[]): Promise<SourceFile[]> {
  const files: SourceFile[] = [];
  const seen = new Set<string>();
  const visit = (path: string, named: boolean): void => {
    try {
      const stats = statSync(path, { throwIfNoEntry: named || isManifestName(path) });
      if (!stats || (!stats.isDirectory() && !named && !isManifestName(path))) return;
      // A pipe, as from <(command), has no real path.
      const identity = stats.isFIFO() ? path : realpathSync(path);
      if (seen.has(identity)) return;
      seen.add(identity);
      if (!stats.isDirectory()) files.push({ path, bytes: readFileSync(path), named });
      else for (const name of readdirSync(path).sort()) if (!isSkippedName(name)) visit(join(path, name), false);
    } catch (error) {
      if (error instanceof InputError) throw error;
      const { code = '', message } = error as NodeJS.ErrnoException;
      throw new InputError(`cannot read ${path}: ${CAUSES[code] ?? message}`);
    }
  };
  for (const path of paths) {
    if (path !== '-') visit(path, true);
    else if (process.stdin.readableEnded) throw new InputError('standard input can be read only once; give - once');
    else files.push({ path: STDIN, bytes: await buffer(process.stdin), named: true });
  }
  return files;
}
