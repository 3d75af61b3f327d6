import { listNames, plural } from '../../domain/values/text.js';
import { CHOICES, entriesFor } from './choices.js';
import { applyExactFilters, type Filtered } from './exact-filters.js';
import type { PageEntry, PageReview } from './review.js';
import { isAboutCluster, isAboutTeam, search, wordsOf } from './search.js';
import { EXACT_FILTERS, type View } from './view.js';

/** What a view shows of a review. */
export interface Selection {
  /** What the exact filters alone leave, which is what the summary counts. */
  exact: Filtered;
  entries: PageEntry[];
  columns: string[];
  /** Rows that are shown even if they hold nothing, so that a Team with no access shows as one. */
  idleRows: string[];
  /** What is shown, and how far that can be trusted, in sentences. */
  description: string[];
}

export function select(review: PageReview, view: View): Selection {
  const { q, cluster, show, source } = view;
  const exact = applyExactFilters(review, view);
  const [words, clusterWords] = [wordsOf(q), wordsOf(cluster)];
  const chosen = entriesFor(review, show, exact.entries).filter((entry) => source === '' || entry.source === source);
  const entries = search(review, chosen, words, clusterWords);

  const used = new Set<string>();
  for (const clusters of new Set(entries.map((entry) => entry.clusters))) for (const name of clusters) used.add(name);
  const dropsEmptyColumns = [q, show, source, view.holder, view.namespace, view.verb, view.resource].some(Boolean);
  // What a member that was not read holds is unknown, so no filter but one for clusters rules it out.
  const isUnread = (name: string): boolean => review.unread?.includes(name) ?? false;
  const columns = exact.columns.filter(
    (name) =>
      clusterWords.every((word) => isAboutCluster(review, name, word)) &&
      (!dropsEmptyColumns || used.has(name) || isUnread(name)),
  );

  const showsIdleTeams = ![show, source, cluster, ...EXACT_FILTERS.map((name) => view[name])].some(Boolean);
  const idleTeams = review.teams.filter(
    (team) => showsIdleTeams && words.every((word) => isAboutTeam(review, team, word)),
  );
  const idleRows = exact.holder ? [exact.holder] : idleTeams.map(review.teamRow);
  return {
    exact,
    entries,
    columns,
    idleRows,
    description: describe(review, view, exact, entries, columns.filter(isUnread)),
  };
}

function describe(review: PageReview, view: View, exact: Filtered, entries: PageEntry[], unread: string[]): string[] {
  if (exact.fault) return [exact.fault.message];
  const conditions = [
    ...exact.conditions,
    view.source && `through ${view.source}`,
    view.show && CHOICES.has(view.show) && `among ${CHOICES.get(view.show)?.[0]}`,
    view.q && `that the search "${view.q}" finds`,
    view.cluster && `on clusters whose name or labels contain "${view.cluster}"`,
  ].filter(Boolean);
  const count = `${entries.length} of ${plural(review.entries.length, 'grant')}`;
  return [
    conditions.length > 0 ? `${count}: those ${conditions.join(', ')}.` : `${count}.`,
    ...exact.notes,
    ...(view.q || view.cluster ? ['A search for text may miss grants, and may find others.'] : []),
    ...(unread.length > 0
      ? [`There may be more, since these were not wholly read: ${listNames(unread.map(review.shortName), 3)}.`]
      : []),
  ];
}
