import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { createFiles, writeFolder } from '../../src/files/write-files.js';
import { folderWith, rolegate, yamlOf } from '../support/cli.js';
import * as o from '../support/objects.js';

const bind = (name, role, subjects, namespace?) => o.rbacBinding(name, role, subjects, { namespace });
const MEMBER = [
  o.rbacRole('reader', [o.POD_READ]),
  bind('devs', 'edit', ['Group oidc:dev', 'ServiceAccount ci/bot'], 'shop'),
  bind('devs', 'edit', ['Group oidc:dev', 'ServiceAccount ci/bot'], 'web'),
  bind('kim', 'reader', ['User kim@example.com']),
];
const inFolder = (files = {}) => {
  const cwd = folderWith({ 'member.yaml': MEMBER, ...files });
  const run = (...args) => rolegate(args, { cwd });
  return {
    cwd,
    run,
    import: (...args) => run('import', '-n', 'acme', '--member-files=prod=member.yaml', '--out=access', ...args),
    files: () =>
      Object.fromEntries(
        readdirSync(join(cwd, 'access')).map((name) => [name, readFileSync(join(cwd, 'access', name), 'utf8')]),
      ),
  };
};

it('writes a folder that check accepts, and that plans as no change against the member', async () => {
  const folder = inFolder();
  expect(await folder.import()).toEqual({
    status: 0,
    stderr: '',
    stdout: `Imported 3 bindings as 2 TeamRoleBindings, 1 Team and 2 TeamRoles, in 4 files in access.
Proved for 3 subjects on 1 Cluster: the manifests allow exactly what those bindings allow.
`,
  });
  expect(Object.keys(folder.files())).toEqual(['clusters.yaml', 'roles.yaml', 'team-oidc-dev.yaml', 'users.yaml']);
  expect(folder.files()['team-oidc-dev.yaml']).toBe(`apiVersion: greenhouse.sap/v1alpha1
kind: Team
metadata:
  name: oidc-dev
  namespace: acme
spec:
  mappedIdPGroup: oidc:dev
---
# From RoleBinding devs in shop, web on prod.
apiVersion: greenhouse.sap/v1alpha2
kind: TeamRoleBinding
metadata:
  name: oidc-dev-edit-prod
  namespace: acme
spec:
  teamRoleRef: edit
  teamRefs:
    - oidc-dev
  usernames:
    - system:serviceaccount:ci:bot
  clusterSelector:
    clusterName: prod
  namespaces:
    - shop
    - web
`);
  expect((await folder.run('check', '--strict', 'access')).status).toBe(0);
  const plan = ['plan', 'access', '--fail-on=gain,any-risk'];
  expect([
    (await folder.run(...plan, '--member-files=prod=member.yaml')).status,
    (await folder.run(...plan)).status,
  ]).toEqual([0, 1]);
});

it('names each binding in JSON, and leaves what the files do not settle', async () => {
  const local = (binding) => ({ ...binding, roleRef: { ...binding.roleRef, kind: 'Role' } });
  const member = [
    bind('by-reference', 'elsewhere', ['Group dev']),
    ...['edit', 'view'].map((role) => ({ ...bind('nowhere', role, ['Group dev']), kind: 'RoleBinding' })),
    local(bind('no-role', 'missing', ['Group dev'], 'shop')),
    bind('template', 'edit', ['Group {{team}}'], 'shop'),
    bind('twice', 'edit', ['Group dev'], 'shop'),
    bind('twice', 'admin', ['Group dev'], 'shop'),
    ...[[o.POD_READ], [{ ...o.POD_READ, verbs: ['*'] }]].map((rules) => o.rbacRole('two-ways', rules)),
    bind('to-two-ways', 'two-ways', ['Group dev']),
    {
      ...bind('homeless', 'edit', []),
      subjects: [
        { kind: 'Group', name: 'dev' },
        { kind: 'ServiceAccount', name: 'bot' },
      ],
    },
  ];
  const folder = inFolder({ 'member.yaml': member });
  const { imported, skipped, proof } = JSON.parse((await folder.import('-o', 'json')).stdout);
  expect(imported).toEqual([
    {
      cluster: 'prod',
      kind: 'ClusterRoleBinding',
      namespace: '',
      name: 'by-reference',
      teamRoleBinding: 'dev-elsewhere-prod',
    },
  ]);
  expect(
    skipped.map(({ cluster, kind, namespace, name, cause }) => [cluster, kind, namespace, name, cause].join()),
  ).toEqual([
    'prod,ClusterRoleBinding,,homeless,no-namespace',
    'prod,RoleBinding,,nowhere,no-namespace',
    'prod,RoleBinding,,nowhere,no-namespace',
    'prod,RoleBinding,shop,no-role,missing-role',
    'prod,RoleBinding,shop,template,unclear',
    'prod,RoleBinding,shop,twice,unclear',
    'prod,ClusterRoleBinding,,to-two-ways,unclear',
  ]);
  expect(skipped.at(-1).reason).toMatch(
    /ClusterRole two-ways in doubt: it is defined in different ways, at member.yaml:\d+, member/,
  );
  expect([proof.holds, folder.files()['roles.yaml']]).toEqual([
    true,
    expect.stringContaining('clusterRoleRef: elsewhere'),
  ]);
});

it('overwrites no file that differs, and then writes no other either, unless it is forced', async () => {
  const folder = inFolder({ 'access/users.yaml': 'mine: [', 'access/notes.txt': 'Mine too.' });
  const before = folder.files();
  expect(await folder.import()).toMatchObject({
    status: 2,
    stdout: '',
    stderr: expect.stringMatching(/users\.yaml.*--force/),
  });
  expect(folder.files()).toEqual(before);
  expect((await folder.import('--force')).status).toBe(0);
  const after = folder.files();
  expect(after).toMatchObject({ 'users.yaml': expect.stringContaining('kim@example.com'), 'notes.txt': 'Mine too.' });
  expect([(await folder.import()).status, folder.files()]).toEqual([0, after]);
});

it('with its own folder as --from, adds new files and changes none, even if it is forced', async () => {
  const folder = inFolder();
  await folder.import();
  const first = folder.files();
  expect((await folder.import('--from=access')).stdout).toMatch(/already stand for 3 bindings\.\nThere is nothing new/);
  writeFileSync(join(folder.cwd, 'member.yaml'), yamlOf([bind('more', 'admin', ['Group oidc:dev'], 'shop')]));
  expect(await folder.import('--from=access', '--force')).toMatchObject({ status: 0, stderr: '' });
  expect(folder.files()).toEqual({
    ...first,
    'roles-2.yaml': expect.any(String),
    'team-oidc-dev-2.yaml': expect.any(String),
  });
  expect((await folder.run('check', '--strict', 'access')).status).toBe(0);
});

it('warns of manifests in the folder that the proof does not cover', async () => {
  const folder = inFolder({ 'access/team-old.yaml': [o.binding('old')] });
  expect((await folder.import()).stderr).toBe(
    'warning: access has other manifests, which the proof does not cover: team-old.yaml\n',
  );
});

it.each([
  [
    'a role of the same name',
    [o.teamRole('reader', { clusterRoleRef: 'cluster-admin' })],
    /TeamRole acme\/reader in mine.yaml differs/,
  ],
  ['a binding to a role that it would write', [o.binding('b', { teamRoleRef: 'edit' })], /names TeamRole acme\/edit/],
  [
    'a policy for a Team that it would write',
    [o.policy('p', { approverTeams: ['oidc-dev'] })],
    /names Team acme\/oidc-dev/,
  ],
])('writes nothing beside %s', async (_name, objects, message) => {
  const folder = inFolder({ 'access/mine.yaml': objects });
  expect(await folder.import('--force')).toMatchObject({ status: 2, stderr: expect.stringMatching(message) });
  expect(Object.keys(folder.files())).toEqual(['mine.yaml']);
});

it('does not start afresh in a folder whose bindings are in force', async () => {
  const folder = inFolder();
  await folder.import();
  const before = folder.files();
  const managedFields = [{ manager: 'rolegate/teamrolebinding/acme/' }];
  const applied = o.rbacBinding('greenhouse:oidc-dev-edit-prod', 'edit', ['Group oidc:dev'], {
    namespace: 'shop',
    managedFields,
  });
  writeFileSync(join(folder.cwd, 'member.yaml'), yamlOf([applied, bind('more', 'view', ['Group oidc:dev'])]));
  expect(await folder.import('--force')).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/in force on a member; add --from access/),
  });
  expect([folder.files(), (await folder.import('--from=access')).status]).toEqual([before, 0]);
});

it('says that a selector reaches future Clusters, and which labels would save bindings', async () => {
  const folder = inFolder({ 'clusters.yaml': [o.cluster('prod'), o.cluster('prod-2')] });
  const both = ['--from=clusters.yaml', '--member-files=prod-2=member.yaml', '--force'];
  expect((await folder.import(...both)).stdout).toMatch(
    /^With --by-label environment, there would be 2 TeamRoleBindings fewer/,
  );
  expect((await folder.import(...both, '--by-label=environment')).stdout).toMatch(
    /Future Clusters with the labels "environment=production"/,
  );
  expect((await folder.import(...both, '--by-label=environment', '--cluster=prod')).stdout).toMatch(
    /^No selector is written for environment=production/,
  );
  expect(Object.keys(folder.files())).not.toContain('clusters.yaml');
});

it.each([
  [['--member-files=Prod_1=member.yaml'], /"Prod_1" cannot be a Cluster's name/],
  [['--member-files=dev=missing.yaml'], /missing\.yaml/],
  [['--member-context=dev'], /kubeconfig|nonexistent/],
  [['--by-label=environment'], /needs the Clusters' labels/],
  [['--by-label=enviroment', '--from=clusters.yaml'], /did you mean environment/],
  [['--cluster=prd'], /did you mean prod/],
  [['--from=clusters.yaml', '--cluster=other'], /no flag reads the Cluster/],
  [['-n', 'Acme'], /namespace's name/],
  [['--out=member.yaml'], /member\.yaml is no folder/],
  [['--out=member.yaml/below'], /member\.yaml\/below/],
])('%j is refused, and nothing is written', async (args, message) => {
  const folder = inFolder({ 'clusters.yaml': [o.cluster('prod'), o.cluster('other')] });
  expect(await folder.import(...args)).toMatchObject({
    status: 2,
    stdout: '',
    stderr: expect.stringMatching(new RegExp(`^rolegate: .*(${message.source})`)),
  });
  expect(readdirSync(folder.cwd)).toEqual(['clusters.yaml', 'member.yaml']);
});

it.each([
  [[], /needs --members or --member-context/],
  [['--member-files=prod=member.yaml'], /files cannot show/],
  [['--members', '--yes'], /--yes needs --backup/],
  [['--members', '--backup=b.yaml'], /--backup needs --yes/],
  [['--members', '--from=.'], /unknown option/],
])('prune %j is refused', async (args, message) => {
  expect(await inFolder().run('prune', '-n', 'acme', ...args)).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(message),
  });
});

it('a file that cannot be written leaves a folder as it was, or not there', () => {
  const parent = folderWith({ 'old/a.yaml': 'old' });
  const files = new Map([
    ['a.yaml', 'new'],
    ['b.yaml', 'new'],
    ['no/such/folder.yaml', 'new'],
  ]);
  for (const name of ['old', 'new'])
    expect(() => writeFolder(join(parent, name), files, { force: true })).toThrow(/cannot write/);
  expect([readdirSync(parent, { recursive: true }), readFileSync(join(parent, 'old/a.yaml'), 'utf8')]).toEqual([
    ['old', 'old/a.yaml'],
    'old',
  ]);

  mkdirSync(join(parent, 'taken'));
  expect(() => createFiles(new Map(['first', 'taken'].map((name) => [join(parent, name), 'text'])))).toThrow(
    /exists already/,
  );
  expect([existsSync(join(parent, 'first')), existsSync(join(parent, 'taken'))]).toEqual([false, true]);
});
