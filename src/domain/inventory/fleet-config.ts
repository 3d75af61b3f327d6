import * as z from 'zod';
import { EXEC_API_VERSIONS, execSchema } from '../kubernetes/kubeconfig.js';
import { DNS_LABEL_HINT, isDnsLabel } from '../kubernetes/names.js';
import { checkLabelSelector, isEmptySelector, labelSelectorSchema } from '../kubernetes/selectors.js';
import { parseConfig } from '../values/config.js';
import { fieldSegments, type Report } from '../values/fault.js';
import { wrongTypeMessage } from '../values/shape.js';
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

/**
 * The content of `--fleet-config`. The operator writes it, so it is trusted.
 * It alone ties an inventory to an organization, and names what may run.
 */
export interface FleetConfig {
  inventories: readonly Inventory[];
  providers: readonly Provider[];
}

/** No `--fleet-config` was given, which is not the same as one that lists nothing. */
export const NO_FLEET_CONFIG: FleetConfig = { inventories: [], providers: [] };
export const ARGO_CD = 'argocd';
const CLUSTER_PROFILE = 'clusterprofile';

/** Tells an absent selector from one that is written and empty, which `parseConfig` takes for absent. */
const writtenSchema = z.object({ inventories: z.array(z.object({ selector: z.unknown().optional() })).catch([]) });

/** `refuse` is called with the first fault, and throws. */
export function readFleetConfig(value: unknown, refuse: (field: string, message: string) => never): FleetConfig {
  // A plugin's arguments and variables may be credentials, and are not quoted.
  const { inventories = [], providers = [] } = parseConfig(fleetConfigSchema, value, ({ field, found, expected }) =>
    refuse(field, wrongTypeMessage(expected, found, { isSecret: fieldSegments(field).includes('execConfig') })),
  );
  const written = writtenSchema.parse(value).inventories;
  for (const [index, inventory] of inventories.entries()) {
    const report: Report = (field, message) => refuse(`inventories[${index}].${field}`, message);
    // A template that has lost its labels would otherwise select every entry.
    if (written[index]?.selector !== undefined && isEmptySelector(inventory.selector))
      report('selector', 'an empty selector is refused; to take every entry, leave it out');
    checkInventory(inventory, providers, report);
  }
  for (const [index, provider] of providers.entries())
    checkProvider(provider, providers, (field, message) => refuse(`providers[${index}].${field}`, message));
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
