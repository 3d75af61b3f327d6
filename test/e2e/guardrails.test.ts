import { beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';
import { backUp, lose, restore } from './backup.js';
import {
  atRest,
  can,
  create,
  eventsIn,
  eventually,
  gains,
  hub,
  loses,
  memberWritesDuring,
  one,
  patch,
  reaches,
  read,
  remove,
  two,
  unique,
} from './fleet.js';
import { permit, useInventory } from './inventory.js';
import { becomes, ceasesToHold, cli, holds, useOrganization } from './organization.js';
import {
  counts,
  deleteWebhooks,
  editRules,
  forThisTest,
  readsSecrets,
  refusalOf,
  untilSecrets,
  useGuardrails,
  without,
} from './restrictions.js';

const org = useOrganization();
useGuardrails();
beforeEach(() => create(hub, org.teamRole('secrets', { rules: [o.SECRET_READ] })));

const TO_VIEW = { 'rbac.authorization.k8s.io/aggregate-to-view': 'true' };
const secrets = (name = 'b', spec = {}) => org.binding(name, { teamRoleRef: 'secrets', ...spec });
const except = (name, more = {}) => ({ subject: { kind: 'Group', name }, reason: 'On call', ...more });
const onOne = { clusterSelector: { clusterName: 'one' } };
/** It holds on the Cluster `one`, unless `spec` says otherwise. */
async function guard(spec = {}, violations = 0) {
  const guardrail = org.guardrail(org.name, { ...onOne, ...spec });
  await create(hub, guardrail);
  await counts(guardrail, violations);
  return guardrail;
}
const asHubAdmin = (...args) => rolegate(args, { env: { KUBECONFIG: hub.kubeconfigFile } });
const apply = (object) => hub.tryKubectl(['apply', '-f', '-'], JSON.stringify(object));
const guardrailsMet = async () =>
  (await read(hub, org.cluster('one'))).status.conditions.find(({ type }) => type === 'GuardrailsMet');

it('Audit warns, Deny refuses and lets stand what was there, and Revoke takes that from one Cluster', async () => {
  const guardrail = await guard({ enforcement: 'Audit' });
  const binding = secrets('b', { usernames: ['kim', 'lee'] });
  expect(await apply(binding)).toMatchObject({
    status: 0,
    stderr: expect.stringContaining(`violates Guardrail ${org.name}`),
  });
  await Promise.all([untilSecrets(true), untilSecrets(true, 'idp-blue', two), counts(guardrail, 3)]);

  await patch(hub, guardrail, { spec: { enforcement: 'Deny' } });
  await org.serveWith('--enforcement=warn');
  onTestFinished(() => org.serveWith());
  const refusal = new RegExp(
    `Guardrail ${org.name} forbids .* read-secrets \\(get, list on secrets\\) .* on Cluster one`,
  );
  await eventually(async () => expect(await refusalOf(secrets('more'), org.admin.client)).toMatch(refusal));
  for (const [object, spec] of [
    [binding, { teamRefs: ['blue', 'red'] }],
    [org.team('blue'), { mappedIdPGroup: 'everybody' }],
    [org.teamRole('secrets'), { rules: [{ ...o.SECRET_READ, verbs: ['*'] }] }],
    [org.policy('p'), { teamRoleRef: 'secrets' }],
  ])
    await expect(patch(org.admin, object, { spec }), object.kind).rejects.toThrow(/forbids .* on Cluster one/);
  await expect(patch(org.admin, guardrail, { spec: { enforcement: 'Audit' } })).rejects.toThrow('forbidden');
  await patch(org.admin, binding, { spec: { usernames: ['kim'] } });
  await Promise.all([untilSecrets(false, 'user:lee'), counts(guardrail, 2)]);
  expect([await readsSecrets(), (await reaches(binding, 'RBACReconciled')).message]).toEqual([
    true,
    expect.stringMatching(/violates a Guardrail on one/),
  ]);

  const revoking = org.guardrail(org.name, { ...onOne, enforcement: 'Revoke', exceptions: [except('idp-blue')] });
  expect((await apply(revoking)).stderr).toContain('this revokes 1 grant,');
  await Promise.all([untilSecrets(false, 'user:kim'), reaches(binding, 'GuardrailViolated')]);
  expect([await readsSecrets(), await readsSecrets('user:kim', two)]).toEqual([true, true]);
  await atRest();
});

describe('with the webhook configurations deleted', () => {
  it('no binding, label, Team, role or aggregation adds a violation, and nobody loses anything', async () => {
    const viewers = org.binding('viewers', { teamRoleRef: 'view', teamRefs: [], usernames: ['viewer'] });
    const labelled = secrets('labelled', {
      teamRefs: [],
      usernames: ['late'],
      clusterSelector: { labelSelector: { matchLabels: { tier: 'gold' } } },
    });
    await create(hub, org.team('green'), org.teamRole('view', { clusterRoleRef: 'view' }), labelled);
    await org.grant(org.binding('pods'), viewers, secrets('stands', { teamRefs: ['green'] }));
    await guard({ exceptions: [except('idp-red')] }, 1);
    await deleteWebhooks(org);

    const part = org.binding('part', { teamRoleRef: 'part', teamRefs: ['red'], ...onOne });
    await create(
      hub,
      secrets('new', { teamRefs: [], usernames: ['kim'] }),
      org.teamRole('part', { rules: [o.SECRET_READ], labels: TO_VIEW }),
      part,
    );
    await patch(hub, org.teamRole('pod-read'), { spec: { rules: [o.POD_READ, o.SECRET_READ] } });
    await patch(hub, org.cluster('one'), { metadata: { labels: { tier: 'gold' } } });
    await Promise.all(
      ['new', 'pods', 'part', 'labelled'].map((name) => reaches(org.binding(name), 'GuardrailViolated')),
    );
    await Promise.all(['user:kim', 'idp-blue'].map((subject) => untilSecrets(true, subject, two)));
    expect([await can(one, 'idp-blue'), await can(one, 'user:viewer'), await readsSecrets('idp-green')]).toEqual([
      true,
      true,
      true,
    ]);

    await patch(hub, org.team('green'), { spec: { mappedIdPGroup: 'everybody' } });
    await reaches(org.binding('stands'), 'GuardrailViolated');
    await atRest();
    for (const subject of ['user:kim', 'user:late', 'user:viewer', 'idp-blue', 'everybody'])
      expect(await readsSecrets(subject), subject).toBe(false);
  });

  it('an invalid Guardrail removes nothing, and holds everywhere if its scope is unreadable', async () => {
    await org.grant(secrets());
    await deleteWebhooks(org);
    const guardrail = org.guardrail(org.name, { enforcement: 'Revoke', clusterSelector: { labelSelector: {} } });
    await create(hub, guardrail);
    await reaches(guardrail, 'InvalidGuardrail');
    await create(hub, secrets('new', { teamRefs: ['red'] }));
    await reaches(secrets('new'), 'GuardrailViolated');
    for (const member of [one, two])
      expect([await readsSecrets('idp-blue', member), await readsSecrets('idp-red', member)]).toEqual([true, false]);
  });

  describe('and an inventory', () => {
    const inventory = useInventory(org);
    it("an entry's labels are followed into a Guardrail and out of it", async () => {
      await permit('argocd');
      const entry = inventory.argo('one', one, { labels: { environment: 'production', pci: 'true' } });
      const guardrail = await guard({ clusterSelector: { labelSelector: { matchLabels: { pci: 'true' } } } });
      await create(hub, secrets(), entry);
      await inventory.start();
      await reaches(secrets(), 'GuardrailViolated');
      await counts(guardrail, 1);
      expect(await readsSecrets()).toBe(false);
      await patch(hub, entry, { metadata: { labels: { pci: null } } });
      await untilSecrets(true);
    });
  });
});

it('a Cluster may be labelled into a Guardrail, and out of it only by someone who may update that', async () => {
  const guardrail = await guard({ clusterSelector: { labelSelector: { matchLabels: { pci: 'true' } } } });
  const label = (pci) => patch(org.admin, org.cluster('one'), { metadata: { labels: { pci } } });
  await label('true');
  await expect(label(null)).rejects.toThrow(
    `relabelling this Cluster out of Guardrail ${org.name} needs the permission "update"`,
  );
  const rules = [
    { apiGroups: ['rolegate.dev'], resources: ['guardrails'], resourceNames: [org.name], verbs: ['update'] },
  ];
  await forThisTest(hub, o.rbacRole(org.name, rules), o.rbacBinding(org.name, org.name, ['Group idp-admins']));
  await eventually(() => label(null));
  await eventually(async () => expect(await guardrailsMet()).toBeUndefined());
  await counts(guardrail, 0);
});

it("a role of the member's is bound only if its real rules are allowed, and a chart that widens view takes nothing away", async () => {
  const [own, chart] = [unique('own'), unique('chart')];
  await forThisTest(one, o.rbacRole(own, [o.POD_READ, o.SECRET_READ]));
  await create(hub, org.teamRole('own', { clusterRoleRef: own }), org.teamRole('view', { clusterRoleRef: 'view' }));
  const guardrail = await guard({ enforcement: 'Revoke' });
  const binding = org.binding('own', { teamRoleRef: 'own', ...onOne });
  expect(await apply(binding)).toMatchObject({ status: 0, stderr: expect.stringContaining('only the members know') });
  await reaches(binding, 'GuardrailViolated');
  expect(await can(one, 'idp-blue')).toBe(false);
  await patch(one, o.rbacRole(own, []), { rules: [o.POD_READ] });
  await gains(one, 'idp-blue');

  const viewers = org.binding('viewers', { teamRoleRef: 'view', teamRefs: ['red'], ...onOne });
  await org.grant(viewers);
  await forThisTest(one, o.rbacRole(chart, [o.SECRET_READ], { labels: TO_VIEW }));
  await counts(guardrail, 1);
  await patch(hub, viewers, { spec: { usernames: ['kim'] } });
  await reaches(viewers, 'GuardrailViolated');
  expect([await can(one, 'idp-red'), await can(one, 'user:kim')]).toEqual([true, false]);
  await remove(one, o.rbacRole(chart, []));
  await gains(one, 'user:kim');
});

it('an exception runs out with no other event', async () => {
  await org.grant(secrets());
  const until = Date.now() + 3000;
  await create(
    hub,
    org.guardrail(org.name, {
      enforcement: 'Revoke',
      exceptions: [except('idp-blue', { until: new Date(until).toISOString() })],
    }),
  );
  await untilSecrets(false);
  expect(Date.now()).toBeGreaterThanOrEqual(until);
});

it('a request is allowed under a strict policy, refused under Deny, and ended under Revoke', async () => {
  const guardrail = await guard({
    forbid: { rules: [o.POD_READ] },
    allowOnRequest: { maxDuration: '4h', approvals: 1 },
  });
  const request = await org.active();
  await counts(guardrail, 0);
  await patch(hub, guardrail, { spec: { allowOnRequest: { approvals: 2 } } });
  await counts(guardrail, 2);
  await eventually(() => expect(org.ask()).rejects.toThrow(/forbids User requester.* at least 2 approvals/));
  expect(await holds(org.requester)).toBe(true);
  await patch(hub, guardrail, { spec: { enforcement: 'Revoke' } });
  expect(await becomes(request, 'Ended', 'Revoked')).toMatchObject({ reason: 'NotCovered' });
  await ceasesToHold(org.requester);
});

it('while Guardrails cannot be read nothing grows and nothing goes, and then an exception that has run out takes effect', async () => {
  await org.grant(secrets(), org.binding('going', { teamRefs: [], usernames: ['lee'] }));
  const guardrail = await guard({ enforcement: 'Revoke', exceptions: [except('idp-blue')] });
  const undo = await editRules(hub, 'rolegate-controllers', without('guardrails'));
  await org.restart('--log-level=info');
  await patch(hub, guardrail, { spec: { exceptions: [except('idp-blue', { until: '2020-01-01' })] } });
  await create(hub, org.binding('new', { teamRefs: ['red'] }));
  await remove(hub, org.binding('going'));
  await Promise.all([reaches(org.binding('new'), 'GuardrailsUnreadable'), loses(one, 'user:lee')]);
  expect([await readsSecrets(), await can(one, 'idp-red'), await can(two, 'idp-red')]).toEqual([true, false, false]);
  await undo();
  await Promise.all([untilSecrets(false), gains(one, 'idp-red')]);
});

it("a member's own binding is reported everywhere, and stays", async () => {
  const posts = await org.receiveNotifications();
  const guardrail = await guard({ enforcement: 'Revoke', forbid: { risks: ['read-secrets', 'escalate'] } });
  expect(await asHubAdmin('violations', '--cluster', `${org.name}/one`)).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^No violation of/),
  });

  const name = unique('local');
  const local = o.rbacBinding(name, name, ['User <!here>'], { namespace: 'default' });
  await forThisTest(one, o.rbacRole(name, [o.SECRET_READ], { namespace: 'default' }), {
    ...local,
    roleRef: { ...local.roleRef, kind: 'Role' },
  });
  await counts(guardrail, 1);
  const named = expect.stringMatching(`forbids User <!here> .* through RoleBinding default/${name}`);
  expect(await guardrailsMet()).toMatchObject({ status: 'False', reason: 'GuardrailViolated', message: named });
  await eventually(async () =>
    expect([await eventsIn(org.name, 'GuardrailViolated'), posts]).toMatchObject([
      [named],
      [{ text: expect.stringContaining('&lt;!here&gt;'), violations: { count: 1 } }],
    ]),
  );
  expect(await org.reconciler.metric('rolegate_guardrail_violations', `guardrail="${org.name}"`)).toBe(1);

  const filter = ['violations', '--cluster', `${org.name}/one`, '-o', 'json'];
  for (const { status, stdout } of await Promise.all([
    asHubAdmin(...filter),
    asHubAdmin(...filter, '--members'),
    cli(org.colleague, ...filter),
  ]))
    expect([status, JSON.parse(stdout).violations]).toMatchObject([
      1,
      [{ subject: 'User <!here>', state: 'held', managed: false }],
    ]);
  expect(await readsSecrets('user:<!here>')).toBe(true);

  const file = `${folderWith({ 'b.yaml': [secrets()] })}/b.yaml`;
  expect(await asHubAdmin('check', file, '--old-hub')).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('[guardrail-violation]'),
  });
  for (const command of ['check', 'plan']) {
    const { status, stdout, stderr } = await cli(org.admin, command, file, '--old-hub');
    expect([status, stdout + stderr]).toEqual([0, expect.stringContaining("you may not read the hub's Guardrails")]);
  }
});

it('Roles that may only be listed are listed now and then, and a member that allows neither is partly checked', async () => {
  const aboutRoles = (verbs) => (rule) => (rule.resources.includes('roles') ? { ...rule, verbs } : rule);
  await editRules(one, 'rolegate-member', aboutRoles(['get']));
  await org.restart('--watch-timeout=1s');
  const guardrail = org.guardrail(org.name, onOne);
  await create(hub, guardrail);
  await counts(guardrail, 0, 'False');
  expect(await guardrailsMet()).toMatchObject({ status: 'False', reason: 'PartlyChecked' });
  expect(await asHubAdmin('violations', '--cluster', `${org.name}/one`)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('partly checked'),
  });

  const name = unique('local');
  const local = o.rbacBinding(name, name, ['User kim'], { namespace: 'default' });
  await forThisTest(one, o.rbacRole(name, [o.SECRET_READ], { namespace: 'default' }), {
    ...local,
    roleRef: { ...local.roleRef, kind: 'Role' },
  });
  const role = o.rbacRole('rolegate-member', []);
  await patch(one, role, { rules: (await read(one, role)).rules.map(aboutRoles(['list'])) });
  await counts(guardrail, 1);
});

it('a restore in the documented order writes nothing to a member', async () => {
  await org.grant(secrets('stands', { usernames: ['kim'] }));
  const gold = { clusterSelector: { labelSelector: { matchLabels: { tier: 'gold' } } } };
  await create(hub, org.lock('kim'), secrets('withheld', { teamRefs: ['red'], ...gold }));
  const guardrail = await guard({}, 1);
  await patch(hub, org.cluster('one'), { metadata: { labels: { tier: 'gold' } } });
  await counts(guardrail, 2);
  await atRest();
  await org.kill();
  await remove(hub, org.policy('p'));
  const backup = [
    ...(await backUp(hub, org.name)).filter(({ metadata }) => !metadata.labels?.['rolegate.dev/controller']),
    guardrail,
  ];
  await lose(hub, backup);
  await org.restart();

  const writes = await memberWritesDuring(async () => {
    for (const kinds of [
      ['AccessLock'],
      ['Cluster', 'TeamRoleBinding', 'Team', 'TeamRole'],
      ['Guardrail'],
      ['Secret'],
    ]) {
      await Promise.all(
        backup.filter(({ kind }) => kinds.includes(kind)).map((object) => eventually(() => restore(hub, object))),
      );
      if (kinds[0] !== 'Secret') await atRest();
    }
    await Promise.all([counts(guardrail, 2), reaches(org.cluster('one'), 'Connected')]);
    await atRest();
  });
  const access = await Promise.all(['idp-blue', 'idp-red', 'user:kim'].map((subject) => readsSecrets(subject)));
  // Rolegate asks a member under a Guardrail who it is there, which stores nothing.
  expect([writes, access]).toEqual([['one create selfsubjectreviews'], [true, false, false]]);
});
