import { graceEnd, type Intent } from './aim.js';
import { type Assignment, IDLE } from './effects.js';
import { type ClusterPhase, type Connection, isGranting } from './life.js';
import type { Observation, Peer } from './observation.js';
import { isOlder, kinshipWith, possibleTwins } from './twins.js';

export interface CurrentStanding {
  phase: ClusterPhase;
  line: Connection;
  assignment: Assignment;
  duplicateOf?: string | undefined;
  comparisons: [Connection, Connection][];
}

export function assignmentOf(mode: Assignment['mode'], twins: readonly Peer[], seen: Observation): Assignment {
  const { cluster, access, now, writesRbac } = seen;
  if (!writesRbac) return IDLE;
  const until = graceEnd(seen);
  return {
    mode,
    leavesTo: twins.map(({ name }) => name).sort(),
    createdUnder: cluster && access && `${cluster.uid.slice(0, 8)}-${access.uid.slice(0, 8)}`,
    sparesUntil: mode !== 'revoking' && now < until ? until : undefined,
  };
}

/** Where the Cluster stands by its current line. From the moment that the line is up, it takes access away. */
export function judgeCurrent(line: Connection, aim: Intent, seen: Observation): CurrentStanding {
  const { health, identity, isSparing } = seen.sightOf(line);
  const standing = (
    phase: ClusterPhase,
    assignment: Assignment,
    changes?: Partial<CurrentStanding>,
  ): CurrentStanding => ({
    phase: aim === 'await' ? 'AwaitingCluster' : phase,
    line,
    assignment,
    comparisons: [],
    ...changes,
  });
  if (health !== 'up') return standing(health === 'down' ? 'Unreachable' : 'Connecting', IDLE);

  const twins = possibleTwins(line, seen);
  const shrinking = assignmentOf('shrinking', twins, seen);
  if (aim === 'await') return standing('AwaitingCluster', shrinking);

  const elders = twins.filter((peer) => isOlder(peer, line, seen));
  const original = elders.find((peer) => kinshipWith(line, peer, seen) !== 'comparing');
  if (original) {
    const isRelieved = isLiveHeir(original, line, seen);
    const relieved = { ...line, owes: isRelieved ? undefined : line.cleanupServerId };
    return standing('Duplicate', shrinking, { line: relieved, duplicateOf: original.name });
  }
  if (elders.length > 0) {
    const comparisons = elders.flatMap(({ life }): [Connection, Connection][] =>
      life.current ? [[line, life.current]] : [],
    );
    return standing('Comparing', shrinking, { comparisons });
  }
  if (!seen.writesRbac) return standing('Active', IDLE);

  const owing = { line: { ...line, owes: identity } };
  const isRecorded = seen.cluster?.isHeld && seen.access?.isHeld && seen.cluster.record.server === identity;
  if (!isRecorded) return standing('Recording', shrinking, owing);
  const granting = assignmentOf('granting', [], seen);
  return standing(isSparing && granting.sparesUntil !== undefined ? 'Restoring' : 'Active', granting, owing);
}

/** The peer is known to be on this very server, answers, and removes there whatever it does not want. */
export function isLiveHeir(peer: Peer, line: Connection, seen: Observation): boolean {
  const { current } = peer.life;
  return (
    current !== undefined &&
    isGranting(peer.life) &&
    seen.sightOf(current).health === 'up' &&
    seen.sightOf(current).identity === current.cleanupServerId &&
    kinshipWith(line, peer, seen) === 'same'
  );
}
