import { storedProjectClaim } from '../gardener/project-rbac.js';
import { OWNED_BY } from '../greenhouse/labels.js';
import { ADMITTED_KINDS, admittedKind } from '../kinds.js';
import { apiVersionOf, OUR_GROUPS, OUR_TYPES, type ResourceType } from '../kubernetes/resource-types.js';
import { dig, isObject, type JsonObject } from '../values/json.js';
import { definitionOf } from '../values/shape.js';
import { suggest } from '../values/suggest.js';
import { BUILT_IN_TYPES, inStoredVersion } from './apply.js';

// Which manifests are Rolegate's business, in a folder that is full of other people's.

export const OUR_API_VERSION = new RegExp(`\\b(${OUR_GROUPS.join('|').replaceAll('.', '\\.')})/v\\d`);
export const OUR_KIND = new RegExp(`\\b(${OUR_TYPES.map(({ kind }) => kind).join('|')})(List)?\\b`);

/** The type that was meant, among ours and the built-in ones that we read, allowing for a slip in group or kind. */
export function meantType({ group, kind }: ResourceType): ResourceType | undefined {
  const ourGroup = suggest(group, OUR_GROUPS);
  const candidates = [...OUR_TYPES, ...BUILT_IN_TYPES].filter((type) => type.group === (ourGroup ?? group));
  // These groups have other kinds too, so only a near miss counts.
  const meant = suggest(
    kind,
    candidates.map((type) => type.kind),
  );
  return candidates.find((type) => type.kind === meant);
}

export function isOurs(type: ResourceType): boolean {
  if (admittedKind(type)) return true;
  const meant = meantType(type);
  return meant !== undefined && OUR_TYPES.includes(meant);
}

/** Other products have a Team, a Cluster or a Project too. */
export function isOurKindWithoutDoubt(kind: unknown): boolean {
  return OUR_TYPES.some((type) => type.kind === kind && type.kind.includes('Role'));
}

/** Fields of ours that other products have too. */
const COMMON_FIELDS = [
  'description',
  'displayName',
  'namespace',
  'owner',
  'policy',
  'clusters',
  'duration',
  'reason',
  'request',
  'comment',
];

/** Whether a document that lacks its kind, or a usable apiVersion, was meant to be one of ours. */
export function isMeantAsOurs(document: unknown): boolean {
  if (!isObject(document)) return false;
  const { kind, spec } = document;
  if (isOurKindWithoutDoubt(kind)) return true;
  // Any value counts, since it may be the key of the apiVersion that is misspelt.
  const values = Object.values(document);
  return ADMITTED_KINDS.some(({ type, schema }) => {
    const definition = definitionOf(schema.shape.spec);
    const fields = definition.type === 'object' ? Object.keys(definition.shape) : [];
    const signs = [
      values.includes(type.kind),
      values.includes(apiVersionOf(type)),
      fields.some((field) => !COMMON_FIELDS.includes(field) && dig(spec, field) !== undefined),
    ];
    return (!kind || kind === type.kind) && signs.filter(Boolean).length >= 2;
  });
}

interface Typed {
  type: ResourceType;
  object: JsonObject;
}

/** Tells whether our objects depend on a Namespace, a ClusterRole or a ServiceAccount. */
export function usageBy(ours: readonly Typed[]): (other: Typed) => boolean {
  const namespaces = new Set(
    ours.map(({ type, object }) => {
      if (type.kind === 'Project') return storedProjectClaim(inStoredVersion(type, object)).namespace;
      return dig(object, 'metadata', type.kind === 'Organization' ? 'name' : 'namespace');
    }),
  );
  namespaces.delete(undefined);
  const hasProject = ours.some(({ type }) => type.kind === 'Project');
  return ({ type, object }) => {
    const labels = dig(object, 'metadata', 'labels');
    const keys = isObject(labels) ? Object.keys(labels) : [];
    switch (meantType(type)?.kind) {
      case 'Namespace':
        return namespaces.has(dig(object, 'metadata', 'name'));
      case 'ClusterRole':
        return hasProject && keys.some((key) => key.startsWith('rbac.gardener.cloud/'));
      case 'ServiceAccount':
        return keys.includes(OWNED_BY) && namespaces.has(dig(object, 'metadata', 'namespace'));
      default:
        return false;
    }
  };
}
