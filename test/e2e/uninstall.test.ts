import { beforeAll, expect, it } from 'vitest';
import { binary } from '../../tools/control-plane/binaries.js';
import { run } from '../../tools/control-plane/cluster.js';
import { ControlPlane } from '../../tools/control-plane/control-plane.js';
import { onLoopback, parseObjects } from '../../tools/control-plane/install.js';
import { freePort } from '../../tools/control-plane/processes.js';
import * as o from '../support/objects.js';
import { create, eventually, rbac, read } from './fleet.js';

// These tests remove the install, so their hub is their own. test/pods does the same with pods and Helm 3.
let hub;
beforeAll(async () => {
  hub = (await (await ControlPlane.start()).addCluster('uninstall')).cluster;
});

const role = o.clusterAuthzRole('kept', ['*']);
const aggregatedRoles = async () =>
  JSON.parse(await hub.kubectl(['get', 'clusterroles', '-o', 'json'])).items.filter(({ metadata }) =>
    metadata.name.startsWith('gardener.cloud:system:'),
  );
const waitForAggregation = () =>
  eventually(async () => expect((await aggregatedRoles()).filter(({ rules }) => rules?.length)).toHaveLength(3));
const survivors = () => hub.kubectl(['get', 'crds,clusterauthzroles', '-o', 'name']);

async function helm(...args) {
  const where = ['--namespace=rolegate-system', `--kubeconfig=${hub.kubeconfigFile}`];
  const { status, stderr } = await run(binary('helm'), [...args, ...where]);
  expect(status, stderr).toBe(0);
}

it('kubectl deletes no CRD and no data, and no role comes back', async () => {
  const shipped = onLoopback(parseObjects(await hub.kubectl(['kustomize', 'manifests'])), await freePort());
  // No Rolegate runs here, so the data goes in before the webhooks do.
  await hub.apply(shipped.filter(({ webhooks }) => !webhooks));
  await eventually(() => create(hub, role));
  await hub.apply(shipped);
  await waitForAggregation();
  const before = await survivors();
  await hub.kubectl(['delete', '-f', 'manifests/install/rolegate.yaml']);
  expect([await survivors(), await aggregatedRoles()]).toEqual([before, []]);
});

it('Helm takes over, upgrades, and then uninstalls and installs again and again', async () => {
  // Without Greenhouse the chart has no conversion webhook, so nothing here is ever sent to a Service address.
  const chart = ['rolegate', 'manifests/chart', '--set=greenhouse.enabled=false'];
  const before = await survivors();
  // The uninstall of an earlier release could leave this role behind, empty and without labels.
  await create(hub, rbac('ClusterRole', 'gardener.cloud:system:project-viewer'));
  await helm('install', ...chart, '--take-ownership', '--force-conflicts');
  await helm('upgrade', ...chart, '--set=replicas=3');
  for (let round = 0; round < 4; round++) {
    await waitForAggregation();
    await helm('uninstall', 'rolegate', '--wait', '--timeout=60s');
    const webhooks = await hub.kubectl(['get', 'validatingwebhookconfigurations', '-o', 'name']);
    expect([await survivors(), await aggregatedRoles(), webhooks]).toEqual([before, [], '']);
    await helm('install', ...chart);
  }
  expect(await read(hub, role)).toBeDefined();
});
