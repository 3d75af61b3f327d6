import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { goBuild } from '../tools/control-plane/binaries.js';
import { cacheFolder } from '../tools/control-plane/cache.js';
import { MAIN } from '../tools/control-plane/rolegate.js';
import { programAt } from '../tools/releases.js';

export interface Settings {
  /** A pass that only shows that everything runs and gives the right answers. */
  smoke: boolean;
}

/** A ratio between two things that were measured in turns. */
export interface Row {
  name: string;
  unit: string;
  /** One value for each round. */
  measured: number[];
  against?: { name: string; values: number[] };
  target?: { atLeast?: number; atMost?: number };
  /** The row is printed, and is published only if it misses its target. */
  isDetail?: boolean;
}

export const detail = (row: Row): Row => ({ ...row, isDetail: true });

/** The ratio up to which two figures count as the same: they move by a fifth between runs. */
export const SAME = 1.2;

export interface Section {
  rows: Row[];
}

export function quantile(values: ArrayLike<number>, fraction: number): number {
  const sorted = Float64Array.from(values).sort();
  const position = (sorted.length - 1) * fraction;
  return ((sorted[Math.floor(position)] ?? Number.NaN) + (sorted[Math.ceil(position)] ?? Number.NaN)) / 2;
}

export const median = (values: number[]): number => quantile(values, 0.5);
export const range = (length: number): number[] => Array.from({ length }, (_, index) => index);

/** The contenders in the order of one round. The order turns, so that none always pays for the aftermath of the same other. */
export function rotated<T>(contenders: readonly T[], round: number): T[] {
  const first = round % contenders.length;
  return [...contenders.slice(first), ...contenders.slice(0, first)];
}

export async function timed(action: () => unknown): Promise<number> {
  const start = performance.now();
  await action();
  return performance.now() - start;
}

const CORES = availableParallelism();
export const ON_SERVER_CORE = ['taskset', '-c', '0'];

/** Keeps this process, and whatever it starts, off the server's core. */
export async function offServerCore<T>(action: () => Promise<T>): Promise<T> {
  const pin = (cores: string): void => void execFileSync('taskset', ['-a', '-p', '-c', cores, String(process.pid)]);
  pin(`1-${CORES - 1}`);
  try {
    return await action();
  } finally {
    pin(`0-${CORES - 1}`);
  }
}

export function peakMegabytes(pid: number | undefined): number {
  return Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024;
}

/** Of all its threads. Asking the process itself would be work for it. */
export function processorMilliseconds(pid: number | undefined): number {
  const threads = `/proc/${pid}/task`;
  const nanosecondsOf = (thread: string): number =>
    Number.parseFloat(readFileSync(`${threads}/${thread}/schedstat`, 'utf8'));
  return readdirSync(threads).reduce((sum, thread) => sum + nanosecondsOf(thread), 0) / 1e6;
}

export interface Release {
  name: string;
  /** The path of its `rolegate` command. */
  program: string;
}

/** An earlier release as a contender. A smoke pass takes this build in its place, and so needs no history. */
export function earlierRelease(commit: string, { smoke }: Settings): Release {
  return { name: commit, program: smoke ? MAIN : programAt(commit) };
}

/** Runs the Node webhook that only parses and replies, with the certificate in `folder`. */
export function floorCommand(port: number, folder: string): string[] {
  // Compiled ahead, so that no TypeScript loader adds to the floor's memory.
  const program = join(folder, 'floor.mjs');
  buildSync({ entryPoints: ['bench/floor.ts'], outfile: program, format: 'esm' });
  return [process.execPath, program, String(port), folder];
}

export function baseline(name: 'webhook' | 'casbin' | 'informers'): string {
  const module = 'bench/baselines';
  const sources = readdirSync(join(module, name)).map((file) => join(module, name, file));
  const target = join(cacheFolder(...[join(module, 'go.sum'), ...sources].map((file) => readFileSync(file))), name);
  if (!existsSync(target)) {
    console.error(`Building the ${name} baseline, which takes a few minutes, once.`);
    goBuild(module, target, [`./${name}`]);
  }
  return target;
}
