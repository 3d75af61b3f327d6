import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { UNKNOWN_NAMESPACE } from '../../src/domain/kubernetes/names.js';
import { describeRules } from '../../src/domain/rbac/evaluation.js';
import { describeObject } from '../../src/domain/rbac/managed.js';
import { InputError } from '../../src/domain/values/fault.js';
import { readMemberFiles } from '../../src/files/member-files.js';
import { folderWith, yamlOf } from '../support/cli.js';

const RBAC = 'rbac.authorization.k8s.io';
const apiVersion = `${RBAC}/v1`;
const rule = (resource) => ({ apiGroups: [''], resources: [resource], verbs: ['get'] });
const role = (fields = {}) => ({
  apiVersion,
  kind: 'Role',
  metadata: { name: 'reader', namespace: 'shop' },
  rules: [rule('secrets')],
  ...fields,
});
const clusterRole = (name, fields = {}, labels = {}) => ({
  apiVersion,
  kind: 'ClusterRole',
  metadata: { name, labels },
  ...fields,
});
const binding = (fields = {}) => ({
  apiVersion,
  kind: 'RoleBinding',
  metadata: { name: 'readers', namespace: 'shop' },
  roleRef: { apiGroup: RBAC, kind: 'Role', name: 'reader' },
  subjects: [{ apiGroup: RBAC, kind: 'Group', name: 'grün' }],
  ...fields,
});
const clean = [role(), binding()];
const list = (items) => ({ apiVersion: 'v1', items, kind: 'List', metadata: { resourceVersion: '' } });
const typedList = ({ apiVersion, kind, ...item }) => ({ apiVersion, kind: `${kind}List`, items: [item] });
const ENCRYPTED = 'ENC[AES256_GCM,data:YQ==]';

async function read(files, paths = ['.']) {
  const folder = folderWith(files);
  const warnings = [];
  const { reading, locations } = await readMemberFiles(
    paths.map((path) => join(folder, path)),
    { warn: ({ cause, message }) => warnings.push(`${cause} ${message.replaceAll(`${folder}/`, '')}`) },
  );
  const all = (name) => reading.objects.filter((object) => describeObject(object) === name);
  const given = reading.objects.filter((object) => locations.has(describeObject(object)));
  return { warnings, locations, given, all, rulesOf: (name) => describeRules(all(name)[0].rules).join('; ') };
}

const joined = clean.map((object) => `\uFEFF${yamlOf([list([object])])}`);
it.each([
  ['a List', yamlOf([list(clean)])],
  ['a List in JSON', JSON.stringify(list(clean), null, 4)],
  ['Lists that were appended to one file', clean.map((object) => yamlOf([list([object])])).join('')],
  ['joined Lists with byte-order marks', joined.join('')],
  ['joined Lists from PowerShell', Buffer.from(joined.join('').replaceAll('\n', '\r\n'), 'utf16le')],
  ['joined JSON with byte-order marks', clean.map((object) => `\uFEFF${JSON.stringify(list([object]))}\n`).join('')],
  ['typed lists whose items have no kind', yamlOf(clean.map(typedList))],
  ['the items alone', JSON.stringify(clean)],
  ['an array of Lists', JSON.stringify(clean.map((object) => list([object])))],
  ['v1beta1', yamlOf(clean).replaceAll('/v1', '/v1beta1')],
  [
    'fields that Kubernetes fills in or drops',
    yamlOf([
      role(),
      binding({
        roleRef: { kind: 'Role', name: 'reader', namespace: 'x' },
        subjects: [{ kind: 'Group', name: 'grün' }],
      }),
    ]),
  ],
  ['the same objects twice', yamlOf([...clean, ...clean])],
  ['SOPS with nothing of them encrypted', yamlOf(clean.map((object) => ({ ...object, sops: { mac: ENCRYPTED } })))],
])('%s reads as the clean file does', async (_name, content) => {
  const [{ given, warnings }, expected] = [await read({ 'a.yaml': content }), await read({ 'a.yaml': clean })];
  expect([given, warnings]).toEqual([expected.given, []]);
  expect(given.map(describeObject)).toEqual(['Role shop/reader', 'RoleBinding shop/readers']);
});

it.each([
  ['YAML', (value) => yamlOf([value])],
  ['JSON', (value) => JSON.stringify(value, null, 2)],
])('every object of a large List in %s has its line', async (_name, write) => {
  const items = Array.from({ length: 300 }, (_, index) =>
    binding({ metadata: { name: `b${index}`, namespace: 'shop' } }),
  );
  const text = write(list(items));
  const { locations } = await read({ 'a.yaml': text });
  const starts = text.split('\n').flatMap((line, index) => (/^( {2}- apiVersion| {4}\{$)/.test(line) ? index + 1 : []));
  expect([...locations.values()].map(({ line }) => line)).toEqual(starts);
});

it('files that clearly hold no RBAC make no noise', async () => {
  const { given, warnings } = await read({
    'rbac.yaml': clean,
    'main.tf': 'resource "aws_iam_role" "a" {}\n',
    'chart/templates/deployment.yaml':
      'apiVersion: apps/v1\nkind: Deployment\nmetadata:\n  name: {{ .Release.Name }}\n',
    '.gitlab-ci.yml': 'rules:\n  - if: $CI\njob: !reference [a, b]\n',
    'iam.yaml': [role({ apiVersion: 'iam.aws.upbound.io/v1beta1' })],
    'secret.yaml': [{ apiVersion: 'v1', kind: 'Secret', data: { a: ENCRYPTED }, sops: { mac: ENCRYPTED } }],
    'broken.json': '{"a": ',
    'app/kustomization.yaml': 'resources: [deployment.yaml]\npatches: [{path: patch.yaml}]\n',
    'app/deployment.yaml': 'apiVersion: apps/v1\nkind: Deployment\n',
    'app/patch.yaml': '- {op: add, path: /spec/replicas, value: 2}\n',
  });
  expect([given.length, warnings]).toEqual([2, []]);
});

describe('what may hold RBAC and cannot be read is said, and the rest is read', () => {
  const other = (fields) => [binding({ metadata: { name: 'other', namespace: 'shop' }, ...fields })];
  const otherRole = (fields) => [role({ metadata: { name: 'other', namespace: 'shop' }, ...fields })];
  it.each([
    ['broken YAML', `${yamlOf(other({}))}  - [`, 'not valid YAML'],
    ['a Helm template', `{{- if .Values.rbac }}\n${yamlOf(other({}))}{{- end }}\n`, 'render it first'],
    ['a templated kind', `apiVersion: ${apiVersion}\nkind: {{ $kind }}\n`, 'render it first'],
    [
      'a placeholder in quotes',
      other({ subjects: [{ kind: 'Group', name: '{{ team }}' }] }),
      ':12: subjects[0].name: "{{ team }}" is a placeholder',
    ],
    ['git-crypt', '\0GITCRYPT\0abc', 'encrypted'],
    ['SOPS', other({ subjects: [{ kind: 'User', name: ENCRYPTED }], sops: { age: [] } }), 'encrypted'],
    ['an encrypted apiVersion', other({ apiVersion: ENCRYPTED }), 'encrypted'],
    [
      'verbs that are no list',
      otherRole({ rules: [{ ...rule('pods'), verbs: 'get' }] }),
      ':11: rules[0].verbs: must be a list',
    ],
    ['a rule without API groups', otherRole({ rules: [{ resources: ['pods'], verbs: ['get'] }] }), 'needs API groups'],
    [
      'misspelt subjects',
      other({ subjects: undefined, subject: [{ kind: 'User', name: 'a' }] }),
      'did you mean subjects?',
    ],
    ['a misspelt kind of subject', other({ subjects: [{ kind: 'group', name: 'a' }] }), 'not a kind of subject'],
    ['no roleRef', other({ roleRef: undefined }), 'needs a roleRef'],
    ['a Role in a ClusterRoleBinding', other({ kind: 'ClusterRoleBinding' }), 'use ClusterRole'],
    ['no name', other({ metadata: {} }), 'needs a name'],
    [
      'a label that is a boolean',
      [clusterRole('a', {}, { [`${RBAC}/aggregate-to-view`]: true })],
      'put the value in quotes',
    ],
    ['a misspelt kind', other({ kind: 'Rolebinding' }), 'did you mean RoleBinding?'],
    ['no kind', other({ kind: undefined }), 'it has no kind'],
    ['no apiVersion', other({ apiVersion: undefined }), 'it has no apiVersion'],
    ['a misspelt API group', other({ apiVersion: 'rbac.authorisation.k8s.io/v1' }), `use ${apiVersion}`],
    ["OpenShift's own group", other({ apiVersion: 'authorization.openshift.io/v1' }), "OpenShift's own"],
    ['a misplaced separator', yamlOf(other({})).replace('subjects:', '---\nsubjects:'), 'not a Kubernetes object'],
    ['a dump that is cut off', yamlOf([list(other({}))]).replace(/^kind: List[^$]*/m, ''), 'may be cut off'],
    ['one page of a list', [{ ...list(other({})), metadata: { continue: 'a' } }], 'one page of several'],
    ['a JSON patch', '- {op: add, path: /subjects/-, value: {kind: User, name: a}}\n', 'patches RBAC'],
  ])('%s', async (_name, content, cause) => {
    const { all, warnings } = await read({ 'a.yaml': clean, 'b.yaml': content });
    expect(warnings).toEqual([expect.stringMatching(/^unread-input b\.yaml:\d+: /)]);
    expect(warnings[0]).toContain(cause);
    expect(all('RoleBinding shop/readers')).toHaveLength(1);
  });

  it.each([
    ['main.tf', '\nresource "kubernetes_role_binding_v1" "a" {}\n'],
    ['rbac.yaml.j2', yamlOf([binding()])],
  ])('%s', async (name, content) => {
    const { warnings } = await read({ 'a.yaml': clean, [name]: content });
    expect(warnings).toEqual([expect.stringContaining(`unread-input ${name}:2: this declares RBAC`)]);
  });

  it('a patch, which does not stand for the role that it patches', async () => {
    const { all, warnings } = await read({
      'a.yaml': [binding()],
      'kustomization.yaml': 'resources: [a.yaml, https://example.com/base]\npatches: [{path: patch.yaml}]\n',
      'patch.yaml': [role({ rules: undefined })],
    });
    expect(all('Role shop/reader')).toEqual([]);
    expect(warnings).toEqual([
      expect.stringContaining('unread-input patch.yaml:1: this patches RBAC'),
      expect.stringContaining('unread-input kustomization.yaml:1: this kustomization takes in files that are not read'),
    ]);
  });

  it('many files, of which most are only counted', async () => {
    const files = Object.fromEntries(Array.from({ length: 30 }, (_, index) => [`${index}.yaml`, '\0GITCRYPT\0']));
    const { warnings } = await read({ ...files, 'a.yaml': clean });
    expect([warnings.length, warnings.at(-1)]).toEqual([10, expect.stringMatching(/^unread-input 21 more files/)]);
  });
});

it('a name that a cluster has stored is no placeholder', async () => {
  const stored = binding({
    metadata: { name: 'a', namespace: 'shop', uid: '1' },
    subjects: [{ kind: 'User', name: '{{a}}' }],
  });
  expect((await read({ 'a.yaml': [stored] })).warnings).toEqual([]);
});

it('a missing path, and one named file that cannot be parsed, are errors', async () => {
  await expect(read({}, ['a.yaml'])).rejects.toThrow(/cannot read .*a\.yaml: no such file/);
  const error = await read({ 'a.yaml': 'a: b\nc: [' }, ['a.yaml']).catch((error) => error);
  expect([error instanceof InputError, error.message]).toEqual([true, expect.stringMatching(/a\.yaml:2: not valid/)]);
});

it('a failed export among several named files is a warning, and an empty List is none', async () => {
  const files = { 'a.yaml': clean, 'b.yaml': '', 'c.yaml': [list([])] };
  expect((await read(files, Object.keys(files))).warnings).toEqual([
    expect.stringMatching(/^unread-input b\.yaml:1: this file has no RBAC/),
  ]);
});

it('files without RBAC are a warning', async () => {
  const { warnings } = await read({ 'a.yaml': [{ apiVersion: 'v1', kind: 'Namespace', metadata: { name: 'shop' } }] });
  expect(warnings).toEqual([expect.stringMatching(/^no-objects there is no Role/)]);
});

it('a missing namespace is unknown, and that of a ClusterRoleBinding is dropped', async () => {
  const subjects = [{ kind: 'ServiceAccount', name: 'a' }];
  const roleRef = { kind: 'ClusterRole', name: 'view' };
  const { given } = await read({
    'a.yaml': [
      binding({ metadata: { name: 'a' }, subjects }),
      binding({ metadata: { name: 'b', namespace: 'shop' }, subjects }),
      binding({ metadata: { name: 'c', namespace: 7 }, subjects }),
      binding({ kind: 'ClusterRoleBinding', subjects, roleRef }),
    ],
  });
  expect(given.map(({ metadata, subjects }) => [metadata.namespace, subjects[0].namespace])).toEqual([
    [UNKNOWN_NAMESPACE, UNKNOWN_NAMESPACE],
    ['shop', 'shop'],
    [UNKNOWN_NAMESPACE, UNKNOWN_NAMESPACE],
    [undefined, UNKNOWN_NAMESPACE],
  ]);
});

it('an object that is defined in different ways loses nothing', async () => {
  const { all, rulesOf, warnings } = await read({
    'a.yaml': clean,
    'b.yaml': [role({ rules: [rule('pods')] }), binding({ subjects: [{ kind: 'User', name: 'kim' }] })],
  });
  expect(rulesOf('Role shop/reader')).toBe('get on secrets, pods');
  expect(all('RoleBinding shop/readers').map(({ subjects }) => subjects[0].name)).toEqual(['grün', 'kim']);
  expect(warnings).toEqual([
    'note Role shop/reader is defined in different ways, at a.yaml:1, b.yaml:1; they count together',
    expect.stringMatching(/^note RoleBinding shop\/readers .* each of them counts$/),
  ]);
});

describe('built-in roles', () => {
  it('are assumed, and collect the roles in the files', async () => {
    const part = clusterRole('widgets', { rules: [rule('widgets')] }, { [`${RBAC}/aggregate-to-view`]: 'true' });
    const { rulesOf } = await read({ 'a.yaml': [part] });
    expect(rulesOf('ClusterRole admin')).toMatch(/secrets.*widgets|widgets.*secrets/);
    expect(rulesOf('ClusterRole system:auth-delegator')).toContain('tokenreviews');
    expect(rulesOf('Role kube-system/extension-apiserver-authentication-reader')).toContain('configmaps');
  });

  it('keep their rules under a manifest of their name, and give way to a dump', async () => {
    const manifest = clusterRole('system:auth-delegator', { rules: [rule('pods')] });
    const annotations = { 'rbac.authorization.kubernetes.io/autoupdate': 'true' };
    const dumped = { ...manifest, metadata: { ...manifest.metadata, annotations } };
    const rulesWith = async (object) => (await read({ 'a.yaml': [object] })).rulesOf(describeObject(object));
    expect(await rulesWith(manifest)).toMatch(/^get on pods; create on tokenreviews/);
    expect(await rulesWith(dumped)).toBe('get on pods');
  });
});

it('an aggregated role keeps the rules that a dump has, and passes them on', async () => {
  const collecting = (label) => ({ aggregationRule: { clusterRoleSelectors: [{ matchLabels: { [label]: 'true' } }] } });
  const { rulesOf } = await read({
    'a.yaml': [
      clusterRole('top', collecting('to-top')),
      clusterRole('middle', { ...collecting('to-middle'), rules: [rule('secrets')] }, { 'to-top': 'true' }),
      clusterRole('part', { rules: [rule('pods')] }, { 'to-middle': 'true' }),
    ],
  });
  expect(['top', 'middle'].map((name) => rulesOf(`ClusterRole ${name}`))).toEqual(
    Array(2).fill('get on secrets, pods'),
  );
});
