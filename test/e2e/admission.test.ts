import { readdirSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { OUR_TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { rolegate, yamlOf } from '../support/cli.js';
import * as o from '../support/objects.js';
import { SCALARS } from '../support/scalars.js';
import { create, eventually, hub, patch, read, remove, startServer, unique } from './fleet.js';

const name = unique('org');
const { binding, legacyBinding, teamRole, authzRole, authzBinding, cluster } = o.objectsIn(name);
const apply = (object, ...args) => hub.tryKubectl(['apply', '-f', '-', ...args], JSON.stringify(object));
const stored = (object) =>
  read(hub, {
    ...object,
    apiVersion: object.kind === 'TeamRoleBinding' ? 'greenhouse.sap/v1alpha2' : object.apiVersion,
  });
const MODES = [
  ['client-side', []],
  ['server-side', ['--server-side']],
];

let server;
beforeAll(async () => {
  server = await startServer();
  await create(hub, o.namespace(name));
});
afterAll(() => hub.kubectl(['delete', 'teamrolebindings,clusters', '--all', '-n', name]));

describe.each(MODES)('%s apply', (mode, flags) => {
  it('of teamRef stores teamRefs, and warns of the team that stays after an edit or a drop', async () => {
    const single = (teamRef) => binding(`single-${mode}`, { teamRefs: undefined, teamRef, usernames: ['bot'] });
    expect((await apply(single('a'), ...flags)).stderr).toContain('deprecated');
    expect((await stored(single())).spec).toEqual({ ...single().spec, teamRefs: ['a'] });
    expect((await apply(single('b'), ...flags)).stderr).toContain('Still has access: a ');
    expect((await apply(single(), ...flags)).stderr).toMatch(/Still has access: (a, )?b /);
    await apply(binding(`single-${mode}`, { teamRefs: ['b'] }), ...flags);
    expect((await stored(single())).spec.teamRefs).toEqual(['b']);
  });

  it.each([
    ['teamRef', binding(`a-${mode}`, { teamRefs: undefined, teamRef: 'blue' })],
    ['teamRef beside teamRefs', binding(`b-${mode}`, { teamRef: 'red' })],
    ['v1alpha1', legacyBinding(`c-${mode}`)],
    [
      'v1alpha1 with teamRoleRef and a selector',
      legacyBinding(`d-${mode}`, {
        roleRef: undefined,
        teamRoleRef: 'r',
        clusterName: undefined,
        clusterSelector: o.PRODUCTION,
      }),
    ],
    ['v1alpha1 with one of teamRefs', legacyBinding(`e-${mode}`, { teamRef: undefined, teamRefs: ['blue'] })],
    ['v1alpha1 with both team fields', legacyBinding(`f-${mode}`, { teamRefs: ['red'] })],
    [
      'a Project with defaults',
      o.project(unique('p'), [{ kind: 'User', name: 'one' }], { tolerations: { defaults: [] } }),
    ],
    ['an AuthzRoleBinding without effect', authzBinding(`g-${mode}`, {}, { effect: undefined })],
  ])('of %s changes nothing the second time', async (_name, object) => {
    expect(await apply(object, ...flags, '--dry-run=server')).toMatchObject({ status: 0 });
    expect(await apply(object, ...flags)).toMatchObject({ status: 0 });
    const first = await stored(object);
    for (const extra of [[], ['--dry-run=server']])
      expect(await apply(object, ...flags, ...extra)).toMatchObject({ status: 0 });
    const second = await stored(object);
    // The first update stores the default status, which until then is filled in on each read.
    expect(second).toEqual({ ...first, metadata: { ...first.metadata, resourceVersion: expect.any(String) } });
    await apply(object, ...flags);
    expect(await stored(object)).toEqual(second);
    if (object.kind === 'Project') await remove(hub, object);
  });
});

it('managers of different versions can share a binding', async () => {
  const legacy = legacyBinding('shared');
  await hub.apply([legacy], '--server-side', '--field-manager=old');
  await hub.apply([{ ...binding('shared'), spec: { usernames: ['bot'] } }], '--server-side', '--field-manager=new');
  await hub.apply([legacy], '--server-side', '--field-manager=old');
  expect((await stored(legacy)).spec).toEqual({
    teamRoleRef: 'pod-read',
    teamRefs: ['blue'],
    clusterSelector: { clusterName: 'prod-1' },
    usernames: ['bot'],
  });
});

it.each([
  [
    'a changed role',
    binding('r1'),
    binding('r1', { teamRoleRef: 'other' }),
    /spec\.teamRoleRef: .*create a new binding first, and then delete this one/,
  ],
  [
    'gaining namespaces',
    binding('r2'),
    binding('r2', { namespaces: ['a'] }),
    /spec\.namespaces: .*create a new binding first/,
  ],
  ['losing namespaces', binding('r3', { namespaces: ['a'] }), binding('r3'), /spec\.namespaces: .*keep one/],
  [
    'another team through v1alpha1',
    legacyBinding('r4'),
    legacyBinding('r4', { teamRef: 'red' }),
    /spec\.teamRef: .*v1alpha2/,
  ],
  [
    'a 21-character extension role',
    null,
    o.project('r5', [o.member('a', 'owner', [`extension:${'x'.repeat(21)}`])]),
    /spec\.members\[0\]\.roles\[0\]: .*shorten it to 20/,
  ],
  [
    'a project without a namespace',
    null,
    o.clusterAuthzBinding('r6', { scope: { project: 'p' } }),
    /scope\.project: .*set the namespace/,
  ],
])('refuses %s, and says what to do', async (_name, old, object, message) => {
  if (old) await hub.apply([old]);
  expect(await apply(object)).toMatchObject({ status: 1, stderr: expect.stringMatching(message) });
});

it('holds a role that is in use, and lets go the moment that it is not', async () => {
  for (const [role, user] of [
    [teamRole('held'), binding('holder', { teamRoleRef: 'held' })],
    [
      authzRole('held', ['*']),
      authzBinding('holder', { roleRef: { kind: 'AuthzRole', name: 'held' } }, { effect: 'deny' }),
    ],
  ]) {
    await create(hub, role, user);
    await expect(remove(hub, role)).rejects.toMatchObject({ status: 403, message: expect.stringContaining('holder') });
    await remove(hub, user);
    await remove(hub, role);
  }
});

it('an object that was stored under --enforcement warn can be relabelled and deleted', async () => {
  const invalid = binding('invalid', { namespaces: ['Bad'] }, { finalizers: ['example.com/hold'] });
  await server.stop();
  server = await startServer('--enforcement=warn');
  expect(await apply(invalid)).toMatchObject({ status: 0, stderr: expect.stringContaining('would deny') });
  await server.stop();
  server = await startServer();
  await patch(hub, invalid, { metadata: { labels: { a: 'b' } } });
  await remove(hub, invalid);
  await patch(hub, invalid, { metadata: { finalizers: null } });
  expect(await read(hub, invalid)).toBeUndefined();
});

it('looks up references in the watch cache', async () => {
  const object = binding('lookup', { clusterSelector: { clusterName: 'late' } });
  expect((await apply(object, '--dry-run=server')).stderr).toContain('Cluster "late" does not exist yet');
  await create(hub, cluster('late'));
  await eventually(async () =>
    expect((await apply(object, '--dry-run=server')).stderr).not.toContain('Cluster "late"'),
  );
});

it('keeps the fields of other controllers', async () => {
  const object = { ...cluster('foreign'), spec: { accessMode: 'direct', kubeConfig: { maxTokenValidity: 72 } } };
  await hub.apply([object]);
  expect((await stored(object)).spec).toEqual(object.spec);
});

it('the examples apply', async () => {
  await hub.kubectl(['apply', '-R', '-f', 'manifests/examples']);
  expect(await hub.kubectl(['get', 'trb', '-n', 'acme'])).toMatch(
    /TEAM ROLE +TEAMS +READY[\s\S]*blue-pod-read +pod-read +\["blue"\]/,
  );
  const files = readdirSync('manifests/examples/greenhouse')
    .reverse()
    .slice(0, -1)
    .map((file) => `-f=manifests/examples/greenhouse/${file}`);
  await hub.kubectl(['delete', ...files, '-f=manifests/examples/gardener']);
  await hub.kubectl([
    'delete',
    'organization/acme',
    'carb/dev-observers',
    'carb/no-billing-for-contractors',
    'car/observer',
  ]);
});

it('kubectl explains every kind', async () => {
  for (const { plural } of OUR_TYPES) {
    expect(await eventually(() => hub.kubectl(['explain', `${plural}.spec`]))).not.toContain('<no description>');
  }
});

it('check reads scalars as kubectl does', async () => {
  const spec = SCALARS.map(([text], index) => `  key${index}: ${text}\n`).join('');
  const output = await hub.kubectl(
    ['create', '--dry-run=client', '-o', 'json', '-f', '-'],
    `${yamlOf([{ ...o.organization('o'), spec: undefined }])}spec:\n${spec}`,
  );
  expect(JSON.parse(output).spec).toEqual(
    Object.fromEntries(SCALARS.map(([, value], index) => [`key${index}`, value])),
  );
});

it('check takes the live hub as the old state, and reads what kubectl exports', async () => {
  await hub.apply([binding('live')]);
  const options = {
    input: yamlOf([binding('live', { teamRoleRef: 'other' })]),
    env: { KUBECONFIG: hub.kubeconfigFile },
  };
  expect((await rolegate(['check', '-'], options)).status).toBe(0);
  expect(await rolegate(['check', '-', '--old-hub'], options)).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('binding-role-immutable'),
  });
  const input = await hub.kubectl(['get', 'rolegate', '-n', name, '-o', 'yaml', '--show-managed-fields']);
  expect(await rolegate(['check', '-', '--old-hub'], { ...options, input })).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/Checked \d\d+ objects/),
  });
});
