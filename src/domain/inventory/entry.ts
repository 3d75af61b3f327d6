import * as z from 'zod';
import {
  type ClusterEntry,
  clusterSchema,
  type ExecEntry,
  type InlineUser,
  type MemberAddress,
} from '../kubernetes/kubeconfig.js';
import { isObjectName, shortHash } from '../kubernetes/names.js';
import type { KubeObject, Labels } from '../kubernetes/object.js';
import { parseConfig } from '../values/config.js';
import { InputError } from '../values/fault.js';
import { dig } from '../values/json.js';
import { listNames } from '../values/text.js';
import type { FleetConfig, Inventory, Provider } from './fleet-config.js';

/** One cluster as an inventory lists it. */
export interface Entry extends KubeObject {
  /** What the inventory calls it, which need not be a valid name. */
  title: string;
  /** What says how to reach it, in the inventory's own format. */
  details: unknown;
  /** The object is still there, but the inventory no longer lists it. It can be used to revoke, and for nothing else. */
  hasLeft?: boolean;
}

/** How to reach a member. */
export interface MemberConfig {
  address: MemberAddress;
  /** It is the cluster that the inventory is on, so the hub's own address and CA lead there. */
  isHub?: boolean;
  /** `exec` is only ever a command that the operator named. */
  user: InlineUser & { exec?: ExecEntry | undefined };
}

export interface InventoryFormat {
  /** What an entry is, for messages. */
  noun: string;
  /** `undefined` for an object that is no entry, and that no Cluster may have written through. */
  read(raw: KubeObject): Omit<Entry, 'metadata'> | undefined;
  /** Throws an `InputError` that quotes no credentials. */
  memberConfigOf(entry: Entry, inventory: Inventory, config: FleetConfig): MemberConfig;
}

/** As client-go does, this takes a server without a scheme for https:// only if there are settings for TLS. */
export function withScheme(address: MemberAddress, user: InlineUser = {}): MemberAddress {
  const { server = '' } = address;
  const hasTls =
    address['certificate-authority-data'] || address['insecure-skip-tls-verify'] || user['client-certificate-data'];
  return server !== '' && !server.includes('://') && hasTls ? { ...address, server: `https://${server}` } : address;
}

/** A variable such as `LD_PRELOAD` or `PATH` would let an entry choose what runs. */
export function allowedVariables(given: Labels, { allowedEnv = [] }: Inventory): { name: string; value: string }[] {
  const refused = Object.keys(given).filter((name) => !allowedEnv.includes(name));
  if (refused.length > 0)
    throw new InputError(
      `it sets the variable ${listNames(refused)}, which allowedEnv in the fleet configuration does not list`,
    );
  return Object.entries(given).map(([name, value]) => ({ name, value }));
}

/** The entry's title, made into a valid name where it is none. */
export function clusterNameOf({ title }: Entry): string {
  if (isObjectName(title)) return title;
  const plain = title
    .toLowerCase()
    .split(/[^a-z0-9]+/)
    .filter(Boolean)
    .join('-');
  return isObjectName(plain) ? plain : `${plain.slice(0, 52) || 'cluster'}-${shortHash(title, 10)}`;
}

/** By these labels a deployment tool finds what it applied. Copied to a Cluster, they would make it prune that Cluster. */
const TRACKING_LABELS = ['app.kubernetes.io/instance', 'argocd.argoproj.io/instance', 'applyset.kubernetes.io/part-of'];
export const SECRET_TYPE_LABEL = 'argocd.argoproj.io/secret-type';

export function clusterLabelsOf({ metadata }: Entry): Labels {
  const labels = Object.entries(metadata.labels ?? {});
  return Object.fromEntries(labels.filter(([key]) => key !== SECRET_TYPE_LABEL && !TRACKING_LABELS.includes(key)));
}

const EXTENSIONS = 'clusterprofiles.multicluster.x-k8s.io/exec';

const offers = z.array(z.object({ name: z.string(), cluster: clusterSchema })).optional();
const offersSchema = z.object({ accessProviders: offers, credentialProviders: offers });
const additionsSchema = z.object({
  'additional-args': z.array(z.string()).optional(),
  'additional-envs': z.record(z.string(), z.string()).optional(),
});

/** The ClusterProfiles of multicluster.x-k8s.io. A profile only names a provider, whose command the operator sets. */
export const clusterProfile: InventoryFormat = {
  noun: 'ClusterProfile',
  read: ({ metadata, status }) => ({
    title: metadata.name,
    details: {
      accessProviders: dig(status, 'accessProviders'),
      credentialProviders: dig(status, 'credentialProviders'),
    },
  }),
  memberConfigOf({ details }, inventory, { providers }): MemberConfig {
    const { accessProviders = [], credentialProviders = [] } = parseConfig(offersSchema, details);
    const offered = [...accessProviders, ...credentialProviders];
    // As in ClusterProfile's own library, the operator's first provider that the profile lists is used.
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
  const extension = (key: string): unknown => extensions.find(({ name }) => name === `${EXTENSIONS}/${key}`)?.extension;
  const { 'additional-args': args = [], 'additional-envs': variables = {} } = parseConfig(additionsSchema, {
    'additional-args': profileSourcedCLIArgsPolicy === 'Append' ? extension('additional-args') : undefined,
    'additional-envs': envPolicy === 'Ignore' ? undefined : extension('additional-envs'),
  });
  const [ours, theirs] = [execConfig.env ?? [], allowedVariables(variables, inventory)];
  return {
    ...execConfig,
    args: [...(execConfig.args ?? []), ...args],
    // Of two variables with one name, the later wins.
    env: envPolicy === 'Replace' ? [...ours, ...theirs] : [...theirs, ...ours],
  };
}
