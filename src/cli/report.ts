import { writeFileSync } from 'node:fs';
import { accessReview } from '../domain/review/access-review.js';
import { InputError } from '../domain/values/input-error.js';
import { messageOf, plural, printable } from '../domain/values/text.js';
import { renderReport } from '../report/page.js';
import { readState, type SourceFlags } from './sources.js';
import { printLines } from './terminal.js';

export interface ReportFlags extends SourceFlags {
  out: string;
}

export async function report(flags: ReportFlags): Promise<number> {
  const review = accessReview(await readState(flags), flags.at ?? Date.now());
  const page = renderReport(review);
  if (flags.out === '-') {
    process.stdout.write(page);
    return 0;
  }
  try {
    writeFileSync(flags.out, page);
  } catch (error) {
    throw new InputError(`cannot write ${flags.out}: ${messageOf(error)}`);
  }
  const { teams, clusters, entries } = review;
  printLines([
    `Wrote ${printable(flags.out)}: ${plural(teams.length, 'team')}, ${plural(clusters.length, 'cluster')}, ${plural(entries.length, 'binding')}`,
  ]);
  return 0;
}
