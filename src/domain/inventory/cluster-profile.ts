import * as z from 'zod';
import { type ClusterEntry, clusterSchema, type ExecEntry } from '../kubernetes/kubeconfig.js';
import { InputError } from '../values/input-error.js';
import { dig } from '../values/json.js';
import { readerOf } from '../values/shape.js';
import { listNames } from '../values/text.js';
import { allowedVariables, type Directions, type InventoryFormat, refuseQuietly, withScheme } from './entry.js';
import type { Inventory, Provider } from './fleet-config.js';

const EXTENSIONS = 'clusterprofiles.multicluster.x-k8s.io/exec';

const offers = z.array(z.object({ name: z.string(), cluster: clusterSchema })).optional();
const readOffers = readerOf(z.object({ accessProviders: offers, credentialProviders: offers }));
const readArguments = readerOf(z.object({ 'additional-args': z.array(z.string()).optional() }));
const readVariables = readerOf(z.object({ 'additional-envs': z.record(z.string(), z.string()).optional() }));

/** The ClusterProfiles of multicluster.x-k8s.io. One only names a provider; the command is the operator's. */
export const clusterProfile: InventoryFormat = {
  noun: 'ClusterProfile',
  read: ({ metadata, status }) => ({
    title: metadata.name,
    details: {
      accessProviders: dig(status, 'accessProviders'),
      credentialProviders: dig(status, 'credentialProviders'),
    },
  }),
  directionsOf({ details }, inventory, { providers }): Directions {
    const { accessProviders = [], credentialProviders = [] } = readOffers(details, refuseQuietly);
    const offered = [...accessProviders, ...credentialProviders];
    // As upstream does, it takes the operator's first provider that is on offer.
    for (const provider of providers) {
      const cluster = offered.find(({ name }) => name === provider.name)?.cluster;
      if (!cluster) continue;
      const { 'certificate-authority': file, ...address } = cluster;
      if (file && !address['certificate-authority-data'])
        throw new InputError('its CA is a file; only certificate-authority-data is read');
      return { address: withScheme(address), user: { exec: pluginOf(provider, cluster, inventory) } };
    }
    const names = listNames(offered.map(({ name }) => name));
    throw new InputError(
      names ? `the fleet configuration has none of its providers (${names})` : 'its status.accessProviders is empty',
    );
  },
};

function pluginOf(provider: Provider, { extensions = [] }: ClusterEntry, inventory: Inventory): ExecEntry {
  const { execConfig, profileSourcedCLIArgsPolicy, profileSourcedEnvVarsPolicy: envPolicy = 'Ignore' } = provider;
  const extension = (key: string, isTaken: boolean): unknown => ({
    [key]: isTaken ? extensions.find(({ name }) => name === `${EXTENSIONS}/${key}`)?.extension : undefined,
  });
  const args = readArguments(extension('additional-args', profileSourcedCLIArgsPolicy === 'Append'), refuseQuietly);
  const variables = readVariables(extension('additional-envs', envPolicy !== 'Ignore'), refuseQuietly);
  const [ours, theirs] = [execConfig.env ?? [], allowedVariables(variables['additional-envs'] ?? {}, inventory)];
  return {
    ...execConfig,
    args: [...(execConfig.args ?? []), ...(args['additional-args'] ?? [])],
    // The later one of a name wins.
    env: envPolicy === 'Replace' ? [...ours, ...theirs] : [...theirs, ...ours],
  };
}
