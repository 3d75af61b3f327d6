import { fallbackOf, removalsAmong, type Write } from '../../domain/rbac/diff.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import { type Context, loggedQueue } from '../context.js';
import { sendInOrder } from '../send-in-order.js';

export interface LaneOptions {
  /** The writes that a binding still needs. */
  writesOf(binding: string): Write[];
  /** Sends a write of a binding past those that add access, if it is still wanted when it would leave. */
  send(binding: string, write: Write, isWanted: () => boolean): Promise<void>;
  isStillNeeded(write: Write): boolean;
  /** Gives its turn to a binding that needs no more writes, so that its result does not wait either. */
  finish(binding: string): void;
  isWorking(): boolean;
}

/** How far the removals of one binding have come. */
interface RemovalProgress {
  /** How many were left at the last check. Absent until they have been sent. */
  left?: number;
  /** The checks in a row at which none had gone. */
  standstills: number;
}

const STALLED_AFTER = 1000;
const STANDSTILLS_BEFORE_EMPTYING = 2;

/**
 * A member's policy may hang on some writes, and those then fill every slot until they time out. When a member's work
 * stands still, this sends the removals of the bindings that wait. Where a delete hangs too, it empties the object.
 */
export class RevocationLane {
  readonly #waiting = new Map<string, RemovalProgress>();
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
    this.#waiting.set(binding, { standstills: 0 });
    this.#timer ??= setTimeout(() => this.#check(), STALLED_AFTER);
  }

  /** The binding has had its turn. */
  done(binding: string, succeeded: boolean): void {
    this.#waiting.delete(binding);
    this.#hasMoved ||= succeeded;
  }

  #check(): void {
    if (!this.options.isWorking()) this.#waiting.clear();
    if (!this.#hasMoved) for (const binding of this.#waiting.keys()) this.#queue.add(binding);
    this.#hasMoved = false;
    this.#timer = this.#waiting.size > 0 ? setTimeout(() => this.#check(), STALLED_AFTER) : undefined;
  }

  #revoke(binding: string): void {
    const progress = this.#waiting.get(binding);
    if (!progress || !this.options.isWorking()) return;
    const writes = this.options.writesOf(binding);
    const removals = removalsAmong(writes);
    if (writes.length === 0) this.options.finish(binding);
    if (removals.length === 0) this.#waiting.delete(binding);
    progress.standstills = removals.length === progress.left ? progress.standstills + 1 : 0;
    if (progress.left === undefined) this.#send(binding, removals, progress);
    else if (progress.standstills === STANDSTILLS_BEFORE_EMPTYING)
      this.#send(
        binding,
        removals.flatMap((write) => fallbackOf(write) ?? []),
        progress,
      );
    progress.left = removals.length;
  }

  /** Failures are left to the binding's own turn, which reports them. */
  #send(binding: string, writes: Write[], progress: RemovalProgress): void {
    const { send, isStillNeeded, isWorking } = this.options;
    const isWanted = (): boolean => isWorking() && this.#waiting.get(binding) === progress;
    void sendInOrder(
      writes,
      (write) => send(binding, write, isWanted).catch(() => {}),
      (write) => !isWanted() || !isStillNeeded(write),
    );
  }
}
