import type { Aim } from './aim.js';
import type { Report } from './effects.js';
import { debtsOf, type FormerLine, type Life, type Line, type Route } from './life.js';
import type { Observation } from './observation.js';

/** Reads the record of a Cluster once. From then on the life is right, and the record follows it. */
export function readRecord(life: Life, { cluster, access, writesRbac }: Observation): Life {
  if (!cluster) return life;
  const isKnown = life.lastPair?.cluster === cluster.uid;
  const lastPair = { cluster: cluster.uid, access: access?.uid || (isKnown ? life.lastPair?.access : undefined) };
  if (isKnown || !writesRbac) return { ...life, lastPair };
  const { server, former } = cluster.record;
  const debts = debtsOf(life);
  const news = [...(server === undefined ? [] : [server]), ...former].filter((entry) => !debts.includes(entry));
  return { ...life, lastPair, unaccounted: [...life.unaccounted, ...news] };
}

/** Makes the current line the one that the credentials name. Any other becomes a former line. */
export function followRoute(life: Life, aim: Aim, seen: Observation): Life {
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
    return { ...retired, former, current: { cluster: earlier.cluster, id: earlier.id, route, owes: earlier.owes } };
  }
  const isUntried = life.opened.route !== route.id;
  return isUntried && mayHaveWritten(life, seen) ? retire(open(retired, route, seen), seen) : retired;
}

/** The status of some binding says that it may have objects here, and nothing has shown otherwise since. */
export function isNamed({ ending }: Life, seen: Observation): boolean {
  return ending === 'none' && seen.namedSince() !== undefined;
}

function mayHaveWritten(life: Life, seen: Observation): boolean {
  return seen.writesRbac && (Boolean(seen.access?.isHeld) || debtsOf(life).length > 0 || isNamed(life, seen));
}

function open(life: Life, route: Route, { name }: Observation): Life {
  const count = life.opened.count + 1;
  return { ...life, current: { cluster: name, id: count, route, owes: undefined }, opened: { route: route.id, count } };
}

/** Of two former lines to one address the newer stays, and the older too while only it works. */
function retire(life: Life, seen: Observation): Life {
  const { current } = life;
  if (!current) return life;
  const isUp = (line: Line): boolean => seen.sightOf(line).health === 'up';
  const isReplaced = (line: Line): boolean =>
    line.route.address === current.route.address && (isUp(current) || !isUp(line));
  const debts = new Set([current, ...life.former.filter(isReplaced)].flatMap(({ owes }) => owes ?? []));
  const [owes, ...others] = debts;
  const retired: FormerLine = {
    ...current,
    owes,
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
export function matchServers(life: Life, seen: Observation): { life: Life; reports: Report[] } {
  const unaccounted = [...life.unaccounted];
  const reports: Report[] = [];
  const match = <T extends Line>(line: T): T => {
    const { identity } = seen.sightOf(line);
    if (identity === undefined || identity === line.owes) return line;
    if (line.owes !== undefined) reports.push({ cause: 'no-route', server: line.owes });
    const index = unaccounted.indexOf(identity);
    return { ...line, owes: index < 0 ? undefined : unaccounted.splice(index, 1)[0] };
  };
  const former = life.former.map(match);
  const current = life.current && match(life.current);
  return { life: { ...life, current, former, unaccounted }, reports };
}
