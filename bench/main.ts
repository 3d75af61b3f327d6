import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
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
import { publishedTable, tableOf } from './table.js';
import { usage } from './usage.js';
import { webhook } from './webhook.js';

const PAGE = 'docs/reference/performance.md';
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
// The manual's figures come from one run, so --write takes no choice of workloads.
const isPartial = values.smoke || positionals.length > 0;
if (positionals.some((name) => !Object.hasOwn(WORKLOADS, name)) || (values.write && isPartial)) {
  console.error(`usage: npm run bench -- --write | [--smoke] [${Object.keys(WORKLOADS).join(' ')}]`);
  process.exit(2);
}
if (process.platform !== 'linux' || availableParallelism() < 2) {
  console.error('The benchmarks need Linux, for taskset and /proc, and two cores.');
  process.exit(2);
}

const machine = `${availableParallelism()} cores (${cpus()[0]?.model}), Linux, Node ${process.versions.node}`;
console.log(values.smoke ? 'A smoke pass: the answers are checked, and the figures mean nothing.' : machine);
const sections = new Map<string, Section>();
for (const [name, workload] of Object.entries(WORKLOADS)) {
  if (positionals.length > 0 && !positionals.includes(name)) continue;
  console.log(`\n${name}\n`);
  const section = await workload({ smoke: values.smoke ?? false });
  sections.set(name, section);
  console.log(tableOf(section));
}
if (values.write) {
  const figures = `These figures are from one run on ${machine}.\n\n${publishedTable(sections)}`;
  const page = readFileSync(PAGE, 'utf8').replace(
    /(?<=<!-- figures -->\n).*(?=<!-- \/figures -->)/s,
    () => `${figures}\n`,
  );
  writeFileSync(PAGE, page);
}
process.exit(0);
