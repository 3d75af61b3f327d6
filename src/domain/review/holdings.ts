import * as z from 'zod';
import { CENTRAL_ROLES } from '../gardener/project-rbac.js';
import type { Grant } from '../grants/grant.js';
import { isEveryHolder } from '../grants/grant.js';
import { hasSubjectsLeft, memberRbac } from '../grants/member-rbac.js';
import { scopeOf } from '../greenhouse/binding.js';
import { clusterRoleFor } from '../greenhouse/cluster-role.js';
import type { TeamRole } from '../greenhouse/team-role.js';
import { DEFAULT_KINDS, defaultNames, isDefaultKind } from '../hub/defaults.js';
import { declaredOnHub } from '../hub/goal.js';
import { isPattern } from '../kubernetes/names.js';
import { isBeingDeleted, type KubeObject, qualifiedName, splitQualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { describeTerms } from '../kubernetes/selector-terms.js';
import { listOf, type State } from '../kubernetes/state.js';
import { effectiveRules } from '../rbac/aggregation.js';
import { BUILT_IN_ROLES } from '../rbac/built-in.js';
import { describeObject, type Managed, markedOwner, TEAM_ROLE_ANNOTATION } from '../rbac/managed.js';
import type { Place } from '../rbac/places.js';
import { aggregationRuleSchema, type PolicyRule, policyRuleSchema } from '../rbac/policy-rule.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { acceptancesOf } from '../risks/acceptance.js';
import { getOrInsert, MultiMap, memoized, Numbering } from '../values/collections.js';
import { ignoreFaults, readerOf } from '../values/shape.js';
import { compareText } from '../values/text.js';
import {
  type Circumstances,
  coversAll,
  type Declaration,
  declarationsIn,
  isBinding,
  type UnknownClusters,
} from './declarations.js';
import { HUB, type Origin, type SourceRef, sourceRefOf } from './entry.js';
import type { MemberReading } from './members.js';
import { type ReferencedRole, referencedRole } from './referenced-roles.js';

/** A binding or a policy that is in force on a cluster. */
export interface Granted {
  grant: Grant & { state: 'active' };
  circumstances: Circumstances;
}

/** An RBAC object, and the grant that it was made for. */
export interface Placed {
  object: Managed;
  circumstances: Circumstances;
  /** For a RoleBinding whose namespace is a pattern. */
  namespaceSelector?: string | undefined;
}

/** What Rolegate puts on one cluster. */
export interface ClusterRbac {
  objects: Map<string, Placed>;
  /** ClusterRoles that are there anyway, which ours may be bound to or aggregate. */
  otherRoles: readonly Managed[];
}

/** What the hub declares for the whole fleet. A cluster's RBAC is worked out on demand, so one at a time is in memory. */
interface FleetRbac {
  /** Each `organization/cluster`, and the hub. */
  places: string[];
  /** The active grants. A frozen one is not among them, since what it keeps depends on what it had. */
  grantsOn(place: string): Granted[];
  /** The Clusters on which each binding is frozen. */
  frozenOn: MultiMap<Declaration, KubeObject>;
  /** With `keeps`, a member has only those bindings, but still every role. */
  get(place: string, keeps?: (granted: Granted) => boolean): ClusterRbac;
}

export function fleetRbac(
  state: State,
  now: number,
  {
    declarations = declarationsIn(state, now),
    unknown = new Map<string, UnknownClusters>(),
    includes = (_: string): boolean => true,
  } = {},
): FleetRbac {
  const clusters = [...listOf(state, TYPES.Cluster)].filter(({ metadata }) => includes(qualifiedName(metadata)));
  const byCluster = new Map<KubeObject, Granted[]>(clusters.map((cluster) => [cluster, []]));
  const frozenOn: FleetRbac['frozenOn'] = new MultiMap();
  const anywhere = declarations.flatMap((declaration) => {
    const { circumstances, selected, grantOn } = declaration;
    const everywhere = grantOn();
    const usual = everywhere.state === 'active' ? { grant: everywhere, circumstances } : undefined;
    for (const cluster of selected) {
      const granted = byCluster.get(cluster);
      const grant = granted && grantOn(cluster);
      if (grant?.state === 'active') granted?.push(grant === usual?.grant ? usual : { grant, circumstances });
      if (grant?.state === 'frozen') frozenOn.add(declaration, cluster);
    }
    return usual ?? [];
  });
  const byPlace = new Map([...byCluster].map(([{ metadata }, granted]) => [qualifiedName(metadata), granted]));
  for (const [place, matching] of unknown) {
    const granted = anywhere.filter(({ grant }) => coversAll(grant, matching));
    byPlace.set(place, granted);
  }
  const grantsOn = (place: string): Granted[] => byPlace.get(place) ?? [];
  return {
    places: [...byPlace.keys(), HUB],
    grantsOn,
    frozenOn,
    get(place, keeps = () => true) {
      if (place === HUB) return hubRbac(state);
      const roles = new Set<string>();
      const placed = grantsOn(place).flatMap((granted) => {
        if (!isBinding(granted)) return [];
        const bringsRole = !roles.has(granted.grant.binding.role);
        roles.add(granted.grant.binding.role);
        if (keeps(granted)) return placedBy(granted, place);
        return bringsRole ? placedBy(granted, place).filter(({ object }) => object.kind === 'ClusterRole') : [];
      });
      return { objects: byObject(placed), otherRoles: BUILT_IN_ROLES };
    },
  };
}

function byObject(placed: Placed[]): Map<string, Placed> {
  return new Map(placed.map((entry) => [describeObject(entry.object), entry]));
}

/** What one grant puts on one cluster. */
export function placedBy({ grant, circumstances }: Granted, place: string): Placed[] {
  const rbac = memberRbac(grant, splitQualifiedName(place)[1]);
  if (!rbac || isEveryHolder(grant, ['revoke'])) return [];
  const bindings = rbac.bindings.filter((wanted) => hasSubjectsLeft(wanted, grant));
  const selector = describeTerms(scopeOf(grant.binding).selector) || undefined;
  const role = rbac.clusterRole ? [rbac.clusterRole] : [];
  return [...role, ...rbac.namespaces, ...bindings.map(({ object }) => object)].map((object) => ({
    object,
    circumstances,
    namespaceSelector: isPattern(object.metadata.namespace ?? '') ? selector : undefined,
  }));
}

const readRole = readerOf(
  z.object({ rules: z.array(policyRuleSchema).optional(), aggregationRule: aggregationRuleSchema.optional() }),
);

export function hubRbac(state: State): ClusterRbac {
  const declared = declaredOnHub(state).flatMap(({ stored, rbac: { namespace, wanted } }): Placed[] => {
    if (isBeingDeleted(stored)) return [];
    const circumstances = { source: sourceRefOf(stored), accepted: acceptancesOf(stored.metadata) };
    const toCreate = namespace && !state.of(TYPES.Namespace)?.get('', namespace.metadata.name) ? [namespace] : [];
    const rbac = wanted.flatMap(({ object, shrinkOnly }) => (shrinkOnly || isDefaultKind(object.kind) ? [] : object));
    return [...toCreate, ...rbac].map((object) => ({ object, circumstances }));
  });
  // An Organization's default TeamRoles and Team come from the state, since what becomes of them depends on who made them.
  const defaults = DEFAULT_KINDS.flatMap((kind) =>
    [...listOf(state, TYPES[kind])].flatMap(({ metadata: { namespace = '', name }, spec, owner }): Placed[] => {
      if (!defaultNames(kind, namespace).includes(name) || owner === undefined) return [];
      const source: SourceRef = { kind: 'Organization', name: namespace };
      return [{ object: { kind, metadata: { namespace, name }, spec }, circumstances: { source } }];
    }),
  );
  const foreignRoles = [...listOf(state, TYPES.ClusterRole)]
    .filter(({ metadata }) => markedOwner(metadata) === undefined)
    .map((role): Managed => ({ ...readRole(role, ignoreFaults), kind: 'ClusterRole', metadata: role.metadata }));
  return { objects: byObject([...declared, ...defaults]), otherRoles: [...CENTRAL_ROLES, ...foreignRoles] };
}

/** One binding on one cluster, with the rules that it gives once aggregation is done. */
export interface Holding extends Place, Circumstances {
  subjects: Subject[];
  role: Managed | undefined;
  roleKind: string;
  roleName: string;
  rules: PolicyRule[];
  origin: Origin;
  /** The name of the RoleBinding or the ClusterRoleBinding on the cluster. */
  bindingName?: string;
  /** When that was made, if it was seen on the member. */
  createdAt?: number | undefined;
  /** When that was made or last had its subjects changed, if it was seen on the member. */
  subjectsSetAt?: number | undefined;
  /** It was seen on the member, and is not only what the hub declares. */
  isLive?: boolean;
  /** What it names and the member does not have. */
  dangling?: string[];
  /** For a pattern on a member that was read: whether the member itself shows what holds in this namespace. */
  isSettledIn?: (namespace: string) => boolean;
}

/** Lists of holdings, each with the clusters that have it. A list has all the namespaces of the grants in it. */
export type Spread = Map<Holding[], string[]>;

function clusterRolesOn({ objects, otherRoles }: ClusterRbac): Map<string, Managed> {
  const ours = [...objects.values()].flatMap(({ object }) => (object.kind === 'ClusterRole' ? [object] : []));
  return new Map([...otherRoles, ...ours].map((role) => [role.metadata.name, role]));
}

export function holdingsOn(rbac: ClusterRbac): Holding[] {
  const clusterRoles = clusterRolesOn(rbac);
  const all = [...clusterRoles.values()];
  const rulesOf = memoized((role: Managed) => effectiveRules(role, all));
  return [...rbac.objects.values()].flatMap((placed): Holding | [] => {
    const { roleRef, metadata } = placed.object;
    if (!roleRef) return [];
    const { name, kind } = roleRef;
    const role =
      kind === 'Role' ? rbac.objects.get(`Role ${metadata.namespace}/${name}`)?.object : clusterRoles.get(name);
    const holding = holdingOf(placed, role, role ? rulesOf(role) : []);
    return !role && metadata.annotations?.[TEAM_ROLE_ANNOTATION] ? { ...holding, isRoleUnknown: true } : holding;
  });
}

function holdingOf(
  { object, circumstances, namespaceSelector }: Placed,
  role: Managed | undefined,
  rules: PolicyRule[],
): Holding {
  const { roleRef, subjects = [], metadata } = object;
  const [{ namespace }, roleKind, roleName] = [metadata, roleRef?.kind ?? '', roleRef?.name ?? ''];
  return {
    subjects,
    namespace,
    namespaceSelector,
    role,
    roleKind,
    roleName,
    rules,
    origin: 'managed',
    bindingName: metadata.name,
    ...circumstances,
  };
}

/** The ClusterRoles of a cluster that has these grants, and `otherRoles` besides. Ours replace others of their name. */
export function rolesAmong(grants: Granted[], otherRoles: readonly Managed[]): Managed[] {
  const teamRoles = new Set<TeamRole>();
  for (const granted of grants)
    if (!teamRoles.has(granted.grant.role) && isBinding(granted)) teamRoles.add(granted.grant.role);
  const ours = [...teamRoles].filter(({ spec }) => spec?.clusterRoleRef === undefined).map(clusterRoleFor);
  const byName = new Map([...otherRoles, ...ours].map((role) => [role.metadata.name, role]));
  // In one order, the same roles aggregate to the same list of rules.
  return [...byName.values()].sort((left, right) => compareText(left.metadata.name, right.metadata.name));
}

/**
 * Makes a function that gives the holdings of each grant on one cluster. A grant gets the very same list on all the
 * clusters where its role has the same rules, so that it is judged once for all of them.
 */
export function grantHoldings(): (
  grants: Granted[],
  otherRoles: readonly Managed[],
  member: MemberReading | undefined,
) => (one: Granted) => Holding[] {
  const roleNumbers = new Numbering();
  const byRoles = new Map<string, (role: Managed) => PolicyRule[]>();
  const ruleLists = new Map<string, PolicyRule[]>();
  const holdingsWith = (granted: Granted, rules: PolicyRule[]): Holding[] =>
    placedBy(granted, '').flatMap((placed) =>
      placed.object.roleRef ? holdingOf(placed, clusterRoleFor(granted.grant.role), rules) : [],
    );
  const plain = memoized((granted: Granted) => holdingsWith(granted, granted.grant.role.spec?.rules ?? []));
  const aggregated = memoized((granted: Granted) => memoized((rules: PolicyRule[]) => holdingsWith(granted, rules)));
  const aggregatorOf = (roles: Managed[]): ((role: Managed) => PolicyRule[]) =>
    getOrInsert(byRoles, String(roles.map((role) => roleNumbers.of(role))), () =>
      memoized((role: Managed) => {
        const rules = effectiveRules(role, roles);
        return getOrInsert(ruleLists, JSON.stringify(rules), () => rules);
      }),
    );
  const referring = memoized((granted: Granted) =>
    memoized((found: ReferencedRole) => holdingsWith(granted, found.rules).map((one) => ({ ...one, ...found }))),
  );
  const references = new Map<string, ReferencedRole>();
  return (grants, otherRoles, member) => {
    let roles: Managed[] | undefined;
    let aggregate: ((role: Managed) => PolicyRule[]) | undefined;
    const byName = new Map<string, ReferencedRole>();
    const lookUp = (name: string): ReferencedRole => {
      const found = referencedRole(name, roles ?? [], member);
      return getOrInsert(references, JSON.stringify(found), () => found);
    };
    return (granted) => {
      const { role } = granted.grant;
      const { aggregationRule, clusterRoleRef } = role.spec ?? {};
      if (!aggregationRule && clusterRoleRef === undefined) return plain(granted);
      roles ??= rolesAmong(grants, otherRoles);
      if (clusterRoleRef !== undefined) return referring(granted)(getOrInsert(byName, clusterRoleRef, lookUp));
      aggregate ??= aggregatorOf(roles);
      return aggregated(granted)(aggregate(clusterRoleFor(role)));
    };
  };
}

/** The holdings of each subject, by `subjectKey`. */
export function holdingsBySubject(holdings: Holding[]): MultiMap<string, Holding> {
  const bySubject = new MultiMap<string, Holding>();
  for (const holding of holdings) for (const subject of holding.subjects) bySubject.add(subjectKey(subject), holding);
  return bySubject;
}

export type TeamFinder = (place: string, subject: Subject) => string[];

/** Names the Teams behind a group, which is what people know it by. */
export function teamFinder(...states: State[]): TeamFinder {
  const teams = new MultiMap<string, string>();
  for (const team of states.flatMap((state) => [...listOf(state, TYPES.Team)])) {
    teams.add(`${team.metadata.namespace} Group ${team.spec?.mappedIdPGroup}`, team.metadata.name);
  }
  return (place, subject) => [...teams.get(`${place.split('/')[0]} ${subjectKey(subject)}`)].sort();
}

/** The clusters of several sorted lists, in one. A single list is shared and not copied. */
export function joinClusters(lists: string[][]): string[] {
  const [first = []] = lists;
  return lists.every((list) => list === first) ? first : [...new Set(lists.flat())].sort(compareText);
}
