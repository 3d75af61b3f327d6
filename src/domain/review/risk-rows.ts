import { describePlace, type Place } from '../rbac/places.js';
import { isAtLeast, RISK_IDS, type RiskId, rankOf, type Severity } from '../risks/catalogue.js';
import { getOrInsert } from '../values/collections.js';
import { compareText } from '../values/text.js';
import {
  describeHolder,
  describeTenure,
  type EntryRisk,
  isOnRequest,
  isOpen,
  type ReviewEntry,
  risksHeldBy,
  tenureOf,
} from './entry.js';
import { joinClusters } from './holdings.js';
import { compareGravity, type Gravity } from './risk-findings.js';
import type { SubjectFilter } from './subject-filter.js';

// Which risks the command `risks` is asked for, and the rows in which its text shows them.

export interface RiskFilter {
  /** At least this severe. */
  severity?: Severity | undefined;
  risks?: RiskId[] | undefined;
  subject?: SubjectFilter | undefined;
  unmanaged?: boolean | undefined;
  standingOnly?: boolean | undefined;
}

/** The grants that a filter is about, each with only the holders and the risks that it leaves. */
export function filterEntries(entries: ReviewEntry[], filter: RiskFilter): ReviewEntry[] {
  const { severity = 'low', risks: ids = RISK_IDS, subject, unmanaged, standingOnly } = filter;
  return entries.flatMap((entry) => {
    const holders = subject ? entry.holders.filter(subject.covers) : entry.holders;
    if (entry.clusters.length === 0 || (subject && holders.length === 0)) return [];
    if ((unmanaged && entry.origin === 'managed') || (standingOnly && isOnRequest(entry))) return [];
    const held = subject ? new Set(holders.flatMap((holder) => risksHeldBy(entry, holder))) : undefined;
    // An administrator reads Secrets too, so a question about that risk finds `admin`.
    const isAsked = ({ id }: EntryRisk): boolean =>
      ids.includes(id) || (id === 'admin' && entry.risks.some((other) => other.isImplied && ids.includes(other.id)));
    const kept = entry.risks.filter(
      (risk) => !risk.isImplied && (held?.has(risk) ?? true) && isAtLeast(risk.severity, severity) && isAsked(risk),
    );
    const keepsAdmin = kept.some(({ id }) => id === 'admin');
    return {
      ...entry,
      holders,
      risks: entry.risks.filter((risk) => (risk.isImplied ? keepsAdmin : kept.includes(risk))),
    };
  });
}

/** One grant, or several that differ only in their namespaces or clusters. */
export interface RiskRow {
  /** What the grants have in common is read from this one. */
  entry: ReviewEntry;
  who: string[];
  /** Worst first. They are all open, or all accepted. */
  risks: EntryRisk[];
  sources: string[];
  places: Place[];
  clusters: string[];
  /** How many grants it stands for. */
  count: number;
}

const BUILT_IN_HOLDERS = 'Holders of the built-in role';

/** The open risks of the grants, or with `accepted` the others, worst first. */
export function riskRows(entries: ReviewEntry[], { accepted }: { accepted: boolean }): RiskRow[] {
  const isShown = (risk: EntryRisk): boolean => !risk.isImplied && isOpen(risk) !== accepted;
  const grants = entries.flatMap((entry) => {
    const byRisks = new Map<string, Pick<RiskRow, 'entry' | 'who' | 'risks'>>();
    const add = (who: string, risks: EntryRisk[]): void => {
      const key = risks.map(({ id }) => id).join();
      if (risks.length > 0) getOrInsert(byRisks, key, () => ({ entry, who: [], risks })).who.push(who);
    };
    for (const holder of entry.holders) add(describeHolder(holder), risksHeldBy(entry, holder).filter(isShown));
    add(
      BUILT_IN_HOLDERS,
      entry.risks.filter((risk) => risk.id === 'widens-builtin' && isShown(risk)),
    );
    return [...byRisks.values()];
  });
  return joinRows(grants).sort(compareRows);
}

/** Rows for grants that are shown for another reason than a risk. */
export function plainRows(entries: ReviewEntry[]): RiskRow[] {
  return joinRows(entries.map((entry) => ({ entry, who: entry.holders.map(describeHolder), risks: [] }))).sort(
    compareRows,
  );
}

const isClusterWide = ({ places }: { places: Place[] }): boolean =>
  places.some(({ namespace }) => namespace === undefined);

function joinRows(grants: Pick<RiskRow, 'entry' | 'who' | 'risks'>[]): RiskRow[] {
  const alike = new Map<string, (typeof grants)[number] & { entries: ReviewEntry[] }>();
  for (const grant of grants) {
    const { entry, who, risks } = grant;
    const how = [entry.role, isClusterWide(entry), describeTenure(entry), entry.origin, entry.dangling];
    const key = JSON.stringify([
      who.toSorted(),
      risks.map(({ id, severity, accepted }) => [id, severity, accepted]),
      how,
    ]);
    getOrInsert(alike, key, () => ({ ...grant, entries: [] })).entries.push(entry);
  }
  return [...alike.values()].map(({ entries, ...grant }) => ({
    ...grant,
    sources: [...new Set(entries.map(({ source }) => source))],
    places: [
      ...new Map(entries.flatMap(({ places }) => places).map((place) => [describePlace(place), place])).values(),
    ],
    clusters: joinClusters(entries.map(({ clusters }) => clusters)),
    count: entries.length,
  }));
}

/**
 * Among rows of one severity, what everyone holds comes first, then what holds on a whole cluster, and then what holds in
 * the most namespaces. A role that widens a built-in one has no holders to count, so it comes after those.
 */
function compareRows(left: RiskRow, right: RiskRow): number {
  const gravityOf = ({ risks, entry, clusters }: RiskRow): Gravity => ({
    risk: risks[0],
    tenure: tenureOf(entry),
    clusters: clusters.length,
  });
  const isEveryones = ({ risks }: RiskRow): boolean => risks.some(({ id }) => id === 'everyone');
  const isHeld = ({ entry }: RiskRow): boolean => entry.terms === undefined;
  const breadthOf = (row: RiskRow): number => {
    if (row.who[0] === BUILT_IN_HOLDERS) return 0;
    return isClusterWide(row) ? Number.MAX_SAFE_INTEGER : row.places.length * row.clusters.length;
  };
  const first = (test: (row: RiskRow) => boolean): number => Number(test(right)) - Number(test(left));
  return (
    rankOf(left.risks[0]?.severity) - rankOf(right.risks[0]?.severity) ||
    first(isHeld) ||
    first(isEveryones) ||
    breadthOf(right) - breadthOf(left) ||
    compareGravity(gravityOf(left), gravityOf(right)) ||
    right.risks.length - left.risks.length ||
    compareText(left.who.join(), right.who.join())
  );
}
