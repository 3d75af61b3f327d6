import type { Fault } from '../values/fault.js';
import { LIMITS } from '../values/limits.js';
import { clip, plural } from '../values/text.js';
import type { RuleReport } from './content.js';

/** Keeps the first faults and counts the rest. */
export class Findings {
  readonly kept: Fault[] = [];
  omitted = 0;
  readonly #most: number;

  constructor(most: number) {
    this.#most = most;
  }

  readonly add: RuleReport = (rule, field, message) => {
    if (this.kept.length < this.#most) this.kept.push({ rule, field, message });
    else this.omitted++;
  };
}

/** Warnings as the API server passes them on: few, short and on one line each. */
export function warningLines({ kept, omitted }: Findings): string[] {
  const lines = kept.map(({ message }) => clip(message, LIMITS.warningLength));
  return omitted > 0 ? [...lines, `and ${plural(omitted, 'more warning')}`] : lines;
}
