import { describe, expect, it } from 'vitest';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';

const EVERYTHING = { rules: [{ apiGroups: ['*'], resources: ['*'], verbs: ['*'] }] };
const withoutClusters = [o.team('blue'), o.teamRole('pod-read'), o.binding('b')];
const MATCHING = 'acme/Clusters that match environment=production';
const invalid = (spec = {}) => o.binding('invalid', { namespaces: ['Shop'], ...spec });
const ENCRYPTED = '$ANSIBLE_VAULT;1.1;AES256\n';

describe('plan --fail-on risk', () => {
  const plan = (files, ...args) => rolegate(['plan', 'new', '--fail-on=risk', ...args], { cwd: folderWith(files) });
  const change = (old, current, more = {}) => plan({ 'old/a.yaml': old, 'new/a.yaml': current, ...more }, '--old=old');

  it('judges a change in a repository without Clusters', async () => {
    const withRole = (spec) => withoutClusters.with(1, o.teamRole('pod-read', spec));
    expect(await change(withoutClusters, withRole(EVERYTHING))).toMatchObject({
      status: 1,
      stdout: expect.stringMatching(`critical admin: Group idp-blue .* on ${MATCHING}`),
    });
    expect(
      await change(withoutClusters, withRole({ rules: [{ ...o.POD_READ, verbs: ['get', 'list', 'watch'] }] })),
    ).toMatchObject({
      status: 0,
      stdout: `Gains
  ${MATCHING}
    + Group idp-blue (team blue) gains watch on pods cluster-wide, through TeamRoleBinding acme/b

0 to create, 0 to update, 0 to delete, on 0 clusters. 1 change on Clusters that are not known.
`,
    });
  });

  it('fails on a harmless gain there only with --fail-on gain', async () => {
    const files = { 'old/a.yaml': withoutClusters.slice(0, 2), 'new/a.yaml': withoutClusters };
    const { status, stdout } = await plan(files, '--old=old', '--fail-on=gain', '-o', 'json');
    expect([status, JSON.parse(stdout)]).toMatchObject([1, { clusters: [], unknownClusters: [{ cluster: MATCHING }] }]);
  });

  it('does not pass a change to a binding whose Clusters and TeamRole are not in the files', async () => {
    const withAdmin = [...withoutClusters, o.binding('admin', { teamRoleRef: 'cluster-admin' })];
    expect(await change(withoutClusters, withAdmin)).toMatchObject({
      status: 2,
      stdout: expect.stringContaining('neither its Clusters nor TeamRole cluster-admin'),
    });
    expect(await change(withAdmin, [...withAdmin, o.team('red')])).toMatchObject({ status: 0 });
  });

  it('finds no gain in removing the last Cluster of a selector', async () => {
    const admin = withoutClusters.with(1, o.teamRole('pod-read', EVERYTHING));
    const { status, stdout } = await change([...admin, o.cluster('one')], admin);
    expect([status, stdout.includes('Gains')]).toEqual([0, false]);
  });

  it('says that deleting an invalid binding may take access away, which fails no gate', async () => {
    const base = [...withoutClusters, o.cluster('one')];
    expect(await change([...base, invalid()], base)).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/acme\/invalid is invalid before the change.*\nNo access change was found, but/),
    });
  });

  it.each([
    ['its TeamRole', o.teamRole('other', EVERYTHING), 2],
    ['its Cluster', o.binding('c', { clusterSelector: { clusterName: 'two' } }), 2],
    ['another Cluster', o.binding('c', { clusterSelector: { clusterName: 'one' } }), 0],
  ])('with an invalid binding in the state and a change to %s', async (_name, object, status) => {
    const frozen = invalid({ teamRoleRef: 'other', clusterSelector: { clusterName: 'two' } });
    const state = [...withoutClusters, o.cluster('one'), o.cluster('two'), o.teamRole('other'), frozen];
    expect(await plan({ 'state.yaml': state, 'new/a.yaml': [object] }, '--from=state.yaml')).toMatchObject({ status });
  });

  it.each([
    ['a Team', o.team('blue')],
    ['a TeamRole', o.teamRole('pod-read', EVERYTHING)],
    ['a Cluster', o.cluster('prod-1')],
  ])('does not pass %s alone, whose effect depends on an old state that was not given', async (_name, object) => {
    expect(await plan({ 'new/a.yaml': [object] })).toMatchObject({
      status: 2,
      stdout: expect.stringMatching(/add --old-hub.*the notes leave that in doubt/s),
      stderr: expect.stringContaining('no old state is given'),
    });
    expect(await change([object], [object])).toMatchObject({ status: 0, stdout: 'No access changes.\n' });
  });

  it('does not pass over a file that it cannot read', async () => {
    expect(await change(withoutClusters, withoutClusters, { 'new/b.yaml': ENCRYPTED })).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('is not wholly read'),
    });
  });
});

describe('risks --fail-on high', () => {
  const admin = (spec) => [o.teamRole('all', EVERYTHING), o.binding('admin', { teamRoleRef: 'all', ...spec })];
  const onProd = { clusterSelector: { clusterName: 'prod' } };
  const fleet = [...withoutClusters, o.cluster('prod'), o.cluster('dev')];

  it.each([
    ['a risk on the first of two Clusters', [...fleet, ...admin(onProd)], '--cluster=prod --cluster=dev', 1],
    ['a risk on another Cluster', [...fleet, ...admin(onProd)], '--cluster=dev', 0],
    ['an unknown Cluster', fleet, '--cluster=prod1 --cluster=dev', 2],
    ['a risk beside an unknown Cluster', [...fleet, ...admin(onProd)], '--cluster=prod --cluster=dev1', 1],
    ['a risk on Clusters that are not in the files', [...withoutClusters, ...admin({})], '', 1],
    ['no risk on Clusters that are not in the files', withoutClusters, '', 0],
    ['a Team that is not in the files either', [...withoutClusters, ...admin({ teamRefs: ['red'] })], '', 2],
    ['neither Clusters nor bindings', [o.team('blue')], '', 2],
    ['a question about the hub alone', [o.team('blue')], '--cluster=hub', 0],
    ['an invalid binding', [...fleet, invalid(onProd)], '', 2],
    ['an invalid binding on another Cluster', [...fleet, invalid(onProd)], '--cluster=dev', 0],
    ['an encrypted file', fleet, '--from=sealed.yaml', 2],
    ['a file that only kubectl cannot read', fleet, '--from=list.json', 0],
  ])('%s', async (_name, objects, args, status) => {
    const cwd = folderWith({
      'a.yaml': objects,
      'sealed.yaml': ENCRYPTED,
      'list.json': JSON.stringify([o.team('red')]),
    });
    const call = `risks --from=a.yaml --fail-on=high ${args}`.trim().split(' ');
    expect(await rolegate(call, { cwd })).toMatchObject({ status });
  });
});

it.each([
  ['who-can get pods --cluster=', 'Give a name'],
  ['who-can get pods --namespace=', 'Give a name'],
  ['who-can get secrets/', 'empty name'],
  ['who-can get pods -n a -n b', 'takes one value'],
  ['access --group a --group b', 'takes one value'],
  ['risks --fail-on low --fail-on high', 'takes one value'],
  ['can-i logs:view --claim groups=', 'takes NAME=VALUE'],
  ['can-i logs:view --claim a=b --environment a --attribute environment=b', 'only one value'],
])('refuses %s', async (line, cause) => {
  expect(await rolegate([...line.split(' '), '--from=manifests/examples'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(cause),
  });
});

it('says what an earlier --at means, and gives the true time of a report', async () => {
  const start = Date.now();
  const { stdout, stderr } = await rolegate([
    'report',
    '--out=-',
    '--at=2020-01-01T00:00:00Z',
    '--from=manifests/examples',
  ]);
  const [, generatedAt, judgedAt] = /"generatedAt":"(.*?)","judgedAt":"(.*?)"/.exec(stdout);
  expect([Date.parse(generatedAt) >= start, judgedAt]).toEqual([true, '2020-01-01T00:00:00.000Z']);
  for (const text of [stdout, stderr]) expect(text).toContain('objects are judged by the clock of 2020-01-01');
});
