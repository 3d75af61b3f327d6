import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { PREVIOUS_RELEASE } from './images.js';
import { CNI_PLUGINS, NAMESPACE_FLAGS } from './node.js';

/** The Debian package of each program. */
const PROGRAMS = {
  buildah: 'buildah',
  catatonit: 'catatonit',
  conntrack: 'conntrack',
  containerd: 'containerd',
  ip: 'iproute2',
  iptables: 'iptables',
  mmdebstrap: 'mmdebstrap',
  runc: 'runc',
  unshare: 'util-linux',
};

const succeeds = (command: string, ...args: string[]): boolean => spawnSync(command, args).status === 0;
const isInstalled = (program: string): boolean => succeeds('sh', '-c', 'command -v "$0"', program);

/** What this machine lacks to build the images and to run pods. */
export function missingForPods(): string[] {
  if (process.platform !== 'linux' || process.arch !== 'x64') return ['Linux on x86-64'];
  const packages = Object.entries(PROGRAMS).flatMap(([program, name]) => (isInstalled(program) ? [] : [name]));
  if (!existsSync(`${CNI_PLUGINS}/bridge`)) packages.push('containernetworking-plugins');
  const missing = packages.length > 0 ? [`these Debian packages: ${packages.join(' ')}`] : [];
  if (!isInstalled('micromamba')) missing.push('micromamba, which installs Kubernetes from conda-forge');
  if (process.getuid?.() !== 0) missing.push('root privileges');
  else if (isInstalled('unshare') && !succeeds('unshare', ...NAMESPACE_FLAGS, 'true'))
    missing.push('the privilege to make namespaces, which a container has only if it is privileged');
  if (!succeeds('git', 'cat-file', '-e', `${PREVIOUS_RELEASE}^{commit}`))
    missing.push(`the commit ${PREVIOUS_RELEASE} in this clone, which "git fetch --unshallow" gets`);
  return missing;
}
