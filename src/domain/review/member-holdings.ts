import type { Grant } from '../grants/grant.js';
import { subjectsIn } from '../grants/grant.js';
import { appliesIn, grantorOf, isBoundTo, type MemberNamespaces, namespacesAmong } from '../grants/member-rbac.js';
import { HUB_SOURCES } from '../hub/goal.js';
import { isPattern } from '../kubernetes/names.js';
import { splitQualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import type { State } from '../kubernetes/state.js';
import { allowsNoMore } from '../rbac/diff.js';
import { CLUSTER_ANNOTATION, describeObject, type Live, parseOwnerKey } from '../rbac/managed.js';
import { type Subject, serviceAccountOf, subjectKey, uniqueSubjects, user } from '../rbac/subject.js';
import { widenedBy } from '../risks/judge.js';
import { isKubernetesOwn } from '../risks/kubernetes-own.js';
import { MultiMap } from '../values/collections.js';
import { clusterOrRemoved, type Declaration, mayCollect } from './declarations.js';
import { describeSource, type SourceRef, sourceRefOf } from './entry.js';
import { type ClusterRbac, type Holding, hubRbac } from './holdings.js';
import type { MemberObject, MemberReading } from './members.js';

const ROLEGATE_ACCEPTANCE = {
  escalate: 'Rolegate signs in as this subject, and needs bind and escalate to write RBAC.',
  'write-bindings': 'Rolegate signs in as this subject, and writes the bindings.',
  'label-namespaces': 'Rolegate signs in as this subject, and creates namespaces for createNamespaces.',
};

/**
 * Gives the holdings of a member that was read, and those `declared` for it that it does not show. Rolegate's own are
 * compared with the hub's `bindings`. Without a hub, their marks are all that is known of them.
 */
export function memberHoldings(
  hub: State | undefined,
  bindings: Declaration[],
): (place: string, reading: MemberReading, declared: Holding[]) => Holding[] {
  const bySource = new Map(bindings.map((binding) => [describeSource(binding.circumstances.source), binding]));
  let onHub: ClusterRbac | undefined;

  function ofBinding(holding: Holding, live: Live, place: string, namespaces: MemberNamespaces): Holding[] | undefined {
    const grantor = grantorOf(live);
    if (!grantor) return undefined;
    const [source, organization] = [sourceRefOf(grantor), grantor.metadata.namespace ?? ''];
    const managed: Holding = { ...holding, origin: 'managed', source };
    if (!hub) return [managed];
    const { grantOn, circumstances } = bySource.get(describeSource(source)) ?? {};
    if (!grantOn) return [{ ...managed, pending: 'The hub has no such binding, or you may not read it' }];

    // The member may have been read through one Cluster and written through another, even of another organization.
    const [reader, readAs] = splitQualifiedName(place);
    const grants = [reader === organization ? readAs : '', live.metadata.annotations?.[CLUSTER_ANNOTATION] ?? '']
      .flatMap((cluster) => hub.of(TYPES.Cluster)?.get(organization, cluster) ?? [])
      .map((cluster) => grantOn(cluster));
    const grant = grants.find(({ role }) => role) ?? grants[0] ?? grantOn(clusterOrRemoved(hub));
    const excess = grant.state === 'denied' ? grant.cause.message : excessOf(live, holding, grant, namespaces);
    return excess
      ? [{ ...managed, pending: excess }]
      : naming({ ...managed, ...circumstances }, subjectsIn(grant, holding.namespace));
  }

  /** The hub may be a member too, and then has the bindings of its Organizations, Teams and Projects. */
  function ofHubObject(holding: Holding, live: Live, namespaces: MemberNamespaces): Holding[] | undefined {
    const source = hubSourceOf(live);
    if (!source) return undefined;
    const managed: Holding = { ...holding, origin: 'managed', source };
    if (!hub) return [managed];
    const [ours, theirs] = [hub.of(TYPES.Namespace)?.get('', 'kube-system'), namespaces.get('kube-system')];
    if (ours?.metadata.uid && theirs?.metadata.uid && ours.metadata.uid !== theirs.metadata.uid) return undefined;
    onHub ??= hubRbac(hub);
    const { object, circumstances } = onHub.objects.get(describeObject(live)) ?? {};
    return object?.roleRef?.name === holding.roleName
      ? naming({ ...managed, ...circumstances }, object.subjects ?? [])
      : [{ ...managed, pending: 'The hub does not declare this binding, or you may not read its source' }];
  }

  return (place, reading, declared) => {
    const { objects = [], identity, gap, isFromFiles = false } = reading;
    const byName = new Map(objects.map((object) => [describeObject(object), object]));
    const namespaces = namespacesAmong(objects, hub?.reserved ?? []);
    const bound = objects.flatMap((live) => {
      const { roleRef, metadata } = live;
      if (!roleRef) return [];
      const isLocal = roleRef.kind === 'Role';
      const roleName = isLocal ? `Role ${metadata.namespace}/${roleRef.name}` : `ClusterRole ${roleRef.name}`;
      const role = byName.get(roleName);
      const isRoleUnknown = !role && (isFromFiles || (isLocal && gap !== undefined));
      const holding = { ...holdingOf(live, role), isLive: !isFromFiles, isRoleUnknown };
      if (!role && !isRoleUnknown) holding.dangling = [`${roleName} does not exist`];
      const parts =
        ofBinding(holding, live, place, namespaces) ??
        ofHubObject(holding, live, namespaces) ??
        ofSomeoneElse(holding, live, identity);
      return isFromFiles ? parts : parts.flatMap((part) => withMissingAccounts(part, reading, namespaces));
    });
    // A role needs no binding of its own to widen a built-in one.
    const shownRoles = new Set(bound.filter(({ origin }) => origin !== 'kubernetes').map(({ role }) => role));
    const widening = objects.filter((role) => !shownRoles.has(role) && widenedBy(role).length > 0);
    return [
      ...bound,
      ...widening.map((role) => ({ ...holdingOf(role, role), isLive: !isFromFiles })),
      ...notShown(declared, bound, (source, namespace) => {
        const binding = bySource.get(describeSource(source))?.grantOn().binding;
        return !!binding && !!namespaces.get(namespace) && !appliesIn(namespaces, binding, namespace);
      }),
    ];
  };
}

/** `source` is a binding, or the role itself if nothing is bound to it. */
function holdingOf(source: MemberObject, role: Live | undefined): Holding {
  return {
    source: sourceRefOf(source),
    subjects: uniqueSubjects(source.subjects ?? []),
    namespace: source.metadata.namespace,
    role,
    roleKind: source.roleRef?.kind ?? source.kind,
    roleName: source.roleRef?.name ?? source.metadata.name,
    // The authorizer reads these, also where the cluster has yet to aggregate.
    rules: role?.rules ?? [],
    origin: 'unmanaged',
    bindingName: source.metadata.name,
    createdAt: source.createdAt,
    subjectsSetAt: source.subjectsSetAt,
  };
}

/** The Organization, Team or Project that an object's marks name, if it has a name that such a source gives. */
function hubSourceOf(live: Live): SourceRef | undefined {
  const owner = parseOwnerKey(live.owner ?? '');
  const [, kind] = Object.entries(HUB_SOURCES).find(([controller]) => controller === owner.controller) ?? [];
  if (!kind?.mayHaveMade(owner, live)) return undefined;
  const [namespace, name] = kind.sourceOf(owner);
  return { kind: kind.type.kind, namespace: namespace || undefined, name };
}

/** How a member's binding goes beyond its source, apart from its subjects. */
function excessOf(
  live: Live,
  { namespace, rules }: Holding,
  grant: Grant,
  member: MemberNamespaces,
): string | undefined {
  const { binding, role, organization } = grant;
  if (!appliesIn(member, binding, namespace)) return 'The binding does not apply here';
  if (!isBoundTo(live, organization, binding.role, role)) return 'The binding names another role';
  const isWider = !mayCollect(grant) && !allowsNoMore(rules, role?.spec?.rules);
  return isWider ? 'The role on the member allows more than the TeamRole' : undefined;
}

/** The holding, with the subjects that its source does not name marked as pending. */
function naming(holding: Holding, subjects: Subject[]): Holding[] {
  const wanted = new Set(subjects.map(subjectKey));
  return split(holding, (subject) => !wanted.has(subjectKey(subject)), {
    pending: 'The binding does not name this subject',
    expiresAt: undefined,
    accepted: undefined,
  });
}

/** An annotation on the member accepts no risk, since whoever made the binding could have written that too. */
function ofSomeoneElse(holding: Holding, binding: Live, identity: string | undefined): Holding[] {
  const isOwn = (subject: Subject): boolean =>
    !holding.isRoleUnknown && isKubernetesOwn(binding, subject, holding.rules);
  const isRolegate = (subject: Subject): boolean =>
    identity !== undefined && subjectKey(subject) === subjectKey(user(identity));
  return split(holding, isOwn, { origin: 'kubernetes' }).flatMap((part) =>
    split(part, isRolegate, { accepted: ROLEGATE_ACCEPTANCE }),
  );
}

/** Even a reader who may not list ServiceAccounts can tell that those of a missing namespace are missing. */
function withMissingAccounts(
  holding: Holding,
  { serviceAccounts }: MemberReading,
  member: MemberNamespaces,
): Holding[] {
  const isMissing = (subject: Subject): boolean => {
    const { namespace, name } = serviceAccountOf(subject) ?? {};
    if (namespace === undefined) return false;
    return serviceAccounts ? !serviceAccounts.has(`${namespace}/${name}`) : !member.get(namespace);
  };
  const missing = holding.subjects.filter(isMissing).map((subject) => `${subjectKey(subject)} does not exist`);
  return split(holding, isMissing, { dangling: [...(holding.dangling ?? []), ...missing] });
}

/**
 * What the hub declares for a member beyond the `live` holdings, so that reading a member only adds to an answer. That
 * is what may be asked for, what is not written yet, and each pattern, which will reach namespaces that come later.
 */
function notShown(
  declared: Holding[],
  live: Holding[],
  isKnownToSkip: (source: SourceRef, namespace: string) => boolean,
): Holding[] {
  const keyOf = ({ source, namespace = '' }: Pick<Holding, 'source' | 'namespace'>): string =>
    `${describeSource(source)}\n${namespace}`;
  const [byPlace, anyOf] = [new MultiMap<string, Holding>(), new Map<string, Holding>()];
  for (const holding of live.filter(({ origin, pending }) => origin === 'managed' && pending === undefined)) {
    byPlace.add(keyOf(holding), holding);
    anyOf.set(describeSource(holding.source), holding);
  }
  const subjectsBeyond = ({ subjects, rules }: Holding, others: Iterable<Holding>): Subject[] => {
    const asWide = [...others].filter((other) => allowsNoMore(rules, other.rules));
    const covered = new Set(asWide.flatMap((other) => other.subjects.map(subjectKey)));
    return subjects.filter((subject) => !covered.has(subjectKey(subject)));
  };
  return declared.flatMap((holding): Holding | [] => {
    const { source, namespace, namespaceSelector, terms } = holding;
    if (terms !== undefined) return holding;
    if (!isPattern(namespace ?? '')) {
      const subjects = subjectsBeyond(holding, byPlace.get(keyOf(holding)));
      return subjects.length > 0 ? { ...holding, subjects } : [];
    }
    const isSettledIn = (name: string): boolean =>
      isKnownToSkip(source, name) ||
      subjectsBeyond(holding, byPlace.get(keyOf({ source, namespace: name }))).length === 0;
    // As a copy of a live holding, the pattern is reviewed in one entry with the namespaces that it matches now.
    const seen = anyOf.get(describeSource(source));
    const alike = seen && subjectsBeyond(holding, [seen]).length === 0 ? seen : holding;
    return { ...alike, namespace, namespaceSelector, isSettledIn };
  });
}

/** Parts a holding in two: the subjects for which `differs` holds get `changes`, and the others keep it as it is. */
function split(holding: Holding, differs: (subject: Subject) => boolean, changes: Partial<Holding>): Holding[] {
  const [some, others] = [holding.subjects.filter(differs), holding.subjects.filter((subject) => !differs(subject))];
  if (some.length === 0) return [holding];
  return [...(others.length > 0 ? [{ ...holding, subjects: others }] : []), { ...holding, ...changes, subjects: some }];
}
