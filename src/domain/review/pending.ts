import { describeRecordedClusters, type RecordedCluster } from '../greenhouse/binding-status.js';
import { type Grant, grantsOn } from '../greenhouse/grant.js';
import { inspectTeamRole } from '../greenhouse/team-role.js';
import { isBeingDeleted, type KubeObject, qualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { readyCondition } from '../kubernetes/status.js';
import type { Subject } from '../rbac/subject.js';
import { grantInForce } from '../requests/bindings.js';
import { MultiMap } from '../values/collections.js';
import { clip, listNames, plural } from '../values/text.js';
import { type Placed, placedBy } from './holdings.js';

/** The hub's status says that access is left, but not whose. */
const FORMER_HOLDER: Subject = { kind: 'Unknown', name: 'former holder' };

/** Access that has been withdrawn, and that the hub's status does not show as gone. */
export interface PendingRevocation {
  via: string;
  cluster: string;
  cause: string;
  /** The hub's best knowledge of what is left. */
  placed: Placed[];
}

export interface Lingering {
  pending: PendingRevocation[];
  /** Where the hub does not know what a member holds. */
  doubts: string[];
}

/** What the bindings' status says beyond their spec. `isRead` leaves out the clusters that speak for themselves. */
export function lingeringAccess(
  state: State,
  now: number,
  isRead: (cluster: string) => boolean = () => false,
): Lingering {
  const pending: PendingRevocation[] = [];
  const doubts: string[] = [];
  const unreachable = new MultiMap<string, string>();
  for (const stored of listOf(state, TYPES.TeamRoleBinding)) {
    if (stored.status === undefined) continue;
    const placeOf = ({ cluster }: RecordedCluster): string => `${stored.metadata.namespace}/${cluster}`;
    const records = describeRecordedClusters(stored).filter((record) => !isRead(placeOf(record)));
    if (records.length === 0) continue;
    const grant = grantInForce(stored, state, now);
    const via = `TeamRoleBinding ${qualifiedName(stored.metadata)}`;
    const found: PendingRevocation[] = [];
    for (const record of records) {
      const left = leftOn(record, stored, grant, state);
      if (left) found.push({ via, cluster: placeOf(record), ...left });
      else if (record.isUnreachable) unreachable.add(placeOf(record), via);
    }
    for (const revocation of found) pending.push(revocation);
    const { observedGeneration = Number.POSITIVE_INFINITY } = readyCondition(stored) ?? {};
    if (found[0]) {
      const clusters = listNames(found.map(({ cluster }) => cluster));
      doubts.push(
        `${via}: a revocation is pending on ${clusters}, and only the member knows exactly what is left. ${found[0].cause}`,
      );
    } else if (observedGeneration < (stored.metadata.generation ?? 0))
      doubts.push(`${via}: its last edit has not been applied, so it may still grant what it did before`);
  }
  for (const cluster of unreachable.keys()) {
    const bindings = plural(unreachable.get(cluster).size, 'binding');
    doubts.push(`Rolegate cannot reach ${cluster}, so ${bindings} may grant more or less there than the hub says`);
  }
  return { pending, doubts };
}

function leftOn(
  { cluster: name, trouble, isUnrevoked }: RecordedCluster,
  stored: KubeObject,
  grant: Grant,
  state: State,
): Pick<PendingRevocation, 'cause' | 'placed'> | undefined {
  const { organization, binding, subjects, missingTeams } = grant;
  const cluster = state.of(TYPES.Cluster)?.get(organization, name);
  const isTarget = cluster !== undefined && !grant.shrinkOnly && grantsOn(grant, cluster);
  if (isTarget && !isUnrevoked) return undefined;

  const withdrawal = isTarget ? 'Part of its access was withdrawn' : whyWithdrawn(stored, grant, cluster);
  const cause = `${withdrawal}; ${clip(trouble ?? 'its removal has not been confirmed', 300)}`;
  const storedRole = state.of(TYPES.TeamRole)?.get(organization, binding.role);
  const role = storedRole && inspectTeamRole(storedRole);
  const asItWas: Grant = {
    ...grant,
    binding: { ...binding, clusterName: name },
    role: role?.object ?? {},
    subjects: [...(isTarget ? [] : subjects), ...(isTarget || missingTeams.length > 0 ? [FORMER_HOLDER] : [])],
  };
  const isRoleUnknown = !role || role.fault !== undefined;
  // An acceptance is for access that is meant to be there.
  const placed = placedBy(asItWas, { metadata: { name } }, state).map((entry) => ({
    ...entry,
    pending: cause,
    isRoleUnknown,
    accepted: undefined,
  }));
  return { cause, placed };
}

/** Why a binding grants nothing on a cluster. */
export function whyWithdrawn(stored: KubeObject, { obstacle }: Grant, cluster: KubeObject | undefined): string {
  if (isBeingDeleted(stored)) return 'The binding is being deleted';
  if (obstacle) return obstacle.message;
  return !cluster || isBeingDeleted(cluster)
    ? 'The Cluster is being removed'
    : 'The binding no longer selects the Cluster';
}
