import { writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { expect, it } from 'vitest';
import { manifestFaults } from '../../src/domain/check/manifest-faults.js';
import { dig } from '../../src/domain/values/json.js';
import { scanFile } from '../../src/files/manifests.js';
import { binary } from '../../tools/control-plane/binaries.js';
import { run } from '../../tools/control-plane/cluster.js';
import { commitAll, folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';
import { spellings } from '../support/spellings.js';

// kubectl is the oracle for what a file says. SPELLINGS=50000 makes this a longer search.
const COUNT = Number(process.env.SPELLINGS ?? 3000);

const isTeam = ({ apiVersion, kind }) => apiVersion === 'greenhouse.sap/v1alpha1' && kind === 'Team';
/** kubectl adds the label that it was asked to, and we add the namespace. */
const essence = ({ metadata, ...rest }) => JSON.parse(JSON.stringify({ ...rest, name: dig(metadata, 'name') }));

/** One run reads all the files, with a marker after each that tells their objects apart. */
async function readByKubectl(texts) {
  const marker = '{"apiVersion": "v1", "kind": "Marker", "metadata": {"name": "end"}}';
  const nameOf = (index) => String(index).padStart(6, '0');
  const folder = folderWith(
    Object.fromEntries(
      texts.flatMap((text, index) => [
        [`${nameOf(index)}a.yaml`, text],
        [`${nameOf(index)}b.json`, marker],
      ]),
    ),
  );
  const { stdout, stderr } = await run(
    binary('kubectl'),
    ['label', '--local', '-f', folder, 'seen=yes', '-o', 'json'],
    {
      env: { KUBECONFIG: join(folder, 'none') },
    },
  );
  const refused = new Set(stderr.match(/\d{6}(?=a\.yaml)/g));
  const files = [[]];
  for (const object of stdout.split(/^(?=\{)/m).map((text) => JSON.parse(text))) {
    if (object.kind === 'Marker') files.push([]);
    else files.at(-1).push(object);
  }
  expect(files).toHaveLength(texts.length + 1);
  return texts.map((_text, index) => ({
    refused: refused.has(nameOf(index)),
    objects: files[index].filter(isTeam).map(essence),
  }));
}

function readByRolegate(text) {
  const { manifests, faults } = scanFile({ path: 'f.yaml', bytes: Buffer.from(text) }, 'default');
  for (const { line } of faults) expect(line).toBeLessThanOrEqual(text.split(/\r\n?|\n/).length);
  const badMetadata = manifests
    .flatMap(({ type, object }) => manifestFaults(type, object))
    .find(({ field }) => field === 'metadata');
  return {
    refusal: faults[0]?.message ?? badMetadata?.message,
    objects: manifests
      .map(({ object }) => object)
      .filter(isTeam)
      .map(essence),
  };
}

async function compare(samples) {
  const theirs = await readByKubectl(samples.map(({ text }) => text));
  return samples.map(({ text }, index) => ({ text, kubectl: theirs[index], rolegate: readByRolegate(text) }));
}

it('reads every ordinary spelling, and reads it as kubectl does', async () => {
  const results = await compare(spellings(COUNT / 3, { ordinary: true }));
  const wrong = results.filter(
    ({ kubectl, rolegate }) =>
      kubectl.refused ||
      kubectl.objects.length === 0 ||
      rolegate.refusal ||
      !isDeepStrictEqual(kubectl.objects, rolegate.objects),
  );
  expect(wrong.slice(0, 3)).toEqual([]);
}, 1_800_000);

it('reads a spoilt file as kubectl does, or refuses it', async () => {
  const results = await compare(spellings(COUNT, { ordinary: false }));
  const read = results.filter(({ rolegate }) => !rolegate.refusal);
  const different = read.filter(({ kubectl, rolegate }) => !isDeepStrictEqual(kubectl.objects, rolegate.objects));
  expect(different.slice(0, 3)).toEqual([]);
  // Refusing everything, or nothing, would pass the above.
  expect(read.length).toBeGreaterThan(COUNT / 4);
  expect(results.filter(({ kubectl }) => kubectl.refused).length).toBeGreaterThan(COUNT / 4);
}, 1_800_000);

it('-k reads what kubectl kustomize renders, in the work tree and in the old revision', async () => {
  const overlay = (user) =>
    `resources: [../base]\nnamespace: shop\npatches:\n- target: {kind: TeamRoleBinding}\n  patch: '[{"op": "add", "path": "/spec/usernames", "value": ["${user}"]}]'\n`;
  const cwd = commitAll(
    folderWith({
      'base/access.yaml': [o.team('blue'), o.teamRole('pod-read'), o.cluster('prod'), o.binding('b')],
      'base/kustomization.yaml': 'resources: [access.yaml]',
      'prod/kustomization.yaml': overlay('old-bot'),
    }),
  );
  writeFileSync(join(cwd, 'prod/kustomization.yaml'), overlay('new-bot'));
  const call = (line, PATH = dirname(binary('kubectl')) + delimiter + process.env.PATH) =>
    rolegate(line.split(' '), { cwd, env: { PATH } });

  expect((await call('who-can get pods -k prod')).stdout).toMatch(/User new-bot +shop\/prod/);
  expect(await call('check -k prod --strict')).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('4 objects'),
  });
  expect((await call('plan -k prod --old-rev HEAD')).stdout).toMatch(/new-bot gains[\s\S]*old-bot loses/);
  expect(await call('check -k prod', cwd)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('needs kubectl or kustomize'),
  });
  writeFileSync(join(cwd, 'prod/kustomization.yaml'), 'resources: [missing.yaml]');
  expect(await call('check -k prod')).toMatchObject({ status: 2, stderr: expect.stringContaining('missing.yaml') });
});
