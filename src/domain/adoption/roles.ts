import { clusterRoleOf, PLAIN_NAMES } from '../greenhouse/cluster-role.js';
import { inspectTeamRole, type TeamRole, whyNotReferable } from '../greenhouse/team-role.js';
import { isBeingDeleted } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { selects } from '../rbac/aggregation.js';
import { defaultRoles } from '../rbac/default-roles.js';
import { allowsNoMore } from '../rbac/diff.js';
import { accessesOf } from '../rbac/evaluation.js';
import { describeObject } from '../rbac/managed.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import type { MemberObject, MemberReading } from '../review/members.js';
import { append, getOrInsert, memoized } from '../values/collections.js';
import { canonical } from '../values/json.js';
import { compareText } from '../values/text.js';
import type { Candidate, Skip } from './candidates.js';
import { nameAll, slug } from './names.js';

// Which TeamRole stands for the role of a binding that `import` takes.

/** Roles that allow the same have one of these. */
export interface RoleContent {
  key: string;
  spec: Pick<NonNullable<TeamRole['spec']>, 'rules' | 'clusterRoleRef'>;
}

/** Past this many single permissions, two lists of rules count as equal only if they have the same rules. */
const MOST_ACCESSES = 10_000;

/** Equal for lists of rules that name the same permissions, however those are ordered and grouped. */
function rulesKey(rules: readonly PolicyRule[]): string {
  const accesses = new Set<string>();
  for (const rule of rules) {
    for (const access of accessesOf(rule)) {
      if (accesses.add(JSON.stringify(access)).size > MOST_ACCESSES) return rules.map(canonical).sort().join();
    }
  }
  return [...accesses].sort().join();
}

/** Gives one `RoleContent` for all specs that allow the same. */
export class RoleContents {
  readonly #byKey = new Map<string, RoleContent>();
  readonly #ofRules = memoized((rules: PolicyRule[]) => this.#intern(`rules ${rulesKey(rules)}`, { rules }));

  of({ clusterRoleRef, rules = [] }: RoleContent['spec']): RoleContent {
    return clusterRoleRef === undefined
      ? this.#ofRules(rules)
      : this.#intern(`role ${clusterRoleRef}`, { clusterRoleRef });
  }

  #intern(key: string, spec: RoleContent['spec']): RoleContent {
    return getOrInsert(this.#byKey, key, () => ({ key, spec }));
  }
}

let builtInNames: Set<string> | undefined;

function isBuiltIn(name: string): boolean {
  builtInNames ??= new Set(
    defaultRoles().flatMap(({ kind, metadata }) => (kind === 'ClusterRole' ? metadata.name : [])),
  );
  return builtInNames.has(name);
}

/** A role that someone else goes on changing is referred to, since a copy would fall behind. */
function isKeptByOthers({ kind, metadata, aggregationRule, maker, owner }: MemberObject): boolean {
  const hasOwner = owner !== undefined || (maker !== undefined && maker.kind !== 'deployer');
  return kind === 'ClusterRole' && (hasOwner || aggregationRule !== undefined || isBuiltIn(metadata.name));
}

/** Makes a function that gives the spec of the TeamRole for one member's bindings, or says why there can be none. */
export function teamRoleSpecs(
  organization: string,
  { objects = [], faults }: MemberReading,
): (candidate: Candidate) => RoleContent['spec'] | Skip {
  // A copy is a ClusterRole with Rolegate's labels, and a selector that asks for no certain label collects that too.
  const { labels } = clusterRoleOf({ organization, cluster: '', name: 'copy' }, {}, PLAIN_NAMES).metadata;
  const collectors = objects.filter(({ aggregationRule }) => aggregationRule && selects(aggregationRule, labels));
  return ({ role, roleName, rules }) => {
    const whyNot = whyNotReferable(roleName);
    if (!whyNot && (!role || isKeptByOthers(role))) return { clusterRoleRef: roleName };
    if (!role) return { cause: 'missing-role', reason: `its ClusterRole is missing from the files, and ${whyNot}` };
    const fault = faults?.get(describeObject(role));
    if (fault) return { cause: 'unclear', reason: `the files leave its ${describeObject(role)} in doubt: ${fault}` };
    const widened = collectors.find((collector) => !allowsNoMore(rules, collector.rules));
    return widened
      ? { cause: 'inexpressible', reason: `${describeObject(widened)} would aggregate a copy of its role` }
      : { rules };
  };
}

/** The organization's TeamRoles that a binding can use without any further effect, by content and then by name. */
export function reusableRoles(state: State, organization: string, contents: RoleContents): Map<RoleContent, string[]> {
  const names = new Map<RoleContent, string[]>();
  for (const stored of listOf(state, TYPES.TeamRole, organization)) {
    const { object, fault } = inspectTeamRole(stored);
    const { labels = {}, aggregationRule, ...spec } = object.spec ?? {};
    if (fault || isBeingDeleted(stored) || aggregationRule || Object.keys(labels).length > 0) continue;
    append(names, contents.of(spec), stored.metadata.name);
  }
  for (const list of names.values()) list.sort(compareText);
  return names;
}

/** The name that most of these bindings know their role by. */
export function commonName(candidates: readonly Candidate[]): string {
  const counts = new Map<string, number>();
  for (const { roleName } of candidates) counts.set(roleName, (counts.get(roleName) ?? 0) + 1);
  return [...counts].sort((left, right) => right[1] - left[1] || compareText(left[0], right[0]))[0]?.[0] ?? '';
}

/** Names new TeamRoles. Where several have one name, a reference keeps it, or else the one with the most bindings. */
export function nameRoles(
  byContent: Map<RoleContent, Candidate[]>,
  inUse: ReadonlySet<string>,
): Map<RoleContent, string> {
  const weightOf = (content: RoleContent): number =>
    content.spec.rules ? (byContent.get(content)?.length ?? 0) : Number.MAX_SAFE_INTEGER;
  const contents = [...byContent.keys()].sort(
    (left, right) => weightOf(right) - weightOf(left) || compareText(left.key, right.key),
  );
  return nameAll(
    contents,
    (content) => {
      const candidates = byContent.get(content) ?? [];
      const original = commonName(candidates);
      const name = slug(original) || 'role';
      if (!content.spec.rules) return { names: [name, `member-${name}`], identity: () => content.key };
      const { ref, roleKind } = candidates.find(({ roleName }) => roleName === original) ?? {};
      const places = [...(roleKind === 'Role' ? [ref?.namespace] : []), ref?.cluster];
      // A copy named "admin" would pass for Kubernetes' own role.
      const names = [isBuiltIn(name) ? '' : name, ...places.map((place = '') => `${name}-${slug(place)}`)];
      return { names, identity: () => content.key };
    },
    inUse,
    'role',
  );
}
