import { organizationClaim, organizationOwner } from '../greenhouse/organization.js';
import { DEFAULT_KINDS, DEFAULTS_ANNOTATION, defaultNames, isDefaultKind, isRecordedDefault } from '../hub/defaults.js';
import { HUB_SOURCES, type HubGoal, type HubView, hubGoal } from '../hub/goal.js';
import { normalize } from '../kinds.js';
import type { KubeObject } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type MemoryState, NO_STATE, type State } from '../kubernetes/state.js';
import { nextStep } from '../rbac/diff.js';
import type { Live } from '../rbac/managed.js';
import { REVOKE_FINALIZER } from '../rbac/managed.js';
import { claimedNamespace } from '../rbac/namespace-claim.js';

/**
 * Creates, restores and deletes each Organization's default TeamRoles and admin Team in a state, as the organization
 * controller would. `before` is the state that this one replaces: the defaults that were made there are still on the hub.
 */
export function withDefaultObjects(state: MemoryState, before: State = NO_STATE): MemoryState {
  const removed = [...listOf(before, TYPES.Organization)]
    .filter(({ metadata }) => !state.of(TYPES.Organization)?.get('', metadata.name))
    .map((organization) => withMetadata(organization, { deletionTimestamp: 'now' }));
  for (const organization of [...listOf(state, TYPES.Organization), ...removed]) {
    const { name } = organization.metadata;
    const recorded = new Set<string>();
    for (const kind of DEFAULT_KINDS) {
      for (const objectName of defaultNames(kind, name)) {
        if ([before, state].some((known) => isRecordedDefault(known, kind, name, objectName)))
          recorded.add(`${kind}/${objectName}`);
        const made = isRecordedDefault(before, kind, name, objectName) && before.of(TYPES[kind])?.get(name, objectName);
        if (made && !state.of(TYPES[kind])?.get(name, objectName)) state.edit(TYPES[kind]).set(made);
      }
    }
    const defaults = settle(organization, state, recorded);
    if (removed.includes(organization)) continue;
    const annotations = { ...organization.metadata.annotations, [DEFAULTS_ANNOTATION]: defaults.join() };
    state.edit(TYPES.Organization).set(withMetadata(organization, { annotations }));
  }
  return state;
}

/** Carries out the controller's writes, and returns the UIDs of the defaults. A default without a UID is given one. */
function settle(organization: KubeObject, state: MemoryState, recorded: ReadonlySet<string>): string[] {
  const { name } = organization.metadata;
  const claim = organizationClaim(organization);
  // The controller creates the namespace if it is missing, so it is there for what goes into it.
  const home = claimedNamespace(claim, state)?.metadata ?? { name, labels: claim.labels };
  // These are the stored objects and no copies, since `nextStep` tells objects apart by identity.
  const live = (): Live[] =>
    DEFAULT_KINDS.flatMap((kind) =>
      defaultNames(kind, name).flatMap((objectName) => (state.of(TYPES[kind])?.get(name, objectName) as Live) ?? []),
    );
  const objects: HubView['objects'] = {
    get: (kind, _namespace, objectName) =>
      [{ kind: 'Namespace' as const, metadata: home }, ...live()].find((object) => isNamed(object, kind, objectName)),
    heldBy: (key) => live().filter(({ owner }) => owner === key),
  };
  const held = withMetadata(organization, { finalizers: [REVOKE_FINALIZER] });
  const isRecorded = ({ kind, metadata }: Live): boolean => recorded.has(`${kind}/${metadata.name}`);
  const goalNow = (): HubGoal =>
    hubGoal(HUB_SOURCES.organization, organizationOwner(name), held, { hub: state, objects, isRecorded });

  const goal = goalNow();
  for (const { verb, object } of nextStep(goal, objects).writes) {
    const { kind, metadata } = object;
    if (!isDefaultKind(kind)) continue;
    const wanted = goal.wanted.find((entry) => isNamed(entry.object, kind, metadata.name))?.object;
    const [stored, labels] = [state.edit(TYPES[kind]), { ...metadata.labels, ...wanted?.metadata.labels }];
    if (verb === 'delete' || !wanted) stored.delete(name, metadata.name);
    else stored.set(normalize(TYPES[kind], withMetadata(wanted, { uid: metadata.uid, labels })));
  }
  return goalNow().defaults.map((object) => {
    const { uid = `${object.kind}/${object.metadata.name}` } = object.metadata;
    state.edit(TYPES[object.kind]).set(withMetadata(object, { uid }));
    return uid;
  });
}

const isNamed = (object: Live, kind: string, name: string): boolean =>
  object.kind === kind && object.metadata.name === name;

function withMetadata<T extends KubeObject>(object: T, changes: Partial<KubeObject['metadata']>): T {
  return { ...object, metadata: { ...object.metadata, ...changes } };
}
