import { InvalidArgumentError, Option } from 'commander';
import { InputError } from '../../domain/values/fault.js';
import { DAY, formatTime, parseDateOrTime, parseDuration, SECOND } from '../../domain/values/time.js';
import { namedMember } from '../members/flags.js';
import { duration, type Subcommand } from '../options.js';

export function auditLog(): Option {
  return new Option(
    '--audit-log <cluster=path>',
    "a file or a folder with a cluster's audit log (repeatable; - is standard input)",
  ).argParser(namedMember('Write CLUSTER=PATH, as in prod-1=audit.log.', false));
}

export function period(description: string): Option {
  return new Option('--period <duration>', description)
    .argParser(duration(SECOND, 3650 * DAY))
    .default(30 * DAY, '30d');
}

export interface TimeFlags {
  since?: number | undefined;
  until?: number | undefined;
}

/** A date alone is a whole day in UTC, and `intoDay` says which moment of it is meant. */
function moment(intoDay: number): (text: string) => number {
  return (text) => {
    const time = parseDateOrTime(text) + (text.length === 'yyyy-mm-dd'.length ? intoDay : 0);
    const found = Number.isNaN(time) ? Date.now() - parseDuration(text) : time;
    if (found >= 0) return found;
    throw new InvalidArgumentError('Write a date such as 2030-01-31, an RFC 3339 time, or a duration ago such as 90d.');
  };
}

/** `only` is the start of each flag's description, such as `only what was done`. */
export function addTimeFlags(command: Subcommand, only: string): Subcommand {
  return command
    .option('--since <time>', `${only} from this date or time on, or from this long ago`, moment(0))
    .option('--until <time>', `${only} up to this time, or to the end of this date in UTC`, moment(DAY - 1));
}

export function demandOrder({ since, until }: TimeFlags): void {
  if (since !== undefined && until !== undefined && since > until)
    throw new InputError(`--since is ${formatTime(since)}, which is after --until, ${formatTime(until)}`);
}
