import { readdirSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { stateOf, withDefaultObjects } from '../../src/domain/check/apply.js';
import { accessReview } from '../../src/domain/review/access-review.js';
import { hasGain, planChange } from '../../src/domain/review/plan.js';
import { riskFindings } from '../../src/domain/review/risk-findings.js';
import { filterEntries } from '../../src/domain/review/risk-rows.js';
import { surveyOf } from '../../src/domain/review/survey.js';
import { acceptancesOf } from '../../src/domain/risks/acceptance.js';
import { RISK_IDS, RISKS } from '../../src/domain/risks/catalogue.js';
import { isKubernetesOwn } from '../../src/domain/risks/kubernetes-own.js';
import { readManifests } from '../../src/files/state.js';
import * as o from '../support/objects.js';
import { World } from './requests/world.js';

const NOW = Date.parse('2030-01-01T00:00:00Z');
const base = [o.organization('acme'), o.team('blue'), o.team('red'), o.teamRole('pod-read'), o.cluster('prod-1')];
const settled = (objects) => withDefaultObjects(stateOf([...base, ...objects]));
const findingsOf = (state, now = NOW) =>
  riskFindings(accessReview(surveyOf(state, { now })).entries).filter(({ clusters }) => !clusters.includes('hub'));
const summary = (findings) => findings.map(({ severity, id, accepted }) => `${accepted ? 'accepted' : severity} ${id}`);
const risksOf = (...objects) => summary(findingsOf(settled(objects)));
const accepts = (text) => ({ annotations: { 'rolegate.dev/accepted-risks': text } });
const rule = (resources, verbs, more = {}) => ({ apiGroups: [''], resources, verbs, ...more });
const collects = (role) => ({
  aggregationRule: {
    clusterRoleSelectors: [{ matchLabels: { [`rbac.authorization.k8s.io/aggregate-to-${role}`]: 'true' } }],
  },
});
const admin = (spec = {}, metadata = {}) => o.binding('b', { teamRoleRef: 'cluster-admin', ...spec }, metadata);
const granted = (roleSpec, spec = {}, metadata = {}) => [
  o.teamRole('r', roleSpec),
  o.binding('b', { teamRoleRef: 'r', ...spec }, metadata),
];

describe('the catalogue', () => {
  it('has two fixtures, a code of its own and a row in the manual for each risk', () => {
    expect(readdirSync('test/fixtures/risks').sort()).toEqual(
      RISK_IDS.flatMap((id) => [`${id}.fail.yaml`, `${id}.pass.yaml`]).sort(),
    );
    expect(new Set(RISKS.map(({ code }) => code)).size).toBe(RISKS.length);
    const page = readFileSync('docs/reference/risks.md', 'utf8');
    expect(RISKS.filter(({ id, severity }) => !page.includes(`| \`${id}\` | ${severity} |`))).toEqual([]);
  });

  it.each(RISK_IDS)('%s alone is found in its failing fixture, and nothing in its passing one', async (id) => {
    const found = async (outcome) =>
      findingsOf(
        settled([
          ...(
            await readManifests({ paths: [`test/fixtures/risks/${id}.${outcome}.yaml`] }, 'acme', expect.fail)
          ).keys(),
        ]),
      ).map((finding) => finding.id);
    expect([await found('fail'), await found('pass')]).toEqual([[id], []]);
  });

  it.each([
    ['cluster-admin', ['critical admin']],
    ['cluster-viewer', ['high read-secrets', 'high node-proxy', 'high exec']],
    ['application-developer', ['high run-workloads']],
    ['node-maintainer', []],
  ])('finds in the default role %s: %j', (teamRoleRef, expected) => {
    expect(risksOf(o.binding('b', { teamRoleRef }))).toEqual(expected);
  });

  it.each([
    [
      ['shop', 'shop-*'],
      ['medium read-secrets', 'medium exec'],
    ],
    [
      ['shop', 'kube-system'],
      ['high read-secrets', 'high exec'],
    ],
    ...['*', 'openshift', 'openshift-config', 'openshift-*', 'cattle-system', 'gke-managed-system', '*-system'].map(
      (name) => [[name], ['high read-secrets', 'high exec']],
    ),
    [['*-prod'], ['medium read-secrets', 'medium exec']],
  ])('judges a viewer of the namespaces %j within them', (namespaces, expected) => {
    expect(risksOf(o.binding('b', { teamRoleRef: 'cluster-viewer', namespaces }))).toEqual(expected);
  });

  it("sees through aggregation, of TeamRoles and of Kubernetes' own roles", () => {
    expect(risksOf(...granted(collects('view')))).toEqual([]);
    expect(risksOf(...granted(collects('admin')))).toEqual([
      'critical impersonate',
      'critical aws-auth',
      'high read-secrets',
      'high write-secrets',
      'high exec',
      'high run-workloads',
      'high tokens',
      'medium write-bindings',
    ]);
    const part = o.binding('part', { teamRoleRef: 'cluster-viewer', teamRefs: [] });
    expect(risksOf(o.binding('b', { teamRoleRef: 'cluster-developer' }), part)).toContain('high read-secrets');
  });

  it.each([
    ['shop', 'medium impersonate'],
    ['openshift-etcd', 'critical impersonate'],
    ['kube-system', 'critical impersonate'],
  ])('the worst of admin in %s is %s', (namespace, worst) => {
    expect(risksOf(...granted(collects('admin'), { namespaces: [namespace] }))[0]).toBe(worst);
  });

  it.each([
    ['impersonate:serviceaccount', 'serviceaccounts', [], ['critical impersonate']],
    ['impersonate:serviceaccount', 'serviceaccounts', ['shop'], ['medium impersonate']],
    ['impersonate:user-info', 'users', [], ['critical impersonate']],
    ['impersonate:user-info', 'groups', [], ['critical impersonate']],
    ['impersonate:user-info', 'users', ['shop'], []],
    ['impersonate:arbitrary-node', 'nodes', [], ['critical impersonate']],
    ['impersonate:associated-node', 'nodes', [], ['critical impersonate']],
    ['*', '*', [], ['critical impersonate']],
  ])('judges %s on %s of authentication.k8s.io in %j', (verb, resource, namespaces, expected) => {
    const rules = [rule([resource], [verb], { apiGroups: ['authentication.k8s.io'] })];
    expect(risksOf(...granted({ rules }, { namespaces }))).toEqual(expected);
  });

  it.each([
    [['update'], {}, [], ['critical aws-auth']],
    [['patch'], { resourceNames: ['aws-auth'] }, ['kube-system'], ['critical aws-auth']],
    [['create', 'delete'], {}, ['kube-system'], ['critical aws-auth']],
    [['update'], {}, ['*'], []],
    [['update'], {}, ['kube-public'], []],
  ])('judges %j on ConfigMaps %j in %j', (verbs, more, namespaces, expected) => {
    expect(risksOf(...granted({ rules: [rule(['configmaps'], verbs, more)] }, { namespaces }))).toEqual(expected);
  });

  it.each([
    [rule(['selfsubjectaccessreviews'], ['create'], { apiGroups: ['authorization.k8s.io'] }), []],
    [{ nonResourceURLs: ['/.well-known/openid-configuration', '/openid/v1/jwks'], verbs: ['get'] }, []],
    [{ nonResourceURLs: ['/metrics'], verbs: ['get'] }, ['low everyone']],
    [rule(['clustertrustbundles'], ['create'], { apiGroups: ['certificates.k8s.io'] }), ['low everyone']],
    [rule(['secrets'], ['get']), ['high everyone', 'high read-secrets']],
  ])('what everyone holds is as severe as what it gives: %j', (given, expected) => {
    expect(risksOf(...granted({ rules: [given] }, { teamRefs: [], usernames: ['system:anonymous'] }))).toEqual(
      expected,
    );
  });

  it('takes a label as seriously as what it adds, and follows it into a viewer', () => {
    const labels = { 'rbac.authorization.k8s.io/aggregate-to-view': 'true' };
    const part = [
      o.teamRole('part', { labels, rules: [rule(['secrets'], ['get'])] }),
      o.binding('part', { teamRoleRef: 'part', teamRefs: [] }),
    ];
    expect(risksOf(...part, ...granted(collects('view')))).toEqual(['high read-secrets', 'high widens-builtin']);
  });

  it('lists what is standing before what expires, and that before what may be asked for', () => {
    const findings = findingsOf(
      settled([
        o.policy('a', { teamRoleRef: 'cluster-admin' }),
        admin({}, o.expiresAt('2031-01-01T00:00:00Z')),
        o.binding('c', { teamRoleRef: 'cluster-admin', teamRefs: ['red'] }),
        o.binding('d', { teamRoleRef: 'cluster-admin' }, o.expiresAt('2029-01-01T00:00:00Z')),
      ]),
    );
    expect(findings.map(({ tenure }) => tenure)).toEqual(['standing', 'expires', 'on request']);
    expect(findings[0].includes).toContain('read-secrets');
  });
});

describe('an acceptance', () => {
  it.each([
    [
      'exec, tokens: See: the runbook\r\n\n admin : Why not',
      { exec: 'See: the runbook', tokens: 'See: the runbook', admin: 'Why not' },
      0,
    ],
    ['admin', {}, 1],
    ['admin:  ', {}, 1],
    ['*: All of them', {}, 1],
    ['constructor, exec: Half', { exec: 'Half' }, 1],
  ])('%j', (text, expected, count) => {
    const faults = [];
    expect([acceptancesOf(accepts(text), (fault) => faults.push(fault)), faults.length]).toEqual([expected, count]);
  });

  it('holds for the risks that it names, on its own binding', () => {
    expect(risksOf(o.binding('b', { teamRoleRef: 'cluster-viewer' }, accepts('exec, node-proxy: Debugging')))).toEqual([
      'high read-secrets',
      'accepted node-proxy',
      'accepted exec',
    ]);
    expect(risksOf(admin({}, accepts('read-secrets: Only that')))).toEqual(['critical admin']);
    expect(risksOf(admin({ usernames: ['system:anonymous'], teamRefs: [] }, accepts('admin: Ours')))).toEqual([
      'critical everyone',
      'accepted admin',
    ]);
  });

  it('on a policy covers the access that is granted under it', () => {
    const world = new World({ approvals: 0 });
    world.editSpec('TeamRole/pod-read', { rules: [rule(['secrets'], ['get'])] });
    world.reconcile();
    world.reconcile();
    const found = (metadata) => {
      const objects = [...world.objects.values()].map((object) =>
        object.kind === 'AccessPolicy' ? { ...object, metadata: { ...object.metadata, ...metadata } } : object,
      );
      return findingsOf(stateOf(objects), world.now).map(({ tenure, accepted }) => `${tenure}: ${accepted}`);
    };
    const standing = filterEntries(
      accessReview(surveyOf(stateOf(world.objects.values()), { now: world.now })).entries,
      { standingOnly: true },
    );
    expect(standing.filter(({ clusters }) => !clusters.includes('hub'))).toEqual([]);
    expect(found({})).toEqual(['expires: undefined', 'on request: undefined']);
    expect(found(accepts('read-secrets: On call'))).toEqual(['expires: On call', 'on request: On call']);
  });
});

describe('a plan', () => {
  const plan = (before, after) => planChange(settled(before), settled(after), NOW);
  const secrets = (verbs, more = {}) => ({ rules: [rule(['secrets'], verbs, more)] });
  const until = (year) => o.expiresAt(`${year}-01-01T00:00:00Z`);
  const policy = (spec) => [o.policy('p', { teamRoleRef: 'cluster-admin', ...spec })];
  const anonymous = (verbs) =>
    granted({ rules: [rule(['pods'], verbs)] }, { teamRefs: [], usernames: ['system:anonymous'] });
  const widening = (resources) =>
    granted(
      { labels: { 'rbac.authorization.k8s.io/aggregate-to-view': 'true' }, rules: [rule(resources, ['get'])] },
      { teamRefs: [] },
    );

  it.each([
    ['a new holder', [admin()], [admin({ teamRefs: ['blue', 'red'] })], ['critical admin'], true],
    ['a renamed binding', [admin()], [o.binding('c', { teamRoleRef: 'cluster-admin' })], [], false],
    ['less than was held', [admin()], granted(secrets(['get'])), [], false],
    ['another verb', granted(secrets(['get'])), granted(secrets(['get', 'list'])), [], true],
    [
      'all names in place of one',
      granted(secrets(['get'], { resourceNames: ['db'] })),
      granted(secrets(['get'])),
      ['high read-secrets'],
      true,
    ],
    ['another namespace', [admin({ namespaces: ['a'] })], [admin({ namespaces: ['a', 'b'] })], ['high admin'], true],
    ['a narrower pattern', [admin({ namespaces: ['a*'] })], [admin({ namespaces: ['ab*'] })], [], false],
    ['an expiry that goes', [admin({}, until(2031))], [admin()], ['critical admin'], true],
    [
      'a harmless grant that lasts longer',
      [o.binding('b', {}, until(2031))],
      [o.binding('b', {}, until(2032))],
      [],
      true,
    ],
    ['an expiry that comes', [admin()], [admin({}, until(2031))], [], false],
    ['holding what had to be asked for', policy({}), [...policy({}), admin()], ['critical admin'], true],
    ['a policy that needs no more approval', policy({}), policy({ approvals: 0 }), ['critical admin'], true],
    ['more for everyone', anonymous(['get']), anonymous(['get', 'delete']), ['low everyone'], true],
    ['more for a built-in role', widening(['nodes']), widening(['nodes', 'secrets']), ['high widens-builtin'], true],
    ['an accepted risk', [], [admin({}, accepts('admin: Ours'))], ['accepted admin'], true],
    [
      'a deny that ends sooner',
      [o.authzBinding('no', {}, { effect: 'deny' })],
      [o.authzBinding('no', {}, { effect: 'deny' }, until(2031))],
      [],
      true,
    ],
  ])('judges %s', (_name, before, after, risks, gains) => {
    const planned = plan(before, after);
    expect([summary(planned.risks), hasGain(planned)]).toEqual([risks, gains]);
  });

  it('notes an acceptance, which writes nothing', () => {
    expect(plan([admin()], [admin({}, accepts('admin: Ours'))]).notes).toEqual([
      'TeamRoleBinding acme/b now accepts the risk admin.',
    ]);
  });

  const excused = (spec, name = 'b') => [
    o.cluster('dev-1', { environment: 'dev' }),
    o.teamRole('r', secrets(['get'])),
    o.binding(
      name,
      { teamRoleRef: 'r', clusterSelector: { clusterName: 'dev-1' }, ...spec },
      accepts('read-secrets: No customer data'),
    ),
  ];
  const onProd = { clusterSelector: { clusterName: 'prod-1' } };
  it.each([
    ['another cluster', excused({}), excused(onProd), ['idp-blue acme/prod-1']],
    ['another holder', excused({}), excused({ teamRefs: ['blue', 'red'] }), ['idp-red acme/dev-1']],
    ['another namespace', excused({ namespaces: ['a'] }), excused({ namespaces: ['a', 'b'] }), ['idp-blue acme/dev-1']],
    [
      'a risk that was open',
      [...excused({}), o.binding('open', { teamRoleRef: 'r' })],
      excused(onProd),
      ['idp-blue acme/prod-1'],
    ],
    ['less', excused({}), excused({ namespaces: ['a'] }), []],
    ['a new acceptance', excused({}), excused(onProd, 'c'), []],
  ])('says whether an acceptance covers more: %s', (_name, before, after, expected) => {
    const { widenedAcceptances } = plan(before, after);
    expect(widenedAcceptances.map(({ subject, clusters }) => `${subject.name} ${clusters}`)).toEqual(expected);
  });

  it('leaves out access on request if asked to, and nothing else', () => {
    const after = settled([...policy({}), o.binding('c', { teamRoleRef: 'node-maintainer' })]);
    const [whole, standing] = [false, true].map((standingOnly) =>
      planChange(settled([]), after, NOW, { standingOnly }),
    );
    expect([summary(whole.risks), whole.eligibility.length > 0]).toEqual([['critical admin'], true]);
    expect([standing.risks, standing.eligibility, standing.clusters]).toEqual([[], [], whole.clusters]);
  });

  it('names every risk that a subject did not have on a cluster, and none that it will not have', () => {
    const binding = fc.record({
      teamRoleRef: fc.constantFrom(
        'cluster-admin',
        'cluster-viewer',
        'cluster-developer',
        'application-developer',
        'pod-read',
      ),
      teamRefs: fc.subarray(['blue', 'red']),
      namespaces: fc.constantFrom([], [], ['a'], ['a', 'b*']),
      clusterSelector: fc.constantFrom({ clusterName: 'prod-2' }, { labelSelector: o.PRODUCTION }),
    });
    const fleet = fc
      .array(binding, { maxLength: 3 })
      .map((specs) => [o.cluster('prod-2'), ...specs.map((spec, index) => o.binding(`b${index}`, spec))]);
    const facts = (findings) =>
      new Set(
        findings.flatMap(({ id, includes = [], who, clusters }) =>
          [id, ...includes].flatMap((risk) => clusters.map((cluster) => `${risk} ${who} ${cluster}`)),
        ),
      );
    let found = 0;
    fc.assert(
      fc.property(fleet, fleet, (before, after) => {
        const [had, has, named] = [
          findingsOf(settled(before)),
          findingsOf(settled(after)),
          plan(before, after).risks,
        ].map(facts);
        expect([...has].filter((fact) => !had.has(fact) && !named.has(fact))).toEqual([]);
        expect([...named].filter((fact) => !has.has(fact))).toEqual([]);
        found += named.size;
      }),
      { numRuns: 100 },
    );
    expect(found).toBeGreaterThan(100);
  });
});

it.each([
  ['cluster-admin', 'Group system:masters', [], true],
  ['cluster-admin', 'Group system:monitoring', [], false],
  ['system:controller:evil', 'User system:serviceaccount:kube-system:evil', [], false],
  ['cluster-admin', 'User mallory', [], false],
  ['cluster-admin', 'User system:mallory', [], false],
  ['cluster-admin', 'Group system:authenticated', [{ nonResourceURLs: ['*'], verbs: ['get'] }], false],
  ['system:discovery', 'Group system:authenticated', [{ nonResourceURLs: ['/apis/*'], verbs: ['get'] }], true],
  ['system:discovery', 'Group system:authenticated', [rule(['pods'], ['get'])], false],
  ['system:controller:job-controller', 'User system:serviceaccount:kube-system:job-controller', [], true],
  ['system:controller:job-controller', 'User system:serviceaccount:kube-system:tiller', [], false],
  ['system:controller:job-controller', 'User system:serviceaccount:shop:job-controller', [], false],
])("in a binding to %s with Kubernetes' label, %s with %j is folded away: %s", (name, who, rules, expected) => {
  const [kind, subject] = who.split(' ');
  const isOwn = (labels) =>
    isKubernetesOwn({ metadata: { name, labels }, roleRef: { name } }, { kind, name: subject }, rules);
  expect([isOwn({ 'kubernetes.io/bootstrapping': 'rbac-defaults' }), isOwn({})]).toEqual([expected, false]);
});
