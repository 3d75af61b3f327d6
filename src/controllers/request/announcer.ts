import { qualifiedName } from '../../domain/kubernetes/object.js';
import { announcementKey, notificationOf } from '../../domain/requests/notification.js';
import { describeOutlasting, OUTLASTED, type OutlastingBinding } from '../../domain/requests/outlasting.js';
import { isFinal, type Judgement, recordedJudgement } from '../../domain/requests/phase.js';
import { type RequestStatus, type StoredRequest, specOf, statusOf } from '../../domain/requests/request.js';
import { getOrInsert } from '../../domain/values/collections.js';
import type { Context } from '../context.js';

type PhaseChange = NonNullable<RequestStatus['unannounced']>[number];

/**
 * Tells the log, the metrics and `--notify-url` of each change of a request's phase, at least once. The write that
 * changes the phase also lists it in `status.unannounced`, so that a process which starts later can make up for it.
 */
export class Announcer {
  /** By the request's UID: the change that was last sent to the hub, for a CRD that prunes `unannounced`. */
  readonly #expected = new Map<string, PhaseChange>();
  /** By the request's UID, then by `announcementKey`: whether the announcement that this process began is complete. */
  readonly #begun = new Map<string, Map<string, boolean>>();

  /** `onComplete` gets the key of a request whose `unannounced` can now be shortened. */
  constructor(
    private readonly context: Context,
    private readonly onComplete: (key: string) => void,
  ) {}

  /** What `status.unannounced` should be in a write that gives the request this phase, and these bindings that outlast it. */
  unannouncedWith(
    request: StoredRequest,
    { phase, reason, message }: Judgement,
    outlasting: readonly OutlastingBinding[] = [],
  ): PhaseChange[] | undefined {
    const { uid = '' } = request.metadata;
    const { phase: storedPhase, unannounced = [], outlastingBindings = [] } = statusOf(request);
    const changes = unannounced.filter((change) => !this.#begun.get(uid)?.get(announcementKey(change)));
    // A restore ends thousands of requests, and none of that is news.
    if (phase !== storedPhase && reason !== 'Restored') {
      changes.push({ phase, reason, message });
      this.#expected.set(uid, { phase, reason, message });
    }
    const announced = new Set(outlastingBindings.map(({ cluster }) => cluster));
    const found = outlasting.filter(({ cluster }) => !announced.has(cluster));
    const username = specOf(request).terms?.username ?? '';
    if (found.length > 0) changes.push({ phase, reason: OUTLASTED, message: describeOutlasting(found, username) });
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
      const key = announcementKey(change);
      if (begun.has(key)) continue;
      begun.set(key, false);
      const record = recordedJudgement(request);
      const endedBy = isFinal(change.phase) ? record.endedBy : undefined;
      this.#announce(request, { ...record, ...change, endedBy } as Judgement, () => {
        begun.set(key, true);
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
    const facts = { request: key, policy, requester: requester?.name, clusters, phase, detail: message };
    if (judgement.reason === OUTLASTED) this.context.log.warn(facts, 'bindings outlast an access request');
    else {
      this.context.log.info(facts, 'access request');
      this.context.metrics.requestChanges.inc({ phase });
    }
    if (this.context.notifier) this.context.notifier.send(key, notificationOf(request, judgement), onDone);
    else onDone();
  }
}
