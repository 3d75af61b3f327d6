import { existsSync } from 'node:fs';
import type { Agent } from 'node:http';
import type { RequestOptions } from 'node:https';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import type { KubeConfig } from '@kubernetes/client-node';
import { InputError } from '../domain/input-error.js';
import { messageOf } from '../domain/text.js';
import type { Credentials, Endpoint } from './transport.js';

export interface HubSource {
  /** Without this and `inCluster`, the files that kubectl would use. */
  kubeconfig?: string | undefined;
  context?: string | undefined;
  inCluster?: boolean | undefined;
}

export interface HubEndpoint extends Endpoint {
  /** The pod's namespace, else the kubeconfig's, else `default`. */
  namespace: string;
}

/** Token files rotate and plugins' tokens expire, but reading them for every request is slow. */
const CREDENTIAL_LIFETIME = 10_000;

/** The operator's own kubeconfig is trusted: it may name files and run plugins. */
export async function loadHubEndpoint(source: HubSource): Promise<HubEndpoint> {
  // The import takes most of a second, so only commands that use a cluster pay for it.
  const { KubeConfig } = await import('@kubernetes/client-node/dist/config.js');
  const config = new KubeConfig();
  if (source.inCluster) {
    if (!process.env.KUBERNETES_SERVICE_HOST)
      throw new InputError('--in-cluster works only in a pod: KUBERNETES_SERVICE_HOST is not set');
    config.loadFromCluster();
  } else {
    for (const file of source.kubeconfig ? [source.kubeconfig] : kubectlFiles())
      mergeFile(config, new KubeConfig(), file);
  }
  if (source.context) config.setCurrentContext(source.context);
  const cluster = config.getCurrentCluster();
  if (!cluster)
    throw new InputError(
      `the kubeconfig has no cluster for the context "${config.getCurrentContext() ?? ''}"; choose one with --context`,
    );
  if (!URL.canParse(cluster.server)) throw new InputError(`the kubeconfig's server "${cluster.server}" is not a URL`);

  const credentials = credentialsOf(config);
  await credentials().catch((error: unknown) => {
    throw new InputError(`cannot load the hub's credentials: ${firstLine(error)}`);
  });
  const namespace = config.getContextObject(config.getCurrentContext())?.namespace?.trim();
  return { server: cluster.server, namespace: namespace || 'default', credentials };
}

function kubectlFiles(): string[] {
  const files = (process.env.KUBECONFIG || join(homedir(), '.kube', 'config')).split(delimiter).filter(existsSync);
  if (files.length === 0)
    throw new InputError('no state to read: give --from PATH or --kubeconfig FILE, or set KUBECONFIG');
  return files;
}

/** As in kubectl, the first file to define a name wins. */
function mergeFile(config: KubeConfig, part: KubeConfig, file: string): void {
  try {
    part.loadFromFile(file);
  } catch (error) {
    throw new InputError(`cannot read the kubeconfig ${file}: ${firstLine(error)}`);
  }
  config.clusters = [...config.clusters, ...part.clusters];
  config.users = [...config.users, ...part.users];
  config.contexts = [...config.contexts, ...part.contexts];
  config.currentContext ||= part.currentContext;
}

/** The later lines of a YAML error quote the file, credentials and all. */
function firstLine(error: unknown): string {
  return messageOf(error).split('\n')[0] ?? '';
}

function credentialsOf(config: KubeConfig): () => Promise<Credentials> {
  let tls: Credentials['tls'] = {};
  let current: { until: number; value: Promise<Credentials> } | undefined;
  const load = async (): Promise<Credentials> => {
    const options: RequestOptions = { headers: {} };
    await config.applyToHTTPSOptions(options);
    const { ca, cert, key, servername, rejectUnauthorized = true, auth } = options;
    const loaded = { ca, cert, key, rejectUnauthorized, ...(servername && { servername }) };
    if (JSON.stringify(loaded) !== JSON.stringify(tls)) tls = loaded;
    const { Authorization: header } = options.headers as { Authorization?: string };
    return {
      tls,
      authorization: header?.trim() ?? (auth ? `Basic ${Buffer.from(auth).toString('base64')}` : undefined),
      agent: config.getCurrentCluster()?.proxyUrl ? (options.agent as Agent) : undefined,
    };
  };
  return () => {
    if (!current || current.until < performance.now())
      current = { until: performance.now() + CREDENTIAL_LIFETIME, value: load() };
    return current.value;
  };
}
