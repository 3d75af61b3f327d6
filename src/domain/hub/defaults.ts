import type { WarningRule, WithMetadata } from '../admission/rule.js';
import { adminTeam, adminTeamName, DEFAULT_TEAM_ROLES, isAppliedOver } from '../greenhouse/organization.js';
import { isBeingDeleted, type KubeObject } from '../kubernetes/object.js';
import { type Stored, TYPES } from '../kubernetes/resource-types.js';
import { findUnlessDeleted, listOf, type State } from '../kubernetes/state.js';
import { equivalent, own } from '../values/json.js';
import { plural } from '../values/text.js';

/** What an Organization puts into its namespace besides RBAC. */
export const DEFAULT_KINDS = ['TeamRole', 'Team'] as const;
type DefaultKind = (typeof DEFAULT_KINDS)[number];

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

type WithSpec = WithMetadata & { spec?: unknown };

function organizationOf({ metadata }: WithSpec, state: State): Stored<'Organization'> | undefined {
  return findUnlessDeleted(state, 'Organization', '', metadata?.namespace);
}

export const defaultRoleIsEdited: WarningRule<WithSpec> = {
  id: 'teamrole-default-edited',
  check(role, { state }, warn) {
    const { namespace = '', name = '', uid } = role.metadata ?? {};
    const spec = own(DEFAULT_TEAM_ROLES, name);
    if (!spec || equivalent(spec, role.spec) || !organizationOf(role, state)) return;
    const advice = 'create a TeamRole with another name';
    if (isRecordedDefault(state, 'TeamRole', namespace, name))
      warn('spec', `the Organization restores its default TeamRoles, so this edit is undone; ${advice}`);
    // Files do not say which of the two reached the hub first.
    else if (uid === undefined)
      warn('spec', `if the Organization made its default of this name first, this is undone; ${advice}`);
  },
};

export const adminTeamIsEdited: WarningRule<WithSpec> = {
  id: 'team-default-edited',
  check(team, { state }, warn) {
    const { namespace = '', name = '' } = team.metadata ?? {};
    const organization = organizationOf(team, state);
    if (!organization || !isRecordedDefault(state, 'Team', namespace, name)) return;
    const { spec } = adminTeam(namespace, organization.spec?.mappedOrgAdminIdPGroup, {});
    if (equivalent(spec, team.spec) || isAppliedOver({ ...team.metadata, name })) return;
    warn(
      'spec',
      'the admin Team follows its Organization, so this edit is undone; change spec.mappedOrgAdminIdPGroup there',
    );
  },
};

export const bindingsOutliveOrganization: WarningRule<WithMetadata> = {
  id: 'organization-bindings-stay',
  check({ metadata }, { state }, warn) {
    const staying = [...listOf(state, TYPES.TeamRoleBinding, metadata?.name ?? '')].filter(
      (binding) => !isBeingDeleted(binding),
    );
    if (staying.length === 0) return;
    warn(
      '',
      `access through ${plural(staying.length, 'TeamRoleBinding')} stays, as do the default TeamRoles in use; delete the bindings to end it`,
    );
  },
};
