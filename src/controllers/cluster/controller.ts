import { type CredentialSource, lifecycleOf } from '../../credentials/credentials.js';
import {
  type Connection,
  type ConnectionStatus,
  connectionsOf,
  type Effects,
  isPresent,
  type Observation,
  type ObservedCluster,
  type Peer,
  readServerRecord,
} from '../../domain/cluster/state.js';
import { step } from '../../domain/cluster/step.js';
import type { BindingFacts, Standing } from '../../domain/grants/cluster-result.js';
import type { DeletionLog } from '../../domain/grants/restore-grace.js';
import { clusterRecords } from '../../domain/greenhouse/binding-status.js';
import { isBeingDeleted, qualifiedName, splitQualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { MultiMap } from '../../domain/values/collections.js';
import { messageOf } from '../../domain/values/text.js';
import { isStaleWrite } from '../../kube/api-error.js';
import { forEachPaced } from '../../kube/timing.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import type { BindingIndex } from '../binding/index.js';
import { type Context, controllerQueue, LONGEST_WAIT } from '../context.js';
import { MemberController } from '../member/controller.js';
import { Comparisons } from './comparisons.js';
import { ClusterRecords } from './records.js';
import { ClusterWorker } from './worker.js';

export interface ObserverOptions {
  access: CredentialSource;
  index: BindingIndex;
  comparisons: Comparisons;
  writesRbac: boolean;
  memberOf(organization: string, line: Connection): MemberController | undefined;
}

const NOT_OPEN_YET: ConnectionStatus = {
  health: 'connecting',
  identity: undefined,
  isClean: false,
  isSparing: false,
  writers: () => new Set(),
};

/** Reads the hub's caches and the connections into what a step may know. */
export class Observer {
  constructor(
    private readonly context: Context,
    private readonly options: ObserverOptions,
  ) {}

  observe(link: ClusterWorker, others: Iterable<ClusterWorker>): Observation {
    const { revokeTimeout, restoreGrace, now } = this.context;
    const { access, comparisons, writesRbac } = this.options;
    const memberOf = (line: Connection): MemberController | undefined => this.options.memberOf(link.organization, line);
    let named: { since: number | undefined } | undefined;
    return {
      revokeTimeout,
      restoreGrace,
      writesRbac,
      now: now(),
      name: link.name,
      cluster: this.#cluster(link),
      access: access.get(link.key),
      peers: [...others].flatMap((other) => (other === link ? [] : (this.#peer(other) ?? []))),
      sightOf: (line) => memberOf(line)?.sight ?? NOT_OPEN_YET,
      verdictOn(...lines) {
        const [first, second] = lines.map(memberOf);
        return first && second && comparisons.verdictOn(first.connection, second.connection);
      },
      namedSince: () => {
        named ??= { since: this.#namedSince(link) };
        return named.since;
      },
    };
  }

  #namedSince({ organization, name: cluster }: ClusterWorker): number | undefined {
    let newest: number | undefined;
    for (const name of this.options.index.onCluster(organization, cluster)) {
      const binding = this.context.hub.cache(TYPES.TeamRoleBinding).get(organization, name);
      if (binding && [...clusterRecords(binding).keys()].includes(cluster))
        newest = Math.max(newest ?? 0, lifecycleOf(binding).createdAt);
    }
    return newest;
  }

  #cluster({ organization, name }: ClusterWorker): ObservedCluster | undefined {
    const cluster = this.context.hub.cache(TYPES.Cluster).get(organization, name);
    return cluster && { ...lifecycleOf(cluster), record: readServerRecord(cluster.metadata) };
  }

  #peer(link: ClusterWorker): Peer | undefined {
    const cluster = this.#cluster(link);
    const isServed = isPresent(cluster) && isPresent(this.options.access.get(link.key));
    return isServed ? { name: link.name, cluster, life: link.life } : undefined;
  }
}

export interface FleetOptions {
  access: CredentialSource;
  index: BindingIndex;
  withdrawals: DeletionLog;
  /** The `teamrolebinding` controller is on: write RBAC, and hold Clusters and their credentials until it is revoked. */
  writesRbac: boolean;
  /** The `cluster` controller is on. */
  writesStatus: boolean;
  onResult(organization: string, binding: string): void;
}

const REVOCATION_POLL = 200;

/**
 * Feeds each Cluster's state machine and carries out its effects.
 * Steps do no I/O and have a queue of their own, so a slow hub never holds up a cluster's work.
 */
export class ClusterController {
  readonly #links = new Map<string, ClusterWorker>();
  readonly #byOrganization = new MultiMap<string, ClusterWorker>();
  readonly #announced = new WeakMap<ClusterWorker, string>();
  readonly #clusters: WatchCache;
  readonly #comparisons: Comparisons;
  readonly #observer: Observer;
  readonly #steps: WorkQueue;
  readonly #records: WorkQueue;

  constructor(
    private readonly context: Context,
    private readonly options: FleetOptions,
  ) {
    const { hub, metrics, signal } = context;
    const records = new ClusterRecords(context, options.access);
    this.#clusters = hub.cache(TYPES.Cluster);
    this.#comparisons = new Comparisons(context);
    this.#observer = new Observer(context, {
      ...options,
      comparisons: this.#comparisons,
      memberOf: (organization, line) => this.#memberOf(organization, line),
    });
    this.#steps = controllerQueue(context, 'cluster', {
      concurrency: 1,
      paused: true,
      handle: (key) => this.#step(key),
    });
    this.#records = controllerQueue(context, 'cluster-status', {
      concurrency: 8,
      handle: (key) => this.#record(key, records),
    });
    metrics.reachable.sample((set) => {
      for (const { organization, name, current } of this.#links.values())
        if (this.#clusters.get(organization, name))
          set({ organization, cluster: name }, Number(current?.connection.isUp ?? false));
    }, signal);
    metrics.queueDepth.sample((set) => {
      const members = [...this.#links.values()].flatMap((link) => [...link.members.values()]);
      set(
        { queue: 'member' },
        members.reduce((sum, { queue }) => sum + queue.depth, 0),
      );
    }, signal);
  }

  start(): void {
    const { access } = this.options;
    this.#clusters.onChange(
      (before, after) => this.review(qualifiedName((after ?? before)?.metadata ?? {})),
      this.context.signal,
    );
    access.onChange((key) => this.review(key));
    for (const { metadata } of this.#clusters.list()) this.review(qualifiedName(metadata));
    for (const key of access.keys()) this.review(key);
    this.#steps.setPaused(false);
  }

  /** Has a Cluster take a step. Its link exists from now on, so that its peers and bindings wait for that step. */
  review(key: string): void {
    const [organization, name] = splitQualifiedName(key);
    if (!this.context.handles(organization)) return;
    if (!this.#links.has(key)) {
      const link = new ClusterWorker(organization, name);
      this.#links.set(key, link);
      this.#byOrganization.add(organization, link);
    }
    this.#steps.add(key);
  }

  link(organization: string, cluster: string): ClusterWorker | undefined {
    return this.#links.get(`${organization}/${cluster}`);
  }

  /** How a binding stands on a Cluster. If that is pending, `onResult` is called when it may be known. */
  standingOf(organization: string, cluster: string, binding: string, view: BindingFacts): Standing {
    const key = `${organization}/${cluster}`;
    const stored = this.#clusters.get(organization, cluster);
    if (!this.#links.has(key) && !stored && !view.isNamed) return 'clean';
    const link = this.#links.get(key);
    const seen = link?.orders?.cluster;
    const hasSeenIt = seen?.uid === stored?.metadata.uid && Boolean(seen?.isDeleting) === isBeingDeleted(stored ?? {});
    // A Cluster that is gone may have been released before this status came, as from a backup.
    const isUnjudged = view.isNamed && link?.life.phase === 'Released' && link.life.ending === 'none';
    if (link?.orders && hasSeenIt && !isUnjudged) return link.standingOf(binding, view);
    this.review(key);
    this.#links.get(key)?.awaiting.add(binding);
    return 'pending';
  }

  membersOf(organization: string): MemberController[] {
    return [...this.#byOrganization.get(organization)].flatMap((link) => [...link.members.values()]);
  }

  #memberOf(organization: string, line: Connection): MemberController | undefined {
    return this.link(organization, line.cluster)?.members.get(line.id);
  }

  #step(key: string): void {
    const link = this.#links.get(key);
    if (!link) return;
    const seen = this.#observer.observe(link, this.#byOrganization.get(link.organization));
    const { life, effects } = step(link.life, seen);
    if (life.phase !== link.life.phase)
      this.context.log.debug({ cluster: key, from: link.life.phase, to: life.phase }, 'a Cluster changed its state');
    const access = this.options.access.get(key);
    link.life = life;
    link.orders = { record: effects.record, finalizers: effects.finalizers, cluster: seen.cluster, access };
    link.noAccess =
      (isPresent(seen.cluster) && isPresent(access) && access.refusal) || this.options.access.describeMissing(key);
    link.carryOut(effects, () => this.#connect(link));
    this.#arrangeNextStep(link, effects);
    this.#announce(link);
    this.#records.add(key);
  }

  /** A step opens lines only along the route that the credentials name at that moment. */
  #connect({ organization, name: cluster, key }: ClusterWorker): MemberController {
    const { access, index, withdrawals, onResult } = this.options;
    const endpoint = access.get(key)?.endpoint;
    if (!endpoint) throw new Error(`Cluster ${key} has no route to connect along`);
    return new MemberController(this.context, {
      organization,
      cluster,
      endpoint,
      index,
      withdrawals,
      onSight: () => this.#steps.add(key),
      onResult: (binding) => onResult(organization, binding),
    });
  }

  #arrangeNextStep({ key, organization, life }: ClusterWorker, { comparisons, wakeAt }: Effects): void {
    for (const lines of comparisons) {
      const [first, second] = lines.map((line) => this.#memberOf(organization, line)?.connection);
      if (first && second) this.#comparisons.request(first, second, () => this.#steps.add(key));
    }
    const longest = life.former.some(({ phase }) => phase === 'Revoking') ? REVOCATION_POLL : LONGEST_WAIT;
    if (Number.isFinite(wakeAt)) this.#steps.addAfter(key, Math.min(wakeAt - this.context.now() + 1, longest));
  }

  /** Tells the bindings on a cluster, and the Clusters that may be its twins, when its standing changes. */
  #announce(link: ClusterWorker): void {
    const { organization, name, life, readiness } = link;
    const identitiesOf = ({ members }: ClusterWorker): (string | undefined)[] =>
      [...members.values()].map(({ connection }) => connection.identity);
    const identities = identitiesOf(link);
    const standing = JSON.stringify([life, readiness, identities, link.orders?.finalizers]);
    const isNews = standing !== this.#announced.get(link);
    const bindings = new Set([...link.awaiting, ...(isNews ? this.options.index.onCluster(organization, name) : [])]);
    link.awaiting.clear();
    void forEachPaced([...bindings], (binding) => this.options.onResult(organization, binding));
    if (!isNews) return;
    this.#announced.set(link, standing);
    for (const other of this.#byOrganization.get(organization)) {
      const sharesIdentity = identitiesOf(other).some((identity) => identity && identities.includes(identity));
      if (other !== link && (sharesIdentity || dependsOnPeers(other))) this.#steps.add(other.key);
    }
  }

  async #record(key: string, records: ClusterRecords): Promise<void> {
    const link = this.#links.get(key);
    if (!link) return;
    try {
      if (this.options.writesRbac) await records.carryOut(link);
      this.#noteHubFailure(link, undefined);
    } catch (error) {
      if (!isStaleWrite(error)) this.#noteHubFailure(link, messageOf(error));
      throw error;
    } finally {
      if (this.options.writesStatus) await records.writeStatus(link);
    }
    if (!this.#isDone(link)) return;
    this.#links.delete(key);
    this.#byOrganization.delete(link.organization, link);
  }

  #noteHubFailure(link: ClusterWorker, failure: string | undefined): void {
    link.hubFailure = failure;
    this.#announce(link);
  }

  /** A link stays while a binding may name its Cluster: a new one would take that for access that was never looked at. */
  #isDone(link: ClusterWorker): boolean {
    const { organization, name, key, life } = link;
    const isHeld = this.options.writesRbac && this.options.access.get(key)?.isHeld;
    if (this.#clusters.get(organization, name) || isHeld || !link.orders || this.#steps.isWaiting(key)) return false;
    const isBusy = connectionsOf(life).length + life.unaccounted.length + link.unreported.length > 0;
    return !isBusy && this.options.index.onCluster(organization, name).size === 0;
  }
}

function dependsOnPeers({ life }: ClusterWorker): boolean {
  return life.former.length > 0 || ['Duplicate', 'Comparing', 'Recording', 'AwaitingCluster'].includes(life.phase);
}
