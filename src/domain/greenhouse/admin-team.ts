import { isLabelValue } from '../kubernetes/names.js';
import { LAST_APPLIED, type Labels, type NamedMetadata } from '../kubernetes/object.js';
import { apiVersionOf, TYPES } from '../kubernetes/resource-types.js';
import type { Managed } from '../rbac/managed.js';
import { CONTROLLER_LABEL } from '../rbac/mark.js';
import { dig, parseOrUndefined } from '../values/json.js';
import { isBlank } from '../values/text.js';
import { SUPPORT_GROUP } from './labels.js';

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
 * Someone applied a manifest of their own over the object. An Organization and its admin Team often come in one
 * apply, and the Team must be theirs whoever creates it first. A backup of our own object has our labels in it.
 */
export function isAppliedOver({ annotations, managedFields }: NamedMetadata): boolean {
  const applied = parseOrUndefined(annotations?.[LAST_APPLIED]);
  if (applied !== undefined && dig(applied, 'metadata', 'labels', CONTROLLER_LABEL) === undefined) return true;
  return (Array.isArray(managedFields) ? managedFields : []).some(
    (entry) =>
      dig(entry, 'operation') === 'Apply' &&
      dig(entry, 'fieldsV1', 'f:spec') !== undefined &&
      dig(entry, 'fieldsV1', 'f:metadata', 'f:labels', `f:${CONTROLLER_LABEL}`) === undefined,
  );
}
