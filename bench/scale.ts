import { setTimeout as sleep } from 'node:timers/promises';
import { type ColdStart, coldStart, directStart } from './cold-start.js';
import { detail, median, offServerCore, type Row, range, SAME, type Section, type Settings, timed } from './measure.js';
import { binding } from './objects.js';
import { type Testbed, until, withTestbed } from './testbed.js';

const FLEET = { members: 4 };

const label = (size: number): string => `${size.toLocaleString('en')} bindings`;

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
  const [usual, large, rounds, editsPerRound, restFor] = smoke ? [20, 20, 1, 2, 200] : [1000, 10_000, 9, 11, 20_000];
  const withFleet = <T>(size: number, action: (testbed: Testbed, run: ColdStart) => Promise<T>): Promise<T> =>
    withTestbed(FLEET, async (testbed) =>
      action(testbed, await coldStart(testbed, size, size === large ? restFor : 0)),
    );

  return offServerCore(async () => {
    // The machine's speed drifts, so the long cold start stands between two short ones.
    const [usualRuns, floors] = [[], []] as [ColdStart[], number[]];
    const addFloor = async (): Promise<unknown> =>
      floors.push(await withTestbed(FLEET, (testbed) => directStart(testbed, usual)));
    const addUsualRun = async (): Promise<void> => {
      if (smoke) return;
      await addFloor();
      await withFleet(usual, async (_, run) => usualRuns.push(run));
    };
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
    if (smoke) {
      usualRuns.push(largeRun);
      await addFloor();
    }

    const compare = (name: string, unit: string, measured: number[], values: number[], atMost: number): Row => ({
      name: `${name}, ${label(large)}`,
      unit,
      measured,
      against: { name: label(usual), values },
      target: { atMost },
    });
    const sides = (key: keyof ColdStart, [largeCount, usualCount] = [1, 1]): [number[], number[]] => [
      usualRuns.map(() => largeRun[key] / largeCount),
      usualRuns.map((run) => run[key] / usualCount),
    ];
    const rows: Row[] = [
      {
        name: `Cold start, ${label(usual)}`,
        unit: ' ms',
        measured: usualRuns.map(({ time }) => time),
        against: { name: 'direct writes', values: floors },
      },
      {
        name: `Admission's p99 during a cold start of ${label(large)}`,
        unit: ' ms',
        measured: [largeRun.admissionP99],
        against: { name: 'at rest', values: [largeRun.admissionP99AtRest] },
        target: { atMost: 1.5 },
        isDetail: true,
      },
      compare('Cold start, time for each object', ' ms', ...sides('time', [large, usual]), SAME),
      detail(
        compare(
          "Cold start, the controllers' processor time for each object",
          ' ms',
          ...sides('processorTime', [large, usual]),
          SAME,
        ),
      ),
      compare('Peak memory of the controllers', ' MB', ...sides('megabytes'), 10),
      compare('Peak memory of the webhook', ' MB', ...sides('webhookMegabytes'), 10),
      detail(compare("One binding's edit", ' ms', largeEdits, usualEdits, SAME)),
    ];
    return { rows };
  });
}
