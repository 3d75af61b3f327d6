import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cacheFolder } from './control-plane/cache.js';
import { runSync, scratchFolder } from './control-plane/processes.js';

/** A folder with the files of a commit. */
export function filesAt(commit: string, folder = scratchFolder()): string {
  const archive = join(scratchFolder(), 'files.tar');
  runSync('git', 'archive', `--output=${archive}`, commit);
  runSync('tar', '-xf', archive, '-C', folder);
  return folder;
}

/** The path of the `rolegate` command of a commit, which is built on first use. */
export function programAt(commit: string): string {
  const folder = cacheFolder('release', commit);
  const marker = join(folder, 'built');
  if (!existsSync(marker)) {
    console.error(`Building Rolegate at ${commit}, once.`);
    mkdirSync(folder, { recursive: true });
    filesAt(commit, folder);
    execFileSync('npm', ['ci', '--ignore-scripts'], { cwd: folder, stdio: 'pipe' });
    execFileSync('npm', ['run', 'build'], { cwd: folder, stdio: 'pipe' });
    writeFileSync(marker, '');
  }
  return join(folder, 'dist/cli/main.js');
}
