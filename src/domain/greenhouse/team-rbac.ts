import { failure } from '../kubernetes/condition.js';
import { isLabelValue } from '../kubernetes/names.js';
import type { KubeObject } from '../kubernetes/object.js';
import type { HubRbac } from '../rbac/hub-rbac.js';
import { bindingTo, type Managed } from '../rbac/managed.js';
import { markOf, type Owner } from '../rbac/mark.js';
import { group } from '../rbac/subject.js';
import { isSupportGroup, OWNED_BY, SUPPORT_GROUP_PREFIX } from './labels.js';

export function teamOwner(organization: string, name: string): Owner {
  return { controller: 'team', organization, name };
}

export const accountName = (team: string): string => `${team}-sa`;
export const tokenRoleName = (team: string): string => `${team}-sa-token-request`;

/** A binding cannot ask for two groups at once. The shipped admission policy asks for the second, where it finds this. */
const ORGANIZATION_GROUP_REQUIRED = { 'rolegate.dev/organization-group': 'required' };

/** A support group gets a ServiceAccount for its automation, and the right to request its tokens. */
export function teamRbac(team: KubeObject, requireOrganizationGroup = false): HubRbac {
  if (!isSupportGroup(team)) return { wanted: [] };
  const { namespace = '', name } = team.metadata;
  if (!isLabelValue(name)) {
    return {
      wanted: [],
      obstacle: failure('InvalidName', `A support group's name must fit the label ${OWNED_BY}: 63 characters`),
    };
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
