import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { createProgram } from '../../src/cli/program.js';
import { subjectKey } from '../../src/domain/rbac/subject.js';
import { reviewOf } from '../../src/report/browser/review.js';
import { select } from '../../src/report/browser/selection.js';
import { viewOf } from '../../src/report/browser/view.js';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';

// Each exact filter of the page, on generated fleets, against the command that asks the same.

const some = (...values) => fc.subarray(values, { minLength: 1, maxLength: 2 });
const TEAMS = { red: 'idp-red', 'red-ops': 'idp-red-ops', twin: 'idp-red', staff: 'system:authenticated' };
const USERS = ['kim', 'kimberly', 'system:serviceaccount:shop:ci'];
const CLUSTERS = {
  'prod-1': { environment: 'production', tier: '1' },
  'prod-10': { environment: 'production' },
  'pre-1': { environment: 'pre-production', tier: '1' },
  bare: {},
};

const rule = fc.record({
  verbs: some('get', 'create', 'patch', 'delete', '*'),
  apiGroups: fc.constantFrom([''], [''], ['apps'], ['*']),
  resources: some('secrets', 'pods/exec', 'deployments', 'nodes', 'namespaces', '*'),
  resourceNames: fc.constantFrom(undefined, undefined, ['shop'], ['shop', 'tls']),
});
const grant = fc.record({
  teamRoleRef: fc.constantFrom('r0', 'r1', 'r2', 'r3', 'r4', 'urls', 'create-tls', 'patch-tls', 'cluster-admin'),
  teamRefs: some(...Object.keys(TEAMS)),
  usernames: fc.subarray(USERS, { maxLength: 1 }),
  clusterSelector: fc.oneof(
    fc.constantFrom(...Object.keys(CLUSTERS)).map((clusterName) => ({ clusterName })),
    fc
      .constantFrom({ environment: 'production' }, { tier: '1' })
      .map((matchLabels) => ({ labelSelector: { matchLabels } })),
  ),
  namespaces: fc.constantFrom([], [], ['shop'], ['shop-*'], ['logs', 'shop'], ['*']),
});
const onTls = (verb) => ({
  rules: [{ apiGroups: [''], resources: ['secrets'], verbs: [verb], resourceNames: ['tls'] }],
});

function organizationOf(name, [rules, grants]) {
  const our = o.objectsIn(name);
  const forKim = { teamRefs: [], usernames: ['kim'] };
  return [
    o.organization(name, { mappedOrgAdminIdPGroup: 'idp-red-ops' }),
    ...Object.entries(TEAMS).map(([team, group]) => our.team(team, group)),
    ...Object.entries(CLUSTERS).map(([cluster, labels]) => our.cluster(cluster, labels)),
    ...rules.map((list, index) => our.teamRole(`r${index}`, { rules: list })),
    our.teamRole('urls', { rules: [{ nonResourceURLs: ['/metrics'], verbs: ['get'] }] }),
    ...['create', 'patch'].map((verb) => our.teamRole(`${verb}-tls`, onTls(verb))),
    // Kim can create that Secret only on the one cluster where both of these apply.
    our.binding('create', { ...forKim, teamRoleRef: 'create-tls' }),
    our.binding('patch', { ...forKim, teamRoleRef: 'patch-tls', clusterSelector: { clusterName: 'prod-10' } }),
    ...grants.map(({ teamRefs, usernames, ...spec }, index) =>
      index % 5 === 0
        ? our.policy(`p${index}`, { ...spec, eligibleTeams: teamRefs })
        : our.binding(`b${index}`, { ...spec, teamRefs, usernames }),
    ),
  ];
}
const organization = fc.tuple(
  fc.array(fc.array(rule, { minLength: 1, maxLength: 2 }), { minLength: 5, maxLength: 5 }),
  fc.array(grant, { minLength: 12, maxLength: 12 }),
);
const fleets = fc
  .sample(fc.tuple(organization, organization), 2)
  .map(([acme, other], index) => [
    index === 0 ? 'one organization' : 'two organizations',
    [
      ...organizationOf('acme', acme),
      ...(index === 0 ? [] : organizationOf('other', other)),
      o.project('shop', [o.member('kim', 'owner'), o.member('idp-red', 'viewer', undefined, 'Group')]),
      o.clusterAuthzRole('observer', ['logs:view']),
      o.clusterAuthzBinding('observers', {}, { entitlement: { claim: 'groups', value: 'idp-red' } }),
    ],
  ]);

const RBAC = 'rbac.authorization.k8s.io';
/** A member's own RBAC, with implied groups, and a binding whose namespace is unknown. */
const MEMBER = [
  ['RoleBinding', undefined, 'admin', { kind: 'User', name: 'kim' }],
  ['RoleBinding', 'shop', 'edit', { kind: 'Group', name: 'system:serviceaccounts:shop' }],
  ['RoleBinding', 'logs', 'cluster-admin', { kind: 'ServiceAccount', namespace: 'shop', name: 'ci' }],
  ['ClusterRoleBinding', undefined, 'view', { kind: 'Group', name: 'system:unauthenticated' }],
].map(([kind, namespace, name, subject]) => ({
  apiVersion: `${RBAC}/v1`,
  kind,
  metadata: { name, namespace },
  roleRef: { apiGroup: RBAC, kind: 'ClusterRole', name },
  subjects: [subject],
}));

/** Runs a command in this process, since starting one for each question would take most of the time. */
async function answerOf(args) {
  let output = '';
  const spies = [
    vi.spyOn(process.stdout, 'write').mockImplementation((text) => {
      output += text;
      return true;
    }),
    vi.spyOn(process.stderr, 'write').mockReturnValue(true),
  ];
  try {
    await createProgram().parseAsync([...args, '-o', 'json'], { from: 'user' });
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
  return JSON.parse(output);
}

const distinct = (lines) => [...new Set(lines)].sort();
const holder = fc.constantFrom(
  ...Object.keys(TEAMS).map((team) => [`Team acme/${team}`, ['--team', `acme/${team}`]]),
  ...[...USERS, 'nobody', 'system:anonymous'].map((user) => [`User ${user}`, ['--user', user]]),
  ['ServiceAccount shop/ci', ['--user', 'system:serviceaccount:shop:ci']],
  ...['idp-red', 'organization:acme'].map((group) => [`Group ${group}`, ['--group', group]]),
);
const cluster = fc.constantFrom('', '', 'prod-1', 'prod-10', 'acme/pre-1', 'hub');
const onCluster = (on) => (on ? ['--cluster', on] : []);

describe.each(fleets)('with %s', async (_name, objects) => {
  const folder = folderWith({ 'fleet.yaml': objects, 'member.yaml': MEMBER });
  const from = ['--from', join(folder, 'fleet.yaml'), '--member-files', `acme/bare=${join(folder, 'member.yaml')}`];
  const { stdout } = await rolegate(['report', ...from, '--out', '-']);
  const review = reviewOf(JSON.parse(/<script id="data"[^>]*>(.*?)<\/script>/s.exec(stdout)[1]));
  const shown = (filters, describeGrant) =>
    distinct(
      select(review, viewOf(review, String(new URLSearchParams(filters)))).entries.flatMap((entry) =>
        entry.holders.flatMap(({ key }) =>
          entry.clusters.flatMap((on) => describeGrant(entry).map((what) => `${key}, ${on}, ${entry.source}: ${what}`)),
        ),
      ),
    );
  const listed = (items, describeItem) =>
    distinct(
      items.flatMap((item) =>
        (item.clusters ?? [item.cluster]).map(
          (on) => `${subjectKey(item.subject)}, ${on}, ${item.via}: ${describeItem(item)}`,
        ),
      ),
    );
  /** Holds the page to the command, and makes sure that they do not agree merely by finding nothing. */
  async function expectAgreement(question, numRuns, compare, examples = []) {
    let rows = 0;
    const agrees = async (asked) => {
      const [page, command] = await compare(asked);
      rows += command.length;
      expect(page).toEqual(command);
    };
    await fc.assert(fc.asyncProperty(question, agrees), { numRuns, examples: examples.map((example) => [example]) });
    expect(rows).toBeGreaterThan(numRuns);
  }

  it('a holder and a cluster leave what access lists', () =>
    expectAgreement(fc.tuple(holder, cluster), 30, async ([[name, flags], on]) => [
      shown({ holder: name, on }, ({ role, where }) => [`${role} ${where}`]),
      listed((await answerOf(['access', ...from, ...flags, ...onCluster(on)])).access, (a) => `${a.role} ${a.where}`),
    ]));

  it('a label leaves what risks -l lists', () =>
    expectAgreement(
      fc.constantFrom('environment=production', 'environment!=production', '!tier', 'tier,environment in (production)'),
      8,
      async (label) => [
        shown({ label }, ({ risks }) => risks.flatMap(({ id, isImplied }) => (isImplied ? [] : id))),
        listed((await answerOf(['risks', ...from, '-l', label])).risks, ({ id }) => id),
      ],
    ));

  it('a verb, a resource and a namespace leave what who-can lists', () =>
    expectAgreement(
      fc.record({
        verb: fc.constantFrom('get', 'create', 'delete', '*'),
        resource: fc.constantFrom(
          ...'secrets secret/tls pods/exec deploy nodes namespaces ns/shop widgets.example.com * /metrics'.split(' '),
        ),
        namespace: fc.constantFrom('', 'shop', 'shop-eu', 'kube-system'),
        on: cluster,
      }),
      70,
      async (filters) => {
        const { verb, resource, namespace, on } = filters;
        const scope = [...(namespace ? ['-n', namespace] : []), ...onCluster(on)];
        const { holders, limited, eligible } = await answerOf(['who-can', verb, resource, ...from, ...scope]);
        const objectsOf = ({ names }) => names?.toSorted() ?? ['all objects'];
        return [
          shown(filters, objectsOf),
          distinct(
            [...holders, ...limited, ...eligible].flatMap((item) =>
              objectsOf(item).flatMap((name) => listed([item], () => name)),
            ),
          ),
        ];
      },
      ['secrets', 'secrets/tls'].map((resource) => ({ verb: 'create', resource, namespace: '', on: '' })),
    ));
});
