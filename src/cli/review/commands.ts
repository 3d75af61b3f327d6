import { Option } from 'commander';
import { SEVERITIES } from '../../domain/risks/catalogue.js';
import { addSourceFlags, output, repeated, reservedNamespaces, type Subcommand } from '../options.js';

const DEFAULT_NAMESPACE = 'namespace of manifests that have none';

function addReviewFlags(command: Subcommand, namespaceMeans: string): Subcommand {
  return addSourceFlags(command, namespaceMeans)
    .addOption(reservedNamespaces())
    .addOption(
      new Option('--members', "read each member's whole RBAC, with the credentials that the reconciler uses").conflicts(
        ['from', 'kustomize', 'at'],
      ),
    )
    .option(
      '--fleet-config <file>',
      "with --members: the reconciler's fleet configuration, for Clusters from an inventory",
    )
    .option('--built-in', 'with --members: also show the holders that Kubernetes itself sets up');
}

const onlyCluster = (): Option =>
  new Option('--cluster <name>', 'only this Cluster, or hub (repeatable)').argParser(repeated);

export function addReviewCommands(program: Subcommand): void {
  addReviewFlags(program.command('who-can'), 'only access in this namespace; also that of manifests that have none')
    .description('list who holds a permission, on which cluster, through which binding')
    .argument('<verb>', 'get, list, create, ..., or *')
    .argument('<resource>', 'TYPE[.GROUP][/NAME], TYPE/SUBRESOURCE, or a /URL')
    .option('--subresource <name>', 'a subresource, such as log')
    .option('--name <name>', 'the name of one object')
    .addOption(onlyCluster())
    .addOption(output())
    .examples(
      'who-can get secrets --members',
      'who-can create pods/exec -n shop --from access/',
      'who-can patch deployments.apps/web -o json',
    )
    .exitsWith(async (verb, resource, flags) => (await import('./who-can.js')).runWhoCan(verb, resource, flags));

  addReviewFlags(program.command('access'), `the organization of --team; also the ${DEFAULT_NAMESPACE}`)
    .description('list what one subject, or everyone, can do')
    .addOption(new Option('--team <name>', 'a Team, as NAME or ORGANIZATION/NAME').conflicts(['user', 'group']))
    .addOption(new Option('--user <name>', 'a user, or system:serviceaccount:NAMESPACE:NAME').conflicts('group'))
    .addOption(new Option('--group <name>', 'a group of the identity provider'))
    .addOption(onlyCluster())
    .addOption(output('csv'))
    .examples('access --team blue', 'access --user kim@example.com --members', 'access -o csv > access.csv')
    .exitsWith(async (flags) => (await import('./access.js')).access(flags));

  addReviewFlags(program.command('risks'), DEFAULT_NAMESPACE)
    .description('list who holds which risk, worst first')
    .addOption(onlyCluster())
    .addOption(
      new Option('--fail-on <severity>', 'exit with 1 if a risk that is not accepted is this bad or worse').choices(
        SEVERITIES,
      ),
    )
    .addOption(output('sarif', 'csv'))
    .examples('risks --members', 'risks --from access/ --fail-on critical', 'risks --from access/ -o sarif')
    .exitsWith(async (flags) => (await import('./risks.js')).risks(flags));

  addReviewFlags(program.command('report'), DEFAULT_NAMESPACE)
    .description('write an access review as one self-contained HTML page')
    .requiredOption('--out <file>', 'where to write it; - is standard output')
    .examples('report --members --out review.html', 'report --from access/ --out review.html')
    .exitsWith(async (flags) => (await import('./report.js')).report(flags));
}
