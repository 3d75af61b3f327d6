import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { OUR_TYPES, TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { KubeClient } from '../../src/kube/client.js';
import { binary } from '../../tools/control-plane/binaries.js';
import { ControlPlane } from '../../tools/control-plane/control-plane.js';
import { installOnHub, onLoopback, parseObjects } from '../../tools/control-plane/install.js';
import { eventually, freePort, scratchFolder } from '../../tools/control-plane/processes.js';
import { Rolegate } from '../../tools/control-plane/rolegate.js';
import { FaultProxy } from '../../tools/fault-proxy.js';
import { renderChart } from '../../tools/generated.js';
import { folderWith } from '../support/cli.js';
import * as o from '../support/objects.js';
import { create, patch, read, remove } from './fleet.js';

// These tests restart their hub and break its webhooks, so it is not the one that the other files share.
// They need more control than real pods give, so processes stand in for those, and a TCP proxy for the Service.
let plane, api, hub, service, account, controllersAccount;
let pods = [];
const controllers = [];
const secret = {
  apiVersion: 'v1',
  kind: 'Secret',
  metadata: { name: 'rolegate-certificates', namespace: 'rolegate-system' },
};
const crd = {
  apiVersion: 'apiextensions.k8s.io/v1',
  kind: 'CustomResourceDefinition',
  metadata: { name: 'teamrolebindings.greenhouse.sap' },
};
const [mutating, validating] = ['Mutating', 'Validating'].map((kind) => ({
  apiVersion: 'admissionregistration.k8s.io/v1',
  kind: `${kind}WebhookConfiguration`,
  metadata: { name: 'rolegate' },
}));
const render = (...values) =>
  parseObjects(
    renderChart(
      binary('helm'),
      values.map((value) => `--set=${value}`),
    ),
  );

/** Runs a Deployment's own arguments with a pod's variables and token files. */
function runDeployment(objects, name, extra, folder) {
  const deployment = objects.find(({ kind, metadata }) => kind === 'Deployment' && metadata.name === name);
  const { args } = deployment.spec.template.spec.containers[0];
  const env = {
    KUBERNETES_SERVICE_HOST: '127.0.0.1',
    KUBERNETES_SERVICE_PORT: String(hub.address.port),
    ROLEGATE_SERVICE_ACCOUNT_DIR: folder,
  };
  return Rolegate.start([...args, '--host=127.0.0.1', ...extra], scratchFolder(), { env });
}

async function startControllers(extra = []) {
  controllers.push(await runDeployment(render(), 'rolegate-controllers', extra, controllersAccount));
}
const stopControllers = () => Promise.all(controllers.splice(0).map((pod) => pod.stop('SIGTERM')));

/** A pod of the webhook, which joins the Service once it is ready. */
async function startPod(extra = [], objects = render()) {
  const port = await freePort();
  const local = [`--port=${port}`, '--cert-hosts=127.0.0.1', ...extra];
  const pod = Object.assign(await runDeployment(objects, 'rolegate', local, account), { port });
  pods.push(pod);
  service.targets = pods.map(({ port }) => port);
  return pod;
}

/** As in Kubernetes, the pod hears of its end before the Service does. */
async function stopPod(pod, signal = 'SIGTERM') {
  const exited = pod.stop(signal);
  if (signal === 'SIGTERM') await sleep(1000);
  pods = pods.filter((other) => other !== pod);
  service.targets = pods.map(({ port }) => port);
  return exited;
}
const killPods = () => Promise.all(pods.map((pod) => stopPod(pod, 'SIGKILL')));

/** Goes through conversion, mutation and validation. */
let counter = 0;
const applyOnce = () => patch(hub, o.legacyBinding('steady'), { spec: { usernames: [`user-${counter++}`] } });
const bundles = async () => [
  (await read(hub, mutating)).webhooks[0].clientConfig.caBundle,
  (await read(hub, validating)).webhooks[0].clientConfig.caBundle,
  (await read(hub, crd)).spec.conversion.webhook.clientConfig.caBundle,
];

/** Applies without a pause while `action` runs, and returns the failures. */
async function failuresDuring(action) {
  const failures = [];
  const start = counter;
  let done = false;
  const stream = (async () => {
    while (!done)
      await applyOnce().then(
        () => sleep(20),
        (error) => failures.push(error.message),
      );
  })();
  try {
    await action();
  } finally {
    done = true;
    await stream;
  }
  expect(counter - start).toBeGreaterThan(20);
  return failures;
}

beforeAll(async () => {
  plane = await ControlPlane.start();
  api = await plane.addCluster('production', { controllers: false });
  hub = api.cluster;
  service = await FaultProxy.start([]);
  const tokens = await installOnHub(hub, service.port);
  [account, controllersAccount] = [tokens.webhook, tokens.controllers].map((token) =>
    folderWith({ token, 'ca.crt': plane.ca, namespace: 'rolegate-system' }),
  );
  await create(hub, o.namespace('acme'));
});
afterAll(() => service.close());

it('replicas that start together agree on one CA, and enforce with no certificate work', async () => {
  await Promise.all([startPod(), startPod()]);
  const { data, metadata, type } = await read(hub, secret);
  expect([type, Object.keys(data), metadata.annotations]).toEqual([
    'kubernetes.io/tls',
    ['ca.crt', 'ca.key', 'next-ca.key', 'tls.crt', 'tls.key'],
    { 'rolegate.dev/format': '1' },
  ]);
  expect(await bundles()).toEqual(Array(3).fill(data['ca.crt']));
  for (const { port } of pods)
    await once(connectTls({ host: '127.0.0.1', port, ca: atob(data['ca.crt']) }).end(), 'secureConnect');
  await eventually(() => create(hub, o.legacyBinding('steady')));
  await expect(create(hub, o.binding('bad', { namespaces: ['Bad'] }))).rejects.toMatchObject({ status: 422 });
});

it('an overwritten bundle is repaired, and a deleted Secret comes back with the same CA', async () => {
  const before = await bundles();
  await hub.apply(
    onLoopback(
      render().filter(({ kind }) => /Webhook|CustomResource/.test(kind)),
      service.port,
      plane.ca,
    ),
    '--server-side',
    // As kubectl, this would enter the last applied configuration, and a later test's apply would remove the bundle.
    '--field-manager=another-tool',
    '--force-conflicts',
  );
  await eventually(async () => expect(await bundles()).toEqual(before));
  await remove(hub, secret);
  await eventually(async () => expect((await read(hub, secret)).data['ca.crt']).toBe(before[0]));
  await eventually(applyOnce);
});

it('no apply fails in an upgrade from the one Deployment of release 1, and there is never a second leader', async () => {
  const released = parseObjects(readFileSync('test/fixtures/release-1/install.yaml', 'utf8'));
  const install = (objects) => hub.apply(onLoopback(objects, service.port));
  const quickLease = ['--lease-duration=5s'];
  await killPods();
  await install(released);
  const old = await startPod(quickLease, released);
  await eventually(async () => expect(await old.metric('rolegate_leader')).toBe(1));
  await eventually(applyOnce);
  const failures = await failuresDuring(async () => {
    await install(render());
    await Promise.all([startPod(), startControllers(quickLease)]);
    await eventually(async () => expect(await controllers[0].metric('rolegate_leader')).toBe(1));
    expect(await old.metric('rolegate_leader')).toBe(0);
    expect(await stopPod(old)).toBe(0);
  });
  expect(failures).toEqual([]);
  expect(pods[0].log + controllers[0].log).not.toContain('forbidden');
  expect((await controllers[0].health('/metrics')).text).not.toMatch(/^rolegate_certificate_expiry/m);
});

it('follows its token when that rotates and the old one is revoked', async () => {
  const lasting = readFileSync(join(account, 'token'));
  const anchors = ['first', 'second'].map((name) => ({ ...secret, metadata: { ...secret.metadata, name } }));
  const rotateTo = async ({ metadata: { name } }) => {
    const bound = ['--bound-object-kind=Secret', `--bound-object-name=${name}`];
    const token = (await hub.kubectl(['create', 'token', 'rolegate', '-n', 'rolegate-system', ...bound])).trim();
    writeFileSync(join(account, 'token'), token);
    return token;
  };
  await create(hub, ...anchors);
  await killPods();
  const old = new KubeClient(hub.endpoint({ token: await rotateTo(anchors[0]) }));
  const pod = await startPod();
  await rotateTo(anchors[1]);
  await remove(hub, anchors[0]);
  await eventually(() => expect(old.list(TYPES.Team)).rejects.toThrow('401'), 60_000);

  // The guard asks the hub, and the controller writes to it.
  await create(hub, o.organization('rotated'));
  await hub.kubectl(['wait', '--for=condition=Ready', 'organization/rotated', '--timeout=90s']);
  expect((await pod.health('/readyz')).text).toBe('ok\n');
  writeFileSync(join(account, 'token'), lasting);
  old.close();
});

it('slow and abandoned connections do not starve it, and are closed', async () => {
  const { port } = pods[0];
  const tls = (text) =>
    connectTls({ host: '127.0.0.1', port, rejectUnauthorized: false }, function () {
      this.write(text);
    });
  const head = 'POST /validate HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\n';
  const failures = await failuresDuring(async () => {
    const openers = [
      () => connect(port, '127.0.0.1'),
      () => tls(''),
      () => tls(head),
      () => tls(`${head}Content-Length: 7000000\r\n\r\n{`),
    ];
    const sockets = openers.flatMap((open) =>
      Array.from({ length: 50 }, () =>
        open()
          .on('error', () => {})
          .resume(),
      ),
    );
    await eventually(() => expect(sockets.filter(({ closed }) => !closed).length).toBe(0), 60_000, 500);
  });
  expect(failures).toEqual([]);
});

async function expectEveryCacheReady(pod) {
  expect(await pod.metric('rolegate_cache_ready')).toBe(OUR_TYPES.length);
}

it('the hub restarts, and Rolegate recovers by itself', async () => {
  await api.stop();
  await sleep(12_000);
  await api.start();
  await eventually(() => create(hub, o.organization('after-restart')));
  await eventually(
    async () => expect((await read(hub, o.organization('after-restart'))).status.observedGeneration).toBe(1),
    60_000,
  );
  for (const pod of pods) await eventually(() => expectEveryCacheReady(pod), 60_000);
});

it('it starts while its own conversion webhook is down, with bindings that are stored as v1alpha1', async () => {
  const { versions } = (await read(hub, crd)).spec;
  await patch(hub, crd, { spec: { versions: versions.map((version) => ({ ...version, storage: !version.storage })) } });
  await sleep(1000);
  await eventually(applyOnce);
  await Promise.all([killPods(), stopControllers()]);
  await remove(hub, secret);
  await patch(hub, crd, { spec: { versions } });
  await api.stop();
  await api.start();
  await expect(hub.client.list(TYPES.TeamRoleBinding)).rejects.toThrow(/conversion webhook|initializing/);
  const pod = await startPod();
  await eventually(() => expectEveryCacheReady(pod), 90_000);
  await eventually(applyOnce);
});

it('with v1alpha1 switched off, bindings that are stored in it still open, and a write asks for no conversion', async () => {
  const crds = render('greenhouse.serveV1alpha1=false').filter(({ metadata }) => metadata.name === crd.metadata.name);
  await hub.apply(onLoopback(crds, service.port, atob((await read(hub, secret)).data['ca.crt'])));
  await eventually(async () => expect(await read(hub, o.legacyBinding('steady'))).toBeUndefined());
  expect((await read(hub, o.binding('steady'))).spec.teamRefs).toEqual(['blue']);
  const conversions = () => pods[0].metric('rolegate_conversions_total');
  await eventually(async () => {
    const before = await conversions();
    await create(hub, o.binding(`new-${counter++}`));
    await sleep(1000);
    expect(await conversions()).toBe(before);
  });
});

it('a system that is off needs no permission, and a missing CRD is named', async () => {
  await killPods();
  const objects = render('greenhouse.enabled=false', 'gardener.enabled=false');
  await hub.apply(objects.filter(({ kind }) => kind === 'ClusterRole' || kind === 'Role'));
  await hub.kubectl(['delete', 'crd', 'authzroles.openchoreo.dev']);
  const pod = await startPod([], objects);
  expect((await pod.health('/readyz')).text).toBe(
    'ok\nthe CRD authzroles.openchoreo.dev (v1alpha1) is not installed\n',
  );
  await hub.apply(objects.filter(({ kind }) => kind === 'CustomResourceDefinition'));
  await eventually(async () => expect((await pod.health('/readyz')).text).toBe('ok\n'));
  expect(pod.log).not.toContain('forbidden');
  await killPods();
});
