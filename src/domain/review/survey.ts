import { inspectProject } from '../gardener/project-rules.js';
import type { Grant } from '../grants/grant.js';
import { grantOn } from '../grants/grant.js';
import { selectsCluster } from '../greenhouse/binding.js';
import { inspectBinding } from '../greenhouse/binding-rules.js';
import { isBeingDeleted, type KubeObject, qualifiedName, splitQualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { describeObject, type Managed } from '../rbac/managed.js';
import { describeApprovals } from '../requests/coverage.js';
import { inspectPolicy, type Policy } from '../requests/policy.js';
import { acceptancesOf } from '../risks/acceptance.js';
import { MultiMap } from '../values/collections.js';
import type { Progress } from '../values/progress.js';
import { compareText, listNames } from '../values/text.js';
import type { MemberGap } from './entry.js';
import {
  byObject,
  type Circumstances,
  type ClusterRbac,
  clusterAt,
  clusterRolesOn,
  fleetRbac,
  type Holding,
  holdingsOn,
  placedBy,
} from './holdings.js';
import { LiveHoldings, type MemberReading } from './members.js';
import { lingeringAccess, type PendingRevocation } from './hub-status.js';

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
  return { kind: 'AccessPolicy', metadata: { namespace, name }, spec };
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
        grant: grantOn(widestBinding(stored), undefined, state, now),
        circumstances: { source, accepted: acceptancesOf(stored.metadata) },
        terms: describePolicyTerms(policy),
      });
    }
  }

  on(place: string): PolicyOffer[] {
    const cluster = clusterAt(place, this.state);
    const offers = [...this.#byOrganization.get(splitQualifiedName(place)[0])];
    return cluster
      ? offers.filter(({ grant }) => grant.role && !isBeingDeleted(cluster) && selectsCluster(grant.binding, cluster))
      : [];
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

/** What these hold depends on what they held before they became invalid, which the hub does not say. */
export function invalidSources(state: State): string[] {
  const bindings = [...listOf(state, TYPES.TeamRoleBinding)].filter((stored) => inspectBinding(stored).fault);
  const projects = [...listOf(state, TYPES.Project)].filter((stored) => inspectProject(stored).fault);
  return [...bindings, ...projects].map(({ kind, metadata }) => `${kind} ${qualifiedName(metadata)}`);
}

/** The access that is there, as far as is known. Every question about access is answered from one of these. */
export interface Survey {
  state: State;
  at: number;
  /** Each `organization/cluster`, and the hub. */
  places: string[];
  on(place: string): { held: Holding[]; eligible: Eligibility[] };
  gaps: MemberGap[];
  /** Why there may be access that it does not show. */
  doubts: string[];
}

export interface SurveyOptions {
  now: number;
  /** When to judge expiry. What is pending is a fact of the present, whatever this says. */
  at?: number | undefined;
  /** By `organization/cluster`. A member that is not among them, or could not be read, is taken at the hub's word. */
  members?: ReadonlyMap<string, MemberReading> | undefined;
  /** Which places the question is about. */
  includes?: ((place: string) => boolean) | undefined;
  progress?: Progress | undefined;
}

export function surveyOf(state: State, options: SurveyOptions): Survey {
  const { now, at = now, members, includes = () => true, progress } = options;
  const fleet = fleetRbac(state, at);
  const offers = new Offers(state, at);
  const live = new LiveHoldings(state, now);
  const lingering = lingeringAccess(
    state,
    now,
    (place) => !includes(place) || members?.get(place)?.objects !== undefined,
  );
  const pendingOn = new MultiMap<string, PendingRevocation>();
  for (const revocation of lingering.pending) pendingOn.add(revocation.cluster, revocation);
  const gaps = [...(members ?? [])]
    .flatMap(([cluster, { gap }]) => (gap ? [{ cluster, ...gap }] : []))
    .sort((left, right) => compareText(left.cluster, right.cluster));
  const places = [...new Set([...fleet.places, ...pendingOn.keys()])].filter(includes).sort(compareText);
  const positions = new Map(places.map((place, index) => [place, index]));

  return {
    state,
    at,
    places,
    on(place) {
      progress?.('Going through the clusters', positions.get(place) ?? 0, places.length);
      const reading = members?.get(place);
      if (reading?.objects) {
        const roles = reading.objects.filter(({ kind }) => kind === 'ClusterRole');
        const byName = new Map(roles.map((role) => [role.metadata.name, role]));
        return { held: live.on(place, reading), eligible: offers.eligibleOn(place, byName) };
      }
      const rbac = withPending(fleet.get(place), pendingOn.get(place));
      return { held: holdingsOn(rbac), eligible: offers.eligibleOn(place, clusterRolesOn(rbac)) };
    },
    gaps,
    doubts: [
      ...gaps.map(describeGap),
      ...lingering.doubts,
      ...invalidSources(state).map(
        (source) => `${source} is invalid: it is left out, but may still hold what it was granted earlier`,
      ),
    ],
  };
}

function describeGap({ cluster, read, cause }: MemberGap): string {
  return read === 'partly'
    ? `${cluster} was only partly read, so what its Roles allow is unknown: ${cause}`
    : `${cluster} could not be read, so only what the hub knows of it is shown: ${cause}`;
}

/** A role that is left behind counts too, since an aggregated role may go on collecting it. */
function withPending(rbac: ClusterRbac, revocations: Iterable<PendingRevocation>): ClusterRbac {
  for (const placed of [...revocations].flatMap((revocation) => revocation.placed)) {
    const key = describeObject(placed.object);
    if (placed.object.roleRef) rbac.objects.set(`${key} (pending)`, placed);
    else if (!rbac.objects.has(key)) rbac.objects.set(key, placed);
  }
  return rbac;
}
