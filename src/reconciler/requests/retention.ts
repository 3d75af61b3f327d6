import { parseTime } from '../../domain/admission/expiry.js';
import { type KubeObject, splitQualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { findBy } from '../../domain/kubernetes/state.js';
import { BY_REQUEST } from '../../domain/requests/decision.js';
import { createdAt } from '../../domain/requests/phase.js';
import { isSettled } from '../../domain/requests/record.js';
import { statusOf } from '../../domain/requests/request.js';
import { DAY } from '../../domain/values/time.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import { type Context, controllerQueue } from '../context.js';
import { deleteOnHub } from '../hub-writes.js';

function settledAt(request: KubeObject): number {
  const { revokedAt, endedAt } = statusOf(request);
  return parseTime(revokedAt ?? endedAt ?? '') || createdAt(request);
}

/** Deletes records that have been kept long enough. It has a queue of its own, so no revocation waits behind it. */
export class Retention {
  readonly #queue: WorkQueue;

  constructor(
    private readonly context: Context,
    private readonly period: number,
  ) {
    this.#queue = controllerQueue(context, 'request-retention', { concurrency: 2, handle: (key) => this.#prune(key) });
  }

  /** The request is settled, or it is gone and may have left decisions. */
  review(key: string): void {
    this.#queue.add(key);
  }

  async #prune(key: string): Promise<void> {
    const { hub } = this.context;
    const request = hub.cache(TYPES.AccessRequest).get(...splitQualifiedName(key));
    if (request && !isSettled(request)) return;
    const decisions = findBy(hub, TYPES.AccessDecision, BY_REQUEST, key);
    if (!request && decisions.length === 0) return;
    const since = request
      ? settledAt(request)
      : decisions.reduce((latest, next) => Math.max(latest, createdAt(next)), 0);
    const left = since + this.period - this.context.now();
    if (left > 0) return this.#queue.addAfter(key, Math.min(left + 1, DAY));
    if (request) await deleteOnHub(this.context, TYPES.AccessRequest, request);
    for (const decision of decisions) await deleteOnHub(this.context, TYPES.AccessDecision, decision);
  }
}
