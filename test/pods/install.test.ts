import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { binary } from '../../tools/control-plane/binaries.js';
import {
  authenticationConfig,
  authorizationConfig,
  installOnMember,
  parseObjects,
} from '../../tools/control-plane/install.js';
import { eventually, freePort, scratchFolder } from '../../tools/control-plane/processes.js';
import { renderChart } from '../../tools/generated.js';
import { PLUGIN_IMAGE, PREVIOUS_RELEASE, REGISTRY } from '../../tools/pods/images.js';
import { NODE_IP } from '../../tools/pods/node.js';
import { filesAt } from '../../tools/releases.js';
import { blocksOf, play } from '../support/manual.js';
import * as o from '../support/objects.js';
import {
  BLUE,
  example,
  get,
  hub,
  member,
  plane,
  podsOf,
  prelude,
  processesOf,
  readsPods,
  rolledOut,
  sh,
  trySh,
  undisturbedBy,
  useNode,
  waitForAccess,
  writeOnce,
} from './clusters.js';

// The tests share one node, and each goes on from where the one before it ended.
useNode();

const FIRST_GRANT = 'docs/getting-started/first-grant.md';
const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
const files = scratchFolder();

/** The line of a page's shell blocks that has this text. */
const lineOf = (page, text) =>
  blocksOf(page, 'sh')
    .flatMap((block) => block.split('\n'))
    .find((line) => line.includes(text))
    .replaceAll('REGISTRY', REGISTRY)
    .replace('NEW_TAG', version);
const INSTALL = lineOf(FIRST_GRANT, 'helm install');
const UPGRADE = lineOf('docs/guides/upgrade.md', 'helm upgrade');
const UNINSTALL = `${lineOf('docs/guides/operations.md', 'helm uninstall').replace(/ +#.*/, '')} --wait`;
const ready = (object) => sh(`kubectl -n example wait --for=condition=Ready --timeout=90s ${object}`);

it('the way from an empty hub to a first grant goes as the manual shows it', async () => {
  const [{ gitVersion }, helm] = [
    JSON.parse(await hub.kubectl(['get', '--raw=/version'])),
    await sh('helm version --short'),
  ];
  const [, oldest] = /kubeVersion: ">= ?(\d+\.\d+)/.exec(readFileSync('manifests/chart/Chart.yaml', 'utf8'));
  expect([gitVersion, helm]).toEqual([expect.stringContaining(`v${oldest}.`), expect.stringMatching(/^v3\./)]);

  await sh(`${lineOf(FIRST_GRANT, 'use-context')}\n${INSTALL}`);
  for (const text of blocksOf(FIRST_GRANT, 'yaml')) writeFileSync(join(files, /^# (.*)/.exec(text)[1]), text);
  await play(FIRST_GRANT, { cwd: files, prelude });
});

it('the image runs as a user other than root, has no development packages, and serves by default', async () => {
  const image = `--image=${REGISTRY}/rolegate:${version}`;
  const overrides = JSON.stringify({ spec: { securityContext: { runAsNonRoot: true } } });
  await sh(
    `kubectl run plain ${image} --overrides='${overrides}' && kubectl wait --for=condition=Ready pod/plain --timeout=90s`,
  );
  const { podIP } = (await get('pod', 'plain')).status;
  await eventually(async () => expect((await fetch(`http://${podIP}:8081/readyz`)).status).toBe(200), 60_000);
  const packages = (await sh('kubectl exec plain -- ls node_modules')).split('\n');
  expect(['fastify', 'typescript'].map((name) => packages.includes(name))).toEqual([true, false]);
  await sh('kubectl delete pod plain --wait=false');
});

it('a rolling restart fails no write and interrupts no access', async () => {
  await sh('kubectl apply -f access.yaml', files);
  const names = async () => (await get('pods', '-n', 'rolegate-system')).items.map(({ metadata }) => metadata.name);
  const before = await names();
  await undisturbedBy(async () => {
    await sh('kubectl -n rolegate-system rollout restart deployment');
    await rolledOut();
  });
  expect((await names()).map((name) => before.includes(name))).toEqual([false, false, false, false]);
});

it('the steps for uninstalling leave nothing of Rolegate on the hub, or on the member', async () => {
  const step = (text) => lineOf('docs/guides/operations.md', text);
  expect(await sh('rolegate status')).toMatch(/example\/prod-1 +yes[\s\S]*All is well/);
  expect(await sh(step('type=greenhouse.sap/kubeconfig'))).toContain('prod-1');
  await sh(`${step('rolegate offboard').replace('acme', 'example')} --yes`);
  await sh('kubectl -n example delete teamrolebindings --all && kubectl delete organization example');
  expect(await sh(step('type=greenhouse.sap/kubeconfig'))).toBe('');
  await sh([UNINSTALL, step('delete secret'), step('install/crds.yaml')].join('\n'));
  expect(await readsPods(BLUE)).toBe(false);
  const kinds = 'clusterroles,clusterrolebindings,serviceaccounts,secrets';
  const onHub = `${kinds},crds,validatingadmissionpolicies,validatingwebhookconfigurations`;
  expect(await sh(`kubectl get ${onHub} -A -o name`)).not.toMatch(/rolegate|greenhouse|gardener|openchoreo/);
  expect(await member.kubectl(['get', kinds, '-A', '-o', 'name'])).not.toMatch(/rolegate|greenhouse/);
  await sh('kubectl delete namespace example rolegate-system');
});

it(`an upgrade from the image and the chart of ${PREVIOUS_RELEASE} fails no write and interrupts no access`, async () => {
  await sh(`${INSTALL} --set image.tag=${PREVIOUS_RELEASE}`, filesAt(PREVIOUS_RELEASE));
  await sh('kubectl apply -f organization.yaml', files);
  await ready('organization/example');
  await sh('rolegate onboard prod-1 --member-context prod-1 -n example --label environment=production');
  await sh('kubectl apply -f access.yaml', files);
  await ready('teamrolebinding/blue-pod-read');
  const tags = async () =>
    (await get('pods', '-n', 'rolegate-system')).items.map(({ spec }) => spec.containers[0].image.split(':')[1]);
  expect(await tags()).toEqual(Array(4).fill(PREVIOUS_RELEASE));
  await undisturbedBy(async () => {
    await sh(UPGRADE);
    await rolledOut();
  });
  expect(await tags()).toEqual(Array(4).fill(version));
});

const lease = async () => (await get('leases', '-n', 'rolegate-system')).items[0].spec;
/** The pod that holds the Lease, as soon as one does. */
const leader = () =>
  eventually(async () => {
    const [{ holderIdentity }, pods] = [await lease(), await podsOf('rolegate-controllers')];
    const pod = pods.find(({ metadata }) => holderIdentity.startsWith(metadata.name));
    expect(pod, holderIdentity).toBeDefined();
    return pod;
  }, 60_000);

it('after the leader is killed, another revokes what was withdrawn meanwhile', async () => {
  const red = { groups: ['idp-red'] };
  await hub.apply([example.team('red'), example.binding('red-pod-read', { teamRefs: ['red'] })]);
  await waitForAccess(red, true);
  const [processes, before] = [await processesOf(await leader()), await lease()];
  await undisturbedBy(async () => {
    process.kill(Number(processes[0].pid), 'SIGKILL');
    await sh('kubectl -n example delete teamrolebinding red-pod-read --timeout=2m');
    expect(await readsPods(red)).toBe(false);
  });
  expect((await lease()).leaseTransitions).toBe(before.leaseTransitions + 1);
});

it('a credential plugin from the documented init container connects a member, and leaves no zombie when it hangs', async () => {
  const values = blocksOf('docs/guides/inventories.md', 'yaml').find((text) => text.includes('ARGO_CD_IMAGE'));
  const entry = (name, argument) => ({
    apiVersion: 'v1',
    kind: 'Secret',
    metadata: { name, namespace: 'argocd', labels: { 'argocd.argoproj.io/secret-type': 'cluster', tenant: 'acme' } },
    stringData: {
      name,
      server: `https://${NODE_IP}:${member.address.port}`,
      config: JSON.stringify({
        tlsClientConfig: { caData: btoa(plane.ca) },
        execProviderConfig: {
          apiVersion: 'client.authentication.k8s.io/v1',
          command: 'argocd-k8s-auth',
          args: [argument],
        },
      }),
    },
  });
  await hub.apply([o.organization('acme'), o.namespace('argocd')]);
  await sh(`${UPGRADE} -f ${plane.write('plugin.yaml', values.replace('ARGO_CD_IMAGE', PLUGIN_IMAGE))}`);
  await rolledOut();
  await hub.apply([entry('works', await installOnMember(member)), entry('hangs', 'hang')]);

  const pod = await leader();
  const sleepers = async () => (await processesOf(pod)).filter(({ name }) => name === 'sleep').map(({ pid }) => pid);
  const sleeper = await eventually(async () => {
    const [pid] = await sleepers();
    expect(pid).toBeDefined();
    return pid;
  }, 60_000);
  const clusterSelector = { clusterName: 'works' };
  await hub.apply([
    o.team('green'),
    o.teamRole('pod-read'),
    o.binding('green', { teamRefs: ['green'], clusterSelector }),
  ]);
  await waitForAccess({ groups: ['idp-green'] }, true);
  await eventually(async () => expect(await sleepers()).not.toContain(sleeper), 60_000, 500);
  await eventually(
    async () => expect(JSON.stringify(await get('cluster', 'hangs', '-n', 'acme'))).toContain('did not answer in time'),
    60_000,
    500,
  );
});

it('uninstalling keeps the objects and the grants, and a reinstall takes them up', async () => {
  const kept = () => sh('kubectl get crds,organizations,teams,teamroles,clusters -A -o name');
  const before = await kept();
  await sh(UNINSTALL);
  expect([await kept(), await readsPods(BLUE)]).toEqual([before, true]);
  expect(await sh('kubectl get clusterroles -o name')).not.toContain('gardener.cloud:system');
  await sh(INSTALL);
  await waitForAccess({ user: await eventually(writeOnce) }, true);
});

const SECRET = ['secret', 'rolegate-certificates', '-n', 'rolegate-system'];

it('no write fails while the serving certificate is renewed and the CA is replaced', async () => {
  // These are the manual's steps for a compromised CA, and the flags give the new CA a short life.
  await sh('kubectl -n rolegate-system scale deployment rolegate --replicas=0');
  await rolledOut();
  await hub.kubectl(['delete', ...SECRET]);
  await sh(`${UPGRADE} --set-json 'extraArgs=["--ca-lifetime=60s", "--cert-lifetime=20s"]'`);
  await eventually(writeOnce);
  const first = atob((await get(...SECRET)).data['ca.crt']);
  const certificates = new Set();
  await undisturbedBy(() =>
    eventually(
      async () => {
        const { data } = await get(...SECRET);
        certificates.add(data['tls.crt']);
        expect(atob(data['ca.crt'])).not.toContain(first);
      },
      180_000,
      1000,
    ),
  );
  expect(certificates.size).toBeGreaterThan(2);
});

it('a reinstall in another namespace works with the flag that the manual names, here on the network of the one node', async () => {
  await sh(UNINSTALL);
  const install = lineOf('docs/guides/operations.md', '--take-ownership').replace('NAMESPACE', 'elsewhere');
  const values = '--set hostNetwork=true,replicas=1,port=9443,healthPort=9081';
  expect((await trySh(install.replace('--take-ownership', ''))).stderr).toContain('invalid ownership metadata');
  await sh(`${install} ${values}`);
  await rolledOut('elsewhere');
  await waitForAccess({ user: await eventually(writeOnce) }, true);

  await sh(`${UPGRADE.replace('rolegate-system', 'elsewhere')} --set-json 'extraArgs=["--port", "9444"]'`);
  await rolledOut('elsewhere');
  const { subsets } = await get('endpoints', 'rolegate', '-n', 'elsewhere');
  expect([subsets[0].addresses[0].ip, subsets[0].ports.map(({ port }) => port).sort()]).toEqual([
    NODE_IP,
    [9081, 9444],
  ]);
  await eventually(writeOnce);
  await sh('kubectl -n example delete teamrolebinding blue-pod-read --timeout=2m');
  expect(await readsPods(BLUE)).toBe(false);
});

it('this Kubernetes takes the optional objects of the chart, and starts with the shipped configuration files', async () => {
  const everything = 'networkPolicy.enabled=true,hubIdentity.enabled=true,authorization.requireOrganizationGroup=true';
  const objects = parseObjects(renderChart(binary('helm'), [`--set=${everything}`]));
  await hub.apply(
    objects.filter(({ kind }) => kind !== 'CustomResourceDefinition'),
    '--dry-run=server',
  );
  await hub.kubectl(['apply', '--dry-run=server', '-f', 'manifests/identity/issuer-discovery.yaml']);

  const unusedPort = await freePort();
  const { cluster } = await plane.addCluster('configured', {
    controllers: false,
    authorizationConfig: authorizationConfig(plane, unusedPort),
    extraFlags: { 'authentication-config': authenticationConfig(plane, `https://127.0.0.1:${unusedPort}`) },
  });
  expect(await cluster.kubectl(['get', '--raw=/readyz'])).toBe('ok');
});
