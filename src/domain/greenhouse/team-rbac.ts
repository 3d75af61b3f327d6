import { failure } from '../kubernetes/condition.js';
import { isLabelValue } from '../kubernetes/names.js';
import type { KubeObject } from '../kubernetes/object.js';
import type { HubRbac } from '../rbac/hub-rbac.js';
import { type Managed, roleWithBinding } from '../rbac/managed.js';
import { markOf, type Owner } from '../rbac/mark.js';
import { group } from '../rbac/subject.js';
import { isSupportGroup, OWNED_BY, SUPPORT_GROUP_PREFIX } from './labels.js';

export function teamOwner(organization: string, name: string): Owner {
  return { controller: 'team', organization, name };
}

/** A support group gets a ServiceAccount for its automation, and the right to request its tokens. */
export function teamRbac(team: KubeObject): HubRbac {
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
    metadata: { name: `${name}-sa`, namespace, labels: { [OWNED_BY]: name, ...labels } },
  };
  const role: Managed = {
    kind: 'Role',
    metadata: { name: `${name}-sa-token-request`, namespace, labels },
    rules: [
      { apiGroups: [''], resources: ['serviceaccounts/token'], resourceNames: [`${name}-sa`], verbs: ['create'] },
    ],
  };
  return {
    wanted: [{ object: account }, ...roleWithBinding(role, [group(SUPPORT_GROUP_PREFIX + name)], { needs: account })],
  };
}
