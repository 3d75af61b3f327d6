import { expiryOf } from '../../domain/admission/our-keys.js';
import type { Grant } from '../../domain/grants/grant.js';
import { grantOn, REQUEST_UNREADABLE } from '../../domain/grants/grant.js';
import type { DeletionLog } from '../../domain/grants/restore-grace.js';
import type { ClusterResult } from '../../domain/grants/status.js';
import { nextBindingStatus } from '../../domain/grants/status.js';
import { selectsCluster } from '../../domain/greenhouse/binding.js';
import { inspectBinding, selectedClusters } from '../../domain/greenhouse/binding-rules.js';
import type { StoredBinding } from '../../domain/greenhouse/binding-status.js';
import { clusterRecords, hasFailedRevocation, RECONCILE_FAILED } from '../../domain/greenhouse/binding-status.js';
import { roleOutcome } from '../../domain/greenhouse/team-role.js';
import {
  hasFinalizer,
  isBeingDeleted,
  type KubeObject,
  qualifiedName,
  splitQualifiedName,
} from '../../domain/kubernetes/object.js';
import { REQUEST_TYPES, TYPES } from '../../domain/kubernetes/resource-types.js';
import type { Outcome } from '../../domain/kubernetes/status.js';
import { failure, readyCondition } from '../../domain/kubernetes/status.js';
import { CLEANUP_FINALIZER } from '../../domain/rbac/managed.js';
import { requestNamedBy } from '../../domain/requests/bindings.js';
import { equivalent } from '../../domain/values/json.js';
import { messageOf } from '../../domain/values/text.js';
import { isStaleWrite } from '../../kube/api-error.js';
import { forEachPaced, inTurn } from '../../kube/timing.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import type { ClusterController } from '../cluster/controller.js';
import { type Context, controllerQueue, LONGEST_WAIT } from '../context.js';
import { keepReady, patchOnHub, setFinalizer, statusOptions } from '../hub-writes.js';
import type { BindingIndex } from './index.js';

/** Counts, for each Cluster, the bindings whose withdrawn access could not be removed there. */
export class UnrevokedAccess {
  readonly #clustersOf = new Map<string, Set<string>>();

  constructor({ metrics, signal }: Context) {
    metrics.failedRevocations.sample((set) => {
      const counts = new Map<string, number>();
      for (const clusters of this.#clustersOf.values())
        for (const cluster of clusters) counts.set(cluster, (counts.get(cluster) ?? 0) + 1);
      for (const [key, count] of counts) {
        const [organization, cluster] = splitQualifiedName(key);
        set({ organization, cluster }, count);
      }
    }, signal);
  }

  /** Until every cluster has answered, an earlier failure stands. */
  note(organization: string, binding: string, results: ClusterResult[], isComplete: boolean): void {
    const key = `${organization}/${binding}`;
    const failing = results
      .filter(({ outcome }) => outcome.isUnrevoked)
      .map(({ cluster }) => `${organization}/${cluster}`);
    const clusters = isComplete ? failing : [...failing, ...(this.#clustersOf.get(key) ?? [])];
    if (clusters.length > 0) this.#clustersOf.set(key, new Set(clusters));
    else this.#clustersOf.delete(key);
  }
}

/** Says on each TeamRole whether it is valid, since one that is not grants nothing. */
export function startRoleStatus(context: Context): void {
  const review = keepReady(context, TYPES.TeamRole, roleOutcome);
  context.hub.schemas.onChange(() => review(), context.signal);
}

/** Sees what is deleted or edited away on the hub, so that the restore grace does not keep it. */
export function witnessWithdrawals(
  { hub, now, signal }: Context,
  withdrawals: DeletionLog,
  fleet: ClusterController,
): void {
  for (const type of [TYPES.TeamRoleBinding, TYPES.TeamRole, TYPES.Team, TYPES.Cluster]) {
    hub.cache(type).onChange((before, after) => {
      const withdrew = withdrawals.note(before, after, hub, now());
      const isRole = type === TYPES.TeamRole;
      // A binding's own change is dispatched, and reaches its objects that way.
      if (type === TYPES.TeamRoleBinding || !(withdrew || isRole)) return;
      const { namespace = '', name = '' } = (after ?? before)?.metadata ?? {};
      for (const member of fleet.membersOf(namespace)) {
        if (member.graceUntil === undefined) continue;
        member.touchSpared();
        if (isRole) member.touchRole(name);
      }
    }, signal);
  }
}

/** The fields of each kind that bear on what is granted. A change to any other, such as status, is no work. */
function grantInputs(object: KubeObject | undefined): unknown {
  const { uid, deletionTimestamp, annotations } = object?.metadata ?? {};
  return [uid, deletionTimestamp, annotations, hasFinalizer(object, CLEANUP_FINALIZER), object?.spec];
}

/** A binding that was ready, and keeps its access while its request cannot be read, keeps its status too. */
function isKeptAsItWas(stored: KubeObject, { cause: obstacle }: Grant, results: ClusterResult[]): boolean {
  const isInPlace = results.length > 0 && results.every(({ isTarget, outcome }) => isTarget && outcome.ok);
  return obstacle?.reason === REQUEST_UNREADABLE && isInPlace && readyCondition(stored)?.status === 'True';
}

/**
 * The hub's side of TeamRoleBindings. `dispatch` tells the clusters what a change touches and does no I/O, so a
 * revocation never waits behind status writes. `record` then keeps the finalizer and the status.
 */
export class BindingController {
  readonly #bindings: WatchCache<StoredBinding>;
  readonly #dispatches: WorkQueue;
  readonly #records: WorkQueue;
  readonly #expiries: WorkQueue;
  readonly #unrevoked: UnrevokedAccess;

  constructor(
    private readonly context: Context,
    private readonly index: BindingIndex,
    private readonly fleet: ClusterController,
  ) {
    this.#bindings = context.hub.cache(TYPES.TeamRoleBinding);
    this.#unrevoked = new UnrevokedAccess(context);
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
      // A restore may bring the status after the object.
      const here = this.index.clustersOf(organization, name);
      const namesMore =
        after !== undefined && [...clusterRecords(after as StoredBinding).keys()].some((cluster) => !here.has(cluster));
      const isWork = namesMore || !equivalent(grantInputs(before), grantInputs(after));
      (isWork ? this.#dispatches : this.#records).add(`${organization}/${name}`);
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
    // A request's binding gains nothing while these cannot be read, so it is judged again when that may have changed.
    for (const type of REQUEST_TYPES)
      hub.cacheOf(type)?.onList(() => {
        for (const binding of this.#bindings.list())
          if (requestNamedBy(binding.metadata.name) !== undefined) this.redispatch(binding);
      }, signal);

    await this.#enqueueAll();
    while (this.#dispatches.depth > 0 && !signal.aborted) await new Promise<void>(inTurn);
  }

  #enqueueAll(): Promise<void> {
    return forEachPaced([...this.#bindings.list()], (binding) => this.redispatch(binding));
  }

  /** Has the clusters look at a binding again. */
  redispatch({ metadata }: KubeObject): void {
    if (this.context.handles(metadata.namespace ?? '')) this.#dispatches.add(qualifiedName(metadata));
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
      for (const cluster of [...clusterRecords(stored).keys()]) this.index.involve(organization, name, cluster);
      if (this.context.now() < expiryOf(stored.metadata) && Number.isFinite(expiryOf(stored.metadata)))
        this.#expiries.add(key);
    }
    for (const cluster of this.index.clustersOf(organization, name)) this.#touch(organization, name, cluster);
    this.#records.add(key);
  }

  #touch(organization: string, binding: string, cluster: string): void {
    for (const member of this.fleet.link(organization, cluster)?.members.values() ?? []) member.touch(binding);
  }

  #checkExpiry(key: string): void {
    const left = expiryOf(this.#bindings.get(...splitQualifiedName(key))?.metadata) - this.context.now();
    if (left <= 0) this.#dispatches.add(key);
    else if (Number.isFinite(left)) this.#expiries.addAfter(key, Math.min(left + 1, LONGEST_WAIT));
  }

  async #record(key: string): Promise<void> {
    // The clusters have not heard of the latest change, so their results are about an earlier one.
    if (this.#dispatches.isWaiting(key)) return;
    const [organization, name] = splitQualifiedName(key);
    const stored = this.#bindings.get(organization, name);
    const now = this.context.now();
    const grant = stored && grantOn(stored, undefined, this.context.hub, now);
    if (stored && grant && !isBeingDeleted(stored) && !hasFinalizer(stored, CLEANUP_FINALIZER))
      return this.#addFinalizer(stored);
    const results = this.#results(organization, name, stored);
    if (!stored || !grant || !results) return;
    if (isKeptAsItWas(stored, grant, results)) return;
    if (isBeingDeleted(stored) && results.length === 0)
      await setFinalizer(this.context, this.#bindings, stored, CLEANUP_FINALIZER, false);
    else await this.#writeStatus(stored, results);
  }

  async #addFinalizer(stored: StoredBinding): Promise<void> {
    try {
      await setFinalizer(this.context, this.#bindings, stored, CLEANUP_FINALIZER, true);
    } catch (error) {
      const obstacle = failure(
        RECONCILE_FAILED,
        `Nothing is granted until the finalizer can be added: ${messageOf(error)}`,
      );
      // Only the first failure is written: its own event would otherwise cut the backoff short, again and again.
      if (!isStaleWrite(error) && !readyCondition(stored)) await this.#writeStatus(stored, [], obstacle);
      throw error;
    }
  }

  /** The targets, and the other clusters that are not clean yet. `undefined` while any of them has yet to answer. */
  #results(organization: string, name: string, stored: StoredBinding | undefined): ClusterResult[] | undefined {
    const named = stored ? [...clusterRecords(stored).keys()] : [];
    const results: ClusterResult[] = [];
    let complete = true;
    for (const cluster of this.index.clustersOf(organization, name)) {
      const object = this.context.hub.cache(TYPES.Cluster).get(organization, cluster);
      const isTarget = Boolean(stored && object && grantOn(stored, object, this.context.hub, this.context.now()).role);
      const isNamed = named.includes(cluster);
      const standing = this.fleet.standingOf(organization, cluster, name, { isTarget, isNamed });
      if (standing === 'pending') complete = false;
      else if (standing !== 'clean') results.push(standing);
      // The stored status keeps it in the index, so that the fleet can see which Clusters are named.
      else if (!isNamed) this.#release(organization, name, cluster, object);
    }
    this.#unrevoked.note(organization, name, results, complete);
    return complete ? results : undefined;
  }

  #release(organization: string, binding: string, cluster: string, object: KubeObject | undefined): void {
    this.index.release(organization, binding, cluster);
    if (!object && this.index.onCluster(organization, cluster).size === 0)
      this.fleet.review(`${organization}/${cluster}`);
  }

  async #writeStatus(stored: StoredBinding, results: ClusterResult[], obstacle?: Outcome): Promise<void> {
    const status = nextBindingStatus(stored, results, {
      ...statusOptions(this.context, TYPES.TeamRoleBinding),
      hub: this.context.hub,
      outcome: obstacle,
    });
    if (!status) return;
    await patchOnHub(this.context, this.#bindings, stored, { status });
    const ready = readyCondition({ status: { ...(stored.status as object), ...status } });
    const outcome = { ok: ready?.status === 'True', reason: ready?.reason ?? '', message: ready?.message ?? '' };
    const before = readyCondition(stored);
    // A revocation that starts to wait is news, even where the cluster was failing for the same reason already.
    const startsToWait = results.some(({ outcome }) => outcome.isUnrevoked) && !hasFailedRevocation(stored);
    this.context.events.transition(stored, startsToWait ? undefined : before, outcome);
  }
}
