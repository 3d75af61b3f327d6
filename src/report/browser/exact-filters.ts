import { parseSelector, termsHold } from '../../domain/kubernetes/selector-terms.js';
import { describeTarget } from '../../domain/rbac/evaluation.js';
import { mayShare, type Place } from '../../domain/rbac/places.js';
import { isKnownVerb, meantVerb } from '../../domain/rbac/resource-names.js';
import { questionOf } from '../../domain/review/allows.js';
import { HUB } from '../../domain/review/entry.js';
import { memoized } from '../../domain/values/collections.js';
import { InputError } from '../../domain/values/fault.js';
import { listNames, plural, printable, quote } from '../../domain/values/text.js';
import { holderFilter, holdersMeantBy } from './holder-filter.js';
import { entriesThatAllow } from './permission-filter.js';
import type { PageEntry, PageReview } from './review.js';
import type { ExactFilter, ExactFilters } from './view.js';

/** What the exact filters leave of a review. */
export interface Filtered {
  /** Each cut down to the holders and the clusters that match. */
  entries: PageEntry[];
  columns: string[];
  /** The row of the chosen holder, which is shown even if it holds nothing. */
  holder?: string | undefined;
  /** Each filter in words, such as `on cluster prod-1`. */
  conditions: string[];
  /** What a reader must know to understand the answer. */
  notes: string[];
  /** A filter that cannot be applied. Then nothing is left, so that no row passes for an answer. */
  fault?: { filter: ExactFilter; message: string };
}

type Step = (review: PageReview, sofar: Filtered, filters: ExactFilters) => Filtered;

export function applyExactFilters(review: PageReview, typed: ExactFilters): Filtered {
  // The review's own names have been made printable. That of a holder may well end in a space.
  const clean = (filter: ExactFilter): string => printable(typed[filter].trim());
  const filters: ExactFilters = {
    holder: clean('holder') && printable(typed.holder),
    on: clean('on'),
    label: clean('label'),
    namespace: clean('namespace'),
    verb: clean('verb'),
    resource: clean('resource'),
  };
  const whole: Filtered = { entries: review.entries, columns: review.columns, conditions: [], notes: [] };
  return [byHolder, byCluster, byLabel, byPermission].reduce(
    (sofar, step) => (sofar.fault ? sofar : step(review, sofar, filters)),
    whole,
  );
}

function refusal(filter: ExactFilter, message: string): Filtered {
  return { entries: [], columns: [], conditions: [], notes: [], fault: { filter, message } };
}

function withWords(filtered: Filtered, condition: string, notes: (string | false | undefined)[] = []): Filtered {
  return {
    ...filtered,
    conditions: [...filtered.conditions, condition],
    notes: [...filtered.notes, ...notes.filter((note) => typeof note === 'string')],
  };
}

const byHolder: Step = (review, sofar, { holder: text }) => {
  if (text === '') return sofar;
  const [meant, ...others] = holdersMeantBy(review, text);
  if (meant === undefined) return refusal('holder', `There is no holder ${quote(text)}.`);
  if (others.length > 0) return refusal('holder', `Several holders have the name ${quote(text)}.`);
  const { kind, title, covers, isNamed } = holderFilter(review, meant);
  const entries = sofar.entries.flatMap((entry) => {
    const holders = entry.holders.filter(covers);
    return holders.length > 0 ? { ...entry, holders } : [];
  });
  const holders = entries.flatMap((entry) => entry.holders);
  const implied = [...new Set(holders.filter((one) => !isNamed(one)).map(({ key }) => key))];
  // A Team's group has no row of its own.
  const hasRow = holders.find(isNamed)?.rows.includes(title) ?? true;
  return withWords({ ...sofar, entries, holder: hasRow ? title : undefined }, `of ${title}`, [
    !holders.some(isNamed) && `No binding names ${title}.`,
    implied.length > 0 && `It also has what is bound to ${listNames(implied)}.`,
    kind === 'User' && "A user's groups are known only to the identity provider, so choose each of those too.",
  ]);
};

function onClusters(sofar: Filtered, isChosen: (cluster: string) => boolean): Filtered {
  const chosenOf = memoized((clusters: string[]) => clusters.filter(isChosen));
  const entries = sofar.entries.flatMap((entry) => {
    const clusters = chosenOf(entry.clusters);
    return clusters.length > 0 && !entry.actions ? { ...entry, clusters } : [];
  });
  return { ...sofar, entries, columns: sofar.columns.filter(isChosen) };
}

const byCluster: Step = (review, sofar, { on }) => {
  if (on === '') return sofar;
  const named = new Set(
    review.columns.filter((cluster) => [cluster, cluster.slice(cluster.indexOf('/') + 1)].includes(on)),
  );
  if (named.size === 0 && on !== HUB) return refusal('on', `There is no cluster ${quote(on)}.`);
  const filtered = onClusters(sofar, (cluster) => named.has(cluster));
  return withWords(filtered, on === HUB ? 'on the hub' : `on ${on}`);
};

const byLabel: Step = (review, sofar, { label }) => {
  if (label === '') return sofar;
  const terms = parseSelector(label);
  if (!Array.isArray(terms)) return refusal('label', `${quote(label)} is not a label selector: ${terms.fault}.`);
  const names = review.columns.filter((cluster) => review.labelsOf(cluster));
  const selected = new Set(names.filter((cluster) => termsHold(terms, review.labelsOf(cluster))));
  if (selected.size === 0) return refusal('label', `No cluster has the labels ${quote(label)}.`);
  const filtered = onClusters(sofar, (cluster) => selected.has(cluster));
  const unlabelled = review.columns.filter((cluster) => cluster !== HUB && !review.labelsOf(cluster));
  return withWords(filtered, `on clusters with the labels ${label}`, [
    unlabelled.length > 0 && `The labels of ${listNames(unlabelled.map(review.shortName), 3)} are not known.`,
  ]);
};

const byPermission: Step = (review, sofar, { verb, resource, namespace }) => {
  if (verb + resource + namespace === '') return sofar;
  let question: ReturnType<typeof questionOf> | undefined;
  try {
    question = resource === '' ? undefined : questionOf(verb || '*', resource, {}, review.resources);
  } catch (error) {
    if (error instanceof InputError) return refusal('resource', `${error.message}.`);
    throw error;
  }
  // A row names only the first few of many namespaces, and the one that was asked about must be among them.
  const misses = (place: Place): number => Number(!mayShare(place, { namespace }, review.reserved));
  const entries = entriesThatAllow(review, sofar.entries, { verb, resource, namespace }).map((entry) =>
    namespace === ''
      ? entry
      : { ...entry, places: entry.places.toSorted((left, right) => misses(left) - misses(right)) },
  );
  const inNamespace = namespace === '' ? '' : ` in namespace ${namespace}`;
  if (verb + resource === '')
    return withWords({ ...sofar, entries }, `that apply${inNamespace}`, ['Cluster-wide grants apply there too.']);

  const { access } = question ?? {};
  const isGranted = review.entries.some(({ rules }) => rules.some(({ verbs }) => verbs?.includes(verb)));
  const meant = verb && meantVerb(verb, { mayBeCustom: isGranted });
  const unknown = entries.filter(({ isRoleUnknown }) => isRoleUnknown).length;
  const what = `${verb || 'any verb'} on ${access ? describeTarget(access) : 'any resource'}`;
  return withWords({ ...sofar, entries }, `that allow ${what}${inNamespace}`, [
    verb !== '' &&
      !isKnownVerb(verb) &&
      !isGranted &&
      access?.url === undefined &&
      `${quote(verb)} is not a verb that Kubernetes asks for${meant ? `; did you mean ${meant}?` : '.'}`,
    access !== undefined &&
      access.url === undefined &&
      access.group === undefined &&
      `Rolegate does not know the resource ${access.resource}, so rules for any API group count.`,
    unknown > 0 && `This includes ${plural(unknown, 'grant')} of a role with unknown rules, which may allow it.`,
  ]);
};
