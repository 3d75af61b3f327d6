import { execFileSync } from 'node:child_process';
import { type Row, range, SAME, type Section, type Settings } from './measure.js';
import type { PlannerRun } from './planner-run.js';

/** Fleets larger than one machine can host, without any API server. */
export async function planner({ smoke }: Settings): Promise<Section> {
  const bindings = smoke ? 40 : 1000;
  const sizes = [
    [20, bindings],
    [20, bindings * 10],
    [200, bindings],
  ].map((size) => ({
    size,
    label: `${size[0]} clusters, ${size[1]?.toLocaleString('en')} bindings`,
    runs: [] as PlannerRun[],
  }));
  for (const _round of range(smoke ? 1 : 5)) {
    for (const { size, runs } of sizes) {
      const args = ['--expose-gc', '--import', 'tsx', 'bench/planner-run.ts', ...size.map(String)];
      runs.push(JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8' })));
    }
  }
  const [usual, ...larger] = sizes;
  const measures = [
    ['Cold start, for each object', ' µs', 'microsPerObject', SAME],
    ['Heap', ' MB', 'heapMegabytes', 10],
    ["One binding's edit, for each object", ' µs', 'editMicrosPerObject', SAME],
  ] as const;
  const rows = measures.flatMap(([name, unit, key, atMost]) =>
    larger.map(
      ({ label, runs }): Row => ({
        name: `${name}: ${label}`,
        unit,
        measured: runs.map((run) => run[key]),
        against: { name: usual?.label ?? '', values: usual?.runs.map((run) => run[key]) ?? [] },
        target: { atMost },
        isDetail: key !== 'heapMegabytes',
      }),
    ),
  );
  return { rows };
}
