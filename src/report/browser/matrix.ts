import { type EntryRisk, type ReviewEntry, risksHeldBy, tenureOf } from '../../domain/review/entry.js';
import { compareGravity, type Gravity, worstOf } from '../../domain/review/risk-findings.js';
import { RISK_BY_ID, RISKS, SEVERITIES } from '../../domain/risks/catalogue.js';
import { getOrInsert } from '../../domain/values/collections.js';
import { compareText } from '../../domain/values/text.js';
import { rowsOf, shortName, showDetails } from './details.js';
import type { Found } from './search.js';
import { element, review, shadeOf } from './view.js';

/** One grant, as one row holds it. */
interface RowGrant extends Gravity {
  entry: ReviewEntry;
  risk: EntryRisk | undefined;
}

interface Row {
  name: string;
  /** Worst first, and what is held before what may be asked for. */
  grants: RowGrant[];
}

const isAskable = ({ tenure }: RowGrant): boolean => tenure === 'on request';
const compareGrants = (left: RowGrant, right: RowGrant): number =>
  Number(isAskable(left)) - Number(isAskable(right)) || compareGravity(left, right);

/** The worst row comes first. Grants on the hub and in OpenChoreo have no column, and make no row. */
export function rowsIn({ entries, idleRows, clusters }: Found, chosenRisk: string): Row[] {
  const columns = new Set(clusters);
  const grants = new Map<string, RowGrant[]>(idleRows.map((name) => [name, []]));
  for (const entry of entries.filter((some) => some.clusters.some((cluster) => columns.has(cluster)))) {
    for (const holder of entry.holders) {
      const risks = risksHeldBy(entry, holder);
      const risk = risks.find(({ id }) => id === chosenRisk) ?? worstOf(risks);
      const grant = { entry, risk, tenure: tenureOf(entry), clusters: entry.clusters.length };
      for (const name of rowsOf(entry, holder)) getOrInsert(grants, name, () => []).push(grant);
    }
  }
  const compareWorst = ([left]: RowGrant[], [right]: RowGrant[]): number =>
    left && right ? compareGrants(left, right) : Number(!left) - Number(!right);
  return [...grants]
    .map(([name, held]) => ({ name, grants: held.sort(compareGrants) }))
    .sort((left, right) => compareWorst(left.grants, right.grants) || compareText(left.name, right.name));
}

function describeGrant({ entry, risk, tenure }: RowGrant): string {
  const facts = [
    risk && `${shadeOf(risk)} ${risk.id}`,
    tenure !== 'standing' && tenure,
    entry.origin !== 'managed' && 'unmanaged',
  ].filter(Boolean);
  return facts.length > 0 ? `${entry.role} (${facts.join(', ')})` : entry.role;
}

/** `grants` are the row's on this cluster. */
function cellOf(row: string, cluster: string, grants: RowGrant[]): HTMLElement {
  const title = `${row} on ${cluster}`;
  const isUnread = review.unread?.includes(cluster);
  const [worst] = grants;
  if (!worst) {
    const label = `${title}: ${isUnread ? 'the cluster was not wholly read' : 'no access found'}`;
    return element('td', { tabindex: '-1', class: isUnread ? 'unread' : 'none', 'aria-label': label });
  }
  // Harmless access must not hide that the row's holder may ask for something worse.
  const shown = grants.find(({ risk }) => risk) ?? worst;
  const classes = [
    !isAskable(worst) && shadeOf(worst.risk),
    isAskable(shown) && 'askable',
    grants.some(({ tenure }) => tenure === 'revocation pending') && 'pending',
    grants.some(({ entry }) => entry.origin !== 'managed') && 'unmanaged',
  ];
  const label = `${title}: ${[...new Set(grants.map(describeGrant))].join(', ')}`;
  const entries = grants.map(({ entry }) => entry);
  const plain = entries.some(({ isRoleUnknown }) => isRoleUnknown) ? '?' : '•';
  const attributes = { tabindex: '-1', class: classes.filter(Boolean).join(' '), 'aria-label': label, title: label };
  const cell = element('td', attributes, [shown.risk ? RISK_BY_ID[shown.risk.id].code : plain]);
  cell.addEventListener('click', () => showDetails(title, entries));
  return cell;
}

/** The legend names only the risks that occur in the review. */
export function legend(): HTMLElement[] {
  const shades = [
    ...SEVERITIES.slice(0, -1).map((severity) => [severity, severity]),
    ['accepted', 'accepted'],
    ['plain', '• no listed risk'],
    ['askable', 'on request'],
    ['pending', 'revocation pending'],
    ...(review.unread ? [['unmanaged', 'unmanaged']] : []),
    ...(review.unread?.length ? [['unread', 'not read']] : []),
  ];
  const occurring = new Set(review.entries.flatMap(({ risks }) => risks.map(({ id }) => id)));
  return [
    ...shades.map(([shade, label = '']) => element('span', { class: `badge ${shade}` }, [label])),
    element('br', {}),
    ...RISKS.filter(({ id }) => occurring.has(id)).map(({ code, id, reason }) =>
      element('span', { title: reason }, [element('b', {}, [code]), ` ${id}`]),
    ),
  ];
}

interface Column {
  cluster: string;
  /** Empty if clusters are not grouped. */
  group: string;
}

const MOVES: Record<string, [rows: number, columns: number]> = {
  ArrowUp: [-1, 0],
  ArrowDown: [1, 0],
  ArrowLeft: [0, -1],
  ArrowRight: [0, 1],
  Home: [0, -1000],
  End: [0, 1000],
};

const labelsOf = new Map(review.clusters.map(({ name, labels }) => [name, new Map(labels)]));

/** The clusters without the label come last. */
export function columnsOf(clusters: string[], label: string): Column[] {
  const valueOn = (cluster: string): string | undefined => labelsOf.get(cluster)?.get(label);
  const order = (cluster: string): string => (valueOn(cluster) === undefined ? '1' : `0${valueOn(cluster)}`);
  return [...clusters]
    .sort((left, right) => compareText(order(left), order(right)))
    .map((cluster) => ({ cluster, group: label === '' ? '' : (valueOn(cluster) ?? `no ${label}`) || '(empty)' }));
}

export function matrixOf(rows: Row[], columns: Column[]): HTMLElement {
  const starts = columns.flatMap(({ group }, index) => (group !== columns[index - 1]?.group ? [index] : []));
  const setOff = (cell: HTMLElement, index: number): HTMLElement => {
    if (starts.includes(index)) cell.classList.add('first');
    return cell;
  };
  const groupHeadings = starts.map((start, index) => {
    const { group = '' } = columns[start] ?? {};
    const colspan = String((starts[index + 1] ?? columns.length) - start);
    return element('th', { scope: 'colgroup', colspan, class: 'first', title: group }, [group]);
  });
  const headings = columns.map(({ cluster }, index) => {
    const labels = [...(labelsOf.get(cluster) ?? [])].map((label) => label.join('='));
    const name = element('span', {}, [shortName(cluster)]);
    return setOff(element('th', { scope: 'col', title: [cluster, ...labels].join('\n') }, [name]), index);
  });
  const body = rows.map(({ name, grants }) => {
    const placed = grants.map((grant) => ({ grant, on: new Set(grant.entry.clusters) }));
    const cells = columns.map(({ cluster }, index) => {
      const here = placed.flatMap(({ grant, on }) => (on.has(cluster) ? [grant] : []));
      return setOff(cellOf(name, cluster, here), index);
    });
    return element('tr', {}, [element('th', { scope: 'row', title: name }, [name]), ...cells]);
  });
  const head = [...(columns[0]?.group ? [groupHeadings] : []), headings].map((cells) =>
    element('tr', {}, [element('th', { 'aria-label': 'Team or user' }), ...cells]),
  );
  const table = element('table', { role: 'grid', 'aria-labelledby': 'matrix-title' }, [
    element('thead', {}, head),
    element('tbody', {}, body),
  ]);
  table.querySelector('td')?.setAttribute('tabindex', '0');
  return table;
}

/** The matrix is one stop for the Tab key, at the cell that had the focus last. Arrow keys move within it. */
export function addKeyboard(matrix: HTMLElement): void {
  matrix.addEventListener('keydown', (event) => {
    const cell = event.target;
    const move = MOVES[event.key];
    if (!(cell instanceof HTMLTableCellElement) || (!move && event.key !== 'Enter' && event.key !== ' ')) return;
    event.preventDefault();
    if (!move) return cell.click();
    const row =
      matrix.querySelector('tbody')?.rows[(cell.parentElement as HTMLTableRowElement).sectionRowIndex + move[0]];
    row?.cells[Math.max(1, Math.min(cell.cellIndex + move[1], row.cells.length - 1))]?.focus();
  });
  matrix.addEventListener('focusin', ({ target }) => {
    if (!(target instanceof HTMLTableCellElement)) return;
    matrix.querySelector('[tabindex="0"]')?.setAttribute('tabindex', '-1');
    target.setAttribute('tabindex', '0');
  });
}
