import { createSecureContext } from 'node:tls';
import PQueue from 'p-queue';
import { type ExecEntry, isLoopback, type MemberAddress } from '../domain/kubernetes/kubeconfig.js';
import { InputError } from '../domain/values/fault.js';
import { messageOf } from '../domain/values/text.js';
import { ConnectionError } from '../kube/api-error.js';
import { runPlugin } from '../kube/kubeconfig/exec-plugin.js';
import { decodePem, type Identity } from '../kube/kubeconfig/identity.js';
import { proxyAgentFor } from '../kube/proxy.js';
import type { Credentials, Endpoint } from '../kube/transport.js';

/** Times are milliseconds since the epoch. */
export interface Issued {
  identity: Identity;
  expiresAt: number;
  /** From then on a successor is fetched in the background. */
  renewAt: number;
}

export type Issuer = () => Promise<Issued>;

const SHORTEST_PAUSE = 1000;
const LONGEST_PAUSE = 15_000;
/** A refusal after this long is news, and not the next in a row. */
const WORKED_AFTER = 60_000;

/**
 * Short-lived credentials, kept in memory. They are fetched on first use, early before they expire, and after a 401.
 * While no successor can be had, the old ones stay in use until they expire: they may be all that is left to revoke with.
 */
export class RenewedCredentials {
  #held: (Issued & { credentials: Credentials; since: number; isRefused: boolean }) | undefined;
  #renewal: Promise<void> | undefined;
  #failure: ConnectionError | undefined;
  /** Failures and refusals in a row. Each doubles the pause before the next attempt. */
  #setbacks = 0;
  #attemptedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly issue: Issuer,
    private readonly toCredentials: (identity: Identity) => Credentials,
    private readonly now: () => number = Date.now,
  ) {}

  async get(): Promise<Credentials> {
    const before = this.#held;
    const isValid = before !== undefined && this.now() < before.expiresAt;
    const isUsable = isValid && !before.isRefused;
    if (!isUsable || this.now() >= before.renewAt) this.#startRenewal();
    // An issuer that has just failed may hang again, and must not hold up credentials that could still work.
    if (!isUsable && !(isValid && this.#failure)) await this.#renewal;
    const held = this.#held;
    if (held && (this.now() < held.expiresAt || !this.#failure)) return held.credentials;
    throw this.#failure;
  }

  refused(credentials: Credentials): void {
    const held = this.#held;
    if (held?.credentials !== credentials || held.isRefused) return;
    held.isRefused = true;
    this.#setbacks = this.now() - held.since > WORKED_AFTER ? 0 : this.#setbacks + 1;
  }

  #startRenewal(): void {
    const pause = Math.min(SHORTEST_PAUSE * 2 ** Math.max(0, this.#setbacks - 1), LONGEST_PAUSE);
    // The clock may have been set back.
    if (this.#renewal || Math.abs(this.now() - this.#attemptedAt) < pause) return;
    this.#renewal = this.#renew().finally(() => {
      this.#attemptedAt = this.now();
      this.#renewal = undefined;
    });
  }

  async #renew(): Promise<void> {
    try {
      const issued = await this.issue();
      if (!this.#held?.isRefused) this.#setbacks = 0;
      this.#held = { ...issued, credentials: this.toCredentials(issued.identity), since: this.now(), isRefused: false };
      this.#failure = undefined;
    } catch (error) {
      this.#setbacks++;
      this.#failure = new ConnectionError(`cannot get credentials: ${messageOf(error)}`);
    }
  }
}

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
  issuerOf(exec: ExecEntry, address: MemberAddress): Issuer {
    let last: 'worked' | 'failed' | 'hung' = 'worked';
    const run: Issuer = async () => {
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
    const runInTurn: Issuer = () => this.#all.add(run, { priority: last === 'worked' ? 1 : 0 });
    return () => (last === 'hung' ? this.#hanging.add(runInTurn) : runInTurn());
  }
}
