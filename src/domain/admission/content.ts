import type { KubeObject } from '../kubernetes/object.js';
import type { Fault, Report } from '../values/fault.js';
import type { AdmittedKind, WithMetadata } from './rule.js';

export const TYPE_RULE = 'field-type';

export type RuleReport = (rule: string, field: string, message: string, evidence?: unknown) => void;

export function reportAs(rule: string, report: RuleReport): Report {
  return (field, message, evidence) => report(rule, field, message, evidence);
}

/** Reads an object and runs the rules that need nothing else. */
export function checkContent<T extends WithMetadata>(
  kind: AdmittedKind<T>,
  raw: unknown,
  report: RuleReport,
  { isStored = false } = {},
): T {
  const object = kind.read(raw, reportAs(TYPE_RULE, report));
  for (const rule of kind.content ?? []) {
    if (!isStored || !rule.onWriteOnly) rule.check(object, reportAs(rule.id, report));
  }
  return object;
}

export interface Inspected<T> {
  object: T;
  /** The first fault, if the object is invalid. */
  fault: Fault | undefined;
}

/** Reads a stored object as admission does. */
export function inspect<T extends WithMetadata>(kind: AdmittedKind<T>, stored: unknown): Inspected<T> {
  let fault: Fault | undefined;
  const keepFirst: RuleReport = (rule, field, message) => {
    fault ??= { rule, field, message };
  };
  const object = checkContent(kind, stored, keepFirst, { isStored: true });
  return { object, fault };
}

/** `inspect` for the objects of a state. They never change in place, so each is read once. */
export function inspectorOf<T extends WithMetadata>(kind: AdmittedKind<T>): (stored: KubeObject) => Inspected<T> {
  const seen = new WeakMap<KubeObject, Inspected<T>>();
  return (stored) => {
    const inspected = seen.get(stored) ?? inspect(kind, stored);
    seen.set(stored, inspected);
    return inspected;
  };
}
