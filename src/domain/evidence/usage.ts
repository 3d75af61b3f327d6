import { inspectTeamRole } from '../greenhouse/team-role.js';
import { takesFromOthers } from '../guardrails/role-rules.js';
import { type KubeObject, splitQualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { READ_VERBS } from '../rbac/policy-rule.js';
import type { Subject } from '../rbac/subject.js';
import { describeHolder, type EntryHolder, type EntryRisk, type ReviewEntry, risksHeldBy } from '../review/entry.js';
import type { Holding } from '../review/holdings.js';
import { worstOf } from '../review/risk-findings.js';
import type { Survey } from '../review/survey.js';
import { RISK_BY_ID, type RiskId, rankOf, type Severity } from '../risks/catalogue.js';
import { compareRisks } from '../risks/judge.js';
import { getOrInsert } from '../values/collections.js';
import { compareText } from '../values/text.js';
import { formatTime, parseTime } from '../values/time.js';
import { LogCoverage, type Shortfall } from './coverage.js';
import type { AuditEvent, EventSink } from './event.js';
import { logNeedsOf } from './unlogged.js';
import { type Doubt, GrantUses, type Uses } from './uses.js';

// Whether each subject has used each binding. Someone will delete what is called unused, so that needs evidence.

interface Obstacle {
  cause: Shortfall['cause'] | Doubt | 'young' | 'unlogged' | 'unknown-subject';
  message: string;
}

export interface Verdict {
  verdict: 'used' | 'unused' | 'unknown';
  /** It may lie before the period. */
  lastUsedAt: string | undefined;
  /** For `unknown`: why, as a word for programs and as a sentence. */
  cause?: Obstacle['cause'];
  reason?: string;
  /** For `used`: the grant's risks that the log shows not to have been used. */
  unusedRisks?: RiskId[];
}

const DOUBTS: Record<Doubt, string> = {
  undecided: 'an event that it allows does not say what the authorizer decided',
  'may-create': 'a patch or an update may have needed it to create the object',
  reviewed: 'a SubjectAccessReview asked about something that it allows, perhaps for another server',
  unreadable: 'a line that cannot be read has a request that it allows',
  'no-groups': 'the log has no groups, and a request that it allows may have been made by one of this group',
  labels: 'a request was made in a namespace whose labels are not known',
  'unread-role': 'the role may allow more on the member than is known, so read the member too',
  'passed-on': 'the subject has written a role or a binding, which needs every permission that it passes on',
  parameters: 'the subject has written an admission policy, which needs get on its parameters',
};

/** These risks have no request of their own, or the log may not show it. */
const UNMEASURED: RiskId[] = [
  'admin',
  'everyone',
  'widens-builtin',
  'aws-auth',
  'escalate',
  'node-proxy',
  'certificates',
];

/** Takes one cluster's log, and then says for each grant there whether it was used. */
export class ClusterUsage implements EventSink {
  readonly coverage = new LogCoverage();
  readonly #grantUses: GrantUses;
  #shortfalls: Record<'whole' | 'reads', Shortfall | undefined> | undefined;

  /** `period` is in milliseconds, and ends with the log's last event. */
  constructor(
    private readonly survey: Survey,
    private readonly place: string,
    private readonly period: number,
  ) {
    const isRead = survey.members.includes(place) && !survey.gaps.some(({ cluster }) => cluster === place);
    const mayAllowMore = (holding: Holding): boolean => {
      const { role } = isRead ? {} : this.#sourcesOf(holding);
      return holding.isRoleUnknown === true || (role !== undefined && takesFromOthers(inspectTeamRole(role).object));
    };
    this.#grantUses = new GrantUses(survey.on(place).held, survey.state.reserved, mayAllowMore);
  }

  onEvent(event: AuditEvent): void {
    this.coverage.add(event);
    this.#grantUses.add(event);
  }

  onUnreadable(remains: AuditEvent[]): void {
    this.coverage.unreadable++;
    for (const event of remains) this.#grantUses.addRemains(event);
  }

  /** Call once the whole log is read. `risks` are those that the holder has through the binding. */
  verdictOn(via: string, holder: EntryHolder, risks: RiskId[]): Verdict {
    const uses = holder.subject.kind === 'Unknown' ? undefined : this.#grantUses.of(via, holder.key);
    if (!uses) return unknown({ cause: 'unknown-subject', message: 'only the member knows who holds it' });
    const lastUsedAt = Number.isFinite(uses.usedAt) ? formatTime(uses.usedAt) : undefined;
    const lack = this.#shortfall('whole') ?? this.#youth(uses);
    if (uses.usedAt >= this.#start)
      return { verdict: 'used', lastUsedAt, unusedRisks: lack ? [] : risks.filter((id) => this.#isUnused(id, uses)) };
    const obstacle = lack ?? this.#blindSpot(uses) ?? this.#doubt(uses);
    return obstacle ? unknown(obstacle, lastUsedAt) : { verdict: 'unused', lastUsedAt };
  }

  get #start(): number {
    return this.coverage.to - this.period;
  }

  #shortfall(part: 'whole' | 'reads'): Shortfall | undefined {
    const period = { from: this.#start, to: this.coverage.to };
    this.#shortfalls ??= { whole: this.coverage.shortfallIn(period), reads: this.coverage.readsMissingIn(period) };
    return this.#shortfalls[part];
  }

  /** The objects on the hub that a holding is made from. */
  #sourcesOf({ source: { kind, namespace = '', name } }: Holding): Record<string, KubeObject | undefined> {
    const { state } = this.survey;
    const binding = kind === 'TeamRoleBinding' ? state.of(TYPES.TeamRoleBinding)?.get(namespace, name) : undefined;
    if (!binding) return {};
    const role = state.of(TYPES.TeamRole)?.get(namespace, binding.spec?.teamRoleRef ?? '');
    return { binding, role, cluster: state.of(TYPES.Cluster)?.get(...splitQualifiedName(this.place)) };
  }

  #youth({ holdings }: Uses): Obstacle | undefined {
    const ageOf = (holding: Holding): number =>
      Math.max(
        holding.subjectsSetAt ?? 0,
        ...Object.values(this.#sourcesOf(holding)).map((one) => parseTime(one?.metadata.creationTimestamp ?? '') || 0),
      );
    // A pattern gains a RoleBinding with each new namespace, and the grant is as old as the first.
    const seen = holdings.filter(({ isSettledIn }) => !isSettledIn);
    const since = (seen[0] ? seen : holdings).reduce((first, next) => Math.min(first, ageOf(next)), Infinity);
    if (since <= this.#start) return undefined;
    return { cause: 'young', message: `it was made or got its subjects at ${formatTime(since)}, within the period` };
  }

  /** Why this log would not show some use of the grant. */
  #blindSpot({ holdings }: Uses): Obstacle | undefined {
    for (const { rules, isRoleUnknown } of holdings) {
      if (isRoleUnknown) return { cause: 'unread-role', message: DOUBTS['unread-role'] };
      const { unlogged, reads, writes, impersonation } = logNeedsOf(rules);
      const shortfall = (reads && this.#shortfall('reads')) || (writes && this.coverage.writesMissing);
      if (shortfall) return shortfall;
      if (unlogged) return { cause: 'unlogged', message: unlogged };
      if (impersonation && this.coverage.lacksGroups)
        return { cause: 'unlogged', message: 'a log of this form does not show impersonation' };
    }
    return undefined;
  }

  #doubt({ doubt }: Uses): Obstacle | undefined {
    return doubt && doubt.at >= this.#start ? { cause: doubt.cause, message: DOUBTS[doubt.cause] } : undefined;
  }

  #isUnused(id: RiskId, { risksAt }: Uses): boolean {
    const verbs = RISK_BY_ID[id].probes?.flatMap((probe) => probe.verbs) ?? [];
    const isUnseen =
      UNMEASURED.includes(id) ||
      (id === 'impersonate' && this.coverage.lacksGroups) ||
      verbs.some((verb) => (READ_VERBS.includes(verb) ? this.#shortfall('reads') : this.coverage.writesMissing));
    return !isUnseen && ![risksAt[id], risksAt.all].some((at) => at !== undefined && at >= this.#start);
  }
}

function unknown({ cause, message }: Obstacle, lastUsedAt?: string): Verdict {
  return { verdict: 'unknown', lastUsedAt, cause, reason: message };
}

const NO_LOG = unknown({ cause: 'no-log', message: 'no audit log of this cluster was given' });

/** One subject of one binding on one cluster, as `-o json` has it. */
export interface UsageRow extends Verdict {
  subject: Subject;
  teams: string[];
  who: string;
  via: string;
  cluster: string;
  role: string;
  where: string;
  managed: boolean;
  /** That of its worst risk. */
  severity: Severity | undefined;
  risks: RiskId[];
}

/** What one subject has through one binding, on the clusters where that is the same. */
interface HeldGrant {
  holder: EntryHolder;
  entries: ReviewEntry[];
}

function rowOf({ holder, entries }: HeldGrant, cluster: string, usage: ClusterUsage | undefined): UsageRow {
  const { kind, name, namespace } = holder.subject;
  const held = entries.flatMap((entry): EntryRisk[] => risksHeldBy(entry, holder)).sort(compareRisks);
  const distinct = <T>(values: T[]): T[] => [...new Set(values)];
  const via = entries[0]?.source ?? '';
  return {
    subject: { kind, name, namespace },
    teams: holder.teams,
    who: describeHolder(holder),
    via,
    cluster,
    role: distinct(entries.map(({ role }) => role)).join(', '),
    where: distinct(entries.map(({ where }) => where)).join('; '),
    managed: entries.every(({ origin }) => origin === 'managed'),
    severity: worstOf(held)?.severity,
    risks: distinct(held.flatMap(({ id, isImplied }) => (isImplied ? [] : id))),
    ...(usage?.verdictOn(via, holder, distinct(held.map(({ id }) => id))) ?? NO_LOG),
  };
}

function rankOfRow({ verdict, unusedRisks = [] }: UsageRow): number {
  return { unused: 0, used: unusedRisks.length > 0 ? 1 : 3, unknown: 2 }[verdict];
}

/**
 * A row for each subject, binding and cluster. Those of the clusters with a log are sorted, with unused risky access
 * first. The others are made as they are read, since a fleet may have a million.
 */
export function usageRows(
  entries: ReviewEntry[],
  logs: ReadonlyMap<string, ClusterUsage>,
): { logged: UsageRow[]; unlogged: () => Iterable<UsageRow> } {
  // One binding can be several entries, as when a part of it is being revoked.
  const grants = new Map<string, HeldGrant>();
  for (const entry of entries.filter(({ terms, sourceKind }) => terms === undefined && sourceKind !== undefined))
    for (const holder of entry.holders)
      getOrInsert(grants, `${entry.source}\n${holder.key}`, () => ({ holder, entries: [] })).entries.push(entry);

  function* rowsWhere(hasLog: boolean): Iterable<UsageRow> {
    for (const { holder, entries: all } of grants.values()) {
      const byCluster = new Map<string, ReviewEntry[]>();
      for (const entry of all)
        for (const cluster of entry.clusters)
          if (logs.has(cluster) === hasLog) getOrInsert(byCluster, cluster, () => []).push(entry);
      for (const [cluster, some] of byCluster) yield rowOf({ holder, entries: some }, cluster, logs.get(cluster));
    }
  }
  const logged = [...rowsWhere(true)].sort(
    (left, right) =>
      rankOfRow(left) - rankOfRow(right) ||
      rankOf(left.severity) - rankOf(right.severity) ||
      compareText(left.cluster, right.cluster) ||
      compareText(left.who, right.who) ||
      compareText(left.via, right.via),
  );
  return { logged, unlogged: () => rowsWhere(false) };
}
