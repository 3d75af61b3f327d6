import { appliesIn, type MemberNamespaces } from '../fleet/member-namespaces.js';
import { type Grant, grantsOn } from '../greenhouse/grant.js';
import { memberOwner, sourceName } from '../greenhouse/member-rbac.js';
import { type KubeObject, splitQualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import type { State } from '../kubernetes/state.js';
import { describeObject, type Live } from '../rbac/managed.js';
import { CLUSTER_ANNOTATION, ownerKey, parseOwnerKey } from '../rbac/mark.js';
import { allowsNoMore } from '../rbac/narrowing.js';
import { type Subject, subjectKey, uniqueSubjects, user } from '../rbac/subject.js';
import { grantInForce } from '../requests/grant.js';
import { widenedBy } from '../risks/judge.js';
import { circumstancesOf } from './fleet-rbac.js';
import type { Holding } from './holdings.js';
import { isKubernetesOwn } from './kubernetes-own.js';
import type { MemberReading } from './member-reading.js';
import { whyWithdrawn } from './pending.js';

const OWN_NEED = { escalate: 'Rolegate signs in as this subject, and needs bind and escalate to write RBAC.' };

/** Turns what members hold into holdings, and compares those of Rolegate with what the hub wants. */
export class LiveHoldings {
  readonly #grants = new Map<KubeObject, Grant>();

  constructor(
    private readonly state: State,
    private readonly now: number,
  ) {}

  on(place: string, { objects = [], identity, gap }: MemberReading): Holding[] {
    const byName = new Map(objects.map((object) => [describeObject(object), object]));
    const namespaces: MemberNamespaces = {
      get: (name) => byName.get(`Namespace ${name}`),
      list: () => objects.filter(({ kind }) => kind === 'Namespace'),
      reserved: this.state.reserved,
    };
    const bindings = objects.flatMap((binding) => {
      const { roleRef, metadata } = binding;
      if (!roleRef) return [];
      const { namespace } = metadata;
      const isLocal = roleRef.kind === 'Role';
      const role = byName.get(isLocal ? `Role ${namespace}/${roleRef.name}` : `ClusterRole ${roleRef.name}`);
      const holding: Holding = {
        source: describeObject(binding),
        subjects: uniqueSubjects(binding.subjects ?? []),
        namespace,
        role,
        roleName: roleRef.name,
        // The authorizer reads these, also where the cluster has yet to aggregate.
        rules: role?.rules ?? [],
        isRoleUnknown: isLocal && gap !== undefined,
        origin: 'unmanaged',
        isLive: true,
      };
      return this.#asManaged(holding, binding, place, namespaces) ?? asForeign(holding, binding, identity);
    });
    const bound = new Set(bindings.filter(({ origin }) => origin !== 'kubernetes').map(({ role }) => role));
    const widening = objects.filter((role) => !bound.has(role) && widenedBy(role).length > 0);
    return [...bindings, ...widening.map(unboundRole)];
  }

  #asManaged(holding: Holding, binding: Live, place: string, namespaces: MemberNamespaces): Holding[] | undefined {
    const { organization } = parseOwnerKey(binding.owner ?? '');
    const name = sourceName(binding.metadata.name, organization);
    if (name === undefined || binding.owner !== ownerKey(memberOwner(organization))) return undefined;
    const managed: Holding = { ...holding, origin: 'managed', source: `TeamRoleBinding ${organization}/${name}` };
    const stored = this.state.of(TYPES.TeamRoleBinding)?.get(organization, name);
    if (!stored) return [{ ...managed, pending: 'The hub has no such binding, or you may not read it' }];

    const grant = this.#grants.get(stored) ?? grantInForce(stored, this.state, this.now);
    this.#grants.set(stored, grant);
    // Another organization's Cluster, or a second one of ours, may have written it.
    const [reader, readAs] = splitQualifiedName(place);
    const clusters = [
      reader === organization ? readAs : '',
      binding.metadata.annotations?.[CLUSTER_ANNOTATION] ?? '',
    ].flatMap((cluster) => this.state.of(TYPES.Cluster)?.get(organization, cluster) ?? []);
    const isTarget = clusters.some((cluster) => grantsOn(grant, cluster));
    const excess = isTarget ? excessOf(holding, grant, namespaces) : whyWithdrawn(stored, grant, clusters[0]);
    if (excess) return [{ ...managed, pending: excess }];

    const wanted = new Set(grant.subjects.map(subjectKey));
    return split({ ...managed, ...circumstancesOf(grant, this.state) }, (subject) => !wanted.has(subjectKey(subject)), {
      pending: 'The binding does not name this subject',
      expiresAt: undefined,
      accepted: undefined,
    });
  }
}

/** How a member's binding goes beyond its source, apart from its subjects. */
function excessOf({ namespace, roleName, rules }: Holding, grant: Grant, member: MemberNamespaces): string | undefined {
  const { binding, role, organization } = grant;
  if (!appliesIn(member, binding, namespace)) return 'The binding does not apply here';
  if (sourceName(roleName, organization) !== binding.role) return 'The binding names another role';
  const isWider = !role?.spec?.aggregationRule && !allowsNoMore(rules, role?.spec?.rules);
  return isWider ? 'The role on the member allows more than the TeamRole' : undefined;
}

/** An acceptance that stands on the member does not count: whoever made the binding could have written that too. */
function asForeign(holding: Holding, binding: Live, identity: string | undefined): Holding[] {
  const isOwn = (subject: Subject): boolean => isKubernetesOwn(binding, subject, holding.rules);
  const isRolegate = (subject: Subject): boolean =>
    identity !== undefined && subjectKey(subject) === subjectKey(user(identity));
  return split(holding, isOwn, { origin: 'kubernetes' }).flatMap((part) =>
    split(part, isRolegate, { accepted: OWN_NEED }),
  );
}

/** The holding as it is for most of its subjects, and as it is for those that differ. */
function split(holding: Holding, differs: (subject: Subject) => boolean, changes: Partial<Holding>): Holding[] {
  const [some, others] = [holding.subjects.filter(differs), holding.subjects.filter((subject) => !differs(subject))];
  if (some.length === 0) return [holding];
  return [...(others.length > 0 ? [{ ...holding, subjects: others }] : []), { ...holding, ...changes, subjects: some }];
}

/** It needs no binding to widen a built-in role. */
function unboundRole(role: Live): Holding {
  const { metadata, rules = [] } = role;
  const source = describeObject(role);
  return {
    source,
    subjects: [],
    namespace: undefined,
    role,
    roleName: metadata.name,
    rules,
    origin: 'unmanaged',
    isLive: true,
  };
}
