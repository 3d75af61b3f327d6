import type { BindingRef, SkipCause, Skipped } from '../../domain/adoption/candidates.js';
import { qualifiedName } from '../../domain/kubernetes/object.js';
import { describeCount } from '../../domain/values/limits.js';
import { table } from '../terminal.js';

const MOST_ROWS = 30;

/** These come by the dozen, and all for one reason. */
const COUNTED: Partial<Record<SkipCause, string>> = {
  kubernetes: "of Kubernetes' own",
  rolegate: "of Rolegate's own",
  'no-namespace': 'with a namespace that the files do not give; render them first, as with kubectl kustomize',
  'service-accounts': 'for ServiceAccounts alone, which --service-accounts takes',
};

export const describeBinding = ({ kind, namespace, name }: BindingRef): string =>
  `${kind} ${qualifiedName({ namespace, name })}`;

export const countBindings = (count: number): string => `${describeCount(count)} binding${count === 1 ? '' : 's'}`;

/** A titled table of bindings, with one more column. It is empty if there is no binding. */
export function bindingTable<T extends BindingRef>(
  title: string,
  bindings: readonly T[],
  column: { heading: string; cell: (binding: NoInfer<T>) => string },
  showsAll = false,
): string[] {
  if (bindings.length === 0) return [];
  const shown = showsAll ? bindings : bindings.slice(0, MOST_ROWS);
  const rows = shown.map((binding) => [binding.cluster, describeBinding(binding), column.cell(binding)]);
  const rest = bindings.length - shown.length;
  return [
    title,
    ...table(['CLUSTER', 'BINDING', column.heading], rows).map((line) => `  ${line}`),
    ...(rest > 0 ? [`  ... and ${describeCount(rest)} more; --all shows them.`] : []),
    '',
  ];
}

export const REASON = { heading: 'REASON', cell: ({ reason }: { reason: string }): string => reason };

/** Lists the bindings that are left alone. Unless `showsAll`, the common sorts are only counted. */
export function skippedLines(skipped: readonly Skipped[], showsAll = false): string[] {
  const listed = showsAll ? skipped : skipped.filter(({ cause }) => !COUNTED[cause]);
  const counts = Object.entries(showsAll ? {} : COUNTED).flatMap(([cause, sort]) => {
    const count = skipped.filter((skip) => skip.cause === cause).length;
    return count > 0 ? `  ${countBindings(count)} ${sort}` : [];
  });
  const lines = bindingTable('', listed, REASON, showsAll).slice(1, -1);
  return skipped.length > 0 ? ['Left alone:', ...lines, ...counts, ''] : [];
}
