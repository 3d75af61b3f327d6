import { type ChildProcessByStdio, spawn } from 'node:child_process';
import type { Readable } from 'node:stream';
import * as z from 'zod';
import {
  type ClusterEntry,
  EXEC_API_VERSIONS,
  EXEC_EXTENSION,
  type ExecEntry,
} from '../../domain/kubernetes/kubeconfig.js';
import { parseConfig } from '../../domain/values/config.js';
import { parseOrUndefined } from '../../domain/values/json.js';
import { quote } from '../../domain/values/text.js';
import { readDocuments } from '../../files/documents.js';
import { bearer, type Identity, type IdentitySource, readPem } from './identity.js';

interface PluginOptions {
  /**
   * Who sees its prompts and sign-in links: someone at a `terminal`, a `reader` of our standard error, or `nobody`.
   * What a member's plugin says there is dropped, since it may hold credentials and would land in the log.
   */
  audience: 'terminal' | 'reader' | 'nobody';
  timeLimit: number | undefined;
  signal?: AbortSignal;
}

const LARGEST_OUTPUT = 1024 * 1024;

/** Runs a plugin without a shell, and returns its standard output. */
function runProgram(exec: ExecEntry, info: string, options: PluginOptions): Promise<string> {
  const { command = '', installHint } = exec;
  const { audience, timeLimit, signal } = options;
  return new Promise((resolve, reject) => {
    const refuse = (reason: string): void => reject(new Error(`the plugin ${quote(command)} ${reason}`));
    const child = signal?.aborted ? undefined : start(exec, info, audience);
    if (!child) return refuse('cannot be started with these arguments and variables');
    const finish = (): void => {
      clearTimeout(deadline);
      signal?.removeEventListener('abort', cancel);
    };
    const fail = (reason: string): void => {
      finish();
      child.kill('SIGKILL');
      if (audience === 'nobody') killGroup(child.pid);
      child.stdout.destroy();
      refuse(reason);
    };
    const cancel = (): void => fail('was stopped');
    signal?.addEventListener('abort', cancel);
    const deadline = timeLimit && setTimeout(() => fail(`did not answer in time (${timeLimit / 1000}s)`), timeLimit);
    let output = '';
    child.stdout.setEncoding('utf8').on('data', (piece: string) => {
      output += piece;
      if (output.length > LARGEST_OUTPUT) fail('printed more than 1 MiB');
    });
    child.once('error', ({ code }: NodeJS.ErrnoException) => {
      const hint = installHint ? `. ${installHint.replace(/\s+/g, ' ').trim()}` : '';
      fail(code === 'ENOENT' ? `is not installed${hint}` : `cannot be started (${code})`);
    });
    child.once('close', (status, killedBy) => {
      if (status !== 0) return fail(`failed with ${killedBy ?? `status ${status}`}`);
      finish();
      resolve(output);
    });
  });
}

/** `undefined` for what no process can be given, such as a NUL. Node's own message would quote the value. */
function start(
  { command = '', args = [], env = [] }: ExecEntry,
  info: string,
  audience: PluginOptions['audience'],
): ChildProcessByStdio<null, Readable, null> | undefined {
  const variables = Object.fromEntries(env.map(({ name = '', value = '' }) => [name, value]));
  try {
    return spawn(command, args, {
      env: { ...process.env, ...variables, KUBERNETES_EXEC_INFO: info },
      stdio: [audience === 'terminal' ? 'inherit' : 'ignore', 'pipe', audience === 'nobody' ? 'ignore' : 'inherit'],
      // A process group of its own, so that what a wrapper script started ends with it.
      detached: audience === 'nobody',
    });
  } catch {
    return undefined;
  }
}

function killGroup(leader: number | undefined): void {
  try {
    if (leader) process.kill(-leader, 'SIGKILL');
  } catch {
    // All of it has ended already.
  }
}

/** Where nobody is there to sign in, a plugin that waits for that must not hold every request for ever. */
const UNATTENDED_TIMEOUT = 60_000;

const text = z.string().optional();
const credentialSchema = z.object({
  apiVersion: z.string(),
  status: z.object({ token: text, clientCertificateData: text, clientKeyData: text, expirationTimestamp: text }),
});

/** What is wrong with a plugin's settings, if anything. */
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

/** Runs a plugin once and reads its ExecCredential. No message quotes the output, which holds the credentials. */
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
  const answer = parseConfig(credentialSchema, parseQuietly(output), ({ field }) =>
    refuse(`${field || 'it'} is missing or unreadable`),
  );
  const { token, clientCertificateData: cert, clientKeyData: key, expirationTimestamp: end } = answer.status;
  if (answer.apiVersion !== apiVersion) refuse(`its apiVersion is not ${apiVersion}`);
  if (Boolean(cert) !== Boolean(key) || !(token || cert)) refuse('it needs a token, or a certificate and its key');
  const expiresAt = end ? Date.parse(end) : Number.POSITIVE_INFINITY;
  if (Number.isNaN(expiresAt)) refuse('its expirationTimestamp is no time');
  return { identity: { authorization: bearer(token), cert: cert || undefined, key: key || undefined }, expiresAt };
}

/** A plugin may print JSON or YAML. A parser's error would quote it. */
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
