import type { PolicyRule } from '../../domain/rbac/policy-rule.js';
import { isKnownVerb, resolveResource } from '../../domain/rbac/resource-names.js';
import { holdingsThatAllow } from '../../domain/review/allows.js';
import { getOrInsert, memoized } from '../../domain/values/collections.js';
import { printable } from '../../domain/values/text.js';
import type { PageEntry, PageHolder, PageReview } from './review.js';

// The search for free text. It guesses what each word is, so only the exact filters give a complete answer.

/** Case does not count, and nor do the joiners that people often leave out when they type a Persian or an Indic name. */
export const folded = (text: string): string =>
  text
    .normalize()
    .toLowerCase()
    .replace(/\u200c|\u200d/g, '');

export const wordsOf = (text: string): string[] =>
  text
    .split(/\s+/)
    .map((word) => printable(folded(word)))
    .filter(Boolean);

const joined = (parts: (string | undefined)[]): string => folded(parts.join('\n')).replace(/\\u200[cd]/g, '');

/** A part of a search that the evaluator answers. */
interface PermissionQuery {
  /** The words that it was made from. */
  words: string[];
  /** One word alone may just as well be part of a name. */
  mayBeText: boolean;
  allows(entry: PageEntry): boolean;
}

interface Target {
  group: string | undefined;
  resource: string;
  clusterScoped: boolean;
}

export const rulesIn = memoized(({ entries }: PageReview) => [...new Set(entries.map(({ rules }) => rules))].flat());

const namedResources = memoized(
  (review: PageReview) =>
    new Set(rulesIn(review).flatMap(({ resources = [] }) => resources.map((resource) => resource.split('/')[0]))),
);

/** Whether Kubernetes, a member or a rule has this resource. The word may go on with a subresource or a name. */
export function isResource(review: PageReview, word: string): boolean {
  const { plural, namespaced } = resolveResource(word.split('/')[0] ?? '', review.resources);
  return namespaced !== undefined || namedResources(review).has(plural);
}

function targetOf(review: PageReview, word: string): Target {
  const [type = '', subresource] = word.split('/');
  const { group, plural, namespaced } = resolveResource(type, review.resources);
  return { group, resource: subresource ? `${plural}/${subresource}` : plural, clusterScoped: namespaced === false };
}

/** Whether a grant allows the verb on the resource, anywhere and on any object. */
function allowsAnywhere({ rules, places }: PageEntry, target: Target, verb: string): boolean {
  const { group, resource, clusterScoped } = target;
  const [{ namespace } = { namespace: undefined }] = places;
  // A RoleBinding covers the Namespace object of its own namespace.
  const access = { verb, group, resource, name: resource === 'namespaces' ? namespace : undefined };
  return holdingsThatAllow([{ rules, namespace }], { access, clusterScoped }, () => true).length > 0;
}

/** `secrets`, `delete pods` or `bind`. */
function permissionQueries(review: PageReview, words: string[]): PermissionQuery[] {
  const verbs = words.filter((word) => word !== '*' && isKnownVerb(word));
  // A wildcard covers kinds that no rule names, too.
  const mayBeUnknown = (word: string): boolean =>
    (verbs.length > 0 || word.includes('.')) && !word.includes('@') && !occursInAName(review, word);
  const queries = words
    .filter((word) => !verbs.includes(word) && (isResource(review, word) || mayBeUnknown(word)))
    .map((word): PermissionQuery => {
      const target = targetOf(review, word);
      const allows = (entry: PageEntry): boolean =>
        verbs.length > 0
          ? verbs.every((verb) => allowsAnywhere(entry, target, verb))
          : entry.rules.some((rule) => rule.verbs?.some((verb) => allowsAnywhere(entry, target, verb)));
      return { words: [...verbs, word], mayBeText: verbs.length === 0, allows: remembered(allows) };
    });
  return queries.length > 0 ? queries : verbs.map(verbQuery);
}

function verbQuery(verb: string): PermissionQuery {
  return {
    words: [verb],
    mayBeText: true,
    allows: ({ rules }) => rules.some(({ verbs = [] }) => verbs.includes(verb) || verbs.includes('*')),
  };
}

/** Thousands of grants share a few lists of rules, so each list is judged once for each first namespace. */
function remembered(allows: PermissionQuery['allows']): PermissionQuery['allows'] {
  const answersFor = memoized((_rules: PolicyRule[]) => new Map<string | undefined, boolean>());
  return (entry) => getOrInsert(answersFor(entry.rules), entry.places[0]?.namespace, () => allows(entry));
}

const clusterTexts = memoized(
  ({ clusters }: PageReview) =>
    new Map(clusters.map(({ name, labels }) => [name, joined([name, ...labels.map((label) => label.join('='))])])),
);

/** By each entry's id. */
const entryTexts = memoized(({ entries }: PageReview) => entries.map(textOf));

const ruleText = memoized((rules: PolicyRule[]): string => {
  const named = rules.flatMap(({ apiGroups = [], resourceNames = [], nonResourceURLs = [] }) => [
    ...apiGroups,
    ...resourceNames,
    ...nonResourceURLs,
  ]);
  return [...new Set(named)].join('\n');
});

function textOf({ source, role, where, notes, pending, terms, actions = [], risks, rules }: PageEntry): string {
  const ofRisks = risks.flatMap(({ id, accepted }) => [id, accepted]);
  return joined([source, role, where, pending, terms, ...notes, ...actions, ...ofRisks, ruleText(rules)]);
}

function holderText({ organization }: PageEntry, { key, rows, teams }: PageHolder): string {
  return joined([key, ...rows, ...teams.map((team) => `${organization}/${team}`)]);
}

/** `env=prod` is a whole label, and must not find `env=prod-test`. */
export function isAboutCluster(review: PageReview, cluster: string, word: string): boolean {
  const text = clusterTexts(review).get(cluster) ?? folded(cluster);
  return /=./.test(word) ? `${text}\n`.includes(`${word}\n`) : text.includes(word);
}

export function isAboutTeam(review: PageReview, team: string, word: string): boolean {
  return joined([review.teamRow(team), team]).includes(word);
}

function occursInAName(review: PageReview, word: string): boolean {
  const isIn = (entry: PageEntry): boolean =>
    Boolean(entryTexts(review)[entry.id]?.includes(word)) ||
    entry.holders.some((holder) => holderText(entry, holder).includes(word));
  return review.clusters.some(({ name }) => isAboutCluster(review, name, word)) || review.entries.some(isIn);
}

/**
 * Each of `words` must hold of the grant, of its holder, of the cluster, or by the evaluator, and each of
 * `clusterWords` of the cluster. An entry is cut down to the holders and the clusters that match.
 */
export function search(review: PageReview, entries: PageEntry[], words: string[], clusterWords: string[]): PageEntry[] {
  if (words.length + clusterWords.length === 0) return entries;
  const queries = permissionQueries(review, words);
  const strict = queries.filter(({ mayBeText }) => !mayBeText);
  const matchesIn = memoized((_clusters: string[]) => new Map<string, string[]>());
  const matching = (clusters: string[], asked: string[]): string[] =>
    getOrInsert(matchesIn(clusters), asked.join(' '), () =>
      clusters.filter((name) => asked.every((word) => isAboutCluster(review, name, word))),
    );

  return entries.flatMap((entry) => {
    if (!strict.every((query) => query.allows(entry))) return [];
    const answered = queries.filter((query) => query.allows(entry)).flatMap((query) => query.words);
    const open = words.filter((word) => !answered.includes(word) && !entryTexts(review)[entry.id]?.includes(word));
    // The words that are left must be about a holder or a cluster, and which of them may differ from holder to holder.
    const byRest = new Map<string, PageHolder[]>(entry.holders.length === 0 ? [[open.join(' '), []]] : []);
    for (const holder of entry.holders) {
      const text = holderText(entry, holder);
      getOrInsert(byRest, open.filter((word) => !text.includes(word)).join(' '), () => []).push(holder);
    }
    return [...byRest].flatMap(([rest, holders]) => {
      const left = [...rest.split(' ').filter(Boolean), ...clusterWords];
      const clusters = matching(entry.clusters, left);
      return left.length === 0 || clusters.length > 0 ? [{ ...entry, holders, clusters }] : [];
    });
  });
}
