import { describe, expect, it } from 'vitest';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';

const secrets = o.binding('b', { teamRoleRef: 'secrets' });
const sources = [o.team('blue'), o.teamRole('pod-read'), o.teamRole('secrets', { rules: [o.SECRET_READ] })];
const fleet = [...sources, o.cluster('prod'), o.cluster('dev', { environment: 'test' })];
const run = (files, ...args) => rolegate(args, { cwd: folderWith(files) });
const byRegion = { clusterSelector: { labelSelector: { matchLabels: { region: 'eu' } } } };

describe('check', () => {
  it.each([
    ['with the Clusters', fleet, /Cluster prod/],
    ['without any', sources, /Clusters that match environment=production/],
  ])('refuses a violating binding once, %s', async (_name, others, place) => {
    const { status, stdout } = await run(
      { 'a.yaml': [o.guardrail('g'), ...others, secrets] },
      'check',
      '.',
      '-o',
      'json',
    );
    const findings = [{ kind: 'TeamRoleBinding', rule: 'guardrail-violation', message: expect.stringMatching(place) }];
    expect([status, JSON.parse(stdout).findings]).toMatchObject([1, findings]);
  });

  it('warns where the files do not say whether a Guardrail holds', async () => {
    const files = { 'a.yaml': [o.guardrail('g'), ...sources, o.binding('b', { teamRoleRef: 'secrets', ...byRegion })] };
    expect(await run(files, 'check', '.')).toMatchObject({
      status: 0,
      stdout: expect.stringContaining('may violate Guardrail g'),
    });
  });

  it('lets a violation stand that the old files had, and blames the role that makes a new one', async () => {
    const old = [...fleet, secrets, o.binding('pods')];
    const widened = old.map((one) =>
      one.metadata.name === 'pod-read' ? o.teamRole('pod-read', { rules: [o.SECRET_READ] }) : one,
    );
    const check = async (objects) =>
      JSON.parse(
        (
          await run(
            { 'old.yaml': old, 'new.yaml': [o.guardrail('g'), ...objects] },
            'check',
            'new.yaml',
            '--old',
            'old.yaml',
            '-o',
            'json',
          )
        ).stdout,
      ).findings;
    expect(await check(old)).toEqual([]);
    expect(await check(widened)).toMatchObject([
      { kind: 'TeamRole', message: expect.stringContaining('through TeamRoleBinding acme/pods') },
    ]);
  });
});

describe('plan', () => {
  const plan = (old, next, ...args) =>
    run(
      { 'old.yaml': [...fleet, ...old], 'new.yaml': [...fleet, ...next] },
      'plan',
      'new.yaml',
      '--old',
      'old.yaml',
      ...args,
    );

  it.each(['gain', 'risk', 'any-risk'])(
    'fails --fail-on %s on a weaker Guardrail, and not on a stricter one',
    async (gate) => {
      const [deny, audit] = ['Deny', 'Audit'].map((enforcement) => [o.guardrail('g', { enforcement })]);
      const stdout = expect.stringMatching(/Guardrail g goes from Deny to Audit[\s\S]*weakens 1 Guardrail/);
      expect(await plan(deny, audit, '--fail-on', gate)).toMatchObject({ status: 1, stdout });
      expect(await plan(audit, deny, '--fail-on', gate)).toMatchObject({ status: 0 });
    },
  );

  it('shows what Revoke and a lock take as losses, and their end as gains', async () => {
    const bindings = [secrets, o.binding('pods', { teamRefs: [], usernames: ['Kim'] })];
    const restricted = [...bindings, o.guardrail('g', { enforcement: 'Revoke' }), o.lock('kim')];
    const changes = async (...states) =>
      JSON.parse((await plan(...states, '-o', 'json')).stdout).clusters.flatMap(({ cluster, access }) =>
        access.map(({ subject, change }) => `${subject.name} ${change} on ${cluster}`),
      );
    expect(await changes(bindings, restricted)).toEqual(['idp-blue loses on acme/prod', 'Kim loses on acme/prod']);
    expect(await changes(restricted, bindings)).toEqual(['idp-blue gains on acme/prod', 'Kim gains on acme/prod']);
  });

  it('says that Deny holds back what a new label would bring', async () => {
    const objects = [o.guardrail('g'), secrets];
    const { stdout } = await run(
      { 'old.yaml': [...fleet, ...objects], 'new.yaml': [o.cluster('dev')] },
      'plan',
      'new.yaml',
      '--from',
      'old.yaml',
    );
    expect(stdout).toMatch(
      /note: On acme\/dev, TeamRoleBinding acme\/b violates Guardrail g, so what it forbids .* is not added/,
    );
  });
});

describe('violations', () => {
  const list = async (objects, member?, ...args) => {
    const files = { 'hub.yaml': objects, 'member.yaml': member ?? [] };
    const { status, stdout, stderr } = await run(
      files,
      'violations',
      '--from',
      'hub.yaml',
      ...(member ? ['--member-files', 'prod=member.yaml'] : []),
      '-o',
      'json',
      ...args,
    );
    return {
      status,
      stderr,
      rows: JSON.parse(stdout).violations.map(
        ({ subject, bans, via, state, clusters }) => `${subject} ${bans} ${via} ${state} ${clusters}`,
      ),
    };
  };

  it('lists bindings and policies, and takes filters and a later clock', async () => {
    const exceptions = [{ subject: { kind: 'User', name: 'kim' }, reason: 'On call', until: '2990-01-01' }];
    const objects = [
      ...fleet,
      o.guardrail('g', { exceptions }),
      o.binding('b', { teamRoleRef: 'secrets', teamRefs: [], usernames: ['kim'] }),
      o.policy('p', { teamRoleRef: 'secrets' }),
    ];
    const offered = 'Group idp-blue read-secrets AccessPolicy acme/p offered acme/prod';
    expect(await list(objects)).toMatchObject({ status: 1, rows: [offered] });
    expect((await list(objects, undefined, '--at', '2990-01-01T00:00:00Z')).rows).toEqual([
      'User kim read-secrets TeamRoleBinding acme/b declared acme/prod',
      offered,
    ]);
    expect((await list(objects, undefined, '--cluster', 'dev')).rows).toEqual([]);
  });

  it("judges a member's own bindings, apart from Kubernetes' and Rolegate's", async () => {
    const bootstrap = { labels: { 'kubernetes.io/bootstrapping': 'rbac-defaults' } };
    const member = [
      o.rbacBinding('cluster-admin', 'cluster-admin', ['Group system:masters', 'User sneaked-in'], bootstrap),
      o.rbacRole('rolegate-member', [
        { apiGroups: ['rbac.authorization.k8s.io'], resources: ['clusterroles'], verbs: ['escalate'] },
      ]),
      o.rbacBinding('rolegate-member', 'rolegate-member', [
        'ServiceAccount rolegate-system/rolegate-member',
        'User too',
      ]),
      o.rbacBinding('viewers', 'view', ['Group dev', 'ServiceAccount ci/bot'], { namespace: 'shop' }),
      o.rbacBinding('chart', 'view', ['Group ops'], { labels: { 'app.kubernetes.io/managed-by': 'Helm' } }),
    ];
    expect(
      (await list([...fleet, o.guardrail('g', { forbid: { risks: ['escalate'], handMade: true } })], member)).rows,
    ).toEqual([
      'User sneaked-in escalate ClusterRoleBinding cluster-admin held acme/prod',
      'User too escalate ClusterRoleBinding rolegate-member held acme/prod',
      'Group dev handMade RoleBinding shop/viewers held acme/prod',
    ]);
  });

  it.each([
    ['nothing violates', [...fleet, o.guardrail('g'), o.binding('b')], undefined, 0, /^$/],
    ['the files have no Guardrail', [...fleet, secrets], undefined, 2, /no Guardrail/],
    [
      'no Guardrail holds anywhere',
      [...fleet, secrets, o.guardrail('g', { organizations: ['acne'] })],
      undefined,
      2,
      /holds on no Cluster/,
    ],
    [
      'one of two holds nowhere',
      [...fleet, o.guardrail('g'), o.guardrail('h', { organizations: ['acne'] })],
      undefined,
      0,
      /Guardrail h holds on no/,
    ],
    [
      'a TeamRole is missing',
      [...fleet, o.guardrail('g'), o.binding('b', { teamRoleRef: 'x' })],
      undefined,
      2,
      /lack TeamRole x/,
    ],
    [
      'only members can tell',
      [...fleet, o.guardrail('g', { forbid: { handMade: true } })],
      undefined,
      2,
      /member was not read/,
    ],
    [
      'the one Cluster is missing',
      [...fleet, o.guardrail('g'), o.binding('b', { teamRoleRef: 'secrets', clusterSelector: { clusterName: 'x' } })],
      undefined,
      2,
      /may violate/,
    ],
    ['a Guardrail is invalid', [...fleet, o.guardrail('g', { forbid: {} })], undefined, 2, /invalid/],
    [
      'a role is unknown',
      [...fleet, o.guardrail('g'), o.teamRole('x', { clusterRoleRef: 'x' }), o.binding('b', { teamRoleRef: 'x' })],
      undefined,
      2,
      /rules of ClusterRole x are unknown/,
    ],
    [
      "a member's role is unknown",
      [...fleet, o.guardrail('g')],
      [o.rbacBinding('own', 'x', ['User kim'])],
      2,
      /ClusterRole x are unknown/,
    ],
    [
      'the Clusters are unknown',
      [...sources, o.guardrail('g'), o.binding('b', { teamRoleRef: 'secrets', ...byRegion })],
      undefined,
      2,
      /may violate/,
    ],
  ])('passes only on what it could see: %s', async (_name, objects, member, status, stderr) => {
    expect(await list(objects, member)).toEqual({ status, rows: [], stderr: expect.stringMatching(stderr) });
  });
});

it('import says which of its bindings a Guardrail will refuse', async () => {
  const files = {
    'hub.yaml': [o.cluster('prod'), o.guardrail('g')],
    'member.yaml': [o.rbacBinding('ops', 'edit', ['Group ops']), o.rbacBinding('dev', 'view', ['Group dev'])],
  };
  const result = await run(
    files,
    'import',
    '-n',
    'acme',
    '--from',
    'hub.yaml',
    '--member-files',
    'prod=member.yaml',
    '--out',
    'out',
  );
  expect(result).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/will refuse TeamRoleBinding ops[\w-]*, for a Guardrail/),
  });
});

it.each([
  [['lock', 'kim'], '--reason'],
  [['lock', 'kim', '--reason', ' '], 'must not be blank'],
  [['lock', ' ', '--reason', 'Left'], 'a username is blank'],
  [['lock', 'kim', '--reason', 'Left', '--for', 'a week'], 'Write a duration'],
  [['lock', 'kim', '--reason', 'Left', '--group', 'dev'], 'need --wait'],
  [['lock', 'kim', '--reason', 'Left', '--wait', '--member-files', 'a=b'], 'needs the live members'],
])('%j is a wrong call', async (args, cause) => {
  expect(await rolegate(args)).toMatchObject({ status: 2, stderr: expect.stringContaining(cause) });
});
