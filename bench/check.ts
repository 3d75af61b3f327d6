import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { scratchFolder } from '../tools/control-plane/processes.js';
import { MAIN } from '../tools/control-plane/rolegate.js';
import { largeInputs } from './large-inputs.js';
import { detail, type Row, range, type Section, type Settings, timed } from './measure.js';
import { cluster, fleetObjects } from './objects.js';

const ONE_FILE = 'manifests/examples/greenhouse/5-binding.yaml';

function folderOf(count: number): string {
  const folder = scratchFolder();
  const objects = [
    ...range(20).map((index) => cluster(`cluster-${index}`, `ring-${index % 4}`)),
    ...fleetObjects(count),
  ].slice(0, count);
  for (const [index, object] of objects.entries()) writeFileSync(join(folder, `${index}.yaml`), stringify(object));
  return folder;
}

export async function check({ smoke }: Settings): Promise<Section> {
  const sizes = smoke ? [10, 100] : [1000, 10_000];
  const [few = '', many = ''] = sizes.map(folderOf);
  const run = (path: string, count: number | undefined, env = process.env): Promise<number> =>
    timed(() =>
      assert.match(
        execFileSync(MAIN, ['check', path], { encoding: 'utf8', env }),
        new RegExp(`^Checked ${count} objects? in .*: 0 errors, 0 warnings`),
      ),
    );
  const [node, one, small, large] = [[], [], [], []] as [number[], number[], number[], number[]];
  for (const _round of range(smoke ? 1 : 5)) {
    small.push(await run(few, sizes[0]));
    large.push(await run(many, sizes[1]));
  }
  const [bareNode, bareOne] = [[], []] as [number[], number[]];
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
  for (const _round of range(smoke ? 1 : 21)) {
    node.push(await timed(() => execFileSync(process.execPath, ['-e', ''])));
    one.push(await run(ONE_FILE, 1));
    bareNode.push(await timed(() => execFileSync(process.execPath, ['-e', ''], { env })));
    bareOne.push(await run(ONE_FILE, 1, env));
  }
  const oneFile = (name: string, measured: number[], values: number[]): Row => ({
    name,
    unit: ' ms',
    measured,
    against: { name: 'an empty Node program', values },
  });
  const [smallLabel, largeLabel] = sizes.map((size) => `${size.toLocaleString('en')} manifests`);
  return {
    rows: [
      // Node reads those certificates at every start, which adds the same time to both sides.
      ...(process.env.NODE_EXTRA_CA_CERTS
        ? [detail(oneFile('One file, with `NODE_EXTRA_CA_CERTS` set', one, node))]
        : []),
      oneFile('One file', bareOne, bareNode),
      {
        name: `${largeLabel}`,
        unit: ' ms',
        measured: large,
        against: { name: `${smallLabel}`, values: small },
        target: { atMost: 10 },
      },
      ...(await largeInputs({ smoke })).map(detail),
    ],
  };
}
