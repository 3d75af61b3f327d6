import { Offers } from '../access/eligibility.js';
import { fleetRbac, HUB } from '../access/fleet-rbac.js';
import { clusterRolesOn, holdingsOn, teamFinder } from '../access/holdings.js';
import type { RiskFinding } from '../access/risk-findings.js';
import type { Reserved } from '../kubernetes/namespace-pattern.js';
import type { State } from '../kubernetes/state.js';
import type { Subject } from '../rbac/subject.js';
import { InputError } from '../values/input-error.js';
import { describeCount, LIMITS } from '../values/limits.js';
import { MultiMap } from '../values/multi-map.js';
import { NO_PROGRESS, type Progress } from '../values/progress.js';
import { compareText } from '../values/text.js';
import {
  type AccessChange,
  type ClusterAccess,
  type Difference,
  differenceOf,
  type EligibilityChange,
  type ObjectChange,
} from './plan-cluster.js';
import { type Extension, extensionsOf } from './plan-extensions.js';
import { type PolicyChange, policyChanges } from './plan-policy.js';
import { findingsOf, type NewRisk } from './plan-risks.js';
import { ChangeScopes, type ClusterGrants, type Scope } from './plan-scope.js';
import { trapsOf } from './plan-traps.js';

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
