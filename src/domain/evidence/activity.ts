import { clusterRoleFor, sourceName } from '../greenhouse/cluster-role.js';
import { inspectTeamRole } from '../greenhouse/team-role.js';
import { splitQualifiedName } from '../kubernetes/object.js';
import { RBAC, TYPES } from '../kubernetes/resource-types.js';
import { effectiveRules } from '../rbac/aggregation.js';
import { ANYTHING, describeTarget } from '../rbac/evaluation.js';
import { describeObject } from '../rbac/managed.js';
import { type PolicyRule, READ_VERBS } from '../rbac/policy-rule.js';
import { subjectKey } from '../rbac/subject.js';
import { grantName } from '../requests/bindings.js';
import { type StoredRequest, specOf } from '../requests/request.js';
import type { Holding } from '../review/holdings.js';
import type { MemberReading } from '../review/members.js';
import { referencedRole } from '../review/referenced-roles.js';
import type { Survey } from '../review/survey.js';
import { InputError } from '../values/fault.js';
import { own } from '../values/json.js';
import { describeCount, LIMITS } from '../values/limits.js';
import { formatTime, SECOND } from '../values/time.js';
import { LogCoverage } from './coverage.js';
import { type AuditEvent, type EventSink, objectNameIn, pathOf, queryOf } from './event.js';
import {
  bindingInReason,
  type Check,
  checksOf,
  HoldingIndex,
  keysOf,
  opensConnection,
  thoseThatAllow,
} from './replay.js';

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

const RBAC_KINDS: Record<string, string> = {
  roles: 'Role',
  clusterroles: 'ClusterRole',
  rolebindings: 'RoleBinding',
  clusterrolebindings: 'ClusterRoleBinding',
};

/** Whether a request makes or changes something that gives access by itself. */
function mayOutlast({ verb, target }: AuditEvent): boolean {
  const { group, resource, subresource } = target ?? {};
  if (!['create', 'update', 'patch'].includes(verb)) return false;
  if (group === '' && resource === 'serviceaccounts') return verb === 'create' || !subresource;
  return group === RBAC || (group === 'certificates.k8s.io' && resource === 'certificatesigningrequests');
}

/** A question about oneself is a `create` that stores nothing. */
const isQuestion = ({ target }: AuditEvent): boolean => /^selfsubject\w*reviews$/.test(target?.resource ?? '');

function kindOf(event: AuditEvent, isDryRun: boolean): Recorded['kind'] {
  const { verb, target, decision, hasFailed } = event;
  const isRead = READ_VERBS.includes(verb) || isQuestion(event);
  const isSecret = target?.group === '' && target.resource === 'secrets';
  // A kubelet runs commands too, for whoever may get nodes/proxy.
  const isExec = opensConnection(event) || (target?.resource === 'nodes' && target.subresource === 'proxy');
  if (decision === 'forbid') return 'refused';
  if (isExec) return 'exec';
  if (isRead) return isSecret ? 'secrets' : 'reads';
  return mayOutlast(event) && !hasFailed && !isDryRun ? 'outlasting' : 'writes';
}

export class ClusterActivity implements EventSink {
  readonly coverage = new LogCoverage();
  /** How many events of anyone lie in the time. */
  eventsInTime = 0;
  /** How many of the lines that cannot be read are seen to be the user's. */
  unreadableOfUser = 0;
  readonly #recorded = new Map<string, Recorded>();
  readonly #objects: ReadonlySet<string>;

  constructor(private readonly question: ActivityQuestion) {
    this.#objects = new Set(question.member?.objects?.map(describeObject));
  }

  get recorded(): Iterable<Recorded> {
    return this.#recorded.values();
  }

  onEvent(event: AuditEvent): void {
    const { id, at, verb, uri, user, status } = event;
    this.coverage.add(event);
    if (at < this.question.from || at > this.question.to) return;
    this.eventsInTime++;
    if (!this.#isUsers(event)) return;
    // These are the same at every stage of a request, and in every copy of a file.
    const key = [id, at, verb, uri, user.name].join('\n');
    const earlier = this.#recorded.get(key)?.action;
    if (earlier && (earlier.failed || status === undefined || (earlier.status !== undefined && !event.hasFailed)))
      return;
    this.#recorded.set(key, this.#record(event));
    if (this.#recorded.size > LIMITS.requestsPerActivity) {
      const limit = describeCount(LIMITS.requestsPerActivity);
      throw new InputError(`the user made over ${limit} requests; choose a shorter time with --since and --until`);
    }
  }

  onUnreadable(remains: AuditEvent[]): void {
    this.coverage.unreadable++;
    if (remains.some((event) => this.#isUsers(event))) this.unreadableOfUser++;
  }

  #isUsers({ user, impersonated }: AuditEvent): boolean {
    return user.name === this.question.user || impersonated?.name === this.question.user;
  }

  #record(event: AuditEvent): Recorded {
    const { at, verb, target, user, impersonated, status, hasFailed } = event;
    const { cluster, user: asked, isOnlyRequest } = this.question;
    const query = queryOf(event);
    const kind = kindOf(event, query.has('dryRun'));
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
      dryRun: query.has('dryRun') || undefined,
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
    const [name, kind] = [objectNameIn(event), own(RBAC_KINDS, resource)];
    if (name === '') return undefined;
    if (resource === 'serviceaccounts') {
      const exists = serviceAccounts?.has(`${namespace}/${name}`);
      return subresource && exists ? undefined : exists;
    }
    if (!kind || !objects) return undefined;
    const metadata = { name, ...(!kind.startsWith('Cluster') && { namespace }) };
    if (this.#objects.has(describeObject({ kind, metadata }))) return true;
    return isFromFiles || (gap && kind === 'Role') ? undefined : false;
  }
}

/** The rules that a request's TeamRole has on a cluster today. The request's own binding is usually gone by now. */
function rulesOfRequest(request: StoredRequest, survey: Survey, place: string, member?: MemberReading): PolicyRule[] {
  const { namespace = '' } = request.metadata;
  const stored = survey.state.of(TYPES.TeamRole)?.get(namespace, specOf(request).terms?.teamRoleRef ?? '');
  if (!stored) return [];
  const [role, roles] = [inspectTeamRole(stored).object, survey.rolesOn(place)];
  const reference = role.spec?.clusterRoleRef;
  if (reference !== undefined) return referencedRole(reference, roles, member).rules;
  return effectiveRules(clusterRoleFor(role), roles);
}

/** Makes a function that says whether an event needed the request: that allows it, and no other grant of the user does. */
export function onlyRequestTest(
  request: StoredRequest,
  survey: Survey,
  place: string,
  member: MemberReading | undefined,
): (event: AuditEvent) => boolean {
  const [organization, cluster] = splitQualifiedName(place);
  const { terms, namespaces = [] } = specOf(request);
  const binding = grantName(request, cluster);
  const rules = rulesOfRequest(request, survey, place, member);
  const own = (namespaces.length > 0 ? namespaces : [undefined]).map((namespace) => ({ namespace, rules }));
  const others = new HoldingIndex<Holding>();
  for (const holding of survey.on(place).held.filter(({ source }) => source.name !== binding))
    for (const subject of holding.subjects)
      others.add(subjectKey(subject), holding.isRoleUnknown ? { ...holding, rules: ANYTHING } : holding);
  const { reserved } = survey.state;

  return (event) => {
    const named = bindingInReason(event.reason);
    const needsRequest = (check: Check): boolean => {
      if (check.identity.name !== terms?.username || check.doubt) return false;
      if (check.identity.groups?.includes('system:masters')) return false;
      // The reason also knows of other authorizers, and of bindings that are gone or were not read.
      const isAllowed =
        check.hasReason && event.reason !== ''
          ? sourceName(named?.name ?? '', organization) === binding
          : thoseThatAllow(own, check, reserved).length > 0;
      const older = others.find(keysOf(check.identity), check.namespace).filter((one) => !mayBeLater(one, event));
      return isAllowed && thoseThatAllow(older, check, reserved).length === 0;
    };
    return checksOf(event).some(needsRequest);
  };
}

/** An object's time has whole seconds, so a binding can seem to be older than the request that made it. */
const mayBeLater = ({ createdAt = 0 }: Holding, { at }: AuditEvent): boolean => createdAt + SECOND > at;
