import { DEFAULTS_ANNOTATION, recordedDefaults } from '../../domain/hub/defaults.js';
import { type HubGoal, type HubSource, hubGoal } from '../../domain/hub/goal.js';
import { GRANTOR_TYPES } from '../../domain/hub/grantors.js';
import { hasFinalizer, isBeingDeleted, type KubeObject, unlessDeleted } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { failure } from '../../domain/kubernetes/status.js';
import {
  type HubRbac,
  type Live,
  namespaceObject,
  type Owner,
  ownerKey,
  parseOwnerKey,
  REVOKE_FINALIZER,
} from '../../domain/rbac/managed.js';
import {
  awaitsSuccessor,
  isHandedOver,
  type NamespaceClaim,
  releasedLabel,
} from '../../domain/rbac/namespace-claim.js';
import { Relation } from '../../domain/values/collections.js';
import { equivalent } from '../../domain/values/json.js';
import { clip, messageOf } from '../../domain/values/text.js';
import { sleep } from '../../kube/timing.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import {
  type Context,
  controllerQueue,
  patchOnHub,
  reportReady,
  setFinalizer,
  stuckInDeletion,
  watchAll,
} from '../context.js';
import { addressOf, areTransient, type ManagedObjects } from '../managed-objects.js';

/**
 * Keeps the RBAC on the hub itself for one kind of source: Organizations, Teams or Projects. Its keys are the owner
 * keys that mark the objects, so objects whose source is gone are found like the rest.
 */
export class HubController {
  readonly #sources: WatchCache;
  readonly #queue: WorkQueue;
  readonly #namespaces: HubNamespaces;
  /** From each owner to the `addressOf` its namespace and of each object that it wants. */
  readonly #interests = new Relation();
  /** The owners whose objects someone else has changed since their last pass. A write for them repairs drift. */
  readonly #disturbed = new Set<string>();
  /**
   * By Organization, the UIDs of its default TeamRoles and admin Team. They are kept here too, since the annotation
   * that records them is written later, and `kubectl replace` drops it.
   */
  readonly #defaults = new Map<string, string[]>();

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
      handle: (key, failures) => this.#reconcile(key, failures),
    });
  }

  /** Call once the caches are complete. */
  start(): void {
    const enqueue = (source: KubeObject): void => this.#enqueue(ownerKey(this.source.ownerOf(source)));
    watchAll(this.context, this.#sources, enqueue);
    this.context.hub.schemas.onChange(() => [...this.#sources.list()].forEach(enqueue), this.context.signal);
    for (const key of this.objects.units()) this.#enqueue(key);
    this.#queue.setPaused(false);
  }

  onObjectChange(object: Live): void {
    if (object.owner !== undefined && this.#interests.from(object.owner).size > 0) this.#disturbed.add(object.owner);
    if (object.owner !== undefined) this.#enqueue(object.owner);
    for (const key of this.#interests.to(addressOf(object))) this.#enqueue(key);
  }

  #enqueue(key: string): void {
    const { controller, organization } = parseOwnerKey(key);
    if (controller === this.name && (organization === '' || this.context.handles(organization))) this.#queue.add(key);
  }

  async #reconcile(key: string, failures: number): Promise<void> {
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

    let seen: KubeObject | undefined;
    let rbac: HubRbac | undefined;
    const goalNow = (): HubGoal => {
      seen = stored();
      const goal = this.#goal(owner, seen);
      rbac = goal.rbac;
      return goal;
    };
    if (isBeingDeleted(stored() ?? {}) && this.source.writes.includes('TeamRole')) await this.#awaitGrantors();
    const options = { sources: [this.#sources], kinds: this.source.writes };
    const { writes, problems, errors } = await this.objects.converge(owner, goalNow, options);
    if (wasDisturbed && writes > 0) this.context.metrics.driftRepairs.inc({ target: 'hub' });
    errors.push(...finalizerErrors, ...claimErrors);

    if (!seen && errors.length === 0) this.#defaults.delete(key);
    else if (seen && !isBeingDeleted(seen)) {
      const source = seen;
      seen = await this.#recordDefaults(key, source).catch((error: unknown) => {
        errors.push(error);
        return source;
      });
    }

    if (seen && isBeingDeleted(seen)) {
      if (errors.length === 0) await this.#release(owner, seen).catch((error: unknown) => errors.push(error));
      if (errors.length > 0 && !areTransient(errors, failures))
        await reportReady(
          this.context,
          this.#sources,
          seen,
          stuckInDeletion(messageOf(errors[0])),
          this.source.statusFields?.(false),
        );
    } else if (seen && !areTransient(errors, failures) && finalizerErrors.length === 0) {
      const failed = problems.length > 0 ? failure('RBACReconcileFailed', clip(problems.join('; '), 1000)) : undefined;
      const outcome = rbac?.obstacle ?? failed ?? { ok: true, reason: 'Reconciled', message: 'Everything is in place' };
      await reportReady(this.context, this.#sources, seen, outcome, this.source.statusFields?.(outcome.ok));
    }
    if (errors.length > 0) throw errors[0];
  }

  /** Waits for the bindings and policies, since a default TeamRole outlasts its Organization if one names it. */
  async #awaitGrantors(): Promise<void> {
    await Promise.all(GRANTOR_TYPES.map((type) => this.context.hub.cacheOf(type)?.whenSettled()));
  }

  #goal(owner: Owner, stored: KubeObject | undefined): HubGoal {
    const key = ownerKey(owner);
    const recorded = [...recordedDefaults(stored), ...(this.#defaults.get(key) ?? [])];
    const goal = hubGoal(this.source, owner, stored, {
      hub: this.context.hub,
      objects: this.objects,
      requireOrganizationGroup: this.context.requireOrganizationGroup,
      accessRequests: this.context.hub.options.accessRequests,
      isRecorded: ({ metadata }) => recorded.includes(metadata.uid ?? ''),
    });
    const uids = goal.defaults.flatMap(({ metadata }) => metadata.uid ?? []);
    if (uids.length > 0) this.#defaults.set(key, uids);
    else this.#defaults.delete(key);
    const source = unlessDeleted(stored);
    const watched = source
      ? [namespaceObject(this.source.namespaceOf(source), {}), ...goal.wanted.map(({ object }) => object)]
      : [];
    this.#interests.set(key, watched.map(addressOf));
    return goal;
  }

  /** Records the UIDs of the default objects on the Organization, and returns it as written. */
  async #recordDefaults(key: string, source: KubeObject): Promise<KubeObject | undefined> {
    const uids = this.#defaults.get(key);
    if (!uids || equivalent(uids, recordedDefaults(source))) return source;
    const patch = { metadata: { annotations: { [DEFAULTS_ANNOTATION]: uids.join() } } };
    return patchOnHub(this.context, this.#sources, source, patch);
  }

  async #release(owner: Owner, source: KubeObject): Promise<void> {
    if (!hasFinalizer(source, REVOKE_FINALIZER)) return;
    const claim = this.source.claimOf?.(source);
    if (claim) await this.#namespaces.release(owner, source, claim);
    await setFinalizer(this.context, this.#sources, source, REVOKE_FINALIZER, false);
  }
}

/**
 * Marks the binding of the admission policy which demands `patch` on a released namespace from whoever creates an
 * Organization or Project of its former owner's name.
 */
const GUARDS_LABEL = 'rolegate.dev/guards';

/**
 * The admission policy reads namespaces from the API servers' caches. Those must show the label of a released namespace
 * before its owner's name is free.
 */
const POLICY_CACHE_LAG = 1000;

/** Lets go of the namespace of a deleted Organization or Project, and gives it back to a successor of that name. */
class HubNamespaces {
  constructor(
    private readonly context: Context,
    private readonly objects: ManagedObjects,
  ) {}

  async release(owner: Owner, source: KubeObject, claim: NamespaceClaim): Promise<void> {
    const namespace = this.#find(claim);
    if (!namespace || !isHandedOver(claim, namespace)) return;
    const held = Object.keys(claim.labels).filter((key) => namespace.metadata.labels?.[key] === claim.labels[key]);
    const labels = { ...Object.fromEntries(held.map((key) => [key, null])), [releasedLabel(claim.kind)]: claim.name };
    // Greenhouse and Gardener make a source the owner of its namespace, which the garbage collector would then delete.
    const ownerReferences = namespace.metadata.ownerReferences?.filter(({ uid }) => uid !== source.metadata.uid);
    await this.objects.apply(owner, {
      verb: 'patch',
      object: namespace,
      patch: { metadata: { labels, ownerReferences } },
    });
    await sleep(POLICY_CACHE_LAG, this.context.signal);
  }

  async takeBack(owner: Owner, source: KubeObject, claim: NamespaceClaim): Promise<void> {
    const namespace = this.#find(claim);
    if (!namespace || !awaitsSuccessor(claim, namespace) || !(await this.#creatorWasAsked(source, claim))) return;
    const labels = { ...claim.labels, [releasedLabel(claim.kind)]: null };
    await this.objects.apply(owner, { verb: 'patch', object: namespace, patch: { metadata: { labels } } });
  }

  #find({ namespace }: NamespaceClaim): Live | undefined {
    return this.objects.get('Namespace', '', namespace);
  }

  /**
   * Whether the source's creator had to be allowed to patch the namespace. The hub does not record who that was, so the
   * evidence is that the admission policy is older than the source.
   */
  async #creatorWasAsked({ metadata }: KubeObject, { kind }: NamespaceClaim): Promise<boolean> {
    const selectors = { labelSelector: `${GUARDS_LABEL}=${kind.toLowerCase()}-successor` };
    const bindings = await this.context.hub.client.list(TYPES.ValidatingAdmissionPolicyBinding, { selectors });
    const timeOf = (time = ''): number => Date.parse(time);
    return bindings.some((binding) => timeOf(binding.metadata.creationTimestamp) < timeOf(metadata.creationTimestamp));
  }
}
