import { type KubeObject, qualifiedName, splitQualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { spellingsToRecord } from '../../domain/requests/locked.js';
import { equivalent } from '../../domain/values/json.js';
import { type Context, controllerQueue, onEdits, patchOnHub, watchAll } from '../context.js';

/**
 * Keeps in each lock's status the other names that policies give its users. Deleting a policy, which even a locked
 * administrator can do, would otherwise unlock those names.
 */
export function recordSpellings(context: Context): void {
  const { hub, handles } = context;
  const locks = hub.cache(TYPES.AccessLock);
  const queue = controllerQueue(context, 'accesslock-status', {
    concurrency: 4,
    async handle(key) {
      const lock = locks.get(...splitQualifiedName(key));
      const spellings = lock && spellingsToRecord(lock, hub);
      if (lock && !equivalent(spellings, lock.status?.spellings))
        await patchOnHub(context, locks, lock, { status: { spellings } });
    },
  });
  const enqueue = ({ metadata }: KubeObject): void => {
    if (handles(metadata.namespace ?? '')) queue.add(qualifiedName(metadata));
  };
  watchAll(context, locks, enqueue);
  if (hub.cacheOf(TYPES.AccessPolicy))
    onEdits(context, [TYPES.AccessPolicy], (organization) => {
      for (const lock of locks.list(organization)) enqueue(lock);
    });
}
