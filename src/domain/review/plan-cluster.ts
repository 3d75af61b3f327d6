import { isPattern, type Reserved } from '../kubernetes/namespace-pattern.js';
import type { State } from '../kubernetes/state.js';
import { type Access, accessesOf, describeAccesses, ruleAllows } from '../rbac/evaluation.js';
import type { ManagedKind } from '../rbac/managed.js';
import { allowsNoMore } from '../rbac/patch.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import type { RiskId } from '../risks/catalogue.js';
import { everyoneRisk, type Hit, permissionRisks, reachOf, widenedBy, wideningRisk } from '../risks/judge.js';
import { MultiMap } from '../values/collections.js';
import { equivalent } from '../values/json.js';
import { compareText } from '../values/text.js';
import { groupedEntries, type Offered } from './access-review.js';
import { type ClusterRbac, type Holding, holdingsBySubject } from './holdings.js';
import { contains, describePlace, mayShare, type Place } from './places.js';
import { emptiedAggregates } from './plan-notes.js';
import { type RiskFinding, riskFindings } from './risk-findings.js';
import type { Eligibility } from './survey.js';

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

export interface ObjectChange {
  /** `ensure` is for namespaces, which are created if they are missing and never deleted. */
  action: 'create' | 'update' | 'delete' | 'ensure';
  kind: ManagedKind;
  namespace: string | undefined;
  name: string;
}

export interface AccessChange extends Place {
  change: 'gains' | 'loses';
  subject: Subject;
  teams: string[];
  permissions: string[];
  /** Where patterns overlap: the places in which the subject holds these permissions both before and after. */
  except?: Place[] | undefined;
  via: string;
}

/** A change in what may be asked for, or in the terms. It grants nothing by itself. */
export interface EligibilityChange extends AccessChange {
  cluster: string;
  terms: string;
}

/** One cluster before or after the change. */
export interface ClusterAccess {
  rbac: ClusterRbac;
  held: Holding[];
  eligible: Eligibility[];
}

/** What a change does on one cluster. Nothing in it names the cluster, so it can stand for others that are alike. */
export interface Difference {
  objects: ObjectChange[];
  access: Omit<AccessChange, 'teams'>[];
  asking: Omit<EligibilityChange, 'teams' | 'cluster'>[];
  risks: NewRisk[];
  emptied: string[];
}

export function differenceOf(was: ClusterAccess, is: ClusterAccess, reserved: Reserved): Difference {
  return {
    objects: objectChanges(was.rbac, is.rbac),
    access: [...onlyIn(is.held, was.held, 'gains', reserved), ...onlyIn(was.held, is.held, 'loses', reserved)],
    asking: [
      ...termChanges(is.eligible, was.eligible, 'gains', reserved),
      ...termChanges(was.eligible, is.eligible, 'loses', reserved),
    ],
    risks: newRisks([...was.held, ...was.eligible], [...is.held, ...is.eligible], reserved),
    emptied: emptiedAggregates(was.held, is.held),
  };
}

function termChanges(
  these: Eligibility[],
  others: Eligibility[],
  change: AccessChange['change'],
  reserved: Reserved,
): Omit<EligibilityChange, 'teams' | 'cluster'>[] {
  return these.flatMap((entry) => {
    const { terms } = entry;
    const onSameTerms = others.filter((other) => other.terms === terms);
    return onlyIn([entry], onSameTerms, change, reserved).map((found) => ({ ...found, terms }));
  });
}

function objectChanges(before: ClusterRbac, after: ClusterRbac): ObjectChange[] {
  const keys = new Set([...before.objects.keys(), ...after.objects.keys()]);
  return [...keys].sort(compareText).flatMap((key): ObjectChange[] => {
    const [old, current] = [before, after].map((rbac) => {
      const { object, namespaceSelector } = rbac.objects.get(key) ?? {};
      // The reconciler does not write for a mere change of order.
      return object && { ...object, namespaceSelector, subjects: object.subjects?.map(subjectKey).sort() };
    });
    const object = current ?? old;
    if (!object || equivalent(old, current) || (object.kind === 'Namespace' && old)) return [];
    const action = object.kind === 'Namespace' ? 'ensure' : !old ? 'create' : current ? 'update' : 'delete';
    return [{ action, kind: object.kind, namespace: object.metadata.namespace, name: object.metadata.name }];
  });
}

/** What subjects may do under `these` and not under `others`, through whichever binding. */
function onlyIn(
  these: Holding[],
  others: Holding[],
  change: AccessChange['change'],
  reserved: Reserved,
): Omit<AccessChange, 'teams'>[] {
  const bySubject = holdingsBySubject(others);

  const allows = ({ rules }: Holding, access: Access): boolean => rules.some((rule) => ruleAllows(rule, access));

  return these.flatMap((holding) =>
    holding.subjects.flatMap((subject) => {
      const { namespace, namespaceSelector, rules, source: via } = holding;
      const theirs = [...bySubject.get(subjectKey(subject))];
      const held = theirs.filter((other) => contains(other, holding, reserved));
      const isNew = (access: Access): boolean =>
        // A RoleBinding grants no URLs.
        (access.url === undefined || namespace === undefined) && !held.some((other) => allows(other, access));
      const accesses = rules.flatMap((rule) => [...accessesOf(rule)].filter(isNew));
      if (accesses.length === 0) return [];
      const overlapping = theirs.filter(
        (other) =>
          [other, holding].some((place) => isPattern(place.namespace ?? '')) &&
          mayShare(other, holding, reserved) &&
          accesses.every((access) => allows(other, access)),
      );
      const except = overlapping.length > 0 ? distinctPlaces(overlapping) : undefined;
      return [{ change, subject, namespace, namespaceSelector, permissions: describeAccesses(accesses), except, via }];
    }),
  );
}

function distinctPlaces(holdings: Holding[]): Place[] {
  const places = holdings.map(({ namespace, namespaceSelector }) => ({ namespace, namespaceSelector }));
  return [...new Map(places.map((place) => [describePlace(place), place])).values()];
}
