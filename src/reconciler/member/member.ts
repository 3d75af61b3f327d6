import { inspectBinding } from '../../domain/greenhouse/binding-kinds.js';
import { CONNECTION_FAILED, RECONCILE_FAILED, RECONCILED } from '../../domain/greenhouse/binding-status.js';
import { memberOwner, sourceName } from '../../domain/greenhouse/member-rbac.js';
import { failure, type Outcome } from '../../domain/kubernetes/condition.js';
import type { Goal } from '../../domain/rbac/diff.js';
import type { Live } from '../../domain/rbac/managed.js';
import { clip } from '../../domain/values/text.js';
import { hasStatus, isUnreachable } from '../../kube/api-error.js';
import { childScope } from '../../kube/scope.js';
import type { Endpoint } from '../../kube/transport.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import type { BindingIndex } from '../bindings/binding-index.js';
import { type Context, loggedQueue } from '../context.js';
import { type Convergence, isOnlyLag } from '../managed-objects.js';
import { MemberConnection } from './connection.js';
import { MemberGoals } from './goals.js';

/** `standby` watches and writes nothing; `revoking` takes everything of ours away. */
export type Mode = 'standby' | 'active' | 'revoking';

export interface MemberHooks {
  onHealth(): void;
  onResult(binding: string): void;
}

/** Queue keys are binding names, which have no colon, and these. */
const ROLE_KEY = 'role:';

/** Keeps one cluster's RBAC equal to what the hub says, with a queue and backoff of its own. */
export class Member {
  readonly connection: MemberConnection;
  readonly queue: WorkQueue;
  #mode: Mode = 'standby';
  #working = false;
  /** Outlasts a standby, so that work still in flight does not start granting again. */
  #revoking = false;
  /** Bindings that changed on the hub and have no result here yet. */
  readonly #pending = new Set<string>();
  readonly #failures = new Map<string, Outcome>();
  readonly #roleWrites = new Map<string, Promise<Convergence>>();
  readonly #scope: AbortController;
  readonly #goals: MemberGoals;

  constructor(
    private readonly context: Context,
    private readonly index: BindingIndex,
    private readonly place: { organization: string; cluster: string },
    endpoint: Endpoint,
    private readonly hooks: MemberHooks,
  ) {
    this.#scope = childScope(context.signal);
    const { signal } = this.#scope;
    this.connection = new MemberConnection(context, endpoint, signal, {
      onChange: (object) => this.#onClusterChange(object),
      onHealth: () => {
        // Whether to go on is for the owner to say: the server behind this address may be another one now.
        this.setMode('standby');
        hooks.onHealth();
      },
    });
    this.#goals = new MemberGoals(context, {
      ...place,
      objects: this.connection.objects,
      isRevoking: () => this.#revoking,
      bindingsOfRole: (role) => index.ofRole(place.organization, role),
    });
    this.queue = loggedQueue({ ...context, log: context.log.child(place), signal }, 'member', {
      concurrency: 32,
      paused: true,
      handle: (key, failures) =>
        key.startsWith(ROLE_KEY) ? this.#handleRole(key.slice(ROLE_KEY.length)) : this.#handleBinding(key, failures),
    });
  }

  stop(): void {
    this.#scope.abort();
  }

  setMode(mode: Mode): void {
    const working = mode !== 'standby' && this.connection.isUp;
    if (mode === this.#mode && working === this.#working) return;
    this.#mode = mode;
    this.#working = working;
    if (mode !== 'standby') this.#revoking = mode === 'revoking';
    this.queue.setPaused(!working);
    if (!working) return;
    const { organization, cluster } = this.place;
    for (const binding of this.connection.objects.units()) this.index.involve(organization, binding, cluster);
    for (const binding of this.index.onCluster(organization, cluster)) this.touch(binding);
    for (const { metadata } of this.connection.objects.caches.get('ClusterRole')?.list() ?? []) {
      this.queue.add(ROLE_KEY + sourceName(metadata.name));
    }
  }

  /** Something that the binding depends on changed on the hub. */
  touch(binding: string): void {
    this.#pending.add(binding);
    this.queue.add(binding);
  }

  /** `undefined` while there is no answer yet for the binding as it now is. */
  outcome(binding: string): Outcome | undefined {
    const down = this.connection.failure;
    if (down) return failure(hasStatus(down, 403) ? RECONCILE_FAILED : CONNECTION_FAILED, down.message);
    if (!this.#working || this.#pending.has(binding)) return undefined;
    return this.#failures.get(binding) ?? RECONCILED;
  }

  /** Our objects on the cluster, as last seen. */
  ours(): Live[] {
    return [...this.connection.objects.all()].filter((object) => this.#goals.isMarked(object));
  }

  get isRevoked(): boolean {
    const isIdle = this.#mode === 'revoking' && this.#working && this.queue.depth === 0 && this.#pending.size === 0;
    return isIdle && this.#failures.size === 0 && this.ours().every(({ metadata }) => metadata.deletionTimestamp);
  }

  #onClusterChange({ kind, metadata }: Live): void {
    if (!this.#working) return;
    const { organization, cluster } = this.place;
    const source = sourceName(metadata.name) ?? '';
    if (kind === 'Namespace') {
      for (const key of [...this.#failures.keys(), ...this.queue.running]) this.queue.add(key);
    } else if (kind === 'ClusterRole') {
      this.queue.add(ROLE_KEY + source);
      const here = this.index.onCluster(organization, cluster);
      for (const binding of this.index.ofRole(organization, source)) if (here.has(binding)) this.queue.add(binding);
    } else this.queue.add(source);
  }

  async #handleRole(role: string): Promise<void> {
    const { writes, errors } = await this.#convergeRole(role, () => this.#goals.ofRole(role));
    if (writes > 0) this.context.metrics.driftRepairs.inc({ target: 'member' });
    if (errors.length > 0) throw errors[0];
  }

  async #handleBinding(binding: string, failures: number): Promise<void> {
    const { writes, problems, errors } = await this.#convergeBinding(binding);
    if (writes > 0 && failures === 0 && !this.#pending.has(binding) && !this.#failures.has(binding)) {
      this.context.metrics.driftRepairs.inc({ target: 'member' });
    }
    if (!isOnlyLag(errors, failures)) this.#noteResult(binding, problems, errors);
    if (errors.length > 0) throw errors[0];
  }

  /** The role comes before the objects that are bound to it, and goes after them. */
  async #convergeBinding(binding: string): Promise<Convergence> {
    const { objects } = this.connection;
    const stored = this.#goals.stored(binding);
    const formerRoles = new Set(objects.heldBy(binding).map(({ roleRef }) => sourceName(roleRef?.name ?? '')));
    if (stored) formerRoles.add(inspectBinding(stored).object.role);
    const neededRole = (): string | undefined => sourceName(this.#goals.roleNeededBy(binding)?.metadata.name ?? '');
    const role = neededRole();

    const steps = role === undefined ? [] : [await this.#convergeRole(role, () => this.#goals.ofRole(role, binding))];
    steps.push(await objects.converge(memberOwner(this.place.organization), () => this.#goals.ofBinding(binding)));
    for (const former of formerRoles) {
      // Asked again, since an invalid binding needs its role only for as long as it has objects.
      if (!former || former === neededRole()) continue;
      const { writes, errors, problems } = await this.#convergeRole(former, () => this.#goals.ofFormerRole(former));
      // A role that others still need is their concern; only a failure to remove it is this binding's.
      const failed = errors.length > 0 && this.#goals.ofRole(former).wanted.length === 0;
      steps.push({ writes, errors: failed ? errors : [], problems: failed ? problems : [] });
      if (failed) this.queue.add(ROLE_KEY + former);
    }
    return {
      writes: steps.reduce((sum, step) => sum + step.writes, 0),
      problems: [...new Set(steps.flatMap((step) => step.problems))],
      errors: steps.flatMap((step) => step.errors),
    };
  }

  /** Bindings share a role, so its writes take turns. */
  async #convergeRole(role: string, goal: () => Goal): Promise<Convergence> {
    for (let busy = this.#roleWrites.get(role); busy; busy = this.#roleWrites.get(role)) {
      const earlier = await busy;
      // Repeating a write that has just failed would make each waiting binding sit out a timeout of its own.
      if (earlier.errors.length > 0) return { ...earlier, writes: 0 };
    }
    const turn = this.connection.objects
      .converge(memberOwner(this.place.organization), goal)
      .finally(() => this.#roleWrites.delete(role));
    this.#roleWrites.set(role, turn);
    return turn;
  }

  #noteResult(binding: string, problems: string[], errors: unknown[]): void {
    const before = this.#failures.get(binding)?.message;
    const message = problems.length > 0 ? clip(problems.join('; '), 1000) : undefined;
    if (message === undefined) this.#failures.delete(binding);
    else
      this.#failures.set(binding, failure(errors.some(isUnreachable) ? CONNECTION_FAILED : RECONCILE_FAILED, message));
    const answered = !this.queue.isWaiting(binding) && this.#pending.delete(binding);
    if (answered || message !== before) this.hooks.onResult(binding);
  }
}
