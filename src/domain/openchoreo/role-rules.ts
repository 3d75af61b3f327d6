import type { z } from 'zod';
import { ownerGuard } from '../admission/create-guard.js';
import { keysAreSpeltRight, keysHaveEffect } from '../admission/our-keys.js';
import type { AdmittedKind, ContentRule, DeletionRule, WarningRule } from '../admission/rule.js';
import { type ResourceType, TYPES } from '../kubernetes/resource-types.js';
import { listOf } from '../kubernetes/state.js';
import { readerOf } from '../values/shape.js';
import { listNames, printable, quote } from '../values/text.js';
import { expandAction, isActionPattern } from './actions.js';
import { type BindingKind, compileBinding, labelOf } from './policy-binding.js';
import { type AuthzRole, clusterRoleSchema, isDeny, roleSchema } from './schema.js';

const actionsAreValid: ContentRule<AuthzRole> = {
  id: 'authz-role-actions',
  check({ spec: { actions = [] } = {} }, report) {
    if (actions.length === 0) report('spec.actions', 'a role needs actions; list at least one, such as "project:view"');
    actions.forEach((action, index) => {
      if (isActionPattern(action)) return;
      const forms = '"*", "<resource>:*" or "<resource>:<verb>"';
      report(`spec.actions[${index}]`, `${quote(action)} is not an action; write ${forms}`, action);
    });
  },
};

const actionIsUnknown: WarningRule<AuthzRole> = {
  id: 'authz-role-unknown-action',
  check({ spec }, _context, warn) {
    spec?.actions?.forEach((action, index) => {
      if (!isActionPattern(action) || expandAction(action).length > 0) return;
      warn(`spec.actions[${index}]`, `${quote(action, 60)} matches no known OpenChoreo action; check its spelling`);
    });
  },
};

const liftsNoDeny = (type: ResourceType): DeletionRule<AuthzRole> => ({
  id: 'authz-role-in-deny',
  gate({ metadata: { namespace, name = '' } = {} }) {
    const role = labelOf(type.kind, namespace, name);
    const kinds: BindingKind[] = type.namespaced
      ? ['AuthzRoleBinding']
      : ['ClusterAuthzRoleBinding', 'AuthzRoleBinding'];
    const within = type.namespaced ? namespace : undefined;
    return {
      reads: kinds.map((kind) => ({ type: TYPES[kind], namespace: within })),
      objection(state) {
        const denies = kinds
          .flatMap((kind) =>
            [...listOf(state, TYPES[kind], within)].filter(isDeny).map((deny) => compileBinding(kind, deny)),
          )
          .filter(({ mappings }) => mappings.some(({ roles }) => roles.includes(role)))
          .map(({ label }) => label);
        if (denies.length === 0) return undefined;
        return `deleting ${printable(role)} would lift a deny; first change or delete: ${listNames(denies, 100)}`;
      },
    };
  },
});

export const readAuthzRole = readerOf(roleSchema);

function authzRole(type: ResourceType, schema: z.ZodObject): AdmittedKind<AuthzRole> {
  return {
    type,
    schema,
    read: readAuthzRole,
    content: [actionsAreValid, keysAreSpeltRight],
    warnings: [actionIsUnknown, keysHaveEffect({ canExpire: false })],
    guards: [ownerGuard(type)],
    deletion: [liftsNoDeny(type)],
  };
}

export const clusterAuthzRoleKind = authzRole(TYPES.ClusterAuthzRole, clusterRoleSchema);
export const authzRoleKind = authzRole(TYPES.AuthzRole, roleSchema);
