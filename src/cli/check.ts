import { chmodSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { InputError } from '../domain/input-error.js';
import { messageOf, plural, printable } from '../domain/text.js';
import { decode } from '../manifest/encoding.js';
import { readFiles, type SourceFile } from '../manifest/files.js';
import { asAnnotation, asSarif, asText, locate } from './findings.js';
import { admitFiles, type ChangeFlags } from './sources.js';
import { printJson, printLines } from './terminal.js';
import { VERSION } from './version.js';

export interface CheckFlags extends ChangeFlags {
  output: 'text' | 'json' | 'sarif' | 'github';
  fix?: boolean;
  strict?: boolean;
}

export async function check(paths: string[], flags: CheckFlags): Promise<number> {
  if (flags.fix && paths.includes('-'))
    throw new InputError('--fix changes files in place, so it cannot read standard input');
  const given = await readFiles(paths);
  const files = flags.fix ? await migrate(given) : given;
  const admitted = await admitFiles(paths, files, flags, { prunesByDefault: false, contextIsOld: false });
  const findings = locate(admitted.findings);
  const errors = findings.filter(({ severity }) => severity === 'error').length;
  const warnings = findings.length - errors;
  const summary = `Checked ${plural(admitted.checked, 'object')} in ${plural(files.length, 'file')}: ${plural(errors, 'error')}, ${plural(warnings, 'warning')}`;

  if (flags.output === 'json')
    printJson({ allowed: errors === 0, checked: admitted.checked, errors, warnings, findings });
  else if (flags.output === 'sarif') printJson(asSarif(findings, VERSION));
  else printLines([...findings.map(flags.output === 'github' ? asAnnotation : asText), summary]);
  return Number(errors > 0 || (flags.strict === true && warnings > 0));
}

/** Every file is migrated in memory first, so one that cannot be leaves them all as they were. */
async function migrate(files: SourceFile[]): Promise<SourceFile[]> {
  const { migrateText } = await import('../manifest/fix.js');
  const results = files.map((file) => {
    const { text, encode } = decode(file.bytes, file.path);
    const migrated = migrateText(text, file.path);
    return migrated === text ? file : { ...file, bytes: encode(migrated) };
  });
  for (const [index, file] of results.entries()) {
    if (file === files[index]) continue;
    replaceFile(file);
    process.stderr.write(`migrated ${printable(file.path)}\n`);
  }
  return results;
}

/** Through a rename, so that a full disk cannot leave half a file. */
function replaceFile({ path, bytes }: SourceFile): void {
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
