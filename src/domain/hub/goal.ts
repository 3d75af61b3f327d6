import { projectOwner, projectRbac, storedProjectClaim } from '../gardener/project-rbac.js';
import { memberGroup } from '../greenhouse/labels.js';
import { adminGroupOf, organizationClaim, organizationOwner, organizationRbac } from '../greenhouse/organization.js';
import { accountName, teamOwner, teamRbac, tokenRoleName } from '../greenhouse/team.js';
import { hasFinalizer, type KubeObject, unlessDeleted } from '../kubernetes/object.js';
import { type ResourceType, TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { type Goal, isUpToDate } from '../rbac/diff.js';
import {
  type HubRbac,
  type Live,
  type LiveObjects,
  type Managed,
  type ManagedKind,
  type Owner,
  ownerKey,
  REVOKE_FINALIZER,
} from '../rbac/managed.js';
import { claimedNamespace, type NamespaceClaim } from '../rbac/namespace-claim.js';
import type { JsonObject } from '../values/json.js';
import { DEFAULT_KINDS, defaultNames, isDefaultKind } from './defaults.js';
import { mayBeNamed } from './grantors.js';

interface HubSettings {
  requireOrganizationGroup?: boolean;
  accessRequests?: boolean;
}

/** A kind whose objects put RBAC on the hub itself. */
export interface HubSource {
  type: ResourceType;
  writes: ManagedKind[];
  ownerOf(source: KubeObject): Owner;
  sourceOf(owner: Owner): [namespace: string, name: string];
  namespaceOf(source: KubeObject): string;
  rbac(source: KubeObject, namespace: KubeObject | undefined, settings: HubSettings): HubRbac;
  /** Whether an object has a name that such a source gives. A copy under another name belongs to whoever made it. */
  mayHaveMade(owner: Owner, object: Managed): boolean;
  /** For a source that has a namespace of its own. Such a source is held by a finalizer. */
  claimOf?(source: KubeObject): NamespaceClaim;
  statusFields?(ready: boolean): JsonObject;
}

export const HUB_SOURCES = {
  organization: {
    type: TYPES.Organization,
    writes: ['Namespace', 'Role', 'RoleBinding', 'TeamRole', 'Team'],
    ownerOf: ({ metadata }) => organizationOwner(metadata.name),
    sourceOf: ({ organization }) => ['', organization],
    namespaceOf: ({ metadata }) => metadata.name,
    rbac: organizationRbac,
    mayHaveMade: ({ organization }, { kind, metadata: { namespace, name } }) =>
      namespace === organization &&
      (isDefaultKind(kind)
        ? defaultNames(kind, organization)
        : [memberGroup(organization), adminGroupOf(organization)]
      ).includes(name),
    claimOf: organizationClaim,
  },
  team: {
    type: TYPES.Team,
    writes: ['Namespace', 'ServiceAccount', 'Role', 'RoleBinding'],
    ownerOf: ({ metadata }) => teamOwner(metadata.namespace ?? '', metadata.name),
    sourceOf: ({ organization, name }) => [organization, name],
    namespaceOf: ({ metadata }) => metadata.namespace ?? '',
    rbac: (team, _namespace, { requireOrganizationGroup }) => teamRbac(team, requireOrganizationGroup),
    mayHaveMade: (team, { kind, metadata: { namespace, name } }) =>
      namespace === team.organization && name === (kind === 'ServiceAccount' ? accountName : tokenRoleName)(team.name),
  },
  project: {
    type: TYPES.Project,
    writes: ['Namespace', 'ClusterRole', 'ClusterRoleBinding', 'RoleBinding'],
    ownerOf: ({ metadata }) => projectOwner(metadata.name),
    sourceOf: ({ name }) => ['', name],
    namespaceOf: (source) => storedProjectClaim(source).namespace,
    rbac: projectRbac,
    mayHaveMade: (_project, { kind, metadata }) =>
      kind !== 'ServiceAccount' && metadata.name.startsWith('gardener.cloud:'),
    claimOf: storedProjectClaim,
    statusFields: (ready) => ({ phase: ready ? 'Ready' : 'Failed' }),
  },
} satisfies Record<string, HubSource>;

/** Every Organization, Team and Project, with the RBAC that it stands for on the hub. */
export function declaredOnHub(state: State): { stored: KubeObject; rbac: HubRbac }[] {
  return Object.values<HubSource>(HUB_SOURCES).flatMap(({ type, claimOf, rbac }) =>
    [...listOf(state, type)].map((stored) => ({
      stored,
      rbac: rbac(stored, claimOf && claimedNamespace(claimOf(stored), state), {}),
    })),
  );
}

export interface HubView extends HubSettings {
  hub: State;
  objects: LiveObjects & { heldBy(ownerKey: string): Live[] };
  /** Whether a TeamRole or Team is on record as one of this Organization's defaults. */
  isRecorded(object: Live): boolean;
}

export interface HubGoal extends Goal {
  /** Absent for a source that is gone or going. */
  rbac: HubRbac | undefined;
  /** The TeamRoles and Teams that are the source's own. */
  defaults: Live[];
}

/** What one Organization, Team or Project should have on the hub. The reconciler and `plan` both ask this. */
export function hubGoal(type: HubSource, owner: Owner, stored: KubeObject | undefined, view: HubView): HubGoal {
  const { objects } = view;
  const key = ownerKey(owner);
  const source = unlessDeleted(stored);
  const rbac = source && type.rbac(source, objects.get('Namespace', '', type.namespaceOf(source)), view);
  const wanted = rbac?.wanted ?? [];
  const tokenRole = objects.get('Role', owner.organization, tokenRoleName(owner.name));

  /** Rolegate's labels prove that an RBAC object is ours, since whoever could forge them could also rewrite the object. */
  const isOurs = (object: Live): boolean => {
    const isMarked = object.owner === key && type.mayHaveMade(owner, object);
    // A Team's token Role is made before its ServiceAccount, and only if no account of that name exists.
    if (object.kind === 'ServiceAccount') return isMarked && tokenRole?.owner === key;
    if (!isDefaultKind(object.kind)) return isMarked;
    if (view.isRecorded(object)) return isMarked || object.kind === 'TeamRole';
    // Taking over what is already as we would write it changes nothing, as after a restore with new UIDs.
    const same = wanted.find(
      ({ object: { kind, metadata } }) => kind === object.kind && metadata.name === object.metadata.name,
    );
    return isMarked && same !== undefined && isUpToDate(object, same.object, objects);
  };

  const marked = objects.heldBy(key);
  const hasAccount = marked.some((object) => object.kind === 'ServiceAccount' && isOurs(object));
  const mayGo = (object: Live): boolean => {
    // The token Role is the proof that the ServiceAccount is ours, so it is deleted after the account.
    if (object === tokenRole) return !hasAccount;
    // Default TeamRoles go only with their Organization, and only if unused. Any that outlive it are the users'.
    return object.kind !== 'TeamRole' || (stored !== source && !mayBeNamed(object, view.hub));
  };
  // Until a source has its finalizer, it could vanish with its RBAC still in place, so it gains nothing.
  const lacksFinalizer = type.claimOf !== undefined && !hasFinalizer(source, REVOKE_FINALIZER);
  const defaults = DEFAULT_KINDS.filter((kind) => type.writes.includes(kind)).flatMap((kind) =>
    defaultNames(kind, owner.organization).flatMap((name) => objects.get(kind, owner.organization, name) ?? []),
  );
  return {
    rbac,
    defaults: defaults.filter(isOurs),
    wanted: lacksFinalizer ? wanted.map((entry) => ({ ...entry, shrinkOnly: true })) : wanted,
    namespaces: rbac?.namespace && !lacksFinalizer ? [rbac.namespace] : [],
    held: marked.filter(mayGo),
    isOurs,
  };
}
