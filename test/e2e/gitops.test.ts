import { expect, it } from 'vitest';
import { parseObjects } from '../../tools/control-plane/install.js';
import { rolegate, yamlOf } from '../support/cli.js';
import { blocksOf } from '../support/manual.js';
import * as o from '../support/objects.js';
import { create, eventually, gone, hub, reaches, read, remove, unique, useTenant } from './fleet.js';

const t = useTenant();

/** Applies as Flux does: first the Namespaces and then the rest, and each stage only if its whole dry run passes. */
async function applyInStages(objects) {
  const isFirst = ({ kind }) => kind === 'Namespace';
  const flags = ['--server-side', '--force-conflicts', '--field-manager=kustomize-controller'];
  for (const stage of [objects.filter(isFirst), objects.filter((object) => !isFirst(object))]) {
    if (stage.length === 0) continue;
    await hub.apply(stage, ...flags, '--dry-run=server');
    await hub.apply(stage, ...flags);
  }
}

it("the manual's Organization and Team pass Flux's dry run with their Namespace, and check warns without it", async () => {
  const recipe = blocksOf('docs/guides/gitops.md', 'yaml').find((text) => text.includes('kind: Namespace'));
  const [namespace, ...rest] = parseObjects(recipe.replaceAll('acme', unique('org')));
  await expect(applyInStages(rest)).rejects.toThrow(`namespaces "${namespace.metadata.name}" not found`);
  expect((await rolegate(['check', '-'], { input: yamlOf(rest) })).stdout).toContain('[missing-namespace]');

  await applyInStages([namespace, ...rest]);
  for (const object of rest) await reaches(object, 'Reconciled');
  await applyInStages([namespace, ...rest]);
  await remove(hub, ...rest);
  for (const object of rest) await gone(hub, object);
});

it('an object that no controller has seen is behind, and does not stay so', async () => {
  const owners = [o.organization(t.name), o.project(unique('p'), [o.member('boss', 'owner')])];
  const objects = [
    t.team('green'),
    t.teamRole('role'),
    t.cluster('new'),
    t.binding('b'),
    t.legacyBinding('old'),
    t.policy('p'),
    ...owners,
  ];
  const observed = () =>
    Promise.all(objects.map(async (object) => (await read(hub, object)).status.observedGeneration));
  await t.kill();
  await create(hub, ...objects);
  expect(await observed()).toEqual(objects.map(() => -1));
  await t.restart();
  await eventually(async () => expect(await observed()).toEqual(objects.map(() => 1)));
  await remove(hub, t.policy('p'), ...owners);
  for (const owner of owners) await gone(hub, owner);
});
