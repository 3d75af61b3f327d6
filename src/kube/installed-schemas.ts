import { apiVersionOf, type ResourceType } from '../domain/kubernetes/resource-types.js';
import { dig, isObject } from '../domain/values/json.js';
import { messageOf } from '../domain/values/text.js';
import { hasStatus } from './api-error.js';
import type { KubeClient } from './client.js';
import { sleep } from './timing.js';
import { Listeners } from './watch-store.js';

interface Options {
  types: readonly ResourceType[];
  interval: number;
  signal: AbortSignal;
  /** Whether the kind's CRD is there, so that its schema is about to be. */
  isInstalled(type: ResourceType): boolean;
  /** Called when a schema changes, and when `failure` does. */
  onUpdate(): void;
}

/** The fields of `spec` and `status` that a kind keeps, as `spec.teamRefs`, or `spec.*` for all of them. */
type Fields = ReadonlySet<string>;

/** The pause between two reads while a CRD is installed and its schema is not published yet. */
const WHILE_AWAITED = 500;

/**
 * What the hub's CRDs keep and what they prune. They may be another installation's, or of an earlier release.
 * This asks the hub's OpenAPI, which needs no permission, and reads a document again only when its hash changes.
 */
export class InstalledSchemas {
  /** Why the last read of the OpenAPI failed. What was known before still counts. */
  failure: string | undefined;
  readonly #fields = new Map<ResourceType, Fields>();
  /** The URL of each API version's document as it was last read. It contains the document's hash. */
  readonly #addresses = new Map<string, unknown>();
  readonly #listeners = new Listeners();

  constructor(
    private readonly client: KubeClient,
    private readonly options: Options,
  ) {
    void this.#run();
  }

  /** `undefined` while that is not known. */
  keeps(type: ResourceType, part: 'spec' | 'status', field: string): boolean | undefined {
    const fields = this.#fields.get(type);
    return fields && (fields.has(`${part}.${field}`) || fields.has(`${part}.*`));
  }

  /** Calls the listener after each change in a schema. */
  onChange(listener: () => void, until?: AbortSignal): void {
    this.#listeners.add(listener, until);
  }

  async #run(): Promise<void> {
    const { types, interval, signal, isInstalled, onUpdate } = this.options;
    for (let round = 0; types.length > 0 && !signal.aborted; round++) {
      const [summary, failure] = [this.#summary(), this.failure];
      this.failure = await this.#refresh().then(() => undefined, describeFailure);
      if (signal.aborted) return;
      const hasChanged = this.#summary() !== summary;
      if (hasChanged || this.failure !== failure) onUpdate();
      if (hasChanged) this.#listeners.emit();
      // In the first round, the caches cannot tell yet which CRDs there are.
      const isAwaited = types.some((type) => !this.#fields.has(type) && (round === 0 || isInstalled(type)));
      await sleep(isAwaited && !this.failure ? WHILE_AWAITED : interval, signal);
    }
  }

  #summary(): string {
    return JSON.stringify([...this.#fields].map(([{ kind }, fields]) => [kind, ...fields]));
  }

  async #refresh(): Promise<void> {
    const get = (path: string): Promise<unknown> => this.client.request({ method: 'GET', path });
    const index = await get('/openapi/v3');
    for (const version of new Set(this.options.types.map(apiVersionOf))) {
      const address = dig(index, 'paths', `apis/${version}`, 'serverRelativeURL');
      if (address === this.#addresses.get(version)) continue;
      const schemas = typeof address === 'string' && dig(await get(address), 'components', 'schemas');
      for (const type of this.options.types.filter((candidate) => apiVersionOf(candidate) === version)) {
        const fields = fieldsOf(type, schemas);
        if (fields) this.#fields.set(type, fields);
        else this.#fields.delete(type);
      }
      this.#addresses.set(version, address);
    }
  }
}

/** A redirect means that a hash has just gone out of date, which the next round mends. */
function describeFailure(error: unknown): string | undefined {
  return hasStatus(error, 301) ? undefined : messageOf(error);
}

function fieldsOf({ kind }: ResourceType, schemas: unknown): Fields | undefined {
  const root = Object.values(isObject(schemas) ? schemas : {}).find(
    (schema) => dig([dig(schema, 'x-kubernetes-group-version-kind')].flat()[0], 'kind') === kind,
  );
  if (!root) return undefined;
  return new Set(
    ['spec', 'status'].flatMap((part) => {
      const inline = dig(root, 'properties', part);
      // An aggregated API server, such as Gardener's, refers to its parts by name.
      const reference = dig([dig(inline, 'allOf')].flat()[0], '$ref');
      const schema = typeof reference === 'string' ? dig(schemas, reference.split('/').at(-1) ?? '') : inline;
      const names = dig(schema ?? root, 'x-kubernetes-preserve-unknown-fields')
        ? ['*']
        : Object.keys(dig(schema, 'properties') ?? {});
      return names.map((name) => `${part}.${name}`);
    }),
  );
}
