import { messageOf } from '../../domain/values/text.js';
import { ConnectionError } from '../api-error.js';
import type { Identity } from '../kubeconfig/identity.js';
import type { Credentials } from '../transport.js';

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
