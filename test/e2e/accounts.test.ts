import { afterAll, describe, expect, it } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { KubeClient } from '../../src/kube/client.js';
import { allows, fleet, hub } from './fleet.js';

const accountOf = (name) => `user:system:serviceaccount:rolegate-system:${name}`;
const WRITES = ['create', 'update', 'patch', 'delete', 'deletecollection', 'bind', 'escalate'];
const RBAC = ['roles', 'rolebindings', 'clusterroles', 'clusterrolebindings'];

it("the webhook's account can read no credential, and write neither RBAC nor what leads to it", async () => {
  const questions = [undefined, 'acme', 'rolegate-system'].flatMap((namespace) => [
    ...['get', 'list', 'watch'].map((verb) => ({ verb, resource: 'secrets', namespace })),
    ...WRITES.flatMap((verb) => [
      ...RBAC.map((resource) => ({ verb, group: 'rbac.authorization.k8s.io', resource, namespace })),
      ...['teamrolebindings', 'clusters', 'teams'].map((resource) => ({
        verb,
        group: 'greenhouse.sap',
        resource,
        namespace,
      })),
      ...['serviceaccounts', 'pods', 'namespaces'].map((resource) => ({ verb, resource, namespace })),
      { verb, group: 'coordination.k8s.io', resource: 'leases', namespace },
    ]),
    { verb: 'create', resource: 'serviceaccounts', subresource: 'token', namespace },
  ]);
  const allowedTo = async (name) => {
    const answers = await Promise.all(questions.map((question) => allows(hub, accountOf(name), question)));
    return questions.filter((_, index) => answers[index]);
  };
  expect(await allowedTo('rolegate')).toEqual([]);
  expect(await allowedTo('rolegate-controllers')).toContainEqual({
    verb: 'list',
    resource: 'secrets',
    namespace: 'acme',
  });
});

describe("the webhook's account keeps the certificates and nothing else", () => {
  const client = new KubeClient(hub.endpoint({ token: fleet.tokens.webhook }));
  afterAll(() => client.close());
  const tryPatch = async (type, name, change) => {
    const body = change(await client.get(type, name));
    const path = `/apis/${type.group}/v1/${type.plural}/${name}?dryRun=All`;
    return client.request({ method: 'PATCH', path, body });
  };
  const REFUSED = { status: 403, message: expect.stringContaining('nothing here but the CA bundle') };
  const caBundle = btoa(fleet.hub.ca + fleet.hub.ca);
  const elsewhere = 'https://127.0.0.1:1/elsewhere';
  const owner = { apiVersion: 'v1', kind: 'Namespace', name: 'gone', uid: 'gone' };

  it.each([TYPES.MutatingWebhookConfiguration, TYPES.ValidatingWebhookConfiguration])('in a $kind', async (type) => {
    const withHook = (change) =>
      tryPatch(type, 'rolegate', ({ webhooks: [hook, ...others] }) => ({ webhooks: [...change(hook), ...others] }));
    const { webhooks } = await withHook((hook) => [{ ...hook, clientConfig: { ...hook.clientConfig, caBundle } }]);
    expect(webhooks[0].clientConfig.caBundle).toBe(caBundle);
    for (const change of [
      (hook) => [{ ...hook, rules: [{ ...hook.rules[0], apiGroups: [''], resources: ['secrets'] }] }],
      (hook) => [{ ...hook, rules: undefined }],
      (hook) => [{ ...hook, failurePolicy: 'Ignore' }],
      (hook) => [{ ...hook, matchConditions: [{ name: 'never', expression: 'false' }] }],
      (hook) => [{ ...hook, clientConfig: { url: elsewhere } }],
      (hook) => [hook, { ...hook, name: 'second.rolegate.dev' }],
      () => [],
    ])
      await expect(withHook(change), String(change)).rejects.toMatchObject(REFUSED);
    await expect(tryPatch(type, 'rolegate', () => ({ metadata: { ownerReferences: [owner] } }))).rejects.toMatchObject(
      REFUSED,
    );
  });

  it('in the CRD', async () => {
    const attempt = (change) => tryPatch(TYPES.CustomResourceDefinition, 'teamrolebindings.greenhouse.sap', change);
    const withClient = (clientConfig) => () => ({ spec: { conversion: { webhook: { clientConfig } } } });
    expect((await attempt(withClient({ caBundle }))).spec.conversion.webhook.clientConfig.caBundle).toBe(caBundle);
    for (const change of [
      withClient({ url: elsewhere }),
      () => ({ spec: { conversion: { strategy: 'None', webhook: null } } }),
      () => ({ spec: { names: { shortNames: ['po'] } } }),
      ({ spec }) => ({ spec: { versions: spec.versions.map((version) => ({ ...version, subresources: undefined })) } }),
      () => ({ metadata: { ownerReferences: [owner] } }),
    ])
      await expect(attempt(change), String(change)).rejects.toMatchObject(REFUSED);
  });

  it("among Secrets, where it could otherwise get the controllers' token", async () => {
    const attempt = (name, type) =>
      client.tryCreate(TYPES.Secret, {
        metadata: {
          name,
          namespace: 'rolegate-system',
          annotations: { 'kubernetes.io/service-account.name': 'rolegate-controllers' },
        },
        type,
        data: { 'tls.crt': '', 'tls.key': '' },
      });
    await attempt('rolegate-certificates', 'kubernetes.io/tls');
    for (const [name, type] of [
      ['rolegate-certificates', 'kubernetes.io/service-account-token'],
      ['other', 'kubernetes.io/tls'],
    ])
      await expect(attempt(name, type)).rejects.toThrow('no Secret but its own certificates');
  });
});
