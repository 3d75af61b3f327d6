import type { KubeObject, Metadata } from '../domain/kubernetes/object.js';
import { apiVersionOf, type ResourceType } from '../domain/kubernetes/resource-types.js';
import { isObject, parseOrUndefined } from '../domain/values/json.js';
import { ApiError, hasStatus } from './api-error.js';
import { readLines, readText } from './exchange.js';
import { type Call, type Endpoint, Transport } from './transport.js';

export interface ClientOptions {
  /** Closes the client. */
  signal?: AbortSignal;
  mayWrite?: () => boolean;
  /** For clients that share their connections, and keep their own limits on concurrent requests. */
  transport?: Transport;
  timeout?: number;
}

export interface ReadOptions {
  namespace?: string | undefined;
  selectors?: { labelSelector?: string; fieldSelector?: string } | undefined;
  metadataOnly?: boolean | undefined;
  signal?: AbortSignal | undefined;
}

interface Page {
  items?: KubeObject[] | null;
  metadata?: { resourceVersion?: string; continue?: string; remainingItemCount?: number };
}

type Query = Record<string, string | number | undefined>;

const CONCURRENT_REQUESTS = 32;
/** Small enough that parsing one page does not hold the event loop. */
const PAGE_SIZE = 100;

const metadataAs = (kind: string): string => `application/json;as=${kind};g=meta.k8s.io;v=v1,application/json`;

function pathOf(type: ResourceType, namespace: string | undefined, rest: string[], query: Query = {}): string {
  const scope = type.namespaced && namespace ? ['namespaces', namespace] : [];
  const segments = [...scope, type.plural, ...rest];
  // Encoding leaves these as they are, and a server would resolve them to some other path.
  if (segments.some((segment) => /^\.{0,2}$/.test(segment) || segment.includes('/')))
    throw new ApiError(404, 'no object can have such a name');
  const parameters = Object.entries(query).flatMap(([key, value]) =>
    value ? [`${key}=${encodeURIComponent(value)}`] : [],
  );
  const root = `/${type.group ? 'apis' : 'api'}/${apiVersionOf(type)}`;
  return `${root}/${segments.map(encodeURIComponent).join('/')}${parameters.length > 0 ? '?' : ''}${parameters.join('&')}`;
}

/** The Kubernetes verbs, on plain JSON: no field is dropped and no name is changed. */
export class KubeClient {
  readonly endpoint: Endpoint;
  readonly #transport: Transport;
  readonly #options: ClientOptions;
  readonly #waiting = new Set<() => void>();
  #free = CONCURRENT_REQUESTS;

  constructor(endpoint: Endpoint, options: ClientOptions = {}) {
    this.endpoint = endpoint;
    this.#transport = options.transport ?? new Transport(endpoint);
    this.#options = options;
    options.signal?.addEventListener('abort', () => this.close(), { once: true });
  }

  close(): void {
    this.#transport.close();
  }

  async request<T = KubeObject>(call: Omit<Call, 'timeout' | 'mayWrite'> & { timeout?: number }): Promise<T> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting.add(resolve));
    try {
      const { mayWrite, timeout = 10_000 } = this.#options;
      const text = await readText(await this.#transport.open({ timeout, ...call, mayWrite }));
      const answer = parseOrUndefined(text);
      if (!isObject(answer))
        throw new ApiError(502, 'the answer is not a JSON object; is this a Kubernetes API server?');
      return answer as T;
    } finally {
      const [next] = this.#waiting;
      if (next && this.#waiting.delete(next)) next();
      else this.#free++;
    }
  }

  /** `undefined` if there is no such object. */
  async get<T = KubeObject>(
    type: ResourceType,
    name: string,
    { namespace, metadataOnly, signal }: ReadOptions = {},
  ): Promise<T | undefined> {
    try {
      const accept = metadataOnly ? metadataAs('PartialObjectMetadata') : undefined;
      return await this.request<T>({ method: 'GET', path: pathOf(type, namespace, [name]), accept, signal });
    } catch (error) {
      if (hasStatus(error, 404)) return undefined;
      throw error;
    }
  }

  /** A consistent list, page by page. */
  async *pages(
    type: ResourceType,
    options: ReadOptions = {},
  ): AsyncIterable<{ items: KubeObject[]; resourceVersion: string; remaining?: number | undefined }> {
    const { namespace, selectors, metadataOnly, signal } = options;
    const accept = metadataOnly ? metadataAs('PartialObjectMetadataList') : undefined;
    let next: string | undefined;
    do {
      const path = pathOf(type, namespace, [], { ...selectors, limit: PAGE_SIZE, continue: next });
      const { items, metadata } = await this.request<Page>({ method: 'GET', path, accept, signal });
      // An empty list would mean "everything is gone", so something that is no list must not pass for one.
      if (!metadata?.resourceVersion) throw new ApiError(502, `the answer is not a list of ${type.plural}`);
      yield { items: items ?? [], resourceVersion: metadata.resourceVersion, remaining: metadata.remainingItemCount };
      next = metadata.continue;
    } while (next);
  }

  async list(type: ResourceType, options: ReadOptions = {}): Promise<KubeObject[]> {
    const objects: KubeObject[] = [];
    for await (const { items } of this.pages(type, options)) for (const item of items) objects.push(item);
    return objects;
  }

  /** Without its CRD, a kind has no objects. */
  async listIfInstalled(type: ResourceType, options: ReadOptions = {}): Promise<KubeObject[]> {
    try {
      return await this.list(type, options);
    } catch (error) {
      if (hasStatus(error, 404) || (hasStatus(error, 403) && (await this.lacksGroupOf(type)))) return [];
      throw error;
    }
  }

  /** A server refuses a list before it looks for the kind, but tells anyone which API groups it has. */
  lacksGroupOf(type: ResourceType): Promise<boolean> {
    if (type.group === '') return Promise.resolve(false);
    return this.request({ method: 'GET', path: `/apis/${apiVersionOf(type)}` }).then(
      () => false,
      (error: unknown) => hasStatus(error, 404),
    );
  }

  /** Batches of event lines. The server ends the stream after `seconds`; if it does not, the connection is silent. */
  async watch(
    type: ResourceType,
    resourceVersion: string,
    seconds: number,
    options: ReadOptions,
  ): Promise<AsyncIterable<string[]>> {
    const { namespace, selectors, metadataOnly, signal } = options;
    const query = {
      ...selectors,
      watch: 'true',
      allowWatchBookmarks: 'true',
      resourceVersion,
      timeoutSeconds: seconds,
    };
    const accept = metadataOnly ? metadataAs('PartialObjectMetadata') : undefined;
    const timeout = (seconds + 3) * 1000;
    const path = pathOf(type, namespace, [], query);
    return readLines(await this.#transport.open({ method: 'GET', path, accept, signal, timeout, isWatch: true }));
  }

  create<T = KubeObject>(type: ResourceType, object: { metadata?: Metadata }, fieldManager?: string): Promise<T> {
    const body = { ...object, apiVersion: apiVersionOf(type), kind: type.kind };
    return this.request<T>({
      method: 'POST',
      path: pathOf(type, object.metadata?.namespace, [], { fieldManager }),
      body,
    });
  }

  /** Such as a ServiceAccount's `token`. */
  createSubresource(
    type: ResourceType,
    { namespace, name = '' }: Metadata,
    subresource: string,
    body: unknown,
  ): Promise<unknown> {
    return this.request({ method: 'POST', path: pathOf(type, namespace, [name, subresource]), body });
  }

  /** Has the API server authorize and admit a creation, and store nothing. */
  tryCreate(type: ResourceType, object: { metadata?: Metadata }): Promise<unknown> {
    const body = { ...object, apiVersion: apiVersionOf(type), kind: type.kind };
    return this.request({
      method: 'POST',
      path: pathOf(type, object.metadata?.namespace, [], { dryRun: 'All' }),
      body,
    });
  }

  /** A merge patch that applies only to the version of the object that was seen. */
  patch<T = KubeObject>(
    type: ResourceType,
    { metadata }: KubeObject,
    patch: Record<string, unknown>,
    { subresource, fieldManager }: { subresource?: string; fieldManager?: string } = {},
  ): Promise<T> {
    const path = pathOf(type, metadata.namespace, subresource ? [metadata.name, subresource] : [metadata.name], {
      fieldManager,
    });
    const body = { ...patch, metadata: { ...(patch.metadata as object), resourceVersion: metadata.resourceVersion } };
    return this.request<T>({ method: 'PATCH', path, body });
  }

  /** Deletes this very object, and not a later one of the same name. */
  delete(type: ResourceType, { metadata }: KubeObject): Promise<KubeObject> {
    const body = { preconditions: { uid: metadata.uid } };
    return this.request({ method: 'DELETE', path: pathOf(type, metadata.namespace, [metadata.name]), body });
  }
}
