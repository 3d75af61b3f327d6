import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Rolegate } from '../tools/control-plane/rolegate.js';
import { Holds, LONGEST_HOLD } from './holds.js';
import {
  median,
  ON_SERVER_CORE,
  offServerCore,
  peakMegabytes,
  type Row,
  range,
  SAME,
  type Section,
  type Settings,
  timed,
} from './measure.js';
import { binding, fleetObjects } from './objects.js';
import { type Testbed, until, withTestbed } from './testbed.js';

interface ColdStart {
  timePerObject: number;
  processorTimePerObject: number;
  megabytes: number;
  holds: Holds;
}

/** As in the image, unless the caller sets them. */
const NODE_OPTIONS =
  process.env.NODE_OPTIONS ?? /^ENV NODE_OPTIONS=(.*)/m.exec(readFileSync('Dockerfile', 'utf8'))?.[1] ?? '';

const label = (size: number): string => `${size.toLocaleString('en')} bindings`;

/** The hub converts every write for its cache of v1alpha1, one at a time, and is busy until it has caught up. */
async function hubIsQuiet(server: Rolegate): Promise<void> {
  let before = -1;
  await until(async () => {
    const conversions = await server.metric('rolegate_conversions_total');
    const isQuiet = conversions === before;
    before = conversions;
    return isQuiet;
  }, 1000);
}

/** Until every grant is in place and every status is written. */
async function coldStart(testbed: Testbed, size: number): Promise<ColdStart> {
  const loader = await testbed.serve();
  await testbed.create(fleetObjects(size));
  for (const [index, member] of testbed.members.entries())
    await testbed.onboard(member, `member-${index}`, `ring-${index}`);
  await hubIsQuiet(loader);
  await loader.stop('SIGTERM');

  const start = performance.now();
  const server = await testbed.serve(['--reconcile'], ['env', `NODE_OPTIONS=${NODE_OPTIONS}`, ...ON_SERVER_CORE]);
  // Each scrape starts the measure anew, and what held the loop before the server was ready stalled no request.
  await server.health('/metrics');
  const holds = new Holds();
  await until(async () => {
    const page = (await server.health('/metrics')).text;
    holds.add(page);
    return testbed.count() === size && !/^rolegate_queue_depth\S* [1-9]/m.test(page);
  }, 250);
  const timePerObject = (performance.now() - start) / size;
  await hubIsQuiet(server);
  const processorTimePerObject = ((await server.metric('process_cpu_seconds_total')) * 1000) / size;
  return { timePerObject, processorTimePerObject, megabytes: peakMegabytes(server.process.pid), holds };
}

/** The median time from a patch on the hub to its effect on the member. */
async function edits({ members, patch }: Testbed, round: number, count: number): Promise<number> {
  const times: number[] = [];
  for (const index of range(count)) {
    const username = `user-${round}-${index}`;
    const isThere = (): boolean =>
      members[0]?.bindings.get('', 'greenhouse:binding-0')?.subjects?.some(({ name }) => name === username) ?? false;
    const edit = (): Promise<unknown> => patch(binding('binding-0', '', '', ''), { spec: { usernames: [username] } });
    times.push(await timed(() => Promise.all([edit(), until(isThere, 1)])));
    await sleep(100);
  }
  return median(times);
}

/** Ten times the bindings, on real API servers. */
export function scale({ smoke }: Settings): Promise<Section> {
  const [usual, large, rounds, editsPerRound] = smoke ? [20, 20, 1, 2] : [1000, 10_000, 9, 11];
  const withFleet = <T>(size: number, action: (testbed: Testbed, run: ColdStart) => Promise<T>): Promise<T> =>
    withTestbed(4, async (testbed) => action(testbed, await coldStart(testbed, size)));

  return offServerCore(async () => {
    // The machine's speed drifts, so the long cold start stands between two short ones.
    const usualRuns: ColdStart[] = [];
    const addUsualRun = async (): Promise<unknown> => smoke || withFleet(usual, async (_, run) => usualRuns.push(run));
    const [usualEdits, largeEdits] = [[], []] as [number[], number[]];
    await addUsualRun();
    const largeRun = await withFleet(large, async (largeFleet, run) => {
      const takeTurns = async (usualFleet: Testbed): Promise<void> => {
        for (const round of range(rounds)) {
          usualEdits.push(await edits(usualFleet, 2 * round, editsPerRound));
          largeEdits.push(await edits(largeFleet, 2 * round + 1, editsPerRound));
        }
      };
      await (smoke ? takeTurns(largeFleet) : withFleet(usual, takeTurns));
      return run;
    });
    await addUsualRun();
    if (smoke) usualRuns.push(largeRun);

    const compare = (name: string, unit: string, measured: number[], values: number[], atMost: number): Row => ({
      name: `${name}, ${label(large)}`,
      unit,
      measured,
      against: { name: label(usual), values },
      target: { atMost },
    });
    const sides = (key: Exclude<keyof ColdStart, 'holds'>): [number[], number[]] => [
      usualRuns.map(() => largeRun[key]),
      usualRuns.map((run) => run[key]),
    ];
    const longestHolds = (runs: ColdStart[], size: number): Row => ({
      name: `Longest hold of the event loop, ${label(size)}`,
      unit: ' ms',
      measured: [Math.max(...runs.map(({ holds }) => holds.longest))],
      target: { atMost: LONGEST_HOLD },
    });
    const rows = [
      compare('Cold start, time for each object', ' ms', ...sides('timePerObject'), SAME),
      compare("Cold start, Rolegate's processor time for each object", ' ms', ...sides('processorTimePerObject'), SAME),
      compare('Peak memory', ' MB', ...sides('megabytes'), 10),
      compare("One binding's edit", ' ms', largeEdits, usualEdits, SAME),
      longestHolds(usualRuns, usual),
      longestHolds([largeRun], large),
    ];
    return { rows, details: largeRun.holds.profile() };
  });
}
