import type { Gate } from '../admission/rule.js';
import { subjectKey } from '../rbac/subject.js';
import { append } from '../values/collections.js';
import type { Report } from '../values/fault.js';
import { listNames, plural, printable } from '../values/text.js';
import { type Guardrail, isEnforced } from './guardrail.js';
import { describeAllowed, describeForbidden, describeViolation, type Violation } from './violation.js';

/** A violation that a change would add. */
export interface ClusterViolation extends Violation {
  /** `Cluster prod-1`, or `Clusters that match environment=production`. */
  cluster: string;
  /** The binding or policy that gives the access, if that is not the object which is being written. */
  through?: string | undefined;
  /** Names the TeamRoles from which an aggregated role has the forbidden rules. */
  collectedFrom?(): string[];
  /** The change may not come to this, which depends on labels that admission does not know. */
  isUncertain?: boolean | undefined;
}

function refusalOf([first, ...others]: [ClusterViolation, ...ClusterViolation[]]): string {
  const through = first.through ? `, as it would through ${first.through}` : '';
  const rest = others.length > 0 ? ` (and ${plural(others.length, 'more violation')})` : '';
  const parts = listNames(first.collectedFrom?.() ?? []);
  const origin = parts && `. The role collects that from TeamRole ${parts}`;
  return `${describeViolation(first)} on ${first.cluster}${through}${rest}${origin}. ${describeAllowed(first)}`;
}

function warningOf([first, ...others]: [ClusterViolation, ...ClusterViolation[]]): string {
  const { guardrail, subject, cluster, isUncertain } = first;
  const what = `${describeForbidden(first, { isBrief: true })} for ${printable(subjectKey(subject))}`;
  const rest = others.length > 0 ? ` (and ${others.length} more)` : '';
  return `${isUncertain ? 'may violate' : 'violates'} Guardrail ${guardrail.name}: ${what} on ${cluster}${rest}`;
}

/** What admission makes of the violations that a change adds: one refusal, or else one warning, for each Guardrail. */
export function refuseOrWarn(violations: ClusterViolation[], warn: Report): Gate[] {
  const byGuardrail = new Map<Guardrail, ClusterViolation[]>();
  for (const violation of violations) append(byGuardrail, violation.guardrail, violation);
  return [...byGuardrail].flatMap(([guardrail, all]): Gate | [] => {
    const certain = all.filter(({ isUncertain }) => !isUncertain);
    const [first, ...others] = certain.length > 0 ? certain : all;
    if (!first) return [];
    if (isEnforced(guardrail) && !first.isUncertain) return { objection: () => refusalOf([first, ...others]) };
    warn('spec', warningOf([first, ...others]));
    return [];
  });
}
