import fc from 'fast-check';
import { expect, it } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { whoCan } from '../../src/domain/review/questions.js';
import { surveyOf } from '../../src/domain/review/survey.js';
import { loadState } from '../../src/files/state.js';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';
import { authorizerAnswers } from './authorizer.js';
import { atRest, can, create, gains, hub, one, reaches, two, unique, useTenant } from './fleet.js';

const t = useTenant();
const onHub = ['--kubeconfig', hub.kubeconfigFile];

it('the reconciler does exactly what plan said', async () => {
  const [fresh, project] = [unique('ns'), unique('p')];
  const kept = [
    t.teamRole('nodes', { rules: [{ apiGroups: [''], resources: ['nodes'], verbs: ['get'] }] }),
    t.binding('still', { teamRefs: [], usernames: ['bystander'] }),
  ];
  const old = [
    ...kept,
    t.cluster('two'),
    t.binding('edited', { teamRefs: undefined, teamRef: 'blue' }),
    t.binding('dropped', { teamRoleRef: 'nodes', clusterSelector: { clusterName: 'one' } }),
    o.project(project, [o.member('boss', 'owner'), o.member('leaver', 'viewer')]),
  ];
  const current = [
    ...kept,
    t.cluster('two', { environment: 'test' }),
    t.binding('edited', { teamRefs: undefined, teamRef: 'red' }),
    t.binding('added', {
      teamRefs: [],
      usernames: ['bot'],
      namespaces: [fresh],
      createNamespaces: true,
      clusterSelector: { clusterName: 'two' },
    }),
    o.project(project, [o.member('boss', 'owner'), o.member('joiner', 'admin')]),
  ];
  await hub.apply(old);
  await reaches(t.binding('edited'), 'RBACReconciled');
  await atRest();
  const cwd = folderWith({ 'old.yaml': old, 'new.yaml': current });
  const { clusters, notes } = JSON.parse(
    (await rolegate(['plan', 'new.yaml', '--old', 'old.yaml', ...onHub, '-o', 'json'], { cwd })).stdout,
  );
  expect(notes.join()).toMatch(/Still has access: blue.*move it out of/);

  const places = { hub, [`${t.name}/one`]: one, [`${t.name}/two`]: two };
  const question = ({ permissions, namespace }) =>
    `${/^\w+/.exec(permissions[0])} ${/ on (\S+?)(?: named (\S+?))?(?:,|$)/.exec(permissions[0]).slice(1).filter(Boolean).join('/')} -n ${namespace ?? 'default'}`;
  const changes = clusters.flatMap(({ cluster, access }) => access.map((entry) => ({ cluster, ...entry })));
  const answers = () =>
    Promise.all(
      changes.map((entry) =>
        can(
          places[entry.cluster],
          `${entry.subject.kind === 'User' ? 'user:' : ''}${entry.subject.name}`,
          question(entry),
        ),
      ),
    );
  expect(changes.length).toBeGreaterThan(6);
  expect(await answers()).toEqual(changes.map(({ change }) => change === 'loses'));

  const snapshot = async () => {
    const entries = Object.entries(places).flatMap(([place, cluster]) =>
      ['ClusterRole', 'ClusterRoleBinding', 'RoleBinding', 'Namespace'].map(async (kind) =>
        (await cluster.client.list(TYPES[kind])).map(({ metadata, rules, subjects }) => [
          `${place} ${kind} ${metadata.namespace} ${metadata.name}`,
          JSON.stringify([metadata.labels, rules, subjects]),
        ]),
      ),
    );
    return new Map((await Promise.all(entries)).flat());
  };
  const before = await snapshot();
  await hub.apply(current);
  await hub.kubectl(['delete', 'trb', 'dropped', '-n', t.name]);
  await atRest();
  const after = await snapshot();
  const done = [...new Set([...before.keys(), ...after.keys()])]
    .filter((key) => before.get(key) !== after.get(key))
    .map((key) => `${!before.has(key) ? 'create' : after.has(key) ? 'update' : 'delete'} ${key}`);
  const planned = clusters.flatMap(({ cluster, objects }) =>
    objects.map(
      ({ action, kind, namespace, name }) =>
        `${action.replace('ensure', 'create')} ${cluster} ${kind} ${namespace} ${name}`,
    ),
  );
  expect(done.sort()).toEqual(planned.sort());
  expect(await answers()).toEqual(changes.map(({ change }) => change === 'gains'));
  await hub.kubectl(['delete', 'project', project]);
});

it('plan and admission say that an edit of a default role is undone, and that access outlives an Organization', async () => {
  const organization = o.organization(t.name);
  const binding = t.binding('viewers', { teamRoleRef: 'cluster-viewer' });
  const narrowed = t.teamRole('cluster-viewer');
  await hub.apply([organization]);
  await t.grant(binding);
  await gains(one, 'idp-blue', 'list secrets');
  const cwd = folderWith({
    'old.yaml': [organization, binding],
    'edited.yaml': [organization, binding, narrowed],
    'removed.yaml': [binding],
  });
  const plan = async (file) => {
    const { stdout } = await rolegate(['plan', file, '--old', 'old.yaml', ...onHub, '-o', 'json'], { cwd });
    const { clusters, notes } = JSON.parse(stdout);
    return { onMembers: clusters.filter(({ cluster }) => cluster !== 'hub'), notes: notes.join('\n') };
  };
  const changes = [
    ['edited.yaml', ['apply', narrowed], 'this edit is undone'],
    ['removed.yaml', ['delete', organization], 'access through 1 TeamRoleBinding stays'],
  ];
  for (const [file, [verb, object], warning] of changes) {
    expect(await plan(file)).toEqual({ onMembers: [], notes: expect.stringContaining(warning) });
    expect((await hub.tryKubectl([verb, '-f', '-'], JSON.stringify(object))).stderr).toContain(warning);
    await atRest();
    await gains(one, 'idp-blue', 'list secrets');
  }
});

it('who-can agrees with the real authorizer on generated roles', async () => {
  const some = (...values) => fc.subarray(values, { minLength: 1, maxLength: 2 });
  const verbs = some('get', 'update', '*');
  const rule = fc.oneof(
    {
      weight: 5,
      arbitrary: fc.record({
        verbs,
        apiGroups: some('', 'apps', '*'),
        resources: some('pods', 'pods/log', 'pods/*', '*/scale', 'deployments', 'nodes', 'namespaces', '*'),
        resourceNames: fc.constantFrom([], [], ['default'], ['*']),
      }),
    },
    fc.record({ verbs, nonResourceURLs: some('/metrics', '/debug/*', '*') }),
  );
  const tier = (value) => ({ matchLabels: { tier: value } });
  const plain = fc.record({
    rules: fc.array(rule, { minLength: 1, maxLength: 2 }),
    labels: fc.constantFrom({}, {}, { tier: 'low' }, { tier: 'high' }),
  });
  const specs = [
    ...fc.sample(plain, 14),
    { aggregationRule: { clusterRoleSelectors: [tier('low')] }, labels: { tier: 'high' } },
    { aggregationRule: { clusterRoleSelectors: [tier('high')] } },
  ];
  const places = fc.sample(
    fc.record({
      namespaces: fc.constantFrom([], [], ['default']),
      clusterSelector: fc.constantFrom({ clusterName: 'one' }, { labelSelector: o.PRODUCTION }),
    }),
    specs.length,
  );
  const bindings = specs.map((_spec, index) =>
    t.binding(
      `b${index}`,
      { teamRoleRef: `r${index}`, teamRefs: [], usernames: [`u${index}`], ...places[index] },
      index === 0 ? o.expiresAt(0) : {},
    ),
  );
  await create(hub, ...specs.map((spec, index) => t.teamRole(`r${index}`, spec)), ...bindings);
  await Promise.all(bindings.slice(1).map((binding) => reaches(binding, 'RBACReconciled')));
  await atRest();

  const exported = await hub.kubectl(['get', 'teamroles,teamrolebindings,clusters', '-n', t.name, '-o', 'yaml']);
  const state = await loadState({ paths: [folderWith({ 'hub.yaml': exported })] }, 'default', expect.fail);
  const targets = [
    ['', 'pods'],
    ['', 'pods/log'],
    ['apps', 'deployments'],
    ['apps', 'deployments/scale'],
    ['', 'nodes', true],
    ['', 'namespaces', true],
  ];
  const questions = ['get', 'update'].flatMap((verb) => [
    ...['/metrics', '/debug/pprof'].map((url) => ({ access: { verb, url }, clusterScoped: true })),
    ...targets.flatMap(([group, resource, clusterScoped = false]) =>
      [
        // A request for a Namespace always has its name.
        ...(resource === 'namespaces' ? [] : [[undefined, 'default']]),
        ['default', 'default'],
        ['other', 'kube-public'],
      ].map(([name, namespace]) => ({ access: { verb, group, resource, name }, clusterScoped, namespace })),
    ),
  ]);
  const users = specs.map((_spec, index) => `u${index}`);
  async function really(member, question) {
    const allowed = await authorizerAnswers(
      member,
      users.map((user) => ({ user })),
      question,
    );
    return users.filter((_user, index) => allowed[index]).sort();
  }
  const namesOn = (holders, member) =>
    holders
      .filter(({ cluster, clusters = [cluster] }) => clusters.includes(`${t.name}/${member.address.name}`))
      .map(({ subject }) => subject.name)
      .sort();

  let allowed = 0;
  for (const question of questions) {
    for (const member of [one, two]) {
      const expected = await really(member, question);
      expect(
        namesOn(whoCan(surveyOf(state, { now: Date.now() }), question).holders, member),
        JSON.stringify(question),
      ).toEqual(expected);
      allowed += expected.length;
    }
  }
  expect(allowed).toBeGreaterThan(100);
  expect(allowed).toBeLessThan(questions.length * users.length);

  const { stdout } = await rolegate(['who-can', 'get', 'pods/log', '-n', 'default', ...onHub, '-o', 'json']);
  expect(namesOn(JSON.parse(stdout).holders, one)).toEqual(
    await really(one, { access: { verb: 'get', group: '', resource: 'pods/log' }, namespace: 'default' }),
  );
  expect(await rolegate(['report', '--out', '-', ...onHub])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining(`TeamRoleBinding ${t.name}/b1`),
  });
});
