import { type KubeObject, qualifiedName, splitQualifiedName, unlessDeleted } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { policyOutcome } from '../../domain/requests/policy-kind.js';
import { equivalent } from '../../domain/values/json.js';
import { type Context, controllerQueue } from '../context.js';
import { reportReady } from '../hub-writes.js';

/** Whether a change is to more than the status and the like. */
export function changesMeaning(before: KubeObject | undefined, after: KubeObject | undefined): boolean {
  const meaning = (object: KubeObject | undefined): unknown => {
    const { uid, deletionTimestamp, labels } = object?.metadata ?? {};
    return [uid, deletionTimestamp, labels, object?.spec];
  };
  return !equivalent(meaning(before), meaning(after));
}

/** Says on each AccessPolicy whether it is valid, and whether what it names exists. */
export function startPolicyStatus(context: Context): void {
  const { hub, signal } = context;
  const policies = hub.cache(TYPES.AccessPolicy);
  const queue = controllerQueue(context, 'accesspolicy-status', {
    concurrency: 4,
    async handle(key) {
      const policy = unlessDeleted(policies.get(...splitQualifiedName(key)));
      if (policy)
        await reportReady(context, policies, policy, policyOutcome(policy, { state: hub, now: context.now() }));
    },
  });
  const enqueue = (found: Iterable<KubeObject>): void => {
    for (const { metadata } of found) if (context.handles(metadata.namespace ?? '')) queue.add(qualifiedName(metadata));
  };
  policies.onChange((_before, after) => enqueue(after ? [after] : []), signal);
  for (const type of [TYPES.TeamRole, TYPES.Team, TYPES.Cluster]) {
    hub.cache(type).onChange((before, after) => {
      if (changesMeaning(before, after)) enqueue(policies.list((after ?? before)?.metadata.namespace));
    }, signal);
  }
  enqueue(policies.list());
}
