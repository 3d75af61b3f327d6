import type { Labels, NamedMetadata } from '../kubernetes/object.js';
import { dig } from '../values/json.js';

export const CONTROLLERS = ['teamrolebinding', 'cluster', 'team', 'organization', 'project'] as const;
export type ControllerName = (typeof CONTROLLERS)[number];

/** Whom a managed object was made for. These marks are stored on users' clusters, so they are a released format. */
export interface Owner {
  controller: string;
  organization: string;
  /** The Team or Project. */
  name: string;
}

const MANAGED_BY = 'app.kubernetes.io/managed-by';
export const CONTROLLER_LABEL = 'rolegate.dev/controller';
export const ORGANIZATION_MARK = 'rolegate.dev/organization';
const NAME_LABEL = 'rolegate.dev/owner';
const MANAGER_PREFIX = 'rolegate/';
const LONGEST_MANAGER = 128;

/** Names the Cluster through which an object was written, which tells two Clusters on one API server apart. */
export const CLUSTER_ANNOTATION = 'rolegate.dev/cluster';

/** Tells the objects that a Cluster and its credentials created from those that they found, as after a restore. */
export const CREATED_UNDER = 'rolegate.dev/created-under';

/** On TeamRoleBindings. Greenhouse's controller uses the same, so either can finish what the other began. */
export const CLEANUP_FINALIZER = 'greenhouse.sap/cleanup';
/** On everything else, where Greenhouse's controllers may still run beside ours and need their own. */
export const REVOKE_FINALIZER = 'rolegate.dev/revoke';

export function ownerKey({ controller, organization, name }: Owner): string {
  return `${controller}/${organization}/${name}`;
}

export function parseOwnerKey(key: string): Owner {
  const [controller = '', organization = '', name = ''] = key.split('/');
  return { controller, organization, name };
}

export function markOf({ controller, organization, name }: Owner): Labels {
  return {
    [MANAGED_BY]: 'rolegate',
    [CONTROLLER_LABEL]: controller,
    ...(organization && { [ORGANIZATION_MARK]: organization }),
    ...(name && { [NAME_LABEL]: name }),
  };
}

/** The API server records this beside each field that we write, so it still names the owner when the labels are gone. */
export function fieldManagerOf(owner: Owner): string {
  const manager = MANAGER_PREFIX + ownerKey(owner);
  return manager.length <= LONGEST_MANAGER ? manager : 'rolegate';
}

/** The owner's key, or `undefined` for an object that Rolegate did not make. */
export function markedOwner({ labels, managedFields }: NamedMetadata): string | undefined {
  for (const entry of Array.isArray(managedFields) ? managedFields : []) {
    const manager = dig(entry, 'manager');
    if (typeof manager === 'string' && manager.startsWith(MANAGER_PREFIX)) return manager.slice(MANAGER_PREFIX.length);
  }
  const controller = labels?.[CONTROLLER_LABEL];
  if (labels?.[MANAGED_BY] !== 'rolegate' || controller === undefined) return undefined;
  return ownerKey({ controller, organization: labels[ORGANIZATION_MARK] ?? '', name: labels[NAME_LABEL] ?? '' });
}
