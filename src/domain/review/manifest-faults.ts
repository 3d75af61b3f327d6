import { z } from 'zod';
import { TYPE_RULE } from '../admission/content.js';
import { ADMITTED_KINDS, admittedKind } from '../admission/kinds.js';
import type { Fault } from '../fault.js';
import { isObject, type JsonObject, own } from '../json.js';
import { checkLabels } from '../label-selector.js';
import { DNS_LABEL_HINT, isDnsLabel, isObjectName, OBJECT_NAME_HINT } from '../names.js';
import { KEEP_UNKNOWN_FIELDS, metadataSchema } from '../object.js';
import { apiVersionOf, RBAC, type ResourceType, SYSTEMS } from '../resource-types.js';
import { definitionOf, readerOf } from '../shape.js';
import { clip, printable, quote } from '../text.js';
import { BUILT_IN_TYPES, isOfInterest } from './apply.js';
import { suggest } from './suggest.js';

export interface ManifestFault extends Fault {
  /** `error`: the API server would refuse it. `fatal`: that, and the object's meaning cannot be trusted either. */
  severity: 'fatal' | 'error' | 'warning';
}

const readEnvelope = readerOf(z.object({ metadata: metadataSchema.optional() }));
const OTHER_FIELDS: Record<string, string[]> = {
  '': ['apiVersion', 'kind', 'status'],
  metadata: ['generateName', 'selfLink', 'deletionGracePeriodSeconds', 'ownerReferences', 'managedFields'],
};
/** What people carry over from the other version of a TeamRoleBinding. */
const MOVED: Record<string, string> = {
  'spec.roleRef': 'teamRoleRef',
  'spec.clusterName': 'clusterSelector.clusterName',
  'spec.clusterSelector.matchLabels': 'labelSelector.matchLabels',
  'spec.clusterSelector.matchExpressions': 'labelSelector.matchExpressions',
};

/** Whether a document that lacks one of the two was meant to be of our kinds. */
export function isMeantAsOurs(apiVersion: unknown, kind: unknown): boolean {
  return ADMITTED_KINDS.some(({ type }) => type.kind === kind || apiVersionOf(type) === apiVersion);
}

/** What the API server finds before any webhook runs: an unknown type, bad metadata, and fields that the CRD lacks. */
export function manifestFaults(type: ResourceType, object: JsonObject): ManifestFault[] {
  const kind = admittedKind(type);
  const faults = kind ? [] : typeFaults(type);
  if (faults.length > 0 || !isOfInterest(type)) return faults;
  const add = (rule: string, severity: ManifestFault['severity']) => (field: string, message: string) => {
    faults.push({ rule, severity, field, message });
  };

  const { metadata = {} } = readEnvelope(object, add(TYPE_RULE, 'fatal'));
  const { name, namespace, labels } = metadata;
  if (!name && faults.length === 0) add('metadata', 'fatal')('metadata.name', 'an object needs a name; give one');
  const report = add('metadata', 'error');
  if (name && type.group !== RBAC && !isObjectName(name))
    report('metadata.name', `${quote(name)} is not a name; ${OBJECT_NAME_HINT}`);
  if (namespace && !isDnsLabel(namespace))
    report('metadata.namespace', `${quote(namespace)} is not a namespace name; ${DNS_LABEL_HINT}`);
  checkLabels(labels, 'metadata.labels', report);
  if (kind) findUnknownFields(kind.schema, object, '', faults);
  return faults;
}

function typeFaults({ group, version, kind }: ResourceType): ManifestFault[] {
  const ours = ADMITTED_KINDS.map(({ type }) => type);
  const meantGroup = suggest(group, Object.values(SYSTEMS));
  const inGroup = ours.filter((type) => type.group === meantGroup);
  const versions = inGroup.filter((type) => type.kind === kind).map(apiVersionOf);
  const fatal = (field: string, message: string): ManifestFault[] => [
    { rule: 'unknown-type', severity: 'fatal', field, message },
  ];
  if (versions.length > 0)
    return fatal('apiVersion', `there is no ${kind} in ${quote(`${group}/${version}`)}; use ${versions[0]}`);
  // These groups have other kinds too, so only a near miss is a fault.
  const known = [...inGroup, ...BUILT_IN_TYPES.filter((type) => type.group === group)].map((type) => type.kind);
  const meant = suggest(kind, known);
  return meant && meant !== kind ? fatal('kind', `there is no kind ${quote(kind)}; did you mean ${meant}?`) : [];
}

function findUnknownFields(schema: z.core.$ZodType, value: unknown, field: string, faults: ManifestFault[]): void {
  const definition = definitionOf(schema);
  if (definition.type === 'array' && Array.isArray(value)) {
    for (const [index, entry] of value.entries())
      findUnknownFields(definition.element, entry, `${field}[${index}]`, faults);
  }
  if (definition.type !== 'object' || !isObject(value)) return;
  const others = own(OTHER_FIELDS, field) ?? [];
  for (const [key, child] of Object.entries(value)) {
    const at = `${field}${field && '.'}${printable(clip(key, 100))}`;
    const known = own(definition.shape, key);
    if (known) findUnknownFields(known, child, at, faults);
    if (known || others.includes(key)) continue;
    const meant =
      suggest(key, [...Object.keys(definition.shape), ...others]) ??
      ('teamRoleRef' in definition.shape || 'labelSelector' in definition.shape ? own(MOVED, at) : undefined);
    const isKept = keepsUnknownFields(schema);
    if (isKept && !meant) continue;
    const message = `unknown field; ${meant ? `did you mean ${meant}?` : 'remove it, or check its indentation'}`;
    faults.push({
      rule: 'unknown-field',
      severity: isKept ? 'warning' : meant ? 'fatal' : 'error',
      field: at,
      message,
    });
  }
}

function keepsUnknownFields(schema: z.core.$ZodType): boolean {
  const meta = z.globalRegistry.get(schema instanceof z.ZodOptional ? schema.unwrap() : schema) ?? {};
  return Object.keys(KEEP_UNKNOWN_FIELDS).some((key) => key in meta);
}
