import { describe, expect, it } from 'vitest';
import { INITIAL_STATE } from '../../src/domain/cluster/state.js';
import { bindingResult, RECONCILED } from '../../src/domain/grants/status.js';
import { CONNECTION_FAILED, REVOCATION_FAILED } from '../../src/domain/greenhouse/binding-status.js';
import { failure } from '../../src/domain/kubernetes/status.js';

const route = { id: 'first', address: 'https://prod-1.example' };
const active = {
  ...INITIAL_STATE,
  phase: 'Active',
  current: { cluster: 'prod-1', id: 1, route, cleanupServerId: 'a' },
};
const unreachable = { ...active, phase: 'Unreachable' };
const refused = failure(CONNECTION_FAILED, 'The connection was refused');

const resultOn = (state, facts, outcome) =>
  bindingResult(state, { cluster: 'prod-1', ...facts }, undefined, () => outcome);

describe('a Cluster that a binding no longer selects', () => {
  const facts = { isTarget: false, record: { pendingRevocation: undefined } };

  it('is clean once its server has been read', () => {
    expect(resultOn(active, facts, RECONCILED)).toBe('clean');
  });

  it.each([
    ['its server is down', unreachable, refused],
    ['it has no connection', INITIAL_STATE, undefined],
    ['a former server has not been seen', { ...active, unaccounted: ['b'] }, RECONCILED],
  ])('has a pending revocation while %s', (_cause, state, outcome) => {
    expect(resultOn(state, facts, outcome)).toMatchObject({ mayHold: true, outcome: { ok: false, isUnrevoked: true } });
  });
});

describe('a pending revocation that a new process finds in the status of a binding', () => {
  const facts = { isTarget: true, record: { pendingRevocation: REVOCATION_FAILED } };

  it('lasts while the server is down', () => {
    expect(resultOn(unreachable, facts, refused).outcome).toEqual({ ...refused, isUnrevoked: true });
  });

  it('ends when the binding has been applied', () => {
    expect(resultOn(active, facts, RECONCILED).outcome).toEqual(RECONCILED);
  });
});
