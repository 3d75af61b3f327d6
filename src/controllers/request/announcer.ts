import { unescape as decodePercents } from 'node:querystring';
import { qualifiedName } from '../../domain/kubernetes/object.js';
import { notificationOf } from '../../domain/requests/notification.js';
import { isFinal, type Judgement, recordedJudgement } from '../../domain/requests/phase.js';
import { type RequestStatus, type StoredRequest, specOf, statusOf } from '../../domain/requests/request.js';
import { getOrInsert } from '../../domain/values/collections.js';
import type { JsonObject } from '../../domain/values/json.js';
import { messageOf } from '../../domain/values/text.js';
import { HOUR } from '../../domain/values/time.js';
import { ApiError, ConnectionError, retryAfterOf } from '../../kube/api-error.js';
import { readText } from '../../kube/exchange.js';
import { basicAuth } from '../../kube/kubeconfig/identity.js';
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
  const cause = error instanceof ConnectionError ? error.code : undefined;
  return `the receiver did not answer${cause ? ` (${cause})` : ''}`;
}

/** Posts to `--notify-url` in the background, in order for each request. Nothing ever waits for it. */
class Notifier {
  readonly #waiting = new Map<string, { body: JsonObject; at: number; onDone(): void }[]>();
  readonly #transport: Transport;
  readonly #path: string;
  readonly #queue: WorkQueue;
  #count = 0;

  constructor(
    private readonly context: Pick<Context, 'log' | 'metrics' | 'signal' | 'now'>,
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

type PhaseChange = NonNullable<RequestStatus['unannounced']>[number];

/**
 * Tells the log, the metrics and `--notify-url` of each change of a request's phase, at least once. The write that
 * changes the phase also lists it in `status.unannounced`, so that a process which starts later can make up for it.
 */
export class Announcer {
  readonly #notifier: Notifier | undefined;
  /** By the request's UID: the change that was last sent to the hub, for a CRD that prunes `unannounced`. */
  readonly #expected = new Map<string, PhaseChange>();
  /** By the request's UID, then by phase: whether the announcement that this process began is complete. */
  readonly #begun = new Map<string, Map<string | undefined, boolean>>();

  /** `onComplete` gets the key of a request whose `unannounced` can now be shortened. */
  constructor(
    private readonly context: Context,
    private readonly onComplete: (key: string) => void,
  ) {
    const { notifyUrl } = context.requests;
    this.#notifier = notifyUrl && new Notifier(context, notifyUrl);
  }

  /** What `status.unannounced` should be in a write that gives the request this phase. */
  unannouncedWith(request: StoredRequest, { phase, reason, message }: Judgement): PhaseChange[] | undefined {
    const { uid = '' } = request.metadata;
    const { phase: storedPhase, unannounced = [] } = statusOf(request);
    const changes = unannounced.filter((change) => !this.#begun.get(uid)?.get(change.phase));
    // A restore ends thousands of requests, and none of that is news.
    if (phase !== storedPhase && reason !== 'Restored') {
      changes.push({ phase, reason, message });
      this.#expected.set(uid, { phase, reason, message });
    }
    return changes.length > 0 ? changes : undefined;
  }

  /** Call with each version of a request that the hub shows, whether or not the write that made it was answered. */
  observe(request: StoredRequest): void {
    const { uid = '' } = request.metadata;
    const { phase, unannounced = [] } = statusOf(request);
    const expected = this.#expected.get(uid);
    const changes = [...unannounced, ...(expected && expected.phase === phase ? [expected] : [])];
    if (expected?.phase === phase) this.#expected.delete(uid);
    if (changes.length === 0) return void this.#begun.delete(uid);
    const begun = getOrInsert(this.#begun, uid, () => new Map());
    for (const change of changes) {
      if (begun.has(change.phase)) continue;
      begun.set(change.phase, false);
      const record = recordedJudgement(request);
      const endedBy = isFinal(change.phase) ? record.endedBy : undefined;
      this.#announce(request, { ...record, ...change, endedBy } as Judgement, () => {
        begun.set(change.phase, true);
        this.onComplete(qualifiedName(request.metadata));
      });
    }
  }

  /** `ending` is absent for a request that had ended before it was deleted. */
  observeDeletion(request: StoredRequest, ending: Judgement | undefined): void {
    for (const memory of [this.#expected, this.#begun]) memory.delete(request.metadata.uid ?? '');
    if (ending && ending.reason !== 'Restored') this.#announce(request, ending, () => {});
  }

  #announce(request: StoredRequest, judgement: Judgement, onDone: () => void): void {
    const { phase, message } = judgement;
    const key = qualifiedName(request.metadata);
    const { policy, requester, clusters } = specOf(request);
    this.context.log.info(
      { request: key, policy, requester: requester?.name, clusters, phase, detail: message },
      'access request',
    );
    this.context.metrics.requestChanges.inc({ phase });
    if (this.#notifier) this.#notifier.send(key, notificationOf(request, judgement), onDone);
    else onDone();
  }
}
