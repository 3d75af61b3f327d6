import { randomUUID } from 'node:crypto';
import type { ClusterCredentials } from '../../credentials/credentials.js';
import type { Effects, LeftBehind, Observation } from '../../domain/cluster/state.js';
import { type ClusterState, type Connection, INITIAL_STATE, isGranting } from '../../domain/cluster/state.js';
import type { BindingFacts, Standing } from '../../domain/grants/cluster-result.js';
import { standingOf } from '../../domain/grants/cluster-result.js';
import type { ClusterOutcome } from '../../domain/grants/status.js';
import { describeGrace } from '../../domain/grants/status.js';
import { CONNECTION_FAILED, RECONCILE_FAILED } from '../../domain/greenhouse/binding-status.js';
import { failure, type Outcome } from '../../domain/kubernetes/status.js';
import { describeObject } from '../../domain/rbac/managed.js';
import { listNames } from '../../domain/values/text.js';
import { hasStatus } from '../../kube/api-error.js';
import type { MemberController } from '../member/controller.js';

const GRANT_PERMISSIONS = '; give these credentials the permissions in manifests/member/rbac.yaml';

/** What the last step asks of the hub, and the objects that it was about. */
export type HubOrders = Pick<Effects, 'record' | 'finalizers'> &
  Pick<Observation, 'cluster'> & { access: ClusterCredentials | undefined };

/** One Cluster's state, and a connection for each of its lines. It decides nothing. */
export class ClusterWorker {
  life: ClusterState = INITIAL_STATE;
  orders: HubOrders | undefined;
  /** Why there are no credentials that can be used. */
  noAccess: Outcome | undefined;
  /** Why the orders could not be carried out, the last time. */
  hubFailure: string | undefined;
  /** Bindings whose status waits for the next step. */
  readonly awaiting = new Set<string>();
  /** What was left behind and is still to be reported. */
  readonly unreported: { id: string; detail: string }[] = [];
  readonly members = new Map<number, MemberController>();

  constructor(
    readonly organization: string,
    readonly name: string,
  ) {}

  get key(): string {
    return `${this.organization}/${this.name}`;
  }

  get current(): MemberController | undefined {
    return this.life.current && this.members.get(this.life.current.id);
  }

  /** Makes the connections those that a step asks for. A report is put into words first, while its line is still open. */
  carryOut({ lines, reports }: Effects, connect: () => MemberController): void {
    this.unreported.push(...reports.map((report) => ({ id: randomUUID(), detail: this.#describe(report) })));
    for (const [id, member] of this.members) {
      if (lines.has(id)) continue;
      member.stop();
      this.members.delete(id);
    }
    for (const [id, { assignment }] of lines) {
      const member = this.members.get(id) ?? connect();
      this.members.set(id, member);
      member.assign(assignment);
    }
  }

  /** The Cluster's `Ready`, or `undefined` while that is not known yet. */
  get readiness(): Outcome | undefined {
    const { phase, duplicateOf } = this.life;
    const { failure: down, version } = this.current?.connection ?? {};
    switch (phase) {
      case 'AwaitingCluster':
        return failure(CONNECTION_FAILED, `Cluster ${this.name} does not exist`);
      case 'NoAccess':
      case 'Leaving':
      case 'Released':
        return this.noAccess;
      case 'Connecting':
      case 'Comparing':
        return undefined;
      case 'Unreachable':
        return down && failure(CONNECTION_FAILED, down.message + (hasStatus(down, 403) ? GRANT_PERMISSIONS : ''));
      case 'Duplicate':
        return failure(
          'DuplicateCluster',
          `The older Cluster ${duplicateOf} reaches the same API server; delete one of the two`,
        );
      case 'Recording':
        return this.hubFailure === undefined
          ? undefined
          : failure(
              RECONCILE_FAILED,
              `Nothing is granted until the Cluster and its credentials are held: ${this.hubFailure}`,
            );
      default: {
        const message = ['The API server answers', this.orders?.access?.note, this.sparing].filter(Boolean).join('. ');
        return version === undefined ? undefined : { ok: true, reason: 'Connected', message };
      }
    }
  }

  /** What the restore grace does here, if anything. */
  get sparing(): string | undefined {
    const until = this.current?.graceUntil;
    return until === undefined
      ? undefined
      : `Access there whose binding, Team, TeamRole or Cluster is missing stays ${describeGrace(until)}`;
  }

  standingOf(binding: string, view: BindingFacts): Standing {
    const outcomeOn = ({ id }: Connection): ClusterOutcome | undefined => this.members.get(id)?.outcome(binding);
    const obstacle = isGranting(this.life) ? undefined : this.#obstacle(binding);
    return standingOf(this.life, { ...view, cluster: this.name, obstacle, outcomeOn });
  }

  /** Every server that may hold the binding's objects is seen to give nobody anything through them. */
  grantsNothingFor(binding: string): boolean {
    const members = [...this.members.values()];
    const hasSeenAll = members.length > 0 && this.life.unaccounted.length === 0;
    return hasSeenAll && members.every((member) => member.grantsNothingFor(binding));
  }

  #obstacle(binding: string): ClusterOutcome | undefined {
    const { phase } = this.life;
    if (phase === 'Unreachable') return this.current?.outcome(binding);
    const reason = phase === 'Duplicate' || phase === 'Recording' ? RECONCILE_FAILED : CONNECTION_FAILED;
    const { readiness } = this;
    return readiness && failure(reason, readiness.message);
  }

  #describe(report: LeftBehind): string {
    if (report.cause === 'never-reached')
      return 'the status of its bindings says that they were applied there, and no credentials led to it';
    if (report.cause === 'no-route')
      return `no credentials lead to its former API server (kube-system has the UID ${report.server}) any more`;
    const member = this.members.get(report.line.id);
    const objects = member?.connection.isSynced ? member.ours().map(describeObject) : undefined;
    const left = objects ? listNames(objects) || 'nothing, when last seen' : 'unknown';
    const cause =
      report.cause === 'not-handed-over'
        ? 'another address shows the same cluster, and could not be shown to look after it'
        : (member?.connection.failure?.message ?? 'deleting failed');
    const identity = member?.connection.identity;
    const mayBeCurrent = identity !== undefined && identity === this.life.current?.cleanupServerId;
    const doubt = mayBeCurrent
      ? '. If its new address leads to the same server and not to a clone, remove nothing'
      : '';
    return `gave up on ${report.line.route.address} (${cause}). Left there: ${left}${doubt}`;
  }
}
