import { OWNED_BY } from '../admission/rule.js';
import { inspectBinding } from '../greenhouse/binding-rules.js';
import { RBAC_PREFIX } from '../greenhouse/labels.js';
import { defaultNames } from '../hub/defaults.js';
import { shortHash } from '../kubernetes/generated-names.js';
import type { KubeObject } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { parseOwnerKey } from '../rbac/managed.js';
import { inspectPolicy } from '../requests/policy.js';
import type { MemberReading } from '../review/members.js';

// The names of the objects that `import` writes.

/** A text as a valid name of at most `length` characters. It is empty if the text has no Latin letter or digit. */
export function slug(text: string, length = 50): string {
  if (text.length <= length && /^[a-z0-9]+(-[a-z0-9]+)*$/.test(text)) return text;
  const plain = text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
  return plain
    .replace(/[^a-z0-9]+/g, '-')
    .replace(/^-/, '')
    .slice(0, length)
    .replace(/-$/, '');
}

/** What people call a user or a group: the part of an address before the @, or the first value of an LDAP name. */
export function shortForm(name: string): string {
  return /^(?:cn|ou|uid)=([^,]+),/i.exec(name)?.[1] ?? /^([^@]+)@[^@]+$/.exec(name)?.[1] ?? name;
}

export interface NameChoices {
  /** Best first. An empty one is passed over. */
  names: string[];
  /** What tells the object from all others. Its hash ends a name when no choice is free. */
  identity(): string;
}

/**
 * Gives each item a name that is not `inUse`. Every item's first choice is tried before anyone's second, and among equal
 * choices the earlier item wins. `noun` starts the name of an item that has no choice.
 */
export function nameAll<T>(
  items: readonly T[],
  choicesOf: (item: T) => NameChoices,
  inUse: ReadonlySet<string>,
  noun: string,
): Map<T, string> {
  const [given, used] = [new Map<T, string>(), new Set(inUse)];
  let waiting = items.map((item) => ({ item, choices: choicesOf(item) }));
  for (let round = 0; waiting.length > 0; round++) {
    waiting = waiting.filter(({ item, choices: { names, identity } }) => {
      const name = names[round] ?? `${names.find(Boolean) ?? noun}-${shortHash(`${round} ${identity()}`, 5)}`;
      if (name === '' || used.has(name)) return true;
      used.add(name);
      given.set(item, name);
      return false;
    });
  }
  return given;
}

/** The TeamRole and the Teams that a binding or a policy names. An object of another kind names none. */
export function referencesOf(object: KubeObject): { kind: 'Team' | 'TeamRole'; name: string }[] {
  const policy = object.kind === 'AccessPolicy' ? inspectPolicy(object).object : undefined;
  const grantor = object.kind === 'TeamRoleBinding' ? inspectBinding(object).object : policy;
  if (!grantor) return [];
  const teams = [...grantor.teamRefs, ...(policy?.approverTeams ?? [])];
  return [{ kind: 'TeamRole', name: grantor.role }, ...teams.map((name) => ({ kind: 'Team' as const, name }))];
}

export type NamesInUse = Record<'Team' | 'TeamRole' | 'TeamRoleBinding', Set<string>>;

/**
 * The names that an organization has or will have. A name that is only referred to counts too, since an object of that
 * name would bring the reference to life. So does one under which a member has an object that Rolegate would take over.
 */
export function namesInUse(state: State, organization: string, members: Iterable<MemberReading>): NamesInUse {
  const namesOf = (kind: keyof NamesInUse): string[] =>
    [...listOf(state, TYPES[kind], organization)].map(({ metadata }) => metadata.name);
  const inUse: NamesInUse = {
    Team: new Set([...namesOf('Team'), ...defaultNames('Team', organization)]),
    TeamRole: new Set([...namesOf('TeamRole'), ...defaultNames('TeamRole', organization)]),
    TeamRoleBinding: new Set(namesOf('TeamRoleBinding')),
  };
  for (const stored of [
    ...listOf(state, TYPES.TeamRoleBinding, organization),
    ...listOf(state, TYPES.AccessPolicy, organization),
  ]) {
    for (const { kind, name } of referencesOf(stored)) inUse[kind].add(name);
    inUse.Team.add(stored.metadata.labels?.[OWNED_BY] ?? '');
  }

  for (const { objects = [] } of members) {
    for (const { kind, metadata, owner } of objects) {
      const isOfOtherOrganization = owner !== undefined && parseOwnerKey(owner).organization !== organization;
      if (!metadata.name.startsWith(RBAC_PREFIX) || isOfOtherOrganization) continue;
      inUse[kind.endsWith('Binding') ? 'TeamRoleBinding' : 'TeamRole'].add(
        metadata.name.slice(metadata.name.lastIndexOf(':') + 1),
      );
    }
  }
  return inUse;
}
