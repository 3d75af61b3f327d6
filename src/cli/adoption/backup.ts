import { basename, format, parse } from 'node:path';
import type { KubeObject } from '../../domain/kubernetes/object.js';
import { RBAC } from '../../domain/kubernetes/resource-types.js';
import { describeObject } from '../../domain/rbac/managed.js';
import { commentLines, yamlText } from '../../files/yaml-text.js';

/** A binding as `kubectl create` takes it: whole, but without what the API server sets by itself. */
function restorable({ kind, metadata, ...fields }: KubeObject): object {
  const { name, namespace, labels, annotations, finalizers } = metadata;
  return { apiVersion: `${RBAC}/v1`, kind, metadata: { name, namespace, labels, annotations, finalizers }, ...fields };
}

function backupOf(cluster: string, bindings: readonly KubeObject[]): string {
  const heading = [
    `The bindings that rolegate prune deletes on ${cluster}. Restore them there with kubectl create -f.`,
  ];
  return yamlText(
    bindings.map((binding, index) => ({ comments: index === 0 ? heading : [], object: restorable(binding) })),
  );
}

/**
 * The text of each file of a backup, by its path. `kubectl create` would put all of a file on one cluster, and so give
 * access that nobody had there. Several clusters therefore get a file each, and the one at `path` only lists those.
 */
export function backupFiles(path: string, byCluster: ReadonlyMap<string, readonly KubeObject[]>): Map<string, string> {
  const [only] = byCluster;
  if (only && byCluster.size === 1) return new Map([[path, backupOf(...only)]]);
  const { dir, name, ext } = parse(path);
  const pathOf = (cluster: string): string => format({ dir, name: `${name}.${cluster}`, ext });
  const index = [...byCluster].flatMap(([cluster, bindings]) => [
    `Restore these on ${cluster} with kubectl create -f ${basename(pathOf(cluster))}:`,
    ...bindings.map((binding) => `  ${describeObject(binding)}`),
  ]);
  const parts = [...byCluster].map(([cluster, bindings]): [string, string] => [
    pathOf(cluster),
    backupOf(cluster, bindings),
  ]);
  return new Map([[path, commentLines(index)], ...parts]);
}
