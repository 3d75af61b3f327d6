import { isDnsLabel } from '../domain/kubernetes/names.js';
import { SYSTEMS, type SystemName } from '../domain/kubernetes/resource-types.js';
import { CONTROLLERS, type ControllerName } from '../domain/rbac/managed.js';
import { HOUR } from '../domain/values/time.js';
import type { TokenOptions } from '../server/callers.js';
import {
  choiceList,
  duration,
  port,
  repeated,
  reservedNamespaces,
  type Subcommand,
  serverOption,
  someOf,
} from './options.js';

export interface ProcessFlags {
  host: string;
  healthPort: number;
  logLevel: string;
  kubeconfig?: string;
  context?: string;
  inCluster?: boolean;
  systems?: SystemName[];
  watchTimeout: number;
  controllers?: ControllerName[];
  organizations?: string[];
  revokeTimeout: number;
  restoreGrace: number;
  requireOrganizationGroup?: boolean;
  reservedNamespaces?: string[];
  fleetConfig?: string;
  accessRequests: 'on' | 'off';
  requestRetention: number;
  notifyUrl?: string;
  leaseName?: string;
  leaseDuration: number;
}

export interface ServeFlags extends ProcessFlags, TokenOptions {
  port: number;
  from?: string[];
  kustomize?: string[];
  exclude?: string[];
  defaultNamespace: string;
  reconcile?: boolean;
  enforcement: 'deny' | 'warn';
  drain: number;
  certDir: string;
  certSecret?: string;
  certHosts?: string[];
  webhookConfiguration: string;
  caLifetime: number;
  certLifetime: number;
  clientCa?: string;
  requireClientCert?: boolean;
  maxStaleness: number;
  curlExample?: string;
}

const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'];
const HUB_FLAGS = ['kubeconfig', 'inCluster'];

export function addProcessFlags(command: Subcommand): Subcommand {
  const options = [
    serverOption('--host <address>', 'address to listen on').default('127.0.0.1'),
    serverOption('--health-port <port>', 'plain HTTP port for /healthz, /readyz and /metrics', port, '8081'),
    serverOption('--log-level <level>', 'least level to log').default('info').choices(LOG_LEVELS),
    serverOption('--kubeconfig <file>', 'reach the hub with this kubeconfig'),
    serverOption('--context <name>', "the hub's context"),
    serverOption('--in-cluster', "reach the hub as the pod's ServiceAccount").conflicts('kubeconfig'),
    serverOption(
      '--systems <names>',
      `API groups to watch: ${Object.keys(SYSTEMS).join(', ')} (default: all)`,
      someOf(Object.keys(SYSTEMS)),
    ),
    serverOption(
      '--watch-timeout <duration>',
      'length of a watch request; a silent connection is noticed 3s later',
      duration(1000, HOUR),
      '30s',
    ),
    serverOption(
      '--controllers <names>',
      `controllers to run: ${CONTROLLERS.join(', ')} (default: all)`,
      someOf(CONTROLLERS),
    ),
    serverOption(
      '--organizations <names>',
      'reconcile only these organizations, under a Lease of their own',
      choiceList(isDnsLabel, 'List namespace names.'),
    ),
    serverOption(
      '--revoke-timeout <duration>',
      'how long a deleted Cluster is held while its RBAC cannot be removed',
      duration(),
      '5m',
    ),
    serverOption(
      '--restore-grace <duration>',
      'how long a new Cluster or Secret keeps access whose source is missing, in case a restore is under way',
      duration(),
      '5m',
    ),
    serverOption(
      '--require-organization-group',
      "a support group's claim counts only with the group organization:<namespace>",
    ),
    reservedNamespaces(),
    serverOption('--fleet-config <file>', 'inventories of clusters, and the credential plugins that may run for them'),
    serverOption('--access-requests <mode>', 'off ignores AccessPolicies and AccessRequests')
      .default('on')
      .choices(['on', 'off']),
    serverOption(
      '--request-retention <duration>',
      'how long an ended AccessRequest stays as a record',
      duration(1000),
      '400d',
    ),
    serverOption(
      '--notify-url <url>',
      "gets a JSON POST for each change of an AccessRequest's phase, and for new violations",
    ),
    serverOption('--lease-name <name>', 'name of the Lease (default: rolegate, with a suffix for --organizations)'),
    serverOption(
      '--lease-duration <duration>',
      'how long other replicas wait for a leader that has gone silent',
      duration(1000, HOUR),
      '15s',
    ),
  ];
  for (const option of options) command.addOption(option);
  return command;
}

export function addServeFlags(command: Subcommand): Subcommand {
  const options = [
    serverOption('--port <port>', 'HTTPS port', port, '8443'),
    serverOption('--from <path>', 'take the state from manifest files or folders (repeatable)', repeated).conflicts(
      HUB_FLAGS,
    ),
    serverOption('-k, --kustomize <folder>', 'take the state from a kustomization (repeatable)', repeated).conflicts(
      HUB_FLAGS,
    ),
    serverOption('--exclude <glob>', 'leave out files and folders under --from (repeatable)', repeated),
    serverOption('--default-namespace <name>', 'namespace of manifests under --from that have none').default('default'),
    serverOption('--reconcile', 'run the controllers too'),
    serverOption('--enforcement <mode>', 'warn turns content denials into warnings')
      .default('deny')
      .choices(['deny', 'warn']),
    serverOption('--drain <duration>', 'how long to keep answering after SIGTERM', duration(0, HOUR), '0s'),
    serverOption(
      '--cert-dir <folder>',
      'holds tls.crt, tls.key and ca.crt; filled for localhost when it has none',
    ).default('certs'),
    serverOption(
      '--cert-secret <name>',
      'keep a CA and the serving pair in this Secret on the hub, instead of --cert-dir',
    ),
    serverOption(
      '--cert-hosts <names>',
      'names and addresses that certificates made by Rolegate are valid for',
      choiceList((host) => /^[\w.:-]+$/.test(host), 'List host names or addresses.'),
    ),
    serverOption(
      '--webhook-configuration <name>',
      'webhook configurations that get the CA bundle of --cert-secret',
    ).default('rolegate'),
    serverOption('--ca-lifetime <duration>', 'lifetime of a CA in --cert-secret', duration(10_000), '3650d'),
    serverOption(
      '--cert-lifetime <duration>',
      'lifetime of a serving certificate in --cert-secret',
      duration(5000),
      '90d',
    ),
    serverOption('--client-ca <file>', 'CA whose client certificates may call /authorize and the decision API'),
    serverOption('--require-client-cert', 'demand a client certificate on /mutate and /validate too, and on loopback'),
    serverOption(
      '--max-staleness <duration>',
      'allow nothing once the hub has been out of reach for this long',
      duration(2000),
      '2m',
    ),
    serverOption('--jwks-url <url>', 'where the keys that sign bearer tokens are published'),
    serverOption('--jwks-file <file>', 'the same keys, from a file'),
    serverOption('--jwt-issuer <issuer>', 'the iss claim that tokens must have'),
    serverOption('--jwt-audience <audience>', 'the aud claim that tokens must have'),
    serverOption('--jwt-any-audience', "accept the issuer's tokens whichever application they were meant for"),
    serverOption('--jwks-allow-http', 'accept an http:// --jwks-url; whoever can intercept it can forge tokens'),
    serverOption('--curl-example <file>', 'once listening, print a curl line that sends this review to /mutate'),
  ];
  for (const option of options) command.addOption(option);
  return addProcessFlags(command);
}
