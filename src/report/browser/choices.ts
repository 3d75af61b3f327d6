import { type EntryRisk, isOpen, type Mark, tenureOf } from '../../domain/review/entry.js';
import { isAtLeast, RISK_IDS } from '../../domain/risks/catalogue.js';
import { DAY } from '../../domain/values/time.js';
import type { PageEntry, PageReview } from './review.js';
import { acceptances } from './wording.js';

export const SOON_DAYS = 7;

type Choice = [label: string, keeps: (entry: PageEntry, now: number) => boolean];
const marked = (label: string, mark: Mark): Choice => [label, ({ marks }) => marks.includes(mark)];

const isHigh = (risk: EntryRisk): boolean => isOpen(risk) && isAtLeast(risk.severity, 'high');

/** What "Show" offers. The summary counts with the same tests, so each of its numbers is that of the rows behind it. */
export const CHOICES = new Map<string, Choice>([
  ['', ['everything', () => true]],
  ['high', ['standing high risks', (entry) => tenureOf(entry) === 'standing' && entry.risks.some(isHigh)]],
  ['pending', marked('pending revocations', 'pending')],
  ['unmanaged', marked('unmanaged access', 'unmanaged')],
  [
    'soon',
    [
      `what expires within ${SOON_DAYS} days`,
      ({ marks, expiresAt = '' }, now) => marks.includes('expiring') && Date.parse(expiresAt) <= now + SOON_DAYS * DAY,
    ],
  ],
  ['expiring', marked('all that expires', 'expiring')],
  ['eligible', marked('access on request', 'eligible')],
  ['accepted', ['accepted risks', (entry) => acceptances(entry).length > 0]],
  [
    'cluster-wide',
    [
      'cluster-wide grants',
      ({ places, holders }) => holders.length > 0 && places.some(({ namespace }) => namespace === undefined),
    ],
  ],
  ['wildcard', marked('wildcard grants', 'wildcard')],
  ['dangling', marked('dangling references', 'dangling')],
  ['unknown', ['roles with unknown rules', ({ isRoleUnknown }) => isRoleUnknown === true]],
  ['inactive', marked('bindings without effect', 'inactive')],
  ...RISK_IDS.map((id): [string, Choice] => [
    id,
    [`the risk ${id}`, ({ risks }) => risks.some((risk) => risk.id === id)],
  ]),
]);

export function entriesFor(review: PageReview, choice: string, entries: PageEntry[]): PageEntry[] {
  const [, keeps = () => true] = CHOICES.get(choice) ?? [];
  const now = Date.parse(review.judgedAt ?? review.generatedAt);
  return entries.filter((entry) => keeps(entry, now));
}
