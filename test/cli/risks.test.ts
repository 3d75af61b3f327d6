import { expect, it } from 'vitest';
import { folderWith, kubeconfigFile, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';

const teams = Array.from({ length: 60 }, (_, index) =>
  o.rbacBinding('admins', 'admin', [`Group github:a-team-with-a-long-name-${index}`, 'Group sre'], {
    namespace: `shop-${index}`,
  }),
);
const argo = { kind: 'ServiceAccount', namespace: 'argocd', name: 'controller' };
const excused = (clusterName) =>
  o.binding(
    'b',
    { teamRoleRef: 'cluster-admin', clusterSelector: { clusterName } },
    { annotations: { 'rolegate.dev/accepted-risks': 'admin: No customer data' } },
  );
const base = [
  o.organization('acme'),
  o.team('blue'),
  o.team('red'),
  o.cluster('prod-1'),
  o.cluster('dev-1', { environment: 'dev' }),
];
const cwd = folderWith({
  'rbac.yaml': [...teams, o.rbacBinding('argo', 'cluster-admin', ['ServiceAccount argocd/controller'])],
  'unknown.yaml': [o.rbacBinding('vendor', 'from-a-chart', ['User vendor'], { namespace: 'shop' })],
  'widening.yaml': [
    o.rbacRole('part', [o.POD_READ], { labels: { 'rbac.authorization.k8s.io/aggregate-to-view': 'true' } }),
  ],
  'role.yaml': '- {subject: {kind: ClusterRole, name: part}, risks: [widens-builtin], reason: Meant}',
  'wrong.yaml': '- {subject: {kind: ClusterRole, name: admin}, risks: [exec], reason: Meant}',
  'accept.json': JSON.stringify([
    { subject: argo, risks: ['admin'], reason: 'It deploys everything' },
    { subject: { kind: 'User', name: 'vendor' }, risks: ['admin'], clusters: ['c'], reason: 'Reviewed' },
  ]),
  'hub.yaml': [...base, excused('dev-1'), o.policy('p', { teamRoleRef: 'cluster-admin' })],
  'moved.yaml': [...base, excused('prod-1'), o.policy('p', { teamRoleRef: 'cluster-admin' })],
});
const run = (line, env = {}) => rolegate(line.split(' '), { cwd, env });

it('the text starts with the worst, fits the terminal, and counts what it leaves out', async () => {
  const [{ stdout }, all] = await Promise.all(
    ['', ' --all'].map((more) => run(`risks --member-files c=rbac.yaml${more}`, { COLUMNS: '60' })),
  );
  const lines = stdout.split('\n');
  expect(lines.filter(({ length }) => length > 60)).toEqual([]);
  expect(lines.slice(0, 12).join('\n')).toMatch(/Worst first:\ncritical +ServiceAccount argocd\/controller: admin\n/);
  expect([stdout, all.stdout].map((text) => text.match(/a-team-with/g).length)).toEqual([49, 60]);
  expect(stdout).toContain('11 more rows, for 11 grants (11 medium)');
});

it.each([
  ['--member-files c=rbac.yaml --fail-on high', 1, 'found 1 risk'],
  [
    '--member-files c=rbac.yaml --fail-on high --accept accept.json',
    0,
    'accept.json:1: the acceptance of admin for User vendor matches nothing on c',
  ],
  ['--member-files c=rbac.yaml --fail-on high --group nobody', 0, 'no binding names Group nobody'],
  ['--member-files c=rbac.yaml --fail-on high -l environment=dev', 2, 'only a hub or --from knows the labels'],
  ['--member-files c=rbac.yaml --fail-on high --cluster d', 2, 'there is no Cluster "d"'],
  [
    '--member-files c=unknown.yaml --fail-on critical',
    2,
    'names the role from-a-chart, which is not in the files of c',
  ],
  ['--member-files c=unknown.yaml --fail-on critical --accept accept.json', 0, 'controller matches nothing'],
  ['--from hub.yaml --fail-on critical -l environment=production', 1, 'found 1 risk'],
  ['--from hub.yaml --fail-on critical --standing-only', 0, ''],
  ['--from hub.yaml --fail-on critical --team red', 0, ''],
  ['--from hub.yaml --fail-on critical --unmanaged', 2, '--unmanaged needs --members'],
  [
    '--from hub.yaml --member-files prod-1=rbac.yaml --fail-on high --unmanaged --accept accept.json',
    2,
    'was not read on acme/dev-1',
  ],
  ['--from hub.yaml --member-files prod1=rbac.yaml --fail-on critical --group sre', 2, 'did you mean prod-1?'],
  ['--member-files c=widening.yaml --fail-on low', 1, 'found 1 risk'],
  ['--member-files c=widening.yaml --fail-on low --accept role.yaml', 0, ''],
  ['--member-files c=widening.yaml --accept wrong.yaml', 2, 'wrong.yaml:1: risks: a ClusterRole has only'],
  ['--member-files rbac.yaml', 2, 'Write CLUSTER=PATH'],
  ['--member-files c=rbac.yaml --member-context c=c', 2, 'more than one source'],
  ['--member-files c=rbac.yaml --bom', 2, '--bom needs -o csv'],
])('risks %s exits with %d', async (line, status, text) => {
  expect(await run(`risks ${line}`)).toMatchObject({ status, stderr: text ? expect.stringContaining(text) : '' });
});

it('a context that the kubeconfig lacks is a wrong call', async () => {
  const KUBECONFIG = kubeconfigFile('contexts: [{name: prod-1, context: {}}]');
  expect(await run('risks --member-context prod1', { KUBECONFIG })).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('--member-context (it has: prod-1)'),
  });
});

it('a member stands for the Cluster of its name, and its findings have their file and line', async () => {
  const { risks, coverage } = JSON.parse(
    (await run('risks --from hub.yaml --member-files prod-1=rbac.yaml --severity critical --unmanaged -o json')).stdout,
  );
  expect(risks).toMatchObject([
    { subject: argo, clusters: ['acme/prod-1'], file: 'rbac.yaml', line: expect.any(Number) },
  ]);
  expect(coverage).toContain('on the hub and 1 other cluster what Rolegate manages');
});

it('who-can does not say "Nobody" beside a role that is unknown, unless its binding is elsewhere', async () => {
  const [inShop, elsewhere] = await Promise.all(
    ['shop', 'web'].map((name) => run(`who-can get secrets -n ${name} --member-files c=unknown.yaml`)),
  );
  expect(inShop.stdout).toMatch(/in doubt[\s\S]*role is unknown:\n.*\nUser vendor +c +shop/);
  expect(elsewhere.stdout).toMatch(/^Nobody/);
});

it('who-can has one row for a binding, however many clusters and namespaces it has', async () => {
  const names = Array.from({ length: 5 }, (_, index) => `n${index}`);
  const folder = folderWith({
    'a.yaml': [
      o.team('blue'),
      o.teamRole('pod-read'),
      ...names.map((name) => o.cluster(name)),
      o.binding('b', { namespaces: names }),
    ],
  });
  const [text, json] = await Promise.all(
    ['text', 'json'].map((format) => run(`who-can get pods --from ${folder} -o ${format}`)),
  );
  expect(text.stdout.split('\n').filter((line) => line.includes('idp-blue'))).toEqual([
    expect.stringMatching(/acme\/n2 and 2 more +n0, n1, n2 and 2 more/),
  ]);
  expect(JSON.parse(json.stdout).holders.map(({ cluster, namespace }) => `${cluster} ${namespace}`)).toEqual(
    names.flatMap((cluster) => names.map((namespace) => `acme/${cluster} ${namespace}`)),
  );
});

it.each(['risks', 'access'])('%s writes a byte-order mark only if asked to', async (command) => {
  const [plain, marked] = await Promise.all(
    ['', ' --bom'].map((more) => run(`${command} --from hub.yaml -o csv${more}`)),
  );
  expect([plain.stdout[0] === '\ufeff', marked.stdout]).toEqual([false, `\ufeff${plain.stdout}`]);
});

it('plan points out an acceptance that covers more, and any-risk fails on it', async () => {
  const [lenient, strict] = await Promise.all(
    ['risk', 'any-risk'].map((what) => run(`plan moved.yaml --old hub.yaml --fail-on ${what}`)),
  );
  expect([lenient.status, strict.status]).toEqual([0, 1]);
  expect(lenient.stdout).toMatch(
    /acceptance of admin on TeamRoleBinding acme\/b \("No customer data"\) now covers more: .* on acme\/prod-1/,
  );
});
