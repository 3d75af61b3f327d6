import type { Argument, Command, Option } from 'commander';
import { createProgram } from '../src/cli/program.js';
import { append } from '../src/domain/values/collections.js';

// Writes the manual's page of commands and flags from the program's own definitions.

/** A flag that so many commands have is described once, at the end. */
const SHARED_FROM = 3;
const SHARED = 'Shared flags';
/** A command that has more flags of an earlier one links to them. */
const MOST_REPEATED = 5;

const code = (text: string): string => `\`${text}\``;
const link = (heading: string): string => `[${heading}](#${heading.toLowerCase().replaceAll(' ', '-')})`;

/** Help is plain text, in which Markdown would hide `<name>` and read `*` as emphasis. */
const escaped = (text: string): string => text.replace(/[<*_]/g, '\\$&');

function argumentLine(argument: Argument): string {
  const choices = argument.argChoices?.map(code).join(', ');
  return `- ${code(argument.name())}: ${choices ?? escaped(argument.description)}`;
}

function flagLine({ flags, description, argChoices, defaultValue, defaultValueDescription }: Option): string {
  const fallback =
    defaultValue === undefined ? [] : [`default ${code(defaultValueDescription ?? String(defaultValue))}`];
  const notes = [...(argChoices ? [argChoices.map(code).join(', ')] : []), ...fallback];
  return `- ${code(flags)}: ${escaped(description)}${notes.length > 0 ? ` (${notes.join('; ')})` : ''}`;
}

const flagsOf = ({ options }: Command): Option[] => options.filter(({ hidden }) => !hidden);

/** By a flag's line, the heading under which it stands. Of several meanings of one name, only the commonest is shared. */
function headingsOf(commands: Command[]): Map<string, string> {
  const users = new Map<string, { command: string; name: string }[]>();
  for (const command of commands)
    for (const flag of flagsOf(command)) append(users, flagLine(flag), { command: command.name(), name: flag.name() });
  const headings = new Map<string, string>();
  const sharedNames = new Set<string>();
  for (const [line, uses] of [...users].sort(([, left], [, right]) => right.length - left.length)) {
    const { command = '', name = '' } = uses[0] ?? {};
    const isShared = uses.length >= SHARED_FROM && !sharedNames.has(name);
    if (isShared) sharedNames.add(name);
    headings.set(line, isShared ? SHARED : command);
  }
  return headings;
}

function sectionOf(command: Command, headings: Map<string, string>): string {
  const byHeading = new Map<string, Option[]>();
  for (const flag of flagsOf(command)) append(byHeading, headings.get(flagLine(flag)) ?? '', flag);
  const linked = [...byHeading].filter(
    ([heading, flags]) => heading === SHARED || (heading !== command.name() && flags.length > MOST_REPEATED),
  );
  const described = flagsOf(command).filter((flag) => !linked.some(([, flags]) => flags.includes(flag)));
  const own = [...command.registeredArguments.map(argumentLine), ...described.map(flagLine)];
  const others = linked.map(
    ([heading, flags]) => `${flags.map(({ long = '' }) => code(long)).join(', ')} (see ${link(heading)})`,
  );
  return [
    `## ${command.name()}`,
    `${code(`rolegate ${command.name()} ${command.usage()}`)}: ${escaped(command.description())}.`,
    own.join('\n'),
    others.length > 0 ? `It takes ${others.join('; ')}.` : '',
  ]
    .filter(Boolean)
    .join('\n\n');
}

export function commandReference(): string {
  const program = createProgram();
  const visible = program.createHelp().visibleCommands(program);
  const commands = program.commands.filter((command) => visible.includes(command));
  const headings = headingsOf(commands);
  const nameIn = new Map(commands.flatMap(flagsOf).map((flag) => [flagLine(flag), flag.name()]));
  const shared = [...headings.keys()]
    .filter((line) => headings.get(line) === SHARED)
    .sort((left, right) => (nameIn.get(left) ?? '').localeCompare(nameIn.get(right) ?? '', 'en'));
  return `${[
    '<!-- Made by "npm run generate". Do not edit. -->',
    '# Commands and flags',
    "Each command's `--help` has examples. The package also installs them as `kubectl rolegate`.",
    ...commands.map((command) => sectionOf(command, headings)),
    `## ${SHARED}`,
    shared.join('\n'),
  ].join('\n\n')}\n`;
}
