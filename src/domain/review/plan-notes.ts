import { expiryOf } from '../admission/our-keys.js';
import { restrictionsOf } from '../grants/grant.js';
import { endOfLock } from '../guardrails/lock.js';
import { type KubeObject, qualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { storedPolicyBindings } from '../openchoreo/policy-binding.js';
import { indexOfState, type PolicyIndex } from '../openchoreo/policy-index.js';
import { locksOn } from '../requests/locked.js';
import { isFinal, judgeRequest } from '../requests/phase.js';
import { type Acceptances, acceptancesOf } from '../risks/acceptance.js';
import { MultiMap } from '../values/collections.js';
import { equivalent } from '../values/json.js';
import { compareText, listNames, quote } from '../values/text.js';
import { isBinding } from './declarations.js';
import { describeSource, describeTenure, expiryText, sourceRefOf } from './entry.js';
import type { Difference } from './plan-cluster.js';
import { describeClusters, type RiskFinding } from './risk-findings.js';
import type { Survey } from './survey.js';

/** Effects of a change that its diff does not show. What was so before the change is not repeated. */
export function notesOnChange(before: Survey, after: Survey, byPlace: Map<string, Difference>): string[] {
  /** Says each beginning once, and lets `end` name all the places for which it holds. */
  const onPlaces = (beginnings: (one: Difference) => string[], end: (places: string) => string): string[] => {
    const places = new MultiMap<string, string>();
    for (const [place, difference] of byPlace) for (const text of beginnings(difference)) places.add(text, place);
    return [...places.keys()].map((text) => text + end(listNames([...places.get(text)])));
  };
  const known = new Set(idleBindings(before));
  return [
    ...newAcceptances(before.state, after.state),
    ...movedBindings(before.state, after),
    ...endedLocks(before.state, after.state, after.at),
    ...newViolations(before, after),
    ...endedRequests(before.state, after.state, after.at),
    ...onPlaces(
      ({ emptied }) => emptied,
      (places) =>
        `, which has nothing to aggregate on ${places}. A role counts only on clusters where some binding puts it.`,
    ),
    ...onPlaces(
      ({ kept }) => kept,
      (places) => ` on ${places}.`,
    ),
    ...idleBindings(after).filter((note) => !known.has(note)),
  ];
}

/** What each object accepts, by its description as a source. */
function acceptancesIn(state: State): Map<string, Acceptances> {
  const types = [TYPES.TeamRoleBinding, TYPES.AccessPolicy, TYPES.Organization, TYPES.Project, TYPES.Team];
  const objects = types.flatMap((type): KubeObject[] => [...listOf(state, type)]);
  return new Map(objects.map((object) => [describeSource(sourceRefOf(object)), acceptancesOf(object.metadata)]));
}

/** An acceptance writes no RBAC, but it silences a check. */
function newAcceptances(before: State, after: State): string[] {
  const earlier = acceptancesIn(before);
  return [...acceptancesIn(after)].flatMap(([source, accepted]) => {
    const added = Object.keys(accepted).filter((id) => !(id in (earlier.get(source) ?? {})));
    return added[0] ? `${source} now accepts the risk ${added.join(', ')}.` : [];
  });
}

/** Makes a test of whether a risk is accepted by an acceptance that this state has already. */
export function wasAcceptedIn(state: State): (finding: RiskFinding) => boolean {
  const earlier = acceptancesIn(state);
  return ({ via, id, accepted }) => {
    const reasons = earlier.get(via) ?? {};
    return accepted !== undefined && (id in reasons || accepted === reasons.admin);
  };
}

/** The reason of an acceptance was written for what it covered then, and may not hold for more. */
export function acceptanceNotes(widened: RiskFinding[]): string[] {
  const covered = new MultiMap<string, string>();
  for (const { via, id, accepted = '', who, role, where, clusters, ...tenure } of widened) {
    const what = `${who} with ${role} (${where}, ${describeTenure(tenure)}) on ${describeClusters(clusters, 10)}`;
    covered.add(`The acceptance of ${id} on ${via} (${quote(accepted, 200)}) now covers more`, what);
  }
  return [...covered.keys()].map((lead) => `${lead}: ${[...covered.get(lead)].join('; ')}.`);
}

function movedBindings(before: State, { state, declarations }: Survey): string[] {
  const ofBindings = declarations.filter(isBinding);
  return [...listOf(state, TYPES.Cluster)].flatMap((cluster) => {
    const { namespace = '', name, labels } = cluster.metadata;
    const old = before.of(TYPES.Cluster)?.get(namespace, name);
    if (!old || equivalent(old.metadata.labels, labels)) return [];
    const onlyOn = (one: KubeObject, other: KubeObject): string[] =>
      ofBindings
        .filter(
          ({ stored, grantOn }) => stored.metadata.namespace === namespace && grantOn(one).role && !grantOn(other).role,
        )
        .map(({ stored }) => stored.metadata.name);
    return Object.entries({ into: onlyOn(cluster, old), 'out of': onlyOn(old, cluster) }).flatMap(([way, names]) =>
      names[0]
        ? `The new labels of Cluster ${namespace}/${name} move it ${way} TeamRoleBinding ${listNames(names, 50)}.`
        : [],
    );
  });
}

function endedLocks(before: State, after: State, now: number): string[] {
  return [...listOf(before, TYPES.AccessLock)].flatMap((lock) => {
    const { namespace = '' } = lock.metadata;
    const endsSooner = (name: string): boolean =>
      !locksOn(name, namespace, after, now).some((other) => endOfLock(other) >= endOfLock(lock));
    const names = now < endOfLock(lock) ? (lock.spec?.usernames ?? []).filter(endsSooner) : [];
    return names[0] ? `This ends or shortens the lock on ${listNames(names)} in ${namespace}.` : [];
  });
}

/** Admission lets these pass, as when the change is a new Guardrail or a Cluster's labels. */
function newViolations(before: Survey, after: Survey): string[] {
  const violationsOf = ({ declarations }: Survey): MultiMap<string, string> => {
    const places = new MultiMap<string, string>();
    for (const { circumstances, selected, grantOn } of declarations)
      for (const cluster of grantOn.mayBeRestricted ? selected : [])
        for (const { violation } of restrictionsOf(grantOn(cluster))) {
          const { name, enforcement = 'Audit' } = violation?.guardrail ?? {};
          const what = `${describeSource(circumstances.source)} violates Guardrail ${name}, ${CONSEQUENCES[enforcement]}`;
          if (violation) places.add(what, qualifiedName(cluster.metadata));
        }
    return places;
  };
  const [was, is] = [violationsOf(before), violationsOf(after)];
  return [...is.keys()].flatMap((what) => {
    const places = [...is.get(what)].filter((place) => !was.get(what).has(place));
    return places[0] ? `On ${listNames(places)}, ${what}.` : [];
  });
}

const CONSEQUENCES = {
  Audit: 'which is only reported',
  Deny: 'so what it forbids stays where it is, and is not added, even where this plan shows a gain',
  Revoke: 'so what it forbids is taken away',
};

function endedRequests(before: State, after: State, now: number): string[] {
  return [...listOf(before, TYPES.AccessRequest)].flatMap((request) => {
    const { phase } = judgeRequest(request, before, now);
    const then = isFinal(phase) ? undefined : judgeRequest(request, after, now);
    return then && isFinal(then.phase)
      ? [`This ends the ${phase.toLowerCase()} AccessRequest ${qualifiedName(request.metadata)}. ${then.message}.`]
      : [];
  });
}

function idleBindings({ declarations }: Survey): string[] {
  return declarations.filter(isBinding).flatMap(({ circumstances: { source }, selected, grantOn }) => {
    const { cause } = grantOn();
    if (cause) return `${describeSource(source)} grants nothing. ${cause.message}.`;
    return selected.length > 0 ? [] : `${describeSource(source)} selects no known Cluster.`;
  });
}

/** A gain that writes no RBAC: access lasts longer, or an OpenChoreo deny ends sooner. */
export interface Extension {
  via: string;
  /** Each is absent for never. */
  wasToExpireAt: string | undefined;
  expiresAt: string | undefined;
}

function endsIn(state: State): Map<string, { expiresAt: number; deny: boolean }> {
  const bindings = [...listOf(state, TYPES.TeamRoleBinding)].map(({ metadata }) => ({
    label: `TeamRoleBinding ${qualifiedName(metadata)}`,
    expiresAt: expiryOf(metadata),
    deny: false,
  }));
  return new Map([...bindings, ...storedPolicyBindings(state)].map((binding) => [binding.label, binding]));
}

/** A binding that has ended before or after the change is not among them, since that is a plain gain or loss. */
export function extensionsOf(before: State, after: State, now: number): Extension[] {
  const earlier = endsIn(before);
  return [...endsIn(after)].flatMap(([via, { expiresAt: end, deny }]) => {
    const old = earlier.get(via)?.expiresAt ?? end;
    const isGain = now < Math.min(old, end) && (deny ? end < old : end > old);
    return isGain ? [{ via, wasToExpireAt: expiryText(old), expiresAt: expiryText(end) }] : [];
  });
}

export interface PolicyChange {
  /** `groups=dev` */
  entitlement: string;
  change: 'gains' | 'loses' | 'is denied' | 'is no longer denied';
  /** The scope, and any conditions. */
  where: string;
  actions: string[];
}

/** How the OpenChoreo profile of each entitlement changes. */
export function policyChanges(before: State, after: State, now: number): PolicyChange[] {
  const bindings = [...storedPolicyBindings(before), ...storedPolicyBindings(after)];
  const entitlements = new Map(bindings.map(({ claim, value }) => [`${claim}=${value}`, { [claim]: value }]));
  const [was, is] = [indexOfState(before), indexOfState(after)];

  return [...entitlements]
    .sort(([left], [right]) => compareText(left, right))
    .flatMap(([entitlement, claims]) => {
      const entries = (index: PolicyIndex, list: 'allowed' | 'denied'): MultiMap<string, string> => {
        const actions = new MultiMap<string, string>();
        for (const [action, capability] of Object.entries(index.profile(claims, {}, now))) {
          for (const { path, constraints } of capability[list]) {
            actions.add(constraints ? `${path} when ${constraints.expressions.join(' || ')}` : path, action);
          }
        }
        return actions;
      };
      const onlyIn = (
        these: MultiMap<string, string>,
        others: MultiMap<string, string>,
        change: PolicyChange['change'],
      ): PolicyChange[] =>
        [...these.keys()].flatMap((where) => {
          const actions = [...these.get(where)].filter(
            (action) => !others.get(where).has(action) && !others.get('*').has(action),
          );
          return actions.length > 0 ? [{ entitlement, change, where, actions }] : [];
        });
      const [allowed, allows] = [entries(was, 'allowed'), entries(is, 'allowed')];
      const [denied, denies] = [entries(was, 'denied'), entries(is, 'denied')];
      return [
        ...onlyIn(allows, allowed, 'gains'),
        ...onlyIn(allowed, allows, 'loses'),
        ...onlyIn(denies, denied, 'is denied'),
        ...onlyIn(denied, denies, 'is no longer denied'),
      ];
    });
}
