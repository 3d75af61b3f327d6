import type { Metadata } from '../kubernetes/object.js';
import { quote } from '../values/text.js';
import type { ContentRule, WarningRule, WithMetadata } from './rule.js';

export const EXPIRES_AT = 'rolegate.dev/expires-at';
const FIELD = `metadata.annotations[${EXPIRES_AT}]`;

const RFC_3339 =
  /^(\d{4})-(0[1-9]|1[0-2])-(\d\d)T([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d{1,30})?(Z|[+-]([01]\d|2[0-3]):[0-5]\d)$/i;

/** Milliseconds since the epoch, or NaN. `Date.parse` alone takes local times and rolls 30 February over. */
export function parseTime(text: string): number {
  const [, year, month, day] = RFC_3339.exec(text) ?? [];
  const daysInMonth = new Date(Date.UTC(Number(year), Number(month), 0)).getUTCDate();
  return Number(day) >= 1 && Number(day) <= daysInMonth ? Date.parse(text.toUpperCase()) : Number.NaN;
}

/** When a binding ends: Infinity if never, NaN if unreadable. So `now < expiry` is false for an unreadable one. */
export function expiryOf(metadata: Metadata | undefined): number {
  const text = metadata?.annotations?.[EXPIRES_AT];
  return text === undefined ? Number.POSITIVE_INFINITY : parseTime(text);
}

export const expiryIsReadable: ContentRule<WithMetadata> = {
  id: 'expiry-readable',
  check({ metadata }, report) {
    if (!Number.isNaN(expiryOf(metadata))) return;
    const text = metadata?.annotations?.[EXPIRES_AT] ?? '';
    report(FIELD, `${quote(text)} is not an RFC 3339 time; write it like "2030-01-31T18:00:00Z"`, text);
  },
};

export const expiryHasPassed: WarningRule<WithMetadata> = {
  id: 'expiry-passed',
  check({ metadata }, { now }, warn) {
    if (expiryOf(metadata) <= now) warn(FIELD, `${EXPIRES_AT} is in the past, so this binding has no effect`);
  },
};
