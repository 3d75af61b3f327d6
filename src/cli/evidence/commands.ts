import { bom, output, type Subcommand } from '../options.js';
import { accept, addReviewFlags, addRiskFilters, TEAMS_ORGANIZATION } from '../review/commands.js';
import { addTimeFlags, auditLog, period } from './flags.js';

export function addEvidenceCommands(program: Subcommand): void {
  const activity = addReviewFlags(program.command('activity'), "the request's organization")
    .description('list what someone did under an AccessRequest, or in some time, from audit logs')
    .argument('[request]', 'name of the AccessRequest')
    .addOption(auditLog().makeOptionMandatory())
    .option('--user <name>', 'in place of a request: the user, as the cluster names them')
    .option('--all', 'show every row of the text')
    .addOption(output());
  addTimeFlags(activity, 'with --user: only what was done')
    .examples(
      'activity production-admin-x7k2p --audit-log prod-1=audit/ --members',
      'activity --user kim --since 2030-01-30 --until 2030-01-31 --audit-log prod-1=audit.log.gz',
    )
    .exitsWith(async (name, flags) => (await import('./activity.js')).activity(name, flags));
  for (const option of activity.options) if (['--built-in', '--at'].includes(option.long ?? '')) option.hideHelp();

  addRiskFilters(addReviewFlags(program.command('usage'), TEAMS_ORGANIZATION))
    .description('say from audit logs which grants are used, and which are not')
    .addOption(auditLog())
    .addOption(period('how long a grant must have gone unused, up to the last event of its log'))
    .addOption(accept())
    .option('--all', 'show every row of the text')
    .addOption(output('csv'))
    .addOption(bom())
    .examples(
      'usage --member-context prod-1 --audit-log prod-1=audit/',
      'usage --members --audit-log prod-1=prod-1.log.gz --audit-log prod-2=prod-2/ --period 90d --severity high',
      'usage --from access/ --audit-log prod-1=- -o csv',
    )
    .exitsWith(async (flags) => (await import('./usage.js')).usage(flags));
}
