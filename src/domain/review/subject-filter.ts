import { group, impliedGroups, subjectKey, user } from '../rbac/subject.js';
import type { EntryHolder } from './entry.js';

// Which holders stand for one user or group. The review page bundles this file.

export interface SubjectFilter {
  /** `User kim` */
  title: string;
  name: string;
  /** Whether a binding names this very subject. */
  isNamed(holder: EntryHolder): boolean;
  /** Whether it names this subject, or a group that the API server puts the subject in. */
  covers(holder: EntryHolder): boolean;
}

/** `groups` are those that the user has from the identity provider. */
export function userFilter(name: string, groups: readonly string[] = []): SubjectFilter {
  // Which claim names the user is up to the identity provider.
  const isClaim = (claim: string, value: string): boolean => claim !== 'groups' && value === name;
  const own = filterOf(subjectKey(user(name)), name, impliedGroups(name), isClaim);
  const named = [own, ...groups.map(groupFilter)];
  const isNamed = (holder: EntryHolder): boolean => named.some((filter) => filter.isNamed(holder));
  return { ...own, isNamed, covers: (holder) => own.covers(holder) || isNamed(holder) };
}

export function groupFilter(name: string): SubjectFilter {
  const groups = name === 'system:unauthenticated' ? [] : ['system:authenticated'];
  return filterOf(subjectKey(group(name)), name, groups, (claim, value) => claim === 'groups' && value === name);
}

function filterOf(
  key: string,
  name: string,
  groups: string[],
  isClaim: (claim: string, value: string) => boolean,
): SubjectFilter {
  const isNamed = ({ key: other, subject }: EntryHolder): boolean => {
    if (subject.kind !== 'Claim') return other === key;
    const [claim = '', ...value] = (subject.name ?? '').split('=');
    return isClaim(claim, value.join('='));
  };
  const implied = new Set(groups.map((entry) => subjectKey(group(entry))));
  return { title: key, name, isNamed, covers: (holder) => isNamed(holder) || implied.has(holder.key) };
}
