import type { PolicyRule } from '../domain/rbac/policy-rule.js';
import type { RequestRow } from '../domain/requests/period.js';
import type { AccessReview, EntryRisk, ReviewEntry } from '../domain/review/entry.js';
import { DistinctLists, getOrInsert } from '../domain/values/collections.js';
import type { FleetViolation } from '../domain/violations/fleet.js';

/** Where a review came from, and what it does not cover. */
export interface Provenance {
  /** `the hub https://...`, or `the files in access/`. */
  source: string;
  coverage: string[];
  warnings: string[];
  /** Only a hub knows which revocations are pending. */
  knowsStatus: boolean;
  /** The clusters whose own RBAC was not wholly read. Absent if none was asked. */
  unread: string[] | undefined;
  /** Absent if no Guardrail is known. */
  violations?: { summary: string; entries: FleetViolation[] } | undefined;
  /** Those of the period that have ended, the latest first. Absent if no request is known. */
  requests?: { summary: string; rows: RequestRow[] } | undefined;
}

type SharedList = 'rules' | 'risks' | 'clusters';

/** What the page carries. Thousands of grants share a few lists, so each list is there once and an entry has its index. */
export interface PageData extends Omit<AccessReview, 'entries'>, Provenance {
  entries: (Omit<ReviewEntry, SharedList> & Record<SharedList, number>)[];
  ruleLists: PolicyRule[][];
  riskLists: EntryRisk[][];
  /** Each has indexes into `clusterNames`. */
  clusterLists: number[][];
  clusterNames: string[];
}

export function pack(review: AccessReview, provenance: Provenance): PageData {
  const rules = new DistinctLists<PolicyRule>();
  const risks = new DistinctLists<EntryRisk>();
  const clusters = new DistinctLists<string>();
  const entries = review.entries.map((entry) => ({
    ...entry,
    rules: rules.indexOf(entry.rules),
    risks: risks.indexOf(entry.risks),
    clusters: clusters.indexOf(entry.clusters),
  }));
  const names = new Map<string, number>();
  const clusterLists = clusters.lists.map((list) => list.map((name) => getOrInsert(names, name, () => names.size)));
  const lists = { ruleLists: rules.lists, riskLists: risks.lists, clusterLists, clusterNames: [...names.keys()] };
  return { ...review, ...provenance, entries, ...lists };
}

/** Entries with equal lists get the same array, so that the page can remember what it has worked out for one. */
export function unpack(data: PageData): AccessReview & Provenance {
  const { entries, ruleLists, riskLists, clusterLists, clusterNames, ...rest } = data;
  const clusters = clusterLists.map((list) => list.map((index) => clusterNames[index] ?? ''));
  return {
    ...rest,
    entries: entries.map((entry) => ({
      ...entry,
      rules: ruleLists[entry.rules] ?? [],
      risks: riskLists[entry.risks] ?? [],
      clusters: clusters[entry.clusters] ?? [],
    })),
  };
}
