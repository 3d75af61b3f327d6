import { expiryHasPassed, expiryIsReadable, keysAreSpeltRight, keysHaveEffect } from '../admission/our-keys.js';
import { type AdmittedKind, type ContentRule, type Mutator, ownerGuard, type WarningRule } from '../admission/rule.js';
import { type ResourceType, TYPES } from '../kubernetes/resource-types.js';
import { isKnownMissing } from '../kubernetes/state.js';
import { isAbsent, isObject } from '../values/json.js';
import { readerOf } from '../values/shape.js';
import { isBlank, quote } from '../values/text.js';
import { compileExpression } from './expression.js';
import {
  type AuthzBinding,
  type AuthzCondition,
  authzBindingSchema,
  clusterBindingSchema,
  hierarchyOf,
  isDeny,
  nestingFaults,
  type RoleMapping,
  sharedAttributes,
} from './schema.js';

export function actionsFault({ actions = [] }: AuthzCondition): string | undefined {
  if (actions.length === 0) return 'a condition needs actions; list those that its expression gates';
  if (sharedAttributes(actions).length > 0) return undefined;
  const bare = actions.find((action) => sharedAttributes([action]).length === 0);
  if (bare === undefined) return 'these actions share no attribute; split them into one condition for each attribute';
  return `${quote(bare)} covers an action with no attribute to test; list only actions that have one, such as "logs:view"`;
}

export function expressionFault({ actions = [], expression = '' }: AuthzCondition): string | undefined {
  if (isBlank(expression)) return 'a condition needs an expression, such as resource.environment == "acme/dev"';
  const compiled = compileExpression(expression);
  if (compiled.fault !== undefined) return compiled.fault;
  const offered: string[] = sharedAttributes(actions);
  const lacking = [...compiled.reads].find((attribute) => !offered.includes(attribute));
  // If the actions share no attribute at all, `actionsFault` reports that.
  if (lacking === undefined || offered.length === 0) return undefined;
  const choices = offered.map((attribute) => `resource.${attribute}`).join(', ');
  return `the actions of this condition have no attribute ${quote(`resource.${lacking}`)}; use ${choices}`;
}

function eachMapping({ spec }: AuthzBinding, visit: (mapping: RoleMapping, field: string) => void): void {
  for (const [index, mapping] of spec?.roleMappings?.entries() ?? []) visit(mapping, `spec.roleMappings[${index}]`);
}

const defaultEffect: Mutator = (object) =>
  isObject(object.spec) && isAbsent(object.spec.effect)
    ? { ...object, spec: { ...object.spec, effect: 'allow' } }
    : object;

const entitlementIsNamed: ContentRule<AuthzBinding> = {
  id: 'authz-entitlement',
  check({ spec }, report) {
    const { claim, value } = spec?.entitlement ?? {};
    if (isBlank(claim)) report('spec.entitlement.claim', 'a binding needs a claim; name one, such as groups or sub');
    if (isBlank(value))
      report('spec.entitlement.value', 'a binding needs a value; give the one that the claim must have');
  },
};

const hasMappings: ContentRule<AuthzBinding> = {
  id: 'authz-mappings',
  check({ spec }, report) {
    if (!spec?.roleMappings?.length)
      report('spec.roleMappings', 'a binding needs a role; add a mapping with a roleRef');
  },
};

const effectIsKnown: ContentRule<AuthzBinding> = {
  id: 'authz-effect',
  check({ spec: { effect = 'allow' } = {} }, report) {
    if (effect !== 'allow' && effect !== 'deny')
      report('spec.effect', `${quote(effect)} is not an effect; use allow or deny`);
  },
};

const roleRefIsValid = (kinds: string[]): ContentRule<AuthzBinding> => ({
  id: 'authz-role-ref',
  check(binding, report) {
    eachMapping(binding, ({ roleRef: { kind = '', name } = {} }, field) => {
      if (!kinds.includes(kind)) {
        report(`${field}.roleRef.kind`, `this binding cannot refer to ${quote(kind)}; use ${kinds.join(' or ')}`, name);
      }
      if (isBlank(name)) report(`${field}.roleRef.name`, 'a mapping needs a role; give its name');
    });
  },
});

const scopeIsNested = ({ namespaced }: ResourceType): ContentRule<AuthzBinding> => ({
  id: 'authz-scope',
  check(binding, report) {
    eachMapping(binding, (mapping, field) => {
      const scope = hierarchyOf(mapping, namespaced ? 'its own' : undefined);
      for (const { level, message } of nestingFaults(scope)) report(`${field}.scope.${level}`, message, scope[level]);
    });
  },
});

const conditionRule = (
  key: keyof AuthzCondition,
  faultOf: (condition: AuthzCondition) => string | undefined,
): ContentRule<AuthzBinding> => ({
  id: `authz-condition-${key}`,
  check(binding, report) {
    eachMapping(binding, ({ conditions }, field) => {
      conditions?.forEach((condition, index) => {
        const fault = faultOf(condition);
        if (fault) report(`${field}.conditions[${index}].${key}`, fault, condition[key]);
      });
    });
  },
});

const roleIsMissing: WarningRule<AuthzBinding> = {
  id: 'authz-role-missing',
  check(binding, { state }, warn) {
    eachMapping(binding, ({ roleRef: { kind, name = '' } = {} }, field) => {
      if (isBlank(name) || (kind !== 'AuthzRole' && kind !== 'ClusterAuthzRole')) return;
      const namespace = kind === 'AuthzRole' ? (binding.metadata?.namespace ?? '') : '';
      if (!isKnownMissing(state, TYPES[kind], namespace, name)) return;
      warn(`${field}.roleRef.name`, `${kind} ${quote(name, 50)} does not exist yet; its mapping has no effect so far`);
    });
  },
};

function authzBinding(type: ResourceType): AdmittedKind<AuthzBinding> {
  const schema = type.namespaced ? authzBindingSchema : clusterBindingSchema;
  return {
    type,
    schema,
    read: readerOf(schema),
    mutate: defaultEffect,
    content: [
      entitlementIsNamed,
      hasMappings,
      effectIsKnown,
      roleRefIsValid(type.namespaced ? ['AuthzRole', 'ClusterAuthzRole'] : ['ClusterAuthzRole']),
      scopeIsNested(type),
      conditionRule('actions', actionsFault),
      conditionRule('expression', expressionFault),
      expiryIsReadable,
      keysAreSpeltRight,
    ],
    ifInvalid: (binding) =>
      isDeny(binding)
        ? 'an invalid deny may deny more than was meant'
        : 'an invalid binding allows nothing: all access through it will end',
    warnings: [roleIsMissing, expiryHasPassed, keysHaveEffect({ canExpire: true })],
    guards: [ownerGuard(type)],
  };
}

export const clusterAuthzBindingKind = authzBinding(TYPES.ClusterAuthzRoleBinding);
export const authzBindingKind = authzBinding(TYPES.AuthzRoleBinding);
