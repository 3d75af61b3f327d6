import type * as z from 'zod';
import type { KubeObject, Metadata } from '../kubernetes/object.js';
import type { ResourceType } from '../kubernetes/resource-types.js';
import type { State } from '../kubernetes/state.js';
import { memoized } from '../values/collections.js';
import type { Fault, Report } from '../values/fault.js';
import type { JsonObject } from '../values/json.js';
import type { Reader } from '../values/shape.js';

export interface WithMetadata {
  metadata?: Metadata | undefined;
}

/** A rule that looks at the object alone. It refuses an update only for faults that the update introduces. */
export interface ContentRule<T> {
  id: string;
  /** A stored object with this fault still counts as valid. For rules that an earlier release did not have. */
  onWriteOnly?: boolean;
  check(object: T, report: Report): void;
}

/** A rule about what an update may not change. It holds even under `--enforcement warn`. */
export interface ImmutabilityRule<T> {
  id: string;
  check(object: T, old: T, report: Report): void;
}

/** Objects to read live, since a cache may lag or there is none. */
export interface Read {
  type: ResourceType;
  namespace?: string | undefined;
  name?: string | undefined;
}

export interface WarningRule<T> {
  id: string;
  /** What to read live before a CREATE is checked. If that fails, the warning is left out. */
  readsOnCreate?(object: T): Read[];
  /** `old` is there on an UPDATE. */
  check(object: T, context: WriteContext, warn: Report, old?: T): void;
}

export interface Permission {
  verb: string;
  type: ResourceType;
  subresource?: string | undefined;
  namespace?: string | undefined;
  name?: string | undefined;
}

/** A question that the domain cannot settle alone, because the answer must be fresh or come from the hub's RBAC. */
export interface Gate {
  reads?: Read[];
  /** Why the request must not pass, if there is a reason. */
  objection(state: State): string | undefined;
  /** A caller with this permission passes in spite of the objection. */
  unless?: Permission;
  /** As `unless`, for an objection that is a whole message, and that also holds where there is no hub to ask. */
  exempts?: Permission;
  /** What could not be confirmed if the reads fail, as in "cannot confirm that ...". */
  confirms?: string;
}

/** Who sent a request, as the API server authenticated them. */
export interface Caller {
  name: string;
  groups: readonly string[];
  /** It is a ServiceAccount of Rolegate's own namespace. */
  isRolegate?: boolean | undefined;
}

/** Who makes a change, and when. Manifest files have no caller. */
export interface Occasion {
  caller?: Caller | undefined;
  now: number;
}

export interface WriteContext extends Occasion {
  state: State;
  /** For manifest files, which change together: the state before all of them. `state` is then the one after. */
  before?: State | undefined;
  /** Files need not have the Clusters that their bindings select. */
  mayLackClusters?: boolean | undefined;
}

/** A creation, or with `old` an update. */
export interface WrittenObject<T> {
  object: T;
  old: T | undefined;
  /** The same two as they were sent. */
  raw: { object: unknown; old: unknown };
}

/** A rule that judges a write by the other objects. Its refusals hold even under `--enforcement warn`. */
export interface WriteRule<T> {
  id: string;
  /** What to read live before a CREATE, because `cached` may be behind. If that fails, the rule judges by `cached`. */
  reads?(object: T, cached: State): Read[];
  check(write: WrittenObject<T>, context: WriteContext, warn: Report): Gate[];
}

/** A rule against escalation: the right to create or update an object must not lead to more access. */
export interface GuardRule<T> {
  id: string;
  onCreate?(object: T, occasion: Occasion): Gate | undefined;
  onUpdate?(object: T, old: T): Gate | undefined;
}

export interface DeletionRule<T> {
  id: string;
  gate(old: T, context: WriteContext): Gate | undefined;
}

/**
 * Returns the object as it is to be stored. It works on raw JSON, never changes its input, leaves alone what it
 * cannot read, and returns the input itself when there is nothing to do. `old` is absent on a CREATE.
 */
export type Mutator = (
  object: JsonObject,
  old: JsonObject | undefined,
  warn: Report,
  context: MutationContext,
) => JsonObject;

export interface MutationContext extends Partial<Occasion> {
  /** Has what the kind's `mutationReads` asked for. */
  state?: State | undefined;
  /** The installed CRD is not known to keep `spec.teamRefs`, so nothing may be moved there. */
  lacksTeamRefs?: boolean | undefined;
}

/** Everything that admission knows about one version of one kind. */
export interface AdmittedKind<T extends WithMetadata = WithMetadata> {
  type: ResourceType;
  schema: z.ZodObject;
  read: Reader<T>;
  /** Absent for a kind that has none. */
  status?: z.ZodObject;
  mutate?: Mutator;
  /** What to read live before a CREATE is mutated, because `cached` may be behind. */
  mutationReads?(object: T, cached: State): Read[];
  /** The id under which the mutation warns. */
  mutationRule?: string;
  content?: ContentRule<T>[];
  /** What becomes of the object if it is stored in spite of a fault. Fits on one line of warning. */
  ifInvalid?(object: T): string;
  immutable?: ImmutabilityRule<T>[];
  warnings?: WarningRule<T>[];
  guards?: GuardRule<T>[];
  writes?: WriteRule<T>[];
  deletion?: DeletionRule<T>[];
  deletionWarnings?: WarningRule<T>[];
}

export const TYPE_RULE = 'field-type';

export type RuleReport = (rule: string, field: string, message: string, evidence?: unknown) => void;

export function reportAs(rule: string, report: RuleReport): Report {
  return (field, message, evidence) => report(rule, field, message, evidence);
}

/** Reads an object and runs the rules that need nothing else. */
export function checkContent<T extends WithMetadata>(
  kind: AdmittedKind<T>,
  raw: unknown,
  report: RuleReport,
  { isStored = false } = {},
): T {
  const object = kind.read(raw, reportAs(TYPE_RULE, report));
  for (const rule of kind.content ?? []) {
    if (!isStored || !rule.onWriteOnly) rule.check(object, reportAs(rule.id, report));
  }
  return object;
}

export interface Inspected<T> {
  object: T;
  /** The first fault, if the object is invalid. */
  fault: Fault | undefined;
}

/**
 * On a normalized object: the first value in its spec that had the wrong type, and is therefore no longer there. Such
 * an object is invalid. Without this, `namespaces: shop` would pass for a binding that names no namespaces.
 */
export const TYPE_FAULT = Symbol('type fault');
export const typeFaultOf = (stored: unknown): Fault | undefined =>
  (stored as { [TYPE_FAULT]?: Fault } | undefined)?.[TYPE_FAULT];

/** Reads a stored object as admission does. */
export function inspect<T extends WithMetadata>(kind: AdmittedKind<T>, stored: unknown): Inspected<T> {
  let fault = typeFaultOf(stored);
  const keepFirst: RuleReport = (rule, field, message) => {
    fault ??= { rule, field, message };
  };
  const object = checkContent(kind, stored, keepFirst, { isStored: true });
  return { object, fault };
}

/** `inspect` for the objects of a state. They never change in place, so each is read once. */
export function inspectorOf<T extends WithMetadata>(kind: AdmittedKind<T>): (stored: KubeObject) => Inspected<T> {
  return memoized((stored: KubeObject) => inspect(kind, stored));
}

/** Greenhouse's label, which may stand on every kind of ours. */
export const OWNED_BY = 'greenhouse.sap/owned-by';

/** Lets a change pass only for those who could have created the object that way. */
export function needsCreate(type: ResourceType, { metadata }: WithMetadata, change: string): Gate {
  return {
    objection: () => change,
    unless: { verb: 'create', type, namespace: type.namespaced ? metadata?.namespace : undefined },
  };
}

export function ownerGuard(type: ResourceType): GuardRule<WithMetadata> {
  return {
    id: 'guard-owner',
    onUpdate(object, old) {
      const owner = old.metadata?.labels?.[OWNED_BY];
      if (owner === undefined || owner === object.metadata?.labels?.[OWNED_BY]) return undefined;
      return needsCreate(type, old, `changing or removing the label ${OWNED_BY}`);
    },
  };
}
