import type { Log, Notification, ReportingDescriptor, Result } from 'sarif';
import { subjectKey } from '../../domain/rbac/subject.js';
import { isOpen } from '../../domain/review/entry.js';
import { describeRisk, type RiskFinding } from '../../domain/review/risk-findings.js';
import { hidesAccess, type Warning } from '../../domain/review/warnings.js';
import { RISK_BY_ID, RISKS, type Severity } from '../../domain/risks/catalogue.js';
import { plural } from '../../domain/values/text.js';
import { physicalLocation, placeInFile, sarifLog, sarifText } from '../sarif.js';

const LEVELS: Record<Severity, Result.level> = { critical: 'error', high: 'error', medium: 'warning', low: 'note' };
/** GitHub's code scanning takes its own severities from such a score. */
const SCORES: Record<Severity, string> = { critical: '9.5', high: '8.0', medium: '5.5', low: '2.0' };

type Rated = Pick<RiskFinding, 'id' | 'severity'>;

/** GitHub takes an alert's severity from its rule, so a risk has a further rule for each severity but its usual one. */
function ruleIdOf({ id, severity }: Rated): string {
  return severity === RISK_BY_ID[id].severity ? id : `${id}/${severity}`;
}

function ruleOf({ id, severity }: Rated): ReportingDescriptor {
  const { reason, remedy } = RISK_BY_ID[id];
  return {
    id: ruleIdOf({ id, severity }),
    shortDescription: { text: reason },
    fullDescription: { text: `${reason} ${remedy}` },
    help: { text: remedy },
    defaultConfiguration: { level: LEVELS[severity] },
    properties: { 'security-severity': SCORES[severity], tags: ['security'] },
  };
}

/** `locate` gives the manifest that a finding comes from. One from a live hub or member has none. */
export function risksSarif(
  findings: RiskFinding[],
  locate: (finding: RiskFinding) => { file: string; line: number } | undefined,
  warnings: Warning[],
): Log {
  // GitHub ignores `suppressions`, and would show an accepted risk as an open alert.
  const open = findings.filter(isOpen);
  const accepted = findings.length - open.length;
  const notifications = warnings.map(
    ({ message }): Notification => ({ level: 'warning', message: sarifText(message) }),
  );
  if (accepted > 0)
    notifications.push({
      level: 'note',
      message: sarifText(`left out ${plural(accepted, 'accepted risk')}, which -o json lists`),
    });

  const resultOf = (finding: RiskFinding): Result => {
    const { id, severity, via } = finding;
    const manifest = locate(finding);
    // GitHub rejects a result without a file, but does not need that file to exist.
    const place = manifest ? placeInFile(manifest) : physicalLocation(`live/${via}`, 1);
    return {
      ruleId: ruleIdOf(finding),
      level: LEVELS[severity],
      message: sarifText(describeRisk(finding, 10)),
      locations: [{ physicalLocation: place, logicalLocations: [{ fullyQualifiedName: via, kind: 'resource' }] }],
      suppressions: [],
      properties: { risk: id, severity },
    };
  };
  return sarifLog({
    findings: open,
    rules: [...new Map([...RISKS, ...open].map((rated) => [ruleIdOf(rated), rated])).values()].map(ruleOf),
    resultOf,
    // Clusters and namespaces come and go under a binding, and its alert stays the same.
    identityOf: ({ id, severity, subject, via, role }) => [id, severity, subject && subjectKey(subject), via, role],
    notifications,
    isComplete: !warnings.some(hidesAccess),
  });
}
