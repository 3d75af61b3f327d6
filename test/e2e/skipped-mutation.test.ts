import fc from 'fast-check';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { mutated } from '../support/admission.js';
import * as o from '../support/objects.js';
import { create, hub, startServer, unique } from './fleet.js';

const name = unique('org');
const { binding } = o.objectsIn(name);
let server;
beforeAll(async () => {
  server = await startServer();
  await create(hub, o.namespace(name));
});
afterAll(() => server.stop('SIGTERM'));

const calls = () => server.metric('rolegate_request_duration_seconds_count', 'route="mutate"');
async function isCalledFor(object) {
  const before = await calls();
  const refusal = await hub.client.tryCreate(TYPES.TeamRoleBinding, object).catch((error) => error.message);
  expect(String(refusal)).not.toContain('expression');
  return (await calls()) > before;
}

it('the API server skips /mutate only for a binding that would get no patch', async () => {
  const team = fc.oneof(
    { weight: 4, arbitrary: fc.constantFrom('a', 'b', 'c', 'd', '1', 'a ') },
    fc.constantFrom('', ' ', '\u00a0', '\n', '\ufeff', 'A', null, 7, {}, []),
  );
  const many = Array.from({ length: 25 }, (_, index) => `t${index}`);
  const teamRefs = fc.oneof(
    { weight: 6, arbitrary: fc.array(team, { maxLength: 3 }) },
    team.map((last) => [...many, last]),
    fc.constantFrom(undefined, null, 'a', {}, [...many, 't0']),
  );
  const teamRef = fc.oneof(
    { weight: 4, arbitrary: fc.constant(undefined) },
    team.filter((value) => value !== null),
  );
  const objects = [
    ...fc.sample(fc.record({ teamRefs, teamRef }), { seed: 16, numRuns: 120 }).map((spec) => binding('b', spec)),
    ...[undefined, 'text', []].map((spec) => ({ ...binding('b'), spec })),
  ];
  const skipped = [];
  for (const object of objects) if (!(await isCalledFor(object))) skipped.push(object);
  expect(skipped.filter((object) => mutated(object).object !== object)).toEqual([]);
  expect(skipped.length).toBeGreaterThan(20);
  expect(objects.length - skipped.length).toBeGreaterThan(20);
});
