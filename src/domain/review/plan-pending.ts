import { groupedEntries } from '../access/grouping.js';
import { lingeringAccess } from '../access/pending.js';
import { type Held, heldBy } from '../access/risk-findings.js';
import { surveyOf } from '../access/survey.js';
import type { State } from '../kubernetes/state.js';

/** A plan compares two desired states. This is the access that is in neither, and is there all the same. */
export function pendingAccess(hub: State, now: number): { pending: Held[]; doubts: string[] } {
  const { pending, doubts } = lingeringAccess(hub, now);
  if (pending.length === 0) return { pending: [], doubts };
  const clusters = new Set(pending.map(({ cluster }) => cluster));
  const survey = surveyOf(hub, { now, includes: (place) => clusters.has(place) });
  const entries = groupedEntries(
    survey.places,
    (place) => survey.on(place).held.filter((holding) => holding.pending),
    hub,
  );
  return { pending: entries.flatMap((entry) => entry.holders.map((holder) => heldBy(entry, holder))), doubts };
}
