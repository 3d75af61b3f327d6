import { describe, expect, it } from 'vitest';
import { inspectBinding } from '../../src/domain/greenhouse/binding-rules.js';
import { refused, verdictOf } from '../support/admission.js';
import * as o from '../support/objects.js';

const warnings = (object, old?, context?) =>
  verdictOf(object, old, context).warnings.kept.map(({ message }) => message);
const TIME = '2040-01-01T00:00:00Z';

describe('keys', () => {
  it.each([
    ...['expire-at', 'expiresAt', 'Expires-At', 'expires_at', 'expires', 'expiry', 'valid-until', 'ttl'].map(
      (name) => `rolegate.dev/${name}`,
    ),
    ...['rolegate.io', 'rolgate.dev', 'rolegate', 'Rolegate.dev'].map((domain) => `${domain}/expires-at`),
    'rolegate.dev.expires-at',
  ])('the annotation %s is refused, on each kind of binding', (key) => {
    const metadata = { annotations: { [key]: TIME } };
    for (const object of [
      o.binding('b', {}, metadata),
      o.legacyBinding('b', {}, metadata),
      o.authzBinding('b', {}, {}, metadata),
      o.clusterAuthzBinding('b', {}, {}, metadata),
    ])
      expect(refused(object)).toEqual([`metadata.annotations[${key}]`]);
  });

  it('the expiry is refused as a label', () => {
    expect(refused(o.binding('b', {}, { labels: { 'rolegate.dev/expires-at': '2040-01-01' } }))).toEqual([
      'metadata.labels[rolegate.dev/expires-at]',
    ]);
  });

  it.each(['janitor/expires', 'example.com/expires-at', 'tekton.dev/owner', 'greenhouse.sap/role'])(
    '%s is left to its tool',
    (key) => {
      const object = o.binding('b', {}, { annotations: { [key]: TIME } });
      expect([refused(object), warnings(object)]).toEqual([[], []]);
    },
  );

  it.each(['expires-at', 'rolegate.dev/ticket'])('%s draws a warning', (key) => {
    const object = o.binding('b', {}, { annotations: { [key]: TIME } });
    expect([refused(object), warnings(object)]).toEqual([[], [expect.stringContaining(key)]]);
  });

  it('a binding that was stored with a slip stays valid, and can be edited', () => {
    const metadata = { annotations: { 'rolegate.dev/expire-at': TIME } };
    expect(inspectBinding(o.binding('b', {}, metadata)).fault).toBeUndefined();
    expect(refused(o.binding('b', { teamRefs: ['red'] }, metadata), o.binding('b', {}, metadata))).toEqual([]);
  });
});

describe('rules', () => {
  const about = (fields) => warnings(o.teamRole('r', { rules: [{ ...o.POD_READ, ...fields }] }));

  it.each([
    [{ verbs: ['lsit'] }, 'did you mean list?'],
    [{ verbs: ['GET'] }, 'did you mean get?'],
    [{ verbs: ['read'] }, 'get, list, watch'],
    [{ verbs: ['exec'] }, 'create on pods/exec'],
    [{ apiGroups: ['example.com'], verbs: ['wacth'] }, 'did you mean watch?'],
    [{ resources: ['pod'] }, 'did you mean pods?'],
    [{ resources: ['svc'] }, 'did you mean services?'],
    [{ resources: ['Secrets'] }, 'did you mean secrets?'],
    [{ resources: ['pods/logs'] }, 'did you mean pods/log?'],
    [{ resources: ['deployments'] }, 'in the API group "apps"'],
    [{ apiGroups: ['core'] }, 'did you mean ""?'],
    [{ apiGroups: ['apps/v1'] }, 'did you mean apps?'],
    [{ apiGroups: ['networking'] }, 'did you mean networking.k8s.io?'],
    [{ resourceNames: ['app-*'] }, 'no wildcards'],
  ])('%j draws a warning', (fields, text) => {
    expect(about(fields)).toEqual([expect.stringContaining(text)]);
  });

  it.each([
    { verbs: ['use', 'bind', 'escalate', 'impersonate', 'manage-members', 'sync', 'set'] },
    { apiGroups: ['example.com'], resources: ['pod', 'deployments'], verbs: ['read', 'view'] },
    { apiGroups: ['', 'apps'], resources: ['pods', 'deployments', '*/scale', 'nodes/stats'] },
    { apiGroups: ['*'], resources: ['widgets', 'deployments', 'routes'] },
    { apiGroups: ['metrics.k8s.io', 'networking.x-k8s.io', 'extensions'] },
  ])('%j draws none', (fields) => {
    expect(about(fields)).toEqual([]);
  });
});

it.each([
  [o.teamRole('r', { rules: [{ verbs: ['get'] }] }), 'all access through it will be revoked'],
  [o.binding('b', { usernames: [''] }), 'gains nothing'],
  [o.binding('b', {}, o.expiresAt('tomorrow')), 'will be revoked'],
  [o.project('p', [o.member('a', 'owner'), o.member('b', 'editor')]), 'gains nothing'],
  [o.clusterAuthzBinding('b', { scope: { project: 'p' } }), 'allows nothing'],
  [o.clusterAuthzBinding('b', { scope: { project: 'p' } }, { effect: 'deny' }), 'may deny more'],
])('%#: under enforcement warn, a warning says what will happen', (object, consequence) => {
  expect(warnings(object, undefined, { enforcement: 'warn' })[1]).toContain(consequence);
});

it.each(['portal-assistant:invoke', 'platformlogs:view', 'deliveryinsights:view'])('%s is a known action', (action) => {
  expect(warnings(o.clusterAuthzRole('r', [action]))).toEqual([]);
});
