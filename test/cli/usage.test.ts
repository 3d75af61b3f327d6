import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { stateOf } from '../../src/domain/check/apply.js';
import { readRecord, remainsOf } from '../../src/domain/evidence/event.js';
import { ClusterUsage, usageRows } from '../../src/domain/evidence/usage.js';
import { accessReview } from '../../src/domain/review/access-review.js';
import { surveyOf } from '../../src/domain/review/survey.js';
import { DAY, HOUR, MINUTE } from '../../src/domain/values/time.js';
import { END, event, heartbeat, linesOf, onGke } from '../support/audit.js';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';

/** `get,list pods apps web`: verbs, resources, and perhaps a group and a name. */
const rule = (text) => {
  const [verbs, resources, group = '-', name] = text.split(' ');
  if (resources.startsWith('/')) return { verbs: [verbs], nonResourceURLs: [resources] };
  const apiGroups = [group.replace(/^-$/, '')];
  return { verbs: verbs.split(','), resources: resources.split(','), apiGroups, resourceNames: name && [name] };
};
const grant = (name, role, spec = {}, metadata = {}) => [
  o.teamRole(name, typeof role === 'string' ? { rules: role.split('; ').map(rule) } : role),
  o.binding(name, { teamRoleRef: name, ...spec }, metadata),
];
const FLEET = [o.team('blue'), o.team('red'), o.cluster('prod')];
const BEAT = heartbeat();
const KIM = 'kim idp-blue';
const RBAC = 'rbac.authorization.k8s.io';
const ADMISSION = 'admissionregistration.k8s.io';
const CONSTRAINED = { authenticationMetadata: { impersonationConstraint: 'impersonate:user-info' } };

function rowsOf(objects, events, damaged = []) {
  const survey = surveyOf(stateOf([...FLEET, ...objects]), { now: END });
  const usage = new ClusterUsage(survey, 'acme/prod', 30 * DAY);
  for (const one of events) readRecord(one, usage);
  for (const text of damaged) usage.onUnreadable(remainsOf(text));
  return usageRows(accessReview(survey).entries, new Map([['acme/prod', usage]])).logged;
}
const outcomeOf = ({ verdict, cause }) => cause ?? verdict;
const outcomes = (...args) => Object.fromEntries(rowsOf(...args).map((row) => [row.via.split('/')[1], outcomeOf(row)]));
const by = (binding, subject = 'Group "idp-blue"') => ({
  reason: `RBAC: allowed by ClusterRoleBinding "${binding}" of ClusterRole "any" to ${subject}`,
});
const as = (username, ...groups) => ({ impersonatedUser: { username, groups } });
const review = (user) => ({
  requestObject: { spec: { user, groups: ['idp-blue'], resourceAttributes: { verb: 'get', resource: 'pods' } } },
});

it.each([
  ['get pods', event(KIM, 'get pods shop/web'), 'used'],
  ['get pods', event(KIM, 'get pods shop/web', { code: 404 }), 'used'],
  ['get pods', event(KIM, 'get pods shop/web', { code: 403 }), 'used'],
  ['get pods', event(KIM, 'get pods shop/web', by('another', 'User "kim"')), 'used'],
  ['get pods', event(KIM, 'get pods shop/web', { code: 403, decision: 'forbid' }), 'unused'],
  ['get pods', event(KIM, 'get pods shop/web', { decision: null }), 'undecided'],
  ['get pods', event(KIM, 'get pods shop/web', { decision: null, code: 401 }), 'unused'],
  ['get pods', event(KIM, 'get pods shop/web', { at: END - 30 * DAY - MINUTE }), 'unused'],
  ['get pods', event(KIM, 'list pods shop'), 'unused'],
  ['get pods', event(KIM, 'get pods/log shop/web'), 'unused'],
  ['get pods', event('lee idp-red', 'get pods shop/web'), 'unused'],
  ['get pods', event(KIM, 'get secrets shop/web', by('greenhouse:r')), 'used'],
  ['get pods - web', event(KIM, 'get pods shop/db'), 'unused'],
  ['get pods - web', event(KIM, 'get pods shop/web'), 'used'],
  ['create pods - web', event(KIM, 'create pods shop/web', { code: 201 }), 'unused'],
  ['create pods/eviction - web', event(KIM, 'create pods/eviction shop/web', { code: 201 }), 'used'],
  ['create pods/exec', event(KIM, 'get pods/exec shop/web', { code: 101 }), 'used'],
  ['create pods', event(KIM, 'patch pods shop/web', { code: 201 }), 'used'],
  ['create pods', event(KIM, 'patch pods shop/web'), 'unused'],
  ['create pods', event(KIM, 'patch pods shop/web', { code: 422 }), 'may-create'],
  ['get pods', event('admin', 'get pods shop/web', as('kim', 'idp-blue')), 'used'],
  ['get pods', event(KIM, 'get pods shop/web', as('lee')), 'unused'],
  ['impersonate users - lee', event(KIM, 'get pods', { ...as('lee'), decision: 'forbid' }), 'used'],
  ['impersonate groups - ops', event(KIM, 'get pods', as('lee', 'ops')), 'used'],
  ['impersonate serviceaccounts', event(KIM, 'get pods', as('system:serviceaccount:ci:bot')), 'used'],
  ['impersonate users - max', event(KIM, 'get pods', as('lee')), 'unused'],
  ['get pods', event(KIM, `create rolebindings.${RBAC} shop/x`, { code: 201 }), 'passed-on'],
  ['get pods', event('system:node:a', 'create subjectaccessreviews.authorization.k8s.io', review('kim')), 'reviewed'],
  ['get pods', event('system:node:a', 'create subjectaccessreviews.authorization.k8s.io'), 'unused'],
  ['* configmaps', event(KIM, 'list configmaps shop', { ...as('lee'), ...CONSTRAINED }), 'used'],
  ['* configmaps', event(KIM, 'list configmaps shop', as('lee')), 'unused'],
  ['get configmaps', event(KIM, `create validatingadmissionpolicies.${ADMISSION} /x`), 'parameters'],
  ['get configmaps', event(KIM, `patch mutatingadmissionpolicybindings.${ADMISSION} /x`), 'parameters'],
  ['list configmaps', event(KIM, `create validatingadmissionpolicies.${ADMISSION} /x`), 'unused'],
  ['get /metrics; get pods', event(KIM, 'get /metrics'), 'used'],
])('a role with %s, after the event %#, is %3$s', (role, one, outcome) => {
  expect(outcomes(grant('r', role), [...BEAT, one])).toEqual({ r: outcome });
});

it.each([
  `bind clusterroles ${RBAC}`,
  `escalate roles ${RBAC}`,
  'approve signers certificates.k8s.io',
  '* signers certificates.k8s.io',
  'use podsecuritypolicies policy',
  'impersonate-on:user-info:get pods',
  'get pods; get nodes/metrics',
  'update deployments/finalizers apps',
  'create,list events',
  'get leases coordination.k8s.io',
  'get /healthz',
])('no log shows that %s is unused', (role) => {
  expect(outcomes(grant('r', role), BEAT)).toEqual({ r: 'unlogged' });
});

describe('unused needs a log that', () => {
  const both = [...grant('read', 'get pods'), ...grant('write', 'delete pods')];
  const without = (hours) =>
    BEAT.filter(({ stageTimestamp }) => Math.abs(Date.parse(stageTimestamp) - END + 9 * DAY) >= hours * HOUR);
  const busy = Array.from({ length: 1000 }, (_, index) => event('system:node:a', 'get nodes', { at: END - index }));
  it.each([
    ['is whole, in any order', BEAT.toReversed(), 'unused', 'unused'],
    ['has no more than an hour without an event', without(0.5), 'unused', 'unused'],
    ['has no gap', without(1), 'gap', 'gap'],
    ['covers the period', heartbeat(29), 'short-log', 'short-log'],
    ['has reads', heartbeat(31, ['patch nodes', 'watch nodes', 'get pods/exec a/b']), 'no-reads', 'unused'],
    ['has reads throughout', [...heartbeat(31, ['patch nodes']), ...busy], 'no-reads', 'unused'],
    ["has GKE's writes", heartbeat(31, ['get nodes']).map(onGke), 'unused', 'no-writes'],
  ])('%s', (_what, events, read, write) => {
    expect(outcomes(both, events)).toEqual({ read, write });
  });

  it('has no damaged line with a request that the grant allows', () => {
    const deletion = event(KIM, 'delete pods shop/web');
    for (const cut of [JSON.stringify(deletion).slice(0, -200), JSON.stringify(onGke(deletion), null, 2).slice(0, -60)])
      expect(outcomes(both, BEAT, [cut])).toEqual({ read: 'unused', write: 'unreadable' });
  });

  it.each(['pods/exec', 'pods/attach', '*/portforward', '*'])('has reads, since create %s is logged as one', (type) => {
    expect(outcomes(grant('r', `create ${type} - web`), heartbeat(31, ['patch nodes']))).toEqual({ r: 'no-reads' });
  });
});

it('doubts a young grant, labels that are not known, and a role that the member may add to', () => {
  const made = (ago) => ({ creationTimestamp: new Date(END - ago).toISOString() });
  const selecting = { annotations: { 'rolegate.dev/namespace-selector': 'tier=web' } };
  const objects = [
    ...grant('young', 'delete pods', {}, made(29 * DAY)),
    ...grant('old', 'delete pods', {}, made(31 * DAY)),
    ...grant('labelled', 'get widgets example.com', { namespaces: ['sh*'] }, selecting),
    ...grant('pattern', 'get widgets example.com', { namespaces: ['sh*'] }),
    ...grant('elsewhere', 'get widgets example.com', { namespaces: ['billing'] }),
    ...grant('view', { clusterRoleRef: 'view' }),
    ...grant('idle-view', { clusterRoleRef: 'view' }, { teamRefs: ['red'] }),
    ...grant('theirs', { clusterRoleRef: 'operator' }, { teamRefs: ['red'] }),
  ];
  expect(outcomes(objects, [...BEAT, event(KIM, 'get widgets.example.com shop/a')])).toEqual({
    young: 'young',
    old: 'unused',
    labelled: 'labels',
    pattern: 'used',
    elsewhere: 'unused',
    view: 'unread-role',
    'idle-view': 'unused',
    theirs: 'unread-role',
  });
});

it('without groups, goes by the reason, and doubts what that may have shadowed', () => {
  const objects = [
    ...grant('named', 'get pods'),
    ...grant('same-group', 'get pods'),
    ...grant('shadowed', 'get pods', { teamRefs: ['red'] }),
    ...grant('own', 'get pods', { teamRefs: undefined, usernames: ['kim'] }),
    ...grant('other', 'get secrets', { teamRefs: ['red'] }),
    ...grant('nodes', 'get nodes', { teamRefs: ['red'] }),
  ];
  const events = [
    ...BEAT,
    event(KIM, 'get pods shop/web', by('greenhouse:named')),
    event('system:serviceaccount:a:b', 'get secrets a/b'),
  ];
  expect(outcomes(objects, events.map(onGke))).toEqual({
    named: 'used',
    'same-group': 'used',
    shadowed: 'no-groups',
    own: 'used',
    other: 'unused',
    nodes: 'unused',
  });
});

describe('the command', () => {
  const folder = folderWith({
    'state/all.yaml': [
      ...FLEET,
      o.cluster('other'),
      ...grant('pods', 'get pods; get secrets; create pods/exec'),
      ...grant('harmless', 'get services'),
      ...grant('admin', '* * *', { teamRefs: undefined, usernames: ['=cmd()'] }),
      o.policy('p', { teamRoleRef: 'admin' }),
    ],
    log: `${linesOf([...BEAT, event(KIM, 'get secrets shop/a', { responseObject: 's3cret' })])}{"kind":"Ev`,
  });
  const [state, log] = ['state', 'log'].map((name) => join(folder, name));
  const usage = (...args) => rolegate(['usage', '--from', state, `--audit-log=prod=${log}`, ...args]);

  it('puts unused risky access first, and shows the risks that a used grant did not use', async () => {
    const { status, stdout, stderr } = await usage('-o', 'json');
    const { usage: rows, logs, coverage } = JSON.parse(stdout);
    expect(rows.map(({ cluster, role, verdict }) => `${cluster} ${role} ${verdict}`)).toEqual([
      'acme/prod admin unused',
      'acme/prod harmless unused',
      'acme/prod pods used',
      ...['admin', 'pods', 'harmless'].map((role) => `acme/other ${role} unknown`),
    ]);
    expect(rows[2]).toMatchObject({
      subject: { kind: 'Group', name: 'idp-blue' },
      via: 'TeamRoleBinding acme/pods',
      lastUsedAt: '2030-01-30T12:00:00Z',
      unusedRisks: ['exec'],
    });
    const [from, to] = ['2029-12-31T12:00:00Z', '2030-01-31T12:00:00Z'];
    expect(logs).toEqual([{ cluster: 'acme/prod', from, to, events: BEAT.length + 1, unreadable: 1, hasReads: true }]);
    expect([status, coverage, stderr]).toEqual([
      0,
      expect.stringContaining('every API server'),
      expect.stringContaining('1 line'),
    ]);
    expect(stdout).not.toContain('s3cret');
  });

  it('takes the filters of risks, and writes text and CSV', async () => {
    const [text, csv, long] = await Promise.all([
      usage(),
      usage('--severity=critical', '--cluster=prod', '-o', 'csv'),
      usage('--period=40d'),
    ]);
    expect(text.stdout).toMatch(
      /^Unused for 30d:\n.*\nUser =cmd\(\) +admin +acme\/prod[\s\S]*No log was given for acme\/other/,
    );
    expect(csv.stdout.split('\r\n').slice(1)).toEqual([
      expect.stringMatching(/^unused,User,"'=cmd\(\)",,acme\/prod,admin/),
      '',
    ]);
    expect(long.stdout).toContain('0 unused, 1 used and 2 unknown');
  });

  it.each([
    ['--audit-log=prdo=-', 'did you mean prod?'],
    ['--audit-log=audit.log', 'Write CLUSTER=PATH'],
    ['--audit-log=other=missing', 'no such file'],
    ['--period=0', 'at least 1s'],
  ])('refuses %s', async (flag, cause) => {
    expect(await usage(flag)).toMatchObject({ status: 2, stderr: expect.stringContaining(cause) });
  });
});

it('doubts an old binding whose subjects were changed in the period, and warns of reviews without a body', async () => {
  const ago = (days) => new Date(END - days * DAY).toISOString();
  const edited = (name, field) =>
    o.rbacBinding(name, 'r', ['User kim'], {
      creationTimestamp: ago(99),
      managedFields: [{ manager: 'kubectl', time: ago(1), fieldsV1: { [`f:${field}`]: {} } }],
    });
  const cwd = folderWith({
    'member.yaml': [o.rbacRole('r', [rule('get pods')]), edited('a', 'metadata'), edited('b', 'subjects')],
    log: linesOf([...BEAT, event('system:node:a', 'create subjectaccessreviews.authorization.k8s.io')]),
  });
  const { stdout } = await rolegate(['usage', '--member-files=c=member.yaml', '--audit-log=c=log', '-o', 'json'], {
    cwd,
  });
  const { usage, warnings } = JSON.parse(stdout);
  expect(usage.map(outcomeOf)).toEqual(['unused', 'young']);
  expect(warnings).toContainEqual(expect.stringContaining('no bodies of SubjectAccessReviews'));
});
