import { execFileSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cacheFolder } from './cache.js';

/** The folder with the programs of these conda-forge packages, which micromamba installs once. */
export function condaPrograms(packages: string[]): string {
  const prefix = cacheFolder(packages.join(' '));
  const complete = join(prefix, 'complete');
  if (!existsSync(complete)) {
    console.error(`Installing ${packages.join(', ')} into ${prefix}.`);
    const flags = ['--quiet', '--yes', '--no-deps', '--channel=conda-forge', '--override-channels'];
    execFileSync('micromamba', ['create', ...flags, `--prefix=${prefix}`, ...packages], { stdio: 'inherit' });
    writeFileSync(complete, '');
  }
  return join(prefix, 'bin');
}
