import { readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { run } from '../../tools/control-plane/cluster.js';
import { eventually, scratchFolder } from '../../tools/control-plane/processes.js';
import { MAIN } from '../../tools/control-plane/rolegate.js';

export const PAGES = [
  'README.md',
  'SECURITY.md',
  'CONTRIBUTING.md',
  'test/fixtures/README.md',
  ...readdirSync('docs', { recursive: true, encoding: 'utf8' }).flatMap((name) =>
    name.endsWith('.md') ? `docs/${name}` : [],
  ),
];

export function blocksOf(page: string, language: string) {
  const blocks = readFileSync(page, 'utf8').matchAll(/^( *)```(\w+)\n([\s\S]*?)^ *```/gm);
  return [...blocks]
    .filter(([, , found]) => found === language)
    .map(([, indent, , text]) => text.replace(new RegExp(`^${indent}`, 'gm'), ''));
}

export const needsCluster = (block: string) => /^\$ (kubectl|rolegate lock)|--member-context|--members\b/m.test(block);
export const needsWebhook = (block: string) => block.startsWith('$ curl');

/** A shell line that puts these programs, and `rolegate`, on the PATH. */
export function pathWith(programs: Record<string, string> = {}) {
  const folder = scratchFolder();
  for (const [name, path] of Object.entries({ rolegate: MAIN, ...programs })) symlinkSync(path, join(folder, name));
  return `export PATH=${folder}:$PATH`;
}

/** Without what differs from run to run: names, times, the steps of a wait, and warnings from a cache that lags. */
const steady = (output: string) =>
  output
    .replace(/^(Pending|Active|Ended): .*\n(?=(Pending|Active|Ended): )/gm, '')
    .replace(/^(Warning: .* yet; |waiting[: ]).*\n/gm, '')
    .replace(/(?<=rolegate-member-example-)\w+/g, 'c233864c')
    .replace(/production-admin-\w{5}/g, 'production-admin-x7k2p')
    .replace(/(?<=AccessLock requester-)\w{5}/g, 'q4m8d')
    .replace(/(?<=The log of \S+ has )[\d,]+/g, '2,500')
    .replace(/^\d+ other reads?/gm, '2 other reads')
    .replace(/\b202\d-\d\d-\d\dT[\d:.]+Z/g, '2027-01-31T18:30:00Z');

/** The manual shows the words of the newest kubectl, and the tests also run the oldest. */
const inAnyKubectl = (output: string) => output.replace(/(?<=" deleted) from \S+ namespace$/gm, '');

/** Runs the commands in a page's `console` blocks, and compares what they print with what the page shows. */
export async function play(page: string, { prelude, cwd = '.', only = (_block: string) => true }) {
  const isUpdating = Boolean(process.env.UPDATE_DOCS);
  const blocks = blocksOf(page, 'console').filter(only);
  expect(blocks.length, page).toBeGreaterThan(0);
  let variables = '';
  const outputOf = async (command: string) =>
    (await run('sh', ['-c', `${prelude}\n${variables}\nexec 2>&1\n${command}`], { cwd })).stdout;

  for (const block of blocks) {
    let transcript = '';
    for (const step of block.split(/^\$ /m).slice(1)) {
      const [, command, shown] = /(.*)\n([\s\S]*)/.exec(step);
      const name = /^(\w+)=/.exec(command)?.[1];
      const compare = async () =>
        expect(inAnyKubectl(steady(await outputOf(command))), `${page}: ${command}`).toBe(inAnyKubectl(shown));
      // A member follows the hub a moment later, so a question may be asked again.
      const isQuestion = /\b(get|can-i|who-can|plan) /.test(command) && needsCluster(block);
      transcript += `$ ${command}\n`;
      if (name) variables += `${name}='${await outputOf(`${command}; printf %s "$${name}"`)}'\n`;
      else if (isUpdating)
        transcript += await sleep(isQuestion ? 2000 : 0).then(async () => steady(await outputOf(command)));
      else await (isQuestion ? eventually(compare) : compare());
    }
    if (isUpdating)
      writeFileSync(
        page,
        readFileSync(page, 'utf8').replace(`console\n${block}\`\`\``, () => `console\n${transcript}\`\`\``),
      );
  }
}
