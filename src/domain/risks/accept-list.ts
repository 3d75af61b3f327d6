import type { Subject } from '../rbac/subject.js';
import type { RiskId } from './catalogue.js';

/** One entry of an `--accept` file. */
export interface AcceptEntry {
  /** For `widens-builtin`, which has no holder of its own, this is the ClusterRole. */
  subject: Subject;
  risks: RiskId[];
  /** Each `organization/cluster`, or the plain name where there is no hub. Absent for every cluster. */
  clusters?: string[] | undefined;
  reason: string;
  until?: number | undefined;
  file: string;
  line: number;
}
