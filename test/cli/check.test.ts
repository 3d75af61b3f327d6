import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { commitAll, folderWith, rolegate, yamlOf } from '../support/cli.js';
import * as o from '../support/objects.js';

const faulty = `apiVersion: greenhouse.sap/v1alpha2
kind: TeamRoleBinding
metadata:
  name: b
  labels:
    reviewed: yes
spec:
  teamRoleRef: pod-read
  teamrefs: [blue]
  usernames: [bot]
  clusterSelector:
    clusterName: prod
  namespaces:
    - shop
    - Logging
`;

async function findings(files, ...args) {
  const { status, stdout, stderr } = await rolegate(['check', '-o', 'json', ...args], {
    cwd: typeof files === 'string' ? files : folderWith(files),
  });
  expect(stderr).toBe('');
  return [status, ...JSON.parse(stdout).findings.map(({ severity, rule }) => `${severity} ${rule}`)];
}

it('the examples have no fault and no warning', async () => {
  expect(await rolegate(['check', '--strict', 'manifests/examples'])).toEqual({
    status: 0,
    stderr: '',
    stdout: 'Checked 17 objects in 9 files: 0 errors, 0 warnings\n',
  });
});

it('gives every fault with file, line and field, and no colour off a terminal', async () => {
  const { status, stdout } = await rolegate(['check', '-', '-n', 'acme'], { input: faulty });
  expect(status).toBe(1);
  expect(stdout.trimEnd().split('\n')).toEqual([
    '<stdin>:6: error: TeamRoleBinding acme/b: metadata.labels[reviewed]: must be a string, not the boolean true; put the value in quotes [field-type]',
    '<stdin>:9: error: TeamRoleBinding acme/b: spec.teamrefs: unknown field; did you mean teamRefs? [unknown-field]',
    expect.stringMatching(/^<stdin>:15: error: .* spec\.namespaces\[1\]: "Logging" is not a namespace name/),
    'Checked 1 object in 1 file: 3 errors, 0 warnings',
  ]);
});

it('writes SARIF and GitHub annotations, with file names escaped', async () => {
  const cwd = folderWith({ 'a, b:c.yaml': faulty });
  const [run] = JSON.parse((await rolegate(['check', '.', '-o', 'sarif'], { cwd })).stdout).runs;
  expect(run.results[1]).toMatchObject({
    ruleId: 'unknown-field',
    level: 'error',
    locations: [{ physicalLocation: { artifactLocation: { uri: 'a%2C%20b%3Ac.yaml' }, region: { startLine: 9 } } }],
  });
  expect((await rolegate(['check', '.', '-o', 'github'], { cwd })).stdout).toContain(
    '\n::error file=a%2C b%3Ac.yaml,line=9,title=unknown-field::TeamRoleBinding',
  );
});

it.each([
  ['a misspelt kind', { ...o.binding('b'), kind: 'TeamRolebinding' }, [1, 'error unknown-type']],
  ['a misspelt Namespace', [o.team('t'), { ...o.namespace('acme'), kind: 'NAMESPACE' }], [1, 'error unknown-type']],
  [
    'a misspelt ServiceAccount',
    [
      o.team('t'),
      { apiVersion: 'v1', kind: 'Serviceacount', metadata: { name: 'a', namespace: 'acme', ...o.ownedBy('t') } },
    ],
    [1, 'error unknown-type'],
  ],
  [
    'a misspelt ClusterRole',
    [
      o.project('p', [o.member('one', 'owner')]),
      {
        apiVersion: 'rbac.authorization.k8s.io/v1',
        kind: 'Clusterrole',
        metadata: { name: 'r', labels: { 'rbac.gardener.cloud/aggregate-to-project-member': 'true' } },
      },
    ],
    [1, 'error unknown-type'],
  ],
  ['a kind in full-width letters', { ...o.team('t'), kind: 'Ｔｅａｍ' }, [1, 'error unknown-type']],
  ['a misspelt group', { ...o.team('t'), apiVersion: 'greenhous.sap/v1alpha1' }, [1, 'error unknown-type']],
  [
    "OpenChoreo's own Project",
    { apiVersion: 'openchoreo.dev/v1alpha1', kind: 'Project', metadata: { name: 'p' }, spec: { a: 1 } },
    [0, 'warning no-objects'],
  ],
  ['a field that the CRD keeps', o.organization('o', { authentication: {} }), [0]],
  [
    'a near miss where the CRD keeps fields',
    o.organization('o', { mappedOrgAdminIDPGroup: 'g' }),
    [0, 'warning unknown-field'],
  ],
  ['a bad Namespace that our objects use', [o.team('t'), o.namespace('acme', { a: 1 })], [1, 'error field-type']],
  ["someone else's bad Namespace", [o.team('t'), o.namespace('$NAME', { a: 1 })], [0]],
  ['a Namespace that is not handed over', [o.namespace('o'), o.organization('o')], [0, 'warning namespace-not-owned']],
  ['a Namespace that is', [o.namespace('o', { 'greenhouse.sap/organization': 'o' }), o.organization('o')], [0]],
  [
    'an Organization and a Team, without their Namespace',
    [o.organization('acme'), o.team('t')],
    [0, 'warning missing-namespace'],
  ],
  [
    'the same with it',
    [o.namespace('acme', { 'greenhouse.sap/organization': 'acme' }), o.organization('acme'), o.team('t')],
    [0],
  ],
  ['an Organization, and a Team of another', [o.organization('o'), o.team('t')], [0]],
  [
    'a Project and an account in its namespace',
    [
      o.project('p', [o.member('one', 'owner')]),
      { apiVersion: 'v1', kind: 'ServiceAccount', metadata: { name: 'robot', namespace: 'garden-p' } },
    ],
    [0, 'warning missing-namespace'],
  ],
  ['a bad name', o.team('Blue'), [1, 'error metadata']],
])('%s', async (_name, object, expected) => {
  expect(await findings({ 'a.yaml': [object].flat() }, '.')).toEqual(expected);
});

it.each([
  [o.binding('b', { expiresAt: '2030-01-01T00:00:00Z' }), 'use the annotation rolegate.dev/expires-at'],
  [o.binding('b', { clusterSelector: { clusterName: 'a', namespaces: ['shop'] } }), 'it belongs at spec.namespaces'],
  [o.binding('b', { roleRef: 'r' }), 'in this version it is spec.teamRoleRef'],
  [o.clusterAuthzBinding('b', {}, { scope: { namespace: 'acme' } }), 'it belongs at spec.roleMappings[].scope'],
  [{ ...o.legacyBinding('b'), apiVersion: 'greenhous.sap/v1alpha1' }, 'use greenhouse.sap/v1alpha1'],
])('%#: the advice keeps what was meant: %j', async (object, advice) => {
  const { stdout } = await rolegate(['check', '-'], { input: yamlOf([object]) });
  expect(stdout).toContain(advice);
  expect(stdout).not.toContain('remove');
});

it('an Organization that is there already needs no Namespace manifest', async () => {
  const files = { 'old.yaml': [o.organization('acme')], 'new.yaml': [o.organization('acme'), o.team('t')] };
  for (const flag of ['--old', '--from']) expect(await findings(files, 'new.yaml', flag, 'old.yaml')).toEqual([0]);
});

it('an object under --old is an update, as kubectl apply would make it', async () => {
  const between = (old, current) =>
    findings({ 'old.yaml': [old], 'new.yaml': [current] }, 'new.yaml', '--old', 'old.yaml');
  const project = o.project('p', [o.member('one', 'owner')]);
  expect(await between(o.binding('b'), o.binding('b', { teamRoleRef: 'other' }))).toEqual([
    1,
    'error binding-role-immutable',
  ]);
  expect(await between(o.binding('b', { namespaces: ['a'] }), o.binding('b'))).toEqual([
    1,
    'error binding-scope-immutable',
  ]);
  expect(await between(o.legacyBinding('b'), o.legacyBinding('b', { teamRef: 'red' }))).toEqual([
    1,
    'error legacy-team-immutable',
  ]);
  expect(await between(o.legacyBinding('b'), o.binding('b', { clusterSelector: { clusterName: 'prod-1' } }))).toEqual([
    0,
  ]);
  expect(await between(project, project)).toEqual([0]);
});

it('takes the old state from git, and with --prune checks deletions', async () => {
  const cwd = folderWith({
    'access/role.yaml': [o.teamRole('pod-read')],
    'access/deep/binding.yaml': [o.binding('b')],
  });
  commitAll(cwd);
  rmSync(join(cwd, 'access/role.yaml'));
  expect(await findings(cwd, 'access', '--old-rev', 'HEAD')).toEqual([0]);
  expect(await findings(cwd, 'access', '--old-rev', 'HEAD', '--prune')).toEqual([1, 'error teamrole-in-use']);
  writeFileSync(join(cwd, 'access/deep/binding.yaml'), yamlOf([o.binding('b', { namespaces: ['a'] })]));
  expect(await findings(cwd, 'access/deep/binding.yaml', '--old-rev', 'HEAD')).toEqual([
    1,
    'error binding-scope-immutable',
  ]);
  expect(await rolegate(['check', 'access', '--old-rev', 'nowhere'], { cwd })).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('nowhere'),
  });
});

it("--fix keeps a file's encoding and line ends", async () => {
  const windows = (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le');
  const before = `# keep me\n${yamlOf([o.binding('b', { teamRefs: undefined, teamRef: 'blue' })])}`;
  const cwd = folderWith({ 'b.yaml': windows(before) });
  expect(await rolegate(['check', '--fix', '--strict', '.'], { cwd })).toMatchObject({
    status: 0,
    stderr: 'migrated b.yaml\n',
  });
  expect(readFileSync(join(cwd, 'b.yaml'))).toEqual(windows(before.replace('teamRef: blue', 'teamRefs:\n    - blue')));
});

it('loads nothing that only a server, a hub or a flag needs', async () => {
  const packagesOf = async (...args) => {
    const { stderr } = await rolegate([...args, 'manifests/examples'], { env: { NODE_DEBUG: 'esm,module' } });
    // Node itself may be installed in a node_modules folder.
    const paths = stderr.split(`${process.cwd()}/node_modules/`).slice(1);
    return new Set(paths.flatMap((path) => path.match(/^[\w-]+(?=\/)/) ?? []));
  };
  expect(await packagesOf('check')).toEqual(new Set());
  expect(await packagesOf('check', '--exclude=x')).toEqual(new Set(['picomatch']));
  const ofPlan = [...(await packagesOf('plan'))];
  expect(ofPlan).toContain('yaml');
  for (const packages of [ofPlan, [...(await packagesOf('risks', '--from'))]])
    expect(packages.join()).not.toMatch(/hpagent|picomatch|fastify|pino|prom-client/);
});

it.each(['serve', 'reconcile', 'check', 'plan', 'who-can', 'access', 'risks', 'can-i', 'report'])(
  '%s has help with examples',
  async (command) => {
    expect(await rolegate([command, '--help'])).toMatchObject({
      status: 0,
      stdout: expect.stringContaining(`Examples:\n  rolegate ${command} `),
    });
  },
);

it.each([
  [[]],
  [['check']],
  [['chek']],
  [['check', 'nowhere']],
  [['check', '.', '-o', 'xml']],
  [['who-can', 'get', 'pods']],
  [['can-i', 'logs', '--claim', 'a=b']],
])('%j is a wrong call', async (args) => {
  expect(await rolegate(args)).toMatchObject({ status: 2, stdout: '' });
});
