import { DAY, MINUTE } from '../../src/domain/values/time.js';

/** When the made-up logs end. */
export const END = Date.parse('2030-01-31T12:00:00Z');
let count = 0;

/** An API server's event. `who` is a user and their groups, and `what` is like `get pods/log shop/web`. */
export function event(
  who: string,
  what: string,
  { at = END - DAY, decision = 'allow', reason = '', code = 200, ...more } = {},
) {
  const [username, ...groups] = who.split(' ');
  const [verb, type, place = ''] = what.split(' ');
  const [, resource, apiGroup, subresource] = /^([^./]*)(?:\.([^/]*))?(?:\/(.*))?$/.exec(type);
  const [namespace, name] = place.split('/').map((part) => part || undefined);
  const root = apiGroup ? `/apis/${apiGroup}/v1` : '/api/v1';
  const path = [root, namespace && `namespaces/${namespace}`, resource, name, subresource].filter(Boolean).join('/');
  const time = new Date(at).toISOString().replace('Z', '000Z');
  return JSON.parse(
    JSON.stringify({
      kind: 'Event',
      apiVersion: 'audit.k8s.io/v1',
      level: 'Metadata',
      auditID: `id-${count++}`,
      stage: 'ResponseComplete',
      requestURI: resource ? path : type,
      verb,
      user: { username, groups: [...groups, 'system:authenticated'] },
      sourceIPs: ['10.0.0.1'],
      objectRef: resource ? { resource, namespace, name, apiGroup, subresource } : undefined,
      responseStatus: { metadata: {}, code },
      ...more,
      requestReceivedTimestamp: time,
      stageTimestamp: time,
      annotations: decision
        ? { 'authorization.k8s.io/decision': decision, 'authorization.k8s.io/reason': reason }
        : undefined,
    }),
  );
}

/** The same event as GKE logs it. */
export function onGke({ auditID, verb, user, objectRef, requestURI, stageTimestamp, annotations }) {
  const { apiGroup = 'core', resource, subresource } = objectRef;
  return {
    insertId: auditID,
    labels: annotations,
    protoPayload: {
      authenticationInfo: { principalEmail: user.username },
      methodName: ['io.k8s', apiGroup, 'v1', resource, subresource, verb].filter(Boolean).join('.'),
      resourceName: requestURI.replace('/api/', 'core/').replace('/apis/', ''),
      serviceName: 'k8s.io',
      status: {},
    },
    timestamp: stageTimestamp,
  };
}

/** What a control plane does every half hour, up to the end. */
export const heartbeat = (days = 31, what = ['get nodes', 'patch nodes']) =>
  Array.from({ length: days * 48 + 1 }, (_, index) =>
    event('system:node:a system:nodes', what[index % what.length], { at: END - index * 30 * MINUTE }),
  );

export const linesOf = (records: unknown[]) => records.map((record) => `${JSON.stringify(record)}\n`).join('');
