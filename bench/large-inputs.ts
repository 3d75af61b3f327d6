import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { stateOf } from '../src/domain/check/apply.js';
import { nextBindingStatus, RECONCILED } from '../src/domain/grants/status.js';
import type { StoredBinding } from '../src/domain/greenhouse/binding-status.js';
import { type KubeObject, LAST_APPLIED } from '../src/domain/kubernetes/object.js';
import { binary } from '../tools/control-plane/binaries.js';
import { scratchFolder } from '../tools/control-plane/processes.js';
import { MAIN } from '../tools/control-plane/rolegate.js';
import { type Row, range, type Settings, timed } from './measure.js';
import { binding, cluster, fleetObjects } from './objects.js';

/** Bindings as a hub returns them once they are applied on five clusters. */
function exportedBindings(count: number): KubeObject[] {
  const objects = fleetObjects(count);
  const state = stateOf(objects);
  const results = range(5).map((index) => ({
    cluster: `cluster-${index}`,
    isTarget: true,
    mayHold: true,
    outcome: RECONCILED,
  }));
  return objects
    .filter(({ kind }) => kind === 'TeamRoleBinding')
    .map((applied, index) => {
      const annotations = { [LAST_APPLIED]: `${JSON.stringify(applied)}\n` };
      const stored = { ...applied, metadata: { ...applied.metadata, annotations, uid: `uid-${index}`, generation: 1 } };
      const status = nextBindingStatus(stored as StoredBinding, results, { hub: state, now: 0, keeps: () => true });
      return JSON.parse(JSON.stringify({ ...stored, status })) as KubeObject;
    });
}

/** `check` on an export of a hub, and `plan` of one line in a large fleet. Each must fit in a heap of 512 MB. */
export async function largeInputs({ smoke }: Settings): Promise<Row[]> {
  const [listed, bindings, clusters] = smoke ? [50, 40, 8] : [10_000, 4000, 600];
  const cwd = scratchFolder();
  const listOf = (items: KubeObject[]): object => ({ apiVersion: 'v1', items, kind: 'List' });
  const exported = listOf(exportedBindings(listed));
  const fleet = [
    ...range(clusters).map((index) => cluster(`cluster-${index}`, `ring-${index % 4}`)),
    ...fleetObjects(bindings),
  ];
  const edited = fleet.map((object) =>
    object.metadata.name === 'binding-0' ? binding('binding-0', 'role-0', 'team-1', 'ring-0') : object,
  );
  for (const [name, text] of Object.entries({
    'list.json': JSON.stringify(exported, null, 4),
    'list.yaml': stringify(exported, { version: '1.1', indentSeq: false, lineWidth: 0 }),
    'old.json': JSON.stringify(listOf(fleet)),
    'new.json': JSON.stringify(listOf(edited)),
  }))
    writeFileSync(join(cwd, name), text);

  const env = { ...process.env, KUBECONFIG: join(cwd, 'none') };
  const run = (program: string, args: string[], expected: RegExp): Promise<number> =>
    timed(() =>
      assert.match(execFileSync(program, args, { cwd, env, encoding: 'utf8', maxBuffer: 2 ** 28 }), expected),
    );
  const rolegate = (line: string, expected: RegExp): Promise<number> =>
    run(process.execPath, ['--max-old-space-size=512', MAIN, ...line.split(' ')], expected);
  const inTurns = async (
    ours: () => Promise<number>,
    name: string,
    theirs: () => Promise<number>,
  ): Promise<Pick<Row, 'unit' | 'measured' | 'against'>> => {
    const [measured, values]: [number[], number[]] = [[], []];
    for (const _round of range(smoke ? 1 : 3)) {
      measured.push(await ours());
      values.push(await theirs());
    }
    return { unit: ' ms', measured, against: { name, values } };
  };
  const listRow = async (format: string, atMost: number): Promise<Row> => ({
    name: `One List of ${listed.toLocaleString('en')} bindings with their status, as ${format.toUpperCase()}`,
    target: { atMost },
    ...(await inTurns(
      () => rolegate(`check list.${format}`, new RegExp(`^Checked ${listed} objects in 1 file: 0 errors`)),
      '`kubectl label --local`',
      () =>
        run(
          binary('kubectl'),
          ['label', '--local', '-f', `list.${format}`, 'a=b', '-o', 'name'],
          new RegExp(`binding-${listed - 1}\n$`),
        ),
    )),
  });
  return [
    await listRow('json', 1),
    await listRow('yaml', 2),
    {
      name: `\`plan\` of one line, at ${clusters} clusters and ${bindings.toLocaleString('en')} bindings`,
      ...(await inTurns(
        () =>
          rolegate('plan new.json --old old.json', new RegExp(`0 to create, ${clusters / 4} to update, 0 to delete`)),
        '`check` of the same change',
        () => rolegate('check new.json --old old.json', /: 0 errors/),
      )),
    },
  ];
}
