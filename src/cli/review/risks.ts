import { adminTeamName } from '../../domain/greenhouse/organization.js';
import { describeObject } from '../../domain/rbac/managed.js';
import { accessReview } from '../../domain/review/access-review.js';
import { describeSource, describeTenure, HUB, isOpen, sourceRefOf } from '../../domain/review/entry.js';
import { type RiskFinding, riskFindings } from '../../domain/review/risk-findings.js';
import { gateFailure } from '../../domain/review/warnings.js';
import { isAtLeast, RISK_BY_ID, RISKS, SEVERITIES, type Severity } from '../../domain/risks/catalogue.js';
import { listNames, plural } from '../../domain/values/text.js';
import { risksCsv } from '../../report/csv.js';
import { explainStatus, jsonChunks, printChunks, printJson, printLines, table } from '../terminal.js';
import { risksSarif } from './risks-sarif.js';
import { type ReviewFlags, ReviewSession } from './session.js';

function locator({ source }: ReviewSession): (finding: RiskFinding) => { file: string; line: number } | undefined {
  const manifests = new Map([...(source.manifests ?? [])].map(([object, at]) => [describeObject(object), at]));
  // The admin Team that an Organization makes has no manifest of its own.
  for (const [object, manifest] of source.manifests ?? []) {
    const { kind, name } = sourceRefOf(object);
    const team = describeSource({ kind: 'Team', namespace: name, name: adminTeamName(name) });
    if (kind === 'Organization' && !manifests.has(team)) manifests.set(team, manifest);
  }
  return ({ via }) => {
    const manifest = manifests.get(via);
    return manifest && { file: manifest.file, line: manifest.lineOf('metadata.name') };
  };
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
  if (flags.output === 'csv') await printChunks(risksCsv(findings));
  else if (flags.output === 'sarif')
    await printChunks(jsonChunks(risksSarif(findings, locator(session), session.warnings.all)));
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
