import PQueue from 'p-queue';
import type { ExecEntry, MemberAddress } from '../../domain/kubernetes/kubeconfig.js';
import { runPlugin } from '../kubeconfig/exec-plugin.js';
import type { Issuer } from './renewed-credentials.js';

const TIME_LIMIT = 20_000;
const RENEW_AHEAD = 60_000;

/** Cloud plugins are large programs, and a new leader needs one for every member at once. */
const RUNNING_AT_ONCE = 12;
/** Members whose plugin hung the last time share this many of those places, so that the others are always free. */
const HANGING_AT_ONCE = 4;
/** A run that fails after this long counts as having hung. */
const HUNG_AFTER = 5000;

/** Runs members' credential plugins, a few at a time. A member whose plugin failed the last time waits at the back. */
export class Plugins {
  readonly #all = new PQueue({ concurrency: RUNNING_AT_ONCE });
  readonly #hanging = new PQueue({ concurrency: HANGING_AT_ONCE });

  constructor(private readonly signal: AbortSignal) {}

  /** The caller has made sure that the operator named this command. */
  issuerOf(exec: ExecEntry, address: MemberAddress): Issuer {
    let last: 'worked' | 'failed' | 'hung' = 'worked';
    const run: Issuer = async () => {
      const started = performance.now();
      try {
        const options = { audience: 'nobody', timeLimit: TIME_LIMIT, signal: this.signal } as const;
        const { identity, expiresAt } = await runPlugin(exec, address, options);
        last = 'worked';
        return { identity, expiresAt, renewAt: expiresAt - Math.min(RENEW_AHEAD, (expiresAt - Date.now()) / 10) };
      } catch (error) {
        last = performance.now() - started < HUNG_AFTER ? 'failed' : 'hung';
        throw error;
      }
    };
    const runInTurn: Issuer = () => this.#all.add(run, { priority: last === 'worked' ? 1 : 0 });
    return () => (last === 'hung' ? this.#hanging.add(runInTurn) : runInTurn());
  }
}
