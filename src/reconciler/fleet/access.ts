import type { AccessSeen, Stored } from '../../domain/fleet/observation.js';
import type { Outcome } from '../../domain/kubernetes/condition.js';
import { hasFinalizer, isBeingDeleted, type KubeObject } from '../../domain/kubernetes/object.js';
import { REVOKE_FINALIZER } from '../../domain/rbac/mark.js';
import type { Endpoint } from '../../kube/transport.js';

/** How one Cluster is reached. It has either a route and its endpoint, or a refusal. */
export interface Access extends AccessSeen {
  endpoint?: Endpoint;
  refusal?: Outcome;
}

/** The seam between a Cluster's life and where its credentials come from. Keys are `organization/cluster`. */
export interface AccessSource {
  whenSynced(): Promise<void>;
  keys(): Iterable<string>;
  onChange(listener: (key: string) => void): void;
  get(key: string): Access | undefined;
  /** The Cluster's `Ready` while `get` has nothing that stands. */
  describeMissing(key: string): Outcome;
  /** Keeps the credentials from vanishing while they may be needed to revoke, or lets them go. */
  hold(key: string, uid: string, isHeld: boolean): Promise<void>;
}

export function asStored(object: KubeObject): Stored {
  const { uid = '', creationTimestamp = '' } = object.metadata;
  return {
    uid,
    createdAt: Date.parse(creationTimestamp) || 0,
    isDeleting: isBeingDeleted(object),
    isHeld: hasFinalizer(object, REVOKE_FINALIZER),
  };
}
