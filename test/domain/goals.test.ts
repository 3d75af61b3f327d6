import { expect, it } from 'vitest';
import { stateOf } from '../../src/domain/check/apply.js';
import { MemberGoals } from '../../src/domain/grants/goals.js';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import * as o from '../support/objects.js';

const HELD = { finalizers: ['greenhouse.sap/cleanup'] };
const names = Array.from({ length: 500 }, (_, index) => `b${index}`);

/** Bindings that share one role. Only those with a finalizer need it. */
function goalsOf({ held, roleExists, cluster = o.cluster('one'), mode = 'granting', graceUntil }) {
  const bindings = names.map((name) => o.binding(name, {}, held.includes(name) ? HELD : {}));
  const state = stateOf([o.team('blue'), o.teamRole('pod-read'), cluster, ...bindings]);
  const seen = { lookups: 0, held: [] };
  const of = (type) => {
    if (type === TYPES.TeamRoleBinding) seen.lookups++;
    return state.of(type);
  };
  const role = { kind: 'ClusterRole', metadata: { name: 'greenhouse:pod-read' } };
  const goals = new MemberGoals({
    hub: { of },
    now: () => 0,
    organization: 'acme',
    cluster: 'one',
    objects: {
      get: (_kind, _namespace, name) => (roleExists && name === role.metadata.name ? role : undefined),
      heldBy: (binding) => {
        seen.held.push(binding);
        return [];
      },
      boundTo: (name) => (name === role.metadata.name ? [{ metadata: { name: 'greenhouse:gone' } }] : []),
    },
    assignment: () => ({ mode, leavesTo: [], graceUntil }),
    hasFailed: () => false,
    guarded: () => undefined,
    bindingsOfRole: () => (graceUntil ? [] : names),
  });
  return { goals, seen, role };
}

it('bindings that wait for their finalizer do not search each other for a role that is not there', () => {
  const { goals, seen } = goalsOf({ held: [], roleExists: false });
  expect(goals.ofFormerRole('pod-read')).toMatchObject({ wanted: [], held: [] });
  expect(seen.lookups).toBe(0);
});

it.each(['b0', 'b499'])('a role stays for its one user %s, which is searched for once', (user) => {
  const { goals, seen } = goalsOf({ held: [user], roleExists: true });
  for (const _name of names) expect(goals.ofFormerRole('pod-read').wanted).toHaveLength(1);
  expect(seen.lookups).toBeLessThanOrEqual(2 * names.length);
});

it('a role that nobody needs is held and not wanted, so it goes', () => {
  const { goals, role } = goalsOf({ held: [], roleExists: true });
  expect(goals.ofFormerRole('pod-read')).toMatchObject({ wanted: [], held: [role] });
});

it('during the restore grace, a role is kept or dropped after a look at its own users alone', () => {
  const { goals, seen } = goalsOf({ held: [], roleExists: true, graceUntil: 1000 });
  expect(goals.ofRole('pod-read').wanted).toEqual([]);
  expect(seen.held).toEqual(['gone']);
});

it('a deleted Cluster gains nothing, and loses all only once its step has ruled out a handover', () => {
  const cluster = o.cluster('one', undefined, { deletionTimestamp: '2026-01-01T00:00:00Z' });
  const wanted = (mode) => goalsOf({ held: ['b0'], cluster, mode }).goals.ofBinding('b0').wanted;
  expect([wanted('granting'), wanted('revoking')]).toMatchObject([[{ shrinkOnly: true }], []]);
});
