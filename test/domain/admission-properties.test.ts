import { readdirSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import jsonPatch from 'fast-json-patch';
import { expect, it } from 'vitest';
import { mutate, validate, warningLines } from '../../src/domain/admission/admit.js';
import { readBinding, readLegacyBinding, teamsOf } from '../../src/domain/greenhouse/binding.js';
import { CURRENT_VERSION, convertBinding, LEGACY_VERSION } from '../../src/domain/greenhouse/binding-mutation.js';
import { admittedKind } from '../../src/domain/kinds.js';
import { loadState } from '../../src/files/state.js';
import { answerMutation } from '../../src/server/admission-routes.js';
import { NOW } from '../support/app.js';
import * as o from '../support/objects.js';

const state = await loadState({ paths: ['manifests/examples'] }, 'default', () => {});
const samples = [
  ...readdirSync('test/fixtures')
    .filter((name) => name.endsWith('.json'))
    .map((name) => JSON.parse(readFileSync(`test/fixtures/${name}`, 'utf8'))),
  o.review(o.organization('acme', { mappedOrgAdminIdPGroup: 'g' })),
  o.review(o.authzRole('r', ['*'])),
  o.review(o.authzBinding('b', { scope: { project: 'p' } }, { effect: undefined })),
  o.review(
    o.legacyBinding('b', { teamRefs: ['red'], teamRoleRef: 'pod-read' }, { managedFields: [{ operation: 'Apply' }] }),
  ),
  o.review(o.project('p', [{ kind: 'Group', name: 'g', roles: [] }], { owner: { kind: 'User', name: 'u' } })),
].map(({ request }) => ({ kind: admittedKind(request.kind), object: request.object ?? request.oldObject }));

const pathsIn = (value, path = []) => [
  path,
  ...(typeof value === 'object' && value
    ? Object.keys(value).flatMap((key) => pathsIn(value[key], [...path, key]))
    : []),
];
function replaced(value, [key, ...rest], replacement) {
  if (key === undefined) return replacement;
  if (typeof value !== 'object' || !value) return value;
  return Object.assign(Array.isArray(value) ? [...value] : { ...value }, {
    [key]: replaced(value[key], rest, replacement),
  });
}
const deepFreeze = (value) =>
  typeof value === 'object' && value ? Object.freeze(Object.values(value).map(deepFreeze) && value) : value;

const AWKWARD = [
  'null',
  '""',
  '" "',
  '[]',
  '{}',
  '[null]',
  '0',
  'true',
  '"\\n\\u001b[31m"',
  '{"__proto__":{"a":1}}',
  '{"constructor":"x","toString":1,"toJSON":2}',
].map((text) => JSON.parse(text));
const anyJson = fc.oneof(
  fc.constantFrom(...AWKWARD),
  fc.jsonValue({ maxDepth: 3 }).map((value) => JSON.parse(JSON.stringify(value))),
);

const changes = fc.constantFrom(...samples).chain(({ kind, object }) => {
  const damaged = fc
    .array(fc.tuple(fc.constantFrom(...pathsIn(object)), anyJson), { maxLength: 3 })
    .map((edits) =>
      deepFreeze(
        JSON.parse(JSON.stringify(edits.reduce((result, [path, value]) => replaced(result, path, value), object))),
      ),
    );
  return fc.record({
    kind: fc.constant(kind),
    operation: fc.constantFrom('CREATE', 'UPDATE', 'DELETE'),
    object: damaged,
    old: damaged,
  });
});
const MANY = { numRuns: 3000 };
const context = { state, now: NOW, enforcement: 'deny' };

function expectPrintableVerdict(change) {
  const { faults, warnings, gates } = validate(change, context);
  const lines = [...warningLines(warnings), ...warningLines(mutate(change).warnings)];
  const texts = [
    ...lines,
    ...faults.kept.flatMap(({ field, message }) => [field, message]),
    ...gates.map((gate) => gate.objection(state) ?? ''),
  ];
  expect(texts.filter((text) => /\p{Cc}/u.test(text))).toEqual([]);
  expect(lines.filter((line) => line.length > 120)).toEqual([]);
}

it('no JSON value in any field makes a rule throw, or puts a control character into a message', () => {
  fc.assert(fc.property(changes, expectPrintableVerdict), MANY);
  for (const { kind, object } of samples) {
    for (const path of pathsIn(object)) {
      for (const value of AWKWARD)
        expectPrintableVerdict({ kind, operation: 'UPDATE', object: replaced(object, path, value), old: object });
    }
  }
});

const userInfo = { username: 'caller', groups: ['idp-blue'] };
const occasion = { caller: { name: 'caller', groups: ['idp-blue'] }, now: NOW, state };
const options = { now: () => NOW, state };

it('mutation is idempotent', async () => {
  await fc.assert(
    fc.asyncProperty(changes, async (change) => {
      const again = await answerMutation({ ...change, object: mutate(change, occasion).object }, { userInfo }, options);
      expect([again.result, again.patch]).toEqual(['allowed', undefined]);
    }),
    MANY,
  );
});

it('the patch gives exactly the mutated object', async () => {
  await fc.assert(
    fc.asyncProperty(changes, async (change) => {
      const patch = JSON.parse(JSON.stringify((await answerMutation(change, { userInfo }, options)).patch ?? []));
      const patched = jsonPatch.applyPatch(structuredClone(change.object), patch, true).newDocument;
      expect(JSON.stringify(patched, sortKeys)).toBe(JSON.stringify(mutate(change, occasion).object, sortKeys));
    }),
    MANY,
  );
});
const sortKeys = (_key, value) =>
  value && typeof value === 'object' && !Array.isArray(value)
    ? Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))
    : value;

it('an update that changes nothing is never refused, and needs no permission', () => {
  fc.assert(
    fc.property(changes, ({ kind, object }) => {
      const change = { kind, operation: 'UPDATE', object, old: object };
      const { faults, gates } = validate({ ...change, object: mutate(change).object }, context);
      expect([faults.kept, gates]).toEqual([[], []]);
    }),
    MANY,
  );
});

const name = fc.constantFrom('a', 'b', 'c');
const selector = fc.constantFrom({}, o.PRODUCTION, { matchExpressions: [{ key: 'a', operator: 'Exists' }] });
const partial = (fields) => fc.record(fields, { requiredKeys: [], noNullPrototype: true });
const shared = {
  teamRef: name,
  teamRefs: fc.array(name),
  usernames: fc.array(name),
  namespaces: fc.array(name),
  createNamespaces: fc.boolean(),
  future: anyJson,
};
const withSpec = (apiVersion, fields) =>
  partial({ ...shared, ...fields }).map((spec) => ({ apiVersion, metadata: { name: 'b' }, spec, status: { a: 1 } }));
const versions = [
  [
    CURRENT_VERSION,
    LEGACY_VERSION,
    withSpec(CURRENT_VERSION, {
      teamRoleRef: name,
      clusterSelector: partial({ clusterName: name, labelSelector: selector }),
    }),
  ],
  [
    LEGACY_VERSION,
    CURRENT_VERSION,
    withSpec(LEGACY_VERSION, { roleRef: name, teamRoleRef: name, clusterName: name, clusterSelector: selector }),
  ],
];

function meaningOf(object) {
  const binding = (object.apiVersion === LEGACY_VERSION ? readLegacyBinding : readBinding)(object, expect.fail);
  const { fields: _fields, secondRole: _second, teamRef: _team, teamRefs: _teams, ...meaning } = binding;
  return { ...meaning, teams: teamsOf(binding), future: object.spec.future, status: object.status };
}

it.each(versions)('conversion from %s round-trips, also for partial objects', (from, to, objects) => {
  fc.assert(
    fc.property(objects, (object) => {
      const there = convertBinding(object, to);
      const back = convertBinding(there, from);
      expect(meaningOf(there)).toEqual(meaningOf(object));
      expect(meaningOf(back)).toEqual(meaningOf(object));
      expect(convertBinding(back, to)).toEqual(there);
    }),
  );
  expect(convertBinding({ apiVersion: from, spec: { usernames: ['u'] } }, to)).toStrictEqual({
    apiVersion: to,
    spec: { usernames: ['u'] },
  });
});
