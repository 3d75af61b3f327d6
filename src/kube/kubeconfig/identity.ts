import { existsSync, readFileSync } from 'node:fs';
import { rootCertificates } from 'node:tls';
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

/** Where Debian, Fedora, SUSE and Alpine keep the machine's CAs. */
const BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];

/** kubectl trusts the machine's CAs, such as a company's own, where Node knows only its built-in ones. */
export function systemRoots(): string[] {
  const files = [process.env.SSL_CERT_FILE || BUNDLES.find(existsSync), process.env.NODE_EXTRA_CA_CERTS];
  return [
    ...rootCertificates,
    ...files.flatMap((file) => (file && existsSync(file) ? readFileSync(file, 'utf8') : [])),
  ];
}
