import { Option } from 'commander';
import { RISK_IDS, SEVERITIES } from '../../domain/risks/catalogue.js';
import { addTimeFlags, auditLog, period } from '../evidence/flags.js';
import { addMemberFlags } from '../members/flags.js';
import {
  addSourceFlags,
  bom,
  output,
  repeated,
  reservedNamespaces,
  type Subcommand,
  selector,
  someOf,
  standingOnly,
} from '../options.js';

const DEFAULT_NAMESPACE = 'namespace of manifests that have none';
export const TEAMS_ORGANIZATION = `the organization of --team; also the ${DEFAULT_NAMESPACE}`;

export function addReviewFlags(command: Subcommand, namespaceMeans: string): Subcommand {
  addSourceFlags(command, namespaceMeans).addOption(reservedNamespaces());
  return addMemberFlags(command, ['from', 'kustomize', 'at']).option(
    '--built-in',
    'on members that are read, also show the holders that Kubernetes itself sets up',
  );
}

function addSubjectFlags(command: Subcommand): Subcommand {
  return command
    .addOption(new Option('--team <name>', 'a Team, as NAME or ORGANIZATION/NAME').conflicts(['user', 'group']))
    .addOption(new Option('--user <name>', 'a user, or system:serviceaccount:NAMESPACE:NAME'))
    .option(
      '--group <name>',
      "a group of the identity provider; with --user, each of that user's (repeatable)",
      repeated,
    );
}

const onlyCluster = (): Option =>
  new Option('--cluster <name>', 'only this Cluster, or hub (repeatable)').argParser(repeated);
export const accept = (): Option =>
  new Option('--accept <file>', 'a list of accepted risks (repeatable)').argParser(repeated);

export function addRiskFilters(command: Subcommand): Subcommand {
  return addSubjectFlags(command)
    .addOption(onlyCluster())
    .option('-l, --selector <labels>', 'only Clusters with these labels', selector)
    .addOption(new Option('--severity <severity>', 'only risks that are this bad or worse').choices(SEVERITIES))
    .option('--risk <id>', 'only this risk (repeatable)', someOf(RISK_IDS))
    .option('--unmanaged', 'only access that Rolegate does not manage')
    .addOption(standingOnly());
}

export function addReviewCommands(program: Subcommand): void {
  addReviewFlags(program.command('who-can'), 'only access in this namespace; also that of manifests that have none')
    .description('list who holds a permission, on which cluster, through which binding')
    .argument('<verb>', 'get, list, create, ..., or *')
    .argument('<resource>', 'TYPE[.GROUP][/NAME], TYPE/SUBRESOURCE, or a /URL')
    .option('--subresource <name>', 'a subresource, such as log')
    .option('--name <name>', 'the name of one object')
    .addOption(onlyCluster())
    .option('--all', 'name every cluster and namespace of a row')
    .addOption(output())
    .examples(
      'who-can get secrets --members',
      'who-can create pods/exec -n shop --from access/',
      'who-can patch deployments.apps/web -o json',
    )
    .exitsWith(async (verb, resource, flags) => (await import('./who-can.js')).runWhoCan(verb, resource, flags));

  addSubjectFlags(addReviewFlags(program.command('access'), TEAMS_ORGANIZATION))
    .description('list what one subject, or everyone, can do')
    .addOption(onlyCluster())
    .addOption(accept())
    .option('--compare <file>', 'show what came, went and widened since this output of "access -o json"')
    .addOption(output('csv'))
    .addOption(bom())
    .examples(
      'access --team blue',
      'access --user kim@example.com --members',
      'access -o csv > access.csv',
      'access --members --compare last-quarter.json',
    )
    .exitsWith(async (flags) => (await import('./access.js')).access(flags));

  addRiskFilters(addReviewFlags(program.command('risks'), TEAMS_ORGANIZATION))
    .description('list who holds which risk, worst first')
    .addOption(accept())
    .option('--all', 'show every row of the text, and every name in it')
    .addOption(
      new Option('--fail-on <severity>', 'exit with 1 if a risk that is not accepted is this bad or worse').choices(
        SEVERITIES,
      ),
    )
    .addOption(output('sarif', 'csv'))
    .addOption(bom())
    .examples(
      'risks --member-context prod-1',
      'risks --member-files prod-1=rbac.yaml --accept accepted.yaml --fail-on high',
      'risks --members -l environment=production --risk read-secrets --standing-only',
      'risks --from access/ -o sarif',
    )
    .exitsWith(async (flags) => (await import('./risks.js')).risks(flags));

  addReviewFlags(program.command('violations'), DEFAULT_NAMESPACE)
    .description('list the access that violates a Guardrail, and exit with 1 if there is any')
    .addOption(onlyCluster())
    .option('-l, --selector <labels>', 'only Clusters with these labels', selector)
    .option('--all', 'name every cluster, namespace and permission of a row')
    .addOption(output())
    .examples('violations', 'violations --members -o json', 'violations --from access/ --member-files prod-1=rbac.yaml')
    .exitsWith(async (flags) => (await import('./violations.js')).violations(flags))
    // Kubernetes' own holders violate nothing.
    .options.find(({ long }) => long === '--built-in')
    ?.hideHelp();

  addTimeFlags(addReviewFlags(program.command('report'), DEFAULT_NAMESPACE), 'list the requests that were open')
    .description('write an access review as one self-contained HTML page')
    .requiredOption('--out <file>', 'where to write it; - is standard output')
    .addOption(accept())
    .addOption(auditLog())
    .addOption(period('how far back the ended requests go without --since, and how long a grant must have gone unused'))
    .examples(
      'report --member-context prod-1 --out review.html',
      'report --members --audit-log prod-1=audit/ --period 90d --out review.html',
      'report --from access/ --out review.html',
    )
    .exitsWith(async (flags) => (await import('./report.js')).report(flags));
}
