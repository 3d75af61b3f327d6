import type { Subject } from '../rbac/subject.js';
import { RISK_IDS, type RiskId, rankOf } from '../risks/catalogue.js';
import { compareText, listNames } from '../values/text.js';
import {
  describeHolder,
  describeTenure,
  type EntryHolder,
  type EntryRisk,
  isOpen,
  type ReviewEntry,
  risksHeldBy,
  type Tenure,
  tenureOf,
} from './entry.js';

const TENURES: Tenure[] = ['revocation pending', 'standing', 'expires', 'on request'];

export interface Gravity {
  risk: Pick<EntryRisk, 'id' | 'severity' | 'accepted'> | undefined;
  tenure: Tenure;
  clusters: number;
}

/** The one order of "worst first": what nobody has accepted, then by severity, how long it lasts and how far it goes. */
export function compareGravity(left: Gravity, right: Gravity): number {
  const [one, other] = [left.risk, right.risk];
  const byTenure = TENURES.indexOf(left.tenure) - TENURES.indexOf(right.tenure);
  if (!one || !other) return Number(!one) - Number(!other) || byTenure;
  return (
    Number(!isOpen(one)) - Number(!isOpen(other)) ||
    rankOf(one.severity) - rankOf(other.severity) ||
    byTenure ||
    RISK_IDS.indexOf(one.id) - RISK_IDS.indexOf(other.id) ||
    right.clusters - left.clusters
  );
}

/** `risks` are worst first, and an open one outranks any that is accepted. */
export function worstOf(risks: EntryRisk[]): EntryRisk | undefined {
  return risks.find(isOpen) ?? risks[0];
}

/** How one subject holds one grant. This and `RiskFinding` are the shapes of `-o json`. */
export interface Held extends Pick<ReviewEntry, 'clusters' | 'places' | 'where' | 'role' | 'origin'> {
  /** Absent for `widens-builtin`, which falls to whoever holds the built-in role. */
  subject: Subject | undefined;
  teams: string[];
  /** The subject in words. */
  who: string;
  via: string;
  managed: boolean;
  tenure: Tenure;
  expiresAt: string | undefined;
  terms: string | undefined;
  /** Why the access is still there, although it was withdrawn. */
  pending: string | undefined;
  /** What the binding names and what does not exist. */
  dangling: string[] | undefined;
}

export interface RiskFinding extends Held, Omit<EntryRisk, 'isImplied'> {
  /** For `admin`: the other risks that follow from it. */
  includes: RiskId[] | undefined;
}

export function heldBy(entry: ReviewEntry, holder: EntryHolder | undefined): Held {
  const { clusters, places, where, role, source: via, origin, expiresAt, terms, pending, dangling } = entry;
  const { subject, teams = [] } = holder ?? {};
  const who = holder ? describeHolder(holder) : 'Holders of the built-in role';
  const how = { role, via, managed: origin === 'managed', origin, tenure: tenureOf(entry), expiresAt, terms, pending };
  return { subject, teams, who, clusters, places, where, ...how, dangling };
}

/** A finding for each risk of each subject, worst first. */
export function riskFindings(entries: ReviewEntry[]): RiskFinding[] {
  const findings = entries.flatMap((entry) => {
    const implied = entry.risks.filter(({ isImplied }) => isImplied).map(({ id }) => id);
    const finding = ({ id, severity, evidence, accepted }: EntryRisk, holder?: EntryHolder): RiskFinding => ({
      id,
      severity,
      ...heldBy(entry, holder),
      evidence,
      accepted,
      includes: id === 'admin' ? implied : undefined,
    });
    return [
      ...entry.holders.flatMap((holder) =>
        risksHeldBy(entry, holder).flatMap((risk) => (risk.isImplied ? [] : finding(risk, holder))),
      ),
      ...entry.risks.flatMap((risk) => (risk.id === 'widens-builtin' ? finding(risk) : [])),
    ];
  });
  return findings.sort(compareFindings);
}

function compareFindings(left: RiskFinding, right: RiskFinding): number {
  const gravityOf = (risk: RiskFinding): Gravity => ({ risk, tenure: risk.tenure, clusters: risk.clusters.length });
  return (
    compareGravity(gravityOf(left), gravityOf(right)) ||
    compareText(left.who, right.who) ||
    compareText(left.via, right.via)
  );
}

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
