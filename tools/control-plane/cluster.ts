import { execFile } from 'node:child_process';
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { KubeClient } from '../../src/kube/client.js';
import { readText } from '../../src/kube/exchange.js';
import { connectOverHttp, type Endpoint } from '../../src/kube/transport.js';
import { binary } from './binaries.js';

/** Plain data, so that a test in another process can reach the cluster. */
export interface ClusterAddress {
  name: string;
  folder: string;
  port: number;
  ca: string;
  adminToken: string;
}

export interface Run {
  status: number;
  stdout: string;
  stderr: string;
}

export interface AuditedWrite {
  verb: string;
  objectRef: { resource: string; namespace?: string; name?: string; subresource?: string };
  responseStatus: { code: number };
}

export function run(
  command: string,
  args: string[],
  options: { input?: string | Buffer; cwd?: string; env?: NodeJS.ProcessEnv } = {},
): Promise<Run> {
  return new Promise((resolve) => {
    const child = execFile(
      command,
      args,
      { cwd: options.cwd, env: { ...process.env, ...options.env }, maxBuffer: 2 ** 28 },
      (error, stdout, stderr) => {
        resolve({ status: error ? Number(error.code ?? -1) : 0, stdout, stderr });
      },
    );
    child.stdin?.on('error', () => {}).end(options.input);
  });
}

export function kubeconfigOf(
  cluster: Record<string, unknown>,
  user: Record<string, unknown>,
  namespace?: string,
): string {
  return stringify({
    apiVersion: 'v1',
    kind: 'Config',
    'current-context': 'default',
    clusters: [{ name: 'default', cluster }],
    users: [{ name: 'default', user }],
    contexts: [{ name: 'default', context: { cluster: 'default', user: 'default', namespace } }],
  });
}

/** A running API server, as its administrator sees it. */
export class Cluster {
  readonly client: KubeClient;
  readonly #audited: AuditedWrite[] = [];
  #auditedBytes = 0;

  constructor(readonly address: ClusterAddress) {
    this.client = new KubeClient(this.endpoint(), { timeout: 30_000 });
  }

  get kubeconfigFile(): string {
    return join(this.address.folder, `${this.address.name}.kubeconfig`);
  }

  get auditFile(): string {
    return join(this.address.folder, `${this.address.name}.audit`);
  }

  endpoint({ token = this.address.adminToken, port = this.address.port } = {}): Endpoint {
    const credentials = { authorization: `Bearer ${token}`, tls: { ca: this.address.ca } };
    return { server: `https://127.0.0.1:${port}`, credentials: () => credentials };
  }

  kubeconfig({ token = this.address.adminToken, port = this.address.port, namespace = 'default' } = {}): string {
    const ca = Buffer.from(this.address.ca).toString('base64');
    return kubeconfigOf(
      { server: `https://127.0.0.1:${port}`, 'certificate-authority-data': ca },
      { token },
      namespace,
    );
  }

  /** Asks once for the path, on a new connection, and throws if that fails. It is cheaper than starting kubectl. */
  async expectAnswer(path: string): Promise<void> {
    const transport = connectOverHttp(this.endpoint());
    try {
      await readText(await transport.open({ method: 'GET', path, timeout: 10_000 }));
    } finally {
      transport.close();
    }
  }

  tryKubectl(args: string[], input?: string | Buffer): Promise<Run> {
    const common = ['--kubeconfig', this.kubeconfigFile, '--cache-dir', join(this.address.folder, 'kubectl-cache')];
    return run(binary('kubectl'), [...common, ...args], { input });
  }

  async kubectl(args: string[], input?: string): Promise<string> {
    const { status, stdout, stderr } = await this.tryKubectl(args, input);
    if (status !== 0) throw new Error(`kubectl ${args.join(' ')} failed: ${stderr}`);
    return stdout;
  }

  apply(objects: unknown[], ...args: string[]): Promise<string> {
    return this.kubectl(
      ['apply', '-f', '-', ...args],
      JSON.stringify({ apiVersion: 'v1', kind: 'List', items: objects }),
    );
  }

  /** What Rolegate's ServiceAccounts have tried to write, by the API server's own record. Lease renewals are left out. */
  auditedWrites(): AuditedWrite[] {
    // The log grows large and tests call this often, so only its new lines are read.
    const file = openSync(this.auditFile, 'r');
    const added = Buffer.alloc(fstatSync(file).size - this.#auditedBytes);
    readSync(file, added, { position: this.#auditedBytes });
    closeSync(file);
    const lines = added.toString().split('\n').slice(0, -1);
    this.#auditedBytes += added.lastIndexOf('\n') + 1;
    for (const line of lines) this.#audited.push(JSON.parse(line) as AuditedWrite);
    return [...this.#audited];
  }
}
