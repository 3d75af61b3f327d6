import { expect, it } from 'vitest';
import { readRecord } from '../../src/domain/evidence/event.js';
import { GrantUses } from '../../src/domain/evidence/uses.js';
import { subjectKey } from '../../src/domain/rbac/subject.js';
import { describeSource } from '../../src/domain/review/entry.js';
import { dice as seeded } from '../controllers/simulation/dice.js';
import { END, event } from '../support/audit.js';

function holding(name, subject, namespace, rule) {
  const [kind, who] = subject.split(' ');
  const source = { kind: namespace ? 'RoleBinding' : 'ClusterRoleBinding', namespace, name };
  return { source, bindingName: name, namespace, subjects: [{ kind, name: who }], rules: [rule] };
}

/** When each holding was last used, and when it may have been. */
function timesOf(holdings, records) {
  const grantUses = new GrantUses(holdings, [], () => false);
  for (const record of records) readRecord(record, { onEvent: (one) => grantUses.add(one) });
  return holdings.flatMap(({ source, subjects }) => {
    const { usedAt, doubt, risksAt } = grantUses.of(describeSource(source), subjectKey(subjects[0]));
    return [usedAt, doubt?.at ?? -Infinity, risksAt['read-secrets'] ?? -Infinity];
  });
}

it.each([1, 2, 3, 4, 5])('credits events together as it does each alone, with seed %i', (seed) => {
  const { pick, chance } = seeded(seed);
  const subjects = ['User kim', 'User lee', 'Group a', 'Group b', 'Group system:authenticated'];
  const [verbs, resources] = [
    ['get', 'patch', 'create'],
    ['secrets', 'pods', 'pods/exec', 'namespaces'],
  ];
  const holdings = Array.from({ length: 40 }, (_, index) =>
    holding(`b${index}`, pick(subjects), pick([undefined, undefined, 'one', 'two', 'dev-*']), {
      apiGroups: ['', 'rbac.authorization.k8s.io'],
      resources: [pick(resources)],
      verbs: [pick(verbs)],
      resourceNames: pick([undefined, undefined, ['x'], ['']]),
    }),
  );
  const records = Array.from({ length: 1000 }, (_, index) => {
    const who = pick(['kim', 'kim a', 'kim b', 'lee a', 'max a', 'max a system:masters', 'system:anonymous']);
    const place = `${pick(['', 'one', 'three', 'dev-1'])}/${pick(['', 'x', 'y'])}`;
    const type = chance(0.02) ? 'roles.rbac.authorization.k8s.io' : pick(resources);
    const reason = chance(0.1) ? 'RBAC: allowed by RoleBinding "b1/one" of Role "r" to Group "b"' : '';
    const outcome = { decision: chance(0.1) ? '' : 'allow', code: pick([200, 200, 201]) };
    const record = event(who, `${pick(verbs)} ${type} ${place}`, { at: END + index, reason, ...outcome });
    return chance(0.1) ? { ...record, user: { username: record.user.username } } : record;
  });
  const alone = records
    .map((record) => timesOf(holdings, [record]))
    .reduce((latest, times) => latest.map((time, index) => Math.max(time, times[index])));
  expect(new Set(alone).size).toBeGreaterThan(20);
  expect(timesOf(holdings, records)).toEqual(alone);
});

it('forgets no use among more different requests than it keeps in memory', () => {
  const holdings = ['/first', '/last', '/never'].map((url) =>
    holding(url, 'User kim', undefined, { verbs: ['get'], nonResourceURLs: [url] }),
  );
  const other = event('kim', 'get /other');
  const others = Array.from({ length: 60_000 }, (_, index) => ({ ...other, requestURI: `/${index}` }));
  const times = timesOf(holdings, [
    event('kim', 'get /first', { at: END }),
    ...others,
    event('kim', 'get /last', { at: END }),
  ]);
  expect([times[0], times[3], times[6]]).toEqual([END, END, -Infinity]);
});
