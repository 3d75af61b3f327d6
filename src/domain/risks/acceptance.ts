import { ACCEPTED_RISKS } from '../admission/our-keys.js';
import { type ContentRule, type GuardRule, needsCreate, type WithMetadata } from '../admission/rule.js';
import type { Metadata } from '../kubernetes/object.js';
import type { ResourceType } from '../kubernetes/resource-types.js';
import { keyField } from '../values/fault.js';
import { isBlank, quote, suggest } from '../values/text.js';
import { RISK_IDS, type RiskId } from './catalogue.js';

/** The reason for each accepted risk. */
export type Acceptances = Partial<Record<RiskId, string>>;

/** Each line of the annotation is `risk, risk: reason`. A faulty line accepts nothing, and goes to `onFault`. */
export function acceptancesOf(metadata: Metadata | undefined, onFault?: (message: string) => void): Acceptances {
  const accepted: Acceptances = {};
  for (const line of metadata?.annotations?.[ACCEPTED_RISKS]?.split('\n') ?? []) {
    if (isBlank(line)) continue;
    const colon = line.indexOf(':');
    const reason = colon < 0 ? '' : line.slice(colon + 1).trim();
    if (reason === '') {
      onFault?.(`${quote(line.trim(), 40)} gives no reason; write each line as "risk: reason"`);
      continue;
    }
    for (const word of line.slice(0, colon).split(',')) {
      const id = RISK_IDS.find((known) => known === word.trim());
      if (id) accepted[id] = reason;
      else onFault?.(describeUnknownRisk(word.trim()));
    }
  }
  return accepted;
}

export function isRiskId(word: string): word is RiskId {
  return RISK_IDS.some((id) => id === word);
}

export function describeUnknownRisk(word: string): string {
  const meant = suggest(word, RISK_IDS);
  return `${quote(word, 40)} is not a risk; ${meant ? `did you mean ${meant}?` : `choose among ${RISK_IDS.join(', ')}`}`;
}

/** This rule applies only to writes, since a typo in a note for auditors must not freeze a stored binding. */
export const acceptanceIsReadable: ContentRule<WithMetadata> = {
  id: 'accepted-risks-format',
  onWriteOnly: true,
  check({ metadata }, report) {
    if (metadata?.annotations?.[ACCEPTED_RISKS] === undefined) return;
    acceptancesOf(metadata, (message) => report(keyField('metadata.annotations', ACCEPTED_RISKS), message));
  },
};

/** Accepting a risk silences the check that would find it. Withdrawing an acceptance needs no further permission. */
export function acceptanceGuard(type: ResourceType): GuardRule<WithMetadata> {
  return {
    id: 'guard-accepted-risks',
    onUpdate(object, old) {
      if (object.metadata?.annotations?.[ACCEPTED_RISKS] === undefined) return undefined;
      const [after, before] = [acceptancesOf(object.metadata), acceptancesOf(old.metadata)];
      const added = RISK_IDS.filter((id) => after[id] !== undefined && after[id] !== before[id]);
      return added.length > 0 ? needsCreate(type, old, `accepting the risk ${added.join(', ')}`) : undefined;
    },
  };
}
