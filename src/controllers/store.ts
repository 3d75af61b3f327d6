import { EventEmitter } from 'node:events';
import type { ClusterState, Lifecycle } from '../domain/cluster/state.js';
import type { DeletionLog } from '../domain/grants/restore-grace.js';
import type { BindingFacts, BindingResult, ClusterOutcome } from '../domain/grants/status.js';
import { bindingResult, RECONCILED } from '../domain/grants/status.js';
import { isBeingDeleted, type KubeObject } from '../domain/kubernetes/object.js';
import type { Outcome } from '../domain/kubernetes/status.js';
import type { MemberReading } from '../domain/review/members.js';
import { getOrInsert, Relation } from '../domain/values/collections.js';
import { forEachPaced } from '../kube/timing.js';

/** One binding on one API server. */
interface BindingProgress {
  /** Stands for the latest change on the hub, until the member controller has carried that change out. */
  change: symbol | undefined;
  /** How the last attempt ended. */
  outcome: ClusterOutcome;
}

/** Questions to a member's cache, which are answered from what the server was last seen to hold. */
interface MemberQuestions {
  /** Whether some of the binding's access is still to be taken away. Absent if the server has never been read. */
  hasAccessToRevoke(binding: string): boolean | undefined;
  /** Whether the server gives nobody anything through the binding, though objects of it may have yet to go. */
  grantsNothingFor(binding: string): boolean;
  /** All of the server's RBAC, where a Guardrail holds. Absent while it is being read. */
  rbac(): MemberReading | undefined;
  /** Lists all of the server's bindings anew, since the cache has only ours. */
  visitBindings(visit: (binding: KubeObject) => void): Promise<void>;
}

/**
 * The results of one connection to a member. It emits `change` with each binding that has work to be done there, and
 * `recheck` when what Guardrails or locks have held back may be allowed now, with whether those have changed.
 */
export class MemberResults extends EventEmitter<{ change: [binding: string]; recheck: [haveChanged: boolean] }> {
  /** While the controller is `idle`, no binding has a result. While the server is `down`, every one fails. */
  mode: { is: 'idle' | 'working' } | { is: 'down'; outcome: Outcome } = { is: 'idle' };
  /** A binding that is simply in place, or simply absent, has no entry. */
  readonly #progress = new Map<string, BindingProgress>();
  /** The bindings whose access should be gone, or whose source is missing, and that still give access. */
  readonly #lingering = new Set<string>();
  #changes = 0;

  constructor(readonly questions: MemberQuestions) {
    super();
  }

  get hasChanges(): boolean {
    return this.#changes > 0;
  }

  get lingering(): ReadonlySet<string> {
    return this.#lingering;
  }

  /** The bindings that have a change waiting, have failed, violate a Guardrail, or keep access for a restore. */
  unsettled(): string[] {
    return [...this.#progress.keys()];
  }

  progressOf(binding: string): BindingProgress {
    return this.#progress.get(binding) ?? { change: undefined, outcome: RECONCILED };
  }

  /** `undefined` while there is no result for the binding as it now is. */
  outcomeOf(binding: string): ClusterOutcome | undefined {
    if (this.mode.is === 'down')
      return { ...this.mode.outcome, isUnrevoked: this.questions.hasAccessToRevoke(binding) };
    const { change, outcome } = this.progressOf(binding);
    return this.mode.is === 'working' && !change ? outcome : undefined;
  }

  markChanged(binding: string): void {
    this.set(binding, { ...this.progressOf(binding), change: Symbol() });
    this.emit('change', binding);
  }

  set(binding: string, progress: BindingProgress): void {
    const { change, outcome } = progress;
    const isLingering = outcome.isUnrevoked || outcome.graceUntil !== undefined;
    this.#changes += Number(change !== undefined) - Number(this.progressOf(binding).change !== undefined);
    if (isLingering) this.#lingering.add(binding);
    else this.#lingering.delete(binding);
    if (change || isLingering || outcome.reason !== RECONCILED.reason) this.#progress.set(binding, progress);
    else this.#progress.delete(binding);
  }
}

/** What the last step of a Cluster came to. */
export interface ClusterResults {
  state: ClusterState;
  /** The Cluster object that the step saw. */
  cluster: Pick<Lifecycle, 'uid' | 'isDeleting'> | undefined;
  /** Why the Cluster grants nothing. Absent while it grants, and while that is being found out. */
  obstacle: Outcome | undefined;
  /** Access was left behind, and the Event that says so is not on the hub yet. */
  hasUnsentReports: boolean;
  /** By the id of their connection. */
  members: ReadonlyMap<number, MemberResults>;
}

interface StoreEvents {
  /** Something that decides a binding has changed outside the kinds that the binding controller watches. */
  sources: [binding: string];
  /** The binding may have new results. */
  results: [binding: string];
  /** A connection of the Cluster has a new status, or the last binding has left the Cluster. */
  cluster: [cluster: string];
  /** Something has changed on the member of a Cluster on which a Guardrail holds. */
  rbac: [cluster: string];
  /** Guardrails or locks may decide differently in some organizations. With `onlyUsers`, no group is concerned. */
  restrictions: [change: { concerns(organization: string): boolean; onlyUsers?: boolean }];
}

/**
 * All that the controllers of one organization know of each other. It starts no work: each controller writes its own
 * part, and listens for the parts that it reads.
 */
export class OrganizationStore {
  /** The cluster controller writes these. */
  readonly clusters = new Map<string, ClusterResults>();
  /** From each binding to its TeamRole, and to its Teams. The binding controller writes these. */
  readonly roles = new Relation();
  readonly teams = new Relation();
  /** From each binding to the Clusters that it selects, or on which it may still have objects. */
  readonly reach = new Relation();

  /** Whether some member has yet to carry out a change to a binding. */
  get hasWork(): boolean {
    return [...this.clusters.values()].some(({ members }) => [...members.values()].some((one) => one.hasChanges));
  }

  /** Makes the binding's results on a Cluster outdated, which gives each member controller there its work. */
  markChanged(binding: string, cluster: string): void {
    for (const member of this.clusters.get(cluster)?.members.values() ?? []) member.markChanged(binding);
  }

  /** Does the same for all the access that only the restore grace keeps. */
  markKeptAccess(): void {
    for (const { members } of this.clusters.values())
      for (const member of members.values())
        for (const binding of member.lingering)
          if (member.progressOf(binding).outcome.graceUntil !== undefined) member.markChanged(binding);
  }

  /** Has the members look again at what they hold back: those of one Cluster after a change there, or else all. */
  recheck(cluster?: string): void {
    for (const results of cluster === undefined ? this.clusters.values() : [this.clusters.get(cluster)])
      for (const member of results?.members.values() ?? []) member.emit('recheck', cluster === undefined);
  }

  /** The RBAC of the server that a Cluster's credentials lead to. Absent while that is being found out. */
  rbacOf(cluster: string): MemberReading | undefined {
    const { state, members, obstacle } = this.clusters.get(cluster) ?? {};
    if (state?.current) return members?.get(state.current.id)?.questions.rbac();
    return obstacle && { gap: { read: 'not', cause: obstacle.message } };
  }

  /** Goes through the bindings on each server that the Cluster has a connection to. */
  async visitBindings(cluster: string, visit: (binding: KubeObject) => void): Promise<void> {
    const members = [...(this.clusters.get(cluster)?.members.values() ?? [])];
    await Promise.all(members.map(({ questions }) => questions.visitBindings(visit)));
  }

  /** `stored` is the Cluster as the hub now has it. Results of a step that saw another are outdated. */
  resultOf(binding: string, facts: BindingFacts, stored: KubeObject | undefined): BindingResult {
    const results = this.clusters.get(facts.cluster);
    if (!results) return stored || facts.record ? 'pending' : 'clean';
    const { state, cluster, obstacle, hasUnsentReports, members } = results;
    const isOutdated =
      cluster?.uid !== stored?.metadata.uid || Boolean(cluster?.isDeleting) !== isBeingDeleted(stored ?? {});
    if (isOutdated) return 'pending';
    const result = bindingResult(state, facts, obstacle, ({ id }) => members.get(id)?.outcomeOf(binding));
    return result === 'clean' && hasUnsentReports ? 'pending' : result;
  }

  /** Whether every server that may hold the binding's objects is seen to give nobody anything through them. */
  grantsNothingFor(binding: string, cluster: string): boolean {
    const results = this.clusters.get(cluster);
    const members = [...(results?.members.values() ?? [])];
    const hasSeenAll = members.length > 0 && results?.state.unaccounted.length === 0;
    return hasSeenAll && members.every(({ questions }) => questions.grantsNothingFor(binding));
  }
}

/** The stores of all organizations. Its events name a binding or a Cluster as `organization/name`. */
export class FleetStore extends EventEmitter<StoreEvents> {
  readonly #organizations = new Map<string, OrganizationStore>();

  constructor(readonly deletions: DeletionLog) {
    super();
  }

  of(organization: string): OrganizationStore {
    return getOrInsert(this.#organizations, organization, () => new OrganizationStore());
  }

  get all(): ReadonlyMap<string, OrganizationStore> {
    return this.#organizations;
  }

  /** Tells of new results for every binding on a Cluster, without holding up the event loop. */
  announceResultsOn(organization: string, cluster: string): void {
    void forEachPaced([...this.of(organization).reach.to(cluster)], (binding) =>
      this.emit('results', `${organization}/${binding}`),
    );
  }
}
