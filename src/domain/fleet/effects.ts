import type { Connection, ServerRecord } from './life.js';

/** What a line does on its server. */
export interface Assignment {
  /** `shrinking` takes away what the hub has withdrawn and adds nothing. `revoking` takes everything away. */
  mode: 'idle' | 'shrinking' | 'granting' | 'revoking';
  /** Objects that were written through these Clusters are theirs to look after. */
  leavesTo: readonly string[];
  /** Marks the objects that are created under this very Cluster and these very credentials. */
  createdUnder: string | undefined;
  /** Objects without the birthmark lose nothing for a source that is missing. Absent outside the restore grace. */
  sparesUntil: number | undefined;
}

export const IDLE: Assignment = { mode: 'idle', leavesTo: [], createdUnder: undefined, sparesUntil: undefined };

/** Why access may be left behind. */
export type LeftBehind =
  | { cause: 'not-cleaned' | 'not-handed-over'; line: Connection }
  | { cause: 'no-route'; server: string }
  | { cause: 'never-reached' };

/**
 * What must be so after a step. On the hub the order matters: first the reports, then the record, and only then may a
 * finalizer go. A crash in between then repeats a report, and never loses one.
 */
export interface Effects {
  /** The connections to have. Any other is closed. */
  lines: Map<number, { line: Connection; assignment: Assignment }>;
  comparisons: [Connection, Connection][];
  /** Each is given once. */
  reports: LeftBehind[];
  record: ServerRecord;
  finalizers: 'add' | 'keep' | 'remove';
  /** When to step again, even if nothing happens. */
  wakeAt: number;
}
