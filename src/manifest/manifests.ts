import { fieldSegments } from '../domain/fault.js';
import { InputError } from '../domain/input-error.js';
import { dig, isAbsent, isObject, type JsonObject } from '../domain/json.js';
import { type ResourceType, typeOf } from '../domain/resource-types.js';
import { isMeantAsOurs } from '../domain/review/manifest-faults.js';
import { decode } from './encoding.js';
import type { SourceFile } from './files.js';
import { readYaml } from './yaml.js';

export interface Manifest {
  file: string;
  type: ResourceType;
  /** As written, with the namespace filled in or taken out as the API server would. */
  object: JsonObject;
  lineOf(field: string): number;
}

/** Every object in the files. Lists are opened, and empty documents skipped. */
export function parseManifests(files: readonly SourceFile[], defaultNamespace: string): Manifest[] {
  const manifests: Manifest[] = [];
  for (const { path: file, bytes, named } of files) {
    for (const document of readYaml(decode(bytes, file).text, file)) {
      const visit = (value: unknown, path: string[]): void => {
        const { apiVersion, kind, items } = isObject(value) ? value : ({} as JsonObject);
        const list = Array.isArray(value)
          ? value
          : typeof kind === 'string' && kind.endsWith('List')
            ? items
            : undefined;
        if (Array.isArray(list)) {
          for (const [index, item] of list.entries())
            visit(item, [...path, ...(list === value ? [] : ['items']), String(index)]);
        } else if (isObject(value) && typeof apiVersion === 'string' && typeof kind === 'string') {
          const type = typeOf(apiVersion, kind);
          const lineOf = (field: string): number => document.lineOf([...path, ...fieldSegments(field)]);
          manifests.push({ file, type, object: withNamespace(value, type, defaultNamespace), lineOf });
        } else if (!isAbsent(value) && (named || isMeantAsOurs(apiVersion, kind))) {
          const missing =
            typeof apiVersion === 'string' ? 'kind' : typeof kind === 'string' ? 'apiVersion' : 'apiVersion and kind';
          throw new InputError(
            `${file}:${document.lineOf(path)}: this is not a Kubernetes object: it has no ${missing}`,
          );
        }
      };
      visit(document.value, []);
    }
  }
  return manifests;
}

function withNamespace(object: JsonObject, { namespaced }: ResourceType, fallback: string): JsonObject {
  if (!isObject(object.metadata)) return object;
  const { namespace: _given, ...metadata } = object.metadata;
  const given = dig(object, 'metadata', 'namespace');
  return {
    ...object,
    metadata: namespaced ? { ...metadata, namespace: isAbsent(given) || given === '' ? fallback : given } : metadata,
  };
}

export function placeOf({ file, lineOf }: Manifest, field: string): string {
  return `${file}:${lineOf(field)}`;
}
