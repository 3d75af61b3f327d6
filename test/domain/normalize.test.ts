import { readdirSync, readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { inspect } from '../../src/domain/admission/rule.js';
import { stateOf, typeOfObject } from '../../src/domain/check/apply.js';
import { inspectBinding } from '../../src/domain/greenhouse/binding-rules.js';
import { inspectTeamRole } from '../../src/domain/greenhouse/team-role.js';
import { admittedKind, normalize } from '../../src/domain/kinds.js';
import { OUR_TYPES, TYPES } from '../../src/domain/kubernetes/resource-types.js';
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
  (type, inspectStored, raw, field) => {
    const normalized = normalize(type, raw);
    expect(normalized.spec).not.toEqual(raw.spec);
    expect(inspectStored(normalized).fault).toEqual({ ...inspectStored(raw).fault, field });
    expect(inspectStored(normalize(type, normalized)).fault?.field).toBe(field);
  },
);

/** Copies of a value, in each of which one part has been replaced by a value of another type. */
function* withOneWrongType(value) {
  yield typeof value === 'string' ? 7 : 'text';
  if (typeof value !== 'object' || value === null) return;
  for (const [key, child] of Object.entries(value)) {
    for (const wrong of withOneWrongType(child))
      yield Array.isArray(value) ? value.with(Number(key), wrong) : { ...value, [key]: wrong };
  }
}

it('normalizing hides no wrong type anywhere in the spec of any kind', () => {
  const kinds = new Set();
  const fixtures = readdirSync('test/fixtures')
    .filter((name) => name.endsWith('.json'))
    .map((name) => JSON.parse(readFileSync(`test/fixtures/${name}`, 'utf8')).request.object);
  for (const object of [...fixtures, o.authzRole('r', ['logs:view']), o.authzBinding('b')]) {
    const kind = object?.spec && admittedKind(typeOfObject(object));
    for (const spec of kind ? withOneWrongType(object.spec) : []) {
      const raw = { ...object, spec };
      expect(inspect(kind, normalize(kind.type, raw)).fault).toEqual(inspect(kind, raw).fault);
      kinds.add(kind.type.kind);
    }
  }
  expect(kinds).toEqual(new Set(OUR_TYPES.map(({ kind }) => kind)));
});

it('a malformed status makes no object invalid', () => {
  const normalized = normalize(TYPES.TeamRoleBinding, { ...o.binding('b'), status: { clusters: 'all' } });
  expect([normalized.status, inspectBinding(normalized).fault]).toEqual([{}, undefined]);
});

it('an OpenChoreo binding with an unreadable effect still denies', () => {
  const raw = o.clusterAuthzBinding('b');
  const [binding] = storedPolicyBindings(stateOf([{ ...raw, spec: { ...raw.spec, effect: 5 } }]));
  expect([binding?.deny, binding?.voidBecause]).toEqual([true, undefined]);
});
