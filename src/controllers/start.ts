import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { ownerOfExtensionRole } from '../domain/gardener/project-rbac.js';
import { DeletionLog } from '../domain/grants/restore-grace.js';
import { mayBeAdminTeam } from '../domain/greenhouse/organization.js';
import { roleOutcome } from '../domain/greenhouse/team-role.js';
import { HUB_SOURCES, type HubSource } from '../domain/hub/goal.js';
import { shortHash } from '../domain/kubernetes/generated-names.js';
import { REQUEST_TYPES, RESTRICTING_TYPES, type ResourceType, TYPES } from '../domain/kubernetes/resource-types.js';
import { messageOf } from '../domain/values/text.js';
import { Election, type LeaderTerm } from '../kube/election.js';
import type { Hub } from '../kube/hub.js';
import { ListTurns } from '../kube/timing.js';
import { BindingController } from './binding/controller.js';
import { ClusterController } from './cluster/controller.js';
import { WatchedCredentials } from './cluster/credentials.js';
import { InventoryClusters } from './cluster/inventory.js';
import { type Context, type ControllerSettings, keepReady } from './context.js';
import { EventRecorder } from './events.js';
import { followRestrictions } from './guardrail/changes.js';
import { GuardrailController } from './guardrail/controller.js';
import { recordSpellings } from './guardrail/lock-status.js';
import { HubController } from './hub/controller.js';
import { ManagedObjects } from './managed-objects.js';
import { SOURCE_TYPES } from './member/controller.js';
import { Notifier } from './notifier.js';
import { RequestController } from './request/controller.js';
import { FleetStore } from './store.js';

/** Starts the controllers for one term of leadership. Each waits for its own caches only, so a missing CRD stops no other. */
export async function startControllers(hub: Hub, term: LeaderTerm, settings: ControllerSettings): Promise<void> {
  const { log, metrics } = hub.options;
  const now = (): number => Date.now();
  const context: Context = {
    ...settings,
    ...term,
    hub,
    log,
    metrics,
    writer: hub.newClient(term),
    events: new EventRecorder(hub.newClient(term), log),
    notifier: settings.notifyUrl && new Notifier({ log, metrics, signal: term.signal, now }, settings.notifyUrl),
    listTurns: new ListTurns(),
    now,
    handles: (organization) => settings.organizations?.includes(organization) ?? true,
  };
  await Promise.all([startFleet(context), ...startHubControllers(context)]);
}

/** A standby's caches may be old, say after a freeze, and nothing may be granted or pruned from those. */
function relisted({ hub }: Context, types: ResourceType[]): Promise<void>[] {
  return types.map((type) => hub.cache(type).relistNow());
}

async function startFleet(context: Context): Promise<void> {
  const writesRbac = context.controllers.includes('teamrolebinding');
  const writesStatus = context.controllers.includes('cluster');
  if (!writesRbac && !writesStatus) return;
  const credentials = new WatchedCredentials(context);
  const store = new FleetStore(new DeletionLog(context.restoreGrace));
  // Access on request may be switched off, and its kinds may be unreadable for long. Nothing else waits for them.
  const requestTypes = REQUEST_TYPES.filter((type) => writesRbac && context.hub.cacheOf(type));
  const requestsListed = Promise.all(relisted(context, requestTypes));
  // Guardrails and locks are waited for only until they are known to be missing or unreadable.
  const restrictions = (writesRbac ? RESTRICTING_TYPES : []).map((type) => context.hub.cache(type));
  for (const cache of restrictions) void cache.relistNow();
  await Promise.all([
    credentials.whenSynced(),
    ...relisted(context, writesRbac ? SOURCE_TYPES : [TYPES.Cluster]),
    ...restrictions.map((cache) => cache.whenSettled()),
  ]);
  if (context.signal.aborted) return;

  if (context.fleet.inventories.length > 0) new InventoryClusters(context, credentials, writesRbac).start();
  if (writesRbac) {
    const checkRoles = keepReady(context, TYPES.TeamRole, roleOutcome);
    context.hub.schemas.onChange(() => checkRoles(), context.signal);
    followRestrictions(context, store);
    recordSpellings(context);
    await new BindingController(context, store).start();
  }
  if (context.signal.aborted) return;
  new ClusterController(context, { store, credentials, writesRbac, writesStatus }).start();
  if (writesRbac) new GuardrailController(context, store).start();
  await requestsListed;
  if (requestTypes.length > 0 && !context.signal.aborted) await new RequestController(context, store).start();
}

function startHubControllers(context: Context): Promise<void>[] {
  const { hub, writer, metrics, signal } = context;
  const sources = Object.entries<HubSource>(HUB_SOURCES).filter(([name]) =>
    context.controllers.some((entry) => entry === name),
  );
  const running: HubController[] = [];
  const objects = new ManagedObjects({
    target: 'hub',
    kinds: [...new Set(sources.flatMap(([, source]) => source.writes))],
    writer,
    metrics,
    watch: (type, options) => hub.watch(type, { ...options, signal }),
    keeps: (kind, name) => kind !== 'Team' || mayBeAdminTeam(name),
    ownerOfAggregatedRole: ownerOfExtensionRole,
    unitOf: ({ owner }) => owner,
    onChange(object) {
      for (const controller of running) controller.onObjectChange(object);
    },
  });
  return sources.map(async ([name, source]) => {
    const caches = source.writes.map((kind) => objects.caches.get(kind)?.whenSynced());
    await Promise.all([...caches, ...relisted(context, [source.type])]);
    if (signal.aborted) return;
    const controller = new HubController(context, name, source, objects);
    running.push(controller);
    controller.start();
  });
}

export interface ReconcilerOptions extends ControllerSettings {
  leaseName?: string | undefined;
  leaseDuration: number;
  signal: AbortSignal;
}

/** Deployments that split a fleet between them must not wait for each other. */
function defaultLeaseName(organizations: readonly string[] | undefined): string {
  return organizations ? `rolegate-${shortHash([...organizations].sort().join(), 10)}` : 'rolegate';
}

/** Runs the controllers whenever this replica leads. Resolves once the signal has fired and the Lease is released. */
export async function runReconciler(hub: Hub, options: ReconcilerOptions): Promise<void> {
  const { log, metrics } = hub.options;
  const { controllers, organizations, leaseDuration } = options;
  const lease = { namespace: hub.endpoint.namespace, name: options.leaseName ?? defaultLeaseName(organizations) };
  const identity = `${hostname()}_${randomUUID()}`;

  // A pool of its own: a renewal must never wait behind other requests.
  const client = hub.newClient({ timeout: leaseDuration / 3 });
  let lastError: string | undefined;
  const election = new Election(client, {
    ...lease,
    identity,
    duration: leaseDuration,
    signal: options.signal,
    lead(term) {
      lastError = undefined;
      log.info({ lease: lease.name, identity, controllers }, 'leading');
      term.signal.addEventListener('abort', () => log.info({ lease: lease.name }, 'no longer leading'));
      void startControllers(hub, term, options);
    },
    onError(error) {
      if (messageOf(error) !== lastError)
        log.warn({ lease: lease.name, cause: messageOf(error) }, 'cannot use the Lease');
      lastError = messageOf(error);
    },
  });
  hub.beforeTakingList = () => election.confirm();
  metrics.leader.sample((set) => set({}, Number(election.isLeader)));
  await election.run();
  client.close();
}
