import { compareText } from '../../domain/values/text.js';
import { cellOf, type Row } from './cells.js';
import { element, review } from './dom.js';
import { shortName } from './names.js';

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
