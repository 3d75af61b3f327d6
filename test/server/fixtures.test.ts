import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { TYPE_RULE } from '../../src/domain/admission/rule.js';
import { ADMITTED_KINDS } from '../../src/domain/kinds.js';
import { loadState } from '../../src/files/state.js';
import { verdictOf } from '../support/admission.js';
import { testApp } from '../support/app.js';

const state = await loadState(
  {
    paths: [
      'manifests/examples',
      ...['namespaces', 'requests', 'guardrails'].map((name) => `test/fixtures/${name}.yaml`),
    ],
  },
  'default',
  (fault) => expect.fail(fault),
);
const callerMayDoNothing = { permits: async () => false, readLive: async () => state, keepsTeamRefs: true };
const { admit, lines } = testApp({ state, hub: callerMayDoNothing });

const idsOf = (...lists) => [
  ...new Set(ADMITTED_KINDS.flatMap((kind) => lists.flatMap((list) => kind[list] ?? []).map(({ id }) => id))),
];
const invalid = [TYPE_RULE, ...idsOf('content', 'immutable')];
const forbidden = idsOf('guards', 'writes', 'deletion');

const mutations = [...new Set(ADMITTED_KINDS.flatMap(({ mutationRule }) => mutationRule ?? []))];
const warnings = idsOf('warnings', 'deletionWarnings').filter((id) => !mutations.includes(id));
const all = [...invalid, ...forbidden, ...warnings, ...mutations];
const fixture = (id, outcome) => JSON.parse(readFileSync(`test/fixtures/${id}.${outcome}.json`, 'utf8'));

describe('the fixtures', () => {
  it('are one passing and one failing review for each rule', () => {
    const files = readdirSync('test/fixtures').filter((name) => name.endsWith('.json'));
    expect(files.sort()).toEqual(all.flatMap((id) => [`${id}.fail.json`, `${id}.pass.json`]).sort());
  });

  it('have every rule in the documentation', () => {
    const page = readFileSync('docs/reference/rules.md', 'utf8');
    expect(all.filter((id) => !page.includes(`\`${id}\``))).toEqual([]);
  });

  it.each(all)('%s passes without a warning', async (id) => {
    const review = fixture(id, 'pass');
    expect(await admit('/validate', review)).toEqual({ uid: review.request.uid, allowed: true });
  });

  it.each([...invalid.map((id) => [id, 422]), ...forbidden.map((id) => [id, 403])])(
    '%s alone refuses with %i',
    async (id, code) => {
      const response = await admit('/validate', fixture(id, 'fail'));
      expect(response).toMatchObject({
        allowed: false,
        status: { code, reason: code === 422 ? 'Invalid' : 'Forbidden' },
      });
      expect(JSON.parse(lines.at(-1)).rules).toEqual([id]);
    },
  );

  it.each(warnings)('%s alone warns, in a line that is not cut short', async (id) => {
    const review = fixture(id, 'fail');
    const { kept } = verdictOf(review.request.object, review.request.oldObject, {
      state,
      caller: { name: review.request.userInfo.username, groups: [] },
    }).warnings;
    expect(kept.map(({ rule }) => rule)).toEqual([id]);
    expect(await admit('/validate', review)).toMatchObject({ allowed: true, warnings: [kept[0].message] });
  });

  it.each(mutations)('%s patches and warns only in its failing review', async (id) => {
    expect(await admit('/mutate', fixture(id, 'pass'))).toEqual({ uid: expect.any(String), allowed: true });
    expect(await admit('/mutate', fixture(id, 'fail'))).toMatchObject({
      patchType: 'JSONPatch',
      warnings: [expect.not.stringContaining('...')],
    });
  });

  it.each([false, undefined])('leaves teamRef alone where keepsTeamRefs is %s', async (keepsTeamRefs) => {
    const blind = testApp({ state, hub: { ...callerMayDoNothing, keepsTeamRefs } });
    expect((await blind.admit('/mutate', fixture('deprecated-team-ref', 'fail'))).patch).toBeUndefined();
  });

  it('patches only the binding that has teamRef', async () => {
    expect((await admit('/mutate', fixture('deprecated-team-ref', 'pass'))).patch).toBeUndefined();
    const { patch, patchType, warnings: lines } = await admit('/mutate', fixture('deprecated-team-ref', 'fail'));
    expect(patchType).toBe('JSONPatch');
    expect(JSON.parse(atob(patch))).toEqual([
      { op: 'remove', path: '/spec/teamRef' },
      { op: 'add', path: '/spec/teamRefs', value: ['blue'] },
    ]);
    expect(lines).toEqual([expect.stringContaining('deprecated')]);
  });
});
