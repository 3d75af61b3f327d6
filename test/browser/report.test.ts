import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { afterAll, afterEach, beforeAll, expect, it } from 'vitest';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';

const HOSTILE = '</script><img src=x onerror="document.title=1"><!--';
const onPath = (name) =>
  process.env.PATH.split(delimiter)
    .map((folder) => join(folder, name))
    .find(existsSync);

let browser, problems;
beforeAll(async () => {
  const executablePath = process.env.CHROMIUM ?? onPath('chromium');
  if (!executablePath) throw new Error('Install chromium, or set CHROMIUM to the path of a Chrome or Chromium.');
  browser = await chromium.launch({
    executablePath,
    args: ['--disable-background-networking', '--disable-component-update', '--disable-quic'],
  });
});
afterAll(() => browser?.close());
afterEach(() => expect(problems, 'requests, errors and policy violations').toEqual([]));

async function open(objects, ...args) {
  const cwd = folderWith({ 'state.json': JSON.stringify(objects) });
  expect(
    await rolegate(['report', '--from', join(cwd, 'state.json'), '--out', join(cwd, 'report.html'), ...args]),
  ).toMatchObject({ status: 0 });
  const page = await browser.newPage({ viewport: { width: 1280, height: 860 } });
  const url = pathToFileURL(join(cwd, 'report.html')).href;
  problems = [];
  page.on('request', (request) => request.url() === url || problems.push(request.url()));
  page.on('console', (message) => problems.push(message.text()));
  page.on('pageerror', (error) => problems.push(error.message));
  await page.goto(url);
  return page;
}
const rowsOf = (page, table) =>
  page.$$eval(`#${table} tbody tr`, (rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent)));

const small = [
  o.organization('acme'),
  ...['blue', 'green', 'red'].map((name) => o.team(name)),
  o.teamRole('pod-read'),
  o.cluster('dev', { environment: 'development' }),
  o.cluster('prod'),
  o.binding('read', { teamRefs: ['blue', 'gone'] }),
  o.binding(
    'admin',
    { teamRoleRef: 'cluster-admin', teamRefs: ['red'], clusterSelector: { clusterName: 'dev' } },
    o.expiresAt('2999-01-01T00:00:00Z'),
  ),
  o.binding('expired', { teamRefs: ['green'] }, o.expiresAt('2020-01-01T00:00:00Z')),
];

it('shows teams by clusters, with wildcard, expiring and dangling marks', async () => {
  expect(await rowsOf(await open(small), 'matrix')).toEqual([
    ['Team acme/acme-admin', '', ''],
    ['Team acme/blue', '', 'pod-read?'],
    ['Team acme/green', '', ''],
    ['Team acme/red', 'cluster-admin*T', ''],
  ]);
});

it('shows what may be asked for apart from what is held', async () => {
  const page = await open([
    ...small,
    o.policy('p', { teamRoleRef: 'cluster-admin', eligibleTeams: ['blue', 'green'] }),
  ]);
  expect((await rowsOf(page, 'matrix')).slice(1, 3)).toEqual([
    ['Team acme/blue', '', 'pod-read? cluster-admin on request'],
    ['Team acme/green', '', ' cluster-admin on request'],
  ]);
  await page.getByLabel('Show').selectOption('eligible');
  await page.getByRole('button', { name: 'AccessPolicy acme/p' }).click();
  expect(await page.getByRole('dialog').innerText()).toMatch(
    /May be asked for by Team acme\/blue[\s\S]*1 approval from Team red/,
  );
});

it('searches and filters', async () => {
  const page = await open(small);
  const bindings = async () => (await rowsOf(page, 'bindings')).map(([name]) => name);
  await page.getByLabel('Search').fill('BLUE pods');
  expect([await bindings(), await rowsOf(page, 'matrix')]).toEqual([
    ['TeamRoleBinding acme/read'],
    [['Team acme/blue', 'pod-read?']],
  ]);
  await page.getByLabel('Search').fill('');
  await page.getByLabel('Show').selectOption('inactive');
  expect(await bindings()).toEqual(['TeamRoleBinding acme/expired']);
  await page.getByLabel('Show').selectOption('');
  await page.getByRole('searchbox', { name: 'Cluster', exact: true }).fill('dev');
  expect(await bindings()).toEqual(['TeamRoleBinding acme/admin']);
});

it('drills down to rules and bindings by keyboard alone', async () => {
  const page = await open(small);
  const focused = () =>
    page.evaluate(() => document.activeElement.getAttribute('aria-label') ?? document.activeElement.textContent);
  for (const key of ['Tab', 'Tab', 'Tab', 'Tab', 'ArrowDown', 'ArrowDown', 'ArrowDown', 'ArrowLeft', 'Enter'])
    await page.keyboard.press(key);
  expect(await page.getByRole('dialog').innerText()).toMatch(
    /red on acme\/dev[\s\S]*acme\/admin[\s\S]*Expires at 2999[\s\S]*every verb on all resources/,
  );
  await page.keyboard.press('Escape');
  expect(await focused()).toBe('Team acme/red on acme/dev: cluster-admin, wildcard, expiring');
  await page.keyboard.press('Tab');
  expect(await focused()).toBe('TeamRoleBinding acme/admin');
});

it('keeps names as text', async () => {
  const page = await open([...small, o.binding('hostile', { usernames: [HOSTILE] })]);
  await page.getByRole('gridcell', { name: `User ${HOSTILE} on acme/prod` }).click();
  expect(await page.getByRole('dialog').innerText()).toContain(HOSTILE);
  expect([await page.locator('img').count(), await page.title()]).toEqual([0, 'Access review']);
});

it('stays small and complete at 1,000 bindings and 200 clusters', async () => {
  const each = (count, make) =>
    Array.from({ length: count }, (_, index) => make(String(index).padStart(3, '0'), index));
  const page = await open([
    o.teamRole('pod-read'),
    ...each(200, (id, index) => o.cluster(`c${id}`, { ring: `r${index % 4}` })),
    ...each(1000, (id) => o.team(`t${id}`)),
    ...each(1000, (id, index) =>
      o.binding(`b${id}`, {
        teamRefs: [`t${id}`],
        clusterSelector: { labelSelector: { matchLabels: { ring: `r${index % 4}` } } },
      }),
    ),
  ]);
  expect(await page.locator('*').count()).toBeLessThan(3000);
  await page.getByRole('navigation', { name: 'Teams and users' }).getByText('Next').click();
  expect((await rowsOf(page, 'matrix'))[0].slice(0, 5)).toEqual(['Team acme/t050', '', '', 'pod-read', '']);
  await page.getByLabel('Search').fill('t999');
  await page.getByRole('searchbox', { name: 'Cluster', exact: true }).fill('c199');
  expect(await rowsOf(page, 'matrix')).toEqual([['Team acme/t999', 'pod-read']]);
});
