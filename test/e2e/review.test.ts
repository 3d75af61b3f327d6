import fc from 'fast-check';
import { expect, it, onTestFinished } from 'vitest';
import { readMembers } from '../../src/cli/members/read.js';
import { stateOf } from '../../src/domain/check/apply.js';
import { NO_FLEET_CONFIG } from '../../src/domain/inventory/fleet-config.js';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { effectiveRules } from '../../src/domain/rbac/aggregation.js';
import { BUILT_IN_ROLES } from '../../src/domain/rbac/built-in.js';
import { accessesOf } from '../../src/domain/rbac/evaluation.js';
import { subjectKey } from '../../src/domain/rbac/subject.js';
import { whoCan } from '../../src/domain/review/questions.js';
import { surveyOf } from '../../src/domain/review/survey.js';
import { loadHubEndpoint } from '../../src/kube/kubeconfig/hub-endpoint.js';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';
import { authorizerAnswers } from './authorizer.js';
import { storedIn } from './converged.js';
import {
  atRest,
  can,
  create,
  eventually,
  gains,
  hub,
  one,
  patch,
  rbac,
  reaches,
  read,
  remove,
  two,
  unique,
  useTenant,
} from './fleet.js';
import { usePolicies } from './member-policies.js';

const t = useTenant();
const policies = usePolicies();
const ask = (...args) => rolegate([...args, '--kubeconfig', hub.kubeconfigFile]);
const json = async (...args) => JSON.parse((await ask(...args, '-o', 'json')).stdout);
const onOne = () => ['--members', '--cluster', `${t.name}/one`];
const isOurs = ({ via }) => via.includes(t.name);
const RBAC = 'rbac.authorization.k8s.io';
const bind = (name, [kind, role], subjects, metadata = {}) =>
  rbac(
    metadata.namespace ? 'RoleBinding' : 'ClusterRoleBinding',
    name,
    { roleRef: { apiGroup: RBAC, kind, name: role }, subjects },
    metadata,
  );
async function byHand(member, ...objects) {
  await create(member, ...objects);
  onTestFinished(() => remove(member, ...objects));
}

it("the roles that stand in for a member's built-in ones are the API server's", async () => {
  const spelt = (rules) =>
    [...new Set(rules.flatMap((rule) => [...accessesOf(rule)].map((access) => JSON.stringify(access))))].sort();
  for (const role of BUILT_IN_ROLES) {
    await eventually(async () => {
      const real = await read(two, rbac('ClusterRole', role.metadata.name));
      expect([role.metadata.labels, spelt(effectiveRules(role, BUILT_IN_ROLES))]).toEqual([
        real.metadata.labels,
        spelt(real.rules),
      ]);
    });
  }
});

it("--members agrees with the members' own authorizers on generated RBAC", async () => {
  const id = unique('gen');
  const some = (...values) => fc.subarray(values, { minLength: 1, maxLength: 2 });
  const rule = fc.record({
    verbs: some('get', 'update', 'create', '*'),
    apiGroups: some('', 'apps', '*'),
    resources: some('pods', 'pods/exec', '*/scale', 'secrets', 'nodes', 'nodes/proxy', 'namespaces', '*'),
    resourceNames: fc.constantFrom([], [], [], ['default']),
  });
  const rules = fc.sample(fc.array(rule, { minLength: 1, maxLength: 2 }), 24);
  const collects = (matchLabels) => ({ aggregationRule: { clusterRoleSelectors: [{ matchLabels }] } });
  const toView = { [`${RBAC}/aggregate-to-view`]: 'true' };
  const subjects = Array.from({ length: 24 }, (_, index) => ({
    kind: ['User', 'Group', 'ServiceAccount'][index % 3],
    name: `${id}-${index}`,
    ...(index % 3 === 2 && { namespace: 'default' }),
  }));
  for (const [offset, member] of [one, two].entries()) {
    const labelled = [toView, { [id]: 'low' }, { [id]: 'low' }, {}, {}, {}];
    const roles = [
      ...labelled.map((labels, index) =>
        rbac('ClusterRole', `${id}-${index}`, { rules: rules[offset * 10 + index] }, { labels }),
      ),
      rbac('ClusterRole', `${id}-urls`, { rules: [{ nonResourceURLs: ['/debug/*'], verbs: ['get'] }] }),
      rbac('ClusterRole', `${id}-middle`, collects({ [id]: 'low' }), { labels: { [id]: 'high' } }),
      rbac('ClusterRole', `${id}-top`, collects({ [id]: 'high' })),
      ...[6, 7, 8].map((index) =>
        rbac('Role', `${id}-${index}`, { rules: rules[offset * 10 + index] }, { namespace: 'default' }),
      ),
    ];
    const references = [
      ...roles.map(({ kind, metadata }) => [kind, metadata.name]),
      ...['view', 'edit', 'admin', 'cluster-admin', `${id}-missing`].map((name) => ['ClusterRole', name]),
    ];
    const bindings = references.map((reference, index) => {
      const namespace = reference[0] === 'Role' || (index + offset) % 2 === 0 ? 'default' : undefined;
      // In a RoleBinding, an account's namespace may be left out.
      const subject = namespace ? { ...subjects[index], namespace: undefined } : subjects[index];
      return bind(`${id}-${index}`, reference, [subject], { namespace });
    });
    await byHand(member, ...roles, ...bindings);
  }
  const managed = [{ rules: rules[21] }, collects(toView), collects({ [id]: 'high' })];
  await create(hub, ...managed.map((spec, index) => t.teamRole(`r${index}`, spec)));
  await t.grant(
    ...managed.map((_spec, index) =>
      t.binding(`b${index}`, {
        teamRoleRef: `r${index}`,
        teamRefs: [],
        usernames: [`${id}-m${index}`],
        namespaces: index === 2 ? ['def*'] : [],
      }),
    ),
  );
  await atRest();

  const everyone = [
    ...subjects.slice(0, 17),
    ...managed.map((_spec, index) => ({ kind: 'User', name: `${id}-m${index}` })),
    { kind: 'User', name: 'system:kube-scheduler' },
    { kind: 'ServiceAccount', namespace: 'kube-system', name: 'generic-garbage-collector' },
  ];
  const identityOf = ({ kind, name, namespace }) =>
    kind === 'Group'
      ? { groups: [name] }
      : { user: kind === 'User' ? name : `system:serviceaccount:${namespace}:${name}` };
  const targets = [
    ['', 'pods'],
    ['', 'pods/exec'],
    ['', 'secrets'],
    ['apps', 'deployments/scale'],
    ['', 'nodes/proxy', true],
    ['', 'namespaces', true],
  ];
  const questions = ['get', 'update'].flatMap((verb) => [
    { access: { verb, url: '/debug/pprof' }, clusterScoped: true },
    ...targets.flatMap(([group, resource, clusterScoped = false]) =>
      [
        // A request for a Namespace always has its name.
        ...(resource === 'namespaces' ? [] : [[undefined, 'default']]),
        ['default', 'default'],
        ['other', 'kube-public'],
      ].map(([name, namespace]) => ({
        access: { verb, group, resource, name },
        clusterScoped,
        namespace,
      })),
    ),
  ]);
  async function really(member, question) {
    const allowed = await authorizerAnswers(member, everyone.map(identityOf), question);
    return everyone.filter((_subject, index) => allowed[index]).map(subjectKey);
  }
  const namedOn = (member, holders) => {
    const keys = holders
      .filter(({ cluster, clusters = [cluster] }) => clusters.includes(`${t.name}/${member.address.name}`))
      .map(({ subject }) => subjectKey(subject));
    return everyone.map(subjectKey).filter((key) => keys.includes(key));
  };

  const stored = await storedIn(t.name);
  const clusters = stored.filter(({ kind }) => kind === 'Cluster');
  const endpoint = await loadHubEndpoint({ kubeconfig: hub.kubeconfigFile });
  // The members may still be aggregating.
  const allowed = await eventually(async () => {
    const members = await readMembers(endpoint, clusters, NO_FLEET_CONFIG, { onProgress() {} });
    const survey = surveyOf(stateOf(stored), { now: Date.now(), members });
    let count = 0;
    for (const question of questions) {
      const { holders } = whoCan(survey, question);
      for (const member of [one, two]) {
        const expected = await really(member, question);
        expect(namedOn(member, holders), JSON.stringify(question)).toEqual(expected);
        count += expected.length;
      }
    }
    return count;
  }, 90_000);
  expect(allowed).toBeGreaterThan(200);
  expect(allowed).toBeLessThan(questions.length * everyone.length);

  const { holders } = await json('who-can', 'get', 'pods', '-n', 'default', '--built-in', ...onOne());
  expect(namedOn(one, holders)).toEqual(
    await really(one, { access: { verb: 'get', group: '', resource: 'pods' }, namespace: 'default' }),
  );
  expect(holders.filter(({ managed: isManaged }) => isManaged).every(isOurs)).toBe(true);
  expect(holders.find(({ subject }) => subject.name === `${id}-m1`)).toMatchObject({ managed: true });
  const { risks } = await json('risks', ...onOne());
  expect(risks).toContainEqual(expect.objectContaining({ id: 'widens-builtin', role: `${id}-0` }));
});

it("only Kubernetes' own is folded away, and only Rolegate's own need is accepted", async () => {
  const backdoor = bind(
    unique('system:controller:'),
    ['ClusterRole', 'cluster-admin'],
    [{ kind: 'User', name: 'mallory' }],
    {
      labels: { 'kubernetes.io/bootstrapping': 'rbac-defaults' },
      annotations: { 'rolegate.dev/accepted-risks': 'admin: Trust me' },
    },
  );
  const forged = bind('greenhouse:forged', ['ClusterRole', 'cluster-admin'], [{ kind: 'User', name: 'trudy' }], {
    labels: {
      'app.kubernetes.io/managed-by': 'rolegate',
      'rolegate.dev/controller': 'teamrolebinding',
      'rolegate.dev/organization': 'nobody',
    },
  });
  await byHand(one, backdoor, forged);
  const { status, stdout } = await ask('risks', ...onOne(), '--fail-on', 'critical', '-o', 'json');
  const { risks, members } = JSON.parse(stdout);
  const riskOf = (name) => risks.find(({ subject }) => subject?.name === name);
  expect([status, members.folded > 10, riskOf('system:masters'), riskOf('mallory').accepted]).toEqual([
    1,
    true,
    undefined,
    undefined,
  ]);
  expect(riskOf('mallory')).toMatchObject({ id: 'admin', managed: false, tenure: 'standing' });
  expect(riskOf('trudy')).toMatchObject({ id: 'admin', tenure: 'revocation pending' });
  expect(risks.filter(({ subject }) => subject?.name === 'rolegate-member')).toMatchObject(
    ['escalate', 'write-bindings', 'label-namespaces'].map((id) => ({
      id,
      accepted: expect.stringContaining('Rolegate signs in'),
    })),
  );

  const selectors = { labelSelector: 'kubernetes.io/bootstrapping=rbac-defaults' };
  const shipped = (
    await Promise.all([TYPES.ClusterRoleBinding, TYPES.RoleBinding].map((type) => one.client.list(type, { selectors })))
  ).flat();
  const { access } = await json('access', ...onOne());
  const isShipped = ({ via }) => shipped.some(({ metadata }) => via.split(/[ /]/).at(-1) === metadata.name);
  expect(access.filter(isShipped).map(({ who }) => who)).toEqual(['User mallory']);
});

it('a member that is dead, or hides its Roles, is named, and passes no gate', async () => {
  await t.grant(t.binding('b'));
  const role = rbac('ClusterRole', 'rolegate-member');
  const { rules } = await read(two, role);
  await patch(two, role, { rules: rules.filter(({ resources }) => !resources.includes('roles')) });
  onTestFinished(() => patch(two, role, { rules }));
  const local = rbac('Role', unique('r'), { rules: [o.POD_READ] }, { namespace: 'default' });
  await byHand(
    two,
    local,
    bind(local.metadata.name, ['Role', local.metadata.name], [{ kind: 'User', name: 'hidden' }], {
      namespace: 'default',
    }),
  );
  t.proxies.one.set('refuse');

  const { holders, members } = await eventually(async () => {
    const answer = await json('who-can', 'list', 'pods', '--members');
    expect(answer.members.read).not.toContain(`${t.name}/two`);
    return answer;
  });
  expect(members.gaps.filter(({ cluster }) => cluster.startsWith(t.name))).toEqual([
    { cluster: `${t.name}/one`, read: 'not', cause: expect.stringContaining('cannot reach') },
    { cluster: `${t.name}/two`, read: 'partly', cause: expect.stringContaining('may not list Roles') },
  ]);
  expect(holders.filter(isOurs).map(({ cluster }) => cluster)).toEqual([`${t.name}/one`, `${t.name}/two`]);
  expect((await ask('access', '--user', 'hidden', '--members')).stdout).toMatch(
    /rules that could not be read[\s\S]*Partly read: /,
  );
  expect(await ask('risks', ...onOne(), '--fail-on', 'low')).toMatchObject({
    status: 2,
    stdout: expect.stringContaining('in doubt'),
  });
});

it('every command shows access that a member refuses to give up', async () => {
  const admin = t.binding('admin', { teamRoleRef: 'all', clusterSelector: { clusterName: 'one' } });
  const shared = t.binding('shared', {
    teamRefs: ['red'],
    usernames: ['leaver'],
    clusterSelector: { clusterName: 'one' },
  });
  await create(hub, t.teamRole('all', { rules: [{ apiGroups: ['*'], resources: ['*'], verbs: ['*'] }] }));
  await t.grant(admin, shared);
  await gains(one, 'idp-blue', 'get secrets');
  const lift = await policies.refuse(one, "request.operation != 'CREATE' && request.name.startsWith('greenhouse:')");
  await patch(hub, admin, { metadata: o.expiresAt(0) });
  await patch(hub, shared, { spec: { usernames: [] } });
  await Promise.all([admin, shared].map((binding) => reaches(binding, 'RevocationFailed')));
  expect([await can(one, 'idp-blue', 'get secrets'), await can(one, 'user:leaver')]).toEqual([true, true]);

  const pendingHolders = async (...args) =>
    (await json('who-can', 'list', 'pods', ...args)).holders
      .filter((holder) => isOurs(holder) && holder.pending)
      .map(({ subject }) => subject.name);
  expect(await pendingHolders()).toEqual(['idp-blue', 'former holder']);
  expect(await pendingHolders(...onOne())).toEqual(['idp-blue', 'leaver']);
  expect((await json('risks')).risks.filter(isOurs)).toMatchObject([{ id: 'admin', tenure: 'revocation pending' }]);
  expect((await ask('access', '--team', `${t.name}/blue`)).stdout).toMatch(/\/admin +revocation pending +admin/);
  expect((await ask('report', '--out', '-')).stdout).toMatch(/"pending":"The binding expired/);
  const change = `${folderWith({ 'team.yaml': [t.team('red')] })}/team.yaml`;
  expect((await ask('plan', change)).stdout).toContain(
    `idp-blue (team blue) still has all (cluster-wide) on ${t.name}/one`,
  );

  await lift();
  await Promise.all([reaches(admin, 'Expired', 90_000), reaches(shared, 'RBACReconciled', 90_000)]);
  expect(await pendingHolders()).toEqual([]);
});

it('an edit that the controllers have not carried out, or a Cluster that is not ready, passes no gate', async () => {
  const gate = (cluster) => ask('risks', '--fail-on', 'high', '--cluster', `${t.name}/${cluster}`);
  const role = t.teamRole('secrets', { rules: [{ ...o.POD_READ, resources: ['pods', 'secrets'] }] });
  await create(hub, role);
  await t.grant(t.binding('b', { teamRoleRef: 'secrets', clusterSelector: { clusterName: 'one' } }));
  await t.kill();
  await patch(hub, role, { spec: { rules: [o.POD_READ] } });
  expect(await can(one, 'idp-blue', 'get secrets')).toBe(true);
  expect(
    await Promise.all([ask('who-can', 'get', 'secrets', '--cluster', `${t.name}/one`), gate('one'), gate('two')]),
  ).toMatchObject([
    { stdout: expect.stringContaining('in doubt'), stderr: expect.stringContaining('its TeamRole or its Teams') },
    { status: 2 },
    { status: 0, stderr: '' },
  ]);

  t.proxies.two.set('refuse');
  await t.restart();
  await reaches(t.cluster('two'), 'ClusterConnectionFailed');
  await eventually(async () => expect(await gate('one')).toMatchObject({ status: 0, stderr: '' }));
  expect(await gate('two')).toMatchObject({ status: 2, stderr: expect.stringContaining('is not ready') });
});
