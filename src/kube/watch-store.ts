import { isDeepStrictEqual } from 'node:util';
import type { KubeObject } from '../domain/kubernetes/object.js';
import { type Derivation, type Index, ObjectSet, type Objects } from '../domain/kubernetes/state.js';
import { forEachPaced } from './timing.js';

/** Cuts an object down to the fields in use, or leaves it out altogether. */
export type Trim<T> = (raw: KubeObject, previous: T | undefined) => T | undefined;
type Change<T> = [before: T | undefined, after: T | undefined];

/** The listeners to one sort of event. */
export class Listeners<Args extends unknown[] = []> {
  // As methods, they let a store of a specific kind be used as a store of any objects.
  readonly #entries = new Set<{ listener(...args: Args): unknown }>();

  /** The listener is removed when `until` fires. */
  add(listener: (...args: Args) => unknown, until?: AbortSignal): void {
    const entry = { listener };
    this.#entries.add(entry);
    until?.addEventListener('abort', () => this.#entries.delete(entry), { once: true });
  }

  emit(...args: Args): void {
    for (const entry of this.#entries) entry.listener(...args);
  }
}

/** Resource versions of one resource are decimal numbers of any length. */
export function isNewer(version = '', than = ''): boolean {
  return version.length === than.length ? version > than : version.length > than.length;
}

/**
 * What a watch has shown, and the results of our own writes that it has yet to show.
 * An object never goes back to an older version, except through a list, which is the truth.
 */
export class WatchStore<T extends KubeObject> implements Objects<T> {
  /** The watch has shown everything up to here. */
  resourceVersion = '';
  /** False until the first list is in, and while the listeners are still being told what a later one changed. */
  complete = false;
  #objects = new ObjectSet<T>();
  /** Our writes since a list began, which that list may be too old to have. */
  #writtenDuringList: ObjectSet<T> | undefined;
  readonly #listeners = new Listeners<Change<T>>();
  readonly #reader: { trim(raw: KubeObject, previous: T | undefined): T | undefined };

  constructor(trim: Trim<T>) {
    this.#reader = { trim };
  }

  get(namespace: string, name: string): T | undefined {
    return this.#objects.get(namespace, name);
  }

  list(namespace?: string): Iterable<T> {
    return this.#objects.list(namespace);
  }

  where(index: Index<T>, key: string): Iterable<T> {
    return this.#objects.where(index, key);
  }

  derived<Value>(derive: Derivation<T, Value>): Value {
    return this.#objects.derived(derive);
  }

  onChange(listener: (...change: Change<T>) => void, until?: AbortSignal): void {
    this.#listeners.add(listener, until);
  }

  /** Takes the answer to one of our writes, so that the next step need not wait for the watch. */
  written(raw: KubeObject): void {
    // If the watch is already past it, the object may have been deleted since.
    if (!isNewer(raw.metadata.resourceVersion, this.resourceVersion)) return;
    const object = this.#put(raw);
    if (object) this.#writtenDuringList?.set(object);
  }

  /** Removes an object that we have deleted, without waiting for the watch. */
  deleted(object: KubeObject): void {
    const cached = this.#find(object);
    if (cached && cached.metadata.uid === object.metadata.uid) this.#remove(cached);
  }

  protected takeEvent(type: string, raw: KubeObject): void {
    this.resourceVersion = raw.metadata.resourceVersion ?? this.resourceVersion;
    if (type === 'ADDED' || type === 'MODIFIED') this.#put(raw);
    const cached = type === 'DELETED' ? this.#find(raw) : undefined;
    if (cached && !isNewer(cached.metadata.resourceVersion, raw.metadata.resourceVersion)) this.#remove(cached);
  }

  /** Fills a side buffer and swaps it in whole, so a list that fails halfway changes nothing. */
  protected async takeList(pages: AsyncIterable<{ items: KubeObject[]; resourceVersion: string }>): Promise<void> {
    const listed = new ObjectSet<T>();
    const written = new ObjectSet<T>();
    let version = '';
    this.#writtenDuringList = written;
    try {
      for await (const { items, resourceVersion } of pages) {
        version = resourceVersion;
        for (const raw of items) {
          const cached = this.#find(raw);
          const object = this.#reader.trim(raw, cached);
          // An equal version proves nothing, since a restored server gives its revisions out a second time.
          if (object) listed.set(cached && isDeepStrictEqual(cached, object) ? cached : object);
        }
      }
    } finally {
      this.#writtenDuringList = undefined;
    }
    for (const object of written.list()) if (isNewer(object.metadata.resourceVersion, version)) listed.set(object);
    const previous = this.#objects;
    this.#objects = listed;
    this.resourceVersion = version;
    await this.#announce(previous);
  }

  async #announce(previous: ObjectSet<T>): Promise<void> {
    const changes: Change<T>[] = [];
    for (const after of this.list()) {
      const before = previous.get(after.metadata.namespace ?? '', after.metadata.name);
      if (before !== after) changes.push([before, after]);
    }
    for (const before of previous.list()) if (!this.#find(before)) changes.push([before, undefined]);
    this.complete = false;
    await forEachPaced(changes, ([before, after]) => this.#listeners.emit(before, after));
    this.complete = true;
  }

  #find({ metadata }: KubeObject): T | undefined {
    return this.get(metadata.namespace ?? '', metadata.name);
  }

  #put(raw: KubeObject): T | undefined {
    const before = this.#find(raw);
    if (before && !isNewer(raw.metadata.resourceVersion, before.metadata.resourceVersion)) return undefined;
    const after = this.#reader.trim(raw, before);
    if (after) {
      this.#objects.set(after);
      this.#listeners.emit(before, after);
    } else if (before) this.#remove(before);
    return after;
  }

  #remove(object: T): void {
    this.#objects.delete(object.metadata.namespace ?? '', object.metadata.name);
    this.#listeners.emit(object, undefined);
  }
}

export function trimToLabels({ metadata: { name, namespace, uid, resourceVersion, labels } }: KubeObject): KubeObject {
  return { metadata: { name, namespace, uid, resourceVersion, labels } };
}
