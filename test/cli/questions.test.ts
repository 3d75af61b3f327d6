import { describe, expect, it } from 'vitest';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';

const base = [
  o.team('blue'),
  o.team('red'),
  o.teamRole('pod-read'),
  o.cluster('prod'),
  o.cluster('dev', { environment: 'development' }),
];

describe('plan', () => {
  const plan = (old, current, ...args) =>
    rolegate(['plan', 'new.yaml', '--old', 'old.yaml', ...args], {
      cwd: folderWith({ 'old.yaml': old, 'new.yaml': current }),
    });
  const json = async (old, current) => JSON.parse((await plan(old, current, '-o', 'json')).stdout);

  it('says per cluster what is written, and who gains and loses what', async () => {
    expect(
      (await plan([...base, o.binding('a')], [...base, o.binding('b', { teamRefs: ['red'], namespaces: ['shop'] })]))
        .stdout,
    ).toBe(`Gains
  acme/prod
    + Group idp-red (team red) gains get, list on pods in namespace shop, through TeamRoleBinding acme/b

Losses
  acme/prod
    - Group idp-blue (team blue) loses get, list on pods cluster-wide, through TeamRoleBinding acme/a

RBAC objects
  acme/prod
    - delete ClusterRoleBinding greenhouse:a
    + create RoleBinding shop/greenhouse:b

1 to create, 0 to update, 1 to delete, on 1 cluster.
`);
  });

  it('does not call it a loss when another binding still grants it', async () => {
    const admin = [
      ...base,
      o.teamRole('admin', { rules: [{ apiGroups: ['*'], resources: ['*'], verbs: ['*'] }] }),
      o.binding('all', { teamRoleRef: 'admin' }),
    ];
    const [{ access, objects }] = (await json([...admin, o.binding('a', { namespaces: ['shop'] })], admin)).clusters;
    expect([access, objects.length]).toEqual([[], 2]);
  });

  it('exposes a team that keeps access after teamRef was edited', async () => {
    const single = (teamRef) => [...base, o.binding('a', { teamRefs: undefined, teamRef })];
    const { clusters, notes } = await json(single('blue'), single('red'));
    expect(clusters[0].access.map(({ change, teams }) => `${teams} ${change}`)).toEqual(['red gains']);
    expect(notes).toEqual([expect.stringMatching(/acme\/a: Still has access: blue/)]);
  });

  it('exposes an aggregated role with nothing to aggregate, and what a binding of its part then does', async () => {
    const alone = [...base, o.organization('acme'), o.binding('a', { teamRoleRef: 'cluster-developer' })];
    expect((await json([...base, o.organization('acme')], alone)).notes).toEqual([
      expect.stringContaining('nothing to aggregate on acme/prod'),
    ]);
    const { clusters } = await json(alone, [
      ...alone,
      o.binding('part', { teamRoleRef: 'cluster-viewer', teamRefs: [] }),
    ]);
    expect(clusters[0].access).toMatchObject([
      { change: 'gains', teams: ['blue'], permissions: ['get, list, watch on all resources'] },
    ]);
  });

  it('exposes a label change that moves bindings', async () => {
    const { clusters, notes } = await json(
      [...base, o.binding('a')],
      [...base.slice(0, 4), o.cluster('dev'), o.binding('a')],
    );
    expect([clusters.map(({ cluster }) => cluster), notes]).toEqual([
      ['acme/dev'],
      ['The new labels of Cluster acme/dev move it into TeamRoleBinding a.'],
    ]);
  });

  it('shows a lifted OpenChoreo deny', async () => {
    const role = o.clusterAuthzRole('observer', ['logs:view']);
    expect((await json([role, o.authzBinding('no', {}, { effect: 'deny' })], [role])).openchoreo).toEqual([
      { entitlement: 'groups=dev', change: 'is no longer denied', where: 'ns/acme', actions: ['logs:view'] },
    ]);
  });

  it('has no plan for a change that would be refused', async () => {
    expect(await plan([o.binding('a')], [o.binding('a', { teamRoleRef: 'other' })])).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('would be refused'),
    });
  });

  it("keeps users' text inside the fences of its Markdown", async () => {
    const { stdout } = await plan(
      base,
      [...base, o.binding('a', { usernames: ['x\n```\n@everyone <img>'] })],
      '-o',
      'markdown',
    );
    expect(stdout.replace(/^```diff\n[\s\S]*?^```$/gm, '').split(/\n+/)).toEqual([
      '### Rolegate plan',
      '**2 to create, 0 to update, 0 to delete, on 1 cluster.**',
      '#### Gains',
      '#### RBAC objects',
      '',
    ]);
    expect(stdout).toContain('@everyone');
  });
});

describe('who-can', () => {
  const rules = [
    { apiGroups: [''], resources: ['secrets'], resourceNames: ['db'], verbs: ['get'] },
    { apiGroups: ['apps'], resources: ['*/scale'], verbs: ['*'] },
    { apiGroups: [''], resources: ['nodes'], verbs: ['get'] },
  ];
  const cwd = folderWith({
    'state.yaml': [
      ...base,
      o.teamRole('ops', { rules }),
      o.binding('read', {}, o.expiresAt('2999-01-01T00:00:00Z')),
      o.binding('ops', { teamRoleRef: 'ops', teamRefs: ['red'], namespaces: ['shop'] }),
      o.project('p', [o.member('one', 'owner'), o.member('two', 'viewer')]),
    ],
  });
  const ask = (...args) => rolegate(['who-can', ...args, '--from', '.'], { cwd });

  it.each([
    ['get po', ['idp-blue']],
    ['get pods --at 3000-01-01T00:00:00Z', []],
    ['get pods/log', []],
    ['get pods/web', ['idp-blue']],
    ['patch deploy/scale', ['idp-red']],
    ['patch deploy/scale -n other', []],
    ['get secrets/db --cluster prod', ['idp-red']],
    ['get secrets', ['one']],
    ['get nodes', []],
    ['get projects/p', ['one', 'two']],
    ['manage-members projects/p', ['one']],
  ])('%s: %j', async (args, names) => {
    const { holders } = JSON.parse((await ask(...args.split(' '), '-o', 'json')).stdout);
    expect(holders.map(({ subject }) => subject.name)).toEqual(names);
  });

  it('shows grants that are limited to names, and says what it covers', async () => {
    expect((await ask('get', 'secrets', '-n', 'shop')).stdout).toMatch(
      /^Nobody can get secrets in namespace shop\.[\s\S]*idp-red .* db\n[\s\S]*RBAC that Rolegate manages/,
    );
  });
});

describe('can-i', () => {
  const ask = (...args) => rolegate(['can-i', 'logs:view', '--from', 'manifests/examples', ...args]);

  it('gives the decision and the bindings that made it', async () => {
    expect(
      await ask(
        '--claim',
        'groups=dev',
        'groups=contractors',
        '-n',
        'acme',
        '--project',
        'billing',
        '--environment',
        'acme/dev',
      ),
    ).toMatchObject({
      status: 1,
      stdout: `no: denied by ClusterAuthzRoleBinding no-billing-for-contractors
Bindings that apply:
  ClusterAuthzRoleBinding dev-observers allows ClusterAuthzRole observer on ns/acme
  ClusterAuthzRoleBinding no-billing-for-contractors denies ClusterAuthzRole observer on ns/acme/project/billing
`,
    });
    expect((await ask('--claim', 'groups=dev', '-n', 'acme', '--attribute', 'environment=acme/dev')).status).toBe(0);
  });

  it('gives the near misses', async () => {
    const cwd = folderWith({
      'state.yaml': [
        o.clusterAuthzRole('observer', ['logs:view']),
        o.clusterAuthzBinding('a', { scope: { namespace: 'other' } }),
        o.clusterAuthzBinding('b', {
          conditions: [{ actions: ['logs:view'], expression: 'resource.environment == "x"' }],
        }),
        o.clusterAuthzBinding('c', {}, {}, o.expiresAt('2020-01-01T00:00:00Z')),
      ],
    });
    const { stdout } = await rolegate(
      ['can-i', 'logs:view', '--claim', 'groups=dev', '-n', 'acme', '--from', '.', '-o', 'json'],
      { cwd },
    );
    expect(JSON.parse(stdout)).toMatchObject({
      allowed: false,
      bindings: [],
      nearMisses: [{ result: 'scope' }, { result: 'condition' }, { result: 'expired' }],
    });
  });
});
