import { isPattern, type Reserved } from '../kubernetes/names.js';
import { ADMISSION, AUTHENTICATION, RBAC } from '../kubernetes/resource-types.js';
import type { Access } from '../rbac/evaluation.js';
import { mayShare } from '../rbac/places.js';
import { group, impliedGroups, parseServiceAccount, type Subject, subjectKey, user } from '../rbac/subject.js';
import { holdingsThatAllow } from '../review/allows.js';
import type { Holding } from '../review/holdings.js';
import { WRITE_VERBS } from '../risks/catalogue.js';
import { append, getOrInsert } from '../values/collections.js';
import { dig, isObject, parseOrUndefined } from '../values/json.js';
import { type AuditEvent, type Identity, pathOf } from './event.js';

// What the API server asked its authorizer for one event, and which holdings say yes. The event's own reason names only
// the first binding that matched, and only for the first of those questions.

/** One question to the authorizer. */
export interface Check {
  identity: Identity;
  access: Access;
  namespace: string | undefined;
  /** Set if the log does not show whether this was asked and allowed. */
  doubt?: 'undecided' | 'may-create' | 'reviewed' | undefined;
  /** It is the question that the event's reason answers. */
  hasReason?: boolean;
}

export const CONNECTIONS = ['exec', 'attach', 'portforward'];

export function opensConnection({ target }: AuditEvent): boolean {
  return target?.resource === 'pods' && CONNECTIONS.includes(target.subresource);
}

/** Whoever impersonates acts with the other's permissions. */
export const actorOf = (event: AuditEvent): Identity => event.impersonated ?? event.user;

/** Kubernetes lets someone write a role or a binding only if they hold all that it gives, or may escalate or bind. */
export function writesRbac({ verb, target }: AuditEvent): boolean {
  return target?.group === RBAC && WRITE_VERBS.includes(verb);
}

/** Whoever writes an admission policy, or a binding of one, must be allowed to get its parameters. */
export function writesAdmissionPolicy({ verb, target }: AuditEvent): boolean {
  const isPolicy = target?.group === ADMISSION && target.resource.includes('admissionpolic');
  return isPolicy && !target.subresource && WRITE_VERBS.includes(verb);
}

export function isAccessReview({ target }: AuditEvent): boolean {
  return target?.resource === 'subjectaccessreviews' || target?.resource === 'localsubjectaccessreviews';
}

export function checksOf(event: AuditEvent): Check[] {
  // The other's name is logged only once the impersonation is allowed, whatever then becomes of the request.
  if (event.decision === 'forbid') return impersonationChecks(event);
  return [...ownChecks(event), ...impersonationChecks(event), ...reviewChecks(event)];
}

function ownChecks(event: AuditEvent): Check[] {
  const { verb, target, status, decision } = event;
  const [identity, doubt] = [actorOf(event), decision === 'unknown' ? ('undecided' as const) : undefined];
  if (!target)
    return [{ identity, access: { verb, url: pathOf(event.uri) }, namespace: undefined, doubt, hasReason: true }];
  const { group, resource, subresource, namespace } = target;
  // The name of a new object is in the body, which the authorizer does not see.
  const name = verb === 'create' && !subresource ? undefined : target.name || undefined;
  const access = { verb, group, resource: subresource ? `${resource}/${subresource}` : resource, name };
  const asked: Check = { identity, access, namespace: namespace || undefined, doubt };
  const create = { ...asked, access: { ...access, verb: 'create' } };
  const first = { ...asked, hasReason: true };
  // A WebSocket opens with GET, and since Kubernetes 1.35 needs `create` as well.
  if (verb === 'get' && opensConnection(event)) return [first, create];
  if ((verb !== 'patch' && verb !== 'update') || subresource || status === 200) return [first];
  return [first, status === 201 ? create : { ...create, doubt: doubt ?? 'may-create' }];
}

function impersonationChecks(event: AuditEvent): Check[] {
  const { user: identity, impersonated, constraint } = event;
  if (!impersonated) return [];
  const [verb, apiGroup] = constraint ? [constraint, AUTHENTICATION] : ['impersonate', ''];
  const check = (group: string, resource: string, name: string, namespace?: string): Check => ({
    identity,
    access: { verb, group, resource, name },
    namespace,
  });
  const { name, groups = [], uid, extra = {} } = impersonated;
  const account = parseServiceAccount(name);
  const who = account
    ? check(apiGroup, 'serviceaccounts', account.name, account.namespace)
    : constraint?.endsWith('-node')
      ? check(apiGroup, 'nodes', name.replace('system:node:', ''))
      : check(apiGroup, 'users', name);
  // The API server adds some groups by itself, and the log does not say whether the client named those too.
  const added = impliedGroups(name);
  // A constrained impersonation also needs the request itself, with a verb such as `impersonate-on:user-info:list`.
  const onBehalf = (constraint ? ownChecks(event).slice(0, 1) : []).map(({ access, namespace }): Check => {
    const on = `${verb.replace('impersonate:', 'impersonate-on:')}:${access.verb}`;
    return { identity, access: { ...access, verb: on }, namespace };
  });
  return [
    who,
    ...onBehalf,
    ...groups.map((one): Check => ({ ...check(apiGroup, 'groups', one), ...(added.includes(one) && MAYBE) })),
    ...(uid ? [check(AUTHENTICATION, 'uids', uid)] : []),
    ...Object.entries(extra).flatMap(([key, values]) =>
      [values].flat().map((value) => check(AUTHENTICATION, `userextras/${key}`, String(value))),
    ),
  ];
}

const MAYBE = { doubt: 'undecided' } as const;

/** Kubelets, aggregated API servers and proxies let people in on the answer to a SubjectAccessReview. */
function reviewChecks(event: AuditEvent): Check[] {
  if (!isAccessReview(event)) return [];
  const spec = dig(event.requestBody, 'spec');
  if (!isObject(spec)) return [];
  const field = (...keys: string[]): string => String(dig(spec, ...keys) ?? '');
  const identity = { name: field('user'), groups: Array.isArray(spec.groups) ? spec.groups : [] };
  const of = (key: string): string => field('resourceAttributes', key);
  const access: Access = spec.nonResourceAttributes
    ? { verb: field('nonResourceAttributes', 'verb'), url: field('nonResourceAttributes', 'path') }
    : {
        verb: of('verb'),
        group: of('group'),
        resource: [of('resource'), of('subresource')].filter(Boolean).join('/'),
        name: of('name') || undefined,
      };
  return [{ identity, access, namespace: of('namespace') || undefined, doubt: 'reviewed' }];
}

const QUOTED = '("(?:[^"\\\\]|\\\\.)*")';
const ALLOWED_BY = new RegExp(`^RBAC: allowed by (\\w+) ${QUOTED} of \\w+ ${QUOTED} to (\\w+) ${QUOTED}`);

/** The binding and the subject that the RBAC authorizer names. The log has them in no other form than this sentence. */
export function bindingInReason(reason: string): { name: string; namespace?: string; subject: Subject } | undefined {
  const [, kind, binding, , subjectKind, subject] = ALLOWED_BY.exec(reason) ?? [];
  const [named, who] = [parseOrUndefined(binding), parseOrUndefined(subject)];
  if (typeof named !== 'string' || typeof who !== 'string') return undefined;
  // The namespace comes after the name.
  const parts = (text: string): { name: string; namespace: string } => ({
    name: text.slice(0, text.lastIndexOf('/')),
    namespace: text.slice(text.lastIndexOf('/') + 1),
  });
  return {
    ...(kind === 'RoleBinding' ? parts(named) : { name: named }),
    subject: { kind: subjectKind, ...(subjectKind === 'ServiceAccount' ? parts(who) : { name: who }) },
  };
}

/** The `subjectKey` of the user, and of each group that they are known to have. */
export function keysOf({ name, groups = [] }: Identity): string[] {
  return [user(name), ...[...new Set([...groups, ...impliedGroups(name)])].map(group)].map(subjectKey);
}

/** Keys that stand for every group, and for those of Kubernetes itself. */
export const [ANY_GROUP, SYSTEM_GROUP] = ['any group', 'system group'];

/** Where the log has no groups, a person may be in any, and a part of Kubernetes in any of Kubernetes' own. */
export function unrecordedGroups({ name, groups }: Identity): string[] {
  if (groups || parseServiceAccount(name)) return [];
  return [name.startsWith('system:') ? SYSTEM_GROUP : ANY_GROUP];
}

/** The part of a holding that decides what it allows, and where. */
export type Rules = Pick<Holding, 'namespace' | 'namespaceSelector' | 'rules' | 'isSettledIn'>;

/** Those of the holdings that allow a check. They must all be of the check's identity. */
export function thoseThatAllow<T extends Rules>(holdings: T[], { access, namespace }: Check, reserved: Reserved): T[] {
  const question = { access, namespace, clusterScoped: namespace === undefined };
  return holdingsThatAllow(holdings, question, (left, right) => mayShare(left, right, reserved)).flatMap(
    ({ holding, names }) => (!names || names.includes('') ? holding : []),
  );
}

/** Finds the holdings of a subject that may reach a namespace, however many it has in others. */
export class HoldingIndex<T extends Rules> {
  /** By subject, then by namespace, with `*` for every pattern and the empty name for the whole cluster. */
  readonly #holdings = new Map<string, Map<string, T[]>>();

  add(key: string, holding: T): void {
    const { namespace = '' } = holding;
    const places = getOrInsert(this.#holdings, key, () => new Map());
    append(places, isPattern(namespace) ? '*' : namespace, holding);
  }

  has(key: string): boolean {
    return this.#holdings.has(key);
  }

  find(keys: string[], namespace: string | undefined): T[] {
    const all = this.#placesOf(keys);
    const within = (place: string): T[] => ([] as T[]).concat(...all.map((places) => places.get(place) ?? []));
    if (namespace === undefined) return within('');
    const patterns = within('*').filter(({ isSettledIn }) => !isSettledIn?.(namespace));
    return [...within(''), ...within(namespace), ...patterns];
  }

  /** Those in every place. */
  all(keys: string[]): T[] {
    return this.#placesOf(keys).flatMap((places) => [...places.values()].flat());
  }

  /** Makes a function that says whether the subjects may hold more in a namespace than on the whole cluster. */
  namespaceTest(keys: string[]): (namespace: string) => boolean {
    const all = this.#placesOf(keys);
    return (namespace) => all.some((places) => places.has(namespace) || places.has('*'));
  }

  #placesOf(keys: string[]): Map<string, T[]>[] {
    return keys.map((key) => this.#holdings.get(key)).filter((places) => places !== undefined);
  }
}
