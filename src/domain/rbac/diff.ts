import { isBeingDeleted, type Labels, withMetadata } from '../kubernetes/object.js';
import type { LabelSelector } from '../kubernetes/selectors.js';
import { canonical, equivalent, type JsonObject, mergePatchBetween, own } from '../values/json.js';
import { type FittedRole, fitRole } from './aggregation.js';
import { accessesOf, ruleCovers } from './evaluation.js';
import { describeObject, type Live, type LiveObjects, type Managed, type Wanted } from './managed.js';
import type { PolicyRule } from './policy-rule.js';
import { type Subject, subjectKey, uniqueSubjects } from './subject.js';

const isOurKey = (key: string): boolean => key.startsWith('rolegate.dev/');

/**
 * The merge patch that makes `existing` what `object` says, or `undefined` if it is that already.
 * With `exactLabels`, every label that `object` lacks goes. Otherwise only our own do.
 */
function patchFor(existing: Live, object: Managed, exactLabels: boolean): JsonObject | undefined {
  const patch: JsonObject = {};
  const labels = changedKeys(existing.metadata.labels, object.metadata.labels, (key) => exactLabels || isOurKey(key));
  const annotations = changedKeys(existing.metadata.annotations, object.metadata.annotations, () => false);
  if (labels || annotations) patch.metadata = { labels, annotations };
  if (!sameSubjects(existing.subjects, object.subjects)) patch.subjects = object.subjects ?? null;
  if (!equivalent(existing.spec, object.spec)) patch.spec = mergePatchBetween(existing.spec, object.spec);
  if (!equivalent(existing.aggregationRule, object.aggregationRule))
    patch.aggregationRule = object.aggregationRule ?? null;
  if (rulesDiffer(existing, object)) patch.rules = object.rules?.length ? object.rules : null;
  return Object.keys(patch).length > 0 ? patch : undefined;
}

/** An aggregated role's rules are the cluster's to write, unless `object` has the empty list to say that they must go. */
function rulesDiffer(existing: Live, object: Managed): boolean {
  if (Boolean(existing.aggregationRule) !== Boolean(object.aggregationRule)) return true;
  if (object.aggregationRule) return object.rules !== undefined && Boolean(existing.hasRules);
  return !equivalent(existing.rules, object.rules);
}

function changedKeys(
  existing: Labels | undefined,
  wanted: Labels | undefined = {},
  mayRemove: (key: string) => boolean,
): JsonObject | undefined {
  const changes: [string, string | null | undefined][] = [];
  for (const key in wanted) if (own(existing, key) !== wanted[key]) changes.push([key, wanted[key]]);
  for (const key in existing) if (!Object.hasOwn(wanted, key) && mayRemove(key)) changes.push([key, null]);
  return changes.length > 0 ? Object.fromEntries(changes) : undefined;
}

function sameSubjects(existing: Subject[] = [], wanted: Subject[] = []): boolean {
  if (existing.length !== wanted.length) return false;
  if (wanted.length === 0) return true;
  const present = new Set(existing.map(subjectKey));
  return wanted.every((subject) => present.has(subjectKey(subject)));
}

/**
 * The patch that takes away from `existing` what `wanted` lacks, and adds nothing. It is `undefined` if there is
 * nothing to take away. `leaks` says that the role's present labels give its rules to other roles.
 */
export function narrowingPatch(existing: Live, wanted: Managed, leaks = false): JsonObject | undefined {
  const patch: JsonObject = { ...narrowedRules(existing, wanted) };
  const staying = new Set(wanted.subjects?.map(subjectKey));
  const subjects = existing.subjects?.filter((subject) => staying.has(subjectKey(subject)));
  if (subjects?.length !== existing.subjects?.length) patch.subjects = subjects;
  const unwanted = Object.entries(leaks ? (existing.metadata.labels ?? {}) : {}).filter(
    ([key, value]) => own(wanted.metadata.labels, key) !== value,
  );
  if (unwanted.length > 0) patch.metadata = { labels: Object.fromEntries(unwanted.map(([key]) => [key, null])) };
  return Object.keys(patch).length > 0 ? patch : undefined;
}

/** Makes an object that cannot be deleted grant nothing. `undefined` if it grants nothing as it is. */
function emptyingPatch({ subjects, aggregationRule, rules }: Live): JsonObject | undefined {
  if (subjects?.length) return { subjects: null };
  if (aggregationRule) return { aggregationRule: null, rules: null };
  return rules?.length ? { rules: null } : undefined;
}

export function allowsNoMore(rules: readonly PolicyRule[] = [], than: readonly PolicyRule[] = []): boolean {
  const known = new Set(than.map(canonical));
  return rules.every((rule) => {
    if (known.has(canonical(rule))) return true;
    for (const access of accessesOf(rule)) if (!than.some((other) => ruleCovers(other, access))) return false;
    return true;
  });
}

function narrowedRules(existing: Live, wanted: Managed): JsonObject | undefined {
  if (!existing.aggregationRule) {
    if (!existing.rules || allowsNoMore(existing.rules, wanted.rules)) return undefined;
    return { rules: commonRules(existing.rules, wanted.rules ?? []) };
  }
  const had = existing.aggregationRule.clusterRoleSelectors ?? [];
  const wants = wanted.aggregationRule?.clusterRoleSelectors ?? [];
  if (had.every((selector) => wants.some((other) => selectsNoMore(selector, other))))
    return wanted.rules && existing.hasRules ? { rules: null } : undefined;
  const common = [
    ...wants.filter((selector) => had.some((other) => selectsNoMore(selector, other))),
    ...had.filter((selector) => wants.some((other) => selectsNoMore(selector, other) && !equivalent(selector, other))),
  ];
  return common.length > 0 ? { aggregationRule: { clusterRoleSelectors: common } } : emptyingPatch(existing);
}

function selectsNoMore(selector: LabelSelector, than: LabelSelector): boolean {
  const demands = new Set(selector.matchExpressions?.map(canonical));
  return (
    Object.entries(than.matchLabels ?? {}).every(([key, value]) => own(selector.matchLabels, key) === value) &&
    (than.matchExpressions ?? []).every((demand) => demands.has(canonical(demand)))
  );
}

/** Rules for what both lists allow. */
function commonRules(first: readonly PolicyRule[], second: readonly PolicyRule[]): PolicyRule[] {
  const common = first.flatMap((rule) =>
    allowsNoMore([rule], second) ? [rule] : second.flatMap((other) => commonRule(rule, other) ?? []),
  );
  return [...new Map(common.map((rule) => [canonical(rule), rule])).values()];
}

/** A rule for what both rules allow, if there is anything. */
export function commonRule(first: PolicyRule, second: PolicyRule): PolicyRule | undefined {
  const both = (key: keyof PolicyRule, covers: (pattern: string, value: string) => boolean): string[] => {
    const [left, right] = [first[key] ?? [], second[key] ?? []];
    const within = (values: string[], patterns: string[]): string[] =>
      values.filter((value) => patterns.some((pattern) => pattern === value || covers(pattern, value)));
    return [...new Set([...within(left, right), ...within(right, left)])];
  };
  const isWildcard = (pattern: string): boolean => pattern === '*';
  const verbs = both('verbs', isWildcard);
  if (verbs.length === 0) return undefined;
  const urls = both('nonResourceURLs', (pattern, url) => pattern.endsWith('*') && url.startsWith(pattern.slice(0, -1)));
  if (urls.length > 0) return { verbs, nonResourceURLs: urls };

  const apiGroups = both('apiGroups', isWildcard);
  const resources = both(
    'resources',
    (pattern, resource) => isWildcard(pattern) || (pattern.startsWith('*/') && resource.endsWith(pattern.slice(1))),
  );
  if (apiGroups.length === 0 || resources.length === 0) return undefined;
  // A rule without names covers every name.
  const named = [first, second].filter(({ resourceNames }) => resourceNames?.length);
  const resourceNames = named.length === 2 ? both('resourceNames', () => false) : named[0]?.resourceNames;
  return resourceNames?.length === 0 ? undefined : { verbs, apiGroups, resources, resourceNames };
}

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

  for (const { object, needs, awaits, refersTo, shrinkOnly, yields } of wanted) {
    const existing = find(object);
    if (yields && existing && existing.owner === undefined) continue;
    const needed = find(needs);
    if (isForeign(existing) || isForeign(needed) || isForeign(find(refersTo))) continue;
    const lacksRole = awaits !== undefined && !live.get('ClusterRole', '', awaits);
    if (lacksRole) problems.add(describeAwaited(awaits, existing !== undefined));
    const mayGrow = !shrinkOnly && !lacksRole && (!needs || (needed !== undefined && isUpToDate(needed, needs, live)));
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

function describeAwaited(role: string, isBound: boolean): string {
  const outcome = isBound
    ? 'what is bound to it stays, and grants nothing until it is back'
    : 'nothing is bound to it until it does';
  return `ClusterRole ${role} does not exist, so ${outcome}`;
}

/** False for a write that does nothing but take access away. */
export function mayAdd({ verb, revokes, fallback }: Write): boolean {
  return !revokes || (verb === 'patch' && fallback !== undefined);
}

/** A role or a binding as it will be once a creation or a patch has been carried out. */
export function resultOf(write: Write): Managed {
  if (write.verb !== 'patch') return write.object;
  const { metadata, ...fields } = write.patch as Partial<Managed>;
  const labels = Object.entries({ ...write.object.metadata.labels, ...metadata?.labels }).filter(
    ([, value]) => value !== null,
  );
  const changed = Object.fromEntries(Object.entries(fields).map(([key, value]) => [key, value ?? undefined]));
  return { ...withMetadata(write.object, { labels: Object.fromEntries(labels) }), ...changed };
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
  return more ? withMetadata(object, { annotations: { ...object.metadata.annotations, ...more } }) : object;
}
