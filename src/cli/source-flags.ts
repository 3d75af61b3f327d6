import { type Command, Option } from 'commander';
import { repeated, time } from './options.js';

export function addSourceFlags(command: Command, namespaceMeans: string): Command {
  return command
    .option(
      '--from <path>',
      'take the state from manifest files or folders (repeatable; - is standard input)',
      repeated,
    )
    .option('-k, --kustomize <folder>', 'render this kustomization and read the result (repeatable)', repeated)
    .option('--exclude <glob>', 'leave out matching files and folders (repeatable)', repeated)
    .option('--kubeconfig <file>', 'take the state from the hub in this kubeconfig')
    .option('--context <name>', 'context in the kubeconfig')
    .addOption(new Option('--in-cluster', "reach the hub as the pod's ServiceAccount").conflicts('kubeconfig'))
    .option('-n, --namespace <name>', namespaceMeans)
    .option('--default-namespace <name>', 'namespace of manifests that have none, if not that of -n')
    .option('--at <time>', 'judge expiry at this RFC 3339 time instead of now', time);
}
