import { type ChildProcessByStdio, spawn } from 'node:child_process';
import type { Readable } from 'node:stream';
import type { ExecEntry } from '../../domain/kubernetes/kubeconfig.js';
import { quote } from '../../domain/values/text.js';

export interface PluginOptions {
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
export function runProgram(exec: ExecEntry, info: string, options: PluginOptions): Promise<string> {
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
