import { Option } from 'commander';
import { isObjectName } from '../../domain/kubernetes/names.js';
import { InputError } from '../../domain/values/fault.js';
import { addTimeFlags } from '../evidence/flags.js';
import { bom, choiceList, duration, onHub, type Subcommand, selector } from '../options.js';

function waiting(command: Subcommand, until: string): Subcommand {
  return command
    .option('--wait', `wait until ${until}`)
    .addOption(
      new Option('--timeout <duration>', 'wait, but no longer than this').argParser(duration()).implies({ wait: true }),
    );
}

const DECISIONS = [
  ['approve', 'show what a request would grant, and approve it', 'the access is in place'],
  ['deny', 'refuse a request, for good', 'its access is gone'],
  ['end', 'withdraw a request, or take its access away early', 'its access is gone'],
] as const;

export function addRequestCommands(program: Subcommand): void {
  const names = choiceList(isObjectName, 'List names, separated by commas.');
  const request = program
    .command('request')
    .description('ask for the role of an AccessPolicy, for a limited time')
    .argument('<policy>', 'name of the AccessPolicy')
    .option('--cluster <names>', 'the Clusters on which you need it (repeatable)', names)
    .addOption(
      new Option('-l, --selector <labels>', "those of the policy's Clusters that have these labels")
        .argParser(selector)
        .conflicts('cluster'),
    )
    .requiredOption('--for <duration>', 'for how long from the last approval, such as 30m')
    .requiredOption('--reason <text>', 'why you need it')
    .option('--in-namespace <names>', 'only in these namespaces of the Clusters (repeatable)', names);
  onHub(waiting(request, 'the access is in place'))
    .examples(
      'request production-admin --cluster prod-1 --for 30m --reason "Incident 4711" --wait',
      'request production-admin -l region=eu --for 1h --reason "Certificate renewal"',
      'request shop-debug --cluster prod-1,prod-2 --in-namespace shop --for 2h --reason "Slow checkout" -n acme',
    )
    .exitsWith(async (policy, flags) => (await import('./actions.js')).ask(policy, flags));

  const extend = program
    .command('extend')
    .description('ask for the access of an active request once more, so that it goes on with no gap')
    .argument('<request>', 'name of your AccessRequest')
    .requiredOption('--for <duration>', 'for how long from the last approval of the extension, such as 1h')
    .requiredOption('--reason <text>', 'why you need it for longer');
  onHub(waiting(extend, 'the extension is in place'))
    .examples('extend production-admin-x7k2p --for 1h --reason "The restore is still running"')
    .exitsWith(async (name, flags) => (await import('./actions.js')).extend(name, flags));

  addTimeFlags(onHub(program.command('requests'), { formats: ['csv'] }), 'list all that were open')
    .description('list the open requests, those that wait for you, and what you may ask for')
    .argument('[request]', 'show this one request, with its decisions and times')
    .option('--all', 'also list the requests that have ended')
    .addOption(bom())
    .examples(
      'requests -n acme',
      'requests production-admin-x7k2p',
      'requests --since 2030-01-01 --until 2030-03-31 -o csv',
    )
    .exitsWith(async (name, flags) => {
      if (name !== undefined && (flags.output === 'csv' || flags.bom || (flags.since ?? flags.until) !== undefined))
        throw new InputError('--since, --until and -o csv are for the list, so leave out the name');
      const { list, show } = await import('./list.js');
      return name === undefined ? list(flags) : show(name, flags);
    });

  for (const [verdict, description, until] of DECISIONS) {
    const command = program
      .command(verdict)
      .description(description)
      .argument('<request>', 'name of the AccessRequest')
      .option('--comment <text>', 'a remark for the record');
    if (verdict === 'approve') command.option('-y, --yes', 'do not ask for confirmation on a terminal');
    onHub(waiting(command, until))
      .examples(`${verdict} production-admin-x7k2p -n acme`)
      .exitsWith(async (name, flags) => (await import('./actions.js')).decide(verdict, name, flags));
  }
}
