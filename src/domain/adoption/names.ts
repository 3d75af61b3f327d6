import { OWNED_BY } from '../admission/rule.js';
import { inspectBinding } from '../greenhouse/binding-rules.js';
import { RBAC_PREFIX } from '../greenhouse/labels.js';
import { defaultNames } from '../hub/defaults.js';
import { shortHash } from '../kubernetes/generated-names.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { parseOwnerKey } from '../rbac/managed.js';
import { inspectPolicy } from '../requests/policy.js';
import type { MemberReading } from '../review/members.js';

// The names of the objects that `import` writes.

/** A text as a valid name of at most `length` characters. It is empty if the text has no Latin letter or digit. */
export function slug(text: string, length = 50): string {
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

export interface Wish {
  /** Best first. An empty one is passed over. */
  names: string[];
  /** What tells the object from all others. Its hash ends a name when no wish is free. */
  identity: string;
}

/**
 * Gives each item a name that is not `taken`. Every item's first wish is tried before anyone's second, and among equal
 * wishes the earlier item wins. `noun` starts the name of an item that has no wish.
 */
export function nameAll<T>(
  items: readonly T[],
  wishOf: (item: T) => Wish,
  taken: ReadonlySet<string>,
  noun: string,
): Map<T, string> {
  const [given, used] = [new Map<T, string>(), new Set(taken)];
  let waiting = items.map((item) => ({ item, ...wishOf(item) }));
  for (let round = 0; waiting.length > 0; round++) {
    waiting = waiting.filter(({ item, names, identity }) => {
      const name = names[round] ?? `${names.find(Boolean) ?? noun}-${shortHash(`${round} ${identity}`, 5)}`;
      if (name === '' || used.has(name)) return true;
      used.add(name);
      given.set(item, name);
      return false;
    });
  }
  return given;
}

export type TakenNames = Record<'Team' | 'TeamRole' | 'TeamRoleBinding', Set<string>>;

/**
 * The names that an organization has or will have. A name that is only referred to counts too, since an object of that
 * name would bring the reference to life. So does one under which a member has an object that Rolegate would take over.
 */
export function takenNames(state: State, organization: string, members: Iterable<MemberReading>): TakenNames {
  const namesOf = (kind: keyof TakenNames): string[] =>
    [...listOf(state, TYPES[kind], organization)].map(({ metadata }) => metadata.name);
  const taken: TakenNames = {
    Team: new Set([...namesOf('Team'), ...defaultNames('Team', organization)]),
    TeamRole: new Set([...namesOf('TeamRole'), ...defaultNames('TeamRole', organization)]),
    TeamRoleBinding: new Set(namesOf('TeamRoleBinding')),
  };
  const bindings = [...listOf(state, TYPES.TeamRoleBinding, organization)].map((one) => inspectBinding(one).object);
  const policies = [...listOf(state, TYPES.AccessPolicy, organization)].map((one) => inspectPolicy(one).object);
  for (const { role, teamRefs } of [...bindings, ...policies]) {
    taken.TeamRole.add(role);
    for (const team of teamRefs) taken.Team.add(team);
  }
  for (const team of policies.flatMap(({ approverTeams }) => approverTeams)) taken.Team.add(team);
  for (const { metadata } of [...bindings, ...policies]) taken.Team.add(metadata?.labels?.[OWNED_BY] ?? '');

  for (const { objects = [] } of members) {
    for (const { kind, metadata, owner } of objects) {
      const isOfOtherOrganization = owner !== undefined && parseOwnerKey(owner).organization !== organization;
      if (!metadata.name.startsWith(RBAC_PREFIX) || isOfOtherOrganization) continue;
      taken[kind.endsWith('Binding') ? 'TeamRoleBinding' : 'TeamRole'].add(
        metadata.name.slice(metadata.name.lastIndexOf(':') + 1),
      );
    }
  }
  return taken;
}
