import { type KubeObject, qualifiedName, splitQualifiedName, unlessDeleted } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { describeObject } from '../../domain/rbac/managed.js';
import { MultiMap } from '../../domain/values/multi-map.js';
import { listNames } from '../../domain/values/text.js';
import { forEachPaced } from '../../kube/timing.js';
import type { Endpoint } from '../../kube/transport.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import type { BindingIndex } from '../bindings/binding-index.js';
import { type Context, controllerQueue } from '../context.js';
import { hasFinalizer, REVOKE_FINALIZER } from '../hub-writes.js';
import { Member } from '../member/member.js';
import { isOlder, twinsOf } from '../member/twins.js';
import { ClusterRecords } from './cluster-records.js';
import type { KubeconfigSecret } from './kubeconfig-secrets.js';
import { Link } from './link.js';

export interface FleetOptions {
  secrets: WatchCache<KubeconfigSecret>;
  index: BindingIndex;
  /** The `teamrolebinding` controller is on: write RBAC, and hold Clusters and Secrets until it is revoked. */
  writesRbac: boolean;
  /** The `cluster` controller is on. */
  writesStatus: boolean;
  onResult(organization: string, binding: string): void;
}

const REVOCATION_POLL = 200;

/**
 * Keeps a connection to every Cluster, decides which of them write, and revokes before it lets one go.
 * Those decisions do no I/O and have a queue of their own, so a slow hub never holds up a cluster's work.
 */
export class Fleet {
  readonly #links = new Map<string, Link>();
  readonly #byOrganization = new MultiMap<string, Link>();
  readonly #announced = new WeakMap<Link, string>();
  readonly #clusters: WatchCache;
  readonly #decisions: WorkQueue;
  readonly #records: WorkQueue;

  constructor(
    private readonly context: Context,
    private readonly options: FleetOptions,
  ) {
    const { hub, metrics, signal } = context;
    const records = new ClusterRecords(context, options.secrets);
    this.#clusters = hub.cache(TYPES.Cluster);
    this.#decisions = controllerQueue(context, 'cluster', { concurrency: 1, handle: (key) => this.#decide(key) });
    this.#records = controllerQueue(context, 'cluster-status', {
      concurrency: 8,
      handle: (key) => this.#record(key, records),
    });
    metrics.reachable.sample((set) => {
      for (const { organization, name, current } of this.#links.values())
        set({ organization, cluster: name }, Number(current?.connection.isUp ?? false));
    }, signal);
    metrics.queueDepth.sample((set) => {
      const members = [...this.#links.values()].flatMap((link) => link.members);
      set(
        { queue: 'member' },
        members.reduce((sum, { queue }) => sum + queue.depth, 0),
      );
    }, signal);
  }

  start(): void {
    const enqueue = (object: KubeObject | undefined): void => {
      if (object && this.context.handles(object.metadata.namespace ?? ''))
        this.#decisions.add(qualifiedName(object.metadata));
    };
    for (const cache of [this.#clusters, this.options.secrets]) {
      cache.onChange((before, after) => enqueue(after ?? before), this.context.signal);
      for (const object of cache.list()) enqueue(object);
    }
  }

  link(organization: string, cluster: string): Link | undefined {
    return this.#links.get(`${organization}/${cluster}`);
  }

  #decide(key: string): void {
    const [organization, name] = splitQualifiedName(key);
    const cluster = this.#clusters.get(organization, name);
    const secret = this.options.secrets.get(organization, name);
    const isHeld = this.options.writesRbac && hasFinalizer(secret, REVOKE_FINALIZER);
    const link = this.#links.get(key) ?? (cluster || isHeld ? this.#addLink(key) : undefined);
    if (!link) return;
    const wanted = Boolean(unlessDeleted(cluster) && unlessDeleted(secret));
    link.follow(wanted, wanted || isHeld ? secret?.kubeconfig : undefined);

    if (link.current && cluster) {
      const member = link.current;
      link.duplicateOf = twinsOf(member, this.#byOrganization.get(organization)).find((twin) => {
        const other = this.#clusters.get(organization, twin.name);
        return other && isOlder(other, cluster, member);
      })?.name;
      // Nothing is granted before we hold the credentials that can take it back.
      member.setMode(isHeld && link.duplicateOf === undefined ? 'active' : 'standby');
    }
    for (const member of link.retiring.keys()) this.#retire(key, link, member);
    this.#announce(link);
    this.#records.add(key);
  }

  #addLink(key: string): Link {
    const [organization, cluster] = splitQualifiedName(key);
    const hooks = {
      onHealth: () => this.#decisions.add(key),
      onResult: (binding: string) => this.options.onResult(organization, binding),
    };
    const connect = (endpoint: Endpoint): Member =>
      new Member(this.context, this.options.index, { organization, cluster }, endpoint, hooks);
    const link = new Link(organization, cluster, connect);
    this.#links.set(key, link);
    this.#byOrganization.add(organization, link);
    return link;
  }

  #retire(key: string, link: Link, member: Member): void {
    const successor = link.current?.connection;
    // A new address may be the same server, and revoking there would open a gap in access. Wait to find out.
    if (link.wanted && successor?.identity === undefined && !successor?.failure) return;
    // A twin prunes whatever of ours it does not want.
    if (this.options.writesRbac && twinsOf(member, this.#byOrganization.get(link.organization)).length === 0) {
      const deadline = link.retiring.get(member) ?? performance.now() + this.context.revokeTimeout;
      link.retiring.set(member, deadline);
      member.setMode('revoking');
      if (!member.isRevoked) {
        if (performance.now() < deadline) {
          this.#decisions.addAfter(key, REVOCATION_POLL);
          return;
        }
        link.abandoned.push(whatIsLeft(member));
      }
    }
    link.formerServerSettled = true;
    link.drop(member);
  }

  /** Tells the bindings on a cluster, and the Clusters that may be its twins, when its standing changes. */
  #announce(link: Link): void {
    const { organization, name, wanted, readiness, current, retiring } = link;
    const identity = current?.connection.identity;
    const standing = JSON.stringify([wanted, readiness, identity, retiring.size]);
    if (standing === this.#announced.get(link)) return;
    this.#announced.set(link, standing);
    void forEachPaced([...this.options.index.onCluster(organization, name)], (binding) =>
      this.options.onResult(organization, binding),
    );
    for (const other of this.#byOrganization.get(organization)) {
      const otherIdentity = other.current?.connection.identity;
      // A link that has not connected may be anyone's twin.
      const mayBeTwin = otherIdentity !== undefined && (identity === undefined || identity === otherIdentity);
      if (other !== link && (mayBeTwin || other.duplicateOf !== undefined))
        this.#decisions.add(`${organization}/${other.name}`);
    }
  }

  async #record(key: string, records: ClusterRecords): Promise<void> {
    const link = this.#links.get(key);
    if (!link) return;
    if (this.options.writesRbac) await records.hold(link);
    if (this.options.writesStatus) await records.report(link);
    const { organization, name } = link;
    const isGone = !this.#clusters.get(organization, name) && link.members.length === 0 && link.abandoned.length === 0;
    if (
      !isGone ||
      (this.options.writesRbac && hasFinalizer(this.options.secrets.get(organization, name), REVOKE_FINALIZER))
    )
      return;
    this.#links.delete(key);
    this.#byOrganization.delete(organization, link);
  }
}

function whatIsLeft(member: Member): string {
  const { server, failure, isSynced } = member.connection;
  const left = isSynced ? listNames(member.ours().map(describeObject)) || 'nothing, when last seen' : 'unknown';
  return `gave up on ${server} (${failure?.message ?? 'deleting failed'}). Left there: ${left}`;
}
