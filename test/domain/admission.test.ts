import { describe, expect, it } from 'vitest';
import { stateOf } from '../../src/domain/check/apply.js';
import { parseTime } from '../../src/domain/values/time.js';
import { mutated, refused, verdictOf } from '../support/admission.js';
import * as o from '../support/objects.js';

const selector = (labelSelector) => o.binding('b', { clusterSelector: { labelSelector } });
const owner = o.member('one', 'owner');
const account = (role) => ({ kind: 'ServiceAccount', namespace: 'ci', name: 'bot', role });
const SELECTOR = 'spec.clusterSelector.labelSelector';

describe('a denial names every offender', () => {
  it.each([
    [
      o.binding('b', { teamRoleRef: ' ', namespaces: ['ok', 'A', null, 7] }),
      ['spec.namespaces[3]', 'spec.teamRoleRef', 'spec.namespaces[1]', 'spec.namespaces[2]', 'spec.namespaces[3]'],
    ],
    [o.binding('b', { usernames: null, namespaces: null, createNamespaces: null }), []],
    [o.binding('b', { clusterSelector: { clusterName: 'a', labelSelector: {} } }), []],
    [o.binding('b', { clusterSelector: { clusterName: 'a', labelSelector: o.PRODUCTION } }), ['spec.clusterSelector']],
    [
      selector({ matchLabels: { 'a/b/c': 'x', ok: '-' } }),
      [`${SELECTOR}.matchLabels[a/b/c]`, `${SELECTOR}.matchLabels[ok]`],
    ],
    [
      selector({ matchExpressions: [{ key: '', operator: 'in' }] }),
      [`${SELECTOR}.matchExpressions[0].key`, `${SELECTOR}.matchExpressions[0].operator`],
    ],
    [
      selector({ matchExpressions: [{ key: 'a', operator: 'Exists', values: ['b c'] }] }),
      [`${SELECTOR}.matchExpressions[0].values`, `${SELECTOR}.matchExpressions[0].values[0]`],
    ],
    [o.legacyBinding('b', { roleRef: undefined }), ['spec.roleRef']],
    [o.legacyBinding('b', { roleRef: undefined, teamRoleRef: 'r' }), []],
    [
      o.legacyBinding('b', { clusterName: undefined, clusterSelector: { matchLabels: { a: '!' } } }),
      ['spec.clusterSelector.matchLabels[a]'],
    ],
    [
      o.teamRole('r', { rules: [{ ...o.POD_READ, nonResourceURLs: ['/'] }, {}] }),
      ['spec.rules[0].nonResourceURLs', 'spec.rules[1].verbs', 'spec.rules[1].apiGroups', 'spec.rules[1].resources'],
    ],
    [o.team('t', 5), ['spec.mappedIdPGroup']],
    [
      o.project('p', [o.member('one', 'owner', ['extension:', 'extension:a b', 'uam', 'uam'])]),
      ['spec.members[0].roles[0]', 'spec.members[0].roles[1]', 'spec.members[0].roles[3]'],
    ],
    [o.project('p', [owner], { owner: o.member('two') }), ['spec.owner']],
    [o.project('p', [owner], { owner: o.member('one') }), []],
    [o.project('p', [owner, { kind: 'Robot', name: '' }]), ['spec.members[1].name', 'spec.members[1].kind']],
    [o.project('p', [owner], { namespace: 'gardener' }), ['spec.namespace']],
    [o.clusterAuthzBinding('b', { scope: { namespace: '', project: 'p' } }), ['spec.roleMappings[0].scope.project']],
    [
      o.authzBinding('b', { scope: { project: 'p', component: 'c', resource: 'r' } }),
      ['spec.roleMappings[0].scope.resource'],
    ],
    [o.authzBinding('b', { scope: { project: 'p', component: 'c', resource: '' } }), []],
    [
      o.clusterAuthzBinding('b', { conditions: [{ actions: ['component:*'], expression: 'true' }] }),
      ['spec.roleMappings[0].conditions[0].actions'],
    ],
  ])('%#', (object, fields) => {
    expect(refused(object)).toEqual(fields);
  });
});

describe('a stored invalid object', () => {
  const broken = o.binding('b', { namespaces: ['ok', 'Bad', 'Worse'], usernames: [''] });
  const edit = (spec, metadata = {}) => ({
    ...broken,
    metadata: { ...broken.metadata, ...metadata },
    spec: { ...broken.spec, ...spec },
  });

  it('can be relabelled, and repaired step by step even when its entries move', () => {
    expect(refused(edit({}, { labels: { a: 'b' } }), broken)).toEqual([]);
    expect(refused(edit({ namespaces: ['Worse'] }), broken)).toEqual([]);
  });

  it('cannot gain another fault, or a second copy of one', () => {
    expect(refused(edit({ namespaces: ['Bad', 'Other'] }), broken)).toEqual(['spec.namespaces[1]']);
    expect(refused(edit({ usernames: ['', ''] }), broken)).toEqual(['spec.usernames[1]']);
  });

  it('is not blamed for a fault that mutation moved', () => {
    const old = o.binding('b', { teamRef: 'Not A Name' });
    expect(refused(mutated(old, old).object, old)).toEqual([]);
  });

  it('still cannot change what is immutable', () => {
    expect(refused(edit({ teamRoleRef: 'other' }), broken)).toEqual(['spec.teamRoleRef']);
    expect(refused(o.binding('b', { namespaces: 'oops' }), o.binding('b', { namespaces: ['a'] }))).toEqual([
      'spec.namespaces',
      'spec.namespaces',
    ]);
  });
});

it('enforcement warn softens content faults and not immutability', () => {
  const verdict = verdictOf(o.binding('b', { teamRoleRef: 'other', usernames: [''] }), o.binding('b'), {
    enforcement: 'warn',
  });
  expect(verdict.faults.kept.map(({ field }) => field)).toEqual(['spec.teamRoleRef']);
  expect(verdict.softened).toBe(1);
  expect(verdict.warnings.kept[0].message).toContain('spec.usernames[0]');
});

it.each([
  ['2030-01-31T18:00:00Z', Date.UTC(2030, 0, 31, 18)],
  ['2030-01-31t18:00:00.5+01:00', Date.UTC(2030, 0, 31, 17, 0, 0, 500)],
  ['2028-02-29T00:00:00Z', Date.UTC(2028, 1, 29)],
  ...['2030-02-29T00:00:00Z', '2030-01-31', '2030-01-31T18:00:00', '2030-01-31T24:00:00Z', '', '1'].map((text) => [
    text,
    Number.NaN,
  ]),
])('the expiry %j is %d', (text, time) => {
  expect(parseTime(text)).toBe(time);
});

describe('merging teamRef', () => {
  const lastApplied = (spec) => ({
    annotations: { 'kubectl.kubernetes.io/last-applied-configuration': JSON.stringify({ spec }) },
  });
  const appliedBy = (...fields) => ({
    managedFields: [
      {
        manager: 'gitops',
        operation: 'Apply',
        fieldsV1: { 'f:spec': Object.fromEntries(fields.map((field) => [`f:${field}`, {}])) },
      },
    ],
  });
  const isAboutStaying = (line) => line.startsWith('Still has access');
  const stayingAtValidation = (object, old) =>
    verdictOf(object, old)
      .warnings.kept.map(({ message }) => message)
      .filter(isAboutStaying);
  const staying = (object, old) => {
    const { object: patched, warnings } = mutated(object, old);
    return [...warnings.filter(isAboutStaying), ...stayingAtValidation(patched, old)];
  };

  it('appends, and drops blanks and repeats in order', () => {
    const { spec } = mutated(o.binding('b', { teamRefs: ['b', ' ', 'a', 'b', null], teamRef: 'c', unknown: 1 })).object;
    expect(spec).toMatchObject({ teamRefs: ['b', 'a', 'c'], unknown: 1 });
    expect(spec).not.toHaveProperty('teamRef');
  });

  it('leaves alone what it cannot read', () => {
    const object = o.binding('b', { teamRefs: 'blue', teamRef: 'red' });
    expect(mutated(object).object).toBe(object);
  });

  it('names the team that stays when teamRef is edited', () => {
    expect(staying(o.binding('b', { teamRef: 'red' }), o.binding('b'))).toEqual([
      expect.stringMatching(/: blue .*spec\.teamRefs/),
    ]);
  });

  it('names all of many teams, in short lines', () => {
    const teamRefs = [...Array.from({ length: 12 }, (_, index) => `platform-team-${index}`), 'x'.repeat(63)];
    const lines = staying(o.binding('b', { teamRefs, teamRef: 'red' }), o.binding('b', { teamRefs }));
    for (const name of teamRefs) expect(lines.join()).toMatch(new RegExp(`${name}\\b`));
    expect(lines.filter((line) => line.endsWith('...'))).toEqual([]);
  });

  it('warns when a re-applied manifest drops teamRef, client-side or server-side', () => {
    expect(
      staying(o.binding('b', {}, lastApplied({})), o.binding('b', {}, lastApplied({ teamRef: 'blue' }))),
    ).toHaveLength(1);
    expect(staying(o.binding('b', {}, appliedBy('usernames')), o.binding('b', {}, appliedBy('teamRef')))).toHaveLength(
      1,
    );
  });

  it('warns of a dropped teamRef in validation, since there is no patch, and of an edited one only once', () => {
    const old = o.binding('b', {}, lastApplied({ teamRef: 'blue' }));
    expect(stayingAtValidation(o.binding('b', {}, lastApplied({})), old)).toHaveLength(1);
    expect(staying(o.binding('b', { teamRef: 'red' }, lastApplied({ teamRef: 'red' })), old)).toHaveLength(1);
  });

  it('says nothing when the manifest moves the team to teamRefs', () => {
    expect(
      staying(
        o.binding('b', {}, lastApplied({ teamRefs: ['blue'] })),
        o.binding('b', {}, lastApplied({ teamRef: 'blue' })),
      ),
    ).toEqual([]);
    expect(staying(o.binding('b', {}, appliedBy('teamRefs')), o.binding('b', {}, appliedBy('teamRef')))).toEqual([]);
  });

  it('warns through v1alpha1, where a lone team reads back as teamRef and outlives a new teamRefs', () => {
    expect(staying(o.legacyBinding('b', { teamRefs: ['red'] }), o.legacyBinding('b'))).toEqual([
      expect.stringContaining('blue'),
    ]);
  });
});

it('a Project gets its defaults, and its namespace only on creation', () => {
  const project = o.project('dev', [
    { kind: 'User', name: 'a' },
    { ...account(), roles: ['admin'] },
  ]);
  expect(mutated(project).object.spec).toEqual({
    namespace: 'garden-dev',
    members: [JSON.parse(JSON.stringify(o.member('a', 'viewer'))), project.spec.members[1]],
  });
  expect(mutated(project, project).object.spec.namespace).toBeUndefined();
});

describe('the escalation guards', () => {
  const state = stateOf([o.binding('production')]);
  const needs = (object, old) =>
    verdictOf(object, old)
      .gates.filter((gate) => gate.objection(state))
      .map(({ unless }) => `${unless.verb} ${unless.type.plural}`);
  const until = (time) => o.binding('b', {}, time ? o.expiresAt(time) : {});
  const [early, late] = ['2030-01-01T00:00:00Z', '2031-01-01T00:00:00Z'];
  const CREATE = ['create teamrolebindings'];
  const MANAGE = ['manage-members projects'];
  const members = (...others) => o.project('p', [owner, ...others]);

  it.each([
    ['a later expiry', until(late), until(early), CREATE],
    ['no expiry any more', until(), until(early), CREATE],
    ['a mended expiry', until(early), until('soon'), CREATE],
    ['an earlier expiry', until(early), until(late), []],
    ['a first expiry', until(early), until(), []],
    ['another namespace', o.binding('b', { namespaces: ['b'] }), o.binding('b', { namespaces: ['a'] }), CREATE],
    ['createNamespaces on', o.binding('b', { createNamespaces: true }), o.binding('b'), CREATE],
    ['another cluster, through v1alpha1', o.legacyBinding('b', { clusterName: 'other' }), o.legacyBinding('b'), CREATE],
    ['a Cluster leaving a binding', o.cluster('c', {}), o.cluster('c'), []],
    ['a Team becoming a support group', o.team('t', 'g', o.SUPPORT_GROUP), o.team('t', 'g'), ['create teams']],
    ['a removed user', members(), members(o.member('two', 'viewer')), MANAGE],
    [
      'a new spec.owner',
      o.project('p', [], { owner: o.member('two') }),
      o.project('p', [], { owner: o.member('one') }),
      MANAGE,
    ],
    ['a ServiceAccount as uam', members(account('uam')), members(account('admin')), MANAGE],
    [
      'a ServiceAccount spelled as a User, as uam',
      members(o.member('system:serviceaccount:ci:bot', 'uam')),
      members(),
      MANAGE,
    ],
    ['a removed ServiceAccount', members(), members(account('uam')), []],
    ['the default role filled in', members(o.member('two', 'viewer')), members(o.member('two')), []],
    ['role moved into roles', members(o.member('two', undefined, ['admin'])), members(o.member('two', 'admin')), []],
  ])('%s', (_name, object, old, expected) => {
    expect(needs(object, old)).toEqual(expected);
  });
});

it('a binding that is being deleted does not hold its TeamRole', () => {
  const state = stateOf([o.binding('leaving', {}, { deletionTimestamp: '2026-01-01T00:00:00Z' })]);
  expect(verdictOf(null, o.teamRole('pod-read')).gates.map((gate) => gate.objection(state))).toEqual([undefined]);
});

describe('clusterRoleRef', () => {
  const role = (spec) => o.teamRole('r', spec);
  it.each(['', ' ', 'ClusterRole/edit', '..', 'greenhouse:pod-read', 'greenhouse:other:x', 'rolegate-member'])(
    'cannot be %j',
    (clusterRoleRef) => expect(refused(role({ clusterRoleRef }))).toEqual(['spec.clusterRoleRef']),
  );

  it.each([
    ['rules', [o.POD_READ]],
    ['labels', { a: 'b' }],
    ['aggregationRule', { clusterRoleSelectors: [o.PRODUCTION] }],
  ])('excludes %s', (field, value) => {
    expect(refused(role({ clusterRoleRef: 'edit', [field]: value }))).toEqual([`spec.${field}`]);
  });

  it('cannot be added, changed or removed', () => {
    const specs = [{}, { clusterRoleRef: 'view' }, { clusterRoleRef: 'edit' }];
    for (const spec of specs)
      for (const old of specs)
        expect(refused(role(spec), role(old))).toEqual(spec === old ? [] : ['spec.clusterRoleRef']);
  });

  it('is proposed for a missing TeamRole that has the name of a built-in role', () => {
    const state = stateOf([o.team('blue'), o.cluster('c')]);
    const { kept } = verdictOf(o.binding('b', { teamRoleRef: 'admin' }), undefined, { state }).warnings;
    expect(kept).toMatchObject([{ message: expect.stringMatching(/spec: \{clusterRoleRef: admin\}$/) }]);
  });
});

it.each([
  ['ci/deployer', 'system:serviceaccount:ci:deployer'],
  ['serviceaccount:ci:deployer', 'system:serviceaccount:ci:deployer'],
  ['system:serviceaccount:ci/deployer', 'system:serviceaccount:ci:deployer'],
  ['system:serviceaccounts:ci:deployer', 'system:serviceaccount:ci:deployer'],
  ['System:ServiceAccount:ci:deployer', 'system:serviceaccount:ci:deployer'],
  ['system:serviceaccount:deployer', 'system:serviceaccount:NAMESPACE:deployer'],
  ['system:serviceaccounts:ci', 'is a group'],
  ['system:serviceaccount:ci:deployer', undefined],
  ['greenhouse:system:serviceaccount:ci:deployer', undefined],
  ['oidc:kim', undefined],
  ['arn:aws:iam::1:user/kim', undefined],
  ['https://issuer.example.com#kim', undefined],
])('the username %s is warned of with %s', (name, advice) => {
  const { kept } = verdictOf(o.binding('b', { usernames: [name] })).warnings;
  expect(kept.map(({ message }) => message)).toEqual(advice ? [expect.stringContaining(advice)] : []);
});
