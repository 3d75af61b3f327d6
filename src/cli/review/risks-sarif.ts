import type { RiskFinding } from '../../domain/access/risk-findings.js';
import { qualifiedName } from '../../domain/kubernetes/object.js';
import { RISKS } from '../../domain/risks/catalogue.js';
import type { Severity } from '../../domain/risks/severity.js';
import { printable } from '../../domain/values/text.js';
import { sarifLocation, sarifLog, sarifText } from '../sarif.js';
import type { ReviewSession } from './inquiry.js';
import { describeRisk } from './wording.js';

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
