import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { afterAll, afterEach, beforeAll, expect, it } from 'vitest';
import { renderReport } from '../../dist/report/page.js';
import { stateOf } from '../../src/domain/check/apply.js';
import { accessReview } from '../../src/domain/review/access-review.js';
import { memberObjectReader } from '../../src/domain/review/members.js';
import { surveyOf } from '../../src/domain/review/survey.js';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';
import { SAMPLE_TIME, sampleFleet } from '../support/sample-fleet.js';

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
  return visit(join(cwd, 'report.html'));
}
async function visit(file) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 860 } });
  const url = pathToFileURL(file).href;
  problems = [];
  page.on('request', (request) => request.url().split('#')[0] === url || problems.push(request.url()));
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

const searchBox = (page) => page.getByRole('searchbox', { name: 'Search' });
const sources = async (page) => (await rowsOf(page, 'bindings')).map(([name]) => name);
const cards = (page) => page.locator('#summary h2').allInnerTexts();

it('labels each cell by its worst risk, and puts the worst row first', async () => {
  const more = ['application-developer', 'pod-read'].map((teamRoleRef) =>
    o.binding(`a-${teamRoleRef}`, { teamRoleRef, teamRefs: ['red'], clusterSelector: { clusterName: 'dev' } }),
  );
  const page = await open([
    ...small,
    ...more,
    o.policy('p', { teamRoleRef: 'cluster-admin', eligibleTeams: ['blue'] }),
  ]);
  expect(await rowsOf(page, 'matrix')).toEqual([
    ['Team red', 'AD', ''],
    ['Team blue', '', 'AD'],
    ['Team acme-admin', '', ''],
    ['Team green', '', ''],
  ]);
  expect(
    await page.locator('#matrix td:not(.none)').evaluateAll((cells) => cells.map(({ className }) => className)),
  ).toEqual(['critical first', 'plain askable first']);
  await page.getByLabel('Show').selectOption('eligible');
  await page.getByRole('button', { name: 'AccessPolicy acme/p' }).click();
  expect(await page.getByRole('dialog').innerText()).toMatch(
    /May be asked for by Group idp-blue[\s\S]*1 approval from Team red/,
  );
});

it('opens on the worst grant of 400, with all 60 clusters on the screen', async () => {
  const page = await open(sampleFleet(), '--at', SAMPLE_TIME);
  expect(await cards(page)).toEqual([
    'Standing high risks: 7, of which 1 critical',
    'Pending revocations: 1',
    'Unmanaged access: not known',
    'Expires within 7 days: 1',
  ]);
  expect(await page.locator('#source').innerText()).toMatch(
    /^40 teams and 60 clusters, from the files in .*state.json, as of (?!2030).*, with expiry judged at 2030/,
  );
  const lastCell = await page.locator('#matrix tbody tr').first().locator('td').nth(59).boundingBox();
  expect([lastCell.x + lastCell.width < 1280, lastCell.y + lastCell.height < 860]).toEqual([true, true]);
  const groups = () => page.locator('[scope=colgroup]').allInnerTexts();
  expect(await groups()).toEqual(['dev', 'production', 'staging']);
  await page.getByLabel('Group by').selectOption('region');
  expect(await groups()).toEqual(['ap', 'eu', 'sa', 'us']);

  const worst = page.locator('#summary li').first();
  expect(await worst.innerText()).toMatch(/critical: admin.*User migration-bot: cluster-admin on prod-eu-3/s);
  await worst.getByRole('link').click();
  await expect.poll(() => sources(page)).toEqual(['TeamRoleBinding acme/zz-migration']);
  await page.getByRole('link', { name: 'Pending revocations' }).click();
  await expect.poll(() => sources(page)).toEqual(['TeamRoleBinding acme/upgrade']);
  await page.goBack();
  await expect.poll(() => sources(page)).toEqual(['TeamRoleBinding acme/zz-migration']);
});

it('asks the evaluator, and finds groups and labels', async () => {
  const page = await open([
    ...small,
    o.binding('view', { teamRoleRef: 'cluster-viewer', teamRefs: ['green'], namespaces: ['shop-*'] }),
  ]);
  for (const [words, expected] of [
    ['secrets', ['admin', 'view']],
    ['delete Secret', ['admin']],
    ['nodes', ['admin']],
    ['pods/exec', ['admin', 'view']],
    ['widgets.example.com', ['admin', 'view']],
    ['bind', ['admin', 'view', 'read', 'expired']],
    ['escalate', ['admin']],
    ['BLUE pods', ['read']],
    ['idp-red', ['admin']],
    ['environment=development', ['admin']],
    ['environment=prod', []],
    ['shop-*', ['view']],
    ['mallory', []],
  ]) {
    await searchBox(page).fill(words);
    const found = (await sources(page)).filter((source) => source.startsWith('TeamRoleBinding'));
    expect(found, words).toEqual(expected.map((name) => `TeamRoleBinding acme/${name}`));
  }
});

it('keeps its state in the URL, and exports what it shows', async () => {
  const page = await open([...small, o.binding('formula', { usernames: ['=cmd()'], teamRefs: ['red'] })]);
  await searchBox(page).fill('cmd');
  await page.getByRole('searchbox', { name: 'Cluster' }).fill('prod');
  await page.reload();
  expect([await searchBox(page).inputValue(), await rowsOf(page, 'matrix')]).toEqual(['cmd', [['User =cmd()', '•']]]);
  const [download] = await Promise.all([page.waitForEvent('download'), page.getByText('Export CSV').click()]);
  expect(
    readFileSync(await download.path(), 'utf8')
      .split('\r\n')
      .slice(1),
  ).toEqual([expect.stringMatching(/^User,"'=cmd\(\)",,acme\/prod,pod-read,cluster-wide,/), '']);
  await page.goto(`${page.url().split('#')[0]}#show=inactive&rows=99&columns=-1&group=%`);
  await expect.poll(() => sources(page)).toEqual(['TeamRoleBinding acme/expired']);
});

it('marks what is unmanaged, and does not show a member that was not read as empty', async () => {
  const read = memberObjectReader();
  const objects = [
    read('ClusterRole', {
      metadata: { name: 'binder' },
      rules: [{ apiGroups: ['*'], resources: ['*'], verbs: ['bind'] }],
    }),
    read('ClusterRoleBinding', {
      metadata: { name: 'ci' },
      roleRef: { kind: 'ClusterRole', name: 'binder' },
      subjects: [{ kind: 'User', name: 'ci' }],
    }),
  ];
  const members = new Map([
    ['acme/dev', { objects }],
    ['acme/prod', { gap: { read: 'not', cause: 'no answer' } }],
  ]);
  const survey = surveyOf(stateOf(small), { now: Date.now(), members });
  const html = renderReport(accessReview(survey), {
    source: 'a hub',
    coverage: [],
    warnings: survey.warnings.map(({ message }) => message),
    knowsStatus: true,
    unread: ['acme/prod'],
  });
  const page = await visit(join(folderWith({ 'report.html': html }), 'report.html'));
  expect(await cards(page)).toContain('Unmanaged access: 1');
  expect(
    await page
      .locator('#matrix tbody tr')
      .first()
      .locator('td')
      .evaluateAll((cells) => cells.map(({ ariaLabel }) => ariaLabel)),
  ).toEqual([
    'User ci on acme/dev: binder (critical escalate, unmanaged)',
    'User ci on acme/prod: the cluster was not wholly read',
  ]);
  expect(await page.locator('#warnings').textContent()).toContain('acme/prod could not be read');
});

it('drills down to rules and bindings by keyboard alone', async () => {
  const page = await open(small);
  const focused = () =>
    page.evaluate(() => document.activeElement.getAttribute('aria-label') ?? document.activeElement.textContent);
  for (let stop = 0; stop < 20 && !(await focused()).startsWith('Team red on'); stop++)
    await page.keyboard.press('Tab');
  for (const key of ['ArrowDown', 'End']) await page.keyboard.press(key);
  expect(await focused()).toBe('Team blue on acme/prod: pod-read');
  for (const key of ['ArrowUp', 'ArrowUp', 'ArrowLeft', 'Enter']) await page.keyboard.press(key);
  expect(await page.getByRole('dialog').innerText()).toMatch(
    /red on acme\/dev[\s\S]*acme\/admin[\s\S]*Expires at 2999[\s\S]*critical: admin[\s\S]*every verb on all resources/,
  );
  await page.keyboard.press('Escape');
  expect(await focused()).toBe('Team red on acme/dev: cluster-admin (critical admin, expires)');
  await page.keyboard.press('Tab');
  expect(await focused()).toBe('TeamRoleBinding acme/admin');
});

it('keeps names as text', async () => {
  const page = await open([
    ...small,
    o.binding('hostile', { teamRoleRef: 'cluster-admin', usernames: [HOSTILE, 'kim\u202enimda'] }),
  ]);
  await page.getByRole('gridcell', { name: `User ${HOSTILE} on acme/prod` }).click();
  expect(await page.getByRole('dialog').innerText()).toContain(`${HOSTILE}, User kim\\u202enimda`);
  expect([await page.locator('img').count(), await page.title()]).toEqual([0, 'Access review']);
  expect(await page.content()).not.toContain('\u202e');
});

it('prints every row', async () => {
  const page = await open(sampleFleet());
  await page.evaluate(() =>
    addEventListener('beforeprint', () => {
      window.printed = ['#bindings tbody tr', '#matrix td'].map(
        (selector) => document.querySelectorAll(selector).length,
      );
    }),
  );
  const sheets = (await page.pdf({ preferCSSPageSize: true })).toString('latin1').match(/\/Type \/Page\b/g).length;
  expect([await page.evaluate(() => window.printed), sheets > 10]).toEqual([[404, 41 * 60], true]);
  expect(await sources(page)).toHaveLength(100);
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
  expect(await page.locator('*').count()).toBeLessThan(6000);
  await page.getByRole('navigation', { name: 'Teams and users' }).getByText('Next').click();
  const [first] = await rowsOf(page, 'matrix');
  expect([first[0], first[50], first[51], first.length]).toEqual(['Team t060', '•', '', 61]);
  await searchBox(page).fill('t999');
  await page.getByRole('searchbox', { name: 'Cluster' }).fill('c199');
  expect(await rowsOf(page, 'matrix')).toEqual([['Team t999', '•']]);
});
