import { dig } from '../values/json.js';

/** One key of a Secret as text. It is empty if the key is missing. */
export function secretText(secret: unknown, key: string): string {
  const encoded = dig(secret, 'data', key);
  return typeof encoded === 'string' ? Buffer.from(encoded, 'base64').toString() : '';
}

export function secretData(texts: Record<string, string>): Record<string, string> {
  return Object.fromEntries(Object.entries(texts).map(([key, text]) => [key, Buffer.from(text).toString('base64')]));
}
