import { groupFilter, type SubjectFilter, userFilter } from '../../domain/review/subject-filter.js';
import { memoized } from '../../domain/values/collections.js';
import { compareText } from '../../domain/values/text.js';
import type { PageReview } from './review.js';

/** A holder as `access --team`, `--user` or `--group` takes it. */
export interface HolderFilter extends Pick<SubjectFilter, 'title' | 'covers' | 'isNamed'> {
  kind: string;
}

/** Every Team, and then every subject that a binding names, each as the filter takes it. */
export const knownHolders = memoized((review: PageReview): string[] => {
  const keys = new Set(review.entries.flatMap(({ holders }) => holders.map(({ key }) => key)));
  return [...review.teams.map(review.teamRow), ...[...keys].sort(compareText)];
});

function kindAndName(holder: string): [kind: string, name: string] {
  const space = holder.indexOf(' ');
  return [holder.slice(0, Math.max(0, space)), holder.slice(space + 1)];
}

export const nameIn = (holder: string): string => kindAndName(holder)[1];

const teamsNamed = (review: PageReview, name: string): string[] =>
  review.teams.filter((team) => team === name || review.localName(team) === name);

/** The holders that a text stands for: `Team blue`, `user kim`, or a name alone, which several kinds may have. */
export function holdersMeantBy(review: PageReview, typed: string): string[] {
  const known = knownHolders(review);
  if (known.includes(typed)) return [typed];
  const text = typed.trim();
  const [word, name] = kindAndName(text);
  const kind = ['Team', 'User', 'Group', 'ServiceAccount'].find((one) => one.toLowerCase() === word.toLowerCase());
  if (kind === 'Team') return teamsNamed(review, name).map(review.teamRow);
  // Even a subject that no binding names has what is bound to everyone.
  if (kind) return kind !== 'ServiceAccount' || name.includes('/') ? [`${kind} ${name}`] : [];
  if (text.startsWith('system:serviceaccount:')) return [`User ${text}`];
  const teams = teamsNamed(review, text).map(review.teamRow);
  return [...new Set([...teams, ...known.filter((holder) => nameIn(holder) === text)])];
}

/** `holder` is one that `holdersMeantBy` gave. */
export function holderFilter(review: PageReview, holder: string): HolderFilter {
  const [kind, name] = kindAndName(holder);
  if (kind === 'Team') {
    const [, group = ''] = review.groups.find(([team]) => review.teamRow(team) === holder) ?? [];
    return { ...groupFilter(group), kind, title: holder };
  }
  if (kind === 'Group') return { ...groupFilter(name), kind };
  if (kind === 'User') return { ...userFilter(name), kind };
  if (kind === 'ServiceAccount') return { ...userFilter(`system:serviceaccount:${name.replace('/', ':')}`), kind };
  const isNamed: SubjectFilter['isNamed'] = ({ key }) => key === holder;
  return { kind, title: holder, isNamed, covers: isNamed };
}
