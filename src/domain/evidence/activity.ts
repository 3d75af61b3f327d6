import { TOKEN_SECRET } from '../greenhouse/onboarding.js';
import { RBAC, TYPES } from '../kubernetes/resource-types.js';
import { describeTarget } from '../rbac/evaluation.js';
import { describeObject } from '../rbac/managed.js';
import { READ_VERBS } from '../rbac/policy-rule.js';
import { bareName } from '../rbac/subject.js';
import type { MemberReading } from '../review/members.js';
import { WRITE_VERBS } from '../risks/catalogue.js';
import { dig } from '../values/json.js';
import { LIMITS } from '../values/limits.js';
import { formatTime, MINUTE } from '../values/time.js';
import { LogCoverage, Timeline } from './coverage.js';
import { type AuditEvent, type EventSink, isDryRun, objectNameIn, pathOf, queryOf } from './event.js';
import { opensConnection } from './replay.js';

// What one user did on one cluster in some time.

/** In the order in which they matter after an incident. */
export const ACTION_KINDS = ['outlasting', 'exec', 'secrets', 'writes', 'refused'] as const;

/** One request to the API server, as `-o json` has it. */
export interface Action {
  time: string;
  cluster: string;
  verb: string;
  /** As kubectl spells it, such as `deployments.apps/scale`, or a URL. */
  resource: string;
  namespace: string | undefined;
  name: string | undefined;
  /** The HTTP status, if the log has it. */
  status: number | undefined;
  failed: boolean;
  /** It failed in a way that may have stored the change all the same, as by a timeout. */
  mayHaveHappened: true | undefined;
  dryRun: true | undefined;
  command: string[] | undefined;
  /** Whom the user impersonated, or who impersonated the user. */
  as: string | undefined;
  by: string | undefined;
  /** No other known grant of the user allows it. Absent without an AccessRequest. */
  onlyRequest: boolean | undefined;
  /** For what may outlast the time. Absent if the member was not read, or cannot tell. */
  stillThere?: boolean | undefined;
}

export interface Recorded {
  kind: (typeof ACTION_KINDS)[number] | 'reads';
  at: number;
  action: Action;
}

export interface ActivityQuestion {
  user: string;
  from: number;
  to: number;
  cluster: string;
  member: MemberReading | undefined;
  isOnlyRequest: ((event: AuditEvent) => boolean) | undefined;
}

const RBAC_TYPES = Object.values(TYPES).filter(({ group }) => group === RBAC);

/** Whether a request makes or changes something that gives access by itself. */
function mayOutlast({ verb, target, requestBody }: AuditEvent): boolean {
  const { group, resource, subresource } = target ?? {};
  if (!WRITE_VERBS.includes(verb)) return false;
  if (group === '' && resource === 'secrets') return dig(requestBody, 'type') === TOKEN_SECRET;
  if (group === '' && resource === 'serviceaccounts') return verb === 'create' || !subresource;
  return group === RBAC || (group === 'certificates.k8s.io' && resource === 'certificatesigningrequests');
}

/** What `kubectl auth can-i` and `whoami` send is a `create` that stores nothing. */
const isSelfReview = ({ target }: AuditEvent): boolean => /^selfsubject\w*reviews$/.test(target?.resource ?? '');

function kindOf(event: AuditEvent): Recorded['kind'] {
  const { verb, target, decision, hasFailed, mayHaveHappened } = event;
  const isRead = READ_VERBS.includes(verb) || isSelfReview(event);
  const isSecret = target?.group === '' && target.resource === 'secrets';
  // A kubelet runs commands too, for whoever may get nodes/proxy.
  const isExec = opensConnection(event) || (target?.resource === 'nodes' && target.subresource === 'proxy');
  if (decision === 'forbid') return 'refused';
  if (isExec) return 'exec';
  if (isRead) return isSecret ? 'secrets' : 'reads';
  return mayOutlast(event) && (!hasFailed || mayHaveHappened) && !isDryRun(event) ? 'outlasting' : 'writes';
}

const MOST_SIMILAR_NAMES = 5;

export class ClusterActivity implements EventSink {
  readonly coverage = new LogCoverage();
  /** A missing file of a few minutes can hide all that was done. */
  readonly minutes = new Timeline(2 * MINUTE);
  /** The kinds of which the user made more requests than are kept. */
  readonly cutShort = new Set<Recorded['kind']>();
  /** How many events of anyone lie in the time. */
  eventsInTime = 0;
  /** How many of the lines that cannot be read are seen to be the user's. */
  unreadableOfUser = 0;
  /** The first few other users in the time whose names differ from the user's only in their prefix or case. */
  readonly similarNames = new Set<string>();
  readonly #recorded = new Map<string, Recorded>();
  readonly #counts: Partial<Record<Recorded['kind'], number>> = {};
  readonly #objects: ReadonlySet<string>;
  readonly #bareName: string;

  constructor(private readonly question: ActivityQuestion) {
    this.#objects = new Set(question.member?.objects?.map(describeObject));
    this.#bareName = bareName(question.user);
  }

  get recorded(): Iterable<Recorded> {
    return this.#recorded.values();
  }

  onEvent(event: AuditEvent): void {
    const { id, at, verb, uri, user, status } = event;
    this.coverage.add(event);
    this.minutes.add(event.loggedAt);
    if (at < this.question.from || at > this.question.to) return;
    this.eventsInTime++;
    if (!this.#isUsers(event)) return void this.#noteOther(user.name);
    // These are the same at every stage of a request, and in every copy of a file.
    const key = [id, at, verb, uri, user.name].join('\n');
    const earlier = this.#recorded.get(key)?.action;
    if (earlier && (earlier.failed || status === undefined || (earlier.status !== undefined && !event.hasFailed)))
      return;
    const kind = kindOf(event);
    if (!earlier) {
      // Each kind has its own limit, so that a flood of reads hides no write.
      this.#counts[kind] = (this.#counts[kind] ?? 0) + 1;
      if (this.#counts[kind] > LIMITS.requestsPerActivity) return void this.cutShort.add(kind);
    }
    this.#recorded.set(key, this.#record(event, kind));
  }

  onUnreadable(remains: AuditEvent[]): void {
    this.coverage.unreadable++;
    if (remains.some((event) => this.#isUsers(event))) this.unreadableOfUser++;
  }

  #noteOther(name: string): void {
    const isWorthALook = this.#recorded.size === 0 && this.similarNames.size < MOST_SIMILAR_NAMES;
    if (isWorthALook && bareName(name) === this.#bareName) this.similarNames.add(name);
  }

  #isUsers({ user, impersonated }: AuditEvent): boolean {
    return user.name === this.question.user || impersonated?.name === this.question.user;
  }

  #record(event: AuditEvent, kind: Recorded['kind']): Recorded {
    const { at, verb, target, user, impersonated, status, hasFailed } = event;
    const { cluster, user: asked, isOnlyRequest } = this.question;
    const query = queryOf(event);
    const resource = target && [target.resource, target.subresource].filter(Boolean).join('/');
    const action: Action = {
      time: formatTime(at),
      cluster,
      verb,
      resource: resource ? describeTarget({ verb, group: target.group, resource }) : pathOf(event.uri),
      namespace: target?.namespace || undefined,
      name: objectNameIn(event) || undefined,
      status,
      failed: hasFailed,
      mayHaveHappened: event.mayHaveHappened || undefined,
      dryRun: isDryRun(event) || undefined,
      command: target?.subresource === 'exec' && query.has('command') ? query.getAll('command') : undefined,
      as: impersonated?.name === asked ? undefined : impersonated?.name,
      by: user.name === asked ? undefined : user.name,
      onlyRequest: isOnlyRequest?.(event),
    };
    return { kind, at, action: kind === 'outlasting' ? { ...action, stillThere: this.#isStillThere(event) } : action };
  }

  /** A token or a certificate is no object that can be listed. A token at least ends with its ServiceAccount. */
  #isStillThere(event: AuditEvent): boolean | undefined {
    const { resource = '', subresource, namespace = '' } = event.target ?? {};
    const { objects, serviceAccounts, isFromFiles, gap } = this.question.member ?? {};
    const name = objectNameIn(event);
    if (name === '') return undefined;
    if (resource === 'serviceaccounts') {
      const exists = serviceAccounts?.has(`${namespace}/${name}`);
      return subresource && exists ? undefined : exists;
    }
    const { kind, namespaced } = RBAC_TYPES.find(({ plural }) => plural === resource) ?? {};
    if (!kind || !objects) return undefined;
    const metadata = { name, ...(namespaced && { namespace }) };
    if (this.#objects.has(describeObject({ kind, metadata }))) return true;
    return isFromFiles || (gap && kind === 'Role') ? undefined : false;
  }
}
