import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { scratchFolder } from '../tools/control-plane/processes.js';
import { MAIN } from '../tools/control-plane/rolegate.js';
import { type Row, range, type Section, type Settings, timed } from './measure.js';

const RBAC = 'rbac.authorization.k8s.io';
const ROLES = 12;

/** One cluster as `kubectl get -o json` prints it. Each group has one role, in `namespacesPerGroup` namespaces. */
function dump(cluster: number, bindings: number, namespacesPerGroup: number): string {
  const object = (kind: string, name: string, namespace: string | undefined, fields: object): object => ({
    apiVersion: `${RBAC}/v1`,
    kind,
    metadata: {
      creationTimestamp: '2024-01-01T00:00:00Z',
      name,
      namespace,
      resourceVersion: '1',
      uid: `${cluster}-${name}`,
    },
    ...fields,
  });
  const roleName = (index: number): string => ['admin', 'edit', 'view'][index] ?? `role-${index}`;
  const roles = range(ROLES)
    .slice(3)
    .map((index) => {
      const rules = [{ apiGroups: [''], resources: ['pods', `things-${index}`], verbs: ['get', 'list'] }];
      return object('ClusterRole', roleName(index), undefined, { rules });
    });
  const items = range(bindings).map((index) => {
    const group = Math.floor(index / namespacesPerGroup);
    return object('RoleBinding', `binding-${index}`, `namespace-${index % 1000}`, {
      roleRef: { apiGroup: RBAC, kind: 'ClusterRole', name: roleName(group % ROLES) },
      subjects: [{ apiGroup: RBAC, kind: 'Group', name: `idp:Team ${group}` }],
    });
  });
  return JSON.stringify({ apiVersion: 'v1', items: [...roles, ...items], kind: 'List' }, null, 4);
}

/** Reads the dumps as every command does, and does nothing with them. */
const READER = `
  import { readMemberFiles } from ${JSON.stringify(pathToFileURL(resolve('dist/files/member-files.js')))};
  const readings = [];
  for (const path of process.argv.slice(1)) readings.push((await readMemberFiles([path], { warn: console.error })).reading);
  console.log(readings.flatMap(({ objects }) => objects.filter(({ roleRef }) => roleRef)).length);`;

/** `import` of dumps, with its proof and its files, beside reading those dumps, and beside a tenth of the clusters. */
export async function importing({ smoke }: Settings): Promise<Section> {
  const [clusters, bindings, rounds] = smoke ? [2, 20, 1] : [25, 2500, 5];
  const cwd = scratchFolder();
  const node = async (args: string[], expected: string): Promise<number> => {
    let stdout = '';
    const time = await timed(() => {
      stdout = execFileSync(process.execPath, args, { cwd, encoding: 'utf8' });
    });
    assert.ok(stdout.replaceAll(',', '').includes(expected), `expected ${expected}, and got ${stdout}`);
    return time;
  };
  const paths = (count: number): string[] => range(count).map((index) => `${index}.json`);
  const read = (count: number): Promise<number> =>
    node(['--input-type=module', '--eval', READER, ...paths(count)], `${count * bindings}\n`);
  const run = (count: number, namespacesPerGroup: number): Promise<number> => {
    rmSync(join(cwd, 'access'), { recursive: true, force: true });
    const members = paths(count).map((path, index) => `--member-files=cluster-${index}=${path}`);
    const expected = `Imported ${count * bindings} bindings as ${(count * bindings) / namespacesPerGroup} TeamRoleBindings`;
    return node([MAIN, 'import', '-n', 'acme', ...members, '--out', 'access'], expected);
  };
  const write = (count: number, namespacesPerGroup: number): void => {
    for (const [index, path] of paths(count).entries())
      writeFileSync(join(cwd, path), dump(index, bindings, namespacesPerGroup));
  };
  const inTurns = async (
    name: string,
    measure: () => Promise<number>,
    other: string,
    beside: () => Promise<number>,
    atMost: number,
  ): Promise<Row> => {
    const [measured, values]: [number[], number[]] = [[], []];
    for (const _round of range(rounds)) {
      measured.push(await measure());
      values.push(await beside());
    }
    return { name, unit: ' ms', measured, against: { name: other, values }, target: { atMost } };
  };

  const rows: Row[] = [];
  for (const [namespacesPerGroup, name] of [
    [1, 'no two bindings can be joined'],
    [4, 'four bindings become one'],
  ] as const) {
    write(clusters, namespacesPerGroup);
    rows.unshift(
      await inTurns(
        `${clusters} clusters, ${name}`,
        () => run(clusters, namespacesPerGroup),
        'reading',
        () => read(clusters),
        3,
      ),
    );
  }
  write(10 * clusters, 4);
  rows.push(
    await inTurns(
      `${10 * clusters} clusters, four bindings become one`,
      () => run(10 * clusters, 4),
      `${clusters} clusters`,
      () => run(clusters, 4),
      10,
    ),
  );
  return { rows };
}
