import { expect, it } from 'vitest';
import { Aggregation } from '../../src/domain/rbac/aggregation.js';
import { nextStep } from '../../src/domain/rbac/diff.js';
import { bindingTo, describeObject } from '../../src/domain/rbac/managed.js';
import { user } from '../../src/domain/rbac/subject.js';
import { POD_READ, PRODUCTION } from '../support/objects.js';

const role = { kind: 'ClusterRole', metadata: { name: 'r', labels: { a: 'b' } }, rules: [POD_READ] };
const aggregated = {
  kind: 'ClusterRole',
  metadata: role.metadata,
  aggregationRule: { clusterRoleSelectors: [PRODUCTION] },
};
const binding = (names, metadata = {}, to = role) => bindingTo(to, { name: 'b', ...metadata }, names.map(user));
const theirs = (object) => ({ ...object, foreign: true });

function step(wanted, existing) {
  const aggregation = new Aggregation();
  for (const object of existing) if (object.kind === 'ClusterRole') aggregation.update(undefined, object);
  const live = {
    aggregation,
    get: (kind, namespace, name) =>
      existing.find(
        ({ kind: other, metadata }) =>
          other === kind && (metadata.namespace ?? '') === namespace && metadata.name === name,
      ),
  };
  const { writes, problems } = nextStep(
    { wanted, held: existing.filter(({ kind }) => kind !== 'Namespace'), isOurs: ({ foreign }) => !foreign },
    live,
  );
  return [...writes.map(({ verb, object, patch }) => patch ?? `${verb} ${describeObject(object)}`), ...problems];
}
const both = (object, extra = {}) => [{ object: role }, { object, needs: role, ...extra }];

it.each([
  [
    'nothing, when all is in place in whatever order',
    both(binding(['a', 'b'])),
    [role, binding(['b', 'a'], { labels: { other: 'tool' } })],
    [],
  ],
  ['the role before its binding', both(binding(['a'])), [], ['create ClusterRole r']],
  ['then the binding', both(binding(['a'])), [role], ['create ClusterRoleBinding b']],
  [
    'a removal at once, and an addition only once the role is right',
    both(binding(['b', 'c'])),
    [{ ...role, rules: [] }, binding(['a', 'b'])],
    [{ rules: [POD_READ] }, { subjects: [user('b')] }],
  ],
  [
    'a deletion for a wrong roleRef',
    both(binding(['a'])),
    [role, binding(['a'], {}, { kind: 'ClusterRole', metadata: { name: 'admin' } })],
    ['delete ClusterRoleBinding b'],
  ],
  [
    'nothing to a foreign binding',
    both(binding(['a'])),
    [role, theirs(binding(['x']))],
    ['ClusterRoleBinding b belongs to someone else and was left alone'],
  ],
  [
    'the end of our binding to a foreign role',
    both(binding(['a'])),
    [theirs(role), binding(['a'])],
    ['delete ClusterRoleBinding b', 'ClusterRole r belongs to someone else and was left alone'],
  ],
  [
    'only removals for an invalid source',
    both(binding(['b', 'c']), { shrinkOnly: true }),
    [role, binding(['a', 'b'])],
    [{ subjects: [user('b')] }],
  ],
  ['no new object for an invalid source', both(binding(['a']), { shrinkOnly: true }), [role], []],
  [
    'nothing into a missing namespace',
    both(binding(['a'], { namespace: 'n' })),
    [role],
    ['namespace n does not exist'],
  ],
  ['the deletion of ours and not of theirs', [], [theirs(role), binding(['a'])], ['delete ClusterRoleBinding b']],
  [
    'empty subjects to a binding that a finalizer keeps',
    [],
    [binding(['a'], { deletionTimestamp: 'now' })],
    [{ subjects: null }],
  ],
  [
    'the removal of a label that would aggregate a role',
    [{ object: role }],
    [{ ...role, metadata: { name: 'r', labels: { a: 'b', up: 'true' } } }],
    [{ metadata: { labels: { up: null } } }],
  ],
  [
    'no rules to an aggregated role',
    [{ object: aggregated }],
    [{ ...aggregated, metadata: { name: 'r' }, rules: [POD_READ] }],
    [{ metadata: { labels: { a: 'b' } } }],
  ],
  [
    'blank rules once, when a role becomes aggregated',
    [{ object: aggregated }],
    [role],
    [{ aggregationRule: aggregated.aggregationRule, rules: null }],
  ],
  [
    'its own rules, when a role stops being aggregated',
    [{ object: role }],
    [aggregated],
    [{ aggregationRule: null, rules: [POD_READ] }],
  ],
])('writes %s', (_name, wanted, existing, expected) => {
  expect(step(wanted, existing)).toEqual(expected);
});
