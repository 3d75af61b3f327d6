import { tokenRoleName } from '../greenhouse/team-rbac.js';
import { hasFinalizer, type KubeObject, unlessDeleted } from '../kubernetes/object.js';
import type { State } from '../kubernetes/state.js';
import { type Goal, isUpToDate } from '../rbac/diff.js';
import type { HubRbac } from '../rbac/hub-rbac.js';
import type { Live, LiveObjects } from '../rbac/managed.js';
import { type Owner, ownerKey, REVOKE_FINALIZER } from '../rbac/mark.js';
import { DEFAULT_KINDS, defaultNames, isDefaultKind } from './default-objects.js';
import { mayBeNamed } from './grantors.js';
import type { HubSettings, HubSource } from './sources.js';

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

  /** Marks are enough for RBAC: whoever can write them there can already empty the object, or bind to its name. */
  const isOurs = (object: Live): boolean => {
    const isMarked = object.owner === key && type.mayHaveMade(owner, object);
    // The Role is made first, and only while the account's name is free.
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
    // It is the proof that the account is ours, so it goes last.
    if (object === tokenRole) return !hasAccount;
    // Default TeamRoles go only with their Organization, and only if unused. Any that outlive it are the users'.
    return object.kind !== 'TeamRole' || (stored !== source && !mayBeNamed(object, view.hub));
  };
  const isUnheld = type.claimOf !== undefined && !hasFinalizer(source, REVOKE_FINALIZER);
  const defaults = DEFAULT_KINDS.filter((kind) => type.writes.includes(kind)).flatMap((kind) =>
    defaultNames(kind, owner.organization).flatMap((name) => objects.get(kind, owner.organization, name) ?? []),
  );
  return {
    rbac,
    defaults: defaults.filter(isOurs),
    wanted: isUnheld ? wanted.map((entry) => ({ ...entry, shrinkOnly: true })) : wanted,
    namespaces: rbac?.namespace && !isUnheld ? [rbac.namespace] : [],
    held: marked.filter(mayGo),
    isOurs,
  };
}
