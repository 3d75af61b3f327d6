import { selectorMatches } from '../kubernetes/label-selector.js';
import type { KubeObject, Labels } from '../kubernetes/object.js';
import { canonical, dig, equivalent } from '../values/json.js';
import type { Live } from './managed.js';
import type { AggregationRule } from './policy-rule.js';

/** On a ClusterRole of ours: the keys of foreign labels that its cluster puts back, with commas between them. */
export const RETURNING_LABELS = 'rolegate.dev/returning-labels';

const AGGREGATION_CONTROLLER = 'clusterrole-aggregation-controller';

/**
 * Kubernetes writes an aggregated role's rules by server-side apply, which creates the role again if it has just been
 * deleted. Such a role has no field that anyone else set. When it has no rules, it has no field manager at all.
 */
export function isRecreatedByAggregation(role: KubeObject): boolean {
  const { metadata, rules, aggregationRule } = role as Live;
  const entries: unknown[] = Array.isArray(metadata.managedFields) ? metadata.managedFields : [];
  if (aggregationRule) return false;
  return entries.length > 0
    ? entries.every((entry) => dig(entry, 'manager') === AGGREGATION_CONTROLLER)
    : !rules?.length;
}

/** The ClusterRoles that have one and the same rule, and those that it selects. */
interface Collection {
  rule: AggregationRule;
  collectors: Set<string>;
  parts: Set<string>;
}

function selects({ clusterRoleSelectors = [] }: AggregationRule, labels: Labels | undefined): boolean {
  return clusterRoleSelectors.some((selector) => selectorMatches(selector, labels));
}

/** Which ClusterRoles of one cluster collect which. A change costs one comparison for each distinct rule. */
export class Aggregation {
  readonly #roles = new Map<string, Live>();
  readonly #collections = new Map<string, Collection>();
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
    for (const { rule, collectors, parts } of this.#collections.values()) {
      const gaveRules = parts.has(name) && before?.hasRules;
      if (after && selects(rule, after.metadata.labels)) parts.add(name);
      else parts.delete(name);
      const givesRules = parts.has(name) && after?.hasRules;
      if (gaveRules && !givesRules) for (const collector of this.#collectorsAbove(collectors)) affected.add(collector);
    }
    affected.delete(name);
    return [...affected].flatMap((role) => this.#roles.get(role) ?? []);
  }

  /** Our own aggregated roles are looked through, since two that select each other keep each other's old rules. */
  hasSomethingToCollect(role: Live): boolean {
    const reached = new Set([role]);
    for (const { aggregationRule } of reached) {
      for (const name of this.#collections.get(canonical(aggregationRule))?.parts ?? []) {
        const part = this.#roles.get(name);
        if (part?.aggregationRule && part.owner === role.owner) reached.add(part);
        else if (part?.hasRules) return true;
      }
    }
    return false;
  }

  /** The roles that collect `role` as it is labelled now, and would not if it had only `labels`. */
  collectorsBeyond({ metadata }: Live, labels: Labels | undefined): string[] {
    return [...this.#collections.values()]
      .filter(({ rule }) => selects(rule, metadata.labels) && !selects(rule, labels))
      .flatMap(({ collectors }) => [...collectors])
      .filter((name) => name !== metadata.name)
      .sort();
  }

  #collectorsAbove(first: Iterable<string>): Set<string> {
    const reached = new Set(first);
    for (const name of reached) {
      for (const { parts, collectors } of this.#collections.values()) {
        if (parts.has(name)) for (const collector of collectors) reached.add(collector);
      }
    }
    return reached;
  }

  #addCollector(name: string, rule: AggregationRule): void {
    const selected = (): string[] =>
      [...this.#roles.values()]
        .filter(({ metadata }) => selects(rule, metadata.labels))
        .map(({ metadata }) => metadata.name);
    const collection = this.#collections.get(canonical(rule)) ?? {
      rule,
      collectors: new Set<string>(),
      parts: new Set(selected()),
    };
    collection.collectors.add(name);
    this.#collections.set(canonical(rule), collection);
  }

  #removeCollector(name: string, rule: AggregationRule): void {
    const collectors = this.#collections.get(canonical(rule))?.collectors;
    collectors?.delete(name);
    if (collectors?.size === 0) this.#collections.delete(canonical(rule));
  }
}
