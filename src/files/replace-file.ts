import { chmodSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { InputError } from '../domain/values/fault.js';
import { messageOf } from '../domain/values/text.js';

/** Through a rename, so that a full disk cannot leave half a file. */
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
