import { InputError } from '../domain/values/fault.js';
import { plural, printable } from '../domain/values/text.js';
import { decode } from '../files/encoding.js';
import { type FileFault, OPAQUE, scanFile } from '../files/manifests.js';
import { type Listing, readFiles, type Sources } from '../files/read.js';
import { replaceFile } from '../files/replace-file.js';
import { type Collection, describeEmptiness } from '../files/state.js';
import { asAnnotation, asSarif, asText, locate } from './findings.js';
import { admitFiles, type ChangeFlags, LACKS_GUARDRAILS, sourcesOf } from './sources.js';
import { printJson, printLines, warn } from './terminal.js';

interface CheckFlags extends ChangeFlags {
  output: 'text' | 'json' | 'sarif' | 'github';
  fix?: boolean;
  strict?: boolean;
}

const [REFUSED, UNREADABLE] = [1, 2];

export async function check(paths: string[], flags: CheckFlags): Promise<number> {
  const sources = sourcesOf(paths, flags);
  if (flags.fix && (paths.includes('-') || flags.kustomize))
    throw new InputError(
      `--fix changes files in place, so it cannot ${flags.kustomize ? 'take -k' : 'read standard input'}`,
    );
  const given = await readFiles(sources);
  const listing = flags.fix ? await migrate(given) : given;
  const admitted = await admitFiles(sources, listing, flags, { prunesByDefault: false, contextIsOld: false });
  const { collection, checked, lacksGuardrails } = admitted;
  if (lacksGuardrails) warn(`${LACKS_GUARDRAILS}, so the hub may refuse what passes here`);

  const oldErrors = (admitted.oldCollection?.faults ?? [])
    .filter(({ severity }) => severity === 'error')
    .map((fault) => ({ ...fault, message: `in the old state: ${fault.message}` }));
  const fileFaults = [...collection.faults, ...oldErrors, ...emptiness(sources, collection)];
  const findings = locate(admitted, fileFaults);
  const errors = findings.filter(({ severity }) => severity === 'error').length;
  const warnings = findings.length - errors;
  const isUnreadable = fileFaults.some(({ severity }) => severity === 'error');

  if (flags.output === 'json') {
    const [files, skipped, excluded] = [collection.read.length, collection.skipped.length, collection.excluded.length];
    printJson({
      allowed: errors === 0,
      checked,
      files,
      skipped,
      excluded,
      errors,
      warnings,
      findings,
      ...(lacksGuardrails && { lacksGuardrails }),
    });
  } else if (flags.output === 'sarif') printJson(asSarif(findings, !isUnreadable));
  else {
    const verdict = `${plural(errors, 'error')}, ${plural(warnings, 'warning')}`;
    printLines([
      ...findings.map(flags.output === 'github' ? asAnnotation : asText),
      `Checked ${plural(checked, 'object')} in ${plural(collection.read.length, 'file')}: ${verdict}${omissions(collection)}`,
    ]);
  }
  if (isUnreadable) return UNREADABLE;
  return errors > 0 || (flags.strict === true && warnings > 0) ? REFUSED : 0;
}

function emptiness(sources: Sources, { read, skipped }: Collection): FileFault[] {
  if (read.length > 0) return [];
  const file = skipped[0]?.file.path ?? sources.paths[0] ?? '.';
  return [{ severity: 'warning', rule: 'no-objects', file, line: 1, message: describeEmptiness(sources) }];
}

function omissions({ skipped, excluded }: Collection): string {
  const parts = [
    ...(skipped.length > 0 ? [`skipped ${plural(skipped.length, 'other file')}`] : []),
    ...(excluded.length > 0 ? [`left out ${plural(excluded.length, 'excluded or hidden path')}`] : []),
  ];
  return parts.length > 0 ? `; ${parts.join(', ')}` : '';
}

/** Every file is migrated in memory first, so one that cannot be leaves them all as they were. */
async function migrate(listing: Listing): Promise<Listing> {
  const { migrateText } = await import('../files/fix.js');
  const files = listing.files.map((file) => {
    const { isOurs, faults, broken } = scanFile(file, 'default');
    // An encrypted file is signed as a whole.
    if (!isOurs || broken || faults.some(({ rule }) => rule === OPAQUE)) return file;
    const { text, encode } = decode(file.bytes, file.path);
    const migrated = migrateText(text, file.path);
    return migrated === text ? file : { ...file, bytes: encode(migrated) };
  });
  for (const [index, file] of files.entries()) {
    if (file === listing.files[index]) continue;
    replaceFile(file.path, file.bytes);
    process.stderr.write(`migrated ${printable(file.path)}\n`);
  }
  return { ...listing, files };
}
