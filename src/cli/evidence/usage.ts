import { ClusterUsage, type UsageRow, usageRows } from '../../domain/evidence/usage.js';
import { qualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { listOf } from '../../domain/kubernetes/state.js';
import { HUB } from '../../domain/review/entry.js';
import { filterEntries } from '../../domain/review/risk-rows.js';
import { subjectFilter } from '../../domain/review/subject-choice.js';
import { typoInSubject } from '../../domain/review/typos.js';
import { getOrInsert } from '../../domain/values/collections.js';
import { listNames, plural, printable } from '../../domain/values/text.js';
import { DAY, describeDays, formatTime } from '../../domain/values/time.js';
import { type Cell, csvChunks, subjectCells } from '../../report/csv.js';
import { demandMembers } from '../members/sources.js';
import { type CsvFlags, printCsv, refuseStrayBom } from '../review/csv-output.js';
import type { RiskFilterFlags } from '../review/risks.js';
import { type ReviewFlags, ReviewSession } from '../review/session.js';
import { table } from '../table.js';
import { jsonChunks, printChunks, printLines } from '../terminal.js';
import { describeLog, type LogFlags, NEEDS_EVERY_LOG, pathsByPlace, readLogs } from './logs.js';

export interface PeriodFlags extends ReviewFlags, LogFlags {
  period: number;
}

interface UsageFlags extends PeriodFlags, RiskFilterFlags, CsvFlags {
  output: 'text' | 'json' | 'csv';
  all?: boolean;
}

/** Reads the logs of the clusters that the session is about, and warns of what puts their verdicts in doubt. */
export async function readUsage(flags: PeriodFlags, session: ReviewSession): Promise<Map<string, ClusterUsage>> {
  const { survey, source, warnings } = session;
  const known = new Set([
    ...survey.places.filter((place) => !survey.unknown.has(place)),
    ...[...listOf(survey.state, TYPES.Cluster)].map(({ metadata }) => qualifiedName(metadata)),
    ...(source ? [HUB] : [...(flags.memberContext ?? []), ...(flags.memberFiles ?? [])].map(({ cluster }) => cluster)),
  ]);
  const paths = [...pathsByPlace(flags, [...known], 'that was read')].filter(([place]) =>
    survey.places.includes(place),
  );
  const logs = await readLogs(new Map(paths), flags, (place) => new ClusterUsage(survey, place, flags.period));
  for (const [place, { coverage }] of logs) {
    const note = (message: string): void => warnings.add({ cause: 'note', message, places: [place] });
    if (coverage.unreadable > 0)
      note(`the log of ${place} has ${plural(coverage.unreadable, 'line')} that cannot be read, and may hide a use`);
    if (coverage.lacksReviews)
      note(`the log of ${place} has no bodies of SubjectAccessReviews, so a use through another server is not seen`);
    if (survey.now - coverage.to > DAY)
      note(`the log of ${place} ends at ${formatTime(coverage.to)}, so any later use is not seen`);
  }
  return logs;
}

export async function usage(flags: UsageFlags): Promise<number> {
  const { severity, risk, unmanaged, standingOnly, output } = flags;
  refuseStrayBom(flags);
  if (unmanaged) demandMembers('--unmanaged', flags);
  const session = await ReviewSession.open(flags);
  const subject = subjectFilter(flags, session.survey.state, flags.namespace);
  const { entries: all } = session.review();
  const typo = subject && flags.team === undefined && typoInSubject(subject, all);
  if (typo) session.warnings.add({ cause: 'note', message: typo });
  const filtered = filterEntries(all, { severity, risks: risk, subject, unmanaged, standingOnly }).filter(
    ({ risks }) => risks.length > 0 || !(severity || risk),
  );
  const entries = session.fold(filtered, ({ holders }) => holders.map(({ key }) => key));
  const logs = await readUsage(flags, session);
  const { logged, unlogged } = usageRows(entries, logs);
  const summaries = [...logs].map(([place, { coverage }]) => coverage.summary(place));
  function* rows(): Iterable<UsageRow> {
    yield* logged;
    yield* unlogged();
  }

  if (output === 'csv') await printCsv(usageCsv(rows()), flags);
  else if (output === 'json') {
    const { limits } = session;
    const coverage = `${limits.coverage} ${NEEDS_EVERY_LOG}`;
    await printChunks(
      jsonChunks({ usage: rows(), logs: summaries, period: describeDays(flags.period), ...limits, coverage }),
    );
  } else {
    const withoutLog = new Set(entries.flatMap(({ clusters, sourceKind }) => (sourceKind ? clusters : [])));
    for (const place of logs.keys()) withoutLog.delete(place);
    printLines([
      ...usageText(logged, flags),
      ...summaries.map(describeLog),
      ...(withoutLog.size > 0
        ? [`No log was given for ${listNames([...withoutLog])}, so all use there is unknown.`]
        : []),
      NEEDS_EVERY_LOG,
      ...session.footer,
    ]);
  }
  return 0;
}

const MOST_ROWS = 50;

function usageText(rows: UsageRow[], { period, all }: UsageFlags): string[] {
  const section = (title: string, some: UsageRow[], last: Record<string, (row: UsageRow) => string>): string[] => {
    if (some.length === 0) return [];
    const shown = all ? some : some.slice(0, MOST_ROWS);
    const cells = shown.map((row) => [
      ...[row.who, row.role, row.cluster, row.via],
      ...Object.values(last).map((cellOf) => cellOf(row) || '-'),
    ]);
    return [
      printable(title),
      ...table(['SUBJECT', 'ROLE', 'CLUSTER', 'THROUGH', ...Object.keys(last)], cells),
      ...(shown.length < some.length ? [`and ${some.length - shown.length} more, which --all shows`] : []),
      '',
    ];
  };
  const those = (wanted: UsageRow['verdict']): UsageRow[] => rows.filter(({ verdict }) => verdict === wanted);
  const [unused, used, unknown] = [those('unused'), those('used'), those('unknown')];
  const risks = ({ severity, risks: ids }: UsageRow): string => (severity ? `${severity}: ${ids.join(', ')}` : '');
  const lastUse = ({ lastUsedAt = '' }: UsageRow): string => lastUsedAt;
  const byCause = new Map<string, UsageRow[]>();
  for (const row of unknown) getOrInsert(byCause, row.cause ?? '', () => []).push(row);
  return [
    ...section(`Unused for ${describeDays(period)}:`, unused, { RISKS: risks, 'LAST USED': lastUse }),
    ...section('Used:', used, { 'LAST USED': lastUse, 'RISKS NOT USED': (row) => row.unusedRisks?.join(', ') ?? '' }),
    ...section('Unknown:', [...byCause.values()].flat(), { WHY: ({ reason = '' }) => reason }),
    `${unused.length} unused, ${used.length} used and ${unknown.length} unknown, on the clusters with a log.`,
  ];
}

const COLUMNS =
  'verdict kind subject teams cluster role scope through managed last_used reason severity risks unused_risks'.split(
    ' ',
  );

function usageCsv(rows: Iterable<UsageRow>): Iterable<string> {
  function* cells(): Iterable<Cell[]> {
    for (const { verdict, subject, teams, cluster, role, where, via, managed, ...rest } of rows) {
      const grant = [...subjectCells(subject), teams.join(', '), cluster, role, where, via, managed ? 'yes' : 'no'];
      const risks = [rest.severity, rest.risks.join(', '), rest.unusedRisks?.join(', ')];
      yield [verdict, ...grant, rest.lastUsedAt, rest.reason, ...risks];
    }
  }
  return csvChunks(COLUMNS, cells());
}
