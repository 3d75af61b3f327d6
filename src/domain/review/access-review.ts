import { projectRbac, storedProjectClaim } from '../gardener/project-rbac.js';
import type { Grant } from '../grants/grant.js';
import { DELETING, grantOn } from '../grants/grant.js';
import { sourceName } from '../grants/member-rbac.js';
import { scopeOf } from '../greenhouse/binding.js';
import { selectedClusters } from '../greenhouse/binding-rules.js';
import type { Reserved } from '../kubernetes/namespace-pattern.js';
import { type KubeObject, qualifiedName, splitQualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { describeTerms } from '../kubernetes/selectors.js';
import { listOf, type State } from '../kubernetes/state.js';
import { labelOf, storedPolicyBindings } from '../openchoreo/policy-binding.js';
import { readAuthzRole } from '../openchoreo/role-rules.js';
import { pathOf } from '../openchoreo/schema.js';
import { hasWildcard } from '../rbac/evaluation.js';
import { claimedNamespace } from '../rbac/namespace-claim.js';
import { subjectKey } from '../rbac/subject.js';
import { requestBehind } from '../requests/bindings.js';
import { inspectPolicy } from '../requests/policy.js';
import type { StoredRequest } from '../requests/request.js';
import { specOf, statusOf } from '../requests/request.js';
import { isImplied, reachOf, risksOf, widenedBy } from '../risks/judge.js';
import { MultiMap, Numbering } from '../values/collections.js';
import { describeFault } from '../values/fault.js';
import { ignoreFaults } from '../values/shape.js';
import { compareText } from '../values/text.js';
import { type AccessReview, type EntryRisk, expiryText, type Mark, type ReviewEntry, tenureOf } from './entry.js';
import { type Holding, HUB, teamFinder } from './holdings.js';
import { describePlaces, type Place } from './places.js';
import { compareGravity, type Gravity, worstOf } from './risk-findings.js';
import { type Survey, widestBinding } from './survey.js';

/** What is held, or with `terms` may be asked for. */
export type Offered = Holding & { terms?: string };

export function marksOf(flags: Partial<Record<Mark, boolean | undefined>>): Mark[] {
  return (Object.keys(flags) as Mark[]).filter((mark) => flags[mark]);
}

/** The risks of a holding in these places. To accept `admin` is to accept what follows from it. */
function entryRisks({ subjects, rules, role, accepted }: Holding, places: Place[], reserved: Reserved): EntryRisk[] {
  const reach = reachOf(
    places.map(({ namespace }) => namespace),
    reserved,
  );
  const hits = risksOf({ subjects, rules, widens: widenedBy(role) }, reach);
  return hits.map((hit) => {
    const { id, severity, evidence } = hit;
    const implied = isImplied(hit, hits);
    return {
      id,
      severity,
      evidence,
      accepted: accepted?.[id] ?? (implied ? accepted?.admin : undefined),
      isImplied: implied || undefined,
    };
  });
}

/** One entry for all the namespaces of a grant, and for all the clusters on which it is the same. */
export function groupedEntries(
  clusters: string[],
  holdingsOn: (place: string) => Offered[],
  ...states: State[]
): ReviewEntry[] {
  const teamsOf = teamFinder(...states);
  const ruleLists = new Numbering();
  const entries = new Map<string, ReviewEntry>();
  for (const cluster of clusters) {
    const grants = new Map<string, { holding: Offered; places: Place[] }>();
    for (const holding of holdingsOn(cluster)) {
      const { source, roleName, subjects, rules, role, origin, pending, isLive, isRoleUnknown, accepted } = holding;
      const subjectKeys = subjects.map(subjectKey).sort();
      const key = JSON.stringify([
        source,
        roleName,
        subjectKeys,
        ruleLists.of(rules),
        widenedBy(role),
        origin,
        pending,
        isLive,
        isRoleUnknown,
        accepted,
      ]);
      const grant = grants.get(key) ?? { holding, places: [] };
      grants.set(key, grant);
      grant.places.push({ namespace: holding.namespace, namespaceSelector: holding.namespaceSelector });
    }
    for (const [grantKey, { holding, places }] of grants) {
      const key = [splitQualifiedName(cluster)[0], grantKey, describePlaces(places)].join('\n');
      const entry = entries.get(key) ?? entryOf(holding, places, cluster, teamsOf, states[0]?.reserved ?? []);
      entries.set(key, entry);
      entry.clusters.push(cluster);
    }
  }
  return [...entries.values()];
}

function entryOf(
  holding: Offered,
  places: Place[],
  cluster: string,
  teamsOf: ReturnType<typeof teamFinder>,
  reserved: Reserved,
): ReviewEntry {
  const { source, roleName, subjects, rules, origin, pending, terms, isLive, isRoleUnknown } = holding;
  const [organization] = splitQualifiedName(cluster);
  const expiresAt = expiryText(holding.expiresAt);
  const isTeamRole = origin === 'managed' && cluster !== HUB;
  return {
    source,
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
    pending,
    risks: entryRisks(holding, places, reserved),
    marks: marksOf({
      pending: pending !== undefined,
      unmanaged: origin !== 'managed',
      eligible: terms !== undefined,
      wildcard: rules.some(hasWildcard),
      expiring: expiresAt !== undefined && pending === undefined,
    }),
    notes: [],
  };
}

/** Stands where a cluster would. */
export const OPENCHOREO_PLACE = 'OpenChoreo';

/** One entry for each role mapping. Its holder is a claim, such as `groups=dev`. */
export function openChoreoEntries(state: State, now: number): ReviewEntry[] {
  const roles = new Map<string, string[]>();
  for (const type of [TYPES.ClusterAuthzRole, TYPES.AuthzRole]) {
    for (const role of listOf(state, type)) {
      roles.set(
        labelOf(type.kind, role.metadata.namespace, role.metadata.name),
        readAuthzRole(role, ignoreFaults).spec?.actions ?? [],
      );
    }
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

/** A binding or a policy on the hub. */
interface Declared {
  source: string;
  stored: KubeObject;
  grant: Grant;
  notes: string[];
}

const NOTHING = { clusters: [], places: [], rules: [], risks: [], origin: 'managed' } satisfies Partial<ReviewEntry>;

/** All the access of a survey, and the sources that grant none. */
export function accessReview(survey: Survey): AccessReview {
  const { state, at } = survey;
  const entries = groupedEntries(survey.places, (place) => Object.values(survey.on(place)).flat(), state);
  const bySource = new MultiMap<string, ReviewEntry>();
  for (const entry of entries) bySource.add(entry.source, entry);

  const teamsOf = teamFinder(state);
  for (const declared of declarations(state, at)) {
    const { source, grant } = declared;
    const dangling = danglingReferences(declared, state);
    const obstacle =
      grant.cause && !['TeamNotFound', 'TeamRoleNotFound', DELETING].includes(grant.cause.reason)
        ? [grant.cause.message]
        : [];
    const idle = bySource.get(source).size === 0 ? [idleEntry(declared, teamsOf)] : [];
    for (const entry of [...bySource.get(source), ...idle]) {
      entry.notes.push(...declared.notes, ...dangling, ...(entry.pending ? [] : obstacle));
      if (dangling.length > 0) entry.marks.push('dangling');
    }
    entries.push(...idle);
  }

  const gravityOf = (entry: ReviewEntry): Gravity => ({
    risk: worstOf(entry.risks),
    tenure: tenureOf(entry),
    clusters: entry.clusters.length,
  });
  const byName = (left: { name: string }, right: { name: string }): number => compareText(left.name, right.name);
  const rank = ({ source, clusters }: ReviewEntry): string =>
    `${Number(clusters.length === 0)}${Number(!source.startsWith('TeamRoleBinding'))}${source}`;
  return {
    generatedAt: new Date(at).toISOString(),
    clusters: [...listOf(state, TYPES.Cluster)]
      .map(({ metadata }) => ({ name: qualifiedName(metadata), labels: Object.entries(metadata.labels ?? {}) }))
      .sort(byName),
    teams: [...listOf(state, TYPES.Team)].map(({ metadata }) => qualifiedName(metadata)).sort(compareText),
    entries: [...entries, ...projectObstacles(state), ...openChoreoEntries(state, at)].sort(
      (left, right) => compareGravity(gravityOf(left), gravityOf(right)) || compareText(rank(left), rank(right)),
    ),
  };
}

function* declarations(state: State, now: number): Iterable<Declared> {
  for (const stored of listOf(state, TYPES.TeamRoleBinding)) {
    const source = `TeamRoleBinding ${qualifiedName(stored.metadata)}`;
    const grant = grantOn(stored, undefined, state, now);
    yield { source, stored, grant, notes: requestNotes(requestBehind(grant, state)) };
  }
  for (const policy of listOf(state, TYPES.AccessPolicy)) {
    const [stored, { fault }] = [widestBinding(policy), inspectPolicy(policy)];
    const notes = fault ? [`The policy is invalid and covers nothing: ${describeFault(fault)}`] : [];
    yield {
      source: `AccessPolicy ${qualifiedName(policy.metadata)}`,
      stored,
      grant: grantOn(stored, undefined, state, now),
      notes,
    };
  }
}

function danglingReferences({ stored, grant }: Declared, state: State): string[] {
  const { organization, binding, missingTeams } = grant;
  const dangling = missingTeams.map((team) => `Team ${team} does not exist`);
  if (!state.of(TYPES.TeamRole)?.get(organization, binding.role))
    dangling.push(`TeamRole ${binding.role} does not exist`);
  if (selectedClusters(stored, state).length === 0)
    dangling.push(
      binding.clusterName ? `Cluster ${binding.clusterName} does not exist` : 'No Cluster matches the selector',
    );
  return dangling;
}

function idleEntry({ source, grant }: Declared, teamsOf: ReturnType<typeof teamFinder>): ReviewEntry {
  const { organization, binding, subjects } = grant;
  const namespaceSelector = describeTerms(scopeOf(binding).selector) || undefined;
  const namespaces = binding.namespaces.length > 0 ? binding.namespaces : [undefined];
  return {
    ...NOTHING,
    source,
    role: binding.role,
    organization,
    holders: subjects.map((subject) => ({ subject, key: subjectKey(subject), teams: teamsOf(organization, subject) })),
    where: describePlaces(namespaces.map((namespace) => ({ namespace, namespaceSelector }))),
    marks: marksOf({ eligible: source.startsWith('AccessPolicy'), inactive: true }),
    notes: [],
  };
}

function requestNotes(request: StoredRequest | undefined): string[] {
  if (!request) return [];
  const { requester, policy, reason } = specOf(request);
  const approvers = statusOf(request)
    .approvals?.map(({ name }) => name)
    .join(', ');
  return [
    `Asked for by ${requester?.name} under AccessPolicy ${policy}: ${reason}`,
    ...(approvers ? [`Approved by ${approvers}`] : []),
  ];
}

function projectObstacles(state: State): ReviewEntry[] {
  return [...listOf(state, TYPES.Project)].flatMap((project): ReviewEntry[] => {
    const { obstacle } = projectRbac(project, claimedNamespace(storedProjectClaim(project), state));
    if (!obstacle) return [];
    const source = `Project ${project.metadata.name}`;
    return [
      {
        ...NOTHING,
        source,
        role: '',
        organization: '',
        holders: [],
        where: 'hub',
        marks: ['inactive'],
        notes: [obstacle.message],
      },
    ];
  });
}
