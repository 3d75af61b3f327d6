import { isDnsLabel, isPattern, UNKNOWN_NAMESPACE } from '../../domain/kubernetes/names.js';
import { resourceName } from '../../domain/kubernetes/resource-types.js';
import { isKnownVerb, KNOWN_RESOURCES, resolveResource } from '../../domain/rbac/resource-names.js';
import { memoized } from '../../domain/values/collections.js';
import { compareText, suggest } from '../../domain/values/text.js';
import { holdersMeantBy, knownHolders, nameIn } from './holder-filter.js';
import type { PageReview } from './review.js';
import { folded, isResource, rulesIn } from './search.js';
import type { ExactFilter, ExactFilters, View } from './view.js';

const COMMON_VERBS = ['get', 'list', 'watch', 'create', 'update', 'patch', 'delete', 'deletecollection'];
const COMMON_SUBRESOURCES = ['pods/exec', 'pods/log', 'pods/portforward', 'nodes/proxy', 'serviceaccounts/token'];

const sorted = (values: string[]): string[] => [...new Set(values)].sort(compareText);

/** What each exact filter can usefully be set to. */
const valuesIn = memoized((review: PageReview): Record<ExactFilter, string[]> => {
  const rules = rulesIn(review);
  const spelt = (group: string, resource: string): string => {
    const [plural = '', ...subresource] = resource.split('/');
    const needsGroup = group !== '*' && resolveResource(plural, review.resources).group !== group;
    return [needsGroup ? resourceName({ group, plural }) : plural, ...subresource].join('/');
  };
  const named = new Map<string, [group: string, resource: string]>();
  for (const { apiGroups = [], resources = [] } of rules)
    for (const group of apiGroups)
      for (const resource of resources) named.set(`${group} ${resource}`, [group, resource]);
  const namespaces = review.entries.flatMap(({ places }) => places.flatMap(({ namespace }) => namespace ?? []));
  return {
    holder: knownHolders(review),
    on: review.columns.map(review.shortName),
    label: sorted(review.clusters.flatMap(({ labels }) => labels.map((label) => label.join('=')))),
    namespace: sorted(namespaces).filter((name) => !isPattern(name) && name !== UNKNOWN_NAMESPACE),
    verb: [...new Set([...COMMON_VERBS, ...sorted(rules.flatMap(({ verbs = [] }) => verbs))])],
    resource: sorted([
      ...KNOWN_RESOURCES.map(({ group, plural }) => spelt(group, plural)),
      ...COMMON_SUBRESOURCES,
      ...[...named.values()].map(([group, resource]) => spelt(group, resource)),
      ...rules.flatMap(({ nonResourceURLs = [] }) => nonResourceURLs),
    ]),
  };
});

/** The values that contain a text, and first those that start with it. With none, the one that it may be a typo of. */
export function suggestionsFor(review: PageReview, filter: ExactFilter, typed: string, most: number): string[] {
  const [values, text] = [valuesIn(review)[filter], folded(typed.trim())];
  const nameOf = (value: string): string => folded(filter === 'holder' ? nameIn(value) : value);
  const rank = (value: string): number => (nameOf(value) === text ? 0 : nameOf(value).startsWith(text) ? 1 : 2);
  const containing = values.filter((value) => folded(value).includes(text));
  if (containing.length > 0) return containing.sort((left, right) => rank(left) - rank(right)).slice(0, most);
  const meant = suggest(nameOf(text), values.map(nameOf));
  return values.filter((value) => nameOf(value) === meant).slice(0, most);
}

/** Words that people put between the ones that count, as in `who can get secrets in namespace shop`. */
const FILLERS = new Set(
  'who can in on of the for and team user group cluster clusters namespace namespaces label'.split(' '),
);
const MOST_WORDS = 8;
const MOST_OFFERS = 3;

type Reading = [filter: ExactFilter, value: string];

/** What one word of a search may stand for, the most likely first. */
function readingsOf(review: PageReview, word: string): Reading[] {
  const [values, text] = [valuesIn(review), folded(word)];
  const same = (filter: ExactFilter, partOf = (value: string): string => value): Reading[] =>
    values[filter].filter((value) => folded(partOf(value)) === text).map((value) => [filter, value]);
  const isVerb = text !== '*' && (isKnownVerb(text) || values.verb.includes(text));
  const readings: Reading[] = [
    ...(isVerb ? [['verb', text] satisfies Reading] : []),
    ...holdersMeantBy(review, word).map((holder): Reading => ['holder', holder]),
    ...same('holder', nameIn),
    ...same('on'),
    ...review.columns.filter((name) => name === word).map((name): Reading => ['on', review.shortName(name)]),
    ...same('label'),
    ...same('label', (label) => label.slice(label.indexOf('=') + 1)),
    ...(word.startsWith('/') || isResource(review, text) ? [['resource', word] satisfies Reading] : []),
    ...same('namespace'),
  ];
  return [...new Map(readings.map((reading) => [reading.join(' '), reading])).values()].slice(0, MOST_OFFERS);
}

/** The exact filters that the free text of a view looks like. There are several if a word can be read in several ways. */
export function offersFor(review: PageReview, view: View): Partial<ExactFilters>[] {
  const split = (text: string): string[] => text.split(/\s+/).filter(Boolean).slice(0, MOST_WORDS);
  const words = split(view.q);
  const hasVerb = words.some((word) => isKnownVerb(folded(word)));
  const ofSearch = words.map((word, index): Reading[] => {
    const before = folded(words[index - 1] ?? '');
    // In `delete namespaces` the second word is the resource.
    if (FILLERS.has(folded(word)) && !isKnownVerb(before)) return [];
    if (before === 'namespace' && !isKnownVerb(folded(words[index - 2] ?? ''))) return [['namespace', word]];
    const readings = readingsOf(review, word);
    if (readings.length > 0 || !hasVerb) return readings;
    // A wildcard covers a resource that no rule names, and a cluster-wide grant a namespace that no binding names.
    if (isKnownVerb(before)) return [['resource', word]];
    return isDnsLabel(word) ? [['namespace', word]] : [];
  });
  const ofCluster = split(view.cluster).map((word) =>
    readingsOf(review, word).filter(([filter]) => filter === 'on' || filter === 'label'),
  );

  let offers: Partial<ExactFilters>[] = [{}];
  for (const readings of [...ofSearch, ...ofCluster]) {
    const extended = offers.flatMap((offer) => readings.flatMap((reading) => withReading(offer, reading) ?? []));
    if (extended.length > 0) offers = extended;
  }
  // A verb comes with a resource, so `get jobs` is not about the Team of that name.
  const asksWhole = offers.filter(({ verb, resource }) => verb && resource);
  return (asksWhole.length > 0 ? asksWhole : offers)
    .filter((offer) => Object.keys(offer).length > 0)
    .slice(0, MOST_OFFERS);
}

/** Only the filter for labels takes more than one word. */
function withReading(offer: Partial<ExactFilters>, [filter, value]: Reading): Partial<ExactFilters> | undefined {
  if (offer[filter] === undefined) return { ...offer, [filter]: value };
  return filter === 'label' ? { ...offer, label: `${offer.label},${value}` } : undefined;
}
