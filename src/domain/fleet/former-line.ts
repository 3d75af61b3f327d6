import type { Intent } from './aim.js';
import { assignmentOf, isLiveHeir } from './current-line.js';
import { type Assignment, IDLE, type LeftBehind } from './effects.js';
import type { ClusterState, Connection, FormerConnection } from './life.js';
import { isNamed } from './lines.js';
import type { Observation, Peer } from './observation.js';
import { kinship, kinshipWith, possibleTwins, sharesDebt } from './twins.js';

/** A comparison of two quiet servers takes up to half of this, however short `--revoke-timeout` is. */
const SHORTEST_HAND_OVER = 60_000;

export type FormerStanding =
  | { ends: 'owed-nothing' | 'clean' }
  | { ends: 'reported'; report: LeftBehind }
  | {
      ends?: undefined;
      line: FormerConnection;
      assignment: Assignment;
      comparisons: [Connection, Connection][];
      wakeAt: number;
    };

/** What becomes of a former line. `life` has the current line as this step leaves it. */
export function judgeFormer(
  line: FormerConnection,
  life: ClusterState,
  aim: Intent,
  seen: Observation,
): FormerStanding {
  const sight = seen.sightOf(line);
  const mayOwe =
    line.cleanupServerId !== undefined ||
    (sight.identity === undefined && life.unaccounted.length > 0) ||
    (aim !== 'serve' && isNamed(life, seen));
  if (!seen.writesRbac || (!mayOwe && (aim === 'serve' || sight.health === 'down'))) return { ends: 'owed-nothing' };

  const self: Peer[] = seen.cluster && aim === 'serve' ? [{ name: seen.name, cluster: seen.cluster, life }] : [];
  const heirs = [...self, ...seen.peers];
  if (heirs.some((heir) => isLiveHeir(heir, line, seen))) return { ends: 'clean' };

  const twins = possibleTwins(line, seen);
  const patience = patienceEnd(line, life.current, aim, seen);
  if (seen.now < patience) {
    // A successor that is only connecting will take over in a moment.
    const isBrief = life.phase === 'Connecting';
    return {
      line: { ...line, phase: 'AwaitingSuccessor', triesSince: undefined },
      assignment: isBrief ? IDLE : assignmentOf('shrinking', twins, seen),
      comparisons: [],
      wakeAt: patience,
    };
  }

  const triesSince = line.triesSince ?? seen.now;
  const likelyHeirs = heirs.flatMap((heir) => {
    const { current } = heir.life;
    const isLikely = ['same', 'comparing'].includes(kinshipWith(line, heir, seen));
    return current && isLikely && seen.sightOf(current).health === 'up' ? [current] : [];
  });
  if (likelyHeirs.length > 0) {
    // Revoking on a server that stays in use would open a gap in access.
    const deadline = triesSince + Math.max(seen.revokeTimeout, SHORTEST_HAND_OVER);
    if (!mayOwe) return { ends: 'owed-nothing' };
    if (seen.now >= deadline) return { ends: 'reported', report: { cause: 'not-handed-over', line } };
    return {
      line: { ...line, phase: 'HandingOver', triesSince },
      assignment: IDLE,
      comparisons: likelyHeirs.filter((heir) => kinship(line, heir, seen) === 'comparing').map((heir) => [line, heir]),
      wakeAt: deadline,
    };
  }

  if (line.phase === 'Revoking' && sight.isClean) return { ends: 'clean' };
  // Time that went into a comparison is not time in which the server could be cleaned.
  const revokesSince = line.phase === 'HandingOver' && sight.health === 'up' ? seen.now : triesSince;
  const deadline = revokesSince + seen.revokeTimeout;
  if (seen.now >= deadline) return { ends: 'reported', report: { cause: 'not-cleaned', line } };
  const keepers = twins.filter((twin) => line.cleanupServerId === undefined || sharesDebt(line, twin, seen));
  return {
    line: { ...line, phase: 'Revoking', triesSince: revokesSince },
    assignment: assignmentOf('revoking', keepers, seen),
    comparisons: [],
    wakeAt: deadline,
  };
}

/**
 * Until when a line waits for its successor to answer. New credentials that do not work take nothing away. A new
 * address that stays silent may be a typo, or the same server, and counts as another one only after the timeout.
 */
function patienceEnd(
  line: FormerConnection,
  successor: Connection | undefined,
  aim: Intent,
  seen: Observation,
): number {
  if (aim !== 'serve') return aim === 'await' ? Number.POSITIVE_INFINITY : Number.NEGATIVE_INFINITY;
  if (successor && seen.sightOf(successor).health === 'up') return Number.NEGATIVE_INFINITY;
  const kin = successor ? kinship(line, successor, seen) : 'unknown';
  if (kin === 'other') return Number.NEGATIVE_INFINITY;
  const hasMoved = successor !== undefined && successor.route.address !== line.route.address && kin !== 'same';
  return hasMoved ? line.retiredAt + seen.revokeTimeout : Number.POSITIVE_INFINITY;
}
