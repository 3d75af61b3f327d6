import * as z from 'zod';
import { keysAreSpeltRight, keysHaveEffect } from '../admission/our-keys.js';
import {
  type AdmittedKind,
  type ContentRule,
  ownerGuard,
  type WarningRule,
  type WithMetadata,
} from '../admission/rule.js';
import { DNS_LABEL_HINT, isDnsLabel, isLabelValue } from '../kubernetes/names.js';
import {
  KEEP_UNKNOWN_FIELDS,
  type KubeObject,
  type Labels,
  lastAppliedOf,
  managersOf,
  managesField,
  type NamedMetadata,
  objectSchema,
} from '../kubernetes/object.js';
import { apiVersionOf, GREENHOUSE, ROLEGATE, type Stored, TYPES, typesOfGroup } from '../kubernetes/resource-types.js';
import { failure, greenhouseStatusSchema } from '../kubernetes/status.js';
import {
  CONTROLLER_LABEL,
  type HubRbac,
  type Managed,
  markOf,
  namespaceObject,
  type Owner,
  roleWithBinding,
} from '../rbac/managed.js';
import {
  describeLabels,
  isHandedOver,
  type NamespaceClaim,
  namespaceIsNotOwned,
  successorGuard,
} from '../rbac/namespace-claim.js';
import { aggregateLabelled, EDIT_VERBS, type PolicyRule, READ_VERBS } from '../rbac/policy-rule.js';
import { group, type Subject, uniqueSubjects } from '../rbac/subject.js';
import { acceptanceGuard, acceptanceIsReadable } from '../risks/acceptance.js';
import { dig } from '../values/json.js';
import { readerOf } from '../values/shape.js';
import { isBlank, quote } from '../values/text.js';
import { memberGroup, ORGANIZATION_LABEL, SUPPORT_GROUP } from './labels.js';
import { checkLogin, loginSchema } from './login.js';
import type { TeamRole } from './team-role.js';

const schema = objectSchema(
  'A tenant. Its Teams, TeamRoles, TeamRoleBindings and Clusters live in the namespace of the same name.',
  z
    .object({
      displayName: z.string().optional().describe('The name to show to people.'),
      description: z.string().optional().describe('What the organization does.'),
      mappedOrgAdminIdPGroup: z.string().optional().describe("The identity provider's group of its administrators."),
      memberGroups: z
        .array(z.string())
        .optional()
        .describe('Groups that may read the organization and ask for access, as organization:<name> may.'),
      login: loginSchema.optional().describe("How people sign in. With it, a Cluster's status has its address."),
    })
    .meta({ description: 'Who runs the organization. Fields of other controllers are kept.', ...KEEP_UNKNOWN_FIELDS }),
);

export type Organization = z.infer<typeof schema>;

export function organizationClaim({ metadata: { name = '', uid } = {} }: WithMetadata): NamespaceClaim {
  return { kind: 'Organization', name, namespace: name, labels: { [ORGANIZATION_LABEL]: name }, uid };
}

const nameIsNoNamespace: WarningRule<WithMetadata> = {
  id: 'organization-name',
  check({ metadata: { name } = {} }, _context, warn) {
    const advice = 'use up to 63 characters and no "."';
    if (name && !isDnsLabel(name))
      warn('metadata.name', `no namespace can have this name, so the Organization gets none; ${advice}`);
  },
};

const adminsAreRemoved: WarningRule<Organization> = {
  id: 'organization-admins-removed',
  check({ spec }, _context, warn, old) {
    const former = old?.spec?.mappedOrgAdminIdPGroup ?? '';
    if (!isBlank(former) && isBlank(spec?.mappedOrgAdminIdPGroup))
      warn(
        'spec.mappedOrgAdminIdPGroup',
        `the admin group is removed, so ${quote(former, 30)} loses its rights, and what the admin Team holds`,
      );
  },
};

const groupsAreNamed: ContentRule<Organization> = {
  id: 'organization-member-groups',
  onWriteOnly: true,
  check({ spec }, report) {
    for (const [index, name] of spec?.memberGroups?.entries() ?? []) {
      if (isBlank(name) || name !== name.trim())
        report(`spec.memberGroups[${index}]`, `${quote(name)} is blank, or has a space at one end; correct it`, name);
      else if (name === 'system:unauthenticated')
        report(
          `spec.memberGroups[${index}]`,
          'anyone who reaches the hub could read the organization without signing in; remove it',
          name,
        );
    }
  },
};

const loginIsValid: ContentRule<Organization> = {
  id: 'organization-login',
  onWriteOnly: true,
  check: ({ spec }, report) => checkLogin(spec?.login ?? {}, 'spec.login', report),
};

export const organizationKind: AdmittedKind<Organization> = {
  type: TYPES.Organization,
  schema,
  read: readerOf(schema),
  status: greenhouseStatusSchema(),
  content: [groupsAreNamed, loginIsValid, keysAreSpeltRight, acceptanceIsReadable],
  warnings: [
    namespaceIsNotOwned(organizationClaim, 'metadata.name'),
    nameIsNoNamespace,
    adminsAreRemoved,
    keysHaveEffect({ grants: true }),
  ],
  guards: [successorGuard(organizationClaim), ownerGuard(TYPES.Organization), acceptanceGuard(TYPES.Organization)],
};

/** What to tell someone whom the hub does not let into an organization's namespace. `flag` chooses another. */
export function adviseOutsider(organization: string, flag: string): string {
  return `if ${quote(organization)} is not your organization, name that with ${flag}; if it is, you need the group ${memberGroup(organization)} or one in the Organization's spec.memberGroups, and "kubectl auth whoami" shows your groups`;
}

const SUFFIX = '-admin';

export function adminTeamName(organization: string): string {
  return organization + SUFFIX;
}

export function mayBeAdminTeam(name: string): boolean {
  return name.endsWith(SUFFIX);
}

/** The Team of an organization's administrators, as Greenhouse makes it. */
export function adminTeam(organization: string, group: string | undefined, mark: Labels): Managed {
  const name = adminTeamName(organization);
  return {
    apiVersion: apiVersionOf(TYPES.Team),
    kind: 'Team',
    metadata: {
      name,
      namespace: organization,
      labels: { ...(isLabelValue(name) && { [SUPPORT_GROUP]: 'true' }), ...mark },
    },
    spec: { description: 'The administrators of the organization', ...(!isBlank(group) && { mappedIdPGroup: group }) },
  };
}

/**
 * Whether someone applied a manifest of their own over an object that Rolegate made. An Organization and its admin Team
 * often come in one apply, and the Team must be the user's even if Rolegate created it first. A manifest with our
 * labels is a backup of our own object, and does not count.
 */
export function isAppliedOver(metadata: NamedMetadata): boolean {
  const ourLabel = ['metadata', 'labels', CONTROLLER_LABEL];
  const applied = lastAppliedOf(metadata);
  if (applied !== undefined && dig(applied, ...ourLabel) === undefined) return true;
  return managersOf(metadata).some(
    (entry) => entry.operation === 'Apply' && managesField(entry, 'spec') && !managesField(entry, ...ourLabel),
  );
}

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
  stored: Stored<'Organization'>,
  existing: KubeObject | undefined,
  { accessRequests = true } = {},
): HubRbac {
  const { name } = stored.metadata;
  if (!isDnsLabel(name)) {
    return { wanted: [], obstacle: failure('InvalidName', `The name must be a namespace name: ${DNS_LABEL_HINT}`) };
  }
  const claim = organizationClaim(stored);
  if (existing && !isHandedOver(claim, existing)) {
    const message = `Namespace ${name} exists and is not this organization's; to hand it over, label it ${describeLabels(claim)}`;
    return { wanted: [], obstacle: failure('NamespaceNotOwned', message) };
  }
  const labels = markOf(organizationOwner(name));
  const role = (roleName: string, rules: PolicyRule[]): Managed => ({
    kind: 'Role',
    metadata: { name: roleName, namespace: name, labels },
    rules,
  });
  const adminName = adminGroupOf(name);
  const adminGroup = stored.spec?.mappedOrgAdminIdPGroup;
  const groups = (names: string[]): Subject[] => uniqueSubjects(names.filter((entry) => !isBlank(entry)).map(group));
  const readers = role(memberGroup(name), [
    { apiGroups: [GREENHOUSE], resources: NAMESPACED, verbs: READ_VERBS },
    ...(accessRequests ? ASKING : []),
  ]);
  const admin = role(adminName, [
    { apiGroups: [GREENHOUSE], resources: NAMESPACED, verbs: ['*'] },
    { apiGroups: [''], resources: ['secrets'], verbs: ['*'] },
    ...(accessRequests ? ADMINISTERING_REQUESTS : []),
    { apiGroups: [ROLEGATE], resources: [TYPES.AccessLock.plural], verbs: ['*'] },
  ]);
  return {
    namespace: namespaceObject(name, claim.labels),
    wanted: [
      ...roleWithBinding(readers, groups([memberGroup(name), ...(stored.spec?.memberGroups ?? [])])),
      ...roleWithBinding(admin, groups([adminName, adminGroup ?? ''])),
      ...defaultTeamRoles(name).map((object) => ({ object })),
      { object: adminTeam(name, adminGroup, labels), yields: true },
    ],
  };
}
