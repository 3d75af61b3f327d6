import type { Grant } from '../grants/grant.js';
import { grantsOf } from '../grants/grant.js';
import type { ClusterRecord } from '../greenhouse/binding-status.js';
import { clusterRecords } from '../greenhouse/binding-status.js';
import { inspectTeamRole } from '../greenhouse/team-role.js';
import { type KubeObject, qualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { readyCondition } from '../kubernetes/status.js';
import type { Subject } from '../rbac/subject.js';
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
    const placeOf = ({ cluster }: ClusterRecord): string => `${stored.metadata.namespace}/${cluster}`;
    const records = [...clusterRecords(stored).values()].filter((record) => !isRead(placeOf(record)));
    if (records.length === 0) continue;
    const grants = grantsOf(stored, state, now);
    const via = `TeamRoleBinding ${qualifiedName(stored.metadata)}`;
    const found: PendingRevocation[] = [];
    for (const record of records) {
      const left = leftOn(record, grants(findCluster(state, stored.metadata.namespace, record.cluster)), state);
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
  { cluster: name, trouble, pendingRevocation }: ClusterRecord,
  grant: Grant,
  state: State,
): Pick<PendingRevocation, 'cause' | 'placed'> | undefined {
  const { organization, binding, subjects, missingTeams } = grant;
  const isTarget = grant.state === 'active';
  if (isTarget && !pendingRevocation) return undefined;

  const withdrawal = isTarget ? 'Part of its access was withdrawn' : grant.cause.message;
  const cause = `${withdrawal}; ${clip(trouble ?? 'its removal has not been confirmed', 300)}`;
  const storedRole = state.of(TYPES.TeamRole)?.get(organization, binding.role);
  const role = storedRole && inspectTeamRole(storedRole);
  const asItWas: Grant = {
    ...grant,
    state: 'active',
    cause: undefined,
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

/** A Cluster that is gone counts as one that is being removed. */
export function findCluster(state: State, namespace = '', name = ''): KubeObject {
  return state.of(TYPES.Cluster)?.get(namespace, name) ?? { metadata: { namespace, name, deletionTimestamp: 'now' } };
}
