import { InvalidArgumentError, Option } from 'commander';
import { DNS_LABEL_HINT, isDnsLabel, isLabelKey } from '../../domain/kubernetes/names.js';
import { addMemberFlags } from '../members/flags.js';
import { addFileFlags, addHubFlags, choiceList, output, repeated, type Subcommand } from '../options.js';

function organization(text: string): string {
  if (!isDnsLabel(text)) throw new InvalidArgumentError(`An organization has a namespace's name: ${DNS_LABEL_HINT}.`);
  return text;
}

function addSharedFlags(command: Subcommand): Subcommand {
  return addMemberFlags(addHubFlags(command), ['from', 'kustomize'])
    .requiredOption('-n, --namespace <organization>', 'the organization that the members belong to', organization)
    .option('--cluster <name>', 'only this Cluster (repeatable)', repeated)
    .option('--service-accounts', 'also the bindings that name only ServiceAccounts')
    .option('--all', 'list every binding, and not only the first few')
    .addOption(output());
}

export function addAdoptionCommands(program: Subcommand): void {
  addFileFlags(addSharedFlags(program.command('import')))
    .description("write manifests that grant exactly what the members' own bindings do")
    .requiredOption('--out <folder>', 'where to write them')
    .addOption(
      new Option('--by-label <keys>', 'select Clusters by these labels where all of them have a binding').argParser(
        choiceList(isLabelKey, 'List the keys of labels, as in environment,region.'),
      ),
    )
    .option('--force', 'overwrite files that differ')
    .examples(
      'import -n acme --member-context prod-1 --member-context prod-2 --out access/',
      'import -n acme --members --by-label environment,region --out access/',
      'import -n acme --member-files prod-1=rbac.yaml --from access/ --out access/',
    )
    .exitsWith(async (flags) => (await import('./import.js')).runImport(flags));

  const prune = addSharedFlags(program.command('prune'))
    .description("list or delete the members' own bindings that Rolegate's now cover")
    .option('--yes', 'delete them; needs --backup')
    .option('--backup <file>', 'a new file for the deleted bindings, from which kubectl create restores them')
    .examples('prune -n acme --members', 'prune -n acme --member-context prod-1 --yes --backup prod-1.yaml')
    .exitsWith(async (flags) => (await import('./prune.js')).prune(flags));
  // The flag stays known, so that the command can say why files will not do.
  prune.options.find(({ long }) => long === '--member-files')?.hideHelp();
}
