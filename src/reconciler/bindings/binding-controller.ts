import { expiryOf } from '../../domain/admission/expiry.js';
import { selectsCluster } from '../../domain/greenhouse/binding.js';
import { inspectBinding } from '../../domain/greenhouse/binding-kinds.js';
import {
  type ClusterResult,
  nextBindingStatus,
  RECONCILE_FAILED,
  recordedClusters,
} from '../../domain/greenhouse/binding-status.js';
import { type Grant, grantsOn, resolveGrant, selectedClusters } from '../../domain/greenhouse/grant.js';
import { failure } from '../../domain/kubernetes/condition.js';
import { isBeingDeleted, type KubeObject, qualifiedName, splitQualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { readyCondition } from '../../domain/kubernetes/status.js';
import { equivalent } from '../../domain/values/json.js';
import { messageOf } from '../../domain/values/text.js';
import { isStaleWrite } from '../../kube/api-error.js';
import { forEachPaced, inTurn } from '../../kube/timing.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import { type Context, controllerQueue } from '../context.js';
import type { Fleet } from '../fleet/fleet.js';
import { CLEANUP_FINALIZER, hasFinalizer, patchOnHub, setFinalizer, statusOptions } from '../hub-writes.js';
import type { BindingIndex } from './binding-index.js';

/** Timers run on the monotonic clock and expiry on the wall clock, so long waits are checked in steps. */
const LONGEST_EXPIRY_WAIT = 30_000;

/** The fields of each kind that bear on what is granted. A change to any other, such as status, is no work. */
function grantInputs(object: KubeObject | undefined): unknown {
  const { uid, deletionTimestamp, annotations } = object?.metadata ?? {};
  return [uid, deletionTimestamp, annotations, hasFinalizer(object, CLEANUP_FINALIZER), object?.spec];
}

/**
 * The hub's side of TeamRoleBindings. `dispatch` tells the clusters what a change touches and does no I/O, so a
 * revocation never waits behind status writes. `record` then keeps the finalizer and the status.
 */
export class BindingController {
  readonly #bindings: WatchCache;
  readonly #dispatches: WorkQueue;
  readonly #records: WorkQueue;
  readonly #expiries: WorkQueue;

  constructor(
    private readonly context: Context,
    private readonly index: BindingIndex,
    private readonly fleet: Fleet,
  ) {
    this.#bindings = context.hub.cache(TYPES.TeamRoleBinding);
    this.#dispatches = controllerQueue(context, 'teamrolebinding', {
      concurrency: 16,
      handle: (key) => this.#dispatch(key),
    });
    this.#records = controllerQueue(context, 'teamrolebinding-status', {
      concurrency: 16,
      handle: (key) => this.#record(key),
    });
    this.#expiries = controllerQueue(context, 'expiry', { concurrency: 16, handle: (key) => this.#checkExpiry(key) });
  }

  /** Resolves when every binding is in the index. Before that, a role that is in use could look unused. */
  async start(): Promise<void> {
    const { hub, signal } = this.context;
    const follow = (
      cache: WatchCache,
      react: (organization: string, name: string, before?: KubeObject, after?: KubeObject) => void,
    ): void =>
      cache.onChange((before, after) => {
        const { namespace = '', name = '' } = (after ?? before)?.metadata ?? {};
        if (this.context.handles(namespace)) react(namespace, name, before, after);
      }, signal);

    follow(this.#bindings, (organization, name, before, after) => {
      this.#indexReferences(organization, name, after);
      (equivalent(grantInputs(before), grantInputs(after)) ? this.#records : this.#dispatches).add(
        `${organization}/${name}`,
      );
    });
    for (const [type, usersOf] of [
      [TYPES.TeamRole, this.index.ofRole],
      [TYPES.Team, this.index.ofTeam],
    ] as const) {
      follow(hub.cache(type), (organization, name, before, after) => {
        if (equivalent(grantInputs(before), grantInputs(after))) return;
        for (const binding of usersOf.call(this.index, organization, name))
          this.#dispatches.add(`${organization}/${binding}`);
      });
    }
    follow(hub.cache(TYPES.Cluster), (organization, name, before, after) =>
      this.#onCluster(organization, name, before, after),
    );

    hub.schemas.onChange(() => void this.#enqueueAll(), signal);

    await this.#enqueueAll();
    while (this.#dispatches.depth > 0 && !signal.aborted) await new Promise<void>(inTurn);
  }

  #enqueueAll(): Promise<void> {
    return forEachPaced([...this.#bindings.list()], ({ metadata }) => {
      if (this.context.handles(metadata.namespace ?? '')) this.#dispatches.add(qualifiedName(metadata));
    });
  }

  onResult(organization: string, binding: string): void {
    this.#records.add(`${organization}/${binding}`);
  }

  #indexReferences(organization: string, name: string, stored: KubeObject | undefined): void {
    const binding = stored && inspectBinding(stored).object;
    this.index.setReferences(organization, name, binding && { role: binding.role, teams: binding.teamRefs });
  }

  #onCluster(
    organization: string,
    cluster: string,
    before: KubeObject | undefined,
    after: KubeObject | undefined,
  ): void {
    const standing = (object?: KubeObject): unknown => [
      object?.metadata.uid,
      object?.metadata.deletionTimestamp,
      object?.metadata.labels,
    ];
    if (equivalent(standing(before), standing(after))) return;
    const onlyRelabelled = before && after && before.metadata.uid === after.metadata.uid && !isBeingDeleted(after);
    const involved = this.index.onCluster(organization, cluster);
    for (const stored of this.#bindings.list(organization)) {
      const { name } = stored.metadata;
      const [was, is] = [before, after].map(
        (version) => version !== undefined && selectsCluster(inspectBinding(stored).object, version),
      );
      if (onlyRelabelled ? was === is : !was && !is && !involved.has(name)) continue;
      this.index.involve(organization, name, cluster);
      this.#touch(organization, name, cluster);
      this.onResult(organization, name);
    }
    // Orphans have no stored binding, and their entries go with the Cluster too.
    if (!after) for (const name of involved) this.onResult(organization, name);
  }

  #dispatch(key: string): void {
    const [organization, name] = splitQualifiedName(key);
    const stored = this.#bindings.get(organization, name);
    this.#indexReferences(organization, name, stored);
    if (stored) {
      for (const { metadata } of selectedClusters(stored, this.context.hub))
        this.index.involve(organization, name, metadata.name);
      for (const cluster of recordedClusters(stored)) this.index.involve(organization, name, cluster);
      if (this.context.now() < expiryOf(stored.metadata) && Number.isFinite(expiryOf(stored.metadata)))
        this.#expiries.add(key);
    }
    for (const cluster of this.index.clustersOf(organization, name)) this.#touch(organization, name, cluster);
    this.#records.add(key);
  }

  #touch(organization: string, binding: string, cluster: string): void {
    for (const member of this.fleet.link(organization, cluster)?.members ?? []) member.touch(binding);
  }

  #checkExpiry(key: string): void {
    const left = expiryOf(this.#bindings.get(...splitQualifiedName(key))?.metadata) - this.context.now();
    if (left <= 0) this.#dispatches.add(key);
    else if (Number.isFinite(left)) this.#expiries.addAfter(key, Math.min(left + 1, LONGEST_EXPIRY_WAIT));
  }

  async #record(key: string): Promise<void> {
    // The clusters have not heard of the latest change, so their results are about an earlier one.
    if (this.#dispatches.isWaiting(key)) return;
    const [organization, name] = splitQualifiedName(key);
    const stored = this.#bindings.get(organization, name);
    const now = this.context.now();
    const grant = stored && resolveGrant(stored, this.context.hub, now);
    if (stored && grant && !isBeingDeleted(stored) && !hasFinalizer(stored, CLEANUP_FINALIZER))
      return this.#addFinalizer(stored, grant);
    const results = this.#results(organization, name, grant);
    if (!stored || !grant || !results) return;
    if (isBeingDeleted(stored) && results.length === 0)
      await setFinalizer(this.context, this.#bindings, stored, CLEANUP_FINALIZER, false);
    else await this.#writeStatus(stored, grant, results);
  }

  async #addFinalizer(stored: KubeObject, grant: Grant): Promise<void> {
    try {
      await setFinalizer(this.context, this.#bindings, stored, CLEANUP_FINALIZER, true);
    } catch (error) {
      const obstacle = failure(
        RECONCILE_FAILED,
        `Nothing is granted until the finalizer can be added: ${messageOf(error)}`,
      );
      // Only the first failure is written: its own event would otherwise cut the backoff short, again and again.
      if (!isStaleWrite(error) && !readyCondition(stored)) await this.#writeStatus(stored, { ...grant, obstacle }, []);
      throw error;
    }
  }

  /** The targets, and the other clusters that are not clean yet. `undefined` while any of them has yet to answer. */
  #results(organization: string, name: string, grant: Grant | undefined): ClusterResult[] | undefined {
    const results: ClusterResult[] = [];
    let complete = true;
    for (const cluster of this.index.clustersOf(organization, name)) {
      const stored = this.context.hub.cache(TYPES.Cluster).get(organization, cluster);
      const result = stored && this.fleet.link(organization, cluster)?.resultFor(name);
      const isTarget = Boolean(grant && stored && grantsOn(grant, stored));
      if (stored && !result) complete = false;
      else if (result && (isTarget || !result.settled)) results.push({ cluster, isTarget, outcome: result.outcome });
      else this.index.release(organization, name, cluster);
    }
    return complete ? results : undefined;
  }

  async #writeStatus(stored: KubeObject, grant: Grant, results: ClusterResult[]): Promise<void> {
    const status = nextBindingStatus(stored, grant, results, statusOptions(this.context, TYPES.TeamRoleBinding));
    if (!status) return;
    await patchOnHub(this.context, this.#bindings, stored, { status });
    const ready = readyCondition({ status: { ...(stored.status as object), ...status } });
    const outcome = { ok: ready?.status === 'True', reason: ready?.reason ?? '', message: ready?.message ?? '' };
    this.context.events.transition(stored, readyCondition(stored), outcome);
  }
}
