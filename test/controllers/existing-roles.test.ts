import { expect, it } from 'vitest';
import * as o from '../support/objects.js';
import { inWorld, SETTINGS, secretOf } from './simulation/world.js';

const reference = (clusterRoleRef = 'deployer') => o.teamRole('pod-read', { clusterRoleRef });
const sources = () => [o.team('blue'), o.cluster('c1'), secretOf('c1', 's1', 'first'), reference(), o.binding('b')];
const readyOf = (world) =>
  world.get('TeamRoleBinding', 'b').status.statusConditions.conditions.find(({ type }) => type === 'Ready');

/** A hub whose binding `b` refers to the member's ClusterRole `deployer`, which is there unless `roles` is empty. */
const withMember = (play, roles = ['deployer']) =>
  inWorld(1, async (world) => {
    const member = world.addresses.get('s1').server;
    for (const name of roles) member.create(o.rbacRole(name, [o.POD_READ]));
    for (const object of sources()) world.hub.create(object);
    world.start();
    await world.pass(5000);
    await play(world, member, () => member.get('ClusterRoleBinding', '', 'greenhouse:b'));
  });
const namesIn = ({ subjects }) => subjects.map(({ name }) => name);

it('the binding names the role of the member, which is never written', () =>
  withMember(async (world, member, bound) => {
    const roles = member.list('ClusterRole');
    expect([roles.length, bound().roleRef.name, readyOf(world).status]).toEqual([1, 'deployer', 'True']);
    world.hub.delete(world.get('TeamRoleBinding', 'b'));
    await world.pass(5000);
    expect([bound(), member.list('ClusterRole')]).toEqual([undefined, roles]);
  }));

it('nothing is bound until the role exists', () =>
  withMember(async (world, member, bound) => {
    expect(bound()).toBeUndefined();
    expect(readyOf(world)).toMatchObject({
      status: 'False',
      message: expect.stringMatching(/deployer does not exist/),
    });
    member.create(o.rbacRole('deployer', [o.POD_READ]));
    await world.pass(1000);
    expect([namesIn(bound()), readyOf(world).status]).toEqual([['idp-blue'], 'True']);
  }, []));

it('when the role goes, the binding stays, gains no subject, and can still lose one', () =>
  withMember(async (world, member, bound) => {
    const edit = async (usernames) => {
      world.hub.patch(world.get('TeamRoleBinding', 'b'), { spec: { usernames } });
      await world.pass(1000);
    };
    await edit(['kim']);
    const { uid } = bound().metadata;
    member.delete(member.get('ClusterRole', '', 'deployer'));
    await world.pass(1000);
    expect(readyOf(world)).toMatchObject({ status: 'False', message: expect.stringMatching(/bound to it stays/) });
    await edit(['lee']);
    expect(namesIn(bound())).toEqual(['idp-blue']);
    member.create(o.rbacRole('deployer', [o.POD_READ]));
    await world.pass(1000);
    expect([bound().metadata.uid, namesIn(bound()), readyOf(world).status]).toEqual([uid, ['idp-blue', 'lee'], 'True']);
  }));

it.each([
  ['another reference', { clusterRoleRef: 'other' }, 'other', []],
  ['a reference to a missing role', { clusterRoleRef: 'missing' }, undefined, []],
  ["a reference to Rolegate's own role", { clusterRoleRef: 'greenhouse:x' }, undefined, []],
  ['rules', { clusterRoleRef: null, rules: [o.POD_READ] }, 'greenhouse:pod-read', ['greenhouse:pod-read']],
])('a TeamRole that gets %s past admission leaves nothing bound to the old role', (_name, spec, boundTo, written) =>
  withMember(
    async (world, member, bound) => {
      world.hub.patch(world.get('TeamRole', 'pod-read'), { spec });
      await world.pass(5000);
      const roles = member.list('ClusterRole').map(({ metadata }) => metadata.name);
      expect([bound()?.roleRef.name, roles.slice(3)]).toEqual([boundTo, written]);
    },
    ['deployer', 'other', 'greenhouse:x'],
  ),
);

it("another organization's role of the same name does not rename the binding", () =>
  withMember(async (world, member, bound) => {
    const { uid } = bound().metadata;
    member.create(o.rbacRole('greenhouse:pod-read', [o.POD_READ]), 'admin', 'rolegate/teamrolebinding/other/');
    await world.pass(5000);
    expect([bound()?.metadata.uid, member.list('ClusterRoleBinding').length]).toEqual([uid, 1]);
  }));

it.each([
  ['its TeamRole and its binding', ['TeamRole', 'TeamRoleBinding'], [], true],
  ['its TeamRole', ['TeamRole'], [], true],
  [
    'its binding, while the TeamRole has come with another role',
    ['TeamRole', 'TeamRoleBinding'],
    [reference('view')],
    false,
  ],
])('a restored hub that still lacks %s', (_name, missing, others, isKept) =>
  withMember(async (world, _member, bound) => {
    world.stop();
    world.replaceHub();
    for (const object of [...sources().filter(({ kind }) => !missing.includes(kind)), ...others])
      world.hub.create(object);
    world.start();
    await world.pass(10_000);
    expect(bound() !== undefined).toBe(isKept);
    await world.pass(SETTINGS.restoreGrace);
    expect(bound()).toBeUndefined();
  }),
);
