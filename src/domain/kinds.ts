import type { AdmittedKind } from './admission/rule.js';
import { projectKind } from './gardener/project-rules.js';
import { bindingKind, legacyBindingKind } from './greenhouse/binding-kinds.js';
import { clusterKind } from './greenhouse/cluster.js';
import { organizationKind } from './greenhouse/organization.js';
import { teamKind } from './greenhouse/team.js';
import { teamRoleKind } from './greenhouse/team-role.js';
import { adminTeamIsEdited, bindingsOutliveOrganization, defaultRoleIsEdited } from './hub/default-warnings.js';
import { authzBindingKind, clusterAuthzBindingKind } from './openchoreo/binding-rules.js';
import { authzRoleKind, clusterAuthzRoleKind } from './openchoreo/role-rules.js';

export const ADMITTED_KINDS: readonly AdmittedKind[] = [
  bindingKind,
  legacyBindingKind,
  { ...teamRoleKind, warnings: [...(teamRoleKind.warnings ?? []), defaultRoleIsEdited] },
  { ...teamKind, warnings: [...(teamKind.warnings ?? []), adminTeamIsEdited] },
  clusterKind,
  { ...organizationKind, deletionWarnings: [bindingsOutliveOrganization] },
  projectKind,
  clusterAuthzRoleKind,
  authzRoleKind,
  clusterAuthzBindingKind,
  authzBindingKind,
];

export function admittedKind(wanted: { group?: string; version: string; kind: string }): AdmittedKind | undefined {
  return ADMITTED_KINDS.find(
    ({ type }) => type.kind === wanted.kind && type.version === wanted.version && type.group === wanted.group,
  );
}
