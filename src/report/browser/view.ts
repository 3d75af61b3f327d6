import { memoized } from '../../domain/values/collections.js';
import type { PageReview } from './review.js';

// People share links to the page, so the name and the meaning of each of these parameters must stay as they are.

/** `on` is the exact name of a cluster. */
export const EXACT_FILTERS = ['holder', 'on', 'label', 'namespace', 'verb', 'resource'] as const;
/** `q` and `cluster` match text. `source` is one binding, and has no field. */
export const FILTERS = [...EXACT_FILTERS, 'q', 'cluster', 'show', 'source'] as const;
export const PAGERS = ['rows', 'columns', 'entries'] as const;

export type ExactFilter = (typeof EXACT_FILTERS)[number];
export type ExactFilters = Record<ExactFilter, string>;
export type PagerName = (typeof PAGERS)[number];

/** All that the reader has chosen. It is kept in the URL's fragment, so a link shows a colleague the same rows. */
export type View = Record<(typeof FILTERS)[number] | 'group', string> & Record<PagerName, number>;

export const FIRST_PAGES = { rows: 0, columns: 0, entries: 0 };
export const NO_FILTERS = {
  holder: '',
  on: '',
  label: '',
  namespace: '',
  verb: '',
  resource: '',
  q: '',
  cluster: '',
  show: '',
  source: '',
};

export function labelKeys({ clusters }: PageReview): string[] {
  return [...new Set(clusters.flatMap(({ labels }) => labels.map(([key]) => key)))].sort();
}

const MOST_GROUPS = 12;

/** The label that says most about a fleet is usually its stage. Otherwise any will do that makes a few groups. */
function likelyGrouping(review: PageReview): string {
  const valuesOf = (key: string): number =>
    new Set(review.clusters.map(({ labels }) => labels.find(([other]) => other === key)?.[1])).size;
  const useful = labelKeys(review).filter((key) => valuesOf(key) > 1 && valuesOf(key) <= MOST_GROUPS);
  return useful.find((key) => /(env|environment|stage|tier)$/i.test(key)) ?? useful[0] ?? '';
}

const defaultsOf = memoized(
  (review: PageReview): View => ({ ...NO_FILTERS, group: likelyGrouping(review), ...FIRST_PAGES }),
);

export function viewOf(review: PageReview, fragment: string): View {
  const given = new URLSearchParams(fragment.replace(/^#/, ''));
  const view = { ...defaultsOf(review) };
  for (const name of [...FILTERS, 'group'] as const) view[name] = given.get(name) ?? view[name];
  for (const name of PAGERS) view[name] = Math.max(0, Number.parseInt(given.get(name) ?? '', 10) || 0);
  return view;
}

export function linkTo(review: PageReview, view: View): string {
  const chosen = Object.entries(view).filter(([name, value]) => value !== defaultsOf(review)[name as keyof View]);
  return `#${new URLSearchParams(chosen.map(([name, value]) => [name, String(value)]))}`;
}
