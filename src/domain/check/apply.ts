import * as z from 'zod';
import { type Change, mutate } from '../admission/admit.js';
import type { AdmittedKind } from '../admission/rule.js';
import { CURRENT_VERSION, convertBinding } from '../greenhouse/binding-mutation.js';
import { organizationClaim, organizationOwner } from '../greenhouse/organization.js';
import { DEFAULT_KINDS, DEFAULTS_ANNOTATION, defaultNames, isDefaultKind, isRecordedDefault } from '../hub/defaults.js';
import { HUB_SOURCES, type HubGoal, type HubView, hubGoal } from '../hub/goal.js';
import { admittedKind, normalize } from '../kinds.js';
import type { Reserved } from '../kubernetes/names.js';
import {
  asBeingDeleted,
  type KubeObject,
  LAST_APPLIED,
  lastAppliedOf,
  managersOf,
  metadataSchema,
  qualifiedName,
  withMetadata,
} from '../kubernetes/object.js';
import {
  apiVersionOf,
  GREENHOUSE,
  OUR_TYPES,
  type ResourceType,
  resourceName,
  TYPES,
  typeOf,
} from '../kubernetes/resource-types.js';
import { listOf, MemoryState, NO_STATE, type State } from '../kubernetes/state.js';
import { nextStep } from '../rbac/diff.js';
import { type Live, REVOKE_FINALIZER } from '../rbac/managed.js';
import { claimedNamespace } from '../rbac/namespace-claim.js';
import { dig, isObject, type JsonObject, own } from '../values/json.js';
import { ignoreFaults, readerOf } from '../values/shape.js';

const readMetadata = readerOf(z.object({ metadata: metadataSchema }));

/** Besides our own kinds, what rules and answers look up. */
export const CONTEXT_TYPES = [TYPES.Namespace, TYPES.ClusterRole];

/** Kubernetes' own kinds that are read from manifests. */
export const BUILT_IN_TYPES = [...CONTEXT_TYPES, TYPES.ServiceAccount];

export function isOfInterest(type: ResourceType): boolean {
  if (type.group === GREENHOUSE || admittedKind(type)) return true;
  return BUILT_IN_TYPES.some((known) => resourceName(known) === resourceName(type));
}

export function typeOfObject({ apiVersion = '', kind = '' }: KubeObject): ResourceType {
  return typeOf(apiVersion, kind);
}

/** The same for every version of an object. */
export function identityOf(object: KubeObject): string {
  return `${resourceName(typeOfObject(object))} ${qualifiedName(object.metadata)}`;
}

/** With `complete`, a kind of ours that has no object here has none anywhere; otherwise it is unknown. */
export function stateOf(objects: Iterable<KubeObject>, complete = true, reserved: Reserved = []): MemoryState {
  const state = new MemoryState(NO_STATE, reserved);
  if (complete) for (const type of OUR_TYPES) state.edit(type);
  for (const object of objects) {
    const type = typeOfObject(object);
    state.edit(type).set(normalize(type, object));
  }
  return state;
}

export function mutatedOnCreate(type: ResourceType, object: JsonObject): JsonObject {
  const kind = admittedKind(type);
  return kind ? (mutate({ kind, operation: 'CREATE', object, old: undefined }).object as JsonObject) : object;
}

/** An admitted object in the version that the hub stores. */
export function inStoredVersion(type: ResourceType, object: JsonObject): KubeObject {
  const converted = type.kind === 'TeamRoleBinding' ? convertBinding(object, CURRENT_VERSION) : object;
  const { metadata } = readMetadata(converted, ignoreFaults);
  return { ...converted, metadata: { ...metadata, name: metadata.name ?? '' } };
}

/** What the hub holds after `kubectl apply` of a manifest. One that was exported from a hub is that already. */
export function asStored(type: ResourceType, manifest: JsonObject): KubeObject {
  const kind = admittedKind(type);
  const isExported = dig(manifest, 'metadata', 'uid') !== undefined;
  if (!kind || !isExported) return inStoredVersion(type, mutatedOnCreate(type, asCreated(manifest)));
  // An export is mutated as an update that changes nothing, so that it gets none of the defaults of a new object.
  const { object } = mutate({ kind, operation: 'UPDATE', object: manifest, old: manifest });
  return inStoredVersion(type, object as JsonObject);
}

/** What `kubectl apply` makes of an object that has no rules, such as a Namespace with labels of ours. */
export function appliedOver(type: ResourceType, manifest: JsonObject, stored: KubeObject | undefined): KubeObject {
  if (!stored) return asStored(type, manifest);
  return inStoredVersion(type, merge(stored, lastApplied(stored), withLastApplied(manifest)) as JsonObject);
}

/** The request that `kubectl apply` of a manifest makes, before mutation. */
export function applyRequest(kind: AdmittedKind, manifest: JsonObject, stored: KubeObject | undefined): Change {
  if (!stored) return { kind, operation: 'CREATE', object: asCreated(manifest), old: undefined };
  const old = kind.type.kind === 'TeamRoleBinding' ? convertBinding({ ...stored }, apiVersionOf(kind.type)) : stored;
  return { kind, operation: 'UPDATE', object: merge(old, lastApplied(stored), withLastApplied(manifest)), old };
}

/** In a new object, a label or an annotation without a value is the empty text. In an update, it is removed. */
function asCreated(manifest: JsonObject): JsonObject {
  const applied = withLastApplied(manifest);
  if (!isObject(applied.metadata)) return applied;
  const metadata = { ...applied.metadata };
  for (const part of ['labels', 'annotations']) {
    const map = metadata[part];
    if (isObject(map))
      metadata[part] = Object.fromEntries(Object.entries(map).map(([key, value]) => [key, value ?? '']));
  }
  return { ...applied, metadata };
}

function withLastApplied(manifest: JsonObject): JsonObject {
  const { metadata } = manifest;
  const given = dig(metadata, 'annotations') ?? {};
  if (!isObject(metadata) || !isObject(given)) return manifest;
  const { [LAST_APPLIED]: _earlier, ...annotations } = given;
  const text = JSON.stringify({ ...manifest, metadata: { ...metadata, annotations } });
  return { ...manifest, metadata: { ...metadata, annotations: { ...annotations, [LAST_APPLIED]: text } } };
}

/** The fields that the previous apply set. For a manifest, which has no field managers, that is all of them. */
function lastApplied({ metadata, spec }: KubeObject): unknown {
  const { labels, annotations, managedFields } = metadata;
  const clientSide = lastAppliedOf(metadata);
  if (clientSide) return clientSide;
  if (!Array.isArray(managedFields)) return { spec, metadata: { labels, annotations } };
  // An object that was only created, as by `onboard`, loses nothing in its first apply.
  const serverSide = managersOf(metadata).find(({ operation }) => operation === 'Apply');
  return serverSide ? fieldNames(serverSide.fieldsV1) : {};
}

/** `fieldsV1` as an object of the same keys. A leaf is owned whole. */
function fieldNames(fields: unknown): unknown {
  const named = Object.entries(isObject(fields) ? fields : {}).filter(([key]) => key.startsWith('f:'));
  return named.length > 0
    ? Object.fromEntries(named.map(([key, inner]) => [key.slice(2), fieldNames(inner)]))
    : OWNED_WHOLE;
}

const OWNED_WHOLE = Symbol('owned whole');

/** kubectl's three-way merge: a field goes only if the previous apply set it, so what mutation added stays. */
function merge(stored: unknown, previous: unknown, manifest: unknown): unknown {
  if (!isObject(stored) || !isObject(manifest) || previous === OWNED_WHOLE) return manifest;
  const before = isObject(previous) ? previous : {};
  const kept = Object.entries(stored).filter(([key]) => !Object.hasOwn(before, key) && !Object.hasOwn(manifest, key));
  const set = Object.entries(manifest).flatMap(([key, value]) =>
    value === null ? [] : [[key, merge(own(stored, key), own(before, key), value)]],
  );
  return Object.fromEntries([...kept, ...set]);
}

/**
 * Creates, restores and deletes each Organization's default TeamRoles and admin Team in a state, as the organization
 * controller would. `before` is the state that this one replaces: the defaults that were made there are still on the hub.
 */
export function withDefaultObjects(state: MemoryState, before: State = NO_STATE): MemoryState {
  const removed = [...listOf(before, TYPES.Organization)]
    .filter(({ metadata }) => !state.of(TYPES.Organization)?.get('', metadata.name))
    .map(asBeingDeleted);
  for (const organization of [...listOf(state, TYPES.Organization), ...removed]) {
    const { name } = organization.metadata;
    const recorded = new Set<string>();
    for (const kind of DEFAULT_KINDS) {
      for (const objectName of defaultNames(kind, name)) {
        if ([before, state].some((known) => isRecordedDefault(known, kind, name, objectName)))
          recorded.add(`${kind}/${objectName}`);
        const made = isRecordedDefault(before, kind, name, objectName) && before.of(TYPES[kind])?.get(name, objectName);
        if (made && !state.of(TYPES[kind])?.get(name, objectName)) state.edit(TYPES[kind]).set(made);
      }
    }
    const defaults = settle(organization, state, recorded);
    if (removed.includes(organization)) continue;
    const annotations = { ...organization.metadata.annotations, [DEFAULTS_ANNOTATION]: defaults.join() };
    state.edit(TYPES.Organization).set(withMetadata(organization, { annotations }));
  }
  return state;
}

/** Carries out the controller's writes, and returns the UIDs of the defaults. A default without a UID is given one. */
function settle(organization: KubeObject, state: MemoryState, recorded: ReadonlySet<string>): string[] {
  const { name } = organization.metadata;
  const claim = organizationClaim(organization);
  // The controller creates the namespace if it is missing, so it is there for what goes into it.
  const home = claimedNamespace(claim, state)?.metadata ?? { name, labels: claim.labels };
  // These are the stored objects and no copies, since `nextStep` tells objects apart by identity.
  const live = (): Live[] =>
    DEFAULT_KINDS.flatMap((kind) =>
      defaultNames(kind, name).flatMap((objectName) => (state.of(TYPES[kind])?.get(name, objectName) as Live) ?? []),
    );
  const objects: HubView['objects'] = {
    get: (kind, _namespace, objectName) =>
      [{ kind: 'Namespace' as const, metadata: home }, ...live()].find((object) => isNamed(object, kind, objectName)),
    heldBy: (key) => live().filter(({ owner }) => owner === key),
  };
  const held = withMetadata(organization, { finalizers: [REVOKE_FINALIZER] });
  const isRecorded = ({ kind, metadata }: Live): boolean => recorded.has(`${kind}/${metadata.name}`);
  const goalNow = (): HubGoal =>
    hubGoal(HUB_SOURCES.organization, organizationOwner(name), held, { hub: state, objects, isRecorded });

  const goal = goalNow();
  for (const { verb, object } of nextStep(goal, objects).writes) {
    const { kind, metadata } = object;
    if (!isDefaultKind(kind)) continue;
    const wanted = goal.wanted.find((entry) => isNamed(entry.object, kind, metadata.name))?.object;
    const [stored, labels] = [state.edit(TYPES[kind]), { ...metadata.labels, ...wanted?.metadata.labels }];
    if (verb === 'delete' || !wanted) stored.delete(name, metadata.name);
    else stored.set(normalize(TYPES[kind], withMetadata(wanted, { uid: metadata.uid, labels })));
  }
  return goalNow().defaults.map((object) => {
    const { uid = `${object.kind}/${object.metadata.name}` } = object.metadata;
    state.edit(TYPES[object.kind]).set(withMetadata(object, { uid }));
    return uid;
  });
}

const isNamed = (object: Live, kind: string, name: string): boolean =>
  object.kind === kind && object.metadata.name === name;
