/** Gives equal content the same number, counting from 0. An object that was asked about before is not described again. */
export class Numbering {
  readonly #byText = new Map<string, number>();
  readonly #byOwner = new WeakMap<object, number>();

  of(owner: object, describe: () => string = () => JSON.stringify(owner)): number {
    const known = this.#byOwner.get(owner);
    if (known !== undefined) return known;
    const text = describe();
    const number = this.#byText.get(text) ?? this.#byText.size;
    this.#byText.set(text, number);
    this.#byOwner.set(owner, number);
    return number;
  }
}
