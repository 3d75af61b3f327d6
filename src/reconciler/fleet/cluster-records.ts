import { failure } from '../../domain/kubernetes/condition.js';
import { isBeingDeleted, type KubeObject, unlessDeleted } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { messageOf } from '../../domain/values/text.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { Context } from '../context.js';
import { patchOnHub, REVOKE_FINALIZER, reportReady, setFinalizer } from '../hub-writes.js';
import type { KubeconfigSecret } from './kubeconfig-secrets.js';
import type { Link } from './link.js';

/** The API server that may hold our objects. It shows a Secret that was changed while Rolegate was down. */
const SERVER_ANNOTATION = 'rolegate.dev/api-server-id';

/** Writes to the hub what a link has found: finalizers, the Cluster's status, and reports of what was left. */
export class ClusterRecords {
  readonly #clusters: WatchCache;

  constructor(
    private readonly context: Context,
    private readonly secrets: WatchCache<KubeconfigSecret>,
  ) {
    this.#clusters = context.hub.cache(TYPES.Cluster);
  }

  /** Holds the Cluster and its Secret while the link is wanted, and until it has revoked. */
  async hold(link: Link): Promise<void> {
    const secret = (): KubeconfigSecret | undefined => this.secrets.get(link.organization, link.name);
    const isWanted = (): boolean => Boolean(unlessDeleted(this.#cluster(link)) && unlessDeleted(secret()));
    // The link has yet to hear of the latest change, and will call again when it has.
    if (link.wanted !== isWanted()) return;
    if (link.wanted) await setFinalizer(this.context, this.secrets, secret(), REVOKE_FINALIZER, true);
    for (const detail of link.abandoned.splice(0)) await this.#reportAbandoned(link, detail);
    if (link.wanted) await setFinalizer(this.context, this.#clusters, this.#cluster(link), REVOKE_FINALIZER, true);
    if (link.retiring.size > 0) return;
    await this.#noteServer(link);
    if (link.wanted || link.members.length > 0 || link.abandoned.length > 0) return;
    await setFinalizer(this.context, this.secrets, secret(), REVOKE_FINALIZER, false);
    await setFinalizer(this.context, this.#clusters, this.#cluster(link), REVOKE_FINALIZER, false);
  }

  async report(link: Link): Promise<void> {
    const cluster = unlessDeleted(this.#cluster(link));
    const { readiness, current } = link;
    if (!cluster || !readiness) return;
    await reportReady(this.context, this.#clusters, cluster, readiness, {
      kubernetesVersion: current?.connection.version || undefined,
    });
  }

  #cluster({ organization, name }: Link): KubeObject | undefined {
    return this.#clusters.get(organization, name);
  }

  async #noteServer(link: Link): Promise<void> {
    const cluster = this.#cluster(link);
    const identity = link.current?.connection.identity;
    const recorded = cluster?.metadata.annotations?.[SERVER_ANNOTATION];
    if (!cluster || (link.wanted && identity === undefined)) return;
    if (recorded !== identity) {
      if (recorded !== undefined && !link.formerServerSettled) {
        link.formerServerSettled = true;
        await this.#reportAbandoned(
          link,
          `no credentials lead to its former API server (kube-system has the UID ${recorded}) any more`,
        );
      }
      if (isBeingDeleted(cluster)) return;
      await patchOnHub(this.context, this.#clusters, cluster, {
        metadata: { annotations: { [SERVER_ANNOTATION]: identity ?? null } },
      });
    }
    if (link.wanted) link.formerServerSettled = false;
  }

  /** The Event is in our own namespace, since the organization's may be on its way out. */
  async #reportAbandoned({ organization, name }: Link, detail: string): Promise<void> {
    const { hub, events, metrics, log } = this.context;
    const message = `Cluster ${organization}/${name}: remove the RBAC labelled rolegate.dev/organization=${organization} by hand; ${detail}`;
    metrics.abandoned.inc();
    log.error({ organization, cluster: name, detail }, 'access may be left behind');
    const { namespace } = hub.endpoint;
    // An Event must be in the namespace of what it is about.
    const subject = { apiVersion: 'v1', kind: 'Namespace', metadata: { namespace, name: namespace } };
    await events.record(namespace, subject, failure('AccessLeftBehind', message)).catch((error: unknown) => {
      log.warn({ cause: messageOf(error) }, 'an Event was not recorded');
    });
  }
}
