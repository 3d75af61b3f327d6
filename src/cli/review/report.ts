import { writeFileSync } from 'node:fs';
import { type ClusterUsage, type UsageRow, usageRows } from '../../domain/evidence/usage.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { listOf } from '../../domain/kubernetes/state.js';
import { requestRow, requestsIn } from '../../domain/requests/period.js';
import { isFinal } from '../../domain/requests/phase.js';
import { statusOf } from '../../domain/requests/request.js';
import { describeHolder, type ReviewEntry } from '../../domain/review/entry.js';
import { hidesAccess } from '../../domain/review/warnings.js';
import { append } from '../../domain/values/collections.js';
import { InputError } from '../../domain/values/fault.js';
import { listNames, messageOf, plural, printable } from '../../domain/values/text.js';
import { describeDays, formatTime } from '../../domain/values/time.js';
import { renderReport } from '../../report/page.js';
import type { Provenance } from '../../report/page-data.js';
import { demandOrder, type TimeFlags } from '../evidence/flags.js';
import { describeLog, NEEDS_EVERY_LOG } from '../evidence/logs.js';
import { type PeriodFlags, readUsage } from '../evidence/usage.js';
import { LACKS_GUARDRAILS } from '../sources.js';
import { printLines } from '../terminal.js';
import { ReviewSession } from './session.js';
import { summarizeViolations, violationsOf } from './violations.js';

interface ReportFlags extends PeriodFlags, TimeFlags {
  out: string;
}

export async function report(flags: ReportFlags): Promise<number> {
  demandOrder(flags);
  const session = await ReviewSession.open(flags);
  const whole = session.review();
  const logs = await readUsage(flags, session);
  const shown = session.fold(whole.entries, ({ holders }) => holders.map(({ key }) => key));
  const review = { ...whole, entries: logs.size > 0 ? withLastUses(shown, logs, flags.period) : shown };
  const aboutLogs = [...logs].map(([place, { coverage }]) => describeLog(coverage.summary(place)));
  session.warnOfUnknownRoles(review.entries.filter(({ isRoleUnknown }) => isRoleUnknown));
  const found = violationsOf(session, flags);
  for (const warning of found.warnings) session.warnings.add(warning);
  const isInDoubt = session.warnings.all.some(hidesAccess) || session.source?.lacksGuardrails === true;
  const summary = `${summarizeViolations(found, isInDoubt)}${session.source?.lacksGuardrails ? ` As ${LACKS_GUARDRAILS}, this is what the status of the Clusters records.` : ''}`;
  const page = renderReport(review, {
    violations: (found.clusters[0] ?? found.unused[0]) ? { summary, entries: found.violations } : undefined,
    source: describeSources(flags, session),
    requests: endedRequests(flags, session),
    coverage: [
      ...session.footer,
      ...session.acceptComplaints.map((complaint) => `${complaint}.`),
      ...(aboutLogs[0] ? [...aboutLogs, NEEDS_EVERY_LOG] : []),
    ],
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

/** Absent where no request is known at all, as for most files. */
function endedRequests({ since, until, period }: ReportFlags, { survey }: ReviewSession): Provenance['requests'] {
  const all = [...listOf(survey.state, TYPES.AccessRequest)];
  if (all.length === 0) return undefined;
  const to = until ?? survey.now;
  const from = since ?? Math.max(to - period, 0);
  const ended = requestsIn(all, { since: from, until: to }).filter((request) => isFinal(statusOf(request).phase));
  const summary = `The hub has a record of ${plural(ended.length, 'ended request')} from ${formatTime(from)} to ${formatTime(to)}.`;
  return { summary, rows: ended.reverse().map(requestRow) };
}

/** Gives each grant a note for each of its holders on each cluster with a log. */
function withLastUses(entries: ReviewEntry[], logs: Map<string, ClusterUsage>, period: number): ReviewEntry[] {
  const rows = new Map<string, UsageRow[]>();
  for (const row of usageRows(entries, logs).logged) append(rows, `${row.via}\n${row.who}`, row);
  const describe = ({ verdict, who, cluster, lastUsedAt, reason }: UsageRow): string => {
    const last = lastUsedAt ? `; last used at ${lastUsedAt}` : '';
    if (verdict === 'used') return `Last used by ${who} on ${cluster} at ${lastUsedAt}`;
    if (verdict === 'unused') return `Unused by ${who} on ${cluster} for ${describeDays(period)}${last}`;
    return `Use by ${who} on ${cluster} is unknown: ${reason}${last}`;
  };
  return entries.map((entry) => {
    const clusters = new Set(entry.terms === undefined ? entry.clusters : []);
    const own = entry.holders.flatMap((holder) => rows.get(`${entry.source}\n${describeHolder(holder)}`) ?? []);
    return { ...entry, notes: [...entry.notes, ...own.filter(({ cluster }) => clusters.has(cluster)).map(describe)] };
  });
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
