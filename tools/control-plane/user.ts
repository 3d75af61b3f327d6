import { randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { DAY } from '../../src/domain/values/time.js';
import { KubeClient } from '../../src/kube/client.js';
import { issueCertificate } from '../../src/server/certificates/x509.js';
import { binary } from './binaries.js';
import { type ClusterAddress, type Run, run } from './cluster.js';

const base64 = (text: string): string => Buffer.from(text).toString('base64');

/** Someone who logs in with a client certificate, which all the clusters of one control plane accept. */
export class User {
  private constructor(
    readonly name: string,
    /** It has a context for each cluster, by the cluster's name, and the first is the current one. */
    readonly kubeconfigFile: string,
    /** For the first cluster. */
    readonly client: KubeClient,
  ) {}

  static async create(name: string, groups: string[], clusters: ClusterAddress[], namespace: string): Promise<User> {
    const [first] = clusters;
    if (!first) throw new Error('A user needs a cluster.');
    const read = (file: string): string => readFileSync(join(first.folder, file), 'utf8');
    const authority = { cert: read('users.crt'), key: read('users.key') };
    const subject = [...groups.map((group) => ({ O: [group] })), { CN: [name] }];
    const { cert, key } = await issueCertificate(authority, [], { now: Date.now(), lifetime: 30 * DAY }, subject);
    const serverOf = ({ port }: ClusterAddress): string => `https://127.0.0.1:${port}`;
    const config = {
      apiVersion: 'v1',
      kind: 'Config',
      'current-context': first.name,
      users: [{ name, user: { 'client-certificate-data': base64(cert), 'client-key-data': base64(key) } }],
      clusters: clusters.map((cluster) => ({
        name: cluster.name,
        cluster: { server: serverOf(cluster), 'certificate-authority-data': base64(cluster.ca) },
      })),
      contexts: clusters.map((cluster) => ({
        name: cluster.name,
        context: { cluster: cluster.name, user: name, namespace: cluster === first ? namespace : 'default' },
      })),
    };
    const file = join(first.folder, `${name.replace(/\W/g, '-')}-${randomUUID().slice(0, 4)}.kubeconfig`);
    writeFileSync(file, stringify(config), { mode: 0o600 });
    const credentials = { tls: { ca: first.ca, cert, key } };
    return new User(
      name,
      file,
      new KubeClient({ server: serverOf(first), credentials: () => credentials }, { timeout: 30_000 }),
    );
  }

  tryKubectl(args: string[], input?: string): Promise<Run> {
    const cache = join(this.kubeconfigFile, '../kubectl-cache');
    return run(binary('kubectl'), ['--kubeconfig', this.kubeconfigFile, '--cache-dir', cache, ...args], { input });
  }
}
