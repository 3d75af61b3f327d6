import { createSecureContext } from 'node:tls';
import PQueue from 'p-queue';
import { type ExecEntry, isLoopback, type MemberAddress } from '../domain/kubernetes/kubeconfig.js';
import { InputError } from '../domain/values/fault.js';
import { runPlugin } from '../kube/kubeconfig/exec-plugin.js';
import {
  decodePem,
  type Identity,
  type Issued,
  type Issuer,
  RenewedCredentials,
  serverUrlOf,
} from '../kube/kubeconfig/identity.js';
import { proxyAgentFor } from '../kube/proxy.js';
import type { Credentials, Endpoint } from '../kube/transport.js';

/**
 * The endpoint of a member, with fixed credentials or with ones that are renewed. Throws an `InputError` for what cannot
 * be used. No message quotes the input, which may hold credentials.
 */
export function memberEndpoint(address: MemberAddress, identity: Identity | Issuer, ifRefused?: string): Endpoint {
  const url = serverOf(address);
  const servername = address['tls-server-name']?.trim();
  const trust = {
    ca: decodePem(address['certificate-authority-data']),
    rejectUnauthorized: address['insecure-skip-tls-verify'] !== true,
    ...(servername && { servername }),
  };
  const endpoint = {
    server: serverUrlOf(url),
    createAgent: proxyAgentFor(url, address['proxy-url']),
    ifRefused,
  };
  if (typeof identity !== 'function') {
    const credentials = credentialsOf(trust, identity);
    return { ...endpoint, credentials: () => credentials };
  }
  if (url.protocol !== 'https:') throw new InputError('its server is not an https:// URL');
  const renewed = new RenewedCredentials(identity, (issued) => credentialsOf(trust, issued));
  return { ...endpoint, credentials: () => renewed.get(), refused: (credentials) => renewed.refused(credentials) };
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

const TIME_LIMIT = 20_000;
const RENEW_AHEAD = 60_000;

/** Cloud plugins are large programs, and a new leader needs one for every member at once. */
const RUNNING_AT_ONCE = 12;
/** Members whose plugin hung the last time share this many of those places, so that the others are always free. */
const HANGING_AT_ONCE = 4;
/** A run that fails after this long counts as having hung. */
const HUNG_AFTER = 5000;

/** Runs members' credential plugins, a few at a time. A member whose plugin failed the last time waits at the back. */
export class Plugins {
  readonly #all = new PQueue({ concurrency: RUNNING_AT_ONCE });
  readonly #hanging = new PQueue({ concurrency: HANGING_AT_ONCE });

  constructor(private readonly signal: AbortSignal) {}

  /** The caller has made sure that the operator named this command. */
  issuerOf(exec: ExecEntry, address: MemberAddress): () => Promise<Issued> {
    let last: 'worked' | 'failed' | 'hung' = 'worked';
    const run = async (): Promise<Issued> => {
      const started = performance.now();
      try {
        const options = { audience: 'nobody', timeLimit: TIME_LIMIT, signal: this.signal } as const;
        const { identity, expiresAt } = await runPlugin(exec, address, options);
        last = 'worked';
        return { identity, expiresAt, renewAt: expiresAt - Math.min(RENEW_AHEAD, (expiresAt - Date.now()) / 10) };
      } catch (error) {
        last = performance.now() - started < HUNG_AFTER ? 'failed' : 'hung';
        throw error;
      }
    };
    const runInTurn = (): Promise<Issued> => this.#all.add(run, { priority: last === 'worked' ? 1 : 0 });
    return () => (last === 'hung' ? this.#hanging.add(runInTurn) : runInTurn());
  }
}
