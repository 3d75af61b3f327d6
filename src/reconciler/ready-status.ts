import type { Outcome } from '../domain/kubernetes/condition.js';
import { type KubeObject, qualifiedName, splitQualifiedName, unlessDeleted } from '../domain/kubernetes/object.js';
import type { ResourceType } from '../domain/kubernetes/resource-types.js';
import { type Context, controllerQueue } from './context.js';
import { reportReady } from './hub-writes.js';

/**
 * Keeps `Ready` on each object of a kind that needs no other work. Returns a function that has them judged again: those
 * of one namespace, or all.
 */
export function keepReady(
  context: Context,
  type: ResourceType,
  outcomeOf: (object: KubeObject) => Outcome,
): (namespace?: string) => void {
  const cache = context.hub.cache(type);
  const queue = controllerQueue(context, `${type.kind.toLowerCase()}-status`, {
    concurrency: 4,
    async handle(key) {
      const object = unlessDeleted(cache.get(...splitQualifiedName(key)));
      if (object) await reportReady(context, cache, object, outcomeOf(object));
    },
  });
  const enqueue = (object: KubeObject | undefined): void => {
    if (object && context.handles(object.metadata.namespace ?? '')) queue.add(qualifiedName(object.metadata));
  };
  const review = (namespace?: string): void => {
    for (const object of cache.list(namespace)) enqueue(object);
  };
  cache.onChange((_before, after) => enqueue(after), context.signal);
  review();
  return review;
}
