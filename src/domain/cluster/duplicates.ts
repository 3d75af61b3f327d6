import { type Comparison, type Connection, isGranting, type Observation, type Peer, pendingCleanups } from './state.js';

// Two Clusters, or two connections of one Cluster, can lead to the same API server. Neither may undo the other's work.

/** `comparing` will become `same` or `other`, since both connections are up. `unknown` will not. */
type Relation = Comparison | 'comparing' | 'unknown';

function identityOf(connection: Connection, seen: Observation): string | undefined {
  return seen.statusOf(connection).identity ?? connection.cleanupServerId;
}

export function isUp(connection: Connection | undefined, seen: Observation): boolean {
  return connection !== undefined && seen.statusOf(connection).health === 'up';
}

/** Whether two connections lead to one server. An equal kube-system UID does not prove it, since a clone has that too. */
export function relationOf(first: Connection, second: Connection | undefined, seen: Observation): Relation {
  const [left, right] = [identityOf(first, seen), second && identityOf(second, seen)];
  if (!second || left === undefined || right === undefined) return 'unknown';
  if (left !== right) return 'other';
  if (first.route.address === second.route.address) return 'same';
  return seen.comparisonOf(first, second) ?? (isUp(first, seen) && isUp(second, seen) ? 'comparing' : 'unknown');
}

/** Whether the peer, too, must clean a server with this connection's kube-system UID before it may go. */
export function sharesCleanup(connection: Connection, { state, cluster }: Peer, seen: Observation): boolean {
  const identity = identityOf(connection, seen);
  const hasStepped = state.lastSeen?.cluster === cluster.uid;
  const cleanups = hasStepped ? pendingCleanups(state) : [cluster.record.server, ...cluster.record.former];
  return identity !== undefined && cleanups.includes(identity);
}

/**
 * The peers that may write to a connection's server. One that does not answer is judged by its annotations and by the
 * objects on the server, since waiting for it would let a dead cluster hold up the others.
 */
export function possibleDuplicates(connection: Connection, seen: Observation): Peer[] {
  let writers: ReadonlySet<string> | undefined;
  return seen.peers.filter((peer) => {
    const relation = relationOf(connection, peer.state.current, seen);
    if (relation !== 'unknown') return relation !== 'other';
    writers ??= seen.statusOf(connection).writers();
    return writers.has(peer.name) || (sharesCleanup(connection, peer, seen) && !writers.has(seen.name));
  });
}

/** Creation times are in whole seconds, so between equals the Cluster that is already at work counts as the older. */
export function isOlder(peer: Peer, connection: Connection, seen: Observation): boolean {
  const age = (seen.cluster?.createdAt ?? Number.POSITIVE_INFINITY) - peer.cluster.createdAt;
  if (age !== 0) return age > 0;
  const writers = seen.statusOf(connection).writers();
  const [theyWrote, weWrote] = [writers.has(peer.name), writers.has(seen.name)];
  return theyWrote === weWrote ? peer.name < seen.name : theyWrote;
}

/** Whether the peer is known to be on this connection's very server, and removes there whatever it does not want. */
export function hasTakenOver({ state }: Peer, connection: Connection, seen: Observation): boolean {
  const { current } = state;
  if (!current || !isGranting(state) || !isUp(current, seen)) return false;
  return (
    seen.statusOf(current).identity === current.cleanupServerId && relationOf(connection, current, seen) === 'same'
  );
}
