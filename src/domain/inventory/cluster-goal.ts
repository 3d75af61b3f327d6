import { INVENTORY_ENTRY } from '../greenhouse/cluster.js';
import { isBeingDeleted, type KubeObject, splitQualifiedName } from '../kubernetes/object.js';
import { equivalent, type JsonObject } from '../values/json.js';
import type { Claim } from './claims.js';
import { clusterLabelsOf } from './entry.js';

export type ClusterWrite =
  | { verb: 'create'; object: KubeObject }
  | { verb: 'patch'; object: KubeObject; patch: JsonObject }
  | { verb: 'delete'; object: KubeObject }
  | { verb: 'wait'; until: number };

export interface ClusterView {
  cluster: KubeObject | undefined;
  claim: Claim | undefined;
  /** The inventory that the Cluster names can be read, has nothing for it, and no Secret stands in. */
  isOrphan: boolean;
  /** This very Cluster was seen to have an entry, which is therefore not on its way from a backup. */
  hadEntry: boolean;
  now: number;
  restoreGrace: number;
}

/** What makes a Cluster follow its entry. Deleting it starts the same off-boarding as for any other Cluster. */
export function nextClusterWrite({ cluster, claim, ...view }: ClusterView): ClusterWrite | undefined {
  if (cluster && isBeingDeleted(cluster)) return undefined;
  if (claim?.isListed) return follow(claim, cluster);
  if (!cluster || !(claim || view.isOrphan)) return undefined;
  const until = Date.parse(cluster.metadata.creationTimestamp ?? '') + view.restoreGrace;
  return claim || view.hadEntry || view.now >= until ? { verb: 'delete', object: cluster } : { verb: 'wait', until };
}

function follow({ key, reference, entry }: Claim, cluster: KubeObject | undefined): ClusterWrite | undefined {
  const [namespace, name] = splitQualifiedName(key);
  const [labels, annotations] = [clusterLabelsOf(entry), { [INVENTORY_ENTRY]: reference }];
  if (!cluster)
    return {
      verb: 'create',
      object: { metadata: { namespace, name, labels, annotations }, spec: { accessMode: 'direct' } },
    };
  const { labels: present = {}, annotations: marks } = cluster.metadata;
  if (equivalent(present, labels) && marks?.[INVENTORY_ENTRY] === reference) return undefined;
  const removed = Object.fromEntries(Object.keys(present).map((label) => [label, null]));
  return { verb: 'patch', object: cluster, patch: { metadata: { labels: { ...removed, ...labels }, annotations } } };
}
