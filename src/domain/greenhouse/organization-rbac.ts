import { failure } from '../kubernetes/condition.js';
import { DNS_LABEL_HINT, isDnsLabel } from '../kubernetes/names.js';
import type { KubeObject } from '../kubernetes/object.js';
import { apiVersionOf, GREENHOUSE, ROLEGATE, TYPES, typesOfGroup } from '../kubernetes/resource-types.js';
import type { HubRbac } from '../rbac/hub-rbac.js';
import { type Managed, namespaceObject, roleWithBinding } from '../rbac/managed.js';
import { markOf, type Owner } from '../rbac/mark.js';
import { describeLabels, isHandedOver } from '../rbac/namespace-claim.js';
import { type PolicyRule, READ_VERBS } from '../rbac/policy-rule.js';
import { group, uniqueSubjects } from '../rbac/subject.js';
import { isBlank } from '../values/text.js';
import { adminTeam } from './admin-team.js';
import { DEFAULT_TEAM_ROLES } from './default-roles.js';
import { memberGroup } from './labels.js';
import { inspectOrganization, organizationClaim } from './organization.js';

const NAMESPACED = typesOfGroup(GREENHOUSE).flatMap(({ namespaced, plural }) => (namespaced ? [plural] : []));

const ASKING: PolicyRule[] = [
  { apiGroups: [ROLEGATE], resources: ['accesspolicies'], verbs: READ_VERBS },
  { apiGroups: [ROLEGATE], resources: ['accessrequests', 'accessdecisions'], verbs: [...READ_VERBS, 'create'] },
];
/** Not even an administrator writes a request's status or deletes a decision, since those are the record. */
const ADMINISTERING_REQUESTS: PolicyRule[] = [
  ...ASKING,
  { apiGroups: [ROLEGATE], resources: ['accesspolicies'], verbs: ['*'] },
  { apiGroups: [ROLEGATE], resources: ['accessrequests'], verbs: ['delete', 'deletecollection'] },
];

export function organizationOwner(name: string): Owner {
  return { controller: 'organization', organization: name, name: '' };
}

export function adminGroupOf(organization: string): string {
  return `role:${organization}:admin`;
}

function defaultTeamRoles(organization: string): Managed[] {
  const labels = markOf(organizationOwner(organization));
  return Object.entries(DEFAULT_TEAM_ROLES).map(([name, spec]) => ({
    apiVersion: apiVersionOf(TYPES.TeamRole),
    kind: 'TeamRole',
    metadata: { name, namespace: organization, labels },
    spec,
  }));
}

/** `existing` is the namespace of the organization's name, if there is one. */
export function organizationRbac(
  stored: KubeObject,
  existing: KubeObject | undefined,
  { accessRequests = true } = {},
): HubRbac {
  const { name } = stored.metadata;
  if (!isDnsLabel(name)) {
    return { wanted: [], obstacle: failure('InvalidName', `The name must be a namespace name: ${DNS_LABEL_HINT}`) };
  }
  const claim = organizationClaim(stored);
  if (existing && !isHandedOver(claim, existing)) {
    const advice = `to hand it over, label it ${describeLabels(claim)}`;
    return {
      wanted: [],
      obstacle: failure('NamespaceNotOwned', `Namespace ${name} exists and is not this organization's; ${advice}`),
    };
  }
  const labels = markOf(organizationOwner(name));
  const role = (roleName: string, rules: PolicyRule[]): Managed => ({
    kind: 'Role',
    metadata: { name: roleName, namespace: name, labels },
    rules,
  });
  const adminName = adminGroupOf(name);
  const adminGroup = inspectOrganization(stored).object.spec?.mappedOrgAdminIdPGroup;
  const admins = [adminName, adminGroup ?? ''];
  const readers = role(memberGroup(name), [
    { apiGroups: [GREENHOUSE], resources: NAMESPACED, verbs: READ_VERBS },
    ...(accessRequests ? ASKING : []),
  ]);
  const admin = role(adminName, [
    { apiGroups: [GREENHOUSE], resources: NAMESPACED, verbs: ['*'] },
    { apiGroups: [''], resources: ['secrets'], verbs: ['*'] },
    ...(accessRequests ? ADMINISTERING_REQUESTS : []),
  ]);
  return {
    namespace: namespaceObject(name, claim.labels),
    wanted: [
      ...roleWithBinding(readers, [group(memberGroup(name))]),
      ...roleWithBinding(admin, uniqueSubjects(admins.filter((entry) => !isBlank(entry)).map(group))),
      ...defaultTeamRoles(name).map((object) => ({ object })),
      { object: adminTeam(name, adminGroup, labels), yields: true },
    ],
  };
}
