import type { AdmittedKind } from './admission/rule.js';
import { projectKind } from './gardener/project-rules.js';
import { bindingKind, legacyBindingKind } from './greenhouse/binding-rules.js';
import { clusterKind } from './greenhouse/cluster.js';
import { organizationKind } from './greenhouse/organization.js';
import { teamKind } from './greenhouse/team.js';
import { teamRoleKind } from './greenhouse/team-role.js';
import { adminTeamIsEdited, bindingsOutliveOrganization, defaultRoleIsEdited } from './hub/defaults.js';
import { clusterLabelGuard, roleIsNotInUse } from './hub/grantors.js';
import { authzBindingKind, clusterAuthzBindingKind } from './openchoreo/binding-rules.js';
import { authzRoleKind, clusterAuthzRoleKind } from './openchoreo/role-rules.js';
import { decisionKind, requestKind } from './requests/admission.js';
import { grantIsFixed } from './requests/bindings.js';
import { policyKind } from './requests/policy.js';

export const ADMITTED_KINDS: readonly AdmittedKind[] = [
  ...[bindingKind, legacyBindingKind].map((kind) => ({
    ...kind,
    immutable: [...(kind.immutable ?? []), grantIsFixed],
  })),
  { ...teamRoleKind, warnings: [...(teamRoleKind.warnings ?? []), defaultRoleIsEdited], deletion: [roleIsNotInUse] },
  { ...teamKind, warnings: [...(teamKind.warnings ?? []), adminTeamIsEdited] },
  { ...clusterKind, guards: [clusterLabelGuard, ...(clusterKind.guards ?? [])] },
  { ...organizationKind, deletionWarnings: [bindingsOutliveOrganization] },
  projectKind,
  clusterAuthzRoleKind,
  authzRoleKind,
  clusterAuthzBindingKind,
  authzBindingKind,
  policyKind,
  requestKind,
  decisionKind,
];

export function admittedKind(wanted: { group?: string; version: string; kind: string }): AdmittedKind | undefined {
  return ADMITTED_KINDS.find(
    ({ type }) => type.kind === wanted.kind && type.version === wanted.version && type.group === wanted.group,
  );
}
