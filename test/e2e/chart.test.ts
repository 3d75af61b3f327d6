import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { parse } from 'yaml';
import { loadFleetConfig } from '../../src/cli/process.js';
import { binary } from '../../tools/control-plane/binaries.js';
import { parseObjects } from '../../tools/control-plane/install.js';
import { installFiles, renderChart } from '../../tools/generated.js';
import { folderWith } from '../support/cli.js';
import { blocksOf, PAGES } from '../support/manual.js';
import { namespace } from '../support/objects.js';
import { allows, create, eventually, hub, unique } from './fleet.js';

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
const controllersPodOf = (objects) => named(objects, 'Deployment').at(-1).spec.template.spec;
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

it("the manual's blocks of values render", () => {
  const known = Object.keys(parse(readFileSync('manifests/chart/values.yaml', 'utf8')));
  const blocks = PAGES.flatMap((page) => blocksOf(page, 'yaml')).filter((text) => known.includes(/^\w*/.exec(text)[0]));
  expect(blocks.length).toBeGreaterThan(3);
  for (const values of blocks)
    expect(parseObjects(renderChart(helm, ['-f', join(folderWith({ values }), 'values')])), values).not.toEqual(
      render(),
    );
});

it('the pod passes the restricted profile, which the shipped namespace enforces', async () => {
  const tryPod = (spec) =>
    hub.tryKubectl(
      ['create', '--dry-run=server', '-f', '-'],
      JSON.stringify({ apiVersion: 'v1', kind: 'Pod', metadata: { name: 'p', namespace: 'rolegate-system' }, spec }),
    );
  // The last is what an upgrade with --reuse-values gives.
  for (const objects of [render(), render(...EVERYTHING), render('podSecurityContext=null,securityContext=null')])
    for (const pod of [podOf(objects), controllersPodOf(objects)])
      expect(await tryPod(pod)).toMatchObject({ status: 0, stderr: '' });
  expect((await tryPod({ ...podOf(render()), securityContext: {} })).stderr).toContain(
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
      .filter(({ metadata }) => /^rolegate(-controllers)?$/.test(metadata.name))
      .flatMap(({ rules }) => rules)
      .flatMap(({ resources, verbs }) => resources.flatMap((resource) => verbs.map((verb) => `${verb} ${resource}`)));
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
  } = controllersPodOf(objects);
  const { data } = named(objects, 'ConfigMap').find(({ metadata }) => metadata.name === volumes[0].configMap.name);
  expect(args).toContain(`--fleet-config=${volumeMounts[0].mountPath}/${Object.keys(data)}`);
  expect(loadFleetConfig(join(folderWith(data), 'fleet.yaml')).inventories).toEqual([
    { kind: 'argocd', namespace: 'fleet', organization: 'acme' },
  ]);
});

it("ClusterProfile's providers may get the Secrets of their inventory and of the release, and no others", async () => {
  const fleet = unique('fleet');
  const values = (kind) => [
    `fleet.inventories[0].kind=${kind},fleet.inventories[0].namespace=${fleet},fleet.inventories[0].organization=acme`,
    'fleet.providers[0].name=secretreader,fleet.providers[0].execConfig.command=/plugins/secretreader',
    'fleet.providers[0].execConfig.apiVersion=client.authentication.k8s.io/v1',
  ];
  const permissions = (...args) =>
    render(...args).filter(({ metadata }) => metadata.name === 'rolegate-provider-secrets');
  // The last is what an upgrade with --reuse-values gives.
  for (const args of [
    values('argocd'),
    [values('clusterprofile')[0]],
    [...values('clusterprofile'), 'providerSecrets=null'],
  ])
    expect(permissions(...args)).toEqual([]);

  await create(hub, namespace(fleet));
  await hub.apply(permissions(...values('clusterprofile')));
  onTestFinished(() =>
    hub.kubectl(['delete', 'role,rolebinding', 'rolegate-provider-secrets', '-n', 'rolegate-system']),
  );
  const gets = (account, where) => {
    const question = { verb: 'get', resource: 'secrets', name: 'token', namespace: where };
    return allows(hub, `user:system:serviceaccount:rolegate-system:${account}`, question);
  };
  const answers = (account) =>
    Promise.all([fleet, 'rolegate-system', 'kube-system'].map((where) => gets(account, where)));
  await eventually(async () => expect(await answers('rolegate-controllers')).toEqual([true, true, false]));
  expect(await answers('rolegate')).toEqual([false, false, false]);
});

it.each([
  [{}, 8443, 8081],
  [{ port: null, healthPort: null, hostNetwork: null }, 8443, 8081],
  [{ port: 10250, healthPort: 10251 }, 10250, 10251],
  [{ port: 1, extraArgs: ['--port=10250', '--health-port', '10251'] }, 10250, 10251],
  [{ extraArgs: ['--health-port=10251', '--port', '10250'] }, 10250, 10251],
])('with %j, the pods declare the ports that they listen on', (values, https, health) => {
  const lastOf = (args, flag) => Number([...args.join(' ').matchAll(new RegExp(`${flag}[= ](\\d+)`, 'g'))].at(-1)[1]);
  const objects = parseObjects(renderChart(helm, [`--set-json=${JSON.stringify(values)}`]));
  const [webhook, controllers] = [podOf, controllersPodOf].map((of) => of(objects).containers[0]);
  expect([webhook, controllers].map(({ ports }) => ports.map(({ containerPort }) => containerPort))).toEqual([
    [https, health],
    [health],
  ]);
  expect([
    lastOf(webhook.args, '--port'),
    ...[webhook, controllers].map(({ args }) => lastOf(args, '--health-port')),
  ]).toEqual([https, health, health]);
});

it("hostNetwork is for the webhook alone, which then has the cluster's DNS and frees its ports before a new pod starts", () => {
  const seen = named(render('hostNetwork=true'), 'Deployment').map(({ spec: { strategy, template } }) => [
    template.spec.hostNetwork,
    template.spec.dnsPolicy,
    strategy.rollingUpdate,
  ]);
  expect(seen).toEqual([
    [true, 'ClusterFirstWithHostNet', { maxSurge: 0, maxUnavailable: 1 }],
    [undefined, undefined, { maxSurge: 1, maxUnavailable: 0 }],
  ]);
});

it('as a subchart, it renders under a condition and with global values', () => {
  const dependencies = [{ name: 'rolegate', version: '*', condition: 'rolegate.enabled' }];
  const parent = folderWith({
    'Chart.yaml': JSON.stringify({ apiVersion: 'v2', name: 'parent', version: '1.0.0', dependencies }),
  });
  cpSync('manifests/chart', join(parent, 'charts/rolegate'), { recursive: true });
  const objectsWith = (enabled) =>
    parseObjects(renderChart(helm, [`--set=rolegate.enabled=${enabled},global.region=eu`], parent));
  expect([objectsWith(true), objectsWith(false)]).toEqual([render(), []]);
});

it('what Helm keeps, Argo CD and Flux keep too', () => {
  const kept = render().filter(({ metadata }) => metadata.annotations?.['helm.sh/resource-policy'] === 'keep');
  expect([...new Set(kept.map(({ kind }) => kind))].sort()).toEqual([
    'ClusterRole',
    'CustomResourceDefinition',
    'ValidatingAdmissionPolicy',
    'ValidatingAdmissionPolicyBinding',
  ]);
  for (const { metadata } of kept)
    expect(metadata.annotations).toMatchObject({
      'argocd.argoproj.io/sync-options': 'Prune=false,Delete=false',
      'kustomize.toolkit.fluxcd.io/prune': 'disabled',
    });
});

it.each([
  ['teamrolebinding', ['AccessPolicy', 'AccessRequest', 'Guardrail', 'TeamRole', 'TeamRoleBinding']],
  ['cluster', ['Cluster']],
  ['team', ['Team']],
  ['organization', ['Organization']],
  ['project', ['Project']],
])('with the %s controller off, nobody would replace the default status of %j, so it has none', (controller, kinds) => {
  const lacksDefault = ({ schema }) => {
    const { status } = schema.openAPIV3Schema.properties;
    return status && status.default?.observedGeneration !== -1;
  };
  const crds = named(render(`controllers.${controller}=false`), 'CustomResourceDefinition');
  const lacking = crds.flatMap(({ spec }) => (spec.versions.some(lacksDefault) ? spec.names.kind : []));
  // A lock holds from the moment that it is stored, so nobody has to wait for its status.
  expect(lacking.sort()).toEqual(['AccessLock', ...kinds].sort());
});

it('access on request can be switched off, and an upgrade needs no new value', () => {
  const mentions = (objects) => /accessrequests/.test(JSON.stringify(objects));
  const off = render('accessRequests.enabled=false');
  expect([render(), off, render('greenhouse.enabled=false')].map(mentions)).toEqual([true, false, false]);
  expect(podOf(off).containers[0].args).toContain('--access-requests=off');
  expect(render('accessRequests=null')).toEqual(render());
  expect(controllersPodOf(render('accessRequests.notifyUrlSecret=chat')).containers[0].env).toEqual([
    { name: 'ROLEGATE_NOTIFY_URL', valueFrom: { secretKeyRef: { name: 'chat', key: 'url' } } },
  ]);
});

describe('the two Deployments', () => {
  const argsOf = (objects) => named(objects, 'Deployment').map(({ spec }) => spec.template.spec.containers[0].args);
  const selects = (selector, { spec }) =>
    Object.entries(selector).every(([key, value]) => spec.template.metadata.labels[key] === value);

  it('leave the webhook its name, selector and account, and are each selected alone and scraped as one job', () => {
    const objects = render(...EVERYTHING);
    const deployments = named(objects, 'Deployment');
    const identity = ({ metadata, spec }) => [metadata.name, spec.selector, spec.template.spec.serviceAccountName];
    const [released] = named(parseObjects(readFileSync('test/fixtures/release-1/install.yaml', 'utf8')), 'Deployment');
    expect(identity(deployments[0])).toEqual(identity(released));
    for (const kind of ['Deployment', 'Service', 'PodDisruptionBudget', 'NetworkPolicy']) {
      const selectors = named(objects, kind).map(
        ({ spec }) => (spec.podSelector ?? spec.selector).matchLabels ?? spec.selector,
      );
      expect(
        selectors.map((selector) => deployments.map((one) => selects(selector, one))),
        kind,
      ).toEqual([
        [true, false],
        [false, true],
      ]);
    }
    const [{ spec: monitor }] = named(objects, 'ServiceMonitor');
    for (const { metadata } of named(objects, 'Service'))
      expect(metadata.labels).toMatchObject({ ...monitor.selector.matchLabels, [monitor.jobLabel]: 'rolegate' });
  });

  it('get those of extraArgs that their commands know', () => {
    const extraArgs = [
      '--max-staleness',
      '1m',
      '--lease-duration',
      '9s',
      '--jwt-audience',
      '--host',
      '--reconcile',
      '--jwks-allow-http',
      '--cert-lifetime=1h',
      '--watch-timeout=9s',
      '--typo',
    ];
    const extras = argsOf(parseObjects(renderChart(helm, [`--set-json=extraArgs=${JSON.stringify(extraArgs)}`]))).map(
      (args, index) => args.slice(argsOf(render())[index].length),
    );
    expect(extras).toEqual([
      extraArgs.filter((argument) => argument !== '--reconcile'),
      ['--lease-duration', '9s', '--watch-timeout=9s', '--typo'],
    ]);
  });

  it('both reserve the same namespaces', () => {
    const rendered = renderChart(binary('helm'), ['--set-json=reservedNamespaces=["*-system","openshift-*"]']);
    expect(rendered.match(/"--reserved-namespaces=\*-system,openshift-\*"/g)).toHaveLength(2);
  });

  it('keep what reaches members away from the webhook', () => {
    const secretive = render(
      'serviceAccountAnnotations.role=cloud-role,accessRequests.notifyUrlSecret=chat,hubIdentity.enabled=true',
      'fleet.inventories[0].kind=argocd,fleet.inventories[0].namespace=argocd,fleet.inventories[0].organization=acme',
      'controllersDeployment.extraEnv[0].name=KEY,controllersDeployment.replicas=0',
    );
    const ofWebhook = (objects) => objects.filter(({ metadata }) => metadata.name === 'rolegate');
    expect(ofWebhook(secretive)).toEqual(ofWebhook(render()));
    expect(named(secretive, 'ServiceAccount')[1].metadata.annotations).toEqual({ role: 'cloud-role' });
    expect(controllersPodOf(secretive).containers[0].env.at(-1)).toEqual({ name: 'KEY' });
    expect(named(secretive, 'Deployment').map(({ spec }) => spec.replicas)).toEqual([2, 0]);
  });

  it('need no new value, and become one when told to or when one has nothing to do', () => {
    expect(render('controllersDeployment=null', 'greenhouse.serveV1alpha1=null')).toEqual(render());
    const one = render('controllersDeployment.enabled=false');
    expect(argsOf(one)).toEqual([expect.arrayContaining(['serve', '--reconcile'])]);
    expect(argsOf(render('webhooks.enabled=false')).map(([command]) => command)).toEqual(['reconcile']);
    const distinctRules = (objects) => new Set(rulesOf(objects).map((rule) => JSON.stringify(rule)));
    expect(distinctRules(one)).toEqual(distinctRules(render()));
  });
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
  ['port=0'],
  ['port=8081'],
  ['extraArgs={--port=https}'],
  ['certificates.mode=none'],
  ['authorization.jwt.issuer=x'],
  ['authorization.requireClientCert=true'],
])('refuses %s', (value) => {
  expect(() => render(value)).toThrow(/schema|needs/);
});
