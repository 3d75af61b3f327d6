import type { DeletionLog } from '../../domain/fleet/withdrawals.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import type { Context } from '../context.js';
import type { ClusterController } from '../fleet/fleet.js';

/** Sees what is deleted or edited away on the hub, so that the restore grace does not keep it. */
export function witnessWithdrawals(
  { hub, now, signal }: Context,
  withdrawals: DeletionLog,
  fleet: ClusterController,
): void {
  for (const type of [TYPES.TeamRoleBinding, TYPES.TeamRole, TYPES.Team, TYPES.Cluster]) {
    hub.cache(type).onChange((before, after) => {
      const withdrew = withdrawals.note(before, after, hub, now());
      const isRole = type === TYPES.TeamRole;
      // A binding's own change is dispatched, and reaches its objects that way.
      if (type === TYPES.TeamRoleBinding || !(withdrew || isRole)) return;
      const { namespace = '', name = '' } = (after ?? before)?.metadata ?? {};
      for (const member of fleet.membersOf(namespace)) {
        if (member.sparedUntil === undefined) continue;
        member.touchSpared();
        if (isRole) member.touchRole(name);
      }
    }, signal);
  }
}
