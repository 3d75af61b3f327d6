import type { CredentialSource } from '../../credentials/credentials.js';
import { readServerRecord, serverRecordPatch } from '../../domain/cluster/state.js';
import { type KubeObject, unlessDeleted } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { failure, type Outcome } from '../../domain/kubernetes/status.js';
import { REVOKE_FINALIZER } from '../../domain/rbac/managed.js';
import { equivalent } from '../../domain/values/json.js';
import { messageOf } from '../../domain/values/text.js';
import { hasStatus, isUnreachable } from '../../kube/api-error.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { Context } from '../context.js';
import { patchOnHub, reportReady, setFinalizer } from '../hub-writes.js';
import type { ClusterWorker, HubOrders } from './worker.js';

/** Carries out on the hub what a step asks for: reports, the record of servers, finalizers, and the Cluster's status. */
export class ClusterRecords {
  readonly #clusters: WatchCache;
  readonly #toldOfSparing = new WeakMap<ClusterWorker, string>();

  constructor(
    private readonly context: Context,
    private readonly access: CredentialSource,
  ) {
    this.#clusters = context.hub.cache(TYPES.Cluster);
  }

  /** Orders that a later step has replaced are dropped halfway. That step calls again. */
  async carryOut(link: ClusterWorker): Promise<void> {
    const { orders } = link;
    await this.#sendReports(link);
    if (!orders) return;
    const { finalizers, access } = orders;
    const isCurrent = (): boolean =>
      link.orders?.finalizers === finalizers &&
      equivalent(link.orders.record, orders.record) &&
      link.unreported.length === 0;
    const isHeld = finalizers === 'add';
    const setFinalizers = async (): Promise<void> => {
      if (access && isCurrent()) await this.access.hold(link.key, access.uid, isHeld);
      if (isCurrent())
        await setFinalizer(this.context, this.#clusters, this.#cluster(link, orders), REVOKE_FINALIZER, isHeld);
    };
    if (isHeld) await setFinalizers();
    const cluster = this.#cluster(link, orders);
    if (cluster && isCurrent() && !equivalent(readServerRecord(cluster.metadata), orders.record))
      await patchOnHub(this.context, this.#clusters, cluster, serverRecordPatch(orders.record));
    if (finalizers === 'remove') await setFinalizers();
    await this.#tellOfSparing(link);
  }

  async writeStatus(link: ClusterWorker): Promise<void> {
    const cluster = unlessDeleted(link.orders && this.#cluster(link, link.orders));
    const { readiness, current } = link;
    if (!cluster || !readiness) return;
    await reportReady(this.context, this.#clusters, cluster, readiness, {
      kubernetesVersion: current?.connection.version || undefined,
    });
  }

  /** Only the very Cluster that the step saw. */
  #cluster({ organization, name }: ClusterWorker, orders: HubOrders): KubeObject | undefined {
    const cluster = this.#clusters.get(organization, name);
    return cluster?.metadata.uid === orders.cluster?.uid ? cluster : undefined;
  }

  async #sendReports({ organization, name, unreported }: ClusterWorker): Promise<void> {
    const { metrics, log } = this.context;
    for (let [report] = unreported; report; [report] = unreported) {
      const { id, detail } = report;
      const message = `Cluster ${organization}/${name}: remove the RBAC labelled rolegate.dev/organization=${organization} by hand; ${detail}`;
      log.error({ organization, cluster: name, detail }, 'access may be left behind');
      await this.#recordEvent(failure('AccessLeftBehind', message), id);
      metrics.abandoned.inc();
      unreported.shift();
    }
  }

  async #tellOfSparing(link: ClusterWorker): Promise<void> {
    const { sparing, organization, name } = link;
    if (sparing === undefined || sparing === this.#toldOfSparing.get(link)) return;
    this.context.log.warn({ organization, cluster: name, detail: sparing }, 'waiting for a restore');
    await this.#recordEvent(failure('RestoreGrace', `Cluster ${link.key}: ${sparing}`), `${link.key} ${sparing}`);
    this.#toldOfSparing.set(link, sparing);
  }

  async #recordEvent(outcome: Outcome, id: string): Promise<void> {
    const { hub, events, log } = this.context;
    await events.recordAtHome(hub.endpoint.namespace, outcome, id).catch((error: unknown) => {
      // A hub that refuses the Event would otherwise hold the Cluster for ever. The log and the metric remain.
      if (isUnreachable(error) || hasStatus(error, 429)) throw error;
      log.warn({ cause: messageOf(error) }, 'an Event was not recorded');
    });
  }
}
