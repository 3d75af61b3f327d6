import { decodeJwt } from 'jose';
import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { AccountTokens } from '../../src/credentials/secrets.js';
import { memberManifests } from '../../src/domain/greenhouse/onboarding.js';
import { secretData } from '../../src/domain/kubernetes/object.js';
import { KubeClient } from '../../src/kube/client.js';
import { applyValues } from '../../tools/control-plane/install.js';
import { rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';
import {
  atRest,
  can,
  create,
  eventually,
  expectUnseen,
  fleet,
  gains,
  gone,
  hub,
  loses,
  managedOn,
  memberWritesDuring,
  patch,
  reaches,
  read,
  remove,
  two,
  useTenant,
} from './fleet.js';
import { startGateway } from './gateway.js';

const t = useTenant();
let gateway;
const account = (name = 'trusting') => ({
  apiVersion: 'v1',
  kind: 'ServiceAccount',
  metadata: { name, namespace: t.name },
});
const binding = () => t.binding('b', { clusterSelector: { clusterName: 'trusting' } });
const secret = ({ name = 'trusting', ca = btoa(two.address.ca), ...data } = {}) => ({
  apiVersion: 'v1',
  kind: 'Secret',
  type: 'greenhouse.sap/oidc',
  metadata: {
    name,
    namespace: t.name,
    annotations: { 'oidc.greenhouse.sap/api-server-url': `https://127.0.0.1:${gateway.port}` },
  },
  data: secretData({ 'ca.crt': ca, ...data }),
});
async function onboard(options?) {
  await create(hub, secret(options), t.cluster('trusting'));
  await reaches(t.cluster('trusting'), 'Connected', 60_000);
  await t.grant(binding());
  await gains(two, 'idp-blue');
}
async function setPermission(enabled) {
  await applyValues(hub, { hubIdentity: { enabled } });
  const question = [
    'user:system:serviceaccount:rolegate-system:rolegate-controllers',
    'create serviceaccounts --subresource=token',
  ];
  await (enabled ? gains : loses)(hub, ...question);
}

beforeEach(async () => {
  gateway = await startGateway(two);
  await remove(hub, t.cluster('two'));
  await gone(hub, t.cluster('two'));
  await two.apply(memberManifests({ organization: t.name, name: 'trusting', auth: 'oidc', oidcPrefix: 'greenhouse:' }));
});

describe('with the chart value', () => {
  beforeAll(() => setPermission(true));
  afterAll(() => setPermission(false));

  it.each([
    ['in base64', btoa(two.address.ca)],
    ['plain', two.address.ca],
  ])("a member that trusts the hub's issuer needs no stored credential, with its CA %s", async (_form, ca) => {
    await onboard({ ca });
    await atRest();
    expect([...gateway.tokens].map(decodeJwt)).toMatchObject([
      { aud: ['greenhouse'], sub: `system:serviceaccount:${t.name}:trusting` },
    ]);
    expect((await read(hub, secret())).data).toEqual(secret({ ca }).data);
    await expectUnseen(t, [...gateway.tokens]);
    const onMember = ['--members', '--cluster', `${t.name}/trusting`, '--kubeconfig', hub.kubeconfigFile];
    expect((await rolegate(['access', '--group', 'idp-blue', ...onMember])).stdout).toContain('all RBAC on 1 of 1');

    await remove(hub, secret());
    await Promise.all([loses(two, 'idp-blue'), gone(hub, secret()), gone(hub, account(), 60_000)]);
  });

  it('a token that is refused in mid-run is replaced, and an account that was deleted is made again', async () => {
    await onboard();
    await remove(hub, account());
    gateway.refused = new Set(gateway.tokens);
    await patch(hub, binding(), { spec: { teamRefs: ['red'] } });
    await Promise.all([loses(two, 'idp-blue'), gains(two, 'idp-red')]);
    expect([gateway.tokens.size, await read(hub, account())]).toEqual([2, expect.anything()]);
    await expectUnseen(t, [...gateway.tokens]);
  });

  it('a member that refuses every token is explained', async () => {
    gateway.refused = gateway.tokens;
    await create(hub, secret(), t.cluster('trusting'));
    expect((await reaches(t.cluster('trusting'), 'ClusterConnectionFailed')).message).toContain(
      "must trust the hub's ServiceAccount issuer",
    );
    gateway.refused = new Set();
    await reaches(t.cluster('trusting'), 'Connected', 60_000);
  });

  it('a token is due for renewal while it still outlasts --revoke-timeout', async () => {
    const revokeTimeout = 2 * 3_600_000;
    const client = new KubeClient(hub.endpoint({ token: fleet.tokens.controllers }));
    const [{ metadata }] = await create(hub, secret());
    const { identity, renewAt } = await new AccountTokens(client, { revokeTimeout, now: Date.now }).issue(metadata);
    client.close();
    expect(renewAt).toBeGreaterThan(Date.now() + 60_000);
    expect(decodeJwt(identity.authorization.split(' ')[1]).exp * 1000 - renewAt).toBeGreaterThan(revokeTimeout);
  });

  it("when the organization's namespace is deleted, the token in memory revokes after the account has gone", async () => {
    await t.restart('--revoke-timeout=5m');
    await onboard();
    // The member is out of reach until then, and the renewal that its 401s ask for fails.
    gateway.refused = { has: () => true };
    await remove(hub, o.namespace(t.name));
    await gone(hub, account(), 60_000);
    expect(await can(two, 'idp-blue')).toBe(true);
    gateway.refused = new Set();
    await loses(two, 'idp-blue');
    await gone(hub, o.namespace(t.name), 90_000);
    expect([await managedOn(two, t.name), await t.reports()]).toEqual([[], []]);
  });

  it('if that happens while Rolegate is down, what was left is reported', async () => {
    await onboard();
    await t.reconciler.stop('SIGTERM');
    await remove(hub, o.namespace(t.name));
    await gone(hub, account(), 60_000);
    await t.restart();
    expect(await t.leftBehind()).toContain(`no token of ServiceAccount ${t.name}/trusting`);
    await gone(hub, o.namespace(t.name), 90_000);
    await t.removeByHand(two);
  });

  it("a Team's account is never used, and Rolegate can get no token for the hub itself", async () => {
    await create(hub, secret({ name: 'green-sa' }), t.cluster('green-sa'), account('other'));
    expect((await reaches(t.cluster('green-sa'), 'KubeconfigRefused')).message).toContain("Team's ServiceAccount");
    expect([gateway.tokens.size, await read(hub, account('green-sa'))]).toEqual([0, undefined]);
    const mint = (...args) =>
      hub.tryKubectl([
        'create',
        'token',
        'other',
        '-n',
        t.name,
        '--as=system:serviceaccount:rolegate-system:rolegate-controllers',
        ...args,
      ]);
    await eventually(async () => expect((await mint()).stderr).toContain('only for the audience greenhouse'));
    expect(await mint('--audience=greenhouse')).toMatchObject({ status: 0 });
  });
});

describe('without it', () => {
  it('the Cluster names the value', async () => {
    await create(hub, secret(), t.cluster('trusting'));
    expect((await reaches(t.cluster('trusting'), 'ClusterConnectionFailed')).message).toContain(
      'set the chart value hubIdentity.enabled',
    );
  });

  it('the token that Greenhouse keeps in the Secret is used, and followed as it is renewed', async () => {
    const kubeconfig = (token) => ({ greenhousekubeconfig: two.kubeconfig({ token, port: gateway.port }) });
    await onboard(kubeconfig(two.token));
    const renewed = (await two.kubectl(['create', 'token', 'rolegate-member', '-n', 'rolegate-system'])).trim();
    const writes = await memberWritesDuring(async () => {
      await patch(hub, secret(), { data: secretData(kubeconfig(renewed)) });
      gateway.refused.add(two.token);
      await eventually(() => expect(gateway.tokens).toContain(renewed));
    });
    await remove(hub, binding());
    await loses(two, 'idp-blue');
    expect(writes).toEqual([]);
  });
});
