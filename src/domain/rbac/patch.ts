import type { Labels } from '../kubernetes/object.js';
import type { LabelSelector } from '../kubernetes/selectors.js';
import { canonical, equivalent, type JsonObject, mergePatchBetween, own } from '../values/json.js';
import { accessesOf, ruleAllows } from './evaluation.js';
import type { Live, Managed } from './managed.js';
import type { PolicyRule } from './policy-rule.js';
import { type Subject, subjectKey } from './subject.js';

const isOurKey = (key: string): boolean => key.startsWith('rolegate.dev/');

/**
 * The merge patch that makes `existing` what `object` says, or `undefined` if it is that already.
 * With `exactLabels`, every label that `object` lacks goes. Otherwise only our own do.
 */
export function patchFor(existing: Live, object: Managed, exactLabels: boolean): JsonObject | undefined {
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
  const changes: [string, string | null][] = Object.entries(wanted).filter(
    ([key, value]) => own(existing, key) !== value,
  );
  for (const key in existing) if (!Object.hasOwn(wanted, key) && mayRemove(key)) changes.push([key, null]);
  return changes.length > 0 ? Object.fromEntries(changes) : undefined;
}

function sameSubjects(existing: Subject[] = [], wanted: Subject[] = []): boolean {
  const present = new Set(existing.map(subjectKey));
  return existing.length === wanted.length && wanted.every((subject) => present.has(subjectKey(subject)));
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
export function emptyingPatch({ subjects, aggregationRule, rules }: Live): JsonObject | undefined {
  if (subjects?.length) return { subjects: null };
  if (aggregationRule) return { aggregationRule: null, rules: null };
  return rules?.length ? { rules: null } : undefined;
}

export function allowsNoMore(rules: readonly PolicyRule[] = [], than: readonly PolicyRule[] = []): boolean {
  const known = new Set(than.map(canonical));
  return rules.every((rule) => {
    if (known.has(canonical(rule))) return true;
    for (const access of accessesOf(rule)) if (!than.some((other) => ruleAllows(other, access))) return false;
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

function commonRule(first: PolicyRule, second: PolicyRule): PolicyRule | undefined {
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
