import { parse } from 'yaml';
import { InputError } from '../../domain/values/input-error.js';
import { dig, isObject, type JsonObject } from '../../domain/values/json.js';
import { quote } from '../../domain/values/text.js';
import { inlineIdentity } from '../kubeconfig/identity.js';
import type { Endpoint } from '../transport.js';
import { memberEndpoint } from './endpoint.js';

const LARGEST_KUBECONFIG = 256 * 1024;
const INLINE_CREDENTIALS = ['token', 'client-certificate-data', 'client-key-data', 'username', 'password'];
const ALLOWED = {
  cluster: [
    'server',
    'certificate-authority-data',
    'insecure-skip-tls-verify',
    'tls-server-name',
    'disable-compression',
    'extensions',
  ],
  user: [...INLINE_CREDENTIALS, 'extensions'],
};
const KNOWN_REFUSED = [
  'exec',
  'auth-provider',
  'tokenFile',
  'token-file',
  'client-certificate',
  'client-key',
  'certificate-authority',
  'proxy-url',
  'as',
];

/**
 * Reads a kubeconfig that a tenant wrote. Only inline credentials pass: anything else would run a program or read a
 * file with Rolegate's own rights. No error quotes the text, which holds the credentials.
 */
export function vetKubeconfig(text: string): Endpoint {
  const config = parseQuietly(text);
  for (const section of ['cluster', 'user'] as const) {
    for (const entry of entries(config, section)) refuseUnknownFields(dig(entry, section), section);
  }
  const named = (section: string, name: unknown): JsonObject | undefined => {
    const all = entries(config, section);
    const entry = !name && all.length === 1 ? all[0] : all.find((candidate) => dig(candidate, 'name') === name);
    const body = dig(entry, section);
    return isObject(body) ? body : undefined;
  };
  const context = named('context', dig(config, 'current-context'));
  const cluster = context && named('cluster', context.cluster);
  if (!cluster) throw new InputError('its current-context leads to no cluster');
  const address = textsOf(cluster, ['server', 'certificate-authority-data', 'tls-server-name']);
  const user = textsOf(named('user', context.user) ?? {}, INLINE_CREDENTIALS);
  const isUnverified = cluster['insecure-skip-tls-verify'] === true;
  return memberEndpoint({ ...address, 'insecure-skip-tls-verify': isUnverified }, inlineIdentity(user));
}

function parseQuietly(text: string): unknown {
  if (text.length > LARGEST_KUBECONFIG) throw new InputError('it is larger than 256 KiB');
  try {
    return parse(text, { logLevel: 'error', uniqueKeys: false, merge: true });
  } catch {
    throw new InputError('it is not valid YAML');
  }
}

function entries(config: unknown, section: string): unknown[] {
  const list = dig(config, `${section}s`);
  return Array.isArray(list) ? list : [];
}

function refuseUnknownFields(body: unknown, section: keyof typeof ALLOWED): void {
  for (const [key, value] of Object.entries(isObject(body) ? body : {})) {
    if (ALLOWED[section].includes(key) || value === null || value === '') continue;
    const what = KNOWN_REFUSED.includes(key) ? quote(key) : 'an unknown field';
    throw new InputError(`a ${section} has ${what}; only inline credentials are allowed (token, or the *-data fields)`);
  }
}

function textsOf(body: JsonObject, keys: string[]): Record<string, string | undefined> {
  const textOf = (key: string): string | undefined => {
    const value = body[key] ?? '';
    if (typeof value !== 'string') throw new InputError(`${key} is not a string`);
    return value.trim() || undefined;
  };
  return Object.fromEntries(keys.map((key) => [key, textOf(key)]));
}
