import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { ClusterActivity } from '../../src/domain/evidence/activity.js';
import { readRecord } from '../../src/domain/evidence/event.js';
import { grantName } from '../../src/domain/requests/bindings.js';
import { asOutlasting } from '../../src/domain/requests/outlasting.js';
import { requestsIn } from '../../src/domain/requests/period.js';
import { LIMITS } from '../../src/domain/values/limits.js';
import { DAY, formatTime, HOUR, MINUTE } from '../../src/domain/values/time.js';
import { END, event, heartbeat, linesOf } from '../support/audit.js';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';

const START = END - DAY;
const ended = (name, status = {}) => ({
  ...o.request(
    name,
    {
      clusters: ['prod', 'other'],
      requester: { name: 'kim', time: formatTime(START - HOUR) },
      terms: { teamRoleRef: 'all', username: 'kim' },
    },
    { uid: name },
  ),
  status: {
    phase: 'Ended',
    startedAt: formatTime(START),
    endedAt: formatTime(START + HOUR),
    revokedAt: formatTime(START + 2 * HOUR),
    ...status,
  },
});

describe('activity', () => {
  const RBAC = 'rbac.authorization.k8s.io';
  const request = ended('r');
  const reason = `RBAC: allowed by ClusterRoleBinding "greenhouse:${grantName(request, 'prod')}" of ClusterRole "all" to User "kim"`;
  let minutes = 0;
  const did = (what, more = {}, who = 'kim idp-blue') =>
    event(who, what, { at: START + ++minutes * MINUTE, reason, ...more });
  const exec = did('get pods/exec shop/web', {
    code: 101,
    requestURI: '/api/v1/namespaces/shop/pods/web/exec?command=sh&command=-c&command=id+%1b',
  });
  const events = [
    did('list pods shop'),
    did('list nodes'),
    did(`create clusterrolebindings.${RBAC} /mine`, { code: 201, requestObject: 's3cret' }),
    did(`create rolebindings.${RBAC} shop`, { code: 201, responseObject: { metadata: { name: 'made-x' } } }),
    did(`create roles.${RBAC} shop/failed`, { code: 409 }),
    did('create serviceaccounts/token shop/bot', { code: 201, responseObject: { status: { token: 's3cret' } } }),
    { ...exec, stage: 'ResponseStarted' },
    exec,
    did('get secrets shop/db', { auditID: 'chosen' }),
    did('get secrets shop/api', { auditID: 'chosen' }),
    did('delete pods shop/web', { impersonatedUser: { username: 'lee', groups: [] } }),
    did('delete pods shop/db', { impersonatedUser: { username: 'kim', groups: [] } }, 'admin'),
    did('delete nodes /a', { decision: 'forbid', code: 403 }),
    did('delete pods shop/late', { at: START + 2 * HOUR }),
    did('delete pods shop/after', { at: START + 2 * HOUR + MINUTE }),
    did('delete pods shop/before', { at: START - 1 }),
    did('delete pods shop/theirs', {}, 'lee'),
  ];
  const folder = folderWith({
    'state/all.yaml': [
      ...[o.team('blue'), o.cluster('prod'), o.cluster('other'), o.teamRole('pod-read'), o.binding('standing')],
      o.teamRole('all', { rules: [{ apiGroups: ['*'], resources: ['*'], verbs: ['*'] }] }),
      request,
      ended('denied', { phase: 'Denied', startedAt: undefined }),
    ],
    'member.yaml': [
      o.rbacBinding('mine', 'cluster-admin', ['User kim'], { creationTimestamp: formatTime(START + 3 * MINUTE) }),
    ],
    'logs/1': linesOf([...events, ...heartbeat(2)]),
    'logs/copy': linesOf(events.toReversed()),
    short: linesOf(events.slice(0, 3)),
    'second.yaml': [ended('second', { grantedAt: formatTime(START), endedAt: formatTime(START + 4 * MINUTE) })],
    hole: linesOf(
      Array.from({ length: 200 }, (_, index) =>
        event('node', 'get nodes', { at: START + (index - 9) * MINUTE }),
      ).toSpliced(30, 4),
    ),
    doubtful: linesOf([
      ...['dryRun=All', 'dryRun=%zz', 'dryRun=All;'].map((query) =>
        did(`create roles.${RBAC} shop/${query}`, { requestURI: `/roles?${query}` }),
      ),
      did(`create roles.${RBAC} shop/timeout`, { code: 504 }),
      did('create secrets shop/token', { requestObject: { type: 'kubernetes.io/service-account-token' } }),
      did('delete secrets shop/query', { requestURI: '/secrets?dryRun=All' }),
      did('delete secrets shop/body', { requestObject: { dryRun: ['All'] } }),
    ]),
  });
  const activity = (...args) => rolegate(['activity', ...args], { cwd: folder });
  const OF_REQUEST = ['r', '--from=state', '--audit-log=prod=logs'];
  const names = (actions) => actions.map(({ name, onlyRequest }) => name + (onlyRequest ? '*' : ''));

  it('lists each request once, in the order of what matters, and marks what only the request allowed', async () => {
    const { stdout } = await activity(...OF_REQUEST, '-o', 'json');
    const answer = JSON.parse(stdout);
    expect(['outlasting', 'exec', 'secrets', 'writes', 'refused'].map((kind) => names(answer[kind]))).toEqual([
      ['mine*', 'made-x*', 'bot*'],
      ['web*'],
      ['db*', 'api*'],
      ['failed*', 'web*', 'db*', 'late*'],
      ['a'],
    ]);
    expect(answer).toMatchObject({
      exec: [{ command: ['sh', '-c', 'id \x1b'] }],
      writes: [{ failed: true }, { as: 'lee' }, { by: 'admin' }, {}],
      reads: { count: 2, onlyRequest: 1 },
      complete: false,
      warnings: [expect.stringContaining('no log of acme/other')],
    });
    expect(stdout).not.toContain('s3cret');
  });

  it('says what is still on a member that is read, and keeps a command as text', async () => {
    const { stdout } = await activity(...OF_REQUEST, '--member-files=prod=member.yaml');
    expect(stdout).toMatch(/^What may outlast.*\n.*\n.* mine +- +still there\n.* made-x +shop +not known to be gone/m);
    expect(stdout).toContain("sh -c 'id \\");
    expect(stdout).not.toMatch(/s3cret|\p{Cc}(?<!\n)/u);
  });

  it('calls nothing a dry run or a failure that may have been stored', async () => {
    const { outlasting, writes } = JSON.parse(
      (await activity('--user=kim', '--audit-log=prod=doubtful', '-o', 'json')).stdout,
    );
    expect(names(outlasting)).toEqual(['dryRun=%zz', 'dryRun=All;', 'timeout', 'token']);
    expect(outlasting[2]).toMatchObject({ failed: true, mayHaveHappened: true });
    expect(writes.map(({ name, dryRun }) => [name, dryRun])).toEqual([
      ['dryRun=All', true],
      ['query', undefined],
      ['body', true],
    ]);
  });

  it('does not mark what another request allowed too', async () => {
    const { stdout } = await activity(...OF_REQUEST, '--from=second.yaml', '-o', 'json');
    expect(names(JSON.parse(stdout).outlasting)).toEqual(['mine', 'made-x*', 'bot*']);
  });

  it('notices a few minutes that a busy log lacks', async () => {
    const { stderr } = await activity('r', '--from=state', '--audit-log=prod=hole');
    expect(stderr).toContain('the log has no event from 2030-01-30T12:20:00Z to 2030-01-30T12:25:00Z');
  });

  it('asks the same of a user with no hub, and says when the log does not cover the time', async () => {
    const ask = async (log) =>
      JSON.parse(
        (
          await activity(
            '--user=kim',
            '--since=2030-01-30',
            '--until=2030-01-30',
            `--audit-log=prod=${log}`,
            '-o',
            'json',
          )
        ).stdout,
      );
    const [whole, short] = await Promise.all([ask('logs'), ask('short')]);
    expect([whole.complete, names(whole.writes)]).toEqual([true, ['before', 'failed', 'web', 'db', 'late', 'after']]);
    expect(short).toMatchObject({ complete: false, warnings: [expect.stringContaining('the log begins at')] });
  });

  it.each([
    ['--audit-log=prod=logs', 'name an AccessRequest, or give --user'],
    ['r --from=state', "required option '--audit-log"],
    ['rr --from=state --audit-log=prod=logs', 'there is no AccessRequest "rr"'],
    ['denied --from=state --audit-log=prod=logs', 'has never started'],
    ['r --from=state --audit-log=test=logs', 'no cluster of this request'],
    ['r --from=state --audit-log=prod=logs --since=1d', 'leave out --user, --since and --until'],
    ['--user=kim --audit-log=prod=logs --since=yesterday', 'Write a date'],
    ['--user=kim --audit-log=prod=logs --since=1d --until=2d', 'which is after --until'],
  ])('refuses %s', async (line, cause) => {
    expect(await activity(...line.split(' '))).toMatchObject({ status: 2, stderr: expect.stringContaining(cause) });
  });
});

it('a request is in every period in which it was open, or its access was not known to be gone', () => {
  const requests = [
    ended('gone'),
    ended('stuck', { revokedAt: undefined }),
    ended('denied', { startedAt: undefined, revokedAt: undefined }),
  ];
  const within = (since, until) => requestsIn(requests, { since, until }).map(({ metadata }) => metadata.name);
  expect([within(0, START - 2 * HOUR), within(0, START), within(START + 90 * MINUTE), within(END)]).toEqual([
    [],
    ['gone', 'stuck', 'denied'],
    ['gone', 'stuck'],
    ['stuck'],
  ]);
});

describe('access --compare', () => {
  const reading = (...resources) => ({ rules: [{ apiGroups: [''], resources, verbs: ['get'] }] });
  const hub = (isLater) => [
    ...[o.team('blue'), o.team('red'), o.cluster('prod'), o.cluster(isLater ? 'new' : 'old'), o.teamRole('pod-read')],
    o.teamRole('grows', isLater ? reading('pods', 'secrets') : reading('pods', 'nodes')),
    o.teamRole('respelt', isLater ? reading('pods', 'nodes') : reading('nodes', 'pods')),
    o.binding('role', { teamRoleRef: 'grows' }),
    o.binding('same', { teamRoleRef: 'respelt' }),
    o.binding('teams', { teamRefs: [isLater ? 'red' : 'blue'] }),
    o.binding('places', { namespaces: isLater ? ['shop-*'] : ['shop-1'] }),
    o.binding('fewer', { namespaces: isLater ? ['a'] : ['a', 'b'] }),
    o.binding('time', {}, isLater ? {} : o.expiresAt('2999-01-01T00:00:00Z')),
  ];
  const member = (...resources) => [
    o.rbacRole('own', reading(...resources).rules),
    o.rbacBinding('own', 'own', ['User kim']),
  ];
  const builtIn = (rules) => [
    o.rbacRole('system:discovery', rules),
    o.rbacBinding('system:discovery', 'system:discovery', ['Group system:authenticated'], {
      labels: { 'kubernetes.io/bootstrapping': 'rbac-defaults' },
    }),
  ];
  const cwd = folderWith({
    'a.yaml': hub(false),
    'b.yaml': hub(true),
    'm1.yaml': member('pods'),
    'm2.yaml': member('*'),
    'plain.yaml': builtIn([{ nonResourceURLs: ['/version'], verbs: ['get'] }]),
    'grown.yaml': builtIn(reading('secrets').rules),
  });
  async function compare(before, after, edit = (text) => text, format = 'json') {
    const { stdout } = await rolegate(['access', ...before.split(' '), '-o', 'json'], { cwd });
    const file = join(folderWith({ earlier: edit(stdout) }), 'earlier');
    return rolegate(['access', ...after.split(' '), '--compare', file, '-o', format], { cwd });
  }
  const changesOf = ({ stdout }) =>
    JSON.parse(stdout).changes.map(({ change, subject, via, details }) =>
      [change, subject.name, via.split('/').at(-1), ...details].join(' | '),
    );

  it('shows what came, went and widened, and only names a cluster that one side lacks', async () => {
    const result = await compare('--from=a.yaml', '--from=b.yaml', (text) => Buffer.from(`\ufeff${text}`, 'utf16le'));
    expect(changesOf(result)).toEqual([
      'came | idp-red | teams | get, list on pods',
      'widened | idp-blue | places | gained namespaces that match shop-*',
      'widened | idp-blue | role | gained get on secrets | lost get on nodes',
      'widened | idp-blue | time | gained the time after 2999-01-01T00:00:00.000Z',
      'narrowed | idp-blue | fewer | lost namespace b',
      'went | idp-blue | teams | get, list on pods',
    ]);
    const { changes, notCompared } = JSON.parse(result.stdout);
    expect([
      [...new Set(changes.flatMap(({ clusters }) => clusters))],
      notCompared.map(({ cluster }) => cluster),
    ]).toEqual([['acme/prod'], ['acme/new', 'acme/old']]);
  });

  it("sees a member's own role grow, also against the answer of a release that had no rules in it", async () => {
    const sides = ['--member-files=prod=m1.yaml', '--member-files=prod=m2.yaml'];
    const asBefore = (text) =>
      JSON.stringify(JSON.parse(text), (key, value) => (/^(ruleLists?|generatedAt)$/.test(key) ? undefined : value));
    expect((await Promise.all([compare(...sides), compare(...sides, asBefore)])).map(changesOf)).toEqual([
      ['widened | kim | ClusterRoleBinding own | gained get on all resources in the core group'],
      ['changed | kim | ClusterRoleBinding own | now has get on all resources in the core group | had get on pods'],
    ]);
  });

  it('takes a built-in binding whose role grew for widened, and says if only one side has --built-in', async () => {
    const [plain, grown] = ['--member-files=prod=plain.yaml', '--member-files=prod=grown.yaml'];
    const [widened, narrowed, uneven] = await Promise.all([
      compare(plain, grown),
      compare(grown, plain),
      compare(plain, `${plain} --built-in`),
    ]);
    expect([...changesOf(widened), ...changesOf(narrowed)]).toEqual([
      expect.stringMatching(/^widened .* now has get on secrets/),
      expect.stringMatching(/^narrowed /),
    ]);
    expect(uneven.stderr).toContain('made without --built-in');
  });

  it('takes no other filter or source for a change', async () => {
    const [unread, filtered, other, wrong] = await Promise.all([
      compare('--from=a.yaml --member-files=prod=m1.yaml', '--from=a.yaml', undefined, 'text'),
      compare('--from=a.yaml', '--from=a.yaml --team=red'),
      compare('--from=a.yaml --team=red', '--from=a.yaml'),
      compare('--from=a.yaml', '--from=a.yaml', () => '{"risks": []}'),
    ]);
    expect(unread.stdout).toMatch(
      /^Nothing has changed[\s\S]*Not compared: acme\/prod, since the earlier answer read all/,
    );
    expect(changesOf(filtered)).toEqual([]);
    expect([other, wrong]).toMatchObject(
      ['is only about', 'needs the output of'].map((text) => ({ status: 2, stderr: expect.stringContaining(text) })),
    );
  });
});

it.each([
  ['sam', 'oidc:sam', false],
  ['oidc:sam', 'sso:Sam', false],
  ['oidc:sam', 'oidc:sam', true],
  ['sam', 'oidc:samantha', true],
])('activity of %s in a log of %s is complete: %s', async (asked, logged, isComplete) => {
  const events = ['list pods shop', 'delete pods shop/web'].map((what) => event(logged, what, { at: START }));
  const cwd = folderWith({ 'audit.log': linesOf(events) });
  const { stdout, stderr } = await rolegate(['activity', `--user=${asked}`, '--audit-log=prod=audit.log', '-ojson'], {
    cwd,
  });
  expect([JSON.parse(stdout).complete, stderr.includes(`did you mean ${logged}?`)]).toEqual([isComplete, !isComplete]);
});

it("a flood of the user's reads hides no write from activity", () => {
  const log = new ClusterActivity({ user: 'kim', from: 0, to: END, cluster: 'prod' });
  const read = event('kim', 'get pods');
  for (let auditID = 0; auditID <= LIMITS.requestsPerActivity; auditID++)
    readRecord({ ...read, auditID: String(auditID) }, log);
  readRecord(event('kim', 'delete pods'), log);
  expect([[...log.cutShort], [...log.recorded].at(-1).kind]).toEqual([['reads'], 'writes']);
});

it.each([
  ['kim', 'kim', 'Group idp-blue', 'idp-blue'],
  ['kim', 'kim', 'Group system:authenticated', 'system:authenticated'],
  ['kim', 'kim', 'Group idp-red', undefined],
  ['kim', 'sso:kim', 'Group sso:idp-blue', 'sso:idp-blue'],
  ['oidc:kim', 'sso:kim', 'Group sso:ops', 'sso:ops'],
])(
  'a request of %s, who is %s on the member, is outlasted by a binding of %s through %s',
  (name, username, subject, group) => {
    const request = ended('r');
    Object.assign(request.spec, { requester: { name, groups: ['idp-blue', 'oidc:ops'] }, terms: { username } });
    const binding = o.rbacBinding('b', 'admin', [subject], { creationTimestamp: formatTime(START) });
    expect(asOutlasting(binding, 'prod', request)?.group).toBe(group);
  },
);
