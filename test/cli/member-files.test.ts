import { expect, it } from 'vitest';
import { folderWith, rolegate, yamlOf } from '../support/cli.js';

const binding = (role, metadata = {}) => ({
  apiVersion: 'rbac.authorization.k8s.io/v1',
  kind: role === 'cluster-admin' ? 'ClusterRoleBinding' : 'RoleBinding',
  metadata: { name: 'ops', ...metadata },
  roleRef: { kind: 'ClusterRole', name: role },
  subjects: [{ kind: 'Group', name: 'ops' }],
});
const harmless = [binding('view', { namespace: 'shop' })];
const risks = (files, args) => rolegate(['risks', '--member-files=prod=.', ...args], { cwd: folderWith(files) });

it('a dump from PowerShell on standard input is reviewed with no hub, and each risk has its line', async () => {
  const dump = yamlOf([{ apiVersion: 'v1', items: [binding('cluster-admin')], kind: 'List' }]);
  const input = Buffer.from(`\uFEFF${dump.replaceAll('\n', '\r\n')}`, 'utf16le');
  const { stdout, stderr } = await rolegate(['risks', '--member-files=prod=-', '-o', 'json'], { input });
  expect([JSON.parse(stdout).risks, stderr]).toMatchObject([[{ id: 'admin', clusters: ['prod'], line: 3 }], '']);
});

it('no gate passes beside a template of RBAC, until it is left out', async () => {
  const files = { 'a.yaml': harmless, 'chart/rbac.yaml': `{{- if .Values.rbac }}\n${yamlOf(harmless)}{{- end }}\n` };
  expect(await risks(files, ['--fail-on=critical'])).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/chart\/rbac\.yaml:1: .*render it first/),
  });
  expect(await risks(files, ['--fail-on=critical', '--exclude=chart'])).toMatchObject({ status: 0, stderr: '' });
});

it.each([
  ['an empty export', ''],
  ['a binding whose subjects are misspelt', yamlOf([binding('cluster-admin')]).replace('subjects', 'subject')],
  ['a binding to a role that is not in the files', yamlOf([binding('elsewhere', { namespace: 'shop' })])],
])('no gate passes on %s', async (_name, content) => {
  expect((await risks({ 'a.yaml': content }, ['--fail-on=critical'])).status).toBe(2);
});

it('a RoleBinding without a namespace may be in any, whatever the default namespace is', async () => {
  const cwd = folderWith({ 'a.yaml': [binding('edit')] });
  const args = ['who-can', 'get', 'secrets', '-n', 'shop', '--member-files=prod=a.yaml'];
  expect((await rolegate(args, { cwd })).stdout).toMatch(/ops.*unknown/);
});

it('an accepted risk lets the gate pass, and a misspelt end of the acceptance stops the command', async () => {
  const entry = '- subject: {kind: Group, name: ops}\n  risks: [admin]\n  reason: On call\n';
  const gate = (accept) =>
    risks({ 'a.yaml': [binding('cluster-admin')], 'accept.yaml': accept }, [
      '--fail-on=critical',
      '--accept=accept.yaml',
    ]);
  expect(await gate(entry)).toMatchObject({ status: 0, stderr: '' });
  expect((await gate(`${entry}  until: 2020-01-01\n`)).status).toBe(1);
  expect(await gate(`${entry}  untill: 2020-01-01\n`)).toMatchObject({
    status: 2,
    stdout: '',
    stderr: 'rolegate: accept.yaml:4: untill: unknown field; did you mean until?\n',
  });
});
