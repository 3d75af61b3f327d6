import { getOrInsert, MultiMap } from '../values/collections.js';
import type { Reserved } from './names.js';
import { type KubeObject, type NamedMetadata, unlessDeleted } from './object.js';
import { type ResourceKey, type ResourceType, resourceName, type Stored, TYPES } from './resource-types.js';

/**
 * Gives the key or keys under which `where` finds an object, or `undefined` to leave it out. An `ObjectSet` keeps one
 * index for each function that it is given, so declare the function once.
 */
export type Index<T = KubeObject> = (object: T) => string | string[] | undefined;

/** Derives one value from all objects of a kind. An `ObjectSet` keeps it until one changes, so declare the function once. */
export type Derivation<T, Value> = (objects: Iterable<T>) => Value;

const keysOf = <T>(index: Index<T>, object: T): string[] => [index(object) ?? []].flat();

/** The objects of one kind. The namespace of a cluster-scoped object is the empty string. */
export interface Objects<T extends KubeObject = KubeObject> {
  get(namespace: string, name: string): T | undefined;
  list(namespace?: string): Iterable<T>;
  where(index: Index<T>, key: string): Iterable<T>;
  derived<Value>(derive: Derivation<T, Value>): Value;
}

/** What rules may look up. Manifest files and the watch cache both offer this view. */
export interface State {
  /** `undefined` when nothing is known about the kind, which is not the same as there being none. */
  of<Kind extends string>(type: ResourceKey<Kind>): Objects<Stored<Kind>> | undefined;
  /** Why `of` may lack objects of a kind that exist, or have some that are gone. Only a live hub has such reasons. */
  whyUnreadable?(type: ResourceType): string | undefined;
  /** The namespaces that no pattern matches on any member, besides those that are always reserved. */
  readonly reserved: Reserved;
}

export const NO_STATE: State = { of: () => undefined, reserved: [] };

export class ObjectSet<T extends KubeObject = KubeObject> implements Objects<T> {
  readonly #namespaces = new Map<string, Map<string, T>>();
  readonly #indexes = new Map<Index<never>, MultiMap<string, T>>();
  readonly #derived = new Map<Derivation<never, unknown>, unknown>();

  get(namespace: string, name: string): T | undefined {
    return this.#namespaces.get(namespace)?.get(name);
  }

  list(namespace?: string): Iterable<T> {
    return namespace === undefined ? this.#all() : (this.#namespaces.get(namespace)?.values() ?? []);
  }

  where(index: Index<T>, key: string): Iterable<T> {
    return getOrInsert(this.#indexes, index, () => {
      const filed = new MultiMap<string, T>();
      for (const object of this.#all()) file(filed, index, object);
      return filed;
    }).get(key);
  }

  derived<Value>(derive: Derivation<T, Value>): Value {
    return getOrInsert(this.#derived, derive, () => derive(this.#all())) as Value;
  }

  set(object: T): void {
    const { namespace = '', name } = object.metadata;
    const objects = this.#namespaces.get(namespace) ?? new Map<string, T>();
    this.#unfile(objects.get(name));
    this.#forgetDerived();
    this.#namespaces.set(namespace, objects.set(name, object));
    for (const [index, filed] of this.#indexes) file(filed, index as Index<T>, object);
  }

  delete(namespace: string, name: string): void {
    const objects = this.#namespaces.get(namespace);
    this.#unfile(objects?.get(name));
    this.#forgetDerived();
    objects?.delete(name);
    if (objects?.size === 0) this.#namespaces.delete(namespace);
  }

  #forgetDerived(): void {
    if (this.#derived.size > 0) this.#derived.clear();
  }

  #unfile(object: T | undefined): void {
    if (!object) return;
    for (const [index, filed] of this.#indexes)
      for (const key of keysOf(index as Index<T>, object)) filed.delete(key, object);
  }

  *#all(): Iterable<T> {
    for (const objects of this.#namespaces.values()) yield* objects.values();
  }
}

function file<T extends KubeObject>(filed: MultiMap<string, T>, index: Index<T>, object: T): void {
  for (const key of keysOf(index, object)) filed.add(key, object);
}

/** A state in memory. For a kind that it does not have, it answers from the state `beneath`. */
export class MemoryState implements State {
  readonly #kinds = new Map<string, ObjectSet>();

  constructor(
    private readonly beneath: State = NO_STATE,
    readonly reserved = beneath.reserved,
  ) {}

  of<Kind extends string>(type: ResourceKey<Kind>): Objects<Stored<Kind>> | undefined {
    return (this.#kinds.get(resourceName(type)) as ObjectSet<Stored<Kind>> | undefined) ?? this.beneath.of(type);
  }

  whyUnreadable(type: ResourceType): string | undefined {
    return this.#kinds.has(resourceName(type)) ? undefined : this.beneath.whyUnreadable?.(type);
  }

  /** Makes the kind known, even if no object is added to it. */
  edit(type: ResourceType): ObjectSet {
    return getOrInsert(this.#kinds, resourceName(type), () => new ObjectSet());
  }
}

/** The state as if it had no object of one kind. */
export function without(state: State, type: ResourceType): MemoryState {
  const changed = new MemoryState(state);
  changed.edit(type);
  return changed;
}

/** The state as it is with `object`, or with none, under one name. Nothing is copied. */
export function replacing(
  state: State,
  type: ResourceType,
  { namespace = '', name }: NamedMetadata,
  object: KubeObject | undefined,
): State {
  const others = state.of(type);
  const replaceIn = (objects: Iterable<KubeObject> = [], isAmong: boolean): KubeObject[] => {
    const replaced = others?.get(namespace, name);
    return [...[...objects].filter((other) => other !== replaced), ...(object && isAmong ? [object] : [])];
  };
  const objects: Objects = {
    get: (within, named) => (within === namespace && named === name ? object : others?.get(within, named)),
    list: (within) => replaceIn(others?.list(within), (within ?? namespace) === namespace),
    where: (index, key) => replaceIn(others?.where(index, key), !!object && keysOf(index, object).includes(key)),
    derived: (derive) => derive(objects.list()),
  };
  return {
    of: (asked) => (asked.plural === type.plural && asked.group === type.group ? (objects as never) : state.of(asked)),
    whyUnreadable: (asked) => state.whyUnreadable?.(asked),
    reserved: state.reserved,
  };
}

export function listOf<Kind extends string>(
  state: State,
  type: ResourceType<Kind>,
  namespace?: string,
): Iterable<Stored<Kind>> {
  return state.of(type)?.list(namespace) ?? [];
}

/** The object, if it exists and is not being deleted. */
export function findUnlessDeleted<Kind extends keyof typeof TYPES>(
  state: State,
  kind: Kind,
  namespace = '',
  name = '',
): Stored<Kind> | undefined {
  return unlessDeleted(state.of(TYPES[kind] as ResourceType<Kind>)?.get(namespace, name));
}

export function findBy<Kind extends string>(
  state: State,
  type: ResourceType<Kind>,
  index: Index<Stored<Kind>>,
  key: string,
): Stored<Kind>[] {
  return [...(state.of(type)?.where(index, key) ?? [])];
}

/** True only when the kind is known and the object is not among them. */
export function isKnownMissing(state: State, type: ResourceType, namespace: string, name: string): boolean {
  const objects = state.of(type);
  return objects !== undefined && objects.get(namespace, name) === undefined;
}
