import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { isDnsLabel, isValidPattern } from '../domain/kubernetes/names.js';
import { parseSelector, type Term } from '../domain/kubernetes/selector-terms.js';
import { InputError } from '../domain/values/fault.js';
import { isBlank } from '../domain/values/text.js';
import { DAY, describeDays, parseDuration, parseTime } from '../domain/values/time.js';

export const VERSION = (
  JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')) as { version: string }
).version;

/** kubectl runs the package's second name as its plugin. */
export const PROGRAM = basename(process.argv[1] ?? '').startsWith('kubectl-') ? 'kubectl rolegate' : 'rolegate';

const ONE_VALUE = 'The flag takes one value, and has been given another already.';

/** Commander's command, with what all of Rolegate's have in common. */
export class Subcommand extends Command {
  override createCommand(name?: string): Subcommand {
    return new Subcommand(name);
  }

  examples(...lines: string[]): this {
    return this.addHelpText('after', `\nExamples:\n${lines.map((line) => `  ${PROGRAM} ${line}`).join('\n')}`);
  }

  /** As `action`, for a function that resolves with the exit status. */
  exitsWith(run: (...args: Parameters<Parameters<Command['action']>[0]>) => Promise<number>): this {
    return this.action(async (...args) => {
      process.exitCode = await run(...args);
    });
  }
}

export function output(...formats: string[]): Option {
  return new Option('-o, --output <format>', 'output format').choices(['text', 'json', ...formats]).default('text');
}

export function organization(description: string): Option {
  return new Option('--organization <name>', description).argParser((text, earlier: string | undefined) => {
    if (!isDnsLabel(text)) throw new InvalidArgumentError("Give an organization's name.");
    if (earlier !== undefined && earlier !== text) throw new InvalidArgumentError(ONE_VALUE);
    return text;
  });
}

/** Several selectors must all hold. */
export function selector(text: string, earlier: Term[] = []): Term[] {
  const terms = parseSelector(text);
  if (!Array.isArray(terms))
    throw new InvalidArgumentError(`Write a selector such as environment=production: ${terms.fault}.`);
  return [...earlier, ...terms];
}

export function timeout(description: string, fallback: string): Option {
  return new Option('--timeout <duration>', description)
    .argParser(duration())
    .default(parseDuration(fallback), fallback);
}

export function bom(): Option {
  return new Option('--bom', 'start CSV with a byte-order mark, by which Excel knows its encoding');
}

export function standingOnly(): Option {
  return new Option('--standing-only', 'leave out access on request');
}

export function duration(least = 0, most = Number.POSITIVE_INFINITY): (text: string) => number {
  return (text) => {
    const total = parseDuration(text);
    if (Number.isNaN(total)) throw new InvalidArgumentError('Write a duration such as 500ms, 5s, 1h30m or 90d.');
    if (total < least) throw new InvalidArgumentError(`It must be at least ${least / 1000}s.`);
    if (total > most)
      throw new InvalidArgumentError(`It must be at most ${most > DAY ? describeDays(most) : `${most / 1000}s`}.`);
    return total;
  };
}

export function port(text: string): number {
  if (!/^\d{1,5}$/.test(text) || Number(text) > 65_535) throw new InvalidArgumentError('Write a port from 0 to 65535.');
  return Number(text);
}

export function time(text: string): number {
  if (Number.isNaN(parseTime(text)))
    throw new InvalidArgumentError('Write an RFC 3339 time such as 2030-01-31T18:00:00Z.');
  return parseTime(text);
}

export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** A comma-separated list, which may also be given in parts. */
export function choiceList(
  isValid: (entry: string) => boolean,
  hint: string,
): (text: string, earlier?: string[]) => string[] {
  return (text, earlier = []) => {
    const entries = text.split(',').map((entry) => entry.trim());
    if (!entries.every(isValid)) throw new InvalidArgumentError(hint);
    return [...new Set([...earlier, ...entries])];
  };
}

export function someOf(choices: readonly string[]): (text: string, earlier?: string[]) => string[] {
  return choiceList((entry) => choices.includes(entry), `Choose among ${choices.join(', ')}.`);
}

/** The processes and the commands all have this flag and its variable, so that a pattern means the same to each. */
export function reservedNamespaces(): Option {
  return serverOption(
    '--reserved-namespaces <patterns>',
    'namespaces that no pattern matches, besides kube-* and rolegate-system',
    choiceList(
      (entry) => isDnsLabel(entry) || isValidPattern(entry),
      'List namespace names or patterns such as openshift-*.',
    ),
  );
}

/** A flag that can also be set through its `ROLEGATE_*` variable. */
export function serverOption<T>(
  flags: string,
  description: string,
  parse?: (text: string, earlier: T) => T,
  fallback?: string,
): Option {
  const option = new Option(flags, description);
  const variable = `ROLEGATE_${option.name().toUpperCase().replaceAll('-', '_')}`;
  const value = process.env[variable];
  if (parse) option.argParser(parse);
  if (fallback !== undefined) option.default(parse ? parse(fallback, undefined as T) : fallback, fallback);
  if (option.isBoolean() && value && !/^(true|false|1|0)$/i.test(value))
    throw new InputError(`${variable} must be true or false`);
  // Commander takes any value of a switch as "on". And for a Service named rolegate, Kubernetes sets ROLEGATE_PORT=tcp://...
  const isUnset =
    value !== undefined &&
    (value === '' || value.startsWith('tcp://') || (option.isBoolean() && /^(false|0)$/i.test(value)));
  return isUnset ? option : option.env(variable);
}

export function addFileFlags(command: Subcommand): Subcommand {
  return command
    .option(
      '--from <path>',
      'take the state from manifest files or folders (repeatable; - is standard input)',
      repeated,
    )
    .option('-k, --kustomize <folder>', 'render this kustomization and read the result (repeatable)', repeated)
    .option('--exclude <glob>', 'leave out matching files and folders (repeatable)', repeated);
}

export function addHubFlags(command: Subcommand): Subcommand {
  return command
    .option('--kubeconfig <file>', 'take the state from the hub in this kubeconfig')
    .option('--context <name>', "the hub's context")
    .addOption(new Option('--in-cluster', "reach the hub as the pod's ServiceAccount").conflicts('kubeconfig'));
}

/** The flags of a command that works in one organization on the hub. */
export function onHub(
  command: Subcommand,
  { namespaceMeans = "the organization, if it is not the context's namespace", formats = [] as string[] } = {},
): Subcommand {
  return command
    .option('-n, --namespace <organization>', namespaceMeans)
    .addOption(organization('the same as -n').conflicts('namespace'))
    .option('--kubeconfig <file>', "the hub's kubeconfig, if it is not the one that kubectl would use")
    .option('--context <name>', "the hub's context")
    .addOption(output(...formats));
}

export function addSourceFlags(command: Subcommand, namespaceMeans: string): Subcommand {
  return addHubFlags(addFileFlags(command))
    .option('-n, --namespace <name>', namespaceMeans)
    .addOption(organization('read only this organization'))
    .option('--default-namespace <name>', 'namespace of manifests that have none, if not that of -n')
    .option('--at <time>', 'judge expiry at this RFC 3339 time instead of now', time);
}

const FILTERS =
  /^--(cluster|team|user|group|as|as-group|namespace|name|subresource|project|component|resource|environment|fail-on|severity)$/;

/**
 * Makes each filter of a command refuse an empty value, and a second value unless it is repeatable. Commander would
 * keep only the last value, and an unset variable in a script would turn a question about one thing into one about all.
 */
export function refuseAmbiguousValues(command: Command): void {
  for (const option of command.options.filter(({ long = '' }) => FILTERS.test(long))) {
    const parse = option.parseArg ?? ((text: string): unknown => text);
    option.argParser((text, earlier: unknown) => {
      if (isBlank(text)) throw new InvalidArgumentError('Give a name or a value, or leave the flag out.');
      const value = parse(text, earlier);
      if (earlier === undefined || value === earlier || Array.isArray(value)) return value;
      throw new InvalidArgumentError(ONE_VALUE);
    });
  }
}
