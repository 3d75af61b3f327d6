import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { stringify } from 'yaml';
import { binary } from '../control-plane/binaries.js';
import type { Cluster } from '../control-plane/cluster.js';
import { ControlPlane } from '../control-plane/control-plane.js';
import { runSync } from '../control-plane/processes.js';
import { PAUSE_IMAGE } from './images.js';

/** With these flags of `unshare`, nothing in the namespaces reaches the machine's network or outlives the command. */
export const NAMESPACE_FLAGS = '--net --mount --pid --uts --ipc --cgroup --fork --kill-child --mount-proc'.split(' ');
export const CNI_PLUGINS = '/usr/lib/cni';

/** Where pods reach the API servers. */
export const NODE_IP = '10.200.0.1';
const POD_RANGE = '10.200.0.0/24';
const SERVICE_RANGE = '10.201.0.0/24';
const KUBERNETES_SERVICE_IP = '10.201.0.1';

/** The kubelet does not start unless it reads these values. */
const KERNEL_SETTINGS = {
  'vm/overcommit_memory': 1,
  'vm/panic_on_oom': 0,
  'kernel/panic': 10,
  'kernel/panic_on_oops': 1,
  'kernel/keys/root_maxkeys': 1_000_000,
  'kernel/keys/root_maxbytes': 25_000_000,
};

function prepareMounts(): void {
  runSync('mount', '--make-rshared', '/');
  for (const folder of ['/run', '/var/log']) runSync('mount', '-t', 'tmpfs', 'none', folder);
  // Files are mounted over the settings, so that the machine keeps its own.
  for (const [setting, value] of Object.entries(KERNEL_SETTINGS)) {
    writeFileSync(`/run/${basename(setting)}`, `${value}\n`);
    runSync('mount', '--bind', `/run/${basename(setting)}`, `/proc/sys/${setting}`);
  }
  // A control group hierarchy has our own group as its root only if it is mounted from inside the namespace.
  const root = '/sys/fs/cgroup';
  const isVersion1 = existsSync(`${root}/memory`);
  if (!isVersion1) return;
  const hierarchies = readdirSync(root).filter((name) => !['systemd', 'unified'].includes(name));
  runSync('umount', '--recursive', root);
  runSync('mount', '-t', 'tmpfs', 'none', root);
  for (const name of hierarchies) {
    mkdirSync(`${root}/${name}`);
    runSync('mount', '-t', 'cgroup', '-o', name, 'cgroup', `${root}/${name}`);
  }
}

function prepareNetwork(): void {
  runSync('hostname', 'node');
  runSync('ip', 'link', 'set', 'lo', 'up');
  runSync('ip', 'link', 'add', 'cni0', 'up', 'type', 'bridge');
  runSync('ip', 'address', 'add', `${NODE_IP}/24`, 'dev', 'cni0');
  // A Service's address needs some route before kube-proxy's rules can replace it.
  runSync('ip', 'route', 'add', 'default', 'dev', 'cni0');
  writeFileSync('/proc/sys/net/ipv4/ip_forward', '1');
}

async function startContainerd(plane: ControlPlane, archives: string[]): Promise<void> {
  const ipam = {
    type: 'host-local',
    dataDir: '/run/ipam',
    subnet: POD_RANGE,
    routes: [{ dst: '0.0.0.0/0', gw: NODE_IP }],
  };
  const plugins = [{ type: 'bridge', bridge: 'cni0', hairpinMode: true, ipam }];
  mkdirSync(plane.path('cni'));
  plane.write('cni/pods.conflist', JSON.stringify({ cniVersion: '1.0.0', name: 'pods', plugins }));
  const config = `
    version = 2
    root = "${plane.path('containerd')}"
    [plugins."io.containerd.internal.v1.opt"]
    path = "${plane.path('opt')}"
    [plugins."io.containerd.grpc.v1.cri"]
    sandbox_image = "${PAUSE_IMAGE}"
    restrict_oom_score_adj = true
    disable_apparmor = true
    cni = { bin_dir = "${CNI_PLUGINS}", conf_dir = "${plane.path('cni')}" }`;
  const containerd = plane.spawn('containerd', 'containerd', { config: plane.write('containerd.toml', config) });
  await containerd.until(() => runSync('ctr', 'version'));
  for (const archive of archives) runSync('ctr', '--namespace=k8s.io', 'images', 'import', archive);
}

/** Starts what a cluster needs besides its API server to run pods, and waits until its one node is ready. */
async function startKubelet(plane: ControlPlane, hub: Cluster): Promise<void> {
  const kubeconfig = hub.kubeconfigFile;
  const besideApiServer = (name: string): string => join(dirname(binary('kube-apiserver')), name);
  const commonFlags = { kubeconfig, 'leader-elect': false, 'secure-port': 0 };
  plane.spawn('hub-controllers', binary('kube-controller-manager'), {
    ...commonFlags,
    'root-ca-file': plane.path('ca.crt'),
    'service-account-private-key-file': plane.path('accounts.key'),
    'flex-volume-plugin-dir': plane.path('volume-plugins'),
  });
  plane.spawn('scheduler', besideApiServer('kube-scheduler'), commonFlags);
  // A zero leaves the machine's own value as it is.
  plane.spawn('proxy', besideApiServer('kube-proxy'), {
    kubeconfig,
    'cluster-cidr': POD_RANGE,
    'masquerade-all': true,
    'oom-score-adj': 0,
    'conntrack-max-per-core': 0,
    'conntrack-tcp-timeout-established': 0,
    'conntrack-tcp-timeout-close-wait': 0,
  });
  const config = stringify({
    apiVersion: 'kubelet.config.k8s.io/v1beta1',
    kind: 'KubeletConfiguration',
    containerRuntimeEndpoint: 'unix:///run/containerd/containerd.sock',
    cgroupsPerQOS: false,
    enforceNodeAllocatable: [],
    failSwapOn: false,
    oomScoreAdj: 0,
    resolvConf: '',
    volumePluginDir: plane.path('volume-plugins'),
    imageGCHighThresholdPercent: 100,
    evictionHard: { 'memory.available': '100Mi' },
    featureGates: { KubeletInUserNamespace: true },
    authentication: { anonymous: { enabled: true }, webhook: { enabled: false } },
    authorization: { mode: 'AlwaysAllow' },
  });
  const kubelet = plane.spawn('kubelet', besideApiServer('kubelet'), {
    kubeconfig,
    config: plane.write('kubelet.yaml', config),
    'root-dir': '/run/kubelet',
    'cert-dir': plane.path('kubelet-certificates'),
    'node-ip': NODE_IP,
  });
  await kubelet.until(() => hub.kubectl(['wait', '--for=condition=Ready', 'node/node', '--timeout=10s']), 180_000);
}

/** Starts a hub with one node that has these images, and a member that the hub's pods can reach. */
export async function startNode(archives: string[]): Promise<{ plane: ControlPlane; hub: Cluster; member: Cluster }> {
  if (Object.keys(networkInterfaces()).length > 0)
    throw new Error('A node changes mounts and routes, so it starts only in the namespaces of "npm run test:pods".');
  prepareMounts();
  prepareNetwork();
  const plane = await ControlPlane.start([NODE_IP, KUBERNETES_SERVICE_IP]);
  const reachable = { 'bind-address': '0.0.0.0', 'advertise-address': NODE_IP };
  const forPods = {
    ...reachable,
    'endpoint-reconciler-type': 'lease',
    'service-cluster-ip-range': SERVICE_RANGE,
    'disable-admission-plugins': '',
    'kubelet-preferred-address-types': 'InternalIP',
  };
  const [{ cluster: hub }, { cluster: member }] = await Promise.all([
    plane.addCluster('hub', { controllers: false, audit: false, extraFlags: forPods }),
    plane.addCluster('prod-1', { audit: false, extraFlags: reachable }),
    startContainerd(plane, archives),
  ]);
  await startKubelet(plane, hub);
  return { plane, hub, member };
}
