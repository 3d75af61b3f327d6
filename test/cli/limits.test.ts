import { truncateSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, it, vi } from 'vitest';
import { printJson } from '../../src/cli/terminal.js';
import { LIMITS } from '../../src/domain/values/limits.js';
import { printableJson } from '../../src/domain/values/text.js';
import { readDocuments } from '../../src/files/documents.js';
import { readFiles } from '../../src/files/read.js';
import { collectManifests } from '../../src/files/state.js';
import { folderWith, rolegate, yamlOf } from '../support/cli.js';
import * as o from '../support/objects.js';

const inSmallHeap = (args, cwd) => rolegate(args, { cwd, env: { NODE_OPTIONS: '--max-old-space-size=256' } });
const names = (count, prefix) => Array.from({ length: count }, (_, index) => `${prefix}${index}`);
const refusal = (limit) => ({ status: 2, stdout: '', stderr: expect.stringContaining(`past the limit of ${limit};`) });

it('files that are too large together are refused, and can be left out', async () => {
  const cwd = folderWith({ 'a.yaml': [o.team('blue')], 'dump.json': '' });
  truncateSync(join(cwd, 'dump.json'), LIMITS.fileBytes);
  for (const args of [
    ['check', '.'],
    ['plan', 'a.yaml', '--old', '.'],
    ['risks', '--from', '.'],
  ])
    expect(await inSmallHeap(args, cwd)).toMatchObject(refusal('256 MiB'));
  expect(await inSmallHeap(['check', '.', '--exclude=dump.json'], cwd)).toMatchObject({ status: 0 });
});

it('so is a small file of very many values, also on standard input', async () => {
  const input = `{"kind": "List", "items": [${'[],'.repeat(LIMITS.fileLines / 2)}[]]}`;
  expect(await rolegate(['check', '-'], { input })).toMatchObject(refusal('10,000,000 commas and brackets'));
});

it('a file of too many objects is an error, and none of them counts as checked', async () => {
  const cwd = folderWith({
    'a.yaml': 'apiVersion: greenhouse.sap/v1alpha1\nkind: Team\n---\n'.repeat(LIMITS.objectsInFiles + 2),
  });
  const { status, stdout } = await inSmallHeap(['check', '.'], cwd);
  expect([status, stdout]).toEqual([2, expect.stringMatching(/limit of 250,000 objects.*\nChecked 0 objects/)]);
});

// Each text starts with a syntax error, which would be the answer if any of it were parsed.
const TEAM = 'apiVersion: greenhouse.sap/v1alpha1\nkind: Team\n';
const documents = (count) => `${TEAM}a: [\n${`---\n${TEAM}`.repeat(count - 1)}`;
const items = `- a: [\n${'- kind: Team\n'.repeat(LIMITS.objectsInFiles)}`;
it.each([
  ['documents', documents(LIMITS.objectsInFiles + 1)],
  ['items of a List', `kind: List\nitems:\n${items}`],
  ['entries of a bare list', items],
])('one too many %s are refused before any is parsed', (_name, text) => {
  expect(() => readDocuments(text, 'a.yaml')).toThrow('past the limit of 250,000 objects');
});

it('so are too many objects in several files', () => {
  const bytes = Buffer.from(documents(LIMITS.objectsInFiles / 2 + 1));
  const files = ['a.yaml', 'b.yaml'].map((path) => ({ path, bytes }));
  expect(() => collectManifests({ files, excluded: [] }, 'default')).toThrow(
    'with b.yaml, the files are past the limit',
  );
});

it.each([
  ['on one cluster', 1, 1500],
  ['over many clusters', 250, 100],
])('a plan that is too large %s is refused', async (_where, clusters, width) => {
  const binding = o.binding('b', { namespaces: names(width, 'n'), usernames: names(width, 'u') });
  const objects = [
    o.team('blue'),
    o.teamRole('pod-read'),
    binding,
    ...names(clusters, 'c').map((name) => o.cluster(name)),
  ];
  expect(await inSmallHeap(['plan', '.'], folderWith({ 'a.yaml': objects }))).toMatchObject(
    refusal('2,000,000 entries'),
  );
});

it('the progress of reading rises through the files, and through one large List', async () => {
  const list = { apiVersion: 'v1', kind: 'List', items: names(1000, 't').map((name) => o.team(name)) };
  const shares = [];
  const paths = [folderWith({ 'a.yaml': [o.team('blue')], 'b.yaml': yamlOf([list]) })];
  collectManifests(await readFiles({ paths, progress: (_doing, done, total) => shares.push(done / total) }), 'default');
  expect(shares).toEqual(shares.toSorted((left, right) => left - right));
  expect([new Set(shares).size > 5, shares.at(-1)]).toEqual([true, 1]);
});

it('JSON that is printed in pieces is the JSON that one string would be', () => {
  const value = fc.anything({ withDate: true, withNullPrototype: true, stringUnit: 'binary' });
  fc.assert(
    fc.property(value, (inner) => {
      const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
      printJson({ inner });
      const printed = write.mock.calls.map(([piece]) => piece).join('');
      write.mockRestore();
      expect(printed).toBe(`${printableJson(JSON.stringify({ inner }, null, 2))}\n`);
    }),
    { seed: 16, numRuns: 500 },
  );
});
