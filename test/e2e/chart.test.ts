import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { loadFleetConfig } from '../../src/cli/fleet-config.js';
import { binary } from '../../tools/control-plane/binaries.js';
import { parseObjects } from '../../tools/control-plane/install.js';
import { installFiles, renderChart } from '../../tools/generated.js';
import { folderWith } from '../support/cli.js';
import { hub } from './fleet.js';

const helm = binary('helm');
const render = (...values) =>
  parseObjects(
    renderChart(
      helm,
      values.map((value) => `--set=${value}`),
    ),
  );
const named = (objects, kind) => objects.filter((object) => object.kind === kind);
const podOf = (objects) => named(objects, 'Deployment')[0].spec.template.spec;
const rulesOf = (objects) =>
  [...named(objects, 'ClusterRole'), ...named(objects, 'Role')].flatMap(({ rules = [] }) => rules);
const EVERYTHING = [
  'networkPolicy.enabled=true',
  'serviceMonitor.enabled=true',
  'alerts.enabled=true',
  'dashboard.enabled=true',
  'certificates.mode=cert-manager',
  'authorization.clientCA=pem',
];

it('the plain rendering is not stale; if it is, run npm run generate', () => {
  for (const [path, text] of installFiles(helm)) expect(readFileSync(path, 'utf8'), path).toBe(text);
});

it('the pod passes the restricted profile, which the shipped namespace enforces', async () => {
  const create = (spec) =>
    hub.tryKubectl(
      ['create', '--dry-run=server', '-f', '-'],
      JSON.stringify({ apiVersion: 'v1', kind: 'Pod', metadata: { name: 'p', namespace: 'rolegate-system' }, spec }),
    );
  // The last is what an upgrade with --reuse-values gives.
  for (const objects of [render(), render(...EVERYTHING), render('podSecurityContext=null,securityContext=null')])
    expect(await create(podOf(objects))).toMatchObject({ status: 0, stderr: '' });
  expect((await create({ ...podOf(render()), securityContext: {} })).stderr).toContain(
    'violates PodSecurity "restricted',
  );
});

it('takes security contexts, variables, volumes and init containers', async () => {
  const pod = podOf(
    render(
      'podSecurityContext.runAsUser=null,podSecurityContext.runAsGroup=null',
      'extraEnv[0].name=NODE_EXTRA_CA_CERTS,extraEnv[0].value=/extra/ca.crt',
      'extraVolumes[0].name=extra,extraVolumes[0].configMap.name=extra',
      'extraVolumeMounts[0].name=extra,extraVolumeMounts[0].mountPath=/extra',
      'initContainers[0].name=first,initContainers[0].image=busybox',
      'authorization.jwt.jwksFile=/extra/keys.json,authorization.jwt.issuer=idp,authorization.jwt.anyAudience=true',
    ),
  );
  const stored = await hub.kubectl(
    ['create', '--dry-run=server', '-o', 'json', '-f', '-'],
    JSON.stringify({ apiVersion: 'v1', kind: 'Pod', metadata: { name: 'p', namespace: 'default' }, spec: pod }),
  );
  const { securityContext, volumes, initContainers, containers } = JSON.parse(stored).spec;
  expect(securityContext).toEqual({ runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } });
  expect([volumes, initContainers]).toMatchObject([[{ name: 'extra' }], [{ name: 'first' }]]);
  expect(containers[0]).toMatchObject({
    env: [{ name: 'NODE_EXTRA_CA_CERTS' }],
    volumeMounts: [{ mountPath: '/extra' }],
    args: expect.arrayContaining(['--jwks-file=/extra/keys.json', '--jwt-any-audience']),
  });
  const http = 'authorization.jwt.jwksUrl=http://idp/keys,authorization.jwt.issuer=idp,authorization.jwt.audience=a';
  expect(podOf(render(http, 'authorization.jwt.allowHttp=true')).containers[0].args).toContain('--jwks-allow-http');
});

it('the API server accepts every built-in object of the options', async () => {
  const objects = render(...EVERYTHING);
  const builtIn = objects.filter(({ apiVersion }) => !/cert-manager|coreos/.test(apiVersion));
  expect(
    objects
      .filter((object) => !builtIn.includes(object))
      .map(({ kind }) => kind)
      .sort(),
  ).toEqual(['Certificate', 'Certificate', 'Issuer', 'Issuer', 'PrometheusRule', 'ServiceMonitor']);
  const renamed = builtIn
    .filter(({ kind }) => kind !== 'CustomResourceDefinition')
    .map((object) => ({ ...object, metadata: { ...object.metadata, name: `${object.metadata.name}-trial` } }));
  await hub.apply(renamed, '--dry-run=server');
  expect(
    JSON.parse(named(objects, 'ConfigMap').find(({ data }) => data['rolegate.json']).data['rolegate.json']).title,
  ).toBe('Rolegate');
});

it.each([
  ['greenhouse', 'greenhouse.sap'],
  ['gardener', 'gardener.cloud'],
  ['openchoreo', 'openchoreo.dev'],
])('with %s off, nothing mentions %s', (system, group) => {
  expect(JSON.stringify(render())).toContain(group);
  expect(JSON.stringify(render(`${system}.enabled=false`))).not.toContain(group);
  expect(
    named(render(`${system}.crds=false`), 'CustomResourceDefinition')
      .map(({ spec }) => spec.group)
      .join(),
  ).not.toContain(group);
});

it('without controllers and its own CA, Rolegate can write nothing', () => {
  const off = ['teamrolebinding', 'cluster', 'team', 'organization', 'project'].map(
    (name) => `controllers.${name}=false`,
  );
  const objects = render(...off, 'certificates.mode=cert-manager');
  const writable = rulesOf(objects).filter(({ verbs }) =>
    verbs.some((verb) => !['get', 'list', 'watch'].includes(verb)),
  );
  expect(writable.flatMap(({ resources }) => resources)).toEqual(['subjectaccessreviews']);
  expect(rulesOf(objects).flatMap(({ resources }) => resources)).not.toContain('secrets');
  expect(podOf(objects).containers[0].args.join(' ')).not.toMatch(/--reconcile|--cert-secret/);
});

it('a source of credentials gets its permissions only when it is configured', () => {
  const permissions = (...values) =>
    named(render(...values), 'ClusterRole')
      .find(({ metadata }) => metadata.name === 'rolegate')
      .rules.flatMap(({ resources, verbs }) =>
        resources.flatMap((resource) => verbs.map((verb) => `${verb} ${resource}`)),
      );
  const byDefault = permissions();
  const gained = (...values) => [...new Set(permissions(...values))].filter((entry) => !byDefault.includes(entry));
  const inventory = (kind) =>
    Object.entries({ kind, namespace: 'fleet', organization: 'acme' }).map(
      ([key, value]) => `fleet.inventories[0].${key}=${value}`,
    );
  expect(gained('hubIdentity.enabled=true')).toEqual(['create serviceaccounts/token']);
  expect(gained(...inventory('argocd'))).toEqual(['create clusters', 'delete clusters']);
  expect(gained(...inventory('clusterprofile')).slice(2)).toEqual([
    'list clusterprofiles',
    'watch clusterprofiles',
    'patch clusterprofiles',
  ]);
  expect(gained('greenhouse.enabled=false', 'hubIdentity.enabled=true', ...inventory('argocd'))).toEqual([]);
  // As after an upgrade with --reuse-values.
  expect(render('fleet=null', 'hubIdentity=null')).toEqual(render());

  const objects = render(...inventory('argocd'));
  const {
    containers: [{ args, volumeMounts }],
    volumes,
  } = podOf(objects);
  const { data } = named(objects, 'ConfigMap').find(({ metadata }) => metadata.name === volumes[0].configMap.name);
  expect(args).toContain(`--fleet-config=${volumeMounts[0].mountPath}/${Object.keys(data)}`);
  expect(loadFleetConfig(join(folderWith(data), 'fleet.yaml')).inventories).toEqual([
    { kind: 'argocd', namespace: 'fleet', organization: 'acme' },
  ]);
});

it('access on request can be switched off, and an upgrade needs no new value', () => {
  const mentions = (objects) => /accessrequests/.test(JSON.stringify(objects));
  const off = render('accessRequests.enabled=false');
  expect([render(), off, render('greenhouse.enabled=false')].map(mentions)).toEqual([true, false, false]);
  expect(podOf(off).containers[0].args).toContain('--access-requests=off');
  expect(render('accessRequests=null')).toEqual(render());
  expect(podOf(render('accessRequests.notifyUrlSecret=chat')).containers[0].env).toEqual([
    { name: 'ROLEGATE_NOTIFY_URL', valueFrom: { secretKeyRef: { name: 'chat', key: 'url' } } },
  ]);
});

it('the webhooks match only our kinds, so they cannot lock out a cluster or our own pods', () => {
  const objects = render();
  const ours = named(objects, 'CustomResourceDefinition').map(({ metadata }) => metadata.name);
  const matched = objects.flatMap(({ webhooks = [] }) =>
    webhooks.flatMap(({ rules }) =>
      rules.flatMap(({ apiGroups, resources }) => resources.map((resource) => `${resource}.${apiGroups}`)),
    ),
  );
  expect([...new Set(matched)].sort()).toEqual(ours.sort());
});

it.each([
  ['replicas=two'],
  ['enforcment=warn'],
  ['certificates.mode=none'],
  ['authorization.jwt.issuer=x'],
  ['authorization.requireClientCert=true'],
])('refuses %s', (value) => {
  expect(() => render(value)).toThrow(/schema|needs/);
});
