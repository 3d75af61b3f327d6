import { Option } from 'commander';
import { printable } from '../domain/values/text.js';
import { addAdoptionCommands } from './adoption/commands.js';
import { addLockCommands } from './locks/commands.js';
import { addMemberFlags } from './members/flags.js';
import {
  addSourceFlags,
  duration,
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
import { addRequestCommands } from './requests/commands.js';
import { addReviewCommands } from './review/commands.js';
import { addProcessFlags, addServeFlags } from './server-flags.js';

const QUESTIONS = ['check', 'plan', 'who-can', 'access', 'risks', 'violations', 'report', 'can-i', 'import', 'prune'];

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

/** Each command is imported when it runs, so that `check` never loads the server or the Kubernetes client. */
export function createProgram(): Subcommand {
  const program = new Subcommand(PROGRAM)
    .description('Team access control for fleets of Kubernetes clusters.')
    .version(VERSION)
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(asErrorLine(text)) })
    .addHelpText('after', '\nExit status: 0 fine, 1 refused or denied, 2 wrong call or unreadable input.');

  addServeFlags(program.command('serve'))
    .description('answer admission, conversion and authorization requests over HTTPS')
    .examples('serve --from manifests/examples', 'serve --kubeconfig hub.kubeconfig --reconcile')
    .action(async (flags) => (await import('./serve.js')).serve(flags));

  addProcessFlags(program.command('reconcile'))
    .description('write the RBAC to every cluster, and take it away again')
    .examples('reconcile --kubeconfig hub.kubeconfig', 'reconcile --in-cluster --controllers teamrolebinding')
    .action(async (flags) => (await import('./process.js')).reconcile(flags));

  program
    .command('onboard')
    .description("add a member cluster: give Rolegate its permissions there, and create the hub's Secret and Cluster")
    .argument('<name>', 'name of the Cluster')
    .requiredOption('-n, --namespace <organization>', 'the organization that gets the cluster')
    .option('--member-context <name>', 'context with which you administer the member')
    .option('--member-kubeconfig <file>', "the member's kubeconfig, if it is not the hub's")
    .option('--kubeconfig <file>', "the hub's kubeconfig, if it is not the one that kubectl would use")
    .option('--context <name>', "the hub's context")
    .option('--label <key=value>', 'a label for the Cluster (repeatable)', repeated)
    .addOption(
      new Option('--auth <method>', "store a token, or use the hub's own identity, which the member must trust")
        .choices(['token', 'oidc'])
        .default('token'),
    )
    .option('--oidc-prefix <prefix>', "what the member puts before the hub's usernames", 'greenhouse:')
    .option('--server <url>', 'address at which the hub reaches the member, if not the one in your kubeconfig')
    .option('--rotate', 'replace the token, and delete the old one once the new one is in use')
    .option('--force', 'let an existing Cluster move to another API server')
    .option('--dry-run', 'print the manifests, and contact no cluster')
    .addOption(
      new Option('--timeout <duration>', 'how long to wait for the Cluster to get ready')
        .argParser(duration())
        .default(60_000, '1m'),
    )
    .examples(
      'onboard prod-1 --member-context prod-1 -n acme --label environment=production',
      'onboard prod-1 --member-context prod-1 -n acme --rotate',
      'onboard prod-2 --member-kubeconfig prod-2.yaml -n acme --auth oidc',
    )
    .exitsWith(async (name, flags) => (await import('./onboard/onboard.js')).onboard(name, flags));

  addRequestCommands(program);
  addLockCommands(program);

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

  addReviewCommands(program);
  addAdoptionCommands(program);

  addSourceFlags(program.command('can-i'), 'the OpenChoreo namespace; also that of manifests that have none')
    .description('make one OpenChoreo decision, and show the bindings behind it')
    .argument('<action>', 'such as component:view')
    .requiredOption('--claim <name=value...>', 'a claim of the subject (repeatable)', repeated)
    .option('--project <name>', 'the project')
    .option('--component <name>', 'a component of the project')
    .option('--resource <name>', 'a resource of the project')
    .option('--environment <name>', 'short for --attribute environment=NAME')
    .option('--attribute <name=value>', 'what conditions read as resource.NAME (repeatable)', repeated)
    .addOption(output())
    .examples(
      'can-i logs:view --claim groups=dev -n acme --project shop --environment acme/dev',
      'can-i project:create --claim sub=ci-bot groups=admins --from access/',
    )
    .exitsWith(async (action, flags) => (await import('./can-i.js')).canI(action, flags));

  for (const command of program.commands) if (QUESTIONS.includes(command.name())) refuseAmbiguousValues(command);
  return program;
}
