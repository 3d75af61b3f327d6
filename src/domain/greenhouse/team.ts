import * as z from 'zod';
import { keysAreSpeltRight, keysHaveEffect } from '../admission/our-keys.js';
import {
  type AdmittedKind,
  type GuardRule,
  needsCreate,
  OWNED_BY,
  ownerGuard,
  type WarningRule,
} from '../admission/rule.js';
import { isLabelValue } from '../kubernetes/names.js';
import { type KubeObject, objectSchema } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { failure, greenhouseStatusSchema } from '../kubernetes/status.js';
import { bindingTo, type HubRbac, type Managed, markOf, type Owner } from '../rbac/managed.js';
import { group } from '../rbac/subject.js';
import { acceptanceGuard, acceptanceIsReadable } from '../risks/acceptance.js';
import { readerOf } from '../values/shape.js';
import { isBlank } from '../values/text.js';
import { isSupportGroup, SUPPORT_GROUP, SUPPORT_GROUP_PREFIX } from './labels.js';

const schema = objectSchema(
  `A group of people. With the label ${SUPPORT_GROUP}: "true" it can own objects.`,
  z
    .object({
      description: z.string().optional().describe('What the team does.'),
      mappedIdPGroup: z.string().optional().describe("The group that the identity provider gives the team's members."),
      joinUrl: z.string().optional().describe('Where people ask to join.'),
    })
    .describe('Who is in the team.'),
);

export type Team = z.infer<typeof schema>;

const identityGuard: GuardRule<Team> = {
  id: 'guard-team-identity',
  onUpdate(team, old) {
    if ((team.spec?.mappedIdPGroup ?? '') !== (old.spec?.mappedIdPGroup ?? '')) {
      return needsCreate(TYPES.Team, old, 'changing spec.mappedIdPGroup');
    }
    if (team.metadata?.labels?.[SUPPORT_GROUP] === old.metadata?.labels?.[SUPPORT_GROUP]) return undefined;
    return needsCreate(TYPES.Team, old, `changing the label ${SUPPORT_GROUP}`);
  },
};

const hasNoGroup: WarningRule<Team> = {
  id: 'team-no-group',
  check({ spec }, _context, warn) {
    if (isBlank(spec?.mappedIdPGroup))
      warn('spec.mappedIdPGroup', 'this Team has no spec.mappedIdPGroup, so a binding to it grants nothing to anyone');
  },
};

export const teamKind: AdmittedKind<Team> = {
  type: TYPES.Team,
  schema,
  read: readerOf(schema),
  status: greenhouseStatusSchema(),
  content: [keysAreSpeltRight, acceptanceIsReadable],
  warnings: [hasNoGroup, keysHaveEffect({ grants: true })],
  guards: [identityGuard, ownerGuard(TYPES.Team), acceptanceGuard(TYPES.Team)],
};

export function teamOwner(organization: string, name: string): Owner {
  return { controller: 'team', organization, name };
}

export const accountName = (team: string): string => `${team}-sa`;
export const tokenRoleName = (team: string): string => `${team}-sa-token-request`;

/**
 * A RoleBinding cannot demand two groups at once. On a Role with this label, the chart's admission policy also demands
 * the group of the organization.
 */
const ORGANIZATION_GROUP_REQUIRED = { 'rolegate.dev/organization-group': 'required' };

/** A support group gets a ServiceAccount for its automation, and the right to request its tokens. */
export function teamRbac(team: KubeObject, requireOrganizationGroup = false): HubRbac {
  if (!isSupportGroup(team)) return { wanted: [] };
  const { namespace = '', name } = team.metadata;
  if (!isLabelValue(name)) {
    const message = `A support group's name must fit the label ${OWNED_BY}: 63 characters`;
    return { wanted: [], obstacle: failure('InvalidName', message) };
  }
  const labels = markOf(teamOwner(namespace, name));
  const account: Managed = {
    kind: 'ServiceAccount',
    metadata: { name: accountName(name), namespace, labels: { [OWNED_BY]: name, ...labels } },
  };
  const role: Managed = {
    kind: 'Role',
    metadata: {
      name: tokenRoleName(name),
      namespace,
      labels: { ...labels, ...(requireOrganizationGroup && ORGANIZATION_GROUP_REQUIRED) },
    },
    rules: [
      { apiGroups: [''], resources: ['serviceaccounts/token'], resourceNames: [accountName(name)], verbs: ['create'] },
    ],
  };
  const binding = bindingTo(role, { ...role.metadata, labels }, [group(SUPPORT_GROUP_PREFIX + name)]);
  return {
    wanted: [
      { object: role, refersTo: account },
      { object: account, needs: role },
      { object: binding, needs: role, refersTo: account },
    ],
  };
}
