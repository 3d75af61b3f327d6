import { describeFault } from '../fault.js';
import { isObject } from '../json.js';
import { LIMITS } from '../limits.js';
import { isBeingDeleted } from '../object.js';
import { ignoreFaults } from '../shape.js';
import type { State } from '../state.js';
import { checkContent, type RuleReport, reportAs } from './content.js';
import { Findings } from './findings.js';
import { onlyNewFaults } from './ratchet.js';
import type { AdmittedKind, Gate } from './rule.js';

export const MUTATION_RULE = 'deprecated-team-ref';

export interface Change {
  kind: AdmittedKind;
  operation: 'CREATE' | 'UPDATE' | 'DELETE';
  object: unknown;
  old: unknown;
}

export type Enforcement = 'deny' | 'warn';

export interface AdmissionContext {
  state: State;
  now: number;
  enforcement: Enforcement;
  /** How many faults and warnings to keep, where the limits of a webhook's answer do not apply. */
  keep?: number;
}

export interface Verdict {
  faults: Findings;
  warnings: Findings;
  /** How many faults `enforcement: 'warn'` turned into warnings. */
  softened: number;
  /** What the caller must still settle before it allows the change. */
  gates: (Gate & { rule: string })[];
}

export function mutate({ kind, operation, object, old }: Change): { object: unknown; warnings: Findings } {
  const warnings = new Findings(LIMITS.warnings);
  if (!kind.mutate || operation === 'DELETE' || !isObject(object)) return { object, warnings };
  const previous = operation === 'CREATE' ? undefined : isObject(old) ? old : {};
  return { object: kind.mutate(object, previous, reportAs(MUTATION_RULE, warnings.add)), warnings };
}

export function validate(change: Change, context: AdmissionContext): Verdict {
  const { kind, operation } = change;
  const faults = new Findings(context.keep ?? LIMITS.causes);
  const warnings = new Findings(context.keep ?? LIMITS.warnings);
  const verdict: Verdict = { faults, warnings, softened: 0, gates: [] };

  if (operation === 'DELETE') {
    const old = kind.read(change.old, ignoreFaults);
    verdict.gates = (kind.deletion ?? []).map((rule) => ({ rule: rule.id, ...rule.gate(old) }));
    return verdict;
  }

  const soften: RuleReport = (rule, field, message) => {
    verdict.softened++;
    warnings.add(rule, field, `would deny ${describeFault({ field, message })}`);
  };
  const report = context.enforcement === 'warn' ? soften : faults.add;
  const isUpdate = operation === 'UPDATE';
  const object = checkContent(kind, change.object, isUpdate ? onlyNewFaults(kind, change.old, report) : report);

  if (isUpdate) {
    const old = kind.read(change.old, ignoreFaults);
    for (const rule of kind.immutable ?? []) rule.check(object, old, reportAs(rule.id, faults.add));
    for (const rule of kind.guards ?? []) {
      const gate = rule.gate(object, old);
      if (gate) verdict.gates.push({ rule: rule.id, ...gate });
    }
  }
  if (!isBeingDeleted(object)) {
    for (const rule of kind.warnings ?? []) rule.check(object, context, reportAs(rule.id, warnings.add));
  }
  return verdict;
}
