import { describe, expect, it } from 'vitest';
import { importFiles, readBack } from '../../src/cli/adoption/import-files.js';
import { candidatesOn } from '../../src/domain/adoption/candidates.js';
import { planImport } from '../../src/domain/adoption/import.js';
import { proveImport } from '../../src/domain/adoption/proof.js';
import { stateOf, withDefaultObjects } from '../../src/domain/check/apply.js';
import { admitChangeSet } from '../../src/domain/check/change-set.js';
import { typeOf } from '../../src/domain/kubernetes/resource-types.js';
import { memberObjects } from '../../src/domain/review/member-files.js';
import { memberObjectReader } from '../../src/domain/review/members.js';
import { hasGain, planChange } from '../../src/domain/review/plan.js';
import { readDocuments } from '../../src/files/documents.js';
import { dice } from '../controllers/simulation/dice.js';
import { awkwardRbac } from '../support/awkward-rbac.js';
import * as o from '../support/objects.js';

const SEED = Number(process.env.SEED ?? 1);
const SECRETS = { apiGroups: [''], resources: ['secrets'], verbs: ['get'] };

/** A live member that has these objects and Kubernetes' roles. */
function memberWith(objects) {
  const read = memberObjectReader();
  return {
    objects: memberObjects(objects.map((one) => ({ object: read(one.kind, one), addsToBuiltIn: true }))).objects,
  };
}

function imported(byCluster, existing = [], more = {}) {
  const members = new Map(Object.entries(byCluster).map(([name, objects]) => [name, memberWith(objects)]));
  const options = { organization: 'acme', state: withDefaultObjects(stateOf(existing)), members, now: 0, ...more };
  const result = planImport(options);
  const files = importFiles(result, { organization: 'acme', clusters: [], keptFiles: new Set() });
  const objects = [...files].flatMap(([name, text]) => readDocuments(text, name).map(({ value }) => value));
  const specs = (kind) =>
    Object.fromEntries(objects.filter((one) => one.kind === kind).map(({ metadata, spec }) => [metadata.name, spec]));
  const prove = (edit = (text) => text) =>
    proveImport(readBack(new Map([...files].map(([name, text]) => [name, edit(text)]))), result.taken, options)
      .differences;
  expect(prove()).toEqual([]);
  return {
    ...result,
    members,
    files,
    objects,
    prove,
    Team: specs('Team'),
    TeamRole: specs('TeamRole'),
    TeamRoleBinding: specs('TeamRoleBinding'),
  };
}

const bind = (name, role, subjects, namespace?, metadata = {}) =>
  o.rbacBinding(name, role, subjects, { namespace, ...metadata });
const local = (binding) => ({ ...binding, roleRef: { ...binding.roleRef, kind: 'Role' } });

it('awkward RBAC becomes valid manifests that plan as no change, whatever order it comes in', () => {
  for (let seed = SEED; seed < SEED + 25; seed++) {
    const { members } = awkwardRbac(seed, 'id', 3);
    const clusters = ['a', 'b', 'c', 'unread'].map((name, index) =>
      o.cluster(name, { stage: index < 2 ? 'prod' : 'dev' }),
    );
    const run = (order) =>
      imported(
        Object.fromEntries(order(members.map(({ base, taken }, index) => ['abc'[index], order([...base, ...taken])]))),
        order(clusters),
        { byLabel: seed % 2 ? ['stage'] : [] },
      );
    const result = run((list) => list);
    expect([result.taken.size, result.skipped.length], `seed ${seed}`).toEqual([3 * 14, 3 * 4]);
    expect(run(dice(seed).shuffled).files, `seed ${seed}`).toEqual(result.files);

    const incoming = result.objects.map((object) => ({ type: typeOf(object.apiVersion, object.kind), object }));
    const { findings, before, after } = admitChangeSet({ incoming, old: [], prune: false, context: clusters, now: 0 });
    expect(
      findings.filter(({ severity }) => severity === 'error'),
      `seed ${seed}`,
    ).toEqual([]);
    const byPlace = new Map([...result.members].map(([name, reading]) => [`acme/${name}`, reading]));
    const plan = planChange(before, after, 0, { members: byPlace });
    expect([hasGain(plan), plan.warnings, hasGain(planChange(before, after, 0))], `seed ${seed}`).toEqual([
      false,
      [],
      true,
    ]);
  }
});

describe('the proof', () => {
  const member = [
    o.rbacRole('reader', [o.POD_READ, { nonResourceURLs: ['/metrics'], verbs: ['get'] }]),
    bind('a', 'reader', ['Group no', 'User kim']),
    bind('b', 'edit', ['Group dev'], 'shop'),
  ];
  const existing = [
    o.cluster('prod'),
    o.cluster('other'),
    o.binding('waiting', { teamRoleRef: 'view', teamRefs: ['later'] }),
  ];
  it.each([
    ['a verb less', '[get, list]', '[get]', /Group no loses list on pods cluster-wide on prod/],
    ['a verb more', '[get, list]', '[get, list, watch]', /User kim gains watch on pods/],
    ['another URL', '/metrics', '/logs', /loses get on URL \/metrics/],
    ['a file that cannot be read', 'kind: TeamRole\n', 'kind: [TeamRole\n', /loses/],
    ['another namespace', '- shop', '- web', /Group dev gains .* in namespace web/],
    ['no namespace', '  namespaces:\n    - shop\n', '', /Group dev gains .* cluster-wide/],
    ['another role', 'clusterRoleRef: edit', 'clusterRoleRef: view', /Group dev loses/],
    ['a group in another case', 'Group: dev', 'Group: Dev', /Group Dev gains/],
    ['a word that YAML reads as a boolean', 'Group: "no"', 'Group: no', /Group no loses/],
    [
      'a selector that reaches further',
      'clusterName: prod',
      'labelSelector: {matchLabels: {environment: production}}',
      /gains .* on other/,
    ],
    ['a name that exists', 'name: dev-edit-prod', 'name: waiting', /TeamRoleBinding acme\/waiting exists already/],
    ['a Team that a binding waits for', 'name: dev\n', 'name: later\n', /acme\/waiting would grant something else/],
  ])('fails for %s', (_name, from, to, difference) => {
    const { prove } = imported({ prod: member }, existing);
    expect(prove((text) => text.replaceAll(from, to)).join('\n')).toMatch(difference);
  });
});

describe('whose binding it is', () => {
  const managed = (manager, field = 'subjects') => ({ manager, operation: 'Update', fieldsV1: { [`f:${field}`]: {} } });
  const by = (...managedFields) => ({ managedFields });
  const HELM = { 'app.kubernetes.io/managed-by': 'Helm' };
  const ARGO = { 'argocd.argoproj.io/tracking-id': 'shop:rbac.authorization.k8s.io/RoleBinding:shop/b' };
  const owned = (kind) => ({ ownerReferences: [{ kind, name: 'x', uid: '1' }] });
  it.each([
    ['b', {}, 'taken'],
    ['b', by(managed('kubectl-client-side-apply')), 'taken'],
    ['b', by(managed('OpenAPI-Generator')), 'taken'],
    ['b', by(managed('kubectl-create'), managed('some-operator', 'metadata')), 'taken'],
    ['aks-developers', {}, 'taken'],
    ['b', { labels: { 'app.kubernetes.io/managed-by': 'kustomize' } }, 'taken'],
    ['b', { annotations: ARGO }, /Argo CD's Application shop/],
    ['b', by(managed('argocd-controller')), /Argo CD/],
    [
      'b',
      {
        labels: { 'kustomize.toolkit.fluxcd.io/name': 'rbac', 'kustomize.toolkit.fluxcd.io/namespace': 'flux' },
        ...by(managed('kustomize-controller')),
      },
      /Kustomization flux\/rbac/,
    ],
    [
      'b',
      { ...owned('RBACDefinition'), labels: { 'rbac-manager': 'reactiveops' }, ...by(managed('rbac-manager')) },
      /RBACDefinition x/,
    ],
    ['b', by(managed('HashiCorp')), /Terraform/],
    ['b', { labels: { 'app.kubernetes.io/managed-by': 'terraform' } }, /Terraform/],
    ['b', { labels: { 'kubernetes.io/bootstrapping': 'rbac-defaults' }, ...by(managed('kubectl-edit')) }, 'reserved'],
    ['system:ops', {}, 'reserved'],
    ['aks-cluster-admin-binding-aad', by(managed('kubectl-client-side-apply')), 'platform'],
    ['eks:addon-manager', {}, 'platform'],
    [
      'b',
      { labels: { 'addonmanager.kubernetes.io/mode': 'Reconcile' }, ...by(managed('kubectl-client-side-apply')) },
      'platform',
    ],
    ['b', { labels: { 'authz.cluster.cattle.io/rtb-owner-updated': 'x' } }, 'platform'],
    ['b', { labels: HELM, annotations: ARGO, ...by(managed('argocd-controller')) }, 'helm'],
    ['b', by(managed('helm')), 'helm'],
    ['b', { ...owned('Tenant'), annotations: ARGO }, 'operator'],
    ['b', { labels: { 'app.kubernetes.io/managed-by': 'kyverno' } }, 'operator'],
    ['b', by(managed('kubectl-create', 'roleRef'), managed('manager')), 'operator'],
    ['greenhouse:b', { labels: { 'greenhouse.sap/rolebinding': 'b' } }, 'operator'],
    ['greenhouse:b', by(managed('rolegate/teamrolebinding/other/')), 'rolegate'],
    ['rolegate-member:acme:prod', by(managed('kubectl-create')), 'rolegate'],
    ['b', { deletionTimestamp: '2030-01-01T00:00:00Z' }, 'being-deleted'],
  ])('%s with %j: %s', (name, metadata, expected) => {
    const { candidates, skipped } = candidatesOn(
      'c',
      memberWith([bind(name, 'view', ['Group dev'], 'shop', metadata)]),
      {},
    );
    const found = skipped[0]?.cause ?? candidates[0].binding.maker?.name ?? 'taken';
    expect(found).toEqual(typeof expected === 'string' ? expected : expect.stringMatching(expected));
  });

  it.each([
    [['ServiceAccount ci/bot'], 'service-accounts', undefined],
    [['User system:serviceaccount:ci:bot'], 'service-accounts', undefined],
    [['ServiceAccount ci/bot', 'User kim'], undefined, undefined],
    [['Group system:nodes', 'User system:kube-proxy'], 'kubernetes', 'kubernetes'],
    [['Group system:authenticated'], undefined, undefined],
    [['Group dev', 'Group \t'], 'inexpressible', 'inexpressible'],
    [['Group dev', 'ServiceAccount a:b/c'], 'inexpressible', 'inexpressible'],
    [[], 'no-subjects', 'no-subjects'],
  ])('%j is left as %s, and with --service-accounts as %s', (subjects, ...causes) => {
    const member = memberWith([bind('b', 'view', subjects)]);
    expect(
      [false, true].map((serviceAccounts) => candidatesOn('c', member, { serviceAccounts }).skipped[0]?.cause),
    ).toEqual(causes);
  });
});

describe('roles', () => {
  it("refers to one that is built in, aggregated or another tool's, and copies any other without its labels", () => {
    const roles = [
      o.rbacRole('own', [SECRETS], { labels: { 'rbac.authorization.k8s.io/aggregate-to-view': 'true' } }),
      o.rbacRole('chart', [o.POD_READ], { labels: { 'app.kubernetes.io/managed-by': 'Helm' } }),
      { ...o.rbacRole('sum', []), aggregationRule: { clusterRoleSelectors: [{ matchLabels: { a: 'b' } }] } },
      o.rbacRole('greenhouse:theirs', [o.POD_READ], {
        managedFields: [{ manager: 'rolegate/teamrolebinding/other/' }],
      }),
    ];
    const bindings = ['own', 'chart', 'sum', 'greenhouse:theirs', 'cluster-admin', 'system:node'].map((role) =>
      bind(`to-${role}`, role, ['Group dev']),
    );
    expect(imported({ prod: [...roles, ...bindings] }).TeamRole).toEqual({
      own: { rules: [SECRETS] },
      chart: { clusterRoleRef: 'chart' },
      sum: { clusterRoleRef: 'sum' },
      'greenhouse-theirs': { rules: [o.POD_READ] },
      'member-cluster-admin': { clusterRoleRef: 'cluster-admin' },
      'system-node': { clusterRoleRef: 'system:node' },
    });
  });

  it('joins equal rules under any name, and parts one name with different rules', () => {
    const split = ['list', 'get'].map((verb) => ({ ...o.POD_READ, verbs: [verb] }));
    const member = [
      ['a', 'dev', [o.POD_READ]],
      ['b', 'dev', split],
      ['c', 'reader', split],
      ['d', 'dev', [SECRETS]],
      ['e', 'admin', []],
    ].flatMap(([namespace, name, rules]) => [
      o.rbacRole(name, rules, { namespace }),
      local(bind('b', name, ['Group dev'], namespace)),
    ]);
    const { TeamRole, TeamRoleBinding } = imported({ prod: member });
    expect(TeamRole).toEqual({ dev: { rules: [o.POD_READ] }, 'dev-d': { rules: [SECRETS] }, 'admin-e': { rules: [] } });
    expect(TeamRoleBinding['dev-dev-prod'].namespaces).toEqual(['a', 'b', 'c']);
  });

  it('leaves a Role whose copy an aggregated role would collect', () => {
    const greedy = {
      ...o.rbacRole('all', []),
      aggregationRule: {
        clusterRoleSelectors: [
          { matchExpressions: [{ key: 'kubernetes.io/bootstrapping', operator: 'DoesNotExist' }] },
        ],
      },
    };
    const { skipped } = imported({
      prod: [greedy, o.rbacRole('r', [SECRETS], { namespace: 'shop' }), local(bind('b', 'r', ['Group dev'], 'shop'))],
    });
    expect(skipped).toMatchObject([{ name: 'b', reason: 'ClusterRole all would aggregate a copy of its role' }]);
  });
});

describe('names', () => {
  it('are readable, and differ for groups that differ', () => {
    const groups = ['Dev', 'dev', 'oidc:Café-Team', 'cn=ops,ou=groups', 'ops@example.com', '研发', 'acme-admin'];
    const { Team } = imported({ prod: groups.map((name, index) => bind(`b${index}`, 'view', [`Group ${name}`])) });
    const names = Object.fromEntries(
      Object.entries(Team).map(([name, spec]) => [spec.mappedIdPGroup, name.replace(/-[\da-f]{5}$/, '-HASH')]),
    );
    expect(groups.map((group) => names[group])).toEqual([
      'dev-HASH',
      'dev',
      'oidc-cafe-team',
      'ops',
      'ops-example-com',
      'team-HASH',
      'acme-admin-HASH',
    ]);
  });

  const member = [o.rbacRole('reader', [o.POD_READ]), bind('b', 'reader', ['Group dev'], 'shop')];
  const namesWith = (existing, more = []) =>
    imported({ prod: [...member, ...more] }, existing).objects.map(({ metadata }) => metadata.name);
  it.each([
    ['a Team of another group', [o.team('dev')], [], 'dev'],
    ['a TeamRole of other rules', [o.teamRole('reader', { rules: [SECRETS] })], [], 'reader'],
    ['a TeamRole with labels', [o.teamRole('reader', { rules: [o.POD_READ], labels: { a: 'b' } })], [], 'reader'],
    [
      'a TeamRole that is being deleted',
      [o.teamRole('reader', undefined, { deletionTimestamp: '2030-01-01T00:00:00Z' })],
      [],
      'reader',
    ],
    ['a binding', [o.binding('dev-reader-prod')], [], 'dev-reader-prod'],
    ['a Team that a binding waits for', [o.binding('b', { teamRefs: ['dev'] })], [], 'dev'],
    ['a TeamRole that a policy waits for', [o.policy('p', { teamRoleRef: 'reader' })], [], 'reader'],
    ['an approving Team that a policy waits for', [o.policy('p', { approverTeams: ['dev'] })], [], 'dev'],
    ['a role on the member', [], [o.rbacRole('greenhouse:reader', [SECRETS])], 'reader'],
    ['a binding on the member', [], [bind('greenhouse:dev-reader-prod', 'view', [])], 'dev-reader-prod'],
  ])('avoid that of %s', (_name, existing, more, name) => {
    expect(namesWith([])).toContain(name);
    expect(namesWith(existing, more)).toHaveLength(3);
    expect(namesWith(existing, more)).not.toContain(name);
  });

  it('are those of an existing Team and TeamRole with the same content', () => {
    const { objects } = imported({ prod: member }, [o.team('blue', 'dev'), o.teamRole('pod-read')]);
    expect(objects).toMatchObject([{ spec: { teamRoleRef: 'pod-read', teamRefs: ['blue'] } }]);
  });
});

describe('a second import', () => {
  const first = [bind('b', 'edit', ['Group dev'], 'shop')];
  const existing = [o.cluster('prod'), ...imported({ prod: first }).objects];

  it('adds only what is new', () => {
    expect(imported({ prod: first }, existing).objects).toEqual([]);
    const { objects, taken } = imported({ prod: [...first, bind('b', 'edit', ['Group dev'], 'web')] }, existing);
    expect(objects).toMatchObject([{ spec: { namespaces: ['web'] } }]);
    expect([...taken.values()]).toEqual(['dev-edit-prod', 'dev-edit-prod-web']);
  });

  it('does not rely on a binding that expires', () => {
    const expiring = existing.map((one) =>
      one.kind === 'TeamRoleBinding' ? { ...one, metadata: { ...one.metadata, ...o.expiresAt(1000) } } : one,
    );
    expect(imported({ prod: first }, expiring).bindings).toHaveLength(1);
  });
});

describe('labels', () => {
  const clusters = [
    ['a', 'prod', 'eu'],
    ['b', 'prod', 'eu'],
    ['c', 'prod', 'us'],
    ['d', 'dev', 'eu'],
  ].map(([name, stage, region]) => o.cluster(name, { stage, region }));
  const edit = (...namespaces) => namespaces.map((namespace) => bind('b', 'edit', ['Group dev'], namespace));
  const placed = (members, byLabel) =>
    Object.values(imported(members, clusters, { byLabel }).TeamRoleBinding)
      .map(
        ({ clusterSelector: { clusterName, labelSelector }, namespaces }) =>
          `${clusterName ?? Object.values(labelSelector.matchLabels)}: ${namespaces}`,
      )
      .sort();

  it('select what all Clusters with the same values have, and leave the rest to each Cluster', () => {
    expect(placed({ a: edit('shop', 'web'), b: edit('shop'), c: edit('shop'), d: [] }, ['stage'])).toEqual([
      'a: web',
      'prod: shop',
    ]);
    expect(placed({ a: edit('shop'), b: edit('shop'), c: [], d: [] }, ['stage'])).toEqual(['a: shop', 'b: shop']);
  });

  it('select no Cluster that was not read', () => {
    expect(placed({ a: edit('shop'), b: edit('shop') }, ['stage'])).toEqual(['a: shop', 'b: shop']);
    expect(placed({ a: edit('shop'), b: edit('shop') }, ['stage', 'region'])).toEqual(['prod,eu: shop']);
  });

  it('are proposed by what they would save', () => {
    const advice = (c) => imported({ a: edit('shop'), b: edit('shop'), c, d: [] }, clusters).advice;
    expect([advice(edit('shop')), advice([])]).toEqual([
      { labels: ['stage'], saves: 2 },
      { labels: ['region', 'stage'], saves: 1 },
    ]);
  });
});

it('a binding in more namespaces than kubectl can apply becomes several', () => {
  const many = Array.from({ length: 2001 }, (_, index) => bind('b', 'view', ['Group dev'], `n${index}`));
  expect(imported({ prod: many }).bindings.map(({ byNamespace }) => byNamespace.size)).toEqual([2000, 1]);
});
