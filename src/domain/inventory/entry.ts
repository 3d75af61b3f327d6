import * as z from 'zod';
import { KUBECONFIG_SECRET, OIDC_SECRET } from '../greenhouse/cluster.js';
import { shortHash } from '../kubernetes/generated-names.js';
import {
  type ClusterEntry,
  clusterSchema,
  EXEC_EXTENSION,
  type ExecEntry,
  type InlineUser,
  type MemberAddress,
} from '../kubernetes/kubeconfig.js';
import { isObjectName } from '../kubernetes/names.js';
import { hasFinalizer, type KubeObject, type Labels, secretText } from '../kubernetes/object.js';
import { REVOKE_FINALIZER } from '../rbac/managed.js';
import { parseConfig } from '../values/config.js';
import { InputError } from '../values/fault.js';
import { dig, parseOrUndefined } from '../values/json.js';
import { withGoKeys } from '../values/shape.js';
import { listNames, quote } from '../values/text.js';
import { ARGO_CD_FIELDS, type FieldNames, PROFILE_FIELDS } from './field-names.js';
import type { FleetConfig, Inventory, Provider } from './fleet-config.js';

/**
 * On an entry: the Clusters, as `organization/name`, that may have written through it. An entry that was renamed or
 * relabelled while Rolegate was down can then still be used to revoke, and for nothing else.
 */
export const HELD_FOR = 'rolegate.dev/held-for';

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
  fieldNames: FieldNames;
  /** `undefined` for an object that is no entry, and that no Cluster may have written through. */
  read(raw: KubeObject): Omit<Entry, 'metadata'> | undefined;
  /** Throws an `InputError` that quotes no credentials. */
  memberConfigOf(entry: Entry, inventory: Inventory, config: FleetConfig): MemberConfig;
}

/** As client-go does, this takes a server without a scheme for https:// only if there are settings for TLS. */
function withScheme(address: MemberAddress, user: InlineUser = {}): MemberAddress {
  const { server = '' } = address;
  const hasTls =
    address['certificate-authority-data'] || address['insecure-skip-tls-verify'] || user['client-certificate-data'];
  return server !== '' && !server.includes('://') && hasTls ? { ...address, server: `https://${server}` } : address;
}

/** A variable such as `LD_PRELOAD` or `PATH` would let an entry choose what runs. */
function allowedVariables(given: Labels, { allowedEnv = [] }: Inventory): { name: string; value: string }[] {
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
const SECRET_TYPE_LABEL = 'argocd.argoproj.io/secret-type';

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
  fieldNames: PROFILE_FIELDS,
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
      return { address: withScheme(address), user: { exec: profilePlugin(provider, cluster, inventory) } };
    }
    const names = listNames(offered.map(({ name }) => name));
    throw new InputError(
      names ? `the fleet configuration has none of its providers (${names})` : 'its status.accessProviders is empty',
    );
  },
};

function profilePlugin(provider: Provider, { extensions = [] }: ClusterEntry, inventory: Inventory): ExecEntry {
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

const OWN_CLUSTER = 'https://kubernetes.default.svc';

const text = z.string().optional();
const configSchema = z.object({
  username: text,
  password: text,
  bearerToken: text,
  proxyUrl: text,
  tlsClientConfig: z
    .object({ insecure: z.boolean().optional(), serverName: text, certData: text, keyData: text, caData: text })
    .optional(),
  awsAuthConfig: z.object({ clusterName: text, roleARN: text, profile: text }).optional(),
  execProviderConfig: z
    .object({
      command: text,
      args: z.array(z.string()).optional(),
      env: z.record(z.string(), z.string()).optional(),
      apiVersion: text,
      provideClusterInfo: z.boolean().optional(),
      config: z.unknown().optional(),
    })
    .optional(),
});
const detailsSchema = z.object({ server: z.string(), config: z.string() });
const secretSchema = z.object({ config: configSchema });
type Config = z.infer<typeof configSchema>;

/** Argo CD's cluster Secrets. */
export const argoCd: InventoryFormat = {
  noun: 'Secret',
  fieldNames: ARGO_CD_FIELDS,
  read(secret) {
    const isListed = secret.metadata.labels?.[SECRET_TYPE_LABEL] === 'cluster';
    if (!isListed && !isStillHeld(secret)) return undefined;
    const server = secretText(secret, 'server').trim();
    return {
      title: secretText(secret, 'name').trim() || secret.metadata.name,
      details: { server: server.replace(/(?<!\/)\/+$/, ''), config: secretText(secret, 'config') },
      hasLeft: !isListed,
    };
  },
  memberConfigOf({ details }, inventory): MemberConfig {
    const { server, config: json } = detailsSchema.parse(details);
    const parsed = parseOrUndefined(json || '{}');
    if (parsed === undefined) throw new InputError('its config is not valid JSON');
    const { config } = parseConfig(secretSchema, { config: withGoKeys(configSchema, parsed ?? {}) });
    const { bearerToken: token, username, password, tlsClientConfig: tls = {}, execProviderConfig } = config;
    const isHub = server === OWN_CLUSTER;
    // As in Argo CD, a plugin comes before a token, except on the cluster that it runs on.
    const exec = isHub && (token || username) ? undefined : argoCdPlugin(config, inventory);
    if (!exec && !token && !username && !tls.certData) {
      const advice =
        '; Argo CD would use its own ServiceAccount, but Rolegate never lends its token, so add a bearerToken';
      throw new InputError(`it has no credentials${isHub ? advice : ''}`);
    }
    const certificate = { 'client-certificate-data': tls.certData, 'client-key-data': tls.keyData };
    const address = {
      server,
      'certificate-authority-data': tls.caData,
      'insecure-skip-tls-verify': tls.insecure,
      'tls-server-name': tls.serverName,
      'proxy-url': config.proxyUrl,
      extensions: [{ name: EXEC_EXTENSION, extension: execProviderConfig?.config }],
    };
    return {
      isHub,
      address: withScheme(address, certificate),
      user: exec ? { exec, ...certificate } : { token, username, password, ...certificate },
    };
  },
};

/** To remove a cluster whose Secret it did not create, Argo CD takes the label off and leaves the Secret. */
function isStillHeld(secret: KubeObject & { type?: string }): boolean {
  // A Cluster's own Secret has the same finalizer, and may be in the same namespace.
  const isOfACluster = [KUBECONFIG_SECRET, OIDC_SECRET].includes(secret.type ?? '');
  return (
    secret.metadata.annotations?.[HELD_FOR] !== undefined || (hasFinalizer(secret, REVOKE_FINALIZER) && !isOfACluster)
  );
}

function argoCdPlugin({ awsAuthConfig, execProviderConfig }: Config, inventory: Inventory): ExecEntry | undefined {
  const wanted = awsAuthConfig ? awsPlugin(awsAuthConfig) : execProviderConfig;
  if (!wanted) return undefined;
  const { command = '', args, env = {}, apiVersion, provideClusterInfo } = wanted;
  if (!inventory.allowedCommands?.includes(command))
    throw new InputError(
      `it asks for the command ${quote(command)}, which allowedCommands in the fleet configuration does not list`,
    );
  return { command, args, env: allowedVariables(env, inventory), apiVersion, provideClusterInfo };
}

function awsPlugin({
  clusterName = '',
  roleARN,
  profile,
}: NonNullable<Config['awsAuthConfig']>): Config['execProviderConfig'] {
  const optional = (flag: string, value: string | undefined): string[] => (value ? [flag, value] : []);
  return {
    apiVersion: 'client.authentication.k8s.io/v1beta1',
    command: 'argocd-k8s-auth',
    args: ['aws', '--cluster-name', clusterName, ...optional('--role-arn', roleARN), ...optional('--profile', profile)],
  };
}
