import { createHash, randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import type { FleetConfig } from '../domain/inventory/fleet-config.js';
import type { ControllerName } from '../domain/rbac/mark.js';
import { messageOf } from '../domain/values/text.js';
import { KubeClient } from '../kube/client.js';
import type { Hub } from '../kube/hub.js';
import { Election, type LeaderTerm } from '../kube/lease.js';
import { ListTurns } from '../kube/list-schedule.js';
import type { Context } from './context.js';
import { startControllers } from './controllers.js';
import { EventRecorder } from './events.js';

export interface ReconcilerOptions {
  controllers: readonly ControllerName[];
  /** Absent means all. */
  organizations: readonly string[] | undefined;
  leaseName: string | undefined;
  leaseDuration: number;
  revokeTimeout: number;
  restoreGrace: number;
  requireOrganizationGroup: boolean;
  fleet: FleetConfig;
  requests: Context['requests'];
  signal: AbortSignal;
}

/** Deployments that split a fleet between them must not wait for each other. */
function defaultLeaseName(organizations: readonly string[] | undefined): string {
  if (!organizations) return 'rolegate';
  return `rolegate-${createHash('sha256')
    .update([...organizations].sort().join())
    .digest('hex')
    .slice(0, 10)}`;
}

/** Runs the controllers whenever this replica leads. Resolves once the signal has fired and the Lease is released. */
export async function runReconciler(hub: Hub, options: ReconcilerOptions): Promise<void> {
  const { log, metrics } = hub.options;
  const { controllers, organizations, leaseDuration, revokeTimeout, restoreGrace, requireOrganizationGroup } = options;
  const lease = { namespace: hub.endpoint.namespace, name: options.leaseName ?? defaultLeaseName(organizations) };
  const identity = `${hostname()}_${randomUUID()}`;

  const lead = (term: LeaderTerm): void => {
    log.info({ lease: lease.name, identity, controllers }, 'leading');
    term.signal.addEventListener('abort', () => log.info({ lease: lease.name }, 'no longer leading'));
    const writer = new KubeClient(hub.endpoint, term);
    const handles = (organization: string): boolean => organizations?.includes(organization) ?? true;
    const events = new EventRecorder(new KubeClient(hub.endpoint, term), log);
    void startControllers(
      {
        ...term,
        hub,
        log,
        metrics,
        writer,
        events,
        listTurns: new ListTurns(),
        now: Date.now,
        handles,
        revokeTimeout,
        restoreGrace,
        requireOrganizationGroup,
        fleet: options.fleet,
        requests: options.requests,
      },
      controllers,
    );
  };

  // A pool of its own: a renewal must never wait behind other requests.
  const client = new KubeClient(hub.endpoint, { timeout: leaseDuration / 3 });
  let lastError: string | undefined;
  const election = new Election(client, {
    ...lease,
    identity,
    duration: leaseDuration,
    signal: options.signal,
    lead(term) {
      lastError = undefined;
      lead(term);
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
