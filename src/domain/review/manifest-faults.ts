import * as z from 'zod';
import { TYPE_RULE } from '../admission/content.js';
import type { AdmittedKind } from '../admission/rule.js';
import { admittedKind } from '../kinds.js';
import { apiVersionOf, type ResourceType } from '../kubernetes/resource-types.js';
import type { Fault } from '../values/fault.js';
import type { JsonObject } from '../values/json.js';
import { readerOf } from '../values/shape.js';
import { quote } from '../values/text.js';
import { isOfInterest, mutatedOnCreate } from './apply.js';
import { checkMetadata, manifestMetadataSchema } from './metadata-faults.js';
import { meantType } from './our-kinds.js';
import { emptyEntries, unknownFields } from './unknown-fields.js';

export interface ManifestFault extends Fault {
  /** `error`: the API server would refuse it. `fatal`: that, and the object's meaning cannot be trusted either. */
  severity: 'fatal' | 'error' | 'warning';
}

const ENVELOPE = { apiVersion: z.string(), kind: z.string(), metadata: manifestMetadataSchema.optional() };
const readEnvelope = readerOf(z.object(ENVELOPE));

const wholeSchemas = new Map<AdmittedKind, z.ZodObject>();

function wholeSchemaOf(kind: AdmittedKind): z.ZodObject {
  const { schema, status } = kind;
  const whole = wholeSchemas.get(kind) ?? z.object({ ...schema.shape, ...ENVELOPE, ...(status && { status }) });
  wholeSchemas.set(kind, whole);
  return whole;
}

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

  for (const { field, message, isKept, isSlip } of unknownFields(wholeSchemaOf(kind), object))
    add('unknown-field', isKept ? 'warning' : isSlip ? 'fatal' : 'error')(field, message);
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
