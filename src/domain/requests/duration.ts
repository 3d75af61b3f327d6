import type { Report } from '../values/fault.js';
import { isBlank, quote } from '../values/text.js';
import { DAY, parseDuration, SECOND } from '../values/time.js';

const LONGEST = 365 * DAY;

/** The API server keeps time in whole seconds, so a duration has no fractions of one. */
export function checkDuration(text: string, field: string, report: Report): void {
  const duration = parseDuration(text);
  if (duration >= SECOND && duration <= LONGEST && duration % SECOND === 0) return;
  const fault = isBlank(text) ? 'a duration is needed' : `${quote(text)} is not a duration of whole seconds`;
  report(field, `${fault}; write one from 1s to 365d, such as 30m or 1h30m`);
}
