import { type Assignment, type ConnectionStatus, IDLE, isLeaving } from '../../domain/cluster/state.js';
import { MemberGoals } from '../../domain/grants/goals.js';
import { type ClusterOutcome, RECONCILED } from '../../domain/grants/status.js';
import { type NamespaceScope, patternsReach } from '../../domain/greenhouse/binding.js';
import { CONNECTION_FAILED, RECONCILE_FAILED } from '../../domain/greenhouse/binding-status.js';
import { memberOwner, sourceName } from '../../domain/greenhouse/cluster-role.js';
import { RBAC_PREFIX } from '../../domain/greenhouse/labels.js';
import { guardrailsOn } from '../../domain/guardrails/guardrail.js';
import type { Reserved } from '../../domain/kubernetes/names.js';
import { isBeingDeleted } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { failure, type Outcome } from '../../domain/kubernetes/status.js';
import { mayAdd } from '../../domain/rbac/diff.js';
import { CLUSTER_ANNOTATION, type Live } from '../../domain/rbac/managed.js';
import { equivalent } from '../../domain/values/json.js';
import { clip } from '../../domain/values/text.js';
import { hasStatus, isUnreachable } from '../../kube/api-error.js';
import { childScope } from '../../kube/timing.js';
import type { Endpoint } from '../../kube/transport.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import { type Context, loggedQueue } from '../context.js';
import { areTransient, type Convergence } from '../managed-objects.js';
import { type FleetStore, MemberResults, type OrganizationStore } from '../store.js';
import { MemberApi } from './connection.js';
import { GuardedRbac } from './guarded-rbac.js';
import { Releases } from './release.js';
import { BindingWriter, RemovalWatchdog } from './writes.js';

/** The queue's keys are the names of bindings, which have no slash, and the names of TeamRoles after this prefix. */
const ROLE_KEY = 'role/';

/** The hub's kinds that every binding's RBAC is made from. */
export const SOURCE_TYPES = [TYPES.TeamRoleBinding, TYPES.TeamRole, TYPES.Team, TYPES.Cluster];

/**
 * Writes one organization's RBAC to one member's API server, with a queue and a backoff of its own. The cluster
 * controller tells it whether to grant, shrink or revoke. It takes the changed bindings from the store, and puts their
 * results there.
 */
export class MemberController {
  readonly api: MemberApi;
  readonly results: MemberResults;
  /** The last one that was not idle, so that work in flight goes on as it began. */
  #assignment: Assignment = { ...IDLE, mode: 'shrinking' };
  /** The kube-system UID of the server that the assignment is for. */
  #assignedTo: string | undefined;
  /** The bindings that still give access here, and have no object on the hub whose status could say so. */
  #orphans: string[] | undefined;
  /** What the cluster controller last heard about those, and about the restore grace. */
  #announced = '';
  #guardedRbac: GuardedRbac | undefined;
  /** Stands for the last time that Guardrails or locks may have changed. */
  #lastRestrictionChange = Symbol();
  readonly #scoped: Context;
  readonly #scope: AbortController;
  readonly #index: OrganizationStore;
  readonly #queue: WorkQueue;
  readonly #patterns = new PatternWork();
  readonly #goals: MemberGoals;
  readonly #writer: BindingWriter;
  readonly #watchdog: RemovalWatchdog;
  readonly #releases: Releases;

  constructor(
    private readonly context: Context,
    private readonly store: FleetStore,
    private readonly organization: string,
    private readonly cluster: string,
    endpoint: Endpoint,
  ) {
    this.#scope = childScope(context.signal);
    this.#index = store.of(organization);
    const scoped = { ...context, log: context.log.child({ organization, cluster }), signal: this.#scope.signal };
    this.#scoped = scoped;
    const owner = memberOwner(organization);
    this.results = new MemberResults({
      hasAccessToRevoke: (binding) =>
        this.api.isSynced ? this.#writer.nextWrites(binding).some(({ revokes }) => revokes) : undefined,
      grantsNothingFor: (binding) => this.#grantsNothingFor(binding),
      rbac: () => this.#guarded()?.reading(),
      visitBindings: (visit) => this.api.visitBindings(visit),
    })
      .on('change', (binding) => this.#onHubChange(binding))
      .on('recheck', (haveChanged) => this.#recheck(haveChanged));
    this.api = new MemberApi(scoped, endpoint, organization, {
      onChange: (object) => this.#onMemberChange(object),
      onHealth: () => this.#onHealth(),
      hasWork: () => this.results.hasChanges || isLeaving(this.#assignment),
    });
    const { objects, namespaces, spareWriter } = this.api;
    this.#releases = new Releases(scoped, this.api);
    this.#goals = new MemberGoals({
      organization,
      cluster,
      objects,
      namespaces,
      hub: context.hub,
      deletions: store.deletions,
      now: context.now,
      assignment: () => this.#assignment,
      bindingsOfRole: (role) => this.#index.roles.to(role),
      hasFailed: (binding) => !this.results.progressOf(binding).outcome.ok,
      isReleased: (object) => this.#releases.has(object),
      guarded: () => this.#guarded(),
    });
    this.#writer = new BindingWriter(objects, this.#goals, owner, {
      retryRole: (role) => this.#queue.add(ROLE_KEY + role),
      lastChangeTo: (binding) => this.results.progressOf(binding).change,
      lastChange: () => this.#lastRestrictionChange,
      sources: SOURCE_TYPES.map((type) => context.hub.cache(type)),
      hasServerChanged: () => this.api.identity !== this.#assignedTo,
    });
    this.#watchdog = new RemovalWatchdog(scoped, {
      writesOf: (binding) => this.#writer.nextWrites(binding),
      send: async (binding, write, mayWrite) => {
        await objects.apply(owner, write, { writer: spareWriter, mayWrite });
        // If the binding's turn has passed meanwhile, nothing else would look at what this write did.
        if (!this.#queue.running.has(binding)) this.#enqueue(binding);
      },
      isStillNeeded: (write) => objects.isStillNeeded(write),
      finish: (binding) => {
        if (this.api.isCurrent) this.#queue.startNow(binding);
      },
      isWorking: () => this.#isWorking,
    });
    this.#queue = loggedQueue(scoped, 'member', {
      concurrency: 32,
      paused: true,
      handle: (key, failures) =>
        key.startsWith(ROLE_KEY) ? this.#reconcileRole(key.slice(ROLE_KEY.length)) : this.#reconcile(key, failures),
    });
    this.#guarded();
  }

  stop(): void {
    this.#scope.abort();
  }

  /** A new assignment makes every binding on the Cluster, and every one with objects on the server, be looked at again. */
  assign(assignment: Assignment): void {
    const { api, results, cluster } = this;
    const isIdle = assignment.mode === 'idle';
    const wasDoingThat = this.#isWorking && equivalent(assignment, this.#assignment);
    if (!isIdle) [this.#assignment, this.#assignedTo] = [assignment, api.identity];
    const reason = hasStatus(api.failure, 403) ? RECONCILE_FAILED : CONNECTION_FAILED;
    results.mode = api.failure
      ? { is: 'down', outcome: failure(reason, api.failure.message) }
      : { is: !isIdle && api.isUp ? 'working' : 'idle' };
    this.#queue.setPaused(!this.#isWorking);
    if (!this.#isWorking || wasDoingThat) return;
    // A server that is called clean is never read again, so a list that is due must come first.
    if (isLeaving(assignment)) api.relistWhereDue();
    for (const binding of api.objects.units())
      if (!api.objects.heldBy(binding).every((one) => this.#goals.isOfOtherOrganization(one)))
        this.#index.reach.add(binding, cluster);
    for (const binding of this.#index.reach.to(cluster)) results.markChanged(binding);
    for (const object of api.objects.caches.get('ClusterRole')?.list() ?? []) {
      const role = sourceName(object.metadata.name, this.organization);
      if (role !== undefined && !this.#goals.isOfOtherOrganization(object)) this.#queue.add(ROLE_KEY + role);
    }
    this.#announce();
  }

  get status(): ConnectionStatus {
    const { isUp, failure: down, identity } = this.api;
    return {
      health: isUp ? 'up' : down ? 'down' : 'connecting',
      identity,
      isClean: this.#isClean(),
      isInGrace: this.graceUntil !== undefined,
      orphans: this.#orphans,
      writers: () => new Set(this.ours().flatMap(({ metadata }) => metadata.annotations?.[CLUSTER_ANNOTATION] ?? [])),
    };
  }

  /** Absent unless the restore grace keeps something here. */
  get graceUntil(): number | undefined {
    for (const binding of this.results.lingering)
      if (this.results.progressOf(binding).outcome.graceUntil !== undefined) return this.#assignment.graceUntil;
    return undefined;
  }

  get queueDepth(): number {
    return this.#queue.depth;
  }

  /** The organization's objects on the server, as last seen. */
  ours(): Live[] {
    // The caches have other bindings only for Guardrails, and a copy of ours under another name is not ours.
    const isCopy = ({ roleRef, metadata }: Live): boolean => !!roleRef && !metadata.name.startsWith(RBAC_PREFIX);
    return [...this.api.objects.all()].filter((object) => this.#goals.isMarked(object) && !isCopy(object));
  }

  get #isWorking(): boolean {
    return this.results.mode.is === 'working';
  }

  /**
   * The member's whole RBAC, if a Guardrail holds on the Cluster. Asking starts or ends the reading of it, so that no
   * goal is ever worked out from caches that lack what a new Guardrail needs.
   */
  #guarded(): GuardedRbac | undefined {
    const { hub, controllers } = this.context;
    const cluster = hub.cache(TYPES.Cluster).get(this.organization, this.cluster);
    const isGuarded = cluster && controllers.includes('teamrolebinding') && guardrailsOn(hub, cluster).length > 0;
    if (!isGuarded) this.#guardedRbac?.stop();
    const onChange = (): void => void this.store.emit('rbac', `${this.organization}/${this.cluster}`);
    this.#guardedRbac = isGuarded
      ? (this.#guardedRbac ?? new GuardedRbac(this.#scoped, this.api, onChange))
      : undefined;
    return this.#guardedRbac;
  }

  /** Looks again at the bindings that Guardrails or locks have something against, or may have by now. */
  #recheck(haveChanged: boolean): void {
    this.#guarded();
    if (haveChanged) {
      this.#lastRestrictionChange = Symbol();
      for (const key of this.#queue.running) this.#enqueue(key);
    }
    for (const binding of this.results.unsettled()) {
      const { ok, isHeldBack, reason } = this.results.progressOf(binding).outcome;
      if (isHeldBack || (ok && reason !== RECONCILED.reason)) this.#enqueue(binding);
    }
  }

  async #reconcile(binding: string, failures: number): Promise<void> {
    const only = this.#patterns.take(binding);
    // A turn after a failure has cancelled the retry of that one, and so must do all of its work.
    if (only && failures === 0 && !this.results.progressOf(binding).change && !this.#goals.isRestricted(binding)) {
      const { problems } = await this.#writer.convergeObjects(binding, only);
      if (problems.length === 0) return;
    }
    const { writes, errors, problems, isUnrevoked } = await this.#writer.convergeBinding(binding);
    if (this.#assignment.mode === 'releasing' && errors.length === 0) await this.#releaseBinding(binding);
    const restricted = this.#goals.restrictionOutcome(binding);
    // What was held back at the last step may be allowed by now, and no outcome would then lead here again.
    if (errors.length === 0 && this.#guardedRbac && this.#writer.nextWrites(binding).length > 0) this.#enqueue(binding);

    const before = this.results.progressOf(binding);
    const isLatest = !this.#queue.isWaiting(binding);
    if (writes > 0 && failures === 0 && !before.change && before.outcome.ok)
      this.context.metrics.driftRepairs.inc({ target: 'member' });
    if (isLatest) this.#watchdog.done(binding, errors.length === 0);
    if (!areTransient(errors, failures)) {
      const outcome = {
        ...outcomeOf({ errors, problems, isUnrevoked }, restricted),
        graceUntil: this.#goals.isInGrace(binding) ? this.#assignment.graceUntil : undefined,
      };
      this.results.set(binding, { change: isLatest ? undefined : before.change, outcome });
      if ((isLatest && before.change) || !equivalent(before.outcome, outcome)) {
        this.store.emit('results', `${this.organization}/${binding}`);
        this.#announce();
      }
    }
    if (errors.length > 0) throw errors[0];
  }

  async #reconcileRole(role: string): Promise<void> {
    const { writes, errors } = await this.#writer.convergeRole(role, () => this.#goals.ofRole(role));
    if (writes > 0) this.context.metrics.driftRepairs.inc({ target: 'member' });
    if (errors.length > 0) throw errors[0];
    // A role goes last, since a binding of ours may not be bound to a role that is someone else's.
    if (this.#assignment.mode === 'releasing' && this.#staying(this.#goals.bindingsTo(role)).length === 0)
      await this.#releases.release(this.#staying(this.#goals.clusterRoles(role)));
  }

  async #releaseBinding(binding: string): Promise<void> {
    const roles = this.#goals.rolesOf(binding);
    await this.#releases.release(this.#staying(this.api.objects.heldBy(binding)));
    for (const role of roles) this.#queue.add(ROLE_KEY + role);
  }

  #staying(objects: Live[]): Live[] {
    return objects.filter((object) => this.#goals.isOursToKeep(object) && !isBeingDeleted(object));
  }

  #onHubChange(binding: string): void {
    this.#patterns.follow(binding, this.#goals.scopeOf(binding));
    this.#enqueue(binding);
    if (this.#isWorking) this.#watchdog.watch(binding);
  }

  /** Whether to go on is for the Cluster's next step to say, since the address may lead to another server now. */
  #onHealth(): void {
    this.assign(IDLE);
    this.store.emit('cluster', `${this.organization}/${this.cluster}`);
    if (this.api.failure) this.store.announceResultsOn(this.organization, this.cluster);
  }

  /** Someone else has changed an object on the member. */
  #onMemberChange(object: Live): void {
    if (!this.#isWorking) return;
    const {
      kind,
      metadata: { name, namespace },
    } = object;
    const source = sourceName(name, this.organization);
    if (source !== undefined && this.#goals.isOfOtherOrganization(object) && !this.#usesName(kind, source)) return;
    if (kind === 'Namespace') {
      for (const binding of this.#patterns.reaching(name, this.context.hub.reserved)) this.#enqueue(binding, name);
      const failed = this.results.unsettled().filter((binding) => !this.results.progressOf(binding).outcome.ok);
      for (const key of [...failed, ...this.#queue.running])
        if (this.#goals.scopeOf(key)?.names.has(name)) this.#enqueue(key);
    } else if (kind === 'ClusterRole') {
      if (source !== undefined) this.#queue.add(ROLE_KEY + source);
      const here = this.#index.reach.to(this.cluster);
      for (const role of source === undefined ? this.#goals.rolesReferringTo(name) : [source])
        for (const binding of this.#index.roles.to(role)) if (here.has(binding)) this.#enqueue(binding);
    } else if (source !== undefined) {
      const { ok, graceUntil } = this.results.progressOf(source).outcome;
      this.#enqueue(source, this.#patterns.has(source) && ok && graceUntil === undefined ? namespace : undefined);
    }
  }

  /** Whether the organization has a TeamRole in use, or a binding on this server, that could want an object of the name. */
  #usesName(kind: Live['kind'], source: string): boolean {
    if (kind === 'ClusterRole') return this.#index.roles.to(source).size > 0;
    return this.#index.reach.to(this.cluster).has(source) || this.results.lingering.has(source);
  }

  /** Work in one namespace has the binding's own key, so none of it is in flight when the binding is called clean. */
  #enqueue(binding: string, onlyIn?: string): void {
    this.#patterns.note(binding, onlyIn, this.#queue.isWaiting(binding));
    this.#queue.add(binding);
  }

  /** Has the Cluster step again if the grace or the orphans in `status` have changed. */
  #announce(): void {
    const { results, organization } = this;
    const bindings = this.context.hub.cache(TYPES.TeamRoleBinding);
    if (!results.hasChanges)
      this.#orphans = [...results.lingering].filter((name) => !bindings.get(organization, name)).sort();
    const summary = JSON.stringify([this.graceUntil, this.#orphans]);
    if (summary !== this.#announced) this.store.emit('cluster', `${organization}/${this.cluster}`);
    this.#announced = summary;
  }

  #isClean(): boolean {
    if (!isLeaving(this.#assignment) || !this.#isWorking || !this.api.isCurrent) return false;
    const grantsNothing = (object: Live): boolean =>
      isBeingDeleted(object) && !object.hasRules && !object.subjects?.length;
    const isThrough = this.#queue.depth === 0 && this.results.unsettled().length === 0;
    return isThrough && this.ours().every((object) => !this.#goals.isOursToKeep(object) || grantsNothing(object));
  }

  #grantsNothingFor(binding: string): boolean {
    const { objects, isCurrent } = this.api;
    const hasSubjects = objects.heldBy(binding).some(({ subjects }) => subjects?.length);
    return this.#isWorking && isCurrent && !hasSubjects && !objects.unansweredFor(binding).some(mayAdd);
  }
}

/** `restricted` is what Guardrails and locks have to say. */
function outcomeOf(
  { errors, problems, isUnrevoked }: Omit<Convergence, 'writes'>,
  restricted: Outcome | undefined,
): ClusterOutcome {
  const heldBack = restricted?.ok === false ? restricted : undefined;
  if (problems.length === 0 && !heldBack) return restricted ?? RECONCILED;
  const message = clip([...problems, ...(heldBack ? [heldBack.message] : [])].join('; '), 1000);
  if (heldBack && errors.length === 0) return { ...heldBack, message, isUnrevoked, isHeldBack: true };
  return { ...failure(errors.some(isUnreachable) ? CONNECTION_FAILED : RECONCILE_FAILED, message), isUnrevoked };
}

/** Confines the work on a binding with patterns to the namespaces that changed, however many others it matches. */
class PatternWork {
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
