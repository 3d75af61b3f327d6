import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { E2E_WORKERS, WORKER_ID } from './workers.js';

const running = new Set<ChildProcess>();
const folders: string[] = [];

export function cleanUp(): void {
  for (const child of running) child.kill('SIGKILL');
  if (!process.env.KEEP_LOGS)
    for (const folder of folders) rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
}

process.on('exit', cleanUp);
// Without a handler, a signal would end this process and leave its children running. The handlers stay, because
// Ctrl-C under npm arrives twice, and the second must not end the process before it has cleaned up.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(130));

/** Removed when this process exits, unless KEEP_LOGS is set. */
export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'rolegate-'));
  folders.push(folder);
  return folder;
}

/** Runs a program to its end, and returns what it prints. It throws if the program fails. */
export function runSync(command: string, ...args: string[]): string {
  return execFileSync(command, args, { encoding: 'utf8', stdio: 'pipe', maxBuffer: 2 ** 28 }).trim();
}

const handedOut = new Set<number>();

/** Below the range of outgoing connections, so that none takes the port before its server does. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = randomInt(12_000, 32_000);
    // Each worker has its own share, since a port looks free while another worker's server restarts.
    if (handedOut.has(port) || (port - WORKER_ID) % (E2E_WORKERS + 1) !== 0) continue;
    const probe = createServer();
    const isFree = await once(probe.listen(port, '127.0.0.1'), 'listening').then(
      () => true,
      () => false,
    );
    await new Promise((resolve) => probe.close(resolve));
    if (isFree && handedOut.add(port)) return port;
  }
}

/** Repeats an attempt until it stops throwing. */
export async function eventually<T>(attempt: () => T | Promise<T>, timeout = 20_000, interval = 100): Promise<T> {
  const deadline = Date.now() + timeout;
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
    await sleep(interval);
  }
}

/** A child process that writes to a log file and never outlives this one. */
export class Child {
  readonly process: ChildProcess;
  readonly exited: Promise<number | null>;

  constructor(
    [command = '', ...args]: string[],
    readonly logFile: string,
    options: { env?: NodeJS.ProcessEnv; cwd?: string } = {},
  ) {
    const log = openSync(logFile, 'a');
    this.process = spawn(command, args, {
      stdio: ['ignore', log, log],
      cwd: options.cwd,
      env: { ...process.env, ...options.env },
    });
    closeSync(log);
    running.add(this.process);
    this.exited = once(this.process, 'exit').then(([code]) => {
      running.delete(this.process);
      return code;
    });
  }

  get log(): string {
    return readFileSync(this.logFile, 'utf8');
  }

  /** Waits until `probe` stops throwing, and shows the log if the process dies or takes too long. */
  async until(probe: () => unknown, timeout = 90_000): Promise<void> {
    const outcome = await eventually(async () => (running.has(this.process) ? probe() : 'died'), timeout).catch(
      (error: unknown) => error,
    );
    if (outcome === 'died' || outcome instanceof Error)
      throw new Error(`${this.process.spawnfile} did not get ready (${outcome}):\n${this.log.slice(-3000)}`);
  }

  stop(signal: NodeJS.Signals = 'SIGKILL'): Promise<number | null> {
    this.process.kill(signal);
    return this.exited;
  }
}
