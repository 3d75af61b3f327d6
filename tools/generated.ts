import { execFileSync } from 'node:child_process';
import type { Option } from 'commander';
import { stringify } from 'yaml';
import { Subcommand } from '../src/cli/options.js';
import { addProcessFlags, addServeFlags } from '../src/cli/server-flags.js';
import { CENTRAL_ROLES } from '../src/domain/gardener/project-rbac.js';
import {
  RBAC,
  REQUEST_TYPES,
  RESTRICTING_TYPES,
  SYSTEMS,
  typesOfGroup,
} from '../src/domain/kubernetes/resource-types.js';
import { crdOf } from './crds.js';

export const NAMESPACE = 'rolegate-system';
const HEADER = '# Made by "npm run generate". Do not edit.\n';

const yaml = (value: unknown): string =>
  HEADER + stringify(value, { lineWidth: 0, aliasDuplicateObjects: false, version: '1.1' });

/** What the chart needs to give each of `extraArgs` to the commands that know it. */
function flags(): { serveOnly: string[]; withValue: string[] } {
  const namesOf = (options: readonly Option[]): string[] =>
    options.flatMap(({ long, short }) => [long, short].filter((name) => name !== undefined));
  const { options } = addServeFlags(new Subcommand());
  const shared = namesOf(addProcessFlags(new Subcommand()).options);
  return {
    serveOnly: namesOf(options).filter((name) => !shared.includes(name)),
    withValue: namesOf(options.filter(({ required }) => required)),
  };
}

/** The chart's files that come from the source, by path. */
export function chartFiles(): Map<string, string> {
  const folders = [
    ...Object.entries(SYSTEMS).map(([system, group]) => [system, typesOfGroup(group)] as const),
    ...Object.entries({ requests: REQUEST_TYPES, guardrails: RESTRICTING_TYPES }),
  ];
  const crds = folders.flatMap(([folder, types]) =>
    types.map((type) => [`manifests/chart/files/crds/${folder}/${type.plural}.yaml`, yaml(crdOf(type))] as const),
  );
  const roles = CENTRAL_ROLES.map((role) => ({ apiVersion: `${RBAC}/v1`, ...role }));
  return new Map([
    ...crds,
    ['manifests/chart/files/project-roles.yaml', yaml({ roles })],
    ['manifests/chart/files/flags.yaml', yaml(flags())],
  ]);
}

export function renderChart(helm: string, args: string[] = [], chart = 'manifests/chart'): string {
  return execFileSync(helm, ['template', 'rolegate', chart, '--namespace', NAMESPACE, ...args], {
    encoding: 'utf8',
    stdio: 'pipe',
  });
}

/** The chart's default rendering. What Helm would keep stands apart, so that deleting the rest deletes no data. */
export function installFiles(helm: string): Map<string, string> {
  const documents = renderChart(helm)
    .split(/^---\n/m)
    .filter((text) => text.trim() !== '');
  const file = (crds: boolean): string =>
    HEADER +
    documents
      .filter((text) => text.includes('helm.sh/resource-policy: keep') === crds)
      .map((text) => `---\n${text.trimEnd()}\n`)
      .join('');
  return new Map([
    ['manifests/install/crds.yaml', file(true)],
    ['manifests/install/rolegate.yaml', file(false)],
  ]);
}
