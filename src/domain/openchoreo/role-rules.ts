import type * as z from 'zod';
import { keysAreSpeltRight, keysHaveEffect } from '../admission/our-keys.js';
import type { AdmittedKind, ContentRule, DeletionRule, WarningRule } from '../admission/rule.js';
import { ownerGuard } from '../admission/rule.js';
import { type ResourceType, TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { readerOf } from '../values/shape.js';
import { listNames, printable, quote } from '../values/text.js';
import { compileBinding, labelOf } from './policy-binding.js';
import {
  type AuthzRole,
  clusterRoleSchema,
  covers,
  expandAction,
  isActionPattern,
  isDeny,
  roleSchema,
} from './schema.js';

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

/** The kinds of binding that can name a role of this type, and the namespace that they must be in. */
function usersOf({ namespaced }: ResourceType, { metadata }: AuthzRole) {
  return namespaced
    ? [{ type: TYPES.AuthzRoleBinding, namespace: metadata?.namespace }]
    : [TYPES.ClusterAuthzRoleBinding, TYPES.AuthzRoleBinding].map((type) => ({ type, namespace: undefined }));
}

function roleLabel({ kind }: ResourceType, { metadata }: AuthzRole): string {
  return labelOf(kind, metadata?.namespace, metadata?.name ?? '');
}

/** The labels of the bindings that deny this role. */
function deniesThrough(roleType: ResourceType, role: AuthzRole, state: State): string[] {
  return usersOf(roleType, role)
    .flatMap(({ type, namespace }) =>
      [...listOf(state, type, namespace)].filter(isDeny).map((deny) => compileBinding(type.kind, deny)),
    )
    .filter(({ mappings }) => mappings.some(({ roles }) => roles.includes(roleLabel(roleType, role))))
    .map(({ label }) => label)
    .sort();
}

const liftsNoDeny = (type: ResourceType): DeletionRule<AuthzRole> => ({
  id: 'authz-role-in-deny',
  gate: (role) => ({
    reads: usersOf(type, role),
    objection(state) {
      const denies = deniesThrough(type, role, state);
      if (denies.length === 0) return undefined;
      const label = printable(roleLabel(type, role));
      return `deleting ${label} would lift a deny; first change or delete: ${listNames(denies, 100)}`;
    },
  }),
});

const editLiftsDeny = (type: ResourceType): WarningRule<AuthzRole> => ({
  id: 'authz-role-lifts-deny',
  check(role, { state }, warn, old) {
    const staying = new Set(role.spec?.actions);
    const [lost, ...more] = old?.spec?.actions?.filter((action) => !covers(staying, action)) ?? [];
    if (lost === undefined) return;
    const actions = `${quote(lost, 30)}${more.length > 0 ? ` and ${more.length} more` : ''}`;
    for (const deny of deniesThrough(type, role, state))
      warn('spec.actions', `this lifts the deny of ${actions} by ${printable(deny)}`);
  },
});

export const readAuthzRole = readerOf(roleSchema);

function authzRole(type: ResourceType, schema: z.ZodObject): AdmittedKind<AuthzRole> {
  return {
    type,
    schema,
    read: readAuthzRole,
    content: [actionsAreValid, keysAreSpeltRight],
    warnings: [actionIsUnknown, editLiftsDeny(type), keysHaveEffect({})],
    guards: [ownerGuard(type)],
    deletion: [liftsNoDeny(type)],
  };
}

export const clusterAuthzRoleKind = authzRole(TYPES.ClusterAuthzRole, clusterRoleSchema);
export const authzRoleKind = authzRole(TYPES.AuthzRole, roleSchema);
