import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { policyOutcome } from '../../domain/requests/policy-kind.js';
import type { Context } from '../context.js';
import { keepReady } from '../ready-status.js';
import { onEdits } from './edits.js';

/** Says on each AccessPolicy whether it is valid, and whether what it names exists. */
export function startPolicyStatus(context: Context): void {
  const review = keepReady(context, TYPES.AccessPolicy, (policy) =>
    policyOutcome(policy, { state: context.hub, now: context.now() }),
  );
  onEdits(context, [TYPES.TeamRole, TYPES.Team, TYPES.Cluster], review);
}
