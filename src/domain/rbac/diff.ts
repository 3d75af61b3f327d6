import { isBeingDeleted, type Labels } from '../kubernetes/object.js';
import { equivalent, type JsonObject } from '../values/json.js';
import { type FittedRole, fitRole } from './aggregation.js';
import { describeObject, type Live, type LiveObjects, type Managed, type Wanted } from './managed.js';
import { emptyingPatch, narrowingPatch, patchFor } from './patch.js';
import { type Subject, subjectKey, uniqueSubjects } from './subject.js';

export type Write = (
  | { verb: 'create'; object: Managed }
  | { verb: 'patch'; object: Live; patch: JsonObject }
  | { verb: 'delete'; object: Live }
) & {
  /** The write takes access away. */
  revokes?: boolean;
  /** The patch to send if the write fails. It takes the same access away, and asks for nothing else. */
  fallback?: JsonObject | undefined;
};

/** One unit of work on one cluster. */
export interface Goal {
  wanted: Wanted[];
  /** Namespaces to create if they are missing. They are never changed or deleted. */
  namespaces?: Managed[] | undefined;
  /** The live objects that belong to this unit. Those that are ours and not wanted are deleted. */
  held: Iterable<Live>;
  isOurs(object: Live): boolean;
  /** For a binding that may stay for now although it is not wanted as it is: the subjects that it may keep. */
  keptSubjects?: ((object: Live) => Subject[] | undefined) | undefined;
  /** Annotations that an object gets when it is created, and never later. */
  createdUnder?: Labels | undefined;
}

interface Step {
  /** Independent of each other, so they may be sent together. */
  writes: Write[];
  /** What no write can mend. */
  problems: string[];
}

/**
 * The writes that are safe to send now. Call it again on their results until none is left: an object waits for what
 * it needs, and one with a wrong `roleRef` is deleted in one step and created in the next.
 */
export function nextStep(
  { wanted, namespaces = [], held, isOurs, keptSubjects, createdUnder }: Goal,
  live: LiveObjects,
): Step {
  const writes: Write[] = [];
  const problems = new Set<string>();
  const kept = new Set<Live>();
  const find = (object: Managed | undefined): Live | undefined =>
    object && live.get(object.kind, object.metadata.namespace ?? '', object.metadata.name);
  const isForeign = (object: Live | undefined): boolean => {
    if (!object || isOurs(object)) return false;
    problems.add(`${describeObject(object)} belongs to someone else and was left alone`);
    return true;
  };

  for (const namespace of namespaces) if (!find(namespace)) writes.push({ verb: 'create', object: namespace });

  for (const { object, needs, refersTo, shrinkOnly, yields } of wanted) {
    const existing = find(object);
    if (yields && existing && existing.owner === undefined) continue;
    const needed = find(needs);
    if (isForeign(existing) || isForeign(needed) || isForeign(find(refersTo))) continue;
    const mayGrow = !shrinkOnly && (!needs || (needed !== undefined && isUpToDate(needed, needs, live)));
    if (!existing) {
      const obstacle = namespaceObstacle(object, live);
      if (obstacle) problems.add(obstacle);
      else if (mayGrow) writes.push({ verb: 'create', object: withAnnotations(object, createdUnder) });
    } else if (isBeingDeleted(existing)) {
      problems.add(`${describeObject(existing)} is being deleted`);
    } else if (equivalent(existing.roleRef, object.roleRef)) {
      kept.add(existing);
      const whole = withSubjects(object, keptSubjects?.(existing));
      const target = fitted(mayGrow ? whole : withoutNewSubjects(whole, existing), existing, live);
      if (target.problem) problems.add(target.problem);
      // A binding that may not grow has had its new subjects taken out, so its patch adds only our labels.
      writes.push(...change(existing, target, mayGrow || object.roleRef !== undefined));
    }
  }

  for (const object of held) {
    if (!kept.has(object) && isOurs(object)) writes.push(...removal(object, keptSubjects?.(object)));
  }
  return { writes, problems: [...problems] };
}

/** False for a write that does nothing but take access away. */
export function mayAdd({ verb, revokes, fallback }: Write): boolean {
  return !revokes || (verb === 'patch' && fallback !== undefined);
}

/** Of each write, only the part that takes access away. */
export function removalsAmong(writes: Write[]): Write[] {
  return writes.flatMap((write) => {
    if (!write.revokes) return [];
    return write.verb === 'patch' && write.fallback ? { ...write, patch: write.fallback, fallback: undefined } : write;
  });
}

/** The patch to send in place of a write that fails. It takes the same access away. */
export function fallbackOf({ object, fallback }: Write): Write | undefined {
  return fallback && { verb: 'patch', object: object as Live, patch: fallback, revokes: true };
}

/** Whether an object grants what it should, so that what depends on it may grow. */
export function isUpToDate(existing: Live, object: Managed, live: LiveObjects): boolean {
  const target = fitted(object, existing, live);
  return !isBeingDeleted(existing) && !target.leaks && patchFor(existing, target.object, false) === undefined;
}

function fitted(object: Managed, existing: Live, live: LiveObjects): FittedRole {
  return object.kind === 'ClusterRole' ? fitRole(object, existing, live) : { object, leaks: false };
}

/** The patch for an object that exists. A cluster may refuse what it adds, so it has a fallback that only removes. */
function change(existing: Live, { object, leaks }: FittedRole, mayGrow: boolean): Write[] {
  const whole = patchFor(existing, object, object.kind === 'ClusterRole');
  if (!whole) return [];
  const narrowing = narrowingPatch(existing, object, leaks);
  if (mayGrow) {
    const fallback = equivalent(whole, narrowing) ? undefined : narrowing;
    return [{ verb: 'patch', object: existing, patch: whole, revokes: narrowing !== undefined, fallback }];
  }
  return narrowing ? [{ verb: 'patch', object: existing, patch: narrowing, revokes: true }] : [];
}

function removal(object: Live, keptSubjects: Subject[] | undefined): Write[] {
  const emptying = emptyingPatch(object);
  if (!keptSubjects && !isBeingDeleted(object)) return [{ verb: 'delete', object, revokes: true, fallback: emptying }];
  // RBAC honours an object that someone's finalizer keeps, for as long as it is there.
  const patch = keptSubjects ? narrowingPatch(object, { ...object, subjects: keptSubjects }) : emptying;
  return patch ? [{ verb: 'patch', object, patch, revokes: true }] : [];
}

function namespaceObstacle({ metadata }: Managed, live: LiveObjects): string | undefined {
  if (metadata.namespace === undefined) return undefined;
  const namespace = live.get('Namespace', '', metadata.namespace);
  if (!namespace) return `namespace ${metadata.namespace} does not exist`;
  return isBeingDeleted(namespace) ? `namespace ${metadata.namespace} is being deleted` : undefined;
}

function withSubjects(object: Managed, more: Subject[] | undefined): Managed {
  return more ? { ...object, subjects: uniqueSubjects([...(object.subjects ?? []), ...more]) } : object;
}

function withoutNewSubjects(object: Managed, existing: Live): Managed {
  const present = new Set(existing.subjects?.map(subjectKey));
  return { ...object, subjects: object.subjects?.filter((subject) => present.has(subjectKey(subject))) };
}

function withAnnotations(object: Managed, more: Labels | undefined): Managed {
  const { metadata } = object;
  return more ? { ...object, metadata: { ...metadata, annotations: { ...metadata.annotations, ...more } } } : object;
}
