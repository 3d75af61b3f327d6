import type { Assignment } from '../cluster/state.js';
import { type NamespaceScope, scopeOf, selectsCluster } from '../greenhouse/binding.js';
import { inspectBinding } from '../greenhouse/binding-rules.js';
import { clusterRecords } from '../greenhouse/binding-status.js';
import { inspectTeamRole } from '../greenhouse/team-role.js';
import { hasFinalizer, type KubeObject } from '../kubernetes/object.js';
import type { Stored } from '../kubernetes/resource-types.js';
import { type ResourceType, TYPES } from '../kubernetes/resource-types.js';
import type { Goal } from '../rbac/diff.js';
import type { Live, LiveObjects, Managed, Wanted } from '../rbac/managed.js';
import { CLEANUP_FINALIZER, CLUSTER_ANNOTATION, CREATED_UNDER, ownerKey } from '../rbac/managed.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { ResumingSearch } from '../values/collections.js';
import { frozen, grantOn } from './grant.js';
import {
  clusterRoleOf,
  type MemberRbac,
  madeByGreenhouse,
  memberOwner,
  memberRbac,
  type NamespaceChoice,
  namesOn,
  namespacesOn,
  type RbacNames,
  rbacName,
  sourceName,
  transitionalBinding,
} from './member-rbac.js';
import { type RestoreView, subjectsInGrace } from './restore-grace.js';

export interface MemberView extends RestoreView {
  objects: LiveObjects & {
    /** The bindings on the member that are named after one TeamRoleBinding. */
    heldBy(binding: string): Live[];
    /** The names for which `heldBy` has any. */
    units(): Iterable<string>;
  };
  now(): number;
  assignment(): Assignment;
  bindingsOfRole(role: string): Iterable<string>;
  /** The last attempt at this binding did not reach its goal. */
  hasFailed(binding: string): boolean;
}

/** For questions about the role or the subjects, which need no pass over the namespaces. */
const NOWHERE: NamespaceChoice = () => [];

/** What one cluster should hold for one binding or role. It is read from the hub's state at the moment of asking. */
export class MemberGoals {
  readonly #view: MemberView;
  readonly #owner: string;
  readonly #names: RbacNames;
  readonly #roleUsers = new ResumingSearch();
  readonly #graceUsers = new ResumingSearch();

  constructor(view: MemberView) {
    this.#view = view;
    this.#owner = ownerKey(memberOwner(view.organization));
    this.#names = namesOn(view.objects, view.organization);
  }

  isMarked(object: Live): boolean {
    return object.owner === this.#owner;
  }

  /** We marked it, and it is not a twin's to look after. */
  isOursToKeep(object: Live): boolean {
    const writer = object.metadata.annotations?.[CLUSTER_ANNOTATION] ?? '';
    return this.isMarked(object) && !this.#view.assignment().leavesTo.includes(writer);
  }

  /** With `only`, the goal covers those namespaces, and looks at no other. */
  ofBinding(binding: string, only?: readonly string[]): Goal {
    const { objects, organization, namespaces } = this.#view;
    const rbac = this.#rbac(binding, (scope) => namespacesOn(namespaces, scope, only));
    const heldIn = (namespace: string): Live[] =>
      [rbacName(binding), rbacName(binding, organization)].flatMap(
        (name) => objects.get('RoleBinding', namespace, name) ?? [],
      );
    return {
      wanted: rbac ? [...rbac.bindings, ...this.#transitionalBindings(binding, rbac)] : [],
      namespaces: only ? undefined : rbac?.namespaces,
      held: only ? only.flatMap(heldIn) : objects.heldBy(binding),
      isOurs: (object) => this.#claims(binding, object),
      keptSubjects: (object) => this.#keptInGrace(object),
      createdUnder: this.#createdUnder(),
    };
  }

  /** Absent for a binding that does not select this cluster. */
  scopeOf(binding: string): NamespaceScope | undefined {
    const { stored } = this.#selection(binding) ?? {};
    return stored && scopeOf(inspectBinding(stored).object);
  }

  /** The TeamRole whose ClusterRole a binding needs here, if it needs one. */
  roleNeededBy(binding: string): string | undefined {
    return this.#sourceOf(this.#clusterRoleFor(binding)?.metadata.name);
  }

  /** The TeamRoles that a binding names, or that its objects are bound to. */
  rolesOf(binding: string): Set<string> {
    const stored = this.#find(TYPES.TeamRoleBinding, binding);
    const bound = this.#view.objects.heldBy(binding).flatMap(({ roleRef }) => this.#sourceOf(roleRef?.name) ?? []);
    return new Set(stored ? [...bound, inspectBinding(stored).object.role] : bound);
  }

  /** `likelyUser` spares the search through the role's bindings. */
  ofRole(role: string, likelyUser?: string): Goal {
    const needed = this.#neededRole(role, likelyUser);
    const isKept = !needed && this.#hasUserInGrace(role);
    const object = needed ?? (isKept ? this.#roleAsItStands(role) : undefined);
    const shrinkOnly = isKept || this.#view.assignment().mode !== 'granting';
    const isAdopted = (live: Live): boolean => live.metadata.name === object?.metadata.name || this.#isLeftOver(role);
    return {
      wanted: object ? [{ object, shrinkOnly }] : [],
      held: isKept && !object ? [] : this.#clusterRoles(role),
      isOurs: (live) => this.isOursToKeep(live) || (madeByGreenhouse(live) && isAdopted(live)),
      createdUnder: this.#createdUnder(),
    };
  }

  /** For a binding that no longer needs the role. If it is not there, creating it is up to those that do. */
  ofFormerRole(role: string): Goal {
    return this.#clusterRoles(role).length > 0 ? this.ofRole(role) : { wanted: [], held: [], isOurs: () => false };
  }

  /** Whether the binding has something here that only the restore grace keeps. */
  isInGrace(binding: string): boolean {
    if (this.#view.assignment().graceUntil === undefined) return false;
    return this.#view.objects.heldBy(binding).some((object) => {
      const kept = this.#claims(binding, object) ? this.#keptInGrace(object) : undefined;
      const wanted = kept && this.#rbac(binding, NOWHERE)?.subjects;
      const explained = new Set(wanted?.map(subjectKey));
      return kept !== undefined && (!wanted || kept.some((subject) => !explained.has(subjectKey(subject))));
    });
  }

  /** Whether the object is ours for this binding: we marked it, or Greenhouse put it here for the same binding. */
  #claims(binding: string, object: Live): boolean {
    return this.isOursToKeep(object) || (madeByGreenhouse(object) && this.#concerns(binding));
  }

  #keptInGrace(object: Live): Subject[] | undefined {
    const { graceUntil, createdUnder } = this.#view.assignment();
    const now = this.#view.now();
    if (graceUntil === undefined || now >= graceUntil) return undefined;
    // All that it has came from sources that this hub had, so whichever is missing was deleted.
    if (createdUnder !== undefined && object.metadata.annotations?.[CREATED_UNDER] === createdUnder) return undefined;
    return subjectsInGrace(object, this.#view, now);
  }

  #createdUnder(): Goal['createdUnder'] {
    const { createdUnder } = this.#view.assignment();
    return createdUnder === undefined ? undefined : { [CREATED_UNDER]: createdUnder };
  }

  #transitionalBindings(binding: string, { bindings, clusterRole }: MemberRbac): Wanted[] {
    const role = this.#sourceOf(clusterRole.metadata.name) ?? '';
    const stored = this.#find(TYPES.TeamRoleBinding, binding);
    const isStuck =
      this.#view.hasFailed(binding) || (stored !== undefined && inspectBinding(stored).fault !== undefined);
    const isOurs = ({ object: { kind, metadata } }: Wanted): boolean => {
      const existing = this.#view.objects.get(kind, metadata.namespace ?? '', metadata.name);
      return existing !== undefined && this.#claims(binding, existing);
    };
    return bindings
      .flatMap((wanted) => transitionalBinding(wanted, { binding, role, isStuck }, this.#view.objects))
      .filter(isOurs);
  }

  #clusterRoleFor(binding: string): Managed | undefined {
    const rbac = this.#rbac(binding, NOWHERE);
    if (!rbac?.shrinkOnly) return rbac?.clusterRole;
    const hasObjects = this.#view.objects
      .heldBy(binding)
      .some((object) => this.isMarked(object) || this.#claims(binding, object));
    return hasObjects ? rbac.clusterRole : undefined;
  }

  #neededRole(role: string, likelyUser: string | undefined): Managed | undefined {
    const neededBy = (binding: string): Managed | undefined => {
      const needed = this.#clusterRoleFor(binding);
      return this.#sourceOf(needed?.metadata.name) === role ? needed : undefined;
    };
    const likely = likelyUser === undefined ? undefined : neededBy(likelyUser);
    return likely ?? this.#roleUsers.find(role, this.#view.bindingsOfRole(role), neededBy);
  }

  #hasUserInGrace(role: string): boolean {
    const { objects, assignment } = this.#view;
    if (assignment().graceUntil === undefined) return false;
    const userInGrace = (binding: string): Live | undefined =>
      objects
        .heldBy(binding)
        .find(
          (object) =>
            this.#sourceOf(object.roleRef?.name) === role && this.#claims(binding, object) && this.#keptInGrace(object),
        );
    return this.#graceUsers.find(role, objects.units(), userInGrace) !== undefined;
  }

  /** An edit of a TeamRole narrows its ClusterRole even while the bindings are awaited. */
  #roleAsItStands(name: string): Managed | undefined {
    const { organization, cluster } = this.#view;
    const stored = this.#find(TYPES.TeamRole, name);
    return stored && clusterRoleOf({ organization, cluster, name }, inspectTeamRole(stored).object, this.#names);
  }

  #clusterRoles(role: string): Live[] {
    const { objects, organization } = this.#view;
    return [rbacName(role), rbacName(role, organization)].flatMap((name) => objects.get('ClusterRole', '', name) ?? []);
  }

  /** Greenhouse made the role for a binding of ours, and nothing on the cluster is bound to it any more. */
  #isLeftOver(role: string): boolean {
    const { objects, bindingsOfRole } = this.#view;
    if (![...bindingsOfRole(role)].some((binding) => this.#concerns(binding))) return false;
    return ![...objects.units()].some((unit) =>
      objects.heldBy(unit).some(({ roleRef }) => roleRef?.name === rbacName(role)),
    );
  }

  #find<Kind extends string>(type: ResourceType<Kind>, name: string): Stored<Kind> | undefined {
    return this.#view.hub.of(type)?.get(this.#view.organization, name);
  }

  #sourceOf(name: string | undefined): string | undefined {
    return sourceName(name ?? '', this.#view.organization);
  }

  /** The binding and the Cluster, if both are on the hub and the one selects the other. */
  #selection(binding: string): { stored: KubeObject; cluster: KubeObject } | undefined {
    const stored = this.#find(TYPES.TeamRoleBinding, binding);
    const cluster = this.#find(TYPES.Cluster, this.#view.cluster);
    return stored && cluster && selectsCluster(inspectBinding(stored).object, cluster)
      ? { stored, cluster }
      : undefined;
  }

  #concerns(binding: string): boolean {
    const stored = this.#find(TYPES.TeamRoleBinding, binding);
    if (!stored) return false;
    return this.#selection(binding) !== undefined || clusterRecords(stored).has(this.#view.cluster);
  }

  #rbac(binding: string, choose: NamespaceChoice): MemberRbac | undefined {
    const { mode } = this.#view.assignment();
    const selection = mode === 'revoking' ? undefined : this.#selection(binding);
    if (!selection) return undefined;
    const { stored, cluster } = selection;
    // Whether a deleted Cluster is cleaned or handed over to a duplicate is for the cluster controller to say.
    const { deletionTimestamp, ...metadata } = cluster.metadata;
    const grant = grantOn(stored, { metadata }, this.#view.hub, this.#view.now());
    // Until the binding has its finalizer, it could vanish with its access still in place.
    const mayGrow = mode === 'granting' && hasFinalizer(stored, CLEANUP_FINALIZER) && deletionTimestamp === undefined;
    return memberRbac(
      mayGrow ? grant : frozen(grant, 'It may not gain access yet'),
      metadata.name,
      this.#names,
      choose,
    );
  }
}
