import { memberOwner, type RbacNames, rbacName } from '../greenhouse/member-rbac.js';
import type { Live, LiveObjects, Managed, ManagedKind, Wanted } from '../rbac/managed.js';
import { ownerKey, parseOwnerKey } from '../rbac/mark.js';
import { allowsNoMore } from '../rbac/narrowing.js';

/**
 * The names of an organization's objects on a member that others may use too. Whoever comes first has the plain name.
 * A later one gets a name with its organization in it, and keeps that for as long as the object exists.
 */
export function namesOn(member: LiveObjects, organization: string): RbacNames {
  const ours = memberOwner(organization);
  const choose = (kind: ManagedKind, namespace: string, source: string): string => {
    const [plain, qualified] = [rbacName(source), rbacName(source, organization)];
    const holder = member.get(kind, namespace, plain)?.owner;
    const isTaken =
      holder !== undefined && holder !== ownerKey(ours) && parseOwnerKey(holder).controller === ours.controller;
    return isTaken || member.get(kind, namespace, qualified)?.owner === ownerKey(ours) ? qualified : plain;
  };
  const role = (source: string): string => choose('ClusterRole', '', source);
  return {
    role,
    // A roleRef cannot change, so a binding to a renamed role is renamed too: the new one can then come first.
    binding: (source, roleSource, namespace) =>
      role(roleSource) === rbacName(roleSource)
        ? choose(namespace === undefined ? 'ClusterRoleBinding' : 'RoleBinding', namespace ?? '', source)
        : rbacName(source, organization),
  };
}

export interface Renaming {
  binding: string;
  role: string;
  /** The new objects cannot be had, so the old one is no longer a matter of moments. */
  isStuck: boolean;
}

/** Keeps a binding under its plain name until the renamed one is there, unless that would give another's rules for long. */
export function stopgapFor(
  { object, needs }: Wanted,
  { binding, role, isStuck }: Renaming,
  member: LiveObjects,
): Wanted[] {
  const { kind, metadata } = object;
  const { namespace = '' } = metadata;
  if (metadata.name === rbacName(binding) || member.get(kind, namespace, metadata.name)) return [];
  const old = member.get(kind, namespace, rbacName(binding));
  if (old?.roleRef?.name !== rbacName(role)) return [];
  if (isStuck && !givesNoMore(member.get('ClusterRole', '', rbacName(role)), needs)) return [];
  const stopgap = { ...object, metadata: { ...metadata, name: old.metadata.name }, roleRef: old.roleRef };
  return [{ object: stopgap, shrinkOnly: true }];
}

function givesNoMore(theirs: Live | undefined, ours: Managed | undefined): boolean {
  return theirs !== undefined && !theirs.aggregationRule && allowsNoMore(theirs.rules, ours?.rules);
}
