import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { dirname } from 'node:path';
import { parseArgs } from 'node:util';
import { apiServer } from './api-server.js';
import { atRest } from './at-rest.js';
import { check } from './check.js';
import { decisions } from './decisions.js';
import { importing } from './import.js';
import { launch } from './launch.js';
import type { Section, Settings } from './measure.js';
import { namespaces } from './namespaces.js';
import { planner } from './planner.js';
import { questions } from './questions.js';
import { reconciler } from './reconciler.js';
import { requests } from './requests.js';
import { scale } from './scale.js';
import { soak } from './soak.js';
import { tableOf } from './table.js';
import { usage } from './usage.js';
import { webhook } from './webhook.js';

const PAGE = 'docs/performance.md';
const WORKLOADS: Record<string, (settings: Settings) => Promise<Section>> = {
  webhook,
  'api-server': apiServer,
  decisions,
  reconciler,
  launch,
  'at-rest': atRest,
  namespaces,
  requests,
  check,
  questions,
  import: importing,
  usage,
  planner,
  scale,
  soak,
};

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { smoke: { type: 'boolean' }, write: { type: 'boolean' } },
});
if (positionals.some((name) => !Object.hasOwn(WORKLOADS, name)) || (values.smoke && values.write)) {
  console.error(`usage: npm run bench -- [--smoke | --write] [${Object.keys(WORKLOADS).join(' ')}]`);
  process.exit(2);
}
if (process.platform !== 'linux' || availableParallelism() < 2) {
  console.error('The benchmarks need Linux, for taskset and /proc, and two cores.');
  process.exit(2);
}

function publish(name: string, text: string, files: Record<string, string> = {}): void {
  const between = new RegExp(`(<!-- ${name} -->\n)[\\s\\S]*?(<!-- /${name} -->)`);
  writeFileSync(
    PAGE,
    readFileSync(PAGE, 'utf8').replace(between, (_all, start, end) => `${start}${text}\n${end}`),
  );
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content);
  }
}

const machine = `${availableParallelism()} cores (${cpus()[0]?.model}), Linux, Node ${process.versions.node}.`;
console.log(values.smoke ? 'A smoke pass: the answers are checked, and the figures mean nothing.' : machine);
if (values.write) publish('machine', machine);
for (const name of positionals.length > 0 ? positionals : Object.keys(WORKLOADS)) {
  const workload = WORKLOADS[name];
  if (workload === undefined) continue;
  console.log(`\n${name}\n`);
  const section = await workload({ smoke: values.smoke ?? false });
  console.log(tableOf(section));
  if (values.write) publish(name, tableOf(section), section.files);
}
process.exit(0);
