import { describe, expect, it } from 'vitest';
import { stateOf } from '../../src/domain/check/apply.js';
import { nextBindingStatus, RECONCILED } from '../../src/domain/grants/status.js';
import { grantName } from '../../src/domain/requests/bindings.js';
import { onEachCluster, whoCan } from '../../src/domain/review/questions.js';
import { surveyOf } from '../../src/domain/review/survey.js';
import { gateFailure } from '../../src/domain/review/warnings.js';
import * as o from '../support/objects.js';

const NOW = Date.parse('2030-01-01T00:00:00Z');
const base = [o.team('blue'), o.teamRole('pod-read'), o.cluster('one'), o.cluster('two')];
const PAST = o.expiresAt(NOW - 1);
const [APPLIED, REFUSED, DOWN] = [
  { outcome: RECONCILED },
  { outcome: { ok: false, reason: 'RBACReconcileFailed', message: 'not here', isUnrevoked: true } },
  { outcome: { ok: false, reason: 'ClusterConnectionFailed', message: 'no answer' } },
];

/** The binding with the status that the reconciler writes for these results. */
function recorded(binding, results, hub = base) {
  const listed = Object.entries(results).map(([cluster, result]) => ({
    cluster,
    isTarget: true,
    mayHold: true,
    ...result,
  }));
  return {
    ...binding,
    status: nextBindingStatus(binding, listed, { hub: stateOf(hub), now: NOW, keeps: () => true }),
  };
}

function answer(objects, at?) {
  const survey = surveyOf(stateOf(objects), { now: NOW, at });
  const { holders } = whoCan(survey, { access: { verb: 'list', group: '', resource: 'pods' }, clusterScoped: false });
  return [
    [...onEachCluster(holders)].map(
      ({ cluster, subject, pending }) => `${cluster.slice(5)} ${subject.name}${pending ? ' pending' : ''}`,
    ),
    survey.warnings.map(({ message }) => message).join(),
  ];
}

it.each([
  [
    'it expired, and a member refuses',
    o.binding('b', {}, PAST),
    { one: REFUSED },
    ['one idp-blue pending'],
    /expired.*not here/,
  ],
  [
    'it expired while Rolegate is down',
    o.binding('b', {}, PAST),
    { two: APPLIED },
    ['two idp-blue pending'],
    /not been confirmed/,
  ],
  ['it expired, and never got there', o.binding('b', {}, PAST), { one: { ...DOWN, mayHold: false } }, [], /^$/],
  ['it expired, and is gone', o.binding('b', {}, PAST), {}, [], /^$/],
  [
    'it is being deleted',
    o.binding('b', {}, { deletionTimestamp: 'now' }),
    { one: REFUSED },
    ['one idp-blue pending'],
    /being deleted/,
  ],
  [
    'it moved',
    o.binding('b', { clusterSelector: { clusterName: 'two' } }),
    { one: DOWN, two: APPLIED },
    ['one idp-blue pending', 'two idp-blue'],
    /no longer selects/,
  ],
  [
    'its Cluster is gone',
    o.binding('b', { clusterSelector: { clusterName: 'old' } }),
    { old: DOWN },
    ['old idp-blue pending'],
    /being removed/,
  ],
  [
    'its Team is gone',
    o.binding('b', { teamRefs: ['red'] }),
    { one: REFUSED },
    ['one former holder pending'],
    /No named Team/,
  ],
  [
    'its role is gone',
    o.binding('b', { teamRoleRef: 'gone' }),
    { one: REFUSED },
    [],
    /pending on acme\/one.*TeamRole "gone"/,
  ],
  [
    'a subject left it',
    o.binding('b'),
    { one: REFUSED, two: DOWN },
    ['one idp-blue', 'one former holder pending', 'two idp-blue'],
    /Part of.*cannot reach acme\/two/,
  ],
  [
    'a restore may be under way',
    o.binding('b'),
    { one: { outcome: { ...RECONCILED, graceUntil: NOW + 1 } }, two: APPLIED },
    ['one idp-blue', 'one former holder pending', 'two idp-blue'],
    /restore/,
  ],
  ['all is well', o.binding('b'), { one: APPLIED, two: APPLIED }, ['one idp-blue', 'two idp-blue'], /^$/],
])('who holds a binding when %s', (_name, binding, results, holders, warning) => {
  expect(answer([...base, recorded(binding, results)])).toEqual([holders, expect.stringMatching(warning)]);
});

it('does not call an expiry pending that lies before --at and has not come yet', () => {
  const binding = recorded(o.binding('b', {}, o.expiresAt(NOW + 1000)), { one: APPLIED, two: APPLIED });
  expect(answer([...base, binding], NOW + 2000)).toEqual([[], '']);
});

it('warns of a binding whose last edit the reconciler has not seen', () => {
  const binding = recorded(o.binding('b', { teamRefs: [] }, { generation: 1 }), { one: APPLIED });
  expect(answer([...base, { ...binding, metadata: { ...binding.metadata, generation: 2 } }])).toEqual([
    [],
    expect.stringContaining('last edit'),
  ]);
});

describe('on a live hub', () => {
  const withReady = (object, ready = {}, generation = 1) => ({
    ...object,
    metadata: { uid: object.metadata.name, ...object.metadata, generation },
    status: { conditions: [{ type: 'Ready', status: 'True', observedGeneration: 1, ...ready }] },
  });
  const edited = (object) => withReady(object, {}, 2);
  const failed = (object, reason = 'RBACReconcileFailed') => withReady(object, { status: 'False', reason });
  const hub = base.map((object) => withReady(object));
  const [team, role, one, two] = hub;
  const onOne = (name, spec = {}, metadata = {}) =>
    o.binding(name, { clusterSelector: { clusterName: 'one' }, ...spec }, { generation: 1, ...metadata });
  const binding = recorded(onOne('b'), { one: APPLIED }, hub);
  const withoutHash = { ...binding, status: { ...binding.status, observedSources: undefined } };
  const supportGroup = o.team('support', 'idp-support', o.SUPPORT_GROUP);
  const project = o.project('p', [o.member('boss', 'owner')]);
  /** An object replaces the earlier one of its name. */
  const surveyWith = (objects, options = {}) =>
    surveyOf(stateOf([...hub, binding, ...objects]), { now: NOW, isLive: true, ...options });
  const causes = ({ warnings }) => warnings.map(({ cause, places }) => `${cause} ${places}`);

  it.each([
    ['all is carried out', [withReady(o.organization('acme')), withReady(supportGroup), withReady(project)], []],
    ['the TeamRole is edited', [edited(role)], ['not-applied acme/one']],
    ['the Team is made again', [{ ...team, metadata: { ...team.metadata, uid: 'new' } }], ['not-applied acme/one']],
    [
      'an expiry is added',
      [{ ...binding, metadata: { ...binding.metadata, ...o.expiresAt(NOW + 1) } }],
      ['not-applied acme/one'],
    ],
    ['a binding has no status', [onOne('new')], ['not-applied acme/one']],
    [
      'a Cluster is labelled into a binding',
      [recorded(o.binding('b'), { one: APPLIED }, hub)],
      ['not-applied acme/two'],
    ],
    [
      'a member refuses a write',
      [recorded(onOne('b'), { one: { outcome: { ...REFUSED.outcome, isUnrevoked: false } } }, hub)],
      ['not-applied acme/one'],
    ],
    ['an older status has seen everything', [withoutHash], []],
    ['an older status has not seen the Team', [withoutHash, edited(team)], ['not-applied acme/one']],
    ['an older status says nothing of the TeamRole', [withoutHash, base[1]], ['not-applied acme/one']],
    ['a binding is invalid', [recorded(onOne('b', { namespaces: ['A'] }), {}, hub)], ['frozen acme/one']],
    ['an Organization is edited', [edited(o.organization('acme'))], ['not-applied hub']],
    [
      'an Organization is being deleted',
      [withReady(o.organization('acme', {}, { deletionTimestamp: 'now' }))],
      ['not-applied hub'],
    ],
    ["a Project's RBAC failed", [failed(project)], ['not-applied hub']],
    ['a support group has no status', [supportGroup], ['not-applied hub']],
    ['another Team has no status', [o.team('red')], []],
    ['a Cluster without bindings is not ready', [failed(two, 'ClusterConnectionFailed')], ['not-ready acme/two']],
    ['a Cluster has no Ready condition', [base[3]], ['not-ready acme/two']],
    [
      'a Cluster is being deleted',
      [withReady(o.cluster('two', {}, { deletionTimestamp: 'now' }))],
      ['not-ready acme/two'],
    ],
  ])('warns when %s', (_name, objects, expected) => {
    const survey = surveyWith(objects);
    expect([causes(survey), gateFailure(undefined, survey.warnings)?.status]).toEqual([expected, expected[0] && 2]);
  });

  it('does not warn of a member that was read, or that the question is not about', () => {
    const trouble = [failed(one), edited(role), onOne('invalid', { namespaces: ['A'] })];
    expect(causes(surveyWith(trouble))).toHaveLength(4);
    expect(causes(surveyWith(trouble, { members: new Map([['acme/one', { objects: [] }]]) }))).toEqual([]);
    const files = new Map([['acme/one', { objects: [], isFromFiles: true }]]);
    expect(causes(surveyWith(trouble, { members: files }))).toHaveLength(4);
    expect(causes(surveyWith(trouble, { includes: (place) => place === 'acme/two' }))).toEqual([]);
  });

  it('needs no status in files', () => {
    expect(causes(surveyWith([...base, onOne('new'), supportGroup, project], { isLive: false }))).toEqual([]);
  });

  it('sums up many bindings, and loses none of their Clusters', () => {
    const many = Array.from({ length: 4000 }, (_, index) => onOne(`b${index}`));
    const { warnings } = surveyWith([...many, o.binding('last')]);
    expect(warnings).toHaveLength(10);
    expect(warnings[9]).toMatchObject({
      message: expect.stringMatching(/^3992 more/),
      places: ['acme/one', 'acme/two'],
    });
  });

  it.each([
    ['RevocationPending', [], ['acme/one', 'acme/two']],
    ['RevocationPending', ['one'], []],
    ['Revoked', [], []],
    ['AccessLeftBehind', [], []],
  ])('shows the holder of a request that says %s, with bindings on %j, on %j', (reason, bound, places) => {
    const terms = { teamRoleRef: 'pod-read', username: 'kim' };
    const request = failed(o.request('r', { clusters: ['one', 'two'], terms }), reason);
    const survey = surveyWith([
      request,
      ...bound.map((cluster) => recorded(onOne(grantName(request, cluster)), {}, hub)),
    ]);
    const isPending = ({ subjects, pending }) => pending && subjects[0].name === 'kim';
    expect(survey.places.filter((place) => survey.on(place).held.some(isPending))).toEqual(places);
    expect(causes(survey)).toEqual(places.map((place) => `pending ${place}`));
  });
});
