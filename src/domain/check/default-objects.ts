import { organizationClaim, organizationOwner } from '../greenhouse/organization.js';
import { DEFAULT_KINDS, DEFAULTS_ANNOTATION, defaultNames, isDefaultKind, isRecordedDefault } from '../hub/defaults.js';
import { HUB_SOURCES, type HubGoal, hubGoal } from '../hub/goal.js';
import { normalize } from '../kinds.js';
import type { KubeObject } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type MemoryState, NO_STATE, type State } from '../kubernetes/state.js';
import { nextStep } from '../rbac/diff.js';
import type { Live, ManagedKind } from '../rbac/managed.js';
import { REVOKE_FINALIZER } from '../rbac/managed.js';
import { claimedNamespace } from '../rbac/namespace-claim.js';

/**
 * Does to the TeamRoles and Teams of a state what the organization controller would, by asking for its very goal.
 * `before` is the settled state that this one replaces: what the controller made there is still on the hub.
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

/** Returns the UIDs of the defaults. One that has none, since it is from a file or from here, is given one. */
function settle(organization: KubeObject, state: MemoryState, recorded: ReadonlySet<string>): string[] {
  const goal = (): ReturnType<typeof goalOf> => goalOf(organization, state, recorded);
  const first = goal();
  for (const {
    verb,
    object: { kind, metadata },
  } of nextStep(first.goal, first.objects).writes) {
    if (!isDefaultKind(kind)) continue;
    const wanted = first.goal.wanted.find(
      ({ object }) => object.kind === kind && object.metadata.name === metadata.name,
    );
    if (verb === 'delete' || !wanted) state.edit(TYPES[kind]).delete(metadata.namespace ?? '', metadata.name);
    else
      state.edit(TYPES[kind]).set(
        normalize(
          TYPES[kind],
          withMetadata(wanted.object, {
            uid: metadata.uid,
            labels: { ...metadata.labels, ...wanted.object.metadata.labels },
          }),
        ),
      );
  }
  return goal().goal.defaults.map(({ kind, metadata: { namespace = '', name, uid = `${kind}/${name}` } }) => {
    const objects = state.edit(TYPES[kind]);
    const stored = objects.get(namespace, name);
    if (stored) objects.set(withMetadata(stored, { uid }));
    return uid;
  });
}

function goalOf(
  organization: KubeObject,
  state: State,
  recorded: ReadonlySet<string>,
): { goal: HubGoal; objects: { get(kind: ManagedKind, namespace: string, name: string): Live | undefined } } {
  const { name } = organization.metadata;
  const namespace = claimedNamespace(organizationClaim(organization), state);
  const live = DEFAULT_KINDS.flatMap((kind) =>
    defaultNames(kind, name).flatMap((objectName): Live[] => {
      const stored = state.of(TYPES[kind])?.get(name, objectName);
      return stored ? [{ ...stored, kind }] : [];
    }),
  );
  // The controller creates the namespace if it is missing, so it is there for what goes into it.
  const home: Live = {
    kind: 'Namespace',
    metadata: namespace?.metadata ?? { name, labels: organizationClaim(organization).labels },
  };
  const objects = {
    get: (kind: ManagedKind, _namespace: string, objectName: string): Live | undefined =>
      [home, ...live].find((object) => object.kind === kind && object.metadata.name === objectName),
    heldBy: (key: string): Live[] => live.filter(({ owner }) => owner === key),
  };
  const held = withMetadata(organization, { finalizers: [REVOKE_FINALIZER] });
  const isRecorded = ({ kind, metadata }: Live): boolean => recorded.has(`${kind}/${metadata.name}`);
  return {
    objects,
    goal: hubGoal(HUB_SOURCES.organization, organizationOwner(name), held, { hub: state, objects, isRecorded }),
  };
}

function withMetadata<T extends KubeObject>(object: T, changes: Partial<KubeObject['metadata']>): T {
  return { ...object, metadata: { ...object.metadata, ...changes } };
}
