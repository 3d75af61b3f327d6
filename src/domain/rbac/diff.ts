import { isBeingDeleted, type Labels } from '../kubernetes/object.js';
import { equivalent, type JsonObject, mergePatchBetween, own } from '../values/json.js';
import { describeObject, type Live, type Managed, type ManagedKind, type Wanted } from './managed.js';
import { type Subject, subjectKey } from './subject.js';

export type Write =
  | { verb: 'create'; object: Managed }
  | { verb: 'patch'; object: Live; patch: JsonObject }
  | { verb: 'delete'; object: Live };

export interface LiveObjects {
  get(kind: ManagedKind, namespace: string, name: string): Live | undefined;
}

/** One unit of work on one cluster. */
export interface Goal {
  wanted: Wanted[];
  /** Namespaces to create if they are missing. They are never changed or deleted. */
  namespaces?: Managed[] | undefined;
  /** The live objects that belong to this unit. Those that are ours and not wanted are deleted. */
  held: Iterable<Live>;
  isOurs(object: Live): boolean;
}

export interface Step {
  /** Independent of each other, so they may be sent together. */
  writes: Write[];
  /** What no write can mend. */
  problems: string[];
}

/**
 * The writes that are safe to send now. Call it again on their results until none is left: an object waits for what
 * it needs, and one with a wrong `roleRef` is deleted in one step and created in the next.
 */
export function nextStep({ wanted, namespaces = [], held, isOurs }: Goal, live: LiveObjects): Step {
  const writes: Write[] = [];
  const problems = new Set<string>();
  const kept = new Set<Live>();
  const find = ({ kind, metadata }: Managed): Live | undefined =>
    live.get(kind, metadata.namespace ?? '', metadata.name);
  const isForeign = (object: Live | undefined): boolean => {
    if (!object || isOurs(object)) return false;
    problems.add(`${describeObject(object)} belongs to someone else and was left alone`);
    return true;
  };

  for (const namespace of namespaces) if (!find(namespace)) writes.push({ verb: 'create', object: namespace });

  for (const { object, needs, shrinkOnly, yields } of wanted) {
    const existing = find(object);
    if (yields && existing && !isOurs(existing)) continue;
    const needed = needs && find(needs);
    if (isForeign(existing) || isForeign(needed)) continue;
    const mayGrow = !shrinkOnly && (!needs || (needed !== undefined && isCurrent(needed, needs)));
    if (!existing) {
      const obstacle = namespaceObstacle(object, live);
      if (obstacle) problems.add(obstacle);
      else if (mayGrow) writes.push({ verb: 'create', object });
    } else if (isBeingDeleted(existing)) {
      problems.add(`${describeObject(existing)} is being deleted`);
    } else if (equivalent(existing.roleRef, object.roleRef)) {
      kept.add(existing);
      const patch = patchFor(existing, mayGrow ? object : withoutNewSubjects(object, existing));
      if (patch) writes.push({ verb: 'patch', object: existing, patch });
    }
  }

  for (const object of held) {
    if (kept.has(object) || !isOurs(object)) continue;
    if (!isBeingDeleted(object)) writes.push({ verb: 'delete', object });
    // Someone's finalizer keeps the binding, and RBAC honours it for as long as it is there.
    else if (object.subjects?.length) writes.push({ verb: 'patch', object, patch: { subjects: null } });
  }
  return { writes, problems: [...problems] };
}

export function isCurrent(existing: Live, object: Managed): boolean {
  return !isBeingDeleted(existing) && patchFor(existing, object) === undefined;
}

function namespaceObstacle({ metadata }: Managed, live: LiveObjects): string | undefined {
  if (metadata.namespace === undefined) return undefined;
  const namespace = live.get('Namespace', '', metadata.namespace);
  if (!namespace) return `namespace ${metadata.namespace} does not exist`;
  return isBeingDeleted(namespace) ? `namespace ${metadata.namespace} is being deleted` : undefined;
}

function withoutNewSubjects(object: Managed, existing: Live): Managed {
  const present = new Set(existing.subjects?.map(subjectKey));
  return { ...object, subjects: object.subjects?.filter((subject) => present.has(subjectKey(subject))) };
}

function patchFor(existing: Live, object: Managed): JsonObject | undefined {
  const patch: JsonObject = {};
  // A ClusterRole's labels decide which roles aggregate it, so there a label that we did not set is access too.
  const labels = changedKeys(existing.metadata.labels, object.metadata.labels, object.kind === 'ClusterRole');
  const annotations = changedKeys(existing.metadata.annotations, object.metadata.annotations, false);
  if (labels || annotations) patch.metadata = { labels, annotations };
  if (!sameSubjects(existing.subjects, object.subjects)) patch.subjects = object.subjects ?? null;
  if (!equivalent(existing.spec, object.spec)) patch.spec = mergePatchBetween(existing.spec, object.spec);
  if (!equivalent(existing.aggregationRule, object.aggregationRule)) {
    patch.aggregationRule = object.aggregationRule ?? null;
    // The cluster fills in an aggregated role's rules, but leaves the old ones when it finds nothing to aggregate.
    if (!existing.aggregationRule || !object.aggregationRule) patch.rules = object.rules ?? null;
  } else if (!object.aggregationRule && !equivalent(existing.rules, object.rules)) {
    patch.rules = object.rules ?? null;
  }
  return Object.keys(patch).length > 0 ? patch : undefined;
}

function changedKeys(existing: Labels = {}, wanted: Labels = {}, exact: boolean): JsonObject | undefined {
  const changes: [string, string | null][] = Object.entries(wanted).filter(
    ([key, value]) => own(existing, key) !== value,
  );
  if (exact) for (const key in existing) if (!Object.hasOwn(wanted, key)) changes.push([key, null]);
  return changes.length > 0 ? Object.fromEntries(changes) : undefined;
}

function sameSubjects(existing: Subject[] = [], wanted: Subject[] = []): boolean {
  const present = new Set(existing.map(subjectKey));
  return existing.length === wanted.length && wanted.every((subject) => present.has(subjectKey(subject)));
}
