import { expect, it } from 'vitest';
import { planPruning } from '../../src/domain/adoption/prune.js';
import { declarationsIn } from '../../src/domain/review/declarations.js';
import { memberObjectReader } from '../../src/domain/review/members.js';
import * as o from '../support/objects.js';
import { inWorld, secretOf } from './simulation/world.js';

// The controllers write the grants and their status here, so what covers a binding is what they really leave behind.

const ADMIN = o.rbacRole('cluster-admin', [{ apiGroups: ['*'], resources: ['*'], verbs: ['*'] }]);
const ROLEGATE = { known: [{ username: 'rolegate', groups: ['robots', 'system:authenticated'] }] };
const old = (role = 'reader', subjects = ['Group idp-blue'], metadata: object = { namespace: 'shop-a' }) =>
  o.rbacBinding('old', role, subjects, metadata);
const grant = (spec = {}, metadata = {}) => o.binding('b', { namespaces: ['shop-a'], ...spec }, metadata);

/** What `prune` makes of a member, after the controllers have carried out `sources` and then `meddle` has run. */
const pruning = ({
  member = [old()],
  sources = [grant()],
  meddle = async (_world, _server) => {},
  signIns = ROLEGATE,
}) =>
  inWorld(2, async (world) => {
    const server = world.addresses.get('s1').server;
    for (const object of [o.rbacRole('reader', [o.POD_READ]), ADMIN, ...member])
      server.create(JSON.parse(JSON.stringify(object)));
    const base = [
      o.team('blue'),
      o.team('red'),
      o.teamRole('pod-read'),
      o.teamRole('root', { clusterRoleRef: 'cluster-admin' }),
    ];
    for (const object of [...base, o.cluster('c1'), secretOf('c1', 's1', 'first'), ...sources])
      world.hub.create(object);
    world.start();
    await world.pass(5000);
    await meddle(world, server);
    const read = memberObjectReader();
    const objects = ['Namespace', 'ClusterRole', 'ClusterRoleBinding', 'RoleBinding'].flatMap((kind) =>
      server.list(kind).map((one) => read(kind, one)),
    );
    const [hub, cluster] = [world.state(), world.get('Cluster', 'c1')];
    const result = planPruning({
      hub,
      now: Date.now(),
      declarations: declarationsIn(hub, Date.now()),
      cluster,
      reading: { objects },
      signIns,
    });
    return { ...result, verdict: result.kept[0]?.reason ?? `covered by ${[...result.covered.values()][0]}` };
  });

const stopped = (change) => async (world, server) => {
  world.stop();
  change(world.hub, (kind, name) => world.get(kind, name), server);
};
const only = (verb) => o.teamRole(verb, { rules: [{ ...o.POD_READ, verbs: [verb] }] });
const halves = ['get', 'list'].flatMap((verb) => [only(verb), o.binding(verb, { teamRoleRef: verb })]);
const EXCEPTION = { subject: { kind: 'Group', name: 'idp-blue' }, reason: 'On call' };
const guarded =
  (spec, mayRead = true) =>
  async (world) => {
    world.hub.create(o.guardrail('rail', { forbid: { rules: [o.POD_READ] }, ...spec }));
    await world.pass(5000);
    world.stop();
    if (!mayRead) world.hub.delete(world.get('Guardrail', 'rail'));
  };
const MARKS = { 'app.kubernetes.io/managed-by': 'rolegate', 'rolegate.dev/controller': 'teamrolebinding' };
const collecting = { aggregationRule: { clusterRoleSelectors: [{ matchLabels: { part: 'yes' } }] } };

it.each([
  ['the same grant', {}, 'covered by b'],
  ['a grant on the whole cluster', { sources: [grant({ namespaces: [] })] }, 'covered by b'],
  ['a pattern', { sources: [grant({ namespaces: ['shop-*'] })] }, 'covered by b'],
  ['two grants together', { sources: halves }, 'covered by get,list'],
  ['a grant of a wider role', { sources: [grant({ teamRoleRef: 'root' })] }, 'covered by b'],
  ['no grant', { sources: [] }, 'Group idp-blue would lose get, list on pods'],
  ['half of the rules', { sources: halves.slice(0, 2) }, 'Group idp-blue would lose list on pods'],
  [
    'half of the subjects',
    { member: [old('reader', ['Group idp-blue', 'ServiceAccount ci/bot'])] },
    'ServiceAccount ci/bot would lose',
  ],
  ['another namespace', { sources: [grant({ namespaces: ['shop-b'] })] }, 'would lose'],
  [
    'every namespace but not the cluster',
    { member: [old('reader', undefined, {})], sources: [grant({ namespaces: ['*', 'kube-system'] })] },
    'would lose',
  ],
  [
    'no grant, for a role without rules',
    { member: [o.rbacRole('empty', []), old('empty')], sources: [] },
    'whatever ClusterRole empty allows',
  ],
  [
    'another role, for an aggregated one that is still empty',
    { member: [{ ...o.rbacRole('sum', []), ...collecting }, old('sum')] },
    'whatever ClusterRole sum allows',
  ],
  ...['Audit', 'Deny'].map((enforcement) => [
    `a grant that violates a Guardrail under ${enforcement}`,
    { meddle: guarded({ enforcement }) },
    'acme/b, which violates a Guardrail',
  ]),
  ['a grant with a lasting exception', { meddle: guarded({ exceptions: [EXCEPTION] }) }, 'covered by b'],
  ...[true, false].map((mayRead) => [
    `a grant whose exception runs out, for someone who may${mayRead ? '' : ' not'} read Guardrails`,
    { meddle: guarded({ exceptions: [{ ...EXCEPTION, until: '2999-01-01' }] }, mayRead) },
    'rests on an exception to a Guardrail that runs out',
  ]),
  ['a grant that expires', { sources: [grant({}, o.expiresAt('2999-01-01T00:00:00Z'))] }, 'acme/b, which expires'],
  [
    'a grant that has failed in another namespace',
    { sources: [grant({ namespaces: ['shop-a', 'missing'] })] },
    'is not ready (namespace missing does not exist)',
  ],
  [
    'a grant that is being deleted',
    { meddle: stopped((hub, get) => hub.delete(get('TeamRoleBinding', 'b'))) },
    'is being revoked',
  ],
  [
    'a grant whose Cluster is no longer selected',
    { meddle: stopped((hub, get) => hub.patch(get('Cluster', 'c1'), { metadata: { labels: null } })) },
    'is being revoked',
  ],
  [
    'a grant whose Team has got another group',
    { meddle: stopped((hub, get) => hub.patch(get('Team', 'blue'), { spec: { mappedIdPGroup: 'x' } })) },
    'is not ready',
  ],
  [
    'a grant whose role is about to shrink',
    { meddle: stopped((hub, get) => hub.patch(get('TeamRole', 'pod-read'), { spec: only('get').spec })) },
    'is not ready',
  ],
  [
    'a frozen grant',
    { meddle: stopped((hub, get) => hub.patch(get('TeamRoleBinding', 'b'), { spec: { usernames: [''] } })) },
    'is frozen',
  ],
  [
    'a grant that is gone from the member',
    { meddle: stopped((_hub, _get, server) => server.delete(server.get('RoleBinding', 'shop-a', 'greenhouse:b'))) },
    'would lose',
  ],
  [
    'a subject that was put into a grant by hand',
    {
      sources: [grant({ teamRefs: ['red'] })],
      meddle: stopped((_hub, _get, server) =>
        server.patch(server.get('RoleBinding', 'shop-a', 'greenhouse:b'), { subjects: old().subjects }),
      ),
    },
    'is being revoked',
  ],
  [
    "another organization's grant",
    {
      sources: [],
      member: [
        old(),
        o.rbacBinding('greenhouse:x', 'reader', ['Group idp-blue'], {
          labels: { ...MARKS, 'rolegate.dev/organization': 'other' },
        }),
      ],
    },
    "is another organization's",
  ],
  [
    'another hand-made binding',
    { sources: [], member: [old(), o.rbacBinding('second', 'reader', ['Group idp-blue'])] },
    'would lose',
  ],
  [
    'the same grant, for a binding from Git',
    { member: [old('reader', undefined, { namespace: 'shop-a', labels: { 'argocd.argoproj.io/instance': 'rbac' } })] },
    "remove it from the source of Argo CD's Application rbac",
  ],
])('with %s', async (_name, setting, verdict) => {
  expect((await pruning(setting)).verdict).toContain(verdict);
});

it.each([
  [{}, 'covered by b'],
  [o.expiresAt('2999-01-01T00:00:00Z'), 'would lose'],
])('what an aggregated role has from a TeamRole whose binding has %j: %s', async (metadata, verdict) => {
  const sources = [
    o.teamRole('sum', collecting),
    o.teamRole('part', { rules: [o.POD_READ], labels: { part: 'yes' } }),
    grant({ teamRoleRef: 'sum' }),
    o.binding('other', { teamRoleRef: 'part', teamRefs: ['red'] }, metadata),
  ];
  const aggregate = stopped((_hub, _get, server) =>
    server.patch(server.get('ClusterRole', '', 'greenhouse:sum'), { rules: [o.POD_READ] }),
  );
  expect((await pruning({ sources, meddle: aggregate })).verdict).toContain(verdict);
});

it.each([
  ['User rolegate', 'cluster-admin', ROLEGATE, 'signs in as User rolegate'],
  ['Group robots', 'reader', ROLEGATE, 'signs in as Group robots'],
  ['Group system:authenticated', 'cluster-admin', ROLEGATE, 'signs in as Group system:authenticated'],
  ['Group system:authenticated', 'reader', ROLEGATE, 'covered'],
  ['Group people', 'cluster-admin', ROLEGATE, 'covered'],
  ['Group people', 'cluster-admin', { known: [], doubt: 'no Secret' }, 'may sign in by it: no Secret'],
  ['Group people', 'reader', { known: [], doubt: 'no Secret' }, 'covered'],
])('a covered binding of %s to %s, with the sign-ins %j: %s', async (subject, role, signIns, verdict) => {
  const [, name] = subject.split(' ');
  const sources = [o.team('it', name), o.binding('b', { teamRoleRef: 'root', teamRefs: ['it'], usernames: [name] })];
  expect((await pruning({ member: [old(role, [subject], {})], sources, signIns })).verdict).toContain(verdict);
});

it.each([
  [[], true],
  [['Group system:masters'], true],
  [['ServiceAccount argocd/controller'], true],
  [['User rolegate'], true],
  [['User emergency'], false],
])('with %j as administrators besides, the last one goes: %s', async (subjects, expected) => {
  const member = [old('cluster-admin', undefined, {}), o.rbacBinding('other', 'cluster-admin', subjects)];
  const { removesLastAdministrator } = await pruning({ member, sources: [o.binding('b', { teamRoleRef: 'root' })] });
  expect(removesLastAdministrator).toBe(expected);
});

it('a binding for everyone goes if Rolegate has a way in of its own', async () => {
  const member = [
    old('cluster-admin', ['Group system:authenticated'], {}),
    o.rbacBinding('rolegate-member', 'cluster-admin', ['User rolegate']),
  ];
  const sources = [o.team('all', 'system:authenticated'), o.binding('b', { teamRoleRef: 'root', teamRefs: ['all'] })];
  expect((await pruning({ member, sources })).verdict).toBe('covered by b');
});

it('the last administrator goes too with a binding that is to be removed from Git', async () => {
  const member = [old('cluster-admin', undefined, { labels: { 'argocd.argoproj.io/instance': 'rbac' } })];
  expect(await pruning({ member, sources: [o.binding('b', { teamRoleRef: 'root' })] })).toMatchObject({
    kept: [{ cause: 'would-return' }],
    removesLastAdministrator: true,
  });
});
