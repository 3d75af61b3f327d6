import type { WarningRule, WithMetadata } from '../admission/rule.js';
import { adminTeam, isAppliedOver } from '../greenhouse/admin-team.js';
import { DEFAULT_TEAM_ROLES } from '../greenhouse/default-roles.js';
import { inspectOrganization } from '../greenhouse/organization.js';
import { isBeingDeleted, type KubeObject } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { findUnlessDeleted, listOf, type State } from '../kubernetes/state.js';
import { equivalent, own } from '../values/json.js';
import { plural } from '../values/text.js';
import { isRecordedDefault } from './default-objects.js';

type WithSpec = WithMetadata & { spec?: unknown };

function organizationOf({ metadata }: WithSpec, state: State): KubeObject | undefined {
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
    const { spec } = adminTeam(namespace, inspectOrganization(organization).object.spec?.mappedOrgAdminIdPGroup, {});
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
