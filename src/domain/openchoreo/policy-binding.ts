import { expiryOf } from '../admission/our-keys.js';
import { inspect } from '../admission/rule.js';
import { isBeingDeleted, type KubeObject, qualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { describeFault } from '../values/fault.js';
import { actionsFault, authzBindingKind, clusterAuthzBindingKind, expressionFault } from './binding-rules.js';
import { type Activation, boundedCache, compileExpression } from './expression.js';
import { type AuthzCondition, type Hierarchy, hierarchyOf, isDeny, type RoleMapping, validPart } from './schema.js';

type BindingKind = 'AuthzRoleBinding' | 'ClusterAuthzRoleBinding';

interface PolicyCondition {
  actions: ReadonlySet<string>;
  expression: string;
  /** Absent for an invalid condition, which counts as one that fails to evaluate. */
  evaluate: ((activation: Activation) => boolean | undefined) | undefined;
}

export interface PolicyMapping {
  /** Labels of the roles, as `labelOf` gives them. */
  roles: string[];
  scope: Hierarchy;
  conditions: PolicyCondition[];
}

/** A stored binding, ready for decisions. What is invalid in it is resolved toward less access. */
export interface PolicyBinding {
  label: string;
  claim: string;
  value: string;
  deny: boolean;
  expiresAt: number;
  /** Why an allow grants nothing. */
  voidBecause: string | undefined;
  mappings: PolicyMapping[];
}

/** `ClusterAuthzRole admin` or `AuthzRoleBinding acme/dev`. */
export function labelOf(kind: string, namespace: string | undefined, name: string): string {
  return `${kind} ${qualifiedName({ namespace: kind.startsWith('Cluster') ? undefined : namespace, name })}`;
}

export function compileBinding(kind: BindingKind, stored: KubeObject): PolicyBinding {
  const { object, fault } = inspect(kind === 'AuthzRoleBinding' ? authzBindingKind : clusterAuthzBindingKind, stored);
  const { namespace, name } = stored.metadata;
  const home = kind === 'AuthzRoleBinding' ? (namespace ?? '') : undefined;
  const deny = isDeny(stored);
  const expiresAt = expiryOf(stored.metadata);
  let voidBecause = fault && `it is invalid: ${describeFault(fault)}`;
  if (home === '') voidBecause = 'it has no namespace';
  if (isBeingDeleted(stored)) voidBecause = 'it is being deleted';
  return {
    label: labelOf(kind, namespace, name),
    claim: object.spec?.entitlement?.claim ?? '',
    value: object.spec?.entitlement?.value ?? '',
    deny,
    expiresAt: Number.isNaN(expiresAt) ? Number.POSITIVE_INFINITY : expiresAt,
    voidBecause: deny ? undefined : voidBecause,
    mappings: (object.spec?.roleMappings ?? []).map((mapping) => compileMapping(mapping, home)),
  };
}

export function storedPolicyBindings(state: State): PolicyBinding[] {
  const kinds: BindingKind[] = ['ClusterAuthzRoleBinding', 'AuthzRoleBinding'];
  return kinds.flatMap((kind) => [...listOf(state, TYPES[kind])].map((stored) => compileBinding(kind, stored)));
}

// Most mappings repeat another's role, scope or conditions. One copy of each keeps a large index in the processor's caches.
const sharedScope = boundedCache(100_000, (json) => validPart(JSON.parse(json) as Hierarchy));
const sharedRoles = boundedCache(100_000, (json) => JSON.parse(json) as string[]);
const sharedConditions = boundedCache(1_000_000, (json) =>
  (JSON.parse(json) as AuthzCondition[]).map(compileCondition),
);

function compileMapping(mapping: RoleMapping, home: string | undefined): PolicyMapping {
  const { kind, name = '' } = mapping.roleRef ?? {};
  const scope = validPart(hierarchyOf(mapping, home));
  const clusterRole = labelOf('ClusterAuthzRole', undefined, name);
  const localRole = labelOf('AuthzRole', scope.namespace, name);
  // An allow with an invalid `roleRef.kind` grants nothing. A deny with one holds for both roles that could be meant.
  let roles = [clusterRole, localRole];
  if (kind === 'ClusterAuthzRole') roles = [clusterRole];
  else if (kind === 'AuthzRole' && home !== undefined) roles = [localRole];
  return {
    roles: sharedRoles(JSON.stringify(roles)),
    scope: sharedScope(JSON.stringify(scope)),
    conditions: sharedConditions(JSON.stringify(mapping.conditions ?? [])),
  };
}

function compileCondition(condition: AuthzCondition): PolicyCondition {
  const { actions, expression = '' } = condition;
  const compiled = (actionsFault(condition) ?? expressionFault(condition)) ? undefined : compileExpression(expression);
  return {
    actions: new Set(actions),
    expression,
    evaluate: compiled?.fault === undefined ? compiled?.evaluate : undefined,
  };
}
