import type { Labels } from '../kubernetes/object.js';
import { equivalent, type JsonObject, mergePatchBetween, own } from '../values/json.js';
import type { Live, Managed } from './managed.js';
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
