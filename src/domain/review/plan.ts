import { expiryOf } from '../admission/our-keys.js';
import type { Grant } from '../grants/grant.js';
import { scopeOf } from '../greenhouse/binding.js';
import type { Reserved } from '../kubernetes/namespace-pattern.js';
import type { State } from '../kubernetes/state.js';
import { aggregatesTo, USER_FACING_ROLES } from '../rbac/built-in.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { MultiMap, Numbering } from '../values/collections.js';
import { InputError } from '../values/fault.js';
import { canonical } from '../values/json.js';
import { describeCount, LIMITS } from '../values/limits.js';
import { NO_PROGRESS, type Progress } from '../values/progress.js';
import { compareText } from '../values/text.js';
import { groupedEntries } from './access-review.js';
import { clusterRolesOn, fleetRbac, HUB, holdingsOn, teamFinder } from './holdings.js';
import { lingeringAccess } from './hub-status.js';
import {
  type AccessChange,
  type ClusterAccess,
  type Difference,
  differenceOf,
  type EligibilityChange,
  findingsOf,
  type NewRisk,
  type ObjectChange,
} from './plan-cluster.js';
import { type Extension, extensionsOf, type PolicyChange, policyChanges, trapsOf } from './plan-notes.js';
import { type Held, heldBy, type RiskFinding } from './risk-findings.js';
import { Offers, surveyOf } from './survey.js';

/** The bindings and the policies of one cluster, before or after a change. */
export interface ClusterGrants {
  grants: Grant[];
  offers: { grant: Grant; terms: string }[];
}

/** The part of one cluster that a change can affect. */
export interface Scope {
  /** Whether a binding matters: it changed, or its subjects' other access decides what they gain or lose. */
  keeps(grant: Grant): boolean;
  /** Equal for two clusters of one organization on which the change does the same. */
  key: string;
}

/** Its role reaches those who hold a built-in one, so its subjects do not say whom it concerns. */
function isWidening({ role }: Grant): boolean {
  return USER_FACING_ROLES.some((name) => role?.spec?.labels?.[aggregatesTo(name)] !== undefined);
}

/** Finds what a change touches, so that a plan's work follows the change and not the fleet. */
export class ChangeScopes {
  readonly #numbers = new Numbering();

  /** `undefined` if the change does nothing on the cluster. */
  of(before: ClusterGrants, after: ClusterGrants): Scope | undefined {
    const differing = <T>(old: T[], current: T[], numberOf: (item: T) => number): T[] => {
      const [was, is] = [new Set(old.map(numberOf)), new Set(current.map(numberOf))];
      return [...old.filter((item) => !is.has(numberOf(item))), ...current.filter((item) => !was.has(numberOf(item)))];
    };
    const bindings = differing(before.grants, after.grants, (grant) => this.#grantNumber(grant));
    const offers = differing(before.offers, after.offers, (offer) => this.#offerNumber(offer));
    if (bindings.length + offers.length === 0) return undefined;

    const [oldRoles, roles] = [before, after].map(({ grants }) =>
      [...new Set(grants.map((grant) => this.#roleNumber(grant)))].sort().join(),
    );
    const everything = [before, after].flatMap(({ grants, offers: offered }) => [
      ...grants,
      ...offered.map(({ grant }) => grant),
    ]);
    const aggregating = oldRoles === roles ? [] : everything.filter(({ role }) => role?.spec?.aggregationRule);
    const changed = new Set([...bindings, ...offers.map(({ grant }) => grant), ...aggregating]);
    const subjects = new Set([...changed].flatMap((grant) => grant.subjects.map(subjectKey)));
    const createsNamespaces = bindings.some(({ binding }) => binding.createNamespaces);
    const keeps = (grant: Grant): boolean =>
      changed.has(grant) ||
      (createsNamespaces && grant.binding.createNamespaces) ||
      isWidening(grant) ||
      grant.subjects.some((subject) => subjects.has(subjectKey(subject)));
    const numbersOf = ({ grants, offers: offered }: ClusterGrants): number[][] => [
      grants.filter(keeps).map((grant) => this.#grantNumber(grant)),
      offered.map((offer) => this.#offerNumber(offer)),
    ];
    return { keeps, key: JSON.stringify([oldRoles, roles, numbersOf(before), numbersOf(after)]) };
  }

  #grantNumber(grant: Grant): number {
    return this.#number(grant, () => {
      const { name, binding, subjects } = grant;
      const { namespaces, createNamespaces, metadata } = binding;
      const { patterns, selector } = scopeOf(binding);
      return [
        this.#roleNumber(grant),
        name,
        subjects,
        namespaces,
        createNamespaces,
        patterns,
        selector,
        String(expiryOf(metadata)),
      ];
    });
  }

  #offerNumber(offer: ClusterGrants['offers'][number]): number {
    return this.#number(offer, () => [this.#grantNumber(offer.grant), offer.terms]);
  }

  #roleNumber({ organization, binding, role = {} }: Grant): number {
    return this.#number(role, () => [organization, binding.role, role.spec]);
  }

  /** Equal content gets the same number, on either side of the change. */
  #number(owner: object, content: () => unknown): number {
    return this.#numbers.of(owner, () => canonical(content()));
  }
}

export interface Plan {
  /** Those that their holders did not have before, in these places and for this long. Worst first. */
  risks: RiskFinding[];
  extended: Extension[];
  clusters: { cluster: string; objects: ObjectChange[]; access: AccessChange[] }[];
  eligibility: EligibilityChange[];
  openchoreo: PolicyChange[];
  /** What the change does that its author may not expect. */
  notes: string[];
}

export function emptyPlan(): Plan {
  return { risks: [], extended: [], clusters: [], eligibility: [], openchoreo: [], notes: [] };
}

interface Fleet {
  reserved: Reserved;
  places: string[];
  sourcesOn(place: string): ClusterGrants;
  on(place: string, scope?: Scope): ClusterAccess;
}

function fleetOf(state: State, now: number): Fleet {
  const [fleet, offers] = [fleetRbac(state, now), new Offers(state, now)];
  return {
    reserved: state.reserved,
    places: fleet.places,
    sourcesOn: (place) => ({ grants: fleet.grantsOn(place), offers: offers.on(place) }),
    on(place, scope) {
      const rbac = fleet.get(place, scope?.keeps);
      return { rbac, held: holdingsOn(rbac), eligible: offers.eligibleOn(place, clusterRolesOn(rbac)) };
    },
  };
}

function demandWithinLimit(entries: number): void {
  if (entries <= LIMITS.planEntries) return;
  throw new InputError(
    `the plan is past the limit of ${describeCount(LIMITS.planEntries)} entries; split the change, or plan one organization at a time`,
  );
}

/** One binding can have as many entries as namespaces times subjects, so this is known before any is made. */
function breadthOf({ grants, offers }: ClusterGrants, { keeps }: Scope): number {
  return [...grants.filter(keeps), ...offers.map(({ grant }) => grant)].reduce(
    (sum, { binding, subjects }) => sum + Math.max(1, binding.namespaces.length) * Math.max(1, subjects.length),
    0,
  );
}

/** Each place that the change touches. Clusters that are alike are compared once. */
function differences(old: Fleet, current: Fleet, progress: Progress): Map<string, Difference> {
  const scopes = new ChangeScopes();
  const [known, byPlace] = [new Map<string, Difference>(), new Map<string, Difference>()];
  const places = [...new Set([...old.places, ...current.places])].sort(compareText);
  let entries = 0;
  for (const [index, place] of places.entries()) {
    progress('Comparing the clusters', index, places.length);
    const [was, is] = [old.sourcesOn(place), current.sourcesOn(place)];
    const scope = place === HUB ? { keeps: () => true, key: HUB } : scopes.of(was, is);
    if (!scope) continue;
    if (!known.has(scope.key)) demandWithinLimit(Math.max(breadthOf(was, scope), breadthOf(is, scope)));
    const difference =
      known.get(scope.key) ?? differenceOf(old.on(place, scope), current.on(place, scope), current.reserved);
    entries += difference.objects.length + difference.access.length + difference.asking.length;
    demandWithinLimit(entries);
    known.set(scope.key, difference);
    byPlace.set(place, difference);
  }
  return byPlace;
}

export function planChange(before: State, after: State, now: number, progress = NO_PROGRESS): Plan {
  const teamsOf = teamFinder(before, after);
  const { clusters, eligibility } = emptyPlan();
  const risks = new Map<string, NewRisk[]>();
  const emptied = new MultiMap<string, string>();
  for (const [cluster, difference] of differences(fleetOf(before, now), fleetOf(after, now), progress)) {
    const { objects, access, asking } = difference;
    const withTeams = <T extends { subject: Subject }>(entry: T): T & { teams: string[] } => ({
      ...entry,
      teams: teamsOf(cluster, entry.subject),
    });
    if (objects.length + access.length > 0) clusters.push({ cluster, objects, access: access.map(withTeams) });
    for (const change of asking) eligibility.push(withTeams({ ...change, cluster }));
    for (const grant of difference.emptied) emptied.add(grant, cluster);
    risks.set(cluster, difference.risks);
  }
  return {
    risks: findingsOf(risks, before, after),
    extended: extensionsOf(before, after, now),
    clusters,
    eligibility,
    openchoreo: policyChanges(before, after, now),
    notes: trapsOf(before, after, emptied, now),
  };
}

/** Whether anyone can do more after the change, or for longer, or may ask to. */
export function hasGain({ risks, extended, clusters, eligibility, openchoreo }: Plan): boolean {
  const changes = [...clusters.flatMap(({ access }) => access), ...eligibility, ...openchoreo];
  return risks.length + extended.length > 0 || changes.some(isGain);
}

export function isGain({ change }: AccessChange | PolicyChange): boolean {
  return change === 'gains' || change === 'is no longer denied';
}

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
