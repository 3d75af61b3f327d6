import { clip, printable } from './text.js';

export interface Fault {
  rule: string;
  /** As Kubernetes prints it: `spec.members[0].roles[1]`. */
  field: string;
  /** Says what is wrong and what to do about it, and is clear without the rule's id. */
  message: string;
}

/**
 * Takes one fault. `evidence` is the offending value where the message does not show all of it: an update is
 * refused only for new faults, and two faults are the same when their message and evidence are.
 */
export type Report = (field: string, message: string, evidence?: unknown) => void;

export function keyField(field: string, key: string): string {
  return `${field}[${printable(clip(key, 320))}]`;
}

/** The keys and indexes of a field path. */
export function fieldSegments(field: string): string[] {
  return [...field.matchAll(/\[([^\]]*)\]|[^.[]+/g)].map(([whole, bracketed]) => bracketed ?? whole);
}

export function describeFault({ field, message }: Pick<Fault, 'field' | 'message'>): string {
  return field === '' ? message : `${field}: ${message}`;
}

/** A wrong call or unreadable input: the user can mend it, so it is shown as one line and not as a stack. */
export class InputError extends Error {}
