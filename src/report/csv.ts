import Papa from 'papaparse';
import type { Subject } from '../domain/rbac/subject.js';
import { describeRisks, type EntryHolder, type ReviewEntry, risksHeldBy, tenureOf } from '../domain/review/entry.js';
import { type RiskFinding, worstOf } from '../domain/review/risk-findings.js';
import { RISK_BY_ID } from '../domain/risks/catalogue.js';
import { printable } from '../domain/values/text.js';

// The commands and the page write their CSV with this file.

/** A spreadsheet skips leading spaces, and some take the full-width signs for the real ones. */
const FORMULA = /^\s*[=+\-@\uff1d\uff0b\uff0d\uff20]/;

/** Where the comma is the decimal sign, a spreadsheet splits lines at semicolons, even inside a later cell's quotes. */
const FORMULA_AFTER_SEMICOLON = /;(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])/g;

/** Tabs and line ends, at which a spreadsheet may split too, are among what `printable` escapes. */
function asText(cell = ''): string {
  const text = printable(cell);
  return text.includes(';') ? text.replace(FORMULA_AFTER_SEMICOLON, ";'") : text;
}

export type Cell = string | undefined;

const ROWS_AT_ONCE = 1000;

/** The CSV in pieces, since that of a large fleet may be longer than a string can be. */
export function* csvChunks(columns: readonly string[], rows: Iterable<Cell[]>): Iterable<string> {
  const textOf = (data: (readonly string[])[]): string => `${Papa.unparse(data, { escapeFormulae: FORMULA })}\r\n`;
  let batch = [columns];
  for (const row of rows) {
    if (batch.length === ROWS_AT_ONCE) {
      yield textOf(batch);
      batch = [];
    }
    batch.push(row.map(asText));
  }
  yield textOf(batch);
}

export function subjectCells({ kind, name, namespace }: Subject = {}): Cell[] {
  return [kind, kind === 'ServiceAccount' ? `${namespace}/${name}` : name];
}

const yesOrNo = (value: boolean | undefined): string => (value ? 'yes' : 'no');

export const ACCESS_COLUMNS =
  'kind subject teams cluster role scope through tenure expires details severity risks managed seen_on_member'.split(
    ' ',
  );

export function accessRow(entry: ReviewEntry, holder: EntryHolder, cluster: string): Cell[] {
  const risks = risksHeldBy(entry, holder);
  return [
    ...subjectCells(holder.subject),
    holder.teams.join(', '),
    cluster,
    entry.role,
    entry.where,
    entry.source,
    tenureOf(entry),
    entry.expiresAt,
    entry.pending ?? entry.terms ?? entry.dangling?.join('; '),
    worstOf(risks)?.severity,
    entry.isRoleUnknown ? 'unknown' : describeRisks(risks),
    yesOrNo(entry.origin === 'managed'),
    yesOrNo(entry.isLive),
  ];
}

/** A row for each subject, cluster and role, and for each binding that gives it. */
export function accessCsv(entries: ReviewEntry[]): Iterable<string> {
  function* rows(): Iterable<Cell[]> {
    for (const entry of entries)
      for (const holder of entry.holders) for (const cluster of entry.clusters) yield accessRow(entry, holder, cluster);
  }
  return csvChunks(ACCESS_COLUMNS, rows());
}

const RISK_COLUMNS =
  'severity risk kind subject teams cluster role scope through tenure expires managed evidence accepted remedy'.split(
    ' ',
  );

/** A row for each finding and cluster. */
export function risksCsv(findings: RiskFinding[]): Iterable<string> {
  function* rows(): Iterable<Cell[]> {
    for (const finding of findings) {
      const { severity, id, subject, teams, role, where, via, tenure, expiresAt, managed, evidence, accepted } =
        finding;
      const who = [severity, id, ...subjectCells(subject), teams.join(', ')];
      const why = [evidence.join('; '), accepted, RISK_BY_ID[id].remedy];
      const what = [role, where, via, tenure, expiresAt, yesOrNo(managed), ...why];
      for (const cluster of finding.clusters) yield [...who, cluster, ...what];
    }
  }
  return csvChunks(RISK_COLUMNS, rows());
}
