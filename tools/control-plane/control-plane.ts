import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { cpSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { stringify } from 'yaml';
import { typeOfObject } from '../../src/domain/check/apply.js';
import { type KubeObject, qualifiedName } from '../../src/domain/kubernetes/object.js';
import { OUR_GROUPS } from '../../src/domain/kubernetes/resource-types.js';
import { DAY } from '../../src/domain/values/time.js';
import { createAuthority, issueCertificate } from '../../src/server/certificates/x509.js';
import { NAMESPACE } from '../generated.js';
import { binary } from './binaries.js';
import { Cluster, run } from './cluster.js';
import { Etcd } from './etcd.js';
import { Child, freePort, scratchFolder } from './processes.js';

export interface ApiServer {
  cluster: Cluster;
  stop(): Promise<void>;
  start(): Promise<void>;
}

type Flags = Record<string, string | number | boolean>;

const asArgs = (flags: Flags): string[] => Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`);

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

/** What `usage` and `activity` need, for the flag `audit-policy-file`. */
export const AUDIT_EVERYTHING = resolve('examples/audit-policy.yaml');

/**
 * One etcd and any number of API servers on it, all on loopback. Its folder is also a `--cert-dir`, and has a client
 * certificate: one CA signs for everything but users.
 */
export class ControlPlane {
  readonly #children: Child[] = [];
  etcd = new Etcd('');

  private constructor(
    readonly folder: string,
    readonly ca: string,
  ) {}

  static async start(extraHosts: string[] = []): Promise<ControlPlane> {
    for (const name of ['etcd', 'kube-apiserver', 'kube-controller-manager', 'kubectl'] as const) binary(name);
    const validity = { now: Date.now(), lifetime: 30 * DAY };
    const authority = await createAuthority(validity);
    const serving = await issueCertificate(authority, ['127.0.0.1', 'localhost', ...extraHosts], validity);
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

  /**
   * Takes a snapshot of another plane's etcd now, and restores it. `addCluster` with a name that the original has then
   * starts a clone of that cluster.
   */
  static async restore(original: { folder: string; ca: string; etcd: Etcd }): Promise<ControlPlane> {
    const copy = new ControlPlane(scratchFolder(), original.ca);
    cpSync(original.folder, copy.folder, {
      recursive: true,
      filter: (path) => !/\/(etcd|kubectl-cache)$|\.(log|audit)$/.test(path),
    });
    await original.etcd.saveSnapshot(copy.path('snapshot.db'));
    await copy.#startEtcd(copy.path('snapshot.db'));
    return copy;
  }

  clone(): Promise<ControlPlane> {
    return ControlPlane.restore(this);
  }

  /** Puts an object into a cluster's storage, so that it keeps the UID and the times that an API server would replace. */
  async store({ address }: Cluster, object: KubeObject): Promise<void> {
    const { group, plural } = typeOfObject(object);
    const { resourceVersion: _version, ...metadata } = object.metadata;
    const key = ['', address.name, ...(OUR_GROUPS.includes(group) ? [group] : []), plural, qualifiedName(metadata)];
    await this.etcd.put(key.join('/'), JSON.stringify({ ...object, metadata }));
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
    {
      authorizationConfig = '',
      controllers = true,
      audit = true,
      port = 0,
      adminToken = randomUUID() as string,
      extraFlags = {},
    } = {},
  ): Promise<ApiServer> {
    const cluster = new Cluster({
      name,
      folder: this.folder,
      port: port || (await freePort()),
      ca: this.ca,
      adminToken,
    });
    writeFileSync(cluster.kubeconfigFile, cluster.kubeconfig(), { mode: 0o600 });
    const flags = {
      'etcd-servers': this.etcd.url,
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
      server = this.spawn(`${name}-apiserver`, binary('kube-apiserver'), flags);
      await server.until(() =>
        cluster.expectAnswer('/readyz').then(() => cluster.expectAnswer('/api/v1/namespaces/default')),
      );
    };
    await start();
    if (controllers) {
      this.spawn(`${name}-controllers`, binary('kube-controller-manager'), {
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

  async #startEtcd(snapshot?: string): Promise<void> {
    const [url, peer] = [`http://127.0.0.1:${await freePort()}`, `http://127.0.0.1:${await freePort()}`];
    this.etcd = new Etcd(url);
    const membership = {
      'data-dir': this.path('etcd'),
      'initial-advertise-peer-urls': peer,
      'initial-cluster': `default=${peer}`,
    };
    if (snapshot) {
      const { status, stderr } = await run(binary('etcdutl'), ['snapshot', 'restore', snapshot, ...asArgs(membership)]);
      if (status !== 0) throw new Error(`etcdutl cannot restore the snapshot: ${stderr}`);
    }
    const etcd = this.spawn('etcd', binary('etcd'), {
      ...membership,
      'listen-client-urls': url,
      'advertise-client-urls': url,
      'listen-peer-urls': peer,
      'unsafe-no-fsync': true,
    });
    await etcd.until(() => fetch(`${url}/health`));
  }

  /** Starts a program that ends with the plane, and has its log in the plane's folder. */
  spawn(name: string, program: string, flags: Flags): Child {
    const child = new Child([program, ...asArgs(flags)], this.path(`${name}.log`));
    this.#children.push(child);
    return child;
  }
}
