import { DELETING } from '../grants/grant.js';
import { scopeOf } from '../greenhouse/binding.js';
import { sourceName } from '../greenhouse/cluster-role.js';
import { declaredOnHub } from '../hub/goal.js';
import type { Reserved } from '../kubernetes/names.js';
import { qualifiedName, splitQualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { describeTerms } from '../kubernetes/selector-terms.js';
import { listOf, type State } from '../kubernetes/state.js';
import { labelOf, storedPolicyBindings } from '../openchoreo/policy-binding.js';
import { readAuthzRole } from '../openchoreo/role-rules.js';
import { pathOf } from '../openchoreo/schema.js';
import { hasWildcard } from '../rbac/evaluation.js';
import { describeObject } from '../rbac/managed.js';
import { describePlaces, type Place } from '../rbac/places.js';
import { subjectKey } from '../rbac/subject.js';
import { requestBehind } from '../requests/bindings.js';
import { inspectPolicy } from '../requests/policy.js';
import { specOf, statusOf } from '../requests/request.js';
import { isImplied, reachOf, risksOf, widenedBy } from '../risks/judge.js';
import { getOrInsert, MultiMap, memoized, Numbering } from '../values/collections.js';
import { describeFault } from '../values/fault.js';
import { ignoreFaults } from '../values/shape.js';
import { compareText } from '../values/text.js';
import { type Declaration, isBinding } from './declarations.js';
import {
  type AccessReview,
  describeSource,
  type EntryRisk,
  expiryText,
  HUB,
  type Mark,
  type ReviewEntry,
  tenureOf,
} from './entry.js';
import { type Holding, joinClusters, type Spread, type TeamFinder, teamFinder } from './holdings.js';
import { compareGravity, type Gravity, worstOf } from './risk-findings.js';
import type { Survey } from './survey.js';

function marksOf(flags: Partial<Record<Mark, boolean | undefined>>): Mark[] {
  return (Object.keys(flags) as Mark[]).filter((mark) => flags[mark]);
}

/** The risks of a holding in these places. To accept `admin` is to accept what follows from it. */
function entryRisks(holding: Holding, places: Place[], reserved: Reserved): EntryRisk[] {
  const namespaces = places.map(({ namespace }) => namespace);
  const [hits, { accepted }] = [risksOf(holding, reachOf(namespaces, reserved)), holding];
  return hits.map(({ id, severity, evidence }) => {
    const implied = isImplied({ id }, hits) || undefined;
    return { id, severity, evidence, accepted: accepted?.[id] ?? (implied && accepted?.admin), isImplied: implied };
  });
}

/** One entry for all the namespaces of a grant, and for all the clusters on which it is the same. */
export function groupedEntries(spread: Spread, ...states: State[]): ReviewEntry[] {
  const [teamsOf, reserved] = [teamFinder(...states), states[0]?.reserved ?? []];
  const ruleLists = new Numbering();
  const entries = new Map<string, { entry: ReviewEntry; clusterLists: string[][] }>();
  for (const [holdings, clusters] of spread) {
    const grants = new Map<string, { holding: Holding; places: Place[] }>();
    for (const holding of holdings) {
      const { source, roleName, subjects, rules, role, origin, pending, isLive, isRoleUnknown, accepted, dangling } =
        holding;
      const what = [roleName, subjects.map(subjectKey).sort(), ruleLists.of(rules), widenedBy(role)];
      const key = JSON.stringify([
        describeSource(source),
        what,
        origin,
        pending,
        isLive,
        isRoleUnknown,
        accepted,
        dangling,
      ]);
      const grant = getOrInsert(grants, key, () => ({ holding, places: [] }));
      grant.places.push({ namespace: holding.namespace, namespaceSelector: holding.namespaceSelector });
    }
    // Clusters that have the same list are of one organization.
    const [cluster = ''] = clusters;
    for (const [grantKey, { holding, places }] of grants) {
      const key = [splitQualifiedName(cluster)[0], grantKey, describePlaces(places)].join('\n');
      getOrInsert(entries, key, () => ({
        entry: entryOf(holding, places, cluster, teamsOf, reserved),
        clusterLists: [],
      })).clusterLists.push(clusters);
    }
  }
  return [...entries.values()].map(({ entry, clusterLists }) => ({ ...entry, clusters: joinClusters(clusterLists) }));
}

function entryOf(
  holding: Holding,
  places: Place[],
  cluster: string,
  teamsOf: TeamFinder,
  reserved: Reserved,
): ReviewEntry {
  const { source, roleName, subjects, rules, origin, pending, terms, isRequested, isLive, isRoleUnknown, dangling } =
    holding;
  const [organization] = splitQualifiedName(cluster);
  const expiresAt = expiryText(holding.expiresAt);
  const isTeamRole = origin === 'managed' && cluster !== HUB;
  return {
    source: describeSource(source),
    sourceKind: source.kind,
    role: (isTeamRole && sourceName(roleName, organization)) || roleName,
    organization,
    holders: subjects.map((subject) => ({ subject, key: subjectKey(subject), teams: teamsOf(cluster, subject) })),
    clusters: [],
    places,
    where: describePlaces(places),
    rules,
    isRoleUnknown: isRoleUnknown || undefined,
    origin,
    isLive,
    expiresAt,
    terms,
    isRequested,
    pending,
    dangling,
    risks: entryRisks(holding, places, reserved),
    marks: marksOf({
      pending: pending !== undefined,
      unmanaged: origin !== 'managed',
      eligible: terms !== undefined,
      wildcard: rules.some(hasWildcard),
      expiring: expiresAt !== undefined && pending === undefined,
      dangling: dangling !== undefined,
    }),
    notes: [...(dangling ?? [])],
  };
}

/** Takes the place of a cluster's name in OpenChoreo's entries. */
export const OPENCHOREO_PLACE = 'OpenChoreo';

/** One entry for each role mapping. Its holder is a claim, such as `groups=dev`. */
function openChoreoEntries(state: State, now: number): ReviewEntry[] {
  const roles = new Map<string, string[]>();
  for (const role of [...listOf(state, TYPES.ClusterAuthzRole), ...listOf(state, TYPES.AuthzRole)]) {
    const { actions = [] } = readAuthzRole(role, ignoreFaults).spec ?? {};
    roles.set(labelOf(role.kind ?? '', role.metadata.namespace, role.metadata.name), actions);
  }
  return storedPolicyBindings(state).flatMap(({ label, claim, value, deny, expiresAt, voidBecause, mappings }) =>
    mappings.map(({ roles: [role = ''], scope, conditions }): ReviewEntry => {
      const actions = roles.get(role);
      const cause = voidBecause ?? (expiresAt <= now ? 'it has expired' : undefined);
      const isInactive = cause !== undefined || !actions;
      const subject = { kind: 'Claim', name: `${claim}=${value}` };
      return {
        source: label,
        role: deny ? `DENY ${role}` : role,
        organization: '',
        holders: [{ subject, key: subjectKey(subject), teams: [] }],
        clusters: isInactive ? [] : [OPENCHOREO_PLACE],
        places: [],
        where: pathOf(scope) + (conditions.length > 0 ? ', on conditions' : ''),
        rules: [],
        actions: actions ?? [],
        origin: 'managed',
        expiresAt: expiryText(expiresAt),
        risks: [],
        marks: marksOf({
          wildcard: actions?.some((action) => action.includes('*')),
          expiring: !isInactive && Number.isFinite(expiresAt),
          dangling: !actions,
          inactive: isInactive,
        }),
        notes: [
          ...(actions ? [] : [`${role} does not exist`]),
          ...(cause ? [`No effect: ${cause}`] : []),
          ...conditions.map((condition) => `${[...condition.actions].join(', ')} only when ${condition.expression}`),
        ],
      };
    }),
  );
}

const NOTHING = { clusters: [], places: [], rules: [], risks: [], origin: 'managed' } satisfies Partial<ReviewEntry>;

/** All the access of a survey, and the sources that grant none. `accept` may mark risks as accepted. */
export function accessReview(survey: Survey, accept = (all: ReviewEntry[]): ReviewEntry[] => all): AccessReview {
  const { state, now, at, declarations, resources } = survey;
  const entries = groupedEntries(survey.spread(), state);
  const bySource = new MultiMap<string, ReviewEntry>();
  for (const entry of entries) bySource.add(entry.source, entry);

  const teamsOf = teamFinder(state);
  for (const declaration of declarations) {
    const { cause } = declaration.grantOn();
    const granting = [...bySource.get(describeSource(declaration.circumstances.source))];
    const [notes, dangling] = [notesOn(declaration, state), danglingReferences(declaration, state)];
    const isSaid = !cause || ['TeamNotFound', 'TeamRoleNotFound', DELETING].includes(cause.reason);
    const idle = granting.length === 0 ? [idleEntry(declaration, teamsOf)] : [];
    for (const entry of [...granting, ...idle]) {
      entry.notes.push(...notes, ...dangling, ...(isSaid || entry.pending ? [] : [cause.message]));
      if (dangling.length === 0) continue;
      if (!entry.dangling) entry.marks.push('dangling');
      entry.dangling = [...(entry.dangling ?? []), ...dangling];
    }
    entries.push(...idle);
  }

  const gravityOf = memoized(
    (entry: ReviewEntry): Gravity => ({
      risk: worstOf(entry.risks),
      tenure: tenureOf(entry),
      clusters: entry.clusters.length,
    }),
  );
  const byName = (left: { name: string }, right: { name: string }): number => compareText(left.name, right.name);
  const rank = ({ source, sourceKind, clusters }: ReviewEntry): string =>
    `${Number(clusters.length === 0)}${Number(sourceKind !== 'TeamRoleBinding')}${source}`;
  const known = [...listOf(state, TYPES.Cluster)].map(({ metadata }) => ({
    name: qualifiedName(metadata),
    labels: Object.entries(metadata.labels ?? {}),
  }));
  const names = new Set(known.map(({ name }) => name));
  const others = survey.members.filter((name) => !names.has(name));
  return {
    generatedAt: new Date(now).toISOString(),
    judgedAt: at === now ? undefined : new Date(at).toISOString(),
    clusters: [...known, ...others.map((name) => ({ name, labels: [] }))].sort(byName),
    teams: [...listOf(state, TYPES.Team)].map(({ metadata }) => qualifiedName(metadata)).sort(compareText),
    groups: [...listOf(state, TYPES.Team)].flatMap(({ metadata, spec }): AccessReview['groups'] =>
      spec?.mappedIdPGroup ? [[qualifiedName(metadata), spec.mappedIdPGroup]] : [],
    ),
    reserved: state.reserved,
    resources,
    entries: [...accept(entries), ...projectObstacles(state), ...openChoreoEntries(state, at)].sort(
      (left, right) => compareGravity(gravityOf(left), gravityOf(right)) || compareText(rank(left), rank(right)),
    ),
  };
}

function danglingReferences({ selected, grantOn }: Declaration, state: State): string[] {
  const { organization, binding, missingTeams } = grantOn();
  const dangling = missingTeams.map((team) => `Team ${team} does not exist`);
  if (!state.of(TYPES.TeamRole)?.get(organization, binding.role))
    dangling.push(`TeamRole ${binding.role} does not exist`);
  if (selected.length === 0)
    dangling.push(
      binding.clusterName ? `Cluster ${binding.clusterName} does not exist` : 'No Cluster matches the selector',
    );
  return dangling;
}

function idleEntry({ circumstances: { source }, grantOn }: Declaration, teamsOf: TeamFinder): ReviewEntry {
  const { organization, binding, subjects } = grantOn();
  const namespaceSelector = describeTerms(scopeOf(binding).selector) || undefined;
  const namespaces = binding.namespaces.length > 0 ? binding.namespaces : [undefined];
  return {
    ...NOTHING,
    source: describeSource(source),
    sourceKind: source.kind,
    role: binding.role,
    organization,
    holders: subjects.map((subject) => ({ subject, key: subjectKey(subject), teams: teamsOf(organization, subject) })),
    where: describePlaces(namespaces.map((namespace) => ({ namespace, namespaceSelector }))),
    marks: marksOf({ eligible: source.kind === 'AccessPolicy', inactive: true }),
    notes: [],
  };
}

/** Why a policy is invalid, or who asked for and approved the binding of a request. */
function notesOn(declaration: Declaration, state: State): string[] {
  const { organization, name } = declaration.grantOn();
  if (!isBinding(declaration)) {
    const stored = state.of(TYPES.AccessPolicy)?.get(organization, name);
    const fault = stored && inspectPolicy(stored).fault;
    return fault ? [`The policy is invalid and covers nothing: ${describeFault(fault)}`] : [];
  }
  const request = requestBehind({ organization, name }, state);
  if (!request) return [];
  const { requester, policy, reason } = specOf(request);
  const approvers = (statusOf(request).approvals ?? []).map(({ name }) => name).join(', ');
  const asked = `Asked for by ${requester?.name} under AccessPolicy ${policy}: ${reason}`;
  return approvers ? [asked, `Approved by ${approvers}`] : [asked];
}

/** The Projects that grant nothing, each with the reason. */
function projectObstacles(state: State): ReviewEntry[] {
  return declaredOnHub(state).flatMap(({ stored, rbac: { obstacle } }): ReviewEntry | [] => {
    if (stored.kind !== 'Project' || !obstacle) return [];
    const [source, notes] = [describeObject(stored), [obstacle.message]];
    return { ...NOTHING, source, role: '', organization: '', holders: [], where: HUB, marks: ['inactive'], notes };
  });
}
