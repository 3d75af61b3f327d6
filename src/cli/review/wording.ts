import { describeTenure } from '../../domain/access/entry.js';
import type { RiskFinding } from '../../domain/access/risk-findings.js';
import { listNames } from '../../domain/values/text.js';

export function describeClusters(clusters: string[], most: number): string {
  return clusters.length > 3 ? `${clusters.length} clusters: ${listNames(clusters, most)}` : listNames(clusters);
}

/** One risk in one sentence, with what matters most at its start. */
export function describeRisk(finding: RiskFinding, mostClusters: number): string {
  const { severity, id, who, role, where, clusters, via, accepted, evidence } = finding;
  const lead = `${accepted === undefined ? '' : 'accepted '}${severity} ${id}`;
  const what = `${who} with ${role} (${where}, ${describeTenure(finding)}) through ${via}`;
  const reason = accepted === undefined ? listNames(evidence, 3) : `Accepted because: ${accepted}`;
  return `${lead}: ${what}, on ${describeClusters(clusters, mostClusters)} [${reason}]`;
}
