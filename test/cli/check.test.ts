import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { folderWith, rolegate, yamlOf } from '../support/cli.js';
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
    stdout: 'Checked 12 objects in 8 files: 0 errors, 0 warnings\n',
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
  ['a misspelt Namespace', { ...o.namespace('n'), kind: 'NAMESPACE' }, [1, 'error unknown-type']],
  ['a misspelt ServiceAccount', { ...o.namespace('n'), kind: 'Serviceacount' }, [1, 'error unknown-type']],
  [
    'a misspelt ClusterRole',
    { apiVersion: 'rbac.authorization.k8s.io/v1', kind: 'Clusterrole', metadata: { name: 'r' } },
    [1, 'error unknown-type'],
  ],
  ['a kind in full-width letters', { ...o.team('t'), kind: 'Ｔｅａｍ' }, [1, 'error unknown-type']],
  ['a misspelt group', { ...o.team('t'), apiVersion: 'greenhous.sap/v1alpha1' }, [1, 'error unknown-type']],
  [
    "OpenChoreo's own Project",
    { apiVersion: 'openchoreo.dev/v1alpha1', kind: 'Project', metadata: { name: 'p' }, spec: { a: 1 } },
    [0],
  ],
  ['a field that the CRD keeps', o.organization('o', { authentication: {} }), [0]],
  [
    'a near miss where the CRD keeps fields',
    o.organization('o', { mappedOrgAdminIDPGroup: 'g' }),
    [0, 'warning unknown-field'],
  ],
  ['a bad name', o.team('Blue'), [1, 'error metadata']],
])('%s', async (_name, object, expected) => {
  expect(await findings({ 'a.yaml': [object] }, '.')).toEqual(expected);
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
  for (const args of [['init'], ['add', '.'], ['commit', '-m', 'first']]) {
    execFileSync('git', ['-c', 'user.name=test', '-c', 'user.email=test@example.com', ...args], { cwd, stdio: 'pipe' });
  }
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

it('loads neither the Kubernetes client nor Fastify', async () => {
  const env = { NODE_DEBUG: 'esm,module' };
  const { stderr } = await rolegate(['check', 'manifests/examples/greenhouse/5-binding.yaml'], { env });
  expect(stderr).toContain('node_modules/yaml/');
  expect(stderr).not.toMatch(/node_modules\/(@kubernetes|fastify|pino|prom-client)\//);
});

it.each(['serve', 'reconcile', 'check', 'plan', 'who-can', 'can-i', 'report'])(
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
