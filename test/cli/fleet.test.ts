import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { kubeconfigOf } from '../../tools/control-plane/cluster.js';
import { parseObjects } from '../../tools/control-plane/install.js';
import { folderWith, rolegate } from '../support/cli.js';

describe('a bad fleet configuration fails at start, with file and line', () => {
  const argo = 'inventories:\n  - kind: argocd\n    namespace: argocd\n    organization: acme\n';
  const provider = '  - name: eks\n    execConfig: {apiVersion: client.authentication.k8s.io/v1, command: eks}\n';
  it.each([
    [
      `${argo}    selecter: {matchLabels: {a: b}}\n`,
      '5: inventories[0].selecter: unknown field; did you mean selector?',
    ],
    [`${argo}    selector:\n      tenant: acme\n`, '6: inventories[0].selector.tenant: unknown field'],
    [`${argo}    selector:\n`, '5: inventories[0].selector: an empty selector'],
    [`${argo}    selector:\n      matchLabels:\n`, '5: inventories[0].selector: an empty selector'],
    [
      `${argo}    selector: {matchExpressions: [{key: a, operator: Is}]}\n`,
      '5: inventories[0].selector.matchExpressions[0].operator: "Is"',
    ],
    [`${argo}    allowedCommands: aws\n`, '5: inventories[0].allowedCommands: must be a list'],
    [argo.replace('kind: argocd', 'kind: ArgoCD'), '2: inventories[0].kind: "ArgoCD" is unknown; did you mean argocd?'],
    [argo.replace('    organization: acme\n', ''), '2: inventories[0].organization: is missing'],
    [
      argo.replace('kind: argocd', 'kind: clusterprofile'),
      '2: inventories[0].kind: a ClusterProfile is reached through a provider',
    ],
    [`providers:\n${provider}${provider}`, '4: providers[1].name: "eks" is listed twice'],
    [`providers:\n${provider.replace('/v1', '/v2')}`, '3: providers[0].execConfig.apiVersion:'],
    [
      `providers:\n${provider.replace('command: eks', 'command: eks, args: "--token s3cret"')}`,
      '3: providers[0].execConfig.args: must be a list, not a string\n',
    ],
    [
      `${argo}    selector: {matchLabels: {a.b/c: 1}}\n`,
      '5: inventories[0].selector.matchLabels[a.b/c]: must be a string, not the number 1; put the value in quotes',
    ],
    [`${argo}---\n${argo}`, '6: a fleet configuration is one YAML document'],
    [`${argo}   broken: [\n`, '5: '],
  ])('%j', async (text, fault) => {
    const { status, stderr } = await rolegate(['reconcile', '--fleet-config=fleet.yaml'], {
      cwd: folderWith({ 'fleet.yaml': text }),
    });
    expect([status, stderr]).toEqual([2, expect.stringContaining(`rolegate: fleet.yaml:${fault}`)]);
  });
});

describe('onboard', () => {
  const cluster = { server: 'https://member.invalid', 'certificate-authority': 'ca.pem' };
  const cwd = folderWith({ 'ca.pem': 'PEM\n', member: kubeconfigOf(cluster, { token: 'my-own-token' }) });
  const onboard = (...args) => rolegate(['onboard', '--member-kubeconfig=member', '-n', 'acme', ...args], { cwd });

  it('--dry-run prints the shipped permissions, and no credential', async () => {
    const { stdout } = await onboard('prod-1', '--dry-run', '--label=a=b', '--label', 'tier=1');
    const isSecret = ({ kind }) => kind === 'Secret';
    const objects = parseObjects(stdout);
    const shipped = parseObjects(readFileSync('manifests/member/rbac.yaml', 'utf8')).filter(
      (object) => !isSecret(object),
    );
    expect(objects.slice(0, shipped.length)).toEqual(shipped);
    expect(objects.at(-1).metadata).toEqual({ name: 'prod-1', namespace: 'acme', labels: { a: 'b', tier: '1' } });
    expect(JSON.parse(objects.at(-2).stringData.kubeconfig).clusters[0].cluster).toEqual({
      server: cluster.server,
      'certificate-authority-data': btoa('PEM\n'),
    });
    expect(stdout).not.toContain('my-own-token');
  });

  it('says that a proxy-url does not reach the hub, and keeps its password', async () => {
    const proxied = kubeconfigOf({ server: cluster.server, 'proxy-url': 'http://me:proxy-password@127.0.0.1:1' }, {});
    const file = `--member-kubeconfig=${folderWith({ proxied })}/proxied`;
    const { status, stdout, stderr } = await rolegate(['onboard', 'prod', file, '-n', 'acme', '--dry-run']);
    expect([status, stderr]).toEqual([0, expect.stringMatching(/^warning: .*proxy-url.*HTTPS_PROXY.*--server/)]);
    expect(stdout + stderr).not.toContain('proxy-password');
  });

  it.each([
    [['Prod'], 'is not a Cluster name'],
    [['prod', '--label=environment'], '--label takes key=value'],
    [['prod', '--label=a b=c'], 'is not a label key'],
    [['blue-sa', '--auth=oidc'], "could be a Team's ServiceAccount"],
    [['prod', '--auth=oidc', '--rotate'], 'none to rotate'],
    [['prod', '--server=member.invalid'], 'must be an https:// URL'],
    [['prod', '--member-context=typo'], 'choose one with --member-context (it has: default)'],
  ])('refuses %j', async (args, cause) => {
    expect(await onboard(...args, '--dry-run')).toMatchObject({ status: 2, stderr: expect.stringContaining(cause) });
  });
});
