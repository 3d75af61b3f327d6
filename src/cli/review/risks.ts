import { accessReview } from '../../domain/access/access-review.js';
import { describeTenure, isOpen } from '../../domain/access/entry.js';
import { type RiskFinding, riskFindings } from '../../domain/access/risk-findings.js';
import { RISK_BY_ID, RISKS } from '../../domain/risks/catalogue.js';
import { isAtLeast, SEVERITIES, type Severity } from '../../domain/risks/severity.js';
import { listNames, plural } from '../../domain/values/text.js';
import { risksCsv } from '../../report/csv.js';
import { explainStatus, printJson, printLines, table } from '../terminal.js';
import { type ReviewFlags, ReviewSession } from './inquiry.js';
import { risksSarif } from './risks-sarif.js';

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
