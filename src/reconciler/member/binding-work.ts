import type { MemberGoals } from '../../domain/fleet/goals.js';
import { type Goal, nextStep, type Write } from '../../domain/rbac/diff.js';
import type { Owner } from '../../domain/rbac/mark.js';
import type { Convergence, ConvergeOptions, ManagedObjects } from '../managed-objects.js';

/** The order of the writes for one binding and its role on one cluster. */
export class BindingWork {
  readonly #roleWrites = new Map<string, Promise<Convergence>>();

  constructor(
    private readonly objects: ManagedObjects,
    private readonly goals: MemberGoals,
    private readonly owner: Owner,
    private readonly hooks: Pick<ConvergeOptions, 'sources' | 'hasServerChanged'> & {
      retryRole(role: string): void;
      /** Changes when the hub has news for the binding. */
      lastChangeTo(binding: string): unknown;
    },
  ) {}

  /** The writes that could be sent now, by what the cluster was last seen to hold. */
  nextWrites(binding: string): Write[] {
    const role = this.goals.roleNeededBy(binding);
    const goals = [this.goals.ofBinding(binding), ...(role === undefined ? [] : [this.goals.ofRole(role, binding)])];
    return goals.flatMap((goal) => nextStep(goal, this.objects).writes);
  }

  /** The role comes before the objects that are bound to it, and goes after them. */
  async convergeBinding(binding: string): Promise<Convergence> {
    const { goals } = this;
    const formerRoles = goals.rolesOf(binding);
    const steps = await this.#convergeWithRole(binding);
    for (const former of formerRoles) {
      // Asked again, since an invalid binding needs its role only for as long as it has objects.
      if (!former || former === goals.roleNeededBy(binding)) continue;
      const result = await this.convergeRole(former, () => goals.ofFormerRole(former));
      // A role that others still need is their concern; only a failure to remove it is this binding's.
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
    // Until the role is right the binding only shrinks, and that does not wait.
    const [ofRole, early] = await Promise.all([this.convergeRole(role, roleGoal), own()]);
    return ofRole.errors.length > 0 ? [ofRole, early] : [ofRole, onlyWrites(early.writes), await own()];
  }
}

function onlyWrites(writes: number): Convergence {
  return { writes, problems: [], errors: [], isUnrevoked: false };
}
