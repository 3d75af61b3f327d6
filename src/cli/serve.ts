import { executionAsyncResource } from 'node:async_hooks';
import { readFileSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { join } from 'node:path';
import { isLoopback } from '../domain/kubernetes/kubeconfig.js';
import { MemoryState, NO_STATE, type State } from '../domain/kubernetes/state.js';
import { InputError } from '../domain/values/fault.js';
import { messageOf, shellWord } from '../domain/values/text.js';
import type { Hub } from '../kube/hub.js';
import { createApp, Listener } from '../server/app.js';
import { tokenVerifier } from '../server/callers.js';
import { ensureLocalCertificates, followFolder } from '../server/certificates/folder.js';
import { endOf, type KeyPair, splitBundle } from '../server/certificates/key-pair.js';
import { policyOfState, policyOnHub } from '../server/decision-routes.js';
import { locksInState, locksOnHub, lookupInState, lookupOnHub } from '../server/ownership-route.js';
import { controllersOf, listen, ServerProcess, systemsOf } from './process.js';
import type { ServeFlags } from './server-flags.js';

export async function serve(flags: ServeFlags): Promise<void> {
  checkFlags(flags);
  keepOneTickAlive();
  // A healthy watch on a quiet hub is confirmed only when it ends, which must be well before it counts as stale.
  const watchTimeout = Math.min(flags.watchTimeout, flags.maxStaleness / 2);
  const host = new ServerProcess({ ...flags, watchTimeout });
  const { log, metrics } = host;
  const { jwksUrl, jwksFile, jwtIssuer, jwtAudience, jwtAnyAudience, jwksAllowHttp } = flags;
  const usesTokens = jwksUrl ?? jwksFile ?? jwtIssuer ?? jwtAudience ?? jwtAnyAudience ?? jwksAllowHttp;
  const verifyToken = usesTokens ? tokenVerifier(flags) : undefined;
  const listener = new Listener(flags.clientCa === undefined ? undefined : readClientCa(flags.clientCa));
  const hub = await host.connect(systemsOf(flags));
  const state = hub ?? (await stateFromFiles(flags, (fault) => log.warn({ fault }, 'a manifest has a fault')));

  const app = createApp(
    {
      log,
      metrics,
      state,
      hub,
      now: Date.now,
      enforcement: flags.enforcement,
      lookup: hub ? lookupOnHub(hub, flags.maxStaleness) : lookupInState(state),
      isLocked: hub ? locksOnHub(hub, flags.maxStaleness) : locksInState(state),
      policy: hub ? policyOnHub(hub, flags.maxStaleness) : policyOfState(state),
      requireOrganizationGroup: flags.requireOrganizationGroup ?? false,
      loopback: isLoopback(flags.host),
      requireClientCert: flags.requireClientCert ?? false,
      verifyToken,
    },
    listener,
  );
  await app.ready();

  const runControllers = hub && flags.reconcile ? await host.loadControllers(hub) : undefined;
  await provideCertificates(flags, host, hub, listener);
  const port = await listen(listener.server, flags.host, flags.port);
  log.info({ host: flags.host, port, healthPort: await host.serveHealth() }, 'listening');
  if (flags.curlExample) process.stderr.write(curlInstructions(curlLine(flags, port, flags.curlExample)));

  const reconciling = runControllers?.();
  await host.whenStopping;
  await Promise.all([listener.drain(flags.drain), reconciling]);
  host.exit();
}

const keptAlive: object[] = [];

/**
 * Node 20 makes an object for each `process.nextTick`. If a garbage collection finds none alive, V8 forgets their shape
 * and builds them the slow way from then on, which costs a twentieth of the webhook's throughput.
 */
function keepOneTickAlive(): void {
  process.nextTick(() => keptAlive.push(executionAsyncResource()));
}

function checkFlags(flags: ServeFlags): void {
  const hasHub = Boolean(flags.kubeconfig ?? flags.inCluster);
  const needs = (flag: string, what: string): never => {
    throw new InputError(`${flag} needs ${what}`);
  };
  if (flags.reconcile && !hasHub) needs('--reconcile', 'a hub: give --kubeconfig FILE or --in-cluster');
  if (flags.certSecret && !hasHub) needs('--cert-secret', 'a hub: give --kubeconfig FILE or --in-cluster');
  if (flags.certSecret && !flags.certHosts)
    needs('--cert-secret', '--cert-hosts, the names under which the API server reaches Rolegate');
  if (flags.requireClientCert && !flags.clientCa) needs('--require-client-cert', '--client-ca FILE');
  if (flags.reconcile) controllersOf(flags);
}

function readClientCa(file: string): string {
  let bundle: string[];
  try {
    bundle = splitBundle(readFileSync(file, 'utf8'));
  } catch (error) {
    throw new InputError(`cannot read --client-ca: ${messageOf(error)}`);
  }
  if (bundle.length === 0 || bundle.some((cert) => Number.isNaN(endOf(cert))))
    throw new InputError(`--client-ca ${file} is not a PEM certificate`);
  return bundle.join('');
}

async function stateFromFiles(flags: ServeFlags, warn: (fault: string) => void): Promise<State> {
  const { from, kustomize, exclude, defaultNamespace, reservedNamespaces } = flags;
  if (!from && !kustomize) return new MemoryState(NO_STATE, reservedNamespaces);
  const { loadState } = await import('../files/state.js');
  return loadState(
    { paths: from ?? [], kustomize, exclude },
    defaultNamespace,
    ({ message }) => warn(message),
    reservedNamespaces,
  );
}

async function provideCertificates(
  flags: ServeFlags,
  host: ServerProcess,
  hub: Hub | undefined,
  listener: Listener,
): Promise<void> {
  let expiry: number | undefined;
  const use = (pair: KeyPair): void => {
    listener.use(pair);
    expiry = endOf(pair.cert) / 1000;
  };
  host.metrics.certificateExpiry.sample((set) => (expiry === undefined ? undefined : set({}, expiry)));
  const { certSecret: secret, certHosts: hosts = [], certDir } = flags;
  if (hub && secret) {
    const { SecretKeeper } = await import('../server/certificates/secret-keeper.js');
    const { webhookConfiguration: configuration, caLifetime, certLifetime } = flags;
    const keeper = new SecretKeeper(hub, { secret, hosts, configuration, caLifetime, certLifetime, use });
    host.require(() => keeper.problem);
    return;
  }
  const ownAddress = isLoopback(flags.host) ? [flags.host] : [];
  if (await ensureLocalCertificates(certDir, [...ownAddress, ...hosts]))
    host.log.info({ folder: certDir }, 'made certificates for localhost');
  await followFolder(certDir, use, host.log, host.lifetime);
}

function curlInstructions(curl: string): string {
  return `
Rolegate is listening; Ctrl-C stops it. In another terminal, send it what an API server would on kubectl apply:
  ${curl}
The answer's "patch" is how Rolegate changes the object, as a JSON Patch in base64, and its "warnings" say why.
To read the patch, add: | jq -r '.response.patch | @base64d'

`;
}

function curlLine({ host, certDir }: ServeFlags, port: number, file: string): string {
  const address = !isLoopback(host) ? 'localhost' : isIPv6(host) ? `[${host}]` : host;
  return `curl --cacert ${shellWord(join(certDir, 'ca.crt'))} -H 'Content-Type: application/json' -d ${shellWord(`@${file}`)} https://${address}:${port}/mutate`;
}
