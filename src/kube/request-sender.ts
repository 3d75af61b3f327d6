import PQueue from 'p-queue';
import { isObject, parseOrUndefined } from '../domain/values/json.js';
import { ApiError, hasStatus, pauseAfter } from './api-error.js';
import { readText, type TcpConnection } from './exchange.js';
import { sleep } from './timing.js';
import type { Call, Transport } from './transport.js';

export interface SenderOptions {
  /** Closes the client. */
  signal?: AbortSignal;
  mayWrite?: () => boolean;
  /** How many requests may be in flight. */
  concurrency?: number | undefined;
  /** For a caller that cannot wait: the time for a whole request. Without it, a busy or slow server is waited for. */
  timeout?: number;
}

export type Request = Omit<Call, 'timeout'> & { timeout?: number | undefined };

export interface Answer<T> {
  body: T;
  via: TcpConnection;
}

/** The API server ends every request after 60 s, so a longer silence is not its own. */
export const LONGEST_SILENCE = 65_000;
/** Priority and Fairness keeps a request in its queue for up to 15 s. */
export const LONGEST_QUEUEING = 20_000;
/** A member is not trusted to finish an answer that it sends byte by byte. */
const LONGEST_ANSWER = 600_000;
const CONCURRENT_REQUESTS = 32;
/** As often as client-go repeats a request. */
const MOST_REPEATS = 10;
/** The pauses before the repeats of one request add up to this at most. */
const LONGEST_PAUSES = 120_000;

/** Sends requests whose answers are JSON objects, a limited number at a time, and waits for a server that is busy. */
export class RequestSender {
  readonly #queue: PQueue;

  constructor(
    private readonly transport: Transport,
    private readonly options: SenderOptions,
  ) {
    this.#queue = new PQueue({ concurrency: options.concurrency ?? CONCURRENT_REQUESTS });
  }

  send<T>(call: Request): Promise<Answer<T>> {
    return this.#queue.add(() => this.#sendUntilServed<T>(call));
  }

  /** A server that answers 429 has not carried the request out, so any request may be sent again after the pause. */
  async #sendUntilServed<T>(call: Request): Promise<Answer<T>> {
    let paused = 0;
    for (let repeats = 0; ; repeats++) {
      try {
        return await this.#sendOnce<T>(call);
      } catch (error) {
        const pause = pauseAfter(error, repeats + 1, 200, 2000);
        paused += pause;
        const mayWait = this.options.timeout === undefined && repeats < MOST_REPEATS && paused <= LONGEST_PAUSES;
        if (!hasStatus(error, 429) || !mayWait) throw error;
        await sleep(pause, call.signal ?? this.options.signal);
      }
    }
  }

  async #sendOnce<T>(call: Request): Promise<Answer<T>> {
    const timeout = call.timeout ?? this.options.timeout;
    const reply = await this.transport.open({
      ...(timeout === undefined && { timeoutIfReused: LONGEST_QUEUEING }),
      ...call,
      timeout: timeout ?? LONGEST_SILENCE,
      mayWrite: () => (this.options.mayWrite?.() ?? true) && (call.mayWrite?.() ?? true),
    });
    const end = performance.now() + LONGEST_ANSWER;
    const allowMore = (): void => reply.allow(Math.min(LONGEST_SILENCE, end - performance.now()));
    const body = parseOrUndefined(await readText(reply, timeout === undefined ? allowMore : undefined));
    if (!isObject(body)) throw new ApiError(502, 'the answer is not a JSON object; is this a Kubernetes API server?');
    return { body: body as T, via: reply.via };
  }
}
