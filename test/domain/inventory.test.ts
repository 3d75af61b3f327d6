import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { chooseClaim, claimsOf } from '../../src/domain/inventory/claims.js';
import { argoCd, clusterLabelsOf, clusterNameOf, clusterProfile } from '../../src/domain/inventory/entry.js';
import { isObjectName } from '../../src/domain/kubernetes/names.js';
import { secretData } from '../../src/domain/kubernetes/object.js';
import * as o from '../support/objects.js';

const LISTED = { 'argocd.argoproj.io/secret-type': 'cluster' };
const V1 = 'client.authentication.k8s.io/v1';

it.each([
  ['prod.eu-1', 'prod.eu-1'],
  ['Prod_EU', 'prod-eu'],
  ['arn:aws:eks:eu-west-1:123:cluster/prod', 'arn-aws-eks-eu-west-1-123-cluster-prod'],
  ['https://10.0.0.1:6443/', 'https-10-0-0-1-6443'],
])('the entry %s is the Cluster %s', (title, name) => {
  expect(clusterNameOf({ title })).toBe(name);
});

it('any title gives a valid name', () => {
  fc.assert(
    fc.property(fc.string({ unit: 'grapheme', maxLength: 600, size: 'max' }), (title) =>
      isObjectName(clusterNameOf({ title })),
    ),
  );
});

it('a Cluster gets no label by which Argo CD would prune it', () => {
  const labels = { a: 'b', 'app.kubernetes.io/instance': 'clusters', 'argocd.argoproj.io/secret-type': 'cluster' };
  expect(clusterLabelsOf({ metadata: { labels } })).toEqual({ a: 'b' });
});

describe("Argo CD's Secrets", () => {
  const inventory = { allowedCommands: ['argocd-k8s-auth'], allowedEnv: ['AWS_PROFILE'] };
  const memberConfig = (config, server = 'https://member.example') => {
    const data = secretData({ server, config: typeof config === 'string' ? config : JSON.stringify(config) });
    return argoCd.memberConfigOf(argoCd.read({ metadata: { name: 's', labels: LISTED }, data }), inventory);
  };

  it('awsAuthConfig is a call of argocd-k8s-auth, and comes before a token', () => {
    const { user } = memberConfig({
      bearerToken: 'unused',
      awsAuthConfig: { clusterName: 'c', roleARN: 'r', profile: 'p' },
    });
    expect(user.exec.args.join(' ')).toBe('aws --cluster-name c --role-arn r --profile p');
    expect(user).not.toHaveProperty('token');
  });

  it.each([
    ['{"awsAuthConfig": {"clusterName": "c", "roleArn": "r"}}', 'c --role-arn r'],
    ['{"AWSAUTHCONFIG": {"clu\u017ftername": "c", "roleARN": "r", "RoleArn": "later"}}', 'c --role-arn later'],
    [
      '{"awsAuthConfig": {"clusterName": "c"}, "AwsAuthConfig": {"profile": "p", "ClusterName": null}}',
      'c --profile p',
    ],
  ])('%s is read as Go reads it', (config, args) => {
    expect(memberConfig(config).user.exec.args.join(' ')).toBe(`aws --cluster-name ${args}`);
  });

  it("the names of a plugin's variables keep their case", () => {
    const config = { ExecProviderConfig: { Command: 'argocd-k8s-auth', Env: { aws_profile: 'p' } } };
    expect(() => memberConfig(config)).toThrow('the variable aws_profile');
  });

  it.each([
    ['member.example:6443', { caData: 'Y2E=' }, 'https://member.example:6443'],
    ['member.example//', { insecure: true }, 'https://member.example'],
    // For Argo CD that is plain HTTP, which a member's address must not be.
    ['member.example', {}, 'member.example'],
  ])('the server %s with %j is %s', (server, tlsClientConfig, address) => {
    expect(memberConfig({ bearerToken: 't', tlsClientConfig }, server).address.server).toBe(address);
  });

  it("on Argo CD's own cluster a token comes before a plugin", () => {
    const config = { bearerToken: 't', awsAuthConfig: { clusterName: 'c' } };
    expect(memberConfig(config, 'https://kubernetes.default.svc').user).toMatchObject({ token: 't' });
  });

  it.each([
    ['with our record', { annotations: { 'rolegate.dev/held-for': 'acme/old' } }, 'Opaque', ['acme/old']],
    ['with our finalizer', { finalizers: ['rolegate.dev/revoke'] }, 'Opaque', ['acme/s']],
    ['of a Cluster', { finalizers: ['rolegate.dev/revoke'] }, 'greenhouse.sap/kubeconfig', undefined],
    ['with neither', {}, 'Opaque', undefined],
  ])('a Secret without the label %s serves at most to revoke', (_name, marks, type, keys) => {
    const metadata = { name: 's', ...marks };
    const entry = argoCd.read({ metadata, type });
    const claims =
      entry && claimsOf({ metadata, ...entry }, [{ kind: 'argocd', namespace: 'a', organization: 'acme' }]);
    expect(claims?.map(({ key, isListed, isHeld }) => ({ key, isListed, isHeld }))).toEqual(
      keys?.map((key) => ({ key, isListed: false, isHeld: true })),
    );
  });

  it.each([
    ['{"bearerToken": "s3cret"', 'its config is not valid JSON'],
    [{ bearerToken: ['s3cret'] }, 'config.bearerToken must be a string'],
    [{ tlsClientConfig: 's3cret' }, 'config.tlsClientConfig must be an object'],
    ['"s3cret"', 'config must be an object'],
    [{}, 'it has no credentials'],
    [
      { execProviderConfig: { command: '/tmp/argocd-k8s-auth' } },
      'which allowedCommands in the fleet configuration does not list',
    ],
    [
      { execProviderConfig: { command: 'argocd-k8s-auth', env: { PATH: 's3cret' } } },
      'the variable PATH, which allowedEnv',
    ],
  ])('%j is refused without its values', (config, cause) => {
    expect(() => memberConfig(config)).toThrow(cause);
    expect(() => memberConfig(config)).not.toThrow('s3cret');
  });
});

describe('ClusterProfiles', () => {
  const extensions = [
    { name: 'clusterprofiles.multicluster.x-k8s.io/exec/additional-args', extension: ['--theirs'] },
    { name: 'clusterprofiles.multicluster.x-k8s.io/exec/additional-envs', extension: { A: 'theirs' } },
  ];
  const offer = (name, server) => ({ name, cluster: { server, extensions } });
  const provider = (name, policies = {}) => ({
    name,
    execConfig: { apiVersion: V1, command: name, args: ['--ours'], env: [{ name: 'A', value: 'ours' }] },
    ...policies,
  });
  const memberConfig = (status, providers, allowedEnv = ['A']) =>
    clusterProfile.memberConfigOf(
      clusterProfile.read({ metadata: { name: 'p' }, status }),
      { allowedEnv },
      { providers },
    );

  it("the operator's first provider counts, and accessProviders before credentialProviders", () => {
    const status = {
      accessProviders: [offer('b', 'b'), offer('a', 'new')],
      credentialProviders: [offer('a', 'old'), offer('c', 'c')],
    };
    const servers = [
      ['a', 'b'],
      ['x', 'c'],
    ].map(
      (names) =>
        memberConfig(
          status,
          names.map((name) => provider(name)),
        ).address.server,
    );
    expect(servers).toEqual(['new', 'c']);
    expect(() => memberConfig(status, [provider('x')])).toThrow('has none of its providers (b, a, a, c)');
  });

  it.each([
    [{}, '--ours', 'ours'],
    [
      { profileSourcedCLIArgsPolicy: 'Append', profileSourcedEnvVarsPolicy: 'AppendIfNotExists' },
      '--ours --theirs',
      'ours',
    ],
    [{ profileSourcedEnvVarsPolicy: 'Replace' }, '--ours', 'theirs'],
  ])("a profile's arguments and variables under %j", (policies, args, value) => {
    const { exec } = memberConfig({ accessProviders: [offer('a', 's')] }, [provider('a', policies)]).user;
    expect([exec.args.join(' '), exec.env.at(-1).value]).toEqual([args, value]);
  });

  it('a policy does not open a variable that allowedEnv lacks', () => {
    const replacing = provider('a', { profileSourcedEnvVarsPolicy: 'Replace' });
    expect(() => memberConfig({ accessProviders: [offer('a', 's')] }, [replacing], [])).toThrow('allowedEnv');
  });
});

describe('the entry of Cluster acme/prod', () => {
  const inventories = ['acme', 'globex'].map((tenant) => ({
    kind: 'argocd',
    namespace: 'fleet',
    organization: tenant,
    selector: { matchLabels: { tenant } },
  }));
  const entry = (name, metadata = {}, address = name) => ({
    title: 'prod',
    address,
    metadata: { name, labels: { tenant: 'acme' }, creationTimestamp: '2026', ...metadata },
  });
  const HELD = { finalizers: ['rolegate.dev/revoke'], annotations: { 'rolegate.dev/held-for': 'acme/prod' } };
  const [THEIRS, DELETED] = [{ labels: { tenant: 'globex' } }, { ...HELD, deletionTimestamp: 'now' }];
  const marked = (name) =>
    o.cluster('prod', {}, { annotations: { 'rolegate.dev/inventory-entry': `argocd/fleet/${name}` } });

  it.each([
    ['a new one', [entry('a')], undefined, false, 'a'],
    ['the older of two', [entry('a'), entry('b', { creationTimestamp: '2025' })], undefined, false, 'b'],
    [
      'the one in use, although an older one comes',
      [entry('a', HELD), entry('b', { creationTimestamp: '2025' })],
      marked('a'),
      false,
      'a',
    ],
    ['none for a hand-made Cluster', [entry('a')], o.cluster('prod'), false, undefined],
    ['none where a Secret awaits its Cluster', [entry('a')], undefined, true, undefined],
    ['the entry once the Cluster is handed over', [entry('a')], marked('a'), true, 'a'],
    ['the same after the annotation was stripped', [entry('a', HELD)], o.cluster('prod'), false, 'a'],
    ["none for a mark that names another organization's", [entry('a', THEIRS)], marked('a'), false, undefined],
    ['one that has left, to revoke', [entry('a', { ...HELD, ...THEIRS })], marked('a'), false, 'a leaving'],
    [
      'a deleted one that lost its annotation',
      [entry('a', { ...DELETED, annotations: {} })],
      marked('a'),
      false,
      'a leaving',
    ],
    [
      'a deleted one before its successor elsewhere',
      [entry('a', DELETED), entry('b')],
      marked('a'),
      false,
      'a leaving',
    ],
    ['its successor at the same address', [entry('a', DELETED), entry('b', {}, 'a')], marked('a'), false, 'b'],
    [
      'not a stranger that says it was held',
      [entry('a', HELD), entry('b', { ...HELD, ...THEIRS })],
      marked('a'),
      false,
      'a',
    ],
  ])('is %s', (_name, entries, cluster, hasSecret, expected) => {
    const claims = entries.flatMap((each) => claimsOf(each, inventories)).filter(({ key }) => key === 'acme/prod');
    const chosen = chooseClaim({ claims, cluster, hasSecret, addressOf: (claim) => claim.entry.address });
    expect(chosen && `${chosen.entry.metadata.name}${chosen.isListed ? '' : ' leaving'}`).toBe(expected);
  });
});

it("an entry's own record cannot take a hand-made Cluster of an organization that has no such inventory", () => {
  const entry = { title: 'x', metadata: { name: 'x', annotations: { 'rolegate.dev/held-for': 'acme/prod' } } };
  const claims = claimsOf(entry, [{ kind: 'argocd', namespace: 'fleet', organization: 'globex' }]).filter(
    ({ key }) => key === 'acme/prod',
  );
  expect([claims.length, chooseClaim({ claims, cluster: o.cluster('prod'), hasSecret: false })]).toEqual([
    1,
    undefined,
  ]);
});
