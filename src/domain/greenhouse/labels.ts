import type { WithMetadata } from '../admission/rule.js';

export const SUPPORT_GROUP = 'greenhouse.sap/support-group';
export const ORGANIZATION_LABEL = 'greenhouse.sap/organization';
export const ROLE_LABEL = 'greenhouse.sap/role';
export const BINDING_LABEL = 'greenhouse.sap/rolebinding';
export const SUPPORT_GROUP_PREFIX = 'support-group:';

export function isSupportGroup(team: WithMetadata | undefined): boolean {
  return team?.metadata?.labels?.[SUPPORT_GROUP] === 'true';
}

/** The identity provider's group of everyone in an organization. */
export function memberGroup(organization: string): string {
  return `organization:${organization}`;
}
