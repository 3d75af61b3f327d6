import { dig, isObject, type JsonObject, parseOrUndefined } from '../values/json.js';

// One request as an audit log has it, whichever platform wrote the log. A log has millions of these, so the fields are
// picked by hand: a schema would take longer than parsing the JSON does.

export interface Identity {
  name: string;
  /** Absent if the log does not record groups. */
  groups: string[] | undefined;
  uid?: string | undefined;
  extra?: JsonObject | undefined;
}

/** What a request is for. A part that it does not have is empty. */
export interface Target {
  group: string;
  resource: string;
  subresource: string;
  namespace: string;
  name: string;
}

export interface AuditEvent {
  /** A client may choose it, so two requests can have the same. */
  id: string;
  /** When the request arrived, and was authorized. It is NaN if a damaged event has lost that. */
  at: number;
  /** When the event was written, which for a watch or an exec is long after `at`. */
  loggedAt: number;
  verb: string;
  /** With its query. GKE has only the path. */
  uri: string;
  /** Absent for a URL that is no resource, such as /metrics. */
  target: Target | undefined;
  user: Identity;
  impersonated: Identity | undefined;
  /** The verb that allowed a constrained impersonation, such as `impersonate:user-info`. */
  constraint: string | undefined;
  /** `unknown` if the event does not say, and its status does not show a refusal either. */
  decision: 'allow' | 'forbid' | 'unknown';
  /** The authorizer's own words. */
  reason: string;
  /** The HTTP status, if the log has it. */
  status: number | undefined;
  hasFailed: boolean;
  /** It failed in a way that may have stored the change all the same, as by a timeout. */
  mayHaveHappened: boolean;
  /** Never to be shown, since they can hold secrets. */
  requestBody: unknown;
  responseBody: unknown;
}

export interface EventSink {
  onEvent(event: AuditEvent): void;
  /** A record cannot be read. `remains` has what is left of the requests in it. */
  onUnreadable(remains: AuditEvent[]): void;
}

/** The keys under which an export lists its records: the webhook's, EKS's two, AKS's and GKE's. */
export const LIST_KEYS = ['items', 'events', 'logEvents', 'records', 'entries'];

const DECISION = 'authorization.k8s.io/decision';
const REASON = 'authorization.k8s.io/reason';
const NOTHING: JsonObject = {};

const textOf = (value: unknown): string => (typeof value === 'string' ? value : '');
const objectOf = (value: unknown): JsonObject => (isObject(value) ? value : NOTHING);

const [EARLIEST, LATEST] = [Date.UTC(2015, 0), Date.UTC(2200, 0)];

/** Some exports leave out the zone, which is UTC all the same. */
function timeOf(value: unknown): number {
  const text = textOf(value);
  const time = Date.parse(text.endsWith('Z') || /[+-]\d\d:?\d\d$/.test(text) ? text : `${text}Z`);
  return time >= EARLIEST && time < LATEST ? time : Number.NaN;
}

/** Hands on the events in one record of a log. It returns false if the record has none of the known shapes. */
export function readRecord(record: unknown, sink: EventSink): boolean {
  if (!isObject(record)) return false;
  if (typeof record.verb === 'string' && isObject(record.user)) {
    // At this stage the request has not been authorized yet.
    if (record.stage !== 'RequestReceived') deliver(nativeEvent(record), sink);
    return true;
  }
  if (isObject(record.protoPayload)) {
    // A project's log also has the calls of Google Cloud's own API.
    const isKubernetes = record.protoPayload.serviceName === 'k8s.io' || record.protoPayload.serviceName === undefined;
    if (isKubernetes && record.protoPayload.resourceName !== undefined)
      deliver(gkeEvent(record, record.protoPayload), sink);
    return true;
  }
  const inner = objectOf(record.properties).log ?? record.message;
  if (typeof inner === 'string') {
    // The same export has the plain text of the control plane's other logs.
    const parsed = inner.trimStart().startsWith('{') ? parseOrUndefined(inner) : NOTHING;
    if (parsed === undefined) sink.onUnreadable(remainsOf(inner));
    else readRecord(parsed, sink);
    return true;
  }
  const list = LIST_KEYS.map((key) => record[key]).find(Array.isArray);
  return list !== undefined && readList(list, sink);
}

function readList(list: unknown[], sink: EventSink): boolean {
  const unknown = list.filter((item) => !readRecord(item, sink)).length;
  if (unknown > 0 && unknown === list.length) return false;
  for (let count = 0; count < unknown; count++) sink.onUnreadable([]);
  return true;
}

function deliver(event: AuditEvent, sink: EventSink): void {
  if (Number.isNaN(event.at)) sink.onUnreadable([event]);
  else sink.onEvent(event);
}

function identityOf({ username, groups, uid, extra }: JsonObject): Identity {
  return {
    name: textOf(username),
    groups: Array.isArray(groups) ? groups : undefined,
    uid: textOf(uid) || undefined,
    extra: isObject(extra) ? extra : undefined,
  };
}

function decisionOf(annotation: unknown, isRefused: boolean): AuditEvent['decision'] {
  if (annotation === 'allow' || annotation === 'forbid') return annotation;
  return isRefused ? 'forbid' : 'unknown';
}

function nativeEvent(event: JsonObject): AuditEvent {
  const [annotations, reference, uri] = [objectOf(event.annotations), event.objectRef, textOf(event.requestURI)];
  const { code } = objectOf(event.responseStatus);
  const status = typeof code === 'number' ? code : undefined;
  const at = timeOf(event.requestReceivedTimestamp ?? event.timestamp ?? event.stageTimestamp);
  return {
    id: textOf(event.auditID),
    at,
    loggedAt: timeOf(event.stageTimestamp) || at,
    verb: textOf(event.verb),
    uri,
    target: isObject(reference)
      ? {
          group: textOf(reference.apiGroup),
          resource: textOf(reference.resource),
          subresource: textOf(reference.subresource),
          namespace: textOf(reference.namespace),
          name: textOf(reference.name),
        }
      : targetAt(pathOf(uri)),
    user: identityOf(objectOf(event.user)),
    impersonated: isObject(event.impersonatedUser) ? identityOf(event.impersonatedUser) : undefined,
    constraint: textOf(objectOf(event.authenticationMetadata).impersonationConstraint) || undefined,
    decision: decisionOf(annotations[DECISION], status === 401 || status === 403),
    reason: textOf(annotations[REASON]),
    status,
    hasFailed: status !== undefined && status >= 400,
    mayHaveHappened: status !== undefined && status >= 500,
    requestBody: event.requestObject,
    responseBody: event.responseObject,
  };
}

/** The codes of google.rpc.Code for PERMISSION_DENIED and UNAUTHENTICATED. */
const GKE_REFUSALS: unknown[] = [7, 16];
/** CANCELLED, UNKNOWN, DEADLINE_EXCEEDED, INTERNAL and UNAVAILABLE. */
const GKE_INTERRUPTIONS: unknown[] = [1, 2, 4, 13, 14];

function gkeEvent(entry: JsonObject, payload: JsonObject): AuditEvent {
  const [labels, name, at] = [objectOf(entry.labels), textOf(payload.resourceName), timeOf(entry.timestamp)];
  const method = textOf(payload.methodName);
  const { code = 0 } = objectOf(payload.status);
  // A resource is `GROUP/VERSION/...`, with `core` for the group that has no name. Anything else is a URL.
  const isResource = /^[^/]+\/v\d[^/]*\/./.test(name);
  const path = !isResource ? `/${name.replace(/^\//, '')}` : `/apis/${name}`.replace(/^\/apis\/core\//, '/api/');
  return {
    id: textOf(objectOf(entry.operation).id ?? entry.insertId),
    at,
    loggedAt: at,
    verb: method.slice(method.lastIndexOf('.') + 1),
    uri: path,
    target: targetAt(path),
    user: { name: textOf(objectOf(payload.authenticationInfo).principalEmail), groups: undefined },
    impersonated: undefined,
    constraint: undefined,
    decision: decisionOf(labels[DECISION], GKE_REFUSALS.includes(code)),
    reason: textOf(labels[REASON]),
    status: undefined,
    hasFailed: code !== 0,
    mayHaveHappened: GKE_INTERRUPTIONS.includes(code),
    requestBody: payload.request,
    responseBody: payload.response,
  };
}

export function pathOf(uri: string): string {
  const query = uri.indexOf('?');
  return query < 0 ? uri : uri.slice(0, query);
}

/** Reads the query as the API server does, which drops a pair with a semicolon or a broken escape. */
export function queryOf({ uri }: AuditEvent): URLSearchParams {
  const pairs = uri.slice(pathOf(uri).length + 1).split('&');
  return new URLSearchParams(`?${pairs.filter((pair) => !/;|%(?![\da-f]{2})/i.test(pair)).join('&')}`);
}

/** Whether the log shows that nothing was to be stored. The options in a deletion's body take the place of its query. */
export function isDryRun(event: AuditEvent): boolean {
  const isDeletion = event.verb.startsWith('delete');
  return [isDeletion ? dig(event.requestBody, 'dryRun') : queryOf(event).getAll('dryRun')].flat().includes('All');
}

/** Reads a path as the API server does before it authorizes. */
function targetAt(path: string): Target | undefined {
  const [, group = '', rest] = /^\/(?:api|apis\/([^/]+))\/[^/]+\/(?:watch\/)?(.+)$/.exec(path) ?? [];
  if (rest === undefined) return undefined;
  const parts = rest.split('/');
  const namespace = (parts[0] === 'namespaces' && parts[1]) || '';
  const isInside = namespace !== '' && parts.length > 2 && !['status', 'finalize'].includes(parts[2] ?? '');
  const [resource = '', name = '', subresource = ''] = isInside ? parts.slice(2) : parts;
  return { group, resource, subresource, namespace, name };
}

/** The name of the object, also where the API server has generated it. */
export function objectNameIn({ target, responseBody }: AuditEvent): string {
  return target?.name || textOf(dig(responseBody, 'metadata', 'name'));
}

/** The keys that follow the user in an API server's event, the last first. */
const LATER_KEYS = ['responseObject', 'requestObject', 'responseStatus', 'objectRef', 'userAgent', 'sourceIPs'];

/**
 * The requests in a text that is cut off or too long. An API server writes who asked for what first, then the bodies,
 * and the time and the decision last. So the start of an event still shows which grants it may have used.
 */
export function remainsOf(damaged: string): AuditEvent[] {
  // The event may be a string inside the record of an export.
  const text = damaged.includes('\\"verb\\":') ? damaged.replace(/\\(["\\/])/g, '$1') : damaged;
  const onGke = text
    .split(/(?="principalEmail")/)
    .slice(1)
    .flatMap(remainsOnGke);
  const native = text.split(/(?=\{"(?:kind":"Event","apiVersion":"audit|level"))/).flatMap((piece) => {
    for (const key of LATER_KEYS) {
      const end = piece.indexOf(`,"${key}":`);
      const start = end < 0 ? undefined : parseOrUndefined(`${piece.slice(0, end)}}`);
      if (isObject(start) && isObject(start.user) && start.stage !== 'RequestReceived') return nativeEvent(start);
    }
    return [];
  });
  return [...native, ...onGke];
}

/** GKE writes the user first, and has the object both before and after the request's body. */
function remainsOnGke(text: string): AuditEvent[] {
  const field = (keys: string): unknown => parseOrUndefined(new RegExp(`"(?:${keys})":\\s*("[^"]*")`).exec(text)?.[1]);
  const [principalEmail, methodName, resourceName] = [
    'principalEmail',
    'methodName|permission',
    'resourceName|resource',
  ].map(field);
  if (!principalEmail || !methodName || !resourceName) return [];
  return [gkeEvent(NOTHING, { authenticationInfo: { principalEmail }, methodName, resourceName })];
}
