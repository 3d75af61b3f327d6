import Papa from 'papaparse';
import { describe, expect, it } from 'vitest';
import { stateOf } from '../../src/domain/check/apply.js';
import { UNKNOWN_NAMESPACE } from '../../src/domain/kubernetes/names.js';
import { accessReview } from '../../src/domain/review/access-review.js';
import { surveyOf } from '../../src/domain/review/survey.js';
import { lookOf, rowsIn } from '../../src/report/browser/matrix-data.js';
import { pageCsv } from '../../src/report/browser/page-csv.js';
import { reviewOf } from '../../src/report/browser/review.js';
import { select } from '../../src/report/browser/selection.js';
import { offersFor, suggestionsFor } from '../../src/report/browser/suggestions.js';
import { viewOf } from '../../src/report/browser/view.js';
import { describeRiskLimit, describeScope, rowNames } from '../../src/report/browser/wording.js';
import { ACCESS_COLUMNS } from '../../src/report/csv.js';
import { pack, unpack } from '../../src/report/page-data.js';
import * as o from '../support/objects.js';

const FROM_FILES = { source: 'files', coverage: [], warnings: [], knowsStatus: false, unread: undefined };
const domainReview = (objects) => accessReview(surveyOf(stateOf(objects), { now: Date.now() }));
const loaded = (review, provenance = FROM_FILES) => reviewOf(JSON.parse(JSON.stringify(pack(review, provenance))));

const accepts = (text) => ({ annotations: { 'rolegate.dev/accepted-risks': text } });
const on = (clusterName) => ({ clusterSelector: { clusterName } });
const SECRETS = { apiGroups: [''], resources: ['secrets'], verbs: ['get'] };
const CERTIFICATE = { ...SECRETS, resourceNames: ['tls'] };
const base = [
  o.organization('acme'),
  ...['blue', 'red', 'jobs', 'idle'].map((name) => o.team(name)),
  o.cluster('prod-1'),
  o.cluster('prod-10'),
  o.cluster('pre-1', { environment: 'pre-production' }),
  o.teamRole('pod-read'),
  o.teamRole('cluster-admin', { rules: [{ apiGroups: ['*'], resources: ['*'], verbs: ['*'] }] }),
  o.teamRole('secrets', { rules: [SECRETS] }),
  o.teamRole('certificate', { rules: [CERTIFICATE] }),
];
const reviewWith = (...objects) => loaded(domainReview([...base, ...objects]));
const selected = (review, filters) => select(review, viewOf(review, String(new URLSearchParams(filters))));
const found = (review, filters) => selected(review, filters).entries.map(({ source }) => source.split(/[ /]/).at(-1));
const csvOf = (review, filters) =>
  Papa.parse([...pageCsv(selected(review, filters).entries)].join(''), { header: true, skipEmptyLines: true });

const fleet = reviewWith(
  o.binding('wide', { teamRoleRef: 'secrets', ...on('prod-10') }, accepts('read-secrets: It rotates credentials.')),
  o.binding('shop', { teamRoleRef: 'secrets', teamRefs: ['red'], namespaces: ['shop'], ...on('prod-1') }),
  o.binding('pre', { teamRoleRef: 'secrets', teamRefs: ['jobs'], ...on('pre-1') }),
  o.binding('tls', { teamRoleRef: 'certificate', teamRefs: [], usernames: ['red'], ...on('prod-1') }),
  o.binding('broken', { teamRoleRef: 'gone', teamRefs: ['red'] }),
  o.policy('asked', { approverTeams: ['red'] }),
  o.project('store', [o.member('kim', 'owner'), o.member('idp-red', 'viewer', undefined, 'Group')]),
);

describe('exact filters', () => {
  it.each([
    [{ holder: 'Team red' }, ['shop', 'store', 'store', 'broken']],
    [{ holder: 'team acme/red', on: 'hub' }, ['store', 'store']],
    [{ holder: 'User red' }, ['tls']],
    [{ holder: 'jobs' }, ['pre']],
    [{ on: 'prod-1', resource: 'secrets' }, ['shop', 'tls']],
    [{ verb: 'get', resource: 'secrets', namespace: 'shop' }, ['pre', 'shop', 'tls', 'wide']],
    [{ verb: 'get', resource: 'secrets', namespace: 'logs' }, ['pre', 'tls', 'wide']],
    [{ verb: 'get', resource: 'secrets/other', label: 'environment=production' }, ['shop', 'wide']],
    [{ verb: 'get', resource: 'secrets/tls', label: 'environment=production' }, ['shop', 'tls', 'wide']],
    [{ namespace: 'logs', on: 'prod-1' }, ['asked', 'tls']],
    [{ verb: 'list', on: 'prod-1' }, ['asked']],
  ])('%j leaves %j', (filters, expected) => expect(found(fleet, filters).sort()).toEqual(expected.sort()));

  it.each([
    [{ holder: 'red' }, 'Several holders have the name "red".'],
    [{ holder: 'Team rde' }, 'There is no holder "Team rde".'],
    [{ on: 'prod' }, 'There is no cluster "prod".'],
    [{ label: 'production' }, 'No cluster has the labels "production".'],
    [{ label: 'a=b=c' }, expect.stringContaining('is not a label selector')],
    [{ resource: 'secrets/' }, '"secrets/" has an empty name or subresource.'],
  ])('%j is refused', (filters, message) =>
    expect(selected(fleet, filters)).toMatchObject({ entries: [], description: [message] }),
  );

  it.each([
    [{ holder: 'Team idle' }, 'No binding names Team idle.'],
    [{ holder: 'User red' }, 'known only to the identity provider'],
    [{ verb: 'read', resource: 'secrets' }, 'did you mean get, list, watch?'],
    [{ verb: 'get', resource: 'secrest' }, 'does not know the resource secrest'],
  ])('%j comes with a note', (filters, note) => expect(selected(fleet, filters).description.join(' ')).toContain(note));

  it.each([
    ['holder', 'red', ['Team red', 'User red', 'Group idp-red']],
    ['holder', 'Team bleu', ['Team blue']],
    ['on', 'prod', ['prod-1', 'prod-10']],
    ['label', 'production', ['environment=pre-production', 'environment=production']],
    ['resource', 'pods/e', ['pods/exec']],
  ])('%s suggests for %s', (filter, typed, expected) =>
    expect(suggestionsFor(fleet, filter, typed, 9)).toEqual(expected),
  );
});

describe('free text', () => {
  it('matches parts of names, as in links from earlier pages, and admits that it guesses', () => {
    expect(found(fleet, { cluster: 'prod-1', q: 'get secrets' }).sort()).toEqual(['shop', 'tls', 'wide']);
    expect(selected(fleet, { q: 'get secrets shop' }).description.at(-1)).toContain('may miss grants');
  });

  it.each([
    ['red', [{ holder: 'Team red' }, { holder: 'User red' }]],
    ['get secrets shop', [{ verb: 'get', resource: 'secrets', namespace: 'shop' }]],
    ['who can get secrets in unnamed', [{ verb: 'get', resource: 'secrets', namespace: 'unnamed' }]],
    ['get secrets production clusters', [{ verb: 'get', resource: 'secrets', label: 'environment=production' }]],
    ['get secrets/tls', [{ verb: 'get', resource: 'secrets/tls' }]],
    ['delete namespaces', [{ verb: 'delete', resource: 'namespaces' }]],
    ['Blue prod-1', [{ holder: 'Team blue', on: 'prod-1' }]],
    ['jobs', [{ holder: 'Team jobs' }, { resource: 'jobs' }]],
    ['get jobs', [{ verb: 'get', resource: 'jobs' }]],
    ['rotates', []],
  ])('"%s" offers exact filters', (q, offers) => expect(offersFor(fleet, { ...viewOf(fleet, ''), q })).toEqual(offers));
});

describe('a risk is beside those who have it', () => {
  const labels = { 'rbac.authorization.k8s.io/aggregate-to-view': 'true' };
  const review = reviewWith(
    o.team('staff', 'system:authenticated'),
    o.teamRole('widening', { rules: [o.POD_READ], labels }),
    o.binding('widens', { teamRoleRef: 'widening' }),
    o.binding('shared', { teamRoleRef: 'secrets', teamRefs: ['staff', 'red'] }),
    o.binding('root', { teamRoleRef: 'cluster-admin', teamRefs: ['jobs'] }, accepts('read-secrets: Ticket 9')),
  );
  const holdersOf = (show) => selected(review, { show }).entries.flatMap(rowNames);

  it('widens-builtin is on the holders of the built-in role, and everyone on that group', () => {
    expect([holdersOf('widens-builtin'), holdersOf('everyone')]).toEqual([
      ['Holders of a built-in role'],
      ['Team staff'],
    ]);
    expect(selected(review, { holder: 'Team blue', source: 'TeamRoleBinding acme/widens' }).entries).toMatchObject([
      { risks: [] },
    ]);
    expect(csvOf(review, { show: 'widens-builtin', on: 'prod-1' }).data).toMatchObject([
      { subject: 'Holders of a built-in role', risks: 'widens-builtin' },
    ]);
  });

  it('an acceptance that admin overrides is a note, and no accepted risk', () => {
    expect(holdersOf('accepted')).toEqual([]);
    expect(csvOf(review, { show: 'admin', on: 'prod-1' }).data).toMatchObject([
      { accepted: '', notes: 'The acceptance of read-secrets has no effect while admin is open: Ticket 9' },
    ]);
  });
});

it('a grant for certain objects says so', () => {
  const review = reviewWith(
    o.teamRole('mixed', { rules: [o.POD_READ, CERTIFICATE] }),
    ...['certificate', 'mixed', 'secrets'].map((name) => o.binding(name, { teamRoleRef: name })),
  );
  const wordsFor = (filters) =>
    selected(review, { on: 'prod-1', ...filters }).entries.map((entry) => [
      describeScope(entry),
      describeRiskLimit(entry, entry.risks[0]),
    ]);
  const [named, whole] = [
    ['only objects named tls (cluster-wide)', undefined],
    ['cluster-wide', undefined],
  ];
  expect(wordsFor({})).toEqual([named, ['cluster-wide', 'only for tls'], whole]);
  expect(wordsFor({ verb: 'get', resource: 'secrets' })).toEqual([named, named, whole]);
});

describe('a cell', () => {
  const held = (teamRoleRef, metadata = {}) => o.binding('held', { teamRoleRef }, metadata);
  const asked = (teamRoleRef, metadata = {}) => o.policy('asked', { teamRoleRef }, metadata);
  const ACCEPTED = accepts('read-secrets: Needed');
  it.each([
    [
      'accepted, with an open risk on request',
      [held('secrets', ACCEPTED), asked('cluster-admin')],
      'AD accepted askable not-held',
    ],
    ['harmless, with an open risk on request', [held('pod-read'), asked('secrets')], 'SE plain askable not-held'],
    ['open, with a worse risk on request', [held('secrets'), asked('cluster-admin')], 'SE high askable'],
    ['open, with a lesser risk on request', [held('cluster-admin'), asked('secrets')], 'AD critical'],
    ['accepted, and accepted on request', [held('secrets', ACCEPTED), asked('secrets', ACCEPTED)], 'SE accepted'],
    ['harmless, and only on request', [asked('pod-read')], '• askable not-held'],
  ])('%s', (_name, objects, expected) => {
    const [{ grants }] = rowsIn(selected(reviewWith(...objects), { holder: 'Team blue' }), '');
    const { text, classes } = lookOf(grants);
    expect([text, ...classes].join(' ')).toBe(expected);
  });
});

it('the CSV has reasons, notes and rows that grant nothing, after the columns of access', () => {
  const { data, meta } = csvOf(fleet, { show: 'dangling' });
  expect(meta.fields.slice(0, ACCESS_COLUMNS.length)).toEqual(ACCESS_COLUMNS);
  expect(data).toMatchObject([
    { subject: 'idp-red', cluster: '', tenure: 'no effect', notes: 'TeamRole gone does not exist' },
  ]);
  expect(csvOf(fleet, { show: 'accepted' }).data).toMatchObject([
    { cluster: 'acme/prod-10', accepted: 'read-secrets: It rotates credentials.' },
  ]);
  expect(csvOf(fleet, { holder: 'User red' }).data).toMatchObject([{ only_names: 'tls' }]);
  expect(new Set(csvOf(fleet, {}).data.map(({ through }) => through))).toEqual(
    new Set(fleet.entries.map(({ source }) => source)),
  );
});

describe('a cluster without a hub', () => {
  const CONTEXT = 'arn:aws:eks:eu-west-1:1:cluster/live';
  const entry = (name, namespace, more = {}) => ({
    source: `RoleBinding ${name}`,
    role: name,
    organization: '',
    holders: [{ subject: { kind: 'User', name }, key: `User ${name}`, teams: [] }],
    clusters: [CONTEXT],
    places: [{ namespace }],
    where: `namespace ${namespace}`,
    rules: [o.POD_READ],
    origin: 'unmanaged',
    risks: [],
    marks: ['unmanaged'],
    notes: [],
    ...more,
  });
  const review = loaded({
    ...domainReview([]),
    clusters: [{ name: CONTEXT, labels: [] }],
    entries: [
      entry('plain', 'shop'),
      entry('unplaced', UNKNOWN_NAMESPACE),
      entry('unknown', 'logs', { rules: [], isRoleUnknown: true }),
    ],
  });

  it('keeps a name with a slash whole, and knows no labels of it', () => {
    expect([review.shortName(CONTEXT), found(review, { on: CONTEXT }).length]).toEqual([CONTEXT, 3]);
    expect(selected(review, { label: '!tier' }).exact.fault).toMatchObject({ filter: 'label' });
  });

  it('never takes an unknown role or namespace for harmless', () => {
    const [{ name, grants }] = rowsIn(selected(review, {}), '');
    expect([name, lookOf(grants)]).toEqual(['User unknown', { text: '?', classes: ['unknown'] }]);
    expect(found(review, { verb: 'get', resource: 'pods', namespace: 'logs' })).toEqual(['unknown', 'unplaced']);
    expect(selected(review, { resource: 'secrets' }).description[1]).toContain('1 grant of a role with unknown rules');
  });
});

it('the page carries each list of clusters, rules and risks once', () => {
  const bindings = Array.from({ length: 50 }, (_, index) => o.binding(`b${index}`, { teamRoleRef: 'secrets' }));
  const review = domainReview([...base.slice(1), ...bindings]);
  const data = pack(review, FROM_FILES);
  expect([data.clusterLists, data.ruleLists.length, data.riskLists.length]).toEqual([[[0, 1]], 1, 1]);
  expect(unpack(data)).toEqual({ ...review, ...FROM_FILES });
});
