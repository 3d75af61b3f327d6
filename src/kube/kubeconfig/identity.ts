import { existsSync, readFileSync } from 'node:fs';
import { rootCertificates } from 'node:tls';
import type { InlineUser } from '../../domain/kubernetes/kubeconfig.js';
import { messageOf } from '../../domain/values/text.js';
import { ConnectionError } from '../api-error.js';
import type { Credentials } from '../transport.js';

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

export const basicAuth = (username?: string, password = ''): string | undefined =>
  username ? `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}` : undefined;

/** A server's URL in the one form in which it is compared and shown. */
export const serverUrlOf = ({ origin, pathname }: URL): string => origin + pathname.replace(/\/$/, '');

export function inlineIdentity({ token, username, password, ...pems }: InlineUser): Identity {
  return {
    authorization: bearer(token) ?? basicAuth(username, password),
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

/** An identity with a limited life. The times are by the clock of the `RenewedCredentials` that asked for it. */
export interface Issued {
  identity: Identity;
  expiresAt: number;
  /** From this time on, the next identity is fetched in the background. */
  renewAt: number;
}

/** `wasRefused` says that the server answered the last identity with 401. */
export type Issuer = (wasRefused: boolean) => Promise<Issued>;

interface RenewalOptions {
  now(): number;
  /** The longest time between two attempts while they fail, or their credentials are refused. */
  longestPause: number;
  /** What an error says before its cause. */
  failureText: string;
}

const SHORTEST_PAUSE = 1000;
/** Credentials that are refused only after this long have worked, so the count of failures starts anew. */
const WORKED_AFTER = 60_000;

/**
 * Short-lived credentials, kept in memory. They are fetched on first use, early before they expire, and after a 401.
 * While no new ones can be had, the old ones stay in use until they expire: they may be all that is left to revoke with.
 */
export class RenewedCredentials {
  #held: (Issued & { credentials: Credentials; since: number; isRefused: boolean }) | undefined;
  #renewal: Promise<void> | undefined;
  #failure: ConnectionError | undefined;
  /** Failures and refusals in a row. Each doubles the pause before the next attempt. */
  #failures = 0;
  #attemptedAt = Number.NEGATIVE_INFINITY;
  readonly #options: RenewalOptions;

  constructor(
    private readonly issue: Issuer,
    private readonly toCredentials: (identity: Identity) => Credentials,
    options?: Partial<RenewalOptions>,
  ) {
    this.#options = { now: Date.now, longestPause: 15_000, failureText: 'cannot get credentials', ...options };
  }

  async get(): Promise<Credentials> {
    const before = this.#held;
    const isValid = before !== undefined && this.#options.now() < before.expiresAt;
    const isUsable = isValid && !before.isRefused;
    if (!isUsable || this.#options.now() >= before.renewAt) this.#startRenewal();
    // An issuer that has just failed may hang again, and must not hold up credentials that could still work.
    if (!isUsable && !(isValid && this.#failure)) await this.#renewal;
    const held = this.#held;
    if (held && (this.#options.now() < held.expiresAt || !this.#failure)) return held.credentials;
    throw this.#failure;
  }

  refused(credentials: Credentials): void {
    const held = this.#held;
    if (held?.credentials !== credentials || held.isRefused) return;
    held.isRefused = true;
    this.#failures = this.#options.now() - held.since > WORKED_AFTER ? 0 : this.#failures + 1;
  }

  #startRenewal(): void {
    const pause = Math.min(SHORTEST_PAUSE * 2 ** Math.max(0, this.#failures - 1), this.#options.longestPause);
    // The clock may have been set back.
    if (this.#renewal || Math.abs(this.#options.now() - this.#attemptedAt) < pause) return;
    this.#renewal = this.#renew().finally(() => {
      this.#attemptedAt = this.#options.now();
      this.#renewal = undefined;
    });
  }

  async #renew(): Promise<void> {
    try {
      const issued = await this.issue(this.#held?.isRefused ?? false);
      if (!this.#held?.isRefused) this.#failures = 0;
      this.#held = {
        ...issued,
        credentials: this.toCredentials(issued.identity),
        since: this.#options.now(),
        isRefused: false,
      };
      this.#failure = undefined;
    } catch (error) {
      this.#failures++;
      this.#failure = new ConnectionError(`${this.#options.failureText}: ${messageOf(error)}`);
    }
  }
}
