import { mutate, validate } from '../admission/admit.js';
import { TYPE_RULE } from '../admission/rule.js';
import { HUB_SOURCES, type HubSource } from '../hub/goal.js';
import { admittedKind } from '../kinds.js';
import type { Reserved } from '../kubernetes/names.js';
import type { KubeObject } from '../kubernetes/object.js';
import { type ResourceType, resourceName, TYPES } from '../kubernetes/resource-types.js';
import type { State } from '../kubernetes/state.js';
import { describeLabels } from '../rbac/namespace-claim.js';
import type { Fault } from '../values/fault.js';
import type { JsonObject } from '../values/json.js';
import type { Progress } from '../values/progress.js';
import {
  appliedOver,
  applyRequest,
  identityOf,
  inStoredVersion,
  isOfInterest,
  stateOf,
  typeOfObject,
  withDefaultObjects,
} from './apply.js';
import { manifestFaults } from './manifest-faults.js';

const SOURCES: HubSource[] = Object.values(HUB_SOURCES);

const isOfType = (object: KubeObject, type: HubSource['type']): boolean =>
  resourceName(typeOfObject(object)) === resourceName(type);

/**
 * A warning for each new Organization or Project whose namespace the same change fills but does not define. Flux tries
 * all objects in a dry run before it applies any, and makes an exception only for Namespaces and CRDs.
 */
function missingNamespaces(applied: readonly KubeObject[], existing: readonly KubeObject[]): Map<KubeObject, Fault> {
  const filled = new Set(applied.map(({ metadata }) => metadata.namespace));
  const defined = [...applied, ...existing].filter((object) => isOfType(object, TYPES.Namespace));
  const present = new Set([
    ...defined.map(({ metadata }) => metadata.name),
    ...existing.map(({ metadata }) => metadata.namespace),
  ]);
  const earlier = new Set(existing.map(identityOf));
  const warnings = new Map<KubeObject, Fault>();
  for (const object of applied) {
    const claim = SOURCES.find(({ type }) => isOfType(object, type))?.claimOf?.(object);
    if (!claim || !filled.has(claim.namespace) || present.has(claim.namespace) || earlier.has(identityOf(object)))
      continue;
    warnings.set(object, {
      rule: 'missing-namespace',
      field: 'metadata.name',
      message: `its namespace ${claim.namespace} does not exist yet when the objects in it are applied, so Flux would apply nothing; add that Namespace, labelled ${describeLabels(claim)}`,
    });
  }
  return warnings;
}

interface Incoming {
  type: ResourceType;
  object: JsonObject;
  /** An earlier manifest of the same name may be another object, so this one is not judged as its update. */
  standsAlone?: boolean | undefined;
}

interface CheckFinding<Source> extends Fault {
  severity: 'error' | 'warning';
  /** Absent for a deletion, which has no manifest. */
  source: Source | undefined;
  object: KubeObject;
}

interface ChangeSet<Source extends Incoming> {
  incoming: readonly Source[];
  /** What the manifests replace. One of the same identity is updated. */
  old: readonly KubeObject[];
  /** Whether old objects without a manifest are deleted. */
  prune: boolean;
  /** Objects that exist besides. Without any, a reference is judged only if its kind occurs in the change. */
  context: readonly KubeObject[] | undefined;
  /** The context is a hub, so it has all the Clusters that there are. */
  isLive?: boolean | undefined;
  now: number;
  reserved?: Reserved | undefined;
  progress?: Progress | undefined;
}

export interface Admitted<Source> {
  findings: CheckFinding<Source>[];
  /** How many manifests are of a kind that has rules. */
  checked: number;
  before: State;
  after: State;
}

/** Runs admission on a whole change, as the hub would on `kubectl apply`. References may point anywhere in it. */
export function admitChangeSet<Source extends Incoming>(change: ChangeSet<Source>): Admitted<Source> {
  const { incoming, old, prune, context, isLive, now, reserved, progress } = change;
  const findings: CheckFinding<Source>[] = [];
  const stored = new Map(old.map((object) => [identityOf(object), object]));
  const original = new Map(stored);
  const applied = new Set<string>();

  const steps = incoming.map((source, index) => {
    progress?.('Checking', index, 2 * incoming.length);
    const { type, object: manifest } = source;
    const kind = admittedKind(type);
    const identity = identityOf(inStoredVersion(type, manifest));
    const previous = (source.standsAlone ? original : stored).get(identity);
    const request = kind && applyRequest(kind, manifest, previous);
    const mutation = request && mutate(request);
    const object = mutation
      ? inStoredVersion(type, mutation.object as JsonObject)
      : appliedOver(type, manifest, previous);
    const isRepeat = applied.has(identity);
    if (isOfInterest(type)) stored.set(identity, object);
    applied.add(identity);
    return { source, object, isRepeat, mutation, request: request && { ...request, object: mutation?.object } };
  });

  const deleted = prune ? old.filter((object) => !applied.has(identityOf(object))) : [];
  for (const object of deleted) stored.delete(identityOf(object));
  const gone = new Set(deleted.map(identityOf));
  const besides = (context ?? []).filter((object) => !gone.has(identityOf(object)));
  const existing = [...(context ?? []), ...old];
  const before = withDefaultObjects(stateOf(existing, true, reserved));
  const after = withDefaultObjects(stateOf([...besides, ...stored.values()], context !== undefined, reserved), before);
  const admission = {
    state: after,
    before,
    mayLackClusters: !isLive,
    now,
    enforcement: 'deny',
    keep: Number.POSITIVE_INFINITY,
  } as const;
  const objects = steps.map(({ object }) => object);
  const withoutNamespace = missingNamespaces(objects, existing);

  for (const [index, { source, object, isRepeat, mutation, request }] of steps.entries()) {
    progress?.('Checking', steps.length + index, 2 * steps.length);
    const add = (severity: 'error' | 'warning', faults: readonly Fault[]): void => {
      for (const { rule, field, message } of faults) findings.push({ rule, field, message, severity, source, object });
    };
    for (const fault of manifestFaults(source.type, source.object))
      add(fault.severity === 'warning' ? 'warning' : 'error', [fault]);
    if (!request) continue;
    const { faults, warnings, gates } = validate(request, admission);
    // `manifestFaults` has reported wrong types in the metadata already.
    const errors = faults.kept.filter(({ rule, field }) => rule !== TYPE_RULE || !field.startsWith('metadata'));
    add('error', errors);
    // The other gates depend on who makes the change, which files do not say.
    for (const { rule, objection } of gates.filter(({ unless }) => !unless)) {
      const message = objection(after);
      if (message) add('error', [{ rule, field: 'spec', message }]);
    }
    add('warning', [...(mutation?.warnings.kept ?? []), ...warnings.kept]);
    const missingNamespace = withoutNamespace.get(object);
    if (missingNamespace) add('warning', [missingNamespace]);
    if (isRepeat) {
      const message = `this object is defined twice${source.standsAlone ? '' : '; this one updates the first'}`;
      add('warning', [{ rule: 'repeated-object', field: 'metadata.name', message }]);
    }
  }
  for (const object of deleted) {
    const kind = admittedKind(typeOfObject(object));
    if (!kind) continue;
    const { gates, warnings } = validate({ kind, operation: 'DELETE', object: undefined, old: object }, admission);
    for (const { rule, objection } of gates) {
      const message = objection(after);
      if (message) findings.push({ rule, field: '', message, severity: 'error', source: undefined, object });
    }
    for (const warning of warnings.kept) findings.push({ ...warning, severity: 'warning', source: undefined, object });
  }
  return { findings, checked: steps.filter(({ request }) => request).length, before, after };
}
