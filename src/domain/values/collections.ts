const NONE: ReadonlySet<never> = new Set();

/** The value under a key. If there is none, `make` gives it, and the map keeps it. */
export function getOrInsert<K, V>(
  map: { get(key: K): V | undefined; set(key: K, value: V): unknown },
  key: K,
  make: (key: K) => NoInfer<V>,
): V {
  const found = map.get(key);
  if (found !== undefined) return found;
  const made = make(key);
  map.set(key, made);
  return made;
}

/** Adds a value to the list under a key. A list that started empty would reserve room for 17, where most hold one. */
export function append<K, V>(map: Map<K, V[]>, key: K, value: V): void {
  if (!map.get(key)?.push(value)) map.set(key, [value]);
}

/** An index from a key to a set of values. A key with no values takes no memory. */
export class MultiMap<K, V> {
  readonly #sets = new Map<K, Set<V>>();

  get(key: K): ReadonlySet<V> {
    return this.#sets.get(key) ?? NONE;
  }

  add(key: K, value: V): void {
    this.#sets.set(key, (this.#sets.get(key) ?? new Set<V>()).add(value));
  }

  delete(key: K, value: V): void {
    const values = this.#sets.get(key);
    values?.delete(value);
    if (values?.size === 0) this.#sets.delete(key);
  }

  /** Files a value under another key. `undefined` stands for no key. */
  move(value: V, from: K | undefined, to: K | undefined): void {
    if (from !== undefined && from !== to) this.delete(from, value);
    if (to !== undefined) this.add(to, value);
  }

  keys(): Iterable<K> {
    return this.#sets.keys();
  }
}

/** Gives equal content the same number, counting from 0. An object that was asked about before is not described again. */
export class Numbering {
  readonly #byText = new Map<string, number>();
  readonly #byOwner = new WeakMap<object, number>();

  of(owner: object, describe: () => string = () => JSON.stringify(owner)): number {
    return getOrInsert(this.#byOwner, owner, () => getOrInsert(this.#byText, describe(), () => this.#byText.size));
  }
}

/** Collects each distinct list once. */
export class DistinctLists<T> {
  readonly #numbers = new Numbering();
  readonly lists: T[][] = [];

  indexOf(list: T[]): number {
    const index = this.#numbers.of(list);
    this.lists[index] ??= list;
    return index;
  }
}

/**
 * Searches the same names repeatedly for one that passes a test. Each search resumes at the name that passed last, so
 * names that come to fail one after another are walked once in all. Every answer comes from a fresh test.
 */
export class ResumingSearch {
  readonly #untried = new Map<string, string[]>();

  /** Gives `undefined` only if all of `names` fail now. The test may also get names that an earlier call listed. */
  find<T>(key: string, names: Iterable<string>, test: (name: string) => T | undefined): T | undefined {
    const walk = (untried: string[]): T | undefined => {
      for (let name = untried.pop(); name !== undefined; name = untried.pop()) {
        const found = test(name);
        if (found === undefined) continue;
        untried.push(name);
        this.#untried.set(key, untried);
        return found;
      }
      this.#untried.delete(key);
      return undefined;
    };
    return walk(this.#untried.get(key) ?? []) ?? walk([...names]);
  }
}

/** Remembers a function's result for each object, for as long as that object lives. The objects must never change. */
export function memoized<Key extends object, T>(compute: (key: Key) => T): (key: Key) => T {
  const known = new WeakMap<Key, T>();
  return (key) => getOrInsert(known, key, compute);
}

/** Pairs of names that can be looked up from either side. */
export class Relation {
  readonly #targets = new MultiMap<string, string>();
  readonly #sources = new MultiMap<string, string>();

  from(source: string): ReadonlySet<string> {
    return this.#targets.get(source);
  }

  to(target: string): ReadonlySet<string> {
    return this.#sources.get(target);
  }

  add(source: string, target: string): void {
    this.#targets.add(source, target);
    this.#sources.add(target, source);
  }

  delete(source: string, target: string): void {
    this.#targets.delete(source, target);
    this.#sources.delete(target, source);
  }

  /** Makes these the only targets of the source. */
  set(source: string, targets: Iterable<string>): void {
    const wanted = new Set(targets);
    for (const target of this.from(source)) if (!wanted.has(target)) this.delete(source, target);
    for (const target of wanted) this.add(source, target);
  }
}
