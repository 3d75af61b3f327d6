import Papa from 'papaparse';
import type { Subject } from '../domain/rbac/subject.js';
import { describeRisks, type ReviewEntry, risksHeldBy, tenureOf } from '../domain/review/entry.js';
import { type RiskFinding, worstOf } from '../domain/review/risk-findings.js';
import { RISK_BY_ID } from '../domain/risks/catalogue.js';
import { printable } from '../domain/values/text.js';

// The commands and the page write their CSV with this file.

/** A spreadsheet skips leading spaces, and some take the full-width signs for the real ones. */
const FORMULA = /^\s*[=+\-@\uff1d\uff0b\uff0d\uff20]/;

type Cell = string | undefined;

function csvOf(headings: string, rows: Cell[][]): string {
  const data = [headings.split(' '), ...rows].map((row) => row.map((cell = '') => printable(cell)));
  return `${Papa.unparse(data, { escapeFormulae: FORMULA })}\r\n`;
}

function subjectCells({ kind, name, namespace }: Subject = {}): Cell[] {
  return [kind, kind === 'ServiceAccount' ? `${namespace}/${name}` : name];
}

const yesOrNo = (value: boolean | undefined): string => (value ? 'yes' : 'no');

/** A row for each subject, cluster and role, and for each binding that gives it. */
export function accessCsv(entries: ReviewEntry[]): string {
  const rows = entries.flatMap((entry) =>
    entry.holders.flatMap((holder) => {
      const risks = risksHeldBy(entry, holder);
      const who = [...subjectCells(holder.subject), holder.teams.join(', ')];
      const what = [
        entry.role,
        entry.where,
        entry.source,
        tenureOf(entry),
        entry.expiresAt,
        entry.pending ?? entry.terms,
        worstOf(risks)?.severity,
        entry.isRoleUnknown ? 'unknown' : describeRisks(risks),
        yesOrNo(entry.origin === 'managed'),
        yesOrNo(entry.isLive),
      ];
      return entry.clusters.map((cluster) => [...who, cluster, ...what]);
    }),
  );
  return csvOf(
    'kind subject teams cluster role scope through tenure expires details severity risks managed seen_on_member',
    rows,
  );
}

/** A row for each finding and cluster. */
export function risksCsv(findings: RiskFinding[]): string {
  const rows = findings.flatMap((finding) => {
    const { severity, id, subject, teams, role, where, via, tenure, expiresAt, managed, evidence, accepted } = finding;
    const who = [severity, id, ...subjectCells(subject), teams.join(', ')];
    const why = [evidence.join('; '), accepted, RISK_BY_ID[id].remedy];
    const what = [role, where, via, tenure, expiresAt, yesOrNo(managed), ...why];
    return finding.clusters.map((cluster) => [...who, cluster, ...what]);
  });
  return csvOf(
    'severity risk kind subject teams cluster role scope through tenure expires managed evidence accepted remedy',
    rows,
  );
}
