import type { KubeObject } from '../domain/kubernetes/object.js';
import type { ResourceType } from '../domain/kubernetes/resource-types.js';
import { dig, parseOrUndefined } from '../domain/values/json.js';
import { clip, printable } from '../domain/values/text.js';
import { ApiError, ConnectionError, hasStatus, retryAfterOf } from './api-error.js';
import type { KubeClient, ReadOptions } from './client.js';
import { backoff, pacer, sleep } from './timing.js';
import { type Trim, WatchStore } from './watch-store.js';

export interface WatchOptions<T> extends ReadOptions {
  trim: Trim<T>;
  /** How long one watch request lasts, in milliseconds. A silent connection is noticed 3 s after that. */
  timeout: number | (() => number);
  signal: AbortSignal;
  /** Called when the first list is in, and when `failure` is set or cleared. */
  onHealth?: (() => void) | undefined;
  /** Awaited between reading a later list and taking it. If it throws, the list has failed. */
  vouch?: (() => Promise<void>) | undefined;
}

const LONGEST_BACKOFF = 5000;

/**
 * A live copy of one resource. It runs until its signal fires, as a machine of two states:
 *
 *   list  -> watch   when the last page is in
 *   watch -> watch   when the stream ends or breaks: it resumes from the last version seen
 *   watch -> list    on 410, on `relist()`, and on a second failure in a row. After an outage the server may have
 *                    been restored from a backup, and a watch from a version in its future would show nothing.
 */
export class WatchCache<T extends KubeObject = KubeObject> extends WatchStore<T> {
  readonly type: ResourceType;
  /** Whether a list has ever completed. */
  synced = false;
  /** Why the copy may be out of date. One broken stream does not count. */
  failure: Error | undefined;
  #state: 'list' | 'watch' = 'list';
  #failures = 0;
  #confirmedAt = performance.now();
  #attempt = new AbortController();
  #awaitingList: (() => void)[] = [];
  readonly #client: KubeClient;
  readonly #options: WatchOptions<T>;

  constructor(client: KubeClient, type: ResourceType, options: WatchOptions<T>) {
    super(options.trim);
    this.type = type;
    this.#client = client;
    this.#options = options;
    options.signal.addEventListener('abort', () => this.#attempt.abort(), { once: true });
    void this.#run();
  }

  /** Milliseconds since the server last showed that the copy is current. */
  get age(): number {
    return performance.now() - this.#confirmedAt;
  }

  /** Resolves once a list has completed. It stays pending if the cache is stopped first. */
  whenSynced(): Promise<void> {
    return this.synced ? Promise.resolve() : new Promise((resolve) => this.#awaitingList.push(resolve));
  }

  /** Reads everything again, or joins the list that is under way. */
  relist(): Promise<void> {
    if (this.#state === 'watch') {
      this.#state = 'list';
      this.#attempt.abort();
    }
    return new Promise((resolve) => this.#awaitingList.push(resolve));
  }

  /** For a server that is known to be back: lists without waiting out a backoff, or a list that began in the outage. */
  relistNow(): Promise<void> {
    this.#attempt.abort();
    return this.relist();
  }

  async #run(): Promise<void> {
    while (!this.#options.signal.aborted) {
      this.#attempt = new AbortController();
      const { signal } = this.#attempt;
      try {
        await (this.#state === 'list' ? this.#list(signal) : this.#watch(signal));
      } catch (error) {
        if (!signal.aborted) await sleep(this.#noteFailure(error), signal);
      }
    }
  }

  async #list(signal: AbortSignal): Promise<void> {
    await this.takeList(this.#pages(signal));
    const isFirst = !this.synced;
    this.synced = true;
    this.#state = 'watch';
    this.#confirmedAt = performance.now();
    // A list says nothing of the watch, so a later failure stands until a watch has worked again.
    if (isFirst) this.#recover();
    for (const resolve of this.#awaitingList.splice(0)) resolve();
  }

  async *#pages(signal: AbortSignal): ReturnType<KubeClient['pages']> {
    yield* this.#client.pages(this.type, { ...this.#options, signal });
    if (this.synced) await this.#options.vouch?.();
  }

  async #watch(signal: AbortSignal): Promise<void> {
    const { timeout } = this.#options;
    const length = typeof timeout === 'number' ? timeout : timeout();
    // After trouble a short watch, whose clean end proves the connection, restores trust sooner.
    const seconds = this.#failures > 0 ? 1 : Math.ceil((length * (0.75 + Math.random() / 4)) / 1000);
    const started = performance.now();
    const pace = pacer();
    for await (const lines of await this.#client.watch(this.type, this.resourceVersion, seconds, {
      ...this.#options,
      signal,
    })) {
      for (const line of lines) {
        if (line !== '') this.#take(line);
        await pace();
      }
    }
    if (performance.now() - started < 500) throw new ConnectionError('the server ends every watch at once');
    this.#confirm();
  }

  #take(line: string): void {
    const event = parseOrUndefined(line);
    const [type, object] = [dig(event, 'type'), dig(event, 'object')];
    if (type === 'ERROR') {
      const message = printable(clip(String(dig(object, 'message')), 600));
      throw new ApiError(Number(dig(object, 'code')), message, Number(dig(object, 'details', 'retryAfterSeconds')));
    }
    if (typeof type !== 'string' || !dig(object, 'metadata')) throw new ApiError(502, 'a watch event is unreadable');
    this.takeEvent(type, object as KubeObject);
    this.#confirm();
  }

  #confirm(): void {
    this.#confirmedAt = performance.now();
    this.#failures = 0;
    if (this.failure) this.#recover();
  }

  #recover(): void {
    this.failure = undefined;
    this.#options.onHealth?.();
  }

  /** Returns how long to wait. */
  #noteFailure(error: unknown): number {
    this.#failures++;
    const isGone = hasStatus(error, 410);
    const isBusy = hasStatus(error, 429);
    const isPersistent = this.#failures > (isBusy ? 3 : 1) || (!this.synced && !isBusy);
    // A busy server is not helped by a list.
    if (isGone || (isPersistent && !isBusy)) this.#state = 'list';
    if (isPersistent && !isGone) {
      const failure = error instanceof Error ? error : new Error(String(error));
      const isNews = failure.message !== this.failure?.message;
      this.failure = failure;
      if (isNews) this.#options.onHealth?.();
    }
    return Math.max(retryAfterOf(error), backoff(this.#failures, 100, LONGEST_BACKOFF));
  }
}
