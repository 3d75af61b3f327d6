import { isBeingDeleted, type KubeObject } from '../kubernetes/object.js';
import { OPENCHOREO, typesOfGroup } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { getOrInsert, MultiMap } from '../values/collections.js';
import { LIMITS } from '../values/limits.js';
import { ignoreFaults } from '../values/shape.js';
import { compareText, isBlank, quote } from '../values/text.js';
import type { Activation } from './expression.js';
import { compileBinding, labelOf, type PolicyBinding, type PolicyMapping } from './policy-binding.js';
import { readAuthzRole } from './role-rules.js';
import {
  ATTRIBUTES,
  type Attribute,
  covers,
  expandAction,
  type Hierarchy,
  isAction,
  nestingFaults,
  pathOf,
  scopeContains,
  wildcardOf,
} from './schema.js';

/** Every claim of the subject, each with one value or several. */
export type Claims = Readonly<Record<string, string | readonly string[]>>;

export interface DecisionRequest {
  claims: Claims;
  /** One action, such as `component:view`. */
  action: string;
  hierarchy?: Hierarchy | undefined;
  /** What conditions read as `resource.*`. One that is left out is the empty string. */
  attributes?: Partial<Record<Attribute, string>> | undefined;
}

export interface Decision {
  allowed: boolean;
  reason: string;
}

/** How one role mapping of the subject, whose role has the action or is missing, bore on a decision. */
export interface Finding {
  binding: string;
  effect: 'allow' | 'deny';
  role: string;
  scope: string;
  result: 'applies' | 'scope' | 'condition' | 'expired' | 'void' | 'role-missing';
  detail?: string | undefined;
}

/** The index holds mappings, not bindings: in a large one, each pointer that a decision follows is a cache miss. */
interface Entry extends PolicyMapping {
  binding: PolicyBinding;
}

interface Question {
  action: string;
  wildcard: string;
  hierarchy: Hierarchy;
  activation(): Activation;
  now: number;
}

/**
 * OpenChoreo's roles and bindings, indexed by entitlement, so that a decision costs only the subject's own bindings.
 * `set` and `delete` are synchronous and touch one entry: no decision sees half of an update.
 */
export class PolicyIndex {
  readonly #roles = new Map<string, ReadonlySet<string>>();
  /** Roles that only a finalizer still holds. They allow nothing, and go on denying until they are gone. */
  readonly #leaving = new Set<string>();
  readonly #byBinding = new Map<string, Entry[]>();
  readonly #byClaim = new Map<string, MultiMap<string, Entry>>();

  /** Adds or replaces a role or binding. Objects of other kinds are ignored. */
  set(object: KubeObject): void {
    const { kind, apiVersion = `${OPENCHOREO}/`, metadata } = object;
    if (!apiVersion.startsWith(`${OPENCHOREO}/`)) return;
    if (kind === 'AuthzRole' || kind === 'ClusterAuthzRole') {
      const actions = readAuthzRole(object, ignoreFaults).spec?.actions;
      const label = labelOf(kind, metadata.namespace, metadata.name);
      this.#roles.set(label, new Set(actions));
      if (isBeingDeleted(object)) this.#leaving.add(label);
      else this.#leaving.delete(label);
    } else if (kind === 'AuthzRoleBinding' || kind === 'ClusterAuthzRoleBinding') {
      const binding = compileBinding(kind, object);
      this.delete(object);
      if (isBlank(binding.claim) || isBlank(binding.value)) return;
      const entries = binding.mappings.map(({ scope, roles, conditions }) => ({ scope, roles, conditions, binding }));
      const byValue = getOrInsert(this.#byClaim, binding.claim, () => new MultiMap());
      for (const entry of entries) byValue.add(binding.value, entry);
      this.#byBinding.set(binding.label, entries);
    }
  }

  delete({ kind = '', metadata }: Pick<KubeObject, 'kind' | 'metadata'>): void {
    const label = labelOf(kind, metadata.namespace, metadata.name);
    for (const entry of this.#byBinding.get(label) ?? [])
      this.#byClaim.get(entry.binding.claim)?.delete(entry.binding.value, entry);
    this.#byBinding.delete(label);
    this.#roles.delete(label);
    this.#leaving.delete(label);
  }

  /** Any applicable deny wins; otherwise any allow; otherwise deny. `now` is in milliseconds since the epoch. */
  decide(request: DecisionRequest, now: number): Decision {
    const fault = requestFault(request, now);
    if (fault) return { allowed: false, reason: fault };
    const question = questionOf(request, now);
    let allow: string | undefined;
    let deny: string | undefined;
    for (const entry of this.#entriesOf(request.claims)) {
      // The scope first: it rules out the most.
      if (!scopeContains(entry.scope, question.hierarchy) || !this.#hasAction(entry, entry.binding, question)) continue;
      const { binding } = entry;
      if (resultOf(binding, entry, question) !== 'applies') continue;
      // The first label in order gives the reason, so that every replica gives the same.
      if (binding.deny) deny = firstOf(deny, binding.label);
      else allow = firstOf(allow, binding.label);
    }
    if (deny !== undefined) return { allowed: false, reason: `denied by ${deny}` };
    if (allow !== undefined) return { allowed: true, reason: `allowed by ${allow}` };
    return { allowed: false, reason: 'no binding allows it' };
  }

  /** The mappings that made a decision, and those that nearly applied. */
  explain(request: DecisionRequest, now: number): Finding[] {
    if (requestFault(request, now)) return [];
    const question = questionOf(request, now);
    const bindings = this.#bindingsOf(request.claims).sort((a, b) => compareText(a.label, b.label));
    return bindings.flatMap((binding) =>
      binding.mappings.flatMap((mapping): Finding[] => {
        const roleExists = mapping.roles.some((role) => this.#actionsOf(role, binding));
        if (roleExists && !this.#hasAction(mapping, binding, question)) return [];
        const result = roleExists ? resultOf(binding, mapping, question) : 'role-missing';
        const effect = binding.deny ? 'deny' : 'allow';
        const [role = ''] = mapping.roles;
        const detail = detailOf(result, binding, mapping, request.action);
        return [{ binding: binding.label, effect, role, scope: pathOf(mapping.scope), result, detail }];
      }),
    );
  }

  /** For each action, where the subject is allowed and denied it, at, above or below `scope`. */
  profile(claims: Claims, scope: Hierarchy, now: number): Capabilities {
    const inForce = this.#bindingsOf(claims).filter(({ voidBecause, expiresAt }) => !voidBecause && now < expiresAt);
    return buildProfile(inForce, (role, binding) => this.#actionsOf(role, binding), scope);
  }

  #bindingsOf(claims: Claims): PolicyBinding[] {
    return [...new Set(this.#entriesOf(claims).map(({ binding }) => binding))];
  }

  #entriesOf(claims: Claims): Entry[] {
    const found: Entry[] = [];
    for (const claim in claims) {
      const byValue = this.#byClaim.get(claim);
      const values = claims[claim];
      if (!byValue || (typeof values !== 'string' && !Array.isArray(values))) continue;
      for (const value of typeof values === 'string' ? [values] : new Set<string>(values)) {
        for (const entry of byValue.get(value)) found.push(entry);
      }
    }
    return found;
  }

  #actionsOf(role: string, binding: PolicyBinding): ReadonlySet<string> | undefined {
    return this.#leaving.has(role) && !binding.deny ? undefined : this.#roles.get(role);
  }

  #hasAction({ roles }: PolicyMapping, binding: PolicyBinding, { action, wildcard }: Question): boolean {
    return roles.some((role) => {
      const patterns = this.#actionsOf(role, binding);
      return patterns !== undefined && covers(patterns, action, wildcard);
    });
  }
}

export function indexOfState(state: State): PolicyIndex {
  const index = new PolicyIndex();
  for (const type of typesOfGroup(OPENCHOREO)) for (const object of listOf(state, type)) index.set(object);
  return index;
}

function firstOf(best: string | undefined, label: string): string {
  return best !== undefined && best < label ? best : label;
}

function requestFault({ action, hierarchy = {}, attributes = {} }: DecisionRequest, now: number): string | undefined {
  if (!Number.isFinite(now)) throw new TypeError('now must be a time in milliseconds, such as Date.now()');
  // A wildcard would pass a role with "*" and slip past a deny on one of the actions that it stands for.
  if (!isAction(action)) return `${quote(action)} is not one action; write <resource>:<verb>`;
  const long = ATTRIBUTES.find((name) => (attributes[name]?.length ?? 0) > LIMITS.attributeLength);
  if (long) return `resource.${long} is past the limit of ${LIMITS.attributeLength} characters`;
  const [nesting] = nestingFaults(hierarchy);
  return nesting && `the hierarchy is invalid: ${nesting.message}`;
}

function questionOf({ action, hierarchy = {}, attributes }: DecisionRequest, now: number): Question {
  let activation: Activation | undefined;
  return {
    action,
    wildcard: wildcardOf(action),
    hierarchy,
    now,
    activation() {
      activation ??= { resource: new Map(ATTRIBUTES.map((name) => [name, attributes?.[name] ?? ''])) };
      return activation;
    },
  };
}

function resultOf(binding: PolicyBinding, mapping: PolicyMapping, question: Question): Finding['result'] {
  if (binding.voidBecause !== undefined) return 'void';
  if (binding.expiresAt <= question.now) return 'expired';
  if (!scopeContains(mapping.scope, question.hierarchy)) return 'scope';
  let covered = false;
  let passed = false;
  for (const { actions, evaluate } of mapping.conditions) {
    if (!covers(actions, question.action, question.wildcard)) continue;
    const value = evaluate?.(question.activation());
    if (value === undefined) return binding.deny ? 'applies' : 'condition';
    covered = true;
    passed ||= value;
  }
  return passed || !covered ? 'applies' : 'condition';
}

function detailOf(result: Finding['result'], binding: PolicyBinding, mapping: PolicyMapping, action: string) {
  if (result === 'void') return binding.voidBecause;
  if (result === 'expired') return new Date(binding.expiresAt).toISOString();
  if (result !== 'condition') return undefined;
  return mapping.conditions
    .filter(({ actions }) => covers(actions, action))
    .map(({ expression }) => expression)
    .join(' || ');
}

export interface Capability {
  path: string;
  /** One of these must be true. Absent when the entry holds unconditionally. */
  constraints?: { expressions: string[] };
}

export type Capabilities = Record<string, { allowed: Capability[]; denied: Capability[] }>;

const ALWAYS = 'always';
type Paths = Map<string, Set<string> | typeof ALWAYS>;
type ActionsOf = (role: string, binding: PolicyBinding) => ReadonlySet<string> | undefined;

function buildProfile(bindings: PolicyBinding[], actionsOf: ActionsOf, within: Hierarchy): Capabilities {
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
