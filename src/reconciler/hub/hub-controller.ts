import { inspectBinding } from '../../domain/greenhouse/binding-kinds.js';
import type { HubSource } from '../../domain/hub/sources.js';
import { failure } from '../../domain/kubernetes/condition.js';
import { isBeingDeleted, type KubeObject, unlessDeleted } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { listOf } from '../../domain/kubernetes/state.js';
import type { Goal } from '../../domain/rbac/diff.js';
import type { HubRbac } from '../../domain/rbac/hub-rbac.js';
import { type Live, namespaceObject } from '../../domain/rbac/managed.js';
import { type Owner, ownerKey, parseOwnerKey } from '../../domain/rbac/mark.js';
import { equivalent } from '../../domain/values/json.js';
import { MultiMap } from '../../domain/values/multi-map.js';
import { clip } from '../../domain/values/text.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import { type Context, controllerQueue } from '../context.js';
import { hasFinalizer, REVOKE_FINALIZER, reportReady, setFinalizer } from '../hub-writes.js';
import { addressOf, isOnlyLag, type ManagedObjects } from '../managed-objects.js';
import { HubNamespaces } from './hub-namespaces.js';

/** Keeps the hub's own RBAC for one kind of source. Queue keys are owner keys, so orphans are found like the rest. */
export class HubController {
  readonly #sources: WatchCache;
  readonly #queue: WorkQueue;
  readonly #namespaces: HubNamespaces;
  /** Which owners care about an address: it may be free, someone else's, or their namespace. */
  readonly #interested = new MultiMap<string, string>();
  readonly #interests = new Map<string, string[]>();
  /** Owners whose objects someone else has changed since their last pass. */
  readonly #disturbed = new Set<string>();

  constructor(
    private readonly context: Context,
    private readonly name: string,
    private readonly source: HubSource,
    private readonly objects: ManagedObjects,
  ) {
    this.#sources = context.hub.cache(source.type);
    this.#namespaces = new HubNamespaces(context, objects);
    this.#queue = controllerQueue(context, name, {
      concurrency: 8,
      paused: true,
      handle: (key, failures) => this.#sync(key, failures),
    });
  }

  /** Call once the caches are complete. */
  start(): void {
    const enqueue = (source: KubeObject | undefined): void => {
      if (source) this.#enqueue(ownerKey(this.source.ownerOf(source)));
    };
    this.#sources.onChange((before, after) => enqueue(after ?? before), this.context.signal);
    const enqueueAll = (): void => {
      for (const source of this.#sources.list()) enqueue(source);
    };
    this.context.hub.schemas.onChange(enqueueAll, this.context.signal);
    enqueueAll();
    for (const key of this.objects.units()) this.#enqueue(key);
    this.#queue.setPaused(false);
  }

  onObjectChange(object: Live): void {
    if (object.owner !== undefined && this.#interests.has(object.owner)) this.#disturbed.add(object.owner);
    if (object.owner !== undefined) this.#enqueue(object.owner);
    for (const key of this.#interested.get(addressOf(object))) this.#enqueue(key);
  }

  #enqueue(key: string): void {
    const { controller, organization } = parseOwnerKey(key);
    if (controller === this.name && (organization === '' || this.context.handles(organization))) this.#queue.add(key);
  }

  async #sync(key: string, failures: number): Promise<void> {
    const owner = parseOwnerKey(key);
    const stored = (): KubeObject | undefined => this.#sources.get(...this.source.sourceOf(owner));
    const wasDisturbed = this.#disturbed.delete(key);
    // A finalizer that cannot be added must not stop a removal, so its failure waits until the end.
    const finalizerErrors: unknown[] = [];
    if (this.source.claimOf)
      await setFinalizer(this.context, this.#sources, stored(), REVOKE_FINALIZER, true).catch((error) =>
        finalizerErrors.push(error),
      );

    const successor = unlessDeleted(stored());
    const claim = successor && this.source.claimOf?.(successor);
    const claimErrors: unknown[] = [];
    if (claim && hasFinalizer(successor, REVOKE_FINALIZER))
      await this.#namespaces.takeBack(owner, successor, claim).catch((error) => claimErrors.push(error));

    let basis: KubeObject | undefined;
    let rbac: HubRbac | undefined;
    const { writes, problems, errors } = await this.objects.converge(owner, () => {
      basis = stored();
      const source = unlessDeleted(basis);
      rbac = source && this.source.rbac(source, this.#namespace(source));
      return this.#goal(key, owner, basis, rbac);
    });
    if (wasDisturbed && writes > 0) this.context.metrics.driftRepairs.inc({ target: 'hub' });
    errors.push(...finalizerErrors, ...claimErrors);

    if (basis && isBeingDeleted(basis)) {
      if (errors.length === 0) await this.#release(owner, basis);
    } else if (basis && !isOnlyLag(errors, failures) && finalizerErrors.length === 0) {
      const failed = problems.length > 0 ? failure('RBACReconcileFailed', clip(problems.join('; '), 1000)) : undefined;
      const outcome = rbac?.obstacle ?? failed ?? { ok: true, reason: 'Reconciled', message: 'Everything is in place' };
      await reportReady(this.context, this.#sources, basis, outcome, this.source.statusFields?.(outcome.ok));
    }
    if (errors.length > 0) throw errors[0];
  }

  #namespace(source: KubeObject): Live | undefined {
    return this.objects.get('Namespace', '', this.source.namespaceOf(source));
  }

  #goal(key: string, owner: Owner, stored: KubeObject | undefined, rbac: HubRbac | undefined): Goal {
    const source = unlessDeleted(stored);
    const isLeaving = stored !== source;
    const wanted = rbac?.wanted ?? [];
    const watched = source
      ? [namespaceObject(this.source.namespaceOf(source), {}), ...wanted.map(({ object }) => object)]
      : [];
    this.#setInterests(key, watched.map(addressOf));
    const isUnheld = this.source.claimOf !== undefined && !hasFinalizer(source, REVOKE_FINALIZER);
    return {
      wanted: isUnheld ? wanted.map((entry) => ({ ...entry, shrinkOnly: true })) : wanted,
      namespaces: rbac?.namespace && !isUnheld ? [rbac.namespace] : [],
      // Default TeamRoles go only with their Organization. Any that outlive it are the users' from then on.
      held: this.objects
        .heldBy(key)
        .filter(
          (object) => object.kind !== 'TeamRole' || wanted.length > 0 || (isLeaving && !this.#isInUse(owner, object)),
        ),
      isOurs: (object) => object.owner === key,
    };
  }

  #isInUse({ organization }: Owner, { metadata }: Live): boolean {
    return [...listOf(this.context.hub, TYPES.TeamRoleBinding, organization)].some(
      (binding) => inspectBinding(binding).object.role === metadata.name,
    );
  }

  #setInterests(key: string, addresses: string[]): void {
    const before = this.#interests.get(key) ?? [];
    if (equivalent(before, addresses)) return;
    for (const address of before) this.#interested.delete(address, key);
    for (const address of addresses) this.#interested.add(address, key);
    if (addresses.length > 0) this.#interests.set(key, addresses);
    else this.#interests.delete(key);
  }

  async #release(owner: Owner, source: KubeObject): Promise<void> {
    if (!hasFinalizer(source, REVOKE_FINALIZER)) return;
    const claim = this.source.claimOf?.(source);
    if (claim) await this.#namespaces.release(owner, source, claim);
    await setFinalizer(this.context, this.#sources, source, REVOKE_FINALIZER, false);
  }
}
