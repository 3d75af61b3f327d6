import { roleOutcome } from '../../domain/greenhouse/team-role.js';
import { type KubeObject, qualifiedName, splitQualifiedName, unlessDeleted } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { type Context, controllerQueue } from '../context.js';
import { reportReady } from '../hub-writes.js';

/** Says on each TeamRole whether it is valid, since one that is not grants nothing. */
export function startRoleStatus(context: Context): void {
  const { hub, signal } = context;
  const roles = hub.cache(TYPES.TeamRole);
  const queue = controllerQueue(context, 'teamrole-status', {
    concurrency: 4,
    async handle(key) {
      const role = unlessDeleted(roles.get(...splitQualifiedName(key)));
      if (role) await reportReady(context, roles, role, roleOutcome(role));
    },
  });
  const enqueue = (role: KubeObject | undefined): void => {
    if (role && context.handles(role.metadata.namespace ?? '')) queue.add(qualifiedName(role.metadata));
  };
  const enqueueAll = (): void => {
    for (const role of roles.list()) enqueue(role);
  };
  roles.onChange((_before, after) => enqueue(after), signal);
  hub.schemas.onChange(enqueueAll, signal);
  enqueueAll();
}
