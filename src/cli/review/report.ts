import { writeFileSync } from 'node:fs';
import { accessReview } from '../../domain/review/access-review.js';
import { InputError } from '../../domain/values/fault.js';
import { messageOf, plural, printable } from '../../domain/values/text.js';
import { renderReport } from '../../report/page.js';
import { printLines } from '../terminal.js';
import { type ReviewFlags, ReviewSession } from './session.js';

interface ReportFlags extends ReviewFlags {
  out: string;
}

export async function report(flags: ReportFlags): Promise<number> {
  const session = await ReviewSession.open(flags);
  const whole = accessReview(session.survey);
  const review = { ...whole, entries: session.fold(whole.entries, ({ holders }) => holders.map(({ key }) => key)) };
  const { hub } = session.source;
  const files = [...(flags.from ?? []), ...(flags.kustomize ?? [])].map((path) =>
    path === '-' ? 'standard input' : path,
  );
  const page = renderReport(review, {
    source: hub
      ? `the hub ${hub.server}${flags.members ? ' and its members' : ''}`
      : `the files in ${files.join(', ')}`,
    coverage: session.footer,
    warnings: session.limits.warnings,
    knowsStatus: hub !== undefined,
    unread: flags.members ? session.survey.gaps.map(({ cluster }) => cluster) : undefined,
  });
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
    `Wrote ${printable(flags.out)}: ${plural(teams.length, 'team')}, ${plural(clusters.length, 'cluster')}, ${plural(new Set(entries.map(({ source }) => source)).size, 'binding')}`,
  ]);
  return 0;
}
