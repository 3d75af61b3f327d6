import * as z from 'zod';
import { EXPIRES_AT } from '../admission/expiry.js';
import { NAMESPACE_SELECTOR } from '../admission/our-keys.js';
import { KEEP_UNKNOWN_FIELDS } from '../kubernetes/object.js';
import { isObject, own } from '../values/json.js';
import { definitionOf } from '../values/shape.js';
import { suggest } from '../values/suggest.js';
import { clip, printable } from '../values/text.js';

export interface UnknownField {
  field: string;
  message: string;
  /** The CRD keeps it, so the API server does not object. */
  isKept: boolean;
  /** It looks like a field that we read, which would be missed. */
  isSlip: boolean;
}

/** What people carry over from the other version of a TeamRoleBinding. */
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

/** Never "remove it" for what may narrow a grant: that advice would widen the grant. */
function adviceFor(root: z.core.$ZodType, key: string, at: string): string | undefined {
  if (/^(expir|ttl$|validUntil$)/i.test(key)) return `to end a binding, use the annotation ${EXPIRES_AT}`;
  const places = placesIn(root);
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
    for (const [key, child] of Object.entries(value)) {
      const at = `${field}${field && '.'}${printable(clip(key, 100))}`;
      const known = own(definition.shape, key);
      if (known) visit(known, child, at);
      if (known) continue;
      const isKept = keepsUnknownFields(schema);
      const isStatus = /^status\b/.test(at);
      const meant = isStatus ? undefined : suggest(key, Object.keys(definition.shape));
      if (isKept && !meant) continue;
      const advice = meant ? `did you mean ${meant}?` : isStatus ? undefined : adviceFor(root, key, at);
      const fallback = isStatus ? 'a manifest needs no status' : 'check its spelling and its indentation';
      found.push({ field: at, message: `unknown field; ${advice ?? fallback}`, isKept, isSlip: advice !== undefined });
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
export function emptyEntries(schema: z.core.$ZodType, value: unknown, field: string): string[] {
  const definition = definitionOf(schema);
  if (definition.type === 'array' && Array.isArray(value)) {
    return value.flatMap((entry, index) =>
      entry === null ? `${field}[${index}]` : emptyEntries(definition.element, entry, `${field}[${index}]`),
    );
  }
  if (definition.type !== 'object' || !isObject(value)) return [];
  return Object.entries(definition.shape).flatMap(([key, child]) => emptyEntries(child, value[key], `${field}.${key}`));
}
