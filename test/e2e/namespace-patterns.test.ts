import fc from 'fast-check';
import { expect, it, onTestFinished } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { parseSelector, termsHold } from '../../src/domain/kubernetes/selector-terms.js';
import { ControlPlane } from '../../tools/control-plane/control-plane.js';
import { installOnMember, kubeconfigSecret } from '../../tools/control-plane/install.js';
import { User } from '../../tools/control-plane/user.js';
import * as o from '../support/objects.js';
import {
  atRest,
  can,
  create,
  eventually,
  gains,
  gone,
  hub,
  loses,
  managedOn,
  memberWritesDuring,
  one,
  patch,
  rbac,
  reaches,
  read,
  remove,
  unique,
  useTenant,
} from './fleet.js';
import { usePolicies } from './member-policies.js';

const t = useTenant();
const policies = usePolicies();
const selecting = (text) => ({ annotations: { 'rolegate.dev/namespace-selector': text } });
const binding = (namespaces, metadata = {}, spec = {}) =>
  t.binding('b', { namespaces, clusterSelector: { clusterName: 'one' }, ...spec }, metadata);
const inNamespace = (name) => [one, 'idp-blue', `list pods -n ${name}`];
const relabel = (name, team) => patch(one, o.namespace(name), { metadata: { labels: { team } } });

it('RoleBindings follow as namespaces come, are relabelled and go, also while Rolegate is down', async () => {
  const [first, second, third] = ['a', 'b', 'c'].map((suffix) => `${t.name}-${suffix}`);
  const stored = binding([`${t.name}-*`], selecting('team in (blue, green)'), { createNamespaces: true });
  await t.grant(stored);
  expect((await managedOn(one, t.name)).map(({ kind }) => kind)).toEqual(['ClusterRole']);

  await create(
    one,
    o.namespace(first, { team: 'blue' }),
    o.namespace(second),
    o.namespace(unique('other'), { team: 'blue' }),
  );
  await gains(...inNamespace(first));
  expect([await can(...inNamespace(second)), (await managedOn(one, t.name)).length]).toEqual([false, 2]);
  await Promise.all([relabel(first, 'red'), relabel(second, 'green')]);
  await Promise.all([loses(...inNamespace(first)), gains(...inNamespace(second))]);
  await remove(one, rbac('RoleBinding', 'greenhouse:b', {}, { namespace: second }));
  await gains(...inNamespace(second));

  await t.reconciler.stop('SIGTERM');
  await Promise.all([relabel(second, null), create(one, o.namespace(third, { team: 'blue' }))]);
  await t.restart();
  await Promise.all([loses(...inNamespace(second)), gains(...inNamespace(third))]);

  await remove(one, o.namespace(third));
  await gone(one, o.namespace(third), 60_000);
  await reaches(stored, 'RBACReconciled');
  await create(one, o.namespace(third));
  await atRest();
  expect(await can(...inNamespace(third))).toBe(false);
  await patch(hub, stored, { metadata: { annotations: null } });
  await Promise.all([first, second, third].map((name) => gains(...inNamespace(name))));
});

it("no pattern reaches kube-* or Rolegate's own namespace, and none is cluster-wide", async () => {
  await t.grant(binding(['*', 'kube-public']));
  await gains(...inNamespace('default'));
  const places = ['-n kube-public', '-n kube-system', '-n kube-node-lease', '-n rolegate-system', '-A'];
  expect(await Promise.all(places.map((place) => can(one, 'idp-blue', `list pods ${place}`)))).toEqual([
    true,
    false,
    false,
    false,
    false,
  ]);
});

it('a selector whose key is misspelt matches nothing, and only an administrator may rename the key', async () => {
  const [mine, theirs] = ['a', 'b'].map((suffix) => `${t.name}-${suffix}`);
  await create(one, o.namespace(mine, { team: 'blue' }), o.namespace(theirs));
  await t.serveWith('--enforcement=warn');
  onTestFinished(() => t.serveWith());
  const stored = binding([`${t.name}-*`], selecting('team=blue'));
  await t.grant(stored);
  await gains(...inNamespace(mine));

  const rules = [{ apiGroups: ['greenhouse.sap'], resources: ['teamrolebindings'], verbs: ['patch'] }];
  const roleRef = { apiGroup: 'rbac.authorization.k8s.io', kind: 'Role', name: 'editor' };
  const here = { namespace: t.name };
  await create(hub, rbac('Role', 'editor', { rules }, here));
  await create(hub, rbac('RoleBinding', 'editor', { roleRef, subjects: [o.member('editor')] }, here));
  const editor = await User.create('editor', [], [hub.address], t.name);
  const annotations = { 'rolegate.dev/namespace-selector': null, 'rolegate.io/namespace-selector': 'team=blue' };
  await eventually(() => expect(patch(editor, stored, { metadata: { annotations } })).rejects.toThrow('removing'));

  await patch(hub, stored, { metadata: { annotations } });
  await loses(...inNamespace(mine));
  await eventually(async () => expect((await reaches(stored, 'RBACReconciled')).message).toContain('match nothing'));
  await t.restart().then(atRest);
  expect([await can(...inNamespace(mine)), await can(...inNamespace(theirs))]).toEqual([false, false]);
});

it('a namespace that refuses its RoleBinding shows in the status, and stops no other', async () => {
  const [refusing, willing] = ['a', 'b'].map((suffix) => `${t.name}-${suffix}`);
  const stored = binding([`${t.name}-*`]);
  await t.grant(stored);
  const lift = await policies.refuse(one, `request.?namespace.orValue('') == '${refusing}'`);
  await create(one, o.namespace(refusing));
  expect((await reaches(stored, 'RBACReconcileFailed')).message).toContain(refusing);
  await create(one, o.namespace(willing));
  await gains(...inNamespace(willing));
  await lift();
  await reaches(stored, 'RBACReconciled');
  await gains(...inNamespace(refusing));
});

it('a selector is read as the API server reads it', async () => {
  const labelSets = [{}, { a: '' }, { a: '1' }, { a: '2', in: 'x' }, { a: 'x', 'k.io/b': 'in' }];
  const namespace = unique('labels');
  await create(one, o.namespace(namespace));
  await create(
    one,
    ...labelSets.map((labels, index) => ({
      apiVersion: 'v1',
      kind: 'ServiceAccount',
      metadata: { name: `s${index}`, namespace, labels },
    })),
  );
  const pick = fc.constantFrom;
  const [key, value, space] = [
    pick('a', 'a', 'in', 'k.io/b', '-a'),
    pick('', '1', '2', 'x', 'in', 'x y', '-1'),
    pick('', ' '),
  ];
  const term = fc.oneof(
    fc.tuple(pick('', '!'), space, key),
    fc.tuple(key, space, pick('=', '==', '!=', '>', '<', '=>', '>='), space, value),
    fc.tuple(
      key,
      pick(' in', ' notin', 'in'),
      space,
      pick('('),
      value,
      pick('', ',', ' , '),
      value,
      pick(')', ')', ''),
    ),
    fc.array(pick('a', ' ', '=', '!', '(', ')', ',', 'in', '1'), { minLength: 1, maxLength: 6 }),
  );
  const texts = fc
    .array(term, { minLength: 1, maxLength: 2 })
    .map((terms) => terms.map((parts) => parts.join('')).join());
  let readable = 0;
  for (const labelSelector of new Set(fc.sample(texts, 1500).filter((text) => text.trim() !== ''))) {
    const theirs = await one.client.list(TYPES.ServiceAccount, { namespace, selectors: { labelSelector } }).then(
      (accounts) => accounts.map(({ metadata }) => metadata.name),
      (error) => void expect(error.status).toBe(400),
    );
    const terms = parseSelector(labelSelector);
    const ours = Array.isArray(terms)
      ? labelSets.flatMap((labels, index) => (termsHold(terms, labels) ? `s${index}` : []))
      : undefined;
    expect(ours, labelSelector).toEqual(theirs);
    readable += Number(ours !== undefined);
  }
  expect(readable).toBeGreaterThan(100);
});

it('with 5,000 namespaces, a new one costs one write, and a withdrawal does not wait for the grants', async () => {
  const plane = await ControlPlane.start();
  onTestFinished(() => plane.stop());
  const { cluster: large } = await plane.addCluster('large');
  await create(
    hub,
    kubeconfigSecret(t.name, 'large', large.kubeconfig({ token: await installOnMember(large) })),
    t.cluster('large', {}),
  );
  await create(large, ...Array.from({ length: 5000 }, (_, index) => o.namespace(`shop-${index}`)));
  const stored = binding(['shop-*'], {}, { teamRefs: ['red'], clusterSelector: { clusterName: 'large' } });
  const creates = () => large.auditedWrites().filter(({ verb }) => verb === 'create').length;

  await create(hub, stored);
  await eventually(() => expect(creates()).toBeGreaterThan(1), 20_000, 10);
  await patch(hub, stored, { spec: { teamRefs: ['blue'] } });
  await reaches(stored, 'RBACReconciled', 240_000);
  const verbs = large.auditedWrites().map(({ verb }) => verb);
  expect(creates()).toBe(5001);
  expect(verbs.lastIndexOf('patch')).toBeLessThan(verbs.lastIndexOf('create'));
  await atRest();

  const before = large.auditedWrites().length;
  const elsewhere = await memberWritesDuring(async () => {
    await create(large, o.namespace('shop-new'), o.namespace('other'));
    await gains(large, 'idp-blue', 'list pods -n shop-new');
    await atRest();
  });
  expect([elsewhere, large.auditedWrites().slice(before)]).toMatchObject([
    [],
    [{ verb: 'create', objectRef: { namespace: 'shop-new' } }],
  ]);
  await remove(hub, stored);
  await gone(hub, stored, 240_000);
  expect([await managedOn(large, t.name), await read(hub, stored)]).toEqual([[], undefined]);
}, 600_000);
