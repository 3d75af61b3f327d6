import type { KubeObject } from '../domain/kubernetes/object.js';
import { TYPES } from '../domain/kubernetes/resource-types.js';
import { hasStatus } from './api-error.js';
import type { KubeClient } from './client.js';
import { childScope } from './scope.js';
import { sleep } from './timing.js';

interface Lease extends KubeObject {
  spec?: { holderIdentity?: string; leaseDurationSeconds?: number; leaseTransitions?: number };
}

/** One unbroken period of leadership. */
export interface Term {
  signal: AbortSignal;
  /** Reads the clock, so it is right even in a process that was frozen and whose timers have not fired yet. */
  mayWrite(): boolean;
}

export interface ElectionOptions {
  namespace: string;
  name: string;
  identity: string;
  /** Milliseconds for which others wait after the last renewal that they saw. */
  duration: number;
  signal: AbortSignal;
  lead(term: Term): void;
  onError(error: unknown): void;
}

/** The API server refuses a MicroTime without six fractional digits. */
const microTime = (): string => new Date().toISOString().replace('Z', '000Z');

/**
 * Leader election on a Lease. Clocks are never compared across machines: a candidate waits `duration` from when it
 * last saw the Lease change, and the leader stops two thirds of that after it last sent a renewal that succeeded.
 */
export class Election {
  readonly #client: KubeClient;
  readonly #options: ElectionOptions;
  #seen: { lease: Lease; at: number } | undefined;
  #term: { scope: AbortController; until: number; timer?: NodeJS.Timeout } | undefined;

  constructor(client: KubeClient, options: ElectionOptions) {
    this.#client = client;
    this.#options = options;
  }

  get isLeader(): boolean {
    return this.#term !== undefined && performance.now() < this.#term.until;
  }

  /** Campaigns until the signal fires, then releases the Lease. */
  async run(): Promise<void> {
    const { signal, duration, onError } = this.#options;
    while (!signal.aborted) {
      await this.#attempt().catch((error: unknown) => {
        if (!hasStatus(error, 409)) onError(error);
      });
      await sleep(duration / (this.isLeader ? 6 : 15), signal);
    }
    this.#endTerm();
    await this.#release().catch(onError);
  }

  /**
   * Ends the term if the Lease is not the one that was last written. A hub that was replaced has another, and what is
   * missing from that hub was not deleted by anyone.
   */
  async confirm(): Promise<void> {
    const { namespace, name } = this.#options;
    const uid = this.#seen?.lease.metadata.uid;
    if (this.#term && (await this.#client.get(TYPES.Lease, name, { namespace }))?.metadata.uid !== uid) this.#endTerm();
  }

  async #attempt(): Promise<void> {
    const { namespace, name, identity, duration } = this.#options;
    const lease = await this.#client.get<Lease>(TYPES.Lease, name, { namespace });
    const { holderIdentity: holder, leaseDurationSeconds = 0, leaseTransitions = -1 } = lease?.spec ?? {};
    if (lease?.metadata.uid !== this.#seen?.lease.metadata.uid) this.#endTerm();
    if (lease && lease.metadata.resourceVersion !== this.#seen?.lease.metadata.resourceVersion) {
      this.#seen = { lease, at: performance.now() };
    }
    // A Lease that someone deleted binds us as it last stood: its holder may not have noticed yet.
    const standing = lease ? { holderIdentity: holder, leaseDurationSeconds } : this.#seen?.lease.spec;
    if (standing?.holderIdentity && standing.holderIdentity !== identity) {
      this.#endTerm();
      if (performance.now() < (this.#seen?.at ?? 0) + (standing.leaseDurationSeconds ?? 0) * 1000) return;
    }
    const sentAt = performance.now();
    const spec = {
      holderIdentity: identity,
      leaseDurationSeconds: Math.ceil(duration / 1000),
      renewTime: microTime(),
      ...(holder !== identity && { acquireTime: microTime(), leaseTransitions: leaseTransitions + 1 }),
    };
    const fresh = { metadata: { namespace, name }, spec };
    const written = await (lease
      ? this.#client.patch<Lease>(TYPES.Lease, lease, { spec })
      : this.#client.create<Lease>(TYPES.Lease, fresh));
    this.#seen = { lease: written, at: sentAt };
    this.#extendTerm(sentAt + (duration * 2) / 3);
  }

  #extendTerm(until: number): void {
    // A term that has lapsed is never resumed: another replica may have led in between.
    if (!this.isLeader) this.#endTerm();
    if (this.#options.signal.aborted || until <= performance.now()) return;
    const isNew = !this.#term;
    const term = this.#term ?? { scope: childScope(this.#options.signal), until };
    this.#term = term;
    term.until = until;
    clearTimeout(term.timer);
    term.timer = setTimeout(() => this.#endTerm(), until - performance.now());
    const { signal } = term.scope;
    if (isNew) this.#options.lead({ signal, mayWrite: () => !signal.aborted && performance.now() < term.until });
  }

  #endTerm(): void {
    clearTimeout(this.#term?.timer);
    this.#term?.scope.abort();
    this.#term = undefined;
  }

  async #release(): Promise<void> {
    const lease = this.#seen?.lease;
    if (lease?.spec?.holderIdentity !== this.#options.identity) return;
    await this.#client.patch(TYPES.Lease, lease, { spec: { holderIdentity: null } });
  }
}
