import {
  type Assignment,
  type ClusterPhase,
  type ClusterState,
  type Comparison,
  type Connection,
  type FormerConnection,
  IDLE,
  isGranting,
  isPresent,
  type LeftBehind,
  type Observation,
  type Peer,
  pendingCleanups,
  type Route,
} from './state.js';

/**
 * What the hub asks for.
 *
 *   serve     the Cluster and its credentials both stand
 *   await     one of the two is missing, was not seen to go, and may still come from a backup
 *   withdraw  the Cluster stands, and its credentials are gone or going
 *   leave     the Cluster is gone or going
 */
export type Intent = 'serve' | 'await' | 'withdraw' | 'leave';

export function intentOf({ lastPair }: ClusterState, seen: Observation): Intent {
  const { cluster, access } = seen;
  if (isPresent(cluster) && isPresent(access)) return 'serve';
  const isDeleting = Boolean(cluster?.isDeleting || access?.isDeleting);
  const sawAccessGo = cluster && lastPair?.cluster === cluster.uid && lastPair.access !== undefined;
  const sawClusterGo = !cluster && lastPair && (!access || lastPair.access === access.uid);
  if (!isDeleting && !sawAccessGo && !sawClusterGo && seen.now < graceEnd(seen)) return 'await';
  return isPresent(cluster) ? 'withdraw' : 'leave';
}

/** It follows from creation times alone, which neither a restart nor a restored annotation can change. */
export function graceEnd({ cluster, access, restoreGrace, namedSince }: Observation): number {
  const times = [cluster?.createdAt, access?.createdAt, cluster ? undefined : namedSince()];
  return Math.max(...times.map((time) => time ?? Number.NEGATIVE_INFINITY)) + restoreGrace;
}

/** Reads the record of a Cluster once. From then on the life is right, and the record follows it. */
export function readRecord(life: ClusterState, { cluster, access, writesRbac }: Observation): ClusterState {
  if (!cluster) return life;
  const isKnown = life.lastPair?.cluster === cluster.uid;
  const lastPair = { cluster: cluster.uid, access: access?.uid || (isKnown ? life.lastPair?.access : undefined) };
  if (isKnown || !writesRbac) return { ...life, lastPair };
  const { server, former } = cluster.record;
  const debts = pendingCleanups(life);
  const news = [...(server === undefined ? [] : [server]), ...former].filter((entry) => !debts.includes(entry));
  return { ...life, lastPair, unaccounted: [...life.unaccounted, ...news] };
}

/** Makes the current line the one that the credentials name. Any other becomes a former line. */
export function followRoute(life: ClusterState, aim: Intent, seen: Observation): ClusterState {
  const { access } = seen;
  const isInUse = aim === 'serve' || (aim === 'await' && mayHaveWritten(life, seen));
  const route = access?.route;
  if (isInUse && life.current && life.current.route.id === route?.id) return life;

  const retired = retire(life, seen);
  if (!route) return retired;
  if (isInUse) {
    const earlier = retired.former.find((line) => line.route.id === route.id);
    if (!earlier) return open(retired, route, seen);
    const former = retired.former.filter((line) => line !== earlier);
    return {
      ...retired,
      former,
      current: { cluster: earlier.cluster, id: earlier.id, route, cleanupServerId: earlier.cleanupServerId },
    };
  }
  const isUntried = life.opened.route !== route.id;
  return isUntried && mayHaveWritten(life, seen) ? retire(open(retired, route, seen), seen) : retired;
}

/** The status of some binding says that it may have objects here, and nothing has shown otherwise since. */
export function isNamed({ ending }: ClusterState, seen: Observation): boolean {
  return ending === 'none' && seen.namedSince() !== undefined;
}

function mayHaveWritten(life: ClusterState, seen: Observation): boolean {
  return seen.writesRbac && (Boolean(seen.access?.isHeld) || pendingCleanups(life).length > 0 || isNamed(life, seen));
}

function open(life: ClusterState, route: Route, { name }: Observation): ClusterState {
  const count = life.opened.count + 1;
  return {
    ...life,
    current: { cluster: name, id: count, route, cleanupServerId: undefined },
    opened: { route: route.id, count },
  };
}

/** Of two former lines to one address the newer stays, and the older too while only it works. */
function retire(life: ClusterState, seen: Observation): ClusterState {
  const { current } = life;
  if (!current) return life;
  const isUp = (line: Connection): boolean => seen.sightOf(line).health === 'up';
  const isReplaced = (line: Connection): boolean =>
    line.route.address === current.route.address && (isUp(current) || !isUp(line));
  const debts = new Set(
    [current, ...life.former.filter(isReplaced)].flatMap(({ cleanupServerId }) => cleanupServerId ?? []),
  );
  const [cleanupServerId, ...others] = debts;
  const retired: FormerConnection = {
    ...current,
    cleanupServerId,
    phase: 'AwaitingSuccessor',
    retiredAt: seen.now,
    triesSince: undefined,
  };
  return {
    ...life,
    current: undefined,
    former: [...life.former.filter((line) => !isReplaced(line)), retired],
    unaccounted: [...life.unaccounted, ...others],
  };
}

/** Gives each recorded server to the line that reaches it, and reports one that its line no longer leads to. */
export function matchServers(life: ClusterState, seen: Observation): { life: ClusterState; reports: LeftBehind[] } {
  const unaccounted = [...life.unaccounted];
  const reports: LeftBehind[] = [];
  const match = <T extends Connection>(line: T): T => {
    const { identity } = seen.sightOf(line);
    if (identity === undefined || identity === line.cleanupServerId) return line;
    if (line.cleanupServerId !== undefined) reports.push({ cause: 'no-route', server: line.cleanupServerId });
    const index = unaccounted.indexOf(identity);
    return { ...line, cleanupServerId: index < 0 ? undefined : unaccounted.splice(index, 1)[0] };
  };
  const former = life.former.map(match);
  const current = life.current && match(life.current);
  return { life: { ...life, current, former, unaccounted }, reports };
}

/** `comparing` will become a verdict, since both lines are up. `unknown` will not. */
export type Kinship = Comparison | 'comparing' | 'unknown';

function identityOf(line: Connection, seen: Observation): string | undefined {
  return seen.sightOf(line).identity ?? line.cleanupServerId;
}

/** Whether two lines lead to one server. An equal identity does not prove it, since a clone has that too. */
export function kinship(first: Connection, second: Connection, seen: Observation): Kinship {
  const [left, right] = [identityOf(first, seen), identityOf(second, seen)];
  if (left === undefined || right === undefined) return 'unknown';
  if (left !== right) return 'other';
  if (first.route.address === second.route.address) return 'same';
  const areUp = [first, second].every((line) => seen.sightOf(line).health === 'up');
  return seen.verdictOn(first, second) ?? (areUp ? 'comparing' : 'unknown');
}

export function kinshipWith(line: Connection, { life }: Peer, seen: Observation): Kinship {
  return life.current ? kinship(line, life.current, seen) : 'unknown';
}

/** The peer has taken it on itself to clean a server of this line's identity. */
export function sharesDebt(line: Connection, { life, cluster }: Peer, seen: Observation): boolean {
  const identity = identityOf(line, seen);
  const hasStepped = life.lastPair?.cluster === cluster.uid;
  const debts = hasStepped ? pendingCleanups(life) : [cluster.record.server, ...cluster.record.former];
  return identity !== undefined && debts.includes(identity);
}

/**
 * The peers that may write to the server of a line. One that does not answer is judged by its record and by the
 * objects on the server: waiting for it would let a dead cluster hold up the others.
 */
export function possibleTwins(line: Connection, seen: Observation): Peer[] {
  const { writers } = seen.sightOf(line);
  let known: ReadonlySet<string> | undefined;
  return seen.peers.filter((peer) => {
    const kin = kinshipWith(line, peer, seen);
    if (kin !== 'unknown') return kin !== 'other';
    known ??= writers();
    return known.has(peer.name) || (sharesDebt(line, peer, seen) && !known.has(seen.name));
  });
}

/** Creation times are in whole seconds, so between equals the one that is already at work stays. */
export function isOlder(peer: Peer, line: Connection, seen: Observation): boolean {
  const age = (seen.cluster?.createdAt ?? Number.POSITIVE_INFINITY) - peer.cluster.createdAt;
  if (age !== 0) return age > 0;
  const writers = seen.sightOf(line).writers();
  const [theyWrote, weWrote] = [writers.has(peer.name), writers.has(seen.name)];
  return theyWrote === weWrote ? peer.name < seen.name : theyWrote;
}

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
    const relieved = { ...line, cleanupServerId: isRelieved ? undefined : line.cleanupServerId };
    return standing('Duplicate', shrinking, { line: relieved, duplicateOf: original.name });
  }
  if (elders.length > 0) {
    const comparisons = elders.flatMap(({ life }): [Connection, Connection][] =>
      life.current ? [[line, life.current]] : [],
    );
    return standing('Comparing', shrinking, { comparisons });
  }
  if (!seen.writesRbac) return standing('Active', IDLE);

  const owing = { line: { ...line, cleanupServerId: identity } };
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
