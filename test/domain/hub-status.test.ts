import { expect, it } from 'vitest';
import { stateOf } from '../../src/domain/check/apply.js';
import { nextBindingStatus, RECONCILED } from '../../src/domain/grants/status.js';
import { surveyOf } from '../../src/domain/review/survey.js';
import { whoCan } from '../../src/domain/review/who-can.js';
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
function recorded(binding, results) {
  const listed = Object.entries(results).map(([cluster, result]) => ({
    cluster,
    isTarget: true,
    mayHold: true,
    ...result,
  }));
  return {
    ...binding,
    status: nextBindingStatus(binding, listed, { hub: stateOf(base), now: NOW, keeps: () => true }),
  };
}

function answer(objects, at?) {
  const survey = surveyOf(stateOf(objects), { now: NOW, at });
  const { holders } = whoCan(survey, { access: { verb: 'list', group: '', resource: 'pods' }, clusterScoped: false });
  return [
    holders.map(({ cluster, subject, pending }) => `${cluster.slice(5)} ${subject.name}${pending ? ' pending' : ''}`),
    survey.doubts.join(),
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
])('who holds a binding when %s', (_name, binding, results, holders, doubt) => {
  expect(answer([...base, recorded(binding, results)])).toEqual([holders, expect.stringMatching(doubt)]);
});

it('does not call an expiry pending that lies before --at and has not come yet', () => {
  const binding = recorded(o.binding('b', {}, o.expiresAt(NOW + 1000)), { one: APPLIED, two: APPLIED });
  expect(answer([...base, binding], NOW + 2000)).toEqual([[], '']);
});

it('doubts a binding whose last edit the reconciler has not seen', () => {
  const binding = recorded(o.binding('b', { teamRefs: [] }, { generation: 1 }), { one: APPLIED });
  expect(answer([...base, { ...binding, metadata: { ...binding.metadata, generation: 2 } }])).toEqual([
    [],
    expect.stringContaining('last edit'),
  ]);
});
