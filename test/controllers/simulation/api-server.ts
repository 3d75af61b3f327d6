import { isDeepStrictEqual } from 'node:util';
import { apiVersionOf, TYPES } from '../../../src/domain/kubernetes/resource-types.js';
import { formatTime } from '../../../src/domain/values/time.js';
import { ApiError } from '../../../src/kube/api-error.js';

const BY_PLURAL = new Map(Object.values(TYPES).map((type) => [type.plural, type]));
const PATH = /^\/apis?\/(?:[\w.]+\/)?v\w+(?:\/namespaces\/([^/]+)(?=\/))?\/(\w+)(?:\/([^/]+))?(\/status)?$/;

const isCustom = ({ group }) => group.includes('.') && !group.endsWith('.k8s.io');
const keyOf = (kind, namespace = '', name = '') => `${kind}/${namespace}/${name}`;

function merged(target, patch) {
  if (patch === null || typeof patch !== 'object' || Array.isArray(patch)) return patch;
  const result = { ...target };
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) delete result[key];
    else if (value !== undefined) result[key] = merged(result[key], value);
  }
  return result;
}

/** The API server stores no empty list or map in an object's metadata, or among a binding's subjects. */
function withoutEmpty(object, keys) {
  const isKept = ([key, value]) => value !== undefined && !(keys.includes(key) && Object.keys(value).length === 0);
  return Object.fromEntries(Object.entries(object).filter(isKept));
}

/**
 * An API server in memory, with as much of Kubernetes as the controllers use. test/e2e/simulation.test.ts sends the
 * same requests to this one and to a real one, and demands the same answers.
 */
export class SimulatedServer {
  objects = new Map();
  revision = 1;
  /** May throw to refuse a write, as an admission webhook does. */
  admit = (_before, _after) => {};
  /** Hears of each write, and of the user who made it. */
  onWrite = (_before, _after, _user) => {};
  /** The kinds that no client may list or watch. */
  forbidden = new Set();
  #history = [];
  readonly #watchers = new Set();

  constructor(
    readonly name: string,
    private readonly newUid: () => string,
  ) {}

  /** Another server with the same objects and revision, as from a snapshot of etcd. */
  clone(name) {
    const copy = new SimulatedServer(name, this.newUid);
    [copy.objects, copy.revision, copy.#history] = [new Map(this.objects), this.revision, [...this.#history]];
    return copy;
  }

  get(kind, namespace, name) {
    return this.objects.get(keyOf(kind, namespace, name));
  }

  list(kind) {
    return [...this.objects.values()].filter((object) => object.kind === kind);
  }

  /** Answers a request that is not a watch. */
  handle({ method, path, body = undefined }, user = 'admin') {
    const { type, namespace, name, isStatus, query, matches } = this.#parse(path);
    if (method === 'GET' && !name) return this.#page(matches, query);
    if (method === 'POST') return this.create({ ...body, kind: type.kind }, user, query.get('fieldManager'));
    const stored = this.get(type.kind, namespace, name);
    if (!stored) throw new ApiError(404, `${type.plural} "${name}" not found`, 0, name);
    if (method === 'GET') return stored;
    const { uid, resourceVersion } = (method === 'DELETE' ? body?.preconditions : body.metadata) ?? {};
    if (
      (uid && uid !== stored.metadata.uid) ||
      (resourceVersion && resourceVersion !== stored.metadata.resourceVersion)
    )
      throw new ApiError(409, 'the object has been modified', 0, name);
    if (method === 'DELETE') return this.delete(stored, user);
    const { status, ...rest } = body;
    return this.patch(stored, isStatus ? { status } : rest, user);
  }

  /** Throws if a request for this path would be refused. */
  authorize(path) {
    this.#parse(path);
  }

  /** Calls `send` with each event after the path's `resourceVersion`. Returns a function that ends the watch. */
  watch(path, send) {
    const { query, matches } = this.#parse(path);
    const watcher = (event) => matches(event.object) && send(event);
    for (const event of this.#history)
      if (Number(event.object.metadata.resourceVersion) > Number(query.get('resourceVersion'))) watcher(event);
    this.#watchers.add(watcher);
    return () => this.#watchers.delete(watcher);
  }

  create({ status: _status, ...object }, user = 'admin', manager = undefined) {
    const type = TYPES[object.kind];
    const { namespace, generateName, name = generateName + this.newUid() } = object.metadata;
    if (type.namespaced && !this.get('Namespace', '', namespace))
      throw new ApiError(404, `namespaces "${namespace}" not found`, 0, namespace);
    if (this.get(type.kind, namespace, name)) throw new ApiError(409, `"${name}" already exists`, 0, name);
    const metadata = {
      ...object.metadata,
      name,
      uid: this.newUid(),
      creationTimestamp: formatTime(Date.now()),
      generation: isCustom(type) ? 1 : undefined,
      managedFields: manager ? [{ manager }] : undefined,
    };
    // Our CRDs give the status a default.
    const status = isCustom(type) ? { observedGeneration: -1 } : undefined;
    return this.#store(undefined, { ...object, apiVersion: apiVersionOf(type), metadata, status }, user);
  }

  patch(stored, patch, user = 'admin') {
    const next = merged(stored, patch);
    const { generation, deletionTimestamp, finalizers = [] } = stored.metadata;
    const addsFinalizer = next.metadata.finalizers?.some((finalizer) => !finalizers.includes(finalizer));
    if (!isDeepStrictEqual(stored.roleRef, next.roleRef) || (deletionTimestamp && addsFinalizer))
      throw new ApiError(422, 'the change is not allowed', 0, stored.metadata.name);
    const isEdited = generation && !isDeepStrictEqual(stored.spec, next.spec);
    return this.#store(stored, isEdited ? merged(next, { metadata: { generation: generation + 1 } }) : next, user);
  }

  delete(stored, user = 'admin') {
    const { generation, deletionTimestamp, finalizers } = stored.metadata;
    if (deletionTimestamp) return stored;
    const metadata = { deletionTimestamp: formatTime(Date.now()), generation: generation && generation + 1 };
    const deleting = this.#store(stored, merged(stored, { metadata }), user);
    return finalizers ? deleting : { kind: 'Status', metadata: {} };
  }

  #store(before, object, user) {
    const metadata = withoutEmpty(object.metadata, ['labels', 'annotations', 'finalizers']);
    const next = withoutEmpty({ ...object, metadata }, ['subjects']);
    if (isDeepStrictEqual(before, next)) return before;
    const isGone = metadata.deletionTimestamp && !metadata.finalizers;
    this.admit(before, isGone ? undefined : next);
    // The event of a deletion has the object as it was last stored.
    const stored = merged(isGone ? before : next, { metadata: { resourceVersion: String(++this.revision) } });
    const key = keyOf(next.kind, metadata.namespace, metadata.name);
    if (isGone) this.objects.delete(key);
    else this.objects.set(key, stored);
    const event = { type: isGone ? 'DELETED' : before ? 'MODIFIED' : 'ADDED', object: stored };
    this.#history.push(event);
    for (const watcher of this.#watchers) watcher(event);
    this.onWrite(before, isGone ? undefined : stored, user);
    return isGone ? next : stored;
  }

  #page(matches, query) {
    const after = query.get('continue') ?? '';
    const rest = [...this.objects].filter(([key, object]) => key > after && matches(object));
    const page = rest
      .sort(([left], [right]) => (left < right ? -1 : 1))
      .slice(0, Number(query.get('limit')) || undefined);
    const next = page.length < rest.length ? page.at(-1)[0] : undefined;
    return {
      metadata: { resourceVersion: String(this.revision), continue: next },
      items: page.map(([, item]) => item),
    };
  }

  #parse(path) {
    const [route, search] = path.split('?');
    const [, namespace, plural, name, isStatus] = PATH.exec(decodeURIComponent(route)) ?? [];
    const type = BY_PLURAL.get(plural);
    if (!type) throw new ApiError(404, 'the server could not find the requested resource');
    if (!name && this.forbidden.has(type.kind)) throw new ApiError(403, `${plural} is forbidden`);
    const query = new URLSearchParams(search);
    const [field, value] = query.get('fieldSelector')?.split('=') ?? [];
    const matches = (object) =>
      object.kind === type.kind &&
      (!namespace || object.metadata.namespace === namespace) &&
      (!field || field.split('.').reduce((part, key) => part[key], object) === value);
    return { type, namespace, name, isStatus, query, matches };
  }
}
