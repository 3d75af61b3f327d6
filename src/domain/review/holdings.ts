import * as z from 'zod';
import { expiryOf } from '../admission/our-keys.js';
import { CENTRAL_ROLES, projectRbac, storedProjectClaim } from '../gardener/project-rbac.js';
import type { Grant } from '../grants/grant.js';
import { grantsOf } from '../grants/grant.js';
import { memberRbac } from '../grants/member-rbac.js';
import { scopeOf } from '../greenhouse/binding.js';
import { selectedClusters } from '../greenhouse/binding-rules.js';
import { organizationClaim, organizationRbac } from '../greenhouse/organization.js';
import { teamRbac } from '../greenhouse/team.js';
import { DEFAULT_KINDS, defaultNames, isDefaultKind } from '../hub/defaults.js';
import { isPattern } from '../kubernetes/namespace-pattern.js';
import { isBeingDeleted, type KubeObject, qualifiedName, splitQualifiedName } from '../kubernetes/object.js';
import type { Stored } from '../kubernetes/resource-types.js';
import { type ResourceType, TYPES } from '../kubernetes/resource-types.js';
import { describeTerms } from '../kubernetes/selectors.js';
import { listOf, type State } from '../kubernetes/state.js';
import { effectiveRules } from '../rbac/aggregation.js';
import { BUILT_IN_ROLES } from '../rbac/built-in.js';
import { describeObject, type HubRbac, type Managed, markedOwner } from '../rbac/managed.js';
import { claimedNamespace } from '../rbac/namespace-claim.js';
import { aggregationRuleSchema, type PolicyRule, policyRuleSchema } from '../rbac/policy-rule.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { requestBehind } from '../requests/bindings.js';
import { specOf } from '../requests/request.js';
import { type Acceptances, acceptancesOf } from '../risks/acceptance.js';
import { MultiMap } from '../values/collections.js';
import { ignoreFaults, readerOf } from '../values/shape.js';
import type { Origin } from './entry.js';
import type { Place } from './places.js';

/** No Cluster can have this name, since theirs are qualified by the organization. */
export const HUB = 'hub';

/** What is known of a grant besides its RBAC. */
export interface Circumstances {
  /** What it was made for: `TeamRoleBinding acme/blue-pod-read`. */
  source: string;
  expiresAt?: number | undefined;
  /** For a RoleBinding whose namespace is a pattern. */
  namespaceSelector?: string | undefined;
  accepted?: Acceptances | undefined;
  /** The access has been withdrawn and is still there, or may be. This says why. */
  pending?: string | undefined;
  /** The rules of its role could not be read, so it may allow anything. */
  isRoleUnknown?: boolean | undefined;
}

export interface Placed extends Circumstances {
  object: Managed;
}

/** What Rolegate puts on one cluster. */
export interface ClusterRbac {
  objects: Map<string, Placed>;
  /** ClusterRoles that are there anyway, which ours may be bound to or aggregate. */
  otherRoles: readonly Managed[];
}

/** The desired state of the whole fleet. A cluster's is worked out when it is asked for, so one at a time is in memory. */
export interface FleetRbac {
  /** Each `organization/cluster`, and the hub. */
  places: string[];
  /** The bindings that grant something on a member. */
  grantsOn(place: string): Grant[];
  /** With `keeps`, a member has only those bindings, but still every role. */
  get(place: string, keeps?: (grant: Grant) => boolean): ClusterRbac;
}

export function fleetRbac(state: State, now: number): FleetRbac {
  const byCluster = new Map<KubeObject, Grant[]>([...listOf(state, TYPES.Cluster)].map((cluster) => [cluster, []]));
  for (const stored of listOf(state, TYPES.TeamRoleBinding)) {
    const grants = grantsOf(stored, state, now);
    for (const cluster of selectedClusters(stored, state)) {
      const grant = grants(cluster);
      // A frozen grant is left out: what it keeps depends on what it had.
      if (grant.state === 'active') byCluster.get(cluster)?.push(grant);
    }
  }
  const onMember = (cluster: KubeObject, keeps: (grant: Grant) => boolean): Placed[] => {
    const roles = new Set<string>();
    return (byCluster.get(cluster) ?? []).flatMap((grant) => {
      const bringsRole = !roles.has(grant.binding.role);
      roles.add(grant.binding.role);
      if (keeps(grant)) return placedBy(grant, cluster, state);
      return bringsRole ? placedBy(grant, cluster, state).filter(({ object }) => object.kind === 'ClusterRole') : [];
    });
  };
  return {
    places: [...[...byCluster.keys()].map(({ metadata }) => qualifiedName(metadata)), HUB],
    grantsOn(place) {
      const cluster = clusterAt(place, state);
      return (cluster && byCluster.get(cluster)) ?? [];
    },
    get(place, keeps = () => true) {
      if (place === HUB) return hubRbac(state);
      const cluster = clusterAt(place, state);
      return { objects: byObject(cluster ? onMember(cluster, keeps) : []), otherRoles: BUILT_IN_ROLES };
    },
  };
}

export function clusterAt(place: string, state: State): KubeObject | undefined {
  return state.of(TYPES.Cluster)?.get(...splitQualifiedName(place));
}

export function byObject(placed: Placed[]): Map<string, Placed> {
  return new Map(placed.map((entry) => [describeObject(entry.object), entry]));
}

/** What one grant puts on one cluster. */
export function placedBy(grant: Grant, cluster: KubeObject, state: State): Placed[] {
  const rbac = memberRbac(grant, cluster.metadata.name);
  if (!rbac) return [];
  const { organization, binding } = grant;
  const circumstances = circumstancesOf(grant, state);
  const selector = describeTerms(scopeOf(binding).selector) || undefined;
  return [
    { object: rbac.clusterRole, source: `TeamRole ${organization}/${binding.role}` },
    ...rbac.namespaces.map((object) => ({ object, source: circumstances.source })),
    ...rbac.bindings.map(({ object }) => ({
      ...circumstances,
      object,
      namespaceSelector: isPattern(object.metadata.namespace ?? '') ? selector : undefined,
    })),
  ];
}

const knownCircumstances = new WeakMap<Grant, Circumstances>();

/** The binding of a request accepts what the request's policy accepts. */
export function circumstancesOf(grant: Grant, state: State): Circumstances {
  const known = knownCircumstances.get(grant);
  if (known) return known;
  const { organization, name, binding } = grant;
  const request = requestBehind(grant, state);
  const policy = request && state.of(TYPES.AccessPolicy)?.get(organization, specOf(request).policy ?? '');
  const circumstances = {
    source: `TeamRoleBinding ${organization}/${name}`,
    expiresAt: expiryOf(binding.metadata),
    accepted: acceptancesOf(request ? policy?.metadata : binding.metadata),
  };
  knownCircumstances.set(grant, circumstances);
  return circumstances;
}

function hubRbac(state: State): ClusterRbac {
  const placed: Placed[] = [];
  const namespace = (name: string): KubeObject | undefined => state.of(TYPES.Namespace)?.get('', name);
  const onHub = <Kind extends string>(type: ResourceType<Kind>, rbacOf: (source: Stored<Kind>) => HubRbac): void => {
    for (const stored of listOf(state, type)) {
      if (isBeingDeleted(stored)) continue;
      const source = `${type.kind} ${qualifiedName(stored.metadata)}`;
      const [rbac, accepted] = [rbacOf(stored), acceptancesOf(stored.metadata)];
      if (rbac.namespace && !namespace(rbac.namespace.metadata.name)) placed.push({ object: rbac.namespace, source });
      for (const { object, shrinkOnly } of rbac.wanted)
        if (!shrinkOnly && !isDefaultKind(object.kind)) placed.push({ object, source, accepted });
    }
  };
  onHub(TYPES.Organization, (stored) => organizationRbac(stored, claimedNamespace(organizationClaim(stored), state)));
  onHub(TYPES.Team, (stored) => teamRbac(stored));
  onHub(TYPES.Project, (stored) => projectRbac(stored, claimedNamespace(storedProjectClaim(stored), state)));
  // These are taken from the state, since whether they come, change or stay depends on who made them.
  for (const kind of DEFAULT_KINDS) {
    for (const {
      metadata: { namespace = '', name },
      spec,
      owner,
    } of listOf(state, TYPES[kind])) {
      if (!defaultNames(kind, namespace).includes(name) || owner === undefined) continue;
      placed.push({ object: { kind, metadata: { namespace, name }, spec }, source: `Organization ${namespace}` });
    }
  }
  return { objects: byObject(placed), otherRoles: hubRoles(state) };
}

const readRole = readerOf(
  z.object({ rules: z.array(policyRuleSchema).optional(), aggregationRule: aggregationRuleSchema.optional() }),
);

function hubRoles(state: State): Managed[] {
  const known = [...listOf(state, TYPES.ClusterRole)].filter(({ metadata }) => markedOwner(metadata) === undefined);
  return [
    ...CENTRAL_ROLES,
    ...known.map(
      (role): Managed => ({ ...readRole(role, ignoreFaults), kind: 'ClusterRole', metadata: role.metadata }),
    ),
  ];
}

/** One binding on one cluster, with the rules that it gives once aggregation is done. */
export interface Holding extends Place, Circumstances {
  subjects: Subject[];
  role: Managed | undefined;
  roleName: string;
  rules: PolicyRule[];
  origin: Origin;
  /** It was seen on the member, and is not only what the hub declares. */
  isLive?: boolean;
}

export function clusterRolesOn({ objects, otherRoles }: ClusterRbac): Map<string, Managed> {
  const ours = [...objects.values()].flatMap(({ object }) => (object.kind === 'ClusterRole' ? [object] : []));
  return new Map([...otherRoles, ...ours].map((role) => [role.metadata.name, role]));
}

export function holdingsOn(rbac: ClusterRbac): Holding[] {
  const clusterRoles = clusterRolesOn(rbac);
  const all = [...clusterRoles.values()];
  const rulesOf = new Map<Managed, PolicyRule[]>();
  return [...rbac.objects.values()].flatMap((placed): Holding[] => {
    const { roleRef, subjects = [], metadata } = placed.object;
    if (!roleRef) return [];
    const { namespace } = metadata;
    const role =
      roleRef.kind === 'Role'
        ? rbac.objects.get(`Role ${namespace}/${roleRef.name}`)?.object
        : clusterRoles.get(roleRef.name);
    const rules = role ? (rulesOf.get(role) ?? effectiveRules(role, all)) : [];
    if (role) rulesOf.set(role, rules);
    // Spelt out, because a spread costs more than all the rest where there are 100,000 of these.
    const { source, expiresAt, namespaceSelector, accepted, pending, isRoleUnknown } = placed;
    const roleName = roleRef.name;
    return [
      {
        source,
        expiresAt,
        namespaceSelector,
        accepted,
        pending,
        isRoleUnknown,
        subjects,
        namespace,
        role,
        roleName,
        rules,
        origin: 'managed',
      },
    ];
  });
}

/** By `subjectKey`. */
export function holdingsBySubject<T extends Holding>(holdings: T[]): MultiMap<string, T> {
  const bySubject = new MultiMap<string, T>();
  for (const holding of holdings) for (const subject of holding.subjects) bySubject.add(subjectKey(subject), holding);
  return bySubject;
}

/** Names the Teams behind a group, which is what people know it by. */
export function teamFinder(...states: State[]): (cluster: string, subject: Subject) => string[] {
  const teams = new MultiMap<string, string>();
  for (const team of states.flatMap((state) => [...listOf(state, TYPES.Team)])) {
    teams.add(`${team.metadata.namespace} Group ${team.spec?.mappedIdPGroup}`, team.metadata.name);
  }
  return (cluster, subject) => [...teams.get(`${cluster.split('/')[0]} ${subjectKey(subject)}`)].sort();
}
