import { createHash } from 'node:crypto';

/** An object name as a label value. Names may be longer than a label allows; those end in a hash. */
export function asLabelValue(name: string): string {
  if (name.length <= 63) return name;
  return `${name.slice(0, 52)}-${shortHash(name, 10)}`;
}

export function shortHash(text: string, length: number): string {
  return createHash('sha256').update(text).digest('hex').slice(0, length);
}

/** The start of a generated name, with room for its end. A name must not have a dot before a dash. */
export function namePrefix(text: string): string {
  return `${text.slice(0, 50).replace(/[^a-z0-9]+$/, '')}-`;
}
