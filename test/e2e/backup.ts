import { expect } from 'vitest';
import { TYPES, typeOf } from '../../src/domain/kubernetes/resource-types.js';
import { eventually, patch, remove } from './fleet.js';

const KINDS = 'secrets,clusters,teamrolebindings,teamroles,teams,accesslocks';

/** What an organization has on a hub, as a backup tool keeps it: all but the identity that the API server gave it. */
export async function backUp(hub, organization) {
  const { items } = JSON.parse(await hub.kubectl(['get', KINDS, '-n', organization, '-o', 'json']));
  return items.map(({ metadata: { uid, resourceVersion, creationTimestamp, ...metadata }, ...object }) => ({
    ...object,
    metadata,
  }));
}

/** The same as it stands in git: with no status, finalizer or annotation. */
export const asManifest = ({ status, metadata: { name, namespace, labels }, ...object }) => ({
  ...object,
  metadata: { name, namespace, labels },
});

/** Loses the objects as a lost hub does. No reconciler may be running. */
export async function lose(hub, objects) {
  const named = objects.map(asManifest);
  await Promise.all(named.map((object) => patch(hub, object, { metadata: { finalizers: null } })));
  // A TeamRole that is in use cannot be deleted.
  for (const kind of ['Guardrail', 'AccessLock', 'TeamRoleBinding', 'Cluster', 'Secret', 'Team', 'TeamRole'])
    await eventually(() =>
      Promise.all(
        named
          .filter((object) => object.kind === kind)
          .map((object) => remove(hub, object).catch((error) => expect(error.status).toBe(404))),
      ),
    );
}

/** Creates an object, and then writes its status, as Velero does. */
export async function restore(hub, { status, ...object }, fieldManager?) {
  const type = typeOf(object.apiVersion, object.kind);
  const created = await hub.client.create(type, object, { fieldManager });
  if (status && type !== TYPES.Namespace) {
    const named = { metadata: { name: object.metadata.name, namespace: object.metadata.namespace } };
    await hub.client.patch(type, named, { status }, { subresource: 'status' });
  }
  return created;
}
