import { grantsOf } from '../../domain/grants/grant.js';
import { type Guardrail, guardrailOf, guardrailsOn, holdsOn } from '../../domain/guardrails/guardrail.js';
import { GUARDRAIL_VIOLATED } from '../../domain/guardrails/violation.js';
import { isBeingDeleted, type KubeObject, qualifiedName, splitQualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { findUnlessDeleted, listOf } from '../../domain/kubernetes/state.js';
import { failure } from '../../domain/kubernetes/status.js';
import { policyAsBinding } from '../../domain/requests/policy.js';
import { append, memoized } from '../../domain/values/collections.js';
import { keyOf, violationsOn } from '../../domain/violations/listing.js';
import {
  type ClusterCheck,
  describeEntries,
  nextClusterStatus,
  nextGuardrailStatus,
  organizationEntry,
  recordedCheck,
  versionOf,
  violationNotification,
} from '../../domain/violations/status.js';
import type { WorkQueue } from '../../kube/work-queue.js';
import { type Context, controllerQueue, onEdits, patchOnHub, statusOptions, watchAll } from '../context.js';
import type { FleetStore } from '../store.js';

/** Changes on a Cluster are gathered for this long, since each check goes through all of its RBAC. */
const GATHER_FOR = 1000;

/**
 * Reports violations: in the status of each Cluster and Guardrail, as Events and notifications, and as a metric. It
 * writes no RBAC, which the member controllers do. Keys are `organization/cluster`, and the names of Guardrails.
 */
export class GuardrailController {
  readonly #checks = new Map<string, ClusterCheck>();
  /** By Cluster, the `keyOf` each violation that has been announced. */
  readonly #announced = new Map<string, Set<string>>();
  readonly #scheduled = new Set<string>();
  readonly #clusterQueue: WorkQueue;
  readonly #guardrailQueue: WorkQueue;

  constructor(
    private readonly context: Context,
    private readonly store: FleetStore,
  ) {
    this.#clusterQueue = controllerQueue(context, 'violations', { concurrency: 4, handle: (key) => this.#check(key) });
    this.#guardrailQueue = controllerQueue(context, 'guardrail-status', {
      concurrency: 2,
      handle: (name) => this.#record(name),
    });
  }

  start(): void {
    const { hub, metrics, signal } = this.context;
    const scheduleIn = (organization?: string): void => {
      for (const { metadata } of hub.cache(TYPES.Cluster).list(organization)) this.#schedule(qualifiedName(metadata));
    };
    this.store.on('rbac', (key) => this.#schedule(key));
    this.store.on('restrictions', () => scheduleIn());
    onEdits(this.context, [TYPES.TeamRole, TYPES.Team], scheduleIn);
    if (hub.cacheOf(TYPES.AccessPolicy)) onEdits(this.context, [TYPES.AccessPolicy], scheduleIn);
    watchAll(this.context, hub.cache(TYPES.TeamRoleBinding), ({ metadata: { namespace = '', name } }) => {
      for (const cluster of this.store.of(namespace).reach.from(name)) this.#schedule(`${namespace}/${cluster}`);
    });
    watchAll(this.context, hub.cache(TYPES.Cluster), ({ metadata }) => this.#schedule(qualifiedName(metadata)));
    watchAll(this.context, hub.cache(TYPES.Guardrail), ({ metadata }) => this.#guardrailQueue.add(metadata.name));

    metrics.violations.sample((set) => {
      for (const [key, { versions, violations }] of this.#checks) {
        const [organization, cluster] = splitQualifiedName(key);
        for (const guardrail of versions.keys())
          set({ guardrail, organization, cluster }, violations.filter((one) => one.guardrail === guardrail).length);
      }
    }, signal);
    metrics.partlyChecked.sample((set) => {
      for (const [key, { gap }] of this.#checks) {
        const [organization, cluster] = splitQualifiedName(key);
        set({ organization, cluster }, Number(gap !== undefined));
      }
    }, signal);
  }

  #schedule(key: string): void {
    const { hub, handles } = this.context;
    if (this.#scheduled.has(key)) return;
    const [organization, name] = splitQualifiedName(key);
    const cluster = hub.cache(TYPES.Cluster).get(organization, name);
    const hasWork = this.#checks.has(key) || (cluster && (guardrailsOn(hub, cluster)[0] || hasRecordedCheck(cluster)));
    if (!hasWork || !handles(organization)) return;
    this.#scheduled.add(key);
    this.#clusterQueue.addAfter(key, GATHER_FOR);
  }

  async #check(key: string): Promise<void> {
    const { hub } = this.context;
    this.#scheduled.delete(key);
    const [organization, name] = splitQualifiedName(key);
    const cluster = findUnlessDeleted(hub, 'Cluster', organization, name);
    const guardrails = cluster ? guardrailsOn(hub, cluster) : [];
    const unreadable = hub.whyUnreadable(TYPES.Guardrail);
    // The list that ends this state has the Cluster checked again.
    if (unreadable !== undefined && (guardrails.length === 0 || !hub.cache(TYPES.Guardrail).failure)) return;
    this.store.of(organization).recheck(name);

    const check = cluster && guardrails[0] ? this.#judge(cluster, guardrails, unreadable) : undefined;
    if (check === 'pending') return;
    const concerned = [this.#checks.get(key), check].flatMap((one) => [...(one?.versions.keys() ?? [])]);
    if (check) this.#checks.set(key, check);
    else for (const memory of [this.#checks, this.#announced]) memory.delete(key);
    const status = cluster && nextClusterStatus(cluster, check, statusOptions(this.context, TYPES.Cluster));
    if (cluster && check) this.#announce(cluster, check, { isOnRecord: status === undefined });
    try {
      if (status) await patchOnHub(this.context, hub.cache(TYPES.Cluster), cluster, { status });
    } finally {
      // Whoever sees a Guardrail's count then finds the details in the status of its Clusters.
      for (const guardrail of concerned) this.#guardrailQueue.add(guardrail);
    }
  }

  #judge(
    cluster: KubeObject,
    guardrails: readonly Guardrail[],
    unreadable: string | undefined,
  ): ClusterCheck | 'pending' {
    const { hub } = this.context;
    const [{ namespace = '', name }, now] = [cluster.metadata, this.context.now()];
    const reading = this.store.of(namespace).rbacOf(name);
    if (!reading) return 'pending';
    const bindings = [...this.store.of(namespace).reach.to(name)].flatMap(
      (binding) => hub.cache(TYPES.TeamRoleBinding).get(namespace, binding) ?? [],
    );
    const grantors = [...bindings, ...[...listOf(hub, TYPES.AccessPolicy, namespace)].map(policyAsBinding)].map(
      (stored) => ({ stored, grantOn: grantsOf(stored, hub, now) }),
    );
    const versions = new Map(
      guardrails.flatMap(({ name }) => {
        const stored = hub.cache(TYPES.Guardrail).get('', name);
        return stored ? [[name, versionOf(stored)] as const] : [];
      }),
    );
    // A member that cannot be read keeps the violations of its own that are on record.
    const earlier =
      this.#checks.get(qualifiedName(cluster.metadata))?.violations ?? recordedCheck(cluster)?.listed ?? [];
    const kept = reading.objects ? [] : earlier.filter(({ managed, guardrail }) => !managed && versions.has(guardrail));
    const violations = [...kept, ...violationsOn({ hub, now, cluster, guardrails, grantors, reading })];
    const invalid = guardrails.find(({ fault }) => fault);
    const gap = reading.gap?.cause ?? unreadable ?? (invalid && `Guardrail ${invalid.name} is invalid`);
    return { versions, violations, gap };
  }

  /** A process that starts takes what the status already says for announced. */
  #announce(cluster: KubeObject, { violations }: ClusterCheck, { isOnRecord }: { isOnRecord: boolean }): void {
    const { events, log, notifier, now } = this.context;
    const key = qualifiedName(cluster.metadata);
    const known =
      this.#announced.get(key) ??
      new Set((isOnRecord ? violations : (recordedCheck(cluster)?.listed ?? [])).map(keyOf));
    const added = violations.filter((violation) => !known.has(keyOf(violation)));
    this.#announced.set(key, new Set(violations.map(keyOf)));
    if (added.length === 0) return;
    const detail = describeEntries(added);
    log.warn({ cluster: key, count: added.length, detail }, 'new violations');
    events.notice(cluster, failure(GUARDRAIL_VIOLATED, detail));
    notifier?.send(`cluster/${key}`, violationNotification(cluster, added, now()), () => {});
  }

  async #record(name: string): Promise<void> {
    const { hub, handles, now } = this.context;
    const stored = hub.cache(TYPES.Guardrail).get('', name);
    if (!stored) return;
    const byOrganization = new Map<string, [string, ClusterCheck | undefined][]>();
    for (const cluster of hub.cache(TYPES.Cluster).list()) {
      const { metadata } = cluster;
      if (!isBeingDeleted(cluster) && holdsOn(guardrailOf(stored), cluster))
        append(byOrganization, metadata.namespace ?? '', [metadata.name, this.#checks.get(qualifiedName(metadata))]);
    }
    const handled = [...byOrganization].filter(([organization]) => handles(organization));
    const ours = handled.flatMap(([organization, checks]) => organizationEntry(stored, organization, checks) ?? []);
    // A count that lacks some Clusters would be too low. Each of their checks brings the Guardrail here again.
    if (ours.length < handled.length) return;
    const others = [...byOrganization.keys()].filter((organization) => !handles(organization));
    const status = nextGuardrailStatus(stored, { ours, others }, now());
    if (status) await patchOnHub(this.context, hub.cache(TYPES.Guardrail), stored, { status });
  }
}

const hasRecordedCheck = memoized((cluster: KubeObject): boolean => recordedCheck(cluster) !== undefined);
