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
