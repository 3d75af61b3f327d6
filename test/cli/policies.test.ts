import { expect, it } from 'vitest';
import { World } from '../domain/requests/world.js';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';

const base = [o.team('blue'), o.team('red'), o.teamRole('pod-read'), o.cluster('one')];
const inFolder = (files, ...args) => rolegate(args, { cwd: folderWith(files) });
const plan = (old, current, ...args) =>
  inFolder({ 'old.yaml': old, 'new.yaml': current }, 'plan', 'new.yaml', '--old', 'old.yaml', ...args);

it('check finds a policy that nobody could approve, and a Team that is missing', async () => {
  const policies = [o.policy('p', { approverTeams: [] }), o.policy('q', { eligibleTeams: ['bleu'] })];
  const { status, stdout } = await inFolder({ 'a.yaml': [...base, ...policies] }, 'check', 'a.yaml');
  expect(status).toBe(1);
  expect(stdout).toMatch(/approverTeams: approvals are needed[\s\S]*Team "bleu" does not exist/);
});

it('plan shows being eligible apart from holding', async () => {
  expect((await plan(base, [...base, o.policy('p')])).stdout).toBe(`Gains
  On request: acme/one
    + Group idp-blue (team blue) may ask for get, list on pods cluster-wide, for up to 4h, with 1 approval from Team red, through AccessPolicy acme/p

0 to create, 0 to update, 0 to delete, on 0 clusters. 1 change in what may be asked for.
`);
});

it.each([
  ['the need for approval', [o.policy('p', { approvals: 0 })], 'with no approval'],
  ['the approvers', [o.policy('p', { approverTeams: ['blue'] })], 'from Team blue'],
  ['the longest time', [o.policy('p', { maxDuration: '9h' })], 'up to 9h'],
  ['the Clusters', [o.policy('p'), o.cluster('two')], 'On request: acme/two'],
])('plan does not call a change of %s no change', async (_name, objects, text) => {
  expect((await plan([...base, o.policy('p')], [...base, ...objects])).stdout).toContain(text);
});

it('plan says which open request a change would end', async () => {
  const world = new World({ approvals: 0 });
  world.reconcile();
  const before = [...world.objects.values()];
  world.editSpec('AccessPolicy/p', { maxDuration: '5m' });
  const { stdout } = await plan(before, [...world.objects.values()], '--at', '2026-01-01T00:01:00Z');
  expect(stdout).toMatch(/AccessRequest acme\/r.*allows at most 5m/);
});

it('who-can lists the eligible apart, and does not say "Nobody" without them', async () => {
  const whoCan = (...args) => inFolder({ 'a.yaml': [...base, o.policy('p')] }, 'who-can', ...args, '--from', 'a.yaml');
  expect((await whoCan('list', 'pods')).stdout).toMatch(
    /^Nobody can list pods.* without asking first\.\n\nEligible[\s\S]*idp-blue.*AccessPolicy acme\/p +for up to 4h/,
  );
  expect(JSON.parse((await whoCan('list', 'pods', '-o', 'json')).stdout)).toMatchObject({
    holders: [],
    eligible: [{ cluster: 'acme/one', subject: { name: 'idp-blue' } }],
  });
  expect(JSON.parse((await whoCan('delete', 'pods', '-o', 'json')).stdout).eligible).toEqual([]);
});

it.each(['hooks.example.com/s3cret', 'ftp://example.com/s3cret'])(
  'refuses --notify-url %s, and does not repeat it',
  async (url) => {
    const { status, stderr } = await rolegate(['reconcile', '--notify-url', url]);
    expect([status, stderr]).toEqual([2, expect.stringContaining('--notify-url')]);
    expect(stderr).not.toContain('s3cret');
  },
);
