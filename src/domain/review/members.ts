import * as z from 'zod';
import type { Grant } from '../grants/grant.js';
import { appliesIn, type MemberNamespaces, memberOwner, sourceName } from '../grants/member-rbac.js';
import { type KubeObject, metadataSchema, splitQualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import type { State } from '../kubernetes/state.js';
import { BOOTSTRAP_LABEL } from '../rbac/built-in.js';
import { allowsNoMore } from '../rbac/diff.js';
import { accessesOf } from '../rbac/evaluation.js';
import {
  CLUSTER_ANNOTATION,
  describeObject,
  type Live,
  type Managed,
  type ManagedKind,
  markedOwner,
  ownerKey,
  parseOwnerKey,
} from '../rbac/managed.js';
import { aggregationRuleSchema, type PolicyRule, policyRuleSchema, subjectSchema } from '../rbac/policy-rule.js';
import type { KnownResource } from '../rbac/resource-names.js';
import { type Subject, subjectKey, uniqueSubjects, user } from '../rbac/subject.js';
import { isEveryone, widenedBy } from '../risks/judge.js';
import { getOrInsert } from '../values/collections.js';
import { ignoreFaults, readerOf } from '../values/shape.js';
import { clusterOrRemoved, type Declaration } from './declarations.js';
import { describeSource, type MemberGap, sourceRefOf } from './entry.js';
import type { Holding } from './holdings.js';

const CONTROLLERS = `attachdetach-controller bootstrap-signer certificate-controller cloud-provider
  clusterrole-aggregation-controller cronjob-controller daemon-set-controller deployment-controller
  device-taint-eviction-controller disruption-controller endpoint-controller endpointslice-controller
  endpointslicemirroring-controller ephemeral-volume-controller expand-controller generic-garbage-collector
  horizontal-pod-autoscaler job-controller kube-apiserver-serving-clustertrustbundle-publisher
  legacy-service-account-token-cleaner namespace-controller node-controller persistent-volume-binder
  pod-garbage-collector podcertificaterequestcleaner podgroup-protection-controller pv-protection-controller
  pvc-protection-controller replicaset-controller replication-controller resource-claim-controller
  resourcepoolstatusrequest-controller resourcequota-controller root-ca-cert-publisher route-controller
  selinux-warning-controller service-account-controller service-cidrs-controller service-controller
  statefulset-controller storage-version-garbage-collector storage-version-migrator-controller token-cleaner
  ttl-after-finished-controller ttl-controller validatingadmissionpolicy-status-controller
  volumeattributesclass-protection-controller`.split(/\s+/);
const account = (name: string): string => `ServiceAccount kube-system/${name}`;
const [MANAGER, SCHEDULER] = ['User system:kube-controller-manager', 'User system:kube-scheduler'];

/** The subjects of each role's own binding in Kubernetes 1.37. What a later release adds is shown, and not hidden. */
const SHIPPED = new Map<string, string[]>([
  ['cluster-admin', ['Group system:masters']],
  ['system:monitoring', ['Group system:monitoring']],
  ['system:node-proxier', ['User system:kube-proxy']],
  ['system:kube-dns', [account('kube-dns')]],
  ['system:kube-controller-manager', [MANAGER]],
  ['system:kube-scheduler', [SCHEDULER]],
  ['system:volume-scheduler', [SCHEDULER]],
  ['extension-apiserver-authentication-reader', [MANAGER, SCHEDULER]],
  [
    'system::leader-locking-kube-controller-manager',
    [MANAGER, account('kube-controller-manager'), account('leader-election-controller')],
  ],
  ['system::leader-locking-kube-scheduler', [SCHEDULER, account('kube-scheduler')]],
  ...CONTROLLERS.map((name): [string, string[]] => [`system:controller:${name}`, [account(name)]]),
]);
const PUBLIC_RESOURCES = /^(selfsubject(access|rules)?reviews|clustertrustbundles)$/;

/**
 * Whether a subject's place in a binding is one that the API server makes by itself. Anyone can copy its label, or add
 * a subject to its binding, so the label alone hides nothing.
 */
export function isKubernetesOwn({ metadata, roleRef }: Managed, subject: Subject, rules: PolicyRule[]): boolean {
  if (metadata.labels?.[BOOTSTRAP_LABEL] !== 'rbac-defaults') return false;
  return isEveryone(subject)
    ? isPublic(rules)
    : (SHIPPED.get(roleRef?.name ?? '')?.includes(subjectKey(subject)) ?? false);
}

/** Discovery, health, and asking about oneself. */
function isPublic(rules: PolicyRule[]): boolean {
  return rules.every((rule) =>
    [...accessesOf(rule)].every((access) =>
      access.url === undefined
        ? PUBLIC_RESOURCES.test(access.resource) && ['create', 'get', 'list', 'watch'].includes(access.verb)
        : access.verb === 'get' &&
          /^\/(api|apis|openapi|openid|version|healthz|livez|readyz|\.well-known)(\/|$)/.test(access.url),
    ),
  );
}

/** What one member said about itself. */
export interface MemberReading {
  /** Its roles, bindings and namespaces. Absent if it could not be read. */
  objects?: Live[] | undefined;
  /** The username under which Rolegate signs in there. */
  identity?: string | undefined;
  gap?: Omit<MemberGap, 'cluster'> | undefined;
  /** Files may hold only a part of a cluster's RBAC, so a role that they lack is unknown and not missing. */
  isFromFiles?: boolean | undefined;
  /** Its ServiceAccounts as `namespace/name`, if the reader may list them. */
  serviceAccounts?: ReadonlySet<string> | undefined;
  /** What its discovery lists, if that was asked. */
  resources?: readonly KnownResource[] | undefined;
}

const read = readerOf(
  z.object({
    metadata: metadataSchema.optional(),
    rules: z.array(policyRuleSchema).optional(),
    aggregationRule: aggregationRuleSchema.optional(),
    roleRef: z.object({ kind: z.string().optional(), name: z.string().optional() }).optional(),
    subjects: z.array(subjectSchema).optional(),
  }),
);

/** Keeps of a member's object what a review needs. Most roles are the same on every member, so rules are shared. */
export function memberObjectReader(): (kind: ManagedKind, raw: KubeObject) => Live {
  const shared = new Map<string, PolicyRule[]>();
  return (kind, raw) => {
    const { metadata = {}, rules = [], aggregationRule, roleRef, subjects } = read(raw, ignoreFaults);
    const { name = '', namespace, labels, annotations, deletionTimestamp } = metadata;
    const writer = annotations?.[CLUSTER_ANNOTATION];
    return {
      kind,
      metadata: {
        name,
        namespace,
        labels,
        deletionTimestamp,
        ...(writer && { annotations: { [CLUSTER_ANNOTATION]: writer } }),
      },
      owner: markedOwner({ name, labels, managedFields: raw.metadata?.managedFields }),
      rules: getOrInsert(shared, JSON.stringify(rules), () => rules),
      aggregationRule,
      roleRef: roleRef && { apiGroup: '', kind: roleRef.kind ?? '', name: roleRef.name ?? '' },
      // In a RoleBinding, a ServiceAccount without a namespace is one of the binding's.
      subjects: subjects?.map((subject) =>
        subject.kind === 'ServiceAccount' ? { ...subject, namespace: subject.namespace || namespace } : subject,
      ),
    };
  };
}

const ROLEGATE_ACCEPTANCE = {
  escalate: 'Rolegate signs in as this subject, and needs bind and escalate to write RBAC.',
};

/** Gives the holdings of a member that was read. Those of Rolegate are compared with the hub's `bindings`. */
export function memberHoldings(
  state: State,
  bindings: Declaration[],
): (place: string, reading: MemberReading) => Holding[] {
  const bySource = new Map(bindings.map((binding) => [describeSource(binding.circumstances.source), binding]));

  function asManaged(holding: Holding, live: Live, place: string, namespaces: MemberNamespaces): Holding[] | undefined {
    const { organization } = parseOwnerKey(live.owner ?? '');
    const name = sourceName(live.metadata.name, organization);
    if (name === undefined || live.owner !== ownerKey(memberOwner(organization))) return undefined;
    const source = { kind: 'TeamRoleBinding', namespace: organization, name };
    const managed: Holding = { ...holding, origin: 'managed', source };
    const { grantOn, circumstances } = bySource.get(describeSource(source)) ?? {};
    if (!grantOn) return [{ ...managed, pending: 'The hub has no such binding, or you may not read it' }];

    // The member may have been read through one Cluster and written through another, even of another organization.
    const [reader, readAs] = splitQualifiedName(place);
    const grants = [reader === organization ? readAs : '', live.metadata.annotations?.[CLUSTER_ANNOTATION] ?? '']
      .flatMap((cluster) => state.of(TYPES.Cluster)?.get(organization, cluster) ?? [])
      .map((cluster) => grantOn(cluster));
    const grant = grants.find(({ role }) => role) ?? grants[0] ?? grantOn(clusterOrRemoved(state));
    const excess = grant.state === 'denied' ? grant.cause.message : excessOf(holding, grant, namespaces);
    if (excess) return [{ ...managed, pending: excess }];

    const wanted = new Set(grant.subjects.map(subjectKey));
    return split({ ...managed, ...circumstances }, (subject) => !wanted.has(subjectKey(subject)), {
      pending: 'The binding does not name this subject',
      expiresAt: undefined,
      accepted: undefined,
    });
  }

  return (place, { objects = [], identity, gap }) => {
    const byName = new Map(objects.map((object) => [describeObject(object), object]));
    const namespaces: MemberNamespaces = {
      get: (name) => byName.get(`Namespace ${name}`),
      list: () => objects.filter(({ kind }) => kind === 'Namespace'),
      reserved: state.reserved,
    };
    const bound = objects.flatMap((live) => {
      const { roleRef, metadata } = live;
      if (!roleRef) return [];
      const isLocal = roleRef.kind === 'Role';
      const role = byName.get(isLocal ? `Role ${metadata.namespace}/${roleRef.name}` : `ClusterRole ${roleRef.name}`);
      const holding = { ...holdingOf(live, role), isRoleUnknown: isLocal && gap !== undefined };
      return asManaged(holding, live, place, namespaces) ?? asForeign(holding, live, identity);
    });
    // A role needs no binding of its own to widen a built-in one.
    const shownRoles = new Set(bound.filter(({ origin }) => origin !== 'kubernetes').map(({ role }) => role));
    const widening = objects.filter((role) => !shownRoles.has(role) && widenedBy(role).length > 0);
    return [...bound, ...widening.map((role) => holdingOf(role, role))];
  };
}

/** `source` is a binding, or the role itself if nothing is bound to it. */
function holdingOf(source: Live, role: Live | undefined): Holding {
  return {
    source: sourceRefOf(source),
    subjects: uniqueSubjects(source.subjects ?? []),
    namespace: source.metadata.namespace,
    role,
    roleName: source.roleRef?.name ?? source.metadata.name,
    // The authorizer reads these, also where the cluster has yet to aggregate.
    rules: role?.rules ?? [],
    origin: 'unmanaged',
    isLive: true,
  };
}

/** How a member's binding goes beyond its source, apart from its subjects. */
function excessOf({ namespace, roleName, rules }: Holding, grant: Grant, member: MemberNamespaces): string | undefined {
  const { binding, role, organization } = grant;
  if (!appliesIn(member, binding, namespace)) return 'The binding does not apply here';
  if (sourceName(roleName, organization) !== binding.role) return 'The binding names another role';
  const isWider = !role?.spec?.aggregationRule && !allowsNoMore(rules, role?.spec?.rules);
  return isWider ? 'The role on the member allows more than the TeamRole' : undefined;
}

/** An annotation on the member accepts no risk, since whoever made the binding could have written that too. */
function asForeign(holding: Holding, binding: Live, identity: string | undefined): Holding[] {
  const isOwn = (subject: Subject): boolean => isKubernetesOwn(binding, subject, holding.rules);
  const isRolegate = (subject: Subject): boolean =>
    identity !== undefined && subjectKey(subject) === subjectKey(user(identity));
  return split(holding, isOwn, { origin: 'kubernetes' }).flatMap((part) =>
    split(part, isRolegate, { accepted: ROLEGATE_ACCEPTANCE }),
  );
}

/** Parts a holding in two: the subjects for which `differs` holds get `changes`, and the others keep it as it is. */
function split(holding: Holding, differs: (subject: Subject) => boolean, changes: Partial<Holding>): Holding[] {
  const [some, others] = [holding.subjects.filter(differs), holding.subjects.filter((subject) => !differs(subject))];
  if (some.length === 0) return [holding];
  return [...(others.length > 0 ? [{ ...holding, subjects: others }] : []), { ...holding, ...changes, subjects: some }];
}
