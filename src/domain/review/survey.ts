import type { Grant } from '../grants/grant.js';
import { inspectBinding } from '../greenhouse/binding-rules.js';
import { clusterRecords } from '../greenhouse/binding-status.js';
import { declaredOnHub } from '../hub/goal.js';
import { type KubeObject, qualifiedName } from '../kubernetes/object.js';
import type { State } from '../kubernetes/state.js';
import { readyCondition } from '../kubernetes/status.js';
import { describeObject } from '../rbac/managed.js';
import { distinctResources, type KnownResource } from '../rbac/resource-names.js';
import type { Progress } from '../values/progress.js';
import { compareText } from '../values/text.js';
import {
  type Declaration,
  declarationsIn,
  isBinding,
  type UnknownClusters,
  unknownClustersOf,
  unresolvedWarnings,
} from './declarations.js';
import { describeSource, HUB, type MemberGap } from './entry.js';
import {
  byObject,
  type ClusterRbac,
  clusterRolesOn,
  fleetRbac,
  type Granted,
  type Holding,
  holdingsOn,
  placedBy,
} from './holdings.js';
import { placesReachedBy, readHubStatus } from './hub-status.js';
import { type MemberReading, memberHoldings } from './members.js';
import { summarized, type Warning, warningsAbout } from './warnings.js';

/** Who holds what, as far as is known. Every question about access is answered from one of these. */
export interface Survey {
  state: State;
  now: number;
  /** The time by which expiry is judged. */
  at: number;
  declarations: Declaration[];
  /** Each `organization/cluster`, and the hub. */
  places: string[];
  /** Those of the places that stand for whichever Clusters match a selector. */
  unknown: Map<string, UnknownClusters>;
  grantsOn(place: string): Granted[];
  /** With `keeps`, a member that was not read has only those bindings, but still every role. */
  on(place: string, keeps?: (granted: Granted) => boolean): PlaceAccess;
  frozen: Frozen[];
  gaps: MemberGap[];
  /** What the discovery of the members lists. */
  resources: KnownResource[];
  /** Why there may be access that it does not show. */
  warnings: Warning[];
}

export interface PlaceAccess {
  /** The objects that Rolegate writes. None are listed for a member that was read, or for Clusters that are unknown. */
  objects: ClusterRbac['objects'];
  held: Holding[];
  /** What someone could hold after asking. */
  eligible: Holding[];
  /** On unknown Clusters: what wider selectors give there too. It is shown under the places of those selectors. */
  shownElsewhere: Holding[];
}

export const heldOrEligible = ({ held, eligible }: PlaceAccess): Holding[] => [...held, ...eligible];

/** A binding or a Project that gains nothing and keeps what it had. The hub does not say what that was. */
interface Frozen {
  source: string;
  /** Such as `is invalid`. */
  problem: string;
  grant?: Grant;
  /** Absent if its Clusters are unknown. */
  places: string[] | undefined;
}

interface SurveyOptions {
  now: number;
  /** When to judge expiry. What is pending is a fact of the present, whatever this says. */
  at?: number | undefined;
  /** The state is that of a hub, so all Clusters are known, and an object without a status has not been carried out. */
  isLive?: boolean | undefined;
  /** By `organization/cluster`. A member that is not among them, or could not be read, is taken at the hub's word. */
  members?: ReadonlyMap<string, MemberReading> | undefined;
  /** Which places the question is about, if not all. */
  includes?: ((place: string) => boolean) | undefined;
  progress?: Progress | undefined;
}

export function surveyOf(state: State, options: SurveyOptions): Survey {
  const declarations = declarationsIn(state, options.at ?? options.now);
  // A binding whose status names its Clusters is shown on those.
  const unplaced = options.isLive ? [] : declarations.filter(({ stored }) => clusterRecords(stored).size === 0);
  const whole = survey(state, declarations, unknownClustersOf(unplaced), options);
  // A question about certain Clusters is about none that are unknown.
  return options.includes ? whole : { ...whole, warnings: [...whole.warnings, ...unresolvedWarnings(unplaced)] };
}

/** Surveys of two states that can be compared. They have the same unknown Clusters, and take no status into account. */
export function surveysOfChange(before: State, after: State, now: number): [Survey, Survey] {
  const [was, is] = [declarationsIn(before, now), declarationsIn(after, now)];
  const [unknown, options] = [unknownClustersOf([...was, ...is]), { now, ignoresStatus: true }];
  return [survey(before, was, unknown, options), survey(after, is, unknown, options)];
}

function survey(
  state: State,
  declarations: Declaration[],
  unknown: Survey['unknown'],
  options: SurveyOptions & { ignoresStatus?: boolean },
): Survey {
  const { now, at = now, isLive = false, ignoresStatus, members, includes = () => true, progress } = options;
  const fleet = fleetRbac(state, at, { declarations, unknown, includes });
  const bindings = (at === now ? declarations : declarationsIn(state, now)).filter(isBinding);
  const holdingsOnMember = memberHoldings(state, bindings);

  const reliesOnHub = (place: string): boolean => includes(place) && members?.get(place)?.objects === undefined;
  const status = ignoresStatus ? undefined : readHubStatus(state, bindings, { now, isLive, includes: reliesOnHub });
  const frozen = [
    ...declarations.filter(isBinding).flatMap((one) => frozenBinding(one, [...fleet.frozenOn.get(one)], isLive)),
    ...declaredOnHub(state)
      .filter(({ rbac }) => rbac.wanted.some(({ shrinkOnly }) => shrinkOnly))
      .map(({ stored }) => ({ source: describeObject(stored), problem: 'is invalid', places: [HUB] })),
  ];
  const gaps = [...(members ?? [])]
    .flatMap(([cluster, { gap }]) => (gap ? [{ cluster, ...gap }] : []))
    .sort((left, right) => compareText(left.cluster, right.cluster));
  const places = [...new Set([...fleet.places, ...(status?.pending.keys() ?? [])])].filter(includes).sort(compareText);

  const on: Survey['on'] = (place, keeps) => {
    progress?.('Going through the clusters', places.indexOf(place), places.length);
    const reading = members?.get(place);
    const rbac: ClusterRbac = reading?.objects
      ? { objects: new Map(), otherRoles: reading.objects.filter(({ kind }) => kind === 'ClusterRole') }
      : fleet.get(place, keeps);
    // A role that is left behind counts too, since an aggregated role may go on collecting it.
    for (const placed of status?.pending.get(place) ?? []) {
      const key = describeObject(placed.object) + (placed.object.roleRef ? ' (pending)' : '');
      if (placed.object.roleRef || !rbac.objects.has(key)) rbac.objects.set(key, placed);
    }
    const held = reading?.objects ? holdingsOnMember(place, reading) : holdingsOn(rbac);
    const policies = fleet.grantsOn(place).filter((granted) => !isBinding(granted));
    const otherRoles = policies.length > 0 ? [...clusterRolesOn(rbac).values()] : [];
    const eligible = policies.flatMap((policy) =>
      holdingsOn({ objects: byObject(placedBy(policy, place)), otherRoles }),
    );

    const shown = unknown.get(place)?.shown;
    if (!shown) return { objects: rbac.objects, held, eligible, shownElsewhere: [] };
    const isShown = ({ source }: Holding): boolean => shown.has(describeSource(source));
    const shownElsewhere = [...held, ...eligible].filter((holding) => !isShown(holding));
    return { objects: new Map(), held: held.filter(isShown), eligible: eligible.filter(isShown), shownElsewhere };
  };
  const warnings = [
    ...gaps.map(gapWarning),
    ...(status?.warnings ?? []),
    ...summarized(warningsAbout(frozen.map(frozenWarning), reliesOnHub), 'objects are invalid or frozen'),
  ];
  const resources = distinctResources([...(members?.values() ?? [])].flatMap((member) => member.resources ?? []));
  const { grantsOn } = fleet;
  return { state, now, at, declarations, places, unknown, grantsOn, on, frozen, gaps, resources, warnings };
}

function frozenBinding(binding: Declaration, frozenOn: KubeObject[], isLive: boolean): Frozen | [] {
  const grant = binding.grantOn(frozenOn[0]);
  if (grant.state !== 'frozen') return [];
  const isFrozenEverywhere = binding.grantOn().state === 'frozen';
  const places = isFrozenEverywhere
    ? placesReachedBy(binding)
    : frozenOn.map(({ metadata }) => qualifiedName(metadata));
  const problem = inspectBinding(binding.stored).fault ? 'is invalid' : `is frozen (${grant.cause.message})`;
  const source = describeSource(binding.circumstances.source);
  const knowsPlaces = isLive || places.length > 0 || readyCondition(binding.stored) !== undefined;
  return { source, problem, grant, places: knowsPlaces ? places : undefined };
}

export function frozenWarning({ source, problem, places }: Frozen): Warning {
  const message = `${source} ${problem}: it is left out, but may still hold what it was granted earlier`;
  return { cause: 'frozen', message, places };
}

function gapWarning({ cluster, read, cause }: MemberGap): Warning {
  const message =
    read === 'partly'
      ? `${cluster} was only partly read, so what its Roles allow is unknown: ${cause}`
      : `${cluster} could not be read, so only what the hub knows of it is shown: ${cause}`;
  return { cause: 'unread-member', message, places: [cluster] };
}
