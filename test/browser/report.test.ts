import { join } from 'node:path';
import { inflateSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { renderReport } from '../../dist/report/page.js';
import { stateOf } from '../../src/domain/check/apply.js';
import { accessReview } from '../../src/domain/review/access-review.js';
import { memberObjectReader } from '../../src/domain/review/members.js';
import { surveyOf } from '../../src/domain/review/survey.js';
import { event, heartbeat, linesOf } from '../support/audit.js';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';
import { SAMPLE_TIME, sampleFleet } from '../support/sample-fleet.js';
import { cards, cellLabels, exportedRows, field, rowsOf, sources, useChromium } from './chromium.js';

const HOSTILE = '</script><img src=x onerror="document.title=1"><!--';
const visit = useChromium();

async function open(objects, ...args) {
  const cwd = folderWith({ 'state.json': JSON.stringify(objects) });
  expect(
    await rolegate(['report', '--from', join(cwd, 'state.json'), '--out', join(cwd, 'report.html'), ...args]),
  ).toMatchObject({ status: 0 });
  return visit(join(cwd, 'report.html'));
}

const small = [
  o.organization('acme'),
  o.project('shop', [o.member('kim', 'owner'), o.member('idp-red', 'viewer', undefined, 'Group')]),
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

const searchBox = (page) => field(page, 'Search');
const status = (page) => page.getByRole('status').innerText();
const heading = (page, name) => page.locator('#matrix').getByRole('button', { name, exact: true });
const focused = (page) =>
  page.evaluate(() => document.activeElement.getAttribute('aria-label') ?? document.activeElement.textContent);
const follow = (page, fragment) => page.goto(`${page.url().split('#')[0]}#${fragment}`);

it("lists the period's ended requests as text, and with a log each grant's last use", async () => {
  const request = (name, endedAt) => ({
    ...o.request(name, { reason: HOSTILE, requester: { name: 'kim', time: endedAt } }),
    status: { phase: 'Denied', endedAt },
  });
  const log = folderWith({ log: linesOf([...heartbeat(), event('kim idp-blue', 'list pods')]) });
  const requests = [request('recent', '2029-12-20T00:00:00Z'), request('old', '2029-01-01T00:00:00Z')];
  const page = await open([...small, ...requests], '--until=2030-01-01', `--audit-log=prod=${log}`);
  expect(await page.locator('#requests tbody tr').allInnerTexts()).toEqual([expect.stringContaining(HOSTILE)]);
  expect(await page.locator('#bindings').innerText()).toContain(
    'Last used by Group idp-blue (team blue) on acme/prod at 2030-01-30T12:00:00Z',
  );
});

it('labels each cell by its worst risk, and puts the worst row first', async () => {
  const more = ['application-developer', 'pod-read'].map((teamRoleRef) =>
    o.binding(`a-${teamRoleRef}`, { teamRoleRef, teamRefs: ['red'], clusterSelector: { clusterName: 'dev' } }),
  );
  const page = await open([
    ...small,
    ...more,
    o.policy('p', { teamRoleRef: 'cluster-admin', eligibleTeams: ['blue'] }),
  ]);
  const teams = (await rowsOf(page, 'matrix')).filter(([name]) => name.startsWith('Team'));
  expect(teams).toEqual([
    ['Team red', 'AD', '', '•'],
    ['Team blue', '', 'AD', ''],
    ['Team acme-admin', '', '', ''],
    ['Team green', '', '', ''],
  ]);
  const classOf = (name) => page.getByRole('gridcell', { name }).getAttribute('class');
  expect([await classOf('red on acme/dev'), await classOf('blue on acme/prod')]).toEqual([
    'critical first',
    'plain askable not-held first',
  ]);
  await page.getByLabel('Show').selectOption('eligible');
  await page.getByRole('button', { name: 'AccessPolicy acme/p' }).click();
  expect(await page.getByRole('dialog').innerText()).toMatch(
    /May be asked for by Group idp-blue[\s\S]*1 approval from Team red/,
  );
});

it('opens on the worst grant of 400, with all 60 clusters and the hub on the screen', async () => {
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
  const lastCell = await page.locator('#matrix tbody tr').first().locator('td').last().boundingBox();
  expect([lastCell.x + lastCell.width < 1280 - 24, lastCell.y + lastCell.height < 860]).toEqual([true, true]);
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

it('searches with the evaluator, and finds groups and labels', async () => {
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

it('shows a team lead what their team holds, on the hub too', async () => {
  const page = await open([...small, o.policy('approved-by-red'), o.binding('credentials', { usernames: ['fred'] })]);
  await searchBox(page).fill('red');
  expect([(await sources(page)).includes('AccessPolicy acme/approved-by-red'), await status(page)]).toEqual([
    true,
    expect.stringContaining('may miss grants'),
  ]);
  await page.getByRole('status').getByRole('link', { name: 'Team red' }).click();
  const ofRed = ['TeamRoleBinding acme/admin', 'Project shop', 'Project shop'];
  await expect.poll(() => sources(page)).toEqual(ofRed);
  expect([await searchBox(page).inputValue(), await rowsOf(page, 'matrix'), await focused(page)]).toEqual([
    '',
    [['Team red', 'AD', '•']],
    expect.stringContaining('those of Team red'),
  ]);
  expect((await exportedRows(page)).map(({ teams, cluster }) => `${teams} ${cluster}`)).toEqual([
    'red acme/dev',
    'red hub',
    'red hub',
  ]);

  await field(page, 'Holder').fill('Team rde');
  expect([await sources(page), await field(page, 'Holder').getAttribute('aria-invalid')]).toEqual([[], 'true']);
  expect(await page.locator('#holder-values option').evaluateAll((all) => all.map(({ value }) => value))).toEqual([
    'Team red',
  ]);
  await page.getByRole('status').getByRole('link', { name: 'Team red' }).click();
  await expect.poll(() => sources(page)).toEqual(ofRed);
});

it('sets and clears filters by the headings of the heat map, and the summary follows', async () => {
  const page = await open(sampleFleet());
  const values = () => Promise.all(['Holder', 'Label', 'Cluster'].map((name) => field(page, name).inputValue()));
  for (const name of ['Team fraud', 'production', 'prod-eu-1']) await heading(page, name).click();
  expect([await values(), await focused(page), (await cards(page))[0]]).toEqual([
    ['Team fraud', 'environment=production', 'prod-eu-1'],
    'prod-eu-1',
    'Standing high risks: 1',
  ]);
  await page.getByRole('link', { name: 'Standing high risks' }).click();
  expect(await sources(page)).toEqual(['TeamRoleBinding acme/audit']);
  await heading(page, 'Team fraud').click();
  expect(await values()).toEqual(['', 'environment=production', 'prod-eu-1']);
  await page.getByRole('button', { name: 'Show all' }).press('Enter');
  expect([await status(page), await focused(page)]).toEqual(['404 of 404 grants.', 'Show all']);
});

it('goes back one step at a time, and Back closes the dialog', async () => {
  const page = await open(small);
  const state = () =>
    page.evaluate(() => [
      ...['holder', 'verb'].map((id) => document.getElementById(id).value),
      document.querySelector('dialog').open,
    ]);
  const after = async (step, ...expected) => {
    await page.evaluate((name) => history[name](), step);
    await expect.poll(state).toEqual(expected);
  };
  const openGrant = () => page.getByRole('button', { name: 'TeamRoleBinding acme/admin' }).click();
  await field(page, 'Holder').pressSequentially('red');
  await field(page, 'Verb').pressSequentially('get');
  await openGrant();
  await after('back', 'red', 'get', false);
  expect(await focused(page)).toBe('TeamRoleBinding acme/admin');
  await after('forward', 'red', 'get', true);

  // A dialog that was closed by hand leaves no step behind.
  await page.keyboard.press('Escape');
  await expect.poll(() => page.evaluate(() => history.state)).toBeNull();
  await after('back', 'red', '', false);
  await after('back', '', '', false);
  await after('forward', 'red', '', false);
});

it('keeps its state in the URL, and exports what it shows', async () => {
  const page = await open([...small, o.binding('formula', { usernames: ['=cmd()'], teamRefs: ['red'] })]);
  await searchBox(page).fill('cmd');
  await field(page, 'Cluster').fill('prod');
  await page.reload();
  expect([await searchBox(page).inputValue(), await rowsOf(page, 'matrix')]).toEqual(['cmd', [['User =cmd()', '•']]]);
  expect(await exportedRows(page)).toMatchObject([{ kind: 'User', subject: "'=cmd()", cluster: 'acme/prod' }]);
  await follow(page, 'show=inactive&rows=99&columns=-1&group=%');
  await expect.poll(() => sources(page)).toEqual(['TeamRoleBinding acme/expired']);
  expect(await exportedRows(page)).toMatchObject([{ tenure: 'no effect', notes: expect.stringContaining('expired') }]);
});

it('follows links from earlier pages, in which cluster is a part of a name or a label', async () => {
  const page = await open(small);
  expect(await field(page, 'Text in clusters').isVisible()).toBe(false);
  await follow(page, 'cluster=develop&show=expiring&source=TeamRoleBinding+acme%2Fadmin&group=');
  await expect.poll(() => rowsOf(page, 'matrix')).toEqual([['Team red', 'AD']]);
  await field(page, 'Text in clusters').fill('ro');
  expect(await page.locator('#matrix [scope=col]').allInnerTexts()).toEqual(['dev']);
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
  await heading(page, 'User ci').click();
  expect(await cellLabels(page)).toEqual([
    'User ci on acme/dev: binder (critical escalate, unmanaged)',
    'User ci on acme/prod: the cluster was not wholly read',
  ]);
  expect(await status(page)).toContain('not wholly read: prod');
  expect(await page.locator('#warnings').textContent()).toContain('acme/prod could not be read');
});

it('reviews the files of one cluster, with no hub', async () => {
  const apiGroup = 'rbac.authorization.k8s.io';
  const bind = (name, role, namespace) => ({
    apiVersion: `${apiGroup}/v1`,
    kind: namespace ? 'RoleBinding' : 'ClusterRoleBinding',
    metadata: { name: role, namespace },
    roleRef: { apiGroup, kind: 'ClusterRole', name: role },
    subjects: [{ apiGroup, kind: 'Group', name }],
  });
  const cwd = folderWith({
    'rbac.yaml': [
      ...['a', 'b'].map((namespace) => bind('web', 'edit', namespace)),
      bind('api', 'edit', 'c'),
      ...['operator', 'agent'].map((name) => bind(name, name)),
    ],
    'accept.yaml': '- {subject: {kind: Group, name: agent}, risks: [admin], reason: It is the vendor agent.}',
  });
  const args = ['report', '--member-files', 'live=rbac.yaml', '--accept', 'accept.yaml', '--out', 'report.html'];
  expect(await rolegate(args, { cwd })).toMatchObject({ status: 0 });
  const page = await visit(join(cwd, 'report.html'));
  expect(await cards(page)).toEqual([
    'Standing high risks: not known',
    'Cluster-wide grants: 2',
    'Roles with unknown rules: 2',
  ]);
  expect(await cellLabels(page)).toEqual([
    expect.stringMatching(/^Group web on live: 2 × edit \(medium/),
    expect.stringMatching(/^Group api on live: edit \(medium/),
    'Group agent on live: agent (unknown rules)',
    'Group operator on live: operator (unknown rules)',
  ]);
  await field(page, 'Show').selectOption('accepted');
  expect(await exportedRows(page)).toMatchObject([{ risks: 'unknown', accepted: 'admin: It is the vendor agent.' }]);
});

it('drills down to rules and bindings by keyboard alone', async () => {
  const page = await open(small);
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
    return focused(page);
  };
  for (let stop = 0; stop < 30 && !(await focused(page)).startsWith('Team red on'); stop++) await press('Tab');
  expect(await press('End', 'ArrowLeft')).toBe('Team red on acme/prod: no access found');
  expect(await press('ArrowUp')).toBe('prod');
  expect(await press('ArrowUp', 'ArrowUp', 'ArrowLeft')).toBe('development');
  await press('ArrowDown', 'ArrowDown', 'Enter');
  expect(await page.getByRole('dialog').innerText()).toMatch(
    /red on acme\/dev[\s\S]*acme\/admin[\s\S]*Expires at 2999[\s\S]*critical: admin[\s\S]*every verb on all resources/,
  );
  expect(await press('Escape')).toBe('Team red on acme/dev: cluster-admin (critical admin, expires)');
  expect([await press('Home', 'Enter'), await field(page, 'Holder').inputValue()]).toEqual(['Team red', 'Team red']);

  const isLeftToBrowser = (keys) =>
    page.evaluate(
      (init) =>
        document.activeElement.dispatchEvent(
          new KeyboardEvent('keydown', { ...init, bubbles: true, cancelable: true }),
        ),
      { key: 'ArrowLeft', ...keys },
    );
  expect(await Promise.all([{ altKey: true }, { metaKey: true }, {}].map(isLeftToBrowser))).toEqual([
    true,
    true,
    false,
  ]);
  expect(await press('Tab')).toBe('TeamRoleBinding acme/admin');
});

it.each([360, 1280])('cuts no name, and keeps the holders in sight, at a width of %i', async (width) => {
  const account = (name) => `system:serviceaccount:continuous-delivery-platform-production:deployer-${name}`;
  const page = await open([
    ...sampleFleet(),
    ...['a', 'b'].map((end) =>
      o.cluster(`a-cluster-whose-name-is-long-and-differs-at-its-end-${end}`, {
        environment: `acceptance-test-${end}`,
      }),
    ),
    o.binding('accounts', { teamRoleRef: 'cluster-admin', teamRefs: [], usernames: ['a', 'b'].map(account) }),
  ]);
  await page.setViewportSize({ width, height: 800 });
  await page.locator('#matrix').evaluate((matrix) => matrix.scrollTo(10_000, 0));
  const faults = await page.evaluate(() => {
    const textsOf = (selector, isFaulty) =>
      [...document.querySelectorAll(selector)].filter(isFaulty).map(({ textContent }) => textContent);
    const spillsOver = (node) => {
      const range = document.createRange();
      range.selectNodeContents(node);
      const [text, box] = [range.getBoundingClientRect(), node.getBoundingClientRect()];
      return text.width > box.width + 2 || text.height > box.height + 2;
    };
    const isOffScreen = (node) =>
      node.getBoundingClientRect().left < 0 || node.getBoundingClientRect().right > innerWidth;
    return {
      cut: textsOf('#matrix th, #summary li, #bindings td', spillsOver),
      offScreen: textsOf('#matrix [scope=row], #bindings td, #filters label', isOffScreen),
      scrollsSideways: document.documentElement.scrollWidth > innerWidth,
    };
  });
  expect(faults).toEqual({ cut: [], offScreen: [], scrollsSideways: false });

  await page.locator('#matrix tbody tr').first().locator('td').last().focus();
  for (let step = 0; step < 40; step++) await page.keyboard.press('ArrowLeft');
  const isUncovered = await page.evaluate(() => {
    const { x, y, width, height } = document.activeElement.getBoundingClientRect();
    return document.elementFromPoint(x + width / 2, y + height / 2) === document.activeElement;
  });
  expect(isUncovered).toBe(true);
});

it('shows and finds names that are spelt with joiners', async () => {
  const [persian, sinhala] = ['علی\u200cرضا', 'ශ්\u200dරී'];
  const page = await open([...small, o.binding('names', { teamRefs: [], usernames: [persian, sinhala] })]);
  for (const [name, typed, shown] of [
    ['Search', persian, persian],
    ['Search', persian.replace('\u200c', ''), persian],
    ['Search', sinhala, sinhala],
    ['Search', '', undefined],
    ['Holder', persian, persian],
  ]) {
    await field(page, name).fill(typed);
    if (shown) expect(await rowsOf(page, 'matrix'), typed).toEqual([[`User ${shown}`, '•']]);
  }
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

it('prints every row, with the headings on each sheet', async () => {
  const page = await open(sampleFleet());
  await page.emulateMedia({ media: 'print' });
  await page.evaluate(() =>
    addEventListener('beforeprint', () => {
      window.printed = {
        counts: ['#bindings tbody tr', '#matrix td'].map((selector) => document.querySelectorAll(selector).length),
        tables: [...document.querySelectorAll('#matrix table')].map((table) => ({
          headings: table.querySelectorAll('[scope=col]').length,
          // A landscape sheet of A4 or Letter has this many pixels inside its margins.
          fits: table.offsetWidth < 995 && table.offsetHeight < 733,
        })),
      };
    }),
  );
  const pdf = (await page.pdf({ preferCSSPageSize: true })).toString('latin1');
  const table = { headings: 61, fits: true };
  expect(await page.evaluate(() => window.printed)).toEqual({ counts: [404, 44 * 61], tables: [table, table] });

  // A sheet is a stream that draws glyphs by their numbers. Sheets that start with the same words start alike.
  const starts = [...pdf.matchAll(/FlateDecode[^>]*>> stream\n(.*?)\nendstream/gs)]
    .map(([, stream]) => inflateSync(Buffer.from(stream, 'latin1')).toString('latin1'))
    .map((content) => [...content.matchAll(/<(\w+)> Tj/g)].map(([, glyphs]) => glyphs).join(''))
    .filter(Boolean)
    .map((glyphs) => glyphs.slice(0, 4 * 'Held byRisksRole'.length));
  expect([starts.length > 15, new Set(starts.slice(-15)).size]).toEqual([true, 1]);
  expect(await sources(page)).toHaveLength(100);
});

it('lists the hundreds of grants that one holder has on one cluster', async () => {
  const many = Array.from({ length: 150 }, (_, index) => o.binding(`b${index}`, { namespaces: [`n${index}`] }));
  const page = await open([...small, ...many]);
  await page.getByRole('gridcell', { name: 'Team blue on acme/prod' }).click();
  expect(await page.getByRole('dialog').innerText()).toContain('the worst 30 of 151 grants');
  await page.getByRole('button', { name: 'List them all' }).click();
  expect([await status(page), await focused(page)]).toEqual([
    expect.stringMatching(/^151 of .* of Team blue, on prod\.$/),
    'Grants, worst first',
  ]);
  await page.evaluate(() => history.back());
  await expect.poll(() => field(page, 'Holder').inputValue()).toBe('');
  expect(await page.getByRole('dialog').count()).toBe(0);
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
  // One import of a module with a schema would bring all of zod into every page.
  expect(await page.locator('script[type=module]').textContent()).not.toContain('node_modules/zod');
  await page.getByRole('navigation', { name: 'Holders' }).getByText('Next').click();
  const [first] = await rowsOf(page, 'matrix');
  expect([first[0], first[50], first[51], first.length]).toEqual(['Team t060', '•', '', 61]);
  await searchBox(page).fill('t999');
  await field(page, 'Cluster').fill('c199');
  expect(await rowsOf(page, 'matrix')).toEqual([['Team t999', '•']]);
});

it('shows violations first, as text, and has no such section without a Guardrail', async () => {
  const guardrail = o.guardrail('no-pods', { forbid: { rules: [o.POD_READ] } });
  const page = await open([...small, guardrail, o.binding('odd', { teamRefs: [], usernames: [HOSTILE] })]);
  const first = page.locator('main > :first-child');
  expect(await first.locator('tbody tr').allInnerTexts()).toEqual([
    expect.stringContaining(`User ${HOSTILE}`),
    expect.stringMatching(
      /no-pods\s+Group idp-blue\s+get, list on pods\s+prod\s+cluster-wide\s+TeamRoleBinding acme\/read/,
    ),
  ]);
  expect([await first.locator('p').innerText(), await page.title()]).toEqual([
    expect.stringMatching(/^2 violations/),
    'Access review',
  ]);
  expect(await (await open(small)).locator('#violations').isVisible()).toBe(false);
});
