import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { readDocuments } from '../../src/files/documents.js';
import { scanFile } from '../../src/files/manifests.js';
import { readFiles } from '../../src/files/read.js';
import { collectManifests, describeFileFault, readManifests } from '../../src/files/state.js';
import { folderWith, yamlOf } from '../support/cli.js';
import * as o from '../support/objects.js';
import { SCALARS } from '../support/scalars.js';

const objects = [o.team('blue', 'gruppe-grün'), o.cluster('prod')];
const clean = yamlOf(objects);
function parse(content, namespace = 'default') {
  const { manifests, faults, broken } = scanFile({ path: 'f.yaml', bytes: Buffer.from(content) }, namespace);
  const error = broken ?? faults.find(({ severity }) => severity === 'error');
  if (error) throw new Error(describeFileFault(error));
  return manifests;
}
const utf16 = Buffer.from(`\uFEFF${clean.replaceAll('\n', '\r\n')}`, 'utf16le');

it.each([
  ['a byte-order mark', `\uFEFF${clean}`],
  ['files with marks, joined', objects.map((object) => `\uFEFF${yamlOf([object])}`).join('---\n')],
  ['CRLF', clean.replaceAll('\n', '\r\n')],
  ['UTF-16 from PowerShell', utf16],
  ['UTF-16 big-endian', Buffer.from(utf16).swap16()],
  ['UTF-16 without a mark', utf16.subarray(2)],
  ['empty documents', `---\n# nothing\n---\n${clean}---\n`],
  ['a List', yamlOf([{ apiVersion: 'v1', kind: 'List', items: objects }])],
  ['JSON with tabs', JSON.stringify({ apiVersion: 'v1', kind: 'List', items: objects }, null, '\t')],
  ['JSON objects in a row', objects.map((object) => JSON.stringify(object)).join('\n')],
  ['JSON, and then YAML', `${JSON.stringify(objects[0])}\n---\n${yamlOf([objects[1]])}`],
  ['items under any kind', yamlOf([{ apiVersion: 'v1', kind: 'ConfigMap', items: objects }])],
  ['a JSON array', JSON.stringify(objects)],
])("%s gives the clean file's objects", (_name, content) => {
  expect(parse(content).map(({ object }) => object)).toEqual(objects);
});

const ENCRYPTED = 'ENC[AES256_GCM,data:YQ==]';
it.each([
  ['one value', { ...objects[0], spec: { description: ENCRYPTED }, sops: { encrypted_regex: '^description$' } }],
  ['its apiVersion', { ...objects[0], apiVersion: ENCRYPTED, sops: { mac: ENCRYPTED } }],
  ['an item of a List', { kind: 'List', items: [o.team('blue', ENCRYPTED)], sops: { mac: ENCRYPTED } }],
])('a file in which SOPS has encrypted only %s is said to be encrypted', (_name, document) => {
  const { manifests, faults } = scanFile({ path: 'f.yaml', bytes: Buffer.from(yamlOf([document])) }, 'default');
  expect([manifests, faults.map(({ message }) => message)]).toEqual([[], [expect.stringContaining('is encrypted')]]);
});

it('reads brackets and quotes whose lines are not indented', () => {
  expect(readDocuments('a:\n  b: [\n  c,\nd\n]\n  e: "f\ng"\n  h: i', 'f')[0].value).toEqual({
    a: { b: ['c', 'd'], e: 'f g', h: 'i' },
  });
});

it('resolves anchors and merge keys', () => {
  expect(readDocuments('a: &a {x: 1, z: 1}\nb:\n  <<: *a\n  z: 2\nc: *a', 'f')[0].value).toEqual({
    a: { x: 1, z: 1 },
    b: { x: 1, z: 2 },
    c: { x: 1, z: 1 },
  });
});

it.each(SCALARS)('reads %j as %j', (text, value) => {
  expect(readDocuments(`key: ${text}`, 'f')[0].value).toEqual({ key: value });
});

it('fills in the namespace, and takes it from a cluster-scoped object', () => {
  const manifests = parse(
    yamlOf([o.team('t', 'g', { namespace: undefined }), o.organization('o', {}, { namespace: 'stray' })]),
    'given',
  );
  expect(manifests.map(({ object }) => object.metadata.namespace)).toEqual(['given', undefined]);
});

it('finds the line of a field, or of the nearest one that is written', () => {
  const [, { lineOf }] = parse(
    `kind: List\nitems:\n- {apiVersion: v1, kind: A}\n- apiVersion: v1\n  kind: B\n  spec:\n    list:\n    - a\n    - labels:\n        a.b/c: x\n`,
  );
  expect(['spec.list[0]', 'spec.list[1].labels[a.b/c]', 'spec.missing', ''].map(lineOf)).toEqual([8, 10, 6, 4]);
});

const bomb = `a0: &a0 [x]\n${Array.from({ length: 30 }, (_, n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}, *a${n}]`).join('\n')}`;

it.each([
  ['a: 1\n b: [', /^f\.yaml:1: not valid YAML/],
  ['a:\n\tb: 1', /^f\.yaml:2: .*Tabs/],
  ['a: 1\nb: 2\na: 3', /^f\.yaml:3: the key "a" is repeated/],
  ['a: 1\nb: *nowhere', /^f\.yaml:2: the alias/],
  ['a: &a [*a]', /^f\.yaml:1: the alias/],
  ['name: {{ .Values.name }}', /^f\.yaml:1: .*template/],
  ['\n\nkind: TeamRole', /^f\.yaml:3: .*no apiVersion/],
  [Buffer.from('a: 1\nb: gr\xfcn', 'latin1'), /^f\.yaml:2: .*UTF-8/],
  ['```yaml\na: 1\n```', /^f\.yaml:1: .*Markdown fence/],
  ['```yaml\n# a comment\na: 1\n```', /^f\.yaml:1: .*Markdown fence/],
  ['a:\u00a01\nb: 2', /^f\.yaml:1: .*no-break space/],
  ['a: 1\n# b\u2028c: 2', /^f\.yaml:2: .*U\+2028 LINE SEPARATOR/],
  ['a: 1\n# b\u0085c: 2', /^f\.yaml:2: .*U\+0085/],
  ['a: 1\n\uFEFFb: 2', /^f\.yaml:2: .*byte-order mark/],
  ['a: 1\n...\nb: 2', /^f\.yaml:3: kubectl ignores/],
  ['a: 1\r---\rb: 2', /^f\.yaml:2: .*carriage returns/],
  ['a: 1\n--- {b: 2}', /^f\.yaml:2: only a comment/],
  ['a: [b:]', /^f\.yaml:1: .*put it in quotes/],
  ['{"a": 1,\n"a": 2}', /^f\.yaml:2: the key "a" is repeated/],
  [`${clean}---\n  namespaces: [shop]`, /^f\.yaml:\d+: this is not a Kubernetes object/],
  [`${clean}items: {}`, /takes whatever has "items" for a list/],
  ['// a note\n{\n"a": 1}', /^f\.yaml:1: .*JSON has no comments/],
  [bomb, /aliases expand past the limit/],
  ['['.repeat(1_000_000), /100 levels/],
  [`${'['.repeat(101)}${']'.repeat(101)}`, /100 levels/],
])('%# is refused with file and line', (content, message) => {
  expect(() => parse(content)).toThrow(message);
});

it('searches folders once, past hidden ones and files that are no manifests', async () => {
  const folder = folderWith({
    'a/b/team.yml': [objects[0]],
    'c.json': JSON.stringify(objects[1]),
    'values.yaml': 'replicas: 2',
    '.git/x.yaml': '[',
    'notes.md': '[',
  });
  symlinkSync(folder, join(folder, 'loop'));
  expect(
    collectManifests(await readFiles({ paths: [folder, join(folder, 'c.json')] }), 'default').manifests.map(
      ({ object }) => object,
    ),
  ).toEqual(objects);
});

describe('as a state', () => {
  const load = (content, warn = expect.fail) =>
    readManifests({ paths: [folderWith({ 'f.yaml': content })] }, 'default', ({ message }) => warn(message)).then(
      (found) => [...found.keys()],
    );

  it.each([
    [yamlOf([o.team('t', 'g', o.SUPPORT_GROUP)]).replace('"true"', 'true'), /f\.yaml:7: .*put the value in quotes/],
    [[o.clusterAuthzBinding('b', { scop: { namespace: 'acme' } })], /did you mean scope/],
    [[{ ...o.binding('b'), apiVersion: 'greenhouse.sap/v1' }], /use greenhouse.sap\/v1alpha2/],
  ])('%#: what could be read as more access is an error', async (content, message) => {
    await expect(load(content)).rejects.toThrow(message);
  });

  it('an empty export is pointed out', async () => {
    const warnings = [];
    await load('', (warning) => warnings.push(warning));
    expect(warnings).toEqual([expect.stringContaining('there is no object')]);
  });

  it('an invalid object is kept, with a warning', async () => {
    const warnings = [];
    expect(await load([o.binding('b', { usernames: [''] })], (warning) => warnings.push(warning))).toHaveLength(1);
    expect(warnings).toEqual([expect.stringMatching(/f\.yaml:\d+: spec\.usernames\[0\]/)]);
  });
});
