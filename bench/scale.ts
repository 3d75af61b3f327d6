import { setTimeout as sleep } from 'node:timers/promises';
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
import { isIdle } from './reconciler.js';
import { until, withTestbed } from './testbed.js';

interface Run {
  size: number;
  millisecondsPerObject: number;
  megabytes: number;
  edit: number;
  longestHold: number;
}

/** The event loop's delay is sampled by a timer, whose period is no delay. */
const SAMPLING_PERIOD = 10;

function coldStart(size: number): Promise<Run> {
  return withTestbed(4, async (testbed) => {
    const { members, count, serve } = testbed;
    const loader = await serve();
    await testbed.create(fleetObjects(size));
    for (const [index, member] of members.entries()) await testbed.onboard(member, `member-${index}`, `ring-${index}`);
    await loader.stop('SIGTERM');

    const start = performance.now();
    const server = await serve(['--reconcile'], ON_SERVER_CORE);
    // Each scrape starts the measure anew, and what held the loop before the server was ready stalled no request.
    await server.health('/metrics');
    let longestHold = 0;
    await until(async () => {
      const page = (await server.health('/metrics')).text;
      longestHold = Math.max(
        longestHold,
        Number(/^nodejs_eventloop_lag_max_seconds (.*)/m.exec(page)?.[1]) * 1000 - SAMPLING_PERIOD,
      );
      return count() === size && !/^rolegate_queue_depth\S* [1-9]/m.test(page);
    }, 250);
    const millisecondsPerObject = (performance.now() - start) / size;
    await until(() => isIdle(server, members.length), 250);

    const edits: number[] = [];
    for (const round of range(21)) {
      const username = `user-${round}`;
      const isThere = (): boolean =>
        members[0]?.bindings.get('', 'greenhouse:binding-0')?.subjects?.some(({ name }) => name === username) ?? false;
      edits.push(
        await timed(() =>
          Promise.all([
            testbed.patch(binding('binding-0', '', '', ''), { spec: { usernames: [username] } }),
            until(isThere, 1),
          ]),
        ),
      );
      await sleep(100);
    }
    return {
      size,
      millisecondsPerObject,
      megabytes: peakMegabytes(server.process.pid),
      edit: median(edits),
      longestHold,
    };
  });
}

/** Ten times the bindings, on real API servers. */
export function scale({ smoke }: Settings): Promise<Section> {
  return offServerCore(async () => {
    const usual = await coldStart(smoke ? 20 : 1000);
    const large = smoke ? usual : await coldStart(10_000);
    const label = ({ size }: Run): string => `${size.toLocaleString('en')} bindings`;
    const compare = (name: string, unit: string, key: keyof Run, atMost: number): Row => ({
      name: `${name}, ${label(large)}`,
      unit,
      measured: [large[key]],
      against: { name: label(usual), values: [usual[key]] },
      target: { atMost },
    });
    const rows: Row[] = [
      compare('Cold start, for each object', ' ms', 'millisecondsPerObject', SAME),
      compare('Peak memory', ' MB', 'megabytes', 10),
      compare("One binding's edit", ' ms', 'edit', SAME),
      ...[usual, large].map((run) => ({
        name: `Longest hold of the event loop, ${label(run)}`,
        unit: ' ms',
        measured: [run.longestHold],
        target: { atMost: 50 },
      })),
    ];
    return { rows };
  });
}
