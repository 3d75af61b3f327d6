import { type EntryRisk, isOpen, type Mark, type ReviewEntry, tenureOf } from '../../domain/access/entry.js';
import { RISK_IDS } from '../../domain/risks/catalogue.js';
import { isAtLeast } from '../../domain/risks/severity.js';
import { DAY } from '../../domain/values/time.js';
import { review } from './dom.js';

export const SOON_DAYS = 7;
const soon = Date.parse(review.generatedAt) + SOON_DAYS * DAY;

type Choice = [label: string, keeps: (entry: ReviewEntry) => boolean];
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
      ({ marks, expiresAt = '' }) => marks.includes('expiring') && Date.parse(expiresAt) <= soon,
    ],
  ],
  ['expiring', marked('all that expires', 'expiring')],
  ['eligible', marked('access on request', 'eligible')],
  ['accepted', ['accepted risks', ({ risks }) => !risks.every(isOpen)]],
  ['wildcard', marked('wildcard grants', 'wildcard')],
  ['dangling', marked('dangling references', 'dangling')],
  ['inactive', marked('bindings without effect', 'inactive')],
  ...RISK_IDS.map((id): [string, Choice] => [
    id,
    [`the risk ${id}`, ({ risks }) => risks.some((risk) => risk.id === id)],
  ]),
]);

export function entriesFor(choice: string): ReviewEntry[] {
  const [, keeps = () => true] = CHOICES.get(choice) ?? [];
  return review.entries.filter(keeps);
}
