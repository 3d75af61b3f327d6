import type { GuardedMember } from '../../domain/grants/role-growth.js';
import { MemberRoles } from '../../domain/guardrails/role-rules.js';
import type { Index } from '../../domain/kubernetes/state.js';
import type { Live, Managed } from '../../domain/rbac/managed.js';
import { type MemberReading, ROLES_FORBIDDEN } from '../../domain/review/members.js';
import { equivalent } from '../../domain/values/json.js';
import { hasStatus, isUnreachable } from '../../kube/api-error.js';
import { identityOn } from '../../kube/built-in.js';
import { backoff, childScope, sleep } from '../../kube/timing.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import type { Context } from '../context.js';
import type { MemberApi } from './connection.js';

/** Where Roles may not be watched, they are listed this many times `--watch-timeout` apart. */
const LIST_EVERY = 8;
const SHORTEST_PAUSE = 1 / 6;

const BY_CLUSTER_ROLE: Index<Live> = ({ roleRef }) => (roleRef?.kind === 'ClusterRole' ? roleRef.name : undefined);

/**
 * The whole RBAC of a member on which a Guardrail holds. The member's caches have most of it while this exists, and
 * this adds the Roles, and the name under which Rolegate signs in.
 */
export class GuardedRbac implements GuardedMember {
  identity: string | undefined;
  #hasAskedIdentity = false;
  /** The last complete list of Roles, which is live unless watching is forbidden. */
  #localRoles: WatchCache<Live> | undefined;
  /** Why Roles cannot be listed. */
  #rolesFailure: Error | undefined;
  #clusterRoles: { planned: Managed[]; roles: MemberRoles } | undefined;
  /** Between two lists of Roles. A binding to a Role that the last list lacks cuts it short. */
  #pause: AbortController | undefined;
  readonly #scope: AbortController;

  /** `onChange` is called whenever `reading` may give something else. */
  constructor(
    private readonly context: Context,
    private readonly api: MemberApi,
    private readonly onChange: () => void,
  ) {
    this.#scope = childScope(context.signal);
    const { signal } = this.#scope;
    api.keepAllRbac(true);
    for (const [kind, cache] of api.objects.caches) {
      cache.onList(onChange, signal);
      cache.onChange((_before, after) => {
        const { roleRef, metadata } = after ?? {};
        if (roleRef?.kind === 'Role' && !this.#localRoles?.get(metadata?.namespace ?? '', roleRef.name))
          this.#pause?.abort();
        if (kind === 'ClusterRole') this.#clusterRoles = undefined;
        onChange();
      }, signal);
    }
    void this.#followRoles(signal);
    void this.#askIdentity(signal);
  }

  stop(): void {
    this.#scope.abort();
    this.api.keepAllRbac(false);
  }

  get roles(): MemberRoles {
    const planned = this.api.objects.planned().filter(({ kind }) => kind === 'ClusterRole');
    const cache = this.api.objects.caches.get('ClusterRole');
    // A list replaces the cache before its listeners have heard of every change.
    if (!this.#clusterRoles || !cache?.complete || !equivalent(planned, this.#clusterRoles.planned))
      this.#clusterRoles = { planned, roles: new MemberRoles([...(cache?.list() ?? []), ...planned]) };
    return this.#clusterRoles.roles;
  }

  boundTo(clusterRole: string): Live[] {
    const { objects } = this.api;
    return [
      ...[...objects.caches.values()].flatMap((cache) =>
        cache.type.kind.endsWith('Binding') ? [...cache.where(BY_CLUSTER_ROLE, clusterRole)] : [],
      ),
      ...objects.planned().filter((object) => BY_CLUSTER_ROLE(object) === clusterRole),
    ];
  }

  /** What the member was last seen to have. Absent while that is being found out. */
  reading(): MemberReading | undefined {
    const { failure, isCurrent, hasAllRbac, objects } = this.api;
    const isRead = isCurrent && hasAllRbac && this.#hasAskedIdentity && (this.#localRoles || this.#rolesFailure);
    if (!failure && !isRead) return undefined;
    const all = hasAllRbac ? [...objects.all(), ...(this.#localRoles?.list() ?? [])] : undefined;
    const cause = failure?.message ?? this.#describeRolesFailure();
    const gap = cause === undefined ? undefined : ({ read: all ? 'partly' : 'not', cause } as const);
    return { objects: all, identity: this.identity, gap };
  }

  #describeRolesFailure(): string | undefined {
    if (hasStatus(this.#rolesFailure, 403)) return ROLES_FORBIDDEN;
    return this.#rolesFailure && `Roles cannot be read: ${this.#rolesFailure.message}`;
  }

  /** Each round lists the Roles, and watches them for as long as that is permitted. */
  async #followRoles(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const round = childScope(signal);
      const cache = this.api.watchRoles(round.signal, () => {
        const isForbidden = hasStatus(cache.failure, 403);
        if (cache.synced) this.#localRoles = cache;
        // A refusal that follows a list is that of the watch. If the next list is refused too, its round says so.
        this.#rolesFailure = isForbidden && cache.synced ? undefined : cache.failure;
        if (isForbidden) round.abort();
        this.onChange();
      });
      cache.onChange(this.onChange, round.signal);
      await new Promise((resolve) => round.signal.addEventListener('abort', resolve, { once: true }));
      const { watchTimeout } = this.context.hub.options;
      this.#pause = childScope(signal);
      await Promise.all([
        sleep(LIST_EVERY * watchTimeout, this.#pause.signal),
        sleep(SHORTEST_PAUSE * watchTimeout, signal),
      ]);
      this.#pause.abort();
    }
  }

  /** A member that does not say leaves Rolegate's binding to be known by its shape. */
  async #askIdentity(signal: AbortSignal): Promise<void> {
    for (let failures = 1; !signal.aborted && !this.#hasAskedIdentity; failures++) {
      try {
        this.identity = (await identityOn(this.api.spareWriter)).username;
        this.#hasAskedIdentity = true;
      } catch (error) {
        this.#hasAskedIdentity = !isUnreachable(error) && !hasStatus(error, 401, 429);
        if (!this.#hasAskedIdentity) await sleep(backoff(failures, 1000, 5000), signal);
      }
    }
    this.onChange();
  }
}
