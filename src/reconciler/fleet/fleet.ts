import type { Effects } from '../../domain/fleet/effects.js';
import { type Connection, connectionsOf } from '../../domain/fleet/life.js';
import { isPresent } from '../../domain/fleet/observation.js';
import type { BindingFacts, Standing } from '../../domain/fleet/standing.js';
import { step } from '../../domain/fleet/step.js';
import type { DeletionLog } from '../../domain/fleet/withdrawals.js';
import { isBeingDeleted, qualifiedName, splitQualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { MultiMap } from '../../domain/values/multi-map.js';
import { messageOf } from '../../domain/values/text.js';
import { isStaleWrite } from '../../kube/api-error.js';
import { forEachPaced } from '../../kube/timing.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import type { CredentialSource } from '../access/access.js';
import type { BindingIndex } from '../bindings/binding-index.js';
import { type Context, controllerQueue, LONGEST_WAIT } from '../context.js';
import { MemberController } from '../member/member.js';
import { ClusterRecords } from './cluster-records.js';
import { Comparisons } from './comparisons.js';
import { ClusterWorker } from './link.js';
import { Observer } from './observer.js';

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
