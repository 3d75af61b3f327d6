import { INVENTORY_ENTRY } from '../../domain/greenhouse/cluster.js';
import { type Claim, type ClusterWrite, nextClusterWrite } from '../../domain/inventory/claims.js';
import { qualifiedName, splitQualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { failure, type Outcome } from '../../domain/kubernetes/status.js';
import { messageOf } from '../../domain/values/text.js';
import { hasStatus, isUnreachable } from '../../kube/api-error.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import {
  type Context,
  controllerQueue,
  createOnHub,
  deleteOnHub,
  LONGEST_WAIT,
  patchOnHub,
  watchAll,
} from '../context.js';
import type { WatchedCredentials } from './credentials.js';

/** Keeps a Cluster for each inventory entry, and lets go of entries and Secrets that no Cluster is reached through. */
export class InventoryClusters {
  readonly #clusters: WatchCache;
  readonly #queue: WorkQueue;
  /** The UID of the Cluster that each key's entry was last seen to stand for. */
  readonly #served = new Map<string, string>();
  /** The last warning about each key, so that it is given once. */
  readonly #warnings = new Map<string, string>();

  constructor(
    private readonly context: Context,
    private readonly credentials: WatchedCredentials,
    /** Whether this process writes RBAC, and so keeps the finalizers on entries. */
    private readonly holdsEntries: boolean,
  ) {
    this.#clusters = context.hub.cache(TYPES.Cluster);
    this.#queue = controllerQueue(context, 'inventory', { concurrency: 8, handle: (key) => this.#reconcile(key) });
  }

  start(): void {
    const { credentials, context } = this;
    const enqueue = (key: string): void => {
      if (context.handles(splitQualifiedName(key)[0])) this.#queue.add(key);
    };
    credentials.onChange(enqueue);
    for (const key of credentials.inventories.keys()) enqueue(key);
    watchAll(context, this.#clusters, ({ metadata }) => enqueue(qualifiedName(metadata)));
    if (!this.holdsEntries) return;
    const handle = (reference: string): Promise<void> => credentials.inventories.releaseIfUnused(reference);
    const entries = controllerQueue(context, 'inventory-entry', { concurrency: 8, handle });
    credentials.inventories.entryChanges.add((reference) => entries.add(reference));
    for (const reference of credentials.inventories.references()) entries.add(reference);
  }

  async #reconcile(key: string): Promise<void> {
    const { now, restoreGrace } = this.context;
    const cluster = this.#clusters.get(...splitQualifiedName(key));
    const claim = this.credentials.claimOf(key);
    if (cluster && claim) this.#served.set(key, cluster.metadata.uid ?? '');
    else if (!cluster) this.#served.delete(key);
    const hadEntry = cluster !== undefined && this.#served.get(key) === cluster.metadata.uid;
    const isOrphan = this.credentials.isOrphan(key);
    const write = nextClusterWrite({ cluster, claim, isOrphan, hadEntry, now: now(), restoreGrace });
    if (write?.verb === 'wait') this.#queue.addAfter(key, Math.min(write.until - now() + 1, LONGEST_WAIT));
    else if (write) await this.#write(key, write);
    else await this.#releaseOthers(key, claim);
  }

  async #write(key: string, write: Exclude<ClusterWrite, { verb: 'wait' }>): Promise<void> {
    try {
      if (write.verb === 'patch') await patchOnHub(this.context, this.#clusters, write.object, write.patch);
      else if (write.verb === 'delete') await deleteOnHub(this.context, TYPES.Cluster, write.object);
      else await createOnHub(this.context, this.#clusters, write.object);
    } catch (error) {
      if (!hasStatus(error, 409) && !isUnreachable(error))
        this.#warnOnce(
          key,
          failure('InventoryClusterFailed', `Cannot ${write.verb} Cluster ${key}: ${messageOf(error)}`),
        );
      throw error;
    }
  }

  /** Reports the entries for this Cluster that were not chosen, and releases those and a Secret that it no longer needs. */
  async #releaseOthers(key: string, chosen: Claim | undefined): Promise<void> {
    const { inventories } = this.credentials;
    const others = inventories.claimsOn(key).filter((claim) => claim !== chosen);
    const ignored = others.filter(({ isListed }) => isListed).map(({ reference }) => reference);
    const named = this.#clusters.get(...splitQualifiedName(key))?.metadata.annotations?.[INVENTORY_ENTRY];
    const holder = chosen || named ? `comes from ${chosen?.reference ?? named}` : 'is made by hand';
    if (ignored.length === 0) this.#warnings.delete(key);
    else if (chosen?.isListed !== false)
      this.#warnOnce(
        key,
        failure('InventoryEntryIgnored', `Cluster ${key} ${holder}, so ${ignored.sort().join(', ')} is not used`),
      );
    if (!this.holdsEntries) return;
    for (const claim of others) if (claim.isHeld) await inventories.hold(claim, false);
    if (chosen?.isListed && chosen.isHeld) await this.credentials.holdSecret(key, false);
  }

  /** Logs a fault that no Cluster's status can show, and records an Event, once. */
  #warnOnce(key: string, outcome: Outcome): void {
    if (this.#warnings.get(key) === outcome.message) return;
    this.#warnings.set(key, outcome.message);
    const { log, events, hub } = this.context;
    log.warn({ cluster: key, reason: outcome.reason, detail: outcome.message }, 'an inventory entry is not followed');
    events
      .recordAtHome(hub.endpoint.namespace, outcome)
      .catch((error: unknown) => log.debug({ cause: messageOf(error) }, 'an Event was not recorded'));
  }
}
