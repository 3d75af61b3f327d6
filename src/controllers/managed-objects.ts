import pMap from 'p-map';
import { ourAnnotations } from '../domain/admission/our-keys.js';
import { isAppliedOver } from '../domain/greenhouse/organization.js';
import type { KubeObject } from '../domain/kubernetes/object.js';
import { type ResourceType, resourceName, TYPES } from '../domain/kubernetes/resource-types.js';
import { Aggregation, isRecreatedByAggregation } from '../domain/rbac/aggregation.js';
import { fallbackOf, type Goal, mayAdd, nextStep, removalsAmong, resultOf, type Write } from '../domain/rbac/diff.js';
import { makerOf } from '../domain/rbac/makers.js';
import {
  describeObject,
  fieldManagerOf,
  type Live,
  type LiveObjects,
  type ManagedKind,
  markedOwner,
  type Owner,
  ownerKey,
} from '../domain/rbac/managed.js';
import { withAccountNamespaces } from '../domain/rbac/subject.js';
import { getOrInsert, MultiMap } from '../domain/values/collections.js';
import { type JsonObject, own } from '../domain/values/json.js';
import { messageOf } from '../domain/values/text.js';
import { ApiError, ConnectionLost, hasStatus, isStaleWrite, mayHaveHappened, NotSent } from '../kube/api-error.js';
import type { KubeClient, ReadOptions } from '../kube/client.js';
import type { WatchCache } from '../kube/watch-cache.js';
import type { Trim } from '../kube/watch-store.js';
import type { Metrics } from '../telemetry/telemetry.js';

export interface ManagedOptions {
  target: 'hub' | 'member';
  kinds: readonly ManagedKind[];
  writer: KubeClient;
  /** A client for deletes, so that they do not wait behind other writes that hang. */
  deleter?: KubeClient;
  metrics: Metrics;
  watch(type: ResourceType, options: ReadOptions & { trim: Trim<Live> }): WatchCache<Live>;
  /** Whether an object could ever matter. The others take no memory. */
  keeps(kind: ManagedKind, name: string): boolean;
  keepsRules?(name: string): boolean;
  /** Whether to keep all that a review reads of an object. That includes the rules which an aggregated role has now. */
  keepsAll?(): boolean;
  /** The owner of an aggregated ClusterRole of this name, which Kubernetes recreates without our marks. */
  ownerOfAggregatedRole(name: string): Owner | undefined;
  /** The key under which `heldBy` lists an object: its binding's name on a member, and its owner on the hub. */
  unitOf(object: Live): string | undefined;
  /** Someone else changed an object, or a ClusterRole must be judged again because another one changed. */
  onChange(object: Live): void;
}

export interface ConvergeOptions {
  /** The hub's caches that the goal is made from. Nothing is added while one of them is not current. */
  sources?: readonly WatchCache[];
  /** The kinds that the goal may have objects of, if not all. */
  kinds?: readonly ManagedKind[];
  /** Gives a new value whenever the goal may have changed. Unsent writes that add access are then dropped. */
  lastChange?: () => unknown;
  /** Whether the address now leads to another server than the one that the work was meant for. */
  hasServerChanged?: () => boolean;
}

export interface Convergence {
  writes: number;
  /** What stands in the way, failed writes included. */
  problems: string[];
  /** The failed writes, which are worth another try. */
  errors: unknown[];
  /** A write that was to take access away has failed. */
  isUnrevoked: boolean;
}

/**
 * A ClusterRole may need a create, a patch that removes a label and one that records the label's return. An object that
 * needs more than this is being changed back by something else.
 */
const MOST_WRITES_PER_OBJECT = 4;

/** Whether failures are too fresh to report, as a conflict from a lagging cache or one lost connection is. */
export function areTransient(errors: unknown[], earlierFailures: number): boolean {
  const isTransient = (error: unknown): boolean =>
    isStaleWrite(error) || (error instanceof ConnectionLost && earlierFailures < 2);
  return errors.length > 0 && errors.every(isTransient) && earlierFailures < 4;
}

/** The objects that Rolegate may manage on one API server: watched, indexed, and brought to a goal. */
export class ManagedObjects implements LiveObjects {
  readonly caches: ReadonlyMap<ManagedKind, WatchCache<Live>>;
  readonly aggregation = new Aggregation();
  readonly #returningLabels = new ReturningLabels();
  /** Each object's `addressOf`, under the key that `unitOf` gives it. */
  readonly #units = new MultiMap<string, string>();
  /** The addresses of the bindings among those, under the name in their roleRef. */
  readonly #bound = new MultiMap<string, string>();
  /** The writes that have no answer yet, by their object's `addressOf`. */
  readonly #writing = new MultiMap<string, Write>();
  /** The steps that are being sent, each with its owner. */
  readonly #steps = new Map<Write[], Owner>();

  constructor(private readonly options: ManagedOptions) {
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
    return [...this.#at(this.#units.get(unit))];
  }

  /** The bindings among those that `heldBy` would list whose roleRef has this name. */
  *boundTo(role: string): Iterable<Live> {
    for (const binding of this.#at(this.#bound.get(role))) if (binding.roleRef?.name === role) yield binding;
  }

  /** The writes that have no answer yet, among the objects that `heldBy(unit)` would list. */
  unansweredFor(unit: string): Write[] {
    const writes = [...this.#writing.keys()].flatMap((address) => [...this.#writing.get(address)]);
    return writes.filter(({ object }) => this.options.unitOf(object) === unit);
  }

  /** The objects as they will be after the writes that have been decided on, and that add something. */
  planned(): Live[] {
    return [...this.#steps].flatMap(([writes, owner]) =>
      writes.filter(mayAdd).map((write) => ({ ...resultOf(write), owner: ownerKey(owner) })),
    );
  }

  /** Whether a write that was planned earlier is still to be sent: its object is as it was, and nobody sends the same. */
  isStillNeeded({ verb, object }: Write): boolean {
    const isRepeat =
      verb === 'delete' && [...this.#writing.get(addressOf(object))].some((other) => other.verb === verb);
    return !isRepeat && this.get(object.kind, object.metadata.namespace ?? '', object.metadata.name) === object;
  }

  /**
   * Writes until the goal is reached or nothing more can be done. The goal is asked anew before every step. While a
   * cache is not current, access is only taken away, and the goal does not count as reached.
   */
  async converge(owner: Owner, goal: () => Goal, options: ConvergeOptions = {}): Promise<Convergence> {
    const { sources = [], kinds = this.options.kinds, lastChange, hasServerChanged } = options;
    const own = kinds.flatMap((kind) => this.caches.get(kind) ?? []);
    const result: Convergence = { writes: 0, problems: [], errors: [], isUnrevoked: false };
    const attempts = new Map<string, number>();
    const countAttempt = ({ object }: Write, step: number): number => {
      const attempt = (attempts.get(addressOf(object)) ?? 0) + step;
      attempts.set(addressOf(object), attempt);
      return attempt;
    };
    const fail = (write: Write, error: unknown): void => {
      countAttempt(write, Number.POSITIVE_INFINITY);
      result.errors.push(error);
      result.problems.push(`cannot ${write.verb} ${describeObject(write.object)}: ${messageOf(error)}`);
    };
    const mayTry = (write: Write): boolean => {
      const attempt = countAttempt(write, 1);
      if (attempt === MOST_WRITES_PER_OBJECT + 1) {
        fail(write, new Error('something on the cluster undoes the change'));
        result.isUnrevoked ||= Boolean(write.revokes);
      }
      return attempt <= MOST_WRITES_PER_OBJECT;
    };
    const send = async (write: Write, isOutdated: () => boolean): Promise<void> => {
      try {
        await this.apply(owner, write, { mayWrite: () => !isOutdated() });
        result.writes++;
      } catch (error) {
        if (error instanceof NotSent && isOutdated()) return void countAttempt(write, -1);
        fail(write, error);
        const fellBack = !isStaleWrite(error) && (await this.#fallBack(owner, write));
        // An object that was emptied is still there, and could be filled again.
        if (write.revokes && (!fellBack || write.verb === 'delete')) result.isUnrevoked = true;
      }
    };

    for (;;) {
      if (hasServerChanged?.()) throw new ApiError(409, 'the address leads to another cluster now');
      const { writes, problems } = nextStep(goal(), this);
      const stale = [...own, ...(writes.length > 0 ? sources : [])].filter(isStale);
      const open = (stale.length > 0 ? removalsAmong(writes) : writes).filter(mayTry);
      if (open.length > 0) {
        const plannedAfter = lastChange?.();
        const isOutdated = (write: Write): boolean =>
          Boolean(hasServerChanged?.()) || (mayAdd(write) && (lastChange?.() !== plannedAfter || own.some(isStale)));
        this.#steps.set(open, owner);
        const unsent = await sendInOrder(open, (write) => send(write, () => isOutdated(write)), isOutdated);
        this.#steps.delete(open);
        for (const write of unsent) countAttempt(write, -1);
        continue;
      }
      const unreadable = stale.find(({ failure }) => failure);
      if (stale.length > 0 && !unreadable) {
        await Promise.race(stale.map((cache) => cache.whenSettled()));
        continue;
      }
      if (unreadable) {
        const problem = `nothing is added while ${resourceName(unreadable.type)} cannot be read: ${unreadable.failure?.message}`;
        result.errors.push(new Error(problem));
        result.problems.push(problem);
      }
      return { ...result, problems: [...result.problems.sort(), ...problems] };
    }
  }

  /** Sends one write, and caches its result. `mayWrite` is asked when the write would leave, which may be late. */
  async apply(
    owner: Owner,
    write: Write,
    { writer = this.options.writer, mayWrite }: { writer?: KubeClient; mayWrite?: () => boolean } = {},
  ): Promise<void> {
    const { metrics, target, deleter = writer } = this.options;
    const { object, verb } = write;
    const [type, cache] = [TYPES[object.kind], this.caches.get(object.kind)];
    const options = { fieldManager: fieldManagerOf(owner), mayWrite };
    this.#writing.add(addressOf(object), write);
    try {
      if (write.verb === 'create') cache?.written(await writer.create(type, object, options));
      else if (write.verb === 'patch') {
        const answer = await writer.patch(type, object, write.patch, options);
        if (object.kind === 'ClusterRole') this.#returningLabels.notePatch(write.patch, answer);
        cache?.written(answer);
      } else {
        // Another organization on the member may have put its own marks on a recreated role by now.
        const answer = await deleter.delete(type, object, { ...options, onlyIfUnchanged: write.object.isRecreated });
        if (answer.metadata?.finalizers?.length) cache?.written(answer);
        else cache?.deleted(object);
      }
      metrics.writes.inc({ target, kind: object.kind, verb });
    } catch (error) {
      // Whatever lost the answer may have silenced the watch too.
      if (mayHaveHappened(error)) void cache?.relist();
      if (verb !== 'delete' || !hasStatus(error, 404)) throw error;
      cache?.deleted(object);
    } finally {
      this.#writing.delete(addressOf(object), write);
    }
  }

  *#at(addresses: Iterable<string>): Iterable<Live> {
    for (const address of addresses) {
      const [kind, namespace = '', name = ''] = address.split('/');
      const object = this.get(kind as ManagedKind, namespace, name);
      if (object) yield object;
    }
  }

  async #fallBack(owner: Owner, write: Write): Promise<boolean> {
    const fallback = fallbackOf(write);
    if (!fallback) return false;
    return this.apply(owner, fallback).then(
      () => true,
      () => false,
    );
  }

  #watch(kind: ManagedKind): WatchCache<Live> {
    const { watch, keeps, unitOf, onChange } = this.options;
    const cache = watch(TYPES[kind], {
      metadataOnly: kind === 'Namespace' || kind === 'ServiceAccount',
      trim: (raw, previous) =>
        keeps(kind, raw.metadata.name) ? trimLive(kind, raw, previous, this.options) : undefined,
    });
    cache.onChange((before, after) => {
      const object = after ?? before;
      if (!object) return;
      const address = addressOf(object);
      const [oldUnit, newUnit] = [before && unitOf(before), after && unitOf(after)];
      this.#units.move(address, oldUnit, newUnit);
      this.#bound.move(address, roleOf(before, oldUnit), roleOf(after, newUnit));
      if (kind === 'ClusterRole') {
        if (before && before.metadata.uid !== after?.metadata.uid) this.#returningLabels.forget(before);
        for (const role of this.aggregation.update(before, after)) if (role.owner !== undefined) onChange(role);
      }
      // Whoever writes an object looks at the cache again afterwards, and so needs no call for a change meanwhile.
      if (kind === 'Namespace' || this.#writing.get(address).size === 0) onChange(object);
    });
    return cache;
  }
}

const roleOf = (object: Live | undefined, unit: string | undefined): string | undefined =>
  unit === undefined ? undefined : object?.roleRef?.name;

const isStale = ({ isCurrent }: { isCurrent: boolean }): boolean => !isCurrent;

export function addressOf({ kind, metadata }: Pick<Live, 'kind' | 'metadata'>): string {
  return `${kind}/${metadata.namespace ?? ''}/${metadata.name}`;
}

/** Keeps of an object what the goals look at, and works out who owns it. */
export function trimLive(
  kind: ManagedKind,
  raw: KubeObject,
  previous: Live | undefined,
  options: Partial<ManagedOptions> = {},
): Live {
  const { name, namespace, uid, resourceVersion, deletionTimestamp, labels, annotations, ownerReferences } =
    raw.metadata;
  const { rules, aggregationRule, roleRef, subjects } = raw as Live;
  // An object that was ours stays ours, whatever is done to its marks.
  const known = previous?.metadata.uid === uid && !previous?.isRecreated ? previous?.owner : undefined;
  // We create namespaces but never own them, and an admin Team gives way to a manifest.
  const isNobodys = kind === 'Namespace' || (kind === 'Team' && isAppliedOver(raw.metadata));
  const owner = isNobodys ? undefined : (known ?? markedOwner(raw.metadata));
  const isRecreated = kind === 'ClusterRole' && owner === undefined && isRecreatedByAggregation(raw);
  const formerOwner = isRecreated ? options.ownerOfAggregatedRole?.(name) : undefined;
  const keepsAll = options.keepsAll?.() ?? false;
  const keepsRules = keepsAll || (!aggregationRule && (options.keepsRules?.(name) ?? true));
  return {
    kind,
    owner: formerOwner ? ownerKey(formerOwner) : owner,
    ...(formerOwner && { isRecreated }),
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
    ...(keepsAll && owner === undefined && kind !== 'Namespace' && { maker: makerOf(raw.metadata) }),
    rules: keepsRules ? (rules ?? undefined) : undefined,
    hasRules: Boolean(rules?.length),
    aggregationRule,
    roleRef,
    subjects: keepsAll ? withAccountNamespaces(subjects, namespace) : subjects,
    spec: kind === 'TeamRole' || kind === 'Team' ? raw.spec : undefined,
  };
}

/** A client has this many requests in flight. More would only wait in its queue, ahead of other bindings' writes. */
const AT_ONCE = 32;

/** Sends the writes of one step, removals first. Returns those that were left out because they had become outdated. */
export async function sendInOrder(
  writes: Write[],
  send: (write: Write) => Promise<unknown>,
  isOutdated: (write: Write) => boolean,
): Promise<Write[]> {
  const unsent: Write[] = [];
  const ordered = [...writes.filter(({ revokes }) => revokes), ...writes.filter(({ revokes }) => !revokes)];
  await pMap(ordered, (write) => (isOutdated(write) ? unsent.push(write) : send(write)), { concurrency: AT_ONCE });
  return unsent;
}

/** A label that was removed this often within this time is being put back by a program, not by a person. */
const REMOVALS = 3;
const WITHIN = 10_000;

/** Notices labels that a cluster puts back on our ClusterRoles, in admission or from a controller. */
class ReturningLabels {
  readonly #removals = new Map<string, Map<string, { times: number[]; returns: boolean }>>();

  putsBack({ metadata }: KubeObject, key: string): boolean {
    return this.#removals.get(metadata.uid ?? '')?.get(key)?.returns ?? false;
  }

  notePatch(patch: JsonObject, { metadata }: KubeObject): void {
    const { labels = {} } = (patch.metadata ?? {}) as { labels?: Record<string, string | null> };
    const now = performance.now();
    for (const [key, value] of Object.entries(labels)) {
      if (value !== null) continue;
      const keys = getOrInsert(this.#removals, metadata.uid ?? '', () => new Map());
      const times = [...(keys.get(key)?.times ?? []).filter((time) => time > now - WITHIN), now];
      keys.set(key, { times, returns: own(metadata.labels, key) !== undefined || times.length >= REMOVALS });
    }
  }

  forget({ metadata }: KubeObject): void {
    this.#removals.delete(metadata.uid ?? '');
  }
}
