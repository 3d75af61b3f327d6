import type { Managed } from '../rbac/managed.js';
import { aggregateLabelled, EDIT_VERBS, type PolicyRule, READ_VERBS } from '../rbac/policy-rule.js';

export type CentralRole = 'member' | 'viewer' | 'serviceaccountmanager';

export function centralRoleName(role: CentralRole): string {
  return `gardener.cloud:system:project-${role}`;
}

const BASE_RULES: Record<CentralRole, PolicyRule[]> = {
  member: [
    { apiGroups: [''], resources: ['configmaps', 'secrets'], verbs: EDIT_VERBS },
    { apiGroups: [''], resources: ['events', 'resourcequotas', 'serviceaccounts'], verbs: READ_VERBS },
  ],
  viewer: [
    { apiGroups: [''], resources: ['configmaps', 'events', 'resourcequotas', 'serviceaccounts'], verbs: READ_VERBS },
  ],
  serviceaccountmanager: [
    { apiGroups: [''], resources: ['serviceaccounts'], verbs: EDIT_VERBS },
    { apiGroups: [''], resources: ['serviceaccounts/token'], verbs: ['create'] },
  ],
};

/** The ClusterRoles that ship with the install: three that aggregate, and the base rules that each starts from. */
export const CENTRAL_ROLES: readonly Managed[] = (Object.keys(BASE_RULES) as CentralRole[]).flatMap(
  (role): Managed[] => {
    const label = `rbac.gardener.cloud/aggregate-to-project-${role}`;
    return [
      {
        kind: 'ClusterRole',
        metadata: { name: centralRoleName(role) },
        aggregationRule: aggregateLabelled(label, 'true'),
      },
      {
        kind: 'ClusterRole',
        metadata: { name: `rolegate:project-${role}-base`, labels: { [label]: 'true' } },
        rules: BASE_RULES[role],
      },
    ];
  },
);
