import { InvalidArgumentError, Option } from 'commander';
import { isBlank } from '../../domain/values/text.js';
import { DAY } from '../../domain/values/time.js';
import { addMemberFlags } from '../members/flags.js';
import { duration, onHub, repeated, type Subcommand } from '../options.js';

function text(value: string): string {
  if (isBlank(value)) throw new InvalidArgumentError('It must not be blank.');
  return value;
}

export function addLockCommands(program: Subcommand): void {
  const lock = program
    .command('lock')
    .description('take from a person all that Rolegate gives them by name, and end their requests')
    .argument('<username...>', 'as the hub or the members know them')
    .requiredOption('--reason <text>', 'why they are locked', text)
    .option('--for <duration>', 'let the lock run out after this time, such as 7d', duration(1000, 3650 * DAY))
    .option('--wait', 'read the members until the person is gone, and print a receipt')
    .addOption(
      new Option('--timeout <duration>', 'wait, but no longer than this; the default is 30s')
        .argParser(duration())
        .implies({ wait: true }),
    )
    .option('--group <name>', 'a group of the person, for the receipt (repeatable)', repeated);
  onHub(addMemberFlags(lock, []))
    .examples(
      'lock oidc:kim --reason "Left the company" -n acme --wait',
      'lock oidc:kim --reason "Lost laptop" --for 7d --wait --group idp-blue --member-context prod-1',
    )
    .exitsWith(async (usernames, flags) => (await import('./lock.js')).lock(usernames, flags));
  // The flag stays known, so that the command can say why files will not do.
  lock.options.find(({ long }) => long === '--member-files')?.hideHelp();

  onHub(program.command('unlock'))
    .description('remove a lock; the requests that it ended stay ended')
    .argument('<name>', 'a locked username, or the name of an AccessLock')
    .examples('unlock oidc:kim -n acme')
    .exitsWith(async (name, flags) => (await import('./unlock.js')).unlock(name, flags));
}
