import type { MemberGoals } from '../../domain/grants/goals.js';
import { fallbackOf, type Goal, nextStep, removalsAmong, type Write } from '../../domain/rbac/diff.js';
import type { Owner } from '../../domain/rbac/managed.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import { type Context, loggedQueue } from '../context.js';
import { type Convergence, type ConvergeOptions, type ManagedObjects, sendInOrder } from '../managed-objects.js';

/** Sends the writes of one binding and of its ClusterRole to one member, in a safe order. */
export class BindingWriter {
  readonly #roleWrites = new Map<string, Promise<Convergence>>();

  constructor(
    private readonly objects: ManagedObjects,
    private readonly goals: MemberGoals,
    private readonly owner: Owner,
    private readonly hooks: Pick<ConvergeOptions, 'sources' | 'hasServerChanged' | 'lastChange'> & {
      retryRole(role: string): void;
      /** Gives a new value each time that the binding, or something that it depends on, changes on the hub. */
      lastChangeTo(binding: string): unknown;
    },
  ) {}

  /** The writes that could be sent now, by what the cluster was last seen to hold. */
  nextWrites(binding: string): Write[] {
    const role = this.goals.roleNeededBy(binding);
    const goals = [this.goals.ofBinding(binding), ...(role === undefined ? [] : [this.goals.ofRole(role, binding)])];
    return goals.flatMap((goal) => nextStep(goal, this.objects).writes);
  }

  /** Brings a binding to its goal. Its role is written before what is bound to it, and removed after that. */
  async convergeBinding(binding: string): Promise<Convergence> {
    const { goals } = this;
    const formerRoles = goals.rolesOf(binding);
    const steps = await this.#convergeWithRole(binding);
    for (const former of formerRoles) {
      // Asked again, since an invalid binding needs its role only for as long as it has objects.
      if (!former || former === goals.roleNeededBy(binding)) continue;
      const result = await this.convergeRole(former, () => goals.ofFormerRole(former));
      // A role that other bindings still need is their concern. Only a failure to remove it counts for this binding.
      const failed = result.errors.length > 0 && goals.ofRole(former).wanted.length === 0;
      steps.push(failed ? result : onlyWrites(result.writes));
      if (failed) this.hooks.retryRole(former);
    }
    return {
      writes: steps.reduce((sum, step) => sum + step.writes, 0),
      problems: [...new Set(steps.flatMap((step) => step.problems))],
      errors: steps.flatMap((step) => step.errors),
      isUnrevoked: steps.some((step) => step.isUnrevoked),
    };
  }

  /** The binding's own objects, in all of its namespaces or `only` in some. */
  convergeObjects(binding: string, only?: readonly string[]): Promise<Convergence> {
    const goal = (): Goal => this.goals.ofBinding(binding, only);
    return this.objects.converge(this.owner, goal, {
      ...this.hooks,
      lastChange: () => this.hooks.lastChangeTo(binding),
    });
  }

  /** Bindings share a role, so its writes take turns. */
  async convergeRole(role: string, goal: () => Goal): Promise<Convergence> {
    for (let busy = this.#roleWrites.get(role); busy; busy = this.#roleWrites.get(role)) {
      const earlier = await busy;
      // Repeating a write that has just failed would make each waiting binding sit out a timeout of its own.
      if (earlier.errors.length > 0) return { ...earlier, writes: 0 };
    }
    const turn = this.objects.converge(this.owner, goal, this.hooks).finally(() => this.#roleWrites.delete(role));
    this.#roleWrites.set(role, turn);
    return turn;
  }

  async #convergeWithRole(binding: string): Promise<Convergence[]> {
    const own = (): Promise<Convergence> => this.convergeObjects(binding);
    const role = this.goals.roleNeededBy(binding);
    if (role === undefined) return [await own()];
    const roleGoal = (): Goal => this.goals.ofRole(role, binding);
    const { writes, problems } = nextStep(roleGoal(), this.objects);
    if (writes.length === 0) return [{ ...onlyWrites(0), problems }, await own()];
    // Until its role is right, a binding can only lose subjects. That does not wait for the role.
    const [ofRole, early] = await Promise.all([this.convergeRole(role, roleGoal), own()]);
    return ofRole.errors.length > 0 ? [ofRole, early] : [ofRole, onlyWrites(early.writes), await own()];
  }
}

function onlyWrites(writes: number): Convergence {
  return { writes, problems: [], errors: [], isUnrevoked: false };
}

export interface WatchdogOptions {
  /** The writes that a binding still needs. */
  writesOf(binding: string): Write[];
  /** Sends a write of a binding past those that add access, if it is still wanted when it would leave. */
  send(binding: string, write: Write, isWanted: () => boolean): Promise<void>;
  isStillNeeded(write: Write): boolean;
  /** Lets a binding that needs no more writes go ahead in the queue, so that its result does not wait either. */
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

/** Work counts as stalled if no binding has succeeded for this many milliseconds. */
const STALLED_AFTER = 1000;
const STANDSTILLS_BEFORE_EMPTYING = 2;

const emptying = (removals: Write[]): Write[] => removals.flatMap((write) => fallbackOf(write) ?? []);

/**
 * A member's policy may hang on some writes, and those then fill every slot until they time out. When a member's work
 * stands still, this sends the removals of the bindings that wait. Where a delete hangs too, it empties the object.
 */
export class RemovalWatchdog {
  readonly #waiting = new Map<string, RemovalProgress>();
  readonly #queue: WorkQueue;
  #hasMoved = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    context: Pick<Context, 'log' | 'metrics' | 'signal'>,
    private readonly options: WatchdogOptions,
  ) {
    this.#queue = loggedQueue(context, 'member', { concurrency: 16, handle: (binding) => this.#revoke(binding) });
    context.signal.addEventListener('abort', () => clearTimeout(this.#timer), { once: true });
  }

  watch(binding: string): void {
    this.#waiting.set(binding, { standstills: 0 });
    this.#timer ??= setTimeout(() => this.#check(), STALLED_AFTER);
  }

  /** Call when the member controller has worked on the binding. */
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
    else if (progress.standstills === STANDSTILLS_BEFORE_EMPTYING) this.#send(binding, emptying(removals), progress);
    progress.left = removals.length;
  }

  /** A failure is ignored here, since the member controller will meet it too, and report it. */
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
