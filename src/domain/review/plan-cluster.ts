import { isPattern, type Reserved } from '../kubernetes/names.js';
import type { State } from '../kubernetes/state.js';
import { allowsNoMore } from '../rbac/diff.js';
import { describeAccesses, ruleAllows } from '../rbac/evaluation.js';
import type { ManagedKind } from '../rbac/managed.js';
import { contains, describePlace, mayShare, type Place } from '../rbac/places.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import type { RiskId } from '../risks/catalogue.js';
import { everyoneRisk, type Hit, permissionRisks, reachOf, widenedBy, wideningRisk } from '../risks/judge.js';
import { getOrInsert, MultiMap } from '../values/collections.js';
import { equivalent } from '../values/json.js';
import { compareText } from '../values/text.js';
import { groupedEntries } from './access-review.js';
import { accessesBeyond, covers, isUnknownBeyond, permissionsBeyond } from './covering.js';
import { describeSource } from './entry.js';
import { type Holding, holdingsBySubject } from './holdings.js';
import { type Besides, keptDespiteLoss, restsOnUnknownExpiry } from './plan-members.js';
import { type RiskFinding, riskFindings } from './risk-findings.js';
import { heldOrEligible, type PlaceAccess } from './survey.js';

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

/** What a change does on one cluster. Nothing in it names the cluster, so it can stand for others that are alike. */
export interface Difference {
  objects: ObjectChange[];
  /** Those with `terms` are changes in what may be asked for. */
  access: (Omit<AccessChange, 'teams'> & { terms?: string | undefined })[];
  risks: NewRisk[];
  /** For each source that accepts risks, the risks that it did not bring here before. */
  underAcceptance: NewRisk[];
  /** The grants of an aggregated role that has come to have nothing in it. */
  emptied: string[];
  /** The grants that are new, or last longer, and whose role is unknown or missing. */
  unjudged: Pick<Holding, 'source' | 'roleName' | 'dangling'>[];
  /** Who loses a grant, and keeps its access through another binding on the member. */
  kept: string[];
  restsOnUnknownExpiry: boolean;
}

const NOTHING_BESIDES: Besides = { before: [], after: [], changed: { before: [], after: [] } };

export function differenceOf(
  was: PlaceAccess,
  is: PlaceAccess,
  reserved: Reserved,
  besides = NOTHING_BESIDES,
): Difference {
  // Whoever creates a missing role chooses the access, and no later plan would show that.
  const declared = (access: PlaceAccess): Holding[] =>
    heldOrEligible(access).map((holding) => (holding.dangling ? { ...holding, isRoleUnknown: true } : holding));
  const [before, after] = [declared(was).concat(besides.changed.before), declared(is).concat(besides.changed.after)];
  const [allBefore, allAfter] = [
    before.concat(was.shownElsewhere, besides.before),
    after.concat(is.shownElsewhere, besides.after),
  ];
  const emptyBefore = new Set(emptyAggregates(was));
  return {
    objects: objectChanges(was, is),
    access: [...onlyIn(after, allBefore, 'gains', reserved), ...onlyIn(before, allAfter, 'loses', reserved)],
    risks: newRisks(allBefore, after, reserved),
    underAcceptance: risksUnderAcceptance(allBefore, after, reserved),
    emptied: emptyAggregates(is).filter((grant) => !emptyBefore.has(grant)),
    unjudged: newWithoutRules(allBefore, after, reserved),
    kept: besides.after.length > 0 ? keptDespiteLoss(was, is, besides, reserved) : [],
    restsOnUnknownExpiry: restsOnUnknownExpiry(is, besides),
  };
}

function newWithoutRules(before: Holding[], after: Holding[], reserved: Reserved): Holding[] {
  const candidates = after.filter(({ isRoleUnknown, origin }) => isRoleUnknown && origin === 'managed');
  const bySubject = holdingsBySubject(candidates.length > 0 ? before : []);
  return candidates.filter((holding) =>
    holding.subjects.some((subject) => {
      const earlier = [...bySubject.get(subjectKey(subject))];
      const held = earlier.filter((old) => contains(old, holding, reserved) && lastsAsLong(old, holding));
      return isUnknownBeyond(holding, held);
    }),
  );
}

function emptyAggregates({ held }: PlaceAccess): string[] {
  return held
    .filter(({ role, rules }) => role?.aggregationRule && rules.length === 0)
    .map(({ source, roleName }) => `${describeSource(source)} grants the aggregated role ${roleName}`);
}

function objectChanges(before: PlaceAccess, after: PlaceAccess): ObjectChange[] {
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

/** What subjects may do under `these` and not under `others`, through whichever binding and on the same terms. */
function onlyIn(
  these: Holding[],
  others: Holding[],
  change: AccessChange['change'],
  reserved: Reserved,
): Difference['access'] {
  const bySubject = holdingsBySubject(others);
  return these.flatMap((holding) =>
    holding.subjects.flatMap((subject) => {
      const { namespace, namespaceSelector, source, terms } = holding;
      const theirs = [...bySubject.get(subjectKey(subject))].filter((other) => other.terms === terms);
      const held = theirs.filter((other) => contains(other, holding, reserved));
      const accesses = accessesBeyond(holding, held);
      if (accesses.length === 0 && !isUnknownBeyond(holding, held)) return [];
      const overlapping = theirs.filter(
        (other) =>
          [other, holding].some((place) => isPattern(place.namespace ?? '')) &&
          mayShare(other, holding, reserved) &&
          accesses.every((access) => covers(other, access)) &&
          !isUnknownBeyond(holding, [other]),
      );
      const except = overlapping.length > 0 ? distinctPlaces(overlapping) : undefined;
      const permissions = accesses.length > 0 ? describeAccesses(accesses) : permissionsBeyond(holding, held);
      const via = describeSource(source);
      return [{ change, subject, namespace, namespaceSelector, permissions, except, via, terms }];
    }),
  );
}

function distinctPlaces(holdings: Holding[]): Place[] {
  const places = holdings.map(({ namespace, namespaceSelector }) => ({ namespace, namespaceSelector }));
  return [...new Map(places.map((place) => [describePlace(place), place])).values()];
}

/** A holding, cut down to one subject or to none, and the risks that are new about it. */
interface NewRisk {
  holding: Holding;
  ids: RiskId[];
}

/** The risks that a change brings on one cluster. */
function newRisks(before: Holding[], after: Holding[], reserved: Reserved): NewRisk[] {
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

/** Each source is compared with itself alone, since its acceptance covers more even if the subject had the risk already. */
function risksUnderAcceptance(before: Holding[], after: Holding[], reserved: Reserved): NewRisk[] {
  const bySource = (holdings: Holding[]): MultiMap<string, Holding> => {
    const map = new MultiMap<string, Holding>();
    for (const holding of holdings)
      if (Object.keys(holding.accepted ?? {}).length > 0) map.add(describeSource(holding.source), holding);
    return map;
  };
  const [was, is] = [bySource(before), bySource(after)];
  return [...is.keys()].flatMap((source) => newRisks([...was.get(source)], [...is.get(source)], reserved));
}

/** One finding for all the clusters on which a new risk is the same. */
export function findingsOf(byCluster: Map<string, NewRisk[]>, ...states: State[]): RiskFinding[] {
  const byIds = new Map<string, MultiMap<string, Holding>>();
  for (const [cluster, risks] of byCluster) {
    for (const { holding, ids } of risks) getOrInsert(byIds, ids.join(), () => new MultiMap()).add(cluster, holding);
  }
  const entries = [...byIds].flatMap(([key, clusters]) => {
    const ids = key.split(',');
    const spread = new Map([...clusters.keys()].map((cluster) => [[...clusters.get(cluster)], [cluster]]));
    return groupedEntries(spread, ...states).map((entry) => ({
      ...entry,
      risks: entry.risks
        .filter(({ id }) => ids.includes(id))
        .map((risk) => ({ ...risk, isImplied: risk.isImplied && ids.includes('admin') })),
    }));
  });
  return riskFindings(entries);
}

function newRisksOf(subject: Subject, holding: Holding, earlier: Iterable<Holding>, reserved: Reserved): RiskId[] {
  const reach = reachOf([holding.namespace], reserved);
  const hits = [...permissionRisks(holding.rules, reach), ...everyoneRisk({ ...holding, subjects: [subject] }, reach)];
  if (hits.length === 0) return [];
  const held = [...earlier].filter((old) => contains(old, holding, reserved) && lastsAsLong(old, holding));
  return hits.filter((hit) => !wasHeld(hit, holding, held, reserved)).map(({ id }) => id);
}

/** Another verb on the same resource is no new risk. Another resource, or more of its names, is one. */
function wasHeld({ id, accesses }: Hit, { rules }: Holding, held: Holding[], reserved: Reserved): boolean {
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

/** Access on request is less than holding it, and is compared only with access on the same terms. */
function lastsAsLong(old: Holding, holding: Holding): boolean {
  const end = ({ expiresAt = Number.POSITIVE_INFINITY }: Holding): number => expiresAt;
  return old.terms === undefined ? end(old) >= end(holding) : old.terms === holding.terms;
}

function widensAnew(holding: Holding, earlier: Holding[]): boolean {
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
