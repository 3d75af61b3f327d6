import { qualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { group, parseServiceAccount, subjectKey, user } from '../rbac/subject.js';
import { InputError } from '../values/fault.js';
import { isBlank, listNames, quote, suggest } from '../values/text.js';
import type { EntryHolder, ReviewEntry } from './entry.js';
import { didYouMean } from './warnings.js';

export interface SubjectChoice {
  team?: string | undefined;
  user?: string | undefined;
  group?: string | undefined;
}

interface SubjectFilter {
  /** `User kim` */
  title: string;
  name: string;
  /** Whether a binding names this very subject. */
  isNamed(holder: EntryHolder): boolean;
  /** Whether it names this subject, or a group that the API server puts the subject in. */
  covers(holder: EntryHolder): boolean;
}

const ANONYMOUS = 'system:anonymous';

/** `undefined` stands for everyone. `organization` settles which Team is meant. */
export function subjectFilter(
  choice: SubjectChoice,
  state: State,
  organization: string | undefined,
): SubjectFilter | undefined {
  if (choice.team !== undefined) {
    const { title, name } = findTeam(choice.team, state, organization);
    return { ...groupFilter(name), title };
  }
  if (choice.group !== undefined) return groupFilter(choice.group);
  if (choice.user === undefined) return undefined;
  const name = choice.user;
  const account = parseServiceAccount(name);
  const groups = [
    name === ANONYMOUS ? 'system:unauthenticated' : 'system:authenticated',
    ...(account ? ['system:serviceaccounts', `system:serviceaccounts:${account.namespace}`] : []),
  ];
  // Which claim names the user is up to the identity provider.
  const isClaim = (claim: string, value: string): boolean => claim !== 'groups' && value === name;
  return filterOf(subjectKey(user(name)), name, groups, isClaim);
}

function groupFilter(name: string): SubjectFilter {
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

function findTeam(asked: string, state: State, organization: string | undefined): { title: string; name: string } {
  const teams = [...listOf(state, TYPES.Team, asked.includes('/') ? undefined : organization)];
  const found = teams.filter(({ metadata }) => [metadata.name, qualifiedName(metadata)].includes(asked));
  const [team] = found;
  if (!team) {
    const meant = suggest(
      asked,
      teams.flatMap(({ metadata }) => [metadata.name, qualifiedName(metadata)]),
    );
    throw new InputError(`there is no Team ${quote(asked)}${didYouMean(meant)}`);
  }
  const names = found.map(({ metadata }) => qualifiedName(metadata));
  if (found.length > 1) throw new InputError(`several organizations have that Team; choose among ${listNames(names)}`);
  const name = team.spec?.mappedIdPGroup ?? '';
  return { title: `Team ${names[0]} (${isBlank(name) ? 'which has no group' : `group ${name}`})`, name };
}

/** A message if no binding names the subject, which may mean that it is mistyped. */
export function typoInSubject(filter: SubjectFilter, entries: ReviewEntry[]): string | undefined {
  const holders = entries.flatMap((entry) => entry.holders);
  if (holders.some(filter.isNamed)) return undefined;
  const keys = new Map(
    holders.flatMap(({ subject, key, teams }) => [subject.name ?? '', ...teams].map((name) => [name, key] as const)),
  );
  const meant = keys.get(suggest(filter.name, [...keys.keys()]) ?? '');
  return `no binding names ${filter.title}${didYouMean(meant)}`;
}
