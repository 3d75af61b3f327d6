import type { ReviewEntry } from '../../domain/review/entry.js';
import { worstOf } from '../../domain/review/risk-findings.js';
import { compareText, listNames, plural } from '../../domain/values/text.js';
import { accessCsv } from '../csv.js';
import { grantRows, rowsOf, shortName } from './details.js';
import { addKeyboard, columnsOf, legend, matrixOf, rowsIn } from './matrix.js';
import { type Found, search } from './search.js';
import {
  byId,
  CHOICES,
  currentView,
  element,
  entriesFor,
  FILTERS,
  labelKeys,
  linkTo,
  onPageTurn,
  PAGE_SIZES,
  pageOf,
  review,
  riskBadge,
  SOON_DAYS,
  type View,
} from './view.js';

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

function summaryCards(): HTMLElement[] {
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

// The review page's script. The build bundles it with all that it imports.

let view = currentView();

function describeSelection({ entries, questions }: Found): string {
  const chosen = [
    view.q && `the search "${view.q}"`,
    view.cluster && `clusters that match "${view.cluster}"`,
    view.show && CHOICES.get(view.show)?.[0],
    view.source,
  ].filter(Boolean);
  const asked =
    questions.length > 0
      ? ` It includes every grant that allows ${questions.join(', and ')}, also through a wildcard.`
      : '';
  return `${entries.length} of ${plural(review.entries.length, 'grant')}${chosen.length > 0 ? `, for ${chosen.join(' and ')}` : ''}.${asked} `;
}

/** With `isWhole` there are no pages, and the matrix is cut into tables that each fit on a sheet. */
function render(isWhole = false): void {
  const found = search(view);
  const [rows, columns] = [rowsIn(found, view.show), columnsOf(found.clusters, view.group)];
  if (isWhole) {
    const sheets = Array.from({ length: Math.ceil(columns.length / PAGE_SIZES.columns) }, (_, index) =>
      columns.slice(index * PAGE_SIZES.columns, (index + 1) * PAGE_SIZES.columns),
    );
    byId('matrix').replaceChildren(...sheets.map((sheet) => matrixOf(rows, sheet)));
  } else byId('matrix').replaceChildren(matrixOf(pageOf('rows', rows, view), pageOf('columns', columns, view)));
  byId('bindings').replaceChildren(
    ...grantRows(isWhole ? found.entries : pageOf('entries', found.entries, view), isWhole),
  );
  const isNarrowed = view.q || view.cluster || view.show || view.source;
  const reset = element('a', { href: linkTo({ group: view.group }) }, ['Show all']);
  byId('count').replaceChildren(describeSelection(found), ...(isNarrowed ? [reset] : []));
}

function change(changes: Partial<View>): void {
  view = { ...view, ...changes };
  render();
  // Last, since a browser may refuse this when it comes too often.
  history.replaceState(null, '', linkTo(view));
}

function followUrl(): void {
  view = currentView();
  for (const name of FILTERS) byId<HTMLInputElement>(name).value = view[name];
  render();
}

function exportCsv(): void {
  // Without the byte order mark, Excel takes the file for another encoding.
  const file = new Blob(['\ufeff', ...accessCsv(search(view).entries)], { type: 'text/csv' });
  const href = URL.createObjectURL(file);
  element('a', { href, download: `access-review-${review.generatedAt.slice(0, 10)}.csv` }).click();
  URL.revokeObjectURL(href);
}

function drawFixedParts(): void {
  const { source, generatedAt, judgedAt, teams, clusters, coverage, warnings } = review;
  const counts = `${plural(teams.length, 'team')} and ${plural(clusters.length, 'cluster')}`;
  const clock = judgedAt ? `, with expiry judged at ${judgedAt}` : '';
  byId('source').textContent = `${counts}, from ${source}, as of ${generatedAt}${clock}.`;
  byId('coverage').textContent = coverage.join(' ');
  const [title, list] = byId('warnings').children;
  byId('warnings').hidden = warnings.length === 0;
  title?.append(`${plural(warnings.length, 'warning')}: there may be access that this page does not show`);
  for (const warning of warnings) list?.append(element('li', {}, [warning]));
  byId('summary').append(...summaryCards());
  byId('legend').append(...legend());
  byId('show').append(...[...CHOICES].map(([value, [label]]) => element('option', { value }, [label])));
  byId('group').append(...['', ...labelKeys].map((value) => element('option', { value }, [value || 'nothing'])));
}

function setPrinting(isPrinting: boolean): void {
  byId<HTMLDetailsElement>('warnings').open = isPrinting;
  render(isPrinting);
}

drawFixedParts();
followUrl();
addKeyboard(byId('matrix'));
onPageTurn(change);
for (const name of FILTERS) {
  const input = byId<HTMLInputElement>(name);
  input.addEventListener('input', () => change({ [name]: input.value, source: '', rows: 0, columns: 0, entries: 0 }));
}
byId('export').addEventListener('click', exportCsv);
byId('print').addEventListener('click', () => window.print());
// After the link has been followed, so that the rows are there. The link may lead to the view that is shown already.
byId('summary').addEventListener('click', ({ target }) => {
  if (!(target instanceof Element) || !target.closest('a')) return;
  setTimeout(() => {
    byId('bindings-title').focus({ preventScroll: true });
    byId('bindings-title').scrollIntoView();
  });
});
window.addEventListener('hashchange', followUrl);
window.addEventListener('beforeprint', () => setPrinting(true));
window.addEventListener('afterprint', () => setPrinting(false));
