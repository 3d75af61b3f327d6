import * as z from 'zod';
import { EXEC_API_VERSIONS, execSchema } from '../kubernetes/kubeconfig.js';
import { DNS_LABEL_HINT, isDnsLabel } from '../kubernetes/names.js';
import { checkLabelSelector, isEmptySelector, labelSelectorSchema } from '../kubernetes/selectors.js';
import type { Report } from '../values/fault.js';
import { dig } from '../values/json.js';
import { readerOf } from '../values/shape.js';
import { isBlank, quote, suggest } from '../values/text.js';

const texts = z.array(z.string()).optional();

const inventorySchema = z.object({
  kind: z.string(),
  namespace: z.string(),
  selector: labelSelectorSchema.optional(),
  organization: z.string(),
  allowedCommands: texts,
  allowedEnv: texts,
});

/** As in ClusterProfile's providers file. */
const providerSchema = z.object({
  name: z.string(),
  execConfig: execSchema,
  profileSourcedCLIArgsPolicy: z.string().optional(),
  profileSourcedEnvVarsPolicy: z.string().optional(),
});

export const fleetConfigSchema = z.object({
  inventories: z.array(inventorySchema).optional(),
  providers: z.array(providerSchema).optional(),
});

export type Inventory = z.infer<typeof inventorySchema>;
export type Provider = z.infer<typeof providerSchema>;

/** The operator's own, and so trusted. It alone ties an inventory to an organization, and names what may run. */
export interface FleetConfig {
  inventories: readonly Inventory[];
  providers: readonly Provider[];
}

export const NO_FLEET_CONFIG: FleetConfig = { inventories: [], providers: [] };
export const ARGO_CD = 'argocd';
export const CLUSTER_PROFILE = 'clusterprofile';

const read = readerOf(fleetConfigSchema);

export function readFleetConfig(value: unknown, report: Report): FleetConfig {
  const { inventories = [], providers = [] } = read(value, report);
  for (const [index, { selector }] of inventories.entries()) {
    // The reader takes an empty value for an absent one, and a template that lost its labels would then select all.
    const isWritten = Object.hasOwn(Object((dig(value, 'inventories') as unknown[])[index]), 'selector');
    if (isWritten && isEmptySelector(selector))
      report(`inventories[${index}].selector`, 'an empty selector is refused; to take every entry, leave it out');
  }
  for (const [index, inventory] of inventories.entries())
    checkInventory(inventory, providers, (field, message) => report(`inventories[${index}].${field}`, message));
  for (const [index, provider] of providers.entries())
    checkProvider(provider, providers, (field, message) => report(`providers[${index}].${field}`, message));
  return { inventories, providers };
}

function checkChoice(field: string, value: string | undefined, choices: readonly string[], report: Report): void {
  if (value === undefined || choices.includes(value)) return;
  const meant = suggest(value, choices);
  report(field, `${quote(value)} is unknown; ${meant ? `did you mean ${meant}?` : `use ${choices.join(' or ')}`}`);
}

function checkInventory(inventory: Inventory, providers: readonly Provider[], report: Report): void {
  const { kind, selector, allowedCommands = [], allowedEnv = [] } = inventory;
  checkChoice('kind', kind, [ARGO_CD, CLUSTER_PROFILE], report);
  for (const field of ['namespace', 'organization'] as const)
    if (!isDnsLabel(inventory[field]))
      report(field, `${quote(inventory[field])} is no namespace name; ${DNS_LABEL_HINT}`);
  if (selector) checkLabelSelector(selector, 'selector', report);
  for (const [index, command] of allowedCommands.entries())
    if (isBlank(command)) report(`allowedCommands[${index}]`, 'a command is blank');
  for (const [index, name] of allowedEnv.entries())
    if (!/^[A-Za-z_]\w*$/.test(name)) report(`allowedEnv[${index}]`, `${quote(name)} is not the name of a variable`);
  if (kind !== CLUSTER_PROFILE) return;
  if (allowedCommands.length > 0)
    report('allowedCommands', 'a ClusterProfile names a provider and no command; list the command under providers');
  if (providers.length === 0)
    report('kind', 'a ClusterProfile is reached through a provider, and providers lists none');
}

function checkProvider(provider: Provider, all: readonly Provider[], report: Report): void {
  const { name, execConfig, profileSourcedCLIArgsPolicy, profileSourcedEnvVarsPolicy } = provider;
  if (isBlank(name)) report('name', 'a provider needs the name that ClusterProfiles give it');
  if (all.find((other) => other.name === name) !== provider) report('name', `${quote(name)} is listed twice`);
  if (isBlank(execConfig.command)) report('execConfig.command', 'a provider needs a command');
  checkChoice('execConfig.apiVersion', execConfig.apiVersion ?? '', EXEC_API_VERSIONS, report);
  checkChoice('execConfig.interactiveMode', execConfig.interactiveMode, ['Never', 'IfAvailable'], report);
  checkChoice('profileSourcedCLIArgsPolicy', profileSourcedCLIArgsPolicy, ['Ignore', 'Append'], report);
  checkChoice(
    'profileSourcedEnvVarsPolicy',
    profileSourcedEnvVarsPolicy,
    ['Ignore', 'AppendIfNotExists', 'Replace'],
    report,
  );
}
