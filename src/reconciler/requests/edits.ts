import type { KubeObject } from '../../domain/kubernetes/object.js';
import type { ResourceType } from '../../domain/kubernetes/resource-types.js';
import { equivalent } from '../../domain/values/json.js';
import type { Context } from '../context.js';

function meaningOf(object: KubeObject | undefined): unknown {
  const { uid, deletionTimestamp, labels } = object?.metadata ?? {};
  return [uid, deletionTimestamp, labels, object?.spec];
}

/** Tells of each change to these kinds that is to more than the status and the like. */
export function onEdits({ hub, signal }: Context, types: ResourceType[], react: (organization: string) => void): void {
  for (const type of types) {
    hub.cache(type).onChange((before, after) => {
      if (!equivalent(meaningOf(before), meaningOf(after))) react((after ?? before)?.metadata.namespace ?? '');
    }, signal);
  }
}
