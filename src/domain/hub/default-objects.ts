import { adminTeamName } from '../greenhouse/admin-team.js';
import { DEFAULT_TEAM_ROLES } from '../greenhouse/default-roles.js';
import type { KubeObject } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import type { State } from '../kubernetes/state.js';

/** What an Organization puts into its namespace besides RBAC. */
export const DEFAULT_KINDS = ['TeamRole', 'Team'] as const;
export type DefaultKind = (typeof DEFAULT_KINDS)[number];

/**
 * On an Organization: the UIDs of its default TeamRoles and its admin Team. The owner of such an object can write its
 * labels and its field managers, so those cannot say that it is ours.
 */
export const DEFAULTS_ANNOTATION = 'rolegate.dev/default-objects';

export function isDefaultKind(kind: string): kind is DefaultKind {
  return kind === 'TeamRole' || kind === 'Team';
}

export function defaultNames(kind: DefaultKind, organization: string): string[] {
  return kind === 'Team' ? [adminTeamName(organization)] : Object.keys(DEFAULT_TEAM_ROLES);
}

export function recordedDefaults(organization: KubeObject | undefined): string[] {
  return organization?.metadata.annotations?.[DEFAULTS_ANNOTATION]?.split(',') ?? [];
}

export function isRecordedDefault(state: State, kind: DefaultKind, organization: string, name: string): boolean {
  const uid = state.of(TYPES[kind])?.get(organization, name)?.metadata.uid;
  return uid !== undefined && recordedDefaults(state.of(TYPES.Organization)?.get('', organization)).includes(uid);
}
