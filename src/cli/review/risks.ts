import type { Log, Notification, Result } from 'sarif';
import { adminTeamName } from '../../domain/greenhouse/organization.js';
import { describeObject } from '../../domain/rbac/managed.js';
import { accessReview } from '../../domain/review/access-review.js';
import { describeSource, describeTenure, HUB, isOpen, sourceRefOf } from '../../domain/review/entry.js';
import { describeRisk, type RiskFinding, riskFindings } from '../../domain/review/risk-findings.js';
import { gateFailure, hidesAccess } from '../../domain/review/warnings.js';
import { isAtLeast, RISK_BY_ID, RISKS, SEVERITIES, type Severity } from '../../domain/risks/catalogue.js';
import { listNames, plural, printable } from '../../domain/values/text.js';
import { risksCsv } from '../../report/csv.js';
import { sarifLocation, sarifLog, sarifText } from '../findings.js';
import { explainStatus, printJson, printLines, table } from '../terminal.js';
import { type ReviewFlags, ReviewSession } from './session.js';

const LEVELS: Record<Severity, Result.level> = { critical: 'error', high: 'error', medium: 'warning', low: 'note' };
/** GitHub's code scanning takes its own severities from such a score. */
const SCORES: Record<Severity, string> = { critical: '9.5', high: '8.0', medium: '5.5', low: '2.0' };

function risksSarif(findings: RiskFinding[], { source, warnings }: ReviewSession): Log {
  const manifests = new Map([...(source.manifests ?? [])].map(([object, at]) => [describeObject(object), at]));
  // The admin Team that an Organization makes has no manifest of its own.
  for (const [object, manifest] of source.manifests ?? []) {
    const { kind, name } = sourceRefOf(object);
    const team = describeSource({ kind: 'Team', namespace: name, name: adminTeamName(name) });
    if (kind === 'Organization' && !manifests.has(team)) manifests.set(team, manifest);
  }
  const rules = RISKS.map(({ id, severity, reason, remedy }) => ({
    id,
    shortDescription: { text: reason },
    help: { text: remedy },
    properties: { 'security-severity': SCORES[severity], tags: ['security'] },
  }));
  const results = findings.map((finding): Result => {
    const { id, severity, via, accepted } = finding;
    const manifest = manifests.get(via);
    const inFile = manifest && sarifLocation({ file: manifest.file, line: manifest.lineOf('metadata.name') });
    return {
      ruleId: id,
      level: LEVELS[severity],
      message: sarifText(printable(describeRisk(finding, 10))),
      locations: [{ ...inFile, logicalLocations: [{ fullyQualifiedName: via, kind: 'resource' }] }],
      suppressions: accepted === undefined ? [] : [{ kind: 'inSource', justification: accepted }],
    };
  });
  const toolExecutionNotifications = warnings.all.map(
    ({ message }): Notification => ({ level: 'warning', message: sarifText(printable(message)) }),
  );
  const executionSuccessful = !warnings.all.some(hidesAccess);
  return sarifLog(rules, results, { invocations: [{ executionSuccessful, toolExecutionNotifications }] });
}

interface RisksFlags extends ReviewFlags {
  output: 'text' | 'json' | 'sarif' | 'csv';
  failOn?: Severity;
}

export async function risks(flags: RisksFlags): Promise<number> {
  const session = await ReviewSession.open(flags);
  const { failOn, cluster } = flags;
  if (failOn && !cluster && session.survey.places.every((place) => place === HUB))
    session.warnings.add({ cause: 'no-cluster', message: 'there is no Cluster, so only the hub is covered' });
  const findings = session.fold(riskFindings(accessReview(session.survey).entries), ({ who }) => [who]);
  if (flags.output === 'csv') process.stdout.write(risksCsv(findings));
  else if (flags.output === 'sarif') printJson(risksSarif(findings, session));
  else if (flags.output === 'json') {
    const explained = findings.map((finding) => {
      const { reason, remedy } = RISK_BY_ID[finding.id];
      return { ...finding, reason, remedy };
    });
    printJson({ risks: explained, ...session.limits });
  } else printLines(textOf(findings, session));

  if (!failOn) return 0;
  const { length } = findings.filter((finding) => isOpen(finding) && isAtLeast(finding.severity, failOn));
  const found = length > 0 ? `found ${plural(length, 'risk')} at or above ${failOn} (--fail-on)` : undefined;
  const failure = gateFailure(found, session.warnings.all);
  return failure ? explainStatus(failure.status, failure.reason) : 0;
}

function textOf(findings: RiskFinding[], session: ReviewSession): string[] {
  if (findings.length === 0)
    return [
      `No risk was found${session.isUncertain ? ', but the warnings leave that in doubt' : ''}.`,
      '',
      ...session.footer,
    ];
  const columns = ['SEVERITY', 'RISK', 'SUBJECT', 'CLUSTERS', 'ROLE', 'LASTS', 'THROUGH'];
  const headings = [...columns, ...session.managedHeading, 'SCOPE'];
  const row = (finding: RiskFinding): string[] => {
    const { severity, id, who, clusters, where, role, via } = finding;
    const cells = [severity, id, who, listNames(clusters, 2), role, describeTenure(finding), via];
    return [...cells, ...session.managedCell(finding), where];
  };
  const rowWithReason = (finding: RiskFinding): string[] => [...row(finding), finding.accepted ?? ''];
  const [open, accepted] = [findings.filter(isOpen), findings.filter((finding) => !isOpen(finding))];
  const counts = SEVERITIES.flatMap((severity) => {
    const count = open.filter((finding) => finding.severity === severity).length;
    return count > 0 ? `${count} ${severity}` : [];
  });
  return [
    ...(open.length > 0 ? [...table(headings, open.map(row)), ''] : []),
    ...(accepted.length > 0 ? ['Accepted:', ...table([...headings, 'REASON'], accepted.map(rowWithReason)), ''] : []),
    ...RISKS.filter(({ id }) => open.some((finding) => finding.id === id)).map(
      ({ id, reason, remedy }) => `${id}: ${reason} ${remedy}`,
    ),
    ...(open.length > 0 ? [''] : []),
    `${plural(findings.length, 'risk')}: ${[...counts, `${accepted.length} accepted`].join(', ')}.`,
    ...session.footer,
  ];
}
