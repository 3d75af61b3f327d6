import { Option } from 'commander';
import { ROLEGATE_NAMESPACE } from '../domain/kubernetes/names.js';
import { printable } from '../domain/values/text.js';
import { addAdoptionCommands } from './adoption/commands.js';
import { addCompletionCommands } from './completion.js';
import { addEvidenceCommands } from './evidence/commands.js';
import { addLockCommands } from './locks/commands.js';
import { addMemberFlags } from './members/flags.js';
import { addOnboardingCommands } from './onboard/commands.js';
import {
  addSourceFlags,
  onHub,
  output,
  PROGRAM,
  refuseAmbiguousValues,
  repeated,
  reservedNamespaces,
  Subcommand,
  someOf,
  standingOnly,
  VERSION,
} from './options.js';
import { addPeopleCommands } from './people/commands.js';
import { addRequestCommands } from './requests/commands.js';
import { addReviewCommands } from './review/commands.js';
import { addProcessFlags, addServeFlags } from './server-flags.js';

const QUESTIONS = [
  'check',
  'plan',
  'who-can',
  'access',
  'risks',
  'violations',
  'report',
  'activity',
  'usage',
  'can-i',
  'import',
  'prune',
];

function asErrorLine(commanderText: string): string {
  const message = commanderText.replace(/^error: /, '').trim();
  return `rolegate: ${printable(message.replaceAll('\n', ' '))}\n`;
}

function addChangeFlags(command: Subcommand): Subcommand {
  return addSourceFlags(command, 'namespace of manifests that have none')
    .addOption(reservedNamespaces())
    .argument('[paths...]', 'manifest files or folders; - is standard input')
    .option('--old <path>', 'the manifests before the change (repeatable)', repeated)
    .addOption(
      new Option('--old-rev <revision>', 'the same paths at this git revision are the old state').conflicts('old'),
    )
    .addOption(new Option('--old-hub', 'the live hub is the old state').conflicts(['old', 'oldRev']));
}

function addChangeCommands(program: Subcommand): void {
  addChangeFlags(program.command('check'))
    .description('run admission on manifests, offline')
    .option('--prune', 'also check the deletion of old objects that have no manifest any more')
    .option('--fix', 'migrate teamRef and v1alpha1 bindings in place, keeping comments')
    .option('--strict', 'fail on warnings too')
    .addOption(output('sarif', 'github'))
    .examples(
      'check access/',
      'check access/ --old-rev origin/main --prune -o github',
      'check binding.yaml --old-hub -n acme',
      'check . --exclude charts',
      'check -k overlays/prod',
      'check --fix access/',
    )
    .exitsWith(async (paths, flags) => (await import('./check.js')).check(paths, flags));

  addMemberFlags(addChangeFlags(program.command('plan')), [])
    .description('show the risks, the access and the RBAC objects that a change adds and removes')
    .option('--prune', 'old objects that have no manifest any more are deleted (the default with --old and --old-rev)')
    .option('--no-prune', 'they stay')
    .option(
      '--fail-on <what>',
      'exit with 1 on any gain of access (gain), on a new risk that is not accepted (risk), or on any new risk (any-risk); each also fails on a weaker Guardrail',
      someOf(['gain', 'risk', 'any-risk']),
    )
    .addOption(standingOnly())
    .addOption(output('markdown'))
    .examples(
      'plan access/ --old-rev origin/main -o markdown --fail-on risk',
      'plan binding.yaml --old-hub',
      'plan binding.yaml --from access/',
      'plan access/ --old-hub --members --fail-on gain',
    )
    .exitsWith(async (paths, flags) => (await import('./plan.js')).plan(paths, flags));
}

function addStatusCommand(program: Subcommand): void {
  onHub(program.command('status'), { namespaceMeans: 'only this organization' })
    .description('show whether Rolegate runs, and how each Cluster stands; exit with 1 unless all is well')
    .option('--rolegate-namespace <name>', 'the namespace in which Rolegate is installed', ROLEGATE_NAMESPACE)
    .option('--lease-name <name>', "the controllers' Lease, if they were given a name for it")
    .examples('status', 'status --organization acme -o json')
    .exitsWith(async (flags) => (await import('./status/status.js')).status(flags));
}

function addServerCommands(program: Subcommand): void {
  addServeFlags(program.command('serve'))
    .description('answer admission, conversion and authorization requests over HTTPS')
    .examples('serve --from manifests/examples', 'serve --kubeconfig hub.kubeconfig --reconcile')
    .action(async (flags) => (await import('./serve.js')).serve(flags));

  addProcessFlags(program.command('reconcile'))
    .description('write the RBAC to every cluster, and take it away again')
    .examples('reconcile --kubeconfig hub.kubeconfig', 'reconcile --in-cluster --controllers teamrolebinding')
    .action(async (flags) => (await import('./process.js')).reconcile(flags));
}

/** Each command is imported when it runs, so that `check` never loads the server or the Kubernetes client. */
export function createProgram(): Subcommand {
  const program = new Subcommand(PROGRAM)
    .description('Team access control for fleets of Kubernetes clusters.')
    .version(VERSION)
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(asErrorLine(text)) })
    .addHelpText('after', '\nExit status: 0 fine, 1 refused or denied, 2 wrong call or unreadable input.');

  program.commandsGroup('For developers:');
  addPeopleCommands(program);
  addRequestCommands(program);

  program.commandsGroup('For those who write bindings:');
  addChangeCommands(program);
  addAdoptionCommands(program);

  program.commandsGroup('For security teams:');
  addReviewCommands(program);
  addEvidenceCommands(program);
  addLockCommands(program);

  program.commandsGroup('For operators:');
  addStatusCommand(program);
  addOnboardingCommands(program);
  addServerCommands(program);

  program.commandsGroup('For everyone:');
  addCompletionCommands(program);
  program.helpCommand(true);

  for (const command of program.commands) if (QUESTIONS.includes(command.name())) refuseAmbiguousValues(command);
  return program;
}
