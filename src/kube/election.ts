import type { KubeObject } from '../domain/kubernetes/object.js';
import { TYPES } from '../domain/kubernetes/resource-types.js';
import { hasStatus } from './api-error.js';
import type { KubeClient } from './client.js';
import { childScope, sleep } from './timing.js';

interface Lease extends KubeObject {
  spec?: { holderIdentity?: string; leaseDurationSeconds?: number; leaseTransitions?: number; renewTime?: string };
}

/** One unbroken period of leadership. */
export interface LeaderTerm {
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
  lead(term: LeaderTerm): void;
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
  /** The Lease as this replica last wrote it. */
  #renewed: Lease | undefined;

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

  /** Ends the term if the hub that a new connection leads to is not the one on which it began. */
  async confirm(): Promise<void> {
    if (!this.#term) return;
    this.#client.transport.reconnect();
    await this.#read();
  }

  /**
   * A hub that was replaced has another Lease, and one that was restored lacks the last renewal. Either ends the term,
   * since what is missing from that hub was not deleted by anyone, and all that was read from it may be wrong.
   */
  async #read(): Promise<Lease | undefined> {
    const { namespace, name } = this.#options;
    const [term, renewed] = [this.#term, this.#renewed];
    const lease = await this.#client.get<Lease>(TYPES.Lease, name, { namespace });
    const hasRenewal = (lease?.spec?.renewTime ?? '') >= (renewed?.spec?.renewTime ?? '');
    if (term === this.#term && (lease?.metadata.uid !== renewed?.metadata.uid || !hasRenewal)) this.#endTerm();
    return lease;
  }

  async #attempt(): Promise<void> {
    const { namespace, name, identity, duration } = this.#options;
    const lease = await this.#read();
    const { holderIdentity: holder, leaseDurationSeconds = 0, leaseTransitions = -1 } = lease?.spec ?? {};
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
    this.#renewed = written;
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
