import { type ClusterState, type Connection, connectionsOf, isGranting, pendingCleanups } from '../cluster/state.js';
import { CONNECTION_FAILED } from '../greenhouse/binding-status.js';
import { failure } from '../kubernetes/status.js';
import type { ClusterOutcome, ClusterResult } from './status.js';

export interface BindingFacts {
  /** The binding grants something on this Cluster. */
  isTarget: boolean;
  /** Its stored status says that it may have objects there. */
  isNamed: boolean;
}

export interface BindingView extends BindingFacts {
  cluster: string;
  /** Why the Cluster grants nothing, or `undefined` while that is being found out. */
  obstacle: ClusterOutcome | undefined;
  /** `undefined` while the line has no answer for the binding as it now is. */
  outcomeOn(line: Connection): ClusterOutcome | undefined;
}

/** Whether a binding's objects may be on the Cluster's servers. Having no connection is no evidence against that. */
export function mayHoldObjects(life: ClusterState, isNamed: boolean): boolean {
  if (pendingCleanups(life).length > 0) return true;
  return isNamed && life.phase !== 'Released' && life.ending !== 'clean';
}

/** How a binding stands on one Cluster. `clean` means that it has nothing there, and should have nothing. */
export type Standing = ClusterResult | 'pending' | 'clean';

export function standingOf(life: ClusterState, view: BindingView): Standing {
  const { cluster, isTarget, isNamed, obstacle, outcomeOn } = view;
  const mayHold = mayHoldObjects(life, isNamed);
  const result = (outcome: ClusterOutcome | undefined): ClusterResult | 'pending' =>
    outcome ? { cluster, isTarget, mayHold, outcome } : 'pending';
  if (isTarget && life.current && isGranting(life)) return result(outcomeOn(life.current));

  const outcomes = connectionsOf(life).map(outcomeOn);
  const unrevoked = outcomes.find((outcome) => outcome?.isUnrevoked);
  if (isTarget) return result(unrevoked ?? obstacle);
  if (outcomes.includes(undefined)) return 'pending';
  if (unrevoked) return result(unrevoked);

  const unfinished = outcomes.find((outcome) => !outcome?.ok || outcome.graceUntil !== undefined);
  const hasSeenAll = outcomes.length > 0 && life.unaccounted.length === 0;
  if (unfinished?.ok) return result(unfinished);
  if (!mayHold || (hasSeenAll && !unfinished)) return 'clean';
  const cause = unfinished ?? obstacle ?? failure(CONNECTION_FAILED, 'A former API server has not been seen');
  return result({ ...cause, isUnrevoked: unfinished?.isUnrevoked ?? true });
}
