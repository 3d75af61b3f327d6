import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { PolicyIndex } from '../../src/index.js';
import { NOW } from '../support/app.js';
import * as o from '../support/objects.js';

const role = (name) => ({ roleRef: { kind: 'ClusterAuthzRole', name } });
const holder = (claim, value) => ({ entitlement: { claim, value } });
function indexOf(...objects) {
  const index = new PolicyIndex();
  for (const object of [
    o.clusterAuthzRole('admin', ['*']),
    o.clusterAuthzRole('observer', ['logs:*', 'metrics:view', 'traces:view']),
    ...objects,
  ])
    index.set(object);
  return index;
}
function allowed(index, action, path = '', environment?, claims: object = { groups: ['dev'] }) {
  const [namespace, project, component] = path.split('/');
  return index.decide(
    { claims, action, hierarchy: { namespace, project, component }, attributes: { environment } },
    NOW,
  ).allowed;
}
const everything = o.clusterAuthzBinding('everything', role('admin'));
const deny = (mapping, spec = {}, metadata = {}) =>
  o.clusterAuthzBinding('deny', mapping, { effect: 'deny', ...spec }, metadata);
const when = (...expressions) => ({
  conditions: expressions.map((expression) => ({ actions: ['logs:view', 'metrics:view'], expression })),
});
const FAILS = 'int(resource.environment) > 0';

describe('the kinds of binding that OpenChoreo documents', () => {
  it('a cluster-wide grant to a group, and one to a single client', () => {
    const index = indexOf(everything, o.clusterAuthzBinding('client', {}, holder('sub', 'portal')));
    expect(allowed(index, 'component:delete', 'acme/shop/api')).toBe(true);
    expect(allowed(index, 'logs:view', '', '', { sub: 'portal' })).toBe(true);
    expect(allowed(index, 'project:create', '', '', { sub: 'portal' })).toBe(false);
    expect(allowed(index, 'logs:view', '', '', { groups: 'portal' })).toBe(false);
  });

  it('mappings with scopes of their own, matched by whole segments', () => {
    const index = indexOf(
      o.clusterAuthzBinding(
        'b',
        {},
        { roleMappings: [{ ...role('admin'), scope: { namespace: 'acme' } }, role('observer')] },
      ),
    );
    expect(['acme', 'acme/shop', 'acme-2', ''].map((path) => allowed(index, 'project:update', path))).toEqual([
      true,
      true,
      false,
      false,
    ]);
    expect(allowed(index, 'logs:view', 'other')).toBe(true);
  });

  it('a condition that gates some actions and leaves the others', () => {
    const index = indexOf(
      o.clusterAuthzBinding('b', when('resource.environment == "dev"', 'resource.environment == "qa"')),
    );
    expect(
      ['dev', 'qa', 'prod', undefined].map((environment) => allowed(index, 'logs:view', 'acme', environment)),
    ).toEqual([true, true, false, false]);
    expect(allowed(index, 'traces:view', 'acme', 'prod')).toBe(true);
  });

  it('a deny on one claim beats an allow on another', () => {
    const index = indexOf(everything, deny({}, holder('sub', 'intern')));
    expect(index.decide({ claims: { groups: ['dev'], sub: 'intern' }, action: 'logs:view' }, NOW)).toEqual({
      allowed: false,
      reason: 'denied by ClusterAuthzRoleBinding deny',
    });
  });
});

describe('what cannot be judged gives less access', () => {
  it.each([
    ['an allow whose condition fails, beside one that holds', [o.clusterAuthzBinding('b', when('true', FAILS))]],
    ['a deny whose condition fails', [everything, deny(when(FAILS))]],
    ['a deny whose condition does not compile', [everything, deny(when('=='))]],
    [
      'an allow with one invalid mapping',
      [
        o.clusterAuthzBinding(
          'b',
          {},
          { roleMappings: [role('admin'), { ...role('admin'), scope: { project: 'p' } }] },
        ),
      ],
    ],
    ['a deny with a project and no namespace', [everything, deny({ scope: { project: 'other' } })]],
    ['a deny with the wrong kind of role', [everything, deny({ roleRef: { kind: 'AuthzRole', name: 'observer' } })]],
    ['a misspelt deny', [everything, deny({}, { effect: 'Deny' })]],
    ['a deny with an unreadable expiry', [everything, deny({}, {}, o.expiresAt('soon'))]],
    ['an allow with an unreadable expiry', [o.clusterAuthzBinding('b', {}, {}, o.expiresAt('soon'))]],
    ['an allow that expires this very moment', [o.clusterAuthzBinding('b', {}, {}, o.expiresAt(NOW))]],
    [
      'an allow that is being deleted',
      [o.clusterAuthzBinding('b', {}, {}, { deletionTimestamp: '2026-01-01T00:00:00Z' })],
    ],
    ['an AuthzRoleBinding that names another namespace', [o.authzBinding('b', { scope: { namespace: 'other' } })]],
  ])('%s', (_name, objects) => {
    expect(allowed(indexOf(...objects), 'logs:view', 'other/shop', 'dev')).toBe(false);
  });

  it('an invalid deny holds only within the valid part of its scope', () => {
    const index = indexOf(everything, deny({ scope: { namespace: 'acme', component: 'api' } }));
    expect(['acme/any', 'other'].map((path) => allowed(index, 'logs:view', path))).toEqual([false, true]);
  });

  it('a wildcard or a broken hierarchy in the request is denied', () => {
    const index = indexOf(everything);
    expect([
      allowed(index, '*'),
      allowed(index, 'logs:*'),
      allowed(index, 'logs:view', '/shop'),
      allowed(index, 'logs:view'),
    ]).toEqual([false, false, false, true]);
  });
});

it('takes an object again after its owner has changed it in place', () => {
  const object = structuredClone(everything);
  const index = indexOf(object);
  object.spec.entitlement.value = 'others';
  index.set(object);
  expect(allowed(index, 'logs:view')).toBe(false);
});

describe('after any sequence of adds, updates and deletes', () => {
  const CONDITIONS = {
    'resource.environment == "dev"': (environment) => environment === 'dev',
    'resource.environment != "prod"': (environment) => environment !== 'prod',
    'resource.environment.matches("^p")': (environment) => environment.startsWith('p'),
  };
  const ACTIONS = ['logs:view', 'metrics:view', 'project:view', 'project:create'];
  const pick = fc.constantFrom;
  const below = [
    {},
    { project: 'p' },
    { project: 'p2' },
    { project: 'p', component: 'c' },
    { project: 'p', resource: 'c' },
  ];
  const places = [{}, ...['a', 'a2'].flatMap((namespace) => below.map((rest) => ({ namespace, ...rest })))];
  const conditions = fc.array(
    fc.record({
      actions: pick(['logs:view'], ['metrics:*'], ['logs:*', 'metrics:view']),
      expression: pick(...Object.keys(CONDITIONS)),
    }),
    { maxLength: 2 },
  );
  const bindingSpec = (kinds, scopes) =>
    fc.record({
      entitlement: fc.record({ claim: pick('groups', 'constructor'), value: pick('x', 'y') }),
      effect: pick('allow', 'allow', 'allow', 'deny'),
      roleMappings: fc.array(
        fc.record({
          roleRef: fc.record({ kind: pick(...kinds), name: pick('1', '2') }),
          scope: pick({}, {}, ...scopes),
          conditions,
        }),
        { minLength: 1, maxLength: 2 },
      ),
    });
  const roleSpec = fc.record({ actions: fc.array(pick('*', 'project:*', ...ACTIONS), { minLength: 1, maxLength: 3 }) });
  const objectOf = (kind, spec) =>
    fc.record({
      kind: pick(kind),
      spec,
      metadata: fc.record({
        name: pick('1', '2'),
        namespace: kind.startsWith('Cluster') ? pick(undefined) : pick('a', 'a2'),
        annotations: pick({}, {}, o.expiresAt(NOW - 1).annotations, o.expiresAt(NOW + 1).annotations),
      }),
    });
  const objects = fc.oneof(
    objectOf('ClusterAuthzRole', roleSpec),
    objectOf('AuthzRole', roleSpec),
    objectOf('ClusterAuthzRoleBinding', bindingSpec(['ClusterAuthzRole'], places)),
    objectOf('AuthzRoleBinding', bindingSpec(['ClusterAuthzRole', 'AuthzRole'], below)),
  );
  const steps = fc.array(fc.tuple(pick('set', 'set', 'set', 'delete'), objects), { minLength: 10, maxLength: 40 });
  const subjects = pick({ groups: ['x'] }, { groups: ['x', 'y'] }, { groups: ['y'], constructor: 'x' });

  const pathOf = ({ namespace, project, component, resource }) =>
    Object.entries({ ns: namespace, project, component, resource })
      .filter(([, name]) => name)
      .flat()
      .join('/') || '*';
  const within = (path, scope) => scope === '*' || `${path}/`.startsWith(`${scope}/`);
  const matches = (patterns, action) =>
    patterns.some((pattern) => new RegExp(`^${pattern.replace('*', '.*')}$`).test(action));

  function naive(stored, claims, action, path, environment) {
    const effects = stored.flatMap(({ kind, metadata, spec }) => {
      if (!kind.endsWith('Binding') || Date.parse(metadata.annotations['rolegate.dev/expires-at']) <= NOW) return [];
      if (
        !Object.entries(claims).some(
          ([claim, values]) => claim === spec.entitlement.claim && [values].flat().includes(spec.entitlement.value),
        )
      )
        return [];
      const applies = spec.roleMappings.some(({ roleRef, scope, conditions }) => {
        const role = stored.find(
          (other) =>
            other.kind === roleRef.kind &&
            other.metadata.name === roleRef.name &&
            [undefined, metadata.namespace].includes(other.metadata.namespace),
        );
        const covering = conditions.filter(({ actions }) => matches(actions, action));
        const passes = covering.length === 0 || covering.some(({ expression }) => CONDITIONS[expression](environment));
        return (
          role &&
          matches(role.spec.actions, action) &&
          within(path, pathOf({ namespace: metadata.namespace, ...scope })) &&
          passes
        );
      });
      return applies ? [spec.effect] : [];
    });
    return effects.includes('allow') && !effects.includes('deny');
  }

  function byProfile(capability, path, environment) {
    const holds = (entry) =>
      within(path, entry.path) &&
      (entry.constraints?.expressions.some((expression) => CONDITIONS[expression](environment)) ?? true);
    return Boolean(capability?.allowed.some(holds)) && !capability.denied.some(holds);
  }

  it('the index agrees with a naive evaluator, with the profile, and with its own explanation', () => {
    const seen = { true: 0, false: 0 };
    fc.assert(
      fc.property(steps, subjects, pick('dev', 'prod', ''), (sequence, claims, environment) => {
        const index = new PolicyIndex();
        const stored = new Map();
        for (const [verb, object] of sequence) {
          index[verb](object);
          stored[verb](`${object.kind} ${object.metadata.namespace} ${object.metadata.name}`, object);
        }
        for (const hierarchy of places) {
          const profile = index.profile(claims, hierarchy, NOW);
          for (const action of ACTIONS) {
            const request = { claims, action, hierarchy, attributes: { environment } };
            const expected = naive([...stored.values()], claims, action, pathOf(hierarchy), environment);
            const effects = index
              .explain(request, NOW)
              .flatMap(({ result, effect }) => (result === 'applies' ? [effect] : []));
            const answers = [
              index.decide(request, NOW).allowed,
              byProfile(profile[action], pathOf(hierarchy), environment),
              effects.length > 0 && !effects.includes('deny'),
            ];
            expect(answers).toEqual([expected, expected, expected]);
            seen[expected]++;
          }
        }
      }),
    );
    expect(Math.min(seen.true, seen.false)).toBeGreaterThan(500);
  });
});

it('a role that is being deleted allows nothing, and still denies', () => {
  const leaving = o.clusterAuthzRole('observer', ['logs:view']);
  leaving.metadata.deletionTimestamp = '2026-01-01T00:00:00Z';
  const observers = o.clusterAuthzBinding('observers');
  expect([indexOf(observers), indexOf(observers, leaving)].map((index) => allowed(index, 'logs:view'))).toEqual([
    true,
    false,
  ]);
  expect(indexOf(observers, leaving).profile({ groups: ['dev'] }, {}, NOW)).toEqual({});
  expect(allowed(indexOf(everything, deny(role('observer')), leaving), 'logs:view')).toBe(false);
});
