import { isPattern } from '../kubernetes/namespace-pattern.js';
import type { State } from '../kubernetes/state.js';
import { type Access, accessesOf, describeAccesses, ruleAllows } from '../rbac/evaluation.js';
import type { ManagedKind } from '../rbac/managed.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { equivalent } from '../values/json.js';
import { MultiMap } from '../values/multi-map.js';
import { compareText } from '../values/text.js';
import { type Eligibility, eligibilities } from './eligibility.js';
import { type ClusterRbac, fleetRbac } from './fleet-rbac.js';
import { type Holding, holdingsOn, teamFinder } from './holdings.js';
import { contains, describePlace, mayShare, type Place } from './places.js';
import { type PolicyChange, policyChanges } from './plan-policy.js';
import { trapsOf } from './plan-traps.js';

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

export interface Plan {
  clusters: { cluster: string; objects: ObjectChange[]; access: AccessChange[] }[];
  eligibility: EligibilityChange[];
  openchoreo: PolicyChange[];
  /** What the change does that its author may not expect. */
  notes: string[];
}

export function planChange(before: State, after: State, now: number): Plan {
  const [was, is] = [fleetRbac(before, now), fleetRbac(after, now)];
  const teamsOf = teamFinder(before, after);
  const clusters = [...new Set([...was.keys(), ...is.keys()])].sort(compareText).flatMap((cluster) => {
    const objects = objectChanges(was.get(cluster), is.get(cluster));
    if (objects.length === 0 && equivalent(was.get(cluster)?.otherRoles, is.get(cluster)?.otherRoles)) return [];
    const [held, holds] = [holdingsOn(was.get(cluster)), holdingsOn(is.get(cluster))];
    const access = [...onlyIn(holds, held, 'gains'), ...onlyIn(held, holds, 'loses')].map((entry) => ({
      ...entry,
      teams: teamsOf(cluster, entry.subject),
    }));
    return objects.length + access.length > 0 ? [{ cluster, objects, access }] : [];
  });
  return {
    clusters,
    eligibility: eligibilityChanges(eligibilities(before, was, now), eligibilities(after, is, now), teamsOf),
    openchoreo: policyChanges(before, after, now),
    notes: trapsOf({ state: before, fleet: was }, { state: after, fleet: is }, now),
  };
}

function eligibilityChanges(
  before: Map<string, Eligibility[]>,
  after: Map<string, Eligibility[]>,
  teamsOf: ReturnType<typeof teamFinder>,
): EligibilityChange[] {
  return [...new Set([...before.keys(), ...after.keys()])].sort(compareText).flatMap((cluster) => {
    const [was, is] = [before.get(cluster) ?? [], after.get(cluster) ?? []];
    const differences = (
      these: Eligibility[],
      others: Eligibility[],
      change: AccessChange['change'],
    ): EligibilityChange[] =>
      these.flatMap((entry) => {
        const { terms } = entry;
        const onSameTerms = others.filter((other) => other.terms === terms);
        return onlyIn([entry], onSameTerms, change).map((found) => ({
          ...found,
          cluster,
          terms,
          teams: teamsOf(cluster, found.subject),
        }));
      });
    return [...differences(is, was, 'gains'), ...differences(was, is, 'loses')];
  });
}

function objectChanges(before: ClusterRbac | undefined, after: ClusterRbac | undefined): ObjectChange[] {
  const keys = new Set([...(before?.objects.keys() ?? []), ...(after?.objects.keys() ?? [])]);
  return [...keys].sort(compareText).flatMap((key): ObjectChange[] => {
    const [old, current] = [before, after].map((rbac) => {
      const { object, namespaceSelector } = rbac?.objects.get(key) ?? {};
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
function onlyIn(these: Holding[], others: Holding[], change: AccessChange['change']): Omit<AccessChange, 'teams'>[] {
  const bySubject = new MultiMap<string, Holding>();
  for (const holding of others) for (const subject of holding.subjects) bySubject.add(subjectKey(subject), holding);

  const allows = ({ rules }: Holding, access: Access): boolean => rules.some((rule) => ruleAllows(rule, access));

  return these.flatMap((holding) =>
    holding.subjects.flatMap((subject) => {
      const { namespace, namespaceSelector, rules, source: via } = holding;
      const theirs = [...bySubject.get(subjectKey(subject))];
      const held = theirs.filter((other) => contains(other, holding));
      const isNew = (access: Access): boolean =>
        // A RoleBinding grants no URLs.
        (access.url === undefined || namespace === undefined) && !held.some((other) => allows(other, access));
      const accesses = rules.flatMap((rule) => [...accessesOf(rule)].filter(isNew));
      if (accesses.length === 0) return [];
      const overlapping = theirs.filter(
        (other) =>
          [other, holding].some((place) => isPattern(place.namespace ?? '')) &&
          mayShare(other, holding) &&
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
