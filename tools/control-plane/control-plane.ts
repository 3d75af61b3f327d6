import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { createAuthority, issueCertificate } from '../../src/certificates/x509.js';
import { DAY } from '../../src/domain/values/time.js';
import { NAMESPACE } from '../generated.js';
import { binary } from './binaries.js';
import { Cluster } from './cluster.js';
import { Child, freePort, scratchFolder } from './processes.js';

export interface ApiServer {
  cluster: Cluster;
  stop(): Promise<void>;
  start(): Promise<void>;
}

const CONTROLLERS = [
  'clusterrole-aggregation-controller',
  'namespace-controller',
  'garbage-collector-controller',
  'serviceaccount-token-controller',
];

const AUDIT_POLICY = {
  apiVersion: 'audit.k8s.io/v1',
  kind: 'Policy',
  omitStages: ['RequestReceived'],
  rules: [
    { level: 'None', resources: [{ group: 'coordination.k8s.io' }, { group: 'authorization.k8s.io' }] },
    {
      level: 'Metadata',
      userGroups: [`system:serviceaccounts:${NAMESPACE}`],
      verbs: ['create', 'update', 'patch', 'delete'],
    },
  ],
};

/**
 * One etcd and any number of API servers on it, all on loopback. Its folder is also a `--cert-dir`, and has a client
 * certificate: one CA signs for everything but users.
 */
export class ControlPlane {
  readonly #children: Child[] = [];
  #etcd = '';

  private constructor(
    readonly folder: string,
    readonly ca: string,
  ) {}

  static async start(): Promise<ControlPlane> {
    for (const name of ['etcd', 'kube-apiserver', 'kube-controller-manager', 'kubectl'] as const) binary(name);
    const validity = { now: Date.now(), lifetime: 30 * DAY };
    const authority = await createAuthority(validity);
    const serving = await issueCertificate(authority, ['127.0.0.1', 'localhost'], validity);
    const client = await issueCertificate(authority, [], validity);
    const users = await createAuthority(validity);
    const plane = new ControlPlane(scratchFolder(), authority.cert);
    const accountKey = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({
      type: 'pkcs1',
      format: 'pem',
    });
    const files = {
      'ca.crt': authority.cert,
      'tls.crt': serving.cert,
      'tls.key': serving.key,
      'client.crt': client.cert,
      'client.key': client.key,
      'users.crt': users.cert,
      'users.key': users.key,
    };
    for (const [name, text] of Object.entries({
      ...files,
      'accounts.key': accountKey,
      'audit.yaml': stringify(AUDIT_POLICY),
    }))
      plane.write(name, text.toString());
    await plane.#startEtcd();
    return plane;
  }

  /** As from a snapshot of the disk. `addCluster` with a name that this plane has then starts a clone of that cluster. */
  async clone(): Promise<ControlPlane> {
    const copy = new ControlPlane(scratchFolder(), this.ca);
    const [etcd] = this.#children;
    etcd?.process.kill('SIGSTOP');
    try {
      cpSync(this.folder, copy.folder, { recursive: true });
    } finally {
      etcd?.process.kill('SIGCONT');
    }
    await copy.#startEtcd();
    return copy;
  }

  path(name: string): string {
    return join(this.folder, name);
  }

  write(name: string, text: string): string {
    writeFileSync(this.path(name), text, { mode: 0o600 });
    return this.path(name);
  }

  async addCluster(
    name: string,
    { authorizationConfig = '', controllers = true, audit = true, port = 0, extraFlags = {} } = {},
  ): Promise<ApiServer> {
    const cluster = new Cluster({
      name,
      folder: this.folder,
      port: port || (await freePort()),
      ca: this.ca,
      adminToken: randomUUID(),
    });
    writeFileSync(cluster.kubeconfigFile, cluster.kubeconfig(), { mode: 0o600 });
    const flags = {
      'etcd-servers': this.#etcd,
      'etcd-prefix': `/${name}`,
      'bind-address': '127.0.0.1',
      'advertise-address': '127.0.0.1',
      'secure-port': cluster.address.port,
      'endpoint-reconciler-type': 'none',
      'tls-cert-file': this.path('tls.crt'),
      'tls-private-key-file': this.path('tls.key'),
      'client-ca-file': this.path('users.crt'),
      'token-auth-file': this.write(`${name}.tokens`, `${cluster.address.adminToken},admin,admin,system:masters\n`),
      'service-account-issuer': `https://${name}.invalid`,
      'service-account-key-file': this.path('accounts.key'),
      'service-account-signing-key-file': this.path('accounts.key'),
      'service-cluster-ip-range': '10.0.0.0/24',
      // It waits for a controller to make each namespace's default account, which no test needs.
      'disable-admission-plugins': 'ServiceAccount',
      ...(audit && { 'audit-policy-file': this.path('audit.yaml'), 'audit-log-path': cluster.auditFile }),
      ...(authorizationConfig ? { 'authorization-config': authorizationConfig } : { 'authorization-mode': 'RBAC' }),
      ...extraFlags,
    };
    let server: Child | undefined;
    const start = async (): Promise<void> => {
      server = this.#spawn(`${name}-apiserver`, binary('kube-apiserver'), flags);
      await server.until(() =>
        cluster.kubectl(['get', '--raw', '/readyz']).then(() => cluster.kubectl(['get', 'namespace', 'default'])),
      );
    };
    await start();
    if (controllers) {
      this.#spawn(`${name}-controllers`, binary('kube-controller-manager'), {
        kubeconfig: cluster.kubeconfigFile,
        'leader-elect': false,
        'secure-port': 0,
        controllers: CONTROLLERS.join(),
        'service-account-private-key-file': this.path('accounts.key'),
        'root-ca-file': this.path('ca.crt'),
        'kube-api-qps': 200,
      });
    }
    return { cluster, start, stop: async () => void (await server?.stop()) };
  }

  async stop(): Promise<void> {
    await Promise.all(this.#children.map((child) => child.stop()));
  }

  async #startEtcd(): Promise<void> {
    const [url, peer] = [`http://127.0.0.1:${await freePort()}`, `http://127.0.0.1:${await freePort()}`];
    this.#etcd = url;
    const etcd = this.#spawn('etcd', binary('etcd'), {
      'data-dir': this.path('etcd'),
      'listen-client-urls': url,
      'advertise-client-urls': url,
      'listen-peer-urls': peer,
      'initial-advertise-peer-urls': peer,
      'initial-cluster': `default=${peer}`,
      'unsafe-no-fsync': true,
    });
    await etcd.until(() => fetch(`${url}/health`));
  }

  #spawn(name: string, program: string, flags: Record<string, string | number | boolean>): Child {
    const child = new Child(
      [program, ...Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`)],
      this.path(`${name}.log`),
    );
    this.#children.push(child);
    return child;
  }
}
