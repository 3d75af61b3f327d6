import { ANYTHING, isNameless, ruleAllows } from '../../domain/rbac/evaluation.js';
import { mayShare, type Place } from '../../domain/rbac/places.js';
import type { PolicyRule } from '../../domain/rbac/policy-rule.js';
import { holdingsThatAllow, type Question, questionOf } from '../../domain/review/allows.js';
import { getOrInsert, MultiMap, memoized } from '../../domain/values/collections.js';
import type { PageEntry, PageReview } from './review.js';
import type { ExactFilters } from './view.js';

type Permission = Pick<ExactFilters, 'verb' | 'resource' | 'namespace'>;

/** How a grant allows a request: on every object, or only on those with these names. `false` if it does not. */
type Answer = { names: string[] | undefined } | false;

export const clusterSet = memoized((clusters: string[]) => new Set(clusters));

/**
 * Those of the entries that `who-can` lists for a permission. Any part of it may be empty. An entry whose role is
 * unknown is kept too, since it may allow anything. It throws an `InputError` if the resource cannot be read.
 */
export function entriesThatAllow(review: PageReview, entries: PageEntry[], permission: Permission): PageEntry[] {
  const { verb, resource } = permission;
  const namespace = permission.namespace || undefined;
  const shares = (left: Place, right: Place): boolean => mayShare(left, right, review.reserved);
  const isReached = (place: Place): boolean => shares(place, { namespace });
  if (resource === '') {
    const hasVerb = ({ verbs = [] }: PolicyRule): boolean => verbs.includes(verb) || verbs.includes('*');
    const mayAllow = ({ holders, rules, isRoleUnknown }: PageEntry): boolean =>
      holders.length > 0 && (isRoleUnknown || rules.some(hasVerb));
    return entries.filter((entry) => entry.places.some(isReached) && (verb === '' || mayAllow(entry)));
  }

  const questions = new Map<string, Question>();
  const questionFor = (asked: string): Question =>
    getOrInsert(questions, asked, () => questionOf(asked, resource, { namespace }, review.resources));
  const { access } = questionFor(verb || '*');

  const answerOf = (entry: PageEntry, others: PageEntry[]): Answer => {
    const rules = entry.isRoleUnknown ? ANYTHING : entry.rules;
    const holdings = [
      ...entry.places.map((place) => ({ ...place, rules, isAsked: true })),
      ...others.flatMap((other) => other.places.map((place) => ({ ...place, rules: other.rules, isAsked: false }))),
    ];
    const verbs = verb === '' ? new Set(rules.flatMap((rule) => rule.verbs ?? []).filter(Boolean)) : [verb];
    const found = [...verbs]
      .flatMap((asked) => holdingsThatAllow(holdings, questionFor(asked), shares))
      .filter(({ holding }) => holding.isAsked);
    if (found.length === 0) return false;
    const isWhole = found.some(({ names }) => !names);
    return { names: isWhole ? undefined : [...new Set(found.flatMap(({ names = [] }) => names))] };
  };

  // Thousands of grants share a few lists of rules, so each list is judged once for each scope.
  const answersFor = memoized((_rules: PolicyRule[]) => new Map<string, Answer>());
  const answerAlone = (entry: PageEntry): Answer =>
    getOrInsert(answersFor(entry.isRoleUnknown ? ANYTHING : entry.rules), entry.where, () => answerOf(entry, []));

  // A rule for certain names allows a create only if the holder may also patch or update, perhaps by another grant.
  const dependsOnOthers = memoized(
    (rules: PolicyRule[]): boolean =>
      access.url === undefined &&
      isNameless(access) &&
      rules.some((rule) => rule.resourceNames?.length && ruleAllows({ ...rule, resourceNames: [] }, access)),
  );

  return entries.flatMap((entry): PageEntry | PageEntry[] => {
    if (entry.holders.length === 0) return [];
    if (dependsOnOthers(entry.rules)) return partsByAnswer(review, entry, answerOf);
    const answer = answerAlone(entry);
    return answer ? { ...entry, ...answer } : [];
  });
}

const entriesByHolder = memoized(({ entries }: PageReview) => {
  const byHolder = new MultiMap<string, PageEntry>();
  for (const entry of entries) for (const { key } of entry.holders) byHolder.add(key, entry);
  return byHolder;
});

/** Judges an entry for each holder and cluster, together with what else that holder has there. */
function partsByAnswer(
  review: PageReview,
  entry: PageEntry,
  answerOf: (entry: PageEntry, others: PageEntry[]) => Answer,
): PageEntry[] {
  const isOnRequest = entry.terms !== undefined;
  return entry.holders.flatMap((holder) => {
    const held = [...entriesByHolder(review).get(holder.key)].filter(
      ({ id, terms }) => id !== entry.id && (terms !== undefined) === isOnRequest,
    );
    const answers = new Map<string, Answer>();
    const parts = new Map<string, PageEntry>();
    for (const cluster of entry.clusters) {
      const others = held.filter(({ clusters }) => clusterSet(clusters).has(cluster));
      const answer = getOrInsert(answers, others.map(({ id }) => id).join(), () => answerOf(entry, others));
      if (!answer) continue;
      const start = (): PageEntry => ({ ...entry, ...answer, holders: [holder], clusters: [] });
      getOrInsert(parts, JSON.stringify(answer), start).clusters.push(cluster);
    }
    return [...parts.values()];
  });
}
