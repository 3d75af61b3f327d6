import { createHash } from 'node:crypto';

const DNS_LABEL = /^[a-z0-9](?:[-a-z0-9]*[a-z0-9])?$/;
const DNS_SUBDOMAIN = /^[a-z0-9](?:[-a-z0-9]*[a-z0-9])?(?:\.[a-z0-9](?:[-a-z0-9]*[a-z0-9])?)*$/;
const LABEL_PART = /^[A-Za-z0-9](?:[-A-Za-z0-9_.]*[A-Za-z0-9])?$/;

export const DNS_LABEL_HINT = 'use up to 63 lower-case letters, digits and "-", with a letter or digit at each end';
export const OBJECT_NAME_HINT =
  'use up to 253 lower-case letters, digits, "-" and ".", with a letter or digit at each end';
export const LABEL_VALUE_HINT = 'use up to 63 letters, digits, "-", "_" and ".", with a letter or digit at each end';
export const LABEL_KEY_HINT = `after an optional DNS name and "/", ${LABEL_VALUE_HINT}`;

export function isDnsLabel(text: string): boolean {
  return text.length <= 63 && DNS_LABEL.test(text);
}

export function isObjectName(text: string): boolean {
  return text.length <= 253 && DNS_SUBDOMAIN.test(text);
}

export function isLabelValue(text: string): boolean {
  return text === '' || (text.length <= 63 && LABEL_PART.test(text));
}

export function isLabelKey(text: string): boolean {
  const slash = text.indexOf('/');
  const name = text.slice(slash + 1);
  return name !== '' && isLabelValue(name) && (slash < 0 || isObjectName(text.slice(0, slash)));
}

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
