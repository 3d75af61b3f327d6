import { chmodSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { InputError } from '../domain/values/fault.js';
import { messageOf } from '../domain/values/text.js';

/**
 * Replaces a file's content through a rename, so that a full disk cannot leave half of it. The mode stays, and a
 * symbolic link is followed. The package `atomically` would not do: it takes a partial write for a whole one, and its
 * signal handlers keep Ctrl-C from stopping synchronous work.
 */
export function replaceFile(path: string, bytes: Uint8Array): void {
  const target = realpathSync(path);
  const draft = `${target}.${process.pid}.tmp`;
  try {
    writeFileSync(draft, bytes, { mode: 0o600 });
    chmodSync(draft, statSync(target).mode);
    renameSync(draft, target);
  } catch (error) {
    rmSync(draft, { force: true });
    throw new InputError(`cannot write ${path}: ${messageOf(error)}`);
  }
}
