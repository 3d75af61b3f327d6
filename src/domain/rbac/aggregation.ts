import { type KubeObject, type Labels, managersOf } from '../kubernetes/object.js';
import { selectorMatches } from '../kubernetes/selectors.js';
import { getOrInsert } from '../values/collections.js';
import { canonical, equivalent } from '../values/json.js';
import { listNames } from '../values/text.js';
import { describeObject, type Live, type LiveObjects, type Managed } from './managed.js';
import type { AggregationRule, PolicyRule } from './policy-rule.js';

/** On a ClusterRole of ours: the keys of foreign labels that its cluster puts back, with commas between them. */
const RETURNING_LABELS = 'rolegate.dev/returning-labels';

const AGGREGATION_CONTROLLER = 'clusterrole-aggregation-controller';

/**
 * Kubernetes writes an aggregated role's rules by server-side apply, which creates the role again if it has just been
 * deleted. Such a role has no field that anyone else set. When it has no rules, it has no field manager at all.
 */
export function isRecreatedByAggregation(role: KubeObject): boolean {
  const { metadata, rules, aggregationRule } = role as Live;
  if (aggregationRule) return false;
  const entries = managersOf(metadata);
  return entries.length > 0 ? entries.every(({ manager }) => manager === AGGREGATION_CONTROLLER) : !rules?.length;
}

/** For one aggregationRule: the ClusterRoles that have it (`collectors`), and those that it selects (`parts`). */
interface RuleMembers {
  rule: AggregationRule;
  collectors: Set<string>;
  parts: Set<string>;
}

/** Whether an aggregated role with this rule collects a ClusterRole with these labels. */
export function selects({ clusterRoleSelectors = [] }: AggregationRule, labels: Labels | undefined): boolean {
  return clusterRoleSelectors.some((selector) => selectorMatches(selector, labels));
}

/** Which ClusterRoles of one cluster collect which. A change costs one comparison for each distinct rule. */
export class Aggregation {
  readonly #roles = new Map<string, Live>();
  readonly #byRule = new Map<string, RuleMembers>();
  readonly #withReturningLabels = new Set<string>();

  /** Takes note of a change, and returns the other roles that must be judged again because of it. */
  update(before: Live | undefined, after: Live | undefined): Live[] {
    const name = (after ?? before)?.metadata.name ?? '';
    if (after) this.#roles.set(name, after);
    else this.#roles.delete(name);
    if (after?.metadata.annotations?.[RETURNING_LABELS]) this.#withReturningLabels.add(name);
    else this.#withReturningLabels.delete(name);

    const affected = new Set<string>();
    if (!equivalent(before?.aggregationRule, after?.aggregationRule)) {
      if (before?.aggregationRule) this.#removeCollector(name, before.aggregationRule);
      if (after?.aggregationRule) this.#addCollector(name, after.aggregationRule);
      for (const role of this.#withReturningLabels) affected.add(role);
    }
    for (const { rule, collectors, parts } of this.#byRule.values()) {
      const gaveRules = parts.has(name) && before?.hasRules;
      if (after && selects(rule, after.metadata.labels)) parts.add(name);
      else parts.delete(name);
      const givesRules = parts.has(name) && after?.hasRules;
      if (gaveRules && !givesRules) for (const collector of this.#collectorsAbove(collectors)) affected.add(collector);
    }
    affected.delete(name);
    return [...affected].flatMap((role) => this.#roles.get(role) ?? []);
  }

  /**
   * Whether an aggregated role selects any role with rules. An aggregated role of the same owner counts only by what it
   * selects in turn, since two that select each other would keep each other's old rules for ever.
   */
  hasSomethingToCollect(role: Live): boolean {
    const reached = new Set([role]);
    for (const { aggregationRule } of reached) {
      for (const name of this.#byRule.get(canonical(aggregationRule))?.parts ?? []) {
        const part = this.#roles.get(name);
        if (part?.aggregationRule && part.owner === role.owner) reached.add(part);
        else if (part?.hasRules) return true;
      }
    }
    return false;
  }

  /** The roles that collect `role` as it is labelled now, and would not if it had only `labels`. */
  collectorsBeyond({ metadata }: Live, labels: Labels | undefined): string[] {
    return [...this.#byRule.values()]
      .filter(({ rule }) => selects(rule, metadata.labels) && !selects(rule, labels))
      .flatMap(({ collectors }) => [...collectors])
      .filter((name) => name !== metadata.name)
      .sort();
  }

  #collectorsAbove(first: Iterable<string>): Set<string> {
    const reached = new Set(first);
    for (const name of reached) {
      for (const { parts, collectors } of this.#byRule.values()) {
        if (parts.has(name)) for (const collector of collectors) reached.add(collector);
      }
    }
    return reached;
  }

  #addCollector(name: string, rule: AggregationRule): void {
    const members = getOrInsert(this.#byRule, canonical(rule), () => {
      const parts = [...this.#roles].filter(([, role]) => selects(rule, role.metadata.labels)).map(([part]) => part);
      return { rule, collectors: new Set<string>(), parts: new Set(parts) };
    });
    members.collectors.add(name);
  }

  #removeCollector(name: string, rule: AggregationRule): void {
    const collectors = this.#byRule.get(canonical(rule))?.collectors;
    collectors?.delete(name);
    if (collectors?.size === 0) this.#byRule.delete(canonical(rule));
  }
}

export interface FittedRole {
  object: Managed;
  /** A label that we did not set makes another role collect this one. */
  leaks: boolean;
  problem?: string | undefined;
}

/**
 * Adapts a wanted ClusterRole to one cluster. A label that we did not set can make other roles aggregate this one, so
 * it is removed. If the cluster puts the label back and another role selects it, this role is kept empty.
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

/** A role's rules once the cluster has aggregated them, through any number of levels. */
export function effectiveRules(role: Managed, clusterRoles: readonly Managed[]): PolicyRule[] {
  if (!role.aggregationRule) return role.rules ?? [];
  const reached = new Set([role]);
  const rules = new Map<string, PolicyRule>();
  for (const { aggregationRule, rules: own = [] } of reached) {
    if (!aggregationRule) for (const rule of own) rules.set(canonical(rule), rule);
    for (const selector of aggregationRule?.clusterRoleSelectors ?? []) {
      for (const candidate of clusterRoles)
        if (selectorMatches(selector, candidate.metadata.labels)) reached.add(candidate);
    }
  }
  return [...rules.values()];
}
