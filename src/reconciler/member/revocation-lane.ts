import type { Write } from '../../domain/rbac/diff.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import { type Context, loggedQueue } from '../context.js';

export interface LaneOptions {
  /** The writes that a binding still needs. */
  writesOf(binding: string): Write[];
  /** Sends a write on connections that no other work uses. */
  send(write: Write): Promise<void>;
  isWorking(): boolean;
}

const STALLED_AFTER = 1000;

/**
 * A member's policy may hang on what widens access, and such writes then fill every slot until they time out. When a
 * member's work stands still, this sends the removals of the bindings that wait. It reports nothing: their turn will.
 */
export class RevocationLane {
  readonly #waiting = new Set<string>();
  readonly #queue: WorkQueue;
  #hasMoved = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    context: Pick<Context, 'log' | 'metrics' | 'signal'>,
    private readonly options: LaneOptions,
  ) {
    this.#queue = loggedQueue(context, 'member', { concurrency: 16, handle: (binding) => this.#revoke(binding) });
    context.signal.addEventListener('abort', () => clearTimeout(this.#timer), { once: true });
  }

  watch(binding: string): void {
    this.#waiting.add(binding);
    this.#timer ??= setTimeout(() => this.#check(), STALLED_AFTER);
  }

  /** The binding has had its turn. */
  done(binding: string, succeeded: boolean): void {
    this.#waiting.delete(binding);
    this.#hasMoved ||= succeeded;
  }

  #check(): void {
    if (!this.#hasMoved) {
      if (this.options.isWorking()) for (const binding of this.#waiting) this.#queue.add(binding);
      this.#waiting.clear();
    }
    this.#hasMoved = false;
    this.#timer = this.#waiting.size > 0 ? setTimeout(() => this.#check(), STALLED_AFTER) : undefined;
  }

  async #revoke(binding: string): Promise<void> {
    if (!this.options.isWorking()) return;
    const removals = this.options
      .writesOf(binding)
      .filter(({ revokes }) => revokes)
      .map((write) => (write.verb === 'patch' ? { ...write, patch: write.fallback ?? write.patch } : write));
    await Promise.allSettled(removals.map((write) => this.options.send(write)));
  }
}
