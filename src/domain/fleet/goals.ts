import { selectsCluster } from '../../domain/greenhouse/binding.js';
import { inspectBinding } from '../../domain/greenhouse/binding-kinds.js';
import { recordedClusters } from '../../domain/greenhouse/binding-status.js';
import { resolveGrant } from '../../domain/greenhouse/grant.js';
import {
  type MemberRbac,
  madeByGreenhouse,
  memberOwner,
  memberRbac,
  RBAC_PREFIX,
} from '../../domain/greenhouse/member-rbac.js';
import type { KubeObject } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import type { Goal } from '../../domain/rbac/diff.js';
import type { Live, Managed } from '../../domain/rbac/managed.js';
import { ownerKey } from '../../domain/rbac/mark.js';
import { ResumingSearch } from '../../domain/values/resuming-search.js';
import type { Context } from '../context.js';
import { CLEANUP_FINALIZER, hasFinalizer } from '../hub-writes.js';
import type { ManagedObjects } from '../managed-objects.js';

export interface MemberScope {
  organization: string;
  cluster: string;
  objects: ManagedObjects;
  isRevoking(): boolean;
  bindingsOfRole(role: string): Iterable<string>;
}

/** What one cluster should hold for one binding or role. It is read from the hub's cache at the moment of asking. */
export class MemberGoals {
  readonly #context: Context;
  readonly #scope: MemberScope;
  readonly #owner: string;
  readonly #roleUsers = new ResumingSearch();

  constructor(context: Context, scope: MemberScope) {
    this.#context = context;
    this.#scope = scope;
    this.#owner = ownerKey(memberOwner(scope.organization));
  }

  isMarked(object: Live): boolean {
    return object.owner === this.#owner;
  }

  stored(binding: string): KubeObject | undefined {
    return this.#context.hub.cache(TYPES.TeamRoleBinding).get(this.#scope.organization, binding);
  }

  /** Whether the object is ours for this binding: we marked it, or Greenhouse put it here for the same binding. */
  claims(binding: string, object: Live): boolean {
    return this.isMarked(object) || (madeByGreenhouse(object) && this.#concerns(binding));
  }

  ofBinding(binding: string): Goal {
    const rbac = this.#rbac(binding);
    return {
      wanted: rbac?.bindings ?? [],
      namespaces: rbac?.namespaces,
      held: this.#scope.objects.heldBy(binding),
      isOurs: (object) => this.claims(binding, object),
    };
  }

  /** The ClusterRole that a binding needs here, if it needs one. */
  roleNeededBy(binding: string): Managed | undefined {
    const rbac = this.#rbac(binding);
    if (!rbac?.bindings.every(({ shrinkOnly }) => shrinkOnly)) return rbac?.clusterRole;
    return this.#scope.objects.heldBy(binding).some((object) => this.claims(binding, object))
      ? rbac.clusterRole
      : undefined;
  }

  /** `likelyUser` spares the search through the role's bindings. */
  ofRole(role: string, likelyUser?: string): Goal {
    const object = this.#neededRole(role, likelyUser);
    const existing = this.#scope.objects.get('ClusterRole', '', RBAC_PREFIX + role);
    return {
      wanted: object ? [{ object }] : [],
      held: existing ? [existing] : [],
      isOurs: (live) =>
        this.isMarked(live) || (madeByGreenhouse(live) && (object !== undefined || this.#isLeftOver(role))),
    };
  }

  /** For a binding that no longer needs the role. If it is not there, creating it is up to those that do. */
  ofFormerRole(role: string): Goal {
    const exists = this.#scope.objects.get('ClusterRole', '', RBAC_PREFIX + role) !== undefined;
    return exists ? this.ofRole(role) : { wanted: [], held: [], isOurs: () => false };
  }

  #neededRole(role: string, likelyUser: string | undefined): Managed | undefined {
    const neededBy = (binding: string): Managed | undefined => {
      const needed = this.roleNeededBy(binding);
      return needed?.metadata.name === RBAC_PREFIX + role ? needed : undefined;
    };
    const likely = likelyUser === undefined ? undefined : neededBy(likelyUser);
    return likely ?? this.#roleUsers.find(role, this.#scope.bindingsOfRole(role), neededBy);
  }

  /** Greenhouse made the role for a binding of ours, and nothing on the cluster is bound to it any more. */
  #isLeftOver(role: string): boolean {
    if (![...this.#scope.bindingsOfRole(role)].some((binding) => this.#concerns(binding))) return false;
    return ![...this.#scope.objects.all()].some(({ roleRef }) => roleRef?.name === RBAC_PREFIX + role);
  }

  #cluster(): KubeObject | undefined {
    return this.#context.hub.cache(TYPES.Cluster).get(this.#scope.organization, this.#scope.cluster);
  }

  #concerns(binding: string): boolean {
    const [stored, cluster] = [this.stored(binding), this.#cluster()];
    if (!stored) return false;
    return (
      (cluster && selectsCluster(inspectBinding(stored).object, cluster)) ||
      recordedClusters(stored).includes(this.#scope.cluster)
    );
  }

  #rbac(binding: string): MemberRbac | undefined {
    const [stored, cluster] = [this.stored(binding), this.#cluster()];
    if (!stored || !cluster || this.#scope.isRevoking() || !selectsCluster(inspectBinding(stored).object, cluster))
      return undefined;
    const grant = resolveGrant(stored, this.#context.hub, this.#context.now());
    // Until the finalizer is there, the binding could vanish with its grants still in place.
    return memberRbac(hasFinalizer(stored, CLEANUP_FINALIZER) ? grant : { ...grant, shrinkOnly: true }, cluster);
  }
}
