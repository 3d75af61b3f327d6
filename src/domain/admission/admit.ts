import { isBeingDeleted } from '../kubernetes/object.js';
import type { State } from '../kubernetes/state.js';
import { describeFault, type Fault, type Report } from '../values/fault.js';
import { canonical, isObject } from '../values/json.js';
import { LIMITS } from '../values/limits.js';
import { ignoreFaults } from '../values/shape.js';
import { clip, plural } from '../values/text.js';
import {
  type AdmittedKind,
  checkContent,
  type Gate,
  inspect,
  type MutationContext,
  type Read,
  type RuleReport,
  reportAs,
  type WithMetadata,
  type WriteContext,
} from './rule.js';

/** Keeps the first faults and counts the rest. */
export class Findings {
  readonly kept: Fault[] = [];
  omitted = 0;

  constructor(private readonly most: number) {}

  readonly add: RuleReport = (rule, field, message) => {
    if (this.kept.length < this.most) this.kept.push({ rule, field, message });
    else this.omitted++;
  };
}

/** Warnings as the API server passes them on: few, short and on one line each. */
export function warningLines({ kept, omitted }: Findings): string[] {
  const lines = kept.map(({ message }) => clip(message, LIMITS.warningLength));
  return omitted > 0 ? [...lines, `and ${plural(omitted, 'more warning')}`] : lines;
}

/**
 * Passes on only the faults that the old object did not have, so that a stored invalid object never gets stuck.
 * Faults are counted without their indexes: moving a bad entry is not new, a second copy of it is.
 */
function onlyNewFaults(kind: AdmittedKind, old: unknown, report: RuleReport): RuleReport {
  let tolerated: Map<string, number> | undefined;
  return (rule, field, message, evidence) => {
    tolerated ??= faultsOfStored(kind, old);
    const fault = identity(rule, field, message, evidence);
    const left = tolerated.get(fault) ?? 0;
    if (left > 0) tolerated.set(fault, left - 1);
    else report(rule, field, message);
  };
}

/** Counts a stored object's faults before and after mutation, since a fault that mutation moves is not new. */
function faultsOfStored(kind: AdmittedKind, old: unknown): Map<string, number> {
  const counts = countFaults(kind, old);
  const mutated = kind.mutate && isObject(old) ? kind.mutate(old, old, ignoreFaults, {}) : old;
  if (mutated === old) return counts;
  for (const [fault, count] of countFaults(kind, mutated)) counts.set(fault, Math.max(count, counts.get(fault) ?? 0));
  return counts;
}

function countFaults(kind: AdmittedKind, object: unknown): Map<string, number> {
  const counts = new Map<string, number>();
  checkContent(kind, object, (rule, field, message, evidence) => {
    const fault = identity(rule, field, message, evidence);
    counts.set(fault, (counts.get(fault) ?? 0) + 1);
  });
  return counts;
}

function identity(rule: string, field: string, message: string, evidence: unknown): string {
  return `${rule}\n${field.replace(/\[\d+\]/g, '[]')}\n${message}\n${canonical(evidence)}`;
}

export interface Change {
  kind: AdmittedKind;
  operation: 'CREATE' | 'UPDATE' | 'DELETE';
  object: unknown;
  old: unknown;
}

export type Enforcement = 'deny' | 'warn';

interface AdmissionContext extends WriteContext {
  enforcement: Enforcement;
  /** How many faults and warnings to keep, where the limits of a webhook's answer do not apply. */
  keep?: number;
}

interface Verdict {
  faults: Findings;
  warnings: Findings;
  /** How many faults `enforcement: 'warn'` turned into warnings. */
  softened: number;
  /** What the caller must still settle before it allows the change. */
  gates: (Gate & { rule: string })[];
}

export function mutate(
  { kind, operation, object, old }: Change,
  context: MutationContext = {},
): { object: unknown; warnings: Findings } {
  const warnings = new Findings(LIMITS.warnings);
  if (!kind.mutate || operation === 'DELETE' || !isObject(object)) return { object, warnings };
  const previous = operation === 'CREATE' ? undefined : isObject(old) ? old : {};
  return { object: kind.mutate(object, previous, reportAs(kind.mutationRule ?? '', warnings.add), context), warnings };
}

export function validate(change: Change, context: AdmissionContext): Verdict {
  const { kind, operation } = change;
  const faults = new Findings(context.keep ?? LIMITS.causes);
  const warnings = new Findings(context.keep ?? LIMITS.warnings);
  const verdict: Verdict = { faults, warnings, softened: 0, gates: [] };

  if (operation === 'DELETE') {
    const old = kind.read(change.old, ignoreFaults);
    for (const rule of kind.deletion ?? []) {
      const gate = rule.gate(old, context);
      if (gate) verdict.gates.push({ rule: rule.id, ...gate });
    }
    for (const rule of kind.deletionWarnings ?? []) rule.check(old, context, reportAs(rule.id, warnings.add));
    return verdict;
  }

  const soften: RuleReport = (rule, field, message) => {
    warnings.add(rule, field, `would deny ${describeFault({ field, message })}`);
    // The consequence comes right after the first fault, so that the limit on warnings cannot cut it off.
    if (verdict.softened++ === 0) warnOfConsequence(change, reportAs(rule, warnings.add));
  };
  const report = context.enforcement === 'warn' ? soften : faults.add;
  const isUpdate = operation === 'UPDATE';
  const object = checkContent(kind, change.object, isUpdate ? onlyNewFaults(kind, change.old, report) : report);

  const old = isUpdate ? kind.read(change.old, ignoreFaults) : undefined;
  if (old) for (const rule of kind.immutable ?? []) rule.check(object, old, reportAs(rule.id, faults.add));
  for (const rule of kind.guards ?? []) {
    const gate = old ? rule.onUpdate?.(object, old) : rule.onCreate?.(object, context);
    if (gate) verdict.gates.push({ rule: rule.id, ...gate });
  }
  const written = { object, old, raw: { object: change.object, old: isUpdate ? change.old : undefined } };
  for (const rule of kind.writes ?? [])
    for (const gate of rule.check(written, context, reportAs(rule.id, warnings.add)))
      verdict.gates.push({ rule: rule.id, ...gate });
  if (!isBeingDeleted(object)) {
    for (const rule of kind.warnings ?? []) rule.check(object, context, reportAs(rule.id, warnings.add), old);
  }
  return verdict;
}

function warnOfConsequence({ kind, object: raw }: Change, warn: Report): void {
  const { object, fault } = inspect(kind, raw);
  if (fault && kind.ifInvalid) warn('', `admitted, but ${kind.ifInvalid(object)}`);
}

/** What to read from the hub before `validate`. */
export function readsForValidation({ kind, operation, object }: Change, cached: State): Read[] {
  if (operation !== 'CREATE') return [];
  const read = (): WithMetadata => kind.read(object, ignoreFaults);
  return [
    ...(kind.warnings ?? []).flatMap((rule) => rule.readsOnCreate?.(read()) ?? []),
    ...(kind.writes ?? []).flatMap((rule) => rule.reads?.(read(), cached) ?? []),
  ];
}

/** What to read from the hub before `mutate`. */
export function readsForMutation({ kind, operation, object }: Change, cached: State): Read[] {
  return operation === 'CREATE' ? (kind.mutationReads?.(kind.read(object, ignoreFaults), cached) ?? []) : [];
}
