import fc from 'fast-check';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { admitChangeSet } from '../../src/domain/check/change-set.js';
import { reportTypos } from '../../src/domain/rbac/resource-names.js';
import { collectManifests } from '../../src/files/state.js';
import * as o from '../support/objects.js';
import { create, hub, startServer, unique } from './fleet.js';

// The API server, with the shipped CRDs and webhooks, is the oracle for what is valid.
const COUNT = Number(process.env.MANIFESTS ?? 500);
const name = unique('org');
const t = o.objectsIn(name);

let server;
beforeAll(async () => {
  server = await startServer();
  await create(hub, o.namespace(name));
});
afterAll(() => server.stop('SIGTERM'));

const conditions = [{ actions: ['logs:view'], expression: 'resource.environment != null' }];
const VALID = [
  t.binding(
    'a',
    { usernames: ['bot'], namespaces: ['shop'], createNamespaces: true },
    o.expiresAt('2040-01-01T00:00:00Z'),
  ),
  t.binding('a', {
    teamRef: 'red',
    clusterSelector: { labelSelector: { matchExpressions: [{ key: 'a', operator: 'In', values: ['b'] }] } },
  }),
  t.legacyBinding('a', { teamRefs: ['red'] }),
  t.teamRole('a', { rules: [{ ...o.POD_READ, resourceNames: ['web'] }], labels: { a: 'b' } }),
  t.teamRole('a', { aggregationRule: { clusterRoleSelectors: [o.PRODUCTION] } }),
  t.team('a', 'group', o.SUPPORT_GROUP),
  t.cluster('a'),
  o.organization('valid', { displayName: 'A', mappedOrgAdminIdPGroup: 'admins' }),
  o.project(
    'valid',
    [o.member('a', 'admin', ['owner']), { kind: 'ServiceAccount', name: 'bot', namespace: 'ns', role: 'viewer' }],
    { owner: o.member('a') },
  ),
  t.authzRole('a', ['logs:view']),
  o.clusterAuthzRole('valid', ['*']),
  t.authzBinding('a', { scope: { project: 'shop' }, conditions }),
  o.clusterAuthzBinding('valid', { scope: { namespace: 'acme' } }),
];

const owner = { apiVersion: 'v1', kind: 'ConfigMap', name: 'a', uid: 'u' };
const ODD_METADATA = [
  ...['A', 'a.b', 'a_b', 'a:b', '1', 'a'.repeat(63), 'a'.repeat(253), 'a'.repeat(254), ''].map((name) => ({ name })),
  ...['a-', 'a', 'A-', 'a.'].map((generateName) => ({ name: undefined, generateName })),
  ...[{ 'a/b/c': '' }, { 'Example.com/a': '' }, { a: 'b c' }, { a: '' }, { a: null }, { a: 1 }, {}, null].flatMap(
    (map) => [{ labels: map }, { annotations: map }],
  ),
  ...[{ 'rolegate.dev/expires-at': null }, { 'rolegate.dev/expire-at': 'x' }, { big: 'ü'.repeat(132_000) }].map(
    (annotations) => ({ annotations }),
  ),
  ...[['a'], ['example.com/a'], ['a b'], ['orphan', 'foregroundDeletion'], [null], 'a'].map((finalizers) => ({
    finalizers,
  })),
  ...[
    [owner],
    [{ ...owner, uid: undefined }],
    [{ ...owner, extra: 1 }],
    [{ ...owner, apiVersion: 'a/b/c' }],
    [{ ...owner, controller: 'yes' }],
    ['u', 'v'].map((uid) => ({ ...owner, uid, controller: true })),
  ].map((ownerReferences) => ({ ownerReferences })),
  ...[null, '2020-01-01T00:00:00Z', 'yesterday'].map((creationTimestamp) => ({ creationTimestamp })),
  ...[
    { uid: 'u' },
    { resourceVersion: '1' },
    { generation: 3 },
    { generation: '3' },
    { selfLink: '/a' },
    { clusterName: 'a' },
    { Name: 'a' },
    { managedFields: [] },
  ],
];
const ODD_STATUS = [
  {},
  null,
  { extra: 1 },
  { conditions: [] },
  { conditions: [{ type: 'Ready', status: 'True', extra: 1 }] },
  { observedGeneration: 1 },
];
const ODD_VALUES = [null, undefined, '', ' ', 'text', 'Text!', 0, 1.5, true, [], [null], [''], {}, { extra: 1 }];

const pathsIn = (value, path = []) =>
  value && typeof value === 'object'
    ? [path, ...Object.entries(value).flatMap(([key, child]) => pathsIn(child, [...path, key]))]
    : [path];

function changeAt(object, choice, change) {
  const paths = pathsIn(object.spec, ['spec']);
  const path = paths[choice % paths.length];
  change(
    path.slice(0, -1).reduce((parent, key) => parent[key], object),
    path.at(-1),
  );
}

const edit = fc.oneof(
  fc.constantFrom(...ODD_METADATA).map((fields) => (object) => Object.assign(object.metadata, fields)),
  fc.constantFrom(...ODD_STATUS).map((status) => (object) => Object.assign(object, { status })),
  {
    weight: 2,
    arbitrary: fc.tuple(fc.nat(), fc.constantFrom(...ODD_VALUES)).map(
      ([choice, value]) =>
        (object) =>
          changeAt(object, choice, (parent, key) => {
            parent[key] = structuredClone(value);
          }),
    ),
  },
  fc.nat().map(
    (choice) => (object) =>
      changeAt(object, choice, (parent, key) => {
        if (Array.isArray(parent)) parent.push(parent[key]);
        else parent[key.toUpperCase()] = parent[key];
      }),
  ),
);

it('check agrees with kubectl create --dry-run=server on generated manifests', async () => {
  const recipes = fc.sample(
    fc.noBias(fc.tuple(fc.constantFrom(...VALID), fc.array(edit, { minLength: 1, maxLength: 2 }))),
    COUNT,
  );
  const manifests = [...VALID.map((valid) => [valid, []]), ...recipes].map(([valid, edits]) => {
    const object = structuredClone(valid);
    for (const apply of edits) apply(object);
    return JSON.stringify(object);
  });

  const verdicts = [];
  // One at a time on each side, since manifests of one name would be updates of each other.
  const judge = async (text) => {
    const { status, stdout, stderr } = await hub.tryKubectl(
      ['create', '--dry-run=server', '-o', 'json', '-f', '-'],
      text,
    );
    const { manifests: incoming, faults } = collectManifests(
      { files: [{ path: 'f', bytes: Buffer.from(text) }], excluded: [] },
      'default',
    );
    const { findings, after } = admitChangeSet({
      incoming,
      old: [],
      prune: false,
      context: undefined,
      now: Date.now(),
    });
    const error = [...faults, ...findings].find(({ severity }) => severity === 'error');
    if (status === 0 && !error) {
      // Labels decide which Clusters are selected, and who owns what.
      const [{ metadata }] = after.of(incoming[0].type).list();
      expect.soft(metadata.labels ?? {}, text.slice(0, 900)).toEqual(JSON.parse(stdout).metadata.labels ?? {});
    }
    verdicts.push({
      text: text.slice(0, 900),
      server: status === 0 ? undefined : stderr.slice(0, 400),
      check: error?.message,
    });
  };
  await Promise.all(
    [0, 1, 2].map(async () => {
      for (let text = manifests.pop(); text; text = manifests.pop()) await judge(text);
    }),
  );

  expect(verdicts.filter(({ server, check }) => Boolean(server) !== Boolean(check))).toEqual([]);
  const refusals = verdicts.filter(({ server }) => server).length;
  expect([refusals > COUNT / 8, refusals < (COUNT * 7) / 8]).toEqual([true, true]);
}, 1_800_000);

it('nothing that the API server serves, and none of its own roles, is taken for a slip', async () => {
  const get = async (path) => JSON.parse(await hub.kubectl(['get', '--raw', path]));
  const paths = [
    '/api/v1',
    ...(await get('/apis')).groups.map(({ preferredVersion }) => `/apis/${preferredVersion.groupVersion}`),
  ];
  const served = (await Promise.all(paths.map(get))).flatMap(({ groupVersion, resources }) =>
    resources.map(({ name, verbs }) => ({
      apiGroups: [groupVersion.replace(/\/?v\w+$/, '')],
      resources: [name],
      verbs,
    })),
  );
  const roles = (await get('/apis/rbac.authorization.k8s.io/v1/clusterroles?labelSelector=kubernetes.io/bootstrapping'))
    .items;
  const rules = [...served, ...roles.flatMap((role) => role.rules ?? [])];
  const slips = [];
  for (const rule of rules) reportTypos(rule, '', (_field, message) => slips.push(message));
  expect([rules.length > 300, slips]).toEqual([true, []]);
});
