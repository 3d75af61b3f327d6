import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { parse } from 'yaml';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { User } from '../../tools/control-plane/user.js';
import { ACCESSES, awkwardRbac, NAMESPACES } from '../support/awkward-rbac.js';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';
import {
  create,
  eventually,
  gains,
  gone,
  hub,
  kubeconfigWith,
  loses,
  one,
  patch,
  reaches,
  read,
  remove,
  two,
  unique,
  useTenant,
} from './fleet.js';
import { startGateway } from './gateway.js';
import { usePolicies } from './member-policies.js';

const t = useTenant();
const policies = usePolicies();

function commandsIn(cwd = folderWith({}), KUBECONFIG = kubeconfigWith()) {
  const run = async (command, ...args) => {
    const result = await rolegate([command, '-n', t.name, ...args], { cwd, env: { KUBECONFIG } });
    return { ...result, json: args.includes('-ojson') && result.stdout && JSON.parse(result.stdout) };
  };
  return { cwd, run };
}

const ignoringGone = (error) => (error.status === 404 ? undefined : Promise.reject(error));
async function byHand(member, ...objects) {
  onTestFinished(() => Promise.all(objects.map((object) => remove(member, object).catch(ignoringGone))));
  return create(member, ...objects);
}

const addressOf = ({ kind, metadata, namespace = metadata?.namespace ?? '', name = metadata.name }) =>
  `${kind} ${namespace}/${name}`;

it("nobody gains or loses a permission at any moment of the move, by the members' own authorizers", async () => {
  const seed = Number(process.env.SEED ?? 26);
  const id = unique('awkward');
  const { members: generated, identities } = awkwardRbac(seed, id, 2);
  const members = [one, two].map((cluster, index) => ({ cluster, ...generated[index] }));
  const questions = identities.flatMap((identity) =>
    ACCESSES.flatMap(({ url, ...access }) =>
      url
        ? { ...identity, nonResourceAttributes: { ...access, path: url } }
        : [undefined, ...NAMESPACES].map((namespace) => ({
            ...identity,
            resourceAttributes: { ...access, namespace },
          })),
    ),
  );
  const allowed = async () => {
    const onMembers = members.flatMap(({ cluster }) =>
      questions.map(async (spec) => {
        const { status } = await cluster.client.create(TYPES.SubjectAccessReview, { spec });
        return status.allowed ? `${cluster.address.name} ${JSON.stringify(spec)}` : [];
      }),
    );
    return (await Promise.all(onMembers)).flat();
  };
  /** Creates objects, and then a binding whose effect shows that the authorizer has seen those before it. */
  const settledAfter = async (objectsOf) => {
    for (const member of members) {
      const { cluster } = member;
      await byHand(cluster, ...objectsOf(member));
      const labels = { 'app.kubernetes.io/managed-by': 'Helm' };
      for (const namespace of [undefined, 'default']) {
        const marker = unique(id);
        await byHand(cluster, o.rbacBinding(marker, 'view', [`Group ${marker}`], { namespace, labels }));
        await gains(cluster, marker);
      }
      await eventually(async () => {
        const [reader, sum] = await Promise.all(
          ['reader', 'aggregated'].map((name) => read(cluster, o.rbacRole(`${id}:${name}`, []))),
        );
        expect(sum.rules ?? []).toEqual(reader.rules ?? []);
      });
    }
    return allowed();
  };
  for (const { cluster } of members) await byHand(cluster, ...NAMESPACES.map((name) => o.namespace(name)));
  const withoutThem = await settledAfter(({ base }) => base);
  const before = await settledAfter(({ taken }) => taken);
  expect(before.length).toBeGreaterThan(withoutThem.length + 50);
  expect(before.length).toBeLessThan(2 * questions.length - 50);
  const expected = members.flatMap(({ cluster, taken }) =>
    taken.map((binding) => `${cluster.address.name} ${addressOf(binding)}`),
  );
  const named = (bindings) => bindings.map((binding) => `${binding.cluster} ${addressOf(binding)}`);

  const { cwd, run } = commandsIn();
  const imported = await run('import', '--members', '--by-label=environment', '--out=access', '-ojson');
  expect(imported).toMatchObject({ status: 0, stderr: '', json: { proof: { holds: true, clusters: 2 } } });
  expect(named(imported.json.imported).sort()).toEqual(expected.sort());
  expect(await run('plan', 'access', '--members', '--fail-on=gain,any-risk')).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^No access changes, against all RBAC on 2 of 2 members\./m),
  });
  expect((await run('prune', '--members', '-ojson')).json.covered).toEqual([]);

  let isMoving = true;
  const sweeps = [];
  const watching = (async () => {
    while (isMoving) sweeps.push(await allowed());
  })();
  let pruned;
  try {
    await hub.kubectl(['apply', '-f', join(cwd, 'access')]);
    await hub.kubectl(['wait', 'teamrolebindings', '--all', '-n', t.name, '--for=condition=Ready', '--timeout=90s']);
    pruned = await run('prune', '--member-context=one', '--member-context=two', '--yes', '--backup=old.yaml', '-ojson');
  } finally {
    isMoving = false;
    await watching;
  }
  expect(pruned).toMatchObject({ status: 0, json: { kept: [], failed: [] } });
  expect(named(pruned.json.deleted).sort()).toEqual(expected);
  for (const { cluster, taken } of members)
    for (const binding of taken) expect(await read(cluster, binding)).toBeUndefined();
  for (const sweep of [...sweeps, await allowed()]) expect(sweep, `seed ${seed}`).toEqual(before);
  expect((await run('import', '--members', '--out=again', '-ojson')).json.imported).toEqual([]);

  await hub.kubectl(['delete', 'teamrolebindings', '--all', '-n', t.name, '--timeout=90s']);
  await eventually(async () => expect(await allowed()).toEqual(withoutThem));

  // The file of the backup itself would put the bindings of both members on one, so it restores nothing.
  expect((await one.tryKubectl(['create', '-f', join(cwd, 'old.yaml')])).stderr).toMatch(/no objects/);
  for (const { cluster } of members)
    await cluster.kubectl(['create', '-f', join(cwd, `old.${cluster.address.name}.yaml`)]);
  await eventually(async () => expect(await allowed()).toEqual(before));
});

it('a TeamRole that names a ClusterRole waits for it, follows it, and outlasts its reinstall', async () => {
  const role = o.rbacRole(unique('chart'), [o.POD_READ]);
  const reference = t.teamRole('chart', { clusterRoleRef: role.metadata.name });
  const binding = t.binding('b', { teamRoleRef: 'chart', clusterSelector: { clusterName: 'one' } });
  const bound = o.rbacBinding('greenhouse:b', '', []);
  const { run } = commandsIn(folderWith({ 'a.yaml': [reference, binding] }));
  const gates = ['gain', 'risk'].map(
    async (what) => (await run('plan', 'a.yaml', '--members', `--fail-on=${what}`)).status,
  );
  expect(await Promise.all(gates)).toEqual([1, 2]);
  await create(hub, reference, binding);
  expect((await reaches(binding, 'RBACReconcileFailed')).message).toContain(`${role.metadata.name} does not exist`);
  expect(await read(one, bound)).toBeUndefined();

  const [created] = await byHand(one, role);
  await gains(one, 'idp-blue');
  await reaches(binding, 'RBACReconciled');
  const { uid } = (await read(one, bound)).metadata;
  const { json } = await run('who-can', 'list', 'pods', '--members', `--cluster=${t.name}/one`, '-ojson');
  expect(json.holders.filter(({ via }) => via.includes(t.name))).toMatchObject([
    { managed: true, role: role.metadata.name },
  ]);
  expect((await read(one, role)).metadata.resourceVersion).toBe(created.metadata.resourceVersion);
  await expect(patch(hub, reference, { spec: { clusterRoleRef: 'cluster-admin' } })).rejects.toThrow(
    /cannot be added, changed/,
  );

  await remove(one, role);
  await reaches(binding, 'RBACReconcileFailed');
  await create(one, role);
  await reaches(binding, 'RBACReconciled');
  expect((await read(one, bound)).metadata.uid).toBe(uid);

  await remove(hub, binding);
  await loses(one, 'idp-blue');
  expect(await read(one, role)).toBeDefined();
});

it('prune deletes nothing that it has no backup of, that has changed, or that is on another cluster', async () => {
  const id = unique('old');
  const old = (name, metadata = {}) =>
    o.rbacBinding(`${id}-${name}`, id, ['Group idp-blue'], { namespace: 'default', ...metadata });
  const [plain, refused, changed, held] = [
    old('plain', { labels: { a: '010' }, annotations: { note: 'two\nlines' } }),
    old('refused'),
    old('changed'),
    old('held', { finalizers: ['example.com/hold'] }),
  ];
  await byHand(one, o.rbacRole(id, [o.POD_READ]), plain, refused, changed, held);
  onTestFinished(() => patch(one, held, { metadata: { finalizers: null } }));
  await t.grant(t.binding('b'));
  const gateway = await startGateway(one);
  const { cwd, run } = commandsIn(
    folderWith({ 'taken.yaml': 'Mine.' }),
    kubeconfigWith({ slow: one.kubeconfig({ port: gateway.port }) }),
  );
  const prune = (context, ...args) => run('prune', `--member-context=one=${context}`, ...args);

  const listed = await prune('one');
  expect(listed).toMatchObject({ status: 0, stdout: expect.stringMatching(/4 bindings can be deleted/) });
  expect(await prune('two', '--yes', '--backup=b.yaml')).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/another cluster/),
  });
  for (const backup of ['taken.yaml', 'no/folder.yaml'])
    expect((await prune('one', '--yes', `--backup=${backup}`)).status).toBe(2);
  expect([readdirSync(cwd), (await prune('one')).stdout]).toEqual([['taken.yaml'], listed.stdout]);

  await policies.refuse(
    one,
    `request.operation == 'DELETE' && request.?name.orValue('') == '${refused.metadata.name}'`,
  );
  let hadBackup;
  gateway.intercept = ({ method, path }, { passAfter }) => {
    if (method !== 'DELETE') return undefined;
    hadBackup ??= existsSync(join(cwd, 'b.yaml'));
    const subjects = [...changed.subjects, { kind: 'User', name: 'newcomer' }];
    return path.includes(changed.metadata.name) && passAfter(patch(one, changed, { subjects }));
  };
  const { status, json } = await prune('slow', '--yes', '--backup=b.yaml', '-ojson');
  expect([status, hadBackup, json.deleted.map(({ name }) => name)]).toEqual([1, true, [plain.metadata.name]]);
  expect(json.failed.map(({ reason }) => reason)).toEqual(
    ['has changed', 'example.com/hold', 'not here'].map((text) => expect.stringContaining(text)),
  );
  expect((await read(one, changed)).subjects).toHaveLength(2);

  await one.tryKubectl(['create', '-f', join(cwd, 'b.yaml')]);
  expect(await read(one, plain)).toMatchObject(plain);
  expect(readFileSync(join(cwd, 'b.yaml'), 'utf8')).not.toMatch(/uid|resourceVersion|managedFields/);
});

it('prune keeps the binding by which Rolegate signs in, also for a caller who cannot find out which that is', async () => {
  const id = unique('way');
  const robots = 'system:serviceaccounts:rolegate-system';
  const [signIn, admins] = [robots, 'idp-blue'].map((group, index) =>
    o.rbacBinding(`${id}-${index}`, 'cluster-admin', [`Group ${group}`]),
  );
  const caller = await User.create(id, [], [hub.address, one.address], t.name);
  const reading = { apiGroups: ['greenhouse.sap', 'rolegate.dev'], resources: ['*'], verbs: ['list'] };
  await byHand(hub, o.rbacRole(id, [reading]), o.rbacBinding(id, id, [`User ${id}`], { namespace: t.name }));
  const auditor = { ...parse(readFileSync('manifests/auditor/rbac.yaml', 'utf8')), metadata: { name: id } };
  await byHand(one, signIn, admins, auditor, o.rbacBinding(id, id, [`User ${id}`], { labels: { heritage: 'Helm' } }));
  await create(hub, t.team('robots', robots), t.teamRole('root', { clusterRoleRef: 'cluster-admin' }));
  await t.grant(
    t.binding('b', { teamRoleRef: 'root', teamRefs: ['blue', 'robots'], clusterSelector: { clusterName: 'one' } }),
  );

  const asCaller = await commandsIn(undefined, caller.kubeconfigFile).run('prune', '--member-context=one', '-ojson');
  expect(asCaller).toMatchObject({
    status: 0,
    json: { covered: [], kept: [{ cause: 'sign-in' }, { cause: 'sign-in' }] },
  });

  t.proxies.two.set('refuse');
  const { status, stderr, json } = await commandsIn().run('prune', '--members', '--yes', '--backup=b.yaml', '-ojson');
  expect([status, json.unread, json.kept]).toMatchObject([
    2,
    [{ cluster: 'two' }],
    [{ name: signIn.metadata.name, reason: `Rolegate itself signs in as Group ${robots}` }],
  ]);
  expect(stderr).toMatch(/one has no administrator who does not depend on Rolegate/);
  await gone(one, admins);
  const { cwd, run } = commandsIn();
  expect([(await run('import', '--members', '--out=access')).status, readdirSync(cwd)]).toEqual([2, []]);
});

it('a namespace that an organization created before it left the member keeps no binding from prune', async () => {
  const them = await t.addNeighbour();
  const namespace = o.namespace(unique('left'));
  const theirs = them.binding('b', { namespaces: [namespace.metadata.name], createNamespaces: true });
  await create(hub, them.teamRole('pod-read'));
  await t.grant(theirs);
  onTestFinished(() => remove(one, namespace));
  await hub.kubectl(['delete', 'teamrolebindings,clusters', '--all', '-n', them.name, '--timeout=60s']);

  const old = o.rbacBinding(unique('old'), 'cluster-admin', ['Group idp-blue']);
  await byHand(one, old);
  await create(hub, t.teamRole('root', { clusterRoleRef: 'cluster-admin' }));
  await t.grant(t.binding('b', { teamRoleRef: 'root', clusterSelector: { clusterName: 'one' } }));
  const { json } = await commandsIn().run('prune', '--member-context=one', '-ojson');
  expect(json).toMatchObject({ covered: [{ name: old.metadata.name }], kept: [] });
});
