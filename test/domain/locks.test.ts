import { describe, expect, it } from 'vitest';
import { stateOf } from '../../src/domain/check/apply.js';
import { isLocked } from '../../src/domain/requests/locked.js';
import { NOW } from '../support/app.js';
import * as o from '../support/objects.js';
import { approver, REQUESTER, World } from './requests/world.js';

const prefixed = (name, hub, member) => o.policy(name, { usernamePrefix: { hub, member } });

it.each([
  ['OIDC:Kim', 'oidc:kim', true],
  ['oidc:kim', 'oidc:kimberly', false],
  ['oidc:kim', 'kim', false],
  ['oidc:kim', 'sso#kim', true, [prefixed('a', 'oidc:', 'sso#')]],
  ['sso#kim', 'oidc:kim', true, [prefixed('a', 'oidc:', 'sso#')]],
  ['sso#kim', 'AAD/kim', true, [prefixed('a', 'oidc:', 'sso#'), prefixed('b', 'oidc:', 'aad/')]],
  ['oidc:kim', 'kim', true, [prefixed('a', 'oidc:', '')]],
  [
    'oidc:kim',
    'sso#kim',
    false,
    [o.objectsIn('other').policy('a', { usernamePrefix: { hub: 'oidc:', member: 'sso#' } })],
  ],
])('a lock on %s holds for %s: %s', (locked, name, expected, others = []) => {
  expect(isLocked(name, 'acme', stateOf([o.lock('l', ['someone', locked]), ...others]), NOW)).toBe(expected);
});

it.each([
  ['2026-01-01T00:00:01Z', true],
  ['2026-01-01T00:00:00Z', false],
  ['1970-01-01', false],
  ['next week', true],
])('a lock until %s holds: %s', (until, expected) => {
  const state = stateOf([o.lock('kim', ['kim'], { until })]);
  expect([isLocked('kim', 'acme', state, NOW), isLocked('kim', 'other', state, NOW)]).toEqual([expected, false]);
});

const lockAndUnlock = (world, name) => {
  world.store(o.lock(name));
  world.reconcile();
  world.objects.delete(`AccessLock/${name}`);
  world.reconcile();
};

describe('a request', () => {
  it.each([0, 1])(
    'with %i approvals needed ends with its requester, and unlocking does not bring it back',
    (approvals) => {
      const world = new World({ approvals });
      world.reconcile();
      lockAndUnlock(world, 'requester');
      expect([world.judgement.phase, world.judgement.reason, world.access]).toEqual(['Ended', 'Locked', []]);
    },
  );

  it('that is active ends with the lock of its approver, and records that', () => {
    const world = new World();
    world.decide('approve', approver('lee'));
    world.reconcile();
    expect(world.access).toHaveLength(1);
    lockAndUnlock(world, 'lee');
    expect([world.request.status, world.access]).toMatchObject([
      { reason: 'ApprovalLost', lockedApprovals: [{ name: 'lee' }] },
      [],
    ]);
  });

  it('that is pending does not get that approval back, though the person can give a new one', () => {
    const world = new World({ approvals: 2 });
    world.decide('approve', approver('lee'));
    lockAndUnlock(world, 'lee');
    world.decide('approve', approver('max'));
    expect(world.judgement).toMatchObject({
      phase: 'Pending',
      message: expect.stringContaining('has 1; that of lee was ended by a lock'),
    });
    world.decide('approve', approver('lee'));
    expect(world.judgement.phase).toBe('Active');
  });

  it('that a later Guardrail forbids cannot be approved, and can be denied', () => {
    const world = new World();
    world.store(banningPods());
    const objections = ['approve', 'deny'].map((verdict) =>
      world.objections(o.decision('d', 'r', verdict), approver('lee')),
    );
    expect(objections).toEqual([[expect.stringMatching(/^Guardrail g forbids User requester/)], []]);
  });

  const banningPods = (spec) => o.guardrail('g', { forbid: { rules: [o.POD_READ] }, ...spec });
  it.each([
    ['Audit', {}, false, 'Active'],
    ['Deny', {}, true, 'Active'],
    ['Revoke', {}, true, 'Ended'],
    ['Revoke', { allowOnRequest: { maxDuration: '4h', approvals: 0 } }, false, 'Active'],
    ['Revoke', { allowOnRequest: { maxDuration: '1h', approvals: 0 } }, true, 'Ended'],
    ['Revoke', { exceptions: [{ subject: { kind: 'Group', name: 'idp-blue' }, reason: 'Eligible' }] }, false, 'Active'],
    [
      'Revoke',
      { exceptions: [{ subject: { kind: 'Group', name: 'idp-red' }, reason: 'Not eligible' }] },
      true,
      'Ended',
    ],
  ])('under %s with %j: a new one is refused is %s, and an old one is %s', (enforcement, spec, isRefused, phase) => {
    const world = new World({ approvals: 0 });
    world.reconcile();
    world.store(banningPods({ enforcement, ...spec }));
    expect(world.objections(o.request('new'), REQUESTER)).toEqual(
      isRefused ? [expect.stringMatching(/^Guardrail g forbids User requester/)] : [],
    );
    expect(world.judgement).toMatchObject({ phase, reason: phase === 'Ended' ? 'NotCovered' : 'Approved' });
  });
});

it('a locked caller writes nothing and deletes no lock, and deletes anything else', () => {
  const world = new World();
  world.store(o.lock('kim'));
  const isRefused = (object, old?, caller = { name: 'Kim', groups: [] }) =>
    world.objections(object, caller, old).some((objection) => objection.includes('is locked out'));
  const objects = [
    o.binding('b'),
    o.team('t'),
    o.teamRole('r'),
    o.cluster('c'),
    o.policy('p'),
    o.request('r2'),
    o.lock('lee'),
    o.authzRole('a', ['*']),
  ];
  for (const object of objects) {
    expect([isRefused(object), isRefused(object, object)], object.kind).toEqual([true, true]);
    expect(isRefused(undefined, object), object.kind).toBe(object.kind === 'AccessLock');
  }
  expect(isRefused(o.objectsIn('other').team('t'))).toBe(false);
  expect(isRefused(o.team('t'), undefined, { name: 'kim', groups: [], isRolegate: true })).toBe(false);
});
