import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { KubeObject } from '../src/domain/kubernetes/object.js';
import { scratchFolder } from '../tools/control-plane/processes.js';
import { MAIN } from '../tools/control-plane/rolegate.js';
import { type Row, range, type Section, type Settings, timed } from './measure.js';
import { greenhouse, team } from './objects.js';

const RULES = [
  { apiGroups: [''], resources: ['pods'], verbs: ['get', 'list'] },
  { apiGroups: [''], resources: ['pods', 'secrets'], verbs: ['get', 'list'] },
  { apiGroups: ['', 'apps'], resources: ['pods', 'pods/exec', 'secrets', 'deployments'], verbs: ['*'] },
  { apiGroups: ['*'], resources: ['*'], verbs: ['*'] },
];

/**
 * Each binding selects a third of the Clusters, by one of `labels` labels. With one label there are three kinds of
 * Cluster, and with six, no two of 600 Clusters get the same bindings.
 */
function fleet(clusters: number, bindings: number, labels: number): KubeObject[] {
  const labelsOf = (index: number): Record<string, string> =>
    Object.fromEntries(range(labels).map((digit) => [`label-${digit}`, `${Math.floor(index / 3 ** digit) % 3}`]));
  const collecting = { aggregationRule: { clusterRoleSelectors: [{ matchLabels: { part: 'true' } }] } };
  return [
    ...range(clusters).map((index) =>
      greenhouse('Cluster', `cluster-${index}`, { accessMode: 'direct' }, labelsOf(index)),
    ),
    ...range(19).map((index) =>
      greenhouse('TeamRole', `role-${index}`, {
        rules: [RULES[index % RULES.length]],
        labels: { part: `${index < 2}` },
      }),
    ),
    greenhouse('TeamRole', 'role-19', collecting),
    ...range(bindings / 10).map((index) => team(`team-${index}`)),
    ...range(bindings).map((index) =>
      greenhouse('TeamRoleBinding', `binding-${index}`, {
        teamRoleRef: `role-${index % 20}`,
        teamRefs: [`team-${Math.floor(index / 10)}`],
        clusterSelector: {
          labelSelector: { matchLabels: { [`label-${Math.floor(index / 3) % labels}`]: `${index % 3}` } },
        },
        namespaces: index % 7 === 0 ? [] : [`shop-${index}`, `web-${index}`],
      }),
    ),
  ];
}

/** The review commands on a large fleet, each in a heap of 512 MB, beside `check` of the same file. */
export async function questions({ smoke }: Settings): Promise<Section> {
  const [clusters, bindings] = smoke ? [9, 40] : [600, 4000];
  const cwd = scratchFolder();
  const run = async (line: string, isRight: (stdout: string) => boolean): Promise<number> => {
    const args = ['--max-old-space-size=512', MAIN, ...line.split(' ')];
    let stdout = '';
    const time = await timed(() => {
      stdout = execFileSync(process.execPath, args, { cwd, encoding: 'utf8', maxBuffer: 2 ** 28 });
    });
    assert.ok(isRight(stdout), `${line} gave a wrong answer`);
    return time;
  };
  const namesEveryBinding = (text: string): boolean => new Set(text.match(/acme\/binding-\d+/g)).size === bindings;
  const administrators = range(bindings).filter(
    (index) => index % 7 === 0 && [3, 7, 11, 15].includes(index % 20),
  ).length;
  const commands: Record<string, (stdout: string) => boolean> = {
    risks: (text) => text.includes(`\ncritical  admin ${administrators}\n`),
    'who-can get pods': namesEveryBinding,
    access: namesEveryBinding,
    'report --out page.html': () => namesEveryBinding(readFileSync(join(cwd, 'page.html'), 'utf8')),
  };
  const rows: Row[] = [];
  for (const labels of smoke ? [1] : [1, 6]) {
    const items = fleet(clusters, bindings, labels);
    writeFileSync(join(cwd, 'fleet.json'), JSON.stringify({ apiVersion: 'v1', kind: 'List', items }));
    for (const [command, isRight] of Object.entries(commands)) {
      const [measured, values]: [number[], number[]] = [[], []];
      for (const _round of range(smoke ? 1 : 5)) {
        measured.push(await run(`${command} --from fleet.json`, isRight));
        values.push(await run('check fleet.json', (text) => text.includes(': 0 errors')));
      }
      const name = `\`${command.split(' ')[0]}\`, ${labels === 1 ? 'three kinds of Cluster' : 'no two Clusters alike'}`;
      rows.push({
        name,
        unit: ' ms',
        measured,
        against: { name: '`check`', values },
        target: { atMost: 5 },
        isDetail: labels === 1,
      });
    }
  }
  return { rows };
}
