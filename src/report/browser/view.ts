import { review } from './dom.js';

export const FILTERS = ['q', 'cluster', 'show', 'group'] as const;
export const PAGERS = ['rows', 'columns', 'entries'] as const;
export type PagerName = (typeof PAGERS)[number];

/** All that the reader has chosen. It stands in the URL's fragment, so a link shows a colleague the same rows. */
export type View = Record<(typeof FILTERS)[number], string> & Record<PagerName, number> & { source: string };

const MOST_GROUPS = 12;

export const labelKeys = [...new Set(review.clusters.flatMap(({ labels }) => labels.map(([key]) => key)))].sort();

/** The label that says most about a fleet is usually its stage. Otherwise any will do that makes a few groups. */
function likelyGrouping(): string {
  const valuesOf = (key: string): number =>
    new Set(review.clusters.map(({ labels }) => labels.find(([other]) => other === key)?.[1])).size;
  const useful = labelKeys.filter((key) => valuesOf(key) > 1 && valuesOf(key) <= MOST_GROUPS);
  return useful.find((key) => /(env|environment|stage|tier)$/i.test(key)) ?? useful[0] ?? '';
}

const DEFAULTS: View = {
  q: '',
  cluster: '',
  show: '',
  group: likelyGrouping(),
  source: '',
  rows: 0,
  columns: 0,
  entries: 0,
};

export function currentView(): View {
  const given = new URLSearchParams(location.hash.slice(1));
  const view = { ...DEFAULTS };
  for (const name of [...FILTERS, 'source'] as const) view[name] = given.get(name) ?? view[name];
  for (const name of PAGERS) view[name] = Math.max(0, Number.parseInt(given.get(name) ?? '', 10) || 0);
  return view;
}

export function linkTo(view: Partial<View>): string {
  const chosen = Object.entries(view).filter(([name, value]) => value !== DEFAULTS[name as keyof View]);
  return `#${new URLSearchParams(chosen.map(([name, value]) => [name, String(value)]))}`;
}
