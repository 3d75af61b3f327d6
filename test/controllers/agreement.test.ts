import { expect, it } from 'vitest';
import { surveyOf } from '../../src/domain/review/survey.js';
import * as o from '../support/objects.js';
import { dice } from './simulation/dice.js';
import { inWorld, MEMBER_NAMESPACES, secretOf } from './simulation/world.js';

const RUNS = Number(process.env.HISTORY_RUNS ?? 100);
const MEMBERS = { c1: 's1', c2: 's2' };

/** Sources of every sort: valid, invalid, expired, misspelt, of the wrong type, and naming what is not there. */
function sourcesOf({ pick, some }) {
  const rules = () => [{ ...o.POD_READ, resources: ['pods', ...some(['secrets', 'services'])] }];
  const binding = (name) =>
    o.binding(
      name,
      {
        teamRoleRef: pick(['first', 'first', 'second', 'existing', 'absent', 'broken', 'missing']),
        teamRefs: some(['blue', 'red', 'blank', 'missing']),
        usernames: some(['kim']),
        clusterSelector: pick([{ labelSelector: o.PRODUCTION }, { clusterName: 'c1' }, { clusterName: 'c2' }, {}]),
        namespaces: pick([
          undefined,
          undefined,
          ['shop-a', 'other'],
          ['shop-*'],
          ['*'],
          ['*', 'kube-system'],
          ['Bad'],
          'other',
        ]),
      },
      pick([
        {},
        {},
        {},
        o.expiresAt(Date.now() - 1),
        o.expiresAt(Date.now() + 3_600_000),
        { annotations: { 'rolegate.io/namespace-selector': 'a=b' } },
      ]),
    );
  return [
    ...['first', 'second'].map((name) => o.teamRole(name, { rules: rules() })),
    ...['existing', 'absent'].map((name) => o.teamRole(name, { clusterRoleRef: name })),
    o.teamRole('broken', { rules: [{ ...o.POD_READ, resourceNames: 'web' }] }),
    ...[o.team('blue'), o.team('red', pick(['idp-red', 'idp-blue'])), o.team('blank', '')],
    ...Object.entries(MEMBERS).flatMap(([name, address]) => [
      o.cluster(name, { environment: pick(['production', 'test']) }),
      secretOf(name, address, 'first'),
    ]),
    ...['a', 'b', 'c', 'd', 'e', 'f'].map(binding),
  ];
}

const lines = (subjects = [], namespace = '(all)', rules = []) =>
  subjects.flatMap(({ name }) =>
    rules.flatMap(({ resources }) => resources.map((resource) => `${name} ${namespace} ${resource}`)),
  );

function written(server) {
  const bindings = [...server.list('ClusterRoleBinding'), ...server.list('RoleBinding')];
  return bindings.flatMap(({ subjects, metadata, roleRef }) =>
    lines(subjects, metadata.namespace, server.get('ClusterRole', '', roleRef.name).rules),
  );
}

/** A survey leaves a pattern as it is written, and no pattern reaches kube-system. */
function surveyed(held) {
  const matching = (pattern) =>
    MEMBER_NAMESPACES.filter((name) => name !== 'kube-system' && name.startsWith(pattern.slice(0, -1)));
  // An invalid binding is shown as pending, since it may keep what it had. These never had anything.
  return held
    .filter(({ pending }) => !pending)
    .flatMap(({ subjects, namespace, rules }) =>
      (namespace?.endsWith('*') ? matching(namespace) : [namespace]).flatMap((name) => lines(subjects, name, rules)),
    );
}

it('what the controllers have written once they are done is what a survey of the hub says', async () => {
  let compared = 0;
  for (let seed = 1; seed <= RUNS; seed++)
    await inWorld(seed, async (world) => {
      for (const object of sourcesOf(dice(seed))) world.hub.create(JSON.parse(JSON.stringify(object)));
      const members = new Map(
        Object.entries(MEMBERS).map(([cluster, address]) => {
          const role = o.rbacRole('existing', [{ ...o.POD_READ, resources: [`of-${cluster}`] }]);
          world.addresses.get(address).server.create(role);
          return [`acme/${cluster}`, { objects: [role], isFromFiles: true }];
        }),
      );
      world.start();
      await world.pass(5000);
      const survey = surveyOf(world.state(), { now: Date.now(), isLive: true, members });
      for (const [cluster, address] of Object.entries(MEMBERS)) {
        const onMember = new Set(written(world.addresses.get(address).server));
        expect(new Set(surveyed(survey.on(`acme/${cluster}`).held)), `seed ${seed}, ${cluster}`).toEqual(onMember);
        compared += onMember.size;
      }
    });
  expect(compared).toBeGreaterThan(RUNS * 4);
}, 0);
