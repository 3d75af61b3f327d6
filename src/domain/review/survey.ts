import { clusterRecords } from '../greenhouse/binding-status.js';
import { sourceName } from '../greenhouse/cluster-role.js';
import { canHold } from '../greenhouse/cluster-terms.js';
import { splitQualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { type Term, termsHold } from '../kubernetes/selector-terms.js';
import type { State } from '../kubernetes/state.js';
import { BUILT_IN_ROLES } from '../rbac/built-in.js';
import { describeObject, type Live, type Managed, parseOwnerKey } from '../rbac/managed.js';
import { distinctResources, type KnownResource } from '../rbac/resource-names.js';
import { getOrInsert } from '../values/collections.js';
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
import { describeSource, HUB, isOnRequest, type MemberGap } from './entry.js';
import { type Frozen, frozenIn, frozenWarning } from './frozen.js';
import {
  type ClusterRbac,
  fleetRbac,
  type Granted,
  grantHoldings,
  type Holding,
  holdingsOn,
  type Placed,
  rolesAmong,
  type Spread,
} from './holdings.js';
import { readHubStatus } from './hub-status.js';
import { memberHoldings } from './member-holdings.js';
import { gapsOf, gapWarning, type MemberReading } from './members.js';
import { summarized, type Warning, warningsAbout } from './warnings.js';

/** Who holds what, as far as is known. Every question about access is answered from one of these. */
export interface Survey {
  state: State;
  now: number;
  /** The time by which expiry is judged. */
  at: number;
  declarations: Declaration[];
  /** Each `organization/cluster`, each member that stands for no Cluster, and the hub. */
  places: string[];
  /** Those of the places that stand for whichever Clusters match a selector. */
  unknown: Map<string, UnknownClusters>;
  grantsOn(place: string): Granted[];
  /** The ClusterRoles that a member has once the declared ones are written. */
  rolesOn(place: string): Managed[];
  /** With `keeps`, a member that was not read has only those bindings, but still every role. */
  on(place: string, keeps?: (granted: Granted) => boolean): PlaceAccess;
  /** What is held or may be asked for, in all the places. */
  spread(): Spread;
  frozen: Frozen[];
  /** Those of the places whose own RBAC was asked for. */
  members: string[];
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

interface SurveyOptions {
  now: number;
  /** When to judge expiry. What is pending is a fact of the present, whatever this says. */
  at?: number | undefined;
  /** The state is that of a hub, so all Clusters are known, and an object without a status has not been carried out. */
  isLive?: boolean | undefined;
  /** By `organization/cluster`. A member that is not among them, or could not be read, is taken at the hub's word. */
  members?: ReadonlyMap<string, MemberReading> | undefined;
  /** Only members were read. The state is then empty, and says nothing about them. */
  lacksHub?: boolean | undefined;
  /** Which places the question is about, if not all. */
  includes?: ((place: string) => boolean) | undefined;
  /** The question is only about Clusters with these labels. */
  selector?: Term[] | undefined;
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

/**
 * Surveys of two states that can be compared. They have the same unknown Clusters, and take no status into account. Of
 * the `members` they take only the ClusterRoles, which TeamRoles may refer to or aggregate.
 */
export function surveysOfChange(
  before: State,
  after: State,
  now: number,
  { standingOnly, members }: { standingOnly?: boolean | undefined; members?: SurveyOptions['members'] } = {},
): [Survey, Survey] {
  const declared = (state: State): Declaration[] =>
    declarationsIn(state, now).filter(({ circumstances }) => !(standingOnly && isOnRequest(circumstances)));
  const [was, is] = [declared(before), declared(after)];
  // A member's copy of an old TeamRole is ignored, so that a survey has that role only if its own state writes it.
  const isOfOldState = ({ owner = '', metadata }: Live): boolean => {
    const { organization } = parseOwnerKey(owner);
    return !!owner && !!before.of(TYPES.TeamRole)?.get(organization, sourceName(metadata.name, organization) ?? '');
  };
  const [unknown, options] = [unknownClustersOf([...was, ...is]), { now, change: { members, isOfOldState } }];
  return [survey(before, was, unknown, options), survey(after, is, unknown, options)];
}

function survey(
  state: State,
  declarations: Declaration[],
  unknown: Survey['unknown'],
  options: SurveyOptions & { change?: { members: SurveyOptions['members']; isOfOldState(role: Live): boolean } },
): Survey {
  const { now, at = now, isLive = false, change, members, lacksHub = false, selector, progress } = options;
  const mayHaveLabels = (place: string, terms: Term[]): boolean => {
    const [cluster, matching] = [state.of(TYPES.Cluster)?.get(...splitQualifiedName(place)), unknown.get(place)];
    return cluster ? termsHold(terms, cluster.metadata.labels) : !!matching && canHold([...matching.terms, ...terms]);
  };
  const includes = (place: string): boolean =>
    (options.includes?.(place) ?? true) && (!selector || mayHaveLabels(place, selector));
  const fleet = fleetRbac(state, at, { declarations, unknown, includes });
  const bindings = (at === now ? declarations : declarationsIn(state, now)).filter(isBinding);
  const holdingsOnMember = memberHoldings(lacksHub ? undefined : state, bindings);
  const holdingsOfGrants = grantHoldings();

  // Files may be old or a mere part, so only a live member replaces what the hub's status says of it.
  const reliesOnHub = (place: string): boolean =>
    includes(place) && (!members?.get(place)?.objects || members.get(place)?.isFromFiles === true);
  const status = change ? undefined : readHubStatus(state, bindings, { now, isLive, includes: reliesOnHub });
  const frozen = frozenIn(state, declarations, fleet.frozenOn, isLive);
  const gaps = gapsOf(members);
  const knownToHub = lacksHub ? [] : [...fleet.places, ...(status?.pending.keys() ?? [])];
  const places = [...new Set([...knownToHub, ...(members?.keys() ?? [])])].filter(includes).sort(compareText);

  const memberOn = (place: string): MemberReading | undefined => (members ?? change?.members)?.get(place);
  /** A role that is left behind counts too, since an aggregated role may go on collecting it. */
  const undeclaredRoles = (place: string): Managed[] => {
    const left = [...(status?.pending.get(place) ?? [])].map(({ object }) => object);
    const found = memberOn(place)?.objects?.filter((object) => !change?.isOfOldState(object));
    return [...left, ...(found ?? BUILT_IN_ROLES)].filter(({ kind }) => kind === 'ClusterRole');
  };

  /** The holdings of a place, in lists that other places may have too. */
  const listsOn = (place: string, keeps?: (granted: Granted) => boolean): Holding[][] => {
    const [reading, grants] = [members?.get(place), fleet.grantsOn(place)];
    const kept = keeps ? grants.filter((granted) => !isBinding(granted) || keeps(granted)) : grants;
    const onHub = place === HUB && !lacksHub ? holdingsOn(fleet.get(HUB)) : undefined;
    if (onHub && !reading?.objects) return [onHub];
    const [left, roles] = [[...(status?.pending.get(place) ?? [])], undeclaredRoles(place)];
    const declared = kept.map(holdingsOfGrants(grants, roles, memberOn(place)));
    const lists = reading?.objects ? [holdingsOnMember(place, reading, onHub ?? declared.flat())] : declared;
    if (left.length === 0) return lists;
    const isBound = ({ object }: Placed): boolean => object.roleRef !== undefined;
    const objects = new Map(left.filter(isBound).map((placed) => [describeObject(placed.object), placed]));
    return [...lists, holdingsOn({ objects, otherRoles: rolesAmong(grants, roles) })];
  };
  const isShownOn = (place: string, { source }: Holding): boolean =>
    unknown.get(place)?.shown.has(describeSource(source)) ?? true;

  const on: Survey['on'] = (place, keeps) => {
    const all = listsOn(place, keeps).flat();
    const shown = all.filter((holding) => isShownOn(place, holding));
    const listsObjects = !unknown.has(place) && !members?.get(place)?.objects;
    return {
      objects: listsObjects ? fleet.get(place, keeps).objects : new Map(),
      held: shown.filter(({ terms }) => terms === undefined),
      eligible: shown.filter(({ terms }) => terms !== undefined),
      shownElsewhere: all.filter((holding) => !isShownOn(place, holding)),
    };
  };
  const spread = (): Spread => {
    const clustersOf: Spread = new Map();
    for (const [index, place] of places.entries()) {
      progress?.('Going through the clusters', index, places.length);
      const isKnown = !unknown.has(place);
      for (const list of listsOn(place))
        if (isKnown || list.some((holding) => isShownOn(place, holding)))
          getOrInsert(clustersOf, list, () => []).push(place);
    }
    return clustersOf;
  };
  const warnings = [
    ...gaps.map((gap) => gapWarning(gap, lacksHub)),
    ...(status?.warnings ?? []),
    ...summarized(warningsAbout(frozen.map(frozenWarning), reliesOnHub), 'objects are invalid or frozen'),
  ];
  const resources = distinctResources([...(members?.values() ?? [])].flatMap((member) => member.resources ?? []));
  const { grantsOn } = fleet;
  return {
    state,
    now,
    at,
    declarations,
    places,
    unknown,
    grantsOn,
    rolesOn: (place) => rolesAmong(grantsOn(place), undeclaredRoles(place)),
    on,
    spread,
    frozen,
    members: [...(members?.keys() ?? [])],
    gaps,
    resources,
    warnings,
  };
}
