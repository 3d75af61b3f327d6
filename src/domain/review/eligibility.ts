import { type Grant, resolveGrant } from '../greenhouse/grant.js';
import { memberRbac } from '../greenhouse/member-rbac.js';
import { isBeingDeleted, type KubeObject, qualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { describeObject } from '../rbac/managed.js';
import { describeApprovals } from '../requests/offers.js';
import { inspectPolicy, type Policy } from '../requests/policy.js';
import { listNames } from '../values/text.js';
import type { ClusterRbac, Placed } from './fleet-rbac.js';
import { type Holding, holdingsOn } from './holdings.js';

/** What someone could hold after asking. It is judged by the same evaluator as what is held. */
export interface Eligibility extends Holding {
  /** Such as `for up to 4h, with 1 approval from Team red`. */
  terms: string;
}

export function describePolicyTerms({ maxDuration, approvals = 0, approverTeams, usernamePrefix }: Policy): string {
  const { hub, member } = usernamePrefix;
  const renaming = hub === member ? '' : `, as ${listNames([`${member}NAME`])} for ${listNames([`${hub}NAME`])}`;
  return `for up to ${maxDuration}, with ${describeApprovals({ approvals, approverTeams })}${renaming}`;
}

/** The binding that would give every eligible Team all that the policy allows. */
export function widestBinding(stored: KubeObject): KubeObject {
  const { role, teamRefs, clusterName, labelSelector, namespaces } = inspectPolicy(stored).object;
  const { namespace, name } = stored.metadata;
  const spec = { teamRoleRef: role, teamRefs, clusterSelector: { clusterName, labelSelector }, namespaces };
  return { metadata: { namespace, name }, spec };
}

/** By `organization/cluster`. `fleet` is what is there already, which an aggregated role may collect. */
export function eligibilities(state: State, fleet: Map<string, ClusterRbac>, now: number): Map<string, Eligibility[]> {
  const policies = [...listOf(state, TYPES.AccessPolicy)]
    .filter((stored) => !inspectPolicy(stored).fault && !isBeingDeleted(stored))
    .map((stored) => ({ stored, grant: resolveGrant(widestBinding(stored), state, now) }));
  const found = new Map<string, Eligibility[]>();
  for (const cluster of policies.length > 0 ? listOf(state, TYPES.Cluster) : []) {
    const place = qualifiedName(cluster.metadata);
    const otherRoles = [...(fleet.get(place)?.objects.values() ?? [])].flatMap(({ object }) =>
      object.kind === 'ClusterRole' ? [object] : [],
    );
    const here = policies.filter(({ grant }) => grant.organization === cluster.metadata.namespace);
    const eligible = here.flatMap(({ stored, grant }) => {
      const terms = describePolicyTerms(inspectPolicy(stored).object);
      return holdingsOn({ objects: objectsOf(grant, cluster), otherRoles }).map((holding) => ({ ...holding, terms }));
    });
    if (eligible.length > 0) found.set(place, eligible);
  }
  return found;
}

function objectsOf(grant: Grant, cluster: KubeObject): Map<string, Placed> {
  const rbac = memberRbac(grant, cluster);
  const objects = rbac ? [rbac.clusterRole, ...rbac.bindings.map(({ object }) => object)] : [];
  const source = `AccessPolicy ${grant.organization}/${grant.name}`;
  return new Map(objects.map((object) => [describeObject(object), { object, source }]));
}
