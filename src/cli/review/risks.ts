import { qualifiedName } from '../../domain/kubernetes/object.js';
import { accessReview } from '../../domain/review/access-review.js';
import { describeTenure, isOpen } from '../../domain/review/entry.js';
import { describeRisk, type RiskFinding, riskFindings } from '../../domain/review/risk-findings.js';
import { isAtLeast, RISK_BY_ID, RISKS, SEVERITIES, type Severity } from '../../domain/risks/catalogue.js';
import { listNames, plural, printable } from '../../domain/values/text.js';
import { risksCsv } from '../../report/csv.js';
import { sarifLocation, sarifLog, sarifText } from '../sarif.js';
import { explainStatus, printJson, printLines, table } from '../terminal.js';
import { type ReviewFlags, ReviewSession } from './session.js';

const LEVELS: Record<Severity, string> = { critical: 'error', high: 'error', medium: 'warning', low: 'note' };
/** GitHub's code scanning takes its own severities from such a score. */
const SCORES: Record<Severity, string> = { critical: '9.5', high: '8.0', medium: '5.5', low: '2.0' };

export function risksSarif(findings: RiskFinding[], { source, survey, limits }: ReviewSession): unknown {
  const manifests = new Map(
    [...(source.manifests ?? [])].map(([{ kind, metadata }, manifest]) => [
      `${kind} ${qualifiedName(metadata)}`,
      manifest,
    ]),
  );
  const rules = RISKS.map(({ id, severity, reason, remedy }) => ({
    id,
    shortDescription: { text: reason },
    help: { text: remedy },
    properties: { 'security-severity': SCORES[severity], tags: ['security'] },
  }));
  const results = findings.map((finding) => {
    const { id, severity, via, accepted } = finding;
    // An organization's admin Team has no manifest of its own.
    const manifest = manifests.get(via) ?? manifests.get(via.replace(/^Team ([^/]+)\/.*/, 'Organization $1'));
    const inFile = manifest && sarifLocation({ file: manifest.file, line: manifest.lineOf('metadata.name') });
    return {
      ruleId: id,
      level: LEVELS[severity],
      message: sarifText(printable(describeRisk(finding, 10))),
      locations: [{ ...inFile, logicalLocations: [{ fullyQualifiedName: via, kind: 'resource' }] }],
      suppressions: accepted === undefined ? [] : [{ kind: 'inSource', justification: accepted }],
    };
  });
  const toolExecutionNotifications = limits.warnings.map((warning) => ({
    level: 'warning',
    message: sarifText(printable(warning)),
  }));
  return sarifLog(rules, results, {
    invocations: [{ executionSuccessful: survey.gaps.length === 0, toolExecutionNotifications }],
  });
}

export interface RisksFlags extends ReviewFlags {
  output: 'text' | 'json' | 'sarif' | 'csv';
  failOn?: Severity;
}

export async function risks(flags: RisksFlags): Promise<number> {
  const inquiry = await ReviewSession.open(flags);
  const findings = inquiry.fold(riskFindings(accessReview(inquiry.survey).entries), ({ who }) => [who]);
  if (flags.output === 'csv') process.stdout.write(risksCsv(findings));
  else if (flags.output === 'sarif') printJson(risksSarif(findings, inquiry));
  else if (flags.output === 'json') {
    const explained = findings.map((finding) => {
      const { reason, remedy } = RISK_BY_ID[finding.id];
      return { ...finding, reason, remedy };
    });
    printJson({ risks: explained, ...inquiry.limits });
  } else printLines(textOf(findings, inquiry));

  const { failOn } = flags;
  if (!failOn) return 0;
  const failing = findings.filter((finding) => isOpen(finding) && isAtLeast(finding.severity, failOn));
  if (failing.length > 0)
    return explainStatus(1, `found ${plural(failing.length, 'risk')} at or above ${failOn} (--fail-on)`);
  if (inquiry.source.manifests?.size === 0)
    return explainStatus(2, '--fail-on cannot pass on files that declare nothing');
  const unread = inquiry.survey.gaps.map(({ cluster }) => cluster);
  return unread.length > 0
    ? explainStatus(2, `--fail-on cannot pass while ${listNames(unread)} is not wholly read`)
    : 0;
}

function textOf(findings: RiskFinding[], inquiry: ReviewSession): string[] {
  if (findings.length === 0)
    return [
      `No risk was found${inquiry.isInDoubt ? ', but the warnings leave that in doubt' : ''}.`,
      '',
      ...inquiry.footer,
    ];
  const headings = [
    'SEVERITY',
    'RISK',
    'SUBJECT',
    'CLUSTERS',
    'ROLE',
    'LASTS',
    'THROUGH',
    ...inquiry.managedHeading,
    'SCOPE',
  ];
  const row = (finding: RiskFinding): string[] => {
    const { severity, id, who, clusters, where, role, via } = finding;
    return [
      severity,
      id,
      who,
      listNames(clusters, 2),
      role,
      describeTenure(finding),
      via,
      ...inquiry.managedCell(finding),
      where,
    ];
  };
  const [open, accepted] = [findings.filter(isOpen), findings.filter((finding) => !isOpen(finding))];
  const counts = SEVERITIES.flatMap((severity) => {
    const count = open.filter((finding) => finding.severity === severity).length;
    return count > 0 ? `${count} ${severity}` : [];
  });
  return [
    ...(open.length > 0 ? [...table(headings, open.map(row)), ''] : []),
    ...(accepted.length > 0
      ? [
          'Accepted:',
          ...table(
            [...headings, 'REASON'],
            accepted.map((finding) => [...row(finding), finding.accepted ?? '']),
          ),
          '',
        ]
      : []),
    ...RISKS.filter(({ id }) => open.some((finding) => finding.id === id)).map(
      ({ id, reason, remedy }) => `${id}: ${reason} ${remedy}`,
    ),
    ...(open.length > 0 ? [''] : []),
    `${plural(findings.length, 'risk')}: ${[...counts, `${accepted.length} accepted`].join(', ')}.`,
    ...inquiry.footer,
  ];
}
