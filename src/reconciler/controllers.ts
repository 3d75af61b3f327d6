import { DeletionLog } from '../domain/fleet/withdrawals.js';
import { ownerOfExtensionRole } from '../domain/gardener/project-rbac.js';
import { mayBeAdminTeam } from '../domain/greenhouse/admin-team.js';
import { HUB_SOURCES, type HubSource } from '../domain/hub/sources.js';
import { type ResourceType, TYPES } from '../domain/kubernetes/resource-types.js';
import type { ControllerName } from '../domain/rbac/mark.js';
import { WatchedCredentials } from './access/fleet-access.js';
import { InventoryClusters } from './access/inventory-clusters.js';
import { BindingController } from './bindings/binding-controller.js';
import { BindingIndex } from './bindings/binding-index.js';
import { startRoleStatus } from './bindings/role-status.js';
import { witnessWithdrawals } from './bindings/witness.js';
import type { Context } from './context.js';
import { ClusterController } from './fleet/fleet.js';
import { HubController } from './hub/hub-controller.js';
import { ManagedObjects } from './managed-objects.js';
import { SOURCE_TYPES } from './member/member.js';
import { relistRequestCaches, startRequests } from './requests/start.js';

/** Starts the controllers of one term. Each waits for its own caches only, so a missing CRD stops no other. */
export async function startControllers(context: Context, enabled: readonly ControllerName[]): Promise<void> {
  await Promise.all([startFleet(context, enabled), ...startHubControllers(context, enabled)]);
}

/** A standby's caches may be old, say after a freeze, and nothing may be granted or pruned from those. */
function relisted({ hub }: Context, types: ResourceType[]): Promise<void>[] {
  return types.map((type) => hub.cache(type).relistNow());
}

async function startFleet(context: Context, enabled: readonly ControllerName[]): Promise<void> {
  const [writesRbac, writesStatus] = [enabled.includes('teamrolebinding'), enabled.includes('cluster')];
  if (!writesRbac && !writesStatus) return;
  const access = new WatchedCredentials(context);
  const types = writesRbac ? SOURCE_TYPES : [TYPES.Cluster];
  const requestsListed = writesRbac ? relistRequestCaches(context) : undefined;
  await Promise.all([access.whenSynced(), ...relisted(context, types)]);
  if (context.signal.aborted) return;

  const index = new BindingIndex();
  const withdrawals = new DeletionLog(context.restoreGrace);
  const onResult = (organization: string, binding: string): void => bindings?.onResult(organization, binding);
  const fleet: ClusterController = new ClusterController(context, {
    access,
    index,
    withdrawals,
    writesRbac,
    writesStatus,
    onResult,
  });
  const bindings = writesRbac ? new BindingController(context, index, fleet) : undefined;
  if (writesRbac) {
    witnessWithdrawals(context, withdrawals, fleet);
    startRoleStatus(context);
  }
  if (context.fleet.inventories.length > 0) new InventoryClusters(context, access, writesRbac).start();
  await bindings?.start();
  if (context.signal.aborted) return;
  fleet.start();
  if (bindings) await requestsListed?.then(() => startRequests(context, fleet, bindings));
}

function startHubControllers(context: Context, enabled: readonly ControllerName[]): Promise<void>[] {
  const { hub, writer, metrics, signal } = context;
  const sources = Object.entries<HubSource>(HUB_SOURCES).filter(([name]) => enabled.some((entry) => entry === name));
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
