import { writeFileSync } from 'node:fs';
import { hidesAccess } from '../../domain/review/warnings.js';
import { InputError } from '../../domain/values/fault.js';
import { listNames, messageOf, plural, printable } from '../../domain/values/text.js';
import { renderReport } from '../../report/page.js';
import { LACKS_GUARDRAILS } from '../sources.js';
import { printLines } from '../terminal.js';
import { type ReviewFlags, ReviewSession } from './session.js';
import { summarizeViolations, violationsOf } from './violations.js';

interface ReportFlags extends ReviewFlags {
  out: string;
}

export async function report(flags: ReportFlags): Promise<number> {
  const session = await ReviewSession.open(flags);
  const whole = session.review();
  const review = { ...whole, entries: session.fold(whole.entries, ({ holders }) => holders.map(({ key }) => key)) };
  session.warnOfUnknownRoles(review.entries.filter(({ isRoleUnknown }) => isRoleUnknown));
  const found = violationsOf(session, flags);
  for (const warning of found.warnings) session.warnings.add(warning);
  const isInDoubt = session.warnings.all.some(hidesAccess) || session.source?.lacksGuardrails === true;
  const summary = `${summarizeViolations(found, isInDoubt)}${session.source?.lacksGuardrails ? ` As ${LACKS_GUARDRAILS}, this is what the status of the Clusters records.` : ''}`;
  const page = renderReport(review, {
    violations: (found.clusters[0] ?? found.unused[0]) ? { summary, entries: found.violations } : undefined,
    source: describeSources(flags, session),
    coverage: [...session.footer, ...session.acceptComplaints.map((complaint) => `${complaint}.`)],
    warnings: session.warnings.all.map(({ message }) => message),
    knowsStatus: session.source?.hub !== undefined,
    unread: session.members && [...session.survey.gaps.map(({ cluster }) => cluster), ...session.unaskedClusters],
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

function describeSources(flags: ReportFlags, { source }: ReviewSession): string {
  const { from = [], kustomize = [], members, memberContext = [], memberFiles = [] } = flags;
  const paths = [...from, ...kustomize, ...memberFiles.map(({ value }) => value)];
  const contexts = memberContext.map(({ value }) => value);
  return [
    source?.hub && `the hub ${source.hub.server}${members ? ' and its members' : ''}`,
    paths.length > 0 && `the files in ${paths.map((path) => (path === '-' ? 'standard input' : path)).join(', ')}`,
    contexts.length > 0 && `the ${contexts.length > 1 ? 'contexts' : 'context'} ${listNames(contexts)}`,
  ]
    .filter(Boolean)
    .join(' and ');
}
