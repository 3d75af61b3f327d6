import * as z from 'zod';
import { EXPIRES_AT, NAMESPACE_SELECTOR } from '../admission/our-keys.js';
import { type AdmittedKind, OWNED_BY, TYPE_RULE } from '../admission/rule.js';
import { storedProjectClaim } from '../gardener/project-rbac.js';
import { ADMITTED_KINDS, admittedKind } from '../kinds.js';
import {
  DNS_LABEL_HINT,
  isDnsLabel,
  isLabelKey,
  isObjectName,
  LABEL_KEY_HINT,
  OBJECT_NAME_HINT,
} from '../kubernetes/names.js';
import { KEEP_UNKNOWN_FIELDS, metadataSchema } from '../kubernetes/object.js';
import { apiVersionOf, OUR_GROUPS, OUR_TYPES, RBAC, type ResourceType } from '../kubernetes/resource-types.js';
import { checkLabels } from '../kubernetes/selectors.js';
import { memoized } from '../values/collections.js';
import { type Fault, keyField, type Report } from '../values/fault.js';
import { dig, isObject, type JsonObject, own } from '../values/json.js';
import { definitionOf, readerOf } from '../values/shape.js';
import { clip, printable, quote, suggest } from '../values/text.js';
import { parseTime } from '../values/time.js';
import { BUILT_IN_TYPES, inStoredVersion, isOfInterest, mutatedOnCreate } from './apply.js';

const text = z.string().optional();
const flag = z.boolean().optional();

/** All that a manifest may have under `metadata`. */
export const manifestMetadataSchema = metadataSchema.extend({
  generateName: text,
  selfLink: text,
  deletionGracePeriodSeconds: z.number().optional(),
  ownerReferences: z
    .array(
      z.object({ apiVersion: text, kind: text, name: text, uid: text, controller: flag, blockOwnerDeletion: flag }),
    )
    .optional(),
  managedFields: z.array(z.unknown()).optional(),
});

type ManifestMetadata = z.infer<typeof manifestMetadataSchema>;

const ANNOTATION_BYTES = 256 * 1024;

/** What the API server demands of the metadata of a new object. */
function checkMetadata(type: ResourceType, metadata: ManifestMetadata, report: Report): void {
  const { name, generateName, namespace, labels, annotations = {}, finalizers = [] } = metadata;
  if (name) checkName(type, name, 'metadata.name', report);
  if (generateName) checkName(type, generateName.replace(/-$/, 'x'), 'metadata.generateName', report);
  if (namespace && !isDnsLabel(namespace))
    report('metadata.namespace', `${quote(namespace)} is not a namespace name; ${DNS_LABEL_HINT}`);
  checkLabels(labels, 'metadata.labels', report);

  let size = 0;
  for (const [key, value] of Object.entries(annotations)) {
    size += Buffer.byteLength(key + value);
    if (!isLabelKey(key.toLowerCase()))
      report(keyField('metadata.annotations', key), `${quote(key)} is not an annotation key; ${LABEL_KEY_HINT}`);
  }
  if (size > ANNOTATION_BYTES) report('metadata.annotations', 'the annotations are past the limit of 256 KiB in all');

  for (const [index, finalizer] of finalizers.entries()) {
    if (!isLabelKey(finalizer))
      report(`metadata.finalizers[${index}]`, `${quote(finalizer)} is not a finalizer; ${LABEL_KEY_HINT}`);
  }
  if (finalizers.includes('orphan') && finalizers.includes('foregroundDeletion'))
    report('metadata.finalizers', 'orphan and foregroundDeletion contradict each other; keep one');
  for (const key of ['creationTimestamp', 'deletionTimestamp'] as const) {
    const time = metadata[key];
    if (time !== undefined && Number.isNaN(parseTime(time)))
      report(`metadata.${key}`, `${quote(time)} is not an RFC 3339 time; remove it, since the API server sets it`);
  }
  checkOwners(metadata, report);
}

function checkName({ group, kind }: ResourceType, name: string, field: string, report: Report): void {
  const refuse = (hint: string): void => report(field, `${quote(name)} is not a name; ${hint}`);
  if (group === RBAC) {
    if (/^\.\.?$|[/%]/.test(name)) refuse('leave out "/" and "%"');
  } else if (kind === 'Namespace') {
    if (!isDnsLabel(name)) refuse(DNS_LABEL_HINT);
  } else if (!isObjectName(name)) refuse(OBJECT_NAME_HINT);
}

function checkOwners({ ownerReferences = [] }: ManifestMetadata, report: Report): void {
  for (const [index, owner] of ownerReferences.entries()) {
    const field = `metadata.ownerReferences[${index}]`;
    for (const key of ['apiVersion', 'kind', 'name', 'uid'] as const)
      if (!owner[key]) report(`${field}.${key}`, 'an owner reference needs apiVersion, kind, name and uid');
    if (owner.apiVersion && !/^([^/]*\/)?[^/]+$/.test(owner.apiVersion))
      report(`${field}.apiVersion`, `${quote(owner.apiVersion)} is not an apiVersion; write <group>/<version>`);
  }
  if (ownerReferences.filter(({ controller }) => controller).length > 1)
    report('metadata.ownerReferences', 'only one owner can be the controller');
}

interface UnknownField {
  field: string;
  message: string;
  /** The CRD keeps it, so the API server does not object. */
  isKept: boolean;
  /** It looks like a field that we read, which would be missed. */
  isTypo: boolean;
}

/** Fields from the other version of a TeamRoleBinding, and where this version has them. */
const MOVED: Record<string, string> = {
  'spec.roleRef': 'spec.teamRoleRef',
  'spec.clusterName': 'spec.clusterSelector.clusterName',
  'spec.clusterSelector.clusterName': 'spec.clusterName',
  'spec.clusterSelector.labelSelector': 'spec.clusterSelector',
};

/** The paths of all fields by their names, with `[]` for an index. */
function placesIn(schema: z.core.$ZodType, field = '', places = new Map<string, string[]>()): Map<string, string[]> {
  const definition = definitionOf(schema);
  if (definition.type === 'array') placesIn(definition.element, `${field}[]`, places);
  for (const [key, child] of definition.type === 'object' ? Object.entries(definition.shape) : []) {
    const at = `${field}${field && '.'}${key}`;
    if (at === 'status' || at === 'metadata.ownerReferences') continue;
    places.set(key, [...(places.get(key) ?? []), at]);
    placesIn(child, at, places);
  }
  return places;
}

/** Where an unknown field was probably meant to go. It never advises removing one, which could widen a grant. */
function adviceFor(root: z.core.$ZodType, key: string, at: string): string | undefined {
  const places = placesIn(root);
  if (/^(expir|ttl$|validUntil$)/i.test(key) && places.has('spec'))
    return `to end a binding, use the annotation ${EXPIRES_AT}`;
  if (/^namespaces?(Label)?Selector$/i.test(key) && places.has('namespaces'))
    return `put a pattern into spec.namespaces, and the selector into the annotation ${NAMESPACE_SELECTOR}`;
  const moved = own(MOVED, at);
  if (moved && [...places.values()].flat().includes(moved)) return `in this version it is ${moved}`;
  const elsewhere = places.get(key);
  return elsewhere && `check its indentation, since it belongs at ${elsewhere.join(' or ')}`;
}

export function unknownFields(root: z.core.$ZodType, object: unknown): UnknownField[] {
  const found: UnknownField[] = [];
  const visit = (schema: z.core.$ZodType, value: unknown, field: string): void => {
    const definition = definitionOf(schema);
    if (definition.type === 'array' && Array.isArray(value))
      for (const [index, entry] of value.entries()) visit(definition.element, entry, `${field}[${index}]`);
    if (definition.type !== 'object' || !isObject(value)) return;
    const prefix = field && `${field}.`;
    for (const key of Object.keys(value)) {
      const known = own(definition.shape, key);
      if (known) {
        if (typeof value[key] === 'object') visit(known, value[key], prefix + key);
        continue;
      }
      const at = prefix + printable(clip(key, 100));
      const isKept = keepsUnknownFields(schema);
      const isStatus = /^status\b/.test(at);
      const meant = isStatus ? undefined : suggest(key, Object.keys(definition.shape));
      if (isKept && !meant) continue;
      const advice = meant ? `did you mean ${meant}?` : isStatus ? undefined : adviceFor(root, key, at);
      const fallback = isStatus ? 'a manifest needs no status' : 'check its spelling and its indentation';
      found.push({ field: at, message: `unknown field; ${advice ?? fallback}`, isKept, isTypo: advice !== undefined });
    }
  };
  visit(root, object, '');
  return found;
}

function keepsUnknownFields(schema: z.core.$ZodType): boolean {
  const meta = z.globalRegistry.get(schema instanceof z.ZodOptional ? schema.unwrap() : schema) ?? {};
  return Object.keys(KEEP_UNKNOWN_FIELDS).some((key) => key in meta);
}

/** The entries of lists that are `null`, which a CRD refuses. Other empty values are dropped. */
function emptyEntries(schema: z.core.$ZodType, value: unknown, field: string): string[] {
  const definition = definitionOf(schema);
  if (definition.type === 'array' && Array.isArray(value)) {
    return value.flatMap((entry, index) =>
      entry === null ? `${field}[${index}]` : emptyEntries(definition.element, entry, `${field}[${index}]`),
    );
  }
  if (definition.type !== 'object' || !isObject(value)) return [];
  return Object.entries(definition.shape).flatMap(([key, child]) => emptyEntries(child, value[key], `${field}.${key}`));
}

// Which manifests are Rolegate's business, in a folder that is full of other people's.

export const OUR_API_VERSION = new RegExp(`\\b(${OUR_GROUPS.join('|').replaceAll('.', '\\.')})/v\\d`);
export const OUR_KIND = new RegExp(`\\b(${OUR_TYPES.map(({ kind }) => kind).join('|')})(List)?\\b`);

/** The type that was meant, among ours and the built-in ones that we read, allowing for a typo in group or kind. */
export function meantType({ group, kind }: ResourceType): ResourceType | undefined {
  const ourGroup = suggest(group, OUR_GROUPS);
  const candidates = [...OUR_TYPES, ...BUILT_IN_TYPES].filter((type) => type.group === (ourGroup ?? group));
  // These groups have other kinds too, so only a near miss counts.
  const kinds = candidates.map((type) => type.kind);
  const meant = suggest(kind, kinds);
  return candidates.find((type) => type.kind === meant);
}

export function isOurs(type: ResourceType): boolean {
  if (admittedKind(type)) return true;
  const meant = meantType(type);
  return meant !== undefined && OUR_TYPES.includes(meant);
}

/** Whether a kind's name alone shows that it is ours. Other products have a Team, a Cluster or a Project too. */
export function isKindOnlyOurs(kind: unknown): boolean {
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
  if (isKindOnlyOurs(kind)) return true;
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

interface ManifestFault extends Fault {
  /** `error`: the API server would refuse it. `fatal`: that, and the object's meaning cannot be trusted either. */
  severity: 'fatal' | 'error' | 'warning';
}

const ENVELOPE = { apiVersion: z.string(), kind: z.string(), metadata: manifestMetadataSchema.optional() };
const readEnvelope = readerOf(z.object(ENVELOPE));

const wholeSchemaOf = memoized(({ schema, status }: AdmittedKind) =>
  z.object({ ...schema.shape, ...ENVELOPE, ...(status && { status }) }),
);

/** What the API server finds without any webhook: an unknown type, bad metadata, and what the CRD does not allow. */
export function manifestFaults(type: ResourceType, object: JsonObject): ManifestFault[] {
  const kind = admittedKind(type);
  const faults = kind ? [] : typeFaults(type);
  if (faults.length > 0 || !isOfInterest(type)) return faults;
  const add = (rule: string, severity: ManifestFault['severity']) => (field: string, message: string) => {
    faults.push({ rule, severity, field, message });
  };

  const { metadata = {} } = readEnvelope(object, add(TYPE_RULE, 'fatal'));
  if (!metadata.name && faults.length === 0)
    add('metadata', 'fatal')('metadata.name', 'an object needs a name; give one');
  checkMetadata(type, metadata, add('metadata', 'error'));
  if (!kind) return faults;

  for (const { field, message, isKept, isTypo } of unknownFields(wholeSchemaOf(kind), object))
    add('unknown-field', isKept ? 'warning' : isTypo ? 'fatal' : 'error')(field, message);
  for (const field of emptyEntries(kind.schema.shape.spec, mutatedOnCreate(type, object).spec, 'spec'))
    add(TYPE_RULE, 'error')(field, 'this entry is empty; fill it in');
  return faults;
}

function typeFaults(type: ResourceType): ManifestFault[] {
  const meant = meantType(type);
  const fatal = (field: string, message: string): ManifestFault[] => [
    { rule: 'unknown-type', severity: 'fatal', field, message },
  ];
  if (!meant) return [];
  if (meant.kind !== type.kind)
    return fatal('kind', `there is no kind ${quote(type.kind)}; did you mean ${meant.kind}?`);
  if (apiVersionOf(meant) === apiVersionOf(type)) return [];
  // The versions of a kind differ in their fields, so the one that was written stays if it exists.
  const served = admittedKind({ ...meant, version: type.version })?.type ?? meant;
  return fatal('apiVersion', `there is no ${type.kind} in ${quote(apiVersionOf(type))}; use ${apiVersionOf(served)}`);
}
