import type { Intent } from './aim.js';
import type { LeftBehind } from './effects.js';
import { type ClusterState, type Connection, type FormerConnection, pendingCleanups, type Route } from './life.js';
import type { Observation } from './observation.js';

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
