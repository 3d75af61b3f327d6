import { type Connection, pendingCleanups } from './life.js';
import type { Comparison, Observation, Peer } from './observation.js';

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
