import { expiryOf } from '../admission/expiry.js';
import { NAMESPACE_SELECTOR } from '../admission/our-keys.js';
import { projectRbac, storedProjectClaim } from '../gardener/project-rbac.js';
import type { Binding } from '../greenhouse/binding.js';
import { resolveGrant, selectedClusters } from '../greenhouse/grant.js';
import { isPattern } from '../kubernetes/namespace-pattern.js';
import { type KubeObject, qualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { pathOf } from '../openchoreo/hierarchy.js';
import { labelOf, storedPolicyBindings } from '../openchoreo/policy-binding.js';
import { readAuthzRole } from '../openchoreo/role-rules.js';
import { accessesOf, describeAccesses, hasWildcard } from '../rbac/evaluation.js';
import { claimedNamespace } from '../rbac/namespace-claim.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { subjectKey } from '../rbac/subject.js';
import { requestNamedBy } from '../requests/grant-name.js';
import { inspectPolicy } from '../requests/policy.js';
import { specOf, statusOf } from '../requests/request.js';
import { describeFault } from '../values/fault.js';
import { MultiMap } from '../values/multi-map.js';
import { ignoreFaults } from '../values/shape.js';
import { compareText } from '../values/text.js';
import { describePolicyTerms, eligibilities, widestBinding } from './eligibility.js';
import { fleetRbac, HUB } from './fleet-rbac.js';
import { type Holding, holdingsOn } from './holdings.js';

export type Mark = 'wildcard' | 'expiring' | 'dangling' | 'inactive' | 'eligible';

/** One binding, or one role of a Project, as a reviewer sees it. */
export interface ReviewEntry {
  source: string;
  role: string;
  /** Those who hold it. With `clusters`, these are the rows and columns of the matrix. */
  subjects: string[];
  where: string;
  /** The same role can aggregate different rules on different clusters. */
  grants: { clusters: number[]; permissions: string[] }[];
  marks: Mark[];
  notes: string[];
}

export interface AccessReview {
  generatedAt: string;
  clusters: string[];
  /** Every Team, also those that hold nothing. */
  teams: string[];
  entries: ReviewEntry[];
}

const permissionsOf = (rules: PolicyRule[]): string[] =>
  describeAccesses(rules.flatMap((rule) => [...accessesOf(rule)]));
const marksOf = (flags: Partial<Record<Mark, boolean>>): Mark[] =>
  (Object.keys(flags) as Mark[]).filter((mark) => flags[mark]);
const namesOf = (objects: Iterable<KubeObject>): string[] =>
  [...objects].map(({ metadata }) => qualifiedName(metadata)).sort(compareText);

function expiryNotes(expiresAt: number, now: number): string[] {
  return Number.isFinite(expiresAt) && now < expiresAt ? [`Expires at ${new Date(expiresAt).toISOString()}`] : [];
}

export function accessReview(state: State, now: number): AccessReview {
  const clusters = namesOf(listOf(state, TYPES.Cluster));
  const fleet = fleetRbac(state, now);
  const bySource = new MultiMap<string, { cluster: number; rules: PolicyRule[] }>();
  const eligible = eligibilities(state, fleet, now);
  clusters.forEach((name, cluster) => {
    for (const { source, rules } of [...holdingsOn(fleet.get(name)), ...(eligible.get(name) ?? [])])
      bySource.add(source, { cluster, rules });
  });
  const entries = [
    ...[...listOf(state, TYPES.TeamRoleBinding)].map((stored) => {
      const source = `TeamRoleBinding ${qualifiedName(stored.metadata)}`;
      return bindingEntry(source, stored, bySource.get(source), state, now);
    }),
    ...[...listOf(state, TYPES.AccessPolicy)].map((stored) => {
      const source = `AccessPolicy ${qualifiedName(stored.metadata)}`;
      return accessPolicyEntry(stored, bindingEntry(source, widestBinding(stored), bySource.get(source), state, now));
    }),
    ...holdingsOn(fleet.get(HUB)).map(hubEntry),
    ...projectObstacles(state),
    ...policyEntries(state, now),
  ];
  const teams = namesOf(listOf(state, TYPES.Team)).map((name) => `Team ${name}`);
  const rank = ({ source }: ReviewEntry): string => `${Number(!source.startsWith('TeamRoleBinding'))}${source}`;
  return {
    generatedAt: new Date(now).toISOString(),
    clusters,
    teams,
    entries: entries.sort((a, b) => compareText(rank(a), rank(b))),
  };
}

function bindingEntry(
  source: string,
  stored: KubeObject,
  placed: Iterable<{ cluster: number; rules: PolicyRule[] }>,
  state: State,
  now: number,
): ReviewEntry {
  const { organization, binding, missingTeams, obstacle } = resolveGrant(stored, state, now);
  const byRules = new Map<string, { rules: PolicyRule[]; clusters: Set<number> }>();
  for (const { cluster, rules } of placed) {
    const key = JSON.stringify(rules);
    const group = byRules.get(key) ?? { rules, clusters: new Set<number>() };
    group.clusters.add(cluster);
    byRules.set(key, group);
  }
  const dangling = missingTeams.map((team) => `Team ${team} does not exist`);
  const roleIsMissing = !state.of(TYPES.TeamRole)?.get(organization, binding.role);
  if (roleIsMissing) dangling.push(`TeamRole ${binding.role} does not exist`);
  if (selectedClusters(stored, state).length === 0)
    dangling.push(
      binding.clusterName ? `Cluster ${binding.clusterName} does not exist` : 'No Cluster matches the selector',
    );
  const expiring = expiryNotes(expiryOf(stored.metadata), now);
  const groups = [...byRules.values()];
  const missing = new Set(missingTeams);
  return {
    source,
    role: binding.role,
    subjects: [
      ...binding.teamRefs.filter((team) => !missing.has(team)).map((team) => `Team ${organization}/${team}`),
      ...new Set(binding.usernames.map((name) => `User ${name}`)),
    ],
    where: describeScope(binding),
    grants: groups.map(({ rules, clusters }) => ({ clusters: [...clusters], permissions: permissionsOf(rules) })),
    marks: marksOf({
      wildcard: groups.some(({ rules }) => rules.some(hasWildcard)),
      expiring: expiring.length > 0,
      dangling: dangling.length > 0,
      inactive: groups.length === 0,
    }),
    notes: [
      ...requestNotes(stored, state),
      ...expiring,
      ...dangling,
      ...(obstacle && !obstacle.reason.endsWith('NotFound') ? [obstacle.message] : []),
    ],
  };
}

function requestNotes({ metadata }: KubeObject, state: State): string[] {
  const request = state.of(TYPES.AccessRequest)?.get(metadata.namespace ?? '', requestNamedBy(metadata.name) ?? '');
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

/** `widest` is the entry of the binding that would grant all that the policy allows. */
function accessPolicyEntry(stored: KubeObject, widest: ReviewEntry): ReviewEntry {
  const { object: policy, fault } = inspectPolicy(stored);
  const note = fault
    ? `The policy is invalid and covers nothing: ${describeFault(fault)}`
    : `On request, ${describePolicyTerms(policy)}`;
  return { ...widest, marks: ['eligible', ...widest.marks], notes: [note, ...widest.notes] };
}

function describeScope({ namespaces, metadata }: Binding): string {
  if (namespaces.length === 0) return 'cluster-wide';
  const [names, patterns] = [namespaces.filter((entry) => !isPattern(entry)), namespaces.filter(isPattern)];
  const namespaceSelector = metadata?.annotations?.[NAMESPACE_SELECTOR];
  const labelled = namespaceSelector === undefined ? '' : ` and have the labels ${namespaceSelector}`;
  return [
    ...(names.length > 0 ? [`namespaces ${names.join(', ')}`] : []),
    ...(patterns.length > 0 ? [`namespaces that match ${patterns.join(' or ')}${labelled}`] : []),
  ].join('; ');
}

function hubEntry({ source, roleName, subjects, namespace, rules }: Holding): ReviewEntry {
  return {
    source,
    role: roleName,
    subjects: subjects.map(subjectKey),
    where: namespace ? `hub, namespace ${namespace}` : 'hub',
    grants: [{ clusters: [], permissions: permissionsOf(rules) }],
    marks: marksOf({ wildcard: rules.some(hasWildcard) }),
    notes: [],
  };
}

function projectObstacles(state: State): ReviewEntry[] {
  return [...listOf(state, TYPES.Project)].flatMap((project): ReviewEntry[] => {
    const { obstacle } = projectRbac(project, claimedNamespace(storedProjectClaim(project), state));
    const source = `Project ${project.metadata.name}`;
    return obstacle
      ? [{ source, role: '', subjects: [], where: 'hub', grants: [], marks: ['inactive'], notes: [obstacle.message] }]
      : [];
  });
}

function policyEntries(state: State, now: number): ReviewEntry[] {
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
      const expiring = expiryNotes(expiresAt, now);
      const cause = voidBecause ?? (expiresAt <= now ? 'it has expired' : undefined);
      return {
        source: label,
        role: deny ? `DENY ${role}` : role,
        subjects: [`${claim}=${value}`],
        where: `OpenChoreo ${pathOf(scope)}`,
        grants: [{ clusters: [], permissions: actions ?? [] }],
        marks: marksOf({
          wildcard: actions?.some((action) => action.includes('*')),
          expiring: expiring.length > 0,
          dangling: !actions,
          inactive: cause !== undefined || !actions,
        }),
        notes: [
          ...expiring,
          ...(actions ? [] : [`${role} does not exist`]),
          ...(cause ? [`No effect: ${cause}`] : []),
          ...conditions.map((condition) => `${[...condition.actions].join(', ')} only when ${condition.expression}`),
        ],
      };
    }),
  );
}
