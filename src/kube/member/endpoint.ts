import { createSecureContext } from 'node:tls';
import type { MemberAddress } from '../../domain/kubernetes/kubeconfig.js';
import { InputError } from '../../domain/values/input-error.js';
import { isLoopback } from '../../domain/values/loopback.js';
import { decodePem, type Identity } from '../kubeconfig/identity.js';
import { proxyAgentFor } from '../proxy.js';
import type { Credentials, Endpoint } from '../transport.js';
import { type Issuer, RenewedCredentials } from './renewed-credentials.js';

/** Throws an `InputError` for what cannot be used. No message quotes the input, which may hold credentials. */
export function memberEndpoint(address: MemberAddress, proof: Identity | Issuer, ifRefused?: string): Endpoint {
  const url = serverOf(address);
  const servername = address['tls-server-name']?.trim();
  const trust = {
    ca: decodePem(address['certificate-authority-data']),
    rejectUnauthorized: address['insecure-skip-tls-verify'] !== true,
    ...(servername && { servername }),
  };
  const place = {
    server: url.origin + url.pathname.replace(/\/$/, ''),
    createAgent: proxyAgentFor(url, address['proxy-url']),
    ifRefused,
  };
  if (typeof proof !== 'function') {
    const credentials = credentialsOf(trust, proof);
    return { ...place, credentials: () => credentials };
  }
  if (url.protocol !== 'https:') throw new InputError('its server is not an https:// URL');
  const renewed = new RenewedCredentials(proof, (identity) => credentialsOf(trust, identity));
  return { ...place, credentials: () => renewed.get(), refused: (credentials) => renewed.refused(credentials) };
}

function serverOf(address: MemberAddress): URL {
  const server = address.server?.trim() ?? '';
  const url = URL.canParse(server) ? new URL(server) : undefined;
  const isSafe = url?.protocol === 'https:' || (url?.protocol === 'http:' && isLoopback(url.hostname));
  if (!url || !isSafe || url.username || url.password)
    throw new InputError('its server is not an https:// URL without credentials');
  return url;
}

function credentialsOf(trust: Credentials['tls'], { authorization, cert, key }: Identity): Credentials {
  if (authorization && !/^\w+ [\x21-\x7e]+$/.test(authorization))
    throw new InputError('its token has characters that no header can carry');
  // The same object for every token, so that a renewal keeps the connections.
  if (!cert && !key) return { authorization, tls: trust };
  try {
    createSecureContext({ cert, key });
  } catch {
    throw new InputError('its client certificate and key are not a PEM pair');
  }
  return { authorization, tls: { ...trust, cert, key } };
}
