import { createHash } from 'node:crypto';
import type { Lifecycle, ObservedCredentials } from '../domain/cluster/state.js';
import { hasFinalizer, isBeingDeleted, type KubeObject } from '../domain/kubernetes/object.js';
import type { Outcome } from '../domain/kubernetes/status.js';
import { REVOKE_FINALIZER } from '../domain/rbac/managed.js';
import { InputError } from '../domain/values/fault.js';
import type { Endpoint } from '../kube/transport.js';

/** How one Cluster is reached. It has either a route and its endpoint, or a refusal. */
export interface ClusterCredentials extends ObservedCredentials {
  endpoint?: Endpoint;
  refusal?: Outcome;
  /** For the Cluster's message while it is connected. */
  note?: string | undefined;
}

/** The seam between a Cluster's life and where its credentials come from. Keys are `organization/cluster`. */
export interface CredentialSource {
  whenSynced(): Promise<void>;
  keys(): Iterable<string>;
  onChange(listener: (key: string) => void): void;
  get(key: string): ClusterCredentials | undefined;
  /** The Cluster's `Ready` while `get` has nothing that stands. */
  describeMissing(key: string): Outcome;
  /** Keeps the credentials from vanishing while they may be needed to revoke, or lets them go. */
  hold(key: string, uid: string, isHeld: boolean): Promise<void>;
}

export function lifecycleOf(object: KubeObject): Lifecycle {
  const { uid = '', creationTimestamp = '' } = object.metadata;
  return {
    uid,
    createdAt: Date.parse(creationTimestamp) || 0,
    isDeleting: isBeingDeleted(object),
    isHeld: hasFinalizer(object, REVOKE_FINALIZER),
  };
}

/** `source` is all that the endpoint is made from, so the route changes exactly when that does. */
export function routeOrRefusal(
  source: unknown,
  connect: () => Endpoint,
  refuse: (cause: string) => Outcome,
): Pick<ClusterCredentials, 'route' | 'endpoint' | 'refusal'> {
  try {
    const endpoint = connect();
    const id = createHash('sha256').update(JSON.stringify(source)).digest('hex');
    return { endpoint, route: { id, address: endpoint.server } };
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    return { route: undefined, refusal: refuse(error.message) };
  }
}
