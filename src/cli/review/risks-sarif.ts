import type { Log, Notification, Result } from 'sarif';
import { describeRisk, type RiskFinding } from '../../domain/review/risk-findings.js';
import { hidesAccess, type Warning } from '../../domain/review/warnings.js';
import { RISKS, type Severity } from '../../domain/risks/catalogue.js';
import { printable } from '../../domain/values/text.js';
import { sarifLocation, sarifLog, sarifText } from '../findings.js';

const LEVELS: Record<Severity, Result.level> = { critical: 'error', high: 'error', medium: 'warning', low: 'note' };
/** GitHub's code scanning takes its own severities from such a score. */
const SCORES: Record<Severity, string> = { critical: '9.5', high: '8.0', medium: '5.5', low: '2.0' };

/** `locate` gives the manifest that a finding comes from. One from a live hub or member has none. */
export function risksSarif(
  findings: RiskFinding[],
  locate: (finding: RiskFinding) => { file: string; line: number } | undefined,
  warnings: Warning[],
): Log {
  const rules = RISKS.map(({ id, severity, reason, remedy }) => ({
    id,
    shortDescription: { text: reason },
    help: { text: remedy },
    properties: { 'security-severity': SCORES[severity], tags: ['security'] },
  }));
  const results = findings.map((finding): Result => {
    const { id, severity, via, accepted } = finding;
    const manifest = locate(finding);
    const inFile = manifest && sarifLocation(manifest);
    return {
      ruleId: id,
      level: LEVELS[severity],
      message: sarifText(printable(describeRisk(finding, 10))),
      locations: [{ ...inFile, logicalLocations: [{ fullyQualifiedName: via, kind: 'resource' }] }],
      suppressions: accepted === undefined ? [] : [{ kind: 'inSource', justification: accepted }],
    };
  });
  const toolExecutionNotifications = warnings.map(
    ({ message }): Notification => ({ level: 'warning', message: sarifText(printable(message)) }),
  );
  const executionSuccessful = !warnings.some(hidesAccess);
  return sarifLog(rules, results, { invocations: [{ executionSuccessful, toolExecutionNotifications }] });
}
