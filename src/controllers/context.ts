import type { FleetConfig } from '../domain/inventory/fleet-config.js';
import type { ControllerName } from '../domain/rbac/managed.js';
import { messageOf } from '../domain/values/text.js';
import { isStaleWrite } from '../kube/api-error.js';
import type { KubeClient } from '../kube/client.js';
import type { LeaderTerm } from '../kube/election.js';
import type { Hub } from '../kube/hub.js';
import type { ListTurns } from '../kube/list-schedule.js';
import { type QueueOptions, WorkQueue } from '../kube/work-queue.js';
import type { Telemetry } from '../telemetry/metrics.js';
import type { EventRecorder } from './events.js';

/** What the operator has chosen with flags. Times are in milliseconds. */
export interface ControllerSettings {
  controllers: readonly ControllerName[];
  /** Absent means all. */
  organizations: readonly string[] | undefined;
  revokeTimeout: number;
  restoreGrace: number;
  requireOrganizationGroup: boolean;
  fleet: FleetConfig;
  requests: { retention: number; notifyUrl: URL | undefined };
}

/** What the controllers share while this replica leads. They reach API servers and the clock only through this. */
export interface Context extends ControllerSettings, Telemetry, LeaderTerm {
  hub: Hub;
  /** Writes to the hub, and only while this replica leads. */
  writer: KubeClient;
  events: EventRecorder;
  listTurns: ListTurns;
  now(): number;
  /** Whether this process is responsible for an organization. */
  handles(organization: string): boolean;
}

/** Timers run on the monotonic clock and deadlines on the wall clock, so long waits are checked in steps. */
export const LONGEST_WAIT = 30_000;

type Work = Pick<QueueOptions, 'handle' | 'concurrency'> & Partial<Pick<QueueOptions, 'signal' | 'paused'>>;

/** A queue whose failures are logged and counted under its name. */
export function loggedQueue(
  { log, metrics, signal }: Pick<Context, 'log' | 'metrics' | 'signal'>,
  name: string,
  work: Work,
): WorkQueue {
  return new WorkQueue({
    signal,
    ...work,
    onError(key, error) {
      const entry = { queue: name, key, cause: messageOf(error) };
      if (isStaleWrite(error)) return log.debug(entry, 'the cache lagged; trying again');
      metrics.errors.inc({ queue: name });
      log.warn(entry, 'reconciling failed; trying again');
    },
  });
}

/** The one queue of its name, with its depth as a metric. */
export function controllerQueue(context: Context, name: string, work: Work): WorkQueue {
  const queue = loggedQueue(context, name, work);
  context.metrics.queueDepth.sample((set) => set({ queue: name }, queue.depth), context.signal);
  return queue;
}
