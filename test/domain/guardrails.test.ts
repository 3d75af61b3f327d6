import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { stateOf } from '../../src/domain/check/apply.js';
import { grantOn, restrictionsOf } from '../../src/domain/grants/grant.js';
import { weakenedGuardrails } from '../../src/domain/guardrails/weakening.js';
import { ruleAllows } from '../../src/domain/rbac/evaluation.js';
import { verdictOf } from '../support/admission.js';
import { NOW } from '../support/app.js';
import * as o from '../support/objects.js';

const rule = (verbs, resources, more = {}) => ({ apiGroups: [''], verbs, resources, ...more });
const ALL = { apiGroups: ['*'], resources: ['*'], verbs: ['*'] };
const TO_VIEW = { 'rbac.authorization.k8s.io/aggregate-to-view': 'true' };
const except = (more = {}, name = 'idp-blue') => ({ subject: { kind: 'Group', name }, reason: 'On call', ...more });
const BASE = [o.team('blue'), o.team('red'), o.cluster('prod'), o.cluster('dev', { environment: 'test' })];

/** What the Guardrail has against a binding of this role on the Cluster prod, as `effect: bans`. */
function judged(role, guardrail = {}, spec = {}, others = []) {
  const binding = o.binding('b', { teamRoleRef: 'r', ...spec });
  const roleSpec = Array.isArray(role) ? { rules: role } : role;
  const state = stateOf([...BASE, o.teamRole('r', roleSpec), o.guardrail('g', guardrail), binding, ...others]);
  return restrictionsOf(grantOn(binding, o.cluster('prod'), state, NOW))
    .map(({ effect, violation }) => `${effect}: ${violation.forbidden.map(({ ban }) => ban)}`)
    .join('; ');
}
const risks = (...ids) => ({ forbid: { risks: ids } });
const rules = (...list) => ({ forbid: { rules: list } });
const inShop = { namespaces: ['shop'] };

describe('a grant', () => {
  it.each([
    ['a wildcard', [{ ...ALL, verbs: ['get'] }], {}, {}, 'withhold: read-secrets'],
    ['one named Secret', [rule(['get'], ['secrets'], { resourceNames: ['db'] })], {}, {}, 'withhold: read-secrets'],
    ["Kubernetes' edit", { clusterRoleRef: 'edit' }, { enforcement: 'Revoke' }, {}, 'revoke: read-secrets'],
    ["Kubernetes' view", { clusterRoleRef: 'view' }, {}, {}, ''],
    ['a role that only the member knows', { clusterRoleRef: 'deployer' }, { enforcement: 'Revoke' }, {}, ''],
    [
      'admin, under a ban on what it includes',
      [{ ...ALL, verbs: ['get', 'create', 'patch'] }],
      risks('escalate'),
      {},
      'withhold: escalate',
    ],
    ['Secrets, under a ban on admin', [o.SECRET_READ], risks('admin'), {}, ''],
    ['admin in a namespace, under a ban on nodes/proxy', [ALL], risks('node-proxy'), inShop, ''],
    ['admin in a namespace, under a ban on deleting nodes', [ALL], rules(rule(['delete'], ['nodes'])), inShop, ''],
    [
      'admin in a namespace, which can delete that one',
      [ALL],
      rules(rule(['delete'], ['namespaces'])),
      inShop,
      'withhold: rules',
    ],
    [
      'a URL in a namespace',
      [{ verbs: ['*'], nonResourceURLs: ['*'] }],
      rules({ verbs: ['get'], nonResourceURLs: ['/metrics'] }),
      inShop,
      '',
    ],
    [
      'a URL',
      [{ verbs: ['*'], nonResourceURLs: ['/m*'] }],
      rules({ verbs: ['get'], nonResourceURLs: ['/metrics'] }),
      {},
      'withhold: rules',
    ],
    [
      'one verb, under a ban with wildcards',
      [rule(['delete'], ['pods'])],
      rules({ ...ALL, verbs: ['delete'] }),
      {},
      'withhold: rules',
    ],
    [
      'a create with a name, which allows nothing',
      [rule(['create'], ['pods'], { resourceNames: ['a'] })],
      rules(rule(['create'], ['pods'])),
      {},
      '',
    ],
    [
      'exec, under a ban on every subresource',
      [rule(['create'], ['pods/exec'])],
      rules(rule(['*'], ['pods/*'])),
      {},
      'withhold: rules',
    ],
    ['the whole cluster, under a ban in one namespace', [o.SECRET_READ], inShop, {}, 'withhold: read-secrets'],
    ['another namespace', [o.SECRET_READ], inShop, { namespaces: ['shop-a', 'other-*'] }, ''],
    [
      'kube-system, under a ban in every namespace',
      [o.SECRET_READ],
      { namespaces: ['*'] },
      { namespaces: ['kube-system'] },
      'withhold: read-secrets',
    ],
    [
      'a pattern that reaches further than the ban',
      [o.SECRET_READ],
      { ...inShop, enforcement: 'Revoke' },
      { namespaces: ['s*'] },
      'withhold: read-secrets',
    ],
    [
      'a label for view',
      { rules: [o.POD_READ], labels: TO_VIEW },
      risks('widens-builtin'),
      {},
      'withhold: widens-builtin',
    ],
    [
      'such a label, and no subject',
      { rules: [o.POD_READ], labels: TO_VIEW },
      risks('widens-builtin'),
      { teamRefs: [] },
      'withhold: widens-builtin',
    ],
    ['a name for everyone', [o.POD_READ], risks('everyone'), { usernames: ['system:anonymous'] }, 'withhold: everyone'],
    ['another organization', [o.SECRET_READ], { organizations: ['other'] }, {}, ''],
  ])('with %s', (_name, role, guardrail, spec, expected) => expect(judged(role, guardrail, spec)).toBe(expected));

  it.each([
    [{}, ''],
    [{ risks: ['read-secrets'] }, 'withhold: admin,rules'],
    [{ risks: ['admin'] }, ''],
    [{ clusters: ['acme/prod'] }, ''],
    [{ clusters: ['prod'] }, ''],
    [{ clusters: ['other/prod'] }, 'withhold: admin,read-secrets,rules'],
    [{ until: '2026-01-01T00:00:01Z' }, ''],
    [{ until: '2026-01-01' }, 'withhold: admin,read-secrets,rules'],
    [{ subject: { kind: 'User', name: 'idp-blue' } }, 'withhold: admin,read-secrets,rules'],
  ])('of admin, with the exception %j', (more, expected) => {
    const forbid = { risks: ['admin', 'read-secrets'], rules: [o.POD_READ] };
    expect(judged([ALL], { forbid, exceptions: [except(more)] })).toBe(expected);
  });

  it.each([
    ['an unknown enforcement', { enforcement: 'revoke' }],
    ['no scope', { organizations: undefined, clusterSelector: undefined }],
    ['a faulty scope elsewhere', { organizations: ['other'], clusterSelector: { labelSelector: {} } }],
    ['a scope of the wrong type', { organizations: ['other'], namespaces: 'shop' }],
    ['a misspelt risk', risks('read-secret')],
    ['an exception whose end is unreadable', { exceptions: [except({ until: 'soon' })] }],
    ['an exception whose end has the wrong type', { exceptions: [except({ until: 5 })] }],
    ['an exception without a reason', { exceptions: [except({ reason: ' ' })] }],
  ])('is withheld and never revoked by a Guardrail with %s', (_name, spec) => {
    expect(judged([o.SECRET_READ], { enforcement: 'Revoke', ...spec })).toBe('withhold: read-secrets');
    if (!spec.enforcement)
      expect(judged([o.SECRET_READ], { ...spec, enforcement: 'Audit' })).toBe('report: read-secrets');
  });

  it('violates a ban on rules exactly if some request is allowed by both', () => {
    const words = (...all) => fc.subarray(all, { minLength: 1, maxLength: 2 });
    const anyRule = fc.record({
      verbs: words('get', 'delete', '*'),
      apiGroups: words('', 'apps', '*'),
      resources: words('pods', 'pods/log', '*/log', '*'),
      resourceNames: fc.option(words('a', 'b'), { nil: undefined }),
    });
    const requests = ['get', 'delete'].flatMap((verb) =>
      ['', 'apps'].flatMap((group) =>
        ['pods', 'pods/log'].flatMap((resource) => ['a', 'b'].map((name) => ({ verb, group, resource, name }))),
      ),
    );
    const outcomes = new Set();
    fc.assert(
      fc.property(anyRule, anyRule, (granted, banned) => {
        const isShared = requests.some((request) => ruleAllows(granted, request) && ruleAllows(banned, request));
        outcomes.add(isShared);
        expect(judged([granted], rules(banned)) !== '').toBe(isShared);
      }),
      { numRuns: 500 },
    );
    expect(outcomes.size).toBe(2);
  });
});

describe('admission', () => {
  const secrets = o.teamRole('secrets', { rules: [o.SECRET_READ] });
  const bound = (spec = {}, metadata = {}) => o.binding('b', { teamRoleRef: 'secrets', ...spec }, metadata);
  const onDev = { clusterSelector: { clusterName: 'dev' } };
  const offer = (spec = {}) => o.policy('p', { teamRoleRef: 'secrets', ...spec });
  const strict = { allowOnRequest: { maxDuration: '4h', approvals: 1 } };
  const admit = (object, old, others = [], guardrail = {}, context = {}) => {
    const state = stateOf([
      ...BASE,
      o.teamRole('pod-read'),
      secrets,
      o.guardrail('g', guardrail),
      ...others,
      ...(old ? [old] : []),
    ]);
    const { gates, warnings } = verdictOf(object, old, { state, ...context });
    const refusal = gates.filter(({ unless }) => !unless).map(({ objection }) => objection(state));
    return { refusal: refusal.join(), warnings: warnings.kept.map(({ message }) => message) };
  };

  it('names the Guardrail, the subject, the permission, the Cluster and what would do, also under --enforcement warn', () => {
    expect(admit(bound(), undefined, [], strict, { enforcement: 'warn' }).refusal).toBe(
      "Guardrail g forbids Group idp-blue to hold read-secrets (get, list on secrets) cluster-wide on Cluster prod. It would allow the same access on request, under an AccessPolicy with a maxDuration of at most 4h and at least 1 approval; or a grant without read-secrets; or an exception from the hub's administrators",
    );
  });

  const selector = (text) => ({ annotations: { 'rolegate.dev/namespace-selector': text } });
  const part = o.teamRole('secrets', { rules: [o.SECRET_READ], labels: TO_VIEW });
  const viewers = [
    o.teamRole('view', { clusterRoleRef: 'view' }),
    o.binding('viewers', { teamRoleRef: 'view', teamRefs: ['red'] }),
  ];
  const allowed = { exceptions: [except()] };

  it.each([
    ['a binding in the old version', o.legacyBinding('b', { roleRef: 'secrets', clusterName: 'prod' })],
    ['a binding that expires', bound({}, o.expiresAt(NOW + 1000)), undefined, [], strict],
    [
      'a binding that accepts the risk',
      bound({}, { annotations: { 'rolegate.dev/accepted-risks': 'read-secrets: Needed' } }),
    ],
    [
      'a binding for someone who is locked now',
      bound({ teamRefs: [], usernames: ['kim'] }),
      undefined,
      [o.lock('kim')],
    ],
    ['a further subject', bound({ usernames: ['kim'] }), bound()],
    ['a further Cluster', bound(), bound(onDev)],
    ['a further namespace', bound({ namespaces: ['a', 'b'] }), bound({ namespaces: ['a'] })],
    ['a wider pattern', bound({ namespaces: ['a*'] }), bound({ namespaces: ['ab*'] })],
    ['a wider selector', bound({ namespaces: ['*'] }), bound({ namespaces: ['*'] }, selector('team=blue'))],
    ['a later expiry', bound(), bound({}, o.expiresAt(NOW + 1000))],
    ['a wider role', o.teamRole('pod-read', secrets.spec), o.teamRole('pod-read'), [o.binding('b')]],
    ['a further verb on Secrets', o.teamRole('secrets', { rules: [rule(['*'], ['secrets'])] }), secrets, [bound()]],
    ['a role that a binding awaits', o.teamRole('late', secrets.spec), undefined, [bound({ teamRoleRef: 'late' })]],
    ['a wider role behind a policy', o.teamRole('pod-read', secrets.spec), o.teamRole('pod-read'), [o.policy('p')]],
    ["a Team's new group", o.team('blue', 'other'), o.team('blue'), [bound()]],
    ['a Team that a binding awaits', o.team('late'), undefined, [bound({ teamRefs: ['late'] })]],
    ['a policy that is too long', offer({ maxDuration: '5h' }), offer(), [], strict],
    ['a policy with too few approvals', offer({ approvals: 0 }), undefined, [], strict],
    ['a policy, where none is allowed', offer()],
    ['a label that adds to view', part, secrets, [...viewers, bound()], allowed],
    ['a binding that brings a part of view', bound(), undefined, [...viewers, part], allowed],
    ['a binding to a view that has such a part', viewers[1], undefined, [viewers[0], part, bound()], allowed],
  ])('refuses %s', (_name, object, old, others, guardrail) => {
    expect(admit(object, old, others, guardrail).refusal).toMatch(/^Guardrail g forbids .* on Cluster prod/);
    expect(admit(object, old, others, { ...guardrail, enforcement: 'Audit' })).toMatchObject({
      refusal: '',
      warnings: expect.arrayContaining([
        expect.stringMatching(/^violates Guardrail g: read-secrets for .* on Cluster prod/),
      ]),
    });
  });

  const admin = o.teamRole('secrets', { rules: [ALL] });
  it.each([
    ['another Cluster', bound(onDev)],
    ['a strict policy', offer(), undefined, [], strict],
    ['fewer subjects', bound(), bound({ usernames: ['kim'] })],
    ['fewer Clusters', bound({ clusterSelector: { clusterName: 'prod' } }), bound()],
    ['a name in place of a pattern', bound({ namespaces: ['shop-a'] }), bound({ namespaces: ['shop-*'] })],
    [
      'a narrower selector',
      bound({ namespaces: ['*'] }, selector('a=b,c=d')),
      bound({ namespaces: ['*'] }, selector('a=b')),
    ],
    ['an earlier expiry', bound({}, o.expiresAt(NOW + 1000)), bound()],
    ['a finalizer', bound({}, { finalizers: ['greenhouse.sap/cleanup'] }), bound()],
    ['the mending of an invalid binding', bound(), bound({ usernames: [' '] })],
    ['a narrower role', secrets, admin, [bound()]],
    [
      'a narrower role that an exception for admin no longer covers',
      secrets,
      admin,
      [bound()],
      { exceptions: [except({ risks: ['admin'] })] },
    ],
    [
      'a harmless rule beside a violation',
      o.teamRole('secrets', { rules: [o.SECRET_READ, o.POD_READ] }),
      secrets,
      [bound()],
    ],
    ['a Team that loses its group', o.team('blue', ''), o.team('blue'), [bound()]],
    ['a shorter policy that still violates', offer({ maxDuration: '6h' }), offer({ maxDuration: '8h' }), [], strict],
    ['a part of view on another Cluster', bound(onDev), undefined, [...viewers, part]],
    [
      'a label for admin in place of one for view',
      o.teamRole('secrets', { ...part.spec, labels: { 'rbac.authorization.k8s.io/aggregate-to-admin': 'true' } }),
      part,
      [bound()],
      risks('widens-builtin'),
    ],
    [
      'a binding to view, whose part Revoke keeps off the Cluster',
      viewers[1],
      undefined,
      [viewers[0], part, bound()],
      { enforcement: 'Revoke' },
    ],
    ['a label that brings a Cluster under it', o.cluster('dev'), o.cluster('dev', {}), [bound()]],
  ])('lets %s pass', (_name, object, old, others, guardrail) => {
    expect(admit(object, old, others, guardrail).refusal).toBe('');
  });

  it.each([
    [
      'rules that only members know',
      [o.teamRole('secrets', { clusterRoleRef: 'deployer' })],
      {},
      /only the members know/,
    ],
    [
      'a selector for Clusters that may come',
      [o.cluster('prod', {})],
      {},
      /may violate .* Clusters that match environment=production/,
    ],
    ['a pattern that labels narrow', [], inShop, /may violate/, bound({ namespaces: ['*'] }, selector('team=blue'))],
  ])('only warns of %s', (_name, others, guardrail, warning, binding = bound()) => {
    expect(admit(binding, undefined, others, guardrail)).toEqual({
      refusal: '',
      warnings: expect.arrayContaining([expect.stringMatching(warning)]),
    });
  });

  it('names the TeamRole from which a role collects what is forbidden', () => {
    expect(admit(viewers[1], undefined, [viewers[0], part, bound()], allowed).refusal).toContain(
      'collects that from TeamRole secrets.',
    );
  });

  it('counts the grants that a tighter Guardrail takes, and not those that it took before', () => {
    const others = [bound({ teamRefs: ['blue', 'red'], usernames: ['kim'] })];
    const [loose, tight] = [allowed, {}].map((spec) => o.guardrail('g', { enforcement: 'Revoke', ...spec }));
    expect(admit(loose, o.guardrail('g'), others).warnings).toEqual([expect.stringContaining('revokes 2 grants')]);
    expect(admit(tight, loose, others).warnings).toEqual([expect.stringContaining('revokes 1 grant,')]);
    expect(admit(loose, tight, others).warnings).toEqual([]);
  });
});

describe('a change of a Guardrail', () => {
  const spec = {
    namespaces: ['shop-*'],
    forbid: { risks: ['admin', 'exec'], rules: [o.POD_READ], handMade: true },
    allowOnRequest: { maxDuration: '4h', approvals: 1 },
    exceptions: [except({ until: '2030-01-01' })],
  };
  const changesOf = (change, others = []) => {
    const [before, after] = [
      [o.guardrail('g', spec)],
      change ? [o.guardrail('g', { ...spec, ...change }), ...others] : [],
    ];
    return weakenedGuardrails(stateOf([...BASE, ...before]), stateOf([...BASE, ...after]), NOW).flatMap(
      ({ changes }) => changes,
    );
  };

  it.each([
    [undefined, 'is deleted'],
    [{ enforcement: 'Audit' }, 'from Deny to Audit'],
    [{ organizations: ['other'] }, 'fewer Clusters'],
    [
      { clusterSelector: { labelSelector: { matchLabels: { environment: 'production', region: 'eu' } } } },
      'fewer Clusters',
    ],
    [{ namespaces: ['shop-a*'] }, 'fewer namespaces'],
    [{ forbid: { ...spec.forbid, risks: ['exec'] } }, 'no longer forbids admin'],
    [{ forbid: { ...spec.forbid, rules: [{ ...o.POD_READ, verbs: ['get'] }] } }, 'its rules'],
    [{ forbid: { ...spec.forbid, handMade: false } }, 'hand-made'],
    [{ allowOnRequest: { maxDuration: '5h', approvals: 2 } }, 'more on request'],
    [{ exceptions: [except()] }, 'exception for Group idp-blue'],
    [{}, 'no longer holds on acme/prod', [o.cluster('prod', {})]],
  ])('to %j weakens it', (change, expected, others) =>
    expect(changesOf(change, others)).toEqual([expect.stringContaining(expected)]),
  );

  it.each([
    { enforcement: 'Revoke' },
    { organizations: ['*'], clusterSelector: undefined, namespaces: undefined },
    { forbid: { risks: ['exec', 'admin', 'tokens'], rules: [ALL], handMade: true } },
    { allowOnRequest: undefined },
    { exceptions: [except({ until: '2029-01-01', clusters: ['prod'] }), except({ until: '2020-01-01' }, 'idp-red')] },
  ])('to %j does not', (change) => expect(changesOf(change)).toEqual([]));

  it('that stays is weakened by a Cluster that may come back under another name', () => {
    const [before, ...afters] = [['prod'], [], ['new'], ['new', {}]].map((cluster) =>
      stateOf([o.guardrail('g'), ...(cluster[0] ? [o.cluster(...cluster)] : [])]),
    );
    expect(afters.map((after) => weakenedGuardrails(before, after, NOW).length)).toEqual([0, 0, 1]);
  });
});
