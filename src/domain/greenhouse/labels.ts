import type { WithMetadata } from '../admission/rule.js';

export const SUPPORT_GROUP = 'greenhouse.sap/support-group';
export const ORGANIZATION_LABEL = 'greenhouse.sap/organization';
export const ROLE_LABEL = 'greenhouse.sap/role';
export const BINDING_LABEL = 'greenhouse.sap/rolebinding';
export const SUPPORT_GROUP_PREFIX = 'support-group:';

/** The name of every role and binding that is written to a member starts with this. */
export const RBAC_PREFIX = 'greenhouse:';

/** The ServiceAccount as which Rolegate signs in to a member, and its ClusterRole there. */
export const MEMBER_ACCOUNT = 'rolegate-member';

export function isSupportGroup(team: WithMetadata | undefined): boolean {
  return team?.metadata?.labels?.[SUPPORT_GROUP] === 'true';
}

/** The identity provider's group of everyone in an organization. */
export function memberGroup(organization: string): string {
  return `organization:${organization}`;
}
