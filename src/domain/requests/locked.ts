import type { DeletionRule, Gate, WarningRule, WithMetadata, WriteContext, WriteRule } from '../admission/rule.js';
import { type AccessLock, endOfLock, type StoredLock } from '../guardrails/lock.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { findBy, type Index, listOf, type State } from '../kubernetes/state.js';
import { compareText, quote } from '../values/text.js';
import { inspectPolicy } from './policy.js';

// Whom the AccessLocks of an organization lock out. That depends on its policies, which may give a person two names.

const fold = (name: string): string => name.trim().toLowerCase();

/** A username in lower case, with the other names that any policy's `usernamePrefix` gives the same person. */
export function spellingsOf(username: string, organization: string, state: State): Set<string> {
  const prefixes = [...listOf(state, TYPES.AccessPolicy, organization)]
    .map((stored) => inspectPolicy(stored).object.usernamePrefix)
    .filter(({ hub, member }) => hub !== member);
  const respell = (name: string, from: string, to: string): string[] =>
    name.startsWith(from.toLowerCase()) ? [to.toLowerCase() + name.slice(from.length)] : [];
  const onHub = [fold(username), ...prefixes.flatMap(({ hub, member }) => respell(fold(username), member, hub))];
  return new Set([
    ...onHub,
    ...onHub.flatMap((name) => prefixes.flatMap(({ hub, member }) => respell(name, hub, member))),
  ]);
}

export function isAmong(spellings: ReadonlySet<string>, username: string): boolean {
  return spellings.has(fold(username));
}

const BY_USERNAME: Index<StoredLock> = ({ metadata, spec }) =>
  (spec?.usernames ?? []).map((name) => `${metadata.namespace}/${fold(name)}`);

/** The names that a lock's status records for one of its users. */
export function recordedSpellings({ status }: StoredLock, username: string): readonly string[] {
  return status?.spellings?.find((entry) => entry.username === fold(username))?.names ?? [];
}

const BY_RECORDED_NAME: Index<StoredLock> = (lock) =>
  (lock.spec?.usernames ?? []).flatMap((username) =>
    recordedSpellings(lock, username).map((name) => `${lock.metadata.namespace}/${name}`),
  );

/** What a lock's `status.spellings` should be. A name stays in it for as long as the lock has its user. */
export function spellingsToRecord(lock: StoredLock, state: State): { username: string; names: string[] }[] {
  return [...new Set(lock.spec?.usernames?.map(fold))].flatMap((username) => {
    const names = new Set([
      ...recordedSpellings(lock, username),
      ...spellingsOf(username, lock.metadata.namespace ?? '', state),
    ]);
    names.delete(username);
    return names.size > 0 ? { username, names: [...names].sort(compareText) } : [];
  });
}

export function hasLocks(organization: string, state: State): boolean {
  for (const _lock of listOf(state, TYPES.AccessLock, organization)) return true;
  return false;
}

/** The locks that are in force on a user. */
export function locksOn(username: string, organization: string, state: State, now: number): StoredLock[] {
  if (!hasLocks(organization, state)) return [];
  const named = [...spellingsOf(username, organization, state)].flatMap((name) =>
    findBy(state, TYPES.AccessLock, BY_USERNAME, `${organization}/${name}`),
  );
  const recorded = findBy(state, TYPES.AccessLock, BY_RECORDED_NAME, `${organization}/${fold(username)}`);
  return [...new Set([...named, ...recorded])].filter((lock) => now < endOfLock(lock));
}

export function isLocked(username: string, organization: string, state: State, now: number): boolean {
  return locksOn(username, organization, state, now).length > 0;
}

/** Why a user may be locked although `isLocked` says no. */
export function whyLocksAreUnknown(organization: string, state: State): string | undefined {
  const aboutPolicies = hasLocks(organization, state) ? state.whyUnreadable?.(TYPES.AccessPolicy) : undefined;
  return state.whyUnreadable?.(TYPES.AccessLock) ?? aboutPolicies;
}

/** Refuses a caller who is locked in the object's namespace. No tenant can so lock out those who run the hub. */
function unlessLocked({ metadata }: WithMetadata, { caller, state, now }: WriteContext): Gate[] {
  const { namespace = '' } = metadata ?? {};
  if (!caller || caller.isRolegate || !isLocked(caller.name, namespace, state, now)) return [];
  const message = `${quote(caller.name, 253)} is locked out of the organization ${namespace} by an AccessLock; ask one of its administrators`;
  return [{ objection: () => message, exempts: { verb: 'delete', type: TYPES.AccessLock } }];
}

export const callerIsNotLocked: WriteRule<WithMetadata> = {
  id: 'caller-locked',
  check: ({ object }, context) => unlessLocked(object, context),
};

/** Other deletions do not ask who is locked, since they only take access away. */
export const unlockerIsNotLocked: DeletionRule<WithMetadata> = {
  id: 'lock-deleted-by-locked',
  gate: (lock, context) => unlessLocked(lock, context)[0],
};

export const lockNamesCaller: WarningRule<AccessLock> = {
  id: 'lock-names-caller',
  check({ metadata, spec }, { caller, state }, warn) {
    const spellings = caller && spellingsOf(caller.name, metadata?.namespace ?? '', state);
    if (spellings && spec?.usernames?.some((name) => isAmong(spellings, name)))
      warn('spec.usernames', 'this lock names you, so you may need another administrator to remove it');
  },
};
