import { unescape as decodePercents } from 'node:querystring';
import { qualifiedName } from '../../domain/kubernetes/object.js';
import { notificationOf } from '../../domain/requests/notification.js';
import type { Judgement } from '../../domain/requests/phase.js';
import type { StoredRequest } from '../../domain/requests/request.js';
import { specOf } from '../../domain/requests/request.js';
import type { JsonObject } from '../../domain/values/json.js';
import { messageOf } from '../../domain/values/text.js';
import { HOUR } from '../../domain/values/time.js';
import { ApiError, retryAfterOf } from '../../kube/api-error.js';
import { readText } from '../../kube/exchange.js';
import { proxyAgentFor } from '../../kube/proxy.js';
import { connectOverHttp, type Transport } from '../../kube/transport.js';
import { WorkQueue } from '../../kube/work-queue.js';
import type { Context } from '../context.js';

const MOST_WAITING = 1000;
const GIVE_UP_AFTER = HOUR;
/** The statuses below 500 that ask for another try. With any other, the same post would get the same answer. */
const TRY_LATER = [408, 425, 429];

const isRefusal = (error: unknown): boolean =>
  error instanceof ApiError && error.status < 500 && !TRY_LATER.includes(error.status);

/** The address is a credential, and both the receiver's answer and a connection error may repeat it. */
function describeWithoutAddress(error: unknown): string {
  if (error instanceof ApiError) return `the receiver answered with status ${error.status}`;
  const cause = /\b(E[A-Z_]{4,}|certificate|refused)\b/.exec(messageOf(error))?.[1];
  return `the receiver did not answer${cause ? ` (${cause})` : ''}`;
}

/** Posts to `--notify-url` in the background, in order for each request. Nothing ever waits for it. */
export class Notifier {
  readonly #waiting = new Map<string, { body: JsonObject; at: number }[]>();
  readonly #transport: Transport;
  readonly #path: string;
  readonly #queue: WorkQueue;
  #count = 0;

  constructor(
    private readonly context: Pick<Context, 'log' | 'metrics' | 'signal' | 'now'>,
    url: URL,
  ) {
    const login = decodePercents(`${url.username}:${url.password}`);
    const credentials = { tls: {}, authorization: url.username && `Basic ${Buffer.from(login).toString('base64')}` };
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

  send(key: string, body: JsonObject): void {
    if (this.#count >= MOST_WAITING) {
      this.#drop(key, `${MOST_WAITING} others are waiting`);
      return;
    }
    const earlier = this.#waiting.get(key);
    this.#count++;
    if (earlier) earlier.push({ body, at: this.context.now() });
    else {
      this.#waiting.set(key, [{ body, at: this.context.now() }]);
      this.#queue.add(key);
    }
  }

  async #deliver(key: string): Promise<void> {
    const messages = this.#waiting.get(key) ?? [];
    for (let [next] = messages; next; [next] = messages) {
      if (this.context.now() - next.at > GIVE_UP_AFTER) this.#drop(key, 'it has failed for an hour');
      else await this.#post(key, next.body);
      messages.shift();
      this.#count--;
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

export type Announce = (request: StoredRequest, judgement: Judgement) => void;

/** Tells the log, the metrics and `--notify-url` of a change of phase. */
export function announcerFor(context: Context, url: URL | undefined): Announce {
  const notifier = url && new Notifier(context, url);
  return (request, judgement) => {
    const { phase, reason, message } = judgement;
    // A restore brings thousands of these, and none is news.
    if (reason === 'Restored') return;
    const key = qualifiedName(request.metadata);
    const { policy, requester, clusters } = specOf(request);
    context.log.info(
      { request: key, policy, requester: requester?.name, clusters, phase, detail: message },
      'access request',
    );
    context.metrics.requestChanges.inc({ phase });
    notifier?.send(key, notificationOf(request, judgement));
  };
}
