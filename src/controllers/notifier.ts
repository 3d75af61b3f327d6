import { unescape as decodePercents } from 'node:querystring';
import { getOrInsert } from '../domain/values/collections.js';
import type { JsonObject } from '../domain/values/json.js';
import { messageOf } from '../domain/values/text.js';
import { HOUR } from '../domain/values/time.js';
import { ApiError, ConnectionError, retryAfterOf } from '../kube/api-error.js';
import { readText } from '../kube/exchange.js';
import { basicAuth } from '../kube/kubeconfig/identity.js';
import { proxyAgentFor } from '../kube/proxy.js';
import { connectOverHttp, type Transport } from '../kube/transport.js';
import { WorkQueue } from '../kube/work-queue.js';
import type { Telemetry } from '../telemetry/telemetry.js';

const MOST_WAITING = 1000;
const GIVE_UP_AFTER = HOUR;
/** The statuses below 500 that ask for another try. With any other, the same post would get the same answer. */
const TRY_LATER = [408, 425, 429];

const isRefusal = (error: unknown): boolean =>
  error instanceof ApiError && error.status < 500 && !TRY_LATER.includes(error.status);

/** The address is a credential, and both the receiver's answer and a connection error may repeat it. */
function describeWithoutAddress(error: unknown): string {
  if (error instanceof ApiError) return `the receiver answered with status ${error.status}`;
  const cause = error instanceof ConnectionError ? error.code : undefined;
  return `the receiver did not answer${cause ? ` (${cause})` : ''}`;
}

/** Posts to `--notify-url` in the background, in order for each key. Nothing ever waits for it. */
export class Notifier {
  readonly #waiting = new Map<string, { body: JsonObject; at: number; onDone(): void }[]>();
  readonly #transport: Transport;
  readonly #path: string;
  readonly #queue: WorkQueue;
  #count = 0;

  constructor(
    private readonly context: Telemetry & { signal: AbortSignal; now(): number },
    url: URL,
  ) {
    const credentials = {
      tls: {},
      authorization: basicAuth(decodePercents(url.username), decodePercents(url.password)),
    };
    // An alert on an increase needs a series that is there before the first one.
    context.metrics.notifications.inc({ result: 'dropped' }, 0);
    this.#path = url.pathname + url.search;
    this.#transport = connectOverHttp({
      server: url.origin,
      credentials: () => credentials,
      createAgent: proxyAgentFor(url),
    });
    context.signal.addEventListener('abort', () => this.#transport.close(), { once: true });
    this.#queue = new WorkQueue({
      concurrency: 4,
      signal: context.signal,
      handle: (key) => this.#deliver(key),
      onError(request, error) {
        context.metrics.notifications.inc({ result: 'failed' });
        context.log.warn({ request, cause: messageOf(error) }, 'a notification failed; trying again');
      },
    });
  }

  /** `onDone` is called once the notification has been delivered or dropped. */
  send(key: string, body: JsonObject, onDone: () => void): void {
    if (this.#count >= MOST_WAITING) {
      this.#drop(key, `${MOST_WAITING} others are waiting`);
      onDone();
      return;
    }
    const waiting = getOrInsert(this.#waiting, key, () => []);
    this.#count++;
    if (waiting.push({ body, at: this.context.now(), onDone }) === 1) this.#queue.add(key);
  }

  async #deliver(key: string): Promise<void> {
    const messages = this.#waiting.get(key) ?? [];
    for (let [next] = messages; next; [next] = messages) {
      if (this.context.now() - next.at > GIVE_UP_AFTER) this.#drop(key, 'it has failed for an hour');
      else await this.#post(key, next.body);
      messages.shift();
      this.#count--;
      next.onDone();
    }
    this.#waiting.delete(key);
  }

  async #post(key: string, body: JsonObject): Promise<void> {
    try {
      const reply = await this.#transport.open({ method: 'POST', path: this.#path, body, timeout: 10_000 });
      // The status says that it has arrived, whatever becomes of the rest of the answer.
      await readText(reply).catch(() => {});
      this.context.metrics.notifications.inc({ result: 'sent' });
    } catch (error) {
      if (isRefusal(error)) this.#drop(key, describeWithoutAddress(error));
      else throw new ApiError(502, describeWithoutAddress(error), retryAfterOf(error) / 1000);
    }
  }

  #drop(request: string, cause: string): void {
    this.context.metrics.notifications.inc({ result: 'dropped' });
    this.context.log.error({ request, cause }, 'a notification was dropped');
  }
}
