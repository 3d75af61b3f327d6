import type { ReviewEntry } from '../../domain/review/entry.js';
import { worstOf } from '../../domain/review/risk-findings.js';
import { compareText, listNames, plural } from '../../domain/values/text.js';
import { rowsOf, shortName } from './details.js';
import { element, review, riskBadge } from './dom.js';
import { entriesFor, linkTo, SOON_DAYS } from './view.js';

interface Card {
  show: string;
  title: string;
  most: number;
  /** Why a count of zero would not mean that there is none. */
  unknown?: string | false | undefined;
  lead?(entry: ReviewEntry): string;
}

const unread = review.unread?.length ? `Not wholly read: ${listNames(review.unread.map(shortName), 3)}.` : undefined;
const CARDS: Card[] = [
  { show: 'high', title: 'Standing high risks', most: 5 },
  {
    show: 'pending',
    title: 'Pending revocations',
    most: 2,
    unknown: !review.knowsStatus && 'Files may not show these. Ask the hub.',
  },
  {
    show: 'unmanaged',
    title: 'Unmanaged access',
    most: 2,
    unknown: review.unread ? unread : 'Run report with --members to see it.',
  },
  {
    show: 'soon',
    title: `Expires within ${SOON_DAYS} days`,
    most: 2,
    lead: ({ expiresAt = '' }) => `${expiresAt.slice(0, 10)}: `,
  },
];

function itemOf(entry: ReviewEntry, { show, lead }: Card): HTMLElement {
  const { holders, role, clusters, where, source, risks } = entry;
  const rows = holders.flatMap((holder) => rowsOf(entry, holder));
  const who = listNames(rows, 2) || 'Holders of a built-in role';
  const on = clusters.length > 2 ? plural(clusters.length, 'cluster') : clusters.map(shortName).join(', ');
  const rest = `: ${role} on ${on}, ${where}, through ${entry.origin === 'managed' ? '' : 'the unmanaged '}${source}`;
  const risk = worstOf(risks);
  const badge = risk && !lead ? [riskBadge(risk)] : [];
  const link = element('a', { href: linkTo({ show, source }), title: who + rest }, [
    ...badge,
    lead?.(entry) ?? '',
    element('b', {}, [who]),
    rest,
  ]);
  return element('li', {}, [link]);
}

export function summaryCards(): HTMLElement[] {
  return CARDS.map((card) => {
    const { show, title, most, unknown } = card;
    const entries = entriesFor(show);
    if (show === 'soon') entries.sort((left, right) => compareText(left.expiresAt ?? '', right.expiresAt ?? ''));
    const count = entries.length === 0 && unknown ? 'not known' : String(entries.length);
    const critical = entries.filter(({ risks }) => worstOf(risks)?.severity === 'critical').length;
    const heading = `${title}: ${count}${show === 'high' && critical > 0 ? `, of which ${critical} critical` : ''}`;
    const items = entries.slice(0, most).map((entry) => itemOf(entry, card));
    return element('div', { class: 'card' }, [
      element('h2', {}, [element('a', { href: linkTo({ show }) }, [heading])]),
      element('ul', {}, items),
      ...(unknown ? [element('p', {}, [unknown])] : []),
    ]);
  });
}
