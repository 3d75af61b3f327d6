import { InvalidArgumentError, Option } from 'commander';
import { isBlank } from '../../domain/values/text.js';
import type { Subcommand } from '../options.js';
import type { NamedMember } from './sources.js';

/** Reads `CLUSTER=VALUE`. With `isNameOptional`, a value alone is its own cluster's name. */
export function namedMember(
  hint: string,
  isNameOptional: boolean,
): (text: string, earlier?: NamedMember[]) => NamedMember[] {
  return (text, earlier = []) => {
    const sign = text.indexOf('=');
    const [cluster, value] =
      sign < 0 ? [isNameOptional ? text : '', text] : [text.slice(0, sign), text.slice(sign + 1)];
    if (isBlank(cluster) || isBlank(value)) throw new InvalidArgumentError(hint);
    return [...earlier, { cluster, value }];
  };
}

/** The three ways to read members. `--members` cannot stand beside the flags in `notWithMembers`. */
export function addMemberFlags(command: Subcommand, notWithMembers: string[]): Subcommand {
  return command
    .option(
      '--member-context <[cluster=]context>',
      "read a cluster's whole RBAC through this context of your kubeconfig (repeatable)",
      namedMember('Write CONTEXT or CLUSTER=CONTEXT.', true),
    )
    .option(
      '--member-files <cluster=path>',
      "read a cluster's RBAC from a dump or a repository (repeatable)",
      namedMember('Write CLUSTER=PATH, as in prod-1=rbac.yaml.', false),
    )
    .addOption(
      new Option('--members', "read each member's whole RBAC, with the credentials that the reconciler uses").conflicts(
        notWithMembers,
      ),
    )
    .option(
      '--fleet-config <file>',
      "with --members: the reconciler's fleet configuration, for Clusters from an inventory",
    );
}
