import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach } from 'vitest';
import { secretData } from '../../src/domain/kubernetes/object.js';
import { applyValues } from '../../tools/control-plane/install.js';
import { folderWith } from '../support/cli.js';
import * as o from '../support/objects.js';
import { create, eventually, hub, unique } from './fleet.js';

const GROUP = 'multicluster.x-k8s.io';

/** Only the names and the status subresource of the upstream CRD. */
export const profileCrd = (version = 'v1alpha1') => ({
  apiVersion: 'apiextensions.k8s.io/v1',
  kind: 'CustomResourceDefinition',
  metadata: { name: `clusterprofiles.${GROUP}`, annotations: { 'api-approved.kubernetes.io': 'unapproved' } },
  spec: {
    group: GROUP,
    scope: 'Namespaced',
    names: { kind: 'ClusterProfile', plural: 'clusterprofiles' },
    versions: ['v1alpha1', 'v1beta1'].map((name) => ({
      name,
      served: name === version,
      storage: name === 'v1alpha1',
      subresources: { status: {} },
      schema: { openAPIV3Schema: { type: 'object', 'x-kubernetes-preserve-unknown-fields': true } },
    })),
  },
});

const ANY = { namespace: 'any', organization: 'any' };
/** The permissions of the chart with an inventory of each kind. */
export const permit = (...kinds) =>
  applyValues(hub, { fleet: { inventories: kinds.map((kind) => ({ kind, ...ANY })) } });

/** Gives each test a namespace for entries, and takes the tenant's own Clusters away. Call it after `useTenant`. */
export function useInventory(t) {
  const inventory = {
    namespace: '',
    /** Restarts the reconciler with an inventory for each of these settings. */
    start(inventories = [{}], { providers = [], env = {}, args = [] } = {}) {
      const config = {
        inventories: inventories.map((settings) => ({
          kind: 'argocd',
          namespace: inventory.namespace,
          organization: t.name,
          ...settings,
        })),
        providers,
      };
      inventory.file = join(folderWith({ 'fleet.json': JSON.stringify(config) }), 'fleet.json');
      inventory.restart = () => t.restartWith(env, `--fleet-config=${inventory.file}`, ...args);
      return inventory.restart();
    },
    restart: undefined,
    file: '',
    argo: (name, { address, token }, { labels = {}, config = { bearerToken: token }, ...data } = {}) => ({
      apiVersion: 'v1',
      kind: 'Secret',
      metadata: {
        name,
        namespace: inventory.namespace,
        labels: { 'argocd.argoproj.io/secret-type': 'cluster', ...o.PRODUCTION.matchLabels, ...labels },
      },
      data: secretData({
        name,
        server: `https://127.0.0.1:${t.proxies[address.name].port}`,
        config:
          typeof config === 'string'
            ? config
            : JSON.stringify({ tlsClientConfig: { caData: btoa(address.ca) }, ...config }),
        ...data,
      }),
    }),
    profile: (name, { address }, { field = 'accessProviders', version = 'v1alpha1', ...cluster } = {}) => ({
      apiVersion: `${GROUP}/${version}`,
      kind: 'ClusterProfile',
      metadata: { name, namespace: inventory.namespace, labels: o.PRODUCTION.matchLabels },
      spec: { clusterManager: { name: 'test' } },
      status: {
        [field]: [
          {
            name: 'test',
            cluster: {
              server: `https://127.0.0.1:${address.port}`,
              'certificate-authority-data': btoa(address.ca),
              ...cluster,
            },
          },
        ],
      },
    }),
  };
  beforeAll(async () => {
    await hub.apply([profileCrd()]);
    await eventually(() => hub.kubectl(['get', 'clusterprofiles']));
    await permit('argocd', 'clusterprofile');
  });
  afterAll(() => permit());
  beforeEach(async () => {
    inventory.namespace = unique('fleet');
    await create(hub, o.namespace(inventory.namespace));
    await hub.kubectl(['delete', 'clusters,secrets', '--all', '-n', t.name]);
  });
  afterEach(async () => {
    for (const proxy of Object.values(t.proxies)) proxy.set('none');
    await hub.kubectl(['delete', 'secrets,clusterprofiles', '--all', '-n', inventory.namespace, '--timeout=60s']);
  });
  return inventory;
}
