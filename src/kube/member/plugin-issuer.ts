import type { ExecEntry, MemberAddress } from '../../domain/kubernetes/kubeconfig.js';
import { runPlugin } from '../kubeconfig/exec-plugin.js';
import { sleep } from '../timing.js';
import type { Issuer } from './renewed-credentials.js';

const TIME_LIMIT = 20_000;
const RENEW_AHEAD = 60_000;

/** Cloud plugins are large programs, and a new leader needs one for every member at once. */
const STARTING_AT_ONCE = 8;
/** A plugin gives up its place after this long, so that those which hang hold up no other. */
const LONGEST_TURN = 500;

/** Runs members' credential plugins, a few at a time. */
export class Plugins {
  readonly #waiting = new Set<() => void>();
  #free = STARTING_AT_ONCE;

  constructor(private readonly signal: AbortSignal) {}

  /** The caller has made sure that the operator named this command. */
  issuerOf(exec: ExecEntry, address: MemberAddress): Issuer {
    return async () => {
      await this.#takeTurn();
      const run = runPlugin(exec, address, { audience: 'nobody', timeLimit: TIME_LIMIT, signal: this.signal });
      void Promise.race([run.catch(() => {}), sleep(LONGEST_TURN)]).then(() => this.#endTurn());
      const { identity, expiresAt } = await run;
      const ahead = Math.min(RENEW_AHEAD, (expiresAt - Date.now()) / 10);
      return { identity, expiresAt, renewAt: expiresAt - ahead };
    };
  }

  async #takeTurn(): Promise<void> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting.add(resolve));
  }

  #endTurn(): void {
    const [next] = this.#waiting;
    if (next && this.#waiting.delete(next)) next();
    else this.#free++;
  }
}
