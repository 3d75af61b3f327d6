import { compareText } from '../values/text.js';
import { covers, expandAction, isAction } from './actions.js';
import { type Hierarchy, pathOf, scopeContains } from './hierarchy.js';
import type { PolicyBinding } from './policy-binding.js';

export interface Capability {
  path: string;
  /** One of these must be true. Absent when the entry holds unconditionally. */
  constraints?: { expressions: string[] };
}

export type Capabilities = Record<string, { allowed: Capability[]; denied: Capability[] }>;

const ALWAYS = 'always';
type Paths = Map<string, Set<string> | typeof ALWAYS>;
type ActionsOf = (role: string, binding: PolicyBinding) => ReadonlySet<string> | undefined;

export function buildProfile(bindings: PolicyBinding[], actionsOf: ActionsOf, within: Hierarchy): Capabilities {
  const mappings = bindings.flatMap((binding) =>
    binding.mappings
      .filter(({ scope }) => scopeContains(scope, within) || scopeContains(within, scope))
      .map((mapping) => ({
        ...mapping,
        deny: binding.deny,
        patterns: new Set(mapping.roles.flatMap((role) => [...(actionsOf(role, binding) ?? [])])),
      })),
  );
  // Actions are gathered first, so that a wildcard also covers an action that only another role spells out.
  const patterns = new Set(mappings.flatMap((mapping) => [...mapping.patterns]));
  const actions = new Set([...patterns].flatMap((pattern) => (isAction(pattern) ? [pattern] : expandAction(pattern))));

  return Object.fromEntries(
    [...actions].sort().map((action) => {
      const allowed: Paths = new Map();
      const denied: Paths = new Map();
      for (const { deny, scope, conditions, patterns: held } of mappings) {
        if (!covers(held, action)) continue;
        const covering = conditions.filter((condition) => covers(condition.actions, action));
        // An invalid condition fails to evaluate. Only a deny can have one, and then applies.
        const expressions = covering.every(({ evaluate }) => evaluate)
          ? covering.map(({ expression }) => expression)
          : [];
        add(deny ? denied : allowed, pathOf(scope), expressions);
      }
      return [action, { allowed: listed(allowed), denied: listed(denied) }];
    }),
  );
}

function add(paths: Paths, path: string, expressions: string[]): void {
  const known = paths.get(path) ?? [];
  paths.set(path, known === ALWAYS || expressions.length === 0 ? ALWAYS : new Set([...known, ...expressions]));
}

function listed(paths: Paths): Capability[] {
  return [...paths]
    .sort(([left], [right]) => compareText(left, right))
    .map(([path, expressions]) =>
      expressions === ALWAYS ? { path } : { path, constraints: { expressions: [...expressions].sort() } },
    );
}
