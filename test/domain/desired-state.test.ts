import { describe, expect, it } from 'vitest';
import { stateOf } from '../../src/domain/check/apply.js';
import { projectRbac } from '../../src/domain/gardener/project-rbac.js';
import { grantOn } from '../../src/domain/grants/grant.js';
import { memberRbac } from '../../src/domain/grants/member-rbac.js';
import { nextBindingStatus, RECONCILED, recordsOnlySources } from '../../src/domain/grants/status.js';
import { clusterRecords } from '../../src/domain/greenhouse/binding-status.js';
import { organizationRbac } from '../../src/domain/greenhouse/organization.js';
import { isLabelValue } from '../../src/domain/kubernetes/names.js';
import { describeObject, fieldManagerOf, markedOwner, markOf } from '../../src/domain/rbac/managed.js';
import { subjectKey } from '../../src/domain/rbac/subject.js';
import { NOW } from '../support/app.js';
import * as o from '../support/objects.js';

const state = stateOf([
  o.team('blue'),
  o.team('twin', 'idp-blue'),
  o.team('blank', ''),
  o.teamRole('pod-read'),
  o.teamRole('broken', { rules: [{}] }),
]);
const grantOf = (spec, metadata?, name = 'b') => grantOn(o.binding(name, spec, metadata), undefined, state, NOW);
const rbacOf = (spec, metadata?, name = 'b') =>
  memberRbac(grantOn(o.binding(name, spec, metadata), o.cluster('prod'), state, NOW), 'prod');

describe('a TeamRoleBinding on a cluster', () => {
  it('has the names, labels and marks of the released format', () => {
    const { clusterRole, bindings } = rbacOf({
      teamRefs: ['blue', 'twin', 'blank', 'missing'],
      usernames: ['bot', 'bot'],
    });
    const labels = {
      'greenhouse.sap/role': 'pod-read',
      'app.kubernetes.io/managed-by': 'rolegate',
      'rolegate.dev/controller': 'teamrolebinding',
      'rolegate.dev/organization': 'acme',
    };
    const annotations = { 'rolegate.dev/cluster': 'prod' };
    expect(clusterRole).toEqual({
      kind: 'ClusterRole',
      metadata: { name: 'greenhouse:pod-read', labels, annotations },
      rules: [o.POD_READ],
    });
    expect(bindings.map(({ object }) => object)).toEqual([
      {
        kind: 'ClusterRoleBinding',
        metadata: { name: 'greenhouse:b', labels: { ...labels, 'greenhouse.sap/rolebinding': 'b' }, annotations },
        roleRef: { apiGroup: 'rbac.authorization.k8s.io', kind: 'ClusterRole', name: 'greenhouse:pod-read' },
        subjects: [o.member('idp-blue', undefined, undefined, 'Group'), o.member('bot')],
      },
    ]);
  });

  it('is recognized by its labels, and without them by its field manager', () => {
    const owner = { controller: 'team', organization: 'acme', name: 'blue' };
    expect(fieldManagerOf(owner)).toBe('rolegate/team/acme/blue');
    expect(markedOwner({ labels: markOf(owner) })).toBe('team/acme/blue');
    expect(markedOwner({ managedFields: [{ manager: 'kubectl' }, { manager: fieldManagerOf(owner) }] })).toBe(
      'team/acme/blue',
    );
    expect(markedOwner({ labels: { 'app.kubernetes.io/managed-by': 'rolegate' } })).toBeUndefined();
  });

  it('keeps a long name whole and still has valid labels', () => {
    const { metadata } = rbacOf({}, {}, `${'a'.repeat(51)}.${'b'.repeat(200)}`).bindings[0].object;
    expect(metadata.name).toHaveLength(263);
    expect(Object.values(metadata.labels).filter((value) => !isLabelValue(value))).toEqual([]);
  });

  it('reads a leftover teamRef as merged', () => {
    const grant = grantOf({ teamRefs: [''], teamRef: 'blue' });
    expect([grant.subjects.map(subjectKey), grant.state]).toEqual([['Group idp-blue'], 'active']);
  });

  it('never turns unusable namespaces into a cluster-wide grant', () => {
    expect(rbacOf({ namespaces: ['Bad', null] }).bindings).toEqual([]);
    expect(rbacOf({ namespaces: 'shop' }).bindings.map(({ shrinkOnly }) => shrinkOnly)).toEqual([true]);
  });

  it.each([
    [{ teamRoleRef: 'missing' }, {}, 'TeamRoleNotFound'],
    [{ teamRoleRef: 'broken' }, {}, 'RBACReconcileFailed'],
    [{ teamRefs: ['missing'], usernames: ['bot'] }, {}, 'TeamNotFound'],
    [{}, o.expiresAt(NOW), 'Expired'],
    [{}, o.expiresAt('soon'), 'Expired'],
    [{ clusterSelector: { labelSelector: {} } }, {}, 'RBACReconcileFailed'],
    [
      { clusterSelector: { labelSelector: { matchExpressions: [{ key: 'a', operator: 'NotIn' }] } } },
      {},
      'RBACReconcileFailed',
    ],
    [
      { clusterSelector: { labelSelector: { matchExpressions: [{ key: 'constructor', operator: 'Exists' }] } } },
      {},
      undefined,
    ],
    [{}, { deletionTimestamp: '2026-01-01T00:00:00Z' }, 'Deleting'],
  ])('%j %j grants nothing (%s)', (spec, metadata, reason) => {
    expect(rbacOf(spec, metadata)).toBeUndefined();
    expect(grantOf(spec, metadata).cause?.reason).toBe(reason);
  });
});

describe('the status of a binding', () => {
  const stored = o.binding('b', {}, { generation: 3 });
  const on = (cluster, reason?, isTarget = true) => ({
    cluster,
    isTarget,
    outcome: reason ? { ok: false, reason, message: 'why' } : RECONCILED,
  });
  const statusOf = (results, object = stored, spec = {}) =>
    nextBindingStatus({ ...object, spec: { ...object.spec, ...spec } }, results, {
      hub: state,
      now: NOW,
      keeps: () => false,
    });

  it.each([
    [[on('a')], 'True', 'RBACReconciled'],
    [[], 'False', 'EmptyClusterList'],
    [[on('a'), on('b', 'ClusterConnectionFailed')], 'False', 'ClusterConnectionFailed'],
    [[on('a'), on('b', 'ClusterConnectionFailed', false)], 'False', 'ClusterConnectionFailed'],
    [[on('a', 'RBACReconcileFailed'), on('b', 'ClusterConnectionFailed')], 'False', 'RBACReconcileFailed'],
  ])('%#: %j is %s, %s', (results, status, reason) => {
    const expected = { status, reason, observedGeneration: 3 };
    expect(statusOf(results).statusConditions.conditions).toMatchObject([
      { type: 'RBACReady', ...expected },
      { type: 'Ready', ...expected },
      { type: 'SourcesObserved' },
    ]);
  });

  it('may wait only if its sources are all that has changed', () => {
    const options = { hub: state, now: NOW, keeps: () => true };
    const status = { ...nextBindingStatus(stored, [on('one')], options), observedSources: 'earlier' };
    const mayWait = (results) =>
      recordsOnlySources({ ...stored, status }, nextBindingStatus({ ...stored, status }, results, options));
    const unrevoked = { ...on('one'), outcome: { ...RECONCILED, ok: false, isUnrevoked: true } };
    expect([[on('one')], [on('one'), on('two')], [unrevoked]].map(mayWait)).toEqual([true, false, false]);
  });

  const pendingIn = (status) =>
    [...clusterRecords({ ...stored, status }).values()].map(({ cluster, pendingRevocation }) => [
      cluster,
      pendingRevocation,
    ]);
  const mixed = [
    { ...on('failed'), outcome: { ok: false, reason: 'RBACReconcileFailed', message: 'why', isUnrevoked: true } },
    on('fine'),
    { ...on('kept'), outcome: { ...RECONCILED, graceUntil: NOW } },
  ];

  it.each([true, false])(
    'has both a failed revocation and access kept for a restore (the CRD keeps our fields: %s)',
    (keeps) => {
      const status = nextBindingStatus(stored, mixed, { hub: state, now: NOW, keeps: () => keeps });
      expect(status.statusConditions.conditions[1].message).toMatch(
        /not complete on failed\..*that it had on kept stays/,
      );
      expect(status.clusters[0].condition.message).toBe(keeps ? 'why' : 'Not revoked: why');
      expect(pendingIn(status)).toEqual([
        ['failed', 'RevocationFailed'],
        ['fine', undefined],
        ['kept', 'RestoreGrace'],
      ]);
      expect(
        nextBindingStatus({ ...stored, status }, mixed, { hub: state, now: NOW, keeps: () => keeps }),
      ).toBeUndefined();
    },
  );

  it.each([
    ['Revocation is not complete on a. On a: why', 'False', 'RevocationFailed'],
    ['Revocation is not complete on b, c and 2 more. On b: why', 'False', 'RevocationFailed'],
    ['Revocation is not complete on b. On b: why', 'False', undefined],
    ['Applied on every selected Cluster. The access that it had on a stays until then', 'True', 'RestoreGrace'],
  ])('reads the message of an earlier release: %s', (message, status, reason) => {
    const conditions = [{ type: 'Ready', status, message }];
    const clusters = [{ clusterName: 'a', condition: { type: 'RBACReady', status, message: 'why' } }];
    expect(pendingIn({ statusConditions: { conditions }, clusters })).toEqual([['a', reason]]);
  });

  it('names the teams that are missing', () => {
    expect(
      statusOf([on('a')], stored, { teamRefs: ['blue', 'green'] }).statusConditions.conditions[0].message,
    ).toContain('green');
  });

  it('is not written again, also where observedGeneration is pruned, until the generation changes', () => {
    const status = statusOf([on('b'), on('a')]);
    const pruned = JSON.parse(
      JSON.stringify(status, (key, value) => (key === 'observedGeneration' ? undefined : value)),
    );
    expect(statusOf([on('a'), on('b')], { ...stored, status })).toBeUndefined();
    expect(statusOf([on('a'), on('b')], { ...stored, status: pruned })).toBeUndefined();
    expect(
      statusOf([on('a'), on('b')], { ...o.binding('b', {}, { generation: 4 }), status }).clusters[0].condition
        .observedGeneration,
    ).toBe(4);
  });
});

describe('on the hub', () => {
  const bindingsOf = ({ wanted }) =>
    Object.fromEntries(
      wanted
        .filter(({ object }) => object.roleRef)
        .map(({ object }) => [describeObject(object), object.subjects.map(({ name }) => name)]),
    );

  it('each Project role gets its objects', () => {
    const members = [
      o.member('a', 'admin', ['extension:x']),
      o.member('v'),
      o.member('u', 'uam'),
      o.member('s', 'serviceaccountmanager'),
    ];
    expect(bindingsOf(projectRbac(o.project('p', members, { owner: o.member('o') }), undefined))).toEqual({
      'ClusterRoleBinding gardener.cloud:system:project:p': ['o'],
      'ClusterRoleBinding gardener.cloud:system:project-member:p': ['a'],
      'ClusterRoleBinding gardener.cloud:system:project-viewer:p': ['v'],
      'ClusterRoleBinding gardener.cloud:system:project-uam:p': ['u'],
      'RoleBinding garden-p/gardener.cloud:system:project-member': ['o', 'a'],
      'RoleBinding garden-p/gardener.cloud:system:project-viewer': ['v'],
      'RoleBinding garden-p/gardener.cloud:system:project-serviceaccountmanager': ['o', 's'],
      'RoleBinding garden-p/gardener.cloud:extension:project:p:x': ['a'],
    });
  });

  it.each([
    [
      'a Project in a namespace with one of the two labels',
      projectRbac(o.project('p', [o.member('a')]), o.namespace('garden-p', { 'gardener.cloud/role': 'project' })),
    ],
    [
      'a stored Project that names kube-system',
      projectRbac(o.project('p', [o.member('a')], { namespace: 'kube-system' }), undefined),
    ],
    [
      'an Organization named like an existing namespace',
      organizationRbac(o.organization('kube-system'), o.namespace('kube-system')),
    ],
  ])('%s gets nothing, and a reason', (_name, rbac) => {
    expect(rbac).toEqual({ wanted: [], obstacle: expect.objectContaining({ ok: false }) });
  });
});
