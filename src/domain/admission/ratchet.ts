import { canonical, isObject } from '../values/json.js';
import { ignoreFaults } from '../values/shape.js';
import { checkContent, type RuleReport } from './content.js';
import type { AdmittedKind } from './rule.js';

/**
 * Passes on only the faults that the old object did not have, so that a stored invalid object never gets stuck.
 * Faults are counted without their indexes: moving a bad entry is not new, a second copy of it is.
 */
export function onlyNewFaults(kind: AdmittedKind, old: unknown, report: RuleReport): RuleReport {
  let tolerated: Map<string, number> | undefined;
  return (rule, field, message, evidence) => {
    tolerated ??= faultsOfStored(kind, old);
    const fault = identity(rule, field, message, evidence);
    const left = tolerated.get(fault) ?? 0;
    if (left > 0) tolerated.set(fault, left - 1);
    else report(rule, field, message);
  };
}

/** Mutation moves values, faults included, and that is not the user's doing. So both forms of the object count. */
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
