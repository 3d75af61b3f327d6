import { expiryOf } from '../admission/our-keys.js';
import type { Grant } from '../grants/grant.js';
import { subjectsIn } from '../grants/grant.js';
import { placesOf, scopeOf } from '../greenhouse/binding.js';
import { type Weakening, weakenedGuardrails } from '../guardrails/weakening.js';
import { TYPES } from '../kubernetes/resource-types.js';
import type { State } from '../kubernetes/state.js';
import { aggregatesTo, USER_FACING_ROLES } from '../rbac/built-in.js';
import { subjectKey } from '../rbac/subject.js';
import { getOrInsert, Numbering } from '../values/collections.js';
import { InputError } from '../values/fault.js';
import { canonical } from '../values/json.js';
import { describeCount, LIMITS } from '../values/limits.js';
import { NO_PROGRESS, type Progress } from '../values/progress.js';
import { compareText, listNames } from '../values/text.js';
import { groupedEntries } from './access-review.js';
import { type Declaration, isBinding, mayCollect, unresolvedWarnings } from './declarations.js';
import { describeSource, HUB } from './entry.js';
import { frozenWarning } from './frozen.js';
import { type Granted, type Holding, teamFinder } from './holdings.js';
import type { MemberReading } from './members.js';
import {
  type AccessChange,
  type Difference,
  differenceOf,
  type EligibilityChange,
  findingsOf,
  type ObjectChange,
} from './plan-cluster.js';
import { holdingsBesides } from './plan-members.js';
import {
  type Extension,
  extensionsOf,
  notesOnChange,
  type PolicyChange,
  policyChanges,
  wasAcceptedIn,
} from './plan-notes.js';
import { type Held, heldBy, type RiskFinding } from './risk-findings.js';
import { type Survey, surveysOfChange } from './survey.js';
import { summarized, unreadRoleWarning, type Warning, warningsAbout } from './warnings.js';

export interface Plan {
  /** Those that their holders did not have before, in these places and for this long. Worst first. */
  risks: RiskFinding[];
  /** The risks that an acceptance from before the change did not cover, and now does. */
  widenedAcceptances: RiskFinding[];
  extended: Extension[];
  /** The Guardrails that forbid less after the change. */
  weakened: Weakening[];
  clusters: { cluster: string; objects: ObjectChange[]; access: AccessChange[] }[];
  /** The same for selectors that match no known Cluster. These entries list no objects. */
  unknownClusters: Plan['clusters'];
  eligibility: EligibilityChange[];
  openchoreo: PolicyChange[];
  /** What the change does that its author may not expect. */
  notes: string[];
  /** Why the change may do more than the plan shows. */
  warnings: Warning[];
  /** The places whose grants the change touches. */
  touched: Set<string>;
}

export function emptyPlan(): Plan {
  const changes = {
    risks: [],
    extended: [],
    weakened: [],
    clusters: [],
    unknownClusters: [],
    eligibility: [],
    openchoreo: [],
  };
  return { ...changes, widenedAcceptances: [], notes: [], warnings: [], touched: new Set() };
}

interface PlanOptions {
  progress?: Progress | undefined;
  /** Leaves out access on request. */
  standingOnly?: boolean | undefined;
  /** By place. What their own bindings give is no gain, and is not lost. */
  members?: ReadonlyMap<string, MemberReading> | undefined;
  /** False if the old state is empty only because none was given. */
  hasOldState?: boolean | undefined;
}

/** The difference between what two states declare. */
export function planChange(before: State, after: State, now: number, options: PlanOptions = {}): Plan {
  const [was, is] = surveysOfChange(before, after, now, options);
  const byPlace = differences(was, is, options);
  const findings = (list: 'risks' | 'underAcceptance'): RiskFinding[] =>
    findingsOf(new Map([...byPlace].map(([place, difference]) => [place, difference[list]])), before, after);
  const widenedAcceptances = findings('underAcceptance').filter(wasAcceptedIn(before));

  const teamsOf = teamFinder(before, after);
  const { clusters, unknownClusters, eligibility } = emptyPlan();
  for (const [cluster, { objects, ...difference }] of byPlace) {
    const access: AccessChange[] = [];
    for (const { terms, ...change } of difference.access) {
      const teams = teamsOf(cluster, change.subject);
      if (terms === undefined) access.push({ ...change, teams });
      else eligibility.push({ ...change, terms, cluster, teams });
    }
    const list = is.unknown.has(cluster) ? unknownClusters : clusters;
    if (objects.length + access.length > 0) list.push({ cluster, objects, access });
  }
  return {
    risks: findings('risks'),
    widenedAcceptances,
    extended: extensionsOf(before, after, now),
    weakened: weakenedGuardrails(before, after, now),
    clusters,
    unknownClusters,
    eligibility,
    openchoreo: policyChanges(before, after, now),
    notes: notesOnChange(was, is, byPlace),
    warnings: [
      ...frozenWarnings(was, is, (place) => byPlace.has(place)),
      ...unresolvedWarnings(editedUnplaced(was, is)),
      ...roleWarnings(byPlace),
      ...expiryWarnings(byPlace),
    ],
    touched: new Set(byPlace.keys()),
  };
}

/** The difference on each place that the change touches. Clusters that are alike are compared once. */
function differences(before: Survey, after: Survey, options: PlanOptions): Map<string, Difference> {
  const { progress = NO_PROGRESS, members, hasOldState = true } = options;
  const besidesOn = holdingsBesides([before, after], hasOldState);
  const numbering = new Numbering();
  const [known, byPlace] = [new Map<string, Difference>(), new Map<string, Difference>()];
  const places = [...new Set([...before.places, ...after.places])].sort(compareText);
  let entries = 0;
  for (const [index, place] of places.entries()) {
    progress('Comparing the clusters', index, places.length);
    const [was, is] = [before.grantsOn(place), after.grantsOn(place)];
    const scope = place === HUB ? { keeps: () => true, key: HUB } : changeScope(was, is, numbering);
    if (!scope) continue;
    const { keeps } = scope;
    const reading = members?.get(place);
    // Each set of unknown Clusters shows other bindings, and each member has its own, so no two of them are alike.
    const key = after.unknown.has(place) || reading?.objects ? place : scope.key;
    const difference = getOrInsert(known, key, () => {
      demandWithinLimit(Math.max(breadthOf(was.filter(keeps)), breadthOf(is.filter(keeps))));
      const besides = reading?.objects && besidesOn(place, reading);
      return differenceOf(before.on(place, keeps), after.on(place, keeps), after.state.reserved, besides);
    });
    const size = difference.objects.length + difference.access.length;
    entries += size;
    demandWithinLimit(entries);
    if (place !== HUB || size > 0) byPlace.set(place, difference);
  }
  return byPlace;
}

function demandWithinLimit(entries: number): void {
  if (entries <= LIMITS.planEntries) return;
  throw new InputError(
    `the plan is past the limit of ${describeCount(LIMITS.planEntries)} entries; split the change, or plan one organization at a time`,
  );
}

/** One binding can give as many entries as namespaces times subjects, which is known before any entry is made. */
function breadthOf(granted: Granted[]): number {
  return granted.reduce(
    (sum, { grant }) => sum + Math.max(1, grant.binding.namespaces.length) * Math.max(1, grant.subjects.length),
    0,
  );
}

/** The part of one cluster that a change can affect. */
interface Scope {
  /** Whether a grant matters: it changed, or its subjects' other access decides what they gain or lose. */
  keeps(granted: Granted): boolean;
  /** Equal for two clusters on which the change does the same. */
  key: string;
}

/** Finds what a change touches on one cluster, if anything, so that a plan's work follows the change and not the fleet. */
function changeScope(before: Granted[], after: Granted[], numbering: Numbering): Scope | undefined {
  // Equal content gets the same number, on either side of the change.
  const roleNumber = ({ grant: { organization, binding, role = {} } }: Granted): number =>
    numbering.of(role, () => canonical([organization, binding.role, role.spec]));
  const numberOf = (granted: Granted): number =>
    numbering.of(granted, () =>
      canonical([roleNumber(granted), granted.circumstances.terms, contentOf(granted.grant)]),
    );

  const [was, is] = [new Set(before.map(numberOf)), new Set(after.map(numberOf))];
  const edited = [...before.filter((one) => !is.has(numberOf(one))), ...after.filter((one) => !was.has(numberOf(one)))];
  if (edited.length === 0) return undefined;

  const [oldRoles, roles] = [before, after].map((all) =>
    [...new Set(all.filter(isBinding).map(roleNumber))].sort().join(),
  );
  const aggregating = oldRoles === roles ? [] : [...before, ...after].filter(({ grant }) => mayCollect(grant));
  const changed = new Set([...edited, ...aggregating]);
  const subjects = new Set([...changed].flatMap(({ grant }) => grant.subjects.map(subjectKey)));
  const createsNamespaces = edited.some(({ grant }) => grant.binding.createNamespaces);
  const keeps = (granted: Granted): boolean =>
    changed.has(granted) ||
    !isBinding(granted) ||
    (createsNamespaces && granted.grant.binding.createNamespaces) ||
    isWidening(granted.grant) ||
    granted.grant.subjects.some((subject) => subjects.has(subjectKey(subject)));
  const kept = [before, after].map((all) => all.filter(keeps).map(numberOf));
  return { keeps, key: JSON.stringify([oldRoles, roles, kept]) };
}

/** All that decides what a grant gives on a cluster, apart from the content of its role. */
function contentOf(grant: Grant): unknown {
  const { name, binding, subjects, restrictionsIn } = grant;
  const staying = restrictionsIn && placesOf(binding).map(({ namespace }) => subjectsIn(grant, namespace));
  const afterRevoking = staying?.some(({ length }) => length < subjects.length) ? staying : undefined;
  const { namespaces, createNamespaces, metadata } = binding;
  const { patterns, selector } = scopeOf(binding);
  return [name, subjects, namespaces, createNamespaces, patterns, selector, String(expiryOf(metadata)), afterRevoking];
}

/** Such a role also reaches those who hold a built-in one, so the grant's subjects do not say whom it concerns. */
function isWidening({ role }: Grant): boolean {
  return USER_FACING_ROLES.some((name) => role?.spec?.labels?.[aggregatesTo(name)] !== undefined);
}

/** A frozen binding or Project is in neither survey, so a plan cannot show what the change does to its holders. */
function frozenWarnings(before: Survey, after: Survey, isTouched: (place: string) => boolean): Warning[] {
  const [was, is] = [before, after].map(
    ({ frozen }) =>
      new Map(
        frozen.map(({ source, grant, places }) => [
          source,
          canonical([places, grant && contentOf(grant), grant?.role?.spec]),
        ]),
      ),
  );
  // An edit of its TeamRole reaches its holders, even where no other binding shows a change.
  const staying = after.frozen.map((one) =>
    frozenWarning(was?.get(one.source) === is?.get(one.source) ? one : { ...one, places: undefined }),
  );
  const ending = before.frozen
    .filter(({ source }) => !is?.has(source))
    .map(({ source, problem }): Warning => {
      const message = `${source} ${problem} before the change and may still hold what it was granted earlier. Its holders may lose that, and the plan cannot show it`;
      return { cause: 'unknown-loss', message };
    });
  return [
    ...summarized(warningsAbout(staying, isTouched), 'objects are invalid or frozen'),
    ...summarized(ending, 'invalid or frozen objects may lose access'),
  ];
}

function roleWarnings(byPlace: Map<string, Difference>): Warning[] {
  const grants = new Map<string, { source: string; role: string; isMissing: boolean; places: Set<string> }>();
  for (const [place, { unjudged }] of byPlace) {
    for (const { source: ref, roleName: role, dangling } of unjudged) {
      const [source, isMissing] = [describeSource(ref), dangling !== undefined];
      getOrInsert(grants, `${isMissing} ${source}`, () => ({
        source,
        role,
        isMissing,
        places: new Set<string>(),
      })).places.add(place);
    }
  }
  const [missing, unread]: [Warning[], Warning[]] = [[], []];
  for (const {
    source,
    role,
    isMissing,
    places: [...places],
  } of grants.values()) {
    const message = `${source} grants the ClusterRole ${role}, which does not exist on ${listNames(places)}, so whoever creates it chooses the access`;
    if (isMissing) missing.push({ cause: 'missing-role', message, places });
    else unread.push(unreadRoleWarning(source, role, places));
  }
  return [
    ...summarized(unread, 'grants have a ClusterRole that was not read'),
    ...summarized(missing, 'grants have a ClusterRole that does not exist'),
  ];
}

function expiryWarnings(byPlace: Map<string, Difference>): Warning[] {
  const places = [...byPlace].flatMap(([place, { restsOnUnknownExpiry }]) => (restsOnUnknownExpiry ? place : []));
  const message = `Rolegate's own bindings on ${listNames(places)} count as held, but may expire; give the hub or the old files to see whether the change makes access last longer`;
  return places.length > 0 ? [{ cause: 'unknown-expiry', message, places }] : [];
}

/** The declarations that select no known Cluster, and that are new or differ in themselves, their Teams or their TeamRole. */
function editedUnplaced(before: Survey, after: Survey): Declaration[] {
  const unplaced = ({ declarations }: Survey): Declaration[] => declarations.filter(({ selected }) => !selected[0]);
  const keyOf = ({ stored, circumstances, grantOn }: Declaration, state: State): string => {
    const role = state.of(TYPES.TeamRole)?.get(grantOn().organization, grantOn().binding.role);
    return canonical([circumstances.source, circumstances.terms, stored.spec, contentOf(grantOn()), role?.spec]);
  };
  const known = new Set(unplaced(before).map((one) => keyOf(one, before.state)));
  return unplaced(after).filter((one) => !known.has(keyOf(one, after.state)));
}

/** Whether the plan has neither a change of access nor an object to write. */
export function changesNothing(
  plan: Pick<Plan, 'risks' | 'extended' | 'clusters' | 'unknownClusters' | 'eligibility' | 'openchoreo'>,
): boolean {
  const { risks, extended, clusters, unknownClusters, eligibility, openchoreo } = plan;
  const onUnknown = unknownClusters.flatMap(({ access }) => access);
  return [risks, extended, clusters, onUnknown, eligibility, openchoreo].every(({ length }) => length === 0);
}

/** Whether anyone can do more after the change, or for longer, or may ask to. */
export function hasGain({ risks, extended, clusters, unknownClusters, eligibility, openchoreo }: Plan): boolean {
  const changes = [...[...clusters, ...unknownClusters].flatMap(({ access }) => access), ...eligibility, ...openchoreo];
  return risks.length + extended.length > 0 || changes.some(isGain);
}

export function isGain({ change }: AccessChange | PolicyChange): boolean {
  return change === 'gains' || change === 'is no longer denied';
}

/** A plan compares what two states declare. This is the access that is in neither, and is there all the same. */
export function pendingAccess({ state, warnings, on }: Survey): Held[] {
  const places = new Set(warnings.flatMap(({ cause, places = [] }) => (cause === 'pending' ? places : [])));
  const pendingOn = (place: string): Holding[] => on(place).held.filter(({ pending }) => pending);
  const spread = new Map([...places].sort(compareText).map((place) => [pendingOn(place), [place]]));
  return groupedEntries(spread, state).flatMap((entry) => entry.holders.map((holder) => heldBy(entry, holder)));
}
