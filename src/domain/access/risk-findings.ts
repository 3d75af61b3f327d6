import type { Subject } from '../rbac/subject.js';
import type { RiskId } from '../risks/catalogue.js';
import type { Severity } from '../risks/severity.js';
import { compareText } from '../values/text.js';
import {
  describeHolder,
  type EntryHolder,
  type EntryRisk,
  type Origin,
  type ReviewEntry,
  risksHeldBy,
  type Tenure,
  tenureOf,
} from './entry.js';
import { compareGravity, type Gravity } from './order.js';
import type { Place } from './places.js';

/** How one subject holds one grant. This and `RiskFinding` are the shapes of `-o json`. */
export interface Held {
  /** Absent for `widens-builtin`, which falls to whoever holds the built-in role. */
  subject: Subject | undefined;
  teams: string[];
  /** The subject in words. */
  who: string;
  clusters: string[];
  places: Place[];
  where: string;
  role: string;
  via: string;
  managed: boolean;
  origin: Origin;
  tenure: Tenure;
  expiresAt: string | undefined;
  terms: string | undefined;
  pending: string | undefined;
}

export interface RiskFinding extends Held {
  id: RiskId;
  severity: Severity;
  evidence: string[];
  accepted: string | undefined;
  /** For `admin`: the other risks that follow from it. */
  includes: RiskId[] | undefined;
}

export function heldBy(entry: ReviewEntry, holder: EntryHolder | undefined): Held {
  const { clusters, places, where, role, source: via, origin, expiresAt, terms, pending } = entry;
  const { subject, teams = [] } = holder ?? {};
  const who = holder ? describeHolder(holder) : 'Holders of the built-in role';
  const managed = origin === 'managed';
  return {
    subject,
    teams,
    who,
    clusters,
    places,
    where,
    role,
    via,
    managed,
    origin,
    tenure: tenureOf(entry),
    expiresAt,
    terms,
    pending,
  };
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
