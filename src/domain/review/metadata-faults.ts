import * as z from 'zod';
import { parseTime } from '../admission/expiry.js';
import { checkLabels } from '../kubernetes/label-selector.js';
import {
  DNS_LABEL_HINT,
  isDnsLabel,
  isLabelKey,
  isObjectName,
  LABEL_KEY_HINT,
  OBJECT_NAME_HINT,
} from '../kubernetes/names.js';
import { metadataSchema } from '../kubernetes/object.js';
import { RBAC, type ResourceType } from '../kubernetes/resource-types.js';
import { keyField, type Report } from '../values/fault.js';
import { quote } from '../values/text.js';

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
export function checkMetadata(type: ResourceType, metadata: ManifestMetadata, report: Report): void {
  const { name, generateName, namespace, labels, annotations = {}, finalizers = [] } = metadata;
  if (name) checkName(type, name, 'metadata.name', report);
  if (generateName) checkName(type, generateName.replace(/-$/, 'x'), 'metadata.generateName', report);
  if (namespace && !isDnsLabel(namespace))
    report('metadata.namespace', `${quote(namespace)} is not a namespace name; ${DNS_LABEL_HINT}`);
  checkLabels(labels, 'metadata.labels', report);

  let size = 0;
  for (const [key, value] of Object.entries(annotations)) {
    size += new TextEncoder().encode(key + value).length;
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
