import { groupedEntries, type Offered } from '../access/grouping.js';
import { holdingsBySubject } from '../access/holdings.js';
import { contains } from '../access/places.js';
import { type RiskFinding, riskFindings } from '../access/risk-findings.js';
import type { Reserved } from '../kubernetes/namespace-pattern.js';
import type { State } from '../kubernetes/state.js';
import { ruleAllows } from '../rbac/evaluation.js';
import { allowsNoMore } from '../rbac/narrowing.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import type { RiskId } from '../risks/catalogue.js';
import { everyoneRisk, type Hit, permissionRisks, reachOf, widenedBy, wideningRisk } from '../risks/judge.js';
import { MultiMap } from '../values/multi-map.js';

/** A holding, cut down to one subject or to none, and the risks that are new about it. */
export interface NewRisk {
  holding: Offered;
  ids: RiskId[];
}

/** The risks that a change brings on one cluster. */
export function newRisks(before: Offered[], after: Offered[], reserved: Reserved): NewRisk[] {
  const bySubject = holdingsBySubject(before);
  const widening = before.filter(({ role }) => widenedBy(role).length > 0);
  return after.flatMap((holding): NewRisk[] => [
    ...(widensAnew(holding, widening)
      ? [{ holding: { ...holding, subjects: [] }, ids: ['widens-builtin' as const] }]
      : []),
    ...holding.subjects.flatMap((subject) => {
      const ids = newRisksOf(subject, holding, bySubject.get(subjectKey(subject)), reserved);
      return ids.length > 0 ? [{ holding: { ...holding, subjects: [subject] }, ids }] : [];
    }),
  ]);
}

/** One finding for all the clusters on which a new risk is the same. */
export function findingsOf(byCluster: Map<string, NewRisk[]>, ...states: State[]): RiskFinding[] {
  const byIds = new Map<string, MultiMap<string, Offered>>();
  for (const [cluster, risks] of byCluster) {
    for (const { holding, ids } of risks) {
      const clusters = byIds.get(ids.join()) ?? new MultiMap<string, Offered>();
      byIds.set(ids.join(), clusters);
      clusters.add(cluster, holding);
    }
  }
  const entries = [...byIds].flatMap(([key, clusters]) => {
    const ids = key.split(',');
    return groupedEntries([...clusters.keys()], (cluster) => [...clusters.get(cluster)], ...states).map((entry) => ({
      ...entry,
      risks: entry.risks
        .filter(({ id }) => ids.includes(id))
        .map((risk) => ({ ...risk, isImplied: risk.isImplied && ids.includes('admin') })),
    }));
  });
  return riskFindings(entries);
}

function newRisksOf(subject: Subject, holding: Offered, earlier: Iterable<Offered>, reserved: Reserved): RiskId[] {
  const reach = reachOf([holding.namespace], reserved);
  const hits = [...permissionRisks(holding.rules, reach), ...everyoneRisk([subject], reach)];
  if (hits.length === 0) return [];
  const held = [...earlier].filter((old) => contains(old, holding, reserved) && lastsAsLong(old, holding));
  return hits.filter((hit) => !wasHeld(hit, holding, held, reserved)).map(({ id }) => id);
}

/** Another verb on the same resource is no new risk. Another resource, or more of its names, is one. */
function wasHeld({ id, accesses }: Hit, { rules }: Offered, held: Offered[], reserved: Reserved): boolean {
  if (id === 'everyone')
    return (
      held.length > 0 &&
      allowsNoMore(
        rules,
        held.flatMap((old) => old.rules),
      )
    );
  const risky = held.flatMap((old) => {
    const same = permissionRisks(old.rules, reachOf([old.namespace], reserved)).find((hit) => hit.id === id);
    return same ? [{ rules: old.rules, verbs: [...new Set(same.accesses.map(({ verb }) => verb))] }] : [];
  });
  return accesses.every((access) =>
    risky.some((old) => old.verbs.some((verb) => old.rules.some((rule) => ruleAllows(rule, { ...access, verb })))),
  );
}

/** What may be asked for has no end, and is less than holding it. */
function lastsAsLong(old: Offered, holding: Offered): boolean {
  const end = ({ expiresAt = Number.POSITIVE_INFINITY }: Offered): number => expiresAt;
  return old.terms === undefined ? end(old) >= end(holding) : old.terms === holding.terms;
}

function widensAnew(holding: Offered, earlier: Offered[]): boolean {
  const { role, rules } = holding;
  const widened = widenedBy(role);
  if (wideningRisk(widened, rules).length === 0) return false;
  return !earlier.some(
    (old) =>
      lastsAsLong(old, holding) &&
      widened.every((target) => widenedBy(old.role).includes(target)) &&
      allowsNoMore(rules, old.rules),
  );
}
