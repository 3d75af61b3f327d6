import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { stateOf, withDefaultObjects } from '../../src/domain/check/apply.js';
import { AcceptList } from '../../src/domain/review/accepting.js';
import { accessReview } from '../../src/domain/review/access-review.js';
import { questionOf } from '../../src/domain/review/allows.js';
import { fleetRbac } from '../../src/domain/review/holdings.js';
import { memberObjectReader } from '../../src/domain/review/members.js';
import { onEachCluster, whoCan } from '../../src/domain/review/questions.js';
import { riskFindings } from '../../src/domain/review/risk-findings.js';
import { filterEntries, riskRows } from '../../src/domain/review/risk-rows.js';
import { groupFilter } from '../../src/domain/review/subject-filter.js';
import { surveyOf } from '../../src/domain/review/survey.js';
import * as o from '../support/objects.js';

const NOW = Date.parse('2030-01-01T00:00:00Z');
const rule = (resources, verbs, more = {}) => ({ apiGroups: [''], resources, verbs, ...more });
const EVERYTHING = [rule(['*'], ['*'], { apiGroups: ['*'] })];
const roles = [o.rbacRole('all', EVERYTHING), o.rbacRole('secrets', [rule(['secrets'], ['get', 'patch'])])];
const readingOf = (objects, more = {}) => {
  const read = memberObjectReader();
  return { objects: objects.map((object) => read(object.kind, object)), ...more };
};
const alone = (byName, more = {}) => {
  const members = new Map(
    Object.entries(byName).map(([name, objects]) => [name, readingOf([...roles, ...objects], more)]),
  );
  return surveyOf(stateOf([]), { now: NOW, lacksHub: true, members });
};
const hubOf = (...objects) =>
  withDefaultObjects(stateOf([o.organization('acme'), o.team('blue'), o.team('red'), o.cluster('one'), ...objects]));
const withMember = (state, objects) =>
  surveyOf(state, {
    now: NOW,
    members: new Map([['acme/one', readingOf(objects)]]),
    includes: (place) => place !== 'hub',
  });
const findings = (survey, accept?) => riskFindings(accessReview(survey, accept).entries);
const ask = (survey, line, details = {}) => whoCan(survey, questionOf(...line.split(' '), details, survey.resources));
const named = (holders) => holders.map(({ subject, namespace = '*' }) => `${subject.name} ${namespace}`);

describe('who-can, for the owner of a namespace', () => {
  const resources = [
    { group: 'cert-manager.io', plural: 'clusterissuers', namespaced: false },
    { group: 'cert-manager.io', plural: 'certificates', short: 'cert', namespaced: true },
  ];
  const metrics = o.rbacRole('metrics', [rule(['pods'], ['list'], { apiGroups: ['metrics.k8s.io'] })]);
  const survey = alone(
    {
      c: [
        o.rbacBinding('b', 'all', ['User kim'], { namespace: 'shop' }),
        metrics,
        o.rbacBinding('m', 'metrics', ['User hpa']),
      ],
    },
    { resources },
  );

  it.each([
    ...[
      'create apiservices.apiregistration.k8s.io',
      'impersonate users',
      'impersonate groups',
      'impersonate:user-info users',
    ].map((line) => [line, {}, false]),
    ...[
      'approve signers',
      'create tokenreviews',
      'get nodes/pods',
      'get clusterissuers',
      'list namespaces',
      'create ns',
    ].map((line) => [line, {}, false]),
    ...['delete namespaces', 'patch namespaces/shop', 'update namespaces/finalize', 'bind clusterroles'].map((line) => [
      line,
      {},
      true,
    ]),
    ...['impersonate serviceaccounts', 'impersonate:serviceaccount serviceaccounts', 'get cert', 'get pods'].map(
      (line) => [line, {}, true],
    ),
    ['delete namespaces', { namespace: 'other' }, false],
    ['delete namespaces/other', {}, false],
  ])('%s %j: %s', (line, details, isHeld) => {
    const { holders, limited, typos } = ask(survey, line, details);
    expect([named(holders), limited, typos]).toEqual([isHeld ? ['kim shop'] : [], [], []]);
  });

  it("reads the kubelet's subresources as such, and as names elsewhere", () => {
    expect(
      ['nodes/pods', 'nodes/configz', 'services/pods'].map((target) => questionOf('get', target, {}).access),
    ).toMatchObject([
      { resource: 'nodes/pods', name: undefined },
      { resource: 'nodes/configz', name: undefined },
      { resource: 'services', name: 'pods' },
    ]);
  });
});

it('a create of one name counts only on the clusters where its subject may also patch that name', () => {
  const state = hubOf(
    o.cluster('two'),
    o.teamRole('make', { rules: [rule(['pods'], ['create'], { resourceNames: ['web'] })] }),
    o.teamRole('change', { rules: [rule(['pods'], ['patch'])] }),
    o.binding('make', { teamRoleRef: 'make', teamRefs: ['blue', 'red'] }),
    o.binding('change', { teamRoleRef: 'change', clusterSelector: { clusterName: 'two' } }),
  );
  const { limited } = ask(surveyOf(state, { now: NOW }), 'create pods');
  expect(limited).toMatchObject([{ subject: { name: 'idp-blue' }, clusters: ['acme/two'], names: ['web'] }]);
});

const anyBinding = fc.record({
  teamRoleRef: fc.constantFrom('cluster-admin', 'cluster-viewer', 'cluster-developer', 'application-developer'),
  teamRefs: fc.subarray(['blue', 'red'], { minLength: 1 }),
  namespaces: fc.constantFrom([], ['shop'], ['*'], ['preview-*', 'shop']),
  clusterSelector: fc.constantFrom({ clusterName: 'one' }, { clusterName: 'two' }, { labelSelector: o.PRODUCTION }),
});
const anyHub = fc
  .array(anyBinding, { minLength: 1, maxLength: 4 })
  .map((specs) =>
    hubOf(o.cluster('two'), o.cluster('three'), ...specs.map((spec, index) => o.binding(`b${index}`, spec))),
  );

it('clusters that are judged together get the answers that each gets alone', () => {
  const answersOn = (survey, place) => [
    findings(survey)
      .filter(({ clusters }) => clusters.includes(place))
      .map(({ clusters, ...rest }) => JSON.stringify(rest))
      .sort(),
    [...onEachCluster(ask(survey, 'get secrets').holders)].filter(({ cluster }) => cluster === place),
  ];
  fc.assert(
    fc.property(anyHub, (state) => {
      const whole = surveyOf(state, { now: NOW });
      for (const place of whole.places)
        expect(answersOn(whole, place)).toEqual(
          answersOn(surveyOf(state, { now: NOW, includes: (one) => one === place }), place),
        );
    }),
    { numRuns: 25 },
  );
});

/** What the reconciler leaves on a member that has these namespaces. */
function written(state, place, namespaces) {
  const objects = [...fleetRbac(state, NOW).get(place).objects.values()].flatMap(({ object }) => {
    const { namespace = '' } = object.metadata;
    const matched = namespaces.filter((name) => name.startsWith(namespace.slice(0, -1)));
    return namespace.endsWith('*')
      ? matched.map((name) => ({ ...object, metadata: { ...object.metadata, namespace: name } }))
      : object;
  });
  return [...objects, ...namespaces.map((name) => o.namespace(name))];
}

describe('a member that is read', () => {
  it('only adds to an answer', () => {
    const facts = (survey) =>
      findings(survey).flatMap(({ id, severity, who, via, places, clusters }) =>
        clusters.includes('acme/one')
          ? places.map(({ namespace }) => `${severity} ${id} ${who} ${via} ${namespace}`)
          : [],
      );
    let compared = 0;
    fc.assert(
      fc.property(anyHub, fc.subarray(['shop', 'preview-1', 'web']), fc.boolean(), (state, namespaces, isWritten) => {
        const objects = isWritten ? written(state, 'acme/one', namespaces) : [];
        const declared = facts(surveyOf(state, { now: NOW }));
        expect(facts(withMember(state, objects))).toEqual(expect.arrayContaining(declared));
        compared += declared.length;
      }),
      { numRuns: 60 },
    );
    expect(compared).toBeGreaterThan(100);
  });

  it('shows a pattern in one grant with its namespaces, and answers for a namespace that it has', () => {
    const state = hubOf(o.binding('b', { teamRoleRef: 'cluster-admin', namespaces: ['*'] }));
    const survey = withMember(state, written(state, 'acme/one', ['shop']));
    expect(findings(survey)).toMatchObject([
      { severity: 'critical', where: 'namespace shop; namespaces that match *' },
    ]);
    expect(['shop', 'later'].map((namespace) => named(ask(survey, 'get pods', { namespace }).holders))).toEqual([
      ['idp-blue shop'],
      ['idp-blue *'],
    ]);
  });

  it("has Rolegate's own bindings of the hub as managed, and a copy with more subjects as pending", () => {
    const state = hubOf();
    const objects = written(state, 'hub', []).filter(({ kind }) => kind.includes('Role') && kind !== 'TeamRole');
    const summary = (all) =>
      accessReview(withMember(state, all)).entries.map(
        ({ origin, source, pending }) => `${origin} ${source} ${pending}`,
      );
    expect(new Set(summary(objects))).toEqual(
      new Set(['managed Organization acme undefined', 'managed Team acme/acme-admin undefined']),
    );
    const edited = objects.map((object) =>
      object.subjects ? { ...object, subjects: [{ kind: 'User', name: 'kim' }] } : object,
    );
    expect(summary(edited).filter((line) => !line.endsWith('does not name this subject'))).toEqual([]);
  });

  it('has nothing pending where there is no hub to compare it with', () => {
    const state = hubOf(o.binding('b', { teamRoleRef: 'cluster-admin' }));
    expect(findings(alone({ c: written(state, 'acme/one', []) }))).toMatchObject([
      { clusters: ['c'], via: 'TeamRoleBinding acme/b', managed: true, tenure: 'standing' },
    ]);
  });

  it.each([
    [
      { serviceAccounts: new Set(['ci/bot']) },
      [
        'ClusterRole gone does not exist',
        'ServiceAccount ci/old does not exist,ServiceAccount lost/bot does not exist',
      ],
    ],
    [{}, ['ClusterRole gone does not exist', 'ServiceAccount lost/bot does not exist']],
    [{ isFromFiles: true }, []],
  ])('read with %j has these dangling: %j', (more, expected) => {
    const accounts = ['ci/bot', 'ci/old', 'lost/bot'].map((name) => `ServiceAccount ${name}`);
    const objects = [
      o.namespace('ci'),
      o.rbacBinding('a', 'gone', ['User kim']),
      o.rbacBinding('b', 'secrets', accounts),
    ];
    const { entries } = accessReview(alone({ c: objects }, more));
    expect(entries.flatMap(({ dangling }) => dangling?.join() ?? []).sort()).toEqual(expected);
    expect(entries.some(({ isRoleUnknown }) => isRoleUnknown)).toBe('isFromFiles' in more);
  });
});

describe('the rows and filters of risks', () => {
  const inNamespaces = ['a', 'b'].map((namespace) =>
    o.rbacBinding(`${namespace}-x`, 'secrets', ['Group dev', 'Group ops'], { namespace }),
  );
  const objects = [
    ...inNamespaces,
    o.rbacBinding('root', 'all', ['Group root']),
    o.rbacBinding('open', 'all', ['Group system:authenticated']),
  ];
  const { entries } = accessReview(alone({ one: objects, two: inNamespaces }));
  const rows = (filter) =>
    riskRows(filterEntries(entries, filter), { accepted: false }).map(
      ({ who, risks, places, clusters }) =>
        `${who}: ${risks.map(({ id }) => id)} ${places.map(({ namespace = '*' }) => namespace)} ${clusters}`,
    );
  const [everyone, root] = ['Group system:authenticated: admin,everyone * one', 'Group root: admin * one'];

  it.each([
    [{}, [everyone, root, 'Group dev,Group ops: read-secrets,write-secrets a,b one,two']],
    [{ severity: 'high' }, [everyone, root]],
    [{ risks: ['everyone'] }, ['Group system:authenticated: everyone * one']],
    [
      { risks: ['read-secrets'] },
      [
        'Group root: admin * one',
        'Group system:authenticated: admin * one',
        'Group dev,Group ops: read-secrets a,b one,two',
      ],
    ],
    [{ subject: groupFilter('ops') }, [everyone, 'Group ops: read-secrets,write-secrets a,b one,two']],
  ])('%j', (filter, expected) => expect(rows(filter)).toEqual(expected));
});

it('within one severity, the grant in more namespaces comes first, whatever its risks', () => {
  const inNamespaces = (role, names) =>
    names.map((namespace) => o.rbacBinding(role, role, [`User ${role}`], { namespace }));
  const acting = o.rbacRole('acting', [rule(['serviceaccounts'], ['impersonate'])]);
  const { entries } = accessReview(
    alone({ c: [acting, ...inNamespaces('acting', ['a']), ...inNamespaces('secrets', ['a', 'b'])] }),
  );
  expect(riskRows(entries, { accepted: false }).map(({ who, risks }) => `${risks[0].severity} ${who}`)).toEqual([
    'medium User secrets',
    'medium User acting',
  ]);
});

describe('an accept list', () => {
  const labels = { 'rbac.authorization.k8s.io/aggregate-to-view': 'true' };
  const objects = [
    o.rbacBinding('b', 'all', ['ServiceAccount argocd/controller', 'User kim']),
    o.rbacRole('part', [rule(['pods'], ['get'])], { labels }),
  ];
  const argo = { kind: 'ServiceAccount', namespace: 'argocd', name: 'controller' };
  const outcome = (...entries) => {
    const list = new AcceptList(
      entries.map((entry, line) => ({ subject: argo, risks: ['admin'], reason: 'Ours', file: 'f', line, ...entry })),
      NOW,
    );
    const all = findings(alone({ one: objects, two: objects }), list.apply);
    const facts = all.flatMap(({ id, subject, clusters, accepted }) =>
      clusters.map((cluster) => [`${id} ${subject?.name} ${cluster}`, accepted]),
    );
    expect(new Set(facts.map(([fact]) => fact)).size).toBe(facts.length);
    expect(facts).toHaveLength(6);
    return [facts.flatMap(([fact, accepted]) => (accepted ? fact : [])), list.complaints(() => false)];
  };

  it.each([
    [{}, ['admin controller one', 'admin controller two'], []],
    [
      { subject: { kind: 'User', name: 'system:serviceaccount:argocd:controller' }, clusters: ['two'], until: NOW + 1 },
      ['admin controller two'],
      [],
    ],
    [
      { subject: { kind: 'ClusterRole', name: 'part' }, risks: ['widens-builtin'], clusters: ['one'] },
      ['widens-builtin undefined one'],
      [],
    ],
    [{ risks: ['read-secrets'] }, [], [expect.stringContaining('that subject has admin')]],
    [{ until: NOW }, [], [expect.stringContaining('ran out at 2030-01-01')]],
    [{ clusters: ['three'] }, [], [expect.stringContaining('matches nothing on three')]],
    [{ subject: { ...argo, namespace: 'other' } }, [], [expect.stringMatching(/^f:0: .* matches nothing/)]],
    [{ subject: { kind: 'Group', name: 'kim' } }, [], [expect.stringContaining('matches nothing')]],
  ])('with %j accepts %j', (entry, accepted, complaints) => expect(outcome(entry)).toEqual([accepted, complaints]));
});
