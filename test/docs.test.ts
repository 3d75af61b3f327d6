import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { createProgram } from '../src/cli/program.js';
import { DEFAULT_TEAM_ROLES } from '../src/domain/greenhouse/organization.js';
import { commandReference } from '../tools/command-reference.js';
import { folderWith, rolegate } from './support/cli.js';
import { blocksOf, needsCluster, needsWebhook, PAGES, pathWith, play } from './support/manual.js';
import * as o from './support/objects.js';

const proseOf = (page) => readFileSync(page, 'utf8').replace(/^ *```[\s\S]*?```/gm, '');
const linksOf = (page) =>
  [...proseOf(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    file: path ? join(dirname(page), path) : page,
    anchor,
  }));
const anchorsOf = (page) =>
  [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

describe.each(PAGES)('%s', (page) => {
  it('links only to files and headings that exist', () => {
    const isBroken = ({ file, anchor }) => !existsSync(file) || (anchor && !anchorsOf(file).includes(anchor));
    expect(linksOf(page).filter(isBroken)).toEqual([]);
  });

  it('has no table cell that is empty or leans on the one above', () => {
    const written = proseOf(page).replace(/<!-- ([\w-]+) -->[\s\S]*?<!-- \/\1 -->/g, '');
    expect(written.match(/^(?=\|).*\| (\||The same\b).*/gm)).toBeNull();
  });

  const manifests = blocksOf(page, 'yaml').filter((text) =>
    /^apiVersion: \S*(greenhouse|gardener|openchoreo|rolegate)/m.test(text),
  );
  it.runIf(manifests.length > 0)('has manifests that pass check without a warning', async () => {
    for (const manifest of manifests) {
      const path = join(folderWith({ 'page.yaml': manifest }), 'page.yaml');
      expect((await rolegate(['check', path])).stdout, manifest).toMatch(/^Checked [1-9].*: 0 errors, 0 warnings/);
    }
  });

  const isOffline = (block) => !needsCluster(block) && !needsWebhook(block) && !page.includes('getting-started');
  it.runIf(blocksOf(page, 'console').some(isOffline))('shows what its commands really print', () =>
    play(page, { prelude: `${pathWith()}\nexport KUBECONFIG=/nonexistent`, only: isOffline }),
  );
});

it('the README leads to every page', () => {
  const linked = linksOf('README.md').map(({ file }) => file);
  expect(PAGES.filter((page) => page.startsWith('docs/') && !linked.includes(page))).toEqual([]);
});

it('the page of commands and flags is current, and has every flag of every command', () => {
  const page = readFileSync('docs/reference/cli.md', 'utf8');
  expect(page, 'run "npm run generate"').toBe(commandReference());
  for (const command of createProgram().commands.filter((one) => !one.name().startsWith('_'))) {
    const section = page.split(/^## /m).find((text) => text.startsWith(`${command.name()}\n`));
    const missing = command.options.filter(({ long, hidden }) => !hidden && !new RegExp(`${long}[ \`]`).test(section));
    expect(missing.map(({ long }) => `${command.name()} ${long}`)).toEqual([]);
  }
});

it('the default roles have the risks that the manual gives them', async () => {
  const names = Object.keys(DEFAULT_TEAM_ROLES);
  const bindings = names.map((name) => o.binding(name, { teamRoleRef: name }));
  const folder = folderWith({ 'all.yaml': [o.organization('acme'), o.team('blue'), o.cluster('prod-1'), ...bindings] });
  const { risks } = JSON.parse((await rolegate(['risks', '--from', folder, '-o', 'json'])).stdout);
  for (const name of names) {
    const cell = new RegExp(`^\\| \`${name}\` .*\\| (.*) \\|$`, 'm').exec(proseOf('docs/reference/risks.md'))[1];
    const found = risks.filter(({ role }) => role === name).map(({ id }) => `\`${id}\``);
    expect((cell.match(/`.*?`/g) ?? []).sort(), name).toEqual(found.sort());
  }
});
