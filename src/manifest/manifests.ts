import { shortHash } from '../domain/kubernetes/names.js';
import { type ResourceType, typeOf } from '../domain/kubernetes/resource-types.js';
import { fieldSegments } from '../domain/values/fault.js';
import { dig, isAbsent, isObject, type JsonObject } from '../domain/values/json.js';
import type { SourceDocument } from '../syntax/documents.js';

export interface Manifest {
  file: string;
  type: ResourceType;
  /** As written, with the namespace filled in or taken out as the API server would. */
  object: JsonObject;
  lineOf(field: string): number;
  /** A kustomization changes it, so another object of its name may well be another object. */
  standsAlone?: boolean;
}

/** What kubectl would take for one object, whether or not it is one. */
export interface DocumentEntry {
  value: unknown;
  /** Why kubectl takes it for no object, if that is not plain to see. */
  fault?: string | undefined;
  lineOf(field: string): number;
}

/**
 * A document's objects. To kubectl, anything with `items` is a list, whatever its kind, and an item with neither kind
 * nor apiVersion takes them from the list.
 */
export function entriesOf(document: SourceDocument): DocumentEntry[] {
  const entries: DocumentEntry[] = [];
  const visit = (value: unknown, path: string[]): void => {
    const isTop = path.length === 0;
    const add = (fault?: string): void =>
      void entries.push({ value, fault, lineOf: (field) => document.lineOf([...path, ...fieldSegments(field)]) });
    const items = dig(value, 'items');
    if (Array.isArray(value) && isTop) {
      for (const [index, item] of value.entries()) visit(item, [String(index)]);
    } else if (isObject(value) && Array.isArray(items)) {
      if (!isTop || !value.kind) add(`kubectl cannot read a list ${isTop ? 'without a kind' : 'inside a list'}`);
      for (const [index, item] of items.entries()) visit(typedAfter(value, item), [...path, 'items', String(index)]);
    } else if (isTop && items !== undefined) {
      if (items !== null || !String(dig(value, 'kind')).endsWith('List'))
        add('kubectl takes whatever has "items" for a list; rename that key, or check its indentation');
    } else if (!isTop || value !== null) add();
  };
  visit(document.value, []);
  return entries;
}

function typedAfter({ apiVersion, kind }: JsonObject, item: unknown): unknown {
  if (!isObject(item) || item.kind || item.apiVersion || typeof kind !== 'string') return item;
  return { ...item, apiVersion, kind: kind.replace(/List$/, '') || undefined };
}

/** `undefined` if the entry is no Kubernetes object. */
export function manifestOf(
  { value, fault, lineOf }: DocumentEntry,
  file: string,
  defaultNamespace: string,
): Manifest | undefined {
  if (!isObject(value) || fault) return undefined;
  const { apiVersion, kind } = value;
  if (typeof apiVersion !== 'string' || typeof kind !== 'string' || !apiVersion || !kind) return undefined;
  const type = typeOf(apiVersion, kind);
  const object = withNamespace(value, type, defaultNamespace);
  return { file, type, object: withGeneratedName(object, () => `${file}:${lineOf('')}`), lineOf };
}

function withNamespace(object: JsonObject, { namespaced }: ResourceType, fallback: string): JsonObject {
  if (!isObject(object.metadata)) return object;
  const { namespace: given, ...metadata } = object.metadata;
  return {
    ...object,
    metadata: namespaced ? { ...metadata, namespace: isAbsent(given) || given === '' ? fallback : given } : metadata,
  };
}

/** The API server ends a generated name in five characters of its choice. These stand in for them. */
function withGeneratedName(object: JsonObject, place: () => string): JsonObject {
  const { metadata } = object;
  if (!isObject(metadata) || metadata.name || typeof metadata.generateName !== 'string' || !metadata.generateName)
    return object;
  return { ...object, metadata: { ...metadata, name: metadata.generateName.slice(0, 58) + shortHash(place(), 5) } };
}

export function placeOf({ file, lineOf }: Manifest, field: string): string {
  return `${file}:${lineOf(field)}`;
}
