import type { PolicyRule } from '../domain/rbac/policy-rule.js';
import type { AccessReview, ReviewEntry } from '../domain/review/entry.js';
import { Numbering } from '../domain/values/collections.js';

/** Where a review came from, and what it does not cover. */
export interface Provenance {
  /** `the hub https://...`, or `the files in access/`. */
  source: string;
  coverage: string[];
  warnings: string[];
  /** Only a hub knows which revocations are pending. */
  knowsStatus: boolean;
  /** The members that were not wholly read. Absent if none was asked. */
  unread: string[] | undefined;
}

/** What the page carries. Thousands of grants share a few lists of rules, so each list is there once. */
export interface PageData extends Omit<AccessReview, 'entries'>, Provenance {
  entries: (Omit<ReviewEntry, 'rules'> & { rules: number })[];
  ruleLists: PolicyRule[][];
}

export function pack(review: AccessReview, provenance: Provenance): PageData {
  const numbers = new Numbering();
  const ruleLists: PolicyRule[][] = [];
  const entries = review.entries.map((entry) => {
    const rules = numbers.of(entry.rules);
    ruleLists[rules] = entry.rules;
    return { ...entry, rules };
  });
  return { ...review, ...provenance, entries, ruleLists };
}

export function unpack({ entries, ruleLists, ...rest }: PageData): AccessReview & Provenance {
  return { ...rest, entries: entries.map((entry) => ({ ...entry, rules: ruleLists[entry.rules] ?? [] })) };
}
