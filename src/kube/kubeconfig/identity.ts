import { readFileSync } from 'node:fs';
import type { InlineUser } from '../../domain/kubernetes/kubeconfig.js';

/** What proves who we are. */
export interface Identity {
  authorization?: string | undefined;
  cert?: string | undefined;
  key?: string | undefined;
}

/** `wasRefused` says that the server answered the last identity with 401. */
export type IdentitySource = (wasRefused: boolean) => Identity | Promise<Identity>;

export const decodePem = (data = ''): string | undefined => Buffer.from(data, 'base64').toString() || undefined;

export function readPem(data: string | undefined, file: string | undefined): string | undefined {
  if (data) return decodePem(data);
  return file ? readFileSync(file, 'utf8') : undefined;
}

export const bearer = (token: string | undefined): string | undefined => (token ? `Bearer ${token.trim()}` : undefined);

export function inlineIdentity({ token, username, password = '', ...pems }: InlineUser): Identity {
  const basic = username ? `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}` : undefined;
  return {
    authorization: bearer(token) ?? basic,
    cert: decodePem(pems['client-certificate-data']),
    key: decodePem(pems['client-key-data']),
  };
}
