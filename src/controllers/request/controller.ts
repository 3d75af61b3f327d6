import { parseTime } from '../../domain/admission/our-keys.js';
import type { StoredBinding } from '../../domain/greenhouse/binding-status.js';
import { isBeingDeleted, type KubeObject, qualifiedName, splitQualifiedName } from '../../domain/kubernetes/object.js';
import { REQUEST_TYPES, TYPES } from '../../domain/kubernetes/resource-types.js';
import type { Index } from '../../domain/kubernetes/state.js';
import { findBy, findUnlessDeleted } from '../../domain/kubernetes/state.js';
import { coverageReads } from '../../domain/requests/admission.js';
import { bindingsFor, GRANTS_BY_REQUEST, grantName, isSameGrant } from '../../domain/requests/bindings.js';
import { whyNotCovered } from '../../domain/requests/coverage.js';
import {
  BY_REQUEST,
  createdAt,
  endedFor,
  isFinal,
  type Judgement,
  judgeNewRequest,
  judgeRequest,
  OPEN_PHASES,
  unfinishedIn,
} from '../../domain/requests/phase.js';
import { policyOutcome } from '../../domain/requests/policy.js';
import { type Evidence, isSettled, recordFor } from '../../domain/requests/record.js';
import type { StoredRequest } from '../../domain/requests/request.js';
import { inspectRequest, statusOf } from '../../domain/requests/request.js';
import { equivalent, mergePatchBetween } from '../../domain/values/json.js';
import { messageOf } from '../../domain/values/text.js';
import { DAY } from '../../domain/values/time.js';
import { ApiError, hasStatus } from '../../kube/api-error.js';
import { forEachPaced } from '../../kube/timing.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import type { BindingController } from '../binding/controller.js';
import type { ClusterController } from '../cluster/controller.js';
import { type Context, controllerQueue, LONGEST_WAIT } from '../context.js';
import { createOnHub, deleteOnHub, keepReady, onEdits, patchOnHub } from '../hub-writes.js';
import { type Announce, announcerFor } from './notifier.js';

function settledAt(request: StoredRequest): number {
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

/** Says on each AccessPolicy whether it is valid, and whether what it names exists. */
export function startPolicyStatus(context: Context): void {
  const review = keepReady(context, TYPES.AccessPolicy, (policy) =>
    policyOutcome(policy, { state: context.hub, now: context.now() }),
  );
  onEdits(context, [TYPES.TeamRole, TYPES.Team, TYPES.Cluster], review);
}

export interface RequestControllerOptions {
  fleet: ClusterController;
  retention: Retention;
  announce: Announce;
  /** Has the clusters look at a binding again, without any write to the hub. */
  redispatch(binding: KubeObject): void;
}

/** A cluster that comes back tells only the bindings that are still on the hub. */
const REVOCATION_POLL = 2000;
/** How long after its end a request waits for its bindings to go, before the access alone decides that it is revoked. */
const CLEAN_UP_WITHIN = 5000;

/** Keeps each AccessRequest's status, and the TeamRoleBindings that it stands for. Keys are `namespace/request`. */
export class RequestController {
  readonly #requests: WatchCache<StoredRequest>;
  readonly #queue: WorkQueue;
  /** Ends that were seen and are not on record yet, by UID. An edit that is undone at once still ends a request. */
  readonly #endings = new Map<string, Judgement>();
  /** The UIDs of new requests that count as open, until their status says so. */
  readonly #accepted = new Set<string>();
  /** Changes of phase that were sent to the hub, by UID. Each is announced when the cache shows it, answer or not. */
  readonly #unannounced = new Map<string, Judgement>();

  constructor(
    private readonly context: Context,
    private readonly options: RequestControllerOptions,
  ) {
    this.#requests = context.hub.cache(TYPES.AccessRequest);
    this.#queue = controllerQueue(context, 'accessrequest', { concurrency: 16, handle: (key) => this.#sync(key) });
  }

  /** Call once the caches are complete. */
  async start(): Promise<void> {
    const { hub, signal } = this.context;
    const [decisions, bindings] = [hub.cache(TYPES.AccessDecision), hub.cache(TYPES.TeamRoleBinding)];
    const sources = [
      [this.#requests, ({ metadata }: KubeObject) => qualifiedName(metadata)],
      [decisions, BY_REQUEST as Index],
      [bindings, GRANTS_BY_REQUEST],
    ] as const;
    this.#requests.onChange((before, after) => {
      this.#notePhase(after);
      this.#noteDeletion(before, after);
      this.#noteStart(before, after);
    }, signal);
    for (const [cache, keyOf] of sources) {
      cache.onChange((before, after) => {
        const object = after ?? before;
        this.#review(object && keyOf(object));
      }, signal);
    }
    onEdits(this.context, [TYPES.AccessPolicy, TYPES.Team, TYPES.Cluster], (organization) => {
      for (const { metadata } of unfinishedIn(organization, hub)) this.#review(qualifiedName(metadata));
    });
    // Bindings first: they are the access that may have to go.
    for (const [cache, keyOf] of [...sources].reverse())
      await forEachPaced([...cache.list()], (object) => this.#review(keyOf(object)));
  }

  /** Does no I/O, so the clusters hear of an end before anything is written to the hub. */
  #review(key: string | undefined): void {
    if (key === undefined || !this.context.handles(splitQualifiedName(key)[0])) return;
    const request = this.#requests.get(...splitQualifiedName(key));
    const bindings = this.#bindingsOf(key);
    if (!request || isSettled(request)) {
      this.options.retention.review(key);
      if (bindings.length === 0) return;
    }
    const judgement = request && statusOf(request).phase !== undefined ? this.#judge(request) : undefined;
    if (judgement?.phase !== 'Active')
      for (const binding of bindings) if (!isBeingDeleted(binding)) this.options.redispatch(binding);
    this.#queue.add(key);
  }

  #notePhase(request: StoredRequest | undefined): void {
    const judgement = this.#unannounced.get(request?.metadata.uid ?? '');
    if (!request || !judgement || judgement.phase !== statusOf(request).phase) return;
    this.#unannounced.delete(request.metadata.uid ?? '');
    this.options.announce(request, judgement);
  }

  /** A binding that came before the start was on record has granted nothing so far. */
  #noteStart(before: StoredRequest | undefined, after: StoredRequest | undefined): void {
    if (!after || statusOf(after).startedAt === (before && statusOf(before).startedAt)) return;
    for (const binding of this.#bindingsOf(qualifiedName(after.metadata))) this.options.redispatch(binding);
  }

  #noteDeletion(before: StoredRequest | undefined, after: StoredRequest | undefined): void {
    if (!before || before.metadata.uid === after?.metadata.uid) return;
    const ending = this.#endings.get(before.metadata.uid ?? '');
    for (const memory of [this.#endings, this.#accepted, this.#unannounced]) memory.delete(before.metadata.uid ?? '');
    const { phase } = statusOf(before);
    if (phase === undefined || isFinal(phase) || !this.context.handles(before.metadata.namespace ?? '')) return;
    this.options.announce(before, ending ?? endedFor(before, 'Deleted', 'The request was deleted', this.context.now()));
  }

  #bindingsOf(key: string): StoredBinding[] {
    return findBy(this.context.hub, TYPES.TeamRoleBinding, GRANTS_BY_REQUEST, key);
  }

  #judge(request: StoredRequest): Judgement {
    const { uid = '' } = request.metadata;
    this.#accepted.delete(uid);
    if (isFinal(statusOf(request).phase)) this.#endings.delete(uid);
    const judgement = this.#endings.get(uid) ?? judgeRequest(request, this.context.hub, this.context.now());
    if (isFinal(judgement.phase) && !isFinal(statusOf(request).phase)) this.#endings.set(uid, judgement);
    return judgement;
  }

  /** A request may be seen before the policy that was created just ahead of it, and must not end for that. */
  async #judgeNew(request: StoredRequest): Promise<Judgement> {
    const { hub, now } = this.context;
    const judgement = judgeNewRequest(request, hub, now(), this.#accepted);
    if (!isFinal(judgement.phase)) this.#accepted.add(request.metadata.uid ?? '');
    if (judgement.reason !== 'NotCovered') return judgement;
    const live = await hub.readLive(coverageReads(request.metadata.namespace));
    if (whyNotCovered(inspectRequest(request).object, live) !== undefined) return judgement;
    throw new ApiError(409, 'the cache does not show what covers this request yet');
  }

  async #sync(key: string): Promise<void> {
    const request = this.#requests.get(...splitQualifiedName(key));
    if (!request) return this.#removeUnwanted(key, []);
    const judgement = statusOf(request).phase === undefined ? await this.#judgeNew(request) : this.#judge(request);
    const wanted = bindingsFor(request, judgement);
    // Neither waits for the other, and a failure of one does not stop the other.
    const [recording, removal] = await Promise.allSettled([
      this.#record(request, judgement, wanted),
      this.#removeUnwanted(key, wanted),
    ]);
    for (const result of [removal, recording]) if (result.status === 'rejected') throw result.reason;
    const { phase, expiresAt = 0 } = judgement;
    if (!isFinal(phase)) this.#queue.addAfter(key, Math.min(expiresAt - this.context.now() + 1, LONGEST_WAIT));
    else if (!isSettled(request)) this.#queue.addAfter(key, REVOCATION_POLL);
  }

  /** A binding grants nothing until the start is on record, so both can be written at once. */
  async #record(seen: StoredRequest, judgement: Judgement, wanted: KubeObject[]): Promise<void> {
    if (isSettled(seen)) return;
    const isGranting = statusOf(seen).phase === 'Active' && judgement.phase === 'Active';
    const [request, errors] = await Promise.all([
      isGranting ? seen : this.#writeStatus(seen, judgement),
      this.#createMissing(wanted),
    ]);
    if (request && (isGranting || errors.length > 0)) await this.#writeStatus(request, judgement, errors[0]);
    if (errors.length > 0) throw errors[0];
  }

  async #createMissing(wanted: KubeObject[]): Promise<unknown[]> {
    const cache = this.context.hub.cache(TYPES.TeamRoleBinding);
    const missing = wanted.filter(({ metadata }) => !cache.get(metadata.namespace ?? '', metadata.name));
    const results = await Promise.allSettled(missing.map((binding) => createOnHub(this.context, cache, binding)));
    return results.flatMap((result) => (result.status === 'rejected' ? [result.reason] : []));
  }

  async #removeUnwanted(key: string, wanted: KubeObject[]): Promise<void> {
    const byName = new Map(wanted.map((binding) => [binding.metadata.name, binding]));
    const unwanted = this.#bindingsOf(key).filter(
      (binding) => !isBeingDeleted(binding) && !isSameGrant(binding, byName.get(binding.metadata.name)),
    );
    await Promise.all(unwanted.map((binding) => deleteOnHub(this.context, TYPES.TeamRoleBinding, binding)));
  }

  /** Returns the request as it then is, unless it is gone. */
  async #writeStatus(
    request: StoredRequest,
    judgement: Judgement,
    error?: unknown,
  ): Promise<StoredRequest | undefined> {
    const before = statusOf(request);
    const evidence: Evidence = {
      bindings: this.#bindingsOf(qualifiedName(request.metadata)),
      refusal: error === undefined || hasStatus(error, 409) ? undefined : messageOf(error),
      traceOn: (cluster) => this.#traceOn(request, cluster),
      grantsNothingOn: (cluster) => this.#grantsNothingOn(request, cluster),
    };
    const status = recordFor(request, judgement, evidence, this.context.now());
    if (equivalent(before, status)) return request;
    if (before.phase !== status.phase) this.#unannounced.set(request.metadata.uid ?? '', judgement);
    const written = await patchOnHub(this.context, this.#requests, request, {
      status: mergePatchBetween(before, status),
    });
    this.#notePhase(written);
    return written;
  }

  /** A member's webhook may hold up the last of the clean-up, such as a ClusterRole, long after the access has gone. */
  #grantsNothingOn(request: StoredRequest, cluster: string): boolean {
    const { phase, endedAt = '' } = statusOf(request);
    const isOverdue = isFinal(phase) && !(this.context.now() < parseTime(endedAt) + CLEAN_UP_WITHIN);
    const link = this.options.fleet.link(request.metadata.namespace ?? '', cluster);
    return isOverdue && link?.grantsNothingFor(grantName(request, cluster)) === true;
  }

  /** That the binding is gone proves nothing, since its finalizer may have been removed by hand. */
  #traceOn(request: StoredRequest, cluster: string): ReturnType<Evidence['traceOn']> {
    const { namespace = '' } = request.metadata;
    if (!findUnlessDeleted(this.context.hub, 'Cluster', namespace, cluster)) return 'deleted';
    const facts = { isTarget: false, isNamed: true };
    const standing = this.options.fleet.standingOf(namespace, cluster, grantName(request, cluster), facts);
    return standing === 'clean' ? 'clean' : 'unknown';
  }
}

/** Resolves once the kinds have been read afresh, however long that takes. Absent if access on request is switched off. */
export function relistRequestCaches({ hub }: Context): Promise<unknown> | undefined {
  const caches = REQUEST_TYPES.flatMap((type) => hub.cacheOf(type) ?? []);
  return caches.length > 0 ? Promise.all(caches.map((cache) => cache.relistNow())) : undefined;
}

/** Call once the caches are complete. */
export async function startRequests(
  context: Context,
  fleet: ClusterController,
  bindings: BindingController,
): Promise<void> {
  const { hub, metrics, signal, requests: settings } = context;
  if (signal.aborted) return;

  metrics.openRequests.sample((set) => {
    const organizations = new Set(
      [...hub.cache(TYPES.AccessPolicy).list()].map(({ metadata }) => metadata.namespace ?? ''),
    );
    for (const organization of [...organizations].filter(context.handles)) {
      const phases = unfinishedIn(organization, hub).map((request) => statusOf(request).phase);
      for (const phase of OPEN_PHASES) set({ organization, phase }, phases.filter((found) => found === phase).length);
    }
  }, signal);
  startPolicyStatus(context);
  await new RequestController(context, {
    fleet,
    retention: new Retention(context, settings.retention),
    announce: announcerFor(context, settings.notifyUrl),
    redispatch: (binding) => bindings.redispatch(binding),
  }).start();
}
