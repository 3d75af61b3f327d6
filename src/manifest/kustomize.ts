import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { InputError } from '../domain/values/input-error.js';
import { clip } from '../domain/values/text.js';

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
export function renderKustomization(folder: string, shownAs: string): { name: string; bytes: Buffer } {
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
