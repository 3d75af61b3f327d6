import { byId, element } from './dom.js';
import { grantRows, ON_SCREEN, UNCUT } from './grants.js';
import { matrixOf } from './matrix.js';
import { type Column, partedByHub, type Row } from './matrix-data.js';
import type { Selection } from './selection.js';

/** Beyond this many cells of the heat map, or names of clusters in the table, a browser would hang while it prints. */
const MOST_PRINTED = 50_000;

// What fits on a landscape sheet of A4 or Letter, below the heat map's headings.
const COLUMNS_PER_SHEET = 60;
const LINES_PER_SHEET = 32;
const LETTERS_PER_LINE = 24;

/** Cuts a list into parts whose sizes add up to no more than `room`. */
function sheetsOf<T>(items: T[], room: number, sizeOf: (item: T) => number = () => 1): T[][] {
  const sheets: T[][] = [[]];
  let used = 0;
  for (const item of items) {
    used += sizeOf(item);
    if (used > room && used > sizeOf(item)) {
      sheets.push([]);
      used = sizeOf(item);
    }
    sheets.at(-1)?.push(item);
  }
  return sheets;
}

/** Browsers do not repeat turned headings on the next sheet, so each sheet gets a table of its own. */
function heatMapSheets(rows: Row[], columns: Column[]): HTMLElement[] {
  if (rows.length * columns.length > MOST_PRINTED)
    return [element('p', {}, ['The heat map is too large to print. Choose a holder, a cluster or a label.'])];
  const [clusters, hub] = partedByHub(columns);
  const across = sheetsOf(clusters, COLUMNS_PER_SHEET);
  across.at(-1)?.push(...hub);
  // Beside a single column a name has room, and needs only one line.
  const linesOf = ({ name }: Row): number => (columns.length > 1 ? Math.ceil(name.length / LETTERS_PER_LINE) : 1);
  const down = sheetsOf(rows, LINES_PER_SHEET, linesOf);
  return across.flatMap((some) => down.map((part) => matrixOf(part, some)));
}

/** Paper has no pages to turn and no dialog to open, so it gets every row in full. */
export function drawForPaper({ entries }: Selection, rows: Row[], columns: Column[]): void {
  byId('matrix').replaceChildren(...heatMapSheets(rows, columns));
  const names = entries.reduce((sum, { clusters }) => sum + clusters.length, 0);
  const most = names > MOST_PRINTED ? { ...UNCUT, clusters: ON_SCREEN.clusters } : UNCUT;
  byId('bindings').replaceChildren(...grantRows(entries, most));
}
