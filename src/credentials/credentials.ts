import { createHash } from 'node:crypto';
import type { Lifecycle, ObservedCredentials } from '../domain/cluster/state.js';
import { INVENTORY_ENTRY } from '../domain/greenhouse/cluster.js';
import { type Claim, chooseClaim } from '../domain/inventory/claims.js';
import { hasFinalizer, isBeingDeleted, type KubeObject } from '../domain/kubernetes/object.js';
import { failure, type Outcome } from '../domain/kubernetes/status.js';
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

/** Gives the cluster controller each Cluster's credentials, wherever they are stored. Keys are `organization/cluster`. */
export interface CredentialSource {
  whenSynced(): Promise<void>;
  keys(): Iterable<string>;
  onChange(listener: (key: string) => void): void;
  get(key: string): ClusterCredentials | undefined;
  /** The Cluster's `Ready` condition while it has no credentials, or they are being deleted. */
  describeMissing(key: string): Outcome;
  /** Adds or removes the finalizer that keeps the credentials while they may be needed to revoke. */
  hold(key: string, uid: string, isHeld: boolean): Promise<void>;
}

/** All that could say how one Cluster is reached. */
interface Candidates {
  cluster: KubeObject | undefined;
  /** From the Secret of the Cluster's name. */
  secret: ClusterCredentials | undefined;
  claims: readonly Claim[];
  credentialsOf(claim: Claim): ClusterCredentials;
  /** Why the inventory of this `kind/namespace/name` cannot be read. An inventory that is not configured has no reason. */
  whyUnreadable(reference: string): string | undefined;
}

/**
 * Chooses how a Cluster is reached, for the controllers and for `--members` alike: through its inventory entry if it has
 * one, and else through its Secret. While the inventory that it names cannot be read, it is not reached at all, since a
 * Secret of its name may be left over and lead to another server.
 */
export function chooseCredentials(candidates: Candidates): { claim?: Claim; credentials?: ClusterCredentials } {
  const { cluster, secret, claims, credentialsOf, whyUnreadable } = candidates;
  const addressOf = (claim: Claim): string | undefined => credentialsOf(claim).route?.address;
  const claim = chooseClaim({ claims, cluster, hasSecret: secret !== undefined, addressOf });
  if (claim) return { claim, credentials: credentialsOf(claim) };
  const reference = cluster?.metadata.annotations?.[INVENTORY_ENTRY];
  const cause = reference === undefined ? undefined : whyUnreadable(reference);
  if (cause === undefined) return { credentials: secret };
  // Missing credentials would start the Cluster's cleanup. Refused ones do not.
  const refusal = failure('InventoryUnreadable', cause);
  return { credentials: { uid: '', createdAt: 0, isDeleting: false, isHeld: false, route: undefined, refusal } };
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
