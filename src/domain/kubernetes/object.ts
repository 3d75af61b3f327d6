import * as z from 'zod';
import { dig, parseOrUndefined } from '../values/json.js';
import { ignoreFaults, readerOf } from '../values/shape.js';

const stringMap = z.record(z.string(), z.string());

export const metadataSchema = z.object({
  name: z.string().optional(),
  namespace: z.string().optional(),
  uid: z.string().optional(),
  resourceVersion: z.string().optional(),
  generation: z.number().optional(),
  creationTimestamp: z.string().optional(),
  deletionTimestamp: z.string().optional(),
  labels: stringMap.optional(),
  annotations: stringMap.optional(),
  finalizers: z.array(z.string()).optional(),
});

export type Metadata = z.infer<typeof metadataSchema>;
export type Labels = Readonly<Record<string, string>>;

export interface NamedMetadata extends Metadata {
  name: string;
  ownerReferences?: { uid: string }[];
  managedFields?: unknown;
}

/** An object of any kind. Only its metadata has a known type. */
export interface KubeObject {
  apiVersion?: string;
  kind?: string;
  metadata: NamedMetadata;
  spec?: unknown;
  status?: unknown;
}

export type DeepReadonly<T> = unknown extends T ? T : { readonly [Key in keyof T]: DeepReadonly<T[Key]> };

/** An object whose spec and status have been read through their schemas. Many readers share it, so it never changes. */
export interface Parsed<T extends { spec?: unknown }, Status = unknown> extends KubeObject {
  readonly spec?: DeepReadonly<T['spec']>;
  readonly status?: DeepReadonly<Status> | undefined;
  /** The key of the controller and source that made it, if Rolegate did. */
  readonly owner?: string | undefined;
}

/** The schema of a whole object. Everything is optional: what is missing is for the rules to explain. */
export function objectSchema<Spec extends z.ZodObject>(description: string, spec: Spec) {
  return z.object({ metadata: metadataSchema.optional(), spec: spec.optional() }).describe(description);
}

/** Schema metadata that makes a CRD keep the fields which other controllers use and we do not. */
export const KEEP_UNKNOWN_FIELDS = { 'x-kubernetes-preserve-unknown-fields': true } as const;

export const LAST_APPLIED = 'kubectl.kubernetes.io/last-applied-configuration';

/** The manifest of the last client-side `kubectl apply`, if the object has one that can be read. */
export function lastAppliedOf(metadata: Metadata | undefined): unknown {
  return parseOrUndefined(metadata?.annotations?.[LAST_APPLIED]);
}

const managerSchema = z.object({
  manager: z.string().optional(),
  operation: z.string().optional(),
  time: z.string().optional(),
  fieldsV1: z.unknown().optional(),
});
const readManagers = readerOf(z.array(managerSchema).optional());

/** The entries of `metadata.managedFields`. Each says which fields one client has set. */
export function managersOf(metadata: Partial<NamedMetadata> | undefined): z.infer<typeof managerSchema>[] {
  return readManagers(metadata?.managedFields, ignoreFaults) ?? [];
}

export function managesField({ fieldsV1 }: z.infer<typeof managerSchema>, ...path: string[]): boolean {
  return dig(fieldsV1, ...path.map((key) => `f:${key}`)) !== undefined;
}

/** When an object was made, or last written by a client that has set this field. It is 0 if neither is known. */
export function fieldSetAt(metadata: Partial<NamedMetadata> | undefined, field: string): number {
  const edits = managersOf(metadata).flatMap((manager) => (managesField(manager, field) ? manager.time : []));
  return Math.max(...[metadata?.creationTimestamp, ...edits].map((time) => Date.parse(time ?? '') || 0));
}

export function isBeingDeleted(object: { metadata?: Metadata }): boolean {
  return object.metadata?.deletionTimestamp !== undefined;
}

export function withMetadata<T extends KubeObject>(object: T, changes: Partial<KubeObject['metadata']>): T {
  return { ...object, metadata: { ...object.metadata, ...changes } };
}

/** A copy that counts as being deleted, for asking what follows from that. The time of a deletion decides nothing. */
export function asBeingDeleted<T extends KubeObject>(object: T): T {
  return withMetadata(object, { deletionTimestamp: '1970-01-01T00:00:00Z' });
}

export function hasFinalizer(object: KubeObject | undefined, finalizer: string): boolean {
  return object?.metadata.finalizers?.includes(finalizer) ?? false;
}

/** The object, unless it is being deleted. Such an object grants nothing any more. */
export function unlessDeleted<T extends KubeObject>(object: T | undefined): T | undefined {
  return object && !isBeingDeleted(object) ? object : undefined;
}

/** `namespace/name`, or the name alone. */
export function qualifiedName({ namespace, name = '' }: Metadata): string {
  return namespace ? `${namespace}/${name}` : name;
}

export function splitQualifiedName(key: string): [namespace: string, name: string] {
  const slash = key.indexOf('/');
  return [slash < 0 ? '' : key.slice(0, slash), key.slice(slash + 1)];
}

/** One key of a Secret as text. It is empty if the key is missing. */
export function secretText(secret: unknown, key: string): string {
  const encoded = dig(secret, 'data', key);
  return typeof encoded === 'string' ? Buffer.from(encoded, 'base64').toString() : '';
}

export function secretData(texts: Record<string, string>): Record<string, string> {
  return Object.fromEntries(Object.entries(texts).map(([key, text]) => [key, Buffer.from(text).toString('base64')]));
}
