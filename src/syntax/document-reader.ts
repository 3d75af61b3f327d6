import type { Document } from 'yaml';
import { dig, isObject } from '../domain/values/json.js';
import { describeSize, LIMITS } from '../domain/values/limits.js';
import { isFaithful, type JsonValue } from './json-stream.js';
import { jsonListParts, type ListParts, type Part, yamlListParts } from './list-parts.js';
import { readPlainBlocks } from './plain-blocks.js';
import { type Fail, SyntaxFault } from './syntax-fault.js';
import { composeTree, offsetOf } from './yaml.js';
import { refuseStrayCharacters } from './yaml-characters.js';
import { type ValueOptions, valueReader } from './yaml-values.js';

export interface DocumentOptions extends ValueOptions {
  /** About how many characters of a List are parsed at once. It changes no result. */
  batchSize?: number;
  /** Hears how much of the text has been read, from 0 to 1. */
  onProgress?: ((fraction: number) => void) | undefined;
}

export interface ReadDocument {
  value: unknown;
  /** Where the value at a path starts, or the nearest value above it that is written. */
  offsetOf(path: string[]): number;
}

const whole = (source: string): Part => ({ source, locate: (offset) => offset });
const failUnplaced: Fail = (_offset, reason) => {
  throw new SyntaxFault('', 0, reason);
};
const itemsOf = (value: unknown): unknown[] | undefined => {
  const items = dig(value, 'items');
  return Array.isArray(items) ? items : undefined;
};

/** Reads the documents of one file. No syntax tree is kept but the last, since few documents are ever asked for a line. */
export class DocumentReader {
  readonly #readValue: ReturnType<typeof valueReader>;
  readonly #batchSize: number;
  #last: { part: Part; tree: Document.Parsed } | undefined;

  /** `onBatch` hears the offset, in its document, of each part of a List. */
  constructor(
    { batchSize = 16_384, ...options }: DocumentOptions,
    private readonly onBatch: (offset: number) => void,
  ) {
    this.#readValue = valueReader(options);
    this.#batchSize = batchSize;
  }

  yaml(source: string, fail: Fail): ReadDocument {
    refuseStrayCharacters(source, fail);
    const parts = source.length > this.#batchSize ? yamlListParts(source, this.#batchSize) : undefined;
    try {
      const list = parts && this.#readList(parts, fail, false);
      if (list) return list;
    } catch (error) {
      // The fault may come from the split, as with an alias to an earlier item. Only the whole document can tell.
      if (!(error instanceof SyntaxFault) || source.length > LIMITS.documentCharacters) throw error;
    }
    return this.#readWhole(whole(source), fail, false);
  }

  /** Only the slower YAML reader knows lines, and can say where a key is repeated. */
  json({ value, keys }: JsonValue, source: string, fail: Fail): ReadDocument {
    const part = whole(source);
    const split = (): ListParts | undefined =>
      source.length > this.#batchSize ? jsonListParts(source, this.#batchSize) : undefined;
    if (!isFaithful(value, source, keys)) {
      const parts = split();
      return (parts && this.#readList(parts, fail, true)) ?? this.#readWhole(part, fail, true);
    }
    let finder: ReadDocument['offsetOf'] | undefined;
    const makeFinder = (): ReadDocument['offsetOf'] => {
      const parts = split();
      const counts = parts?.batches.map((batch) => itemsOf(JSON.parse(batch.source))?.length ?? 0);
      return parts && counts ? this.#finderIn(parts, counts, fail) : (path) => this.#offsetIn(part, path, fail);
    };
    return {
      value,
      offsetOf(path) {
        finder ??= makeFinder();
        return finder(path);
      },
    };
  }

  #readWhole(part: Part, fail: Fail, isJson: boolean): ReadDocument {
    return { value: this.#valueOf(part, fail, isJson), offsetOf: (path) => this.#offsetIn(part, path, fail) };
  }

  /** `undefined` if the parts turn out to be no plain List. */
  #readList(parts: ListParts, fail: Fail, isJson: boolean): ReadDocument | undefined {
    if (parts.head) this.#valueOf(parts.head, fail, isJson);
    const frame = this.#valueOf(parts.frame, fail, isJson);
    if (!isObject(frame) || itemsOf(frame)?.length !== 0) return undefined;
    const lists: unknown[][] = [];
    for (const batch of parts.batches) {
      this.onBatch(batch.locate(0));
      const plain = isJson || batch.source.length > LIMITS.documentCharacters ? undefined : this.#plainValueOf(batch);
      const value = plain ?? this.#valueOf(batch, fail, isJson);
      const items = itemsOf(value);
      if (!items || Object.keys(value ?? {}).length > 1) return undefined;
      lists.push(items);
    }
    const counts = lists.map(({ length }) => length);
    return { value: { ...frame, items: lists.flat() }, offsetOf: this.#finderIn(parts, counts, fail) };
  }

  #plainValueOf({ source }: Part): unknown {
    return readPlainBlocks(source, (entry) => {
      try {
        return this.#valueOf(whole(entry), failUnplaced, false);
      } catch (error) {
        // The parser meets the fault again in the whole batch, where it can say on which line it is.
        if (error instanceof SyntaxFault) return undefined;
        throw error;
      }
    });
  }

  #finderIn({ frame, batches }: ListParts, counts: number[], fail: Fail): ReadDocument['offsetOf'] {
    const places = batches.flatMap((batch, number) =>
      Array.from({ length: counts[number] ?? 0 }, (_, index) => ({ batch, index })),
    );
    return (path) => {
      const [key, position, ...rest] = path;
      const place = key === 'items' ? places[Number(position)] : undefined;
      return place
        ? this.#offsetIn(place.batch, ['items', String(place.index), ...rest], fail)
        : this.#offsetIn(frame, path, fail);
    };
  }

  #valueOf(part: Part, fail: Fail, isJson: boolean): unknown {
    const failInPart: Fail = (offset, reason) => fail(part.locate(offset), reason);
    return this.#readValue(this.#treeOf(part, fail), { source: part.source, fail: failInPart, isJson });
  }

  /** What is too large for a tree has all its values on its first line. */
  #offsetIn(part: Part, path: string[], fail: Fail): number {
    return part.locate(part.source.length > LIMITS.documentCharacters ? 0 : offsetOf(this.#treeOf(part, fail), path));
  }

  #treeOf(part: Part, fail: Fail): Document.Parsed {
    if (this.#last?.part === part) return this.#last.tree;
    const failInPart: Fail = (offset, reason) => fail(part.locate(offset), reason);
    if (part.source.length > LIMITS.documentCharacters)
      failInPart(
        0,
        `the document is past the limit of ${describeSize(LIMITS.documentCharacters)}; split it with ---, or export it as a List with kubectl`,
      );
    this.#last = { part, tree: composeTree(part.source, failInPart) };
    return this.#last.tree;
  }

  /** A reader lives as long as its documents, and a repository has thousands of them. */
  forgetTree(): void {
    this.#last = undefined;
  }
}
