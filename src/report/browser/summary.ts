import { worstOf } from '../../domain/review/risk-findings.js';
import { compareText, listNames, plural } from '../../domain/values/text.js';
import { entriesFor, SOON_DAYS } from './choices.js';
import { element, nameList, review, riskBadge } from './dom.js';
import type { Filtered } from './exact-filters.js';
import type { PageEntry } from './review.js';
import { FIRST_PAGES, linkTo, type View } from './view.js';
import { describeScope, rowNames } from './wording.js';

interface Card {
  show: string;
  title: string;
  most: number;
  /** Why a count of zero would not mean that there is none. */
  unknown?: string | false | undefined;
  lead?(entry: PageEntry): string;
}

function cardsFor(columns: string[]): Card[] {
  const high: Card = { show: 'high', title: 'Standing high risks', most: 5 };
  // Without a hub nothing expires or is revoked, and all access is unmanaged.
  if (!review.hasHub)
    return [
      high,
      { show: 'dangling', title: 'Dangling references', most: 2 },
      { show: 'unknown', title: 'Roles with unknown rules', most: 2 },
      { show: 'wildcard', title: 'Wildcard grants', most: 2 },
    ];
  const unread = review.unread?.filter((cluster) => columns.includes(cluster)).map(review.shortName);
  return [
    high,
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
      unknown: unread
        ? unread.length > 0 && `Not wholly read: ${listNames(unread, 3)}.`
        : 'Run report with --members to see it.',
    },
    {
      show: 'soon',
      title: `Expires within ${SOON_DAYS} days`,
      most: 2,
      lead: ({ expiresAt = '' }) => `${expiresAt.slice(0, 10)}: `,
    },
  ];
}

function itemOf(entry: PageEntry, { lead }: Card, href: string): HTMLElement {
  const { role, clusters, source, risks, origin } = entry;
  const on = clusters.length > 2 ? plural(clusters.length, 'cluster') : clusters.map(review.shortName).join(', ');
  const through = origin === 'managed' || !review.hasHub ? source : `the unmanaged ${source}`;
  const risk = worstOf(risks);
  const link = element('a', { href }, [
    lead ? lead(entry) : risk ? riskBadge(entry, risk) : '',
    element('b', {}, nameList(rowNames(entry), 2)),
    `: ${role} on ${on}, ${describeScope(entry, 3)}, through ${through}`,
  ]);
  return element('li', {}, [link]);
}

/** The summary is of what the exact filters leave, and its links keep those. */
export function summaryCards({ entries: all, columns }: Filtered, view: View): HTMLElement[] {
  return cardsFor(columns).map((card) => {
    const { show, title, most, unknown } = card;
    const linkFor = (source: string): string => linkTo(review, { ...view, ...FIRST_PAGES, show, source });
    const entries = entriesFor(review, show, all);
    if (show === 'soon') entries.sort((left, right) => compareText(left.expiresAt ?? '', right.expiresAt ?? ''));
    const count = entries.length === 0 && unknown ? 'not known' : String(entries.length);
    const critical = entries.filter(({ risks }) => worstOf(risks)?.severity === 'critical').length;
    const heading = `${title}: ${count}${show === 'high' && critical > 0 ? `, of which ${critical} critical` : ''}`;
    const items = entries.slice(0, most).map((entry) => itemOf(entry, card, linkFor(entry.source)));
    return element('div', { class: 'card' }, [
      element('h2', {}, [element('a', { href: linkFor(''), 'data-key': `card ${show}` }, [heading])]),
      element('ul', {}, items),
      ...(unknown ? [element('p', {}, [unknown])] : []),
    ]);
  });
}
