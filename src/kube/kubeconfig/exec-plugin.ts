import { spawn } from 'node:child_process';
import { z } from 'zod';
import { parseOrUndefined } from '../../domain/values/json.js';
import { readerOf } from '../../domain/values/shape.js';
import { quote } from '../../domain/values/text.js';
import { readDocuments } from '../../syntax/documents.js';
import type { ClusterEntry, ExecEntry } from './files.js';
import { bearer, type Identity, type IdentitySource, readPem } from './identity.js';

const API_VERSIONS = ['client.authentication.k8s.io/v1', 'client.authentication.k8s.io/v1beta1'];
/** Where nobody is there to sign in, a plugin that waits for that must not hold every request for ever. */
const UNATTENDED_TIMEOUT = 60_000;
const LARGEST_OUTPUT = 1024 * 1024;

const text = z.string().optional();
const readCredential = readerOf(
  z.object({
    apiVersion: z.string(),
    status: z.object({ token: text, clientCertificateData: text, clientKeyData: text, expirationTimestamp: text }),
  }),
);

/** Runs a credential plugin, and again once its answer has expired or was refused. */
export function execPlugin(exec: ExecEntry, cluster: ClusterEntry, attended: boolean): IdentitySource {
  const { command = '', apiVersion = '', interactiveMode } = exec;
  if (!command) throw new Error('exec needs a command');
  if (!API_VERSIONS.includes(apiVersion)) throw new Error(`exec needs the apiVersion ${API_VERSIONS.join(' or ')}`);
  const interactive = attended && interactiveMode !== 'Never' && process.stdin.isTTY === true;
  if (interactiveMode === 'Always' && !interactive)
    throw new Error(`the plugin ${quote(command)} needs a terminal (interactiveMode: Always), and there is none`);

  let held: { identity: Identity; until: number } | undefined;
  return async (wasRefused) => {
    if (held && !wasRefused && Date.now() < held.until) return held.identity;
    const spec = { interactive, cluster: exec.provideClusterInfo ? clusterInfo(cluster) : undefined };
    const output = await run(exec, JSON.stringify({ apiVersion, kind: 'ExecCredential', spec }), {
      interactive,
      attended,
    });
    const refuse = (reason: string): never => {
      throw new Error(`the plugin ${quote(command)} printed no usable ExecCredential: ${reason}`);
    };
    // No message quotes the output, which holds the credentials.
    const answer = readCredential(parseQuietly(output), (field) => refuse(`${field || 'it'} is missing or unreadable`));
    const { token, clientCertificateData: cert, clientKeyData: key, expirationTimestamp: end } = answer.status;
    if (answer.apiVersion !== apiVersion) refuse(`its apiVersion is not ${apiVersion}`);
    if (Boolean(cert) !== Boolean(key) || !(token || cert)) refuse('it needs a token, or a certificate and its key');
    const identity = { authorization: bearer(token), cert: cert || undefined, key: key || undefined };
    held = { identity, until: end ? Date.parse(end) : Number.POSITIVE_INFINITY };
    return identity;
  };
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
    config: extensions.find(({ name }) => name === 'client.authentication.k8s.io/exec')?.extension ?? null,
  };
}

function run(
  { command = '', args = [], env = [], installHint }: ExecEntry,
  info: string,
  { interactive, attended }: { interactive: boolean; attended: boolean },
): Promise<string> {
  const variables = Object.fromEntries(env.map(({ name = '', value = '' }) => [name, value]));
  return new Promise((resolve, reject) => {
    const child = spawn(command, args, {
      env: { ...process.env, ...variables, KUBERNETES_EXEC_INFO: info },
      // Its prompts and sign-in links are for the user.
      stdio: [interactive ? 'inherit' : 'ignore', 'pipe', 'inherit'],
    });
    const fail = (reason: string): void => {
      clearTimeout(deadline);
      child.kill('SIGKILL');
      child.stdout.destroy();
      reject(new Error(`the plugin ${quote(command)} ${reason}`));
    };
    const deadline = attended ? undefined : setTimeout(() => fail('did not answer in time'), UNATTENDED_TIMEOUT);
    let output = '';
    child.stdout.setEncoding('utf8').on('data', (piece: string) => {
      output += piece;
      if (output.length > LARGEST_OUTPUT) fail('printed more than 1 MiB');
    });
    child.once('error', ({ code }: NodeJS.ErrnoException) => {
      const hint = installHint ? `. ${installHint.replace(/\s+/g, ' ').trim()}` : '';
      fail(code === 'ENOENT' ? `is not installed${hint}` : `cannot be started (${code})`);
    });
    child.once('close', (status, signal) => {
      if (status !== 0) return fail(`failed with ${signal ?? `status ${status}`}`);
      clearTimeout(deadline);
      resolve(output);
    });
  });
}
