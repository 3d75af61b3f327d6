import { describe, expect, it } from 'vitest';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';

const SECRETS = { apiGroups: [''], resources: ['secrets'], verbs: ['get'] };
const MARKS = {
  'app.kubernetes.io/managed-by': 'rolegate',
  'rolegate.dev/controller': 'teamrolebinding',
  'rolegate.dev/organization': 'acme',
};
const base = [o.team('blue'), o.cluster('prod-1')];
const granting = (clusterRoleRef, spec = {}, metadata = {}) => [
  o.teamRole('it', { clusterRoleRef }),
  o.binding('b', { teamRoleRef: 'it', namespaces: ['shop'], ...spec }, metadata),
];
const run = async (files, ...args) => {
  const result = await rolegate(args, { cwd: folderWith({ 'base.yaml': base, ...files }) });
  return { ...result, json: args.includes('-ojson') && JSON.parse(result.stdout) };
};
const FILES = ['--from=base.yaml', '--from=a.yaml'];
const MEMBER = '--member-files=prod-1=member.yaml';

describe('a review of a TeamRole with clusterRoleRef', () => {
  it.each([
    ['edit', 'get secrets', 1],
    ['view', 'get secrets', 0],
    ['admin', 'list pods', 1],
    ['system:node', 'get secrets', 1],
  ])('assumes the built-in role %s for %s', async (role, question, holders) => {
    const { json } = await run({ 'a.yaml': granting(role) }, 'who-can', ...question.split(' '), ...FILES, '-ojson');
    expect([json.holders.filter(({ via }) => via.endsWith('/b')).length, json.warnings]).toEqual([holders, []]);
  });

  it('counts what another TeamRole adds to a built-in role', async () => {
    const labels = { 'rbac.authorization.k8s.io/aggregate-to-view': 'true' };
    const wider = [
      o.teamRole('wider', { rules: [SECRETS], labels }),
      o.binding('w', { teamRoleRef: 'wider', teamRefs: [] }),
    ];
    const files = { 'a.yaml': [...granting('view'), ...wider], 'member.yaml': [o.rbacRole('unrelated', [])] };
    for (const member of [[], [MEMBER]]) {
      const { json } = await run(files, 'who-can', 'get', 'secrets', ...FILES, ...member, '-ojson');
      expect(json.holders).toMatchObject([{ via: 'TeamRoleBinding acme/b', role: 'view' }]);
    }
  });

  it.each([
    ['a binding', granting('deployer')],
    [
      'a policy',
      [o.team('red'), o.teamRole('it', { clusterRoleRef: 'deployer' }), o.policy('p', { teamRoleRef: 'it' })],
    ],
    ['a binding without known Clusters', granting('deployer', { clusterSelector: { clusterName: 'elsewhere' } })],
  ])('does not know any other role in %s, says so, and passes no gate', async (_name, objects) => {
    const files = { 'a.yaml': objects };
    const asked = await run(files, 'who-can', 'get', 'secrets', ...FILES);
    expect(asked.stdout).toMatch(/Perhaps, since their role is unknown/);
    expect(asked.stdout).not.toMatch(/Nobody/);
    expect(await run(files, 'risks', ...FILES, '--fail-on=critical')).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(/grants the ClusterRole deployer, whose rules are known only on/),
    });
    expect((await run(files, 'plan', 'a.yaml', '--from=base.yaml', '--fail-on=risk')).status).toBe(2);
    expect((await run(files, 'plan', 'a.yaml', '--from=base.yaml', '--fail-on=gain')).status).toBe(1);
  });

  it('takes the real rules once the member is read, also of a built-in role', async () => {
    const exported = { annotations: { 'rbac.authorization.kubernetes.io/autoupdate': 'false' } };
    for (const role of ['deployer', 'view']) {
      const files = { 'a.yaml': granting(role), 'member.yaml': [o.rbacRole(role, [SECRETS], exported)] };
      const holders = async (...question) =>
        (await run(files, 'who-can', ...question, ...FILES, MEMBER, '-ojson')).json;
      expect(await holders('get', 'secrets')).toMatchObject({ holders: [{ role }], warnings: [] });
      expect(await holders('get', 'pods')).toMatchObject({ holders: [], unknownRoles: [] });
    }
  });

  it('plans no ClusterRole, and lets an unrelated change pass beside an unknown role', async () => {
    const other = [o.teamRole('pod-read'), o.binding('other')];
    const files = { 'a.yaml': granting('deployer'), 'b.yaml': other };
    const { json } = await run(files, 'plan', 'a.yaml', '--from=base.yaml', '-ojson');
    expect(json.clusters).toMatchObject([
      { objects: [{ kind: 'RoleBinding' }], access: [{ permissions: ['whatever ClusterRole deployer allows'] }] },
    ]);
    expect((await run(files, 'plan', 'b.yaml', ...FILES, '--fail-on=risk')).status).toBe(0);
  });

  it('passes no gate when an unknown role is held for longer', async () => {
    const files = {
      'a.yaml': granting('deployer', {}, o.expiresAt('2099-01-01T00:00:00Z')),
      'b.yaml': granting('deployer'),
    };
    expect((await run(files, 'plan', 'b.yaml', '--from=base.yaml', '--old=a.yaml', '--fail-on=risk')).status).toBe(2);
  });
});

describe('plan against a member', () => {
  const old = (role, subjects = ['Group idp-blue'], metadata = { namespace: 'shop' }) => [
    o.rbacBinding('old', role, subjects, metadata),
  ];
  const plan = (objects, member, ...args) =>
    run(
      { 'a.yaml': objects, 'member.yaml': member },
      'plan',
      'a.yaml',
      'base.yaml',
      MEMBER,
      '--fail-on=gain,any-risk',
      ...args,
    );

  it.each([
    ['the same role', 'edit', old('edit')],
    ['a wider role', 'edit', old('admin')],
    ['the same role on the whole cluster', 'edit', old('edit', undefined, {})],
    ['the same unknown role', 'deployer', old('deployer')],
    ['everything', 'deployer', old('cluster-admin')],
  ])('finds no gain for whoever holds %s', async (_name, role, member) => {
    expect(await plan(granting(role), member)).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/^No access changes, against the RBAC in the files of acme\/prod-1\. 1 to create/m),
    });
  });

  const local = old('deployer').map((binding) => ({ ...binding, roleRef: { kind: 'Role', name: 'deployer' } }));
  it.each([
    ['a narrower role', 'edit', old('view')],
    ['it in another namespace', 'edit', old('edit', undefined, { namespace: 'other' })],
    ['it as a group in another case', 'edit', old('edit', ['Group IDP-blue'])],
    ['it as a user of that name', 'edit', old('edit', ['User idp-blue'])],
    ['a role of unknown rules', 'edit', old('deployer')],
    ['a Role of that name', 'deployer', local],
  ])('finds a gain for whoever holds %s', async (_name, role, member) => {
    expect((await plan(granting(role), member)).status).toBe(1);
  });

  it('finds a gain for whoever holds a permission only for requests without a name', async () => {
    const member = [o.rbacRole('nameless', [{ ...o.POD_READ, resourceNames: [''] }]), ...old('nameless')];
    expect((await plan([o.teamRole('pod-read'), o.binding('b', { namespaces: ['shop'] })], member)).status).toBe(1);
  });

  it("counts one of Rolegate's bindings as held only while nothing says that it is being revoked", async () => {
    const marked = (name) => [
      o.rbacBinding(`greenhouse:${name}`, 'edit', ['Group idp-blue'], { namespace: 'shop', labels: MARKS }),
    ];
    expect((await plan(granting('edit'), marked('earlier'))).status).toBe(0);
    expect((await plan(granting('edit'), marked('earlier'), '--from=base.yaml')).status).toBe(1);
    expect((await plan(granting('edit'), marked('r1.grant-0123456789abcdef'))).status).toBe(1);
  });

  it('says that a revocation takes nothing away while the old binding is there', async () => {
    const files = { 'a.yaml': granting('edit'), 'b.yaml': granting('edit').slice(0, 1), 'member.yaml': old('view') };
    const { json } = await run(files, 'plan', 'b.yaml', '--old=a.yaml', '--from=base.yaml', MEMBER, '-ojson');
    expect(json.notes).toEqual([
      'Group idp-blue keeps access that TeamRoleBinding acme/b gave, through RoleBinding shop/old on acme/prod-1.',
    ]);
    const lost = json.clusters[0].access.flatMap(({ permissions }) => permissions).join();
    expect([lost.includes('secrets'), lost.includes('pods/log')]).toEqual([true, false]);
  });

  it('passes no gate with a member that stands for no Cluster', async () => {
    const files = { 'a.yaml': granting('view'), 'member.yaml': old('view') };
    const args = ['plan', 'a.yaml', 'base.yaml', '--member-files=prod-2=member.yaml', '--fail-on=risk'];
    expect(await run(files, ...args)).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(/did you mean prod-1/),
    });
  });

  const grant = (rules) => [o.teamRole('pod-read', { rules }), o.binding('b')];
  const byHand = [
    o.rbacRole('greenhouse:pod-read', [o.POD_READ], { labels: MARKS }),
    ...old('greenhouse:pod-read', ['Group contractors']),
  ];
  it.each([
    ['widens', grant([o.POD_READ, SECRETS]), 'gains get on secrets'],
    ['no longer writes', grant([o.POD_READ]).slice(0, 1), 'loses get, list on pods'],
  ])("follows a hand-made binding to a role of Rolegate's that the change %s", async (_name, after, change) => {
    const files = { 'a.yaml': grant([o.POD_READ]), 'b.yaml': after, 'member.yaml': byHand };
    const { stdout } = await run(files, 'plan', 'b.yaml', '--old=a.yaml', '--from=base.yaml', MEMBER);
    expect(stdout).toContain(`Group contractors ${change} in namespace shop, through RoleBinding shop/old`);
  });

  it('shows who gains when a TeamRole comes to be aggregated into a role that is bound by hand', async () => {
    const labels = { 'rbac.authorization.k8s.io/aggregate-to-view': 'true' };
    const wider = [o.teamRole('pod-read', { rules: [SECRETS], labels }), o.binding('b', { teamRefs: [] })];
    expect((await plan(wider, old('view', ['Group auditors']))).stdout).toContain(
      'Group auditors gains get on secrets',
    );
  });

  it("says that one of Rolegate's own bindings may expire, if no old state tells", async () => {
    const member = [o.rbacBinding('greenhouse:b', 'edit', ['Group idp-blue'], { namespace: 'shop', labels: MARKS })];
    expect((await plan(granting('edit'), member)).stdout).toMatch(
      /count as held, but may expire.*\n.*leave that in doubt/,
    );
  });

  it("counts nothing of a dump that is of another cluster than the Cluster's", async () => {
    const cluster = o.cluster('prod-1', undefined, { annotations: { 'rolegate.dev/api-server-id': 'a' } });
    const statuses = async (uid) => {
      const files = {
        'base.yaml': [o.team('blue'), cluster],
        'a.yaml': granting('edit'),
        'member.yaml': [{ ...o.namespace(''), metadata: { name: 'kube-system', uid } }, ...old('edit')],
      };
      const commands = [
        ['plan', 'a.yaml', '--fail-on=gain'],
        ['import', '-n', 'acme', '--out=out'],
      ];
      return Promise.all(commands.map(async (args) => (await run(files, ...args, '--from=base.yaml', MEMBER)).status));
    };
    expect([await statuses('a'), await statuses('b')]).toEqual([
      [0, 0],
      [1, 2],
    ]);
  });
});

it('the first apply over an object that was only created takes none of its labels away', async () => {
  const created = o.cluster('prod-1', undefined, {
    uid: '1',
    managedFields: [{ manager: 'rolegate', operation: 'Update' }],
  });
  const files = { 'base.yaml': [o.team('blue'), created, ...granting('edit')], 'a.yaml': [o.cluster('prod-1', {})] };
  expect((await run(files, 'plan', 'a.yaml', '--from=base.yaml')).stdout).toBe('No access changes.\n');
});
