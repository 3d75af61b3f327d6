import { projectRbac, storedProjectClaim } from '../gardener/project-rbac.js';
import { scopeOf } from '../greenhouse/binding-namespaces.js';
import { type Grant, resolveGrant, selectedClusters } from '../greenhouse/grant.js';
import { type KubeObject, qualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { describeTerms } from '../kubernetes/selector-text.js';
import { listOf, type State } from '../kubernetes/state.js';
import { claimedNamespace } from '../rbac/namespace-claim.js';
import { subjectKey } from '../rbac/subject.js';
import { grantInForce, requestBehind } from '../requests/grant.js';
import { inspectPolicy } from '../requests/policy.js';
import { specOf, statusOf } from '../requests/request.js';
import { describeFault } from '../values/fault.js';
import { MultiMap } from '../values/multi-map.js';
import { compareText } from '../values/text.js';
import { widestBinding } from './eligibility.js';
import { type AccessReview, type ReviewEntry, tenureOf } from './entry.js';
import { groupedEntries, marksOf } from './grouping.js';
import { teamFinder } from './holdings.js';
import { openChoreoEntries } from './openchoreo-entries.js';
import { compareGravity, type Gravity, worstOf } from './order.js';
import { describePlaces } from './places.js';
import type { Survey } from './survey.js';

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
    const obstacle = grant.obstacle && !grant.obstacle.reason.endsWith('NotFound') ? [grant.obstacle.message] : [];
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
    const grant = grantInForce(stored, state, now);
    yield { source, stored, grant, notes: requestNotes(requestBehind(grant, state)) };
  }
  for (const policy of listOf(state, TYPES.AccessPolicy)) {
    const [stored, { fault }] = [widestBinding(policy), inspectPolicy(policy)];
    const notes = fault ? [`The policy is invalid and covers nothing: ${describeFault(fault)}`] : [];
    yield {
      source: `AccessPolicy ${qualifiedName(policy.metadata)}`,
      stored,
      grant: resolveGrant(stored, state, now),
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

function requestNotes(request: KubeObject | undefined): string[] {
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
