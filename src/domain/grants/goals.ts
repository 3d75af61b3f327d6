import type { Assignment } from '../cluster/state.js';
import { type NamespaceScope, scopeOf, selectsCluster } from '../greenhouse/binding.js';
import { inspectBinding } from '../greenhouse/binding-rules.js';
import { clusterRecords } from '../greenhouse/binding-status.js';
import { clusterRoleOf, memberOwner, type RbacNames, rbacName, sourceName } from '../greenhouse/cluster-role.js';
import { inspectTeamRole } from '../greenhouse/team-role.js';
import { hasFinalizer, isBeingDeleted, type KubeObject } from '../kubernetes/object.js';
import { type ResourceType, type Stored, TYPES } from '../kubernetes/resource-types.js';
import { listOf } from '../kubernetes/state.js';
import type { Outcome } from '../kubernetes/status.js';
import type { Goal } from '../rbac/diff.js';
import { isUpToDate } from '../rbac/diff.js';
import type { Live, LiveObjects, Managed, Wanted } from '../rbac/managed.js';
import { CLEANUP_FINALIZER, CLUSTER_ANNOTATION, CREATED_UNDER, ownerKey } from '../rbac/managed.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { whyLocksAreUnknown } from '../requests/locked.js';
import { ResumingSearch } from '../values/collections.js';
import { frozen, type Grant, grantsOf, ignoringDeletion } from './grant.js';
import { outcomeOfViolations, restrictionOutcome, withoutWithheld } from './held-back.js';
import {
  hasSubjectsLeft,
  type MemberRbac,
  madeByGreenhouse,
  memberRbac,
  type NamespaceChoice,
  namesOn,
  namespacesOn,
  transitionalBinding,
} from './member-rbac.js';
import { mayOutlastCluster } from './release.js';
import { type RestoreView, subjectsInGrace } from './restore-grace.js';
import { whyGuardrailsAreUnknown } from './restrictions.js';
import { type GuardedMember, violationsOfWriting } from './role-growth.js';

/** What the goals of one member are worked out from: the hub, the member's own objects, and the assignment. */
export interface MemberView extends RestoreView {
  objects: LiveObjects & {
    /** The bindings on the member that are named after one TeamRoleBinding. */
    heldBy(binding: string): Live[];
    /** The bindings on the member that are named after any TeamRoleBinding, and bound to a role of this name. */
    boundTo(role: string): Iterable<Live>;
  };
  now(): number;
  assignment(): Assignment;
  bindingsOfRole(role: string): Iterable<string>;
  /** Whether the last attempt at this binding failed. */
  hasFailed(binding: string): boolean;
  /** Whether our marks have been taken off the object for good. The cache goes on calling it ours. */
  isReleased(object: Live): boolean;
  /** Absent unless a Guardrail holds on the Cluster. */
  guarded(): GuardedMember | undefined;
}

type GrantRbac = MemberRbac & { grant: Grant };

/** Chooses no namespace. It serves questions about a binding's role or subjects, which need no pass over them. */
const NOWHERE: NamespaceChoice = () => [];

/** What one member should hold for a binding or a role. Each goal is worked out anew from the hub's cache. */
export class MemberGoals {
  readonly #owner: string;
  readonly #names: RbacNames;
  readonly #roleUsers = new ResumingSearch();
  readonly #graceUsers = new ResumingSearch();

  constructor(private readonly view: MemberView) {
    this.#owner = ownerKey(memberOwner(view.organization));
    this.#names = namesOn(view.objects, view.organization);
  }

  isMarked(object: Live): boolean {
    return object.owner === this.#owner && !this.view.isReleased(object);
  }

  /** Whether the object has the marks of another organization that shares the member. */
  isOfOtherOrganization({ owner }: Live): boolean {
    return owner !== undefined && owner !== this.#owner;
  }

  /** Whether the object has this organization's marks, and was not written through a duplicate that looks after it. */
  isOursToKeep(object: Live): boolean {
    const writer = object.metadata.annotations?.[CLUSTER_ANNOTATION] ?? '';
    return this.isMarked(object) && !this.view.assignment().leavesTo.includes(writer);
  }

  /** A binding's ClusterRoleBinding or RoleBindings. With `only`, the goal covers those namespaces and no other. */
  ofBinding(binding: string, only?: readonly string[]): Goal {
    const { objects, namespaces } = this.view;
    const rbac = this.#rbac(binding, (scope) => namespacesOn(namespaces, scope, only));
    const isStillOurs = ({ object: { kind, metadata } }: Wanted): boolean => {
      const existing = objects.get(kind, metadata.namespace ?? '', metadata.name);
      return existing !== undefined && this.isMarked(existing);
    };
    const allowed = rbac && this.#allowedOf(rbac).filter((wanted) => !this.#isReleasing || isStillOurs(wanted));
    const heldIn = (namespace: string): Live[] =>
      this.#rbacNames(binding).flatMap((name) => objects.get('RoleBinding', namespace, name) ?? []);
    return {
      wanted: rbac && allowed ? [...allowed, ...this.#transitionalBindings(binding, rbac)] : [],
      namespaces: only ? undefined : rbac?.namespaces,
      held: only ? only.flatMap(heldIn) : objects.heldBy(binding),
      isOurs: (object) => this.#claims(binding, object),
      keptSubjects: (object) => this.#keptInGrace(object),
      createdUnder: this.#createdUnder(),
    };
  }

  /** Whether a Guardrail or a lock may stand against some subject of the binding here. */
  isRestricted(binding: string): boolean {
    return this.#rbac(binding, NOWHERE)?.grant.restrictionsIn !== undefined;
  }

  /** What the binding's status should say of Guardrails and locks here, by what the member now has. */
  restrictionOutcome(binding: string): Outcome | undefined {
    const { namespaces, objects, hub } = this.view;
    const mayApply =
      this.view.guarded() ?? whyGuardrailsAreUnknown(hub) ?? whyLocksAreUnknown(this.view.organization, hub);
    const rbac = mayApply && !this.#isReleasing && this.#rbac(binding, (scope) => namespacesOn(namespaces, scope));
    if (!rbac) return undefined;
    const own = restrictionOutcome(rbac.grant, rbac.bindings, objects);
    const role = own?.ok === false ? undefined : this.#clusterRoleFor(binding);
    return (role && this.#whyNotToWrite(role)) ?? own;
  }

  /** The namespaces that a binding asks for. Absent if it does not select this Cluster. */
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
    const bound = this.view.objects.heldBy(binding).flatMap(({ roleRef }) => this.#sourceOf(roleRef?.name) ?? []);
    return new Set(stored ? [...bound, inspectBinding(stored).object.role] : bound);
  }

  /** The TeamRoles whose clusterRoleRef names this ClusterRole. */
  rolesReferringTo(clusterRole: string): string[] {
    return [...listOf(this.view.hub, TYPES.TeamRole, this.view.organization)].flatMap(({ metadata, spec }) =>
      spec?.clusterRoleRef === clusterRole ? metadata.name : [],
    );
  }

  /** A TeamRole's ClusterRole, which is wanted while some binding needs it. `likelyUser` is asked first. */
  ofRole(role: string, likelyUser?: string): Goal {
    const needed = this.#neededRole(role, likelyUser);
    const isKept =
      !needed &&
      (this.#isReleasing ? this.bindingsTo(role).some((one) => !this.isMarked(one)) : this.#hasUserInGrace(role));
    const object = needed ?? (isKept ? this.#currentRole(role) : undefined);
    const shrinkOnly =
      isKept || this.view.assignment().mode !== 'granting' || (object && !!this.#whyNotToWrite(object));
    const isAdopted = (live: Live): boolean => live.metadata.name === object?.metadata.name || this.#isLeftOver(role);
    return {
      wanted: object ? [{ object, shrinkOnly }] : [],
      held: isKept && !object ? [] : this.clusterRoles(role),
      isOurs: (live) => this.isOursToKeep(live) || (madeByGreenhouse(live) && isAdopted(live)),
      createdUnder: this.#createdUnder(),
    };
  }

  /** The goal of a role that one binding no longer needs. It never creates the role, which is up to those that do. */
  ofFormerRole(role: string): Goal {
    return this.clusterRoles(role).length > 0 ? this.ofRole(role) : { wanted: [], held: [], isOurs: () => false };
  }

  /** The RBAC bindings on the member that are named after some TeamRoleBinding, and bound to a TeamRole's ClusterRole. */
  bindingsTo(role: string): Live[] {
    const marked = this.clusterRoles(role).filter((one) => this.isMarked(one));
    return marked.flatMap(({ metadata }) => [...this.view.objects.boundTo(metadata.name)]);
  }

  /** Whether the binding has something here that only the restore grace keeps. */
  isInGrace(binding: string): boolean {
    if (this.view.assignment().graceUntil === undefined) return false;
    return this.view.objects.heldBy(binding).some((object) => {
      const kept = this.#claims(binding, object) ? this.#keptInGrace(object) : undefined;
      const wanted = kept && this.#rbac(binding, NOWHERE)?.subjects;
      const explained = new Set(wanted?.map(subjectKey));
      return kept !== undefined && (!wanted || kept.some((subject) => !explained.has(subjectKey(subject))));
    });
  }

  get #isReleasing(): boolean {
    return this.view.assignment().mode === 'releasing';
  }

  /** The bindings without the subjects that Guardrails and locks keep out. */
  #allowedOf({ grant, bindings }: GrantRbac): Wanted[] {
    if (!grant.restrictionsIn) return bindings;
    const kept = bindings.filter((wanted) => hasSubjectsLeft(wanted, grant));
    return kept.flatMap((wanted) => withoutWithheld(wanted, grant, this.view.objects));
  }

  /** Why a ClusterRole may be neither created nor widened here, if it is not yet as it should be. */
  #whyNotToWrite(role: Managed): Outcome | undefined {
    const { hub, objects, now } = this.view;
    const [unknown, member] = [whyGuardrailsAreUnknown(hub), this.view.guarded()];
    const [existing, cluster] = [
      objects.get('ClusterRole', '', role.metadata.name),
      this.#find(TYPES.Cluster, this.view.cluster),
    ];
    if (!(unknown || member) || (existing && isUpToDate(existing, role, objects))) return undefined;
    if (unknown || !member || !cluster) return unknown;
    const teamRole = this.#sourceOf(role.metadata.name) ?? '';
    return outcomeOfViolations(
      violationsOfWriting(role, teamRole, member, { cluster, hub, now: now() }),
      `so ClusterRole ${role.metadata.name}, which would give that, is neither created nor widened`,
    );
  }

  /** Whether the object is ours for this binding: we marked it, or Greenhouse put it here for the same binding. */
  #claims(binding: string, object: Live): boolean {
    return this.isOursToKeep(object) || (madeByGreenhouse(object) && this.#concerns(binding));
  }

  /** The subjects that an RBAC binding keeps during the restore grace, if it keeps any. */
  #keptInGrace(object: Live): Subject[] | undefined {
    const { graceUntil, createdUnder } = this.view.assignment();
    const now = this.view.now();
    if (graceUntil === undefined || now >= graceUntil) return undefined;
    // This very hub made the object from sources that it had, so a source that is missing now was deleted.
    if (createdUnder !== undefined && object.metadata.annotations?.[CREATED_UNDER] === createdUnder) return undefined;
    return subjectsInGrace(object, this.view, now);
  }

  #createdUnder(): Goal['createdUnder'] {
    const { createdUnder } = this.view.assignment();
    return createdUnder === undefined ? undefined : { [CREATED_UNDER]: createdUnder };
  }

  #transitionalBindings(binding: string, { bindings, clusterRole }: MemberRbac): Wanted[] {
    if (!clusterRole) return [];
    const role = this.#sourceOf(clusterRole.metadata.name) ?? '';
    const stored = this.#find(TYPES.TeamRoleBinding, binding);
    const isStuck =
      this.view.hasFailed(binding) || (stored !== undefined && inspectBinding(stored).fault !== undefined);
    const isOurs = ({ object: { kind, metadata } }: Wanted): boolean => {
      const existing = this.view.objects.get(kind, metadata.namespace ?? '', metadata.name);
      return existing !== undefined && this.#claims(binding, existing);
    };
    return bindings
      .flatMap((wanted) => transitionalBinding(wanted, { binding, role, isStuck }, this.view.objects))
      .filter(isOurs);
  }

  /** A frozen binding needs its role only for as long as it has objects on the member. */
  #clusterRoleFor(binding: string): Managed | undefined {
    const rbac = this.#rbac(binding, NOWHERE);
    if (!rbac?.shrinkOnly) return rbac?.clusterRole;
    const hasObjects = this.view.objects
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
    return likely ?? this.#roleUsers.find(role, this.view.bindingsOfRole(role), neededBy);
  }

  #hasUserInGrace(role: string): boolean {
    const { objects, assignment } = this.view;
    if (assignment().graceUntil === undefined) return false;
    const userInGrace = (binding: string): Live | undefined =>
      objects
        .heldBy(binding)
        .find(
          (object) =>
            this.#sourceOf(object.roleRef?.name) === role && this.#claims(binding, object) && this.#keptInGrace(object),
        );
    return this.#graceUsers.find(role, this.#usersOf(role), userInGrace) !== undefined;
  }

  /** The names of the TeamRoleBindings that have an object bound to the TeamRole. They are looked up on first use. */
  *#usersOf(role: string): Iterable<string> {
    const bound = this.#rbacNames(role).flatMap((name) => [...this.view.objects.boundTo(name)]);
    yield* new Set(bound.flatMap(({ metadata }) => this.#sourceOf(metadata.name) ?? []));
  }

  /** The two names that the objects of a TeamRole or a TeamRoleBinding can have on the member. */
  #rbacNames(source: string): string[] {
    return [rbacName(source), rbacName(source, this.view.organization)];
  }

  /** The ClusterRole for a TeamRole as it now is, so that an edit narrows it even while its bindings are awaited. */
  #currentRole(name: string): Managed | undefined {
    const { organization, cluster } = this.view;
    const stored = this.#find(TYPES.TeamRole, name);
    const role = stored && inspectTeamRole(stored).object;
    const isWritten = role !== undefined && role.spec?.clusterRoleRef === undefined;
    return isWritten ? clusterRoleOf({ organization, cluster, name }, role, this.#names) : undefined;
  }

  /** The ClusterRoles on the member that have a name which the TeamRole could give. */
  clusterRoles(role: string): Live[] {
    return this.#rbacNames(role).flatMap((name) => this.view.objects.get('ClusterRole', '', name) ?? []);
  }

  /** Whether a binding of ours names the role, and nothing on the member is still bound to Greenhouse's copy. */
  #isLeftOver(role: string): boolean {
    const { objects, bindingsOfRole } = this.view;
    if (![...bindingsOfRole(role)].some((binding) => this.#concerns(binding))) return false;
    const [user] = objects.boundTo(rbacName(role));
    return user === undefined;
  }

  #find<Kind extends string>(type: ResourceType<Kind>, name: string): Stored<Kind> | undefined {
    return this.view.hub.of(type)?.get(this.view.organization, name);
  }

  #sourceOf(name: string | undefined): string | undefined {
    return sourceName(name ?? '', this.view.organization);
  }

  /** The binding and the Cluster, if both are on the hub and the one selects the other. */
  #selection(binding: string): { stored: KubeObject; cluster: KubeObject } | undefined {
    const stored = this.#find(TYPES.TeamRoleBinding, binding);
    const cluster = this.#find(TYPES.Cluster, this.view.cluster);
    return stored && cluster && selectsCluster(inspectBinding(stored).object, cluster)
      ? { stored, cluster }
      : undefined;
  }

  /** Whether the binding selects this Cluster, or its status says that it may have objects here. */
  #concerns(binding: string): boolean {
    const stored = this.#find(TYPES.TeamRoleBinding, binding);
    if (!stored) return false;
    return this.#selection(binding) !== undefined || clusterRecords(stored).has(this.view.cluster);
  }

  #rbac(binding: string, choose: NamespaceChoice): GrantRbac | undefined {
    const { mode } = this.view.assignment();
    const selection = mode === 'revoking' ? undefined : this.#selection(binding);
    if (!selection || (mode === 'releasing' && !mayOutlastCluster(selection.stored))) return undefined;
    const { stored, cluster } = selection;
    const grant = grantsOf(
      stored,
      this.view.hub,
      this.view.now(),
    )(ignoringDeletion(cluster), this.view.guarded()?.roles);
    // Until the binding has its finalizer, it could vanish with its access still in place.
    const mayGrow = mode === 'granting' && hasFinalizer(stored, CLEANUP_FINALIZER) && !isBeingDeleted(cluster);
    const limited = mayGrow ? grant : frozen(grant, 'It may not gain access yet');
    const rbac = memberRbac(limited, cluster.metadata.name, this.#names, choose);
    return rbac && { ...rbac, grant };
  }
}
