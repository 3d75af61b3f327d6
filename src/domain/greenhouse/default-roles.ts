import { aggregateLabelled, EDIT_VERBS, READ_VERBS } from '../rbac/policy-rule.js';
import type { TeamRole } from './team-role.js';

const TO_DEVELOPER = 'greenhouse.sap/aggregate-to-developer';
const labels = { [TO_DEVELOPER]: 'true' };

/** The TeamRoles that every organization starts with, as Greenhouse documents them. */
export const DEFAULT_TEAM_ROLES: Record<string, TeamRole['spec']> = {
  'cluster-admin': { rules: [{ apiGroups: ['*'], resources: ['*'], verbs: ['*'] }] },
  'cluster-viewer': { labels, rules: [{ apiGroups: ['*'], resources: ['*'], verbs: READ_VERBS }] },
  'cluster-developer': { aggregationRule: aggregateLabelled(TO_DEVELOPER, 'true') },
  'application-developer': {
    labels,
    rules: [
      { apiGroups: ['apps'], resources: ['deployments', 'statefulsets'], verbs: ['patch'] },
      {
        apiGroups: [''],
        resources: ['pods', 'pods/portforward', 'pods/eviction', 'pods/proxy', 'pods/log', 'pods/status'],
        verbs: EDIT_VERBS,
      },
    ],
  },
  'node-maintainer': { rules: [{ apiGroups: [''], resources: ['nodes'], verbs: ['get', 'patch'] }] },
  'namespace-creator': { rules: [{ apiGroups: [''], resources: ['namespaces'], verbs: ['*'] }] },
};
