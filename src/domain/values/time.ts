import type { Report } from './fault.js';
import { isBlank, quote } from './text.js';

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const UNITS: Record<string, number> = { ms: 1, s: SECOND, m: MINUTE, h: HOUR, d: DAY };
const DURATION_PART = /(\d+(?:\.\d+)?)(ms|s|m|h|d)/g;
/** A long run of digits would make the search quadratic. */
const LONGEST_TEXT = 40;

/** `1h30m` in milliseconds, or NaN. */
export function parseDuration(text: string): number {
  if (text === '0') return 0;
  if (text === '' || text.length > LONGEST_TEXT || text.replace(DURATION_PART, '') !== '') return Number.NaN;
  const parts = [...text.matchAll(DURATION_PART)];
  return parts.reduce((sum, [, amount, unit = '']) => sum + Number(amount) * (UNITS[unit] ?? 0), 0);
}

/** As Kubernetes writes times: in UTC, to the second. */
export function formatTime(time: number): string {
  return new Date(time).toISOString().replace(/\.\d+Z$/, 'Z');
}

/** The inverse of `parseDuration`, for whole seconds. */
export function formatDuration(duration: number): string {
  const [hours, minutes] = [Math.floor(duration / HOUR), Math.floor((duration % HOUR) / MINUTE)];
  const parts = [
    hours && `${hours}h`,
    minutes && `${minutes}m`,
    duration % MINUTE && `${(duration % MINUTE) / SECOND}s`,
  ];
  return parts.filter(Boolean).join('') || '0s';
}

/** As `formatDuration`, but whole days are written as such. */
export function describeDays(duration: number): string {
  return duration % DAY === 0 ? `${duration / DAY}d` : formatDuration(duration);
}

const LONGEST = 365 * DAY;

/** The API server keeps time in whole seconds, so a duration has no fractions of one. */
export function checkDuration(text: string, field: string, report: Report): void {
  const duration = parseDuration(text);
  if (duration >= SECOND && duration <= LONGEST && duration % SECOND === 0) return;
  const fault = isBlank(text) ? 'a duration is needed' : `${quote(text)} is not a duration of whole seconds`;
  report(field, `${fault}; write one from 1s to 365d, such as 30m or 1h30m`);
}

const RFC_3339 =
  /^(\d{4})-(0[1-9]|1[0-2])-(\d\d)T([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d{1,30})?(Z|[+-]([01]\d|2[0-3]):[0-5]\d)$/i;

/** Milliseconds since the epoch, or NaN. `Date.parse` alone takes local times and rolls 30 February over. */
export function parseTime(text: string): number {
  const [, year, month, day] = RFC_3339.exec(text) ?? [];
  const daysInMonth = new Date(Date.UTC(Number(year), Number(month), 0)).getUTCDate();
  return Number(day) >= 1 && Number(day) <= daysInMonth ? Date.parse(text.toUpperCase()) : Number.NaN;
}

/** As `parseTime`, but it also takes a date alone, for its start in UTC, and what `date` or a YAML file may give. */
export function parseDateOrTime(text: string): number {
  // `date` prints an offset without its colon, and YAML allows a space before the time.
  const spelt = text.replace(' ', 'T').replace(/([+-]\d\d)(\d\d)$/, '$1:$2');
  return parseTime(/^\d{4}-\d\d-\d\d$/.test(text) ? `${text}T00:00:00Z` : spelt);
}

export function notATime(shown: string): string {
  return `${shown} is not a date or an RFC 3339 time; write it like 2030-01-31 or 2030-01-31T18:00:00Z`;
}
