import { roleOutcome } from '../../domain/greenhouse/team-role.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import type { Context } from '../context.js';
import { keepReady } from '../ready-status.js';

/** Says on each TeamRole whether it is valid, since one that is not grants nothing. */
export function startRoleStatus(context: Context): void {
  const review = keepReady(context, TYPES.TeamRole, roleOutcome);
  context.hub.schemas.onChange(() => review(), context.signal);
}
