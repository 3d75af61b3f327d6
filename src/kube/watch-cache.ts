import type { V1Status } from '@kubernetes/client-node';
import type { KubeObject } from '../domain/kubernetes/object.js';
import type { ResourceType } from '../domain/kubernetes/resource-types.js';
import { parseOrUndefined } from '../domain/values/json.js';
import { clip, printable } from '../domain/values/text.js';
import { ApiError, ConnectionError, hasStatus, pauseAfter } from './api-error.js';
import type { KubeClient, ListPage, ReadOptions } from './client.js';
import type { TcpConnection } from './exchange.js';
import { pacer, sleep } from './timing.js';
import { isNewer, Listeners, type Trim, WatchStore } from './watch-store.js';

interface WatchOptions<T> extends ReadOptions {
  trim: Trim<T>;
  /** How long one watch request lasts, in milliseconds, unless pings show that its connection is alive. */
  timeout: number;
  signal: AbortSignal;
  /** Called when the first list is in, and when `failure` is set or cleared. */
  onHealth?: (() => void) | undefined;
  /** Awaited before each list but the first, so that many caches need not list at the same moment. */
  waitForTurn?: (() => Promise<void>) | undefined;
  /** Awaited between reading a later list and taking it. If it throws, the list has failed. */
  vouch?: (() => Promise<void>) | undefined;
  /** A server refuses a list before it looks for the kind. With this, discovery is then asked whether it has the kind. */
  mayBeMissing?: boolean | undefined;
}

/** The object of an `ERROR` event is a Status. */
interface WatchEvent {
  type?: unknown;
  object?: KubeObject & Pick<V1Status, 'code' | 'message' | 'details'>;
}

const LONGEST_BACKOFF = 5000;
/** Over HTTP/2, pings notice a silent connection, so a watch may last this many times as long. */
const LONG_WATCH_FACTOR = 10;
/** A watch that ends more than this before its time was cut. */
const EARLY = 500;

/**
 * A live copy of one resource. It runs until its signal fires, and alternates between one list and many watches.
 *
 * An API server resumes a watch from any version that it is given, even one from another server's history, and says
 * nothing. So only an unbroken chain of watches on the connection of the list is evidence that the copy is right:
 *
 * - When a watch breaks, or ends early, the copy is not current until it has been listed again.
 * - When watches move to another connection in good order, as after a GOAWAY, it stays in use and is listed soon.
 */
export class WatchCache<T extends KubeObject = KubeObject> extends WatchStore<T> {
  readonly type: ResourceType;
  /** Whether a list has ever completed. */
  synced = false;
  /** Why the copy may be out of date. One broken stream does not count. */
  failure: Error | undefined;
  /** How many requests the last list took. */
  pages = 0;
  /** How many lists have ended a time in which the copy was not current. */
  catchUps = 0;
  /** The copy may have missed something, and only a list that has not begun yet can mend that. */
  #needsList = true;
  /** A list that the copy needed has begun, and none has completed since. */
  #isCatchingUp = false;
  /** A list that is only a precaution is due, or under way. */
  #isRefreshing = false;
  #refreshTimer: NodeJS.Timeout | undefined;
  #listedVia: TcpConnection | undefined;
  /** How many lists in a row were followed by a watch on another connection. */
  #moves = 0;
  #failures = 0;
  #hasHadPage = false;
  #confirmedAt = performance.now();
  #attempt = { scope: new AbortController(), isWatch: false };
  readonly #listeners = new Listeners();
  readonly #client: KubeClient;
  readonly #options: Omit<WatchOptions<T>, 'trim'>;

  constructor(client: KubeClient, type: ResourceType, options: WatchOptions<T>) {
    super(options.trim);
    this.type = type;
    this.#client = client;
    this.#options = options;
    options.signal.addEventListener('abort', () => this.#attempt.scope.abort(), { once: true });
    void this.#run();
  }

  /** Milliseconds since the server last showed that the copy is current. */
  get age(): number {
    return performance.now() - this.#confirmedAt;
  }

  /** False from the moment that the copy may have missed something, until a list has replaced it. */
  get isCurrent(): boolean {
    return !this.#needsList && !this.#isCatchingUp;
  }

  /** No page of a list has arrived yet. */
  get hasReadNothing(): boolean {
    return !this.#hasHadPage;
  }

  /** The server does not have the kind, as when its CRD is not installed. */
  get isMissing(): boolean {
    return !this.isCurrent && hasStatus(this.failure, 404);
  }

  /** A list that is only a precaution is scheduled or under way, as after the watches have moved to another connection. */
  get isListDue(): boolean {
    return this.#refreshTimer !== undefined || this.#isRefreshing;
  }

  /** Calls the listener after each list that completes, and each time that `failure` is set. */
  onList(listener: () => void, until: AbortSignal): void {
    this.#listeners.add(listener, until);
  }

  /** Resolves once a list has completed. Like every wait for a list, it stays pending if the cache is stopped first. */
  whenSynced(): Promise<void> {
    return this.#when(() => this.synced);
  }

  /** Resolves once no list is needed or under way, or once `failure` says why that cannot be. */
  whenSettled(): Promise<void> {
    return this.#when(() => (this.isCurrent && !this.#isRefreshing) || this.failure !== undefined);
  }

  /** Distrusts the copy, and resolves once it is current again. A list that is under way is finished first. */
  relist(): Promise<void> {
    this.#needsList = true;
    if (this.#attempt.isWatch) this.#attempt.scope.abort();
    return this.#when(() => this.isCurrent);
  }

  /** As `relist`, but it cuts a backoff short, and abandons a list that is under way and may have begun in an outage. */
  relistNow(): Promise<void> {
    this.#attempt.scope.abort();
    return this.relist();
  }

  /** Lists as a precaution. The watch goes on until it is this cache's turn, and the copy stays in use throughout. */
  async refresh(): Promise<void> {
    await this.#options.waitForTurn?.();
    if (!this.#attempt.isWatch) return;
    this.#isRefreshing = true;
    this.#attempt.scope.abort();
  }

  async #run(): Promise<void> {
    while (!this.#options.signal.aborted) {
      const isWatch = this.isCurrent && !this.#isRefreshing;
      this.#attempt = { scope: new AbortController(), isWatch };
      const { signal } = this.#attempt.scope;
      try {
        await (isWatch ? this.#watch(signal) : this.#list(signal));
      } catch (error) {
        if (!signal.aborted) await sleep(this.#noteFailure(error, isWatch), signal);
      }
    }
    clearTimeout(this.#refreshTimer);
  }

  async #list(signal: AbortSignal): Promise<void> {
    const isFirst = !this.synced;
    if (!isFirst && !this.isCurrent) await this.#options.waitForTurn?.();
    signal.throwIfAborted();
    this.#isCatchingUp ||= this.#needsList;
    this.#needsList = false;
    clearTimeout(this.#refreshTimer);
    this.#refreshTimer = undefined;
    const startedAt = performance.now();
    await this.takeList(this.#pages(signal)).catch(async (error: unknown) => {
      const isMissing =
        this.#options.mayBeMissing && hasStatus(error, 403) && (await this.#client.isKnownToLack(this.type));
      throw isMissing ? new ApiError(404, `the server does not have ${this.type.plural}`) : error;
    });
    if (this.#isCatchingUp) this.catchUps++;
    [this.synced, this.#isCatchingUp, this.#isRefreshing, this.#confirmedAt] = [true, false, false, startedAt];
    // A later list does not clear `failure`, since it does not show that watches work again.
    if (isFirst) this.#recover();
    this.#listeners.emit();
  }

  async *#pages(signal: AbortSignal): AsyncIterable<ListPage> {
    let count = 0;
    for await (const page of this.#client.pages(this.type, { ...this.#options, signal, connectionKey: this })) {
      if (count++ === 0) this.#listedVia = page.via;
      this.#hasHadPage = true;
      yield page;
    }
    this.pages = count;
    if (this.synced) await this.#options.vouch?.();
  }

  async #watch(signal: AbortSignal): Promise<void> {
    const { isMultiplexed } = this.#client.transport;
    const length = this.#options.timeout * (isMultiplexed ? LONG_WATCH_FACTOR : 1);
    // A watch that ends on time proves that the connection works. After a failure, a short one proves that sooner.
    const isShort = this.#failures > 0;
    const seconds = isShort ? 1 : Math.ceil((length * (0.75 + Math.random() / 4)) / 1000);
    const [started, from] = [performance.now(), this.resourceVersion];
    const { batches, via } = await this.#client.watch(this.type, from, seconds, {
      ...this.#options,
      signal,
      connectionKey: this,
    });
    if (via === this.#listedVia) this.#moves = 0;
    if (via !== this.#listedVia || via.retired?.aborted) this.#refreshSoon();
    via.retired?.addEventListener('abort', this.#refreshSoon);
    try {
      const pace = pacer();
      for await (const lines of batches) {
        for (const line of lines) {
          if (line !== '') this.#take(line);
          await pace();
        }
      }
    } finally {
      via.retired?.removeEventListener('abort', this.#refreshSoon);
    }
    if (performance.now() - started < seconds * 1000 - EARLY)
      throw new ConnectionError('the server or a proxy ends watches before their time');
    this.#confirm();
    if (!isMultiplexed && !isShort && this.resourceVersion === from) void this.#checkRevision();
  }

  /** Schedules a list. The pause doubles while no watch gets the connection of its list, as behind some proxies. */
  readonly #refreshSoon = (): void => {
    const pause = (): number => (this.#options.timeout / 3) * 2 ** Math.min(this.#moves++, 6);
    this.#refreshTimer ??= setTimeout(() => void this.refresh(), pause());
  };

  /**
   * A gateway can change servers behind an open connection. One that was restored is usually behind the copy, and then
   * lets every watch run out in silence. A check that fails is made again after the next silent watch.
   */
  async #checkRevision(): Promise<void> {
    const seen = this.resourceVersion;
    const revision = await this.#client.revision(this.type, this.#options).catch(() => seen);
    if (isNewer(seen, revision)) void this.relist();
  }

  #take(line: string): void {
    const { type, object } = (parseOrUndefined(line) ?? {}) as WatchEvent;
    if (type === 'ERROR') {
      const { code, message, details } = object ?? {};
      throw new ApiError(Number(code), printable(clip(String(message), 600)), Number(details?.retryAfterSeconds));
    }
    if (typeof type !== 'string' || !object?.metadata) throw new ApiError(502, 'a watch event is unreadable');
    this.takeEvent(type, object);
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

  /** Counts a failed list or watch, reports it if it persists, and returns how long to wait before the next attempt. */
  #noteFailure(error: unknown, isWatch: boolean): number {
    this.#failures++;
    const isTurnedAway = isWatch && hasStatus(error, 429);
    const isBrokenWatch = isWatch && error instanceof ConnectionError;
    // A cache that has never been listed reports its first failure.
    const tolerated = isTurnedAway || isBrokenWatch ? 3 : this.synced ? 1 : 0;
    const isPersistent = this.#failures > tolerated;
    // A busy server that turns a watch away for a moment is not helped by a list.
    if (!isTurnedAway || isPersistent) this.#needsList = true;
    if (isPersistent && !(isWatch && hasStatus(error, 410))) {
      const failure = error instanceof Error ? error : new Error(String(error));
      const hasChanged = failure.message !== this.failure?.message;
      this.failure = failure;
      if (hasChanged) this.#options.onHealth?.();
      this.#listeners.emit();
    }
    return pauseAfter(error, this.#failures, 100, LONGEST_BACKOFF);
  }

  async #when(holds: () => boolean): Promise<void> {
    if (holds()) return;
    const done = new AbortController();
    await new Promise<void>((resolve) => this.#listeners.add(() => holds() && resolve(), done.signal));
    done.abort();
  }
}
