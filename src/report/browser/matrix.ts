import { RISKS, SEVERITIES } from '../../domain/risks/catalogue.js';
import { listNames } from '../../domain/values/text.js';
import { showDetails } from './details.js';
import { button, byId, element, review, shadeOf } from './dom.js';
import { type Column, lookOf, type Row, type RowGrant } from './matrix-data.js';
import { clusterSet } from './permission-filter.js';
import type { ExactFilter, ExactFilters } from './view.js';
import { BUILT_IN_HOLDERS, describeRiskLimit, namedRisks, objectNames } from './wording.js';

/** The exact filters that are set, and how a heading changes them. */
export interface MatrixFilters {
  chosen: Partial<ExactFilters>;
  choose(filters: Partial<ExactFilters>): void;
}

/** Where the arrow keys find an element. Headings have negative numbers. */
const at = (row: number, column: number): Record<string, string> => ({
  tabindex: '-1',
  'data-row': String(row),
  'data-column': String(column),
});

const isUnmanaged = ({ entry }: RowGrant): boolean => review.hasHub && entry.origin !== 'managed';

function describeGrant(grant: RowGrant): string {
  const { entry, risk, tenure } = grant;
  const names = objectNames(entry);
  const facts = [
    risk && `${shadeOf(risk)} ${risk.id}`,
    (risk && describeRiskLimit(entry, risk)) ?? (names && `only for ${listNames(names, 3)}`),
    entry.isRoleUnknown && 'unknown rules',
    tenure !== 'standing' && tenure,
    isUnmanaged(grant) && 'unmanaged',
  ].filter(Boolean);
  return facts.length > 0 ? `${entry.role} (${facts.join(', ')})` : entry.role;
}

/** Each text once, as `3 × view` if it comes more often. */
function counted(texts: string[]): string[] {
  const counts = new Map<string, number>();
  for (const text of texts) counts.set(text, (counts.get(text) ?? 0) + 1);
  return [...counts].map(([text, count]) => (count > 1 ? `${count} × ${text}` : text));
}

/** `grants` are the row's on this cluster. `summary` has their roles and risks in words. */
function cellOf(
  row: string,
  cluster: string,
  grants: RowGrant[],
  summary: string,
  filters: MatrixFilters | undefined,
): HTMLElement {
  const title = `${row} on ${cluster}`;
  const isUnread = review.unread?.includes(cluster);
  const facts = [summary, isUnread && 'the cluster was not wholly read'].filter(Boolean);
  const label = `${title}: ${facts.join('; ') || 'no access found'}`;
  const attributes = { 'aria-label': label, 'data-key': title };
  if (grants.length === 0) return element('td', { ...attributes, class: isUnread ? 'empty unread' : 'empty' });

  const { text, classes } = lookOf(grants);
  const marks = [...classes, grants.some(isUnmanaged) && 'unmanaged', isUnread && 'unread'].filter(Boolean);
  const cell = element('td', { ...attributes, class: marks.join(' '), title: label }, [text]);
  cell.addEventListener('click', () => {
    const showAll = button({}, ['List them all'], () => {
      byId<HTMLDialogElement>('details').close();
      filters?.choose({ holder: row === BUILT_IN_HOLDERS ? '' : row, on: review.shortName(cluster) });
      byId('bindings-title').focus();
    });
    const entries = grants.map(({ entry }) => entry);
    showDetails(title, entries, [showAll]);
  });
  return cell;
}

/** About as many letters of a group's heading fit above one column. */
const LETTERS_PER_COLUMN = 2;
/** Up to this many columns leave room to widen them for their headings. */
const FEW_COLUMNS = 8;

/** Without `filters` it is for paper, and its headings are plain text. */
export function matrixOf(rows: Row[], columns: Column[], filters?: MatrixFilters): HTMLElement {
  /** It sets an exact filter, or clears that if it is set to this value already. */
  const toggle = (filter: ExactFilter, value: string, text: string, position: Record<string, string>): HTMLElement => {
    if (!filters) return element('bdi', { class: 'name' }, [text]);
    const isChosen = filters.chosen[filter] === value;
    const attributes = {
      ...position,
      class: 'name',
      'aria-pressed': String(isChosen),
      'data-key': `${filter} ${value}`,
    };
    return button(attributes, [element('bdi', {}, [text])], () => filters.choose({ [filter]: isChosen ? '' : value }));
  };
  const starts = columns.flatMap(({ group }, index) =>
    index === 0 || group?.selector !== columns[index - 1]?.group?.selector ? [index] : [],
  );
  const setOff = (cell: HTMLElement, index: number): HTMLElement => {
    if (starts.includes(index)) cell.classList.add('first');
    return cell;
  };

  const isCrowded = columns.length > FEW_COLUMNS;
  const groupHeadings = starts.map((start, index) => {
    const { group } = columns[start] ?? {};
    const span = (starts[index + 1] ?? columns.length) - start;
    if (!group) return element('th', { colspan: String(span), class: 'first' });
    const isTurned = isCrowded && group.title.length > span * LETTERS_PER_COLUMN;
    const attributes = { scope: 'colgroup', colspan: String(span), class: isTurned ? 'first turned' : 'first' };
    return element('th', attributes, [toggle('label', group.selector, group.title, at(-2, start))]);
  });
  // A single column has room to spell out what its cells hold.
  const isSingle = columns.length === 1;
  const headings = columns.map(({ cluster }, index) => {
    const labels = Object.entries(review.labelsOf(cluster) ?? {}).map((label) => label.join('='));
    const name = review.shortName(cluster);
    const attributes = { scope: 'col', title: [cluster, ...labels].join('\n'), class: isCrowded ? 'turned' : '' };
    return setOff(element('th', attributes, [toggle('on', name, name, at(-1, index))]), index);
  });

  const body = rows.map(({ name, grants }, rowIndex) => {
    const described = grants.map((grant) => ({ grant, text: describeGrant(grant) }));
    const cells = columns.map(({ cluster }, index) => {
      const here = described.filter(({ grant }) => clusterSet(grant.entry.clusters).has(cluster));
      const summary = listNames(counted(here.map(({ text }) => text)), isSingle ? 3 : 8);
      const held = here.map(({ grant }) => grant);
      const cell = cellOf(name, cluster, held, summary, filters);
      for (const [attribute, value] of Object.entries(at(rowIndex, index))) cell.setAttribute(attribute, value);
      if (isSingle) cell.dataset.summary = summary;
      return setOff(cell, index);
    });
    const heading =
      name === BUILT_IN_HOLDERS
        ? element('span', { class: 'name' }, [name])
        : toggle('holder', name, name, at(rowIndex, -1));
    return element('tr', {}, [element('th', { scope: 'row' }, [heading]), ...cells]);
  });
  const head = [...(columns.some(({ group }) => group) ? [groupHeadings] : []), headings].map((cells) =>
    element('tr', {}, [element('th', { class: 'corner', 'aria-label': 'Holder' }), ...cells]),
  );
  const table = element('table', { role: 'grid', 'aria-labelledby': 'matrix-title', class: isSingle ? 'single' : '' }, [
    element('thead', {}, head),
    element('tbody', {}, body),
  ]);
  // The names of the rows get the width that the columns leave.
  table.style.setProperty('--columns', String(columns.length));
  (table.querySelector('td') ?? table.querySelector('button'))?.setAttribute('tabindex', '0');
  return table;
}

/** The legend names only the risks that occur in the review. */
export function legend(): HTMLElement[] {
  const risks = review.entries.flatMap(namedRisks);
  const shades: [shade: string, label: string, occurs: boolean][] = [
    ...SEVERITIES.map((level): [string, string, boolean] => [
      level,
      level,
      level !== 'low' || risks.some(({ severity }) => severity === level),
    ]),
    ['accepted', 'accepted', true],
    ['plain', '• no listed risk', true],
    ['unknown', '? unknown rules', review.entries.some(({ isRoleUnknown }) => isRoleUnknown)],
    ['askable not-held', 'on request', review.hasHub],
    ['pending', 'revocation pending', review.hasHub],
    ['unmanaged', 'unmanaged', review.hasHub && review.unread !== undefined],
    ['unread', 'not wholly read', Boolean(review.unread?.length)],
  ];
  const occurring = new Set(risks.map(({ id }) => id));
  return [
    ...shades.flatMap(([shade, label, occurs]) =>
      occurs ? element('span', { class: `badge ${shade}` }, [label]) : [],
    ),
    element('br', {}),
    ...RISKS.filter(({ id }) => occurring.has(id)).map(({ code, id, reason }) =>
      element('span', { title: reason }, [element('b', {}, [code]), ` ${id}`]),
    ),
  ];
}
