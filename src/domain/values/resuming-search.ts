/**
 * Looks for a name that passes a test, again and again. It starts with the one that passed last and goes on from there,
 * so names that fail one after another are walked once in all, and not once for each. No answer is remembered.
 */
export class ResumingSearch {
  readonly #untried = new Map<string, string[]>();

  /** `undefined` only if every one of `names` has just failed. The test may also be given names that have left. */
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
