import { describeRisks } from '../../domain/review/entry.js';
import { worstOf } from '../../domain/review/risk-findings.js';
import { ACCESS_COLUMNS, accessRow, type Cell, csvChunks } from '../csv.js';
import type { PageEntry, PageHolder } from './review.js';
import { acceptances, holderNames, namedRisks, notesOn, objectNames } from './wording.js';

const COLUMNS = [...ACCESS_COLUMNS, 'accepted', 'notes', 'marks', 'only_names', 'evidence'];

const NOBODY: PageHolder = { subject: {}, key: '', teams: [], rows: [] };

/** The columns of `access -o csv`, and then what else the page shows. A row that grants nothing has no cluster. */
export function pageCsv(entries: PageEntry[]): Iterable<string> {
  return csvChunks(COLUMNS, rowsOf(entries));
}

function* rowsOf(entries: PageEntry[]): Iterable<Cell[]> {
  for (const entry of entries) {
    const more = [
      acceptances(entry),
      notesOn(entry),
      entry.marks,
      objectNames(entry) ?? [],
      namedRisks(entry).flatMap(({ evidence }) => evidence),
    ].map((list) => list.join('; '));
    for (const holder of entry.holders.length > 0 ? entry.holders : [NOBODY]) {
      const row = [...accessRow(entry, holder, ''), ...more];
      const set = (column: string, value: Cell): void => {
        row[COLUMNS.indexOf(column)] = value;
      };
      if (holder === NOBODY && entry.risks.length > 0) {
        set('subject', holderNames(entry).join());
        set('severity', worstOf(entry.risks)?.severity);
        set('risks', describeRisks(entry.risks));
      }
      if (entry.clusters.length === 0) {
        set('tenure', 'no effect');
        yield row;
      }
      for (const cluster of entry.clusters) yield row.with(COLUMNS.indexOf('cluster'), cluster);
    }
  }
}
