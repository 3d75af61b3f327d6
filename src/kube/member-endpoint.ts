import { createSecureContext } from 'node:tls';
import { parse } from 'yaml';
import { InputError } from '../domain/values/input-error.js';
import { dig, isObject, type JsonObject } from '../domain/values/json.js';
import { isLoopback } from '../domain/values/loopback.js';
import { quote } from '../domain/values/text.js';
import type { Credentials, Endpoint } from './transport.js';

const LARGEST_KUBECONFIG = 256 * 1024;
const ALLOWED = {
  cluster: [
    'server',
    'certificate-authority-data',
    'insecure-skip-tls-verify',
    'tls-server-name',
    'disable-compression',
    'extensions',
  ],
  user: ['token', 'client-certificate-data', 'client-key-data', 'username', 'password', 'extensions'],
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
  const credentials = credentialsOf(cluster, named('user', context.user) ?? {});
  return { server: serverOf(cluster), credentials: () => credentials };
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

function textOf(body: JsonObject, key: string): string | undefined {
  const value = body[key] ?? '';
  if (typeof value !== 'string') throw new InputError(`${key} is not a string`);
  return value.trim() || undefined;
}

function serverOf(cluster: JsonObject): string {
  const server = textOf(cluster, 'server') ?? '';
  const url = URL.canParse(server) ? new URL(server) : undefined;
  const isSafe = url?.protocol === 'https:' || (url?.protocol === 'http:' && isLoopback(url.hostname));
  if (!url || !isSafe || url.username || url.password)
    throw new InputError('its server is not an https:// URL without credentials');
  return url.origin + url.pathname.replace(/\/$/, '');
}

function credentialsOf(cluster: JsonObject, user: JsonObject): Credentials {
  const decoded = (body: JsonObject, key: string): string | undefined =>
    Buffer.from(textOf(body, key) ?? '', 'base64').toString() || undefined;
  const pems = {
    ca: decoded(cluster, 'certificate-authority-data'),
    cert: decoded(user, 'client-certificate-data'),
    key: decoded(user, 'client-key-data'),
  };
  try {
    createSecureContext(pems);
  } catch {
    throw new InputError('its client certificate and key are not a PEM pair');
  }
  const [token, username, servername] = [
    textOf(user, 'token'),
    textOf(user, 'username'),
    textOf(cluster, 'tls-server-name'),
  ];
  if (token && /[^\x21-\x7e]/.test(token)) throw new InputError('its token has characters that no header can carry');
  const basic = username && `Basic ${Buffer.from(`${username}:${textOf(user, 'password') ?? ''}`).toString('base64')}`;
  return {
    authorization: token ? `Bearer ${token}` : basic,
    tls: {
      ...pems,
      rejectUnauthorized: cluster['insecure-skip-tls-verify'] !== true,
      ...(servername && { servername }),
    },
  };
}
