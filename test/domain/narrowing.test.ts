import fc from 'fast-check';
import { expect, it } from 'vitest';
import { narrowingPatch } from '../../src/domain/rbac/diff.js';
import { ruleAllows } from '../../src/domain/rbac/evaluation.js';

const some = (...values) => fc.subarray(values, { minLength: 1, maxLength: 2 });
const verbs = some('get', 'list', '*');
const rule = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.record({
      verbs,
      apiGroups: some('', 'apps', '*'),
      resources: some('pods', 'pods/log', '*/log', 'secrets', '*'),
      resourceNames: fc.subarray(['a', 'b']),
    }),
  },
  fc.record({ verbs, nonResourceURLs: some('/healthz', '/api/*', '/api/v1', '*') }),
);
const rules = fc.array(rule, { maxLength: 3 });
const REQUESTS = ['get', 'list', 'delete'].flatMap((verb) => [
  ...['/healthz', '/api/v1', '/api/v2', '/other'].map((url) => ({ verb, url })),
  ...['', 'apps', 'batch'].flatMap((group) =>
    ['pods', 'pods/log', 'nodes/log', 'secrets', 'jobs'].flatMap((resource) =>
      [undefined, 'a', 'b'].map((name) => ({ verb, group, resource, name })),
    ),
  ),
]);
const allowedBy = (list, among = REQUESTS) =>
  among.filter((request) => list.some((entry) => ruleAllows(entry, request)));
const role = (fields) => ({ kind: 'ClusterRole', metadata: { name: 'r' }, ...fields });

it('the narrowing part of a change of rules allows exactly what both the old and the new rules allow', () => {
  fc.assert(
    fc.property(rules, rules, (old, wanted) => {
      const patch = narrowingPatch(role({ rules: old }), role({ rules: wanted }));
      expect(allowedBy(patch?.rules ?? old)).toEqual(allowedBy(wanted, allowedBy(old)));
    }),
  );
});

const collects = (...labels) => ({
  aggregationRule: { clusterRoleSelectors: labels.map((matchLabels) => ({ matchLabels })) },
});

it.each([
  ['a selector is added', collects({ a: '1' }), collects({ a: '1' }, { b: '1' }), undefined],
  ['one of two is swapped', collects({ a: '1' }, { b: '1' }), collects({ a: '1' }, { c: '1' }), collects({ a: '1' })],
  ['one is made stricter', collects({ a: '1' }), collects({ a: '1', b: '1' }), collects({ a: '1', b: '1' })],
  ['the only one is swapped', collects({ a: '1' }), collects({ b: '1' }), { aggregationRule: null, rules: null }],
])('the narrowing part of an aggregation when %s', (_name, old, wanted, patch) => {
  expect(narrowingPatch(role(old), role(wanted))).toEqual(patch);
});
