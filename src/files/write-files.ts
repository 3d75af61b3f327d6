import {
  closeSync,
  existsSync,
  fsyncSync,
  lstatSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { InputError } from '../domain/values/fault.js';
import { listNames, messageOf } from '../domain/values/text.js';

/** Writes files into a folder, either all of them or none. Without `force`, it refuses if one is there and differs. */
export function writeFolder(folder: string, files: ReadonlyMap<string, string>, { force = false } = {}): void {
  try {
    const found = statSync(folder, { throwIfNoEntry: false });
    if (found && !found.isDirectory()) throw new InputError(`${folder} is no folder`);
    const changed = [...files].filter(([name, text]) => !hasContent(join(folder, name), text));
    const present = changed.map(([name]) => name).filter((name) => isThere(join(folder, name)));
    if (present.length > 0 && !force)
      throw new InputError(
        `nothing is written, since these files in ${folder} would change: ${listNames(present)}; choose another folder, or overwrite them with --force`,
      );
    if (!found) createFolder(resolve(folder), files);
    else if (changed.length > 0) updateFolder(folder, changed, present);
  } catch (error) {
    throw error instanceof InputError ? error : new InputError(`cannot write ${folder}: ${messageOf(error)}`);
  }
}

const isThere = (path: string): boolean => lstatSync(path, { throwIfNoEntry: false }) !== undefined;

/** git may have given a file other line ends. */
function hasContent(path: string, text: string): boolean {
  if (!existsSync(path)) return false;
  if (!statSync(path).isFile()) throw new InputError(`nothing is written, since ${path} is no plain file`);
  return readFileSync(path, 'utf8').replaceAll('\r\n', '\n') === text;
}

/** The folder appears by one rename, when it is complete. */
function createFolder(folder: string, files: ReadonlyMap<string, string>): void {
  mkdirSync(dirname(folder), { recursive: true });
  const scratch = mkdtempSync(join(dirname(folder), `.${basename(folder)}-`));
  try {
    const draft = join(scratch, 'draft');
    mkdirSync(draft);
    for (const [name, text] of files) writeFileSync(join(draft, name), text);
    renameSync(draft, folder);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

/** All files are written before the first is moved into place, and a failed move undoes those before it. */
function updateFolder(folder: string, files: [name: string, text: string][], replaced: string[]): void {
  const scratch = mkdtempSync(join(folder, '.rolegate-'));
  const moved: [from: string, to: string][] = [];
  const move = (from: string, to: string): void => {
    renameSync(from, to);
    moved.push([from, to]);
  };
  try {
    for (const [name, text] of files) writeFileSync(join(scratch, `${name}.new`), text);
    for (const name of replaced) move(join(folder, name), join(scratch, `${name}.old`));
    for (const [name] of files) move(join(scratch, `${name}.new`), join(folder, name));
  } catch (error) {
    // If this fails too, the scratch folder stays, since it then has the only copy of the old files.
    for (const [from, to] of moved.reverse()) renameSync(to, from);
    rmSync(scratch, { recursive: true, force: true });
    throw error;
  }
  rmSync(scratch, { recursive: true, force: true });
}

/** Writes files that do not exist yet, either all of them or none. They are on the disk when it returns. */
export function createFiles(files: ReadonlyMap<string, string>): void {
  const created: string[] = [];
  for (const [path, text] of files) {
    let descriptor: number | undefined;
    try {
      descriptor = openSync(path, 'wx');
      created.push(path);
      writeFileSync(descriptor, text);
      fsyncSync(descriptor);
    } catch (error) {
      for (const partial of created) rmSync(partial, { force: true });
      const exists = descriptor === undefined && isThere(path);
      throw new InputError(
        `cannot write ${path}: ${exists ? 'it exists already; choose another name' : messageOf(error)}`,
      );
    } finally {
      if (descriptor !== undefined) closeSync(descriptor);
    }
  }
}
