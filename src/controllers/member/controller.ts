import { type Assignment, type ConnectionStatus, IDLE } from '../../domain/cluster/state.js';
import { MemberGoals } from '../../domain/grants/goals.js';
import { memberOwner, sourceName } from '../../domain/grants/member-rbac.js';
import type { DeletionLog } from '../../domain/grants/restore-grace.js';
import type { ClusterOutcome } from '../../domain/grants/status.js';
import { RECONCILED } from '../../domain/grants/status.js';
import { type NamespaceScope, patternsReach } from '../../domain/greenhouse/binding.js';
import { CONNECTION_FAILED, RECONCILE_FAILED } from '../../domain/greenhouse/binding-status.js';
import type { Reserved } from '../../domain/kubernetes/namespace-pattern.js';
import { isBeingDeleted } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { failure } from '../../domain/kubernetes/status.js';
import { mayAdd } from '../../domain/rbac/diff.js';
import { CLUSTER_ANNOTATION, type Live } from '../../domain/rbac/managed.js';
import { equivalent } from '../../domain/values/json.js';
import { clip } from '../../domain/values/text.js';
import { hasStatus, isUnreachable } from '../../kube/api-error.js';
import { childScope } from '../../kube/timing.js';
import type { Endpoint } from '../../kube/transport.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import type { BindingIndex } from '../binding/index.js';
import { type Context, loggedQueue } from '../context.js';
import { areTransient, type Convergence } from '../managed-objects.js';
import { MemberApi } from './connection.js';
import { BindingWork, RevocationLane } from './writes.js';

/** Confines the work on a binding with patterns to the namespaces that changed, however many others it matches. */
export class PatternWork {
  readonly #scopes = new Map<string, NamespaceScope>();
  /** A binding that waits in the queue and has no entry here needs a whole pass. */
  readonly #changed = new Map<string, Set<string>>();

  follow(binding: string, scope: NamespaceScope | undefined): void {
    if (scope?.patterns.length) this.#scopes.set(binding, scope);
    else this.#scopes.delete(binding);
  }

  has(binding: string): boolean {
    return this.#scopes.has(binding);
  }

  /** The bindings whose patterns match the name, whatever the labels are or were. */
  reaching(namespace: string, reserved: Reserved): string[] {
    return [...this.#scopes].flatMap(([binding, scope]) =>
      patternsReach(scope, namespace, reserved) ? [binding] : [],
    );
  }

  /** Takes note of work in one namespace, or without one in all. */
  note(binding: string, namespace: string | undefined, isWaiting: boolean): void {
    if (namespace === undefined) this.#changed.delete(binding);
    else if (isWaiting) this.#changed.get(binding)?.add(namespace);
    else this.#changed.set(binding, new Set([namespace]));
  }

  /** The namespaces to work on now, or `undefined` for all. */
  take(binding: string): string[] | undefined {
    const namespaces = this.#changed.get(binding);
    this.#changed.delete(binding);
    return namespaces && [...namespaces];
  }
}

export interface MemberOptions {
  organization: string;
  cluster: string;
  endpoint: Endpoint;
  index: BindingIndex;
  withdrawals: DeletionLog;
  /** `sight` has changed. */
  onSight(): void;
  onResult(binding: string): void;
}

/** Queue keys are binding names, which have no slash, and these. */
const ROLE_KEY = 'role/';

/** The hub's kinds that every binding's goal is made from. */
export const SOURCE_TYPES = [TYPES.TeamRoleBinding, TYPES.TeamRole, TYPES.Team, TYPES.Cluster];

/** Does on one server what its line is assigned, with a queue and backoff of its own. */
export class MemberController {
  readonly connection: MemberApi;
  readonly queue: WorkQueue;
  /** The last one that was not idle, so that work in flight goes on as it began. */
  #assignment: Assignment = { ...IDLE, mode: 'shrinking' };
  /** The identity of the server that the assignment is for. */
  #assignedTo: string | undefined;
  #isWorking = false;
  /** Bindings that changed on the hub and have no result here yet. */
  readonly #pending = new Map<string, symbol>();
  readonly #patterns = new PatternWork();
  readonly #failures = new Map<string, ClusterOutcome>();
  readonly #spared = new Set<string>();
  readonly #scope: AbortController;
  readonly #goals: MemberGoals;
  readonly #work: BindingWork;
  readonly #lane: RevocationLane;

  constructor(
    private readonly context: Context,
    private readonly options: MemberOptions,
  ) {
    const { organization, cluster, endpoint, index, withdrawals } = options;
    this.#scope = childScope(context.signal);
    const scoped = { ...context, log: context.log.child({ organization, cluster }), signal: this.#scope.signal };
    this.connection = new MemberApi(scoped, endpoint, organization, {
      onChange: (object) => this.#onClusterChange(object),
      onHealth: () => {
        // Whether to go on is for the next step to say: the server behind this address may be another one now.
        this.assign(IDLE);
        options.onSight();
      },
      hasWork: () => this.#pending.size > 0 || this.#assignment.mode === 'revoking',
    });
    const { objects } = this.connection;
    const owner = memberOwner(organization);
    this.#goals = new MemberGoals({
      organization,
      cluster,
      objects,
      withdrawals,
      namespaces: this.connection.namespaces,
      hub: context.hub,
      now: context.now,
      assignment: () => this.#assignment,
      bindingsOfRole: (role) => index.ofRole(organization, role),
      hasFailed: (binding) => this.#failures.has(binding),
    });
    this.#work = new BindingWork(objects, this.#goals, owner, {
      retryRole: (role) => this.touchRole(role),
      lastChangeTo: (binding) => this.#pending.get(binding),
      sources: SOURCE_TYPES.map((type) => context.hub.cache(type)),
      hasServerChanged: () => this.connection.identity !== this.#assignedTo,
    });
    this.#lane = new RevocationLane(scoped, {
      writesOf: (binding) => this.#work.nextWrites(binding),
      send: async (binding, write, mayWrite) => {
        await objects.apply(owner, write, { writer: this.connection.spareWriter, mayWrite });
        // If the binding's turn has passed meanwhile, nothing else would look at what this write did.
        if (!this.queue.running.has(binding)) this.#enqueue(binding);
      },
      isStillNeeded: (write) => objects.isStillNeeded(write),
      finish: (binding) => {
        if (this.connection.isCurrent) this.queue.startNow(binding);
      },
      isWorking: () => this.#isWorking,
    });
    this.queue = loggedQueue(scoped, 'member', {
      concurrency: 32,
      paused: true,
      handle: (key, failures) =>
        key.startsWith(ROLE_KEY) ? this.#handleRole(key.slice(ROLE_KEY.length)) : this.#handleBinding(key, failures),
    });
  }

  stop(): void {
    this.#scope.abort();
  }

  assign(assignment: Assignment): void {
    const isIdle = assignment.mode === 'idle';
    const wasDoingThat = this.#isWorking && equivalent(assignment, this.#assignment);
    if (!isIdle) [this.#assignment, this.#assignedTo] = [assignment, this.connection.identity];
    this.#isWorking = !isIdle && this.connection.isUp;
    this.queue.setPaused(!this.#isWorking);
    if (!this.#isWorking || wasDoingThat) return;
    // A server that is called clean is never read again, so a list that is due must come first.
    if (assignment.mode === 'revoking') this.connection.relistWhereDue();
    const { organization, cluster, index } = this.options;
    const { objects } = this.connection;
    for (const binding of objects.units()) index.involve(organization, binding, cluster);
    for (const binding of index.onCluster(organization, cluster)) this.touch(binding);
    for (const role of objects.caches.get('ClusterRole')?.list() ?? []) this.#touchRoleOf(role);
  }

  /** Something that the binding depends on changed on the hub. */
  touch(binding: string): void {
    this.#pending.set(binding, Symbol());
    this.#patterns.follow(binding, this.#goals.scopeOf(binding));
    this.#enqueue(binding);
    if (this.#isWorking) this.#lane.watch(binding);
  }

  touchRole(role: string): void {
    this.queue.add(ROLE_KEY + role);
  }

  /** What is spared may have no binding on the hub, so no index leads to it. */
  touchSpared(): void {
    for (const binding of this.#spared) this.touch(binding);
  }

  /** `undefined` while there is no answer yet for the binding as it now is. */
  outcome(binding: string): ClusterOutcome | undefined {
    const { failure: down, isSynced } = this.connection;
    if (down) {
      const isUnrevoked = isSynced ? this.#work.nextWrites(binding).some(({ revokes }) => revokes) : undefined;
      return { ...failure(hasStatus(down, 403) ? RECONCILE_FAILED : CONNECTION_FAILED, down.message), isUnrevoked };
    }
    if (!this.#isWorking || this.#pending.has(binding)) return undefined;
    const outcome = this.#failures.get(binding) ?? RECONCILED;
    return this.#spared.has(binding) ? { ...outcome, graceUntil: this.graceUntil } : outcome;
  }

  /** The server is seen to give nobody anything through the binding, though objects of it may have yet to go. */
  grantsNothingFor(binding: string): boolean {
    const { objects, isCurrent } = this.connection;
    const hasSubjects = objects.heldBy(binding).some(({ subjects }) => subjects?.length);
    return this.#isWorking && isCurrent && !hasSubjects && !objects.unansweredFor(binding).some(mayAdd);
  }

  /** Absent unless the restore grace keeps something here. */
  get graceUntil(): number | undefined {
    return this.#spared.size > 0 ? this.#assignment.sparesUntil : undefined;
  }

  get sight(): ConnectionStatus {
    const { isUp, failure: down, identity } = this.connection;
    return {
      health: isUp ? 'up' : down ? 'down' : 'connecting',
      identity,
      isClean: this.#isClean(),
      isSparing: this.#spared.size > 0,
      writers: () => new Set(this.ours().flatMap(({ metadata }) => metadata.annotations?.[CLUSTER_ANNOTATION] ?? [])),
    };
  }

  /** The organization's objects on the cluster, as last seen. */
  ours(): Live[] {
    return [...this.connection.objects.all()].filter((object) => this.#goals.isMarked(object));
  }

  #isClean(): boolean {
    const isThrough = this.#isWorking && this.queue.depth + this.#pending.size + this.#failures.size === 0;
    if (this.#assignment.mode !== 'revoking' || !isThrough || !this.connection.isCurrent) return false;
    const grantsNothing = (object: Live): boolean =>
      isBeingDeleted(object) && !object.hasRules && !object.subjects?.length;
    return this.ours().every((object) => !this.#goals.answersFor(object) || grantsNothing(object));
  }

  #onClusterChange(object: Live): void {
    if (!this.#isWorking) return;
    const { name, namespace } = object.metadata;
    const source = sourceName(name, this.options.organization);
    if (object.kind === 'Namespace') this.#onNamespace(name);
    else if (source === undefined) return;
    else if (object.kind === 'ClusterRole') this.#onRole(source);
    else {
      const isLocal = this.#patterns.has(source) && !this.#failures.has(source) && !this.#spared.has(source);
      this.#enqueue(source, isLocal ? namespace : undefined);
    }
  }

  #onRole(role: string): void {
    const { organization, cluster, index } = this.options;
    this.touchRole(role);
    const here = index.onCluster(organization, cluster);
    for (const binding of index.ofRole(organization, role)) if (here.has(binding)) this.#enqueue(binding);
  }

  #onNamespace(name: string): void {
    for (const binding of this.#patterns.reaching(name, this.context.hub.reserved)) this.#enqueue(binding, name);
    for (const key of [...this.#failures.keys(), ...this.queue.running])
      if (this.#goals.scopeOf(key)?.names.has(name)) this.#enqueue(key);
  }

  /** Both kinds of work share the binding's key, so no write for one namespace is in flight when it is called clean. */
  #enqueue(binding: string, onlyIn?: string): void {
    this.#patterns.note(binding, onlyIn, this.queue.isWaiting(binding));
    this.queue.add(binding);
  }

  #touchRoleOf({ metadata }: Live): void {
    const source = sourceName(metadata.name, this.options.organization);
    if (source !== undefined) this.touchRole(source);
  }

  async #handleRole(role: string): Promise<void> {
    const { writes, errors } = await this.#work.convergeRole(role, () => this.#goals.ofRole(role));
    if (writes > 0) this.context.metrics.driftRepairs.inc({ target: 'member' });
    if (errors.length > 0) throw errors[0];
  }

  async #handleBinding(binding: string, failures: number): Promise<void> {
    const only = this.#patterns.take(binding);
    // This turn has cancelled the retry of an earlier one that failed, and so must do all of it.
    if (only && failures === 0 && !this.#pending.has(binding)) {
      const { problems } = await this.#work.convergeObjects(binding, only);
      if (problems.length === 0) return;
    }
    const result = await this.#work.convergeBinding(binding);
    const { writes, errors } = result;
    if (writes > 0 && failures === 0 && !this.#pending.has(binding) && !this.#failures.has(binding)) {
      this.context.metrics.driftRepairs.inc({ target: 'member' });
    }
    if (!this.queue.isWaiting(binding)) this.#lane.done(binding, errors.length === 0);
    if (!areTransient(errors, failures)) this.#noteResult(binding, result);
    if (errors.length > 0) throw errors[0];
  }

  #noteResult(binding: string, { problems, errors, isUnrevoked }: Convergence): void {
    const before = this.outcome(binding);
    const reason = errors.some(isUnreachable) ? CONNECTION_FAILED : RECONCILE_FAILED;
    if (problems.length === 0) this.#failures.delete(binding);
    else this.#failures.set(binding, { ...failure(reason, clip(problems.join('; '), 1000)), isUnrevoked });
    this.#noteSparing(binding);
    const answered = !this.queue.isWaiting(binding) && this.#pending.delete(binding);
    if (answered || !equivalent(before, this.outcome(binding))) this.options.onResult(binding);
  }

  #noteSparing(binding: string): void {
    const wasSparing = this.#spared.size > 0;
    if (this.#goals.isSparing(binding)) this.#spared.add(binding);
    else this.#spared.delete(binding);
    if (wasSparing !== this.#spared.size > 0) this.options.onSight();
  }
}
