import {
  type AccessReview,
  type EntryHolder,
  HUB,
  type ReviewEntry,
  risksHeldBy,
  tenureOf,
} from '../../domain/review/entry.js';
import { compareGravity, type Gravity, worstOf } from '../../domain/review/risk-findings.js';
import { getOrInsert, MultiMap, memoized } from '../../domain/values/collections.js';
import { compareText } from '../../domain/values/text.js';
import { type PageData, type Provenance, unpack } from '../page-data.js';

export interface PageHolder extends EntryHolder {
  /** Its rows in the heat map: `Team blue` for each Team that has this group, or else its key. */
  rows: string[];
}

/** A grant, or the part of one whose holders all have the same risks. */
export interface PageEntry extends ReviewEntry {
  /** A copy that a filter has cut down keeps it. */
  id: number;
  holders: PageHolder[];
  /** The permission that the filters ask about is allowed only on objects of these names. */
  names?: string[] | undefined;
}

/** A review as the page shows it. */
export interface PageReview extends Omit<AccessReview, 'entries'>, Provenance {
  entries: PageEntry[];
  /** The columns of the heat map: the Clusters, then other places with RBAC, and last the hub. */
  columns: string[];
  /** `undefined` for what is no Cluster of the hub, such as a member that was named on the command line. */
  labelsOf(cluster: string): Record<string, string> | undefined;
  /** The name of a Cluster or a Team without its organization. Other names stay whole, even if they have a slash. */
  localName(name: string): string;
  /** With one organization, its name in front of every other would only take room. */
  shortName(name: string): string;
  teamRow(team: string): string;
  /** False if only clusters were read, with no hub and no files of one. */
  hasHub: boolean;
}

export function reviewOf(data: PageData): PageReview {
  const review = unpack(data);
  const managed = review.entries.filter(({ origin, isLive }) => origin === 'managed' && !isLive);
  const labelled = review.clusters.flatMap(({ name, labels }) => (labels.length > 0 ? name : []));
  const organizations = new Set([
    ...[...review.teams, ...labelled].map((name) => name.split('/')[0]),
    ...managed.flatMap(({ organization }) => organization || []),
  ]);
  const localName = (name: string): string => {
    const [organization, ...rest] = name.split('/');
    return rest.length > 0 && organizations.has(organization) ? rest.join('/') : name;
  };
  const shortName = (name: string): string =>
    organizations.size === 1 && localName(name) !== HUB ? localName(name) : name;
  const teamRow = (team: string): string => `Team ${shortName(team)}`;

  const teamsByKey = new MultiMap<string, string>();
  for (const [team, group] of review.groups)
    for (const key of [`Group ${group}`, `Claim groups=${group}`]) teamsByKey.add(key, team);
  // The hub and OpenChoreo belong to no organization, so their entries do not say whose group a holder is.
  const withTeams = (holder: EntryHolder, { organization }: ReviewEntry): PageHolder => {
    const own = holder.teams.map((team) => `${organization}/${team}`);
    const teams = own.length > 0 ? own : [...teamsByKey.get(holder.key)].sort(compareText);
    const rows = teams.length > 0 ? teams.map(teamRow) : [holder.key];
    return { ...holder, teams: own.length > 0 ? holder.teams : teams.map(shortName), rows };
  };

  const entries = worstFirst(review.entries.flatMap(partsByRisk)).map((entry, id) => ({
    ...entry,
    id,
    holders: entry.holders.map((holder) => withTeams(holder, entry)),
  }));
  const labels = new Map(
    review.clusters
      .filter(({ name }) => localName(name) !== name)
      .map(({ name, labels }) => [name, Object.fromEntries(labels)]),
  );
  return {
    ...review,
    entries,
    columns: columnsOf(review),
    labelsOf: (cluster) => labels.get(cluster),
    localName,
    shortName,
    teamRow,
    hasHub: review.knowsStatus || review.teams.length > 0 || managed.length > 0,
  };
}

/** A row shows its risks beside its holders, so a risk that only some of them have needs a row of its own. */
function partsByRisk(entry: ReviewEntry): ReviewEntry[] {
  const parts = new Map<string, ReviewEntry>();
  for (const holder of entry.holders) {
    const risks = risksHeldBy(entry, holder);
    getOrInsert(parts, risks.map(({ id }) => id).join(), () => ({ ...entry, risks, holders: [] })).holders.push(holder);
  }
  const held = new Set([...parts.values()].flatMap(({ risks }) => risks));
  const risks = entry.risks.filter((risk) => !held.has(risk));
  return [...parts.values(), ...(risks.length > 0 || parts.size === 0 ? [{ ...entry, risks, holders: [] }] : [])];
}

export function gravityOf(entry: ReviewEntry): Gravity {
  return { risk: worstOf(entry.risks), tenure: tenureOf(entry), clusters: entry.clusters.length };
}

/** A role whose rules are unknown may allow anything, so it comes before what is known to have no risk. */
export function isHarmless({ risks, isRoleUnknown }: ReviewEntry): boolean {
  return risks.length === 0 && !isRoleUnknown;
}

function worstFirst(entries: ReviewEntry[]): ReviewEntry[] {
  const gravity = memoized(gravityOf);
  return entries.sort(
    (left, right) =>
      Number(isHarmless(left)) - Number(isHarmless(right)) || compareGravity(gravity(left), gravity(right)),
  );
}

/** OpenChoreo has no column, since it has no RBAC and some of its bindings deny. */
function columnsOf({ clusters, entries }: AccessReview): string[] {
  const lists = new Set(entries.flatMap((entry) => (entry.actions ? [] : [entry.clusters])));
  const used = new Set<string>();
  for (const list of lists) for (const cluster of list) used.add(cluster);
  const hub = used.delete(HUB) ? [HUB] : [];
  return [...new Set([...clusters.map(({ name }) => name), ...[...used].sort(compareText), ...hub])];
}
