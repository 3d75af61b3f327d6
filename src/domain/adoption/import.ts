import { scopeOf } from '../greenhouse/binding.js';
import { adminTeamName } from '../greenhouse/organization.js';
import { isBeingDeleted, type KubeObject } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { type Subject, serviceAccountOf, subjectKey } from '../rbac/subject.js';
import { declarationsIn, isStanding } from '../review/declarations.js';
import type { MemberReading } from '../review/members.js';
import { append, getOrInsert, MultiMap } from '../values/collections.js';
import { NO_PROGRESS, type Progress } from '../values/progress.js';
import { compareText } from '../values/text.js';
import { type Candidate, type CandidateOptions, candidatesOn, type Skipped } from './candidates.js';
import { nameAll, namesInUse, shortForm, slug } from './names.js';
import {
  bestLabels,
  type ClusterGroup,
  groupClusters,
  type LabelAdvice,
  type Placement,
  placeGrants,
  type SameGrant,
} from './placement.js';
import { commonName, nameRoles, type RoleContent, RoleContents, reusableRoles, teamRoleSpecs } from './roles.js';

export interface ImportOptions extends CandidateOptions {
  organization: string;
  /** What the hub or `--from` has. */
  state: State;
  /** By the name of their Cluster. */
  members: ReadonlyMap<string, MemberReading>;
  /** The keys of the labels by which Clusters may be selected. */
  byLabel?: readonly string[] | undefined;
  now: number;
  progress?: Progress | undefined;
}

export interface NewBinding extends Placement {
  name: string;
  role: string;
  /** The first is the one that the binding is named after. */
  teams: string[];
}

/** The objects that grant what the members' own bindings do. */
export interface Import {
  /** Only those that the state lacks. */
  teams: { name: string; group: string }[];
  roles: { name: string; spec: RoleContent['spec']; candidates: Candidate[] }[];
  bindings: NewBinding[];
  /** Each binding that is taken, with the TeamRoleBinding that stands for it. The state may have that already. */
  taken: Map<Candidate, string>;
  skipped: Skipped[];
  /** The groups of Clusters that got no selector, since one of them was not read. */
  unreadGroups: ClusterGroup[];
  advice: LabelAdvice | undefined;
}

export function planImport(options: ImportOptions): Import {
  const { organization, state, members, byLabel = [] } = options;
  const known = [...listOf(state, TYPES.Cluster, organization)].sort(byName);
  const contents = new RoleContents();
  const existingRoles = reusableRoles(state, organization, contents);
  const { grants, taken, skipped } = collectGrants(options, contents, declaredGrants(options, existingRoles));
  const isRead = (cluster: string): boolean => members.has(cluster);
  const { groups, unread } = groupClusters(known, byLabel, isRead);
  const placements = placeGrants(grants, groups);
  const names = namesInUse(state, organization, members.values());

  const byContent = new Map<RoleContent, Candidate[]>();
  for (const { grant, byNamespace } of placements) {
    const list = getOrInsert(byContent, grant.role, () => []);
    for (const candidates of byNamespace.values()) list.push(...candidates);
  }
  const newRoles = nameRoles(
    new Map([...byContent].filter(([content]) => !existingRoles.has(content))),
    names.TeamRole,
  );
  const roleNames = new Map(newRoles);
  for (const [content, [first = '', ...others]] of existingRoles) {
    const usual = slug(commonName(byContent.get(content) ?? []));
    roleNames.set(content, others.includes(usual) ? usual : first);
  }

  const existingTeams = reusableTeams(state, organization);
  const allGroups = new Set(grants.flatMap(({ subjects }) => groupsAmong(subjects)));
  const newTeams = nameTeams(
    [...allGroups].filter((group) => !existingTeams.has(group)),
    names.Team,
  );
  const bindings = nameBindings(placements, roleNames, new Map([...existingTeams, ...newTeams]), names.TeamRoleBinding);
  for (const { name, byNamespace } of bindings)
    for (const candidates of byNamespace.values()) for (const candidate of candidates) taken.set(candidate, name);

  return {
    teams: [...newTeams].map(([group, name]) => ({ name, group })),
    roles: [...newRoles].map(([content, name]) => ({
      name,
      spec: content.spec,
      candidates: byContent.get(content) ?? [],
    })),
    bindings,
    taken,
    skipped,
    unreadGroups: unread,
    advice: byLabel.length === 0 ? bestLabels(grants, known, isRead) : undefined,
  };
}

const byName = (left: KubeObject, right: KubeObject): number => compareText(left.metadata.name, right.metadata.name);

const groupsAmong = (subjects: Subject[]): string[] =>
  subjects.flatMap(({ kind, name = '' }) => (kind === 'Group' ? name : []));

const keyOf = (subjects: Subject[], isClusterWide: boolean): string =>
  JSON.stringify([isClusterWide, subjects.map(subjectKey).sort()]);

/** Gives the name of a TeamRoleBinding that grants just this already. */
type DeclaredBy = (role: RoleContent, key: string, candidate: Candidate) => string | undefined;

/** Makes a second import add only what is new since the first. */
function declaredGrants({ organization, state, now }: ImportOptions, roles: Map<RoleContent, string[]>): DeclaredBy {
  const contentOf = new Map([...roles].flatMap(([content, names]) => names.map((name) => [name, content] as const)));
  const byRole = new Map<RoleContent, MultiMap<string, { name: string; namespaces: ReadonlySet<string> }>>();
  for (const declaration of declarationsIn(state, now)) {
    const { binding, name, subjects, organization: own } = declaration.grantOn();
    const content = own === organization && isStanding(declaration) && contentOf.get(binding.role);
    if (!content) continue;
    const key = keyOf(subjects, binding.namespaces.length === 0);
    const active = declaration.selected.filter((cluster) => declaration.grantOn(cluster).state === 'active');
    // Files need not have the Cluster that a binding names.
    const unknown = !declaration.selected[0] && declaration.grantOn().state === 'active' ? [binding.clusterName] : [];
    for (const cluster of [...active.map(({ metadata }) => metadata.name), ...unknown])
      getOrInsert(byRole, content, () => new MultiMap()).add(`${cluster} ${key}`, {
        name,
        namespaces: scopeOf(binding).names,
      });
  }
  return (role, key, { ref, namespace }) => {
    const declared = [...(byRole.get(role)?.get(`${ref.cluster} ${key}`) ?? [])];
    return declared
      .filter(({ namespaces }) => namespace === undefined || namespaces.has(namespace))
      .map(({ name }) => name)
      .sort()[0];
  };
}

/** Sorts the members' bindings by role and subjects. `taken` has every one, and so far a name only if it is declared. */
function collectGrants(
  options: ImportOptions,
  contents: RoleContents,
  declaredBy: DeclaredBy,
): Pick<Import, 'taken' | 'skipped'> & { grants: SameGrant[] } {
  const { organization, members, progress = NO_PROGRESS } = options;
  const byRole = new Map<RoleContent, Map<string, SameGrant>>();
  const [taken, skipped]: [Import['taken'], Skipped[]] = [new Map(), []];
  const sorted = [...members].sort(([left], [right]) => compareText(left, right));
  for (const [index, [cluster, reading]] of sorted.entries()) {
    progress('Sorting the bindings', index, sorted.length);
    const found = candidatesOn(cluster, reading, options);
    const specOf = teamRoleSpecs(organization, reading);
    for (const skip of found.skipped) skipped.push(skip);
    for (const candidate of found.candidates) {
      const { ref, subjects, namespace } = candidate;
      const spec = specOf(candidate);
      if ('cause' in spec) {
        skipped.push({ ...ref, ...spec });
        continue;
      }
      const [role, key] = [contents.of(spec), keyOf(subjects, namespace === undefined)];
      const declared = declaredBy(role, key, candidate);
      taken.set(candidate, declared ?? '');
      if (declared !== undefined) continue;
      const grants = getOrInsert(byRole, role, () => new Map());
      const { byCluster } = getOrInsert(grants, key, () => ({ role, subjects, byCluster: new Map() }));
      const byNamespace = getOrInsert(byCluster, cluster, () => new Map());
      append(byNamespace, ref.namespace, candidate);
    }
  }
  return { grants: [...byRole.values()].flatMap((grants) => [...grants.values()]), taken, skipped };
}

/** The Team of each group. Any other is preferred to the admin Team, whose group follows the Organization. */
function reusableTeams(state: State, organization: string): Map<string, string> {
  const isAdmins = ({ metadata }: KubeObject): number => Number(metadata.name === adminTeamName(organization));
  const teams = [...listOf(state, TYPES.Team, organization)].filter((team) => !isBeingDeleted(team));
  teams.sort((left, right) => isAdmins(right) - isAdmins(left) || byName(right, left));
  return new Map(teams.map(({ metadata, spec }) => [spec?.mappedIdPGroup ?? '', metadata.name]));
}

/** Of groups that would get one name, the one that is spelt like that name keeps it. */
function nameTeams(groups: string[], inUse: ReadonlySet<string>): Map<string, string> {
  const isRespelt = (group: string): number => Number(slug(group, 57) !== group);
  const sorted = groups.sort((left, right) => isRespelt(left) - isRespelt(right) || compareText(left, right));
  return nameAll(
    sorted,
    (group) => ({ names: [slug(shortForm(group), 57), slug(group, 57)], identity: () => group }),
    inUse,
    'team',
  );
}

/** A binding of several Teams is named after the one that has the fewest bindings, which says the most about it. */
function nameBindings(
  placements: Placement[],
  roles: Map<RoleContent, string>,
  teams: Map<string, string>,
  inUse: ReadonlySet<string>,
): NewBinding[] {
  const counts = new Map<string, number>();
  const unnamed = placements.map((placement) => {
    const own = groupsAmong(placement.grant.subjects).map((group) => teams.get(group) ?? '');
    for (const team of own) counts.set(team, (counts.get(team) ?? 0) + 1);
    const { grant, where, byNamespace } = placement;
    return { grant, where, byNamespace, role: roles.get(grant.role) ?? '', teams: own, name: '' };
  });
  const countOf = (team: string): number => counts.get(team) ?? 0;
  for (const binding of unnamed)
    binding.teams.sort((left, right) => countOf(left) - countOf(right) || compareText(left, right));
  // Of two that would get one name, the one with fewer subjects keeps it.
  unnamed.sort((left, right) => left.grant.subjects.length - right.grant.subjects.length);
  const names = nameAll(
    unnamed,
    ({ grant: { subjects }, role, teams: [team, second], where, byNamespace }) => {
      const clusters = 'clusterName' in where ? where.clusterName : Object.values(where.matchLabels).join('-');
      const nameFor = (...holders: string[]): string =>
        [...holders, role, clusters]
          .map((part) => slug(part))
          .filter(Boolean)
          .join('-');
      const [name, [namespace]] = [nameFor(team ?? nameOfUser(subjects)), byNamespace.keys()];
      const withTwoTeams = team && second ? nameFor(team, 'and', second) : '';
      const withPlace = byNamespace.size === 1 ? `${name}-${namespace || 'cluster-wide'}` : '';
      const identity = (): string => JSON.stringify([keyOf(subjects, !namespace), role, where, namespace]);
      return { names: [name, withTwoTeams, withPlace], identity };
    },
    inUse,
    'binding',
  );
  for (const [binding, name] of names) binding.name = name;
  return unnamed;
}

function nameOfUser(subjects: Subject[]): string {
  const names = subjects.map((subject) => slug(serviceAccountOf(subject)?.name ?? shortForm(subject.name ?? '')));
  return names.filter(Boolean).sort()[0] ?? 'user';
}
