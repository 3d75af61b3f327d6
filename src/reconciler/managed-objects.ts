import { isAppliedOver } from '../domain/greenhouse/admin-team.js';
import type { KubeObject } from '../domain/kubernetes/object.js';
import { type ResourceType, TYPES } from '../domain/kubernetes/resource-types.js';
import { Aggregation } from '../domain/rbac/aggregation.js';
import { type Goal, nextStep, type Write } from '../domain/rbac/diff.js';
import { describeObject, type Live, type LiveObjects, type ManagedKind } from '../domain/rbac/managed.js';
import { fieldManagerOf, markedOwner, type Owner } from '../domain/rbac/mark.js';
import { MultiMap } from '../domain/values/multi-map.js';
import { messageOf } from '../domain/values/text.js';
import { ConnectionError, hasStatus, isStaleWrite } from '../kube/api-error.js';
import type { KubeClient, ReadOptions } from '../kube/client.js';
import { ourAnnotations } from '../kube/trim.js';
import type { WatchCache } from '../kube/watch-cache.js';
import type { Trim } from '../kube/watch-store.js';
import type { Metrics } from '../telemetry/metrics.js';
import { ReturningLabels } from './returning-labels.js';
import { sendInOrder } from './send-in-order.js';

export interface ManagedOptions {
  target: 'hub' | 'member';
  kinds: readonly ManagedKind[];
  writer: KubeClient;
  metrics: Metrics;
  watch(type: ResourceType, options: ReadOptions & { trim: Trim<Live> }): WatchCache<Live>;
  /** Whether an object could ever matter. The others take no memory. */
  keeps(kind: ManagedKind, name: string): boolean;
  keepsRules?(name: string): boolean;
  /** The unit of work that an object belongs to, for `heldBy`. */
  unitOf(object: Live): string | undefined;
  /** Someone else changed an object, or a ClusterRole must be judged again because another one changed. */
  onChange(object: Live): void;
}

export interface Convergence {
  writes: number;
  /** What stands in the way, failed writes included. */
  problems: string[];
  /** The failed writes, which are worth another try. */
  errors: unknown[];
  /** One of them was to take access away. */
  isUnrevoked: boolean;
}

/** Create, remove a label, note that it returns, and one to spare. Beyond that, something changes the object back. */
const MOST_WRITES_PER_OBJECT = 4;

/** A conflict or two is a lagging cache, and not yet worth a status. */
export function isOnlyLag(errors: unknown[], earlierFailures: number): boolean {
  return errors.length > 0 && errors.every(isStaleWrite) && earlierFailures < 4;
}

/** The objects that Rolegate may manage on one API server: watched, indexed, and brought to a goal. */
export class ManagedObjects implements LiveObjects {
  readonly caches: ReadonlyMap<ManagedKind, WatchCache<Live>>;
  readonly aggregation = new Aggregation();
  readonly #returningLabels = new ReturningLabels();
  readonly #units = new MultiMap<string, string>();
  readonly #writing = new Set<string>();
  /** Lists that must be in before the caches can be believed again. */
  readonly #doubts = new Set<Promise<void>>();
  readonly #options: ManagedOptions;

  constructor(options: ManagedOptions) {
    this.#options = options;
    this.caches = new Map(options.kinds.map((kind) => [kind, this.#watch(kind)]));
  }

  get(kind: ManagedKind, namespace: string, name: string): Live | undefined {
    return this.caches.get(kind)?.get(namespace, name);
  }

  putsBack(role: Live, labelKey: string): boolean {
    return this.#returningLabels.putsBack(role, labelKey);
  }

  *all(): Iterable<Live> {
    for (const cache of this.caches.values()) yield* cache.list();
  }

  units(): Iterable<string> {
    return this.#units.keys();
  }

  heldBy(unit: string): Live[] {
    return [...this.#units.get(unit)].flatMap((address) => {
      const [kind, namespace = '', name = ''] = address.split('/');
      return this.get(kind as ManagedKind, namespace, name) ?? [];
    });
  }

  /**
   * Writes until the goal is reached or nothing more can be done. The goal is asked anew before every step, and a long
   * step is cut short when `revision` changes, so that a grant which was withdrawn meanwhile is not written out first.
   */
  async converge(owner: Owner, goal: () => Goal, revision?: () => unknown): Promise<Convergence> {
    const result: Convergence = { writes: 0, problems: [], errors: [], isUnrevoked: false };
    const attempts = new Map<string, number>();
    const fail = (write: Write, error: unknown): void => {
      attempts.set(addressOf(write.object), Number.POSITIVE_INFINITY);
      result.errors.push(error);
      result.problems.push(`cannot ${write.verb} ${describeObject(write.object)}: ${messageOf(error)}`);
    };
    const send = async (write: Write): Promise<void> => {
      try {
        await this.apply(owner, write);
        result.writes++;
      } catch (error) {
        fail(write, error);
        const fellBack = !isStaleWrite(error) && (await this.#fallBack(owner, write));
        // An object that was emptied is still there, and could be filled again.
        if (write.revokes && (!fellBack || write.verb === 'delete')) result.isUnrevoked = true;
      }
    };
    for (;;) {
      while (this.#doubts.size > 0) await Promise.all(this.#doubts);
      const { writes, problems } = nextStep(goal(), this);
      const open = writes.filter((write) => {
        const attempt = (attempts.get(addressOf(write.object)) ?? 0) + 1;
        attempts.set(addressOf(write.object), attempt);
        if (attempt === MOST_WRITES_PER_OBJECT + 1) {
          fail(write, new Error('something on the cluster undoes the change'));
          result.isUnrevoked ||= Boolean(write.revokes);
        }
        return attempt <= MOST_WRITES_PER_OBJECT;
      });
      if (open.length === 0) return { ...result, problems: [...result.problems.sort(), ...problems] };
      const startedAt = revision?.();
      const unsent = await sendInOrder(open, send, () => revision?.() !== startedAt);
      for (const { object } of unsent) attempts.set(addressOf(object), (attempts.get(addressOf(object)) ?? 1) - 1);
    }
  }

  async apply(owner: Owner, write: Write, writer = this.#options.writer): Promise<void> {
    const { metrics, target } = this.#options;
    const { object, verb } = write;
    const [type, cache, fieldManager] = [TYPES[object.kind], this.caches.get(object.kind), fieldManagerOf(owner)];
    this.#writing.add(addressOf(object));
    try {
      if (write.verb === 'create') cache?.written(await writer.create(type, object, fieldManager));
      else if (write.verb === 'patch') {
        const answer = await writer.patch(type, object, write.patch, { fieldManager });
        if (object.kind === 'ClusterRole') this.#returningLabels.notePatch(write.patch, answer);
        cache?.written(answer);
      } else {
        const answer = await writer.delete(type, object);
        if (answer.metadata?.finalizers?.length) cache?.written(answer);
        else cache?.deleted(object);
      }
      metrics.writes.inc({ target, kind: object.kind, verb });
    } catch (error) {
      // The write may have happened, and what lost its answer may have silenced the watch too.
      if (cache && error instanceof ConnectionError) this.#doubt(cache);
      if (verb !== 'delete' || !hasStatus(error, 404)) throw error;
      cache?.deleted(object);
    } finally {
      this.#writing.delete(addressOf(object));
    }
  }

  async #fallBack(owner: Owner, { object, fallback }: Write): Promise<boolean> {
    if (!fallback) return false;
    return this.apply(owner, { verb: 'patch', object, patch: fallback }).then(
      () => true,
      () => false,
    );
  }

  #doubt(cache: WatchCache<Live>): void {
    const listed: Promise<void> = cache.relist().then(() => void this.#doubts.delete(listed));
    this.#doubts.add(listed);
  }

  #watch(kind: ManagedKind): WatchCache<Live> {
    const { watch, keeps, keepsRules, unitOf, onChange } = this.#options;
    const cache = watch(TYPES[kind], {
      metadataOnly: kind === 'Namespace' || kind === 'ServiceAccount',
      trim: (raw, previous) =>
        keeps(kind, raw.metadata.name) ? trimLive(kind, raw, previous, keepsRules?.(raw.metadata.name)) : undefined,
    });
    cache.onChange((before, after) => {
      const [oldUnit, newUnit] = [before && unitOf(before), after && unitOf(after)];
      if (before && oldUnit !== undefined && oldUnit !== newUnit) this.#units.delete(oldUnit, addressOf(before));
      if (after && newUnit !== undefined) this.#units.add(newUnit, addressOf(after));
      if (kind === 'ClusterRole') {
        if (before && before.metadata.uid !== after?.metadata.uid) this.#returningLabels.forget(before);
        for (const role of this.aggregation.update(before, after)) if (role.owner !== undefined) onChange(role);
      }
      // While we write an object, its unit looks at the cache again afterwards, whoever made this change.
      const object = after ?? before;
      if (object && (kind === 'Namespace' || !this.#writing.has(addressOf(object)))) onChange(object);
    });
    return cache;
  }
}

export function addressOf({ kind, metadata }: Pick<Live, 'kind' | 'metadata'>): string {
  return `${kind}/${metadata.namespace ?? ''}/${metadata.name}`;
}

export function trimLive(kind: ManagedKind, raw: KubeObject, previous: Live | undefined, keepsRules = true): Live {
  const { name, namespace, uid, resourceVersion, deletionTimestamp, labels, annotations, ownerReferences } =
    raw.metadata;
  const { rules, aggregationRule, roleRef, subjects } = raw as Live;
  // An object that was ours stays ours, whatever is done to its marks.
  const known = previous?.metadata.uid === uid ? previous?.owner : undefined;
  // We create namespaces but never own them, and an admin Team gives way to a manifest.
  const isNobodys = kind === 'Namespace' || (kind === 'Team' && isAppliedOver(raw.metadata));
  const owner = isNobodys ? undefined : (known ?? markedOwner(raw.metadata));
  return {
    kind,
    owner,
    metadata: {
      name,
      namespace,
      uid,
      resourceVersion,
      deletionTimestamp,
      labels,
      annotations: ourAnnotations(annotations),
      ownerReferences,
    },
    rules: aggregationRule || !keepsRules ? undefined : (rules ?? undefined),
    hasRules: Boolean(rules?.length),
    aggregationRule,
    roleRef,
    subjects,
    spec: kind === 'TeamRole' || kind === 'Team' ? raw.spec : undefined,
  };
}
