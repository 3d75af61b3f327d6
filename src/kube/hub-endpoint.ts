import { existsSync, readFileSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import { createSecureContext } from 'node:tls';
import type { MemberAddress } from '../domain/kubernetes/kubeconfig.js';
import { InputError } from '../domain/values/input-error.js';
import { messageOf } from '../domain/values/text.js';
import { ConnectionError } from './api-error.js';
import { type Selection, selectContext } from './kubeconfig/files.js';
import { type IdentitySource, readPem } from './kubeconfig/identity.js';
import { systemRoots } from './kubeconfig/system-roots.js';
import { identitySource, impersonationHeaders } from './kubeconfig/user.js';
import { proxyAgentFor } from './proxy.js';
import type { Credentials, Endpoint } from './transport.js';

export interface KubeconfigChoice {
  /** Without this and `inCluster`, the files that kubectl would use. */
  kubeconfig?: string | undefined;
  context?: string | undefined;
  inCluster?: boolean | undefined;
  /** Someone is waiting at the command line, so a credential plugin may take its time, and the terminal. */
  interactive?: boolean;
}

export interface HubEndpoint extends Endpoint {
  /** The pod's namespace, else the kubeconfig's, else `default`. */
  namespace: string;
  /** Where it is and whom to trust there, with no credentials. */
  address: MemberAddress;
}

/** Token files rotate and plugins' tokens expire, but looking for every request is slow. */
const CREDENTIAL_LIFETIME = 10_000;
/** Credentials that keep being refused must not start a plugin for every request. */
const RENEW_AT_MOST_EVERY = 1000;
const ACCOUNT_FOLDER = '/var/run/secrets/kubernetes.io/serviceaccount';

/** The operator's own kubeconfig is trusted: it may name files and run plugins. */
export async function loadHubEndpoint(source: KubeconfigChoice): Promise<HubEndpoint> {
  const { inCluster, interactive = false } = source;
  const selection = inCluster ? podAccount() : selectionOf(source);
  const server = serverOf(selection);
  const endpoint = {
    server: server.origin + server.pathname.replace(/\/$/, ''),
    namespace: selection.namespace?.trim() || 'default',
    createAgent: inCluster ? undefined : proxyAgentFor(server, selection.cluster['proxy-url']),
  };
  try {
    // As in kubectl, no credentials are sent in the clear. What listens there is `kubectl proxy`, with its own.
    const identify = server.protocol === 'https:' ? await identitySource(selection, interactive) : () => ({});
    const renewable = renewableCredentials(selection, identify);
    await renewable.credentials();
    return { ...endpoint, ...renewable, address: serverAddressOf(selection) };
  } catch (error) {
    throw new InputError(error instanceof ConnectionError ? error.message : cannotLoad(error));
  }
}

export function selectionOf({ kubeconfig, context }: KubeconfigChoice): Selection {
  return selectContext(kubeconfig ? [kubeconfig] : kubectlFiles(), context);
}

export function serverAddressOf({ cluster: { 'certificate-authority': file, ...address } }: Selection): MemberAddress {
  const ca = readPem(address['certificate-authority-data'], file);
  return { ...address, 'certificate-authority-data': ca && Buffer.from(ca).toString('base64') };
}

const cannotLoad = (error: unknown): string => `cannot load the hub's credentials: ${messageOf(error)}`;

function podAccount(): Selection {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port = '443' } = process.env;
  if (!host) throw new InputError('--in-cluster works only in a pod: KUBERNETES_SERVICE_HOST is not set');
  const path = (name: string): string => join(process.env.ROLEGATE_SERVICE_ACCOUNT_DIR || ACCOUNT_FOLDER, name);
  return {
    cluster: {
      server: `https://${isIPv6(host) ? `[${host}]` : host}:${port}`,
      'certificate-authority': path('ca.crt'),
    },
    user: { tokenFile: path('token') },
    namespace: existsSync(path('namespace')) ? readFileSync(path('namespace'), 'utf8') : undefined,
  };
}

function kubectlFiles(): string[] {
  const files = (process.env.KUBECONFIG || join(homedir(), '.kube', 'config')).split(delimiter).filter(existsSync);
  if (files.length === 0)
    throw new InputError('no state to read: give --from PATH or --kubeconfig FILE, or set KUBECONFIG');
  return files;
}

function serverOf({ cluster: { server = '' } }: Selection): URL {
  const address = server.includes('://') ? server : `http://${server}`;
  if (!URL.canParse(address) || !/^https?:/i.test(address))
    throw new InputError(`the kubeconfig's server "${server}" is not a URL`);
  return new URL(address);
}

function renewableCredentials(
  { cluster, user }: Selection,
  identify: IdentitySource,
): Required<Pick<Endpoint, 'credentials' | 'refused'>> {
  const headers = impersonationHeaders(user);
  const hasOwnCa = Boolean(cluster['certificate-authority-data'] || cluster['certificate-authority']);
  const roots = hasOwnCa ? undefined : systemRoots();
  let tls: Credentials['tls'] = {};
  let latest: Credentials | undefined;
  let current: { value: Promise<Credentials>; loadedAt?: number; failed?: boolean } | undefined;
  let wasRefused = false;

  const load = async (): Promise<Credentials> => {
    const { authorization, cert, key } = await identify(wasRefused);
    const ca = roots ?? readPem(cluster['certificate-authority-data'], cluster['certificate-authority']);
    if (ca !== tls.ca || cert !== tls.cert || key !== tls.key) {
      // Throws for a pair that does not match, such as one that is only half rotated.
      createSecureContext({ cert, key });
      const servername = cluster['tls-server-name'];
      tls = {
        ca,
        cert,
        key,
        rejectUnauthorized: !cluster['insecure-skip-tls-verify'],
        ...(servername && { servername }),
      };
    }
    wasRefused = false;
    latest = { tls, authorization, headers };
    return latest;
  };

  return {
    credentials() {
      const lifetime = wasRefused || current?.failed ? RENEW_AT_MOST_EVERY : CREDENTIAL_LIFETIME;
      // While a load is under way, everyone waits for that one.
      if (current && performance.now() - (current.loadedAt ?? Number.POSITIVE_INFINITY) < lifetime)
        return current.value;
      const attempt: NonNullable<typeof current> = {
        value: load()
          .catch((error: unknown) => {
            attempt.failed = true;
            throw new ConnectionError(cannotLoad(error));
          })
          .finally(() => {
            attempt.loadedAt = performance.now();
          }),
      };
      current = attempt;
      return attempt.value;
    },
    refused(credentials) {
      wasRefused ||= credentials === latest;
    },
  };
}
