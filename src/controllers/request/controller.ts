import type { StoredBinding } from '../../domain/greenhouse/binding-status.js';
import { isBeingDeleted, type KubeObject, qualifiedName, splitQualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { findBy, findUnlessDeleted } from '../../domain/kubernetes/state.js';
import { coverageReads } from '../../domain/requests/admission.js';
import { bindingsFor, GRANTS_BY_REQUEST, grantName, isSameGrant } from '../../domain/requests/bindings.js';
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
import { clustersWhere, type Evidence, isSettled, recordFor } from '../../domain/requests/record.js';
import { type StoredRequest, specOf, statusOf } from '../../domain/requests/request.js';
import { equivalent, mergePatchBetween } from '../../domain/values/json.js';
import { messageOf } from '../../domain/values/text.js';
import { DAY, parseTime } from '../../domain/values/time.js';
import { ApiError, hasStatus } from '../../kube/api-error.js';
import { forEachPaced } from '../../kube/timing.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import {
  type Context,
  controllerQueue,
  createOnHub,
  deleteOnHub,
  keepReady,
  LONGEST_WAIT,
  onEdits,
  patchOnHub,
} from '../context.js';
import type { FleetStore } from '../store.js';
import { Announcer } from './announcer.js';
import { OutlastingSearch } from './outlasting.js';

/** How often an ended request looks whether its access is gone, since no event says so without its bindings. */
const REVOCATION_POLL = 2000;
/** How long after its end a request waits for its bindings to go, before the access alone decides that it is revoked. */
const CLEAN_UP_WITHIN = 5000;

/** Keeps each AccessRequest's status, and the TeamRoleBindings that it stands for. Keys are `namespace/request`. */
export class RequestController {
  readonly #requests: WatchCache<StoredRequest>;
  readonly #queue: WorkQueue;
  /** By UID, the ends that are not in the status yet. An edit that is undone at once still ends a request. */
  readonly #endings = new Map<string, Judgement>();
  /** The UIDs of new requests that count toward a person's limit before their status says that they are open. */
  readonly #accepted = new Set<string>();
  readonly #announcer: Announcer;
  readonly #retention: Retention;
  readonly #outlasting: OutlastingSearch;

  constructor(
    private readonly context: Context,
    private readonly store: FleetStore,
  ) {
    this.#requests = context.hub.cache(TYPES.AccessRequest);
    this.#queue = controllerQueue(context, 'accessrequest', { concurrency: 16, handle: (key) => this.#reconcile(key) });
    this.#announcer = new Announcer(context, (key) => this.#queue.add(key));
    this.#outlasting = new OutlastingSearch(context, store);
    this.#retention = new Retention(context, context.requestRetention);
  }

  /** Call once the caches are complete. */
  async start(): Promise<void> {
    const { hub, metrics, signal, now, handles } = this.context;
    this.#requests.onChange((before, after) => this.#onRequest(before, after), signal);
    const checkPolicies = keepReady(this.context, TYPES.AccessPolicy, (policy) =>
      policyOutcome(policy, { state: hub, now: now() }),
    );
    onEdits(this.context, [TYPES.TeamRole, TYPES.Team, TYPES.Cluster], checkPolicies);
    const organizationsWithPolicies = (): string[] =>
      [...new Set([...hub.cache(TYPES.AccessPolicy).list()].map(({ metadata }) => metadata.namespace ?? ''))].filter(
        handles,
      );
    const reviewUnfinished = (organization: string): void => {
      for (const { metadata } of unfinishedIn(organization, hub)) this.#review(qualifiedName(metadata));
    };
    onEdits(this.context, [TYPES.AccessPolicy, TYPES.TeamRole, TYPES.Team, TYPES.Cluster], reviewUnfinished);
    this.store.on('restrictions', ({ concerns }) => {
      for (const organization of organizationsWithPolicies())
        if (concerns(organization)) reviewUnfinished(organization);
    });
    metrics.openRequests.sample((set) => {
      for (const organization of organizationsWithPolicies()) {
        const phases = unfinishedIn(organization, hub).map((request) => statusOf(request).phase);
        for (const phase of OPEN_PHASES) set({ organization, phase }, phases.filter((found) => found === phase).length);
      }
    }, signal);

    const follow = <T extends KubeObject>(
      cache: WatchCache<T>,
      keyOf: (object: T) => string | undefined,
    ): (() => Promise<void>) => {
      cache.onChange((before, after) => this.#review(keyOf((after ?? before) as T)), signal);
      return () => forEachPaced([...cache.list()], (object) => this.#review(keyOf(object)));
    };
    // Bindings come first, since they are the access that may have to go.
    for (const reviewAll of [
      follow(hub.cache(TYPES.TeamRoleBinding), GRANTS_BY_REQUEST),
      follow(hub.cache(TYPES.AccessDecision), BY_REQUEST),
      follow(this.#requests, ({ metadata }) => qualifiedName(metadata)),
    ])
      await reviewAll();
  }

  /**
   * Queues a request. If it is not active, its bindings are marked as changed at once, so that the members revoke
   * before anything is written to the hub.
   */
  #review(key: string | undefined): void {
    if (key === undefined || !this.context.handles(splitQualifiedName(key)[0])) return;
    const request = this.#requests.get(...splitQualifiedName(key));
    const bindings = this.#bindingsOf(key);
    if (request) this.#announcer.observe(request);
    if (!request || isSettled(request)) {
      this.#retention.review(key);
      if (bindings.length === 0) return;
    }
    const judgement = request && statusOf(request).phase !== undefined ? this.#judge(request) : undefined;
    if (judgement?.phase !== 'Active')
      for (const binding of bindings)
        if (!isBeingDeleted(binding)) this.store.emit('sources', qualifiedName(binding.metadata));
    this.#queue.add(key);
  }

  #onRequest(before: StoredRequest | undefined, after: StoredRequest | undefined): void {
    const { namespace = '', uid = '' } = (before ?? after)?.metadata ?? {};
    if (!this.context.handles(namespace)) return;
    const extended = after && specOf(after).extends;
    if (extended !== undefined) this.#review(`${namespace}/${extended}`);
    // A binding that came before the start was on record has granted nothing so far.
    if (after && statusOf(after).startedAt !== (before && statusOf(before).startedAt))
      for (const { metadata } of this.#bindingsOf(qualifiedName(after.metadata)))
        this.store.emit('sources', qualifiedName(metadata));
    if (before && (uid !== after?.metadata.uid || isSettled(after))) this.#outlasting.forget(before);
    if (!before || uid === after?.metadata.uid) return;
    const { phase } = statusOf(before);
    const ending = this.#endings.get(uid) ?? endedFor(before, 'Deleted', 'The request was deleted', this.context.now());
    for (const memory of [this.#endings, this.#accepted]) memory.delete(uid);
    this.#announcer.observeDeletion(before, phase === undefined || isFinal(phase) ? undefined : ending);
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

  /**
   * Judges a request that has no status yet. The cache may show it before the policy that was created just ahead of it,
   * so a live read must confirm that nothing covers it.
   */
  async #judgeNew(request: StoredRequest): Promise<Judgement> {
    const { hub, now } = this.context;
    const judgement = judgeNewRequest(request, hub, now(), this.#accepted);
    if (!isFinal(judgement.phase)) this.#accepted.add(request.metadata.uid ?? '');
    if (judgement.reason !== 'NotCovered') return judgement;
    const live = await hub.readLive(coverageReads(request.metadata.namespace));
    if (isFinal(judgeRequest(request, live, now()).phase)) return judgement;
    throw new ApiError(409, 'the cache does not show what covers this request yet');
  }

  async #reconcile(key: string): Promise<void> {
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

  /** Writes the status and creates the bindings side by side. They grant nothing until the status has a start. */
  async #record(seen: StoredRequest, judgement: Judgement, wanted: KubeObject[]): Promise<void> {
    if (isSettled(seen)) return void (await this.#writeStatus(seen, judgement));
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

  /** Writes the status if it differs, and returns the request. `error` is why a binding could not be created. */
  async #writeStatus(
    request: StoredRequest,
    judgement: Judgement,
    error?: unknown,
  ): Promise<StoredRequest | undefined> {
    const before = statusOf(request);
    const evidence: Evidence = {
      bindings: this.#bindingsOf(qualifiedName(request.metadata)),
      refusal: error === undefined || hasStatus(error, 409) ? undefined : messageOf(error),
      stateOn: (cluster) => this.#stateOn(request, cluster),
      grantsNothingOn: (cluster) => this.#grantsNothingOn(request, cluster),
      leftBehindAt: (cluster) =>
        this.store.of(request.metadata.namespace ?? '').clusters.get(cluster)?.state.leftBehindAt,
      outlastingOn: (cluster) => this.#outlasting.resultOn(request, cluster),
    };
    if (isFinal(judgement.phase) && judgement.startedAt !== undefined && !isSettled(request))
      await this.#outlasting.search(request, clustersWhere(request, 'clean', evidence));
    const record = isSettled(request) ? before : recordFor(request, judgement, evidence, this.context.now());
    const status = {
      ...record,
      unannounced: this.#announcer.unannouncedWith(request, judgement, record.outlastingBindings),
    };
    if (equivalent(before, status)) return request;
    return patchOnHub(this.context, this.#requests, request, { status: mergePatchBetween(before, status) });
  }

  /**
   * Whether an ended request's access is gone from a Cluster while its binding is still there. A member's webhook may
   * hold up the last of the clean-up, such as a ClusterRole, for long.
   */
  #grantsNothingOn(request: StoredRequest, cluster: string): boolean {
    const { phase, endedAt = '' } = statusOf(request);
    const isOverdue = isFinal(phase) && !(this.context.now() < parseTime(endedAt) + CLEAN_UP_WITHIN);
    return (
      isOverdue &&
      this.store.of(request.metadata.namespace ?? '').grantsNothingFor(grantName(request, cluster), cluster)
    );
  }

  /** What is known of a Cluster whose binding is gone, perhaps only because its finalizer was removed by hand. */
  #stateOn(request: StoredRequest, cluster: string): ReturnType<Evidence['stateOn']> {
    const { namespace = '' } = request.metadata;
    const stored = findUnlessDeleted(this.context.hub, 'Cluster', namespace, cluster);
    if (!stored) return 'deleted';
    const facts = { cluster, isTarget: false, record: { pendingRevocation: undefined } };
    return this.store.of(namespace).resultOf(grantName(request, cluster), facts, stored) === 'clean'
      ? 'clean'
      : 'unknown';
  }
}

function settledAt(request: StoredRequest): number {
  const { revokedAt, endedAt } = statusOf(request);
  return parseTime(revokedAt ?? endedAt ?? '') || createdAt(request);
}

/** Deletes records that have been kept long enough. It has a queue of its own, so no revocation waits behind it. */
class Retention {
  readonly #queue: WorkQueue;

  constructor(
    private readonly context: Context,
    private readonly period: number,
  ) {
    this.#queue = controllerQueue(context, 'request-retention', { concurrency: 2, handle: (key) => this.#prune(key) });
  }

  /** Call for a request that is settled, or that is gone and may have left decisions. */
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
