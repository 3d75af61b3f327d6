import { RISK_IDS } from '../risks/catalogue.js';
import { rankOf } from '../risks/severity.js';
import { type EntryRisk, isOpen, type Tenure } from './entry.js';

const TENURES: Tenure[] = ['revocation pending', 'standing', 'expires', 'on request'];

export interface Gravity {
  risk: Pick<EntryRisk, 'id' | 'severity' | 'accepted'> | undefined;
  tenure: Tenure;
  clusters: number;
}

/** The one order of "worst first": what nobody has accepted, then by severity, how long it lasts and how far it goes. */
export function compareGravity(left: Gravity, right: Gravity): number {
  const ranks = ({ risk, tenure, clusters }: Gravity): number[] => [
    risk ? Number(!isOpen(risk)) : 2,
    rankOf(risk?.severity),
    TENURES.indexOf(tenure),
    risk ? RISK_IDS.indexOf(risk.id) : 0,
    risk ? -clusters : 0,
  ];
  const others = ranks(right);
  return ranks(left).reduce((order, rank, index) => order || rank - (others[index] ?? 0), 0);
}

/** `risks` are worst first, and an open one outranks any that is accepted. */
export function worstOf(risks: EntryRisk[]): EntryRisk | undefined {
  return risks.find(isOpen) ?? risks[0];
}
