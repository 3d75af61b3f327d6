import { byObject, type Circumstances, clusterAt, placedBy } from '../access/fleet-rbac.js';
import { type Holding, holdingsOn } from '../access/holdings.js';
import { type Grant, grantsOn, resolveGrant } from '../greenhouse/grant.js';
import { isBeingDeleted, type KubeObject, qualifiedName, splitQualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import type { Managed } from '../rbac/managed.js';
import { describeApprovals } from '../requests/offers.js';
import { inspectPolicy, type Policy } from '../requests/policy.js';
import { acceptancesOf } from '../risks/acceptance.js';
import { MultiMap } from '../values/multi-map.js';
import { listNames } from '../values/text.js';

/** What someone could hold after asking. It is judged by the same evaluator as what is held. */
export interface Eligibility extends Holding {
  /** Such as `for up to 4h, with 1 approval from Team red`. */
  terms: string;
}

function describePolicyTerms({ maxDuration, approvals = 0, approverTeams, usernamePrefix }: Policy): string {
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

/** What one policy offers. */
export interface PolicyOffer {
  grant: Grant;
  circumstances: Circumstances;
  terms: string;
}

/** What may be asked for, cluster by cluster. */
export class Offers {
  readonly #byOrganization = new MultiMap<string, PolicyOffer>();

  constructor(
    private readonly state: State,
    now: number,
  ) {
    for (const stored of listOf(state, TYPES.AccessPolicy)) {
      const { object: policy, fault } = inspectPolicy(stored);
      if (fault || isBeingDeleted(stored)) continue;
      const source = `AccessPolicy ${qualifiedName(stored.metadata)}`;
      this.#byOrganization.add(stored.metadata.namespace ?? '', {
        grant: resolveGrant(widestBinding(stored), state, now),
        circumstances: { source, accepted: acceptancesOf(stored.metadata) },
        terms: describePolicyTerms(policy),
      });
    }
  }

  on(place: string): PolicyOffer[] {
    const cluster = clusterAt(place, this.state);
    const offers = [...this.#byOrganization.get(splitQualifiedName(place)[0])];
    return cluster ? offers.filter(({ grant }) => grantsOn(grant, cluster)) : [];
  }

  /** `roles` are on the cluster already, and an aggregated role may collect them. */
  eligibleOn(place: string, roles: Map<string, Managed>): Eligibility[] {
    const cluster = clusterAt(place, this.state);
    if (!cluster) return [];
    return this.on(place).flatMap(({ grant, circumstances, terms }) => {
      const objects = byObject(placedBy(grant, cluster, this.state));
      return holdingsOn({ objects, otherRoles: [...roles.values()] }).map((holding) => ({
        ...holding,
        ...circumstances,
        terms,
      }));
    });
  }
}
