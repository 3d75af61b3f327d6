import { DNS_LABEL_HINT, isDnsLabel, UNKNOWN_NAMESPACE } from '../kubernetes/names.js';
import type { Subject } from '../rbac/subject.js';
import { checkSubject } from '../rbac/subject.js';
import type { Report } from '../values/fault.js';
import { isBlank, quote } from '../values/text.js';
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

/** What an acceptance, or a Guardrail's exception, demands of its subject. `at` starts the path of each field. */
export function checkAcceptedSubject(subject: Subject, risks: string[] | undefined, at: string, report: Report): void {
  if (subject.kind !== 'ClusterRole') checkSubject(subject, `${at}subject`, report);
  else if (isBlank(subject.name)) report(`${at}subject.name`, 'give the name of the ClusterRole');
  // That risk falls to whoever holds a built-in role, so it has no subject but the role that widens that one.
  if (subject.kind === 'ClusterRole' && risks?.some((id) => id !== 'widens-builtin'))
    report(
      `${at}risks`,
      'a ClusterRole has only the risk widens-builtin; accept any other for the User, Group or ServiceAccount that holds it',
    );
  if (subject.kind !== 'ServiceAccount' && 'namespace' in subject)
    report(
      `${at}subject.namespace`,
      `a ${subject.kind} has no namespace, and this would not limit the entry to one; remove it`,
    );
  if (subject.namespace && subject.namespace !== UNKNOWN_NAMESPACE && !isDnsLabel(subject.namespace))
    report(`${at}subject.namespace`, `${quote(subject.namespace)} is not a namespace name; ${DNS_LABEL_HINT}`);
}
