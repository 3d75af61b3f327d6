import { equivalent } from '../values/json.js';
import { listNames } from '../values/text.js';
import { RETURNING_LABELS } from './aggregation.js';
import { describeObject, type Live, type LiveObjects, type Managed } from './managed.js';

export interface FittedRole {
  object: Managed;
  /** A label that we did not set makes another role collect this one. */
  leaks: boolean;
  problem?: string | undefined;
}

/**
 * A wanted ClusterRole as it can stand on this cluster. A foreign label is access too, since it decides which roles
 * collect this one. So it is removed, and one that the cluster puts back stays only while it leads to no such role.
 */
export function fitRole(wanted: Managed, existing: Live, live: LiveObjects): FittedRole {
  const object = isStale(wanted, existing, live) ? { ...wanted, rules: [] } : wanted;
  const { labels: ours = {}, annotations } = wanted.metadata;
  const recorded = existing.metadata.annotations?.[RETURNING_LABELS]?.split(',') ?? [];
  const foreign = Object.entries(existing.metadata.labels ?? {}).filter(([key]) => !Object.hasOwn(ours, key));
  const isSeenReturning = (key: string): boolean => live.putsBack?.(existing, key) ?? false;
  const returning = foreign.filter(([key]) => recorded.includes(key) || isSeenReturning(key));
  const collectorsOf = (role: Live): string[] => live.aggregation?.collectorsBeyond(role, ours) ?? [];
  const leaks = !equivalent(existing.metadata.labels, ours) && collectorsOf(existing).length > 0;
  if (returning.length === 0) return { object, leaks };

  const keys = returning.map(([key]) => key).sort();
  const labels = { ...Object.fromEntries(returning), ...ours };
  const metadata = { ...wanted.metadata, labels, annotations: { ...annotations, [RETURNING_LABELS]: keys.join() } };
  const collectors = collectorsOf({ ...existing, metadata });
  if (collectors.length === 0) return { object: { ...object, metadata }, leaks };

  // Whatever put the label back may be gone by now, so the write that empties the role tries once more.
  const triesAgain = (existing.hasRules || existing.aggregationRule) && !keys.some(isSeenReturning);
  return {
    object: { kind: wanted.kind, metadata: triesAgain ? { ...metadata, labels: ours } : metadata },
    leaks,
    problem: `${describeObject(wanted)} is kept empty: the cluster puts the label ${listNames(keys)} back on it, which would give its rules to ClusterRole ${listNames(collectors)}; exempt it from that label, or change that aggregationRule`,
  };
}

/** The cluster overwrites an aggregated role's rules, but leaves them as they are when it finds nothing to collect. */
function isStale(wanted: Managed, existing: Live, { aggregation }: LiveObjects): boolean {
  const staysAggregated = wanted.aggregationRule && existing.aggregationRule;
  return Boolean(staysAggregated && existing.hasRules && aggregation && !aggregation.hasSomethingToCollect(existing));
}
