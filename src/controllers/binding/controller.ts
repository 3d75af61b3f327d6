import { expiryOf } from '../../domain/admission/our-keys.js';
import { grantsOf } from '../../domain/grants/grant.js';
import { type ClusterResult, nextBindingStatus, recordsOnlySources } from '../../domain/grants/status.js';
import { selectsCluster } from '../../domain/greenhouse/binding.js';
import { inspectBinding, selectedClusters } from '../../domain/greenhouse/binding-rules.js';
import type { StoredBinding } from '../../domain/greenhouse/binding-status.js';
import {
  clusterRecords,
  hasFailedRevocation,
  RECONCILE_FAILED,
  REVOCATION_FAILED,
} from '../../domain/greenhouse/binding-status.js';
import type { KubeObject, Metadata } from '../../domain/kubernetes/object.js';
import { hasFinalizer, isBeingDeleted, qualifiedName, splitQualifiedName } from '../../domain/kubernetes/object.js';
import {
  REQUEST_TYPES,
  RESTRICTING_TYPES,
  type ResourceType,
  type Stored,
  TYPES,
} from '../../domain/kubernetes/resource-types.js';
import { failure, type Outcome, readyCondition } from '../../domain/kubernetes/status.js';
import { CLEANUP_FINALIZER } from '../../domain/rbac/managed.js';
import { requestNamedBy } from '../../domain/requests/bindings.js';
import { equivalent } from '../../domain/values/json.js';
import { messageOf } from '../../domain/values/text.js';
import { isStaleWrite } from '../../kube/api-error.js';
import { forEachPaced, inTurn } from '../../kube/timing.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import type { Context } from '../context.js';
import { controllerQueue, LONGEST_WAIT, patchOnHub, setFinalizer, statusOptions, stuckInDeletion } from '../context.js';
import { SOURCE_TYPES } from '../member/controller.js';
import type { FleetStore } from '../store.js';

/** How long a status waits for a cache that is still telling its listeners of a new list. */
const WHILE_LISTING = 50;
/** How long a status that only records new sources waits while members are busy, since its write would slow them. */
const WHILE_WRITING = 1000;

/** The fields that bear on what is granted. A change to any other, such as the status, gives the members no work. */
function grantInputs(object: KubeObject | undefined): unknown {
  const { uid, generation, deletionTimestamp, labels, annotations } = object?.metadata ?? {};
  return [uid, generation, deletionTimestamp, labels, annotations, hasFinalizer(object, CLEANUP_FINALIZER)];
}

/**
 * The hub's side of TeamRoleBindings. `dispatch` marks a binding as changed on each Cluster that it concerns. It does
 * no I/O, so a revocation never waits behind status writes. Once every member controller has put its result into the
 * store, `record` writes the finalizer and the status. Keys are `organization/binding`.
 */
export class BindingController {
  readonly #bindings: WatchCache<StoredBinding>;
  readonly #dispatches: WorkQueue;
  readonly #records: WorkQueue;
  readonly #expiries: WorkQueue;
  /** By binding, the keys of the Clusters on which its withdrawn access could not be removed. */
  readonly #unrevoked = new Map<string, string[]>();
  /** The bindings whose status has waited for busy members once, and so waits no longer. */
  readonly #postponed = new Set<string>();

  constructor(
    private readonly context: Context,
    private readonly store: FleetStore,
  ) {
    const queue = (name: string, handle: (key: string) => void | Promise<void>): WorkQueue =>
      controllerQueue(context, name, { concurrency: 16, handle });
    this.#bindings = context.hub.cache(TYPES.TeamRoleBinding);
    this.#dispatches = queue('teamrolebinding', (key) => this.#dispatch(key));
    this.#records = queue('teamrolebinding-status', (key) => this.#record(key));
    this.#expiries = queue('expiry', (key) => this.#checkExpiry(key));
  }

  /** Resolves once the store has every binding. */
  async start(): Promise<void> {
    const { hub, metrics, signal } = this.context;
    this.store.on('sources', (key) => this.#dispatches.add(key));
    this.store.on('results', (key) => this.#records.add(key));
    this.store.on('restrictions', ({ concerns, onlyUsers }) => this.#onRestrictions(concerns, onlyUsers));
    this.#watch(TYPES.TeamRoleBinding, (organization, name, before, after) =>
      this.#onBinding(organization, name, before, after),
    );
    this.#watch(TYPES.Cluster, (organization, name, before, after) =>
      this.#onCluster(organization, name, before, after),
    );
    for (const type of [TYPES.Team, TYPES.TeamRole])
      this.#watch(type, (organization, name, before, after) => {
        if (equivalent(grantInputs(before), grantInputs(after))) return;
        const { teams, roles } = this.store.of(organization);
        for (const binding of (type === TYPES.Team ? teams : roles).to(name))
          this.#dispatches.add(`${organization}/${binding}`);
      });

    const dispatchAll = (isMeant: (name: string) => boolean = () => true): Promise<void> =>
      forEachPaced([...this.#bindings.list()], ({ metadata }) => {
        if (this.context.handles(metadata.namespace ?? '') && isMeant(metadata.name))
          this.#dispatches.add(qualifiedName(metadata));
      });
    hub.schemas.onChange(() => void dispatchAll(), signal);
    // A request's binding is frozen while these kinds cannot be read, and a list shows that they can be, or cannot.
    for (const type of REQUEST_TYPES)
      hub.cacheOf(type)?.onList(() => void dispatchAll((name) => requestNamedBy(name) !== undefined), signal);

    metrics.failedRevocations.sample((set) => {
      const counts = new Map<string, number>();
      for (const key of [...this.#unrevoked.values()].flat()) counts.set(key, (counts.get(key) ?? 0) + 1);
      for (const [key, count] of counts) {
        const [organization, cluster] = splitQualifiedName(key);
        set({ organization, cluster }, count);
      }
    }, signal);

    await dispatchAll();
    while (this.#dispatches.depth > 0 && !signal.aborted) await new Promise<void>(inTurn);
  }

  /** Each change also goes into the deletion log, so that the restore grace keeps nothing that was seen to go. */
  #watch<Kind extends string>(
    type: ResourceType<Kind>,
    react: (organization: string, name: string, before?: Stored<Kind>, after?: Stored<Kind>) => void,
  ): void {
    const { hub, now, signal } = this.context;
    hub.cache(type).onChange((before, after) => {
      const { namespace = '', name = '' } = (after ?? before)?.metadata ?? {};
      if (!this.context.handles(namespace)) return;
      const withdrew = this.store.deletions.note(before, after, hub, now());
      // Access that the grace keeps may have no binding on the hub, so no reference leads to it.
      if (type.kind === 'TeamRole' || (withdrew && type.kind !== 'TeamRoleBinding'))
        this.store.of(namespace).markKeptAccess();
      react(namespace, name, before, after);
    }, signal);
  }

  /** All of this is done at once, so that no status can say that a new lock or Guardrail is carried out before it is. */
  #onRestrictions(concerns: (organization: string) => boolean, onlyUsers = false): void {
    for (const [organization, store] of this.store.all) {
      store.recheck();
      if (!concerns(organization)) continue;
      store.markKeptAccess();
      for (const stored of this.#bindings.list(organization))
        if (!onlyUsers || stored.spec?.usernames?.length) this.#dispatches.add(qualifiedName(stored.metadata));
    }
  }

  #onBinding(organization: string, name: string, before?: StoredBinding, after?: StoredBinding): void {
    const store = this.store.of(organization);
    // A restore may bring the status after the object.
    const added = [...(after ? clusterRecords(after).keys() : [])].filter(
      (cluster) => !store.reach.from(name).has(cluster),
    );
    for (const cluster of added) store.reach.add(name, cluster);
    const isWork = added.length > 0 || !equivalent(grantInputs(before), grantInputs(after));
    (isWork ? this.#dispatches : this.#records).add(`${organization}/${name}`);
  }

  #onCluster(organization: string, cluster: string, before?: KubeObject, after?: KubeObject): void {
    const inputs = ({ uid, deletionTimestamp, labels }: Metadata = {}): unknown => [uid, deletionTimestamp, labels];
    if (equivalent(inputs(before?.metadata), inputs(after?.metadata))) return;
    const store = this.store.of(organization);
    const isRelabelled = after && before?.metadata.uid === after.metadata.uid && !isBeingDeleted(after);
    for (const stored of this.#bindings.list(organization)) {
      const { name } = stored.metadata;
      const [was, is] = [before, after].map(
        (version) => version !== undefined && selectsCluster(inspectBinding(stored).object, version),
      );
      const isThere = store.reach.to(cluster).has(name);
      // A check on grants may look at the labels too, so a binding that still selects the Cluster has work as well.
      if (!was && !is && (isRelabelled || !isThere)) continue;
      store.reach.add(name, cluster);
      store.markChanged(name, cluster);
    }
    this.store.announceResultsOn(organization, cluster);
  }

  #dispatch(key: string): void {
    const [organization, name] = splitQualifiedName(key);
    const store = this.store.of(organization);
    const stored = this.#bindings.get(organization, name);
    const binding = stored && inspectBinding(stored).object;
    store.roles.set(name, binding ? [binding.role] : []);
    store.teams.set(name, binding?.teamRefs ?? []);
    if (stored) {
      for (const { metadata } of selectedClusters(stored, this.context.hub)) store.reach.add(name, metadata.name);
      for (const cluster of clusterRecords(stored).keys()) store.reach.add(name, cluster);
      const expiry = expiryOf(stored.metadata);
      if (this.context.now() < expiry && Number.isFinite(expiry)) this.#expiries.add(key);
    }
    for (const cluster of store.reach.from(name)) store.markChanged(name, cluster);
    this.#records.add(key);
  }

  #checkExpiry(key: string): void {
    const left = expiryOf(this.#bindings.get(...splitQualifiedName(key))?.metadata) - this.context.now();
    if (left <= 0) this.#dispatches.add(key);
    else if (Number.isFinite(left)) this.#expiries.addAfter(key, Math.min(left + 1, LONGEST_WAIT));
  }

  async #record(key: string): Promise<void> {
    const stored = this.#bindings.get(...splitQualifiedName(key));
    const results = this.#collectResults(key, stored);
    if (!stored) return void this.#postponed.delete(key);
    const needsFinalizer = !isBeingDeleted(stored) || results?.length !== 0;
    const isFinalizerRight =
      hasFinalizer(stored, CLEANUP_FINALIZER) === needsFinalizer || (needsFinalizer && isBeingDeleted(stored));
    if (isFinalizerRight) return this.#writeStatus(stored, results);
    try {
      await setFinalizer(this.context, this.#bindings, stored, CLEANUP_FINALIZER, needsFinalizer);
    } catch (error) {
      if (isStaleWrite(error)) throw error;
      // A status needs no webhook, so it can be made true while the finalizer cannot be changed.
      const obstacle = needsFinalizer
        ? failure(RECONCILE_FAILED, `Nothing is granted until the finalizer can be added: ${messageOf(error)}`)
        : stuckInDeletion(messageOf(error));
      // A binding that has no status yet has never had the finalizer, and so is on no Cluster.
      const latest = clusterRecords(stored).size === 0 ? [] : this.#collectResults(key, stored);
      await this.#writeStatus(stored, latest, obstacle);
      throw error;
    }
  }

  /** The Clusters that the binding grants on, and those that are not clean yet. Absent while one has yet to answer. */
  #collectResults(key: string, stored: StoredBinding | undefined): ClusterResult[] | undefined {
    const { hub, now } = this.context;
    // In both cases the members have not heard of the latest change, so their results are about an earlier one.
    if (this.#dispatches.isWaiting(key)) return undefined;
    // A cache that was never listed counts as unreadable, and is not waited for.
    const isTakingList = ({ synced, complete }: WatchCache): boolean => synced && !complete;
    if ([...SOURCE_TYPES, ...RESTRICTING_TYPES].some((type) => isTakingList(hub.cache(type))))
      return void this.#records.addAfter(key, WHILE_LISTING);

    const [organization, name] = splitQualifiedName(key);
    const store = this.store.of(organization);
    const grants = stored && grantsOf(stored, hub, now());
    const results: ClusterResult[] = [];
    const unrevoked: string[] = [];
    let isComplete = true;
    for (const cluster of store.reach.from(name)) {
      const object = hub.cache(TYPES.Cluster).get(organization, cluster);
      const record = stored && clusterRecords(stored).get(cluster);
      const isTarget = Boolean(grants && object && grants(object).state !== 'denied');
      const result = store.resultOf(name, { cluster, isTarget, record }, object);
      const clusterKey = `${organization}/${cluster}`;
      if (result === 'pending') {
        isComplete = false;
        if (record?.pendingRevocation === REVOCATION_FAILED || this.#unrevoked.get(key)?.includes(clusterKey))
          unrevoked.push(clusterKey);
      } else if (result !== 'clean') {
        results.push(result);
        if (result.outcome.isUnrevoked) unrevoked.push(clusterKey);
      } else if (!record) {
        // A binding reaches a Cluster for as long as its status names it, so that the cluster controller finds that.
        store.reach.delete(name, cluster);
        if (!object && store.reach.to(cluster).size === 0) this.store.emit('cluster', clusterKey);
      }
    }
    if (unrevoked.length > 0) this.#unrevoked.set(key, unrevoked);
    else this.#unrevoked.delete(key);
    return isComplete ? results : undefined;
  }

  async #writeStatus(stored: StoredBinding, results: ClusterResult[] | undefined, obstacle?: Outcome): Promise<void> {
    const { hub, events } = this.context;
    // A deleted binding without finalizers is gone, although the cache may not show that yet.
    if (!results || (isBeingDeleted(stored) && !stored.metadata.finalizers?.length)) return;
    const status = nextBindingStatus(stored, results, {
      ...statusOptions(this.context, TYPES.TeamRoleBinding),
      hub,
      obstacle,
    });
    const key = qualifiedName(stored.metadata);
    const mayWait = !this.#postponed.delete(key) && status && recordsOnlySources(stored, status);
    if (mayWait && this.store.of(stored.metadata.namespace ?? '').hasWork) {
      this.#postponed.add(key);
      return this.#records.addAfter(key, WHILE_WRITING);
    }
    const written = status && (await patchOnHub(this.context, this.#bindings, stored, { status }));
    const ready = written && readyCondition(written);
    if (!ready) return;
    // A revocation that starts to wait is news, even where the binding was failing for the same reason already.
    const startsToWait = hasFailedRevocation(written) && !hasFailedRevocation(stored);
    const { reason = '', message = '' } = ready;
    events.transition(stored, startsToWait ? undefined : readyCondition(stored), {
      ok: ready.status === 'True',
      reason,
      message,
    });
  }
}
