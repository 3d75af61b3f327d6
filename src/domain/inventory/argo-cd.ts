import * as z from 'zod';
import { KUBECONFIG_SECRET, OIDC_SECRET } from '../greenhouse/cluster.js';
import { EXEC_EXTENSION, type ExecEntry } from '../kubernetes/kubeconfig.js';
import { hasFinalizer, type KubeObject, secretText } from '../kubernetes/object.js';
import { REVOKE_FINALIZER } from '../rbac/managed.js';
import { parseConfig } from '../values/config.js';
import { InputError } from '../values/fault.js';
import { parseOrUndefined } from '../values/json.js';
import { withGoKeys } from '../values/shape.js';
import { quote } from '../values/text.js';
import { HELD_FOR } from './claims.js';
import { allowedVariables, type InventoryFormat, type MemberConfig, SECRET_TYPE_LABEL, withScheme } from './entry.js';
import type { Inventory } from './fleet-config.js';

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
    const exec = isHub && (token || username) ? undefined : pluginOf(config, inventory);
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

function pluginOf({ awsAuthConfig, execProviderConfig }: Config, inventory: Inventory): ExecEntry | undefined {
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
