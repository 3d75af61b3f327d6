import { describe, expect, it } from 'vitest';
import { grantOn } from '../../src/domain/grants/grant.js';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { notificationOf } from '../../src/domain/requests/notification.js';
import { judgeNewRequest } from '../../src/domain/requests/phase.js';
import { recordFor } from '../../src/domain/requests/record.js';
import { refused } from '../support/admission.js';
import { NOW } from '../support/app.js';
import * as o from '../support/objects.js';
import { approver, REQUESTER, World } from './requests/world.js';

const [SECOND, MINUTE, DAY] = [1000, 60_000, 86_400_000];

function active(policy?, request?) {
  const world = new World(policy, request);
  world.decide('approve', approver('first'));
  world.reconcile();
  expect(world.access).toHaveLength(1);
  return world;
}

describe.each(['AccessRequest', 'AccessDecision', 'AccessPolicy'])('while no %s can be read, a binding', (kind) => {
  /** `isStale` leaves what the cache had, where otherwise it has never been filled. */
  function grantIn(world, { isStale = false, edit = (binding) => binding } = {}) {
    const { state } = world;
    const isIt = (type) => type === TYPES[kind];
    const blind = {
      reserved: [],
      of: (type) => (isIt(type) && !isStale ? undefined : state.of(type)),
      whyUnreadable: (type) => (isIt(type) ? 'HTTP 503' : undefined),
    };
    const grant = grantOn(edit(world.all('TeamRoleBinding')[0]), undefined, blind, world.now);
    return { active: 'gains', frozen: 'keeps', denied: 'loses' }[grant.state];
  }

  it('keeps what it has, up to its expiry', () => {
    const world = active();
    expect([grantIn(world), grantIn(world, { isStale: true })]).toEqual(['keeps', 'keeps']);
    world.now += 30 * MINUTE;
    expect(grantIn(world)).toBe('loses');
  });

  it('that has no expiry keeps nothing', () => {
    const edit = (binding) => ({ ...binding, metadata: { ...binding.metadata, annotations: {} } });
    expect(grantIn(active(), { edit })).toBe('loses');
  });

  it('keeps nothing once its request is seen to have ended', () => {
    const world = active();
    world.decide('end', REQUESTER);
    expect(grantIn(world, { isStale: true })).toBe('loses');
    world.reconcile();
    expect(grantIn(world)).toBe(kind === 'AccessRequest' ? 'keeps' : 'loses');
  });
});

describe('the clock', () => {
  it('starts at the last approval that was needed, and no later one moves it', () => {
    const world = new World({ approvals: 2 });
    for (const name of ['first', 'second', 'third']) {
      world.now += MINUTE;
      world.decide('approve', approver(name));
      world.reconcile();
    }
    expect(world.judgement).toMatchObject({ phase: 'Active', startedAt: NOW + 2 * MINUTE });
    world.now = NOW + 32 * MINUTE - 1;
    expect(world.access).toHaveLength(1);
    world.now++;
    expect([world.judgement.phase, world.access]).toEqual(['Expired', []]);
  });

  it('must be on record before a binding grants anything', () => {
    const world = active();
    world.edit('AccessRequest/r', () => ({ status: undefined }));
    expect([world.judgement.phase, world.access]).toEqual(['Active', []]);
  });

  it.each([
    [DAY - SECOND, 'Active'],
    [DAY, 'Expired'],
  ])('takes an approval after %i ms as %s', (delay, phase) => {
    const world = new World();
    world.now += delay;
    world.decide('approve', approver('first'));
    expect(world.judgement.phase).toBe(phase);
  });

  it.each([
    [10, 'Ended'],
    [31, 'Expired'],
  ])('records an end after %i of 30 minutes as %s, however late it is noticed', (minutes, phase) => {
    const world = active();
    world.now += minutes * MINUTE;
    world.decide('end', REQUESTER);
    world.now += DAY;
    expect(world.judgement.phase).toBe(phase);
  });
});

describe('an approval', () => {
  it.each([
    ['an empty list of approvers', (world) => world.editSpec('AccessPolicy/p', { approverTeams: [] })],
    ['a missing count', (world) => world.editSpec('AccessPolicy/p', { approvals: undefined })],
    ['a count that is no number', (world) => world.editSpec('AccessPolicy/p', { approvals: 'none' })],
    ['a missing Team', (world) => world.objects.delete('Team/red')],
    ['a Team without a group', (world) => world.editSpec('Team/red', { mappedIdPGroup: '' })],
  ])('does not fail open on %s', (_name, spoil) => {
    const world = new World();
    spoil(world);
    world.decide('approve', { name: 'first', groups: ['idp-red', ''] });
    world.reconcile();
    expect(world.request.status.phase).not.toBe('Active');
    expect(world.access).toEqual([]);
  });

  it.each([
    [60, 'Active'],
    [61, 'Pending'],
  ])('that is created %i seconds after its stamp leaves the request %s', (seconds, phase) => {
    const world = new World();
    world.now += seconds * SECOND;
    const reviewer = { ...approver('first'), time: '2026-01-01T00:00:00Z' };
    world.decide('approve', approver('first'), { reviewer });
    expect(world.judgement.phase).toBe(phase);
  });

  it('does not pass to a later request of the same name', () => {
    const world = active();
    world.send(o.request('r'), REQUESTER);
    expect([world.judgement.phase, world.access]).toEqual(['Pending', []]);
  });

  it('does not start a request by being written into its status', () => {
    const world = new World();
    const time = '2026-01-01T00:00:00Z';
    world.edit('AccessRequest/r', () => ({
      status: { phase: 'Active', approvals: [{ name: 'x', time }], startedAt: time },
    }));
    expect(world.judgement).toMatchObject({ phase: 'Ended', reason: 'ApprovalLost' });
  });
});

describe('admission', () => {
  const alternative =
    'You may ask for p (pod-read on one in namespace shop-*, for up to 4h, with 1 approval from Team red)';

  it.each([
    [{ policy: 'q' }, 'AccessPolicy "q" does not exist'],
    [{ clusters: ['one', 'oen'] }, 'AccessPolicy "p" cannot cover oen: there is no such Cluster'],
    [{ namespaces: [] }, 'AccessPolicy "p" covers only some namespaces, and never the whole cluster'],
    [{ namespaces: ['shop-a', 'shop'] }, 'AccessPolicy "p" does not cover namespace shop'],
    [{ duration: '4h1s' }, 'AccessPolicy "p" allows at most 4h'],
  ])('refuses %j, and says what could be asked for', (spec, cause) => {
    const world = new World({ namespaces: ['shop-*'] });
    expect(world.objections(o.request('s', { namespaces: ['shop-a'], ...spec }), REQUESTER)).toEqual([
      `${cause}. ${alternative}`,
    ]);
  });

  it('does not let a pattern reach the namespaces of Kubernetes itself', () => {
    const ask = (name) =>
      new World({ namespaces: ['*'] }).objections(o.request('s', { namespaces: [name] }), REQUESTER);
    expect([ask('shop'), ask('kube-system')]).toEqual([[], [expect.stringContaining('does not cover namespace')]]);
  });

  it.each([
    ['oidc:user', { hub: 'oidc:', member: 'sso:' }, []],
    ['other:user', { hub: 'oidc:' }, [expect.stringContaining('names start with "oidc:"')]],
    ['oidc:system:kube-scheduler', { hub: 'oidc:' }, [expect.stringContaining('start with "system:"')]],
    ['oidc:', { hub: 'oidc:', member: 'sso:' }, [expect.stringContaining('would be blank')]],
  ])('judges the name %s under the prefixes %j', (name, usernamePrefix, objections) => {
    expect(new World({ usernamePrefix }).objections(o.request('s'), { ...REQUESTER, name })).toEqual(objections);
  });

  it.each(['', '0s', '-5m', '30', '1500ms', '366d', 'an hour'])('refuses the duration %j', (duration) => {
    expect(refused(o.request('r', { duration }))).toEqual(['spec.duration']);
  });

  it('takes an approval while its cache lacks the Cluster, and that alone grants nothing', () => {
    const world = new World();
    world.objects.delete('Cluster/one');
    expect(world.objections(o.decision('d', 'r', 'approve'), approver('first'))).toEqual([]);
    world.decide('approve', approver('first'));
    world.reconcile();
    expect([world.request.status.reason, world.access]).toEqual(['NotCovered', []]);
  });

  it('is backed by the controller when too many requests are sent together', () => {
    const world = new World();
    for (let index = 10; index < 22; index++) world.send(o.request(`s-${index}`), REQUESTER);
    const accepted = new Set();
    const reasons = world.all('AccessRequest').map((request) => {
      const { phase, reason } = judgeNewRequest(request, world.state, NOW, accepted);
      if (phase === 'Pending') accepted.add(request.metadata.uid);
      return reason;
    });
    expect(reasons).toEqual([...Array(10).fill('AwaitingApproval'), ...Array(3).fill('TooManyOpen')]);
  });
});

it.each([
  ['clean', [], 'Revoked', '2026-01-01T00:00:00Z'],
  ['clean', undefined, 'RevocationPending', undefined],
  ['unknown', undefined, 'RevocationPending', undefined],
  ['deleted', undefined, 'ClusterGone', undefined],
])(
  'records a Cluster that is %s after the end, with the outlasting bindings %j, as %s',
  (trace, found, reason, revokedAt) => {
    const world = active();
    world.decide('end', REQUESTER);
    const status = recordFor(
      world.request,
      world.judgement,
      { bindings: [], stateOn: () => trace, outlastingOn: () => found },
      NOW,
    );
    expect([status.conditions[0].reason, status.revokedAt]).toEqual([reason, revokedAt]);
  },
);

it('keeps a reason and a comment from mentioning, linking or formatting in a chat', () => {
  const hostile = '`\n@channel x@here <!everyone> <@U123> @someone [a](https://example.com) &amp;';
  const world = new World({}, { reason: hostile });
  world.decide('deny', approver('first'), { comment: hostile });
  const { text, request } = notificationOf(world.request, world.judgement);
  expect(text).not.toMatch(/[<>]|@\w/);
  expect(text.split('\n').map((line) => line.replace(/`[^`]*`/g, '_'))).toEqual([
    'Access request _ was denied: _',
    '_ asked for _ on _, for _.',
    'Reason: _',
  ]);
  expect(request.reason).toBe(hostile);
});
