import { dig } from '../../domain/values/json.js';
import { clip, printable } from '../../domain/values/text.js';
import { isUnreachable } from '../../kube/api-error.js';
import type { KubeClient } from '../../kube/client.js';
import { LONGEST_QUEUEING } from '../../kube/request-sender.js';
import { sleep, untilNextBeat } from '../../kube/timing.js';

const PING_TIMEOUT = 5000;
/** A ping does not show that the credentials are still accepted, so every so many probes one is a request. */
const PROBES_FOR_A_REQUEST = 12;

/** Finds out whether a member answers. A request may wait in a busy server's queue, while pings show that it is alive. */
export class Probe {
  /** Why the member does not answer. */
  failure: Error | undefined;
  /** Empty for a member that refuses to tell. */
  version: string | undefined;
  #isAsking = false;

  constructor(
    private readonly client: KubeClient,
    /** Called after each request for the version, and after each ping that fails. */
    private readonly onResult: () => void,
  ) {}

  async run(interval: number, signal: AbortSignal): Promise<void> {
    // Members start at different counts, so that their requests do not all come at once.
    for (let count = Math.floor(Math.random() * PROBES_FOR_A_REQUEST); !signal.aborted; count++) {
      const isRequestDue = this.failure !== undefined || count % PROBES_FOR_A_REQUEST === 0;
      try {
        const isAlive = await this.client.transport.ping(PING_TIMEOUT);
        if (!isAlive || isRequestDue) await Promise.race([this.#askVersion(), sleep(PING_TIMEOUT, signal)]);
      } catch (error) {
        this.#fail(error);
      }
      await sleep(this.failure ? Math.min(interval, 1000) : untilNextBeat(interval), signal);
    }
  }

  /** Over HTTP/1.1 there are no pings. A request that is slow there is sent again on a new connection, and waited for. */
  async #askVersion(): Promise<void> {
    if (this.#isAsking) return;
    this.#isAsking = true;
    const patience = { timeoutIfReused: PING_TIMEOUT, timeout: LONGEST_QUEUEING + PING_TIMEOUT };
    const call = { method: 'GET', path: '/version', ...(!this.client.transport.isMultiplexed && patience) };
    try {
      this.version = printable(clip(String(dig(await this.client.request(call), 'gitVersion')), 100));
      this.failure = undefined;
      this.onResult();
    } catch (error) {
      this.#fail(error);
    }
    this.#isAsking = false;
  }

  #fail(error: unknown): void {
    // A cluster that only refuses to tell its version can still be reconciled.
    this.failure = isUnreachable(error) ? (error as Error) : undefined;
    this.version ??= this.failure ? undefined : '';
    this.onResult();
  }
}
