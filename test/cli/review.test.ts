import Papa from 'papaparse';
import { describe, expect, it } from 'vitest';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';
import { sampleFleet } from '../support/sample-fleet.js';

const rowsOf = (csv) => Papa.parse(csv, { header: true, skipEmptyLines: true }).data;
const FORMULAS = ['=1+1', '+1', '-1', '@SUM(A1)', ' =1', '\uff1d1', '=1\n,"x"'];
const cwd = folderWith({
  'base.yaml': [
    o.organization('acme'),
    o.team('blue'),
    o.team('red'),
    o.teamRole('pod-read'),
    o.cluster('one'),
    o.cluster('two'),
  ],
  'state.yaml': [
    o.binding('view', { teamRoleRef: 'cluster-viewer', namespaces: ['shop-*'] }),
    o.binding(
      'root',
      { teamRoleRef: 'cluster-admin', teamRefs: ['red'] },
      { annotations: { 'rolegate.dev/accepted-risks': 'admin: =They run it' } },
    ),
    o.binding('odd', { teamRefs: [], usernames: [...FORMULAS, 'kim\u202e'], clusterSelector: { clusterName: 'one' } }),
    o.policy('p', { teamRoleRef: 'application-developer', clusterSelector: { clusterName: 'two' } }),
    o.clusterAuthzRole('observer', ['logs:view']),
    o.clusterAuthzBinding('logs', {}, { entitlement: { claim: 'groups', value: 'idp-blue' } }),
  ],
});
const run = (...args) => rolegate([...args, '--from', '.'], { cwd });

describe('risks', () => {
  it('lists the worst first and the accepted apart, and fails only on what is open', async () => {
    const { status, stdout } = await run('risks', '--fail-on', 'critical');
    expect(status).toBe(0);
    expect(stdout).toMatch(/^4 grants with open risks: 1 high, 3 medium\.\nhigh +run-workloads 1\n/);
    expect(stdout).toMatch(/Worst first:\nhigh +Group idp-blue.*: run-workloads\n.*AccessPolicy acme\/p; on request\n/);
    expect(stdout).toMatch(
      /match shop-\*;[\s\S]*Accepted:\ncritical .*: admin\n[\s\S]*=They run it\n[\s\S]*\nexec: The holder can/,
    );
    expect(await run('risks', '--fail-on', 'high', '-o', 'json')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('found 1 risk'),
    });
  });

  it('does not pass the gate on an export that came out empty', async () => {
    const { status } = await rolegate(['risks', '--from', folderWith({ 'hub.yaml': '' }), '--fail-on', 'low']);
    expect(status).toBe(2);
  });

  it('writes CSV with a row for each cluster', async () => {
    const rows = rowsOf((await run('risks', '-o', 'csv')).stdout).filter(({ risk }) => risk === 'admin');
    expect(rows).toMatchObject(
      ['acme/one', 'acme/two'].map((cluster) => ({ cluster, subject: 'idp-red', accepted: "'=They run it" })),
    );
  });
});

describe('access', () => {
  it('shows all that a Team holds and may ask for, with the rules', async () => {
    const { access } = JSON.parse((await run('access', '--team', 'blue', '-o', 'json')).stdout);
    expect(access).toMatchObject([
      { via: 'AccessPolicy acme/p', tenure: 'on request', clusters: ['acme/two'] },
      { role: 'cluster-viewer', places: [{ namespace: 'shop-*' }], permissions: ['get, list, watch on all resources'] },
      { via: 'ClusterAuthzRoleBinding logs', permissions: ['logs:view'] },
    ]);
  });

  it('writes a row for each subject, cluster and role, in which no name is a formula', async () => {
    const rows = rowsOf((await run('access', '-o', 'csv')).stdout);
    expect(rows.filter(({ teams }) => teams === 'red').map(({ cluster, role }) => `${cluster} ${role}`)).toEqual([
      'acme/one cluster-admin',
      'acme/two cluster-admin',
    ]);
    expect(rows.filter(({ kind }) => kind === 'User').map(({ subject }) => subject)).toEqual([
      ...FORMULAS.map((name) => `'${name.replace('\n', '\\u000a')}`),
      'kim\\u202e',
    ]);
  });

  it('does not take a typo for someone without access', async () => {
    expect(await run('access', '--group', 'blue')).toMatchObject({
      stdout: expect.stringContaining('leave that in doubt'),
      stderr: expect.stringContaining('did you mean Group idp-blue?'),
    });
  });

  it.each([
    [['--team', 'bleu'], 'did you mean blue?'],
    [['--team', 'blue', '--user', 'kim'], 'cannot be used with'],
    [['--user', ''], 'Give a name'],
    [['--members'], 'cannot be used with'],
    [['--built-in'], 'needs --members'],
  ])('refuses %j', async (args, cause) => {
    expect(await run('access', ...args)).toMatchObject({ status: 2, stderr: expect.stringContaining(cause) });
  });
});

describe('plan, on 60 clusters', () => {
  const old = sampleFleet();
  const isRole = ({ metadata }) => metadata.name === 'pod-read';
  const manyRules = Array.from({ length: 30 }, (_, index) => ({
    ...o.POD_READ,
    verbs: [`verb-${index}`],
    resources: [`kind-${index}`],
  }));
  const withRules = (rules) =>
    old.map((object) => (isRole(object) ? { ...object, spec: { rules: [o.POD_READ, ...rules] } } : object));
  const takeover = o.binding('zzz', {
    teamRoleRef: 'cluster-admin',
    teamRefs: [],
    usernames: ['zed'],
    clusterSelector: { clusterName: 'staging-us-5' },
  });
  const folder = folderWith({
    'old.json': JSON.stringify(old),
    'verb.json': JSON.stringify(withRules([{ ...o.POD_READ, verbs: ['watch'] }])),
    'huge.json': JSON.stringify(
      [...withRules(manyRules), takeover].filter(({ metadata }) => metadata.name !== 'audit'),
    ),
  });
  const plan = (file, ...args) => rolegate(['plan', file, '--old', 'old.json', ...args], { cwd: folder });

  it('says an equal change once, and tells a gain from a risk', async () => {
    const { status, stdout } = await plan('verb.json', '--fail-on', 'risk');
    expect([status, stdout.match(/update ClusterRole greenhouse:pod-read/g).length]).toEqual([0, 1]);
    expect(stdout).toMatch(/RBAC objects\n {2}60 clusters: acme\/dev-ap-1, /);
    expect(await plan('verb.json', '--fail-on', 'gain')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('gains access'),
    });
  });

  it('leads with the new administrator, and cuts from the least important end', async () => {
    const { status, stdout } = await plan('huge.json', '-o', 'markdown', '--fail-on', 'risk');
    expect([status, stdout.length < 65_536]).toEqual([1, true]);
    expect(stdout.split('\n').slice(2, 8)).toEqual([
      expect.stringMatching(/^\*\*1 new risk, at worst critical/),
      '',
      '#### New risks',
      '',
      '```diff',
      expect.stringMatching(/^! critical admin: User zed .* on acme\/staging-us-5/),
    ]);
    expect(stdout).toContain('#### Gains\n\n```diff\n@@ acme/staging-us-5 @@\n+ User zed gains every verb');
    expect(stdout).toMatch(
      /```\n\nThe rest does not fit in a comment: \d+ lines of "Gains", 1 line of "Losses", \d+ lines of "RBAC objects"/,
    );
  });
});
