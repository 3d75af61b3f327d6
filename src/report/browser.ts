// Runs in the report. The compiled file is inlined into the page, so it can import types only.
import type { AccessReview, Mark, ReviewEntry } from '../domain/review/access-review.js';

const SYMBOLS: Partial<Record<Mark, string>> = { wildcard: '*', expiring: 'T', dangling: '?' };
const MOVES: Record<string, [rows: number, columns: number]> = {
  ArrowUp: [-1, 0],
  ArrowDown: [1, 0],
  ArrowLeft: [0, -1],
  ArrowRight: [0, 1],
  Home: [0, -1000],
  End: [0, 1000],
};

const byId = <T extends HTMLElement>(id: string): T => document.getElementById(id) as T;
const review = JSON.parse(byId('data').textContent ?? '') as AccessReview;
const matrix = byId<HTMLTableElement>('matrix');
const searchText = new Map(review.entries.map((entry) => [entry, textOf(entry)]));

/** Strings become text nodes, never markup. */
function element(tag: string, attributes: Record<string, string>, ...children: (Node | string)[]): HTMLElement {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function textOf({ source, role, where, grants, notes }: ReviewEntry): string {
  return [source, role, where, ...notes, ...grants.flatMap(({ permissions }) => permissions)].join('\n').toLowerCase();
}

function clustersOf({ grants }: ReviewEntry): number[] {
  return grants.flatMap(({ clusters }) => clusters);
}

function shorten(names: string[], most: number): string {
  return names.length > most ? `${names.slice(0, most).join(', ')} +${names.length - most}` : names.join(', ');
}

function badges(marks: Mark[], label: (mark: Mark) => string | undefined = (mark) => mark): HTMLElement[] {
  return marks.flatMap((mark) => {
    const text = label(mark);
    return text ? [element('span', { class: `mark ${mark}`, title: mark }, text)] : [];
  });
}

/** Pages keep the document small: a thousand teams on two hundred clusters would be 200,000 cells. */
function pager(id: string, size: number, noun: string): <T>(items: T[], reset: boolean) => T[] {
  const nav = byId(id);
  const [previous, label, next] = nav.children;
  let start = 0;
  for (const [button, step] of [
    [previous, -size],
    [next, size],
  ] as const) {
    button?.addEventListener('click', () => {
      if (button.getAttribute('aria-disabled') === 'true') return;
      start += step;
      render(false);
    });
  }
  return (items, reset) => {
    if (reset) start = 0;
    nav.hidden = items.length <= size;
    previous?.setAttribute('aria-disabled', String(start === 0));
    next?.setAttribute('aria-disabled', String(start + size >= items.length));
    label?.replaceChildren(`${noun} ${start + 1} to ${Math.min(start + size, items.length)} of ${items.length}`);
    return items.slice(start, start + size);
  };
}

const pageOfRows = pager('rows', 50, 'Teams and users');
const pageOfColumns = pager('columns', 20, 'Clusters');
const pageOfEntries = pager('entries', 100, 'Bindings');

function showDetails(title: string, entries: ReviewEntry[], cluster?: number): void {
  const sections = entries.flatMap(({ source, role, subjects, where, grants, marks, notes }) => [
    element('h3', {}, source, ...badges(marks)),
    element('p', {}, `Role ${role}, ${where}`),
    element(
      'p',
      {},
      `${marks.includes('eligible') ? 'May be asked for by' : 'Held by'} ${subjects.join(', ') || 'nobody'}`,
    ),
    ...notes.map((note) => element('p', {}, note)),
    ...grants
      .filter(({ clusters }) => cluster === undefined || clusters.includes(cluster))
      .flatMap(({ clusters, permissions }) => [
        ...(cluster === undefined && clusters.length > 0
          ? [element('p', {}, `On ${clusters.map((index) => review.clusters[index]).join(', ')}`)]
          : []),
        element(
          'ul',
          {},
          ...(permissions.length > 0 ? permissions : ['no rules']).map((line) => element('li', {}, line)),
        ),
      ]),
  ]);
  byId('details-title').textContent = title;
  byId('details-body').replaceChildren(...sections);
  byId<HTMLDialogElement>('details').showModal();
}

function matrixCell(subject: string, cluster: number, entries: ReviewEntry[]): HTMLElement {
  const title = `${subject} on ${review.clusters[cluster]}`;
  if (entries.length === 0) return element('td', { tabindex: '-1', 'aria-label': `${title}: no access` });
  const held = entries.filter(({ marks }) => !marks.includes('eligible'));
  const rolesOf = (some: ReviewEntry[]): string[] => [...new Set(some.map(({ role }) => role))];
  const [roles, onRequest] = [rolesOf(held), rolesOf(entries.filter((entry) => !held.includes(entry)))];
  const marks = [...new Set(held.flatMap((entry) => entry.marks))];
  const label = [...roles, ...marks, ...onRequest.map((role) => `${role} on request`)].join(', ');
  const attributes = {
    tabindex: '-1',
    class: held.length > 0 ? 'granted' : 'askable',
    'aria-label': `${title}: ${label}`,
  };
  const cell = element('td', attributes, shorten(roles, 1), ...badges(marks, (mark) => SYMBOLS[mark]));
  if (onRequest.length > 0) cell.append(element('em', {}, ` ${shorten(onRequest, 1)} on request`));
  cell.addEventListener('click', () => showDetails(title, entries, cluster));
  return cell;
}

function fillTable(table: HTMLElement, headings: string[], rows: HTMLElement[][]): void {
  const head = element(
    'tr',
    {},
    ...headings.map((heading) => element('th', { scope: 'col', title: heading }, heading)),
  );
  table.replaceChildren(
    element('thead', {}, head),
    element('tbody', {}, ...rows.map((cells) => element('tr', {}, ...cells))),
  );
}

function renderMatrix(rows: Map<string, ReviewEntry[]>, clusters: number[], reset: boolean): void {
  const columns = pageOfColumns(clusters, reset);
  const cells = pageOfRows([...rows.keys()].sort(), reset).map((subject) => {
    const placed = (rows.get(subject) ?? []).map((entry) => ({ entry, on: new Set(clustersOf(entry)) }));
    const entriesOn = (cluster: number): ReviewEntry[] =>
      placed.filter(({ on }) => on.has(cluster)).map(({ entry }) => entry);
    return [
      element('th', { scope: 'row', title: subject }, subject),
      ...columns.map((cluster) => matrixCell(subject, cluster, entriesOn(cluster))),
    ];
  });
  fillTable(matrix, ['Team or user', ...columns.map((index) => review.clusters[index] ?? '')], cells);
  matrix.querySelector('td')?.setAttribute('tabindex', '0');
}

function renderEntries(entries: ReviewEntry[], reset: boolean): void {
  const rows = pageOfEntries(entries, reset).map((entry) => {
    const open = element('button', { type: 'button' }, entry.source);
    open.addEventListener('click', () => showDetails('Binding', [entry]));
    const clusters = shorten(
      clustersOf(entry).map((index) => review.clusters[index] ?? ''),
      2,
    );
    const cells = [
      [open],
      [entry.role],
      [entry.marks.includes('eligible') ? `On request: ${shorten(entry.subjects, 3)}` : shorten(entry.subjects, 3)],
      [clusters ? `${clusters}: ${entry.where}` : entry.where],
      badges(entry.marks),
    ];
    return cells.map((content) => element('td', {}, ...content));
  });
  fillTable(byId('bindings'), ['Binding', 'Role', 'Held by', 'Where', 'Marks'], rows);
}

function render(reset: boolean): void {
  const [search = '', place = '', mark = ''] = ['search', 'cluster', 'mark'].map((id) =>
    byId<HTMLInputElement>(id).value.trim().toLowerCase(),
  );
  const words = search.split(/\s+/).filter(Boolean);
  const inPlace = review.clusters.map((name) => name.toLowerCase().includes(place));
  const matches = (subject: string, entry?: ReviewEntry): boolean =>
    words.every(
      (word) => subject.toLowerCase().includes(word) || (entry !== undefined && searchText.get(entry)?.includes(word)),
    );

  const entries = review.entries.filter(
    (entry) =>
      (!mark || entry.marks.includes(mark as Mark)) &&
      (!place || clustersOf(entry).some((index) => inPlace[index])) &&
      matches(entry.subjects.join('\n'), entry),
  );
  const rows = new Map<string, ReviewEntry[]>(
    mark || place ? [] : review.teams.filter((team) => matches(team)).map((team) => [team, []]),
  );
  const used = new Set<number>();
  for (const entry of entries) {
    const clusters = clustersOf(entry);
    for (const cluster of clusters) used.add(cluster);
    if (clusters.length === 0) continue;
    for (const subject of entry.subjects)
      if (matches(subject, entry)) rows.set(subject, [...(rows.get(subject) ?? []), entry]);
  }
  const narrowed = words.length > 0 || mark !== '';
  renderMatrix(
    rows,
    review.clusters.flatMap((_name, index) => (inPlace[index] && (!narrowed || used.has(index)) ? [index] : [])),
    reset,
  );
  renderEntries(entries, reset);
  byId('count').textContent = `${entries.length} of ${review.entries.length} bindings`;
}

matrix.addEventListener('keydown', (event) => {
  const cell = event.target as HTMLTableCellElement;
  const move = MOVES[event.key];
  if (!move && event.key !== 'Enter' && event.key !== ' ') return;
  event.preventDefault();
  if (!move) return cell.click();
  const row = matrix.rows[Math.max(1, (cell.parentElement as HTMLTableRowElement).rowIndex + move[0])];
  row?.cells[Math.max(1, Math.min(cell.cellIndex + move[1], row.cells.length - 1))]?.focus();
});
// The matrix is one stop for the Tab key, at the cell that had the focus last.
matrix.addEventListener('focusin', ({ target }) => {
  matrix.querySelector('[tabindex="0"]')?.setAttribute('tabindex', '-1');
  (target as HTMLElement).setAttribute('tabindex', '0');
});
byId('filters').addEventListener('input', () => render(true));
byId('summary').textContent =
  `${review.teams.length} teams, ${review.clusters.length} clusters and ${review.entries.length} bindings, as of ${review.generatedAt}.`;
render(true);
