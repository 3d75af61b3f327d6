import {
  followRoute,
  graceEnd,
  type Intent,
  intentOf,
  isNamed,
  judgeCurrent,
  judgeFormer,
  matchServers,
  readRecord,
} from './connections.js';
import type { Effects, LeftBehind, Observation } from './state.js';
import {
  type ClusterPhase,
  type ClusterState,
  connectionsOf,
  type FormerConnection,
  pendingCleanups,
  type ServerRecord,
} from './state.js';

/** The whole of a Cluster's life: from a state and an observation to the next state and its effects. */
export function step(before: ClusterState, seen: Observation): { life: ClusterState; effects: Effects } {
  const aim = intentOf(before, seen);
  const matched = matchServers(followRoute(readRecord(before, seen), aim, seen), seen);
  const effects: Work = { lines: new Map(), comparisons: [], reports: matched.reports, wakeAt: nextGraceEnd(seen) };
  const served = serveCurrent(matched.life, aim, seen, effects);
  const life = settleTheRest(settleFormer(served, aim, seen, effects), aim, seen, effects);

  const isSettled = connectionsOf(life).length === 0 && life.unaccounted.length === 0;
  const finalizers = aim === 'serve' ? 'add' : isSettled && aim !== 'await' ? 'remove' : 'keep';
  return {
    life: life.current ? life : { ...life, phase: phaseWithoutLine(aim, life, seen) },
    effects: { ...effects, record: recordOf(life, seen), finalizers },
  };
}

type Work = Pick<Effects, 'lines' | 'comparisons' | 'reports' | 'wakeAt'>;

function nextGraceEnd(seen: Observation): number {
  const end = graceEnd(seen);
  return seen.now < end ? end : Number.POSITIVE_INFINITY;
}

function serveCurrent(life: ClusterState, aim: Intent, seen: Observation, effects: Work): ClusterState {
  if (!life.current) return { ...life, phase: 'NoAccess', duplicateOf: undefined };
  const { phase, line, assignment, duplicateOf, comparisons } = judgeCurrent(life.current, aim, seen);
  effects.lines.set(line.id, { line, assignment });
  effects.comparisons.push(...comparisons);
  // What was known of the server before says nothing once we may write there again.
  return {
    ...life,
    phase,
    current: line,
    duplicateOf,
    ending: line.cleanupServerId === undefined ? life.ending : 'none',
  };
}

function settleFormer(life: ClusterState, aim: Intent, seen: Observation, effects: Work): ClusterState {
  const former: FormerConnection[] = [];
  let { ending } = life;
  for (const earlier of life.former) {
    const standing = judgeFormer(earlier, life, aim, seen);
    if (standing.ends === 'reported') {
      effects.reports.push(standing.report);
      ending = 'reported';
    } else if (standing.ends === 'clean') {
      if (ending === 'none') ending = 'clean';
    } else if (standing.ends === undefined) {
      former.push(standing.line);
      effects.lines.set(earlier.id, { line: standing.line, assignment: standing.assignment });
      effects.comparisons.push(...standing.comparisons);
      effects.wakeAt = Math.min(effects.wakeAt, standing.wakeAt);
    }
  }
  return { ...life, former, ending: aim === 'serve' ? life.ending : ending };
}

/** Reports the servers that no line can reach any more. Credentials that stand but cannot be used may yet be mended. */
function settleTheRest(life: ClusterState, aim: Intent, seen: Observation, { reports }: Work): ClusterState {
  const lines = connectionsOf(life);
  const mayYetConnect = aim === 'await' || (aim === 'serve' && !life.current);
  if (mayYetConnect || lines.some((line) => seen.sightOf(line).identity === undefined)) return life;

  const gaveUpUnseen = (report: LeftBehind): boolean =>
    'line' in report && seen.sightOf(report.line).identity === undefined;
  if (life.unaccounted.length > 0) {
    if (!reports.some(gaveUpUnseen))
      reports.push(...life.unaccounted.map((server): LeftBehind => ({ cause: 'no-route', server })));
    return { ...life, unaccounted: [], ending: aim === 'serve' ? life.ending : 'reported' };
  }
  if (aim !== 'leave' || lines.length > 0 || !isNamed(life, seen)) return life;
  reports.push({ cause: 'never-reached' });
  return { ...life, ending: 'reported' };
}

function phaseWithoutLine(aim: Intent, { former }: ClusterState, { cluster }: Observation): ClusterPhase {
  if (aim === 'await') return cluster ? 'NoAccess' : 'AwaitingCluster';
  if (aim !== 'serve' && former.length > 0) return 'Leaving';
  return aim === 'leave' ? 'Released' : 'NoAccess';
}

/** A line with the current server's identity is left out while it may turn out to be the same server. */
function recordOf(life: ClusterState, { cluster }: Observation): ServerRecord {
  const debts = pendingCleanups(life);
  const server = life.current?.cleanupServerId ?? debts.find((debt) => debt === cluster?.record.server);
  const clones =
    life.current?.cleanupServerId === undefined ? [] : life.former.filter(({ phase }) => phase === 'Revoking');
  const former = [
    ...debts.filter((debt) => debt !== server),
    ...clones.flatMap(({ cleanupServerId }) => cleanupServerId ?? []),
  ];
  return { server, former: [...new Set(former)].sort() };
}
