// `npm run test:pods`: builds the images, and runs test/pods in Linux namespaces of its own. Arguments go to Vitest.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { delimiter } from 'node:path';
import { condaPrograms } from '../control-plane/conda.js';
import { scratchFolder } from '../control-plane/processes.js';
import { buildImages } from './images.js';
import { NAMESPACE_FLAGS } from './node.js';
import { missingForPods } from './requirements.js';

/** The oldest Kubernetes that the chart allows, and Helm 3. The end-to-end tests have the newest of both. */
const PACKAGES = [
  ...['server', 'client', 'node'].map((part) => `kubernetes-${part}=1.30.3`),
  'kubernetes-helm=3.19.0',
  'etcd=3.4.16',
];

/** The folders of the control groups that containerd makes for pods. Children come first, as rmdir needs. */
function controlGroups(): string[] {
  const search = ['/sys/fs/cgroup', '-depth', '-type', 'd', '-path', '*/k8s.io*'];
  return spawnSync('find', search, { encoding: 'utf8' }).stdout.split('\n');
}

const missing = missingForPods();
if (missing.length > 0) {
  console.error(`No test ran, because this machine cannot run pods. It needs:\n- ${missing.join('\n- ')}`);
  process.exit(process.env.CI ? 1 : 0);
}

const env = {
  ...process.env,
  KUBEBUILDER_ASSETS: condaPrograms(PACKAGES),
  IMAGE_ARCHIVES: buildImages().join(delimiter),
  // Containers use their files until the namespaces end, so this process removes the folder and the tests do not.
  TMPDIR: scratchFolder(),
  KEEP_LOGS: '1',
};
const earlierGroups = controlGroups();
const tests = ['npx', 'vitest', 'run', '--project=pods', ...process.argv.slice(2)];
// The first process in the namespaces inherits the orphans, and catatonit reaps them.
const namespaces = spawn('unshare', [...NAMESPACE_FLAGS, 'catatonit', '--', ...tests], { env, stdio: 'inherit' });
process.prependListener('exit', () => {
  namespaces.kill('SIGKILL');
  // The containers' control groups outlast the namespaces.
  spawnSync(
    'rmdir',
    controlGroups().filter((group) => !earlierGroups.includes(group)),
  );
});
const [status] = (await once(namespaces, 'exit')) as [number | null];
process.exit(status ?? 1);
