import { describeTarget } from '../../domain/rbac/evaluation.js';
import type { PolicyRule } from '../../domain/rbac/policy-rule.js';
import { isKnownVerb, resolveResource } from '../../domain/rbac/resource-names.js';
import { holdingsThatAllow } from '../../domain/review/allows.js';
import type { EntryHolder, ReviewEntry } from '../../domain/review/entry.js';
import { getOrInsert, memoized } from '../../domain/values/collections.js';
import { rowsOf, teamRow } from './details.js';
import { entriesFor, review, type View } from './view.js';

/** A part of a search that the evaluator answers. */
interface PermissionQuery {
  /** The words that it was made from. */
  words: string[];
  /** One word alone may just as well be part of a name. */
  mayBeText: boolean;
  description: string;
  allows(entry: ReviewEntry): boolean;
}

const allRules = [...new Set(review.entries.map(({ rules }) => rules))].flat();
const namedResources = new Set(
  allRules.flatMap(({ resources = [] }) => resources.map((resource) => resource.split('/')[0])),
);

/** Whether a grant allows the verb on the resource, anywhere and on any object. */
function allowsAnywhere({ rules, places }: ReviewEntry, target: Target, verb: string): boolean {
  const { group, resource, clusterScoped } = target;
  const [{ namespace } = { namespace: undefined }] = places;
  // A RoleBinding covers the Namespace object of its own namespace.
  const access = { verb, group, resource, name: resource === 'namespaces' ? namespace : undefined };
  return holdingsThatAllow([{ rules, namespace }], { access, clusterScoped }, () => true).length > 0;
}

interface Target {
  group: string | undefined;
  resource: string;
  clusterScoped: boolean;
}

function targetOf(word: string, mayBeUnknown: boolean): Target | undefined {
  const [type = '', subresource] = word.split('/');
  const { group, plural, namespaced } = resolveResource(type);
  if (namespaced === undefined && !namedResources.has(plural) && !mayBeUnknown) return undefined;
  return { group, resource: subresource ? `${plural}/${subresource}` : plural, clusterScoped: namespaced === false };
}

/** `secrets`, `delete pods` or `bind`. `isText` says whether a word occurs in any name. */
function permissionQueries(words: string[], isText: (word: string) => boolean): PermissionQuery[] {
  const verbs = words.filter((word) => word !== '*' && isKnownVerb(word));
  const queries = words
    .filter((word) => !verbs.includes(word))
    .flatMap((word): PermissionQuery[] => {
      // A wildcard covers kinds that no rule names, too.
      const mayBeUnknown = (verbs.length > 0 || word.includes('.')) && !word.includes('@') && !isText(word);
      const target = targetOf(word, mayBeUnknown);
      if (!target) return [];
      const allows = (entry: ReviewEntry): boolean =>
        verbs.length > 0
          ? verbs.every((verb) => allowsAnywhere(entry, target, verb))
          : entry.rules.some((rule) => rule.verbs?.some((verb) => allowsAnywhere(entry, target, verb)));
      const description = `${verbs.join(' and ') || 'any verb'} on ${describeTarget({ verb: '', ...target })}`;
      return [{ words: [...verbs, word], mayBeText: verbs.length === 0, description, allows: remembered(allows) }];
    });
  return queries.length > 0 ? queries : verbs.map(verbQuery);
}

function verbQuery(verb: string): PermissionQuery {
  return {
    words: [verb],
    mayBeText: true,
    description: `${verb} on anything`,
    allows: ({ rules }) => rules.some(({ verbs = [] }) => verbs.includes(verb) || verbs.includes('*')),
  };
}

/** Thousands of grants share a few lists of rules, so each list is judged once for each first namespace. */
function remembered(allows: PermissionQuery['allows']): PermissionQuery['allows'] {
  const answersFor = memoized((_rules: PolicyRule[]) => new Map<string | undefined, boolean>());
  return (entry) => getOrInsert(answersFor(entry.rules), entry.places[0]?.namespace, () => allows(entry));
}

export interface Found {
  /** Each cut down to the holders and the clusters that match. */
  entries: ReviewEntry[];
  /** Rows that match by name alone, so that a Team with no access shows as one. */
  idleRows: string[];
  clusters: string[];
  /** What the evaluator was asked. */
  questions: string[];
}

const lower = (parts: (string | undefined)[]): string => parts.join('\n').toLowerCase();
const wordsOf = (text: string): string[] => text.toLowerCase().split(/\s+/).filter(Boolean);

const clusterTexts = new Map(
  review.clusters.map(({ name, labels }) => [name, lower([name, ...labels.map((label) => label.join('='))])]),
);
const entryTexts = new Map(review.entries.map((entry) => [entry, textOf(entry)]));

function textOf({ source, role, where, notes, pending, terms, actions = [], risks, rules }: ReviewEntry): string {
  const named = rules.flatMap(({ apiGroups = [], resourceNames = [], nonResourceURLs = [] }) => [
    ...apiGroups,
    ...resourceNames,
    ...nonResourceURLs,
  ]);
  return lower([
    source,
    role,
    where,
    pending,
    terms,
    ...notes,
    ...actions,
    ...risks.flatMap(({ id, accepted }) => [id, accepted]),
    ...new Set(named),
  ]);
}

function holderText(entry: ReviewEntry, holder: EntryHolder): string {
  return lower([holder.key, ...rowsOf(entry, holder), ...holder.teams.map((team) => `${entry.organization}/${team}`)]);
}

/** `env=prod` is a whole label, and must not find `env=prod-test`. */
function isAbout(cluster: string, word: string): boolean {
  const text = clusterTexts.get(cluster) ?? cluster.toLowerCase();
  return /=./.test(word) ? `${text}\n`.includes(`${word}\n`) : text.includes(word);
}

function occursInAName(word: string): boolean {
  const isIn = (entry: ReviewEntry): boolean =>
    Boolean(entryTexts.get(entry)?.includes(word)) ||
    entry.holders.some((holder) => holderText(entry, holder).includes(word));
  return [...clusterTexts.keys()].some((cluster) => isAbout(cluster, word)) || review.entries.some(isIn);
}

/** Every word must hold: of the grant, of its holder, of the cluster, or by the evaluator. */
export function search({ q, cluster, show, source }: View): Found {
  const [words, clusterWords] = [wordsOf(q), wordsOf(cluster)];
  const queries = permissionQueries(words, occursInAName);
  const strict = queries.filter(({ mayBeText }) => !mayBeText);

  const entries = entriesFor(show).flatMap((entry) => {
    if ((source && entry.source !== source) || !strict.every((query) => query.allows(entry))) return [];
    const answered = queries.filter((query) => query.allows(entry)).flatMap((query) => query.words);
    const open = words.filter((word) => !answered.includes(word) && !entryTexts.get(entry)?.includes(word));
    return narrowed(entry, open, clusterWords);
  });

  const isNarrowed = words.length > 0 || show !== '' || source !== '';
  const used = new Set(entries.flatMap((entry) => entry.clusters));
  const isNamed = (team: string): boolean => words.every((word) => lower([teamRow(team), team]).includes(word));
  // What a member that was not read holds is unknown, so no search rules it out.
  const mayMatch = (name: string): boolean => !isNarrowed || used.has(name) || Boolean(review.unread?.includes(name));
  return {
    entries,
    idleRows: show || source || cluster ? [] : review.teams.filter(isNamed).map(teamRow),
    clusters: [...clusterTexts.keys()].filter(
      (name) => clusterWords.every((word) => isAbout(name, word)) && mayMatch(name),
    ),
    questions: queries.map(({ description }) => description),
  };
}

/** The words that are left must be about a holder or a cluster, and which of them may differ from holder to holder. */
function narrowed(entry: ReviewEntry, words: string[], clusterWords: string[]): ReviewEntry[] {
  if (words.length + clusterWords.length === 0) return [entry];
  const byRest = new Map<string, EntryHolder[]>(entry.holders.length === 0 ? [[words.join(' '), []]] : []);
  for (const holder of entry.holders) {
    const text = holderText(entry, holder);
    const rest = words.filter((word) => !text.includes(word)).join(' ');
    getOrInsert(byRest, rest, () => []).push(holder);
  }
  return [...byRest].flatMap(([rest, holders]) => {
    const left = [...wordsOf(rest), ...clusterWords];
    const clusters = entry.clusters.filter((name) => left.every((word) => isAbout(name, word)));
    return left.length === 0 || clusters.length > 0 ? [{ ...entry, holders, clusters }] : [];
  });
}
