import { expect, it } from 'vitest';
import { stateOf } from '../../src/domain/check/apply.js';
import { inspectBinding } from '../../src/domain/greenhouse/binding-rules.js';
import { inspectTeamRole } from '../../src/domain/greenhouse/team-role.js';
import { normalize } from '../../src/domain/kinds.js';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { storedPolicyBindings } from '../../src/domain/openchoreo/policy-binding.js';
import * as o from '../support/objects.js';

it.each([
  [TYPES.TeamRoleBinding, inspectBinding, o.binding('b', { namespaces: 'shop' }), 'spec.namespaces'],
  [TYPES.TeamRoleBinding, inspectBinding, o.binding('b', { namespaces: ['shop', 7] }), 'spec.namespaces[1]'],
  [
    TYPES.TeamRole,
    inspectTeamRole,
    o.teamRole('r', { rules: [{ ...o.POD_READ, resourceNames: 'web' }] }),
    'spec.rules[0].resourceNames',
  ],
])(
  'an object with a value of the wrong type stays invalid once that value is gone: %#',
  (type, inspect, raw, field) => {
    const normalized = normalize(type, raw);
    expect(normalized.spec).not.toEqual(raw.spec);
    expect(inspect(normalized).fault).toEqual({ ...inspect(raw).fault, field });
    expect(inspect(normalize(type, normalized)).fault?.field).toBe(field);
  },
);

it('a malformed status makes no object invalid', () => {
  const normalized = normalize(TYPES.TeamRoleBinding, { ...o.binding('b'), status: { clusters: 'all' } });
  expect([normalized.status, inspectBinding(normalized).fault]).toEqual([{}, undefined]);
});

it('an OpenChoreo binding with an unreadable effect still denies', () => {
  const raw = o.clusterAuthzBinding('b');
  const [binding] = storedPolicyBindings(stateOf([{ ...raw, spec: { ...raw.spec, effect: 5 } }]));
  expect([binding?.deny, binding?.voidBecause]).toEqual([true, undefined]);
});
