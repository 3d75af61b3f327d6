import { type EntryRisk, type ReviewEntry, risksHeldBy, tenureOf } from '../../domain/review/entry.js';
import { compareGravity, type Gravity, worstOf } from '../../domain/review/risk-findings.js';
import { RISK_BY_ID, RISKS, SEVERITIES } from '../../domain/risks/catalogue.js';
import { compareText } from '../../domain/values/text.js';
import { rowsOf, shortName, showDetails } from './details.js';
import { element, review, shadeOf } from './dom.js';
import type { Found } from './search.js';

/** One grant, as one row holds it. */
export interface Stake extends Gravity {
  entry: ReviewEntry;
  risk: EntryRisk | undefined;
}

export interface Row {
  name: string;
  /** Worst first, and what is held before what may be asked for. */
  stakes: Stake[];
}

const isAskable = ({ tenure }: Stake): boolean => tenure === 'on request';
const compareStakes = (left: Stake, right: Stake): number =>
  Number(isAskable(left)) - Number(isAskable(right)) || compareGravity(left, right);

/** The worst row comes first. Grants on the hub and in OpenChoreo have no column, and make no row. */
export function rowsIn({ entries, idleRows, clusters }: Found, chosenRisk: string): Row[] {
  const columns = new Set(clusters);
  const stakes = new Map<string, Stake[]>(idleRows.map((name) => [name, []]));
  for (const entry of entries.filter((some) => some.clusters.some((cluster) => columns.has(cluster)))) {
    for (const holder of entry.holders) {
      const risks = risksHeldBy(entry, holder);
      const risk = risks.find(({ id }) => id === chosenRisk) ?? worstOf(risks);
      for (const name of rowsOf(entry, holder)) {
        const held = stakes.get(name) ?? [];
        stakes.set(name, held);
        held.push({ entry, risk, tenure: tenureOf(entry), clusters: entry.clusters.length });
      }
    }
  }
  const compareWorst = ([left]: Stake[], [right]: Stake[]): number =>
    left && right ? compareStakes(left, right) : Number(!left) - Number(!right);
  return [...stakes]
    .map(([name, held]) => ({ name, stakes: held.sort(compareStakes) }))
    .sort((left, right) => compareWorst(left.stakes, right.stakes) || compareText(left.name, right.name));
}

function describeStake({ entry, risk, tenure }: Stake): string {
  const facts = [
    risk && `${shadeOf(risk)} ${risk.id}`,
    tenure !== 'standing' && tenure,
    entry.origin !== 'managed' && 'unmanaged',
  ].filter(Boolean);
  return facts.length > 0 ? `${entry.role} (${facts.join(', ')})` : entry.role;
}

/** `stakes` are the row's on this cluster. */
export function cellOf(row: string, cluster: string, stakes: Stake[]): HTMLElement {
  const title = `${row} on ${cluster}`;
  const isUnread = review.unread?.includes(cluster);
  const [worst] = stakes;
  if (!worst) {
    const label = `${title}: ${isUnread ? 'the cluster was not wholly read' : 'no access found'}`;
    return element('td', { tabindex: '-1', class: isUnread ? 'unread' : 'none', 'aria-label': label });
  }
  // Harmless access must not hide that worse can be had for the asking.
  const shown = stakes.find(({ risk }) => risk) ?? worst;
  const classes = [
    !isAskable(worst) && shadeOf(worst.risk),
    isAskable(shown) && 'askable',
    stakes.some(({ tenure }) => tenure === 'revocation pending') && 'pending',
    stakes.some(({ entry }) => entry.origin !== 'managed') && 'unmanaged',
  ];
  const label = `${title}: ${[...new Set(stakes.map(describeStake))].join(', ')}`;
  const code = shown.risk
    ? RISK_BY_ID[shown.risk.id].code
    : stakes.some(({ entry }) => entry.isRoleUnknown)
      ? '?'
      : '•';
  const cell = element(
    'td',
    { tabindex: '-1', class: classes.filter(Boolean).join(' '), 'aria-label': label, title: label },
    [code],
  );
  cell.addEventListener('click', () =>
    showDetails(
      title,
      stakes.map(({ entry }) => entry),
    ),
  );
  return cell;
}

/** It names only the risks that occur. */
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

export interface Column {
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
  const body = rows.map(({ name, stakes }) => {
    const placed = stakes.map((stake) => ({ stake, on: new Set(stake.entry.clusters) }));
    const cells = columns.map(({ cluster }, index) =>
      setOff(
        cellOf(
          name,
          cluster,
          placed.flatMap(({ stake, on }) => (on.has(cluster) ? [stake] : [])),
        ),
        index,
      ),
    );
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
