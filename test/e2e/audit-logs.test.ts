import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import Papa from 'papaparse';
import { beforeAll, expect, it } from 'vitest';
import { AUDIT_EVERYTHING, ControlPlane } from '../../tools/control-plane/control-plane.js';
import { installOnMember, kubeconfigSecret } from '../../tools/control-plane/install.js';
import { User } from '../../tools/control-plane/user.js';
import { dice as seeded } from '../controllers/simulation/dice.js';
import { rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';
import { create, eventually, gains, hub, loses, reaches, remove } from './fleet.js';
import { becomes, cli, useOrganization } from './organization.js';

const org = useOrganization();
const RBAC = 'rbac.authorization.k8s.io';

// The shared members log only Rolegate's writes, so these tests have one of their own.
let member;
beforeAll(async () => {
  const plane = await ControlPlane.start();
  member = (await plane.addCluster('audited', { extraFlags: { 'audit-policy-file': AUDIT_EVERYTHING } })).cluster;
});

it('after every unused grant is deleted, nothing is refused that was allowed', async () => {
  const dice = seeded(29);
  const some = (choices) => [...new Set([dice.pick(choices), dice.pick(choices)])];
  const [namespaces, groups] = [
    ['a', 'b', 'c'],
    ['g0', 'g1', 'g2', 'g3', 'g4'],
  ];
  const people = await Promise.all(
    ['u0', 'u1', 'u2', 'u3', 'special'].map((name) =>
      User.create(name, name === 'special' ? [] : some(groups.slice(0, 4)), [member.address], 'a'),
    ),
  );
  const VERBS = ['get', 'list', 'create', 'patch', 'delete'];
  const objects = Array.from({ length: 80 }, (_, index) => {
    const rule = {
      apiGroups: [''],
      resources: [dice.pick(['configmaps', 'secrets', 'services', 'pods', 'pods/log', 'namespaces'])],
      verbs: some(VERBS),
      resourceNames: dice.pick([undefined, undefined, ['x']]),
    };
    const subjects = some([...groups.map((name) => `Group ${name}`), 'User u0', 'User u1']);
    const namespace = dice.pick([undefined, ...namespaces]);
    return [o.rbacRole(`r${index}`, [rule]), o.rbacBinding(`b${index}`, `r${index}`, subjects, { namespace })];
  });
  // Each of these is needed by a request whose event names another binding, or none.
  const special = (name, verb, resource, group = '', namespace = 'a') => [
    o.rbacRole(name, [{ apiGroups: [group], resources: [resource], verbs: [verb] }]),
    o.rbacBinding(name, name, ['User special'], { namespace: namespace || undefined }),
  ];
  const hidden = [
    special('apply', 'patch', 'configmaps'),
    special('apply-creates', 'create', 'configmaps'),
    special('exec-get', 'get', 'pods/exec'),
    special('exec-create', 'create', 'pods/exec'),
    special('as-user', 'impersonate', 'users', '', ''),
    special('as-group', 'impersonate', 'groups', '', ''),
    special('binds', 'create', 'rolebindings', RBAC),
    special('passed-on', 'watch', 'limitranges'),
  ];
  await create(member, ...namespaces.map((name) => o.namespace(name)));
  await create(member, ...[...objects, ...hidden].flat(), o.rbacBinding('last', 'view', ['Group last']));
  await gains(member, 'last');
  // The period must begin after the grants were made, which the API server records to the second.
  await sleep(1000);
  const start = Date.now();

  const bodyOf = (name) => ({ metadata: { name } });
  const traffic = Array.from({ length: 500 }, () => {
    const [verb, name, namespace] = [dice.pick(VERBS), dice.pick(['x', 'y']), dice.pick(namespaces)];
    const [resource, subresource = ''] = dice
      .pick(['configmaps', 'secrets', 'services', 'pods', 'pods /log', 'namespaces'])
      .split(' ');
    const list = resource === 'namespaces' ? '/api/v1/namespaces' : `/api/v1/namespaces/${namespace}/${resource}`;
    const one = `${list}/${resource === 'namespaces' ? namespace : name}${subresource}`;
    const selected = dice.chance(0.3) ? `?fieldSelector=metadata.name%3D${name}` : '';
    const call = {
      get: { method: 'GET', path: one },
      list: { method: 'GET', path: list + selected },
      create: { method: 'POST', path: `${list}?dryRun=All`, body: bodyOf(name) },
      patch: { method: 'PATCH', path: `${one}?dryRun=All`, body: {}, contentType: 'application/merge-patch+json' },
      delete: { method: 'DELETE', path: `${one}?dryRun=All` },
    }[verb];
    const { client } = dice.pick(people.slice(0, 4));
    return () =>
      client.request(call).then(
        () => true,
        ({ status }) => status !== 403,
      );
  });
  const bySpecial = [
    ['apply', '--server-side', '--dry-run=server', '-f', '-'],
    ['get', '--raw=/api/v1/namespaces/a/pods/x/exec?command=id'],
    ['get', '--raw=/version', '--as=someone', '--as-group=any'],
    ['create', 'rolebinding', 'x', '--clusterrole=passed-on', '--user=x', '--dry-run=server'],
  ].map((args) => async () => {
    const manifest = JSON.stringify({ apiVersion: 'v1', kind: 'ConfigMap', ...bodyOf('new') });
    return !/forbidden/i.test((await people[4].tryKubectl(args, manifest)).stderr);
  });
  const play = () => Promise.all([...bySpecial, ...traffic].map((send) => send()));
  const before = await play();
  expect(before.slice(0, 4)).toEqual([true, true, true, true]);

  // Under load the log may go on for a while before it is read, so the period is measured on a copy.
  const log = await eventually(() => {
    const text = readFileSync(member.auditFile, 'utf8').replace(/[^\n]*$/, '');
    expect(text.match(/"user":\{"username":"u\d"/g).length).toBeGreaterThanOrEqual(traffic.length);
    return text;
  });
  const end = Math.max(...[...log.matchAll(/"stageTimestamp":"(.*?)"/g)].map(([, time]) => Date.parse(time)));
  const args = [
    'usage',
    '--member-context=audited=default',
    '--audit-log=audited=-',
    `--period=${Math.max(end - start, 1000)}ms`,
    '-o',
    'json',
  ];
  const { status, stdout, stderr } = await rolegate(args, { env: { KUBECONFIG: member.kubeconfigFile }, input: log });
  expect(status, stderr).toBe(0);
  const rows = JSON.parse(stdout).usage.filter(({ role }) => role !== 'view');
  const those = (wanted) => rows.filter(({ verdict, role }) => verdict === wanted && /^r\d/.test(role));
  expect(Math.min(those('unused').length, those('used').length, before.filter(Boolean).length), stderr).toBeGreaterThan(
    30,
  );
  expect(those('unknown').length).toBeLessThan(10);

  const unused = new Set(rows.flatMap(({ verdict, role, who }) => (verdict === 'unused' ? `${role} ${who}` : [])));
  for (const [{ metadata }, binding] of [...objects, ...hidden]) {
    const subjects = binding.subjects.filter(({ kind, name }) => !unused.has(`${metadata.name} ${kind} ${name}`));
    await remove(member, binding);
    await create(member, { ...binding, subjects });
  }
  await remove(member, o.rbacBinding('last', 'view', []));
  await loses(member, 'last');
  await eventually(async () => expect(await play()).toEqual(before));
});

it('what was done under a request is listed, and the bindings that outlast it are named without a log', async () => {
  const notifications = await org.receiveNotifications();

  const { name: username } = org.requester;
  const kubeconfig = member.kubeconfig({ token: await installOnMember(member) });
  await create(hub, kubeconfigSecret(org.name, 'audited', kubeconfig), org.cluster('audited'));
  await create(hub, org.policy('admin', { teamRoleRef: 'cluster-admin' }));
  await org.grant(org.binding('standing'));
  const older = (name, subject) => o.rbacBinding(name, 'view', [subject], { namespace: 'kube-public' });
  await create(member, older('older', `User ${username}`), older('edited', 'User lee'));
  await reaches(org.cluster('audited'), 'Connected');
  await sleep(1000);
  const request = await org.active({ policy: 'admin', clusters: ['audited', 'one'] });
  const { name } = request.metadata;

  const person = await User.create(username, ['idp-blue'], [member.address], 'default');
  await eventually(async () => expect((await person.tryKubectl(['auth', 'can-i', 'delete', 'nodes'])).status).toBe(0));
  for (const line of [
    `create clusterrolebinding mine --clusterrole=cluster-admin --user=${username}`,
    `set subject rolebinding edited -n kube-public --user=${username}`,
    'create rolebinding ours --clusterrole=edit --group=idp-blue',
    'create rolebinding brief --clusterrole=view --user=lee',
    'delete rolebinding brief',
    'create serviceaccount bot',
    'create token bot',
    'create secret generic db --from-literal=password=s3cret',
    'get secret db',
    'run web --image=none',
    'exec web -- cat /etc/passwd',
  ])
    await person.tryKubectl(line.split(' '));
  await org.grant(org.binding('declared', { teamRefs: undefined, usernames: [username] }));

  // One member that cannot be cleaned must not keep the news about another back.
  org.proxies.one.set('refuse');
  await org.decide(request, 'end');
  const outlastingBindings = [
    { cluster: 'audited', kind: 'ClusterRoleBinding', name: 'mine', role: 'cluster-admin' },
    { cluster: 'audited', kind: 'RoleBinding', namespace: 'default', name: 'ours', role: 'edit', group: 'idp-blue' },
    { cluster: 'audited', kind: 'RoleBinding', namespace: 'kube-public', name: 'edited', role: 'view' },
  ];
  await eventually(() =>
    expect(notifications.at(-1)).toMatchObject({
      text: expect.stringContaining('mine'),
      request: { outlastingBindings },
    }),
  );
  org.proxies.one.set('none');
  const status = await becomes(request, 'Ended', 'Revoked');
  expect([status.outlastingBindings, notifications.filter(({ text }) => text.includes('mine')).length]).toEqual([
    outlastingBindings,
    1,
  ]);
  expect(status.conditions[0].message).toMatch(
    /^ClusterRoleBinding mine on audited .* The request's own access is gone/,
  );

  const { stdout } = await cli(
    org.admin,
    'activity',
    name,
    `--audit-log=audited=${member.auditFile}`,
    '--members',
    '-o',
    'json',
  );
  const { outlasting, exec, secrets } = JSON.parse(stdout);
  expect(outlasting.map((one) => [one.resource.split('.')[0], one.name, one.stillThere])).toEqual([
    ['clusterrolebindings', 'mine', true],
    ['rolebindings', 'edited', true],
    ['rolebindings', 'ours', true],
    ['rolebindings', 'brief', false],
    ['serviceaccounts', 'bot', undefined],
    ['serviceaccounts/token', 'bot', undefined],
  ]);
  expect(outlasting[0].onlyRequest).toBe(true);
  expect([exec[0].command, secrets.map((one) => one.name)]).toEqual([['cat', '/etc/passwd'], ['db']]);

  const csv = await cli(org.colleague, 'requests', '--since=1h', '-o', 'csv');
  expect(Papa.parse(csv.stdout.trim(), { header: true }).data).toMatchObject([
    { name, requester: username, approvers: 'approver', reason: 'Incident 4711', revoked_at: status.revokedAt },
  ]);
  expect((await cli(org.colleague, 'requests', '--until=1h')).stdout).toContain('There are no requests');
  expect((await org.admin.tryKubectl(['delete', 'accessrequest', name])).stderr).toContain('the only record');
});
