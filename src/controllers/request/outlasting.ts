import { grantorOf } from '../../domain/grants/member-rbac.js';
import { inspectBinding } from '../../domain/greenhouse/binding-rules.js';
import { type KubeObject, qualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { markedOwner } from '../../domain/rbac/managed.js';
import { asOutlasting, type OutlastingBinding } from '../../domain/requests/outlasting.js';
import { type StoredRequest, specOf } from '../../domain/requests/request.js';
import { getOrInsert } from '../../domain/values/collections.js';
import { LIMITS } from '../../domain/values/limits.js';
import { messageOf } from '../../domain/values/text.js';
import { childScope, sleep } from '../../kube/timing.js';
import type { Context } from '../context.js';
import type { FleetStore } from '../store.js';

/** How long a request's status waits for a search, before it is written without the result. */
const PATIENCE = 2000;

/** Searches each member of an ended request, once its access is gone from there, for bindings that outlast it. */
export class OutlastingSearch {
  /** By the request's UID, then by Cluster. A search that is under way has no result. */
  readonly #results = new Map<string, Map<string, OutlastingBinding[] | undefined>>();

  constructor(
    private readonly context: Context,
    private readonly store: FleetStore,
  ) {}

  resultOn({ metadata }: StoredRequest, cluster: string): OutlastingBinding[] | undefined {
    return this.#results.get(metadata.uid ?? '')?.get(cluster);
  }

  forget({ metadata }: StoredRequest): void {
    this.#results.delete(metadata.uid ?? '');
  }

  /** Begins the searches that have not been made, and gives them a moment. One that fails is begun again at the next call. */
  async search(request: StoredRequest, clusters: string[]): Promise<void> {
    const { uid = '', namespace = '' } = request.metadata;
    const results = getOrInsert(this.#results, uid, () => new Map());
    const searchOn = async (cluster: string): Promise<void> => {
      const found: OutlastingBinding[] = [];
      results.set(cluster, undefined);
      try {
        await this.store.of(namespace).visitBindings(cluster, (binding) => {
          const outlasting = asOutlasting(binding, cluster, request);
          if (outlasting && !this.#isDeclared(binding, outlasting, request)) found.push(outlasting);
        });
        results.set(cluster, found.slice(0, LIMITS.outlastingPerCluster));
      } catch (error) {
        results.delete(cluster);
        const facts = { request: qualifiedName(request.metadata), cluster, cause: messageOf(error) };
        this.context.log.warn(facts, 'cannot search for bindings that outlast a request; trying again');
      }
    };
    const searches = clusters.filter((cluster) => !results.has(cluster)).map(searchOn);
    if (searches.length === 0) return;
    const waiting = childScope(this.context.signal);
    await Promise.race([Promise.all(searches), sleep(PATIENCE, waiting.signal)]);
    waiting.abort();
  }

  /** Rolegate removes a binding with the marks of the request's organization unless the hub wants it. Others can be forged. */
  #isDeclared(binding: KubeObject, { group }: OutlastingBinding, request: StoredRequest): boolean {
    const { kind = '', metadata } = binding;
    const grantor = grantorOf({ kind: kind as 'RoleBinding', metadata, owner: markedOwner(metadata) })?.metadata;
    if (!grantor || grantor.namespace === request.metadata.namespace) return grantor !== undefined;
    const stored = this.context.hub.cache(TYPES.TeamRoleBinding).get(grantor.namespace ?? '', grantor.name);
    const username = specOf(request).terms?.username ?? '';
    return !!stored && (group !== undefined || inspectBinding(stored).object.usernames.includes(username));
  }
}
