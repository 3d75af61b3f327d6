import { describe, expect, it, vi } from 'vitest';
import { stringList } from '../../src/server/http.js';
import { NOW, testApp } from '../support/app.js';
import * as o from '../support/objects.js';

const { admit, post, lines, metrics } = testApp();
const good = o.review(o.binding('b'));
const MIB = 2 ** 20;
const nested = (levels, padding = 0) =>
  JSON.stringify({ ...good, padding: ' '.repeat(padding), deep: 0 }).replace(
    '"deep":0',
    `"deep":${'['.repeat(levels - 1)}${']'.repeat(levels - 1)}`,
  );

describe('what is no well-formed review', () => {
  it.each([
    ['{"request":', 400, 'not JSON'],
    ['', 400, 'not JSON'],
    ['null', 400, 'the body'],
    [{ ...good, request: undefined }, 400, 'request: is missing'],
    [{ ...good, apiVersion: 'admission.k8s.io/v1beta1' }, 400, 'apiVersion'],
    [{ ...good, request: { ...good.request, uid: 7 } }, 400, 'request.uid'],
    [{ ...good, request: { ...good.request, operation: 'PATCH' } }, 400, 'request.operation'],
    [nested(101), 400, '100 levels'],
    [nested(101, MIB), 400, '100 levels'],
    ['['.repeat(6 * MIB), 400, '100 levels'],
  ])('%# is refused with the cause', async (body, status, cause) => {
    const response = await post('/validate', body);
    expect([response.statusCode, response.json().message]).toEqual([status, expect.stringContaining(cause)]);
  });

  const withRequest = (fields) => ({ ...good, request: { ...good.request, ...fields } });
  it.each([
    [[], 'the body: must be an object, not a list'],
    [{ ...good, kind: 'Pod' }, 'kind: must be AdmissionReview'],
    [withRequest({ uid: '' }), 'request.uid: must not be empty'],
    [withRequest({ uid: null }), 'request.uid: is missing; give a string'],
    [withRequest({ operation: 'PATCH' }), 'request.operation: must be one of CREATE, UPDATE, DELETE, CONNECT'],
    [withRequest({ dryRun: 'no' }), 'request.dryRun: must be true or false, not the string "no"'],
    [withRequest({ userInfo: { groups: 'a' } }), 'request.userInfo.groups: must be a list, not the string "a"'],
    [
      withRequest({ userInfo: { groups: ['a', null, 7, {}] } }),
      'request.userInfo.groups[2]: must be a string, not the number 7; put the value in quotes',
    ],
  ])('%# is refused with its first fault', async (body, message) => {
    expect((await post('/mutate', body)).json()).toEqual({ code: 400, message });
  });

  it('costs one issue, however many entries of a list are wrong', () => {
    expect(stringList.safeParse(Array(1_000_000).fill(1)).error.issues.length).toBe(1);
  });

  it('gets 415 for another content type', async () => {
    const response = await post('/mutate', good, { 'content-type': 'text/plain' });
    expect([response.statusCode, response.json().message]).toEqual([415, expect.stringContaining('application/json')]);
  });
});

it('takes null for a field that may be left out', async () => {
  for (const userInfo of [null, { username: null, groups: null, extra: null }]) {
    const request = { ...good.request, name: null, dryRun: null, oldObject: null, userInfo };
    expect((await admit('/validate', { ...good, request })).allowed).toBe(true);
  }
});

it('takes exactly 100 levels, and brackets inside strings', async () => {
  const brackets = JSON.stringify({ ...good, text: '\\"['.repeat(50_000) });
  for (const body of [nested(100), nested(100, MIB), brackets])
    expect((await admit('/validate', body)).allowed).toBe(true);
});

it('allows an unknown kind untouched, under a bounded label', async () => {
  const review = o.review({
    apiVersion: 'other.example/v1alpha2',
    kind: 'TeamRoleBinding',
    metadata: { name: 'x' },
    spec: { teamRef: 'a' },
  });
  for (const route of ['/mutate', '/validate'])
    expect(await admit(route, review)).toEqual({ uid: review.request.uid, allowed: true });
  expect(await metrics.registry.metrics()).toContain(
    '{route="mutate",kind="other",operation="CREATE",result="allowed"} 1',
  );
});

it('never patches on DELETE or from /validate, and never denies from /mutate', async () => {
  const object = o.binding('b', { teamRef: 'red', teamRoleRef: 5 });
  expect(await admit('/mutate', o.review(null, object))).toEqual({ uid: good.request.uid, allowed: true });
  expect(await admit('/validate', o.review(object))).not.toHaveProperty('patch');
  expect((await admit('/mutate', o.review(object))).allowed).toBe(true);
});

it('treats __proto__ as data', async () => {
  const body = JSON.stringify(o.review(o.binding('b', { teamRef: 'red', marker: 1 }))).replace(
    '"marker":1',
    '"__proto__":{"namespaces":["x"]}',
  );
  expect(JSON.parse(atob((await admit('/mutate', body)).patch)).map(({ path }) => path)).toEqual([
    '/spec/teamRef',
    '/spec/teamRefs/1',
  ]);
});

it('gives the first 100 causes and a count of the rest, in both the causes and the message', async () => {
  const { status } = await admit('/validate', o.review(o.binding('b', { namespaces: Array(300_000).fill('X') })));
  expect(status).toMatchObject({
    code: 422,
    reason: 'Invalid',
    details: { group: 'greenhouse.sap', kind: 'TeamRoleBinding', name: 'b' },
  });
  expect(status.details.causes.map(({ field }) => field)).toEqual(
    Array.from({ length: 100 }, (_, index) => `spec.namespaces[${index}]`),
  );
  for (const text of [status.message, status.details.causes.at(-1).message]) expect(text).toContain('299900 more');
  expect(status.message).toContain('spec.namespaces[99]');
});

it('denies with code 500 when a rule throws', async () => {
  const failing = testApp({ now: () => expect.fail('broken clock') });
  expect(await failing.admit('/validate', good)).toMatchObject({
    uid: good.request.uid,
    allowed: false,
    status: { code: 500 },
  });
});

it('refuses a guarded change and a deletion when the hub cannot answer', async () => {
  const down = () => Promise.reject(new Error('no answer'));
  const app = testApp({ hub: { permits: down, readLive: down } });
  for (const review of [o.review(o.team('t', 'other'), o.team('t')), o.review(null, o.teamRole('r'))]) {
    expect((await app.admit('/validate', review)).status).toMatchObject({
      code: 403,
      message: expect.stringContaining('no answer'),
    });
  }
});

it('lets the event loop turn between slow reviews that arrive together', async () => {
  let [clock, turn, isDone] = [performance.now(), 0, false];
  const stopwatch = vi.spyOn(performance, 'now').mockImplementation(() => clock);
  const countTurns = () => {
    turn++;
    if (!isDone) setImmediate(countTurns);
  };
  const turns = new Set();
  const slow = testApp({
    now() {
      clock += 50;
      turns.add(turn);
      return NOW;
    },
  });
  countTurns();
  await Promise.all([1, 2, 3, 4].map(() => slow.admit('/validate', good)));
  isDone = true;
  stopwatch.mockRestore();
  expect(turns.size).toBe(4);
});

it('counts what enforcement warn lets through', async () => {
  const app = testApp({ enforcement: 'warn' });
  expect(await app.admit('/validate', o.review(o.clusterAuthzRole('r', [])))).toMatchObject({
    allowed: true,
    warnings: [expect.stringContaining('spec.actions')],
  });
  expect(await app.metrics.registry.metrics()).toContain('result="would_deny"} 1');
});

it('logs one line for a decision, whatever the names hold', async () => {
  lines.length = 0;
  await admit('/validate', o.review(o.binding('a"\n{"level":50}'), null, 'line\nbreak'));
  expect(
    lines
      .join('')
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toMatchObject([{ route: 'validate', result: 'allowed', user: 'line\nbreak' }]);
});

describe('/convert', () => {
  const convert = async (desiredAPIVersion, objects) =>
    admit('/convert', {
      apiVersion: 'apiextensions.k8s.io/v1',
      kind: 'ConversionReview',
      request: { uid: 'u', desiredAPIVersion, objects },
    });

  it('keeps count, order and metadata, and validates nothing', async () => {
    const objects = [o.legacyBinding('a', { namespaces: ['Bad'] }, { labels: { x: 'y' } }), o.binding('b')];
    expect(await convert('greenhouse.sap/v1alpha2', objects)).toEqual({
      uid: 'u',
      result: { status: 'Success' },
      convertedObjects: [
        o.binding('a', { namespaces: ['Bad'], clusterSelector: { clusterName: 'prod-1' } }, { labels: { x: 'y' } }),
        objects[1],
      ],
    });
  });

  it('fails with the cause for another version or kind', async () => {
    expect((await convert('greenhouse.sap/v9', [])).result).toEqual({
      status: 'Failure',
      message: expect.stringContaining('v9'),
    });
    expect((await convert('greenhouse.sap/v1alpha2', [o.team('t')])).result.message).toContain('objects[0]');
  });
});
