import type { Eligibility } from '../access/eligibility.js';
import type { ClusterRbac } from '../access/fleet-rbac.js';
import { type Holding, holdingsBySubject } from '../access/holdings.js';
import { contains, describePlace, mayShare, type Place } from '../access/places.js';
import { isPattern, type Reserved } from '../kubernetes/namespace-pattern.js';
import { type Access, accessesOf, describeAccesses, ruleAllows } from '../rbac/evaluation.js';
import type { ManagedKind } from '../rbac/managed.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { equivalent } from '../values/json.js';
import { compareText } from '../values/text.js';
import { type NewRisk, newRisks } from './plan-risks.js';
import { emptiedAggregates } from './plan-traps.js';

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
