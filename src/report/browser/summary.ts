import { worstOf } from '../../domain/review/risk-findings.js';
import { compareText, listNames, plural } from '../../domain/values/text.js';
import { entriesFor, SOON_DAYS } from './choices.js';
import { element, nameList, review, riskBadges } from './dom.js';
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

function cardsFor({ entries, columns }: Filtered): Card[] {
  const unread = review.unread?.filter((cluster) => columns.includes(cluster)).map(review.shortName);
  const notRead = unread !== undefined && unread.length > 0 && `Not wholly read: ${listNames(unread, 3)}.`;
  const hasUnknownRole = entries.some(
    ({ isRoleUnknown, acceptedUnknown }) => isRoleUnknown && acceptedUnknown === undefined,
  );
  const high: Card = {
    show: 'high',
    title: 'Standing high risks',
    most: 5,
    unknown: (hasUnknownRole && 'A role with unknown rules may have any risk.') || notRead,
  };
  // Files cannot tell that a reference dangles, so a count of zero would say too much.
  const ifAny = (show: string, title: string): Card[] =>
    entriesFor(review, show, review.entries).length > 0 ? [{ show, title, most: 2 }] : [];
  const unknownRoles = ifAny('unknown', 'Roles with unknown rules');
  // Without a hub nothing expires or is revoked, and all access is unmanaged.
  if (!review.hasHub)
    return [
      high,
      { show: 'cluster-wide', title: 'Cluster-wide grants', most: 2 },
      ...ifAny('dangling', 'Dangling references'),
      ...unknownRoles,
    ];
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
      unknown: unread ? notRead : 'Run report with --members to see it.',
    },
    {
      show: 'soon',
      title: `Expires within ${SOON_DAYS} days`,
      most: 2,
      lead: ({ expiresAt = '' }) => `${expiresAt.slice(0, 10)}: `,
    },
    ...unknownRoles,
  ];
}

function itemOf(entry: PageEntry, { lead }: Card, href: string): HTMLElement {
  const { role, clusters, source, risks, origin } = entry;
  const on = clusters.length > 2 ? plural(clusters.length, 'cluster') : clusters.map(review.shortName).join(', ');
  const through = origin === 'managed' || !review.hasHub ? source : `the unmanaged ${source}`;
  const risk = worstOf(risks);
  const link = element('a', { href }, [
    ...(lead ? [lead(entry)] : riskBadges(entry, risk ? [risk] : [])),
    element('b', {}, nameList(rowNames(entry), 2)),
    `: ${role} on ${on}, ${describeScope(entry, 3)}, through ${through}`,
  ]);
  return element('li', {}, [link]);
}

/** The summary is of what the exact filters leave, and its links keep those. */
export function summaryCards(filtered: Filtered, view: View): HTMLElement[] {
  return cardsFor(filtered).map((card) => {
    const { show, title, most, unknown } = card;
    const linkFor = (source: string): string => linkTo(review, { ...view, ...FIRST_PAGES, show, source });
    const entries = entriesFor(review, show, filtered.entries);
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
