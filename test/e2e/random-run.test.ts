import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';
import { asManifest, backUp, lose, restore } from './backup.js';
import { converged, INJECTED_LABEL, storedIn } from './converged.js';
import { allows, create, eventually, hub, one, patch, rbac, read, remove, two, useTenant } from './fleet.js';
import { startGateway, throttleEvery } from './gateway.js';
import { addsSubject, usePolicies } from './member-policies.js';
import { restoreSnapshot } from './snapshot.js';

const t = useTenant();
const policies = usePolicies();

const ROUNDS = 3;
const STEPS = 80;
const pick = fc.constantFrom;
const PLACES = ['default', 'kube-public', 'elsewhere'];
const NAMES = ['a', 'b', 'c', 'd', 'e', 'f'];
const [name, member, role] = [pick(...NAMES), pick(one, two), pick('pod-read', 'other')];
const selector = pick({ clusterName: 'one' }, { clusterName: 'two' }, { labelSelector: o.PRODUCTION });
const subjects = fc.record({
  teamRefs: fc.subarray(['blue', 'red']),
  usernames: fc.subarray(['x', 'y']),
  clusterSelector: selector,
});
const namespaces = fc.subarray(['default', 'kube-public']);
const verbs = pick(['get'], ['list']);
const step = (arbitraries, action) => fc.tuple(...arbitraries).map((values) => () => action(...values));

/** A merge patch would keep the old kind of selector beside the new one. */
function setSpec(object, spec) {
  const clusterSelector = spec.clusterSelector && { clusterName: null, labelSelector: null, ...spec.clusterSelector };
  return patch(hub, object, { spec: { ...spec, clusterSelector } });
}

/** Edits on the hub, by either of two organizations that use the same names. */
function edits(tenant) {
  const createBinding = step(
    [tenant, name, subjects, namespaces, role],
    ({ binding }, name, spec, namespaces, teamRoleRef) =>
      create(hub, binding(name, { ...spec, namespaces, teamRoleRef })),
  );
  const editBinding = step([tenant, name, subjects], ({ binding }, name, spec) => setSpec(binding(name), spec));
  return [
    { weight: 4, arbitrary: createBinding },
    { weight: 4, arbitrary: editBinding },
    { weight: 2, arbitrary: step([tenant, name], ({ binding }, name) => remove(hub, binding(name))) },
    step([tenant, name, namespaces], ({ binding }, name, namespaces) =>
      patch(hub, binding(name), { spec: { namespaces } }),
    ),
    step([tenant, pick('blue', 'red'), pick('g1', 'g2', '')], ({ team }, name, group) =>
      hub.apply([team(name, group)]),
    ),
    step([tenant], ({ team }) => remove(hub, team('red'))),
    step([tenant, role, verbs], ({ teamRole }, name, verbs) =>
      hub.apply([teamRole(name, { rules: [{ ...o.POD_READ, verbs }] })]),
    ),
    step([member, pick('production', 'test')], ({ address }, environment) =>
      hub.apply([t.cluster(address.name, { environment })]),
    ),
    step([], () => remove(hub, t.cluster('two'))),
  ];
}

/**
 * What the address of the member `one` may lead to: the member itself, a gateway before it that answers every seventh
 * request with 429, and a clone that sends GOAWAY. The member and the clone each miss what happens while the other is in use.
 */
async function serversForOne() {
  const [clone, gateway] = [
    await (await restoreSnapshot()).start(one, { 'goaway-chance': 0.02 }),
    await startGateway(one),
  ];
  gateway.intercept = throttleEvery(7);
  const servers = [
    [one.address.port, one],
    [gateway.port, one],
    [clone.address.port, clone],
  ];
  const inUse = () => servers.find(([port]) => port === t.proxies.one.targets[0])[1];
  const cutOver = (index) => t.proxies.one.cutOver(servers[index][0]);
  return { inUse, cutOver };
}

/** What goes wrong on the members, and how to mend it all. */
function troubles({ cutOver }) {
  const lifts = new Map();
  const impose = {
    subject: (member) => policies.refuse(member, addsSubject('x')),
    deletes: (member) => policies.refuse(member, "request.operation == 'DELETE'"),
    label: (member) => policies.injectLabel(member, INJECTED_LABEL),
  };
  const togglePolicy = async (member, policy) => {
    const key = `${member.address.name} ${policy}`;
    const lift = lifts.get(key);
    if (lifts.delete(key)) await lift();
    else lifts.set(key, await impose[policy](member));
  };
  const intrusion = { metadata: { labels: null }, subjects: [o.member('intruder')] };
  const steps = [
    step([member, name], (member, name) => patch(member, rbac('ClusterRoleBinding', `greenhouse:${name}`), intrusion)),
    step([member, role], (member, role) => remove(member, rbac('ClusterRole', `greenhouse:${role}`))),
    {
      weight: 2,
      arbitrary: step([member, pick('none', 'none', 'none', 'refuse', 'hang')], ({ address }, fault) =>
        t.proxies[address.name].set(fault),
      ),
    },
    step([member], ({ address }) => t.proxies[address.name].reset()),
    step([member, pick(...Object.keys(impose))], togglePolicy),
    { weight: 2, arbitrary: step([pick(0, 1, 2)], cutOver) },
  ];
  const mend = async () => {
    for (const proxy of Object.values(t.proxies)) proxy.set('none');
    await Promise.all([...lifts.values()].map((lift) => lift()));
    lifts.clear();
  };
  return { steps, mend };
}

/** Each of the questions that the members' own authorizers answer with yes. */
async function realAccess() {
  const questions = [one, two].flatMap((member) =>
    ['idp-blue', 'idp-red', 'user:x', 'user:y'].flatMap((subject) =>
      ['get', 'list'].flatMap((verb) => PLACES.map((namespace) => ({ member, subject, verb, namespace }))),
    ),
  );
  const answers = await Promise.all(
    questions.map(({ member, subject, ...attributes }) => allows(member, subject, { ...attributes, resource: 'pods' })),
  );
  return questions
    .filter((_, index) => answers[index])
    .map(({ member, subject, verb, namespace }) => `${member.address.name} ${subject} ${verb} ${namespace}`);
}

const without = (lines, others) => lines.filter((line) => !others.includes(line));

/** The gains or the losses of a plan, in the form of `realAccess`. */
const plannedAnswers = ({ clusters }, change) =>
  clusters.flatMap(({ cluster, access }) =>
    access
      .filter((entry) => entry.change === change)
      .flatMap(({ subject, namespace, permissions }) => {
        const who = `${cluster.split('/')[1]} ${subject.kind === 'User' ? 'user:' : ''}${subject.name}`;
        const verbs = permissions.flatMap((permission) => permission.split(' on ')[0].split(', '));
        return verbs.flatMap((verb) => (namespace ? [namespace] : PLACES).map((place) => `${who} ${verb} ${place}`));
      }),
  );

/** Plans a change of the bindings and roles, makes it, and returns how many answers it changed. */
async function changeAsPlanned({ specs, dropped, roleVerbs }) {
  const old = (await storedIn(t.name)).map(asManifest);
  const current = old
    .filter(({ kind, metadata }) => kind !== 'TeamRoleBinding' || metadata.name !== dropped)
    .map((object) => {
      if (object.kind === 'TeamRole')
        return t.teamRole(object.metadata.name, { rules: [{ ...o.POD_READ, verbs: roleVerbs }] });
      if (object.kind !== 'TeamRoleBinding') return object;
      return { ...object, spec: { ...object.spec, ...specs[NAMES.indexOf(object.metadata.name)] } };
    });
  const cwd = folderWith({ 'old.yaml': old, 'new.yaml': current });
  const plan = JSON.parse((await rolegate(['plan', 'new.yaml', '--old', 'old.yaml', '-o', 'json'], { cwd })).stdout);
  expect(plan.errors).toEqual([]);

  const before = await realAccess();
  for (const object of current.filter(({ kind }) => kind.startsWith('TeamRole'))) await setSpec(object, object.spec);
  await remove(hub, t.binding(dropped));
  await converged(t.name);
  const [gained, lost] = ['gains', 'loses'].map((change) => plannedAnswers(plan, change));
  return eventually(async () => {
    const after = await realAccess();
    const [added, removed] = [without(after, before), without(before, after)];
    expect([without(added, gained), without(removed, lost)], 'unplanned').toEqual([[], []]);
    // A change cluster-wide does not show in a namespace where another binding grants the same throughout.
    const throughout = without(before, removed).filter((line) => !line.endsWith(' elsewhere'));
    expect(
      [without(gained, [...added, ...throughout]), without(lost, [...removed, ...throughout])],
      'did not happen',
    ).toEqual([[], []]);
    return added.length + removed.length;
  });
}

it('a seeded random run of edits, faults, cut-overs, policies and a restore ends in the desired state, and as plan says', async () => {
  const tenants = [t, await t.addNeighbour()];
  const servers = await serversForOne();
  const { steps, mend } = troubles(servers);
  // Long enough that a Cluster which is deleted during a fault is still cleaned.
  const restart = () => t.restart('--revoke-timeout=5m', '--restore-grace=8s');
  const allConverged = () => Promise.all(tenants.map(({ name }) => converged(name, [servers.inUse(), two])));
  const restoreHub = async () => {
    await t.kill();
    const backup = (await Promise.all(tenants.map(({ name }) => backUp(hub, name)))).flat();
    await lose(hub, backup);
    await restart();
    const standing = backup.filter(({ metadata }) => !metadata.deletionTimestamp);
    const [shuffled] = fc.sample(fc.shuffledSubarray(standing, { minLength: standing.length }), 1);
    for (const object of shuffled) await restore(hub, object);
  };
  // Which steps are refused depends on timing, and what they leave may be nothing. So each round starts full.
  const refill = async () => {
    for (const { team, teamRole, cluster, binding } of tenants) {
      const prefix = team === t.team ? 'idp' : 'their';
      await hub.apply([
        team('blue', `${prefix}-blue`),
        team('red', `${prefix}-red`),
        teamRole('pod-read'),
        teamRole('other'),
        cluster('one'),
        t.cluster('two'),
      ]);
      for (const name of NAMES) if (!(await read(hub, binding(name)))) await create(hub, binding(name));
    }
    expect(Math.min(...(await allConverged()))).toBeGreaterThan(1);
  };

  await restart();
  const actions = fc.sample(fc.oneof(...edits(pick(t, ...tenants)), ...steps), ROUNDS * STEPS);
  for (const [index, action] of actions.entries()) {
    if (index % STEPS === 0) await refill();
    // A step may be refused, or name something that is not there. That is part of the run.
    await Promise.resolve(action()).catch((error) => expect(error.status ?? 404).toBeOneOf([404, 409, 422]));
    await sleep(30);
    if (index === 100) await t.kill().then(restart);
    if (index === 200) await restoreHub();
    if (index % STEPS !== STEPS - 1) continue;
    await mend();
    await allConverged();
    // Each of them holds what an earlier moment of the round left, and each round ends on the member itself.
    for (const server of [2, 1, 0]) {
      servers.cutOver(server);
      await allConverged();
    }
  }

  // The neighbour stays on the member with roles of the same names, but grants to its own groups alone.
  await refill();
  for (const name of NAMES) await patch(hub, tenants[1].binding(name), { spec: { usernames: [], teamRefs: ['blue'] } });
  const change = fc.record({
    specs: fc.array(subjects, { minLength: NAMES.length, maxLength: NAMES.length }),
    dropped: name,
    roleVerbs: verbs,
  });
  let changedAnswers = 0;
  for (const each of fc.sample(change, 3)) {
    await refill();
    changedAnswers += await changeAsPlanned(each);
  }
  expect(changedAnswers).toBeGreaterThan(10);
}, 600_000);
