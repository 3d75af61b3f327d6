import { type Binding, type NamespaceScope, scopeOf, selectsNamespace } from '../greenhouse/binding.js';
import {
  clusterRoleOf,
  markFor,
  memberOwner,
  PLAIN_NAMES,
  type RbacNames,
  rbacName,
  sourceName,
} from '../greenhouse/cluster-role.js';
import { BINDING_LABEL, ROLE_LABEL } from '../greenhouse/labels.js';
import type { TeamRole } from '../greenhouse/team-role.js';
import { asLabelValue } from '../kubernetes/generated-names.js';
import type { Reserved } from '../kubernetes/names.js';
import type { KubeObject } from '../kubernetes/object.js';
import { allowsNoMore } from '../rbac/diff.js';
import {
  bindingTo,
  CLUSTER_ANNOTATION,
  type Live,
  type LiveObjects,
  type Managed,
  type ManagedKind,
  namespaceObject,
  type Owner,
  ownerKey,
  parseOwnerKey,
  TEAM_ROLE_ANNOTATION,
  type Wanted,
} from '../rbac/managed.js';
import type { Subject } from '../rbac/subject.js';
import type { Grant } from './grant.js';
import { isEveryHolder, subjectsIn } from './grant.js';

/** The TeamRoleBinding for which Rolegate wrote a binding on a member, if it did. That may be gone from the hub. */
export function grantorOf({ owner, metadata }: Live): KubeObject | undefined {
  const { organization } = parseOwnerKey(owner ?? '');
  const name = owner === ownerKey(memberOwner(organization)) ? sourceName(metadata.name, organization) : undefined;
  return name === undefined ? undefined : { kind: 'TeamRoleBinding', metadata: { namespace: organization, name } };
}

/** The TeamRole for which one of an organization's bindings on a member was written. */
export function teamRoleOf({ metadata, roleRef }: Managed, organization: string): string | undefined {
  return sourceName(roleRef?.name ?? '', organization) ?? metadata.annotations?.[TEAM_ROLE_ANNOTATION];
}

/** Whether a binding on a member is bound to the ClusterRole that stands for this TeamRole. */
export function isBoundTo(object: Managed, organization: string, name: string, role: TeamRole | undefined): boolean {
  const [bound = '', reference] = [object.roleRef?.name, role?.spec?.clusterRoleRef];
  if (object.roleRef?.kind === 'Role') return false;
  return reference === undefined ? sourceName(bound, organization) === name : bound === reference;
}

/** The organization as the owner of a ClusterRole, if the name is one that it could have given on a member. */
export function ownerOfMemberRole(name: string, organization: string): Owner | undefined {
  const source = sourceName(name, organization);
  return source && !source.includes(':') ? memberOwner(organization) : undefined;
}

export interface MemberRbac {
  /** Absent if the TeamRole refers to one that is on the member. */
  clusterRole: Managed | undefined;
  bindings: Wanted[];
  namespaces: Managed[];
  subjects: Subject[];
  /** The grant is frozen, or no subject of it may be added anywhere. */
  shrinkOnly: boolean;
}

/** The namespaces in which to put the RoleBindings of a binding that is not cluster-wide. */
export type NamespaceChoice = (scope: NamespaceScope) => Iterable<string>;

/** For reviews, which know no member's namespaces: each pattern stands in for the namespaces that it will match. */
const AS_WRITTEN: NamespaceChoice = ({ names, patterns }) => [...names, ...patterns];

/** False for a binding from which a Guardrail has taken every subject. One that never had any is still written. */
export function hasSubjectsLeft({ object }: Wanted, { subjects }: Pick<Grant, 'subjects'>): boolean {
  return subjects.length === 0 || object.subjects?.length !== 0;
}

/** The RBAC that stands for a grant on the Cluster of this name. A denied grant has none. */
export function memberRbac(
  grant: Grant,
  cluster: string,
  names = PLAIN_NAMES,
  choose = AS_WRITTEN,
): MemberRbac | undefined {
  if (grant.state === 'denied') return undefined;
  const { organization, binding, subjects } = grant;
  const shrinkOnly = grant.state === 'frozen' || isEveryHolder(grant, ['withhold', 'revoke']);
  const reference = grant.role.spec?.clusterRoleRef;
  const clusterRole =
    reference === undefined
      ? clusterRoleOf({ organization, cluster, name: binding.role }, grant.role, names)
      : undefined;
  const role = clusterRole ?? { kind: 'ClusterRole', metadata: { name: reference ?? '' } };
  const annotations = clusterRole?.metadata.annotations ?? {
    [CLUSTER_ANNOTATION]: cluster,
    [TEAM_ROLE_ANNOTATION]: binding.role,
  };
  const labels = { [BINDING_LABEL]: asLabelValue(grant.name), ...markFor(organization, binding.role) };
  const scope = scopeOf(binding);
  // Only an empty list means the whole cluster. One whose entries are all invalid, or match nothing, means nowhere.
  const places = binding.namespaces.length > 0 ? [...choose(scope)] : [undefined];
  const toCreate = binding.createNamespaces && !shrinkOnly ? scope.names : [];
  return {
    clusterRole,
    subjects,
    shrinkOnly,
    bindings: places.map((namespace) => ({
      object: bindingTo(
        role,
        { name: names.binding(grant.name, clusterRole && binding.role, namespace), namespace, labels, annotations },
        subjectsIn(grant, namespace),
      ),
      needs: clusterRole,
      awaits: reference,
      shrinkOnly,
    })),
    namespaces: [...toCreate].map((name) => namespaceObject(name, {})),
  };
}

/** Whether Greenhouse's own controller made this object, for the role or binding of its name. */
export function madeByGreenhouse({ kind, metadata, owner }: Live): boolean {
  const label = metadata.labels?.[kind === 'ClusterRole' ? ROLE_LABEL : BINDING_LABEL];
  return owner === undefined && label !== undefined && rbacName(label) === metadata.name;
}

export interface MemberNamespaces {
  get(name: string): KubeObject | undefined;
  list(): Iterable<KubeObject>;
  reserved: Reserved;
}

export function namespacesAmong(objects: readonly KubeObject[], reserved: Reserved): MemberNamespaces {
  const byName = new Map(objects.flatMap((one) => (one.kind === 'Namespace' ? [[one.metadata.name, one]] : [])));
  return { get: (name) => byName.get(name), list: () => byName.values(), reserved };
}

/** The namespaces of a member that a binding applies in. One that it names counts even while it is missing. */
export function namespacesOn(member: MemberNamespaces, scope: NamespaceScope, among?: readonly string[]): string[] {
  const isMatched = (namespace: KubeObject | undefined): boolean =>
    namespace !== undefined && selectsNamespace(scope, namespace, member.reserved);
  if (among) return among.filter((name) => scope.names.has(name) || isMatched(member.get(name)));
  const matched = scope.patterns.length > 0 ? [...member.list()].filter(isMatched) : [];
  return [...new Set([...scope.names, ...matched.map(({ metadata }) => metadata.name)])];
}

/** Whether a binding applies in this namespace of a member, or with `undefined`, on the whole of it. */
export function appliesIn(member: MemberNamespaces, binding: Binding, namespace: string | undefined): boolean {
  if (namespace === undefined) return binding.namespaces.length === 0;
  return namespacesOn(member, scopeOf(binding), [namespace]).length > 0;
}

/**
 * The names of an organization's objects on a member that others may use too. Whoever comes first has the plain name.
 * A later one gets a name with its organization in it, and keeps that for as long as the object exists.
 */
export function namesOn(member: LiveObjects, organization: string): RbacNames {
  const ours = memberOwner(organization);
  const choose = (kind: ManagedKind, namespace: string, source: string): string => {
    const [plain, qualified] = [rbacName(source), rbacName(source, organization)];
    const holder = member.get(kind, namespace, plain)?.owner;
    const isTaken =
      holder !== undefined && holder !== ownerKey(ours) && parseOwnerKey(holder).controller === ours.controller;
    return isTaken || member.get(kind, namespace, qualified)?.owner === ownerKey(ours) ? qualified : plain;
  };
  const role = (source: string): string => choose('ClusterRole', '', source);
  return {
    role,
    // A roleRef cannot change, so a binding to a renamed role is renamed too: the new one can then come first.
    binding: (source, roleSource, namespace) =>
      roleSource === undefined || role(roleSource) === rbacName(roleSource)
        ? choose(namespace === undefined ? 'ClusterRoleBinding' : 'RoleBinding', namespace ?? '', source)
        : rbacName(source, organization),
  };
}

export interface Renaming {
  binding: string;
  role: string;
  /** The renamed objects cannot be written, so the old one would stay for longer than a moment. */
  isStuck: boolean;
}

/**
 * While a binding is renamed because another organization has taken its role's name, this keeps the old object until
 * the new one is there. It does not if that would give the other organization's rules for long.
 */
export function transitionalBinding(
  { object, needs }: Wanted,
  { binding, role, isStuck }: Renaming,
  member: LiveObjects,
): Wanted[] {
  const { kind, metadata } = object;
  const { namespace = '' } = metadata;
  if (metadata.name === rbacName(binding) || member.get(kind, namespace, metadata.name)) return [];
  const old = member.get(kind, namespace, rbacName(binding));
  if (old?.roleRef?.name !== rbacName(role)) return [];
  if (isStuck && !givesNoMore(member.get('ClusterRole', '', rbacName(role)), needs)) return [];
  const transitional = { ...object, metadata: { ...metadata, name: old.metadata.name }, roleRef: old.roleRef };
  return [{ object: transitional, shrinkOnly: true }];
}

function givesNoMore(theirs: Live | undefined, ours: Managed | undefined): boolean {
  return theirs !== undefined && !theirs.aggregationRule && allowsNoMore(theirs.rules, ours?.rules);
}
