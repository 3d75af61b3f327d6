import type { KubeObject } from './object.js';
import { type ResourceType, resourceName } from './resource-types.js';

/** The objects of one kind. The namespace of a cluster-scoped object is the empty string. */
export interface Objects<T extends KubeObject = KubeObject> {
  get(namespace: string, name: string): T | undefined;
  list(namespace?: string): Iterable<T>;
}

/** What rules may look up. Manifest files and the watch cache both offer this view. */
export interface State {
  /** `undefined` when nothing is known about the kind, which is not the same as there being none. */
  of(type: Pick<ResourceType, 'group' | 'plural'>): Objects | undefined;
}

export const NO_STATE: State = { of: () => undefined };

export class ObjectSet<T extends KubeObject = KubeObject> implements Objects<T> {
  readonly #namespaces = new Map<string, Map<string, T>>();

  constructor(objects: Iterable<T> = []) {
    for (const object of objects) this.set(object);
  }

  get(namespace: string, name: string): T | undefined {
    return this.#namespaces.get(namespace)?.get(name);
  }

  list(namespace?: string): Iterable<T> {
    return namespace === undefined ? this.#all() : (this.#namespaces.get(namespace)?.values() ?? []);
  }

  set(object: T): void {
    const { namespace = '', name } = object.metadata;
    const objects = this.#namespaces.get(namespace) ?? new Map<string, T>();
    this.#namespaces.set(namespace, objects.set(name, object));
  }

  delete(namespace: string, name: string): void {
    const objects = this.#namespaces.get(namespace);
    objects?.delete(name);
    if (objects?.size === 0) this.#namespaces.delete(namespace);
  }

  *#all(): Iterable<T> {
    for (const objects of this.#namespaces.values()) yield* objects.values();
  }
}

/** A state made of whole kinds, laid over another state for the kinds that it lacks. */
export class MemoryState implements State {
  readonly #kinds = new Map<string, ObjectSet>();
  readonly #beneath: State;

  constructor(beneath: State = NO_STATE) {
    this.#beneath = beneath;
  }

  of(type: Pick<ResourceType, 'group' | 'plural'>): Objects | undefined {
    return this.#kinds.get(resourceName(type)) ?? this.#beneath.of(type);
  }

  /** Makes the kind known, even if no object is added to it. */
  edit(type: ResourceType): ObjectSet {
    const objects = this.#kinds.get(resourceName(type)) ?? new ObjectSet();
    this.#kinds.set(resourceName(type), objects);
    return objects;
  }
}

export function listOf(state: State, type: ResourceType, namespace?: string): Iterable<KubeObject> {
  return state.of(type)?.list(namespace) ?? [];
}

/** True only when the kind is known and the object is not among them. */
export function isKnownMissing(state: State, type: ResourceType, namespace: string, name: string): boolean {
  const objects = state.of(type);
  return objects !== undefined && objects.get(namespace, name) === undefined;
}
