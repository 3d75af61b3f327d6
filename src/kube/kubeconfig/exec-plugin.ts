import * as z from 'zod';
import {
  type ClusterEntry,
  EXEC_API_VERSIONS,
  EXEC_EXTENSION,
  type ExecEntry,
} from '../../domain/kubernetes/kubeconfig.js';
import { parseOrUndefined } from '../../domain/values/json.js';
import { readerOf } from '../../domain/values/shape.js';
import { quote } from '../../domain/values/text.js';
import { readDocuments } from '../../syntax/documents.js';
import { bearer, type Identity, type IdentitySource, readPem } from './identity.js';
import { type PluginOptions, runProgram } from './plugin-process.js';

/** Where nobody is there to sign in, a plugin that waits for that must not hold every request for ever. */
const UNATTENDED_TIMEOUT = 60_000;

const text = z.string().optional();
const readCredential = readerOf(
  z.object({
    apiVersion: z.string(),
    status: z.object({ token: text, clientCertificateData: text, clientKeyData: text, expirationTimestamp: text }),
  }),
);

export function checkPlugin({ command, apiVersion = '' }: ExecEntry): string | undefined {
  if (!command) return 'exec needs a command';
  return EXEC_API_VERSIONS.includes(apiVersion)
    ? undefined
    : `exec needs the apiVersion ${EXEC_API_VERSIONS.join(' or ')}`;
}

/** Runs a credential plugin, and again once its answer has expired or was refused. */
export function execPlugin(exec: ExecEntry, cluster: ClusterEntry, attended: boolean): IdentitySource {
  const { command = '', interactiveMode } = exec;
  const fault = checkPlugin(exec);
  if (fault) throw new Error(fault);
  const interactive = attended && interactiveMode !== 'Never' && process.stdin.isTTY === true;
  if (interactiveMode === 'Always' && !interactive)
    throw new Error(`the plugin ${quote(command)} needs a terminal (interactiveMode: Always), and there is none`);

  const options: PluginOptions = {
    audience: interactive ? 'terminal' : 'reader',
    timeLimit: attended ? undefined : UNATTENDED_TIMEOUT,
  };
  let held: { identity: Identity; expiresAt: number } | undefined;
  return async (wasRefused) => {
    if (!held || wasRefused || Date.now() >= held.expiresAt) held = await runPlugin(exec, cluster, options);
    return held.identity;
  };
}

/** One run. No message quotes the output, which holds the credentials. */
export async function runPlugin(
  exec: ExecEntry,
  cluster: ClusterEntry,
  options: PluginOptions,
): Promise<{ identity: Identity; expiresAt: number }> {
  const { command = '', apiVersion } = exec;
  const spec = {
    interactive: options.audience === 'terminal',
    cluster: exec.provideClusterInfo ? clusterInfo(cluster) : undefined,
  };
  const output = await runProgram(exec, JSON.stringify({ apiVersion, kind: 'ExecCredential', spec }), options);
  const refuse = (reason: string): never => {
    throw new Error(`the plugin ${quote(command)} printed no usable ExecCredential: ${reason}`);
  };
  const answer = readCredential(parseQuietly(output), (field) => refuse(`${field || 'it'} is missing or unreadable`));
  const { token, clientCertificateData: cert, clientKeyData: key, expirationTimestamp: end } = answer.status;
  if (answer.apiVersion !== apiVersion) refuse(`its apiVersion is not ${apiVersion}`);
  if (Boolean(cert) !== Boolean(key) || !(token || cert)) refuse('it needs a token, or a certificate and its key');
  const expiresAt = end ? Date.parse(end) : Number.POSITIVE_INFINITY;
  if (Number.isNaN(expiresAt)) refuse('its expirationTimestamp is no time');
  return { identity: { authorization: bearer(token), cert: cert || undefined, key: key || undefined }, expiresAt };
}

function parseQuietly(output: string): unknown {
  try {
    return parseOrUndefined(output) ?? readDocuments(output, '')[0]?.value;
  } catch {
    return undefined;
  }
}

function clusterInfo({ extensions = [], ...cluster }: ClusterEntry): unknown {
  const ca = readPem(cluster['certificate-authority-data'], cluster['certificate-authority']);
  return {
    server: cluster.server,
    'tls-server-name': cluster['tls-server-name'] || undefined,
    'insecure-skip-tls-verify': cluster['insecure-skip-tls-verify'] || undefined,
    'certificate-authority-data': ca && Buffer.from(ca).toString('base64'),
    'proxy-url': cluster['proxy-url'] || undefined,
    'disable-compression': cluster['disable-compression'] || undefined,
    config: extensions.find(({ name }) => name === EXEC_EXTENSION)?.extension ?? null,
  };
}
